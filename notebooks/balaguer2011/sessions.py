"""The steps of `balaguer2011_sessions`: each turns a session, recorded or simulated, into a few numbers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from balaguer2011.preparation import summed
from trialwise import kernel_space as ks
from trialwise.questions import Design
from trialwise.questions import states as question
from trialwise.recordings import SpikeTrials
from trialwise.reproduce import Run
from trialwise.simulate.maze_ensemble import simulate_task

_BIN_MS = 100
_BOOTSTRAPS = 100


@dataclass(frozen=True, kw_only=True)
class Predictions:
    """Sessions x orders: the errors on new trials and, at the orders that had bootstraps, their least error and p."""

    errors: pd.DataFrame
    best_bootstrap: pd.DataFrame
    p: pd.DataFrame


def thinned(session: SpikeTrials, n_trials: int) -> SpikeTrials:
    """At most `n_trials`, evenly spaced."""
    return session.select_trials(np.linspace(0, session.n_trials - 1, n_trials).round().astype(int))


def predict(
    run: Run, sessions: Sequence[SpikeTrials], orders: Collection[int], *, index: pd.Index, **options: Any
) -> Predictions:
    """Each half of each session predicts the other. The options are those of `session_errors`."""
    results = run.map(session_errors, sessions, "Predicting", orders=sorted(set(orders)), **options)
    controlled = [result.dropna() for result in results]
    return Predictions(
        errors=pd.DataFrame([result[0] for result in results], index),
        best_bootstrap=pd.DataFrame([result.iloc[:, 1:].min(axis=1) for result in controlled], index),
        p=pd.DataFrame([result.le(result[0], axis=0).mean(axis=1) for result in controlled], index),
    )


def session_errors(
    session: SpikeTrials,
    *,
    orders: list[int],
    penalty: float,
    seed: int,
    scale: str = "raw",
    controlled: Collection[int] = (),
    total_rate: bool = False,
) -> pd.DataFrame:
    """Orders x labellings, over all pairs and both directions: the true labels, then bootstraps if `controlled`."""
    rates = ks.spike_densities(session, bin_ms=_BIN_MS)
    splits = ks.split_trials(summed(rates) if total_rate else rates, scale=scale).values()
    rows = []
    for order in orders:
        options: dict[str, Any] = {"orders": [order], "penalty": penalty, "random_state": seed}
        options["n_bootstraps"] = _BOOTSTRAPS if order in controlled else 0
        both_ways = [ks.segregation(split.train, split.test, **options).errors[0] for split in splits]
        rows.append(np.mean(both_ways, axis=(0, 1)))
    return pd.DataFrame(rows, orders)


def forward_change(session: SpikeTrials, order: int, penalty: float) -> float:
    """The error at `order` minus that at order 1, from the first half to the second."""
    split = ks.split_trials(ks.spike_densities(session, bin_ms=_BIN_MS))["forward"]
    result = ks.segregation(split.train, split.test, orders=[1, order], penalty=penalty, n_bootstraps=0)
    return np.diff(result.by_order()["error"]).item()


def tuned_errors(session: SpikeTrials) -> pd.Series:
    """By order, the error of `your_states`' classifier, which chooses its scale and penalty on training trials."""
    visits = question.find_visits(Design.of(session, screen=False))
    rates, orders = visits.activity.mean(axis=1), (1, 2, 3, 5)
    models = [
        question.Candidate(f"order {order}, {scaled=}", rates, f"order {order}", order, standardise=scaled)
        for order, scaled in product(orders, (True, False))
    ]
    result = question.classify(models, visits.contrast, n_shuffles=0, penalties=(10.0, 1.0, 0.1))
    return pd.Series({order: 1 - result.rate_of(f"order {order}").value for order in orders}).rename_axis("order")


def matched(session: SpikeTrials) -> tuple[SpikeTrials, SpikeTrials]:
    """The nearest trials with a better choice, and those with a worse one."""
    choice = session.trials.get("choice", np.where(np.arange(session.n_trials) % 4, "better", "worse"))
    better, worse = np.flatnonzero(choice == "better"), np.flatnonzero(choice == "worse")
    _, nearest = optimize.linear_sum_assignment(abs(worse[:, None] - better))
    return session.select_trials(better[nearest]), session.select_trials(worse)


def gap_in_sample(session: SpikeTrials, order: int, penalty: float) -> float:
    """The in-sample error on better choices, minus that on worse."""
    spaces = [ks.single_space(ks.spike_densities(trials, bin_ms=_BIN_MS)) for trials in matched(session)]
    better, worse = (ks.segregation(each, orders=[order], penalty=penalty, n_bootstraps=0).errors for each in spaces)
    return better.mean() - worse.mean()


def signs(
    session: SpikeTrials,
    order: int,
    penalty: float,
    scale: str = "raw",
    which: Collection[str] = ("slowing", "escapes", "ratio"),
) -> dict[str, float]:
    """Signs of attraction. In the paper's direction, the first two lie below 0 and the ratio below 1."""
    rates = ks.spike_densities(session, bin_ms=_BIN_MS)
    splits = ks.split_trials(rates, scale=scale).values()
    found = {}
    if "slowing" in which:
        slowings = [ks.slowing(split.train, split.test, order=order, penalty=penalty) for split in splits]
        found["slowing"] = float(np.mean([each.slope - each.reversed_slope for each in slowings]))
    if "escapes" in which:
        fates = [ks.trajectory_fates(split.train, split.test, orders={1, order}, penalty=penalty) for split in splits]
        escapes = pd.concat(fates).groupby("order")["escapes"].mean()
        found["escapes"] = escapes[order] - escapes[1]
    if "ratio" in which:
        found["ratio"] = ks.convergence(rates.series, rates.epochs or [], before=True).ratio
    return found


def simulated_study(
    run: Run, like: Sequence[SpikeTrials], dynamics: str, study: int, sign: str = "", *, seed: int, **options: Any
) -> pd.DataFrame:
    """The `signs` of simulated sessions of the same sizes. Only one `sign` is computed, except in the first study."""
    if sign and study:
        options["which"] = [sign]
    tasks = [(session.n_trials, session.n_units, [seed, study, n, 1]) for n, session in enumerate(like)]
    return pd.DataFrame(run.map(_simulated_signs, tasks, f"Simulated {dynamics}", dynamics=dynamics, **options))


def _simulated_signs(task: tuple[int, int, list[int]], dynamics: str, **options: Any) -> dict[str, float]:
    n_trials, n_units, seed = task
    return signs(simulate_task(n_trials, n_units=n_units, rate_hz=10, dynamics=dynamics, random_state=seed), **options)
