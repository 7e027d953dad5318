"""Input checks and seeding, shared by every method."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

Seed = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None


def as_array(values: ArrayLike, name: str, axes: tuple[str, ...], *, allow_nan: bool = False) -> np.ndarray:
    """A float64 array with one dimension per name in `axes`. It may share memory with `values`."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers: {error}") from None
    if array.ndim != len(axes):
        raise ValueError(f"{name} must have the shape {' x '.join(axes)}, but has the shape {array.shape}")
    usable = ~np.isinf(array) if allow_nan else np.isfinite(array)
    if np.count_nonzero(usable) < array.size:  # on one short trial, far quicker than all()
        first = np.unravel_index(np.argmin(usable), array.shape)
        place = ", ".join(f"{axis} {index}" for axis, index in zip(axes, first, strict=True))
        raise ValueError(f"{name} holds {'NaN' if np.isnan(array[first]) else 'an infinity'} at {place}")
    return array


def check_count(value: object, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def check_positive(value: object, name: str, *, allow_zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (0 < number < np.inf or (allow_zero and number == 0)):
        raise ValueError(f"{name} must be a {'non-negative' if allow_zero else 'positive'} number, not {value!r}")
    return number


def check_choice(value: object, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31))
    return np.random.default_rng(random_state)


def spawn_seeds(random_state: Seed, n: int) -> list[int]:
    """One seed per task, so that a result does not depend on which worker runs which task."""
    return generator(random_state).integers(2**63, size=n).tolist()
