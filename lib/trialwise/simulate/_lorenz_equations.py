"""The Lorenz equations, which Johnson et al. and Zhao & Park both use."""

import numpy as np

from trialwise._jit import kernel

_SIGMA, _BETA = 10.0, 8 / 3


@kernel
def velocity(x: float, y: float, z: float, rho: float) -> tuple[float, float, float]:
    return _SIGMA * (y - x), x * (rho - z) - y, x * y - _BETA * z


@kernel
def integrate_paths(rho: np.ndarray, h: float, substeps: int, paths: np.ndarray) -> None:
    """Fills `paths` (trials x time x 3) from their first states, by `substeps` fourth-order Runge-Kutta steps each."""
    for trial in range(len(rho)):
        x, y, z = paths[trial, 0, 0], paths[trial, 0, 1], paths[trial, 0, 2]
        for t in range(1, paths.shape[1]):
            for _ in range(substeps):
                x1, y1, z1 = velocity(x, y, z, rho[trial])
                x2, y2, z2 = velocity(x + h / 2 * x1, y + h / 2 * y1, z + h / 2 * z1, rho[trial])
                x3, y3, z3 = velocity(x + h / 2 * x2, y + h / 2 * y2, z + h / 2 * z2, rho[trial])
                x4, y4, z4 = velocity(x + h * x3, y + h * y3, z + h * z3, rho[trial])
                x += h / 6 * (x1 + 2 * (x2 + x3) + x4)
                y += h / 6 * (y1 + 2 * (y2 + y3) + y4)
                z += h / 6 * (z1 + 2 * (z2 + z3) + z4)
            paths[trial, t, 0], paths[trial, t, 1], paths[trial, t, 2] = x, y, z
