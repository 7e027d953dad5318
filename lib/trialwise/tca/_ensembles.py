"""A recording's components at the rank that held-out error supports, in words and tables under the user's names."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trialwise._base.text import counted
from trialwise.findings import Finding
from trialwise.tca._covariation import Covariation
from trialwise.tca._factors import Factors
from trialwise.tca._followed import Link, covariates, links_of
from trialwise.tca._population import Population
from trialwise.tca._rank import FOLDS, RANKS, chosen_rank, fitted, scaled

_RESTARTS = 5
_NAMED_UNITS = 5


@dataclass(frozen=True, eq=False)
class Ensembles:
    """The `headline`, a `links` entry for each thing that components may follow, `methods` and the tables.

    Components are numbered from 1, the largest first. Neuron and time `factors` peak at 1, so that a trial factor is
    the strength on the scaled tensor. The rank is 0 if no component predicts.
    """

    headline: Finding
    rank: int
    links: list[Link] = field(repr=False)
    methods: str = field(repr=False)
    factors: Factors = field(repr=False)
    components: pd.DataFrame = field(repr=False)
    units: pd.DataFrame = field(repr=False)
    courses: pd.DataFrame = field(repr=False)
    trials: pd.DataFrame = field(repr=False)

    def _repr_markdown_(self) -> str:
        return self.headline._repr_markdown_()


def find_ensembles(
    population: Population, covariation: Covariation, errors: pd.DataFrame, *, random_state: int = 0
) -> Ensembles:
    """Fit all the data at the rank that `errors`, the five folds of `rank_errors`, support."""
    tensor, rank = population.tensor, chosen_rank(errors)
    factors, stability, scaling = _fit(population, rank, random_state)
    words = _rank_in_words(errors, rank)
    if rank and covariation.finding.answer == "not found":
        words += " They may describe only the mean responses, or drift."
    obstacle = "" if rank else f"There are no components to test. {words} Try more units or trials."
    links = links_of(population, factors, obstacle, np.random.default_rng(random_state))
    headline = replace(covariation.finding, sentence=f"{covariation.finding.sentence} {words}")

    names = [f"component_{number + 1}" for number in range(factors[0].shape[1])]
    units, courses, trials = (pd.DataFrame(factor, columns=names) for factor in factors)
    time_s = (tensor.start_s + tensor.bin_s * (0.5 + np.arange(len(courses)))).round(9)
    courses.insert(0, "time_s", time_s)
    main = pd.Series(np.abs(factors[0]).argmax(axis=1) + 1 if rank else pd.NA, units.index, "Int64")
    units.insert(0, "main_component", main.where(units.any(axis=1)))
    means = {name: pd.DataFrame(series).mean() for name, series in covariates(tensor).items()}
    units, trials = _beside(population.units, units.join(scaling)), _beside(population.trials, trials.assign(**means))
    components = _component_table(factors, tensor.unit_names, time_s, stability, links)
    return Ensembles(headline, rank, links, _methods(population, rank), factors, components, units, courses, trials)


def _fit(population: Population, rank: int, seed: int) -> tuple[Factors, np.ndarray, pd.DataFrame]:
    """The factors, how alike other starts found each component, and how each unit was scaled."""
    values = population.tensor.values
    if not rank:
        n_units, n_bins, n_trials = values.shape
        return (np.empty((n_units, 0)), np.empty((n_bins, 0)), np.empty((n_trials, 0))), np.empty(0), pd.DataFrame()
    observed = ~np.isnan(values)
    tensor, floors, scales = scaled(values, observed, population.signed)
    observed |= ~(observed.any(axis=(0, 2))[:, None] & observed.any(axis=(0, 1)))  # never seen: its factor is 0
    model = fitted(tensor, observed, rank, population.signed, seed, _RESTARTS)
    alike = [np.abs(np.prod(list(map(_cosines, other, model.factors_)), axis=0)) for other in model.restarts_[1:]]
    kept = model.weights_ > 0
    neurons, time, trials = (factor[:, kept] for factor in model.factors_)
    heights = [factor[np.abs(factor).argmax(axis=0), np.arange(kept.sum())] for factor in (neurons, time)]
    sign = np.sign(heights[0])
    factors = neurons / heights[0], time * sign / np.abs(heights[1]), trials * np.abs(heights[0] * heights[1])
    return factors, np.median(alike, axis=0)[kept], pd.DataFrame({"floor": floors, "scale": scales})


def _cosines(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one * other).sum(axis=0) / (np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0)).clip(1e-300)


def _beside(everything: pd.DataFrame, used: pd.DataFrame) -> pd.DataFrame:
    """`used` has a row for each of `everything` that was not left out."""
    used = used.set_axis(everything.index[everything["left_out"] == ""])
    return everything.join(used.rename(columns=lambda name: f"{name}_fitted" if name in everything else name))


def _rank_in_words(errors: pd.DataFrame, rank: int) -> str:
    if errors["repeat"].nunique() < 2:
        return "The data are too few for any component: holding out trials takes three active units and three trials."
    if not rank:
        return "No component predicts a unit's held-out trials better than its mean does."
    means = errors.groupby("rank")["test_error"].mean()
    return (
        f"Held-out error supports {counted(rank, 'component')}{', the most that were tried' * (rank == RANKS[-1])}: "
        f"that predicts {1 - means[rank] / means[0]:.0%} of the variance in units' unseen trials."
    )


def _component_table(
    factors: Factors, names: np.ndarray, time_s: np.ndarray, stability: np.ndarray, links: list[Link]
) -> pd.DataFrame:
    neurons, time, trials = factors
    energies = np.prod([(factor**2).sum(axis=0) for factor in factors], axis=0)
    tops = np.argsort(-np.abs(neurons), axis=0)[:_NAMED_UNITS]
    table = pd.DataFrame(
        {
            "top_units": [", ".join(names[top[each[top] != 0]]) for each, top in zip(neurons.T, tops.T, strict=True)],
            "effective_units": (neurons**2).sum(axis=0) ** 2 / (neurons**4).sum(axis=0),
            "peak_s": time_s[np.abs(time).argmax(axis=0)],
            "share": energies / energies.sum(),
            "stability": stability,
            "follows": ["; ".join(link.name for link in links if link.p[n] <= 0.05) for n in range(trials.shape[1])],
        },
        index=pd.RangeIndex(1, trials.shape[1] + 1, name="component"),
    )
    return table.assign(**{f"{what}: {link.name}": getattr(link, what) for link in links for what in ("r", "p")})


def _methods(population: Population, rank: int) -> str:
    kind = "with signed neuron and time factors" if population.signed else "with non-negative factors"
    return f"""Activity was taken in bins of {1000 * population.tensor.bin_s:.4g} ms.{population.remark} To test for
    shared variability, each unit's response on each trial was projected on its mean time course, and the straight line
    between the previous and the next trial of the same condition was subtracted. These departures were standardised,
    clipped at 3 SD and correlated between units, separately in each half of the session. Each half's correlations were
    signed and weighted by the other half's plus a positive constant (by the constant alone if repeats were too few to
    halve), and compared with 1,999 random sign flips of units within runs of trials. The interval combines the flips'
    spread with a chi-squared interval for the shared variance. Units were then scaled by their root mean square (at
    least a fifth of the median unit's), and decomposed by tensor component analysis {kind} (Williams et al. 2018,
    Neuron 98:1099; Xia et al. 2020, J Neurophysiol 124:1505). The rank, {rank}, was the lowest within one standard
    error of the least error on held-out trials of single units ({FOLDS} folds), and the best of {_RESTARTS} starts was
    kept. Trial factors were compared with the condition (999 shuffles of labels among nearby trials), with a
    piecewise-linear trend (999 shuffles within conditions) and with each covariate (circular shifts, after removing
    condition means and a linear trend). P-values were corrected over components by the maximum statistic, and over
    covariates by Bonferroni's method."""
