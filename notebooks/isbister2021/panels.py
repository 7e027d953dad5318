"""Panels of Isbister et al. 2021. Blue is for clusters, orange for whole distributions and green for warped angles."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.cluster import DBSCAN

from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, curve, figure_text, note
from trialwise.plots.spike_pairs import NEURON_LABELS, NO_EXAMPLE, by_state, coloured, ellipse
from trialwise.recordings import SpikeTrials
from trialwise.spike_pairs import Cluster, FactorModel, Foursome, find_flat_clusters

_TYPE_COLORS = {"E": RED, "I": BLUE}


def response_histograms(ax: Axes, histograms: Mapping[tuple[str, str], pd.Series]) -> None:
    """Peak-normalised histograms by (layer, cell type), stacked."""
    for row, ((_, cell_type), histogram) in enumerate(histograms.items()):
        color = _TYPE_COLORS.get(cell_type, INK)
        ax.fill_between(histogram.index, -row, 0.9 * histogram - row, color=color, alpha=0.7, linewidth=0)
    ax.set_yticks(0.4 - np.arange(len(histograms)), [figure_text(" ".join(group)) for group in histograms])
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="time from stimulus (ms)", ylabel="firing rate (share of peak)")


def adaptation_curves(ax: Axes, table: pd.DataFrame, ylabel: str) -> None:
    """Mean and two standard errors of `spike_pairs.adaptation` rows, by their column `frequency`."""
    if table.empty:
        return note(ax, "no unit's response varies")
    groups = table.groupby("frequency", observed=True)
    for (name, rows), color in zip(groups, plt.get_cmap("viridis")(np.linspace(0, 0.9, len(groups))), strict=True):
        bins = rows[[column for column in rows if not isinstance(column, str)]]
        mean, error = bins.mean(), 2 * bins.sem()
        curve(ax, bins.columns.astype(float) + 4.5, mean, mean - error, mean + error, color, name)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel="trial in block", ylabel=ylabel)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def raster(ax: Axes, block: SpikeTrials, units: tuple[int, int], window_ms: tuple[float, float]) -> None:
    """Every spike of two units, with the first in the window in colour."""
    first = block.first_spikes(*window_ms)
    both = np.isin(block.unit, units)
    ax.axvspan(*window_ms, color=SKY, alpha=0.2, linewidth=0, label="window")
    ax.plot(block.times_ms[both], block.trial[both] + 1, ".", color=GREY, mew=0, ms=2.5, label="other spikes")
    for name, unit, color in zip("AB", units, (PURPLE, INK), strict=True):
        ax.plot(first[:, unit], np.arange(block.n_trials) + 1, ".", color=color, mew=0, ms=4, label=f"first of {name}")
    ax.set(xlabel="time from stimulus (ms)", ylabel="trial")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def joined(ax: Axes, first_spikes_ms: np.ndarray | None, epsilon: float) -> None:
    """The groups that DBSCAN joins at `epsilon`, and the Stage 1 ellipse that was the last found by then."""
    if first_spikes_ms is None:
        return note(ax, NO_EXAMPLE)
    times = first_spikes_ms[~np.isnan(first_spikes_ms).any(axis=1)]
    labels = pd.Series(DBSCAN(epsilon + 1e-9, min_samples=2).fit_predict(times))
    largest = labels[labels >= 0].value_counts().index[:2]
    ax.plot(*times[~labels.isin(largest)].T, ".", color=GREY, mew=0, ms=4, label="the rest")
    for label, color, name in zip(largest, (BLUE, ORANGE), ("largest group", "second group"), strict=False):
        ax.plot(*times[labels == label].T, ".", color=color, mew=0, ms=4, label=name)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for flat in [flat for flat in find_flat_clusters(times) if flat.epsilon <= epsilon + 1e-9][-1:]:
        ellipse(ax, flat.centre, np.diag(flat.sd**2), GREEN, label="Stage 1, 4 SD")
        limits = {
            "xlim": _covering(limits["xlim"], flat.centre[0], flat.sd[0]),
            "ylim": _covering(limits["ylim"], flat.centre[1], flat.sd[1]),
        }
    ax.set(title=f"ε = {epsilon:g} ms", **limits, **NEURON_LABELS)
    ax.legend(loc="best")


def _covering(limits: tuple[float, float], centre: float, sd: float) -> tuple[float, float]:
    """Wide enough for a 4 SD ellipse, but not into times before the stimulus that hold no spike."""
    return max(min(limits[0], centre - 4.2 * sd), min(limits[0], 0)), max(limits[1], centre + 4.2 * sd)


def angles(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """Sorted angles with their intervals, for the positively correlated rows of a `cluster_table`."""
    rows = table[table["r"] > 0].sort_values("angle45")
    if rows.empty:
        return note(ax, f"{title}: none found")
    rank, colors = np.arange(1, len(rows) + 1), np.where(rows["warped"], GREEN, GREY).tolist()
    ax.vlines(rank, rows["low"], rows["high"], colors=colors, linewidth=0.6)
    ax.scatter(rank, rows["angle45"], s=3, c=colors, linewidths=0, zorder=3)
    for bound in (0, 45):
        ax.axhline(bound, color=INK, linestyle=":", linewidth=0.7)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(ylim=(-15, 70), yticks=[0, 15, 30, 45, 60], xlabel="rank", ylabel=r"$\theta_{45}$ (°)")
    ax.set_title(f"{title}: {rows['warped'].sum()} of {len(table)} warped")
    if len(rows) < len(table):
        ax.set_xlabel(f"rank (not drawn: {len(table) - len(rows)} with r < 0)")


def trial_course(ax: Axes, cluster: Cluster | None, title: str) -> None:
    if cluster is None:
        return note(ax, f"{title}: {NO_EXAMPLE}")
    for name, series, color in zip("AB", cluster.times.T, (PURPLE, INK), strict=True):
        ax.plot(cluster.order, series, ".-", color=color, linewidth=0.4, ms=2, label=name)
    ax.margins(y=0.2)
    ax.set(xlabel="trial on which both fired", ylabel="first spike (ms)", title=title)
    ax.legend(ncols=2, loc="upper left", columnspacing=0.8)


def by_trial(ax: Axes, cluster: Cluster | None) -> None:
    """A cluster's spike times, coloured by trial."""
    if cluster is None:
        return note(ax, NO_EXAMPLE)
    coloured(ax, cluster, cluster.order, "trial", cmap="viridis")


