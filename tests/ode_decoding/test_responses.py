import numpy as np
import pandas as pd
import pytest
from johnson2020 import preparation

from trialwise import ode_decoding as od
from trialwise.questions import Design
from trialwise.recordings import Sweeps, TrialTensor


def test_downsampling_averages_blocks_and_leaves_slow_traces_alone():
    traces, rate = od.downsample(np.arange(45.0)[None], 20_000)
    assert (traces.tolist(), rate) == ([[9.5, 29.5]], 1000)
    assert od.downsample(np.ones((1, 7)), 30)[0].shape == (1, 7)


def test_the_median_filter_removes_a_spike_and_keeps_a_step():
    step = np.repeat([[-70.0, -60.0]], 20, axis=1)
    np.testing.assert_array_equal(od.remove_spikes(step + 90 * np.isin(np.arange(40), [8, 9]), 1000), step)


@pytest.mark.parametrize(("sign", "rate"), [(1, 1000), (-1, 10_000)])
def test_the_onset_is_put_100_ms_before_the_rise(sign, rate):
    time = np.arange(2 * rate) / rate
    traces = 500 + sign * 20 * ((time >= 0.45) & (time < 1.2)) + np.random.default_rng(0).normal(size=(5, len(time)))
    assert od.detect_onset(traces, rate) == 350


def test_epochs_are_the_papers():
    assert [od.response_epoch(each, 100, 700) for each in ("on", "off", "full")] == [(100, 350), (630, 950), (100, 950)]
    with pytest.raises(ValueError, match="needs an offset_ms"):
        od.response_epoch("off", 100)
    with pytest.raises(ValueError, match="not within the 200 ms traces"):
        od.cut_epoch(np.ones((1, 200)), 1000, (100, 350))


@pytest.mark.parametrize(("peak", "start"), [(420, 354), (340, 320)])
def test_deflection_takes_the_quietest_baseline_and_166_ms_around_the_peak(peak, start):
    trace = np.where(np.arange(800) < 300, 5.0, -3.0)
    trace[230:300] += np.arange(70) + 1
    trace[peak] -= 166
    window = od.peak_window(trace[None], 1000, 300)
    assert window == (start, start + 166)
    assert od.deflection(trace[None], 1000, 300, window) == pytest.approx([9])


def test_tuning_gives_reliability_and_closeness_to_the_extremes():
    deflections, labels = np.repeat([9, 5, 2, 3, 4, 6], 2) + np.tile([-1, 1], 6), np.repeat(np.arange(6), 2)
    table = od.tuning_table(deflections, labels)
    np.testing.assert_allclose(table["reliability"], np.array([9, 5, 2, 3, 4, 6]) / np.sqrt(2))
    np.testing.assert_allclose(-6 * table["closeness"], [0, 1, 0, 1, 2, 3])
    np.testing.assert_allclose(
        -6 * od.tuning_table(deflections, labels, circular=True)["closeness"], [0, 1, 0, 1, 2, 1]
    )


def test_noise_is_departure_from_other_trials_and_fluctuation_is_within_one():
    table = od.noise_table([[1, 3], [1, 3], [2, 2], [4, 4]], ["wavy", "wavy", "uneven", "uneven"])
    assert table.loc["wavy"].tolist() == [0.5, 0]
    assert table.loc["uneven"].tolist() == [0, 0.75]


def test_wilcoxon_tests_give_the_papers_table_values():
    everywhere = od.compare_rates(np.linspace(0.2, 0.5, 15), 1 / 6)
    assert everywhere == pytest.approx((3.05e-5, 1, 0.2581), rel=1e-3)
    all_but_one = od.compare_rates([-1, 2, 3, 4, 5, 6, 7], 0)
    assert all_but_one == pytest.approx((0.01563, 26 / 28, 0.2571), rel=1e-3)
    assert od.compare_rates([0.1 + 0.2], [0.3]) == (1, 0, 0)


def test_a_cell_with_many_trials_is_sampled_evenly_and_says_so():
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat([0, 1, 2], [60, 30, 4]))
    sweeps = Sweeps(rng.normal(size=(94, 500)), 1000, pd.DataFrame({"label": labels}))
    cell = od.Cell.of(sweeps, max_trials=30)
    assert np.bincount(cell.labels).tolist() == [19, 10, 3]
    assert "max_trials" in preparation.remarks(Design.of(sweeps), cell)[0]
    assert not od.Cell.of(sweeps).left_out


def test_a_users_trials_reach_the_cell_in_order_with_their_groups_and_without_unobserved_time():
    values = np.random.default_rng(0).normal(size=(2, 300, 12))
    values[:, 250:, 3] = values[:, 20:, 5] = np.nan
    trials = pd.DataFrame({"condition": list("ab") * 6, "group": np.arange(12) // 2, "event_ms": -np.arange(12)})
    design = Design.of(TrialTensor(values, 0.001, trials=trials)).shared_span()
    cell = od.Cell.of(preparation.sweeps_of(design, 1))
    assert cell.responses.shape == (11, 250)
    assert cell.trials["trial"].tolist() == [str(number) for number in range(12, 0, -1) if number != 6]
    assert cell.groups.tolist() == [0, 0, 1, 1, 2, 2, 3, 4, 4, 5, 5]
