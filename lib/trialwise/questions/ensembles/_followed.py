"""What each ensemble follows over trials: the condition, the clock, or something else that was recorded."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialwise import tca
from trialwise._base.text import counted, listed, p_text
from trialwise._base.validation import Seed, generator
from trialwise.findings import Finding
from trialwise.questions import _splits, inference
from trialwise.questions.ensembles._behaviour import variables_of
from trialwise.questions.ensembles._components import Components
from trialwise.questions.ensembles._population import averaged

_SHUFFLES = 399
_INFLUENTIAL = 3
_TRIALS_PER_KNOT, _MOST_KNOTS = 10, 6


@dataclass(frozen=True)
class _Variable:
    """Something that an ensemble may follow, with its finding's `id` and the `control` in words."""

    name: str
    id: str
    control: str
    signed: bool = False  # an ensemble can fall with a behaviour, but not with a trend that was fitted to it

    @property
    def question(self) -> str:
        return f"Does any component follow {self.name}?"


_CONDITION = _Variable("the condition", "follows_condition", "labels were shuffled among nearby trials")
_DRIFT = _Variable("a slow drift", "follows_drift", "trials were shuffled within conditions")
_SLID = "condition means and a straight trend were removed, and it was slid along the session"


@dataclass(frozen=True, eq=False, kw_only=True)
class Link:
    """Each ensemble's `r` with a `variable`, and its corrected `p`. Chance stays within `limit`. NaN if not tested."""

    variable: _Variable
    finding: Finding
    r: np.ndarray
    p: np.ndarray
    limit: float

    @property
    def tested(self) -> bool:
        return bool(np.isfinite(self.limit))


def what_they_follow(components: Components, *, random_state: Seed = 0) -> list[Link]:
    """The condition, drift, and then each behaviour."""
    if not len(components.ensembles):
        reason = "No ensemble has the same members in both halves of the trials, so there is no component to test."
        return [_untested(variable, reason, components) for variable in (_CONDITION, _DRIFT)]
    rng = generator(random_state)
    variables = variables_of(components.population.design)
    behaviours = [_behaviour(column, components, n_tried=variables.shape[1]) for _, column in variables.items()]
    return [_condition(components, rng), _drift(components, rng), *behaviours]


def _condition(components: Components, rng: np.random.Generator) -> Link:
    contrast = components.population.design.contrast()
    if contrast.obstacle:
        return _untested(_CONDITION, contrast.obstacle, components)
    activity = components.activity[contrast.used]

    def from_other_repeats(codes: np.ndarray) -> np.ndarray:
        sums = np.eye(len(contrast.names))[codes].T @ activity
        others = (sums[codes] - activity) / (np.bincount(codes)[codes, None] - 1)
        return _correlations(activity, others)

    null = np.array([from_other_repeats(codes) for codes in contrast.shuffles(_SHUFFLES, rng)])
    r = from_other_repeats(contrast.codes)
    means = tca.means_by_label(activity.T, contrast.codes).T
    return _link(_CONDITION, r, null, plainly=(activity, means), remark=contrast.remark)


