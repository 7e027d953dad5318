# %% [markdown]
# # Isbister et al. 2021: time-warped spike patterns
#
# **When a whisker is touched, two cortical neurons each fire a first spike. Is the gap between those spikes fixed,
# or does it stretch and shrink with the state of the cortex?**
#
# Isbister JB, Reyes-Puerta V, Sun J-J, Horenko I, Luhmann HJ (2021). Clustering and control for adaptation uncovers
# time-warped spike time patterns in cortical networks in vivo. *Scientific Reports* 11, 15066.
#
# **Data:** the authors' own recordings from the barrel cortex of anaesthetised rats (Reyes-Puerta et al. 2015), which
# hold 13 of the paper's 18 animals. To use yours, set `data` to a file of spike times.
#
# **Run time:** about two minutes on two cores; less when run again.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
window_start_ms: float = 5.4  # when the cortex starts to respond
window_length_ms: float = 50.0
max_frequency_hz: float = 10.0  # faster blocks are left out
n_bootstraps: int = None
isolation_floor_ms: float = 0.5  # the paper's text has 1.5
drop_duplicates: bool = True  # the paper's text has False
kpss: str = "constant"  # the paper's text has trend; one of: constant, trend
mixture_pairs: int = None  # how many pairs enter the Gaussian mixture comparison

# %%
import numpy as np
import pandas as pd
from scipy import stats

from trialwise import plots
from trialwise import spike_pairs as sp
from trialwise.datasets.barrel_cortex import column_offset, load_barrel_cortex
from trialwise.intervals import bootstrap_interval, proportion_interval
from trialwise.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY
from trialwise.plots import spike_pair_schematics as schematics
from trialwise.plots import spike_pairs as panels
from trialwise.recordings import as_sessions
from trialwise.reproduce import SCHEMATIC, Run
from trialwise.simulate.first_spikes import simulate_whisker_session

run = Run("isbister2021_spike_pairs", globals())
n_bootstraps = run.choose("n_bootstraps", quick=400, standard=10_000, paper=10_000)
mixture_pairs = run.choose("mixture_pairs", quick=6, standard=300, paper=1_000_000)

# %% [markdown]
# ## Fig. 1: the idea
#
# Plot one neuron's first spike against another's, one dot per trial. If both are late on the same trials, the dots
# lie along a line. At 45° both shift by the same amount, so their difference is fixed. At any other angle θ the
# difference changes with whatever moves them: the pattern is **warped**. The mover may be adaptation, which follows
# the trial number, or a **state** of excitability, which does not.

# %%
fig, ax = plots.figure("a1 a2 b c1 c2; d1 d2 e1 e2 f", height=3.2)
schematics.concepts(ax)
run.save(fig, "fig1", "Fig. 1. A shared state can shift a spike pattern, or warp it.", source=SCHEMATIC)

# %% [markdown]
# ## The recordings
#
# A **block** is one whisker deflected again and again at one frequency. From each block we take every unit's first
# spike in a window after each deflection.

# %%
small = profile == "quick"
sessions, source = run.load(
    "reyes-puerta-2015",
    recorded=lambda: load_barrel_cortex()[: 2 if small else None],
    simulated=lambda: [
        simulate_whisker_session(7 if small else 12, name=f"simulated {n}", random_state=[seed, n])
        for n in range(2 if small else 6)
    ],
    own=as_sessions,
    evidence="authors' data",
)

# %%
blocks = [block for session in sessions for block in session.by_condition().values()]
about = pd.DataFrame([{**block.trials.iloc[0], "session": block.name} for block in blocks])
about = about.reindex(columns=["session", "condition", "whisker", "frequency_hz"])
about = about[~(about["frequency_hz"] > max_frequency_hz)]
if about.empty:
    raise ValueError(f"every block is faster than max_frequency_hz = {max_frequency_hz}")
blocks, about = [blocks[row] for row in about.index], about.reset_index(drop=True)

window = (window_start_ms, window_start_ms + window_length_ms)
first_spikes = [block.first_spikes(*window) for block in blocks]  # trials x units, NaN if silent
counts = [block.counts(*window) for block in blocks]
run.report(sessions=len(sessions), units=sum(s.n_units for s in sessions), blocks=len(blocks))

# %% [markdown]
# ## Fig. 2: how single neurons respond
#
# A first spike is a fair summary only if there is seldom a second. We also need to know how responses adapt over a
# block, because adaptation alone can make two neurons late together.


# %%
def spikes_by_group(block):
    groups = block.units.reindex(columns=["layer", "cell_type"]).astype(object)
    return groups.fillna({"layer": "all", "cell_type": "units"}).iloc[block.unit].assign(time_ms=block.times_ms)


at_1_hz = about.index[about["frequency_hz"] == 1]
spikes = pd.concat([spikes_by_group(blocks[row]) for row in (at_1_hz if len(at_1_hz) else about.index)])
histograms = {
    (str(layer), str(cell_type)): sp.response_histogram(times, 0, window[1])
    for (layer, cell_type), times in spikes.groupby(["layer", "cell_type"])["time_ms"]
}
responses = np.concatenate([count[count > 0] for count in counts])
reliability = np.concatenate([(count > 0).mean(axis=0) for count in counts])


