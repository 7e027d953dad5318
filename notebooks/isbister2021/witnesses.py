"""Our witness test, put to the warped clusters: do other neurons predict the gap, as unequal gains imply?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from isbister2021 import steps
from trialwise import spike_pairs as sp
from trialwise.intervals import Share, share
from trialwise.reproduce import Run

Task = tuple[list[np.ndarray], tuple[int, int], int]  # blocks of first spikes, the wider-ranging unit last, a seed


@dataclass(frozen=True)
class Witnesses:
    """Each test gives a table of `r`, `p` and `stretch`. A positive r is what the cluster's angle predicts."""

    run: Run
    blocks: sp.Blocks

    def in_other_blocks(self, clusters: pd.DataFrame) -> pd.DataFrame:
        """A row for each warped cluster that can be tested in the other blocks of its whisker."""
        return self._in_other_blocks(clusters[clusters["warped"]], gains_ms=None)

    def with_planted_gains(self, tested: pd.DataFrame, gains_ms: tuple[float, float], n_repeats: int) -> pd.DataFrame:
        """The `tested` pairs again, with their spike times shuffled and then moved by known gains."""
        return self._in_other_blocks(tested.loc[tested.index.repeat(n_repeats)], gains_ms)

    def of_residuals(self, clusters: pd.DataFrame) -> pd.DataFrame:
        """For detrended clusters: the test on their own trials, with what detrending left in place of spike times."""
        warped = clusters[clusters["warped"]]
        tasks = []
        for row in warped.itertuples():
            spikes = self.blocks.first_spikes[row.block].copy()
            spikes[:, row.pair.units] = np.nan
            spikes[np.ix_(row.cluster.trials, row.pair.units)] = row.cluster.times
            tasks.append(([spikes], _wider_last(row.pair, row.cluster), row.pair.seed))
        return self._test(warped, tasks, gains_ms=None)

    def distinct(self, tested: pd.DataFrame) -> pd.DataFrame:
        """A row for each distinct pair of units: that of its first block, whatever its outcome."""
        table = tested.assign(session=self.blocks.sessions_of(tested)).sort_values("block", kind="stable")
        return table.drop_duplicates(["session", "unit_x", "unit_y"])

    def confirmed(self, tested: pd.DataFrame) -> Share:
        """The share with p < 0.05 in the predicted direction. Its interval resamples rats."""
        return share(is_confirmed(tested), groups=self.blocks.sessions_of(tested))

    def _in_other_blocks(self, rows: pd.DataFrame, gains_ms: tuple[float, float] | None) -> pd.DataFrame:
        others = steps.other_blocks(self.blocks)
        tasks = [
            (others[row.block], _wider_last(row.pair, row.cluster), row.pair.seed + number)
            for number, row in enumerate(rows.itertuples())
        ]
        return self._test(rows, tasks, gains_ms)

    def _test(self, rows: pd.DataFrame, tasks: list[Task], gains_ms: tuple[float, float] | None) -> pd.DataFrame:
        results = self.run.map(_testify, tasks, "Witnesses", batch=50, gains_ms=gains_ms)
        tests = pd.DataFrame(results, columns=["r", "p", "stretch"], dtype=float)
        return rows[["pair", "cluster", "block", "unit_x", "unit_y"]].reset_index(drop=True).join(tests).dropna()


def is_confirmed(tested: pd.DataFrame) -> pd.Series:
    return (tested["p"] < 0.05) & (tested["r"] > 0)


def is_contradicted(tested: pd.DataFrame) -> pd.Series:
    return (tested["p"] < 0.05) & (tested["r"] < 0)


def _wider_last(pair: sp.Pair, cluster: sp.Cluster) -> tuple[int, int]:
    a, b = pair.units
    return (a, b) if cluster.angle > 45 else (b, a)


def _testify(task: Task, gains_ms: tuple[float, float] | None) -> tuple[float, float, float]:
    blocks, units, seed = task
    if gains_ms:
        rng = np.random.default_rng(seed)
        blocks = [sp.planted_gains(spikes, units, gains_ms, rng) for spikes in blocks]
    witness = sp.witness_test(blocks, units)
    return (witness.r, witness.p, witness.stretch) if witness else (np.nan, np.nan, np.nan)
