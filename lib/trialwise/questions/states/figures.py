"""The figures of `your_states`. Every prediction in them is of a held-out trial."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trialwise.kernel_space import Convergence
from trialwise.plots import BLUE, GREY, INK, ORANGE, PALETTE, curve, figure, intervals, note, short_names
from trialwise.questions._classifying import PLAIN, Classification
from trialwise.questions.states._report import visit_table
from trialwise.questions.states._visits import Visits

__all__ = ["confusions", "convergence", "held_out", "null", "one_shuffle", "schedule", "time_course", "units"]

_ERROR = "balanced error, held out"
_MOST_DOTS = 1200
_MOST_NAMES = 20
_MOST_IN_A_STRIP = 100
_MOST_WRITTEN = 8  # states, in a matrix whose cells show their numbers


def schedule(visits: Visits) -> Figure:
    """When each state came, and each unit's mean in each."""
    fig, ax = figure("a b", 2.4)
    _when_states_came(ax["a"], visits)
    if not visits.activity.size:
        note(ax["b"], "no test could be run")
        return fig
    points = pd.DataFrame(visits.activity.mean(axis=1))
    scaled = (points - points.mean()) / points.std().replace(0, np.inf)
    means = scaled.groupby(visits.used["label"].to_numpy(), sort=False).mean()
    reach = max(np.abs(means.to_numpy()).max(), 0.5)
    image = ax["b"].imshow(means, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest")
    fig.colorbar(image, ax=ax["b"], label="mean (SDs of the unit)", shrink=0.8)
    ax["b"].set_xticks(*_ticks(visits.design.recording.unit_names), rotation=90)
    ax["b"].set_yticks(*_ticks(means.index))
    ax["b"].set(xlabel="unit", title="in sample")
    return fig


def _when_states_came(ax: Axes, visits: Visits) -> None:
    table = visits.table
    if table.empty:
        return note(ax, f"there is no {visits.kind}")
    level, names = pd.factorize(table["label"])
    many_trials = table["row"].nunique() > 4
    place = (table["row"] if many_trials else table.index).to_numpy() + 1
    used = (table["left_out"] == "").to_numpy()
    for rows, color, label in ((used, BLUE, "used"), (~used, GREY, "left out")):
        if rows.any():
            ax.plot(place[rows], level[rows], "|", color=color, ms=6, mew=0.7, label=label, snap=False)
    ax.set(xlabel=f"{'trial' if many_trials else 'visit'}, in order", ylim=(len(names), -1))
    ax.set_yticks(*_ticks(names))
    if not used.all():
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)


def one_shuffle(visits: Visits, shuffled: np.ndarray, predicted: np.ndarray) -> Figure:
    """The first visits' true and `shuffled` labels, and what a model that learnt the latter `predicted`."""
    fig, ax = _one_panel(1.5)
    contrast = visits.contrast
    rows = {"true label": contrast.codes, "shuffled label": shuffled, "prediction": predicted}
    colors = _colors(contrast.names)
    for level, codes in enumerate(rows.values()):
        shades = [colors.get(contrast.names[code], GREY) for code in codes[:_MOST_IN_A_STRIP]]
        ax.bar(np.arange(len(shades)) + 1, 0.7, 0.85, level - 0.35, color=shades)
    ax.set_yticks(range(len(rows)), list(rows))
    ax.set(xlabel=f"{visits.noun}, in order", ylim=(len(rows) - 0.5, -0.5), xmargin=0.01)
    _key(ax, contrast.names, "s")
    return fig


def null(result: Classification) -> Figure:
    """The shuffles' errors alone."""
    fig, ax = _one_panel(1.7)
    _shuffles(ax, result)
    ax.legend(loc="upper left")
    return fig


def held_out(visits: Visits, result: Classification) -> Figure:
    """The held-out visits, and their error beside the shuffles'."""
    fig, ax = figure("a b", 2.7, width_ratios=[1.2, 1])
    table = visit_table(visits, result).dropna(subset="fold").reset_index(drop=True)
    table = table.assign(place=table.index + 1).sample(min(len(table), _MOST_DOTS), random_state=0)
    if len(result.contrast.names) == 2:
        columns = {"place": f"{visits.noun}, in order", "axis_1": "discriminant score"}
        ax["a"].axhline(0, color=INK, linestyle=":", linewidth=0.8)
    else:
        columns = {"axis_1": "discriminant axis 1", "axis_2": "discriminant axis 2"}
    (x, xlabel), (y, ylabel) = columns.items()
    shades = table["state"].map(_colors(result.contrast.names)).fillna(GREY).tolist()
    ax["a"].scatter(table[x], table[y], s=12 if len(table) < 300 else 6, c=shades, alpha=0.7, linewidths=0)
    ax["a"].set(xlabel=xlabel, ylabel=ylabel, title="held-out trials")
    _key(ax["a"], result.contrast.names, "o")

    _shuffles(ax["b"], result)
    rate, height = result.rate, 0.4 * ax["b"].get_ylim()[1]
    ax["b"].plot([1 - rate.high, 1 - rate.low], [height] * 2, color=BLUE)
    ax["b"].plot([1 - rate.value], [height], "o", color=BLUE, ms=4, label="true labels", clip_on=False)
    ax["b"].legend(loc="upper left")
    return fig


