"""The witness test on every pair of one condition, apart in the choosing and the held-out trials."""

from itertools import combinations

import numpy as np
import pandas as pd

from trialwise.spike_pairs._responding import RUN_TRIALS, Timed
from trialwise.spike_pairs._witness import detrended, gaps_and_witnesses, lateness, regress

MAX_PAIRED_UNITS = 60  # pairs grow with their square; the other units still witness
MIN_PAIR_TRIALS = 8  # in each half
POINT_COLUMNS = ["pair", "row", "a_ms", "b_ms", "gap", "witness", "weight"]
PAIR_COLUMNS = ["condition", "a", "b", "trials", "predicted", "stretch", "error", "r", "p", "weight"]


class Halves:
    """Every pair of one condition, measured apart in the two halves."""

    def __init__(self, timed: Timed) -> None:
        self.timed = timed
        halves = (~timed.held_out, timed.held_out)
        spikes = [np.where(half[:, None], timed.first_spikes_ms, np.nan) for half in halves]
        self.late = [lateness(each, half) for each, half in zip(spikes, halves, strict=True)]
        reliability = np.isfinite(spikes[0]).sum(axis=0)
        paired = np.sort(np.argsort(-reliability, kind="stable")[: min(len(timed.responding), MAX_PAIRED_UNITS)])
        units = np.array(list(combinations(paired, 2)))
        chosen, tested = (gaps_and_witnesses(*half, units) for half in zip(spikes, self.late, strict=True))
        (slope, error, _, _), outcome = regress(*chosen), regress(*tested)
        n_chosen, n = (chosen[2] > 0).sum(axis=0), (tested[2] > 0).sum(axis=0)
        fitted = (n_chosen >= MIN_PAIR_TRIALS) & np.isfinite(slope)
        self.chosen_gains = _gains(units[fitted], slope[fitted], error[fitted], len(reliability))
        keep = fitted & (n >= MIN_PAIR_TRIALS) & np.isfinite(outcome[0])
        # An error from few trials is itself unsure, so it earns less weight.
        columns = [timed.condition, *units.T, n, np.nan, *outcome, n_chosen / (n_chosen + 30) / error**2]
        self.pairs = pd.DataFrame(dict(zip(PAIR_COLUMNS, columns, strict=True)))[keep].reset_index(drop=True)
        self.chosen_slope, self.gap, self.witness = slope[keep], tested[0][:, keep], tested[1][:, keep]
        self.precision = (chosen[2].sum(axis=0) / (chosen[0] ** 2).sum(axis=0).clip(1e-12))[keep]  # of one trial's gap
        others = self.late[1].sum(axis=1, keepdims=True) - self.late[1]
        self.gains, self.gain_errors, _, _ = regress(*detrended(spikes[1], others))

    def sums(self) -> pd.DataFrame:
        """Per run of held-out trials, the numerators and denominators of the pooled estimates."""
        weight = self.pairs["predicted"].to_numpy() * self.precision
        late = self.late[1] * np.isfinite(self.timed.first_spikes_ms)
        late = late / np.sqrt((late**2).sum(axis=0) / (late != 0).sum(axis=0).clip(1)).clip(1e-12)
        fired = (late != 0).sum(axis=1)
        sums = {
            "stretch": (self.gap * self.witness) @ weight,
            "of_stretch": self.witness**2 @ np.abs(weight),
            "square": (self.gap * self.witness) @ (self.chosen_slope * self.precision),
            "of_square": self.witness**2 @ self.precision,
            "shared": late.sum(axis=1) ** 2 - (late**2).sum(axis=1),
            "of_shared": fired * (fired - 1),
        }
        groups = pd.DataFrame(sums).groupby(np.arange(len(late)) // RUN_TRIALS).sum()
        return groups[groups["of_stretch"] > 0]

    def points(self, first_pair: int) -> pd.DataFrame:
        trial, pair = np.nonzero(self.witness)
        a, b = (self.timed.first_spikes_ms[trial, self.pairs[end].to_numpy()[pair]] for end in "ab")
        weight = (self.pairs["predicted"].to_numpy() * self.precision)[pair]
        values = [
            first_pair + pair,
            self.timed.rows[trial],
            a,
            b,
            self.gap[trial, pair],
            self.witness[trial, pair],
            weight,
        ]
        return pd.DataFrame(dict(zip(POINT_COLUMNS, values, strict=True)))


def _gains(pairs: np.ndarray, stretches: np.ndarray, errors: np.ndarray, n_units: int) -> np.ndarray:
    """The gains, up to a constant, whose differences best match the pairs' stretches. NaN for a unit in no pair."""
    units = np.unique(pairs)
    design = (pairs[:, 1:] == units).astype(float) - (pairs[:, :1] == units)
    gains = np.full(n_units, np.nan)
    if len(units):
        gains[units] = np.linalg.lstsq(design / errors[:, None], stretches / errors)[0]
    return gains
