"""The teaching panels of Isbister et al. 2021, drawn from toy simulations."""

from collections.abc import Hashable, Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY
from trialwise.plots.spike_pairs import ellipse
from trialwise.simulate.first_spikes import simulate_pair

_STATES = {-1.5: SKY, 0.0: GREY, 1.5: RED}
_A, _B = "neuron A (ms)", "neuron B (ms)"


def concepts(ax: Mapping[Hashable, Axes]) -> None:
    """Fig. 1, on the axes a1, a2, b, c1, c2, d1, d2, e1, e2 and f."""
    rng = np.random.default_rng(0)
    state = rng.standard_normal(80)
    counts = rng.poisson(np.exp(2.5 + 0.35 * state), (2, len(state)))
    _dots(ax["a1"], counts.T, state, "shared excitability", "count of A", "count of B")
    _trajectories(ax["a2"], "trajectories")
    _first_spike_raster(ax["b"], rng)
    _dots(
        ax["c1"],
        simulate_pair(30, 120, state_sd_ms=2.5, noise_sd_ms=0.6, stray=0.06, random_state=1),
        INK,
        "a cluster of trials",
        _A,
        _B,
    )
    for angle, color, name in ((45, GREY, "e1"), (20, GREEN, "e2")):
        times = simulate_pair(angle, 80, noise_sd_ms=0.15, random_state=2)
        ax["c2"].plot(*times.T, ".", color=color, mew=0, label=f"θ = {angle}°")
        _pattern_by_state(ax[name], angle)
    ax["c2"].set(xlabel=_A, ylabel=_B, title="the angle θ", aspect="equal", adjustable="datalim")
    ax["c2"].legend()
    for name, title, adaptation, sd in (("d1", "adaptation", (4, 2), 0.1), ("d2", "changing state", (0, 0), 1)):
        times = simulate_pair(25, 50, state_sd_ms=sd, noise_sd_ms=0.15, adaptation_ms=adaptation, random_state=3)
        ax[name].plot(times - [0, -2], ".-", linewidth=0.4, ms=2)
        ax[name].set(xlabel="trial", ylabel="first spike (ms)", title=title)
    readings = state[:, None] + rng.normal(0, 0.4, (len(state), 2))
    _dots(ax["f"], readings, state, "one state, two pairs", "state from A and B", "state from C and D")


def clustering(ax: Axes) -> None:
    """Fig. 3b: stray spikes hide a correlation."""
    times = simulate_pair(30, 100, state_sd_ms=2, noise_sd_ms=0.5, stray=0.12, random_state=4)
    inside = np.hypot(*(times - [12, 14]).T) < 6
    _dots(ax, times, np.where(inside, BLUE, GREY), "schematic", _A, _B)
    for rows, color, name in ((times[inside], BLUE, "cluster"), (times, ORANGE, "all")):
        ellipse(ax, rows.mean(axis=0), np.cov(rows.T), color, 3, label=f"{name}: r = {np.corrcoef(rows.T)[0, 1]:z.1f}")
    ax.set_ylim(top=62)
    ax.legend(loc="upper right")


def two_codes(counts: Axes, differences: Axes) -> None:
    """Fig. 5a: two stimuli told apart by spike counts, and by a spike time difference."""
    rng = np.random.default_rng(5)
    for name, color, rate, gap in (("stimulus 1", INK, 4, 1), ("stimulus 2", ORANGE, 22, 4)):
        counts.hist(rng.poisson(rate, 500), list(np.arange(-0.5, 38)), color=color, label=name)
        differences.hist(rng.normal(gap, 0.4, 500), 20, color=color)
    counts.set(xlabel="spike count", ylabel="trials", title="schematic")
    counts.legend()
    differences.set(xlabel="B − A (ms)", ylabel="trials", title="schematic")


def implications(plasticity: Axes, trajectories: Axes, continuum: Axes) -> None:
    """Fig. 8e-g: the paper's proposals."""
    lags = np.linspace(0.2, 20, 50)
    plasticity.plot(lags, np.exp(-lags / 8), INK, -lags, -np.exp(-lags / 8), INK)
    for state, color in _STATES.items():
        lag = 3 + 3.5 * state
        plasticity.plot(lag, np.sign(lag) * np.exp(-abs(lag) / 8), "o", color=color, ms=5, label=f"state {state:g}")
    plasticity.set(xlabel="post − pre (ms)", ylabel="weight change", title="schematic: plasticity")
    plasticity.legend(loc="upper left")
    _trajectories(trajectories, "schematic: paths")
    for stimulus in range(4):
        centre = np.array([10 + 0.5 * stimulus, 11 + 1.6 * stimulus])
        ellipse(continuum, centre, [[1.0, 0.4], [0.4, 0.2]], GREY, 2.5, label="any state" * (stimulus == 0))
        ellipse(continuum, centre, np.eye(2) * 0.03, BLUE, 2.5, fill=True, label="known state" * (stimulus == 0))
    continuum.set(xlim=(7, 16), ylim=(9, 20), xlabel=_A, ylabel=_B, title="schematic: four stimuli")
    continuum.legend(loc="upper left")


def _dots(ax: Axes, points: np.ndarray, colors: np.ndarray | str, title: str, xlabel: str, ylabel: str) -> None:
    numeric = np.asarray(colors).dtype.kind == "f"
    shades = plt.get_cmap("coolwarm")(0.5 + np.asarray(colors) / 5) if numeric else colors
    ax.scatter(points[:, 0], points[:, 1], c=shades, s=6, edgecolors=INK, linewidths=0.15 * numeric)
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)


def _trajectories(ax: Axes, title: str) -> None:
    phase = np.linspace(0, 1.8 * np.pi, 100)
    for state, color in _STATES.items():
        ax.plot((2 - 0.4 * state) * (1 - np.cos(phase)), (2 - 0.4 * state) * np.sin(phase), color=color)
    ax.set(xticks=[], yticks=[], xlabel="population axis 1", ylabel="population axis 2", title=title)


def _first_spike_raster(ax: Axes, rng: np.random.Generator) -> None:
    for neuron, first in enumerate(rng.uniform(8, 20, 6)):
        ax.vlines(first, neuron + 0.6, neuron + 1.4, color=BLUE, linewidth=1.5)
        ax.vlines(first + rng.uniform(4, 30, rng.integers(3)), neuron + 0.6, neuron + 1.4, color=GREY)
    ax.set(xlim=(0, 50), xlabel="time (ms)", ylabel="neuron", title="first spikes (blue)")


def _pattern_by_state(ax: Axes, angle: float) -> None:
    for state, color in _STATES.items():
        a, b = [15, 10] + 2 * state * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        ax.plot([a, b], [state, state], color=color, marker="|", ms=8, mew=1.5)
    title = "45°: fixed" if angle == 45 else f"{angle}°: warped"
    ax.set(xlim=(6, 19), ylim=(-2.3, 2.3), xlabel="spikes of B and A (ms)", ylabel="state (SD)", title=title)
