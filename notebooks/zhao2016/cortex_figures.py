"""Figures of velocity fields in recordings. A panel that a recording cannot fill says why.

Black is the data, orange the field, blue a linear system, and grey a yardstick.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialwise.intervals import bootstrap_interval
from trialwise.plots import BLUE, GREEN, GREY, INK, RED, against, figure, intervals, note, short_names
from trialwise.plots import velocity_field as portraits
from trialwise.velocity_field import Dynamics
from zhao2016 import panels

__all__ = ["contests", "contraction", "head_direction", "latents", "oscillation", "predictions", "start"]

_MOST_ROWS = 8
_COLORS = {"field": RED, "field by Adam": RED, "linear": BLUE, "plain linear": BLUE, "one bump": BLUE}


def latents(train: list[np.ndarray], test: np.ndarray, bin_ms: float) -> Figure:
    """The first latent dimensions of some training paths and of a held-out one."""
    shown = range(min(test.shape[1], 3))
    fig, ax = figure(" ".join("abc"[: len(shown)]), height=1.9)
    for row, panel in zip(shown, ax.values(), strict=True):
        for path, color in [*((path, GREY) for path in train[:15]), (test, INK)]:
            width = 1 if color == INK else 0.3
            panel.plot(bin_ms / 1000 * np.arange(len(path)), path[:, row], color=color, linewidth=width)
        panel.set(xlabel="time (s)", ylabel=f"latent {row + 1} (a.u.)")
    panels.key(ax["a"], {"training": (GREY, "-"), "held out": (INK, "-")})
    return fig


def start(
    path: np.ndarray, from_the_past: np.ndarray, restarts: np.ndarray, at: int, n_steps: int, bin_ms: float
) -> Figure:
    """The first latents near the start `at`: from all bins, and with those after it hidden."""
    shown, bins = range(min(path.shape[1], 3)), np.arange(max(at - n_steps, 0), min(at + n_steps + 1, len(path)))
    fig, ax = figure(" ".join("abc"[: len(shown)]), height=1.9)
    times = bin_ms * (bins - at)
    for row, panel in zip(shown, ax.values(), strict=True):
        panel.axvspan(0, times[-1], color=GREY, alpha=0.12, linewidth=0)
        panel.plot(times, path[bins, row], color=INK)
        panel.plot(times, from_the_past[bins, row], color=GREEN, linestyle="--")
        panel.plot(0, restarts[at, row], "o", color=GREEN, ms=4)
        panel.set(xlabel="time from the start (ms)", ylabel=f"latent {row + 1} (a.u.)")
    panels.key(ax["a"], {"from all bins": (INK, "-"), "with the shaded bins hidden": (GREEN, "--")})
    return fig


def predictions(
    path: np.ndarray,
    restarts: np.ndarray,
    guesses: Mapping[str, np.ndarray],
    bin_ms: float,
    n_steps: int,
    label: str,
    stimulus_ms: float = 0,
) -> tuple[Figure, pd.DataFrame]:
    """Fig. 5, and its traces. The first `stimulus_ms` are shaded."""
    shown, times = range(min(path.shape[1], _MOST_ROWS)), bin_ms / 1000 * np.arange(len(path))
    fig, ax = figure(";".join(f"a{row + 1} b{row + 1}" for row in shown), height=1 + 0.8 * len(shown), sharex=True)
    for row in shown:
        ax[f"b{row + 1}"].sharey(ax[f"a{row + 1}"])
    for name, model, title in (("a", "linear", "linear system"), ("b", "field", "velocity field")):
        for row in shown:
            panel = ax[f"{name}{row + 1}"]
            guess = guesses[model][:, row]
            panels.prediction(panel, times, path[:, row], guess, n_steps, _COLORS[model], restarts[:, row])
            panel.set(ylabel=f"latent {row + 1} (a.u.)")
            if stimulus_ms:
                panel.axvspan(0, stimulus_ms / 1000, color=GREY, alpha=0.12, linewidth=0)
        ax[f"{name}1"].set_title(f"{title}, with {short_names([label])[0]} held out")
        ax[f"{name}{len(shown)}"].set_xlabel("time (s)")
    panels.key(ax["a1"], {"held-out path": (INK, "-"), "linear system": (BLUE, "-"), "velocity field": (RED, "-")})
    traces = {"actual": path[1:], "linear": guesses["linear"], "field": guesses["field"]}
    columns = {f"{name}_{row + 1}": values[:, row] for name, values in traces.items() for row in shown}
    return fig, pd.DataFrame({"time_s": times[1:], **columns})


def contests(unseen: pd.DataFrame, seen: pd.DataFrame) -> Figure:
    """Each model's error on held-out conditions, and on held-out trials of conditions that it has seen."""
    fig, ax = figure("a a b", height=2.7)
    _by_contestant(ax["a"], unseen.drop(columns="linear").div(unseen["linear"], axis=0), 1)
    ax["a"].set(xlabel="error (linear system = 1)", title="unseen conditions")
    if len(seen):
        errors = {"": (seen["linear"], seen["field"])}
        against(ax["b"], errors, "the linear system's error", "the field's error", colors=[INK])
        ax["b"].set_title("unseen trials of seen conditions")
    else:
        note(ax["b"], "this needs four conditions of two or more unbroken trials")
    return fig


