"""The figures of Isbister et al. 2021, laid out from results. A panel that a recording cannot fill says why."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from isbister2021 import panels, schematics, steps
from trialwise._base.text import figure_text, p_text
from trialwise.intervals import Share
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, against, figure, histogram, intervals, note
from trialwise.plots.spike_pairs import NEURON_LABELS, distribution, ellipse, gap_against_witness
from trialwise.spike_pairs import Blocks, Cluster, Foursome, Pair, Witness, fit_factor

_UNIT_BINS, _R_BINS = np.linspace(0, 1, 21), np.linspace(-1, 1, 31)
_VERSIONS = {"stationary": BLUE, "differenced": PURPLE, "ARIMA": RED}


def concepts() -> Figure:
    """Fig. 1."""
    fig, ax = figure("a1 a2 b c1 c2; d1 d2 e1 e2 f", height=3.2)
    schematics.concepts(ax)
    return fig


def raw_pair(blocks: Blocks, pair: Pair | None, first_spikes_ms: np.ndarray) -> tuple[Figure, str]:
    """A pair's raster, and one first spike against the other: the figure, and its caption."""
    fig, ax = figure("a b", height=2.6, width_ratios=[1.4, 1])
    if pair:
        panels.raster(ax["a"], blocks.recordings[pair.block], pair.units, blocks.window_ms)
    else:
        note(ax["a"], "no pair holds a cluster, so this one is simulated")
    ax["b"].plot(*first_spikes_ms.T, ".", color=INK, mew=0, ms=4)
    ax["b"].set(xlabel="neuron A (ms)", ylabel="neuron B (ms)")
    name = steps.name_of(blocks, pair) if pair else "simulated"
    return fig, f"A and B are {name}. a: all their spikes. b: their first spikes, a dot per trial on which both fired."


def three_radii(first_spikes_ms: np.ndarray) -> Figure:
    fig, ax = figure("a b c", height=2.3)
    for panel, epsilon in zip(ax.values(), (0.8, 2.0, 3.5), strict=True):
        panels.joined(panel, first_spikes_ms, epsilon)
    return fig


def by_hand(dots: np.ndarray, core: np.ndarray, members: np.ndarray, resampled: Sequence[float]) -> Figure:
    """The notebook's plain version: the group that DBSCAN joined, the cluster's `members`, and its angles."""
    fig, ax = figure("a b c", height=2.3)
    ax["b"].sharex(ax["a"])
    ax["b"].sharey(ax["a"])
    stages = {"a": (core, np.diag(core.var(axis=0)), GREEN), "b": (members, np.cov(members.T), BLUE)}
    for name, (inside, covariance, color) in stages.items():
        ax[name].plot(*dots.T, ".", color=GREY, mew=0, ms=4)
        ax[name].plot(*inside.T, ".", color=color, mew=0, ms=4)
        ellipse(ax[name], inside.mean(axis=0), covariance, color)
        ax[name].set(**NEURON_LABELS)
    ax["a"].set_title("Stage 1: an untilted ellipse")
    ax["b"].set_title("Stage 2: a tilted one")
    ax["b"].axline(members.mean(axis=0), slope=1, color=INK, linestyle=":", linewidth=0.8)
    histogram(ax["c"], resampled, "θ (°)", "resamples", bins=np.arange(0, 181, 2), reference=45)
    ax["c"].set(xlim=(0, max(90, *resampled)), title="its angle")
    return fig


def one_cluster(first_spikes_ms: np.ndarray, cluster: Cluster | None, title: str = "") -> Figure:
    fig, ax = figure("a b c", height=2.5)
    distribution(ax["a"], first_spikes_ms[~np.isnan(first_spikes_ms).any(axis=1)], cluster)
    panels.trial_course(ax["b"], cluster, "stationary" if cluster and cluster.stationary else "not stationary")
    panels.by_trial(ax["c"], cluster)
    if title:
        fig.suptitle(figure_text(title), size=7)
    return fig


def one_witness(witness: Witness | None) -> Figure:
    fig, ax = figure(". only .", height=2.3, width_ratios=[1, 2.5, 1])
    if witness is None:
        note(ax["only"], "this pair fired too seldom in other blocks")
    else:
        gap_against_witness(ax["only"], witness.witness, witness.gap)
        ax["only"].set_title(f"r = {witness.r:.2f}, {p_text(witness.p)}")
    return fig


