"""The multinomial kernel (Eq. 3): a dot product among all products of rates up to some order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trialwise._checks import as_array, check_count
from trialwise._jit import kernel


@kernel(error_model="numpy", fastmath={"contract", "arcp"})
def _expand_in_place(dots: np.ndarray, order: int, size: float, top_order_only: bool) -> None:
    # k(o + 1) = k(o) (1 + x) + x never forms (1 + x)^o - 1, which cancels to nothing for small x.
    constant = 0.0 if top_order_only else 1.0 / size
    x = np.empty(dots.shape[1])
    for i in range(len(dots)):
        row = dots[i]
        for j in range(len(x)):
            x[j] = row[j] / size
            row[j] = x[j]
        weight = constant
        for _ in range(order - 1):
            for j in range(len(x)):
                row[j] = row[j] * (constant + x[j]) + weight * x[j]
            weight *= constant


@dataclass(frozen=True)
class Kernel:
    """The kernel divided by `size ** order`. No result depends on that factor, and it prevents overflow."""

    order: int
    top_order_only: bool
    size: float

    @classmethod
    def for_points(cls, points: np.ndarray, order: int, top_order_only: bool = False) -> "Kernel":
        size = np.einsum("ij,ij->i", points, points).max() + (0 if top_order_only else 1)
        return cls(check_count(order, "order"), bool(top_order_only), float(size) or 1.0)

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._expand(a @ b.T)

    def diagonal(self, points: np.ndarray) -> np.ndarray:
        return self._expand(np.einsum("ij,ij->i", points, points)[None])[0]

    def _expand(self, dots: np.ndarray) -> np.ndarray:
        _expand_in_place(dots, self.order, self.size, self.top_order_only)
        if not np.isfinite(dots.sum()):
            raise ValueError(f"the kernel overflows at order {self.order}: lower the order, or scale the rates down")
        return dots


def multinomial_kernel(a: ArrayLike, b: ArrayLike, order: int, *, top_order_only: bool = False) -> np.ndarray:
    """(1 + a·b)^order - 1 for each row of `a` with each row of `b`, or (a·b)^order if `top_order_only`."""
    a, b = as_array(a, "a", ("bin", "dimension")), as_array(b, "b", ("bin", "dimension"))
    if a.shape[1] != b.shape[1]:
        raise ValueError(f"a has {a.shape[1]} dimensions, but b has {b.shape[1]}")
    return Kernel(check_count(order, "order"), bool(top_order_only), 1.0)(a, b)
