"""What each component's strength follows over trials: the condition, the clock, or something else that was recorded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialwise._base.text import counted, p_text
from trialwise._confounds import schedule
from trialwise.findings import Finding
from trialwise.recordings import TrialTensor
from trialwise.tca._controls import BehaviourLink, behaviour_link
from trialwise.tca._factors import Factors
from trialwise.tca._population import Population

_SHUFFLES = 999
_FEWEST_TRIALS, _FEWEST_REPEATS = 8, 3
_MOST_LEVELS = 6
_BOOKKEEPING = ("condition", "label", "trial", "trial_id", "event_ms", "end_ms", "block", "group", "repeat")
_CONTROLS = {
    "the condition": "Labels were shuffled among nearby trials",
    "a slow drift": "Trials were shuffled within conditions",
}


@dataclass(frozen=True, eq=False)
class Link:
    """Each component's `r` with the variable `name`, and its corrected `p`. Chance stays within `limit`."""

    name: str
    finding: Finding
    r: np.ndarray
    p: np.ndarray
    limit: float

    @property
    def two_sided(self) -> bool:
        """A component can fall with a covariate, but has no sign against a condition or a trend fitted to it."""
        return self.name not in _CONTROLS


def links_of(population: Population, factors: Factors, obstacle: str, rng: np.random.Generator) -> list[Link]:
    """The condition, drift, and then each covariate. With an `obstacle`, nothing can be told."""
    if not obstacle and len(factors[2]) < _FEWEST_TRIALS:
        obstacle = f"This needs at least {_FEWEST_TRIALS} trials. Try more."
    if obstacle:
        return [_untold(name, obstacle, factors) for name in _CONTROLS]
    found = covariates(population.tensor)
    others = [_covariate(name, series, factors, population, len(found)) for name, series in found.items()]
    return [_condition(population.conditions, factors, rng), _drift(population.conditions, factors, rng), *others]


def covariates(tensor: TrialTensor) -> dict[str, np.ndarray]:
    """Behaviour (time x trials), and each column of the trial table (1 x trials) that the condition does not fix."""
    found = dict(tensor.behaviour)
    conditions = tensor.trials.get("condition", pd.Series(0, tensor.trials.index)).map(str)
    for name, column in tensor.trials.drop(columns=list(_BOOKKEEPING), errors="ignore").items():
        numeric = pd.api.types.is_numeric_dtype(column)
        column = column.astype(float) if numeric else column.map(str, na_action="ignore")
        is_clock = numeric and column.is_unique and column.is_monotonic_increasing
        if is_clock or (column.groupby(conditions).nunique() < 2).all():
            continue
        if numeric:
            found[str(name)] = column.to_numpy()[None]
        elif len(levels := sorted(column.dropna().unique())) <= _MOST_LEVELS:
            for level in levels[len(levels) == 2 :]:
                found[f"{name} = {level}"] = column.eq(level).astype(float).where(column.notna()).to_numpy()[None]
    return {name: series for name, series in found.items() if np.isfinite(series).any()}


def _condition(labels: np.ndarray, factors: Factors, rng: np.random.Generator) -> Link:
    name, repeated = "the condition", pd.Series(labels).groupby(labels).transform("size").to_numpy() >= _FEWEST_REPEATS
    if len(set(labels[repeated])) < 2:
        reason = f"It takes two conditions of {_FEWEST_REPEATS} trials or more. Try the option `labels`."
        return _untold(name, reason, factors)
    timing = schedule(labels[repeated])
    if timing.obstacle:
        return _untold(name, timing.obstacle, factors)
    codes, gains = pd.factorize(labels[repeated][timing.usable])[0], factors[2][repeated][timing.usable]

    def from_other_trials(order: np.ndarray) -> np.ndarray:
        own = codes[order]
        sums = np.eye(codes.max() + 1)[own].T @ gains
        return _correlations(gains, (sums[own] - gains) / (np.bincount(own)[own, None] - 1)).clip(0)

    null = np.array([from_other_trials(order) for order in [np.arange(len(codes)), *timing.shuffles(_SHUFFLES, rng)]])
    return _link(name, null, len(codes), remark=timing.remark)


