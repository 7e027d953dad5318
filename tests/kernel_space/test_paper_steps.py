"""The steps that only the notebooks on Balaguer-Ballester et al. (2011) take."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from balaguer2011 import preparation, session_verdicts, sessions

from trialwise import kernel_space as ks
from trialwise.recordings import Trajectories


def recorder():
    """Stands in for a run, and keeps each claim's control for its outcome."""
    checks = {}

    def claim(name, ours, agrees, if_agrees=None, if_differs=None, **_):
        control = if_agrees if agrees else if_differs
        checks[name] = control() if callable(control) else control

    return SimpleNamespace(claim=claim, keep=lambda **_: None), checks


def test_the_total_rate_is_blind_to_a_pattern_and_sees_a_gain():
    epochs = np.tile(np.repeat(["a", "b"], 5), 20)
    noise = np.random.default_rng(0).normal(10, 1, (8, 200, 2))

    def error(shift):
        rates = Trajectories(list(noise + np.outer(epochs == "a", shift)), 0.1, epochs=[epochs] * 8)
        split = ks.split_trials(preparation.summed(rates), max_lag=0)["forward"]
        return ks.segregation(split.train, split.test, orders=[1], n_bootstraps=0).errors.item()

    assert error([4, -4]) > 0.45
    assert error([4, 4]) < 0.05


def test_a_sign_that_planted_attractors_lack_too_decides_nothing():
    above = pd.DataFrame({"slowing": np.arange(1.0, 10), "escapes": np.arange(1.0, 10)})
    run, checks = recorder()
    session_verdicts.attraction(run, above, above, lambda *_: above.assign(slowing=-above["slowing"]), n_studies=5)
    assert checks["bal-sessions-slowing"].conclusive
    assert not checks["bal-sessions-escape-falls"].conclusive


def test_the_best_order_differs_only_if_it_is_clear_on_densities_too():
    def best_at(orders):
        errors = pd.DataFrame([np.arange(1, 9) != order for order in orders], columns=range(1, 9), dtype=float)
        return sessions.Predictions(errors=errors, best_bootstrap=errors, p=errors)

    for n_middle, conclusive in ((0, True), (4, False)):
        run, checks = recorder()
        session_verdicts.middle_order(run, best_at([1] * 9), best_at([5] * n_middle + [1] * (9 - n_middle)))
        assert checks["bal-sessions-best-order"].conclusive == conclusive