# %%
def adaptation_of(responses_by_block):
    tables = [sp.adaptation(each).assign(block=row) for row, each in enumerate(responses_by_block)]
    table = pd.concat(tables, ignore_index=True).join(about[["session", "frequency_hz"]], on="block")
    table = table.sort_values("frequency_hz", kind="stable")
    names = ["all blocks" if np.isnan(hz) else "< 1 Hz" if hz < 1 else f"{hz:g} Hz" for hz in table["frequency_hz"]]
    return table.assign(frequency=pd.Categorical(names, list(dict.fromkeys(names))))


count_adaptation, latency_adaptation = adaptation_of(counts), adaptation_of(first_spikes)

# %%
fig, ax = plots.figure("a b d1; a c d2", height=3.4, width_ratios=[1, 1, 1.3])
panels.response_histograms(ax["a"], histograms)
ax["a"].set_title("1 Hz blocks" if len(at_1_hz) else "all blocks")
plots.histogram(
    ax["b"], responses, "spikes in the window", "responses", bins=np.arange(0.5, responses.max(initial=1) + 1)
)
plots.histogram(ax["c"], reliability, "share of trials with a spike", "units × blocks", bins=np.linspace(0, 1, 21))
panels.adaptation_curves(ax["d1"], count_adaptation, "spike count (z)")
panels.adaptation_curves(ax["d2"], latency_adaptation, "first spike time (z)")
run.save(
    fig,
    "fig2",
    "Fig. 2. Responses of single neurons, and their adaptation (mean ± 2 standard errors).",
    histograms=pd.DataFrame({" ".join(group): histogram for group, histogram in histograms.items()}),
    spike_counts=pd.Series(responses, name="spikes").value_counts().sort_index().to_frame("responses"),
    reliability=pd.DataFrame({"reliability": reliability}),
    count_adaptation=count_adaptation,
    latency_adaptation=latency_adaptation,
)

# %% [markdown]
# In **d**, a curve that falls (top) or rises (bottom) is adaptation. To judge it we compare trials 20-99 with trials
# 0-9. Units of one animal are not independent, so the interval comes from resampling whole animals.


# %%
def judge_adaptation(claim, name, table, min_hz, sign):
    rows = table[table["frequency_hz"] >= min_hz].dropna(subset="change")
    low, high = bootstrap_interval(rows["change"], groups=rows["session"], random_state=seed)
    run.report(**{name: rows["change"].mean(), f"{name}_low": low, f"{name}_high": high})
    run.claim(claim, f"{rows['change'].mean():+.2f} SD ({low:+.2f} to {high:+.2f})", min(sign * low, sign * high) > 0)


single = pd.Series(responses == 1).mean()
run.report(single_spike_share=single)
run.claim("isb-single-spike", f"{single:.0%}", single > 0.5)
judge_adaptation("isb-latency-adapts", "latency_change", latency_adaptation, min_hz=1, sign=+1)
judge_adaptation("isb-count-adapts", "count_change", count_adaptation, min_hz=5, sign=-1)

# %% [markdown]
# ## Fig. 3: finding clusters
#
# A few stray spikes can hide a tight correlation, so the paper looks for dense, isolated clusters of trials. It
# does so for every **pair**: two units that both fired on at least 30 trials of a block.
#
# 1. **Stage 1.** DBSCAN joins dots that lie within ε of each other, for ε from 0.4 to 4.95 ms. A group that
#    touches no other gets an *untilted* ellipse of 4 SD, and the dots inside are a Stage 1 cluster. An untilted
#    ellipse cannot create a correlation.
# 2. **Stage 2.** If that cluster is correlated (p < 0.005), a tilted ellipse is fitted to it, and its angle is
#    bootstrapped.
#
# For comparison, we measure each correlated pair **unclustered**, with all its trials.

# %%
isolating = {"isolation_floor_ms": isolation_floor_ms, "drop_duplicates": drop_duplicates}
measuring = {"n_bootstraps": n_bootstraps, "kpss": kpss}


def search(pair, **rules):
    return sp.find_clusters(pair.first_spikes_ms, random_state=pair.seed, **rules)


def measure_whole(pair):
    return sp.unclustered(pair.first_spikes_ms, random_state=pair.seed, **measuring)


def stage2_table(pairs, found):
    return sp.cluster_table((pair, c) for pair, each in zip(pairs, found, strict=True) for c in each.stage2)


pairs = sp.list_pairs(first_spikes, random_state=seed)
found = run.map(search, pairs, "Clustering", batch=100, **isolating, **measuring)

# %%
stage1_p = np.array([cluster.p for each in found for cluster in each.stage1])
pair_p = np.array([pair.correlation[1] for pair in pairs])
stage2 = stage2_table(pairs, found)
whole = sp.cluster_table(zip(pairs, run.map(measure_whole, pairs, "Unclustered", batch=100), strict=True))
with_cluster, correlated = set(stage2["pair"]), set(whole["pair"])
overlap = {
    "cluster\nonly": len(with_cluster - correlated),
    "both": len(with_cluster & correlated),
    "unclustered\nonly": len(correlated - with_cluster),
}
run.report(pairs=len(pairs), stage1_clusters=len(stage1_p), stage2_clusters=len(stage2), correlated_pairs=len(whole))
run.report(found_both_ways=overlap["both"], median_r=stage2["r"].median(), median_r_unclustered=whole["r"].median())

# %% [markdown]
# Two small helpers serve all the figures. One makes a table fit to save. The other picks an example: the paper's own
# pair where we have it, and otherwise the row with the strongest correlation.


