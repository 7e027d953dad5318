"""The figures of `your_ensembles`. Each says so if the recording cannot fill it."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from trialwise.plots._panels import histogram
from trialwise.plots._style import BLUE, GREY, INK, ORANGE, PALETTE, figure, figure_text, note
from trialwise.tca import Covariation, Ensembles, Population

__all__ = ["components", "departures", "followed", "rank", "together"]

_MOST_UNITS, _MOST_TRIALS, _MOST_COMPONENTS, _MOST_LINKS, _MOST_CONDITIONS = 100, 200, 8, 8, 6


def departures(covariation: Covariation) -> Figure:
    """Up to 100 units on the first 200 trials, ordered by how they load on the strongest shared pattern."""
    fig, ax = figure("only", height=2.2)
    if not covariation.halves:
        note(ax["only"], "too few units or trials to compare")
        return fig
    shown = covariation.departures[_in_order(covariation)][:, :_MOST_TRIALS]
    extent = (0.5, shown.shape[1] + 0.5, len(shown) + 0.5, 0.5)
    image = ax["only"].imshow(shown, cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto", interpolation="none", extent=extent)
    fig.colorbar(image, ax=ax["only"], label="departure (SD)", pad=0.02)
    ax["only"].set(xlabel="trial, in order", ylabel="unit, sorted", facecolor="0.8")
    ax["only"].locator_params(integer=True)
    return fig


def together(covariation: Covariation) -> Figure:
    fig, ax = figure("a b c", height=2.3)
    if not covariation.halves:
        for each in ax.values():
            note(each, "too few units or trials to compare")
        return fig
    order = _in_order(covariation)
    limit = np.quantile(np.abs(covariation.halves), 0.99)
    titles = ("first half of the session", "second half") if len(covariation.halves) == 2 else ("the whole session",)
    for letter, title, half in zip("ab", titles, covariation.halves, strict=False):
        image = ax[letter].imshow(half[np.ix_(order, order)], cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
        ax[letter].set(title=title, xlabel="unit, sorted", ylabel="unit, sorted", xticks=[], yticks=[])
    fig.colorbar(image, ax=ax[letter], label="correlation", pad=0.03)
    if len(titles) == 1:
        note(ax["b"], "too few repeats for two halves")
    estimate = covariation.finding.estimate or 0
    edges = np.linspace(min(covariation.null.min(), estimate), max(covariation.null.max(), estimate) + 1e-9, 60)
    histogram(ax["c"], covariation.null, "correlation, as predicted", "sign flips", bins=edges, colors=[GREY])
    ax["c"].axvline(estimate, color=BLUE, label="these data")
    ax["c"].legend(loc="upper center")
    return fig


def _in_order(covariation: Covariation) -> np.ndarray:
    """Sorted by the first half alone, so that a pattern in the second is not of our making."""
    order = np.argsort(-np.linalg.eigh(covariation.halves[0])[1][:, -1])
    order = order[::-1] if covariation.halves[0][order[0]].sum() < covariation.halves[0][order[-1]].sum() else order
    return order[np.linspace(0, len(order) - 1, min(len(order), _MOST_UNITS)).round().astype(int)]


def rank(errors: pd.DataFrame, chosen: int) -> Figure:
    fig, ax = figure(". only .", height=2.1, width_ratios=[1, 3, 1])
    if errors.empty:
        note(ax["only"], "too few data to hold any out")
        return fig
    tried = errors[errors.groupby("rank")["repeat"].transform("size") == errors["repeat"].nunique()]
    for column, color, label in (("train_error", BLUE, "training"), ("test_error", ORANGE, "held out")):
        sns.lineplot(
            tried, x="rank", y=column, errorbar="se", color=color, marker="o", mew=0, label=label, ax=ax["only"]
        )
    ax["only"].axvline(chosen, color=INK, linestyle="--", linewidth=0.8, label="chosen")
    ax["only"].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5]))
    ax["only"].set(xlabel="components", ylabel="normalised error")
    ax["only"].legend()
    return fig


def components(ensembles: Ensembles, population: Population) -> Figure:
    """A row for each of the eight largest components: its units, time course and strength."""
    neurons, time, trials = ensembles.factors
    n_rows = min(neurons.shape[1], _MOST_COMPONENTS)
    if not n_rows:
        fig, ax = figure("only", height=1)
        note(ax["only"], "no component predicts held-out trials")
        return fig
    layout = ";".join(f"a{row} b{row} c{row}" for row in range(1, n_rows + 1))
    fig, ax = figure(layout, height=0.9 + 0.62 * n_rows, width_ratios=[1, 1, 1.4])
    order = np.lexsort((-np.abs(neurons).max(axis=1), np.abs(neurons).argmax(axis=1)))
    codes, conditions = pd.factorize(population.conditions)
    for index in range(n_rows):
        row = [ax[f"{letter}{index + 1}"] for letter in "abc"]
        row[0].stairs(neurons[order, index], np.arange(len(order) + 1) + 0.5, fill=True, color=INK, linewidth=0)
        row[1].plot(ensembles.courses["time_s"], time[:, index], color=INK, marker="." if len(time) < 3 else "")
        _strengths(row[2], trials[:, index], codes, conditions)
        row[0].set_ylabel(str(index + 1), rotation=0, ha="right", va="center", weight="bold")
        for each in row:
            each.set_ylim(bottom=min(0, each.dataLim.y0))
            each.set_yticks([0])
            each.tick_params(labelbottom=index == n_rows - 1)
        for each in (row[0], row[2]):
            each.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    labels = ("unit, by main component", "time (s)", "trial, in order")
    for letter, title, label in zip("abc", ("who takes part", "when", "how strongly"), labels, strict=True):
        ax[f"{letter}1"].set_title(title)
        ax[f"{letter}{n_rows}"].set_xlabel(label)
    if len(conditions) > 1:
        fig.legend(*ax["c1"].get_legend_handles_labels(), loc="outside right upper", title="condition")
    return fig


def _strengths(ax: Axes, gains: np.ndarray, codes: np.ndarray, conditions: np.ndarray) -> None:
    names = [figure_text(name[:20]) for name in conditions[:_MOST_CONDITIONS]] + ["others"]
    for code in np.unique(codes.clip(max=_MOST_CONDITIONS)):
        rows = np.flatnonzero(codes.clip(max=_MOST_CONDITIONS) == code)
        color, size = (*PALETTE[:_MOST_CONDITIONS], GREY)[code], 5 if len(gains) < 200 else 2
        ax.plot(rows + 1, gains[rows], ".", color=color, ms=size, mew=0, label=names[code], clip_on=False)


def followed(ensembles: Ensembles) -> Figure:
    """A panel for each of up to eight things that could be tested, with a bar for each component."""
    links = [link for link in ensembles.links if np.isfinite(link.limit)][:_MOST_LINKS]
    names = list("abcdefgh"[: max(len(links), 1)])
    rows = [names] if len(names) <= 4 else [names[:4], (names[4:] + ["."] * 3)[:4]]
    fig, ax = figure(";".join(map(" ".join, rows)), height=0.4 + 1.6 * len(rows) if links else 1)
    if not links:
        note(ax["a"], "nothing could be tested")
    for letter, link in zip(names, links, strict=False):
        ax[letter].axhspan(-link.limit * link.two_sided, link.limit, color=GREY, alpha=0.2, linewidth=0)
        ax[letter].bar(np.arange(len(link.r)) + 1, link.r, color=np.where(link.p <= 0.05, BLUE, GREY))
        ax[letter].xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        ax[letter].set(title=figure_text(link.name[:30]), xlabel="component", ylabel="r", ylim=(-link.two_sided, 1))
        ax[letter].set_xlim(0.3, len(link.r) + 0.7)
    return fig
