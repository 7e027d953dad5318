"""The figures of Johnson et al.'s recordings. A panel that a recording cannot fill says why."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from johnson2020 import panels, sketches
from trialwise.ode_decoding import Cell, Equations, compare_over_cells
from trialwise.ode_decoding._sindy import variable_names
from trialwise.plots import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    SKY,
    against,
    figure,
    figure_text,
    intervals,
    note,
)

_ONLY_PUBLIC = "only for the public synaptic currents"
_UNITS = {"speed": "speed (°/s)", "size": "size (°)"}


def concepts(equations: Equations, found: pd.DataFrame) -> Figure:
    """Fig. 1, from a fit to the Lorenz system, and each context's `rho` and fitted `coefficient`."""
    fig, ax = figure("a b c; d1 d1 d2", height=3.6, in_3d="b")
    sketches.pendulum(ax["a"])
    panels.trajectories(ax["b"], {"": (equations.trajectory, BLUE)}, "XYZ")
    sketches.gratings(ax["c"])
    panels.coefficients(ax["d1"], equations.standardized)
    against(ax["d2"], {"": (found["rho"], found["coefficient"])}, "context ρ", "coefficient of x in dy/dt")
    return fig


def embeddings(cells: Sequence[Cell]) -> tuple[Figure, dict[str, pd.DataFrame]]:
    """Fig. 2, for up to three cells, and the numbers that it plots."""
    layout = "a1 a2 a3; b1 b2 b3; b4 b5 b6; c1 c2 c3"
    fig, ax = figure(layout, height=6.8, height_ratios=[1, 1, 1.3, 1.3], in_3d="b4 b5 b6 c1 c2 c3")
    tables = {}
    for n, (cell, color) in enumerate(zip(cells, (GREEN, RED, BLUE), strict=False), start=1):
        sizes, paths = cell.deflections(), cell.trajectories()
        most, least = sizes.argmax(), sizes.argmin()
        spans = {"epoch": cell.epoch_ms, "baseline": (max(cell.onset_ms - 200, 0), cell.onset_ms)}
        spans["deflection"] = cell.deflection_window_ms()
        shown = cell.traces[most, : round((2 * cell.epoch_ms[1] - cell.epoch_ms[0]) * cell.rate / 1000)]
        panels.sweep(ax[f"a{n}"], shown, cell.rate, cell.unit, color, onset_ms=cell.onset_ms, spans_ms=spans)
        ax[f"a{n}"].set_title(figure_text(cell.name))
        panels.delays(ax[f"b{n}"], cell.responses[most], cell.rate, cell.responses.shape[1] - len(paths[most]), color)
        panels.trajectories(ax[f"b{n + 3}"], {"": (paths[most], color)})
        panels.trajectories(ax[f"c{n}"], {"largest deflection": (paths[most], ORANGE), "smallest": (paths[least], SKY)})
        tables[f"trace{n}"] = pd.DataFrame({"value": shown})
        tables |= {f"largest{n}": pd.DataFrame(paths[most]), f"smallest{n}": pd.DataFrame(paths[least])}
    for n in range(len(cells) + 1, 4):
        for name in (f"a{n}", f"b{n}", f"b{n + 3}", f"c{n}"):
            note(ax[name], _ONLY_PUBLIC if name[0] == "a" else "")
    fig.legend(*ax["a1"].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return fig, tables


def by_hand(axes: np.ndarray, path: np.ndarray, velocity: np.ndarray, fitted: np.ndarray, rate: float) -> Figure:
    """The embedding's axes (earliest sample first), one trajectory, and its measured and fitted velocity."""
    fig, ax = figure("a b c", height=2.1, width_ratios=[1, 1.3, 1.3])
    names, step_ms = variable_names(path.shape[1]), 1000 / rate
    time_ms = (len(axes) - 1 + np.arange(len(path))) * step_ms
    for name, weights, values, color in zip(names, axes.T, path.T, PALETTE, strict=False):
        ax["a"].plot(np.arange(1 - len(axes), 1) * step_ms, weights, color=color, label=name)
        ax["b"].plot(time_ms, values / values.std(), color=color, label=name)
    ax["c"].plot(time_ms[3:-3], velocity[:, -1], color=GREY, label="measured")
    ax["c"].plot(time_ms[3:-3], fitted[:, -1], color=INK, linewidth=0.7, label="fitted")
    ax["a"].set(xlabel="time before now (ms)", ylabel="weight")
    ax["b"].set(xlabel="time in the epoch (ms)", ylabel="value (SD)")
    ax["c"].set(xlabel="time in the epoch (ms)", ylabel=f"d{names[-1]}/dt (per s)")
    for panel in ax.values():
        panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=0.8)
    return fig


