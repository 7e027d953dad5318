import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from xia2020.fields import imaged_field, own_fields, stimulus_pairs

from trialwise import plots, tca
from trialwise.datasets.allen_movie import load_allen_movie
from trialwise.datasets.fields import fields_of
from trialwise.datasets.v1_imaging import load_v1_fields
from trialwise.plots import tca as panels
from trialwise.recordings import TrialTensor
from trialwise.simulate.calcium import calcium_response


@pytest.mark.filterwarnings("ignore:.*fewer than two trials")
def test_the_imaging_fields_have_their_known_sizes_and_reliability(needs_dataset):
    needs_dataset("yu-smith-v1-gratings")
    fields = load_v1_fields()
    assert [len(field.values) for field in fields] == [300, 171, 161, 139, 105, 150, 306, 102]
    assert [field.trials["repeat"].nunique() for field in fields] == [20, 11, 15, 15, 15, 10, 18, 18]
    assert (~fields[1].values.any(axis=(1, 2))).sum() == 38
    calcium = np.concatenate(np.split(calcium_response(fields[2].values, 0.1), 9, axis=2), axis=1)
    np.testing.assert_allclose(np.percentile(tca.reliability(calcium), [50, 90, 100]), [0.18, 0.46, 0.76], atol=0.01)


def test_the_film_session_has_its_known_size_and_reliability(needs_dataset):
    needs_dataset("allen-neuropixels-movie")
    session = load_allen_movie()
    assert session.values.shape == (316, 30, 20)
    v1 = tca.reliability(session.values[session.neurons["region"] == "VISp"])
    np.testing.assert_allclose(np.percentile(v1, [10, 50, 90]), [0.11, 0.38, 0.67], atol=0.01)
    assert session.behaviour["running speed (cm/s)"].mean(axis=0).max() == pytest.approx(28, abs=0.6)


def recording(conditions="abbabbcab"):
    values = np.random.default_rng(0).random((4, 6, len(conditions)))
    speed = np.tile(np.arange(len(conditions)), (6, 1))
    return TrialTensor(values, 0.1, trials=pd.DataFrame({"condition": list(conditions)}), behaviour={"speed": speed})


def test_a_field_takes_the_commonest_conditions_and_says_what_it_left_out():
    tensor = recording()
    tensor.values[2], tensor.values[:, :, 4] = 0, np.nan
    (field,) = fields_of(tensor)
    np.testing.assert_array_equal(field.values, tensor.values[[0, 1, 3]][:, :, [1, 2, 5, 8]])
    assert field.behaviour["speed"][0].tolist() == [1, 2, 5, 8]
    assert (list(field.stimuli), field.joined().shape) == (["b", "a"], (3, 6, 6))
    assert "silent neurons: 1, trials: 1" in str(field)
    assert fields_of(tensor, ["a", "c"])[0].stimuli == {}


@pytest.mark.parametrize(
    ("conditions", "message"),
    [(["z"], "no condition 'z'"), (["c"], "at least 2 trials"), (["a", "a"], "two different")],
)
def test_unusable_conditions_are_refused(conditions, message):
    with pytest.raises(ValueError, match=message):
        fields_of(recording(), conditions)


def test_a_unit_keeps_its_name_in_every_table_when_another_is_silent():
    tensor = recording("abababab")
    tensor.neurons, tensor.trials["trial_id"] = pd.DataFrame({"name": list("wxyz")}), np.arange(101, 109)
    tensor.values[1, :, ::2] = 0
    (field,) = fields_of(tensor)
    alone, both = (
        field.names(tca.reliabilities(field.values)),
        field.joined_names()(tca.compare_stimuli(field.joined())),
    )
    assert alone[["neuron", "unit"]].to_numpy().tolist() == [[0, "w"], [2, "y"], [3, "z"]]
    assert both[["neuron", "unit"]].to_numpy().tolist() == [[0, "w"], [1, "x"], [2, "y"], [3, "z"]]
    assert field.names.trials.tolist() == ["101", "103", "105", "107"]


def test_a_users_field_leaves_out_what_its_design_does():
    tensor = recording("a" * 30)
    tensor.values[:, :, 7] = 0
    (field,) = own_fields(tensor, None)
    assert "8" not in field.names.trials
    assert "dead, wild or brief trials: 1" in str(field)


def test_a_large_condition_is_sampled_and_says_so():
    (field,) = fields_of(recording("a" * 50), most_entries=24 * 12)
    assert (field.values.shape[2], field.left_out["trials not sampled"]) == (12, 38)


def test_every_pair_of_spatial_frequencies_is_compared(needs_dataset):
    needs_dataset("yu-smith-v1-gratings")
    table, joined = stimulus_pairs([imaged_field(load_v1_fields(1)[0], (0.16, 0.02), n_neurons=20, every=10)])
    frequencies = table["stimuli"].str.findall(r"0\.\d+").map(" ".join)
    assert frequencies.tolist() == ["0.16 0.02", "0.16 0.04", "0.02 0.04"]
    assert {each.shape[1:] for each in joined} == {(48, 40)}


def test_the_factor_plots_draw_the_models_numbers():
    model = tca.NonnegativeTCA(3, n_restarts=2, tol=1e-4, random_state=0).fit(recording().values)
    grid = panels.factor_grid(*model.restarts_, bin_s=0.1)
    assert len(grid.axes) == 9
    np.testing.assert_array_equal([line.get_ydata() for line in grid.axes[4].lines][-1], model.factors_[1][:, 1])
    _, ax = plots.figure("a b", height=2)
    panels.loss_history(ax["a"], model)
    panels.restarts(ax["b"], [model])
    np.testing.assert_array_equal(ax["a"].lines[0].get_ydata(), model.loss_history_)
    np.testing.assert_array_equal(ax["b"].lines[0].get_xydata(), [[3, model.similarities_[1]]])
    plt.close("all")
