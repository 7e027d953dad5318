# %% [markdown]
# # Isbister et al. 2021: time-warped spike patterns
#
# **When a whisker is touched, two cortical neurons each fire a first spike. Is the gap between those spikes fixed,
# or does it stretch and shrink with the state of the cortex?**
#
# Isbister JB, Reyes-Puerta V, Sun J-J, Horenko I, Luhmann HJ (2021). Clustering and control for adaptation uncovers
# time-warped spike time patterns in cortical networks in vivo. *Scientific Reports* 11, 15066.
#
# The paper's answer is that it stretches. On some trials both neurons are late, and one is delayed more than the other.
# If so, a precise code in spike times would be missed by anyone who looks only for fixed delays.
#
# We redo the paper on the authors' own recordings from the barrel cortex of anaesthetised rats (Reyes-Puerta et al.
# 2015), which hold 13 of its 18 animals. We follow one pair of neurons through the method, write that method in a dozen
# lines, and then run all pairs, with a control under each claim.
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
import numpy as np
import pandas as pd
from isbister2021 import figures, memory, searches, steps, supplement
from isbister2021.verdicts import Verdicts
from isbister2021.witnesses import Witnesses
from sklearn.cluster import DBSCAN

from trialwise import plots
from trialwise import spike_pairs as sp
from trialwise.datasets.barrel_cortex import load_barrel_cortex, with_offsets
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
# it is **inconclusive**. Each verdict stands below its figure, with its numbers. Three words recur in them. The **gap**
# is the time between two neurons' first spikes. A **cluster** is a set of trials on which both fired at similar times.
# It is **warped** if the gap is wider, or narrower, on the trials where both are late.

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
# fired on at least 30 trials of a block. The rules and the wording of the verdicts are in `isbister2021/verdicts.py`,
# beside this notebook.

# %%
blocks = sp.Blocks(sessions, (window_start_ms, window_start_ms + window_length_ms), max_frequency_hz)
pairs, n_pairs = sp.sample_pairs(blocks.first_spikes, max_pairs, random_state=seed)
run.keep(sessions=len(sessions), units=sum(rat.n_units for rat in sessions), blocks=len(blocks), pairs=len(pairs))
run.say(steps.account(blocks, len(pairs), n_pairs), at_top=not 0 < len(pairs) == n_pairs)
judge = Verdicts(run, blocks, seed)

# %% [markdown]
# ## Fig. 2: how single neurons respond
#
# A first spike is a fair summary only if there is seldom a second. We also need to know how responses change over a
# block, because adaptation alone can make two neurons late together.

# %%
counts = steps.adaptation_table(blocks, blocks.counts)
latencies = steps.adaptation_table(blocks, blocks.first_spikes)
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
# adaptation we compare trials 20 to 99 with trials 0 to 9, in SDs of each unit's response. Any recording drifts, so the
# change must also exceed that in the same rat's slow blocks, where seconds pass between deflections.

# %%
judge.single_spike()
judge.adaptation(latencies, counts)

# %% [markdown]
# Averages hide how differently single neurons adapt. They also leave open whether adaptation is the only tie between
# one trial and the next. To see that, we correlate each neuron's latency with its own on later trials: its
# **autocorrelation**. A slow trend makes this positive at every lag. If the trend is all there is, removing it should
# leave nothing. (It leaves slightly less than nothing, since a fitted curve absorbs a little noise too.) But a test
# that cannot see the trends themselves could not see anything weaker, so removing them must make a difference.