def coefficients_by_stimulus(cell: Cell, x: np.ndarray, y: np.ndarray, task: str) -> Figure:
    """A trace of each stimulus, and every trial's deflection and two of its coefficients."""
    fig, ax = figure("a b c", height=2.3, width_ratios=[1.4, 1, 1.2])
    labels = cell.labels if cell.decodable else np.full(len(x), "all trials")
    names, sizes = np.unique(labels)[: len(PALETTE)], cell.deflections()
    time_ms, step = np.arange(cell.responses.shape[1]) * 1000 / cell.rate, 4 * cell.responses.std(axis=1).mean()
    texts = [f"{name:g}" if isinstance(name, float) else figure_text(str(name)[:12]) for name in names]
    for place, (name, color) in enumerate(zip(names, PALETTE, strict=False)):
        rows = np.flatnonzero(labels == name)
        trace = cell.responses[rows[0]]
        ax["a"].plot(time_ms, (trace - np.median(trace)) / step + place, color=color, linewidth=0.6)
        ax["b"].plot(place + np.linspace(-0.2, 0.2, len(rows)), sizes[rows], ".", color=color, mew=0, ms=5)
        ax["c"].plot(x[rows], y[rows], ".", color=color, mew=0, ms=5)
    ax["a"].set_yticks(range(len(names)), texts)
    ax["a"].set(xlabel="time in the epoch (ms)", ylabel=_UNITS.get(task, "stimulus"))
    ax["b"].set_xticks(range(len(names)), texts, rotation=90 * (max(map(len, texts)) > 4))
    ax["b"].set(xlabel=_UNITS.get(task, "stimulus"), ylabel=f"deflection ({figure_text(cell.unit)})")
    *_, before, last = ["1", *variable_names(cell.embedding["n_dimensions"])]
    ax["c"].set(
        xlabel=f"coefficient of {before} in d{last}/dt (1/s)", ylabel=f"coefficient of {last} in d{last}/dt (1/s)"
    )
    return fig


def unlabelled() -> Figure:
    fig, ax = figure("empty", height=1.2)
    note(ax["empty"], "this needs two labels with three trials each")
    return fig


def _rates(ax: Axes, rates: pd.DataFrame, shown: Sequence[str]) -> None:
    signs = {"p_chance": "*", "p_deflection": "†"}
    rows = compare_over_cells(rates).iterrows()
    marks = {key: "".join(sign for p, sign in signs.items() if row[p] < 0.05) for key, row in rows}
    panels.rates(ax, rates.filter(["chance", *shown]), marks)


def decoders(rates: pd.DataFrame, stimuli: pd.DataFrame, examples: Mapping[tuple[str, int], Cell]) -> Figure:
    """Fig. 3. `examples` are up to three cells, by their (category, cell) in `stimuli`."""
    fig, ax = figure("a a a; b b b; c1 c2 c3", height=5.6)
    _rates(ax["a"], rates, ["deflection"])
    _rates(ax["b"], rates, ["dynamical", "best fit", "occupancy", "spectral"])
    for n, (key, cell) in enumerate(examples.items(), start=1):
        stimulus = _UNITS.get(key[0].rpartition(", ")[2], "stimulus")
        panels.tuning(ax[f"c{n}"], stimuli[stimuli.index.isin([key])], cell.unit, stimulus)
        ax[f"c{n}"].set_title(figure_text(cell.name))
    for n in range(len(examples) + 1, 4):
        note(ax[f"c{n}"], "no further cell")
    return fig


def variants(rates: pd.DataFrame) -> Figure:
    """The equations' and the spectrum's rates, from a table that is indexed by variant and cell."""
    fig, ax = figure("a b", height=2.8, sharex=True, sharey=True)
    names = list(rates.index.unique("category"))
    decoders = {"dynamical": ("fitted equations", BLUE), "spectral": ("spectrum", ORANGE)}
    for panel, (decoder, (title, color)) in zip(ax.values(), decoders.items(), strict=True):
        for place, name in enumerate(names):
            values = rates.xs(name, level="category")[decoder]
            panel.plot(values, place + np.linspace(-0.25, 0.25, len(values)), ".", color=color, mew=0, ms=4)
            panel.vlines(values.median(), place - 0.35, place + 0.35, color=INK)
        panel.axvline(rates["chance"].mean(), color=GREY, linestyle=":")
        panel.set(title=title, xlabel="correct rate, held out", xlim=(-0.02, 1.02), ylim=(len(names) - 0.4, -0.6))
    ax["a"].set_yticks(range(len(names)), names)
    return fig