# %%
def named(table):
    """Without Python objects, and with the names of sessions, conditions and units."""
    table = table.drop(columns=["pair", "cluster", "raw", "detrended", "factor"], errors="ignore")
    for unit in ("unit_x", "unit_y"):
        table[unit] = [blocks[b].units["name"].iloc[u] for b, u in zip(table["block"], table[unit], strict=True)]
    return table.join(about, on="block")


def example(table, papers=None):
    rows = table.sort_values("p", kind="stable")
    if papers and source.kind == "recorded":
        names = named(rows)
        same = (names["session"] == papers[0]) & names["condition"].str.startswith(papers[1])
        rows = pd.concat([rows[same & (names["unit_x"] == papers[2]) & (names["unit_y"] == papers[3])], rows])
    return rows.iloc[0] if len(rows) else pd.Series([None] * len(table.columns), table.columns, dtype=object)


# %%
shown = example(stage2, papers=("Anm_01", "Block_06", "13", "17"))
trials_in_block = np.array([blocks[row].n_trials for row in stage2["block"]])
unit_bins, r_bins = np.linspace(0, 1, 21), np.linspace(-1, 1, 31)

fig, ax = plots.figure("a b c1 c2; d1 d2 e1 e2; f f g1 g2", height=5.4)
panels.distribution(ax["a"], shown["pair"] and shown["pair"].times, shown["cluster"])
schematics.clustering(ax["b"])
plots.histogram(ax["c1"], stage1_p, "p of correlation", "Stage 1 clusters", bins=unit_bins, uniform=True)
plots.histogram(ax["c2"], pair_p, "p, unclustered", "pairs", bins=unit_bins, uniform=True, colors=[ORANGE])
ax["d1"].bar(list(overlap), list(overlap.values()), color=[BLUE, GREY, ORANGE])
ax["d1"].set(ylabel="correlated pairs")
plots.histogram(ax["d2"], {"Stage 2": stage2["r"], "unclustered": whole["r"]}, "r", "correlations", bins=r_bins)
explained = {"Stage 2": stage2["r"] ** 2, "same pairs, all trials": stage2["pair_r"] ** 2}
plots.histogram(ax["e1"], explained, "r²", "clusters", bins=unit_bins, colors=[BLUE, GREY])
plots.histogram(ax["e2"], stage2["p"] - stage2["pair_p"], "change in p by clustering", "clusters", reference=0)
shares = {
    "of trials on which both fired": stage2["n"] / stage2["n_both"],
    "of all trials": stage2["n"] / trials_in_block,
}
plots.histogram(ax["f"], shares, "share of trials in the cluster", "clusters", bins=unit_bins, colors=[GREY, BLUE])
for name, table, color, what in (("g1", stage2, BLUE, "clusters"), ("g2", whole, ORANGE, "unclustered pairs")):
    explained = {"by the other neuron": table["r"] ** 2, "by trial number": table["trend_r2"]}
    plots.histogram(ax[name], explained, "variance explained", what, bins=unit_bins, colors=[color, GREY])
run.save(
    fig,
    "fig3",
    "Fig. 3. Correlated clusters, beside correlations over all trials.",
    source=[source, SCHEMATIC],
    stage1=pd.DataFrame({"p": stage1_p}),
    pairs=pd.DataFrame({"p": pair_p}),
    stage2=named(stage2).assign(trials_in_block=trials_in_block),
    unclustered=named(whole),
)

# %% [markdown]
# Without correlations, the histograms in **c** would be flat, at the dotted line. **d** and **e** show what clustering
# adds, and **g** how much of each correlation a steady drift over trials could account for.
#
# Many of the paper's claims are a count out of a total. We have fewer animals, so we compare shares, by Fisher's
# exact test.


# %%
def share(flags):
    count, total = int(np.sum(flags)), len(flags)
    low, high = proportion_interval(count, total)
    return f"{count}/{total} = {count / total:.1%} ({low:.1%} to {high:.1%})" if total else "0/0"


def judge_share(claim, flags):
    count, total = int(np.sum(flags)), len(flags)
    name = claim.removeprefix("isb-").replace("-", "_")
    run.report(**{f"{name}_count": count, f"{name}_of": total})
    if not total:
        return run.untestable(claim, "there were none to count")
    theirs, their_total = map(int, run.published(claim).split("/"))
    p = stats.fisher_exact([[count, total - count], [theirs, their_total - theirs]]).pvalue
    run.claim(claim, f"{share(flags)} against {theirs / their_total:.1%}; p = {p:.2g}", p > 0.05)


judge_share("isb-stage2-yield", [bool(each.stage2) for each in found])
judge_share("isb-positive", stage2["r"] > 0)

# %% [markdown]
# Fisher's method asks whether the Stage 1 p-values are smaller than chance. It assumes that they are independent,
# but a pair's clusters at neighbouring ε hold much the same trials. So we also give it only each pair's first cluster.


# %%
def combined_p(p_values):
    return stats.combine_pvalues(np.clip(p_values, 1e-300, 1)).pvalue if len(p_values) else 1.0


all_p, first_p = combined_p(stage1_p), combined_p([each.stage1[0].p for each in found if each.stage1])
all_words, first_words = ("p < 1e-10" if p < 1e-10 else f"p = {p:.2g}" for p in (all_p, first_p))
print(f"all Stage 1 clusters: {all_words}; one per pair: {first_words}")
run.claim("isb-stage1-correlated", f"{all_words} (one cluster per pair: {first_words})", all_p < 0.001)

