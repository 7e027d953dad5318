"""The shift test in words, with what stands beside a shift that is found, and the size that is left if none is."""

from dataclasses import replace

import numpy as np

from trialwise._base.text import counted, p_text
from trialwise._base.validation import Seed, generator
from trialwise.findings import Finding
from trialwise.questions.inference import Estimate
from trialwise.questions.spike_timing._shift import N_SHUFFLES, Halves, ShiftTest, mean_time_correlation
from trialwise.spike_pairs import PopulationShift
from trialwise.spike_pairs._agreement import FEWEST_FOR_TREND, with_planted_shifts
from trialwise.spike_pairs._shift import N_FOLDS
from trialwise.spike_pairs._witness import TREND_SD_TRIALS

QUESTION = "Does the whole response come earlier on some trials than on others?"
CAVEATS = [
    "A shift does not say which event the response follows. Compare the column shift_ms with your own events' times.",
    "A response that changes its shape from trial to trial, such as one whose late part grows, counts as a shift "
    "as far as it resembles one.",
    "A shift counts from the usual time of the trial's own condition, and is drawn towards 0 where spikes are few. "
    "Unless the shift is found, it may be noise. Aligning by it sharpens a raster even then.",
]
_INFLUENTIAL_TRIALS = 3
_SMALLEST_PLANTED_BINS, _LARGEST_PLANTED_SHARE = 0.125, 0.2  # of the window
_SHORTER_WINDOW = 0.75


def shift_finding(test: ShiftTest) -> Finding:
    """*Found* if the halves agree more than shuffled ones, and the 95% interval lies above 0."""
    if test.halves is None:
        return Finding(QUESTION, "cannot tell", test.obstacle, id="shift")
    estimate, spikes = test.estimate, test.halves.spikes
    start, stop = spikes.window_ms
    sentence = (
        f"Two halves of the units agree on how late each trial is with a correlation of {estimate.value:z.2f} "
        f"({estimate.interval_text()}). Independent units would give 0, and so would a shared change of rate. This "
        f"rests on {counted(len(spikes.units), 'unit')} and {counted(spikes.n_trials, 'trial')}, from {start:g} to "
        f"{stop:g} ms."
    )
    return Finding(QUESTION, estimate.answer, sentence, id="shift", **estimate.numbers)  # type: ignore[arg-type]


def checked_shift(finding: Finding, test: ShiftTest, model: PopulationShift | None, random_state: Seed = 0) -> Finding:
    """Beside a *found*: the shifts' size, the plain rival, and the checks. Otherwise, how large a shift could hide."""
    if test.halves is None or model is None:
        return finding
    if finding.answer == "found":
        early, late = np.percentile(model.shifts_ms_, [10, 90])
        size = (
            f"Eight trials in ten have a fitted shift between {_ms(early)} and {_ms(late)} ms, and each is known to "
            f"about {_ms(np.median(model.errors_ms_))} ms."
        )
        return replace(
            finding,
            sentence=f"{finding.sentence} {size}",
            rival=_rival(test.halves),
            influence=_influence(test.halves),
            neighbours=_neighbours(test.halves),
        )
    allowed_ms = _allowed_ms(test.halves, generator(random_state))
    if allowed_ms is None:
        blind = (
            "But shifts that we planted in these spikes were missed too, whatever their size. Try more trials or "
            "units, or a span that holds the response's onset, with the option `window_ms`."
        )
        return replace(finding, answer="cannot tell", sentence=f"{finding.sentence} {blind}")
    allowed = f"The data still allow shifts with an SD of up to about {_ms(allowed_ms)} ms."
    return replace(finding, sentence=f"{finding.sentence} {allowed}")


