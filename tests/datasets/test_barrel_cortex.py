import numpy as np

from trialwise.datasets.barrel_cortex import column_offset, load_barrel_cortex


def test_the_documented_totals(needs_dataset):
    needs_dataset("reyes-puerta-2015")
    totals = np.sum([(1, rat.n_units, rat.n_trials, len(rat.times_ms)) for rat in load_barrel_cortex()], axis=0)
    assert list(totals) == [13, 437, 14_747, 176_391]


def test_columns_are_counted_along_a_row_or_an_arc():
    offsets = [column_offset(barrel, "C2") for barrel in ("C2", "C1", "E2", "S", np.nan)]
    np.testing.assert_array_equal(offsets, [0, -1, 2, np.nan, np.nan])
