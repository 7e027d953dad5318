"""How often the question is fooled, and how often it finds a shared gain: in simulations, and in real spikes."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from trialwise import tca
from trialwise.calibration import Study, surrogates
from trialwise.calibration.bench import Bench, Case
from trialwise.findings import Finding
from trialwise.questions import Answer, Design, ensembles, inference
from trialwise.questions.ensembles._covariation import noise_correlation
from trialwise.recordings import SpikeTrials, TrialTensor

_BINS, _BIN_S = 10, 0.1


def recording(
    rng: np.random.Generator,
    n_trials: int = 120,
    shared: float = 0,
    *,
    private: float = 0,
    drift: float = 0,
    n_units: int = 30,
    n_conditions: int = 4,
) -> TrialTensor:
    """`shared`, `private` and `drift` are SDs of the log gain. The shared one acts on half of the neurons."""
    conditions = rng.permutation(np.arange(n_trials) % n_conditions)
    peaks = rng.uniform(1, _BINS - 2, (n_units, 1))
    rates_hz = rng.lognormal(np.log(5), 0.5, (n_units, 1)) * (0.5 + 2 * np.exp(-((np.arange(_BINS) - peaks) ** 2) / 4))
    slow = gaussian_filter1d(rng.normal(size=(n_units, 3 * n_trials)), 10, axis=1)[:, n_trials:-n_trials]
    log_gains = rng.normal(0, 0.5, (n_units, n_conditions))[:, conditions] + drift * slow / slow.std()
    log_gains += private * rng.normal(size=log_gains.shape)
    log_gains[: n_units // 2] += shared * rng.normal(size=n_trials)
    counts = rng.poisson(_BIN_S * rates_hz[:, :, None] * np.exp(log_gains)[:, None])
    return TrialTensor(counts / _BIN_S, _BIN_S, trials=pd.DataFrame({"condition": conditions}), signal="spikes/s")


def _findings(recording: SpikeTrials | TrialTensor, ids: tuple[str, ...], rng: np.random.Generator) -> list[Finding]:
    """The steps of `ask` that decide these findings."""
    design = Design.of(recording)
    reason = ensembles.obstacle(design)
    if reason:
        return Answer.cannot_tell(design, ensembles.QUESTIONS, reason).findings
    covariation = ensembles.covariation_of(ensembles.population_of(design), random_state=rng)
    estimate = covariation.estimate
    findings = [Finding(ensembles.QUESTIONS["covariation"], estimate.answer, "", id="covariation", **estimate.numbers)]
    if "shared_variance" in ids:
        findings.append(ensembles.shared_variance_of(covariation, with_checks=False).finding)
    return findings


def _headline(tensor: TrialTensor, rng: np.random.Generator) -> Finding:
    return _findings(tensor, ("covariation",), rng)[0]


def _beats_shuffle(tensor: TrialTensor, rng: np.random.Generator) -> bool:
    real = tca.normalise(tensor)
    shuffled = tca.shuffle_trials(real, groups=tensor.trials["condition"], random_state=rng)
    with warnings.catch_warnings(action="ignore"):
        fits = [(each, tca.NonnegativeTCA(5, tol=1e-4, random_state=rng).fit(each)) for each in (real, shuffled)]
    r2, control = (tca.neuron_r2(each, model.factors_) for each, model in fits)
    return bool(np.median(r2) > np.median(control) and stats.mannwhitneyu(r2, control).pvalue < 0.05)


STUDY = Study(
    design="Thirty Poisson neurons fire about 6 spikes a trial, and are tuned to four interleaved conditions, over 120 "
    "trials. In the nulls each neuron's own gain varies or drifts by 30%. A planted gain is shared by half of them.",
    nulls={
        "tuning to the condition alone": recording,
        "gains private to each neuron": partial(recording, private=0.3),
        "slow drifts, independent between neurons": partial(recording, drift=0.3),
    },
    planted=recording,
    trials=(40, 80, 120, 240),
    effects=(0.1, 0.2, 0.3),
    effect_name="SD of the shared log gain",
    headline=_headline,
    rival=_beats_shuffle,
    rival_name="the paper's shuffle test of R², at 5%",
)


# The bench of real recordings

Make = Callable[[SpikeTrials, np.random.Generator], SpikeTrials]
_MOST_TRIALS = 200
_JOINED_UNITS = 12


def _stretch(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """A random stretch of at most 200 successive trials, so that runs on one session differ."""
    first = rng.integers(max(spikes.n_trials - _MOST_TRIALS, 0) + 1)
    return spikes.take_trials(np.arange(spikes.n_trials)[first : first + _MOST_TRIALS])


def _shuffled_then(change: Make) -> Make:
    def make(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
        return change(surrogates.shuffled_units(_stretch(spikes, rng), rng), rng)

    return make


def _unchanged(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    return spikes


def _from_other_times(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    return surrogates.joined_sessions([spikes] * _JOINED_UNITS, rng)


def _adapting(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """All rates halve, over a twentieth to a third of the session."""
    trials = np.arange(spikes.n_trials) / spikes.n_trials
    return surrogates.with_gains(spikes, rng, 0.5 + 0.5 * np.exp(-trials / rng.uniform(0.05, 0.33)))


def _gain(sd: float, share: float = 1, signs: tuple[int, ...] = (1,)) -> Make:
    """A gain whose logarithm has this `sd`, in a random `share` of the units, each with one of the `signs`."""

    def plant(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
        loadings = (rng.permutation(spikes.n_units) < share * spikes.n_units) * rng.choice(signs, spikes.n_units)
        return surrogates.with_gains(spikes, rng, np.exp(np.outer(loadings, rng.normal(0, sd, spikes.n_trials))))

    return _shuffled_then(plant)


def _plain(spikes: SpikeTrials, rng: np.random.Generator) -> dict[str, bool]:
    _, p = noise_correlation(spikes.counts(*spikes.window_ms).T.astype(float), spikes.conditions, rng)
    return {"covariation": p <= inference.LEVEL}


_ALL = ("V1", "cingulate", "barrel", "reaching")
_HEADLINE, _BOTH = ("covariation",), ("covariation", "shared_variance")
BENCH = Bench(
    cases=[
        Case("shuffled units", _ALL, _shuffled_then(_unchanged), absent=_BOTH),
        Case("units from other times", ("cingulate", "barrel"), _from_other_times, absent=_BOTH),
        Case("shared adaptation", _ALL, _shuffled_then(_adapting), absent=_BOTH),
        Case("a dead trial", _ALL, _shuffled_then(surrogates.with_dead_trials), absent=_HEADLINE),
        Case("two dead trials", _ALL, _shuffled_then(partial(surrogates.with_dead_trials, n_dead=2)), absent=_HEADLINE),
        Case("a step in sorting quality", _ALL, _shuffled_then(surrogates.with_step), absent=_HEADLINE),
        Case("a unit sorted twice", _ALL, _shuffled_then(surrogates.with_doubled_unit), absent=_HEADLINE),
        Case("V1: two dead trials", ("V1",), _shuffled_then(partial(surrogates.with_dead_trials, n_dead=2)), _HEADLINE),
        Case("V1: a step in sorting quality", ("V1",), _shuffled_then(surrogates.with_step), absent=_HEADLINE),
        Case("V1: a gain of SD 0.12", ("V1",), _gain(0.12), present=_BOTH),
        Case("V1: a gain of SD 0.16", ("V1",), _gain(0.16), present=_BOTH),
        Case("V1: a gain of SD 0.12 in a third of the units", ("V1",), _gain(0.12, 1 / 3), present=_HEADLINE),
        Case("V1: a gain of SD 0.16 in a third of the units", ("V1",), _gain(0.16, 1 / 3), present=_HEADLINE),
        Case("V1: units that take turns, SD 0.12", ("V1",), _gain(0.12, signs=(-1, 1)), present=_HEADLINE),
        Case("cingulate: a gain of SD 0.08", ("cingulate",), _gain(0.08), present=_HEADLINE),
        Case("barrel: a gain of SD 0.2", ("barrel",), _gain(0.2), present=_HEADLINE),
    ],
    test=_findings,
    rival=_plain,
    rival_name="the mean noise correlation, against shuffles within conditions",
)
