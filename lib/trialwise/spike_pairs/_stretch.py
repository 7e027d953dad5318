"""Does the timing between a recording's neurons stretch with a state that they share?

Half the trials say which unit of each pair follows the witness more. The other half test that prediction.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.text import counted, p_text
from trialwise.findings import Finding
from trialwise.spike_pairs._halves import MAX_PAIRED_UNITS, MIN_PAIR_TRIALS, PAIR_COLUMNS, POINT_COLUMNS, Halves
from trialwise.spike_pairs._responding import MIN_PER_CONDITION, RUN_TRIALS, Responses
from trialwise.spike_pairs._stretch_tables import pair_table, trial_table, unit_table

STRETCHES = "Does the timing between neurons stretch with a shared state?"
SHARED = "Are the neurons early and late on the same trials?"

_MIN_RUNS = 4  # neighbouring trials are not independent, so errors are taken over runs of them


@dataclass(frozen=True, eq=False)
class Stretch:
    """The headline `finding`, whether a state is `shared` at all, a `methods` paragraph and the tables.

    A stretch or a gain is in ms per SD of the witness. The `pairs` come in order of how sure their prediction was.
    `points` has the `gap` and `witness` of each held-out `row` of the recording and each `pair`, an index of `pairs`.
    """

    finding: Finding
    shared: Finding
    methods: str = field(repr=False)
    units: pd.DataFrame = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    pairs: pd.DataFrame = field(repr=False)
    points: pd.DataFrame = field(repr=False)

    def _repr_markdown_(self) -> str:
        return self.finding._repr_markdown_()


def stretch_test(responses: Responses) -> Stretch:
    """The witness test, pooled over all pairs and conditions, on the trials that `find_responses` held out.

    It is `found` if the 95% interval of the stretch in the predicted direction lies above 0.
    """
    conditions = [Halves(each) for each in responses.conditions if len(each.responding) >= 3]
    usual_gains = pd.DataFrame([each.chosen_gains for each in conditions]).mean().to_numpy()
    conditions = [each for each in conditions if len(each.pairs)]
    for each in conditions:
        # A unit's gain is probably alike across conditions, but need not be.
        predicted = (each.chosen_gains + usual_gains) / 2
        each.pairs["predicted"] = predicted[each.pairs["b"]] - predicted[each.pairs["a"]]
    pairs = _joined([each.pairs for each in conditions], PAIR_COLUMNS)
    sums = _joined([each.sums() for each in conditions], ["stretch", "of_stretch", "square", "shared", "of_shared"])
    if obstacle := _obstacle(responses, pairs, sums):
        findings = [Finding(question, "cannot tell", obstacle) for question in (STRETCHES, SHARED)]
    else:
        findings = [_stretches(responses, conditions, pairs, sums), _shared(sums)]
    firsts = np.cumsum([0, *(len(each.pairs) for each in conditions)])
    points = _joined([each.points(first) for each, first in zip(conditions, firsts, strict=False)], POINT_COLUMNS)
    tables = unit_table(responses, conditions), trial_table(responses, conditions), pair_table(responses, pairs)
    return Stretch(findings[0], findings[1], _methods(responses), *tables, points)


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns, dtype=float)


def _ratio(sums: pd.DataFrame, name: str) -> tuple[float, float, float, float]:
    """A ratio of two sums over independent runs, with its 95% interval and its two-sided p against 0."""
    above, below, n = sums[name], sums[f"of_{name}"], len(sums)
    estimate = above.sum() / below.sum()
    error = max(np.sqrt(((above - estimate * below) ** 2).sum() * n / (n - 1)) / below.sum(), 1e-12)
    margin = stats.t.ppf(0.975, n - 1) * error
    return estimate, estimate - margin, estimate + margin, 2 * stats.t.sf(abs(estimate) / error, n - 1)


def _obstacle(responses: Responses, pairs: pd.DataFrame, sums: pd.DataFrame) -> str:
    recording = responses.recording
    needed = 2 * RUN_TRIALS * _MIN_RUNS
    most = max((len(each.responding) for each in responses.conditions), default=0)
    if recording.n_units < 3:
        return (
            f"The recording has only {counted(recording.n_units, 'unit')}. Two neurons cannot tell unequal gains from "
            "unequal noise: that takes a third as witness. Try a recording with more units, multi-unit ones included."
        )
    if sum(len(each.rows) for each in responses.conditions) < needed:
        largest = recording.trials["condition"].value_counts(dropna=False).max()
        return (
            f"There are too few trials: {recording.n_trials} in all, and {largest} in the largest condition. The test "
            f"needs {needed}, in conditions of at least {MIN_PER_CONDITION}. Try more trials, or one label for "
            "conditions that evoke the same response."
        )
    if most < 3:
        reasons = responses.windows["left_out"].replace("", None).value_counts()
        who, (start, stop) = f"At most {counted(most, 'unit')} had" if most else "No unit had", responses.search_ms
        return (
            f"{who} a response between {start:g} and {stop:g} ms that can be timed, and the test needs three. The "
            f"commonest reason is: {reasons.index[0]}. Check that times count from the stimulus and are in the right "
            "unit, or try a longer `window_ms`."
        )
    if not len(pairs) or len(sums) < _MIN_RUNS:
        return (
            f"Too few trials have two units responding together, at times that vary: a pair needs {MIN_PAIR_TRIALS} "
            f"in each half of a condition, and the test {needed // 2} held-out trials. Try more trials."
        )
    return ""


def _stretches(responses: Responses, conditions: list[Halves], pairs: pd.DataFrame, sums: pd.DataFrame) -> Finding:
    estimate, low, high, p = _ratio(sums, "stretch")
    answer = (
        f"When the other units are 1 SD late, the gap between two units changes by {estimate:z.2f} ms in the predicted "
        f"direction (95% interval {low:z.2f} to {high:z.2f}, {p_text(p)}). Equal gains would give 0, however unequal "
        "the noise."
    )
    if not low > 0:
        # The product of the two halves' slopes estimates the squared stretch, even if no direction was predictable.
        typical = np.sqrt(max(_ratio(sums, "square")[2], 0))
        allowed = max(typical, high, np.average(pairs["error"], weights=pairs["weight"]))
        answer += f" The data still allow a typical change of up to {allowed:.2f} ms."
    n_units = len({*pairs["a"], *pairs["b"]})
    n_trials = sum(int(each.timed.held_out.sum()) for each in conditions)
    used = f" This rests on {counted(n_units, 'unit')} and {counted(n_trials, 'held-out trial')} of "
    used += f"{counted(len(conditions), 'condition')}. Each unit's response window was chosen from the other trials, "
    used += "and is typically {:.1f} to {:.1f} ms.".format(*responses.window_ms)
    if any(len(each.timed.responding) > MAX_PAIRED_UNITS for each in conditions):
        used += (
            f" In each condition only the {MAX_PAIRED_UNITS} most reliable units were paired; the rest were witnesses."
        )
    return Finding(STRETCHES, "found" if low > 0 else "not found", answer + used, estimate, low, high, p)


def _shared(sums: pd.DataFrame) -> Finding:
    estimate, low, high, p = _ratio(sums, "shared")
    sentence = (
        f"Without slow trends, two units' latency ranks on held-out trials correlate by {estimate:z.3f} on average "
        f"(95% interval {low:z.3f} to {high:z.3f}, {p_text(p)}), where independent units would give 0."
    )
    allowed = "" if low > 0 else f" The data still allow a correlation of up to {max(high, 0):.3f}."
    return Finding(SHARED, "found" if low > 0 else "not found", sentence + allowed, estimate, low, high, p)


def _methods(responses: Responses) -> str:
    start, stop = responses.window_ms
    chosen = f" (median window {start:.1f} to {stop:.1f} ms)" if start < stop else ", but none was found"
    return f"""We asked whether differences between first-spike times depend on a shared state, as proposed by Isbister
    et al. (2021, Sci Rep 11:15066). Within each condition of at least {MIN_PER_CONDITION} trials, alternate runs of
    {RUN_TRIALS} trials were held out. On the other trials, each unit's response was sought between
    {responses.search_ms[0]:g} and {responses.search_ms[1]:g} ms as the interval of greatest Poisson likelihood ratio,
    and given a window of 5.5 robust SDs either side of its median first spike{chosen}. For each pair of responding
    units (among at most {MAX_PAIRED_UNITS} a condition), the difference of their first-spike times was regressed on
    the summed latency ranks of all other responding units. Differences beyond 2.5 robust SDs were excluded, and slow
    trends were removed from both variables with a Gaussian kernel (SD 8 trials). Slopes on the held-out trials were
    signed and weighted by the slope predicted from the other trials and by the pair's precision, and pooled. The 95%
    interval and the two-sided p-value are from a t distribution over runs of trials."""
