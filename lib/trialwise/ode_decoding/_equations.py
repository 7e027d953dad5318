"""One trial's equations: choosing their terms, reading them, integrating them, and finding their fixed points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.stats import qmc

from trialwise._base.validation import as_array, check_count, check_positive
from trialwise.ode_decoding import _sindy
from trialwise.ode_decoding._sindy import TrialFits, library, term_names, variable_names

_NEWTON_STEPS = 60
_FARTHEST_START_SDS = 100
_NEGLIGIBLE = 1e-6  # of a derivative's variance; what is left below this is the error of differencing
_LONGEST_SMOOTHING = 11
_FEWEST_INDEPENDENT = 20
_BOOLES_RULE = [7, 32, 12, 32, 7]

_Terms = frozenset[int]


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A `location` at which the equations stand still. `eigenvalues` are the Jacobian's there, per second."""

    location: np.ndarray
    eigenvalues: np.ndarray

    @property
    def stable(self) -> bool:
        return bool(self.eigenvalues.real.max() < 0)

    @property
    def convergent(self) -> bool:
        """Whether volumes shrink around the point, as they may around a saddle too."""
        return bool(self.eigenvalues.real.sum() < 0)


@dataclass(frozen=True, eq=False)
class Equations:
    """Cubic equations, as `fit_equations` gives them. Printing shows them.

    Attributes
    ----------
    coefficients : array, terms x dimensions
        Of the plain polynomial terms, per second.
    trajectory : array, time x dimensions
        What they were fitted to.
    sampling_rate : float
        In Hz.
    """

    coefficients: np.ndarray
    trajectory: np.ndarray
    sampling_rate: float

    def __str__(self) -> str:
        sides = zip(self._derivative_names, right_hand_sides(self.coefficients), strict=True)
        return "\n".join(f"{left} = {right}" for left, right in sides)

    def _repr_markdown_(self) -> str:
        return "> " + str(self).replace("\n", "  \n> ")

    @property
    def _derivative_names(self) -> list[str]:
        return [f"d{name}/dt" for name in variable_names(self.coefficients.shape[1])]

    @property
    def standardized(self) -> pd.DataFrame:
        """The coefficients, by name, once each term is z-scored over the trajectory and each derivative has unit SD."""
        terms = library(self.trajectory)
        values = self.coefficients * terms.std(axis=0)[:, None]
        values[0] = terms.mean(axis=0) @ self.coefficients
        velocity_sd = _sindy.derivative(self.trajectory, self.sampling_rate).std(axis=0)
        names = pd.Index(term_names(self.trajectory.shape[1]), name="term")
        return pd.DataFrame(values / velocity_sd, index=names, columns=self._derivative_names)

    def velocity(self, points: np.ndarray) -> np.ndarray:
        """Points x dimensions, per second."""
        return library(points) @ self.coefficients

    def integrate(self, starts: ArrayLike, n_steps: int, *, bound: float = 20.0) -> np.ndarray:
        """Starts x (n_steps + 1) x dimensions, a row per sample. The solver (LSODA) copes with stiff equations.

        A path has diverged, and is NaN, from the moment that it is `bound` SDs from the fitted trajectory's mean.
        """
        starts = as_array(starts, "starts", ("start", "dimension"))
        if starts.shape[1] != self.trajectory.shape[1]:
            raise ValueError(f"starts must have {self.trajectory.shape[1]} dimensions, not {starts.shape[1]}")
        times = np.arange(check_count(n_steps, "n_steps") + 1) / self.sampling_rate
        centre, sd = self.trajectory.mean(axis=0), self.trajectory.std(axis=0)
        limits = check_positive(bound, "bound") * sd
        a, b, c = _sindy.factors(len(sd)).T

        def velocity(_: float, point: np.ndarray) -> np.ndarray:
            padded = np.concatenate([[1.0], point])
            return (padded[a] * padded[b] * padded[c]) @ self.coefficients

        def room_left(_: float, point: np.ndarray) -> float:
            return np.min(limits - np.abs(point - centre))

        room_left.terminal = True  # type: ignore[attr-defined]
        paths = np.full((len(starts), len(times), len(sd)), np.nan)
        paths[:, 0] = starts
        for start, path in zip(starts, paths, strict=True):
            if room_left(0, start) <= 0:
                continue
            with np.errstate(all="ignore"):
                solved = solve_ivp(
                    velocity, (0, times[-1]), start, "LSODA", times, events=room_left, rtol=1e-9, atol=1e-9 * sd
                )
            path[1 : len(solved.t)] = np.transpose(solved.y)[1:].reshape(-1, len(sd))
        return paths

    def reconstruct(self, n_starts: int = 40) -> tuple[np.ndarray, np.ndarray]:
        """Paths from points along the trajectory, as long as it, and a mask of those that resemble it.

        Those stay bounded, with every dimension's SD between a twentieth of the trajectory's and five times it.
        """
        rows = np.linspace(0, len(self.trajectory) - 1, check_count(n_starts, "n_starts")).astype(int)
        paths = self.integrate(self.trajectory[rows], len(self.trajectory) - 1)
        ratio = paths.std(axis=1) / self.trajectory.std(axis=0)
        return paths, ((ratio > 1 / 20) & (ratio < 5)).all(axis=1)

    def fixed_points(self, n_starts: int = 400) -> list[FixedPoint]:
        """The isolated real roots that Newton's method reaches from up to 100 SDs around, the nearest first."""
        centre, sd = self.trajectory.mean(axis=0), self.trajectory.std(axis=0)
        spread = _evenly_spread(check_count(n_starts, "n_starts"), len(sd) + 1)
        reach = _FARTHEST_START_SDS ** spread[:, :1] ** 2  # most starts stay near
        points = centre + sd * (2 * spread[:, 1:] - 1) * reach
        roots: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                points, arrived = self._newton_step(points, sd)
                roots = _with_new_roots(roots, points[arrived], sd)
                points = points[~arrived]
                if not len(points):
                    break
        roots.sort(key=lambda root: float(np.linalg.norm((root - centre) / sd)))
        return [FixedPoint(root, np.linalg.eigvals(self._jacobians(root[None])[0])) for root in roots]

    def _newton_step(self, points: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next points, without those whose Jacobian is singular, and a mask of those that have stopped."""
        # The matrices that are tested are the ones that are solved: unscaled, they can round to singular.
        jacobians = self._jacobians(points) * sd
        sizes = np.abs(jacobians).max(axis=2, keepdims=True)
        jacobians = jacobians / sizes
        velocities = self.velocity(points)[..., None] / sizes
        regular = np.abs(np.linalg.det(jacobians)) > 1e-12
        steps = sd * np.linalg.solve(jacobians[regular], velocities[regular])[..., 0]
        points = points[regular] - steps
        return points, (np.abs(steps) < 1e-9 * (sd + np.abs(points))).all(axis=1)

    def _jacobians(self, points: np.ndarray) -> np.ndarray:
        return (_sindy.library_slopes(points) @ self.coefficients).transpose(0, 2, 1)


def right_hand_sides(coefficients: np.ndarray) -> list[str]:
    """Each equation's terms as a formula, from terms x dimensions."""
    sides = []
    for column in coefficients.T:
        side = f"{column[0]:.3g}"
        for value, term in zip(column[1:], term_names(coefficients.shape[1])[1:], strict=True):
            if value:
                side += f" {'-' if value < 0 else '+'} {abs(value):.3g} {term}"
        sides.append(side)
    return sides


@cache
def _evenly_spread(n_points: int, n_dimensions: int) -> np.ndarray:
    return qmc.Halton(n_dimensions, scramble=False).random(n_points)


def _with_new_roots(roots: list[np.ndarray], found: np.ndarray, sd: np.ndarray) -> list[np.ndarray]:
    def away_from(points: np.ndarray, root: np.ndarray) -> np.ndarray:
        return points[(np.abs(points - root) > 1e-5 * (sd + np.abs(root))).any(axis=1)]

    for root in roots:
        found = away_from(found, root)
    while len(found):
        roots = [*roots, found[0]]
        found = away_from(found, found[0])
    return roots


def fit_equations(trajectory: ArrayLike, sampling_rate: float, template: ArrayLike | None = None) -> Equations:
    """Fit cubic equations to one trajectory, by least squares on its derivative (Brunton et al. 2016).

    Parameters
    ----------
    trajectory : array, time x dimensions
        From `HankelEmbedding`, or a state that was observed whole.
    sampling_rate : float
        In Hz.
    template : array of bool, terms x dimensions, optional
        The terms to fit, beside a constant. By default, those of least Bayesian information criterion.

    Examples
    --------
    >>> time_s = np.arange(1000) / 1000
    >>> circle = np.column_stack([np.cos(20 * time_s), np.sin(20 * time_s)])
    >>> int(fit_equations(circle, 1000).coefficients[1, 1].round())  # of x in dy/dt
    20
    """
    trajectory = as_array(trajectory, "trajectory", ("sample", "dimension"))
    n_samples, n_dimensions = trajectory.shape
    needed = _sindy.fewest_points(n_dimensions)
    if n_samples < needed:
        raise ValueError(f"the trajectory has {n_samples} samples, but needs more than {needed - 1}")
    flat = np.flatnonzero(np.ptp(trajectory, axis=0) == 0)
    if flat.size:
        raise ValueError(f"dimension {flat[0]} of the trajectory is flat")
    fits = TrialFits([trajectory], check_positive(sampling_rate, "sampling_rate"))
    template = _needed_terms(trajectory) if template is None else np.asarray(template)
    template = _sindy.as_templates(template[None], n_dimensions)[0]
    coefficients = fits.matrices(template, fits.no_scaling())[0]
    return Equations(coefficients=coefficients, trajectory=trajectory, sampling_rate=sampling_rate)


def _needed_terms(trajectory: np.ndarray) -> np.ndarray:
    """A template: for each equation, the terms of least Bayesian information criterion."""
    scaled = trajectory / trajectory.std(axis=0)
    # Boole's rule ties a change over four steps to the terms along the way, with far less error than a derivative has.
    # Smoothing both sides alike keeps an equation true, and takes out the noise that differencing adds.
    window = signal.windows.hann(2 + min(_LONGEST_SMOOTHING, 1 + len(scaled) // 100))[1:-1]
    terms = _filtered_z_scores(library(scaled)[:, 1:], np.convolve(window, _BOOLES_RULE))
    changes = _filtered_z_scores(scaled[4:] - scaled[:-4], window)
    template = np.zeros((1 + terms.shape[1], changes.shape[1]), dtype=bool)
    for dimension, change in enumerate(changes.T):
        used = _cheapest_set(_information_criterion(terms, change), terms.shape[1])
        template[[1 + term for term in used], dimension] = True
    return template


def _filtered_z_scores(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    columns = np.column_stack([np.convolve(column, weights, "valid") for column in columns.T])
    sd = columns.std(axis=0)
    varies = sd > 1e-10 * np.abs(columns).max(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(varies, sd, np.inf)


def _information_criterion(terms: np.ndarray, target: np.ndarray) -> Callable[[_Terms], float]:
    """The cost of explaining `target` by a set of the columns of `terms`."""
    triangle = np.linalg.qr(np.column_stack([terms, target]), mode="r") / np.sqrt(len(terms))
    # Neighbouring residuals are alike, so the samples are worth fewer independent ones.
    residual = target - terms @ np.linalg.lstsq(terms, target)[0]
    correlation = max(residual[1:] @ residual[:-1] / max(residual @ residual, np.finfo(float).tiny), 0)
    n_independent = max(len(terms) * (1 - correlation) / (1 + correlation), _FEWEST_INDEPENDENT)

    @cache
    def cost(used: _Terms) -> float:
        columns = triangle[:, sorted(used)]
        unexplained = triangle[:, -1] - columns @ np.linalg.lstsq(columns, triangle[:, -1])[0]
        size = len(used) + 1e-3 * sum(used)  # among collinear terms, as on a circle, this picks the lowest degree
        return n_independent * np.log(unexplained @ unexplained + _NEGLIGIBLE) + np.log(n_independent) * size

    return cost


def _cheapest_set(cost: Callable[[_Terms], float], n_terms: int) -> _Terms:
    """Terms are added, dropped and swapped, from the best pruning of the full set and from the best pair."""
    every = frozenset(range(n_terms))

    def descend(used: _Terms) -> _Terms:
        while True:
            toggled = [used ^ {term} for term in every]
            swapped = [used ^ {old, new} for old in used for new in every - used]
            best = min(toggled + swapped, key=cost)
            if cost(best) >= cost(used):
                return used
            used = best

    pruned = remaining = every
    while remaining:
        remaining = min((remaining - {term} for term in remaining), key=cost)
        pruned = min(pruned, remaining, key=cost)
    pair = min((frozenset({a, b}) for a in every for b in every), key=cost)  # two terms may matter only together
    return min(descend(pruned), descend(pair), key=cost)
