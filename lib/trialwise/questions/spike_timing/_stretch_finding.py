"""The witness test in words, with what stands beside a stretch that is found."""

from dataclasses import replace

import numpy as np

from trialwise._base.text import counted, p_text
from trialwise._base.validation import Seed, generator
from trialwise.findings import Finding
from trialwise.questions.inference import Estimate
from trialwise.questions.spike_timing._responses import (
    FEWEST_PER_CONDITION,
    HALF_WIDTH_SD,
    MOST_SCATTER_MS,
    find_responses,
)
from trialwise.questions.spike_timing._stretch import MOST_PAIRED_UNITS, Stretch, measure_stretch
from trialwise.spike_pairs import find_clusters
from trialwise.spike_pairs._witness import STRAY_SD, TREND_SD_TRIALS

QUESTION = "Does the timing between neurons stretch with a shared state?"
CAVEATS = [
    "For a stretch, the witness must share only the state with the pair. A synapse onto one of the two, or spikes "
    "confused on a common electrode, would also tie the gap to it.",
    "The witness is a noisy reading of the state, so the stretch per SD of the state itself is larger than stated.",
]
_RIVAL_PAIRS, _RIVAL_MOST_TRIALS = 20, 1000
_INFLUENTIAL_TRIALS = 3
_OTHER_HALF_WIDTHS_SD = (4, 7)
_SHORTER_SEARCH = 0.6


def stretch_finding(stretch: Stretch) -> Finding:
    """*Found* if the 95% interval of the stretch in the predicted direction lies above 0."""
    if stretch.obstacle:
        return Finding(QUESTION, "cannot tell", stretch.obstacle, id="stretch")
    pooled = stretch.pooled()
    sentences = [
        f"When the other units are 1 SD late, the gap between two units changes by {pooled.value:z.2f} ms in the "
        f"predicted direction ({pooled.interval_text()}). Equal gains would give 0, however unequal the noise."
    ]
    if not pooled.found:
        sentences.append(f"The data still allow a typical change of up to {stretch.allowed_ms:.2f} ms.")
    n_units = len(np.unique(stretch.pairs[["a", "b"]]))
    start, stop = stretch.responses.window_ms
    sentences.append(
        f"This rests on {counted(n_units, 'unit')} and {counted(stretch.points['trial'].nunique(), 'held-out trial')} "
        f"of {counted(stretch.pairs['condition'].nunique(), 'condition')}. Each unit's response window was chosen from "
        f"the other trials, and is typically {start:.1f} to {stop:.1f} ms."
    )
    return Finding(QUESTION, pooled.answer, " ".join(sentences), id="stretch", **pooled.numbers)  # type: ignore[arg-type]


def checked_stretch(finding: Finding, stretch: Stretch, random_state: Seed = 0) -> Finding:
    """Beside a *found*: the paper's own test, the trials and the unit that matter most, and other windows."""
    if finding.answer != "found":
        return finding
    n_warped, n_tried = _warped_by_angle(stretch, random_state)
    rival = (
        f"The paper's test of the angle calls {n_warped} of the {n_tried} surest pairs warped. "
        "Unequal noise passes that test too."
    )
    return replace(finding, rival=rival, influence=_influence(stretch), neighbours=_neighbours(stretch))


def _warped_by_angle(stretch: Stretch, random_state: Seed = 0) -> tuple[int, int]:
    """How many of the surest pairs hold a cluster that the paper would call warped, and how many were tried."""
    rng = generator(random_state)
    surest = stretch.pairs.head(_RIVAL_PAIRS)
    n_warped = 0
    for pair in surest.itertuples():
        times = stretch.responses[pair.condition].first_spikes_ms[:_RIVAL_MOST_TRIALS, [pair.a, pair.b]]
        n_warped += any(cluster.warped for cluster in find_clusters(times, n_bootstraps=1000, random_state=rng).stage2)
    return n_warped, len(surest)


def _influence(stretch: Stretch) -> str:
    points = stretch.points
    support = points["weight"] * points["gap"] * points["witness"]
    trials = support.groupby(points["trial"]).sum().nlargest(_INFLUENTIAL_TRIALS).index
    ends = stretch.pairs.loc[points["pair"], ["a", "b"]].to_numpy()
    unit = np.bincount(ends.ravel(), support.to_numpy().repeat(2)).argmax()
    without_trials = stretch.pooled(points[~points["trial"].isin(trials)])
    without_unit = stretch.pooled(points[(ends != unit).all(axis=1)])
    name = stretch.responses.design.recording.unit_names[unit]
    return (
        f"Without the {len(trials)} trials that support it most, the stretch is {_brief(without_trials)}. "
        f"Without the pairs of the unit that supports it most, {name}, it is {_brief(without_unit)}."
    )


def _neighbours(stretch: Stretch) -> str:
    design = stretch.responses.design
    start, stop = stretch.responses.search_ms
    others = {
        f"windows of {width} SDs either side": find_responses(design, start, stop, half_width_sd=width)
        for width in _OTHER_HALF_WIDTHS_SD
    }
    sooner = max(start + _SHORTER_SEARCH * (stop - start), stretch.responses.window_ms[1])
    others[f"a search that ends at {sooner:.4g} ms"] = find_responses(design, start, sooner)
    outcomes = []
    for name, responses in others.items():
        again = measure_stretch(responses)
        outcomes.append(f"with {name}, {'not testable' if again.obstacle else _brief(again.pooled())}")
    return f"In other windows, the stretch is: {'; '.join(outcomes)}."


def _brief(pooled: Estimate) -> str:
    return "not testable" if np.isnan(pooled.p) else f"{pooled.value:z.2f} ms ({p_text(pooled.p)})"


def stretch_methods(stretch: Stretch) -> str:
    """Empty if the test did not run."""
    if stretch.obstacle:
        return ""
    first, last = stretch.responses.search_ms
    start, stop = stretch.responses.window_ms
    return f"""We asked whether differences between first-spike times depend on a shared state, as proposed by Isbister
    et al. (2021, Sci Rep 11:15066). Within each condition of at least {FEWEST_PER_CONDITION} trials, alternate runs of
    about {stretch.responses.run_trials} trials were held out.
    On the other trials, each unit's response was sought between {first:g} and
    {last:g} ms as the interval of greatest Poisson likelihood ratio. If its first spikes there had a robust SD under
    {MOST_SCATTER_MS} ms, it was given a window of {HALF_WIDTH_SD} such SDs either side of their median (median window
    {start:.1f} to {stop:.1f} ms). For each pair of these units (among at most {MOST_PAIRED_UNITS} a condition), the
    difference of their first-spike times was regressed on the summed latency ranks of all the others. Differences
    beyond {STRAY_SD} robust SDs were excluded, and slow trends were removed from both variables with a Gaussian kernel
    (SD {TREND_SD_TRIALS} trials). Slopes on the held-out trials were signed and weighted by the slope predicted from
    the other trials and by the pair's precision, and pooled. The 95% interval and the two-sided p-value are from a t
    distribution over runs of trials."""