# %%
autocorrelations = run.cached(memory.single_neuron_memory, blocks, pairs)
stimulated_fast = latencies.query("not frequency_hz < 1")
run.save(
    supplement.single_trials(stimulated_fast, memory.adapting_examples(blocks, stimulated_fast), autocorrelations),
    "single_trials",
    "Supplementary Figs 2-4. a: six units, evenly spaced from those that speed up to those that slow down. b: "
    "adaptation at 1 Hz or more, by layer and cell type (mean over rats, and its 95% interval). c: how a latency "
    "depends on earlier ones (mean ± 2 standard errors); a partial one is what its lag adds to shorter lags.",
    autocorrelations=blocks.named(autocorrelations.query("lag == 1")),
)
judge.only_trends(autocorrelations)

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
caption = "As ε grows, groups merge. A Stage 1 cluster needs 30 trials and no close neighbour."
run.show(figures.three_radii(times), caption, source=origin)

# %% [markdown]
# **Stage 2.** If a Stage 1 cluster is correlated (p < 0.005), a tilted ellipse is fitted to it. Its angle θ is that of
# the first principal axis, from the variances and the covariance of the two spike times:
#
# $$\tan 2\theta = \frac{2\,\sigma_{AB}}{\sigma_A^2 - \sigma_B^2}$$
#
# The cluster is **warped** if resampling its trials puts θ clear of 0°, 45° and 90° (each p ≤ 0.025).
# The library tries every ε, and reports the first that gives such a cluster.

# %%
isolating = {"isolation_floor_ms": isolation_floor_ms, "drop_duplicates": drop_duplicates}
measuring = {"n_bootstraps": n_bootstraps, "kpss": kpss}
cluster = next(iter(sp.find_clusters(times, random_state=seed, **isolating, **measuring).stage2), None)
cluster

# %% [markdown]
# ### The same, by hand
#
# There is little more to the method than its two equations. At that ε, we take the largest group of dots, and keep what
# lies within 4 SD of it: first by an untilted ellipse, and then twice by one that follows the dots' covariance.


# %%
def inside(dots, centre, covariance):
    offsets = dots - centre
    squared_distance = (offsets @ np.linalg.pinv(covariance) * offsets).sum(axis=1)
    return dots[squared_distance <= 4**2]


dots = times[~np.isnan(times).any(axis=1)]
groups = DBSCAN(eps=1e-7 + (cluster.epsilon if cluster else 3.5), min_samples=1).fit_predict(dots)
core = dots[groups == np.bincount(groups).argmax()]
members = inside(dots, core.mean(axis=0), np.diag(core.var(axis=0)))  # Stage 1
for _ in range(2):
    members = inside(dots, members.mean(axis=0), np.cov(members.T))  # Stage 2

# %% [markdown]
# The angle is the second equation. To see how sure it is, we draw the cluster's trials again with replacement, a
# thousand times, and measure it each time.


# %%
def angle(dots):
    (variance_a, covariance), (_, variance_b) = np.cov(dots.T)
    return np.degrees(np.arctan2(2 * covariance, variance_a - variance_b)) / 2 % 180


rng = np.random.default_rng(seed)
resampled = [angle(rng.choice(members, len(members))) for _ in range(1000)]

# %%
caption = "The method by hand. Dotted is 45°, a fixed gap. A warped cluster's angles stay clear of 0°, 45° and 90°."
run.show(figures.by_hand(dots, core, members, resampled), caption, source=origin)

# %% [markdown]
# The library also checks that the group touches no other, and averages each ellipse and angle over its resamples, as
# the authors do. Where the largest group is the isolated one, the two agree to within that resampling:

# %%
run.keep(by_hand_trials=len(members), by_hand_angle=angle(members))
run.say(steps.in_words("By hand", len(members), angle(members), np.percentile(resampled, [2.5, 97.5])))
if cluster:
    run.keep(example_trials=len(cluster.trials), example_angle=cluster.angle)
    run.say(steps.in_words("The library", len(cluster.trials), cluster.angle, cluster.interval))

