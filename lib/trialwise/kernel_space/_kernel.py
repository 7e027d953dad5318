"""The multinomial kernel (Eq. 3): a dot product among all products of rates up to some order."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from trialwise._base.jit import kernel
from trialwise._base.validation import as_array, check_count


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
        return cls(order=check_count(order, "order"), top_order_only=bool(top_order_only), size=float(size) or 1.0)

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._expand(a @ b.T)

    def diagonal(self, points: np.ndarray) -> np.ndarray:
        return self._expand(np.einsum("ij,ij->i", points, points)[None])[0]

    def n_products(self, n_dimensions: int) -> int:
        """The dimension of the expanded space."""
        if self.top_order_only:
            return math.comb(n_dimensions + self.order - 1, self.order)
        return math.comb(n_dimensions + self.order, self.order) - 1

    def products(self, points: np.ndarray) -> np.ndarray:
        """Points x products: the expanded space itself, weighted so that its dot product is the kernel."""
        rates = np.ascontiguousarray(points.T) / np.sqrt(self.size)
        units = np.arange(len(rates))
        # Each product is one of the degree below times a unit no earlier than its last, so that none comes twice.
        products = np.ones((1, len(points)))
        last_unit = np.zeros(1, dtype=int)
        last_power = np.zeros(1, dtype=int)
        by_degree = []
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow is refused below, with its remedy
            for degree in range(1, self.order + 1):
                parent, unit = np.nonzero(units >= last_unit[:, None])
                last_power = np.where(unit == last_unit[parent], last_power[parent] + 1, 1)
                last_unit = unit
                products = products[parent]
                products *= rates[unit]
                products *= np.sqrt(degree / last_power)[:, None]  # builds up the multinomial coefficient
                if degree == self.order or not self.top_order_only:
                    weight = special.comb(self.order, degree) * self.size ** (degree - self.order)
                    by_degree.append(np.sqrt(weight) * products)
            return self._finite(np.concatenate(by_degree).T)

    def _expand(self, dots: np.ndarray) -> np.ndarray:
        _expand_in_place(dots, self.order, self.size, self.top_order_only)
        return self._finite(dots)

    def _finite(self, values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values.sum()):
            raise ValueError(f"the kernel overflows at order {self.order}: lower the order, or scale the rates down")
        return values


def multinomial_kernel(a: ArrayLike, b: ArrayLike, order: int, *, top_order_only: bool = False) -> np.ndarray:
    """The kernel (1 + a·b)^order - 1 between two sets of bins (Eq. 3 of Balaguer-Ballester et al. 2011).

    Parameters
    ----------
    a, b : arrays of shape (n_a, n_dimensions) and (n_b, n_dimensions)
    order : int
        The most rates that are multiplied together.
    top_order_only : bool
        Give (a·b)^order, which has only the products of exactly `order` rates.

    Returns
    -------
    array of shape (n_a, n_b)

    Examples
    --------
    >>> multinomial_kernel([[1, 2]], [[3, 0], [0, 1]], order=2)
    array([[15.,  8.]])
    """
    a = as_array(a, "a", ("bin", "dimension"))
    b = as_array(b, "b", ("bin", "dimension"))
    if a.shape[1] != b.shape[1]:
        raise ValueError(f"a has {a.shape[1]} dimensions, but b has {b.shape[1]}")
    return Kernel(order=check_count(order, "order"), top_order_only=bool(top_order_only), size=1.0)(a, b)
