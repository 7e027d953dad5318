"""Figures of the question. Black is the recording, orange a field, blue a linear system, and grey a null."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import stats
from scipy.spatial import KDTree

from trialwise.plots import BLUE, GREY, INK, RED, curve, figure
from trialwise.plots.velocity_field import fixed_points, grid, point_style
from trialwise.questions.flow._fields import Fields, FoldModels, Prediction, StablePoints
from trialwise.questions.flow._latents import LatentSignals
from trialwise.questions.flow._pull import PullTest, uphill_and_missed
from trialwise.questions.flow._steps import Steps
from trialwise.velocity_field import MIN_COVERAGE

__all__ = ["ahead", "beside_surrogate", "flows", "latents", "null", "two_crowds"]

_MOST_PATHS, _ARROWS, _NEIGHBOURS, _STEP_GROUPS = 10, 17, 30, 7


def latents(signals: LatentSignals) -> Figure:
    """Up to three latents as images of trials x time, and held-out scores with and without them."""
    values, times_ms = signals.values, signals.times_ms
    panels = list("abc"[: values.shape[2]])
    last = "abcd"[len(panels)]
    fig, axes = figure(" ".join([*panels, last]), 2.1, width_ratios=[3] * len(panels) + [2])
    half_bin = (times_ms[1] - times_ms[0]) / 2
    extent = (times_ms[0] - half_bin, times_ms[-1] + half_bin, len(values) + 0.5, 0.5)
    for number, panel in enumerate(panels):
        ax = axes[panel]
        image = ax.imshow(values[:, :, number], cmap="RdBu_r", vmin=-2.5, vmax=2.5, aspect="auto", extent=extent)
        ax.set(title=f"latent {number + 1}", xlabel="time (ms)", ylabel="trial")
    fig.colorbar(image, ax=ax, label="latent (SDs)", aspect=30)
    bars = axes[last].bar(["mean\nresponse", "with\nlatents"], [signals.mean_score, signals.score], color=[GREY, BLUE])
    axes[last].bar_label(bars, fmt="%.3f")
    axes[last].margins(y=0.12)
    axes[last].set(ylabel=signals.measure, title="held-out units")
    return fig


def two_crowds(examples: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    """For two named signals, each (states, missed steps): where the states lie, and the mean missed step there."""
    fig, axes = figure("a1 b1; a2 b2", height=3, sharex=True)
    for letter, (name, (states, missed)) in zip("ab", examples.items(), strict=True):
        above, below = axes[f"{letter}1"], axes[f"{letter}2"]
        above.hist(states, bins=50, density=True, color=GREY)
        above.set(title=name, ylabel="density of states")
        sns.regplot(x=states, y=missed, x_bins=15, fit_reg=False, x_ci=None, color=INK, scatter_kws={"s": 9}, ax=below)
        below.axhline(0, color=BLUE, linestyle=":", label="a linear flow")
        below.set(xlabel="state (a.u.)", ylabel="mean missed step (a.u.)")
    axes["a2"].legend(loc="lower left")
    return fig


def beside_surrogate(test: PullTest) -> Figure:
    """The first fold's held-out trials beside one surrogate of them: paths, crowding and missed steps."""
    fig, ax = figure("a b; c d", height=4.4)
    ax["b"].sharey(ax["a"])
    steps = test.steps[0]
    versions = {"the trials": (steps, INK), "one surrogate": (steps.surrogate(np.random.default_rng(0)), GREY)}
    times_ms = test.states.activity.design.shared_ms[0] + test.states.activity.bin_ms * steps.times
    for panel, (name, (version, color)) in zip("ab", versions.items(), strict=True):
        along = np.where(version.usable, version.forecast[0] @ steps.hollow_axes[:, 0], np.nan)
        ax[panel].plot(times_ms, along[:40].T, color=color, linewidth=0.5, marker=".", ms=1)
        ax[panel].set(title=name, xlabel="time (ms)", ylabel="forecast state (SD)")
        standardised = stats.zscore(along, nan_policy="omit") if np.nanstd(along) else along
        ax["c"].hist(standardised[version.usable], 32, range=(-4, 4), histtype="step", color=color, label=name)
        _missed_by_uphill(ax["d"], version, color)
    ax["c"].set(title="where the states gather", xlabel="forecast state (SD at its time)", ylabel="steps")
    ax["c"].legend(loc="upper right")
    ax["d"].axhline(0, color=BLUE, linestyle=":", label="a linear flow")
    ax["d"].set(title="where the steps lead", xlabel="way to the crowd (SD)", ylabel="missed step (SD)")
    ax["d"].margins(y=0.2)
    ax["d"].legend(loc="upper left")
    return fig


def _missed_by_uphill(ax: Axes, steps: Steps, color: str) -> None:
    uphill, missed = uphill_and_missed(steps)
    usable = np.broadcast_to(steps.usable[..., None], uphill.shape)
    table = pd.DataFrame({"uphill": uphill[usable], "missed": missed[usable], "trial": np.nonzero(usable)[1]})
    table["group"] = np.ceil(_STEP_GROUPS * table["uphill"].rank(method="first", pct=True))
    by_trial = table.groupby(["group", "trial"], as_index=False)["missed"].agg(["mean", "size"])
    by_trial["uphill"] = by_trial["group"].map(table.groupby("group")["uphill"].mean())
    style = {"err_style": "bars", "marker": "o", "ms": 4, "color": color, "n_boot": 200, "seed": 0}
    sns.lineplot(by_trial, x="uphill", y="mean", weights="size", ax=ax, **style)


