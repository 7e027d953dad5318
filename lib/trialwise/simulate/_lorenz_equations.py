"""The Lorenz equations, which Johnson et al. and Zhao & Park both use."""

import numpy as np

from trialwise._base.jit import kernel

_SIGMA, _BETA = 10.0, 8 / 3
_TOGETHER = 8  # trials take turns, since one alone would keep the processor waiting for its last result


@kernel
def velocity(x: float, y: float, z: float, rho: float) -> tuple[float, float, float]:
    return _SIGMA * (y - x), x * (rho - z) - y, x * y - _BETA * z


@kernel
def integrate_paths(rho: np.ndarray, h: float, substeps: int, paths: np.ndarray) -> None:
    """Fills `paths` (trials x time x 3) from their first states, by `substeps` fourth-order Runge-Kutta steps each."""
    for first in range(0, len(rho), _TOGETHER):
        for t in range(1, paths.shape[1]):
            for substep in range(substeps):
                for trial in range(first, min(first + _TOGETHER, len(rho))):
                    known = t if substep else t - 1
                    x, y, z = paths[trial, known, 0], paths[trial, known, 1], paths[trial, known, 2]
                    x1, y1, z1 = velocity(x, y, z, rho[trial])
                    x2, y2, z2 = velocity(x + h / 2 * x1, y + h / 2 * y1, z + h / 2 * z1, rho[trial])
                    x3, y3, z3 = velocity(x + h / 2 * x2, y + h / 2 * y2, z + h / 2 * z2, rho[trial])
                    x4, y4, z4 = velocity(x + h * x3, y + h * y3, z + h * z3, rho[trial])
                    paths[trial, t, 0] = x + h / 6 * (x1 + 2 * (x2 + x3) + x4)
                    paths[trial, t, 1] = y + h / 6 * (y1 + 2 * (y2 + y3) + y4)
                    paths[trial, t, 2] = z + h / 6 * (z1 + 2 * (z2 + z3) + z4)