def single_neurons(blocks: Blocks, counts: pd.DataFrame, latencies: pd.DataFrame) -> Figure:
    """Fig. 2, with the two tables of `steps.adaptation_table`."""
    fig, ax = figure("a b d1; a c d2", height=3.4, width_ratios=[1, 1, 1.3])
    panels.response_histograms(ax["a"], steps.histograms(blocks))
    ax["a"].set_title("1 Hz blocks" if (blocks.about["frequency_hz"] == 1).any() else "all blocks")
    spikes = steps.spikes_per_response(blocks)
    histogram(ax["b"], spikes, "spikes in the window", "responses", bins=np.arange(0.5, spikes.max(initial=1) + 1))
    reliability = steps.responses(blocks)["reliability"]
    histogram(ax["c"], reliability, "share of trials with a spike", "units × blocks", bins=_UNIT_BINS)
    panels.adaptation_curves(ax["d1"], counts, "spike count (z)")
    panels.adaptation_curves(ax["d2"], latencies, "first spike time (z)")
    return fig


def clusters(
    example: Pair | None,
    epsilon: float,
    stage1: pd.DataFrame,
    pairs: pd.DataFrame,
    stage2: pd.DataFrame,
    whole: pd.DataFrame,
) -> Figure:
    """Fig. 3. `stage2` also has the column `trials_in_block`."""
    fig, ax = figure("a a b b; c1 c2 d1 d2; e1 e2 f f; g1 g1 g2 g2", height_ratios=[1.6, 1, 1, 1], height=7)
    panels.joined(ax["a"], example.first_spikes_ms if example else None, epsilon)
    schematics.clustering(ax["b"])
    histogram(ax["c1"], stage1["p"], "p of correlation", "Stage 1 clusters", bins=_UNIT_BINS, uniform=True)
    histogram(ax["c2"], pairs["p"], "p, unclustered", "pairs", bins=_UNIT_BINS, uniform=True, colors=[ORANGE])
    clustered, correlated = set(stage2["pair"]), set(whole["pair"])
    overlap = [len(clustered - correlated), len(clustered & correlated), len(correlated - clustered)]
    ax["d1"].bar(["cluster\nonly", "both", "unclustered\nonly"], overlap, color=[BLUE, GREY, ORANGE])
    ax["d1"].set(ylabel="correlated pairs")
    histogram(ax["d2"], {"Stage 2": stage2["r"], "unclustered": whole["r"]}, "r", "correlations", bins=_R_BINS)
    explained = {"Stage 2": stage2["r"] ** 2, "same pairs, all trials": stage2["pair_r"] ** 2}
    histogram(ax["e1"], explained, "r²", "clusters", bins=_UNIT_BINS, colors=[BLUE, GREY])
    histogram(ax["e2"], stage2["p"] - stage2["pair_p"], "change in p by clustering", "clusters", reference=0)
    shares = {
        "of trials on which both fired": stage2["n"] / stage2["n_both"],
        "of all trials": stage2["n"] / stage2["trials_in_block"],
    }
    histogram(ax["f"], shares, "share of trials in the cluster", "clusters", bins=_UNIT_BINS, colors=[GREY, BLUE])
    for name, table, color, what in (("g1", stage2, BLUE, "clusters"), ("g2", whole, ORANGE, "unclustered pairs")):
        explained = {"by the other neuron": table["r"] ** 2, "by trial number": table["trend_r2"]}
        histogram(ax[name], explained, "variance explained", what, bins=_UNIT_BINS, colors=[color, GREY])
    return fig


