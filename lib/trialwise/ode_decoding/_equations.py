"""One trial's fitted equations: reading them, integrating them, and finding their fixed points."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.stats import qmc

from trialwise._base.validation import as_array, check_count, check_positive
from trialwise.ode_decoding._library import (
    EDGE,
    derivative,
    factors,
    library,
    library_slopes,
    term_names,
    variable_names,
)
from trialwise.ode_decoding._selection import needed_terms
from trialwise.ode_decoding._sindy import TrialFits

_NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """`eigenvalues` are the Jacobian's, per second."""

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
    """Cubic equations fitted to `trajectory`. `coefficients` is terms x dimensions: of the plain terms, per second."""

    coefficients: np.ndarray
    trajectory: np.ndarray
    sampling_rate: float

    def __str__(self) -> str:
        sides = zip(variable_names(self.coefficients.shape[1]), right_hand_sides(self.coefficients), strict=True)
        return "\n".join(f"d{name}/dt = {side}" for name, side in sides)

    def _repr_markdown_(self) -> str:
        return "> " + str(self).replace("\n", "  \n> ")

    @property
    def standardized(self) -> pd.DataFrame:
        """The coefficients, by name, once each term is z-scored over the trajectory and each derivative has unit SD."""
        terms, n_dimensions = library(self.trajectory), self.trajectory.shape[1]
        values = self.coefficients * terms.std(axis=0)[:, None]
        values[0] = terms.mean(axis=0) @ self.coefficients
        columns = [f"d{name}/dt" for name in variable_names(n_dimensions)]
        spread = derivative(self.trajectory, self.sampling_rate).std(axis=0)
        return pd.DataFrame(values / spread, pd.Index(term_names(n_dimensions), name="term"), columns)

    def velocity(self, points: np.ndarray) -> np.ndarray:
        return library(points) @ self.coefficients

    def integrate(self, starts: ArrayLike, n_steps: int, *, bound: float = 20.0) -> np.ndarray:
        """Starts x (n_steps + 1) x dimensions, a row per sample. The solver (LSODA) copes with stiff equations.

        A path has diverged, and is NaN, from the moment that it is `bound` SDs from the fitted trajectory's mean.
        """
        starts = as_array(starts, "starts", ("start", "dimension"))
        if starts.shape[1] != self.trajectory.shape[1]:
            raise ValueError(f"starts must have {self.trajectory.shape[1]} dimensions, not {starts.shape[1]}")
        centre, sd, bound = self.trajectory.mean(axis=0), self.trajectory.std(axis=0), check_positive(bound, "bound")
        times = np.arange(check_count(n_steps, "n_steps") + 1) / self.sampling_rate
        a, b, c = factors(len(sd)).T

        def velocity(_: float, point: np.ndarray) -> np.ndarray:
            padded = np.concatenate([[1.0], point])
            return (padded[a] * padded[b] * padded[c]) @ self.coefficients

        def room(_: float, point: np.ndarray) -> float:
            return np.min(bound * sd - np.abs(point - centre))

        room.terminal = True  # type: ignore[attr-defined]
        paths = np.full((len(starts), len(times), len(sd)), np.nan)
        paths[:, 0], tolerances = starts, {"rtol": 1e-9, "atol": 1e-9 * sd}
        for path in (path for path in paths if room(0, path[0]) > 0):
            with np.errstate(all="ignore"):
                solved = solve_ivp(velocity, (0, times[-1]), path[0], "LSODA", times, events=room, **tolerances)
            path[1 : len(solved.t)] = np.transpose(solved.y)[1:].reshape(-1, len(sd))
        return paths

    def reconstruct(self, n_starts: int = 40) -> tuple[np.ndarray, np.ndarray]:
        """Paths from points along the trajectory, as long as it, and which of them resemble it.

        Those stay bounded, with every dimension's SD between a twentieth of the trajectory's and five times it.
        """
        rows = np.linspace(0, len(self.trajectory) - 1, check_count(n_starts, "n_starts")).astype(int)
        paths = self.integrate(self.trajectory[rows], len(self.trajectory) - 1)
        ratio = paths.std(axis=1) / self.trajectory.std(axis=0)
        return paths, ((ratio > 1 / 20) & (ratio < 5)).all(axis=1)

    def fixed_points(self, n_starts: int = 400) -> list[FixedPoint]:
        """The isolated real roots that Newton's method reaches from starts up to 100 SDs around the trajectory."""
        centre, sd = self.trajectory.mean(axis=0), self.trajectory.std(axis=0)
        spread = _evenly_spread(check_count(n_starts, "n_starts"), len(sd) + 1)
        points = centre + sd * (2 * spread[:, 1:] - 1) * 100 ** spread[:, :1] ** 2
        roots: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                # The matrices that are tested are the ones that are solved: unscaled, they can round to singular.
                jacobians = self._jacobians(points) * sd
                sizes = np.abs(jacobians).max(axis=2, keepdims=True)
                jacobians, velocities = jacobians / sizes, self.velocity(points)[..., None] / sizes
                regular = np.abs(np.linalg.det(jacobians)) > 1e-12
                points = points[regular]
                steps = sd * np.linalg.solve(jacobians[regular], velocities[regular])[..., 0]
                points = points - steps
                arrived = (np.abs(steps) < 1e-9 * (sd + np.abs(points))).all(axis=1)
                found, points = points[arrived], points[~arrived]
                for root in roots:
                    found = _away_from(found, root, sd)
                while len(found):
                    roots.append(found[0])
                    found = _away_from(found, found[0], sd)
                if not len(points):
                    break
        roots.sort(key=lambda root: float(np.linalg.norm((root - centre) / sd)))
        return [FixedPoint(root, np.linalg.eigvals(self._jacobians(root[None])[0])) for root in roots]

    def _jacobians(self, points: np.ndarray) -> np.ndarray:
        return (library_slopes(points) @ self.coefficients).transpose(0, 2, 1)


