# %% [markdown]
# # Isbister et al. 2021: time-warped spike patterns
#
# **When a whisker is touched, two cortical neurons each fire a first spike. Is the gap between those spikes fixed,
# or does it stretch and shrink with the state of the cortex?**
#
# Isbister JB, Reyes-Puerta V, Sun J-J, Horenko I, Luhmann HJ (2021). Clustering and control for adaptation uncovers
# time-warped spike time patterns in cortical networks in vivo. *Scientific Reports* 11, 15066.
#
# We redo the paper on the authors' own recordings from anaesthetised rats (Reyes-Puerta et al. 2015), which hold 13 of
# its 18 animals. We follow one pair of neurons through the method, then all pairs, and put a control under each claim.
# It takes about two minutes on two cores. To ask the question of your own spikes, use
# [your_spike_timing](your_spike_timing.ipynb); to draw these figures for them, set `data` to your file.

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
max_pairs: int = None  # of a larger recording, a random sample is analysed

# %%
from itertools import combinations

import numpy as np
import pandas as pd
from isbister2021 import figures, panels, steps
from scipy import stats

from trialwise import checks, plots
from trialwise import spike_pairs as sp
from trialwise.datasets.barrel_cortex import load_barrel_cortex, with_offsets
from trialwise.intervals import bootstrap_interval, share
from trialwise.reproduce import SCHEMATIC, SIMULATED, Run
from trialwise.simulate.first_spikes import simulate_pair, simulate_whisker_session

run = Run("isbister2021_spike_pairs", globals())
n_bootstraps = run.choose("n_bootstraps", quick=400, standard=10_000, paper=10_000)
mixture_pairs = run.choose("mixture_pairs", quick=6, standard=300, paper=1_000_000)
max_pairs = run.choose("max_pairs", quick=1000, standard=4000, paper=40_000)
n_rats, n_plantings, n_shuffles = (2, 1, 5) if profile == "quick" else (13, 5, 10)

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. Each verdict stands below its figure, with its numbers.

# %%
run.summary()

# %% [markdown]
# ## The idea
#
# Plot one neuron's first spike against another's, one dot per trial. If both are late on the same trials, the dots
# lie along a line. At 45° both shift by the same amount, so their gap is fixed. At any other angle θ the gap changes
# with whatever moves them, and the paper calls the pattern **warped**. The mover may be adaptation, which follows the
# trial number, or a **state** of excitability, which does not.

# %%
caption = "Fig. 1. A shared state can shift a spike pattern, or warp it. Blue to red is an early to a late state."
run.save(figures.concepts(), "fig1", caption, source=SCHEMATIC)

# %% [markdown]
# ## The recordings
#
# A **block** is one whisker deflected again and again at one frequency. Here is the first rat. Its units answer within
# some 10 to 20 ms, and most are silent on most trials. Note how the response shrinks in the faster blocks.