def angles(stage2: pd.DataFrame, whole: pd.DataFrame) -> Figure:
    """Fig. 4. Its examples are the most correlated stationary cluster, and the one that drifts most."""
    fig, ax = figure("a1 b1 b1 c; a2 b2 b2 c; d1 d3 d2 d4; e f1 f1 f1; e f2 f2 f2", height=7.8)
    steady, steady_whole = stage2[stage2["stationary"]], whole[whole["stationary"]]
    for name, table, color, what in (("a1", stage2, BLUE, "clusters"), ("a2", whole, ORANGE, "unclustered pairs")):
        histogram(ax[name], table["difference_p"], "p of A against B − A", what, bins=_UNIT_BINS, colors=[color])
    panels.angles(ax["b1"], stage2, "Stage 2")
    panels.angles(ax["b2"], whole, "unclustered")
    widths = {"Stage 2": stage2["high"] - stage2["low"], "unclustered": whole["high"] - whole["low"]}
    histogram(ax["c"], widths, "width of the angle's interval (°)", "correlations")
    examples = steady.nsmallest(1, "p"), stage2[~stage2["stationary"]].nlargest(1, "trend_r2")
    for top, bottom, rows, title in zip(
        ("d1", "d2"), ("d3", "d4"), examples, ("stationary", "not stationary"), strict=True
    ):
        cluster = next(iter(rows["cluster"]), None)
        panels.trial_course(ax[top], cluster, title)
        panels.by_trial(ax[bottom], cluster)
    explained = {
        "Stage 2": steady["r"] ** 2,
        "their pairs": steady["pair_r"] ** 2,
        "unclustered": steady_whole["r"] ** 2,
    }
    histogram(ax["e"], explained, "r²", "stationary correlations", bins=_UNIT_BINS, colors=[BLUE, GREY, ORANGE])
    panels.angles(ax["f1"], steady, "stationary Stage 2")
    panels.angles(ax["f2"], steady_whole, "stationary unclustered")
    return fig


def witnesses(tested: pd.DataFrame, shares: Mapping[str, Share]) -> Figure:
    """Each warped pair's `r` in the predicted direction, and the share confirmed beside its controls'."""
    fig, ax = figure("a b", height=2.5, width_ratios=[1.4, 1])
    if tested.empty:
        for panel in ax.values():
            note(panel, "no warped cluster has other blocks to test it on; your_spike_timing needs none")
        return fig
    outcome = np.select([tested["p"] >= 0.05, tested["r"] > 0], ["p ≥ 0.05", "as predicted"], "against")
    colors = {"as predicted": GREEN, "p ≥ 0.05": GREY, "against": RED}
    sns.histplot(
        x=tested["r"],
        hue=outcome,
        hue_order=list(colors),
        palette=colors,
        multiple="stack",
        bins=np.linspace(-1, 1, 41),
        lw=0,
        ax=ax["a"],
    )
    ax["a"].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax["a"].axvline(0, color=INK, linestyle=":", linewidth=0.8)
    ax["a"].set(xlabel="r of gap and witness, in the predicted direction", ylabel="distinct warped pairs")
    rows = {name: (100 * each.value, 100 * each.interval[0], 100 * each.interval[1]) for name, each in shares.items()}
    intervals(
        ax["b"],
        rows,
        "pairs with p < 0.05 as predicted (%)",
        colors=[GREEN] + [GREY] * (len(rows) - 1),
        reference=2.5,
    )
    ax["b"].set_xlim(left=0)
    return fig


def regimes(steady: pd.DataFrame, example: Pair | None) -> Figure:
    """Fig. 5, from a `steady_table`. Without a stationary cluster in `example`, b shows the most correlated one."""
    fig, ax = figure("a1 a2 b; c1 c2 d", height=4.4)
    clustered = steady[steady["kind"] == "clustered"]
    stationary = clustered[clustered["version"] == "stationary"].sort_values("p", kind="stable")
    shown = pd.concat([stationary[stationary["pair"].isin([example])], stationary])
    schematics.two_codes(ax["a1"], ax["a2"])
    panels.given_state(ax["b"], next(iter(shown["cluster"]), None), next(iter(shown["factor"]), None), latencies=True)
    _compare_regimes(ax["c1"], clustered, "rdr1", "rdr2", "clusters")
    _compare_regimes(ax["c2"], clustered, "rdr2", "rdr3", "clusters")
    _compare_regimes(ax["d"], steady[steady["kind"] == "unclustered"], "rdr2", "rdr3", "unclustered")
    return fig


def _compare_regimes(ax: Axes, table: pd.DataFrame, x: str, y: str, title: str) -> None:
    if y == "rdr3":
        ax.vlines(table[x], table["rdr3_least"], table["rdr3_most"], color="0.8", linewidth=0.5, zorder=1)
    points = {name: (table[x][table["version"] == name], table[y][table["version"] == name]) for name in _VERSIONS}
    against(ax, points, f"RDR {x[-1]} (ms)", f"RDR {y[-1]} (ms)", colors=list(_VERSIONS.values()), log=True)
    ax.set_title(title)