def null(test: PullTest) -> Figure:
    """The surrogates' pulls, and the recording's with its 95% interval."""
    fig, ax = figure("null", height=1.8)
    panel, pull = ax["null"], test.pull
    counts, _, _ = panel.hist(test.surrogate_pulls, bins=10, color=GREY, label="linear surrogates")
    reach = [[pull.value - pull.low], [pull.high - pull.value]]
    panel.errorbar(pull.value, 1.2 * np.max(counts), xerr=reach, fmt="o", color=INK, label="the trials")
    panel.axvline(0, color=BLUE, linestyle=":")
    panel.set(xlabel="pull beyond a linear flow (correlation)", ylabel="surrogates")
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return fig


def flows(fields: Fields, points: StablePoints) -> Figure:
    """Each fold's field over its held-out paths, where there are data, and its fixed points."""
    fig, ax = figure("a b", height=3.5)
    for number, (panel, fold) in enumerate(zip(ax.values(), fields.folds, strict=True)):
        if fold.parts.shape[3] == 1:
            _flow_on_a_line(panel, fold, fields.bin_ms)
        else:
            _flow_in_a_plane(panel, fold)
        fixed_points(panel, points.table[points.table["fold"] == number].dropna(axis="columns", how="all"))
        panel.set_title(f"the field for fold {number}")
    kinds = points.table["kind"].where(points.table["supported"], "unsupported").unique()
    handles = [Line2D([], [], color=GREY, label="held-out trials"), Line2D([], [], color=RED, label="field")]
    handles += [Line2D([], [], **point_style(kind, RED), label=f"{kind} point") for kind in kinds]
    fig.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    return fig


def _flow_in_a_plane(ax: Axes, fold: FoldModels) -> None:
    """Beyond two dimensions, an arrow is the mean over the nearest states in the plane, moved to its place."""
    for path in fold.paths[fold.held_out][:_MOST_PATHS]:
        ax.plot(*path[:, :2].T, color=GREY, linewidth=0.5, zorder=1)
    states = fold.paths[fold.observed & ~fold.held_out[:, None]]
    box = np.percentile(states[:, :2], [0.2, 99.8], axis=0).T
    places = grid(box, _ARROWS)[2]
    cell = np.ptp(box, axis=1) / (_ARROWS - 1) + 1e-300
    nearest = KDTree(states[:, :2] / cell).query(places / cell, 1 + np.arange(min(_NEIGHBOURS, len(states))))[1]
    around = states[nearest]
    around[:, :, :2] = places[:, None]
    rows = around.reshape(-1, states.shape[1])
    covered = fold.models["field"].coverage(rows).reshape(nearest.shape).mean(axis=1) >= MIN_COVERAGE
    steps = fold.flow(rows).reshape(around.shape).mean(axis=1)[covered, :2]

    fast = np.percentile(np.linalg.norm(fold.flow(states)[:, :2] / cell, axis=1), 90) + 1e-300
    steps = 0.9 * steps / np.maximum(np.linalg.norm(steps / cell, axis=1, keepdims=True), fast)
    ax.quiver(*places[covered].T, *steps.T, color=RED, angles="xy", scale_units="xy", scale=1, width=0.005, zorder=3)
    ax.set(xlabel="dimension 1 (SD)", ylabel="dimension 2 (SD)")


def _flow_on_a_line(ax: Axes, fold: FoldModels, bin_ms: float) -> None:
    paths = fold.paths[fold.held_out, :, 0]
    every = int(np.ceil(paths.size / 1500))
    ax.plot(paths[:, :-1].ravel()[::every], np.diff(paths).ravel()[::every], ".", color=GREY, alpha=0.5, mew=0)
    field = fold.models["field"]
    line = np.linspace(field.bounds_[:, 0], field.bounds_[:, 1], 200)
    covered = field.coverage(line) >= MIN_COVERAGE
    ax.plot(line, np.where(covered, fold.flow(line)[:, 0], np.nan), color=RED, linewidth=1.5)
    ax.axhline(0, color=INK, linestyle=":", linewidth=0.8)
    ax.set(xlabel="state (SD)", ylabel=f"step in {bin_ms:g} ms (SD)")


def ahead(prediction: Prediction) -> Figure:
    """Held-out R² beyond the mean response, against how far ahead it is predicted."""
    fig, ax = figure("ahead", height=2.1)
    panel = ax["ahead"]
    for name, color in (("linear", BLUE), ("field", RED)):
        rows = prediction.table[prediction.table["model"] == name]
        curve(panel, rows["ahead_ms"], rows["r2"], rows["low"], rows["high"], color, name)
        panel.plot(rows["ahead_ms"], rows["r2"], "o", color=color, ms=2)
    panel.axhline(0, color=GREY, linestyle=":", label="the mean response")
    panel.set(xlabel="time ahead (ms)", ylabel="held-out variance explained (R²)", xlim=(0, None))
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return fig