def _drift(components: Components, rng: np.random.Generator) -> Link:
    design, strengths = components.population.design, components.strengths
    if not design.order_known:
        reason = "The file does not say in which order the trials were recorded."
        return _untested(_DRIFT, reason, components)
    trials = np.arange(design.n_trials)
    knots = np.linspace(0, trials[-1], np.clip(design.n_trials // _TRIALS_PER_KNOT, 2, _MOST_KNOTS))
    tents = [np.interp(trials, knots, heights) for heights in np.eye(len(knots))]
    trends = np.linalg.qr(np.transpose(tents))[0]

    def with_own_trend(series: np.ndarray) -> np.ndarray:
        return _correlations(series, trends @ (trends.T @ series))

    # The design's own shuffles would keep the very drift that is in question.
    orders = _splits.orders_within(design.strata, _SHUFFLES, rng)
    null = np.array([with_own_trend(strengths[order]) for order in orders])
    return _link(_DRIFT, with_own_trend(strengths), null, plainly=(strengths, trials[:, None]))


def _behaviour(means: pd.Series, components: Components, n_tried: int) -> Link:
    variable = _Variable(str(means.name), f"follows:{means.name}", _SLID, signed=True)
    design, ensembles = components.population.design, components.ensembles
    known = means.notna().to_numpy()
    tracked = getattr(design.recording, "behaviour", {}).get(means.name)
    if tracked is None:
        series, courses = means.to_numpy()[None, known], np.ones((1, len(ensembles)))
    else:  # it counts while the ensemble acts
        filled = pd.DataFrame(tracked[:, known]).where(np.isfinite).interpolate(limit_direction="both")
        series, courses = averaged(filled.to_numpy(), len(ensembles.courses)), ensembles.courses
    factors = (ensembles.weights, courses, components.strengths[known])
    try:
        link = tca.behaviour_link(factors, series, blocks=design.strata[known])
    except ValueError as error:
        return _untested(variable, f"It cannot be tested: {error}.", components)
    fewest = round(2 * n_tried / inference.LEVEL)
    if len(link.null) < fewest:
        reason = (
            f"Sliding it along {counted(int(known.sum()), 'trial')} cannot show p ≤ 0.05 among "
            f"{counted(n_tried, 'variable')}. Try {fewest} trials."
        )
        return _untested(variable, reason, components)
    plainly = (components.strengths[known], means.to_numpy()[known, None])
    return _link(variable, link.r, link.null[1:], plainly=plainly, n_tried=n_tried)


def _correlations(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    return (one * other).sum(axis=0) / np.sqrt((one**2).sum(axis=0) * (other**2).sum(axis=0)).clip(1e-300)


def _link(
    variable: _Variable,
    r: np.ndarray,
    null: np.ndarray,
    *,
    plainly: tuple[np.ndarray, np.ndarray],
    n_tried: int = 1,
    remark: str = "",
) -> Link:
    """`null` has a row of correlations for each control. `plainly` is what a plain analysis would correlate."""
    n_trials = len(plainly[0])
    signs = np.where(variable.signed & (r < 0), -1, 1)
    p = np.minimum(n_tried * inference.corrected_p(signs * r, signs * null), 1)
    limit = float(np.quantile((signs * null).max(axis=1), 1 - inference.LEVEL / 2 / n_tried))
    best = int(np.argmax(signs * r))
    margin = max(np.arctanh(min(limit, 0.9999)), 1.96 / np.sqrt(n_trials - 3))
    low, high = np.tanh(np.arctanh(r[best].clip(-0.9999, 0.9999)) + np.array([-margin, margin]))

    following = np.flatnonzero(p <= inference.LEVEL) + 1
    which = f" ({listed(following)})" if 0 < len(following) < len(r) else ""
    sentence = (
        f"{len(following)} of {counted(len(r), 'component')} did{which}. The closest is component {best + 1}, with "
        f"r = {r[best]:z.2f} (95% interval {low:z.2f} to {high:z.2f}; {p_text(p[best])}, corrected) over "
        f"{counted(n_trials, 'trial')}. When {variable.control}, chance gave up to {limit:z.2f}."
    )
    if not len(following):
        sentence += f" The data still allow a correlation of up to {max(abs(low), abs(high)):.2f}."
    finding = Finding(
        variable.question,
        "found" if len(following) else "not found",
        f"{sentence} {remark}".strip(),
        estimate=r[best],
        low=low,
        high=high,
        p=p[best],
        id=variable.id,
        chance=null[:, best].mean(),
        **(_beside(*(series[:, best] for series in np.broadcast_arrays(*plainly))) if len(following) else {}),
    )
    return Link(variable=variable, finding=finding, r=r, p=p, limit=limit)


def _beside(one: np.ndarray, other: np.ndarray) -> dict[str, Any]:
    """The plain correlation of two values per trial, and how much of it a few trials make."""
    r = _correlations(one, other)
    parts = np.sign(r) * (one - one.mean()) * (other - other.mean())
    rest = np.argsort(-parts)[_INFLUENTIAL:]
    return {
        "rival": f"The plain correlation, without any control, is {r:z.2f}.",
        "influence": f"Without its {_INFLUENTIAL} most influential trials, that is "
        f"{_correlations(one[rest], other[rest]):z.2f}.",
    }


def _untested(variable: _Variable, reason: str, components: Components) -> Link:
    unknown = np.full(len(components.ensembles), np.nan)
    finding = Finding(variable.question, "cannot tell", reason, id=variable.id)
    return Link(variable=variable, finding=finding, r=unknown, p=unknown, limit=np.nan)
