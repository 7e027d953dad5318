"""A study's forest plots. They are one column wide, so that they can be read on a phone."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from trialwise.plots import BLUE, GREY, INK, ORANGE, figure, figure_text, note, short_names
from trialwise.study._contrasts import Pair
from trialwise.study._results import Results
from trialwise.study._sessions import file_name

__all__ = ["contrast", "file_name", "forest"]

_WIDTH_IN = 3.8
_ROW_IN, _MARGINS_IN, _TALLEST_IN = 0.17, 1.1, 12
_LONGEST_NAME = 22


def forest(results: Results, id: str) -> tuple[Figure, str]:
    """Each session's estimate, by animal, above the pooled one: the figure, and its caption."""
    topic = next(topic for topic in results.topics if topic.id == id)
    rows = results.estimates[results.estimates["id"] == id]
    by_animal = rows["animal"].ne("").any() and len(rows) > 1
    groups = list(rows.groupby("animal" if by_animal else "label", sort=False))
    heights = np.array([np.sqrt(len(sessions)) for _, sessions in groups])
    centres = np.cumsum(heights) - heights / 2
    fig, ax = _column("forest", heights.sum() + 2)
    panel = ax["forest"]

    for (_, sessions), centre, height in zip(groups, centres, heights, strict=True):
        counting = sessions.dropna(subset="effect")
        if counting.empty:
            panel.text(0.02, centre, "cannot tell", transform=panel.get_yaxis_transform(), va="center", size=6, c=GREY)
            continue
        places = centre + 0.8 * height * ((np.arange(len(counting)) + 0.5) / len(counting) - 0.5)
        panel.hlines(places, counting["low"] - counting["chance"], counting["high"] - counting["chance"], BLUE, lw=0.7)
        faces = np.where(counting["answer"] == "found", BLUE, "white")
        panel.scatter(counting["effect"], places, 11, faces, edgecolors=BLUE, linewidths=0.7, zorder=3)
        if len(counting) > 1:
            panel.vlines(counting["effect"].mean(), centre - 0.4 * height, centre + 0.4 * height, ORANGE, lw=1.5)

    finding, bottom = results[id], heights.sum() + 1
    if None not in (finding.estimate, finding.low, finding.high, finding.chance):
        low, middle, high = np.array([finding.low, finding.estimate, finding.high]) - finding.chance  # type: ignore[operator]
        panel.fill([low, middle, high, middle], bottom + np.array([0, -0.4, 0, 0.4]), color=INK, lw=0.6)
    panel.axvline(0, color=GREY, linestyle=":", linewidth=0.8, zorder=0)
    panel.set_yticks([*centres, bottom], [*short_names([name for name, _ in groups], _LONGEST_NAME), "all"])
    panel.locator_params("x", nbins=5)
    panel.tick_params("y", length=0, labelsize=min(6, 60 * _TALLEST_IN / bottom))
    panel.set(ylim=(bottom + 0.8, -0.2), xlabel=_wrapped(f"{topic.measure.name}, minus chance"))
    key = [
        Line2D([], [], color=BLUE, marker="o", lw=0.7, label="found in the session"),
        Line2D([], [], color=BLUE, marker="o", lw=0.7, mfc="white", mew=0.7, label="not found"),
    ]
    if rows.dropna(subset="effect").duplicated("animal").any() and by_animal:
        key.append(Line2D([], [], color=ORANGE, marker="|", ls="", ms=7, mew=1.5, label="animal's mean"))
    panel.legend(handles=key, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), columnspacing=1)
    side = {1: " An effect lies to the right.", -1: " An effect lies to the left."}.get(topic.measure.direction, "")
    return fig, (
        "Each dot is a session's estimate, with its 95% interval. The diamond is the pooled estimate, and spans its "
        f"95% interval. The dotted line is chance.{side}"
    )


def contrast(results: Results, id: str) -> tuple[Figure, str]:
    """For each pair of levels, what was compared and the difference: the figure, and its caption."""
    pairs = [pair for pair in results.pairs if pair.id == id and not np.isnan(pair.p)]
    fig, ax = _column("levels; difference", 4 * len(pairs) + 3, height_ratios=[2.5 * len(pairs) or 1, len(pairs) or 1])
    if not pairs:
        for panel in ax.values():
            note(panel, "nothing could be compared")
        return fig, "No pair of levels could be compared."
    _levels(ax["levels"], pairs)
    _differences(ax["difference"], pairs)
    joined = " A line joins the two levels of each." if any(pair.is_paired for pair in pairs) else ""
    return fig, (
        f"Above: the effect at each level, a dot per {'animal' if pairs[0].is_by_animal else 'session'}.{joined} "
        "Below: the mean difference, with its 95% interval. It is filled if it is found, after correction."
    )


def _levels(ax: Axes, pairs: list[Pair]) -> None:
    places = 2.6 * np.arange(len(pairs))[:, None] + [0, 1]
    for pair, (first, second) in zip(pairs, places, strict=True):
        means = pair.means().to_numpy()
        jitter = np.linspace(-0.15, 0.15, len(means))  # so that equal values do not hide each other
        ax.plot(means.T, [first + jitter, second + jitter], color=GREY, linewidth=0.4)
        ax.scatter(means.T, [first + jitter, second + jitter], 9, BLUE, linewidths=0, zorder=3)
    ax.axvline(0, color=GREY, linestyle=":", linewidth=0.8, zorder=0)
    ax.set_yticks(places.ravel(), short_names(_levels_of(pairs), _LONGEST_NAME))
    ax.set(ylim=(places.max() + 0.6, -0.6), xlabel=_wrapped(f"{pairs[0].topic.measure.name}, minus chance"))


def _differences(ax: Axes, pairs: list[Pair]) -> None:
    for place, pair in enumerate(pairs):
        test = pair.test()
        ax.hlines(place, test.low, test.high, INK)
        ax.scatter(
            test.value, place, 18, INK if pair.answer == "found" else "white", marker="D", edgecolors=INK, zorder=3
        )
    ax.axvline(0, color=GREY, linestyle=":", linewidth=0.8, zorder=0)
    names = short_names(_levels_of(pairs), 12)
    ax.set_yticks(
        range(len(pairs)), [f"{second} − {first}" for first, second in zip(names[::2], names[1::2], strict=True)]
    )
    ax.set(ylim=(len(pairs) - 0.4, -0.6), xlabel="difference")


def _levels_of(pairs: list[Pair]) -> list[str]:
    return [level for pair in pairs for level in pair.levels]


def _column(layout: str, n_rows: float, **options: object) -> tuple[Figure, dict]:
    fig, ax = figure(layout, min(_MARGINS_IN + _ROW_IN * n_rows, _TALLEST_IN), **options)  # type: ignore[arg-type]
    fig.set_figwidth(_WIDTH_IN)
    return fig, ax


def _wrapped(label: str) -> str:
    return figure_text(textwrap.fill(label, 48))
