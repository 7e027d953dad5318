"""The steps and verdicts that only the notebooks on Johnson et al. 2020 use."""

import numpy as np
import pandas as pd
import pytest
from johnson2020 import variants, verdicts
from johnson2020.model_verdicts import Verdicts, spearman_trend

from trialwise import checks
from trialwise.ode_decoding import linear_template
from trialwise.ode_decoding._sindy import TrialFits
from trialwise.simulate.visual_cortex import simulate_oscillator


class Judge:
    """Stands for a run, and keeps what a reader would be shown."""

    def __init__(self, kind):
        self.kind, self.shown = kind, {}

    def keep(self, **metrics):
        pass

    def claim(self, id, ours, agrees, *, if_agrees, if_differs, **_):
        check = checks.demanded(if_agrees if agrees else if_differs, self.kind, agrees=agrees)
        self.shown[id] = ("agrees" if agrees else "differs") if check.conclusive else "inconclusive"


@pytest.mark.parametrize(
    ("values", "r", "p"),
    [([1, 2, 3, 4, 5], 1, 2 / 120), ([2, 1, 3, 4, 5], 0.9, 10 / 120), ([4, np.nan, 3, 2, 1], -1, 2 / 24)],
)
def test_spearmans_p_counts_every_order(values, r, p):
    assert spearman_trend(values) == pytest.approx((r, p))


@pytest.mark.parametrize(("spectrum", "verdict"), [(0.4, "agrees"), (0.95, "inconclusive")])
def test_beating_deflection_counts_only_if_the_spectrum_is_beaten_too(spectrum, verdict):
    judge = Judge("effect")
    cells = pd.DataFrame({"dynamical": np.linspace(0.8, 0.9, 6), "deflection": 0.2, "spectral": spectrum})
    verdicts.beats_deflection(judge, "claim", cells, "dynamical")
    assert judge.shown["claim"] == verdict


@pytest.mark.parametrize(("right_before_onset", "verdict"), [(25, "agrees"), (60, "inconclusive")])
def test_cortex_is_above_chance_only_if_it_beats_the_time_before_the_stimulus(right_before_onset, verdict):
    def monkey(before):
        trials = pd.DataFrame({"trial": range(400), "label": np.repeat(range(4), 100)})
        percents = {"deflection": 25, "dynamical": 60, "spectral": 80, "Welch spectrum": 80}
        for decoder, percent in (percents | {"Welch, before onset": before}).items():
            trials[decoder] = trials["label"].where(trials["trial"] % 100 < percent, -1)
        return verdicts.monkeys_rates(trials, seed=0)

    judge = Judge("effect")
    verdicts.cortex(judge, pd.concat({"A": monkey(25), "B": monkey(right_before_onset)}, names=["monkey"]), None)
    assert judge.shown == {"joh-lfp-above-chance": verdict, "joh-lfp-beats-deflection": "inconclusive"}


@pytest.mark.parametrize(("with_faster_input", "verdict"), [(0.45, "differs"), (0.62, "inconclusive")])
def test_a_low_rate_differs_only_under_every_reading(with_faster_input, verdict):
    judge = Judge("match")
    readings = pd.DataFrame({"rate": [0.4, with_faster_input]}, pd.Index([1, 10], name="lorenz_time"))
    bins = pd.DataFrame({"rate": [0.3, 0.35, 0.4], "alone": 0.3, "n": 500})
    Verdicts(judge, readings, seed=0).single_rate(bins, {"low": 0.4, "high": 0.45})
    assert judge.shown["joh-single-rate"] == verdict


def test_second_derivatives_of_a_circle_point_to_its_centre():
    angle = 20 * np.arange(1000) / 1000
    fits = TrialFits([np.column_stack([np.cos(angle), np.sin(angle)])], 1000)
    variants._add_accelerations(fits)
    coefficients = fits.matrices(np.tile(linear_template(2), 2), fits.no_scaling())[0]
    np.testing.assert_allclose(coefficients[1:3], [[0, 20, -400, 0], [-20, 0, 0, -400]], atol=0.5)


@pytest.mark.parametrize("method", [variants.WithSecondDerivatives, variants.WithIndependentAxes])
def test_a_variant_names_new_rhythms(method):
    hz = np.tile([10, 60], 12)
    traces = simulate_oscillator(hz, random_state=0)
    decoder = method(1000, generations=2, population=20, window_ms=30, random_state=0).fit(traces[:16], hz[:16])
    assert decoder.predict(traces[16:]).tolist() == hz[16:].tolist()