def oscillation(followed: pd.DataFrame) -> Figure:
    fig, ax = figure("shares", height=2.5)
    _by_contestant(ax["shares"], followed, 0)
    ax["shares"].set(xlabel="share of the oscillation that is predicted (flat line = 0)", xlim=(None, 1))
    return fig


def _by_contestant(ax: Axes, table: pd.DataFrame, reference: float) -> None:
    colors = [_COLORS.get(name, GREY) for name in table]
    sns.stripplot(table, orient="h", jitter=False, palette=colors, size=3.5, alpha=0.5, ax=ax)
    ax.plot(table.median().to_numpy(), range(table.shape[1]), "|", color=INK, ms=9, mew=1.2, zorder=4)
    ax.axvline(reference, color=INK, linestyle=":", linewidth=0.8)


def contraction(rates: pd.DataFrame) -> Figure:
    """From a row per latent dimension, with the fields of a `Contraction`, per second."""
    fig, ax = figure("rates", height=2.2)
    panel, places = ax["rates"], rates.index + 1
    if rates.empty:
        note(panel, "this needs five trials of three or more bins")
        return fig
    panel.plot(places - 0.08, rates["naive_rate"], "o", color=GREY, label="least squares")
    reach = rates["high"] - rates["rate"]
    panel.errorbar(places + 0.08, rates["rate"], reach, fmt="o", color=INK, label="noise allowed for")
    panel.axhline(0, color=INK, linestyle=":", linewidth=0.8)
    panel.set(xlabel="latent dimension", ylabel="rate of contraction (1/s)", xticks=places)
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return fig


def head_direction(
    states: np.ndarray,
    headings: np.ndarray,
    ring: np.ndarray,
    fitted: Mapping[str, tuple[Dynamics, pd.DataFrame]],
    errors: pd.DataFrame,
) -> Figure:
    """A recorded `ring`, two named fields with their fixed points' support, and the first's held-out `errors`."""
    fig, ax = figure("a b; c d; e e", height=6.6, height_ratios=[1, 1, 0.35])
    (field, _), every = next(iter(fitted.values())), -(-headings.size // 3000)
    points, degrees = states.reshape(-1, 2)[::every], np.degrees(headings.ravel()[::every])
    wheel: dict[str, Any] = {"cmap": sns.color_palette("husl", as_cmap=True), "vmin": 0, "vmax": 360}
    dots = ax["a"].scatter(points[:, 0], points[:, 1], c=degrees, s=2, linewidths=0, **wheel)
    fig.colorbar(dots, ax=ax["a"], label="head direction (°)", ticks=[0, 180, 360], pad=0.02)
    portraits.directions(ax["b"], lambda x: field.velocity(x, 1) - field.velocity(x, 0), field.bounds_, RED)
    rows = {name: (values.mean(), *bootstrap_interval(values)) for name, values in errors.items()}
    intervals(ax["e"], rows, "error over 1 s (share of variance)", colors=[RED, BLUE, GREY, GREY])
    ax["e"].set(title="on held-out stretches", xlim=(0, None))
    for name, (model, support) in zip("cd", fitted.values(), strict=True):
        shading: dict[str, Any] = {"dt": 0.1, "levels": np.linspace(-1, 1, 11), "show_nullclines": False}
        label = "log₁₀ speed (1/s)" if name == "d" else None
        portraits.phase_portrait(
            ax[name], model, 0, bounds=field.bounds_, support=support, speed_label=label, **shading
        )
    titles = ["the cells' state", "the field's response to a turn", *(f"{name}, head still" for name in fitted)]
    for name, title in zip("abcd", titles, strict=True):
        ax[name].plot(*np.vstack([ring, ring[0]]).T, color=INK, linewidth=0.8)
        ax[name].set(xlabel="component 1 (a.u.)", ylabel="component 2 (a.u.)", title=title)
        ax[name].set(xlim=field.bounds_[0], ylim=field.bounds_[1])
    kinds = [kind for _, table in fitted.values() for kind in table["kind"].where(table["supported"], "unsupported")]
    panels.key(ax["a"], {"mean state at each direction": (INK, "-"), "field": (RED, "-")}, dict.fromkeys(kinds))
    return fig
