"""Where a fit starts: from given factors, at random, or some of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trialwise._base.validation import as_array
from trialwise.tca._bands import Bands
from trialwise.tca._factors import Factors, lengths
from trialwise.tca._input import AXES


@dataclass(frozen=True, kw_only=True)
class Modes:
    """For neurons, time and trials: whether the factor was `given`, is held `fixed`, and may be `signed`."""

    given: Sequence[bool]
    fixed: Sequence[bool]
    signed: Sequence[bool]

    def in_order(self, axes: Sequence[int]) -> "Modes":
        return Modes(
            given=[self.given[axis] for axis in axes],
            fixed=[self.fixed[axis] for axis in axes],
            signed=[self.signed[axis] for axis in axes],
        )


@dataclass(frozen=True, kw_only=True)
class Start:
    """The factors that were `given`, by their axis, for a tensor of this `shape`."""

    given: dict[int, np.ndarray]
    modes: Modes
    shape: tuple[int, ...]
    rank: int

    def drawn(self, bands: Bands, silent: np.ndarray, seed: int) -> Factors:
        """For the scaled tensor. Given factors get unit columns, and the free modes carry the size."""
        rng = np.random.default_rng(seed)
        factors = []
        for n, signed in zip(self.shape, self.modes.signed, strict=True):
            uniform = rng.random((self.rank, n)).T
            factors.append(2 * uniform - 1 if signed else uniform)
        factors[0][silent] = 0

        sizes = np.ones(self.rank)
        for axis, given in self.given.items():
            factors[axis] = given / lengths(given)
            sizes *= lengths(given)
        if all(self.modes.given):
            sizes /= bands.scale
        else:
            mean_size = np.prod([np.abs(factor).mean(axis=0) for factor in factors], axis=0).sum()
            sizes[:] = bands.mean_size / (mean_size or 1)

        share = sizes ** (1 / (3 - sum(self.modes.fixed)))
        neurons, time, trials = (factors[axis] * (1 if self.modes.fixed[axis] else share) for axis in range(3))
        return neurons, time, trials

    def restored(self, factors: Factors, scale: float) -> Factors:
        """In the tensor's own unit, and with the fixed factors exactly as they were given."""
        held = {axis: given for axis, given in self.given.items() if self.modes.fixed[axis]}
        sizes = scale / np.prod([lengths(given) for given in held.values()], axis=0)
        share = sizes ** (1 / (3 - len(held)))
        neurons, time, trials = (held[axis].copy() if axis in held else factors[axis] * share for axis in range(3))
        return neurons, time, trials


def checked_start(init: Any, *, fixed: Any, signed: Any, shape: tuple[int, ...], rank: int) -> Start:
    """From the estimator's parameters of these names."""
    fixed = mode_flags(fixed, "fixed")
    signed = mode_flags(signed, "signed")
    if all(fixed):
        raise ValueError("all three modes are fixed, so there is nothing to fit")
    if init is not None and (not isinstance(init, Sequence) or len(init) != 3):
        raise ValueError("init must be three factors (neurons, time, trials), such as a fitted model's factors_")
    given = {}
    for axis, factor in enumerate(init or [None] * 3):
        if factor is not None:
            given[axis] = _checked_factor(factor, AXES[axis], (shape[axis], rank), signed[axis])
        elif fixed[axis]:
            raise ValueError(f"the {AXES[axis]} factor is to be fixed, so init must give it")
    modes = Modes(given=[axis in given for axis in range(3)], fixed=fixed, signed=signed)
    return Start(given=given, modes=modes, shape=shape, rank=rank)


def _checked_factor(values: Any, name: str, shape: tuple[int, int], signed: bool) -> np.ndarray:
    factor = as_array(values, f"the {name} factor of init", (name, "component"))
    if factor.shape != shape:
        raise ValueError(
            f"the {name} factor of init has the shape {factor.shape}, but this tensor and rank need {shape}. "
            "None in its place starts it at random."
        )
    if factor.min() < 0 and not signed:
        raise ValueError(f"the {name} factor of init has negative values, but signed does not name {name!r}")
    return factor


def mode_flags(modes: Any, what: str) -> list[bool]:
    """From one mode or several, each by its name or its axis."""
    listed = list(modes) if isinstance(modes, list | tuple | set | range | np.ndarray) else [modes]
    if any(isinstance(mode, bool) or mode not in (*AXES, 0, 1, 2) for mode in listed):
        raise ValueError(f"{what} must name modes among 'neuron', 'time' and 'trial', not {modes!r}")
    return [name in listed or axis in listed for axis, name in enumerate(AXES)]
