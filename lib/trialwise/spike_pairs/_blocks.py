"""Recordings cut into blocks of one condition, and the way back from row numbers to the user's names."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from trialwise._base.text import card, counted
from trialwise.recordings import SpikeTrials
from trialwise.spike_pairs._clustering import find_clusters
from trialwise.spike_pairs._pairs import Pair
from trialwise.spike_pairs._responses import adaptation, response_histogram

_OBJECTS = ["pair", "cluster", "raw", "detrended", "factor"]
_EXAMPLES_TRIED = 200


class Blocks:
    """Each condition of each session, but for those whose `frequency_hz` is too high.

    `about` has a row per block. `first_spikes` and `counts` hold trials x units for each, within `window_ms`.
    """

    def __init__(
        self, sessions: Sequence[SpikeTrials], window_ms: tuple[float, float], max_frequency_hz: float = np.inf
    ) -> None:
        blocks = [block for session in sessions for block in session.by_condition().values()]
        about = pd.DataFrame([{**block.trials.iloc[0], "session": block.name} for block in blocks])
        about = about.reindex(columns=["session", "condition", "whisker", "frequency_hz"])
        about = about[~(about["frequency_hz"] > max_frequency_hz)]
        if about.empty:
            raise ValueError(f"every block is faster than max_frequency_hz = {max_frequency_hz}")
        self.recordings: list[SpikeTrials] = [blocks[row] for row in about.index]
        self.about, self.window_ms = about.reset_index(drop=True), window_ms
        self.first_spikes = [block.first_spikes(*window_ms) for block in self.recordings]
        self.counts = [block.counts(*window_ms) for block in self.recordings]

    def __len__(self) -> int:
        return len(self.recordings)

    def __repr__(self) -> str:
        return f"<Blocks: {len(self)} blocks>"

    def _repr_markdown_(self) -> str:
        facts = {
            "sessions": self.about["session"].nunique(),
            "blocks": len(self),
            "trials": f"{sum(map(len, self.counts)):,}",
            "window": "{:g} to {:g} ms".format(*self.window_ms),
        }
        return card("Blocks", facts)

    def account(self, n_analysed: int, n_pairs: int) -> str:
        """A sentence on how many pairs there are, or why there are none."""
        if n_pairs:
            which = "all of them" if n_analysed == n_pairs else f"a random sample of {n_analysed:,}"
            return f"There are {counted(n_pairs, 'pair')} in {counted(len(self), 'block')}, and we analyse {which}."
        inside, total = (
            sum(int(each.sum()) for each in self.counts),
            sum(each.times_ms.size for each in self.recordings),
        )
        start, stop = self.window_ms
        return (
            f"There are no pairs: no two units both fired between {start:g} and {stop:g} ms on 30 trials of a block. "
            f"That window holds {inside / max(total, 1):.0%} of the spikes, and the longest block has "
            f"{counted(max(map(len, self.counts)), 'trial')}. If the response comes at another time, set "
            "window_start_ms, or run your_spike_timing, which finds the window by itself."
        )

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Fit to read and to save: no Python objects, and names for `block` and every column that starts with unit."""
        table = table.drop(columns=_OBJECTS, errors="ignore").astype({"block": int})
        names = [block.unit_names for block in self.recordings]
        for column in [column for column in table if str(column).startswith("unit")]:
            table[column] = [names[block][int(unit)] for block, unit in zip(table["block"], table[column], strict=True)]
        return table.join(self.about[self.about.columns.difference(table.columns, sort=False)], on="block")

    def name_of(self, pair: Pair) -> str:
        a, b = self.recordings[pair.block].unit_names[list(pair.units)]
        return f"units {a} and {b} of {self.about['session'][pair.block]}, {self.about['condition'][pair.block]}"

    def sessions_of(self, table: pd.DataFrame) -> np.ndarray:
        return self.about["session"].to_numpy()[table["block"].to_numpy(int)]

    def example(self, pairs: Sequence[Pair], session: str, condition: str, units: tuple[str, str]) -> Pair | None:
        """The pair of that name if it is here, and otherwise the most correlated one that holds a Stage 2 cluster."""
        wanted = (self.about["session"] == session) & self.about["condition"].astype(str).str.startswith(condition)
        for pair in pairs:
            if wanted[pair.block] and tuple(self.recordings[pair.block].unit_names[list(pair.units)]) == units:
                return pair
        ranked = sorted(pairs, key=lambda pair: pair.correlation[1])[:_EXAMPLES_TRIED]
        clustered = (p for p in ranked if find_clusters(p.first_spikes_ms, n_bootstraps=100, random_state=0).stage2)
        return next(clustered, None)

    def others(self) -> list[list[np.ndarray]]:
        """For each block, `first_spikes` in its session's other blocks: of the same whisker, where those are named."""
        group = self.about.groupby(["session", "whisker"], dropna=False).ngroup().to_numpy()
        rows = [np.flatnonzero(group == own) for own in group]
        return [[self.first_spikes[other] for other in same if other != row] for row, same in enumerate(rows)]

    def responses(self) -> pd.DataFrame:
        """A row per block and unit: its `reliability`, and its number of `responses`."""
        tables = [
            pd.DataFrame(
                {"block": row, "unit": range(counts.shape[1]), "reliability": (counts > 0).mean(axis=0)}
            ).assign(responses=(counts > 0).sum(axis=0))
            for row, counts in enumerate(self.counts)
        ]
        return pd.concat(tables, ignore_index=True)

    def response_tables(self) -> dict[str, pd.DataFrame]:
        """The `histograms`, `spike_counts` and `reliability` of single units, ready to save."""
        spikes = pd.Series(np.concatenate([count[count > 0] for count in self.counts]), name="spikes")
        return {
            "histograms": pd.DataFrame({" ".join(group): each for group, each in self.histograms().items()}),
            "spike_counts": spikes.value_counts().sort_index().to_frame("responses"),
            "reliability": self.named(self.responses()),
        }

    def histograms(self) -> dict[tuple[str, str], pd.Series]:
        """`response_histogram` by layer and cell type, of the 1 Hz blocks or, if there are none, of all."""
        at_1_hz = np.flatnonzero(self.about["frequency_hz"] == 1)
        spikes = []
        for block in (self.recordings[row] for row in at_1_hz) if len(at_1_hz) else self.recordings:
            groups = block.units.reindex(columns=["layer", "cell_type"]).astype(object)
            groups = groups.fillna({"layer": "all", "cell_type": "units"})
            spikes.append(groups.iloc[block.unit].assign(time_ms=block.times_ms))
        start, stop = min(0, self.window_ms[0]), self.window_ms[1]
        by_group = pd.concat(spikes).groupby(["layer", "cell_type"])["time_ms"]
        return {(str(layer), str(kind)): response_histogram(times, start, stop) for (layer, kind), times in by_group}

    def adaptation(self, responses: Iterable[np.ndarray]) -> pd.DataFrame:
        """`spike_pairs.adaptation` of each block's `first_spikes` or `counts`, in order of `frequency`."""
        tables = [
            adaptation(each).rename_axis("unit").reset_index().assign(block=row) for row, each in enumerate(responses)
        ]
        table = self.named(pd.concat(tables, ignore_index=True)).sort_values("frequency_hz", kind="stable")
        names = ["all blocks" if np.isnan(hz) else "< 1 Hz" if hz < 1 else f"{hz:g} Hz" for hz in table["frequency_hz"]]
        return table.assign(frequency=pd.Categorical(names, list(dict.fromkeys(names))))

    def places(self, table: pd.DataFrame) -> pd.DataFrame:
        """The layer, barrel and cell type of both units, for each row of a `cluster_table`."""
        places = table[["block", "unit_x", "unit_y"]].copy()
        for what in ("layer", "barrel", "cell_type"):
            columns = [block.units.reindex(columns=[what])[what].to_numpy() for block in self.recordings]
            for end in "xy":
                places[f"{what}_{end}"] = [
                    columns[b][u] for b, u in zip(table["block"], table[f"unit_{end}"], strict=True)
                ]
        return self.named(places)
