"""Does the gap between two units' first spikes stretch with a state that the others witness?

The choosing trials say which unit of each pair follows the witness more. The held-out trials test that prediction.
"""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.text import card, counted
from trialwise.questions.inference import Estimate, ratio_over_runs
from trialwise.questions.spike_timing._responses import (
    FEWEST_PER_CONDITION,
    FEWEST_RUNS,
    MOST_SCATTER_MS,
    RUN_TRIALS,
    Responses,
    Timed,
)
from trialwise.spike_pairs._witness import Slopes, Witnessed, lateness

MOST_PAIRED_UNITS = 60  # pairs grow with their square; the other units still witness
_FEWEST_PAIR_TRIALS = 8  # in each half
_FEWEST_TRIALS = 2 * RUN_TRIALS * FEWEST_RUNS
_SURE_TRIALS = 30  # a slope's error from fewer trials is itself unsure


@dataclass(frozen=True, eq=False)
class Stretch:
    """The witness test on every pair of every condition. A stretch or a gain is in ms per SD of the witness.

    Attributes
    ----------
    obstacle : str
        Why the test could not be run. The tables are then empty.
    pairs : DataFrame
        A row per `condition` and two units `a` and `b`, in order of how sure the `predicted` stretch of b - a was. The
        held-out `trials` give its `stretch`, with an `error`, `r`, `p`, and `q` for the false discovery rate.
    points : DataFrame
        A row per `pair` (an index of `pairs`) and held-out `trial`: its `gap`, its `witness` and its `weight`.
    gains : DataFrame
        A row per unit: its `gain` on the held-out trials, from `low` to `high`.
    state : array per trial
        The lateness of all units, in SDs.
    """

    responses: Responses = field(repr=False)
    obstacle: str = ""
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    points: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    gains: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    state: np.ndarray | float = field(default=np.nan, repr=False)

    def pooled(self, points: pd.DataFrame | None = None) -> Estimate:
        """The stretch in the predicted direction, over all `points` or some of them."""
        points = self.points if points is None else points
        gap, witness, weight = points[["gap", "witness", "weight"]].to_numpy().T
        return _ratio_by_run(weight * gap * witness, np.abs(weight) * witness**2, points["run"])

    @property
    def allowed_ms(self) -> float:
        """How large a typical pair's stretch may still be, even if no direction was predictable."""
        pairs = self.pairs.loc[self.points["pair"]]
        gap, witness = self.points[["gap", "witness"]].to_numpy().T
        precision, chosen = pairs[["precision", "chosen"]].to_numpy().T
        # The product of the two halves' slopes estimates the squared stretch.
        square = _ratio_by_run(precision * chosen * gap * witness, precision * witness**2, self.points["run"])
        usual_error = np.average(self.pairs["error"], weights=self.pairs["sureness"])
        return float(max(np.sqrt(max(square.high, 0)), self.pooled().high, usual_error))

    @property
    def named_pairs(self) -> pd.DataFrame:
        """`pairs` under the user's names. The gap is `partner` minus `unit`."""
        if self.obstacle:
            return pd.DataFrame()
        names = self.responses.design.recording.unit_names
        table = self.pairs.assign(unit=names[self.pairs["a"]], partner=names[self.pairs["b"]])
        return table[["unit", "partner", "condition", "trials", "predicted", "stretch", "error", "r", "p", "q"]]

    def _repr_markdown_(self) -> str:
        if self.obstacle:
            return card("Witness test", {"not run": self.obstacle})
        return card("Witness test", {"pairs": len(self.pairs), "held-out trials": self.points["trial"].nunique()})


def measure_stretch(responses: Responses) -> Stretch:
    """Predict each pair's stretch from the choosing trials, and measure it on those that `find_responses` held out."""
    obstacle = _obstacle(responses)
    if obstacle:
        return Stretch(responses, obstacle)
    conditions = [_Condition(responses, timed) for timed in responses.conditions if len(timed.responding) >= 3]
    usual_gains = pd.DataFrame([condition.chosen_gains for condition in conditions]).mean().to_numpy()
    conditions = [condition for condition in conditions if len(condition.units)]
    if not conditions:
        return Stretch(responses, _TOO_FEW_TOGETHER)

    pairs = pd.concat([condition.pairs(usual_gains) for condition in conditions], ignore_index=True)
    pairs["q"] = stats.false_discovery_control(pairs["p"])
    first_pairs = np.cumsum([0, *(len(condition.units) for condition in conditions)])
    points = pd.concat(map(_Condition.points, conditions, first_pairs), ignore_index=True)
    points["weight"] = (pairs["predicted"] * pairs["precision"]).to_numpy()[points["pair"]]
    points["run"] = responses.design.runs(responses.run_trials)[points["trial"]]
    if points["run"][points["weight"] != 0].nunique() < FEWEST_RUNS:
        return Stretch(responses, _TOO_FEW_TOGETHER)

    state = np.full(responses.design.n_trials, np.nan)
    for condition in conditions:
        state[condition.timed.rows] = condition.state
    surest_first = np.argsort(-(pairs["predicted"] ** 2 * pairs["sureness"]).to_numpy(), kind="stable")
    return Stretch(responses, pairs=pairs.iloc[surest_first], points=points, gains=_gains(conditions), state=state)


