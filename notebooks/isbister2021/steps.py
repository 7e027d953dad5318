"""From recordings to the blocks, examples and single-neuron tables of Isbister et al. 2021."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from trialwise._base.text import counted
from trialwise.questions import Design
from trialwise.recordings import Recording, SpikeTrials, as_sessions, as_spikes
from trialwise.spike_pairs import Blocks, Pair, Steady, adaptation, find_clusters, response_histogram

_EXAMPLES_TRIED = 200


def usable_sessions(recording: Recording) -> list[SpikeTrials]:
    """A user's sessions, screened, in order of recording, and cut to the time that all their trials observed."""
    return [as_spikes(Design.of(session).shared_span().recording) for session in as_sessions(recording)]


def account(blocks: Blocks, n_analysed: int, n_pairs: int) -> str:
    """A sentence on how many pairs there are, or why there are none."""
    if n_pairs:
        which = "all of them" if n_analysed == n_pairs else f"a random sample of {n_analysed:,}"
        return f"There are {counted(n_pairs, 'pair')} in {counted(len(blocks), 'block')}, and we analyse {which}."
    n_inside = sum(int(counts.sum()) for counts in blocks.counts)
    n_spikes = sum(block.times_ms.size for block in blocks.recordings)
    longest = max(block.n_trials for block in blocks.recordings)
    start, stop = blocks.window_ms
    return (
        f"There are no pairs: no two units both fired between {start:g} and {stop:g} ms on 30 trials of a block. "
        f"That window holds {n_inside / max(n_spikes, 1):.0%} of the spikes, and the longest block has "
        f"{counted(longest, 'trial')}. If the response comes at another time, set "
        "window_start_ms, or run your_spike_timing, which finds the window by itself."
    )


# Pairs


def unit_names(blocks: Blocks, pair: Pair) -> tuple[str, str]:
    a, b = blocks.recordings[pair.block].unit_names[list(pair.units)]
    return a, b


def name_of(blocks: Blocks, pair: Pair) -> str:
    a, b = unit_names(blocks, pair)
    about = blocks.about.loc[pair.block]
    return f"units {a} and {b} of {about['session']}, {about['condition']}"


def example(blocks: Blocks, pairs: Sequence[Pair], session: str, condition: str, units: tuple[str, str]) -> Pair | None:
    """The pair of that name if it is here, and otherwise the most correlated one that holds a Stage 2 cluster."""
    in_session = blocks.about["session"] == session
    in_condition = blocks.about["condition"].astype(str).str.startswith(condition)
    for pair in pairs:
        if in_session[pair.block] and in_condition[pair.block] and unit_names(blocks, pair) == units:
            return pair
    by_p = sorted(pairs, key=lambda pair: pair.correlation[1])
    for pair in by_p[:_EXAMPLES_TRIED]:
        if find_clusters(pair.first_spikes_ms, n_bootstraps=100, random_state=0).stage2:
            return pair
    return None


def in_words(who: str, n_trials: int, angle: float, interval: Iterable[float]) -> str:
    low, high = interval
    return f"{who}: {n_trials} trials, at θ = {angle:.1f}° (95% interval {low:.0f}° to {high:.0f}°)."


def other_blocks(blocks: Blocks) -> list[list[np.ndarray]]:
    """For each block, the first spikes in its session's other blocks: of the same whisker, where those are named."""
    groups = blocks.about.groupby(["session", "whisker"], dropna=False).ngroup().to_numpy()
    return [
        [blocks.first_spikes[other] for other in np.flatnonzero(groups == group) if other != block]
        for block, group in enumerate(groups)
    ]


def places(blocks: Blocks, table: pd.DataFrame) -> pd.DataFrame:
    """The layer, barrel and cell type of both units, for each row of a `cluster_table`."""
    found = table[["block", "unit_x", "unit_y"]].copy()
    for what in ("layer", "barrel", "cell_type"):
        by_block = [block.units.reindex(columns=[what])[what].to_numpy() for block in blocks.recordings]
        for end in "xy":
            units = zip(table["block"], table[f"unit_{end}"], strict=True)
            found[f"{what}_{end}"] = [by_block[block][unit] for block, unit in units]
    return blocks.named(found)


def n_candidate_foursomes(readers: Sequence[Steady]) -> int:
    couples = combinations([reader.pair for reader in readers], 2)
    return sum(a.block == b.block and set(a.units).isdisjoint(b.units) for a, b in couples)


# Single neurons


def responses(blocks: Blocks) -> pd.DataFrame:
    """A row per block and unit: its `reliability`, and its number of `responses`."""
    tables = []
    for block, counts in enumerate(blocks.counts):
        fired = counts > 0
        columns = {"unit": range(fired.shape[1]), "reliability": fired.mean(axis=0), "responses": fired.sum(axis=0)}
        tables.append(pd.DataFrame({"block": block, **columns}))
    return pd.concat(tables, ignore_index=True)


def spikes_per_response(blocks: Blocks) -> np.ndarray:
    return np.concatenate([counts[counts > 0] for counts in blocks.counts])


def histograms(blocks: Blocks) -> dict[tuple[str, str], pd.Series]:
    """`response_histogram` by layer and cell type, of the 1 Hz blocks or, if there are none, of all."""
    at_1_hz = [blocks.recordings[row] for row in np.flatnonzero(blocks.about["frequency_hz"] == 1)]
    spikes = []
    for block in at_1_hz or blocks.recordings:
        spikes.append(_kinds(block).iloc[block.unit].assign(time_ms=block.times_ms))
    start, stop = min(0, blocks.window_ms[0]), blocks.window_ms[1]
    by_kind = pd.concat(spikes).groupby(["layer", "cell_type"])["time_ms"]
    return {(str(layer), str(kind)): response_histogram(times, start, stop) for (layer, kind), times in by_kind}


def _kinds(block: SpikeTrials) -> pd.DataFrame:
    kinds = block.units.reindex(columns=["layer", "cell_type"]).astype(object)
    return kinds.fillna({"layer": "all", "cell_type": "units"})


def response_tables(blocks: Blocks) -> dict[str, pd.DataFrame]:
    """The `histograms`, `spike_counts` and `reliability` of single units, ready to save."""
    spikes = pd.Series(spikes_per_response(blocks), name="spikes")
    return {
        "histograms": pd.DataFrame({" ".join(kind): curve for kind, curve in histograms(blocks).items()}),
        "spike_counts": spikes.value_counts().sort_index().to_frame("responses"),
        "reliability": blocks.named(responses(blocks)),
    }


def adaptation_table(blocks: Blocks, values: Iterable[np.ndarray]) -> pd.DataFrame:
    """`spike_pairs.adaptation` of each block's `first_spikes` or `counts`, by `frequency`, with each `group`."""
    tables = []
    for block, own in enumerate(values):
        rows = adaptation(own).rename_axis("unit").reset_index()
        groups = np.array([f"{layer} {kind}" for layer, kind in _kinds(blocks.recordings[block]).to_numpy()])
        tables.append(rows.assign(block=block, group=groups[rows["unit"].to_numpy(int)]))
    table = blocks.named(pd.concat(tables, ignore_index=True)).sort_values("frequency_hz", kind="stable")
    names = [_frequency_name(hz) for hz in table["frequency_hz"]]
    return table.assign(frequency=pd.Categorical(names, list(dict.fromkeys(names))))


def _frequency_name(hz: float) -> str:
    if np.isnan(hz):
        return "all blocks"
    return "< 1 Hz" if hz < 1 else f"{hz:g} Hz"