def given_state(ax: Axes, cluster: Cluster | None, factor: FactorModel | None, *, latencies: bool = False) -> None:
    """A cluster's 4 SD ellipse, and the factor model's for an early, an average and a late state.

    The axes of `latencies`, unlike those of residuals, stop at the stimulus.
    """
    if cluster is None or factor is None:
        return note(ax, NO_EXAMPLE)
    ax.plot(*cluster.times.T, ".", color=INK, mew=0, ms=3)
    ellipse(ax, cluster.mean, cluster.covariance, BLUE)
    for state, color in ((-2, SKY), (0, GREY), (2, RED)):
        centre = cluster.mean + state * factor.loadings
        ellipse(ax, centre, np.diag(factor.noise_sd**2), color, label=f"state {state:+d}".replace("+0", "0"))
    ax.set(title=f"θ = {cluster.angle:.0f}°, r = {cluster.r:.2f}", **NEURON_LABELS)
    if latencies:
        ax.autoscale_view()
        left, bottom = np.maximum([ax.get_xlim()[0], ax.get_ylim()[0]], np.minimum(cluster.times.min(axis=0), 0))
        span = 1.1 * max(ax.get_xlim()[1] - left, ax.get_ylim()[1] - bottom)
        ax.set(xlim=(left, left + span), ylim=(bottom, bottom + span))
    ax.set_aspect("equal", adjustable="box" if latencies else "datalim")
    ax.legend()