# %% [markdown]
# ## Fig. 4: angles, and clusters without adaptation
#
# Swapping the two neurons turns θ into 90° − θ, so we fold angles into $\theta_{45}$, between 0° and 45°. A cluster is
# **warped** if the bootstrap puts its angle above 0° and below 45° (each p ≤ 0.025).
#
# It is **stationary** if it is correlated (r > 0.3) while neither neuron shows a trend over trials, fails the KPSS
# test, or depends on its previous trial. Adaptation is then an unlikely cause of the correlation.

# %%
steady2, steady_whole = stage2[stage2["stationary"]], whole[whole["stationary"]]
drifting = stage2[~stage2["stationary"]].nlargest(1, "trend_r2")

fig, ax = plots.figure("a1 b1 b1 c; a2 b2 b2 e; d1 d2 f1 f1; d3 d4 f2 f2", height=6.6)
for name, table, color, what in (("a1", stage2, BLUE, "clusters"), ("a2", whole, ORANGE, "unclustered pairs")):
    plots.histogram(ax[name], table["difference_p"], "p of A against B − A", what, bins=unit_bins, colors=[color])
panels.angles(ax["b1"], stage2, "Stage 2")
panels.angles(ax["b2"], whole, "unclustered")
widths = {"Stage 2": stage2["high"] - stage2["low"], "unclustered": whole["high"] - whole["low"]}
plots.histogram(ax["c"], widths, "interval width (°)", "correlations")
for top, bottom, table, title in (("d1", "d3", steady2, "stationary"), ("d2", "d4", drifting, "not stationary")):
    panels.trial_course(ax[top], example(table)["cluster"], title)
    panels.by_trial(ax[bottom], example(table)["cluster"])
explained = {"Stage 2": steady2["r"] ** 2, "their pairs": steady2["pair_r"] ** 2}
explained["unclustered"] = steady_whole["r"] ** 2
plots.histogram(ax["e"], explained, "r²", "stationary correlations", bins=unit_bins, colors=[BLUE, GREY, ORANGE])
panels.angles(ax["f1"], steady2, "stationary Stage 2")
panels.angles(ax["f2"], steady_whole, "stationary unclustered")
run.save(
    fig,
    "fig4",
    "Fig. 4. Angles with 95% intervals (green: warped), and stationary clusters.",
    stage2=named(stage2),
    unclustered=named(whole),
)

# %% [markdown]
# A green line in **b** or **f** is a warped pair; **f** keeps only the stationary ones. In **d**, colours that run in
# order along the cloud are adaptation, and mixed colours are not.

# %%
judge_share("isb-non45", stage2["warped"])
judge_share("isb-non45-unclustered", whole["warped"])
judge_share("isb-non-normal", stage2["normality_p"] < 0.05)
judge_share("isb-stationary", stage2["stationary"])
judge_share("isb-stationary-non45", steady2["warped"])

# %% [markdown]
# **Beyond the paper: is it warping, or just noise?** A principal axis also tilts from 45° when the state moves both
# neurons equally and one of them is simply noisier. [when_to_trust](when_to_trust.ipynb) shows how often the paper's
# test then says "warped". An equal shift cannot make the covariance larger than either neuron's variance, so we count
# the clusters in which it is significantly larger. This test is cautious: a cluster that fails it may still be warped,
# but two neurons alone cannot show that. Fig. 8b brings in other neurons, which can.

# %%
run.report(warped_beyond_noise=stage2["warped_beyond_noise"].sum())
run.report(stationary_warped_beyond_noise=steady2["warped_beyond_noise"].sum())

# %% [markdown]
# ## Figs 5 and 6: precision, once adaptation and state are known
#
# A cluster that is not stationary gets a second chance. We subtract each trial from the next (**differencing**), and
# then remove what memory is left with an **ARIMA** model. A version that now meets the criteria counts as **steady**,
# like a stationary cluster.


# %%
def detrend(pair_and_cluster):
    pair, cluster = pair_and_cluster
    return None if cluster.stationary else sp.remove_adaptation(cluster, random_state=pair.seed, **measuring)


originals = pd.concat([stage2.assign(kind="clustered"), whole.assign(kind="unclustered")], ignore_index=True)
detrended = run.map(detrend, zip(originals["pair"], originals["cluster"], strict=True), "Detrending", batch=10)
originals = originals.assign(raw=originals["cluster"], detrended=pd.Series(detrended, dtype=object))


def steady_ones(version, clusters):
    rows = [row for row, cluster in enumerate(clusters) if cluster and cluster.stationary]
    table = sp.cluster_table((originals["pair"][row], clusters[row]) for row in rows).set_axis(rows)
    return table.join(originals[["kind", "raw", "detrended"]]).assign(version=version)


versions = {
    "stationary": list(originals["cluster"]),
    "differenced": [each and each.differenced for each in detrended],
    "ARIMA": [each and each.arima for each in detrended],
}
steady = pd.concat([steady_ones(*version) for version in versions.items()], ignore_index=True)

# %% [markdown]
# How precise is the difference B − A? The paper gives three answers, its **relative difference regimes**: the SD over
# all trials (RDR 1), within the cluster (RDR 2), and for a known state (RDR 3). The last comes from a one-factor
# model, in which the state shifts both neurons and what remains is each neuron's own noise.

