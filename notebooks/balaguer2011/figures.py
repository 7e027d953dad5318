"""The figures of Balaguer-Ballester et al. (2011). A panel that a recording cannot fill says why."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import stats

from balaguer2011 import panels, pictures, schematics
from balaguer2011.fits import stacked
from trialwise.kernel_space import Clustering, Dimension, KernelFisher, Slowing, States
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, figure, short_names
from trialwise.recordings import Trajectories

__all__ = [
    "bootstrap",
    "by_hand",
    "clouds",
    "escapes",
    "jackknife",
    "one_pair",
    "planted",
    "prediction",
    "separation",
    "settings",
    "shapes",
    "slowing",
    "solvers",
    "subsets",
    "unfolding",
]

Placed = tuple[States, np.ndarray]  # bins, and their three coordinates
Colors = Mapping[str, str]

_NEW = "error on new trials"
_RATS: dict[str, Any] = {"colors": [GREEN, PURPLE], "empty": "needs good and bad performers"}


def by_hand(train: States, kernel: np.ndarray, weights: np.ndarray, ours: np.ndarray, library: np.ndarray) -> Figure:
    """The steps of one discriminant: its kernel, its weights, and the test bins' places beside the library's."""
    fig, ax = figure("A B C", 2.2, width_ratios=[1.2, 1, 1])
    by_epoch = np.argsort(train.epochs, kind="stable")
    sizes = np.log10(np.abs(kernel[np.ix_(by_epoch, by_epoch)]) + 1e-12)
    image = ax["A"].imshow(sizes, "Greys", aspect="auto", interpolation="nearest")
    fig.colorbar(image, label="log₁₀ of the kernel's size", pad=0.02)
    ax["A"].set(xlabel="training bin", ylabel="training bin")
    for name, label, color in zip(train.names, short_names(train.names, 24), (BLUE, ORANGE), strict=True):
        rows = np.flatnonzero(train.epochs[by_epoch] == name)
        ax["B"].vlines(rows, 0, weights[by_epoch][rows] / np.abs(weights).max(), color=color, label=label)
    ax["B"].set(xlabel="training bin", ylabel="weight (largest = 1)", ylim=(-1.1, 1.6))
    ax["B"].legend(loc="upper right")
    ax["C"].plot(ours, library, "o", color=INK, alpha=0.5, mew=0)
    ax["C"].set(xlabel="place, by our lines", ylabel="place, by KernelFisher")
    return fig


def bootstrap(states: States, dealt: Sequence[np.ndarray]) -> Figure:
    """The bins of two epochs, above strips of their true labels and of each `dealt` set."""
    fig, ax = figure("rates; labels", 2.4, sharex=True)
    for visit in np.unique(states.run):
        rows = np.flatnonzero(states.run == visit)
        ax["rates"].plot(rows, states.points[rows].mean(axis=1), ".-", color=INK, linewidth=0.8, ms=3)
    ax["rates"].set(ylabel="mean rate", title="a line per visit")
    strips = np.array([states.epochs, *dealt]) == states.names[1]
    ax["labels"].imshow(strips, ListedColormap([BLUE, ORANGE]), aspect="auto", interpolation="nearest")
    ax["labels"].hlines(np.arange(len(dealt)) + 0.5, -0.5, len(states) - 0.5, color="white", linewidth=2)
    ax["labels"].set_yticks(range(len(strips)), ["true labels", *(f"bootstrap {n + 1}" for n in range(len(dealt)))])
    ax["labels"].set(xlabel="training bin")
    fig.legend([Patch(color=BLUE), Patch(color=ORANGE)], short_names(states.names, 24), loc="outside right center")
    return fig


def one_pair(models: Sequence[KernelFisher], train: States, test: States) -> Figure:
    """For each model of two epochs: the bins of `test` on its axis, under the Gaussians of `train`."""
    fig, ax = figure(" ".join("abcdefgh"[: len(models)]), 2.1)
    for panel, model in zip(ax.values(), models, strict=True):
        fitted, new = (model.transform(each.points)[:, 0] for each in (train, test))
        low, high = np.percentile(np.r_[fitted, new], [1, 99])
        edges = np.linspace(low - 0.5, high + 0.5, 25)
        line = np.linspace(edges[0], edges[-1], 200)
        for name, label, color in zip(train.names, short_names(train.names, 24), (BLUE, ORANGE), strict=True):
            x, own = new[test.epochs == name].clip(edges[0], edges[-1]), fitted[train.epochs == name]
            style = {"stat": "density", "element": "step", "alpha": 0.3, "linewidth": 0}
            sns.histplot(x=x, bins=edges, color=color, label=label, ax=panel, **style)
            panel.plot(line, stats.norm.pdf(line, own.mean(), max(own.std(ddof=1), 0.02)), color=color)
        error = pd.Series(model.predict(test.points) != test.epochs).groupby(test.epochs).mean().mean()
        title = f"order {model.order}, {'in sample' if train is test else 'on new trials'}: error {error:.2f}"
        panel.set(xlabel="discriminant (training SDs)", ylabel="density", title=title)
        panel.set_ylim(top=1.25 * panel.get_ylim()[1])
        panel.legend(loc="upper center", ncols=2)
    return fig


def unfolding(views: Mapping[str, Placed], colors: Colors) -> Figure:
    """Fig. 1, with three named `views` of one trial."""
    fig, ax = figure("A1 A2 A3; B1 B2 B3; key key key", 4.7, height_ratios=[1, 1.3, 0.15], in_3d="A2 A3 B1 B2 B3")
    schematics.unfolding(ax["A1"], ax["A2"], ax["A3"])
    for name, (title, (states, places)) in zip(("B1", "B2", "B3"), views.items(), strict=True):
        clump = np.mean(np.linalg.norm(places - np.median(places, axis=0), axis=1) < 0.1)
        pictures.cloud(ax[name], states, places, colors, f"{title}\n{clump:.0%} of bins in one clump", flow="path")
    pictures.legend(ax["key"], {**colors, "between epochs": pictures.BETWEEN}, n_columns=4)
    return fig


def clouds(recording: Trajectories, pca: Placed, mds: Placed, fisher: Mapping[int, Placed], colors: Colors) -> Figure:
    layout: dict[str, Any] = {"height_ratios": [1, 2, 2], "width_ratios": [1, 1, 0.5], "in_3d": "B1 B2 C1 C2"}
    fig, ax = figure("A A A; B1 B2 key; C1 C2 key", 6, **layout)
    pictures.rates(ax["A"], recording, colors)
    pictures.cloud(ax["B1"], *pca, colors, "PCA of the rates, in sample")
    pictures.cloud(ax["B2"], *mds, colors, "MDS of the rates, in sample")
    for name, order in (("C1", min(fisher)), ("C2", max(fisher))):
        title = f"discriminant, order {order}, in sample:\nnoise would look parted too"
        pictures.cloud(ax[name], *fisher[order], colors, title, flow="arrows")
    pictures.legend(ax["key"], colors)
    return fig


def prediction(
    both_ways: pd.DataFrame, summary: pd.DataFrame, leaky_pairs: pd.DataFrame, leaky: pd.DataFrame, order: int
) -> Figure:
    forward = both_ways[both_ways["direction"] == "forward"]
    at_order = forward[forward["order"] == order]
    dots = stacked({f"order {order}": at_order, "bootstraps": at_order.assign(error=at_order["shuffled"])}, "of")
    fig, ax = figure("A B; C D", 4.4)
    panels.means(ax["A"], forward, _NEW, title="forward")
    panels.by_pair(ax["B"], dots, "of", _NEW, colors=[BLUE, GREY])
    panels.means(ax["C"], both_ways, _NEW, by="direction", colors=[BLUE, SKY])
    panels.means(ax["D"], leaky_pairs, "error, with a leak", colors=[RED], title="Gaussians fitted to the test bins")
    for name, table in (("A", summary), ("D", leaky)):
        if len(table):
            panels.bootstraps(ax[name], table)
    return fig


def solvers(errors: pd.DataFrame, leaky: pd.DataFrame) -> Figure:
    fig, ax = figure("solvers .", 2.3, width_ratios=[2, 1])
    panels.means(ax["solvers"], errors, "error, with the leak", by="solver", colors=[RED, ORANGE, BLUE])
    if len(leaky):
        panels.bootstraps(ax["solvers"], leaky)
        ax["solvers"].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return fig


def subsets(table: pd.DataFrame) -> Figure:
    fig, ax = figure("A B", 2.4)
    for name, varied, title in (("A", "units", "fewer units"), ("B", "bins", "fewer or more training bins")):
        reason: dict[str, Any] = {"empty": "needs more units"} if len(table) else {}
        rows = table[table["varied"] == varied]
        panels.means(ax[name], rows, _NEW, by="size", colors=[ORANGE, GREEN, PURPLE, INK], title=title, **reason)
    return fig


def separation(single: pd.DataFrame, performers: pd.DataFrame, order: int) -> Figure:
    """Each `line` of `single` is the true labels, the bootstraps or, with several spaces, the trials pooled."""
    fig, ax = figure("A1 A2; A3 B; C1 C2", 6.2, height_ratios=[1, 1.2, 1])
    pooled, ylabel = single["line"] == "trials pooled", "error in sample"
    panels.means(ax["A1"], single[~pooled], ylabel, by="line", colors=[BLUE, GREY], title="single spaces")
    panels.means(ax["A2"], single[pooled], ylabel, title="trials pooled", empty="needs several single-trial spaces")
    if pooled.any():
        panels.means(ax["A2"], single[pooled], ylabel, y="shuffled", colors=[GREY], title="trials pooled")
        ax["A2"].set_ylim(0, 0.5)
    panels.means(ax["A3"], performers, ylabel, by="group", title="simulated rats", **_RATS)
    panels.by_pair(
        ax["B"], performers[performers["order"] == order], "group", f"simulated error, order {order}", **_RATS
    )
    true = single[single["line"] == "true labels"]
    panels.means(ax["C1"], true, "divergence (nats)", y="divergence", title="single spaces")
    panels.means(ax["C2"], performers, "divergence (nats)", y="divergence", by="group", title="simulated rats", **_RATS)
    return fig


def jackknife(table: pd.DataFrame) -> Figure:
    """In-sample errors by order, for each value of `left_out`."""
    fig, ax = figure("errors .", 2.2)
    for column, color, label in (("error", BLUE, "true labels"), ("shuffled", GREY, "bootstraps")):
        curves = table.pivot_table(column, "order", "left_out")
        ax["errors"].plot(curves.index, curves, "o-", color=color, linewidth=0.7)[0].set_label(label)
    ax["errors"].set(xlabel="order", ylabel="error in sample", xticks=curves.index, ylim=(0, 0.5))
    ax["errors"].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return fig


def slowing(results: Mapping[int, Slowing], orders: Sequence[int]) -> Figure:
    ran, backwards = "ABCDEF"[: len(orders)], "ABCDEF"[len(orders) : 2 * len(orders)]
    fig, ax = figure(f"{' '.join(ran)}; {' '.join(backwards)}", 3.8)
    for order, first, second in zip(orders, ran, backwards, strict=True):
        panels.speed(ax[first], ax[second], results.get(order), order)
    if ax["A"].lines:
        ax["A"].legend(loc="lower right", frameon=True, edgecolor="none")
    return fig


def escapes(placed: Placed, examples: pd.DataFrame, fates: pd.DataFrame, colors: Colors) -> Figure:
    fig, ax = figure("A B; C1 C2", 4.6, in_3d="B")
    schematics.fates(ax["A"])
    pictures.visits(ax["B"], *placed, examples, colors)
    if legend := ax["B"].get_legend():
        legend.set_title("in sample")
        legend.get_title().set_fontsize(6)
    for name, y, label in (("C1", "escapes", "escapes"), ("C2", "untrapped", "leaves the trapping region")):
        panels.means(ax[name], fates, "share of trajectories", y=y, by="set", colors=[ORANGE, BLUE, SKY], title=label)
        ax[name].yaxis.labelpad = 6
    return fig


def planted(sessions: pd.DataFrame) -> Figure:
    tests = sessions.columns.drop(["design", "dynamics", "repeat"]).tolist()
    designs = sessions.groupby("design", sort=False)
    fig, ax = figure(";".join("AB"[: len(designs)]), 2.1 * len(designs))
    for panel, (design, rows) in zip(ax.values(), designs, strict=True):
        panels.shares(panel, rows, "dynamics", tests, colors=[GREEN, GREY, SKY])
        panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
        panel.set_title(str(design), loc="left")
    return fig


def settings(tables: Mapping[str, pd.DataFrame], usual: pd.DataFrame, order: int) -> Figure:
    fig, ax = figure("A B C; D E F", 4.2)
    in_sample, smoothing = f"error in sample, order {order}", "smoothing SD (ms)"
    rats = {"by": "group", "title": "simulated rats", **_RATS}
    panels.means(ax["A"], tables["smoothing"], in_sample, x="sd_ms", xlabel=smoothing, **rats)
    panels.means(ax["B"], tables["in_sample"], in_sample, x="penalty", by="line", colors=[BLUE, GREEN, PURPLE])
    panels.means(ax["C"], tables["penalty"], f"{_NEW}, order {order}", x="penalty")
    panels.means(ax["E"], tables["scale"], _NEW, by="line", colors=[BLUE, ORANGE, INK])
    for name, key in (("D", "top_order"), ("F", "units")):
        beside = pd.concat([usual.assign(line="as in Fig. 3"), tables[key]])
        panels.means(ax[name], beside, _NEW, by="line", colors=[BLUE, ORANGE, INK])
    return fig


def shapes(
    dimensions: Mapping[str, Dimension],
    longest: str,
    sample: Placed,
    two: Clustering,
    every: Clustering,
    colors: Colors,
) -> Figure:
    fig, ax = figure("A A B; C D E", 4.8, in_3d="D E")
    panels.correlation_sums(ax["A"], dimensions, colors)
    panels.separation(ax["B"], dimensions[longest], longest, colors[longest])
    panels.dendrogram(ax["C"], two)
    for name, found, shades in (("D", two, {"all other epochs": GREY, longest: colors[longest]}), ("E", every, colors)):
        title = f"{len(shades)} clusters, in sample: error {found.errors['error'][0]:.2f}"
        pictures.cloud(ax[name], replace(sample[0], epochs=found.found), sample[1], shades, title)
        names = short_names(list(shades), 16)
        ax[name].legend(ax[name].lines, names, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, markerscale=2.5)
    return fig