# %% [markdown]
# ### Adaptation, or a state?
#
# Two neurons that both slow down over a block are correlated for a dull reason. So the paper singles out **stationary**
# clusters. These are correlated (r > 0.3), while neither neuron shows a straight trend over trials, wanders (by the
# KPSS test), or depends on its previous trial. Adaptation is then an unlikely cause of the correlation.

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
found = run.map(searches.clusters_in, pairs, "Clustering", batch=100, **isolating, **measuring)
unclustered = run.map(searches.whole_pair, pairs, "Unclustered", batch=100, **measuring)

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
#
# We add a harder control. If each spike of A is set beside B's on the *next* trial, the two still share adaptation and
# drift, but nothing that belongs to a single trial. We call such trials **offset**.

# %%
shuffles = [searches.stage1_in(run, pairs, sp.shuffled_control, repeat, **isolating) for repeat in range(n_shuffles)]
gaussian = searches.stage1_in(run, pairs, sp.gaussian_control, **isolating)
offset = searches.stage1_in(run, pairs, searches.offset_control, **isolating)
judge.correlated(all_trials, stage1, shuffles, offset)

# %% [markdown]
# Many of the paper's claims are a count out of a total. We have fewer rats, so the rule compares shares, by Fisher's
# exact test. But a large p-value is no match yet, since a small sample gives one too. So each share's interval must
# also exclude a named **opposite**: what we would see if the claim were empty.

# %%
judge.clusters(all_trials, stage2, shuffles[0])

# %% [markdown]
# ### Does the window miss clusters?
#
# The paper chose its 50 ms because a search over 90 ms found little more. We repeat that search, with a window 1.8
# times as long as ours. Panel **a** also shows why the window opens when it does.

# %%
stop_ms = window_start_ms + 1.8 * window_length_ms
later = searches.in_a_longer_window(run, blocks, stop_ms, 2 * max_pairs, random_state=seed, **isolating, **measuring)
caption = (
    "Supplementary Fig. 12. The window (shaded). a: all spikes. b: the clusters found in a longer window, by the "
    "centre of their later neuron and by their last spike."
)
run.save(supplement.window(blocks, later, stop_ms), "window", caption, clusters=blocks.named(later))
judge.window(later, long_enough=all(rat.window_ms[1] >= stop_ms for rat in sessions))

# %% [markdown]
# ### Does it invent angles?
#
# We replace each Stage 2 cluster by a Gaussian one at exactly 45°, and search again. The paper plants it among the
# pair's other spikes, and beside a distracting second cluster. Both give the two neurons *equal* noise. We add a third
# control, with equal gains and the cluster's own, unequal variances; the next section comes back to it. Each is planted
# five times. A sound method should call few of them warped, and find few correlations in the pairs that have none.

# %%
planted = searches.planted(run, stage2, n_plantings, **isolating, **measuring)
uncorrelated = {"shuffled": shuffles[0], "Gaussian": gaussian}
run.save(
    supplement.controls(uncorrelated, planted),
    "figS1",
    "Supplementary Figs 5-1 and 6. The paper's controls. a, b: with no correlation, p should be flat (dotted). c, d: "
    "with no warping, few angles should be green. Those near 15° in d are the two planted clusters taken for one.",
    shuffled=blocks.named(shuffles[0]),
    gaussian=blocks.named(gaussian),
    spikes=blocks.named(planted["among other spikes"]),
    distractor=blocks.named(planted["beside a distractor"]),
)

# %%
judge.controls(uncorrelated, planted)

# %% [markdown]
# ## Is the warping real?
#
# The paper's controls leave a gap. An axis also tilts from 45° when the state moves both neurons equally and one of
# them is simply noisier. That is our third control:

# %%
by_noise = planted["equal gains"]["warped"].mean()
run.keep(warped_by_unequal_noise=by_noise, warped_beyond_noise=stage2["warped_beyond_noise"].sum())
run.keep(stationary_warped_beyond_noise=stage2.query("stationary")["warped_beyond_noise"].sum())
if len(stage2):
    run.say(
        f"The paper's test calls {stage2['warped'].mean():.0%} of the real clusters warped. It says the same of "
        f"{by_noise:.0%} of planted clusters whose gap is fixed, but whose neurons are as unequally noisy.",
        at_top=True,
    )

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
# One pair seldom has the trials to decide, so now every warped cluster. The same two neurons can be warped in several
# blocks, and would then be confirmed by the same trials again. So we count **distinct pairs**, each by its first block.
#
# To learn how often the test fires by chance on these very recordings, and how often it finds a real stretch, we also
# shuffle each pair's spike times, which keeps their unequal noise, and then plant known gains in them.