def _shuffles(ax: Axes, result: Classification) -> None:
    sns.histplot(x=1 - result.shuffled, bins=12, color=GREY, linewidth=0, label="shuffled labels", ax=ax)
    ax.axvline(1 - 1 / len(result.contrast.names), color=INK, linestyle=":", linewidth=0.8, label="a guess")
    ax.set(xlim=(0, 1), ylim=(0, 1.3 * ax.get_ylim()[1]), xlabel=_ERROR, ylabel="shuffles")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def time_course(visits: Visits, course: pd.DataFrame) -> Figure:
    """The error of each bin alone, and the band within which shuffled labels keep all bins."""
    fig, ax = _one_panel(2.3)
    centres_ms = (course["start_ms"] + course["stop_ms"]) / 2
    band, beyond = course["band"].iloc[0], course["error"] < course["band"]
    ax.axhspan(band, 1, color=GREY, alpha=0.2, linewidth=0, label=f"chance, allowing for {len(course)} bins")
    ax.axhline(1 - 1 / len(visits.contrast.names), color=INK, linestyle=":", linewidth=0.8, label="a guess")
    curve(ax, centres_ms, course["error"], course["low"], course["high"], BLUE, "each bin alone")
    ax.plot(centres_ms[~beyond], course["error"][~beyond], "o", color=BLUE, mfc="white", ms=4)
    ax.plot(centres_ms[beyond], course["error"][beyond], "o", color=BLUE, ms=4, label="beyond the band")
    since = "the event" if visits.kind == "condition" else "the start of the window"
    ax.set(xlim=visits.edges_ms[[0, -1]], ylim=(0, 1), xlabel=f"time from {since} (ms)", ylabel=_ERROR)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return fig


def confusions(result: Classification, models: pd.DataFrame) -> Figure:
    """What each state is taken for, and each candidate's error."""
    fig, ax = figure("a b", 2.8)
    confusion = result.confusion
    image = ax["a"].imshow(confusion, "Blues", vmin=0, vmax=1)
    fig.colorbar(image, ax=ax["a"], label="share of the true state", shrink=0.8)
    if len(confusion) <= _MOST_WRITTEN:
        for (row, column), share in np.ndenumerate(confusion):
            color = "white" if share > 0.6 else INK
            ax["a"].text(column, row, f"{share:.2f}", ha="center", va="center", size=6, color=color)
    ax["a"].set_xticks(*_ticks(confusion.columns), rotation=40, ha="right", rotation_mode="anchor")
    ax["a"].set_yticks(*_ticks(confusion.index))
    ax["a"].set(xlabel="taken for", ylabel="true state", title="held-out trials")

    rows = {row.model: (row.error, row.low, row.high) for row in models.itertuples()}
    colors = [BLUE if family == PLAIN else ORANGE for family in models["family"]]
    intervals(ax["b"], rows, _ERROR, colors=colors, reference=1 - 1 / len(confusion))
    ax["b"].plot([], [], "o-", color=BLUE, label="linear")
    ax["b"].plot([], [], "o-", color=ORANGE, label="with products")
    ax["b"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    ax["b"].set_xlim(left=0)
    return fig


def convergence(result: Convergence) -> Figure:
    """Each unit's change in variance against its change in mean, and the ratio where the mean is unchanged."""
    measured = result.high < 100
    fig, ax = figure("a b", 2.3 if measured else 1.2)
    if not measured:
        for panel in ax.values():
            note(panel, "starts and ends could not be compared")
        return fig
    changes = result.changes.sample(min(len(result.changes), _MOST_DOTS), random_state=0)
    ax["a"].plot(changes["mean"], changes["variance"], ".", color=BLUE, mew=0, ms=5, alpha=0.6)
    for line in (ax["a"].axhline, ax["a"].axvline):
        line(0, color=INK, linestyle=":", linewidth=0.8)
    ax["a"].set(xlabel="change in mean: (end − start) / (end + start)", ylabel="change in variance (likewise)")
    row = {"at equal\nmean": (result.ratio, result.low, result.high)}
    intervals(ax["b"], row, "variance at the end, over that at the start", reference=1)
    ax["b"].set_xlim(0, max(1.5, 1.1 * result.high))
    return fig


def units(visits: Visits, roles: pd.DataFrame) -> Figure:
    """The most selective units: alone, and in the classifier."""
    fig, ax = figure("a b", 2.8, sharey=True)
    named = roles.assign(unit=visits.design.recording.unit_names)
    best = named.sort_values("explained", ascending=False, kind="stable").head(_MOST_NAMES)
    ax["a"].barh(range(len(best)), best["explained"], 0.7, color=BLUE)
    ax["b"].barh(range(len(best)), best["error_rise"], 0.7, color=BLUE)
    by_chance = best["explained_by_chance"].iloc[0]
    ax["a"].axvline(by_chance, color=INK, linestyle=":", linewidth=0.8, label="best unit of 1 shuffle in 40")
    ax["a"].legend(loc="lower right", bbox_to_anchor=(1, 1))
    ax["a"].set_yticks(*_ticks(best["unit"]))
    ax["a"].set(xlabel="share of its variance that the states explain", ylabel="unit")
    ax["b"].set(xlabel="rise in held-out error without it", ylim=(max(len(best), 6) - 0.4, -0.6))
    return fig


def _one_panel(height: float) -> tuple[Figure, Axes]:
    fig, axes = figure("unlettered", height)
    return fig, axes["unlettered"]


def _colors(names: list[str]) -> dict[str, str]:
    """For the first states. The others are grey."""
    return dict(zip(names, PALETTE[:-1], strict=False))


def _key(ax: Axes, names: list[str], marker: str) -> None:
    colors = _colors(names)
    for name, color in zip(short_names(colors), colors.values(), strict=True):
        ax.plot([], [], marker, color=color, label=name)
    if len(names) > len(colors):
        ax.plot([], [], marker, color=GREY, label="the others")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)


def _ticks(names: pd.Index | pd.Series | np.ndarray) -> tuple[range, list[str]]:
    step = -(-len(names) // _MOST_NAMES)
    return range(0, len(names), step), short_names(names)[::step]