def state_example(first: Axes, second: Axes, both: Axes, four: Foursome | None) -> None:
    if four is None:
        for ax in (first, second, both):
            note(ax, "no two clusters without a common neuron share enough trials")
        return
    by_state(first, four.first.cluster, "AB")
    by_state(second, four.second.cluster, "CD")
    both.plot(*four.states.T, ".", color=INK)
    both.set(xlabel="state from A and B (SD)", ylabel="state from C and D (SD)")
    both.set_title(f"r = {np.corrcoef(four.states.T)[0, 1]:.2f}")


def component_shares(ax: Axes, groups: Mapping[str, pd.DataFrame]) -> None:
    """Mean and SD of the columns `pc1` to `pc4`, for each named table."""
    if all(table.empty for table in groups.values()):
        return note(ax, "no groups of four neurons")
    for shift, (name, table), color in zip((-0.1, 0.1), groups.items(), (GREY, GREEN), strict=False):
        shares = 100 * table[["pc1", "pc2", "pc3", "pc4"]]
        ax.errorbar(np.arange(1, 5) + shift, shares.mean(), shares.std(), fmt="o-", color=color, label=name)
    ax.set(xticks=[1, 2, 3, 4], ylim=(0, 100), xlabel="principal component", ylabel="variance explained (%)")
    ax.legend()


def layer_map(ax: Axes, links: pd.DataFrame) -> None:
    """A line per kind of pair. `links` has `layer`, `offset` and `cell_type`, each ending in _x and _y."""
    links = links.dropna(subset=[f"{what}_{end}" for what in ("layer", "offset", "cell_type") for end in "xy"])
    if links.empty:
        return note(ax, "needs steady clusters whose units have a layer, barrel and cell type, and a whisker")
    layers = sorted({*links["layer_x"], *links["layer_y"]}, key=str)

    def places(end: str) -> list[tuple[float, float, str]]:
        rows = links[[f"offset_{end}", f"layer_{end}", f"cell_type_{end}"]].itertuples(index=False)
        shift = {"E": (-0.18, -0.12), "I": (0.18, 0.12)}
        return [(x + shift.get(t, (0, 0))[0], layers.index(y) + shift.get(t, (0, 0))[1], t) for x, y, t in rows]

    counts = pd.Series([tuple(sorted(ends)) for ends in zip(places("x"), places("y"), strict=True)]).value_counts()
    scale = plt.cm.ScalarMappable(plt.Normalize(-counts.max() / 3, counts.max()), "Greys")
    for (a, b), count in counts.iloc[::-1].items():
        if a != b:
            style = {"color": scale.to_rgba(count), "lw": 0.5 + 2 * count / counts.max(), "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", a[:2], b[:2], arrowprops={"arrowstyle": "-", "connectionstyle": "arc3,rad=0.15", **style})
    for place in sorted({*places("x"), *places("y")}):
        ax.plot(*place[:2], "o", color=_TYPE_COLORS.get(place[2], INK), ms=9, zorder=4)
        within = counts.to_dict().get((place, place))
        if within:
            ax.text(*place[:2], str(within), color="white", ha="center", va="center_baseline", size=6, zorder=5)
    bar = ax.figure.colorbar(
        scale, cax=ax.inset_axes((1.01, 0.15, 0.015, 0.7)), label="clusters", ticks=MaxNLocator(4, integer=True)
    )
    bar.ax.set_ylim(0.5, counts.max())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_yticks(range(len(layers)), map(figure_text, layers))
    ax.margins(x=0.1)
    ax.set(ylim=(len(layers) - 0.5, -0.5), xlabel="columns from the stimulated whisker's barrel")
    ax.set_title("red: excitatory; blue: inhibitory")