def _allowed_ms(halves: Halves, rng: np.random.Generator) -> float | None:
    """The least SD, doubling each time, of planted shifts that add more agreement than the data allow."""
    real = halves.agreement()
    sd_bins = _SMALLEST_PLANTED_BINS
    while sd_bins <= _LARGEST_PLANTED_SHARE * halves.spikes.n_bins:
        planted = halves.with_spikes(with_planted_shifts(halves.spikes, sd_bins, rng)).agreement()
        if planted.found and planted.value - real.value > max(real.high, real.high - real.value):
            return sd_bins * halves.spikes.bin_ms
        sd_bins *= 2
    return None


def _rival(halves: Halves) -> str:
    half = np.full(halves.design.n_units, -1)
    half[halves.spikes.units] = halves.half
    r, p = mean_time_correlation(halves.design, halves.spikes.window_ms, half)
    return (
        f"The two halves' plain mean spike times correlate by {r:z.2f} ({p_text(p)}). A shared rate can cause that too."
    )


def _influence(halves: Halves) -> str:
    others = np.argsort(halves.votes.agreement())[:-_INFLUENTIAL_TRIALS]
    sentence = (
        f"Without the {_INFLUENTIAL_TRIALS} trials that support it most, the correlation is "
        f"{_brief(halves.agreement(others))}."
    )
    spikes = halves.spikes
    if len(spikes.units) < 3:
        return sentence
    clearest = spikes.units[halves.smoothing.evidence.argmax()]
    without = Halves.of(halves.design, spikes.of_units(spikes.units != clearest))
    name = halves.design.recording.unit_names[clearest]
    return f"{sentence} Without the unit whose time course is clearest, {name}, it is {_brief(without.agreement())}."


def _neighbours(halves: Halves) -> str:
    spikes = halves.spikes
    length = int(_SHORTER_WINDOW * spikes.n_bins)
    shorter = [spikes.within(0, length), spikes.within(spikes.n_bins - length, spikes.n_bins)]
    others = {"from {:g} to {:g} ms".format(*each.window_ms): each for each in shorter}
    others[f"in bins of {2 * spikes.bin_ms:g} ms"] = spikes.coarser(2)
    outcomes = [f"{name}, {_brief(Halves.of(halves.design, each).agreement())}" for name, each in others.items()]
    return f"In other windows and bins, the correlation is: {'; '.join(outcomes)}."


def _ms(value: float) -> str:
    """To two digits, without an exponent."""
    return f"{float(f'{value:.2g}'):zg}"


def _brief(estimate: Estimate) -> str:
    return f"{estimate.value:z.2f} ({estimate.low:z.2f} to {estimate.high:z.2f})"


def shift_methods(test: ShiftTest) -> str:
    """Empty if the test did not run."""
    if test.halves is None:
        return ""
    spikes = test.halves.spikes
    start, stop = spikes.window_ms
    return f"""To ask whether the population's response shifts in time between trials, spikes from {start:g} to
    {stop:g} ms were counted in bins of {spikes.bin_ms:g} ms. Each unit's mean time course in each condition was
    smoothed, and drawn towards its mean over conditions, by amounts chosen by held-out likelihood. The units were dealt
    into two halves. Each half's lateness on a trial was its Poisson score for a shift, made orthogonal to each unit's
    gain and baseline, less its mean within each condition and block or, over {FEWEST_FOR_TREND} or more repeats, a
    sliding straight line (Gaussian SD {TREND_SD_TRIALS} trials). From the halves' correlation we subtracted the part
    that a shared baseline, or a shared and stationary fluctuation of rate, would explain.
    Its 95% interval is from a t
    distribution over runs of trials. Its two-sided p-value is the larger of that distribution's and that of
    {N_SHUFFLES} shuffles of one half among nearby repeats of a condition. Each trial's shift is its posterior mean in
    a shift-only Poisson model of all units (after Williams et al. 2020, Neuron 105:246), with gamma-distributed gains,
    a logistic prior, and templates that left out the trial's own fold (one of {N_FOLDS}), fitted by
    expectation-maximisation."""
