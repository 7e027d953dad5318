"""The figures of `your_ensembles`. Grey is for shuffles and chance, and blue for the recording."""

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from trialwise import tca
from trialwise.plots import BLUE, GREY, INK, figure, figure_text, histogram, intervals, note, short_names
from trialwise.questions import inference
from trialwise.questions.ensembles import Components, Covariation, Link, Population, SharedVariance

__all__ = ["components", "departures", "followed", "null", "one_unit", "shared_variance", "together"]

_MOST_UNITS, _MOST_TRIALS, _MOST_COMPONENTS, _MOST_LINKS = 100, 200, 8, 8
_NO_ENSEMBLE = "no ensemble repeats across halves of the trials"


def one_unit(population: Population) -> Figure:
    """The responses of a unit whose ratio of mean to noise is typical, their baseline, and what is left."""
    unit = np.argsort(population.weights)[len(population.weights) // 2]
    responses = population.responses[unit, :_MOST_TRIALS]
    left = population.departures[unit, :_MOST_TRIALS]
    trials = np.arange(len(responses)) + 1
    signal = figure_text(getattr(population.design.recording, "signal", "spikes/s"))
    fig, ax = figure("a b", height=1.9)
    ax["a"].plot(trials, responses - left, color=GREY, linewidth=0.7, label="baseline")
    ax["a"].plot(trials, responses, ".", color=BLUE, label="response")
    ax["a"].set(ylabel=f"response ({signal})", title=f"unit {short_names(population.unit_names, 30)[unit]}")
    ax["a"].legend(loc="upper left", bbox_to_anchor=(1, 1))
    ax["b"].axhline(0, color=GREY, linewidth=0.7)
    ax["b"].plot(trials, left, ".", color=BLUE)
    ax["b"].set(ylabel=f"departure ({signal})")
    for each in ax.values():
        each.set_xlabel("trial, in order")
        each.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return fig


def departures(covariation: Covariation) -> Figure:
    """Up to 100 units on the first 200 trials: as recorded, and in one shuffle."""
    fig, ax = figure("a b", height=2.3)
    order = _sorted_units(covariation)
    missing = np.isnan(covariation.population.responses)
    for letter, title, scores in (("a", "as recorded", covariation.scores), ("b", "one shuffle", covariation.shuffled)):
        image = _red_and_blue(ax[letter], np.where(missing, np.nan, scores)[order, :_MOST_TRIALS], limit=3)
        ax[letter].set(title=title, xlabel="trial, in order", ylabel="unit, sorted", facecolor="0.8")
    fig.colorbar(image, ax=ax["b"], label="departure (SD)", pad=0.03)
    return fig


def null(covariation: Covariation) -> Figure:
    """The correlations in each half of one shuffle, and the estimate in all shuffles."""
    fig, ax = figure("a b c", height=2.3)
    _halves(ax["a"], ax["b"], covariation.shuffled, covariation)
    _shuffles(ax["c"], covariation.null, np.abs(covariation.null).max() * np.array([-1, 1]))
    return fig


def together(covariation: Covariation) -> Figure:
    """The same for the recording, with its estimate beside the shuffles."""
    fig, ax = figure("a b c", height=2.3)
    _halves(ax["a"], ax["b"], covariation.scores, covariation)
    estimate = covariation.estimate
    _shuffles(ax["c"], covariation.null, np.r_[covariation.null, estimate.low, estimate.high])
    height = ax["c"].get_ylim()[1]
    errors = [[max(estimate.value - estimate.low, 0)], [max(estimate.high - estimate.value, 0)]]
    ax["c"].errorbar(estimate.value, 1.05 * height, xerr=errors, fmt="o", color=BLUE, label="as recorded")
    ax["c"].set_ylim(top=1.3 * height)
    ax["c"].legend(loc="upper right")
    return fig


def _shuffles(ax: Axes, estimates: np.ndarray, spanning: np.ndarray) -> None:
    edges = np.histogram_bin_edges(spanning, 40)
    histogram(ax, estimates, "correlation, as expected", "shuffles", bins=edges, colors=[GREY])
    ax.xaxis.set_major_locator(MaxNLocator(3))  # small correlations have long labels


def _halves(first: Axes, second: Axes, scores: np.ndarray, covariation: Covariation) -> None:
    """On the colour scale of the recording, so that a shuffle can be compared with it."""
    later = covariation.population.in_second_half
    order = _sorted_units(covariation, scores)
    limit = np.quantile(np.abs(_correlations(covariation.scores[order][:, ~later])), 0.99) or 1
    for ax, title, half in ((first, "first half of the trials", ~later), (second, "second half", later)):
        image = _red_and_blue(ax, _correlations(scores[order][:, half]), limit)
        ax.set(title=title, xlabel="unit, sorted", ylabel="unit, sorted")
    second.figure.colorbar(image, ax=second, label="correlation", pad=0.03)


def _correlations(scores: np.ndarray) -> np.ndarray:
    """Within these trials alone, so that none exceeds 1."""
    spreads = np.sqrt(np.mean(scores**2, axis=1, keepdims=True))
    return tca.pair_correlations(scores / spreads.clip(1e-3))


def _sorted_units(covariation: Covariation, scores: np.ndarray | None = None) -> np.ndarray:
    """Up to 100, sorted by the first half alone, so that a pattern in the second is not of our making."""
    scores = covariation.scores if scores is None else scores
    loadings = np.linalg.eigh(tca.pair_correlations(scores[:, ~covariation.population.in_second_half]))[1][:, -1]
    order = np.argsort(-loadings if loadings.sum() > 0 else loadings)
    return order[np.linspace(0, len(order) - 1, min(len(order), _MOST_UNITS)).round().astype(int)]


def _red_and_blue(ax: Axes, values: np.ndarray, limit: float) -> AxesImage:
    extent = (0.5, values.shape[1] + 0.5, len(values) + 0.5, 0.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5]))
    return ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="none", extent=extent)