def right_hand_sides(coefficients: np.ndarray) -> list[str]:
    sides = []
    for column in coefficients.T:
        terms = zip(column[1:], term_names(coefficients.shape[1])[1:], strict=True)
        tail = "".join(f" {'-' if value < 0 else '+'} {abs(value):.3g} {term}" for value, term in terms if value)
        sides.append(f"{column[0]:.3g}{tail}")
    return sides


@cache
def _evenly_spread(n_points: int, n_dimensions: int) -> np.ndarray:
    return qmc.Halton(n_dimensions, scramble=False).random(n_points)


def _away_from(points: np.ndarray, root: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return points[(np.abs(points - root) > 1e-5 * (sd + np.abs(root))).any(axis=1)]


def as_templates(templates: ArrayLike, n_dimensions: int) -> np.ndarray:
    """A boolean copy, templates x terms x dimensions, with the constant terms set."""
    checked = as_array(templates, "templates", ("template", "term", "dimension")) != 0
    shape = (len(factors(n_dimensions)), n_dimensions)
    if checked.shape[1:] != shape or not len(checked):
        raise ValueError(f"a template must be terms x dimensions, {shape}, but the templates are {checked.shape}")
    checked[:, 0] = True
    return checked


def fit_equations(trajectory: ArrayLike, sampling_rate: float, template: ArrayLike | None = None) -> Equations:
    """Least squares on one trajectory (time x dimensions), for the terms that `template` marks and a constant.

    With no template, the terms that the trajectory needs, by the Bayesian information criterion.
    """
    trajectory = as_array(trajectory, "trajectory", ("sample", "dimension"))
    if len(trajectory) <= (needed := 2 * EDGE + len(factors(trajectory.shape[1]))):
        raise ValueError(f"the trajectory has {len(trajectory)} samples, but needs more than {needed}")
    if (flat := np.flatnonzero(np.ptp(trajectory, axis=0) == 0)).size:
        raise ValueError(f"dimension {flat[0]} of the trajectory is flat")
    fits = TrialFits([trajectory], check_positive(sampling_rate, "sampling_rate"))
    templates = np.asarray(needed_terms(trajectory) if template is None else template)[None]
    coefficients = fits.matrices(as_templates(templates, trajectory.shape[1])[0], fits.no_scaling())[0]
    return Equations(coefficients, trajectory, sampling_rate)