class _Condition:
    """Every pair of one condition, measured apart on the choosing and on the held-out trials."""

    def __init__(self, responses: Responses, timed: Timed) -> None:
        self.timed = timed
        held_out = responses.held_out[timed.rows]
        blocks = responses.design.blocks[timed.rows]
        choosing_spikes = np.where(held_out[:, None], np.nan, timed.first_spikes_ms)
        held_out_spikes = np.where(held_out[:, None], timed.first_spikes_ms, np.nan)
        choosing_late = lateness(choosing_spikes, ~held_out, blocks)
        held_out_late = lateness(held_out_spikes, held_out, blocks)
        state = (choosing_late + held_out_late).sum(axis=1)
        self.state = state / (state.std() or np.nan)

        reliability = np.isfinite(choosing_spikes).sum(axis=0)
        paired = np.argsort(-reliability, kind="stable")[: min(len(timed.responding), MOST_PAIRED_UNITS)]
        units = np.array(list(combinations(np.sort(paired), 2)))
        choosing = Witnessed.gaps(choosing_spikes, choosing_late, units, blocks)
        chosen = choosing.regress()
        fitted = (choosing.n_trials >= _FEWEST_PAIR_TRIALS) & np.isfinite(chosen.slope)
        self.chosen_gains = _gains_from_pairs(
            units[fitted], chosen.slope[fitted], chosen.error[fitted], len(reliability)
        )

        tested = Witnessed.gaps(held_out_spikes, held_out_late, units, blocks)
        outcome = tested.regress()
        kept = fitted & (tested.n_trials >= _FEWEST_PAIR_TRIALS) & np.isfinite(outcome.slope)
        self.units, self.gap, self.witness = units[kept], tested.times[:, kept], tested.witness[:, kept]
        columns = {
            "trials": tested.n_trials,
            "stretch": outcome.slope,
            "error": outcome.error,
            "r": outcome.r,
            "p": outcome.p,
            "chosen": chosen.slope,
            "sureness": choosing.n_trials / (choosing.n_trials + _SURE_TRIALS) / chosen.error**2,
            "precision": choosing.freedom.sum(axis=0) / (choosing.times**2).sum(axis=0).clip(1e-12),  # of one gap
        }
        self._columns = {name: values[kept] for name, values in columns.items()}

        others_late = held_out_late.sum(axis=1, keepdims=True) - held_out_late
        self.gains: Slopes = Witnessed.of(held_out_spikes, others_late, blocks).regress()

    def pairs(self, usual_gains: np.ndarray) -> pd.DataFrame:
        gains = (self.chosen_gains + usual_gains) / 2  # a unit's gain is probably alike across conditions
        a, b = self.units.T
        about = {"condition": self.timed.condition, "a": a, "b": b, "predicted": gains[b] - gains[a]}
        return pd.DataFrame(about | self._columns)

    def points(self, first_pair: int) -> pd.DataFrame:
        row, pair = np.nonzero(self.witness)
        columns = {"gap": self.gap[row, pair], "witness": self.witness[row, pair]}
        return pd.DataFrame({"pair": first_pair + pair, "trial": self.timed.rows[row], **columns})


def _gains_from_pairs(pairs: np.ndarray, stretches: np.ndarray, errors: np.ndarray, n_units: int) -> np.ndarray:
    """The gains, up to a constant, whose differences best match the pairs' stretches. NaN for a unit in no pair."""
    units = np.unique(pairs)
    differences = (pairs[:, 1:] == units).astype(float) - (pairs[:, :1] == units)
    gains = np.full(n_units, np.nan)
    if len(units):
        gains[units] = np.linalg.lstsq(differences / errors[:, None], stretches / errors)[0]
    return gains


def _gains(conditions: list[_Condition]) -> pd.DataFrame:
    """Each unit's held-out gain, averaged over conditions by its precision."""
    slopes = pd.DataFrame([condition.gains.slope for condition in conditions])
    precisions = pd.DataFrame([condition.gains.error**-2 for condition in conditions])
    total = precisions.sum(min_count=1)
    gain = (slopes * precisions).sum() / total
    margin = 1.96 / np.sqrt(total)
    return pd.DataFrame({"gain": gain, "low": gain - margin, "high": gain + margin})


def _ratio_by_run(above: np.ndarray, below: np.ndarray, runs: pd.Series) -> Estimate:
    above, below = np.bincount(runs, above), np.bincount(runs, below)
    return ratio_over_runs(above[below > 0], below[below > 0])


_TOO_FEW_TOGETHER = (
    f"Too few trials have two units responding together, at times that vary: a pair needs {_FEWEST_PAIR_TRIALS} in "
    f"each half of a condition, and the test {FEWEST_RUNS} held-out runs of trials or whole groups. "
    "Try more trials."
)


def _obstacle(responses: Responses) -> str:
    design = responses.design
    if design.n_units < 3:
        return (
            f"The recording has only {counted(design.n_units, 'unit')}. Two neurons cannot tell unequal gains from "
            "unequal noise: that takes a third as witness. Try a recording with more units, multi-unit ones included."
        )
    if sum(len(timed.rows) for timed in responses.conditions) < _FEWEST_TRIALS:
        largest = pd.Series(design.conditions).value_counts().max()
        return (
            f"There are too few trials: {design.n_trials} in all, and {largest} in the largest condition. The test "
            f"needs {_FEWEST_TRIALS}, in conditions that have {FEWEST_PER_CONDITION} and can be split without parting "
            "a group. Try more trials, or one label for conditions that evoke the same response."
        )
    most = max(len(timed.responding) for timed in responses.conditions)
    if most < 3:
        reasons = responses.windows["left_out"]
        commonest = reasons[reasons != ""].mode()[0]
        who = f"at most {counted(most, 'unit')}" if most else "no unit"
        start, stop = responses.search_ms
        return (
            f"First spikes mean little here: {who} had a response between {start:g} and {stop:g} ms that starts from "
            f"near silence, with a scatter of under {MOST_SCATTER_MS} ms, and the test needs three. The commonest "
            f"reason is: {commonest}. If you expected brisk responses, check that times count from the stimulus and "
            "are in the right unit, or try a longer span, with the option `window_ms`."
        )
    return ""