def detrending(clustered: pd.DataFrame, orders: pd.DataFrame, blocks: Blocks) -> Figure:
    """Fig. 6, from the clusters of a `steady_table`. Its example drifts most, of those that both steps made steady."""
    fig, ax = figure("a1 a2 a3; a4 a5 a6; b1 b2 c; d e e", height=6.8)
    versions = {name: clustered[clustered["version"] == name] for name in _VERSIONS}
    both = versions["ARIMA"][versions["ARIMA"]["raw"].isin(versions["differenced"]["raw"])]
    raw, detrended = max(both[["raw", "detrended"]].to_numpy(), key=lambda row: row[0].trend_r2, default=(None, None))
    panels.trial_course(ax["a1"], raw, "raw")
    panels.by_trial(ax["a4"], raw)
    for top, bottom, name in (("a2", "a5", "differenced"), ("a3", "a6", "ARIMA")):
        cluster = getattr(detrended, name.lower(), None)
        panels.trial_course(ax[top], cluster, name)
        panels.given_state(ax[bottom], cluster, fit_factor(cluster.times, random_state=0) if cluster else None)
        ax[top].set_ylabel("detrended time (ms)")
    panels.angles(ax["b1"], versions["differenced"], "differenced")
    panels.angles(ax["b2"], versions["ARIMA"], "ARIMA")
    histogram(
        ax["c"], dict(orders[["AR", "MA"]].items()), "order", "neurons", bins=np.arange(-0.5, 4), colors=[GREY, GREEN]
    )
    explained = {name: versions[name]["r"] ** 2 for name in ("differenced", "ARIMA")}
    histogram(ax["d"], explained, "r²", "clusters", bins=_UNIT_BINS, colors=[PURPLE, RED])
    hz = blocks.named(clustered[clustered["version"] != "differenced"]).dropna(subset="frequency_hz")
    if hz.empty:
        note(ax["e"], "needs steady clusters in blocks that have a frequency_hz")
    else:
        sns.histplot(
            x=hz["frequency_hz"].round(),
            hue=hz["version"].to_numpy(),
            palette=_VERSIONS,
            discrete=True,
            multiple="dodge",
            shrink=0.8,
            alpha=1,
            lw=0,
            ax=ax["e"],
        )
        ax["e"].set(xlabel="stimulus frequency (Hz, rounded)", ylabel="clusters")
    return fig


def shared_state(
    links: pd.DataFrame, foursomes: Sequence[Foursome], states: pd.DataFrame, shuffled: pd.DataFrame
) -> Figure:
    """Fig. 7, from `compare_states` of the `foursomes` as recorded and `shuffled`."""
    fig, ax = figure("a a a; b1 b2 b3; c1 c2 d", height=6, height_ratios=[1.4, 1, 1])
    panels.layer_map(ax["a"], links)
    panels.state_example(ax["b1"], ax["b2"], ax["b3"], foursomes[states["p"].argmin()] if foursomes else None)
    by_kind = {"all": states["p"]} | {
        kind: states["p"][states["kind"] == kind] for kind in ("clustered", "unclustered")
    }
    what = "pairs of pairs"
    histogram(
        ax["c1"], by_kind, "p of state correlation", what, bins=_UNIT_BINS, colors=[INK, BLUE, ORANGE], uniform=True
    )
    correlations = {"unshuffled": states["r"], "shuffled": shuffled["r"]}
    histogram(ax["c2"], correlations, "r between states", what, bins=_R_BINS, colors=[GREEN, GREY])
    panels.component_shares(ax["d"], {"shuffled": shuffled, "unshuffled": states})
    return fig


def predictions(times: pd.DataFrame, differences: pd.DataFrame) -> Figure:
    """Fig. 8, from `predict_from_state`."""
    fig, ax = figure("a1 a2 b1 b2; c1 c2 d1 d2; e f g g", height=5.4)
    for top, bottom, table, what in (("a", "c", times, "spike times"), ("b", "d", differences, "differences")):
        histogram(ax[f"{top}1"], table["p"], "p of prediction", what, bins=_UNIT_BINS, uniform=True)
        histogram(ax[f"{top}2"], table["r"][table["p"] < 0.05], "r, where p < 0.05", what, bins=_R_BINS, colors=[GREEN])
        for name, x, label in (("1", "sd", f"SD of {what} (ms)"), ("2", "factor_sd", "SD by the factor model (ms)")):
            against(
                ax[bottom + name],
                {what: (table[x], table["conditioned_sd"])},
                label,
                "SD given other pair (ms)",
                log=True,
            )
    schematics.implications(ax["e"], ax["f"], ax["g"])
    return fig