# %%
steady["factor"] = pd.Series(
    [sp.fit_factor(row.cluster.times, random_state=row.pair.seed) for row in steady.itertuples()], dtype=object
)
steady["rdr1"] = [np.diff(pair.times).std() for pair in steady["pair"]]
steady["rdr2"] = [np.diff(cluster.times).std() for cluster in steady["raw"]]
steady["rdr3"] = [factor.difference_sd for factor in steady["factor"]]
steady[["rdr3_least", "rdr3_most"]] = np.reshape([factor.difference_sd_range for factor in steady["factor"]], (-1, 2))
clustered = steady[steady["kind"] == "clustered"]
by_version = {version: clustered[clustered["version"] == version] for version in versions}
run.report(**{f"steady_{version.lower()}": len(table) for version, table in by_version.items()})


# %%
def compare_regimes(ax, table, x, y):
    rows = {version: table[table["version"] == version] for version in versions}
    if y == "rdr3":
        ax.vlines(table[x], table["rdr3_least"], table["rdr3_most"], color="0.8", linewidth=0.5, zorder=1)
    points = {version: (each[x], each[y]) for version, each in rows.items()}
    plots.against(ax, points, f"RDR {x[-1]} (ms)", f"RDR {y[-1]} (ms)", colors=[BLUE, PURPLE, SKY], log=True)


shown = example(by_version["stationary"], papers=("Anm_02", "Block_04", "8", "14"))
fig, ax = plots.figure("a1 a2 b; c1 c2 d", height=4.4)
schematics.two_codes(ax["a1"], ax["a2"])
panels.given_state(ax["b"], shown["cluster"], shown["factor"])
compare_regimes(ax["c1"], clustered, "rdr1", "rdr2")
compare_regimes(ax["c2"], clustered, "rdr2", "rdr3")
compare_regimes(ax["d"], steady[steady["kind"] == "unclustered"], "rdr2", "rdr3")
for name, title in (("c1", "clusters"), ("c2", "clusters"), ("d", "unclustered")):
    ax[name].set_title(title)
run.save(
    fig,
    "fig5",
    "Fig. 5. The SD of spike time differences under three regimes.",
    source=[source, SCHEMATIC],
    steady=named(steady),
)

# %% [markdown]
# A dot below the diagonal is a gain in precision. Two neurons give three numbers (two variances and a covariance) for
# the factor model's four unknowns, so the data cannot fix RDR 3. The grey lines span the values that fit equally well;
# the dot is where the authors' fitting routine stops.

# %%
medians = clustered[["rdr1", "rdr2", "rdr3", "rdr3_least", "rdr3_most"]].median()
run.report(**{f"median_{name}_ms": value for name, value in medians.items()})
if len(clustered) > 1:
    steps = [("rdr1", "rdr2"), ("rdr2", "rdr3")]
    worst_p = max(stats.wilcoxon(clustered[a], clustered[b], alternative="greater").pvalue for a, b in steps)
    ours = "{rdr1:.2f}, {rdr2:.2f}, {rdr3:.2f} ms (RDR3 could be {rdr3_least:.2f} to {rdr3_most:.2f})".format(**medians)
    ordered = medians["rdr1"] > medians["rdr2"] > medians["rdr3"]
    run.claim("isb-regimes", f"{ours}; larger p = {worst_p:.1g}", ordered and worst_p < 0.05)
else:
    run.untestable("isb-regimes", "there are too few steady clusters")

# %% [markdown]
# Fig. 6 shows the detrending itself, on the cluster with the strongest drift that both steps made steady.

# %%
candidates = originals[(originals["kind"] == "clustered") & originals["raw"].isin(by_version["ARIMA"]["raw"])]
candidates = candidates[candidates["raw"].isin(by_version["differenced"]["raw"])]
shown = example(candidates.nlargest(1, "trend_r2"))
stages = {
    "raw": shown["raw"],
    "differenced": shown["detrended"] and shown["detrended"].differenced,
    "ARIMA residuals": shown["detrended"] and shown["detrended"].arima,
}
fitted = [each for each in originals["detrended"][originals["kind"] == "clustered"] if each]
orders = pd.DataFrame([order for each in fitted for order in each.orders], columns=["AR", "MA"], dtype=float)
frequencies = {
    version: about["frequency_hz"][by_version[version]["block"]].round() for version in ("stationary", "ARIMA")
}

# %%
fig, ax = plots.figure("a1 a2 a3; a4 a5 a6; b1 b2 c; d e e", height=6.8)
for column, (title, cluster) in enumerate(stages.items(), start=1):
    panels.trial_course(ax[f"a{column}"], cluster, title)
    if column == 1:
        panels.by_trial(ax["a4"], cluster)
    else:
        panels.given_state(ax[f"a{column + 3}"], cluster, cluster and sp.fit_factor(cluster.times, random_state=seed))