def cortex(rates: pd.DataFrame) -> Figure:
    """`rates` is indexed by two monkeys and their decoders, and has `rate`, `low` and `high`."""
    fig, ax = figure("a b", height=1.9, sharex=True, sharey=True)
    colors = {"deflection": RED, "dynamical": BLUE, "spectral": ORANGE, "Welch spectrum": INK}
    for panel, (monkey, rows) in zip(ax.values(), rates.groupby("monkey", sort=False), strict=True):
        named: Any = dict(zip(rows.index.get_level_values("decoder"), rows.to_numpy(), strict=True))
        look = [colors.get(name, GREY) for name in named]
        intervals(panel, named, "correct rate, held out", colors=look, reference=0.25)
        panel.set(title=f"monkey {figure_text(monkey)}", xlim=(0, 1.02))
    return fig


def models(examples: Mapping[str, tuple[str, Equations, np.ndarray, np.ndarray]]) -> Figure:
    """Fig. 4. By row (a, b, c): a title, the equations, and what their `reconstruct` gives."""
    fig, ax = figure("a1 a2; b1 b2; c1 c2", height=5.6, width_ratios=[1.7, 1], in_3d="a2 b2 c2")
    for row, (title, equations, paths, resembles) in examples.items():
        pairs = zip(paths[resembles], (PURPLE, ORANGE), strict=False)
        drawn = {f"model {n}": each for n, each in enumerate(pairs, start=1)}
        if not drawn:
            halfway = len(equations.trajectory) // 2
            escape = equations.integrate(equations.trajectory[[halfway]], halfway, bound=6)[0]
            drawn = {"model, until it strays": (escape, PURPLE)}
        panels.coefficients(ax[f"{row}1"], equations.standardized)
        panels.trajectories(ax[f"{row}2"], {"trial": (equations.trajectory, BLUE)} | drawn)
        ax[f"{row}1"].set_title(figure_text(title))
        diverged = np.isnan(paths[:, -1, 0]).sum()
        fate = f"of {len(paths)} paths, {diverged} diverge and {resembles.sum()} stay in range"
        ax[f"{row}2"].set_title(f"all {diverged} paths diverge" if diverged == len(paths) else fate)
    for row in {"b", "c"} - set(examples):
        note(ax[f"{row}1"], "this needs labels" if row == "b" else _ONLY_PUBLIC)
        note(ax[f"{row}2"], "")
    return fig


def states(rates: pd.DataFrame, stimuli: pd.DataFrame, predictions: pd.DataFrame) -> tuple[Figure, pd.DataFrame]:
    """Fig. 5, and the predictions on the scale of their cell's stimuli."""
    cell = ["category", "cell"]
    trials = predictions.reset_index().merge(stimuli.reset_index()[[*cell, "label", "scaled_rank"]])
    for name in ("deflection", "reliability"):
        ends = trials[cell].join(stimuli.groupby(cell)[name].agg(["min", "max"]), on=cell)
        trials[f"scaled_{name}"] = (trials[f"predicted_{name}"] - ends["min"]) / (ends["max"] - ends["min"])
    fig, ax = figure("a b c d; e e e e; f1 f2 g1 g2", height=5.6)
    panels.by_deflection(ax["a"], stimuli, "scaled_f1", "F1 (scaled)", legend=True)
    panels.by_deflection(ax["b"], stimuli, "scaled_reliability", "reliability (scaled)")
    panels.states(ax["c"], stimuli, "measured, by stimulus")
    panels.states(ax["d"], trials.iloc[:: 1 + len(trials) // 600], "predicted, by trial")
    _rates(ax["e"], rates, ["dynamical", "two states"])
    panels.by_deflection(ax["f1"], stimuli, "scaled_fluctuation", "fluctuation size (scaled)")
    panels.by_deflection(ax["f2"], stimuli, "scaled_noise", "noise (scaled)")
    panels.by_distance(ax["g1"], stimuli, "fixed_points", "fixed points per trial")
    panels.by_distance(ax["g2"], stimuli, "convergent", "share that are convergent")
    return fig, trials
