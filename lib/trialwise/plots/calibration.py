"""False positives and power. Blue is our headline test, and red the paper's."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.isotonic import isotonic_regression

from trialwise.calibration import Study
from trialwise.plots._panels import curve
from trialwise.plots._style import BLUE, INK, RED, figure

__all__ = ["all_nulls", "all_power", "by_noise", "one_method", "only_nulls"]

_COLORS = {"ours": BLUE, "paper": RED}


def by_noise(rates: pd.DataFrame, study: Study) -> Figure:
    """From rates whose `null` is a ratio of two noises."""
    fig, ax = figure(". only .", height=2.3, width_ratios=[1, 2.5, 1])
    for test, name in (("paper", study.rival_name), ("ours", "the witness test")):
        rows = rates[rates["test"] == test]
        share, low, high = _percent(rows)
        curve(ax["only"], rows["null"].astype(float), share, low, high, _COLORS[test], name)
    ax["only"].axhline(2.5, color=INK, linestyle=":", linewidth=0.8, label="nominal rate")
    ax["only"].set(xlabel="one neuron's noise over the other's", ylabel="called warped (%)", ylim=(-3, 125))
    ax["only"].set_yticks([0, 25, 50, 75, 100])
    ax["only"].legend(loc="upper left")
    return fig


def one_method(rates: pd.DataFrame, power: pd.DataFrame, study: Study) -> Figure:
    panels = [f"b{number + 1}" for number in range(len(study.effects))]
    fig, ax = figure(f"{' '.join(['a'] * len(panels))}; {' '.join(panels)}", height=3.9)
    _nulls(ax["a"], rates, study)
    _power([ax[name] for name in panels], power, study)
    return fig


def only_nulls(rates: pd.DataFrame, study: Study) -> Figure:
    fig, ax = figure("only", height=0.9 + 0.35 * len(study.nulls))
    _nulls(ax["only"], rates, study)
    return fig


def all_nulls(rates: pd.DataFrame, studies: dict[str, Study]) -> Figure:
    heights = [len(study.nulls) + 1 for study in studies.values()]
    fig, ax = figure("; ".join("abcde"[: len(studies)]), height=8, height_ratios=heights)
    for panel, (method, study) in zip(ax.values(), studies.items(), strict=True):
        _nulls(panel, rates[rates["method"] == method], study)
        panel.set_title(method)
    return fig


def all_power(power: pd.DataFrame, studies: dict[str, Study]) -> Figure:
    rows = "abcde"[: len(studies)]
    fig, ax = figure("; ".join(f"{row}1 {row}2 {row}3" for row in rows), height=8)
    for row, (method, study) in zip(rows, studies.items(), strict=True):
        _power([ax[f"{row}{column}"] for column in "123"], power[power["method"] == method], study)
        ax[f"{row}1"].set_ylabel(f"{method}\nfound (%)")
    keys = ax["a1"].get_legend_handles_labels()[0]
    fig.legend(keys, ["our headline", "the paper's criterion"], loc="outside upper center", ncols=2)
    return fig


def _percent(rows: pd.DataFrame) -> np.ndarray:
    return 100 * rows[["share", "low", "high"]].to_numpy(float).T


def _nulls(ax: Axes, rates: pd.DataFrame, study: Study) -> None:
    for shift, test, name in ((-0.15, "ours", "our headline"), (0.15, "paper", study.rival_name)):
        share, low, high = _percent(rates[rates["test"] == test])
        places = np.arange(len(share)) + shift
        ax.hlines(places, low, high, color=_COLORS[test])
        ax.plot(share, places, "o", color=_COLORS[test], label=textwrap.fill(name, 22))
    ax.axvline(5, color=INK, linestyle=":", linewidth=0.8, label="5%")
    ax.set_yticks(range(len(study.nulls)), [textwrap.fill(null, 40) for null in study.nulls])
    ax.set(xlim=(-2, 102), ylim=(len(study.nulls) - 0.5, -0.5), xlabel="false positives (%)")
    ax.legend(loc="center left", bbox_to_anchor=(1.01, 0.5))


def _power(axes: list[Axes], power: pd.DataFrame, study: Study) -> None:
    for ax, effect in zip(axes, study.effects, strict=True):
        for (test, color), shift in zip(_COLORS.items(), (0.98, 1.02), strict=True):
            rows = power[(power["test"] == test) & (power["effect"] == effect)]
            share, low, high = _percent(rows)
            trials = shift * rows["trials"]
            ax.vlines(trials, low, high, color=color, alpha=0.4)
            ax.plot(trials, share, "o", color=color, ms=3, label=test)
            ax.plot(trials, isotonic_regression(share) if test == "ours" else share, color=color, linewidth=0.8)
        ax.set(
            xscale="log", ylim=(-3, 103), xlabel="trials", title=textwrap.fill(f"{study.effect_name}: {effect:g}", 36)
        )
        ax.set_xticks(study.trials, map(str, study.trials))
        ax.minorticks_off()
    axes[0].set_ylabel("found (%)")
