"""The size past which a request is refused, before anything is allocated."""

import math

MAX_VALUES = 200_000_000  # 1.6 GB as float64


class TooLargeError(ValueError):
    pass


def check_size(shape: tuple[float, ...], what: str, remedy: str) -> None:
    if math.prod(map(float, shape)) > MAX_VALUES:
        size = " x ".join(f"{length:,.0f}" for length in shape)
        raise TooLargeError(f"{what} would hold {size} values, and the limit is {MAX_VALUES:,}. {remedy}")