panels.angles(ax["b1"], by_version["differenced"], "differenced")
panels.angles(ax["b2"], by_version["ARIMA"], "ARIMA")
plots.histogram(ax["c"], dict(orders.items()), "order", "neurons", bins=np.arange(-0.5, 4), colors=[GREY, SKY])
explained = {version: by_version[version]["r"] ** 2 for version in ("differenced", "ARIMA")}
plots.histogram(ax["d"], explained, "r²", "clusters", bins=unit_bins, colors=[PURPLE, SKY])
hz_bins = np.arange(-0.5, max_frequency_hz + 1)
plots.histogram(ax["e"], frequencies, "stimulus frequency (Hz)", "clusters", bins=hz_bins, colors=[BLUE, SKY])
run.save(fig, "fig6", "Fig. 6. Removing adaptation by differencing and ARIMA.", steady=named(clustered), orders=orders)

# %% [markdown]
# If the cloud in **a** keeps its tilt from left to right, the correlation was more than adaptation. **b** asks the same
# of every cluster that became steady.

# %%
judge_share("isb-differenced-non45", by_version["differenced"]["warped"])
judge_share("isb-arima-non45", by_version["ARIMA"]["warped"])

# %% [markdown]
# ## Fig. 7: is the state shared?
#
# A trial's position along a cluster's long axis is that pair's reading of the state. If the state belongs to the
# cortex, two pairs **with no neuron in common** should give the same reading. We use stationary and ARIMA versions,
# and a pair's unclustered version only if it has no steady cluster.

# %%
pool = steady[steady["version"] != "differenced"]
pool = pool[(pool["kind"] == "clustered") | ~pool["pair"].isin(pool["pair"][pool["kind"] == "clustered"])]
readers = [
    sp.Steady(row.pair, row.cluster, row.factor, (row.detrended.differenced if row.detrended else row.cluster).times)
    for row in pool.itertuples()
]
foursomes = sp.find_foursomes(readers)
kind_of = dict(zip(pool["cluster"], pool["kind"], strict=True))
states = sp.compare_states(foursomes).assign(
    kind=[" and ".join(sorted({kind_of[four.first.cluster], kind_of[four.second.cluster]})) for four in foursomes]
)
significant = states[states["p"] < 0.05]


# %%
def places(pair):
    units = blocks[pair.block].units.reindex(columns=["layer", "barrel", "cell_type"]).iloc[list(pair.units)]
    offsets = [column_offset(barrel, about["whisker"][pair.block]) for barrel in units["barrel"]]
    return [*units["layer"], *offsets, *units["cell_type"]]


columns = [f"{what}_{end}" for what in ("layer", "offset", "cell_type") for end in "xy"]
links = pd.DataFrame([places(pair) for pair in pool["pair"][pool["kind"] == "clustered"]], columns=columns)
run.report(pairs_on_map=len(links.dropna()), pairs_without_a_place=len(links) - len(links.dropna()))

fig, ax = plots.figure("a a a; b1 b2 b3; c1 c2 d", height=6, height_ratios=[1.4, 1, 1])
panels.layer_map(ax["a"], links)
panels.state_example(ax["b1"], ax["b2"], ax["b3"], foursomes[states["p"].argmin()] if foursomes else None)
by_kind = {kind: states["p"][states["kind"] == kind] for kind in ("clustered", "unclustered")}
plots.histogram(
    ax["c1"],
    {"all": states["p"], **by_kind},
    "p of state correlation",
    "pairs of pairs",
    bins=unit_bins,
    colors=[GREY, BLUE, ORANGE],
    uniform=True,
)
correlations = {"all": states["r"], "p < 0.05": significant["r"]}
plots.histogram(ax["c2"], correlations, "r between states", "pairs of pairs", bins=r_bins, colors=[GREY, GREEN])
panels.component_shares(ax["d"], {"all": states, "p < 0.05": significant})
run.save(fig, "fig7", "Fig. 7. Where steady pairs lie, and whether they share a state.", links=links, states=states)

# %% [markdown]
# **b** is the best case, and **c** is all of them: a shared state gives a peak at small p, with positive r. In **d**,
# a first component near 100% would mean that one number sets all four spike times. But the times are not
# standardised, so the first component holds at least the share of the most variable neuron, shared state or not. We
# print that share beside it.


# %%
def above_chance(p_values):
    """Whether p < 0.05 is commoner than 5%, and the words to say so."""
    p = stats.binomtest(int((p_values < 0.05).sum()), len(p_values), 0.05, alternative="greater").pvalue
    return p < 0.05, f"{share(p_values < 0.05)} have p < 0.05 (binomial p = {p:.1g})"


run.report(foursomes=len(states), sharing_a_state=len(significant), positively=(significant["r"] > 0).sum())
run.report(first_component_share=states["pc1"].mean(), most_variable_neurons_share=states["widest"].mean())
if len(states):
    agrees, ours = above_chance(states["p"])
    positive = significant["r"] > 0
    run.claim("isb-state-shared", f"{ours}; {positive.sum()} of those positive", agrees and positive.mean() >= 0.9)
    mean, (low, high) = states["pc1"].mean(), bootstrap_interval(states["pc1"], random_state=seed)
    ours = f"{mean:.0%} ({low:.0%} to {high:.0%}); the most variable neuron alone has {states['widest'].mean():.0%}"
    run.claim("isb-four-neurons", ours, 0.6 <= mean <= 0.8)
else:
    for claim in ("isb-state-shared", "isb-four-neurons"):
        run.untestable(claim, "no two steady pairs share enough trials")

# %% [markdown]
# ## Fig. 8: reading one pair's timing from another's
#
# If the state is shared, a downstream neuron could use it. We regress each cluster's spike times, and each warped
# cluster's differences, on the state read from another pair, and compare the SD before and after.

