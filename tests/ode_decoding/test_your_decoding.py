import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from trialwise import ode_decoding as od
from trialwise.calibration import study
from trialwise.calibration._your_decoding import recording
from trialwise.datasets.v1_field_potentials import load_field_potentials
from trialwise.plots import decoding as figures
from trialwise.plots._census import EMPTY, census
from trialwise.plots._files import render
from trialwise.recordings import TrialTensor

SEARCH = {"generations": 0, "population": 8}


def sweeps(seed=0, **options):
    return recording(np.random.default_rng(seed), **options)


def headline(given, **options):
    return od.decoding_test(od.labelled_traces(given, **options)).finding


def contest(traces, minirocket=False):
    entries = od.contest_entries(traces, minirocket=minirocket)
    guesses = [od.held_out_guesses(entry, traces, **SEARCH) for entry in entries]
    return od.compare_decoders(traces, od.decoding_test(traces), guesses, minirocket=minirocket)


def test_interleaved_rhythms_are_found_and_unrelated_labels_are_not():
    assert all(headline(sweeps(seed, step_hz=4)).answer == "found" for seed in range(4))
    nulls = [headline(sweeps(seed)) for seed in range(20)]
    assert sum(each.answer == "found" for each in nulls) <= 2
    assert np.mean([each.estimate for each in nulls]) == pytest.approx(1 / 3, abs=0.04)


def test_blocks_under_a_drift_fool_the_papers_check_and_not_ours():
    outcomes = [study("your_decoding").on_null(("one block of each label under a slow drift", n)) for n in range(4)]
    assert {answer for answer, _ in outcomes} == {"cannot tell"}
    assert sum(fooled for _, fooled in outcomes) >= 2


def test_short_blocks_are_held_out_whole_and_a_real_effect_survives():
    traces = od.labelled_traces(sweeps(sizes=(50, 50, 50), block=5, step_hz=6, drift=1))
    same_run = np.diff(traces.codes) == 0
    assert not np.diff(traces.folds)[same_run].any()
    assert od.decoding_test(traces).finding.answer == "found"


def test_a_sorted_file_is_refused_until_its_order_is_vouched_for():
    in_blocks = sweeps(block=30, step_hz=6)
    assert "confounded with time" in headline(in_blocks).sentence
    assert headline(in_blocks, interleaved=True).answer == "found"


def test_held_out_labels_never_reach_a_fit():
    traces = od.labelled_traces(sweeps(sizes=(10, 10), step_hz=3))
    altered = replace(traces, codes=np.where(traces.folds == 1, 1 - traces.codes, traces.codes))
    for entry in (each for each in od.contest_entries(traces, minirocket=False) if each[1] == 1):
        np.testing.assert_array_equal(*(od.held_out_guesses(entry, t, **SEARCH).predicted for t in (traces, altered)))
    np.testing.assert_array_equal(*(od.decoding_test(t).predicted[traces.folds == 1] for t in (traces, altered)))


def with_gaps(given):
    values = given.traces.T[None].copy()
    values[0, 7] = np.nan
    values[0, 7, :2] = 0
    return TrialTensor(values, 0.001, trials=given.trials)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sweeps(sizes=(20,)), "only one condition"),
        (lambda: sweeps(sizes=(20, 2)), r"2 \(its condition has under 4"),
        (lambda: replace(sweeps(), traces=np.ones((90, 50))), r"90 \(flat\)"),
        (lambda: with_gaps(sweeps()), r"88 \(missing values\)"),
        (lambda: replace(sweeps(), traces=sweeps().traces[:, :3]), "only 3 samples"),
    ],
)
def test_what_cannot_be_decoded_gets_a_plain_answer(make, cause):
    traces = od.labelled_traces(make())
    decoding, result = od.decoding_test(traces), contest(traces)
    assert decoding.finding.answer == result.finding.answer == "cannot tell"
    assert re.search(cause, decoding.finding.sentence)
    assert (result.trials["left_out"] != "").all()
    for fig in (figures.conditions(traces), figures.headline(traces, decoding), figures.terms(result.terms)):
        assert EMPTY not in census(fig)


def test_a_step_is_left_to_the_plainest_decoder_and_names_stay_text():
    given = sweeps(sizes=(15, 15, 2))
    given.traces[:, 100:] += 5 * given.trials[["label"]].to_numpy()
    names = np.array([r"$\nosuch$", "<b>|", "rare"])[given.trials["label"]]
    trials = pd.DataFrame({"label": names, "trial_id": np.arange(32) + 101})
    traces = od.labelled_traces(replace(given, trials=trials, onset_s=0.1))
    result = contest(traces)
    assert "to use is deflection" in result.advice
    assert result.finding.answer == "not found"
    assert result.trials["trial"].tolist() == [str(n) for n in range(101, 133)]
    assert (result.trials["left_out"] != "").tolist() == (names == "rare").tolist()
    assert "<b>" not in result.terms._repr_markdown_()
    assert od.decoding_test(traces, before_stimulus=True).finding.answer == "not found"
    render(figures.terms(result.terms), with_pdf=False)
    render(figures.conditions(traces), with_pdf=False)


def test_minirocket_reads_a_rhythm(monkeypatch):
    compiler = pytest.importorskip("sktime.utils.numba.njit")
    monkeypatch.setattr(compiler, "njit", lambda *_, **__: lambda function: function)  # compiling takes half a minute
    rocket = pytest.importorskip("sktime.transformations.rocket")
    monkeypatch.setattr(rocket, "MiniRocket", partial(rocket.MiniRocket, num_kernels=840))
    traces = od.labelled_traces(sweeps(sizes=(15, 15), step_hz=20))
    assert (od.held_out_guesses(("MiniRocket", 0), traces).predicted == traces.codes[traces.folds == 0]).all()


def test_a_cell_with_many_trials_is_sampled_evenly_and_says_so():
    cell = od.Cell.of(sweeps(sizes=(60, 30, 4)), max_trials=30)
    assert np.bincount(cell.labels).tolist() == [19, 10, 3]
    assert "max_trials" in cell.remarks[0]
    assert not od.Cell.of(sweeps()).remarks


def test_the_field_potentials_have_their_known_values(needs_dataset):
    needs_dataset("macaque-v1-lfp-contrast")
    electrodes = load_field_potentials()
    assert [each.traces.shape for each in electrodes] == [(412, 875)] * 2 + [(356, 875)] * 2
    strongest = electrodes[0].traces[electrodes[0].trials["label"] == 100]
    np.testing.assert_allclose(strongest[0, :2], [201.233, 205.739], atol=1e-3)