# %%
witnesses = Witnesses(run, blocks)
tested = witnesses.in_other_blocks(stage2)
distinct = witnesses.distinct(tested)
level = witnesses.confirmed(witnesses.with_planted_gains(distinct, (1, 1), n_plantings))
power = witnesses.confirmed(witnesses.with_planted_gains(distinct, (0.5, 1.5), n_plantings))

# %%
shares = {"as they are": witnesses.confirmed(distinct), "equal gains of 1 ms": level, "gains of 0.5 and 1.5 ms": power}
caption = (
    "The witness test, which is ours. a: each distinct warped pair, on other blocks. b: the share confirmed, beside "
    "the same pairs with planted gains (95% intervals). The dotted line is chance."
)
tables = {"clusters": blocks.named(tested), "pairs": blocks.named(distinct)}
run.save(figures.witnesses(distinct, shares), "witness", caption, **tables)
judge.witnessed(tested, level, power)

# %% [markdown]
# This speaks for the pairs as a group. One that is not confirmed may have too few trials, or may be tilted by noise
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
at_45 = planted["beside a distractor"]
judge.warping("isb-non45", stage2, at_45, level)
judge.warping("isb-non45-unclustered", whole, at_45, level)
judge.warping("isb-stationary-non45", stage2.query("stationary"), at_45, level)

# %% [markdown]
# Two more shares. For normality, the opposite is our planted Gaussian clusters. For stationarity there are two: that
# every cluster drifts, which we mimic by sorting its trials by their state, and that none does, by shuffling them.

# %%
judge.shape(stage2, planted["equal gains"], kpss)

# %% [markdown]
# ## Figs 5 and 6: precision, once adaptation and state are known
#
# A cluster that is not stationary gets a second chance. We subtract each trial from the next (**differencing**), and
# then remove what memory is left with an **ARIMA** model, which predicts each trial from the last few and keeps only
# its errors. A version that now meets the criteria counts as **steady**, like a stationary cluster.

# %%
originals = pd.concat([stage2.assign(kind="clustered"), whole.assign(kind="unclustered")], ignore_index=True)
tasks = zip(originals["pair"], originals["cluster"], strict=True)
detrended = run.map(searches.detrended, tasks, "Detrending", batch=10, **measuring)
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
judge.regimes(clustered, [sp.shuffled_regimes(clustered, [seed, repeat]) for repeat in range(n_shuffles)])

# %% [markdown]
# Next, what detrending does to a drifting cluster. If adaptation were the whole cause of its correlation, the tilted
# cloud would turn round.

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

# %% [markdown]
# Here witnesses have two things to confirm. In other blocks, they must show that the pair has unequal gains at all. On
# the cluster's own trials, they must predict the gap *that detrending left*, since that is what the claim is about.
# That second test cannot stand alone, because those trials selected the cluster.

# %%
differenced, arima = (clustered[clustered["version"] == name] for name in ("differenced", "ARIMA"))
judge.warping("isb-differenced-non45", differenced, at_45, level)
judge.warping("isb-arima-non45", arima, at_45, level)

# %% [markdown]
# ### Is adaptation really gone?
#
# The paper calls this an important control. Correlate neuron A on one trial with neuron B some trials later. Whatever
# changes slowly still ties them, and whatever belongs to a single trial does not. So a steady cluster should have a
# peak at lag 0 and nothing beside it. The control is not wholly independent: steady clusters were chosen for having no
# trend, and no autocorrelation at lag 1.

