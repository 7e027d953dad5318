"""Agreement with the outputs of the authors' own program on the barrel-cortex recordings."""

import json

import numpy as np
import pytest

from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.spike_pairs import find_clusters, list_pairs


@pytest.fixture(scope="module")
def first_spikes(needs_dataset):
    needs_dataset("reyes-puerta-2015")
    return {
        (rat.name, condition): block.first_spikes(5.4, 55.4)
        for rat in load_barrel_cortex()
        for condition, block in rat.by_condition().items()
    }


def test_the_recordings_hold_the_documented_pairs(first_spikes):
    pairs = list_pairs(list(first_spikes.values()), 0)
    assert (len(first_spikes), len(pairs)) == (131, 3376)
    assert sum(pair.correlation[1] < 0.005 for pair in pairs) == 162


def test_clusters_match_the_authors_program(first_spikes, outside_folder):
    lines = (outside_folder("TRIALWISE_TEST_REFERENCE") / "isbister_clusters.jsonl").read_text().splitlines()
    same_sizes, n_ours, n_theirs, matched = [], 0, 0, []
    for theirs in map(json.loads, lines):
        spikes = first_spikes[theirs["animal"], theirs["block"]][:, np.subtract(theirs["units"], 1)]
        ours = find_clusters(spikes, random_state=0)
        same_sizes.append([len(c.trials) for c in ours.stage1] == [c["n"] for c in theirs["stage1"]])
        n_ours, n_theirs = n_ours + len(ours.stage2), n_theirs + len(theirs["stage2"])
        both = zip(ours.stage2, theirs["stage2"], strict=False)
        matched += [(a, b) for a, b in both if abs((a.angle - b["angle"] + 90) % 180 - 90) <= 2]
    same_stationarity = [a.stationary == b["stationary"] for a, b in matched]
    print(
        f"Stage 1 sizes equal in {sum(same_sizes)}/{len(lines)} pairs; Stage 2: ours {n_ours}, theirs {n_theirs}, "
        f"both within 2 degrees {len(matched)}, of which equally stationary {sum(same_stationarity)}"
    )
    assert np.mean(same_sizes) >= 0.98
    assert len(matched) >= 0.9 * (n_ours + n_theirs - len(matched))
    assert np.mean(same_stationarity) >= 0.95
