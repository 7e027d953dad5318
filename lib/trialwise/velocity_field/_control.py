"""The control under a field's win: do held-out steps really bend as it says, or has it only learned the noise?

A field can beat a linear system whose flow is perfectly linear. If states cluster, it learns to pull noisy points
towards the clusters. If a stimulus drives every trial alike, it learns to tell the time from the state. But under a
linear flow x[t+1] = A x[t] + b(condition, t) + noise, what A and b leave of a step is unrelated to anything earlier.
"""

import numpy as np
import pandas as pd

from trialwise.velocity_field._dynamics import Dynamics
from trialwise.velocity_field._lagged import Lagged


def bends(field: Dynamics, readings: list[Lagged], conditions: np.ndarray) -> tuple[pd.DataFrame, float]:
    """For each step, reading and dimension: the `trial`, the field's `predicted` bend and the linear system's `miss`.

    Both are in SDs, and under a linear flow their product has a mean of zero. `conditions` has a label for each trial.
    Also gives the share of the degrees of freedom that fitting b leaves.
    """
    trial, cells = readings[0].stretch, _cells(readings[0], conditions)
    tables = []
    for steps in readings:
        velocity = field.velocity(steps.earlier, steps.drives)
        columns = _within(np.hstack([steps.inputs, velocity, steps.earlier, steps.now, steps.step]), cells)
        inputs, rest = np.hsplit(columns, [steps.inputs.shape[1]])
        predicted, earlier, now, step = np.hsplit(rest - inputs @ np.linalg.lstsq(inputs, rest)[0], 4)
        miss = step - now @ np.linalg.lstsq(earlier.T @ now, earlier.T @ step)[0]
        # With no linear part left, the prediction's product with the miss is the same for any A.
        predicted = predicted - earlier @ np.linalg.lstsq(now.T @ earlier, now.T @ predicted)[0]
        tables.append(np.column_stack([predicted.ravel(), miss.ravel()]))
    pairs, rounding = np.vstack(tables), 1e-6 * readings[0].step.std() + 1e-300
    table = pd.DataFrame(pairs / pairs.std(axis=0).clip(rounding), columns=["predicted", "miss"])
    table = table.where(np.broadcast_to(pairs.std(axis=0) > rounding, pairs.shape), 0.0)
    table["trial"] = np.tile(trial.repeat(readings[0].step.shape[1]), len(readings))
    return table, max(1 - (cells.max() + 1) / len(cells), 1e-6)


def _cells(steps: Lagged, conditions: np.ndarray) -> np.ndarray:
    """Steps of one condition and time share a cell. Those alone in theirs share one by time alone."""
    codes = pd.factorize(conditions, use_na_sentinel=False)[0][steps.stretch] + 1
    span = steps.time.max() + 1
    _, cells, sizes = np.unique(codes * span + steps.time, return_inverse=True, return_counts=True)
    return np.unique(np.where(sizes[cells] > 1, codes, 0) * span + steps.time, return_inverse=True)[1]


def _within(columns: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return columns - pd.DataFrame(columns).groupby(cells).transform("mean").to_numpy()
