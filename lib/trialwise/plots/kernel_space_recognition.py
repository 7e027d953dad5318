"""The figures of `your_states`. Every prediction in them is of a held-out trial."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trialwise.kernel_space import Recognition, Visits
from trialwise.plots._panels import intervals
from trialwise.plots._style import BLUE, GREY, INK, PALETTE, figure, figure_text, note

__all__ = ["confusions", "convergence", "held_out", "schedule", "units"]

_NO_TEST = "no test could be run"
_MOST_DOTS = 1200
_MOST_NAMES = 20


def schedule(visits: Visits) -> Figure:
    """When each state came, and each unit's mean in each."""
    fig, ax = figure("a b", 2.4)
    table, used = visits.table, visits.used
    if table.empty:
        note(ax["a"], f"there is no {visits.kind}")
    else:
        level, names = pd.factorize(table["label"])
        place = (table["row"] + 1 if table["row"].nunique() > 4 else table.index + 1).to_numpy()
        for rows, color, label in (
            (table["left_out"] == "", BLUE, "used"),
            (table["left_out"] != "", GREY, "left out"),
        ):
            if rows.any():
                ax["a"].plot(place[rows], level[rows], "|", color=color, ms=6, mew=0.7, label=label, snap=False)
        ax["a"].set(xlabel=f"{'trial' if table['row'].nunique() > 4 else 'visit'}, in order", ylim=(len(names), -1))
        ax["a"].set_yticks(*_ticks(names))
        ax["a"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    if visits.obstacle:
        note(ax["b"], _NO_TEST)
        return fig
    scaled = (visits.points - visits.points.mean(axis=0)) / visits.points.std(axis=0)
    means = pd.DataFrame(scaled).groupby(used["label"].to_numpy(), sort=False).mean()
    reach = max(np.abs(means.to_numpy()).max(), 0.5)
    image = ax["b"].imshow(means, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest")
    fig.colorbar(image, ax=ax["b"], label="mean (SDs of the unit)", shrink=0.8)
    ax["b"].set_xticks(*_ticks(visits.units["unit"][visits.units["left_out"] == ""]), rotation=90)
    ax["b"].set_yticks(*_ticks(means.index))
    ax["b"].set(xlabel="unit", title="in sample")
    return fig


def held_out(result: Recognition) -> Figure:
    """The held-out visits, and their error beside the shuffles'."""
    fig, ax = figure("a b", 2.7, width_ratios=[1.2, 1])
    if result.shuffled.empty:
        return _skipped(fig)
    visits = result.visits.dropna(subset="fold").reset_index(drop=True)
    names, flat = visits["state"].unique(), visits["axis_2"].isna().all()
    visits = visits.assign(place=visits.index + 1).sample(min(len(visits), _MOST_DOTS), random_state=0)
    x, y = ("place", "axis_1") if flat else ("axis_1", "axis_2")
    colors = dict(zip(names[: len(PALETTE) - 1], PALETTE, strict=False))
    shades = [colors.get(name, GREY) for name in visits["state"]]
    ax["a"].scatter(visits[x], visits[y], s=12 if len(visits) < 300 else 6, c=shades, alpha=0.7, linewidths=0)
    for name, color in {**colors, **({"the others": GREY} if len(names) > len(colors) else {})}.items():
        ax["a"].plot([], [], "o", color=color, label=_short(name))
    if flat:
        ax["a"].axhline(0, color=INK, linestyle=":", linewidth=0.8)
    labels = ("visit, in order", "discriminant score") if flat else ("discriminant axis 1", "discriminant axis 2")
    ax["a"].set(xlabel=labels[0], ylabel=labels[1], title="held-out trials")
    ax["a"].legend(loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)

    error, low, high = np.array([result.finding.estimate, result.finding.low, result.finding.high], dtype=float)
    sns.histplot(result.shuffled, x="error", bins=12, color=GREY, linewidth=0, label="shuffled labels", ax=ax["b"])
    top = ax["b"].get_ylim()[1]
    ax["b"].plot([low, high], [top / 2] * 2, color=BLUE)
    ax["b"].plot([error], [top / 2], "o", color=BLUE, ms=4, label="true labels", clip_on=False)
    ax["b"].axvline(1 - 1 / len(names), color=INK, linestyle=":", linewidth=0.8, label="chance")
    ax["b"].set(xlim=(0, 1), ylim=(0, 1.3 * top), xlabel="balanced error, held out", ylabel="shuffles")
    ax["b"].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax["b"].legend(loc="upper left")
    return fig


def confusions(result: Recognition) -> Figure:
    """What each state is taken for, and the error at each order."""
    fig, ax = figure("a b", 2.8, width_ratios=[1.2, 1])
    if result.confusion.empty:
        return _skipped(fig)
    shares = result.confusion.to_numpy()
    fig.colorbar(
        ax["a"].imshow(shares, "Blues", vmin=0, vmax=1), ax=ax["a"], label="share of the true state", shrink=0.8
    )
    for (row, column), share in np.ndenumerate(shares if len(shares) <= 8 else []):
        ax["a"].text(
            column, row, f"{share:.2f}", ha="center", va="center", size=6, color="white" if share > 0.6 else INK
        )
    ax["a"].set_xticks(*_ticks(result.confusion.columns), rotation=40, ha="right", rotation_mode="anchor")
    ax["a"].set_yticks(*_ticks(result.confusion.index))
    ax["a"].set(xlabel="taken for", ylabel="true state", title="held-out trials")
    rows = {f"order {row[0]}{' (linear)' * (row[0] == 1)}": row[1:] for row in result.orders.itertuples(index=False)}
    intervals(ax["b"], rows, "balanced error, held out", reference=1 - 1 / len(shares))
    ax["b"].set_xlim(left=0)
    return fig


def convergence(result: Recognition) -> Figure:
    """Each unit's change in variance against its change in mean, and the ratio where the mean is unchanged."""
    fig, ax = figure("a b", 2.3)
    finding = result.converges
    if finding.estimate is None or finding.low is None or finding.high is None:
        return _skipped(fig)
    changes = result.changes.sample(min(len(result.changes), _MOST_DOTS), random_state=0)
    ax["a"].plot(changes["mean"], changes["variance"], ".", color=BLUE, mew=0, ms=5, alpha=0.6)
    for line in (ax["a"].axhline, ax["a"].axvline):
        line(0, color=INK, linestyle=":", linewidth=0.8)
    ax["a"].set(xlabel="change in mean: (end − start) / (end + start)", ylabel="change in variance (likewise)")
    row = {"at equal\nmean": (finding.estimate, finding.low, finding.high)}
    intervals(ax["b"], row, "variance at the end, over that at the start", reference=1)
    ax["b"].set_xlim(0, max(1.5, 1.1 * finding.high))
    return fig


def units(result: Recognition) -> Figure:
    """The most selective units: alone, and in the classifier."""
    fig, ax = figure("a b", 2.8, sharey=True)
    best = result.units.dropna(subset="explained").sort_values("explained", ascending=False).head(_MOST_NAMES)
    if best.empty:
        return _skipped(fig)
    _bars(ax["a"], best, "explained", "share of its variance that the states explain")
    _bars(ax["b"], best, "error_rise", "rise in held-out error without it")
    line = best["explained_by_chance"].iloc[0]
    ax["a"].axvline(line, color=INK, linestyle=":", linewidth=0.8, label="best unit of 1 shuffle in 20")
    ax["a"].legend(loc="lower right", bbox_to_anchor=(1, 1))
    ax["a"].set(ylabel="unit", ylim=(max(len(best), 6) - 0.4, -0.6))
    return fig


def _bars(ax: Axes, table: pd.DataFrame, column: str, xlabel: str) -> None:
    ax.barh(range(len(table)), table[column], 0.7, color=BLUE)
    ax.set_yticks(*_ticks(table["unit"]))
    ax.set_xlabel(xlabel)


def _skipped(fig: Figure) -> Figure:
    fig.set_figheight(1.2)
    for ax in fig.axes:
        note(ax, _NO_TEST)
    return fig


def _ticks(names: pd.Index | pd.Series | np.ndarray) -> tuple[range, list[str]]:
    step = -(-len(names) // _MOST_NAMES)
    return range(0, len(names), step), [_short(name) for name in list(names)[::step]]


def _short(name: object) -> str:
    text = " ".join(str(name).split())
    return figure_text(text if len(text) <= 18 else f"{text[:8]}…{text[-9:]}")
