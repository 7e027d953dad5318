"""What the paper tried before it settled on its method: other epochs, more dimensions, second derivatives and ICA."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from johnson2020.contest import DECODERS, Contest, in_turn
from trialwise import ode_decoding as od
from trialwise.ode_decoding._inputs import Traces
from trialwise.ode_decoding._search import Objective
from trialwise.ode_decoding._sindy import TrialFits, library
from trialwise.recordings import Sweeps

AS_ABOVE = "as above"
_LONGEST_EPOCH_MS = 1250  # the paper's full response to its longest stimulus
_SHORT_EPOCH_MS = 250


class _RotatedEmbedding(od.HankelEmbedding):
    def fit(self, traces: Traces, y: object = None) -> Self:
        points = np.vstack(super().fit(traces).transform(traces))
        # Where ICA does not settle, its last axes still span the same space, and held-out trials judge them.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            unmixing = FastICA(max_iter=1000, tol=1e-3, random_state=0).fit(points).components_.T
        self.basis_ = self.basis_ @ unmixing
        self.centre_ = self.centre_ @ unmixing
        return self


class WithIndependentAxes(od.DynamicalDiscriminator):
    """The main axes are turned into the independent components of the training trials."""

    def _new_embedding(self) -> od.HankelEmbedding:
        return _RotatedEmbedding(self.sampling_rate, window_ms=self.window_ms, n_dimensions=self.n_dimensions)


class WithSecondDerivatives(od.DynamicalDiscriminator):
    """Each variable gets a second equation, for its acceleration, so a template has twice the columns."""

    def _objective(self, fits: TrialFits, *arguments: Any) -> Objective:  # type: ignore[override]
        _add_accelerations(fits)  # in place, since the search and the vote go on to use these fits
        return super()._objective(fits, *arguments)

    def _fits(self, traces: Traces) -> TrialFits:
        fits = super()._fits(traces)
        _add_accelerations(fits)
        return fits


def _add_accelerations(fits: TrialFits) -> None:
    covariances, means = [], []
    for trial, (points, velocity) in enumerate(zip(fits.points, fits.velocities, strict=True)):
        acceleration = np.gradient(velocity, axis=0) * fits.sampling_rate
        z_scores = (library(points) - fits.mean[:, trial]) / fits.sd[:, trial]
        covariances.append(z_scores.T @ acceleration / len(points))
        means.append(acceleration.mean(axis=0))
    fits.cross = np.ascontiguousarray(np.concatenate([fits.cross, np.stack(covariances, axis=-1)], axis=1))
    fits.mean_velocity = np.ascontiguousarray(np.concatenate([fits.mean_velocity, np.stack(means, axis=-1)]))


@dataclass(frozen=True)
class Variations:
    """Each method changes one thing at a time, and gives correct rates by (variant, cell) on the same hold-outs."""

    contest: Contest
    cells: Sequence[od.Cell]
    n_hold_outs: int

    def readings(self, recordings: Sequence[Sweeps], **preparing: Any) -> pd.DataFrame:
        """The settings as they are, and the other reading of each of two passages."""
        also = ("two states", "occupancy")
        short = [od.Cell.of(each, **preparing | self._short_epoch) for each in recordings]
        other = {"pooled": "trial", "trial": "pooled"}[self.contest.search["zscore"]]
        rates = [
            self._rates(AS_ABOVE, self.cells, also),
            self._rates(f"epoch of {_SHORT_EPOCH_MS} ms", short, also),
            self._rates(f"{other} z-scores", self.cells, also, search={"zscore": other}),
        ]
        return pd.concat(rates)

    def epochs(self, recordings: Sequence[Sweeps], offset_ms: float, **preparing: Any) -> pd.DataFrame:
        """A long response to the onset, and the response to the offset. `recordings` must reach past that."""
        start, end = [], []
        for each in recordings:
            length_ms = min(_LONGEST_EPOCH_MS, offset_ms - 1000 * each.onset_s)
            long_epoch: dict[str, Any] = {"length_ms": length_ms}
            start.append(od.Cell.of(_cut(each, 0, 2000), **preparing | long_epoch))
            around_offset = replace(_cut(each, offset_ms - 500, offset_ms + 500), onset_s=0.2)
            end.append(od.Cell.of(around_offset, "off", offset_ms=500, **preparing | self._short_epoch))
        return pd.concat([self._rates(f"first {length_ms:,.0f} ms", start), self._rates("off response", end)])

    def richer_equations(self, dimensions: Sequence[int]) -> pd.DataFrame:
        rates = []
        for n in dimensions:
            cells = [replace(cell, embedding=cell.embedding | {"n_dimensions": n}) for cell in self.cells]
            rates.append(self._rates(f"{n} dimensions", cells))
        rates.append(self._rates("second derivatives", self.cells, method=WithSecondDerivatives))
        rates.append(self._rates("ICA", self.cells, method=WithIndependentAxes))
        return pd.concat(rates)

    def searched_with(self, generations: int, population: int, n_cells: int) -> pd.DataFrame:
        search = {"generations": generations, "population": population}
        return self._rates(f"{population} templates, {generations} generations", self.cells[:n_cells], search=search)

    @property
    def _short_epoch(self) -> dict[str, Any]:
        """The delays stay as long as they were, if they fit: by default they would shrink with the epoch."""
        window_ms = min(self.cells[0].embedding["window_ms"], _SHORT_EPOCH_MS / 2)
        return {"length_ms": _SHORT_EPOCH_MS, "window_ms": window_ms}

    def _rates(
        self,
        name: str,
        cells: Sequence[od.Cell],
        also: Sequence[str] = (),
        search: Mapping[str, Any] | None = None,
        method: type[od.DynamicalDiscriminator] = od.DynamicalDiscriminator,
    ) -> pd.DataFrame:
        contest = replace(self.contest, search={**self.contest.search, **(search or {})}, method=method)
        predictions, _ = contest.hold_out(name, cells, in_turn(self.n_hold_outs), also)
        return od.rates_by_cell(predictions, DECODERS)


def _cut(sweeps: Sweeps, start_ms: float, stop_ms: float) -> Sweeps:
    first, last = (round(ms * sweeps.sampling_rate_hz / 1000) for ms in (start_ms, stop_ms))
    return replace(sweeps, traces=sweeps.traces[:, first:last])
