"""The search for clusters, on one pair at a time: as recorded, with other rules, and in the paper's control data.

The notebook maps these over all pairs. Every pair carries its own seed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trialwise import spike_pairs as sp
from trialwise.reproduce import Run

MIXTURE_METHODS = ["standard mixture", "custom mixture", "DBSCAN sweep"]
PLANTINGS = ["among other spikes", "beside a distractor", "equal gains"]

Control = Callable[[np.ndarray, int], np.ndarray]


def clusters_in(pair: sp.Pair, **rules: Any) -> sp.Clusters:
    return sp.find_clusters(pair.first_spikes_ms, random_state=pair.seed, **rules)


def whole_pair(pair: sp.Pair, **rules: Any) -> sp.Cluster | None:
    return sp.unclustered(pair.first_spikes_ms, random_state=pair.seed, **rules)


def detrended(task: tuple[sp.Pair, sp.Cluster], **rules: Any) -> sp.Detrended | None:
    pair, cluster = task
    return None if cluster.stationary else sp.remove_adaptation(cluster, random_state=pair.seed, **rules)


# Pairs without a correlation


def offset_control(first_spikes_ms: np.ndarray, _seed: int = 0) -> np.ndarray:
    """Each spike of A beside that of B on the next trial on which both fired. Slow changes survive this."""
    a, b = first_spikes_ms[~np.isnan(first_spikes_ms).any(axis=1)].T
    return np.column_stack([a, np.roll(b, -1)])


def stage1_in(run: Run, pairs: Sequence[sp.Pair], control: Control, repeat: int = 0, **rules: Any) -> pd.DataFrame:
    """The correlation of every Stage 1 cluster, once `control` has replaced each pair's spike times."""
    found = run.map(_stage1, pairs, "Controls", batch=500, control=control, repeat=repeat, **rules)
    return sp.correlation_table(pairs, found)


def _stage1(pair: sp.Pair, control: Control, repeat: int, **rules: Any) -> list[sp.FlatCluster]:
    return sp.find_flat_clusters(control(pair.first_spikes_ms, pair.seed + repeat), **rules)


# Clusters without warping


def planted(run: Run, stage2: pd.DataFrame, n_repeats: int, **rules: Any) -> dict[str, pd.DataFrame]:
    """For each of the `PLANTINGS`, the Stage 2 clusters that are found once it has replaced each real one."""
    tasks = [(row.pair, row.cluster, repeat) for row in stage2.itertuples() for repeat in range(n_repeats)]
    found = pd.DataFrame(run.map(_plant, tasks, "Planting", batch=20, **rules), columns=PLANTINGS)
    return {name: sp.clusters_of([pair for pair, _, _ in tasks], found[name]) for name in PLANTINGS}


def _plant(task: tuple[sp.Pair, sp.Cluster, int], **rules: Any) -> list[list[sp.Cluster]]:
    pair, cluster, repeat = task
    rng = np.random.default_rng([pair.seed, repeat])
    controls = [
        sp.diagonal_control(pair.first_spikes_ms, cluster, rng),
        sp.distractor_control(cluster, rng),
        sp.equal_gain_control(cluster, rng),
    ]
    return [[] if times is None else sp.find_clusters(times, random_state=rng, **rules).stage2 for times in controls]


# Other methods, and other rules


def by_each_method(run: Run, pairs: Sequence[sp.Pair], **rules: Any) -> pd.DataFrame:
    """A row for each cluster that one of the `MIXTURE_METHODS` finds in the pairs, as recorded or `shuffled`."""
    tables = []
    for shuffled in (False, True):
        results = run.map(_three_methods, pairs, "Mixtures", batch=10, shuffled=shuffled, **rules)
        found = pd.DataFrame(results, columns=MIXTURE_METHODS)
        for method in MIXTURE_METHODS:
            tables.append(sp.correlation_table(pairs, found[method]).assign(method=method, shuffled=shuffled))
    return pd.concat(tables, ignore_index=True)


def _three_methods(pair: sp.Pair, shuffled: bool, drop_duplicates: bool, **rules: Any) -> tuple[Any, ...]:
    times = sp.shuffled_control(pair.first_spikes_ms, pair.seed) if shuffled else pair.first_spikes_ms
    standard, custom = sp.mixture_clusters(times, random_state=pair.seed, **rules)
    floor_ms = rules["isolation_floor_ms"]
    swept = sp.find_flat_clusters(times, isolation_floor_ms=floor_ms, drop_duplicates=drop_duplicates)
    return standard, custom.stage1, swept


def under_the_texts_rules(run: Run, pairs: Sequence[sp.Pair], found: list[sp.Clusters], **rules: Any) -> pd.DataFrame:
    """What was `found` with these `rules`, and what is found when one at a time is set as the paper's text has it."""
    rows = {"this run": _totals(found)}
    for name, value in {"isolation_floor_ms": 1.5, "drop_duplicates": False}.items():
        rows[f"{name} = {value}"] = _totals(
            run.map(clusters_in, pairs, "Clustering", batch=100, **rules | {name: value})
        )
    # This rule judges clusters that are already found, so it needs no new search.
    clusters = [cluster for each in found for cluster in each.stage2]
    about_a_trend = sum(sp.stationary_if_reordered(each, np.arange(len(each.trials)), "trend") for each in clusters)
    rows["kpss = trend"] = rows["this run"] | {"stationary": about_a_trend}
    return pd.DataFrame(rows).T.rename_axis("rules")


def _totals(found: list[sp.Clusters]) -> dict[str, int]:
    clusters = [cluster for each in found for cluster in each.stage2]
    return {
        "Stage 1": sum(len(each.stage1) for each in found),
        "Stage 2": len(clusters),
        "warped": sum(cluster.warped for cluster in clusters),
        "stationary": sum(cluster.stationary for cluster in clusters),
    }


def in_a_longer_window(run: Run, blocks: sp.Blocks, stop_ms: float, at_most: int, **rules: Any) -> pd.DataFrame:
    """The Stage 2 clusters up to `stop_ms`: each one's later `centre_ms` of the two, and its `last_ms` spike."""
    first_spikes = [block.first_spikes(blocks.window_ms[0], stop_ms) for block in blocks.recordings]
    pairs, _ = sp.sample_pairs(first_spikes, at_most, random_state=rules.pop("random_state"))
    # Only the ellipses are read, and their averages need far fewer resamples than an angle's p does.
    rules["n_bootstraps"] = min(rules["n_bootstraps"], 1000)
    found = run.map(clusters_in, pairs, "Longer window", batch=100, **rules)
    rows = []
    for pair, own in zip(pairs, found, strict=True):
        rows += [(pair.block, *pair.units, cluster.mean.max(), cluster.times.max()) for cluster in own.stage2]
    return pd.DataFrame(rows, columns=["block", "unit_x", "unit_y", "centre_ms", "last_ms"], dtype=float)
