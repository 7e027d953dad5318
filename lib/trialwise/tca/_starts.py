"""Where a fit starts: from given factors, at random, or some of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trialwise._base.validation import as_array
from trialwise.tca._bands import Bands
from trialwise.tca._factors import Factors
from trialwise.tca._input import AXES
from trialwise.tca._solver import Modes


@dataclass(frozen=True)
class Start:
    given: list[np.ndarray | None]
    modes: Modes
    rank: int

    def drawn(self, bands: Bands, silent: np.ndarray, seed: int) -> Factors:
        """For the scaled tensor. Given factors get unit columns, and the free modes carry the size."""
        rng, shape = np.random.default_rng(seed), [bands.shape[at] for at in np.argsort(bands.order)]
        factors = [rng.random((self.rank, n)).T for n in shape]
        factors = [2 * each - 1 if signed else each for each, signed in zip(factors, self.modes.signed, strict=True)]
        factors[0][silent] = 0
        sizes = np.ones(self.rank)
        for axis, given in enumerate(self.given):
            if given is not None:
                factors[axis], sizes = given / _lengths(given), sizes * _lengths(given)
        if all(self.modes.given):
            sizes /= bands.scale
        else:
            sizes[:] = bands.mean_size / (np.prod([np.abs(each).mean(axis=0) for each in factors], axis=0).sum() or 1)
        share = sizes ** (1 / (3 - sum(self.modes.fixed)))
        neurons, time, trials = (f if fixed else f * share for f, fixed in zip(factors, self.modes.fixed, strict=True))
        return neurons, time, trials

    def restored(self, factors: Factors, scale: float) -> Factors:
        """In the tensor's own unit, and with the fixed factors exactly as they were given."""
        held = {axis: given for axis, given in enumerate(self.given) if given is not None and self.modes.fixed[axis]}
        share = (scale / np.prod([_lengths(given) for given in held.values()], axis=0)) ** (1 / (3 - len(held)))
        neurons, time, trials = (held[axis].copy() if axis in held else factors[axis] * share for axis in range(3))
        return neurons, time, trials


def checked_start(init: Any, fixed: Any, signed: Any, shape: tuple[int, ...], rank: int) -> Start:
    fixed, signed = mode_flags(fixed, "fixed"), mode_flags(signed, "signed")
    if all(fixed):
        raise ValueError("all three modes are fixed, so there is nothing to fit")
    if init is not None and (not isinstance(init, Sequence) or len(init) != 3):
        raise ValueError("init must be three factors (neurons, time, trials), such as a fitted model's factors_")
    given: list[np.ndarray | None] = []
    for axis, (name, factor) in enumerate(zip(AXES, init or [None] * 3, strict=True)):
        if factor is None and fixed[axis]:
            raise ValueError(f"the {name} factor is to be fixed, so init must give it")
        if factor is not None:
            factor = as_array(factor, f"the {name} factor of init", (name, "component"))
            if factor.shape != (shape[axis], rank):
                raise ValueError(
                    f"the {name} factor of init has the shape {factor.shape}, but this tensor and rank need "
                    f"{(shape[axis], rank)}. None in its place starts it at random."
                )
            if factor.min() < 0 and not signed[axis]:
                raise ValueError(f"the {name} factor of init has negative values, but signed does not name {name!r}")
        given.append(factor)
    return Start(given, Modes([each is not None for each in given], fixed, signed), rank)


def mode_flags(modes: Any, what: str) -> list[bool]:
    """From one mode or several, each by its name or its axis."""
    listed = list(modes) if isinstance(modes, list | tuple | set | range | np.ndarray) else [modes]
    if any(isinstance(mode, bool) or mode not in (*AXES, 0, 1, 2) for mode in listed):
        raise ValueError(f"{what} must name modes among 'neuron', 'time' and 'trial', not {modes!r}")
    return [name in listed or axis in listed for axis, name in enumerate(AXES)]


def _lengths(factor: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(factor, axis=0)
    return np.where(lengths > 0, lengths, 1)