# %%
times, differences = sp.predict_from_state(foursomes)

fig, ax = plots.figure("a1 a2 b1 b2; c1 c2 d1 d2; e f g g", height=5.4)
for top, bottom, table, what in (("a", "c", times, "spike times"), ("b", "d", differences, "differences")):
    plots.histogram(ax[f"{top}1"], table["p"], "p of prediction", what, bins=unit_bins, uniform=True, colors=[GREY])
    plots.histogram(
        ax[f"{top}2"], table["r"][table["p"] < 0.05], "r, where p < 0.05", what, bins=r_bins, colors=[GREEN]
    )
    for name, x, label in (("1", "sd", f"SD of {what} (ms)"), ("2", "factor_sd", "SD by the factor model (ms)")):
        points = {what: (table[x], table["conditioned_sd"])}
        plots.against(ax[bottom + name], points, label, "SD given other pair (ms)", log=True)
schematics.implications(ax["e"], ax["f"], ax["g"])
run.save(
    fig,
    "fig8",
    "Fig. 8. Spike times and differences, given another pair's state.",
    source=[source, SCHEMATIC],
    times=times,
    differences=differences,
)

# %% [markdown]
# In the left plots of **c** and **d**, the distance below the diagonal is what the other pair's state buys. In the
# right plots, a dot above the diagonal means that it buys less than the factor model promised. A stripe at 1 ms is
# the factor fit's starting value, which the data did not move. **e-g** sketch the paper's proposals: a warped
# difference can flip the sign of plasticity, may mirror the population's path, and would let a reader
# that knows the state tell more stimuli apart.

# %%
run.report(predictions=len(times), significant_predictions=(times["p"] < 0.05).sum())
run.report(difference_predictions=len(differences), significant_difference_predictions=(differences["p"] < 0.05).sum())
run.report(median_sd_ratio=(times["conditioned_sd"] / times["sd"]).median())
if len(times):
    agrees, ours = above_chance(times["p"])
    run.claim("isb-state-predicts", ours, agrees)
else:
    run.untestable("isb-state-predicts", "no two steady pairs share enough trials")

# %% [markdown]
# ## Controls: does the method invent what it finds?
#
# **Correlations.** We run Stage 1 on every pair twice more: with one neuron's trials shuffled, and with independent
# Gaussian times. **Angles.** We replace each Stage 2 cluster by a Gaussian one at exactly 45°, either among the pair's
# other spikes or beside a distracting second cluster, and run both stages. Each is planted five times.


# %%
def control_p(pair, control):
    surrogate = control(pair.first_spikes_ms, pair.seed)
    return [cluster.p for cluster in sp.find_flat_clusters(surrogate, **isolating)]


def planted_at_45(task):
    pair, cluster, rng = *task[:2], np.random.default_rng([task[0].seed, task[2]])
    surrogates = sp.diagonal_control(pair.first_spikes_ms, cluster, rng), sp.distractor_control(cluster, rng)
    rules = isolating | measuring
    return [[] if each is None else sp.find_clusters(each, random_state=rng, **rules).stage2 for each in surrogates]


null_p = {
    name: np.concatenate([[], *run.map(control_p, pairs, name, batch=200, control=control)])
    for name, control in (("shuffled", sp.shuffled_control), ("Gaussian", sp.gaussian_control))
}
tasks = [(row.pair, row.cluster, repeat) for row in stage2.itertuples() for repeat in range(1 if small else 5)]
results = run.map(planted_at_45, tasks, "45° controls", batch=20)
planted = {
    name: sp.cluster_table((task[0], c) for task, result in zip(tasks, results, strict=True) for c in result[which])
    for which, name in enumerate(("among other spikes", "beside a distractor"))
}

# %%
fig, ax = plots.figure("a c c; b d d", height=3.6)
for name, (control, p_values) in zip("ab", null_p.items(), strict=True):
    plots.histogram(
        ax[name], p_values, f"p, {control}", "Stage 1 clusters", bins=unit_bins, uniform=True, colors=[GREY]
    )
for name, (control, table) in zip("cd", planted.items(), strict=True):
    panels.angles(ax[name], table, f"planted at 45°, {control}")
run.save(
    fig,
    "figS1",
    "Supplementary Fig. 1. Controls with no correlation (a, b) and with no warping (c, d).",
    **{name.lower(): pd.DataFrame({"p": p_values}) for name, p_values in null_p.items()},
    **{name.split()[-1]: named(table) for name, table in planted.items()},
)

# %% [markdown]
# A sound method gives flat histograms and few green lines. Green lines near 15° in **d** are the two planted clusters
# taken for one. Both controls plant *equal* noise in the two neurons.


# %%
def judge_controls(claim, flags_by_control, limit):
    for control, flags in flags_by_control.items():
        print(f"{control}: {share(flags)}")
        run.report(**{f"false_positive_rate_{control.lower().replace(' ', '_')}": pd.Series(flags, dtype=float).mean()})
    if not all(map(len, flags_by_control.values())):
        return run.untestable(claim, "a control gave no clusters")
    ours = "; ".join(f"{control} {share(flags)}" for control, flags in flags_by_control.items())
    run.claim(claim, ours, all(np.mean(flags) < limit for flags in flags_by_control.values()))