# %%
sessions, source = run.load(
    "reyes-puerta-2015",
    recorded=lambda: load_barrel_cortex()[:n_rats],
    simulated=lambda: [simulate_whisker_session(name=f"rat {n}", random_state=[seed, n]) for n in range(n_rats // 2)],
    own=steps.usable_sessions,
    evidence="authors' data",
)
sessions[0]

# %%
run.show(*plots.overview(sessions[0]))

# %% [markdown]
# From each block we take every unit's first spike in a window after each deflection. A **pair** is two units that both
# fired on at least 30 trials of a block.

# %%
blocks = sp.Blocks(sessions, (window_start_ms, window_start_ms + window_length_ms), max_frequency_hz)
pairs, n_pairs = sp.sample_pairs(blocks.first_spikes, max_pairs, random_state=seed)
run.keep(sessions=len(sessions), units=sum(rat.n_units for rat in sessions), blocks=len(blocks), pairs=len(pairs))
run.say(steps.account(blocks, len(pairs), n_pairs), at_top=not 0 < len(pairs) == n_pairs)

# %% [markdown]
# ## Fig. 2: how single neurons respond
#
# A first spike is a fair summary only if there is seldom a second. We also need to know how responses change over a
# block, because adaptation alone can make two neurons late together.

# %%
counts = steps.adaptation_table(blocks, blocks.counts)
latencies = steps.adaptation_table(blocks, blocks.first_spikes)
responses = blocks.named(steps.responses(blocks))
run.save(
    figures.single_neurons(blocks, counts, latencies),
    "fig2",
    "Fig. 2. Single neurons. a: responses by layer, of excitatory (E) and inhibitory (I) units. b: spikes in a "
    "response. c: how reliably units respond. d: adaptation, by stimulus frequency (mean ± 2 standard errors).",
    **steps.response_tables(blocks),
    count_adaptation=counts,
    latency_adaptation=latencies,
)

# %% [markdown]
# Units of one rat are not independent, so here and below our 95% intervals also allow for resampling whole rats. For
# adaptation we compare trials 20 to 99 with trials 0 to 9, in SDs of each unit's response.

# %%
spikes = steps.spikes_per_response(blocks)
single = share(spikes == 1, groups=responses["session"].repeat(responses["responses"]))
beyond_half = checks.excludes(single.interval, 0.5, "one half", ".0%")
run.keep(single_spike_share=single.value)
run.claim("isb-single-spike", str(single), single.value > 0.5, if_agrees=beyond_half, if_differs=beyond_half)


# %%
def judge_adaptation(claim, name, table, sign):
    rows = table.dropna(subset="change")
    low, high = bootstrap_interval(rows["change"], groups=rows["session"], random_state=seed)
    run.keep(**{name: rows["change"].mean(), f"{name}_low": low, f"{name}_high": high})
    change = checks.excludes((low, high), 0, "no change", "+.2f")
    none = checks.excludes((low, high), (0, sign * np.inf), "the published direction", "+.2f")
    agrees = min(sign * low, sign * high) > 0
    run.claim(claim, f"{rows['change'].mean():+.2f} SD", agrees, if_agrees=change, if_differs=none)


judge_adaptation("isb-latency-adapts", "latency_change", latencies.query("frequency_hz >= 1"), sign=+1)
judge_adaptation("isb-count-adapts", "count_change", counts.query("frequency_hz >= 5"), sign=-1)

# %% [markdown]
# ## One pair, step by step
#
# We take the pair of the paper's Fig. 5b. In other data we take the most correlated pair that holds a cluster, or a
# simulated one if none does. First its raw spikes, and then one first spike against the other.

# %%
pair = steps.example(blocks, pairs, "Anm_02", "Block_04", ("8", "14"))
times, origin = (pair.first_spikes_ms, source) if pair else (simulate_pair(stray=0.1, random_state=0), SIMULATED)
run.show(*figures.raw_pair(blocks, pair, times), source=origin)

# %% [markdown]
# A few stray spikes can hide a tight correlation, so the paper looks for dense, isolated clusters of trials.
#
# **Stage 1.** DBSCAN joins dots that lie within ε of each other, for each ε from 0.4 to 4.95 ms. A group that touches
# no other gets an ellipse of 4 SD around its centre $(\mu_A, \mu_B)$, and the trials inside are a Stage 1 cluster:
#
# $$\left(\frac{t_A - \mu_A}{\sigma_A}\right)^2 + \left(\frac{t_B - \mu_B}{\sigma_B}\right)^2 \le 4^2$$
#
# The ellipse is not tilted, so it cannot create a correlation.

# %%
isolating = {"isolation_floor_ms": isolation_floor_ms, "drop_duplicates": drop_duplicates}
measuring = {"n_bootstraps": n_bootstraps, "kpss": kpss}
fig, ax = plots.figure("a b c", height=2.3)
for panel, epsilon in zip(ax.values(), (0.8, 2.0, 3.5), strict=True):
    panels.joined(panel, times, epsilon)
run.show(fig, "As ε grows, groups merge. A Stage 1 cluster needs 30 trials and no close neighbour.", source=origin)

# %% [markdown]
# **Stage 2.** If a Stage 1 cluster is correlated (p < 0.005), a tilted ellipse is fitted to it. Its angle θ is that of
# the first principal axis, from the variances and the covariance of the two spike times:
#
# $$\tan 2\theta = \frac{2\,\sigma_{AB}}{\sigma_A^2 - \sigma_B^2}$$
#
# The cluster is **warped** if resampling its trials puts θ clear of 0°, 45° and 90° (each p ≤ 0.025).

# %%
cluster = next(iter(sp.find_clusters(times, random_state=seed, **isolating, **measuring).stage2), None)
cluster

# %% [markdown]
# It is **stationary** if it is correlated (r > 0.3) while neither neuron shows a trend over trials, fails the KPSS
# test, or depends on its previous trial. Adaptation is then an unlikely cause of the correlation.

# %%
caption = "a: the cluster (blue dots), with 4 SD ellipses. b, c: its spike times over the block."
run.show(figures.one_cluster(times, cluster), caption, source=origin)

# %% [markdown]
# The paper explains a stationary cluster by a state $s_k$ on each trial $k$, which delays each neuron $i$ by its own
# **gain** $g_i$:
#
# $$t_{ik} = \mu_i + g_i s_k + \epsilon_{ik}$$
#
# A reader that knew the state would be left with only the noise $\epsilon$ in the gap. Note the last row below. Two
# neurons give three numbers (two variances and a covariance) for four unknowns, so the data cannot say how much is gain
# and how much is noise. That will matter twice.

# %%
cluster and sp.fit_factor(cluster.times, random_state=seed)

# %% [markdown]
# ## Fig. 3: all pairs
#
# Now the same search in every pair. For comparison, each correlated pair is also measured **unclustered**, with all its
# trials. The result is a table with a row per cluster: `n` is its number of trials, `r` its correlation, and `angle45`
# its angle, folded so that the order of the two neurons does not matter.


# %%
def search(pair, **rules):
    return sp.find_clusters(pair.first_spikes_ms, random_state=pair.seed, **rules)


def measure_whole(pair):
    return sp.unclustered(pair.first_spikes_ms, random_state=pair.seed, **measuring)


found = run.map(search, pairs, "Clustering", batch=100, **isolating, **measuring)
unclustered = run.map(measure_whole, pairs, "Unclustered", batch=100)

# %%
stage1 = sp.correlation_table(pairs, [each.stage1 for each in found])
stage2 = sp.clusters_of(pairs, [each.stage2 for each in found])
whole = sp.cluster_table(zip(pairs, unclustered, strict=True))
stage2["trials_in_block"] = [len(blocks.counts[block]) for block in stage2["block"]]
blocks.named(stage2)[["session", "condition", "unit_x", "unit_y", "n", "r", "angle45", "warped"]].head().round(2)

# %% [markdown]
# In JupyterLab, the slider steps through the Stage 2 clusters, from the most correlated to the least.


# %%
def draw(row):
    return figures.one_cluster(row.pair.first_spikes_ms, row.cluster, steps.name_of(blocks, row.pair))


ranked = list(stage2.sort_values("p").itertuples())
run.browse(draw, ranked, "One Stage 2 cluster, drawn like the example above.", label="cluster")

# %%
all_trials = sp.correlation_table(pairs)
banded = steps.example(blocks, pairs, "Anm_01", "Block_06", ("13", "17"))
run.save(
    figures.clusters(banded, 1.35, stage1, all_trials, stage2, whole),
    "fig3",
    "Fig. 3. Correlated clusters. a: an example pair. b: how stray spikes hide a correlation. c: without correlations, "
    "p would be flat, at the dotted line. d, e: what clustering adds. f: how many trials a cluster holds. g: how much "
    "a steady drift could explain.",
    source=[source, SCHEMATIC],
    stage1=blocks.named(stage1),
    pairs=blocks.named(all_trials),
    stage2=blocks.named(stage2),
    unclustered=blocks.named(whole),
)

# %%
both_ways = len(set(stage2["pair"]) & set(whole["pair"]))
run.keep(stage1_clusters=len(stage1), stage2_clusters=len(stage2), correlated_pairs=len(whole))
run.keep(found_both_ways=both_ways, median_r=stage2["r"].median(), median_r_unclustered=whole["r"].median())
run.say(f"Of {len(stage2)} Stage 2 clusters, {both_ways} lie in pairs that are correlated without clustering too.")

# %% [markdown]
# ### Does the method invent correlations?
#
# We run Stage 1 on pairs that have none: with one neuron's trials shuffled, and with independent Gaussian times.
# Fisher's method then combines the p-values of all clusters. It takes them for independent, which a pair's clusters at
# neighbouring ε are not, so it must be tried on shuffled pairs too.


# %%
def stage1_of(pair, control, repeat):
    return sp.find_flat_clusters(control(pair.first_spikes_ms, pair.seed + repeat), **isolating)


def without_correlation(control, repeat=0):
    return sp.correlation_table(pairs, run.map(stage1_of, pairs, "Controls", batch=500, control=control, repeat=repeat))


shuffles = [without_correlation(sp.shuffled_control, repeat) for repeat in range(n_shuffles)]
uncorrelated = {"shuffled": shuffles[0], "Gaussian": without_correlation(sp.gaussian_control)}


# %%
def combined_p(table):
    return stats.combine_pvalues(table["p"].clip(1e-300)).pvalue if len(table) else 1.0


p = combined_p(stage1)
check = checks.surrogates((combined_p(table) < 0.001 for table in shuffles), "sets of shuffled pairs")
run.claim("isb-stage1-correlated", "p < 1e-10" if p < 1e-10 else f"p = {p:.2g}", p < 0.001, if_agrees=check)

# %% [markdown]
# Many of the paper's claims are a count out of a total. We have fewer rats, so the rule compares shares, by Fisher's
# exact test. But a large p-value is no match yet, since a small sample gives one too. So each share's interval must
# also exclude a named **opposite**: what we would see if the claim were empty.


# %%
def share_of(table, flags):
    return share(flags, groups=blocks.sessions_of(table))


def judge_share(claim, ours, opposite):
    name = claim.removeprefix("isb-").replace("-", "_")
    run.keep(**{f"{name}_count": ours.count, f"{name}_of": ours.total})
    if not ours.total:
        return run.untestable(claim, "there were none to count")
    count, total = map(int, run.published(claim).split("/"))
    p = stats.fisher_exact([[ours.count, ours.total - ours.count], [count, total - count]]).pvalue
    apart = checks.excludes(ours.interval, count / total, "the published share", ".1%")
    words = f"{ours} against {count / total:.1%}, p = {p:.2g}"
    run.claim(claim, words, p > 0.05, if_agrees=opposite, if_differs=apart)


def excludes(ours, other, what):
    return checks.excludes(ours.interval, other.interval, f"the {other.value:.1%} of {what}", ".1%")


# %%
with_cluster = share_of(all_trials, all_trials["pair"].isin(stage2["pair"]))
by_chance = share(all_trials["pair"].isin(shuffles[0].query("p < 0.005")["pair"]))
judge_share("isb-stage2-yield", with_cluster, excludes(with_cluster, by_chance, "shuffled pairs"))

positive = share_of(stage2, stage2["r"] > 0)
judge_share("isb-positive", positive, checks.excludes(positive.interval, 0.5, "the 50% of chance", ".1%"))

# %% [markdown]
# ### Does it invent angles?
#
# We replace each Stage 2 cluster by a Gaussian one at exactly 45°, and search again. The paper plants it among the
# pair's other spikes, and beside a distracting second cluster. Both give the two neurons *equal* noise. We add a third
# control, with equal gains and the cluster's own, unequal variances; the next section comes back to it. Each is planted
# five times. A sound method should call few of them warped, and find few correlations in the pairs that have none.


# %%
def plant(task):
    pair, cluster, repeat = task
    rng = np.random.default_rng([pair.seed, repeat])
    controls = sp.diagonal_control(pair.first_spikes_ms, cluster, rng), sp.distractor_control(cluster, rng)
    controls += (sp.equal_gain_control(cluster, rng),)
    rules = isolating | measuring
    return [[] if times is None else sp.find_clusters(times, random_state=rng, **rules).stage2 for times in controls]


tasks = [(row.pair, row.cluster, repeat) for row in stage2.itertuples() for repeat in range(n_plantings)]
results = pd.DataFrame(run.map(plant, tasks, "Planting", batch=20), columns=range(3))
among, beside, noisy = (sp.clusters_of([task[0] for task in tasks], results[which]) for which in range(3))
at_45 = {"among other spikes": among, "beside a distractor": beside}

# %%
run.save(
    figures.controls(uncorrelated, at_45),
    "figS1",
    "Supplementary Fig. 1. The paper's controls. a, b: with no correlation, p should be flat (dotted). c, d: with no "
    "warping, few angles should be green. Those near 15° in d are the two planted clusters taken for one.",
    shuffled=blocks.named(uncorrelated["shuffled"]),
    gaussian=blocks.named(uncorrelated["Gaussian"]),
    spikes=blocks.named(among),
    distractor=blocks.named(beside),
)


# %%
def judge_controls(claim, rates, limit):
    run.keep(**{f"false_positive_rate_{name.lower().replace(' ', '_')}": rate.value for name, rate in rates.items()})
    if not all(rate.total for rate in rates.values()):
        return run.untestable(claim, "a control gave no clusters")
    one, other = (checks.excludes(rate.interval, limit, f"{limit:.1%}", ".1%", name) for name, rate in rates.items())
    worse = one if np.argmax([rate.value for rate in rates.values()]) == 0 else other
    ours = "; ".join(f"{name} {rate}" for name, rate in rates.items())
    run.claim(claim, ours, all(rate.value < limit for rate in rates.values()), if_agrees=one & other, if_differs=worse)


judge_controls("isb-controls-at-chance", {name: share_of(t, t["p"] < 0.005) for name, t in uncorrelated.items()}, 0.015)
judge_controls("isb-45-control", {name: share_of(t, t["warped"]) for name, t in at_45.items()}, 0.1)

# %% [markdown]
# ## Is the warping real?
#
# The paper's controls leave a gap. An axis also tilts from 45° when the state moves both neurons equally and one of
# them is simply noisier. That is our third control:

# %%
warped, tilted_by_noise = share_of(stage2, stage2["warped"]), share_of(noisy, noisy["warped"])
run.keep(warped_by_unequal_noise=tilted_by_noise.value, warped_beyond_noise=stage2["warped_beyond_noise"].sum())
run.keep(stationary_warped_beyond_noise=stage2.query("stationary")["warped_beyond_noise"].sum())
run.say(f"Called warped: {warped} of the real clusters, and {tilted_by_noise} of those with equal gains.")

# %% [markdown]
# So the angle alone cannot tell gain from noise. A third neuron can. In the model above, the gap is
#
# $$t_{Bk} - t_{Ak} = \text{constant} + (g_B - g_A)\, s_k + \epsilon_{Bk} - \epsilon_{Ak}$$
#
# With equal gains it holds nothing but the pair's own noise, and no other neuron can predict it. As a **witness** of
# $s_k$ we take the mean latency rank of all the other units. We set stray spikes aside, remove slow trends from gap and
# witness, and correlate the two. A warped cluster predicts the sign: its wider-ranging neuron should follow the witness
# more. The test uses only the **other blocks** of the same whisker, since the cluster was picked for its own trials.

# %%
other_blocks = steps.other_blocks(blocks)
witness = pair and sp.witness_test(other_blocks[pair.block], pair.units)
run.show(figures.one_witness(witness), "Our example pair in its other blocks: a dot per trial, and a line's 95% band.")
witness

# %% [markdown]
# One pair seldom has the trials to decide, so now every warped cluster. To measure the test's **level** and **power**
# on these very recordings, we also shuffle each pair's spike times, which keeps their unequal noise, and then plant
# known gains in them.


# %%
def testify(task, gains_ms=None):
    block, units, angle, task_seed = task
    others, wider_last = other_blocks[block], units if angle > 45 else units[::-1]
    if gains_ms:
        others = [sp.planted_gains(each, wider_last, gains_ms, [task_seed, n]) for n, each in enumerate(others)]
    witness = sp.witness_test(others, wider_last)
    return (witness.r, witness.p, witness.stretch) if witness else (np.nan,) * 3


def witnessed(table, repeats=1, **planted):
    rows = table[table["warped"]].loc[lambda rows: rows.index.repeat(repeats)].reset_index(drop=True)
    tasks = [(r.block, r.pair.units, r.cluster.angle, r.pair.seed + r.Index) for r in rows.itertuples()]
    tests = pd.DataFrame(
        run.map(testify, tasks, "Witnesses", batch=50, **planted), columns=["r", "p", "stretch"], dtype=float
    )
    tests = rows[["block", "unit_x", "unit_y"]].join(tests).dropna()
    return tests, share_of(tests, (tests["p"] < 0.05) & (tests["r"] > 0))


# %%
tested, confirmed = witnessed(stage2)
_, level = witnessed(stage2, n_plantings, gains_ms=(1, 1))
_, power = witnessed(stage2, n_plantings, gains_ms=(0.5, 1.5))
run.save(
    figures.witnesses(
        tested, {"as they are": confirmed, "equal gains of 1 ms": level, "gains of 0.5 and 1.5 ms": power}
    ),
    "witness",
    "The witness test, which is ours. a: each warped cluster, on other blocks. b: the share confirmed, beside the same "
    "pairs with planted gains (95% intervals). The dotted line is chance.",
    clusters=blocks.named(tested),
)

# %%
against = ((tested["p"] < 0.05) & (tested["r"] < 0)).sum()
by_rat = tested.groupby(blocks.sessions_of(tested))["r"].mean()
run.keep(witness_confirms=confirmed.count, witness_against=against, witness_tested=confirmed.total)
run.keep(
    witness_level=level.value,
    witness_power=power.value,
    witness_rats=len(by_rat),
    witness_rats_positive=(by_rat > 0).sum(),
)

# %%
verdict = "The warping is real" if confirmed.interval[0] > level.interval[1] else "Warping is not shown"
finding = (
    f"{verdict}. Other neurons confirm {confirmed} of the warped clusters that could be tested, and contradict "
    f"{against}. The mean r has the predicted sign in {(by_rat > 0).sum()} of {len(by_rat)} sessions. Equal gains give "
    f"{level}, and gains that differ by 1 ms give {power}."
)
run.say(finding if confirmed.total else "No warped cluster could be put to a witness in other blocks.", at_top=True)

# %% [markdown]
# This speaks for the clusters as a group. One that is not confirmed may have too few trials, or may be tilted by noise
# alone. The test assumes that a witness shares only the state with the pair: a synapse, or spikes confused on a common
# electrode, would break that.
#
# ## Fig. 4: angles, and clusters without adaptation
#
# Swapping the two neurons turns θ into 90° − θ, so we fold angles between 0° and 45°:
#
# $$\theta_{45} = \min(\theta,\ 90° - \theta)$$
#
# An angle near 0° means that one neuron's time hardly varies while the other's does. The paper's case rests on the
# stationary clusters in **f**, because adaptation could not have tilted those.

# %%
run.save(
    figures.angles(stage2, whole),
    "fig4",
    "Fig. 4. Angles. a: whether the gap depends on neuron A. b: angles with 95% intervals; green is warped. c: those "
    "intervals' widths. d: colours that run in order along a cloud are adaptation. e, f: stationary clusters alone.",
    stage2=blocks.named(stage2),
    unclustered=blocks.named(whole),
)

# %% [markdown]
# A claim of warping has two opposites, and must exclude both. One is that clusters lie at 45°. The other is that noise
# tilts them, in which case witnesses would confirm them no more often than they confirm equal gains.


# %%
def judge_warping(claim, table):
    ours, (_, confirmed) = share_of(table, table["warped"]), witnessed(table)
    tilted = excludes(ours, share_of(beside, beside["warped"]), "clusters planted at 45°")
    real = checks.excludes(
        confirmed.interval,
        level.interval,
        f"the {level.value:.1%} of equal gains",
        ".1%",
        of=f"the share that witnesses confirm ({confirmed.count}/{confirmed.total})",
    )
    judge_share(claim, ours, tilted & real)


judge_warping("isb-non45", stage2)
judge_warping("isb-non45-unclustered", whole)
judge_warping("isb-stationary-non45", stage2.query("stationary"))

# %% [markdown]
# Two more shares. For normality, the opposite is our planted Gaussian clusters. For stationarity there are two: that
# every cluster drifts, which we mimic by sorting its trials by their state, and that none does, by shuffling them.

# %%
non_normal = share_of(stage2, stage2["normality_p"] < 0.05)
judge_share("isb-non-normal", non_normal, excludes(non_normal, share(noisy["normality_p"] < 0.05), "Gaussian clusters"))

# %%
rng = np.random.default_rng(seed)
drifting = share([sp.stationary_if_reordered(c, c.state.argsort(), kpss) for c in stage2["cluster"]])
timeless = share([sp.stationary_if_reordered(c, rng.permutation(len(c.trials)), kpss) for c in stage2["cluster"]])
stationary = share_of(stage2, stage2["stationary"])
opposites = excludes(stationary, drifting, "sorted trials") & excludes(stationary, timeless, "shuffled trials")
judge_share("isb-stationary", stationary, opposites)

# %% [markdown]
# ## Figs 5 and 6: precision, once adaptation and state are known
#
# A cluster that is not stationary gets a second chance. We subtract each trial from the next (**differencing**), and
# then remove what memory is left with an **ARIMA** model. A version that now meets the criteria counts as **steady**,
# like a stationary cluster.


# %%
def detrend(task):
    pair, cluster = task
    return None if cluster.stationary else sp.remove_adaptation(cluster, random_state=pair.seed, **measuring)


originals = pd.concat([stage2.assign(kind="clustered"), whole.assign(kind="unclustered")], ignore_index=True)
detrended = run.map(detrend, zip(originals["pair"], originals["cluster"], strict=True), "Detrending", batch=10)
steady = sp.steady_table(originals, detrended)
clustered = steady.query("kind == 'clustered'")
steady.groupby(["kind", "version"], sort=False).size().to_frame("steady")

# %% [markdown]
# Why does it matter? The narrower the gap's distribution for one stimulus, the more stimuli a reader of that gap could
# tell apart. So how precise is it? The paper gives three answers, its **relative difference regimes**: the SD over all
# trials (RDR 1), within the cluster (RDR 2), and for a known state (RDR 3). The last comes from the factor model:
#
# $$\text{RDR 3} = \sqrt{\sigma_{\epsilon A}^2 + \sigma_{\epsilon B}^2}$$

# %%
run.save(
    figures.regimes(steady, pair),
    "fig5",
    "Fig. 5. Three regimes. a: narrow distributions tell stimuli apart. b: a cluster (blue), and its spread given "
    "three states (4 SD). c, d: a dot below the diagonal is a gain in precision. Grey lines span the values of RDR 3 "
    "that fit equally well; the dot is where the authors' fitting routine stops.",
    source=[source, SCHEMATIC],
    steady=blocks.named(steady),
)

# %% [markdown]
# The rule asks that each step narrows the gap. But leaving out strays narrows anything, and a factor model always
# assigns some variance to its factor. So we shuffle one neuron's times within each cluster, which leaves no state, and
# apply the rule again.


# %%
def narrows(table):
    steps = (table["rdr1"], table["rdr2"]), (table["rdr2"], table["rdr3"])
    return len(table) > 1 and all(
        a.median() > b.median() and stats.wilcoxon(a, b, alternative="greater").pvalue < 0.05 for a, b in steps
    )


medians = clustered[["rdr1", "rdr2", "rdr3", "rdr3_least", "rdr3_most"]].median()
run.keep(**medians.add_prefix("median_").add_suffix("_ms"))
run.keep(**{f"steady_{v.lower()}": (clustered["version"] == v).sum() for v in ("stationary", "differenced", "ARIMA")})
stateless = (narrows(sp.shuffled_regimes(clustered, [seed, repeat])) for repeat in range(n_shuffles))
ours = "{rdr1:.2f}, {rdr2:.2f} and {rdr3:.2f} ms; RDR 3 could be {rdr3_least:.2f} to {rdr3_most:.2f}".format(**medians)
run.claim("isb-regimes", ours, narrows(clustered), if_agrees=checks.surrogates(stateless, "sets of shuffled clusters"))

# %%
orders = sp.order_table(stage2, detrended[: len(stage2)])
run.save(
    figures.detrending(clustered, orders, blocks),
    "fig6",
    "Fig. 6. Removing adaptation. a: a drifting cluster; if its cloud keeps its tilt from left to right, the "
    "correlation was more than adaptation. b: angles of the clusters that became steady; green is warped. c: the "
    "orders fitted. d: the correlations left. e: where steady clusters are found.",
    steady=blocks.named(clustered),
    orders=blocks.named(orders),
)

# %%
judge_warping("isb-differenced-non45", clustered.query("version == 'differenced'"))
judge_warping("isb-arima-non45", clustered.query("version == 'ARIMA'"))

# %% [markdown]
# ## Fig. 7: is the state shared?
#
# A trial's position along a cluster's long axis is that pair's reading of the state. If the state belongs to the
# cortex, two steady pairs **with no neuron in common** should give the same reading. We call them a foursome. As the
# control, we shuffle the trials of each pair, which keeps its cluster and breaks its tie to the other. Foursomes grow
# with the fourth power of the units, so beyond half of `max_pairs` candidates a random sample of them is used.

# %%
readers = sp.state_readers(steady)
foursomes = sp.find_foursomes(readers, at_most=max_pairs // 2)
couples = combinations([reader.pair for reader in readers], 2)
n_candidates = sum(a.block == b.block and set(a.units).isdisjoint(b.units) for a, b in couples)
if n_candidates > max_pairs // 2:
    run.say(f"There are {n_candidates:,} candidate foursomes, and we try a sample of {max_pairs // 2:,}.", at_top=True)

# %%
unrelated = [sp.shuffled_foursomes(foursomes, [seed, repeat]) for repeat in range(n_shuffles)]
states = sp.compare_states(foursomes).assign(kind=[four.kind for four in foursomes])
null_states = [sp.compare_states(each) for each in unrelated]
links = with_offsets(steps.places(blocks, clustered.query("version != 'differenced'")))

# %%
run.save(
    figures.shared_state(links, foursomes, states, null_states[0]),
    "fig7",
    "Fig. 7. A shared state. a: where steady pairs lie; a number counts pairs within one group. b: the best foursome. "
    "c: all foursomes; dotted is chance. d: the variance of four spike times by component (mean ± SD).",
    links=links,
    states=blocks.named(states),
)

# %% [markdown]
# Three claims say that p < 0.05 is commoner than chance. Their binomial test takes foursomes for independent, though
# they share pairs, so each is also put to the shuffled ones.


# %%
def above_chance(table, signed):
    hits = table[table["p"] < 0.05]
    commoner = stats.binom.sf(len(hits) - 1, len(table), 0.05) < 0.05
    return commoner and (not signed or (hits["r"] > 0).mean() >= 0.9)


def judge_chance(claim, table, nulls, signed, **options):
    if table.empty:
        return run.untestable(claim, "no two steady pairs share enough trials")
    hits = share_of(table, table["p"] < 0.05)
    ours = f"{hits} have p < 0.05, and {len(table.query('p < 0.05 and r > 0'))} of those have r > 0"
    check = checks.surrogates((above_chance(null, signed) for null in nulls), "sets of shuffled foursomes")
    rare = checks.excludes(hits.interval, (0.1, 1), "twice the chance rate", ".1%")
    run.claim(claim, ours, above_chance(table, signed), if_agrees=check, if_differs=rare, **options)


judge_chance("isb-state-shared", states, null_states, signed=True)

# %% [markdown]
# The paper also reads its Fig. 7d as a sign of one state: the first component holds about 70% of the four neurons'
# variance. But the times are not standardised, so that component holds at least the share of the most variable neuron,
# and each pair is correlated already.

# %%
first, null_firsts = states["pc1"].mean(), pd.Series([null["pc1"].mean() for null in null_states])
interval = bootstrap_interval(states["pc1"], groups=blocks.sessions_of(states), random_state=seed)
check = checks.surrogates(
    null_firsts.between(0.6, 0.8), f"sets of shuffled foursomes, which give {null_firsts.mean():.0%}"
)
apart = checks.excludes(interval, 0.7, "70%", ".0%")
run.claim("isb-four-neurons", f"{first:.0%}", 0.6 <= first <= 0.8, if_agrees=check, if_differs=apart)

# %%
mapped = len(links.dropna(subset=["offset_x", "offset_y"]))
run.keep(pairs_on_map=mapped, pairs_without_a_place=len(links) - mapped, foursomes=len(states))
run.keep(sharing_a_state=(states["p"] < 0.05).sum(), positively=len(states.query("p < 0.05 and r > 0")))
run.keep(first_component_share=first, most_variable_neurons_share=states["widest"].mean())

# %% [markdown]
# ## Fig. 8: reading one pair's timing from another's
#
# If the state is shared, a downstream neuron could use it. We regress each cluster's spike times, and each warped
# cluster's gap, on the state read from another pair. For gaps, this is the paper's own witness test. It uses a single
# other pair as the witness, and the very trials that selected the cluster, so ours above is the stricter of the two.

# %%
spike_times, gaps = sp.predict_from_state(foursomes)
null_times, null_gaps = zip(*map(sp.predict_from_state, unrelated), strict=True)
run.save(
    figures.predictions(spike_times, gaps),
    "fig8",
    "Fig. 8. Given another pair's state. a, b: how well it predicts; dotted is chance. c, d: below the diagonal on the "
    "left is what that state buys; above it on the right, less than the factor model promised. The stripe at 1 ms is "
    "that model's starting value. e-g: the paper's proposals for plasticity, population paths and coding.",
    source=[source, SCHEMATIC],
    times=blocks.named(spike_times),
    differences=blocks.named(gaps),
)

# %%
judge_chance("isb-state-predicts", spike_times, null_times, signed=False)
change = "This rule was written after its count had been seen, and adds a sign to the rule of Fig. 8a."
revised = checks.Revision(change, agreed_before=above_chance(gaps, signed=False))
judge_chance("isb-state-predicts-gaps", gaps, null_gaps, signed=True, revised=revised)

# %%
ratio = (spike_times["conditioned_sd"] / spike_times["sd"]).median()
run.keep(predictions=len(spike_times), significant_predictions=(spike_times["p"] < 0.05).sum(), median_sd_ratio=ratio)
run.keep(difference_predictions=len(gaps), significant_difference_predictions=(gaps["p"] < 0.05).sum())
if foursomes:
    run.say(f"Knowing another pair's state leaves a median {ratio:.0%} of a spike time's SD.")

# %% [markdown]
# ## Would a Gaussian mixture do as well?
#
# The paper compares its sweep with two alternatives. The **standard** one takes the components of a Gaussian mixture as
# clusters. The **custom** one puts those components through the isolation test and the untilted ellipse. We run both
# on a random sample of pairs, as recorded and shuffled.


# %%
def mixtures(task):
    pair, shuffled = task
    times = sp.shuffled_control(pair.first_spikes_ms, pair.seed) if shuffled else pair.first_spikes_ms
    standard, custom = sp.mixture_clusters(
        times, isolation_floor_ms=isolation_floor_ms, random_state=pair.seed, **measuring
    )
    return standard, custom.stage1, sp.find_flat_clusters(times, **isolating)


sample = [pairs[row] for row in np.random.default_rng(seed).permutation(len(pairs))[:mixture_pairs]]
methods, tables = ["standard mixture", "custom mixture", "DBSCAN sweep"], []
for shuffled in (False, True):
    results = pd.DataFrame(
        run.map(mixtures, [(pair, shuffled) for pair in sample], "Mixtures", batch=10), columns=methods
    )
    tables += [sp.correlation_table(sample, results[m]).assign(method=m, shuffled=shuffled) for m in methods]
compared = pd.concat(tables, ignore_index=True)

# %%
caption = "Supplementary Fig. 2. Three ways to cluster. A useful one has a peak at small p that shuffling removes."
run.save(figures.mixtures(compared), "figS2", caption, clusters=blocks.named(compared))
compared.query("p < 0.005").groupby(["method", "shuffled"])["pair"].nunique().to_frame(
    "pairs with a correlated cluster"
)

# %% [markdown]
# ## The program's rules, and the text's
#
# The authors' program made the published numbers, and in three rules it differs from their text. Here is what each of
# the text's rules does, changed one at a time from this run's settings.


# %%
def tally(**changed):
    again = run.map(search, pairs, "Clustering", batch=100, **isolating | measuring | changed)
    table = sp.clusters_of(pairs, [each.stage2 for each in again])
    totals = {"Stage 1": sum(len(each.stage1) for each in again), "Stage 2": len(table)}
    return totals | dict(table[["warped", "stationary"]].sum())


texts_rules = {"isolation_floor_ms": 1.5, "drop_duplicates": False, "kpss": "trend"}
tallies = {"this run": tally()} | {f"{key} = {value}": tally(**{key: value}) for key, value in texts_rules.items()}
tallies = pd.DataFrame(tallies).T.rename_axis("rules")
run.save_table(tallies, "rules")
tallies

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
# - **Dependence.** Pairs share neurons and blocks share rats. The rules' tests treat them as independent, as the paper
#   does. Our intervals are the wider of Wilson's and one that resamples rats, of which only nine have clusters.
# - **The state's gain** (Fig. 8c, d) allows for the fitted slope, so that a useless state does not seem to help.
# - **Examples.** Figs 3a and 5b show the paper's pairs. At the paper's ε of 1.35 ms, that of Fig. 3a reaches only
#   Stage 1 here. The examples of Figs 4d, 6a and 7b are the extreme cases. Schematics are redrawn from toy simulations.
# - **`standard`** compares Gaussian mixtures on 300 pairs, which decides no verdict; `paper` uses them all. Nothing
#   else is reduced.

# %%
run.finish()
