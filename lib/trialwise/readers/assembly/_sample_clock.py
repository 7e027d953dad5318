"""When the samples of a continuous signal were taken, and which of them a trial gets."""

from dataclasses import dataclass

import numpy as np

from trialwise.readers._request import ReadError, Request


@dataclass(frozen=True)
class SampleClock:
    """`times_ms` has each sample's time, where the file gives them. Otherwise samples are evenly spaced."""

    rate_hz: float
    step_ms: float
    start_ms: float
    end_ms: float
    times_ms: np.ndarray | None = None

    @classmethod
    def of(cls, timing: float | np.ndarray, n_samples: int, start_ms: float, request: Request) -> "SampleClock":
        """`timing` is the sampling rate in Hz, with the first sample at `start_ms`, or each sample's time in ms."""
        if not isinstance(timing, np.ndarray):
            step_ms = 1000 / timing
            return cls(timing, step_ms, start_ms, start_ms + n_samples * step_ms)
        steps = np.diff(timing)
        if len(timing) != n_samples or n_samples < 2 or not (steps > 0).all():
            raise ReadError(f"{request.name} needs one timestamp per sample, each later than the last")
        step_ms = float(steps[steps < 1.5 * np.median(steps)].mean())  # longer steps are dropped frames
        return cls(1000 / step_ms, step_ms, timing[0], timing[-1] + step_ms, timing)

    def holds(self, begins_ms: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Which stretches, of so many samples each, lie within the recording."""
        slack = self.step_ms / 2
        ends_ms = begins_ms + lengths * self.step_ms
        return (begins_ms >= self.start_ms - slack) & (ends_ms < self.end_ms + slack - 1e-6)

    def nearest_samples(self, moments_ms: np.ndarray) -> np.ndarray:
        if self.times_ms is not None:
            return np.searchsorted(self.times_ms, moments_ms - self.step_ms / 2)
        return np.floor((moments_ms - self.start_ms) / self.step_ms + 0.5 + 1e-9).astype(int)

    def cut(
        self, values: np.ndarray, begins_ms: np.ndarray, lengths: np.ndarray, delays: np.ndarray | None
    ) -> np.ndarray:
        """Channels x samples x trials, with NaN after each trial's length."""
        cut = np.full((len(values), lengths.max(), len(lengths)), np.nan)
        samples = self.nearest_samples(begins_ms)
        for trial, (begin, sample, length) in enumerate(zip(begins_ms, samples, lengths, strict=True)):
            if self.times_ms is not None:
                moments_ms = begin + self.step_ms * np.arange(length)
                cut[:, :length, trial] = _nearest(values, self.times_ms, moments_ms, self.step_ms)
            elif delays is not None:
                moments = (begin - self.start_ms) / self.step_ms + np.arange(length)
                cut[:, :length, trial] = _interpolated(values, moments, delays)
            else:
                cut[:, :length, trial] = values[:, sample : sample + length]
        return cut


def _nearest(values: np.ndarray, times_ms: np.ndarray, moments_ms: np.ndarray, step_ms: float) -> np.ndarray:
    after = np.searchsorted(times_ms, moments_ms).clip(1, len(times_ms) - 1)
    nearest = after - (moments_ms - times_ms[after - 1] < times_ms[after] - moments_ms - 1e-6)
    return np.where(abs(times_ms[nearest] - moments_ms) < 0.75 * step_ms, values[:, nearest], np.nan)


def _interpolated(values: np.ndarray, moments: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Each channel at `moments`, in samples. Its nearest sample would leave channels up to a whole sample apart."""
    places = (moments - delays[:, None]).round(6).clip(0, values.shape[1] - 1)
    before, after = (np.take_along_axis(values, edge(places).astype(int), axis=1) for edge in (np.floor, np.ceil))
    weight = places % 1
    between = before + weight * (after - before)
    return np.where(np.isnan(between), np.where(weight < 0.5, before, after), between)
