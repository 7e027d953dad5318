"""The verdicts beside Xia's notebooks: each must fail to conclude where its opposite would pass too."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from xia2020 import controls
from xia2020.network_verdicts import NetworkVerdicts
from xia2020.verdicts import Verdicts

from trialwise.reproduce._claims import Ledger, published_claims

SCATTER = np.linspace(-0.02, 0.02, 8)


def scoring(notebook):
    """A stand-in for `Run` that keeps only the `claims`."""
    ledger = Ledger(notebook, published_claims(notebook))

    def claim(id, ours, agrees, if_agrees=None, if_differs=None, revised=None):
        ledger.judge(id, ours, bool(agrees), "paper's model", if_agrees if agrees else if_differs, "unknown", revised)

    return SimpleNamespace(claim=claim, claims=ledger.claims, keep=dict, say=lambda *_, **__: None)


def errors(at_20):
    return [pd.DataFrame({"rank": [10, 20], "test_error": [0.8, at_20 + each / 100]}) for each in SCATTER]


@pytest.mark.parametrize(
    ("shifted", "whole_trials", "verdict"),
    [(0.9, 0.7, "agrees"), (0.7, 0.7, "inconclusive"), (0.9, 0.9, "inconclusive")],
)
def test_no_overfit_needs_empty_data_to_fail_and_whole_trials_to_pass(shifted, whole_trials, verdict):
    run = scoring("xia2020_tensor")
    unshrunk = [table.tail(1) for table in errors(0.7)]
    Verdicts(run, pd.DataFrame(index=range(8)), 20).overfit(
        errors(0.7), unshrunk, errors(shifted), errors(whole_trials)
    )
    assert run.claims["xia-no-overfit"]["verdict"] == verdict


@pytest.mark.parametrize(
    ("ours", "constrained", "verdict"),
    [(0.4, 0.8, "agrees"), (0.49, 0.43, "inconclusive"), (0.55, 0.8, "inconclusive"), (0.8, 0.8, "differs")],
)
def test_a_weak_constraint_must_be_weaker_than_the_constrained_network(ours, constrained, verdict):
    run = scoring("xia2020_tensor")
    readings = pd.DataFrame({"by neuron": ours + SCATTER, "by component": 0.9 + SCATTER})
    Verdicts(run, pd.DataFrame(index=range(8)), 20).weak_constraint(readings, pd.Series([constrained] * 5))
    assert run.claims["xia-weak-constraint"]["verdict"] == verdict


@pytest.mark.parametrize(("shuffles_pass", "verdict"), [(False, "agrees"), (True, "inconclusive")])
def test_the_networks_negative_correlation_must_fail_on_shuffled_trials(shuffles_pass, verdict):
    run = scoring("xia2020_network")
    rows = [{"negative": True, "within_r": each - 0.09, "negative_if_shuffled": shuffles_pass} for each in SCATTER]
    results = [{"numbers": row} for row in rows]
    NetworkVerdicts(
        run, {"varied": 0.005, "other": 0.5}, "other", {"varied": results, "other": results}
    ).within_negative()
    assert run.claims["xia-net-within-negative"]["verdict"] == verdict


@pytest.mark.parametrize("slow", [True, False])
def test_a_gentle_shuffle_keeps_drift_and_breaks_what_trials_share(slow):
    rng = np.random.default_rng(0)
    strength = np.linspace(0, 2, 30) if slow else rng.exponential(size=30)
    values = np.einsum("n,t,k->ntk", 1 + rng.random(20), rng.random(15), strength) + 0.1 * rng.random((20, 15, 30))
    gain = controls.gain_beyond_drift(values, rank=1, random_state=0)
    assert gain < 0.02 if slow else gain > 0.2
