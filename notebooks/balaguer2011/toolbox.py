"""The eigenproblem as the authors' later toolbox poses it, which is singular at order 1."""

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import linalg, stats

from trialwise import kernel_space as ks

__all__ = ["errors", "ranks"]

_BINS_PER_EPOCH = 40  # a general eigensolver is slow


def ranks(train: ks.States, orders: list[int]) -> pd.DataFrame:
    """The rank of the kernel matrix at each order, as one row."""
    points = train.thinned(_BINS_PER_EPOCH).points
    found = [np.linalg.matrix_rank(ks.multinomial_kernel(points, points, order), hermitian=True) for order in orders]
    return pd.DataFrame([found], [f"rank of K, of {len(points)}"], pd.Index(orders, name="order"))


def errors(train: ks.States, test: ks.States, orders: list[int], penalty: float, jitter: float) -> pd.DataFrame:
    """A row per order and pair of epochs. As in the toolbox, the Gaussians are fitted to the test bins."""
    rows = []
    for order, pair in product(orders, combinations(train.names, 2)):
        old, new = train.labelled(pair).thinned(_BINS_PER_EPOCH), test.labelled(pair)
        places = ks.multinomial_kernel(new.points, old.points, order) @ _direction(old, order, penalty, jitter)
        rows.append((order, *pair, _leaky_error(places, new.epochs == pair[0])))
    return pd.DataFrame(rows, columns=["order", "first", "second", "error"])


def _direction(train: ks.States, order: int, penalty: float, jitter: float) -> np.ndarray:
    kernel = ks.multinomial_kernel(train.points, train.points, order) / len(train)
    first, second = (kernel[:, train.epochs == name] for name in train.names)
    gap = first.mean(axis=1) - second.mean(axis=1)
    within = sum(np.cov(each, bias=True) * each.shape[1] for each in (first, second))
    penalised = within + penalty * abs(kernel.mean()) * kernel
    penalised += jitter * penalised.diagonal().mean() * np.eye(len(gap))
    values, vectors = linalg.eig(np.outer(gap, gap), penalised)
    return vectors[:, np.nanargmax(values.real)].real


def _leaky_error(places: np.ndarray, is_first: np.ndarray) -> float:
    first, second = (stats.norm(own.mean(), own.std(ddof=1) + 1e-300) for own in (places[is_first], places[~is_first]))
    says_first = first.logpdf(places) >= second.logpdf(places)
    return float(np.mean(~says_first[is_first]) + np.mean(says_first[~is_first])) / 2