judge_controls("isb-controls-at-chance", {name: p_values < 0.005 for name, p_values in null_p.items()}, 0.015)
judge_controls("isb-45-control", {name: table["warped"] for name, table in planted.items()}, 0.1)

# %% [markdown]
# ## Would a Gaussian mixture do as well?
#
# The paper compares its sweep with two alternatives. The **standard** one takes the components of a Gaussian mixture as
# clusters. The **custom** one puts those components through the isolation test and the untilted ellipse. We run both
# on a random sample of pairs, as recorded and shuffled.


# %%
def mixtures(pair, shuffled):
    spikes = sp.shuffled_control(pair.first_spikes_ms, pair.seed) if shuffled else pair.first_spikes_ms
    standard, custom = sp.mixture_clusters(
        spikes, isolation_floor_ms=isolation_floor_ms, random_state=pair.seed, **measuring
    )
    methods = {"standard mixture": standard, "custom mixture": custom.stage1}
    methods["DBSCAN sweep"] = sp.find_flat_clusters(spikes, **isolating)
    return [(method, shuffled, pair.seed, cluster.p) for method, clusters in methods.items() for cluster in clusters]


sample = [pairs[row] for row in np.random.default_rng(seed).permutation(len(pairs))[:mixture_pairs]]
rows = [run.map(mixtures, sample, "Mixtures", batch=10, shuffled=shuffled) for shuffled in (False, True)]
rows = [row for part in rows for each in part for row in each]
compared = pd.DataFrame(rows, columns=["method", "shuffled", "pair_seed", "p"]).astype({"shuffled": bool, "p": float})

# %%
fig, ax = plots.figure("a b c", height=2.1)
for name, method in zip("abc", ("standard mixture", "custom mixture", "DBSCAN sweep"), strict=True):
    rows = compared[compared["method"] == method]
    real, null = rows[~rows["shuffled"]], rows[rows["shuffled"]]
    groups = {"unshuffled": real["p"], "shuffled": null["p"]}
    plots.histogram(ax[name], groups, "p of correlation", "clusters", bins=unit_bins, colors=[BLUE, GREY])
    ax[name].set_title(method)
    hits = [each["pair_seed"][each["p"] < 0.005].nunique() for each in (real, null)]
    print(f"{method}: a correlated cluster in {hits[0]} of {len(sample)} pairs, and in {hits[1]} when shuffled")
run.save(fig, "figS2", "Supplementary Fig. 2. Gaussian mixtures beside the DBSCAN sweep.", clusters=compared)

# %% [markdown]
# A useful method has a peak at small p (blue) that shuffling removes (grey).
#
# ## The program's rules, and the text's
#
# The authors' program made the published numbers, and in three rules it differs from their text. Here is what each of
# the text's rules does, changed one at a time from this run's settings.


# %%
def tally(**changed):
    again = run.map(search, pairs, "Clustering", batch=100, **isolating | measuring | changed)
    clusters = [cluster for each in again for cluster in each.stage2]
    return {
        "Stage 1": sum(len(each.stage1) for each in again),
        "Stage 2": len(clusters),
        "warped": sum(cluster.warped for cluster in clusters),
        "stationary": sum(cluster.stationary for cluster in clusters),
    }


texts_rules = {"isolation_floor_ms": 1.5, "drop_duplicates": False, "kpss": "trend"}
tallies = {"this run": tally()} | {f"{key} = {value}": tally(**{key: value}) for key, value in texts_rules.items()}
tallies = pd.DataFrame(tallies).T.rename_axis("rules")
run.save_table(tallies, "rules")
print(tallies.to_string())

# %% [markdown]
# ## The paper's claims

# %%
run.finish()

# %% [markdown]
# ## Where we depart from the paper
#
# - **Fewer data.** The public file has 13 of the 18 animals, with fewer frequencies and trials. Totals cannot match, so
#   shares are compared. Ours are a subset of the paper's recordings, so agreement shows that the analysis repeats,
#   not that the finding holds in new animals.
# - **A fixed window.** The file has no spikes from before the stimulus, so the response's onset cannot be estimated.
#   We use the paper's 5.4 ms.
# - **The program over the text.** Besides the three rules above, we follow the authors' program in smaller things: ε
#   stops at 4.95 ms, Bartlett's test must be significant, the eigenvalue criterion is not applied, ARIMA orders are
#   sought over four lags, and mixtures have up to nine components.
# - **Ties.** Spike times and ε share a 0.05 ms grid. The program leaves a distance equal to ε to rounding; we count it
#   as joined, so that seconds and milliseconds give one result.
# - **ARIMA** is fitted by exact likelihood, as today's statsmodels does; the authors' version began from conditional
#   sums of squares. A cluster near a threshold may fall on the other side.
# - **Negative correlations** are never counted as warped.
# - **Dependence.** Pairs share neurons and blocks share animals. Like the paper's, the tests and intervals of shares
#   treat them as independent, so they are too narrow.
# - **RDR 3** is one of many equally good fits, and we show their range.
# - **The state's gain** (Fig. 8c, d) allows for the fitted slope, so that a useless state does not seem to help.
# - **Examples.** Fig. 3a draws the paper's pair at the ε where it reaches Stage 2. The other examples, apart from
#   Fig. 5b, are picked by the stated rules. Schematics are redrawn from toy simulations.
# - **`standard`** compares Gaussian mixtures on 300 pairs; `paper` uses them all. Nothing else is reduced.