# %%
lags = {
    "stationary": memory.lagged_correlations(stage2.query("stationary")),
    "not stationary": memory.lagged_correlations(stage2.query("not stationary")),
}
repairs = {
    "before ARIMA": memory.lagged_correlations(arima, "raw"),
    "differenced": memory.lagged_correlations(differenced),
    "after ARIMA": memory.lagged_correlations(arima),
}

# %%
caption = (
    "Supplementary Figs 8-10. Correlations across trials (mean ± 2 standard errors; dotted is chance). a-c: Stage 2 "
    "clusters. d-f: those that detrending made steady. Differencing itself makes neighbouring trials anticorrelate, "
    "which is what the ARIMA model is there to undo."
)
every_lag = pd.concat(lags | repairs, names=["version"]).droplevel(1)
run.save(supplement.lags(lags, repairs), "lags", caption, correlations=blocks.named(every_lag))

# %%
next_trial = [table.query("lag == 1 and between == 'other neuron'") for table in lags.values()]
judge.no_lags("isb-stationary-no-lags", *next_trial)
judge.no_lags("isb-arima-no-lags", repairs["after ARIMA"].query("lag > 0"), repairs["before ARIMA"].query("lag > 0"))

# %% [markdown]
# Detrending could also *make* an angle, so the paper compares angles before and after it. And it compares the long axis
# with the direction in which the factor model's state moves the spikes. The second comparison is weak. As we saw, two
# neurons do not determine that model, and its fit starts from equal noise, which is the long axis itself.

# %%
angles = memory.angle_table(clustered)
caption = (
    "Supplementary Fig. 11. On the diagonal, two angles agree. a: before and after detrending. b: the factor model "
    "beside the long axis; grey lines span the factor models that fit equally well."
)
run.save(supplement.angles_kept(angles), "angles_kept", caption, angles=blocks.named(angles))
judge.angles(angles)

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
n_candidates = steps.n_candidate_foursomes(readers)
if n_candidates > max_pairs // 2:
    run.say(f"There are {n_candidates:,} candidate foursomes, and we try a sample of {max_pairs // 2:,}.", at_top=True)

# %%
unrelated = [sp.shuffled_foursomes(foursomes, [seed, repeat]) for repeat in range(n_shuffles)]
states = sp.compare_states(foursomes).assign(kind=[four.kind for four in foursomes])
null_states = [sp.compare_states(each) for each in unrelated]
links = with_offsets(steps.places(blocks, clustered.query("version != 'differenced'")))
mapped = len(links.dropna(subset=["offset_x", "offset_y"]))
run.keep(pairs_on_map=mapped, pairs_without_a_place=len(links) - mapped)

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
# they share pairs, so each is also put to the shuffled ones. And a drift that slipped through the criteria would tie
# two pairs as well, so each is put to foursomes whose pairs are offset by one to three trials, either way.

# %%
slid = [memory.offset_foursomes(foursomes, by) for by in (-3, -2, -1, 1, 2, 3)]
judge.state_shared(states, null_states, [sp.compare_states(each) for each in slid])

# %% [markdown]
# The paper also reads its Fig. 7d as a sign of one state: the first component holds about 70% of the four neurons'
# variance. But the times are not standardised, so that component holds at least the share of the most variable neuron,
# and each pair is correlated already.

# %%
judge.four_neurons(states, null_states)

# %% [markdown]
# ## Fig. 8: reading one pair's timing from another's
#
# If the state is shared, a downstream neuron could use it. We regress each cluster's spike times, and each warped
# cluster's gap, on the state read from another pair. For gaps, this is the paper's own witness test. It uses a single
# other pair as the witness, and the very trials that selected the cluster, so ours above is the stricter of the two.

# %%
spike_times, gaps = sp.predict_from_state(foursomes)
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
if_shuffled = [sp.predict_from_state(each) for each in unrelated]
if_offset = [sp.predict_from_state(each) for each in slid]
judge.predictions((spike_times, gaps), if_shuffled, if_offset)