def _drift(labels: np.ndarray, factors: Factors, rng: np.random.Generator) -> Link:
    codes, gains = pd.factorize(labels)[0], pd.DataFrame(factors[2])
    rest = (gains - gains.groupby(codes).transform("mean")).to_numpy()
    knots = np.linspace(0, len(rest) - 1, np.clip(len(rest) // 10, 2, 6))
    tents = [np.interp(np.arange(len(rest)), knots, heights) for heights in np.eye(len(knots))]
    trend = np.linalg.qr(np.transpose(tents))[0]
    places = np.argsort(np.argsort(codes, kind="stable"))
    orders = np.argsort(codes + rng.random((_SHUFFLES, len(codes))), axis=1)[:, places]
    null = np.array([_correlations(rest[order], trend @ (trend.T @ rest[order])) for order in [slice(None), *orders]])
    return _link("a slow drift", null, len(rest))


def _covariate(name: str, series: np.ndarray, factors: Factors, population: Population, n_tried: int) -> Link:
    neurons, time, trials = factors
    seen, groups = np.isfinite(series).any(axis=0), population.groups
    filled = pd.DataFrame(series[:, seen]).where(np.isfinite).interpolate(limit_direction="both").to_numpy()
    during = np.abs(time) if len(series) == len(time) else np.ones((1, time.shape[1]))
    try:
        link = behaviour_link((neurons, during, trials[seen]), filled, blocks=groups[seen])
    except ValueError as error:
        return _untold(name, f"It cannot be tested: {error}.", factors)
    if n_tried / len(link.null) > 0.05:
        reason = f"Sliding it along {counted(int(seen.sum()), 'trial')} cannot show p < 0.05 among "
        return _untold(name, f"{reason}{counted(n_tried, 'covariate')}. Try {20 * n_tried} trials.", factors)
    return _link(name, link.null, int(seen.sum()), n_tried)


def _correlations(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    return (one * other).sum(axis=0) / np.sqrt((one**2).sum(axis=0) * (other**2).sum(axis=0)).clip(1e-300)


def _link(name: str, null: np.ndarray, n_trials: int, n_tried: int = 1, remark: str = "") -> Link:
    """`null` has a row of correlations for the data as they are, and then one for each control."""
    r, largest = null[0], np.sort(np.abs(null).max(axis=1))
    p = np.minimum(n_tried * BehaviourLink(r, null).p, 1)
    limit, best = largest[-1 - int(0.05 / n_tried * len(null))], int(np.argmax(np.abs(r)))
    angles = np.arctanh(null.clip(-0.9999, 0.9999))
    margin = 1.96 * max(angles[1:, best].std(), (n_trials - 3) ** -0.5)
    low, high = np.tanh(angles[0, best] + np.array([-margin, margin]))
    following = np.flatnonzero(p <= 0.05) + 1
    listed = f" ({', '.join(map(str, following))})" if 0 < len(following) < len(r) else ""
    control = _CONTROLS.get(
        name, "Condition means and a straight trend were removed, and it was slid along the session"
    )
    sentence = (
        f"{len(following)} of {counted(len(r), 'component')} did{listed}. The closest is component {best + 1}, with "
        f"r = {r[best]:z.2f} (95% interval {low:z.2f} to {high:z.2f}; {p_text(p[best])}, corrected) over "
        f"{counted(n_trials, 'trial')}. {control}: chance gives up to {limit:.2f}."
    )
    if not len(following):
        sentence += f" The data still allow a correlation of up to {max(abs(low), abs(high)):.2f}."
    answer = "found" if len(following) else "not found"
    return Link(name, Finding(_question(name), answer, sentence + remark, r[best], low, high, p[best]), r, p, limit)


def _untold(name: str, reason: str, factors: Factors) -> Link:
    unknown = np.full(factors[2].shape[1], np.nan)
    return Link(name, Finding(_question(name), "cannot tell", reason), unknown, unknown, np.nan)


def _question(name: str) -> str:
    return f"Does any component follow {name}?"
