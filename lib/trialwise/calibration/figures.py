"""False positives and power. Blue is our headline test, and red its rival."""

import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.isotonic import isotonic_regression

from trialwise._base.paths import DATA
from trialwise.calibration._study import Study
from trialwise.intervals import proportion_interval
from trialwise.plots._panels import curve
from trialwise.plots._style import BLUE, GREEN, INK, PURPLE, RED, figure

__all__ = ["all_nulls", "all_power", "by_noise", "counts", "stored_counts"]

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


def stored_counts(question: str) -> pd.DataFrame:
    """The `tally` of the whole bench, as `benchmarks/bench_answers.py --save data/bench` last wrote it."""
    return pd.read_csv(DATA / "bench" / f"{question}.csv")


def counts(table: pd.DataFrame, rival_name: str) -> Figure:
    """One question's `tally`, with its halves together: the nulls, and below them any planted effects."""
    table = table.assign(case=table["case"] + np.where(table["half"] == "simulated", " (SIMULATED)", ""))
    table = table.groupby(["id", "planted", "case"], sort=False)[["runs", "found", "rival"]].sum(min_count=1)
    table[["low", "high"]] = [proportion_interval(*each) for each in table[["found", "runs"]].to_numpy(int)]
    table = table.reset_index()
    parts = [rows for _, rows in table.groupby("planted")]
    fig, axes = figure(
        "; ".join("ab"[: len(parts)]),
        height=0.5 * len(parts) + 0.21 * len(table) + 0.5,
        height_ratios=[len(rows) + 0.5 for rows in parts],
    )
    for ax, rows in zip(axes.values(), parts, strict=True):
        labels = rows["case"] if table["id"].nunique() == 1 else rows["id"] + ": " + rows["case"]
        _found(ax, rows, [textwrap.fill(label, 70) for label in labels], rival_name)
    fig.legend(*axes["a"].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return fig


def all_nulls(table: pd.DataFrame) -> Figure:
    """From a table with a row for each `question` and finding, over all its nulls."""
    fig, axes = figure("only", height=0.9 + 0.22 * len(table))
    findings = table["id"].str.partition(":")[0]
    labels = findings.where(findings == table["question"], table["question"] + ": " + findings)
    _found(axes["only"], table, labels, "the plain rival")
    fig.legend(loc="outside upper center", ncols=3)
    return fig


def all_power(power: pd.DataFrame, studies: dict[str, Study]) -> Figure:
    """From the `shares` of each `question`, by trials and effect."""
    names = list("abcdefghijkl"[: len(studies)] + "." * (-len(studies) % 3))
    rows = [" ".join(names[start : start + 3]) for start in range(0, len(names), 3)]
    fig, axes = figure("; ".join(rows), height=2.2 * len(rows))
    for ax, (question, study) in zip(axes.values(), studies.items(), strict=True):
        ours = power[(power["question"] == question) & (power["test"] == "ours")]
        for (effect, points), color in zip(ours.groupby("effect"), (BLUE, GREEN, PURPLE), strict=False):
            share, low, high = _percent(points)
            ax.vlines(points["trials"], low, high, color=color, alpha=0.4)
            ax.plot(points["trials"], share, "o", color=color, label=f"{effect:g}")
            ax.plot(points["trials"], isotonic_regression(share), color=color, linewidth=0.8)
        ax.set(xscale="log", ylim=(-3, 103), xlabel="trials", ylabel="found (%)", title=question)
        ax.set_xticks(study.trials, map(str, study.trials))
        ax.minorticks_off()
        ax.legend(
            title=textwrap.fill(study.effect_name, 40),
            title_fontsize=6,
            ncols=3,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.25),
        )
    return fig


def _percent(rows: pd.DataFrame) -> np.ndarray:
    return 100 * rows[["share", "low", "high"]].to_numpy(float).T


def _found(ax: Axes, rows: pd.DataFrame, labels: Iterable[str], rival_name: str) -> None:
    share, low, high = _percent(rows.assign(share=rows["found"] / rows["runs"]))
    places = np.arange(len(rows))
    ax.hlines(places, low, high, color=BLUE)
    ax.plot(share, places, "o", color=BLUE, label="ours, with its 95% interval")
    rival = 100 * rows["rival"].astype(float) / rows["runs"]
    ax.plot(rival, places + 0.2, "x", color=RED, label=textwrap.fill(rival_name, 60))
    planted = rows["planted"].any()
    if not planted:
        ax.axvline(5, color=INK, linestyle=":", linewidth=0.8, label="5%")
    ax.set_yticks(places, list(labels))
    ax.set(xlim=(-2, 102), ylim=(len(rows) - 0.4, -0.6))
    ax.set_xlabel("found, where the effect is there (%)" if planted else "found, where there is nothing (%)")