def shared_variance(shared: SharedVariance) -> Figure:
    """Each unit's held-out R², and their mean beside chance."""
    fig, ax = figure("a b", height=1.9, width_ratios=[3, 2])
    finding = shared.finding
    if finding.answer == "cannot tell":
        for each in ax.values():
            note(each, "too few groups to hold any out")
        return fig
    sns.histplot(x=shared.r2, bins=20, color=BLUE, linewidth=0, ax=ax["a"])
    ax["a"].axvline(0, color=INK, linestyle=":", linewidth=0.8)
    ax["a"].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax["a"].set(xlabel="held-out R², beyond the condition's mean", ylabel="units")
    value, low, high, chance = np.array([finding.estimate, finding.low, finding.high, finding.chance])
    rows = {"from the other units": (value, low, high), "if trials shared nothing": (chance, chance, chance)}
    intervals(ax["b"], rows, "mean over units", colors=[BLUE, GREY], reference=0)
    ax["b"].xaxis.set_major_locator(MaxNLocator(4))
    return fig


def components(found: Components) -> Figure:
    """A row for each of the eight largest ensembles: its units, time course and strength."""
    ensembles, edges_ms = found.ensembles, found.population.edges_ms
    n_rows = min(len(ensembles), _MOST_COMPONENTS)
    if not n_rows:
        return _only_note(_NO_ENSEMBLE)
    layout = ";".join(f"a{row} b{row} c{row}" for row in range(1, n_rows + 1))
    fig, ax = figure(layout, height=1.1 + 0.62 * n_rows, width_ratios=[1, 1, 1.4])
    order = np.lexsort((-ensembles.weights.max(axis=1), ensembles.weights.argmax(axis=1)))
    places = np.arange(len(order) + 1) + 0.5
    for index in range(n_rows):
        who, when, strength = (ax[f"{letter}{index + 1}"] for letter in "abc")
        weights, members = ensembles.weights[order, index], ensembles.members[order, index]
        who.stairs(weights * members, places, fill=True, color=BLUE, linewidth=0, label="member")
        who.stairs(weights * ~members, places, fill=True, color=GREY, linewidth=0, label="other unit")
        who.set_ylabel(f"weight in {index + 1}")
        when.stairs(ensembles.courses[:, index], edges_ms / 1000, color=INK, baseline=None)
        when.set_ylim(0, 1.1)
        strength.axhline(0, color=GREY, linewidth=0.5)
        trials = np.arange(len(found.strengths)) + 1
        strength.plot(trials, found.strengths[:, index], ".", color=INK, ms=4 if len(trials) < 200 else 2, mew=0)
        for each in (who, when, strength):
            each.tick_params(labelbottom=index == n_rows - 1)
        for each in (who, strength):
            each.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    labels = ("unit, sorted", "time (s)", "trial, in order")
    for letter, title, label in zip("abc", ("who takes part", "when", "how strongly (SD)"), labels, strict=True):
        ax[f"{letter}1"].set_title(title)
        ax[f"{letter}{n_rows}"].set_xlabel(label)
    ax["a1"].legend(loc="upper right")
    return fig


def followed(links: list[Link]) -> Figure:
    """A panel for each of up to eight things that could be tested, with a bar for each ensemble."""
    links = [link for link in links if link.tested][:_MOST_LINKS]
    if not links:
        return _only_note("nothing could be tested")
    letters = [*"abcdefgh"[: len(links)], *"..."]
    rows = [letters[start : start + 4] for start in range(0, len(links), 4)]
    fig, axes = figure(";".join(map(" ".join, rows)), height=0.4 + 1.6 * len(rows))
    titles = short_names([link.variable.name for link in links], 28)
    for letter, title, link in zip(letters, titles, links, strict=False):
        ax, lowest = axes[letter], -1 if link.variable.signed else 0
        ax.axhspan(lowest * link.limit, link.limit, color=GREY, alpha=0.2, linewidth=0)
        ax.bar(np.arange(len(link.r)) + 1, link.r, color=np.where(link.p <= inference.LEVEL, BLUE, GREY))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        ax.set(title=title, xlabel="component", ylabel="r")
        ax.set(xlim=(0.3, len(link.r) + 0.7), ylim=(min(lowest, link.r.min()), 1))
    return fig


def _only_note(reason: str) -> Figure:
    fig, ax = figure("only", height=1)
    note(ax["only"], reason)
    return fig