# %% [markdown]
# ## Would a Gaussian mixture do as well?
#
# The paper compares its sweep with two alternatives. The **standard** one takes the components of a Gaussian mixture as
# clusters. The **custom** one puts those components through the isolation test and the untilted ellipse. We run both
# on a random sample of pairs, as recorded and shuffled.

# %%
sample = [pairs[row] for row in np.random.default_rng(seed).permutation(len(pairs))[:mixture_pairs]]
compared = searches.by_each_method(run, sample, **isolating, **measuring)
caption = "Supplementary Figs 5-2 and 5-3. A useful way to cluster has a peak at small p that shuffling removes."
run.save(supplement.mixtures(compared), "figS2", caption, clusters=blocks.named(compared))

# %%
correlated = compared.query("p < 0.005").groupby(["method", "shuffled"])["pair"].nunique()
correlated.to_frame("pairs with a correlated cluster")

# %% [markdown]
# ## The program's rules, and the text's
#
# The authors' program made the published numbers, and in three rules it differs from their text. Here is what each of
# the text's rules does, changed one at a time from this run's settings.

# %%
tallies = searches.under_the_texts_rules(run, pairs, found, **isolating, **measuring)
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
# - **The supplement** is not at hand, so its figures follow the main text's account of them. Where the text says
#   "chance" or "similar", the thresholds of 10% and 10° are ours.
# - **Negative correlations** are never counted as warped.
# - **Dependence.** Pairs share neurons and blocks share rats. The rules' tests treat them as independent, as the paper
#   does. Our intervals are the wider of Wilson's and one that resamples rats, of which only nine have clusters.
# - **The state's gain** (Fig. 8c, d) allows for the fitted slope, so that a useless state does not seem to help.
# - **Examples.** Figs 3a and 5b show the paper's pairs. At the paper's ε of 1.35 ms, that of Fig. 3a reaches only
#   Stage 1 here. The examples of Figs 4d, 6a and 7b are the extreme cases. Schematics are redrawn from toy simulations.
# - **`standard`** compares Gaussian mixtures on 300 pairs, which decides no verdict; `paper` uses them all. Nothing
#   else is reduced, but for the longer window, whose ellipses are averaged over 1,000 resamples.
#
# ## The paper's figures
#
# "Redone" means on the 13 public rats.
#
# | figure | shows | here |
# |---|---|---|
# | 1a-f | the idea | redrawn from toy simulations (`fig1`) |
# | 2a-d | single neurons | redone (`fig2`) |
# | 3a, c-g | correlated clusters | redone (`fig3`); 3b is redrawn |
# | 4a-f | angles, and stationary clusters | redone (`fig4`) |
# | 5b-d | the precision of the gap | redone (`fig5`); 5a is redrawn |
# | 6a-e | removing adaptation | redone (`fig6`) |
# | 7a-d | a shared state | redone (`fig7`) |
# | 8a-d | one pair predicts another | redone (`fig8`); 8e-g are redrawn |
# | Suppl. 1 | adaptation at other frequencies | redone within Fig. 2d; the file has no blocks at 3, 5, 6, 8 or 9 Hz |
# | Suppl. 2-4 | adaptation by cell type, examples, autocorrelations | redone for latencies (`single_trials`) |
# | Suppl. 5 | controls for correlation, and mixtures | redone (`figS1` a-b, `figS2`), without the mixtures' angles |
# | Suppl. 6 | controls for angles | redone (`figS1` c-d), without those of the mixtures |
# | Suppl. 7, videos | galleries of clusters | redone for Stage 2, as the slider above Fig. 3 |
# | Suppl. 8-10 | correlations across trials | redone for Stage 2 clusters (`lags`) |
# | Suppl. 11 | angles before and after detrending | redone for Stage 2 clusters (`angles_kept`) |
# | Suppl. 12 | the window | redone (`window`); the onset is not possible, with no spikes from before the stimulus |
# | Suppl. 13 | the steps of the search | redone, in "One pair, step by step" |

# %%
run.finish()
