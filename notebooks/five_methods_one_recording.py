# %% [markdown]
# # Five methods, one recording
#
# **What does each method see in the same spikes that the others miss? And is the "state" in first-spike timing the
# same thing as the trial-to-trial variability that tensor components describe?**
#
# This notebook is ours, and redoes no paper. Part 1 is a comparison of views, and tests nothing: for answers about a
# recording, use the question notebooks that [start_here](start_here.ipynb) lists. Part 2 is a test, with its control.
#
# **Data:** rat barrel cortex under single-whisker deflections (Reyes-Puerta et al. 2015, *PLoS Computational Biology*
# 11, e1004121). To use yours, set `data` to a file of spike times.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
window_start_ms: float = 5.4  # for first spikes
window_length_ms: float = 50.0
bin_ms: float = 4.0  # for rates, which are smoothed by half a bin
rank: int = 3  # tensor components
min_units: int = 20  # a session with fewer stays out of the test of the link
n_shuffles: int = None
n_hold_outs: int = None

# %%
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from five_methods import views
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from sklearn.decomposition import PCA

from trialwise import ode_decoding as ode
from trialwise import plots, tca
from trialwise import spike_pairs as sp
from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.intervals import bootstrap_interval, share
from trialwise.kernel_space import KernelFisher
from trialwise.recordings import as_sessions, as_sweeps, as_tensor, bounded
from trialwise.reproduce import SIMULATED, Run
from trialwise.simulate.first_spikes import simulate_pair, simulate_whisker_session
from trialwise.velocity_field import LinearSystem, VelocityField, segment_error

run = Run("five_methods_one_recording", globals())
n_shuffles = run.choose("n_shuffles", quick=99, standard=999, paper=9999)
n_hold_outs = run.choose("n_hold_outs", quick=2, standard=12, paper=40)
n_rats, n_bootstraps, n_controls = (2, 400, 5) if profile == "quick" else (13, 10_000, 200)
search = {"generations": 2, "population": 10} if profile == "quick" else {"generations": 15, "population": 60}
run.summary()

# %% [markdown]
# ## Part 1: five views of one animal
#
# We take the session with the most spikes. Of a large recording we keep the 80 most active units, and the 200 ms that
# hold the window for first spikes.

# %%
sessions, source = run.load(
    "reyes-puerta-2015",
    recorded=lambda: load_barrel_cortex()[:n_rats],
    simulated=lambda: [
        simulate_whisker_session(20, 60, (0.1, 10), name=f"rat {n}", random_state=[seed, n])
        for n in range(min(n_rats, 6))
    ],
    own=as_sessions,
)
window = (window_start_ms, window_start_ms + window_length_ms)
whole, sessions = sessions, [bounded(session, 80, window, 200) for session in sessions]
if any((a.n_units, a.window_ms) != (b.n_units, b.window_ms) for a, b in zip(whole, sessions, strict=True)):
    run.say("To bound the cost, we keep at most the 80 most active units, and 200 ms of each trial.", at_top=True)
rat = max(sessions, key=lambda session: len(session.times_ms))
rat

# %%
run.show(*plots.overview(rat))

# %% [markdown]
# The **stimulus** that two of the methods must name is the whisker, or the condition if only one whisker was moved. For
# those we use each stimulus's first block, where adaptation is least. Stimuli came in blocks, so slow drift could help
# any decoder here: compare the decoders, and do not read their accuracy as the cortex's.

# %%
by_whisker = "whisker" in rat.trials and rat.trials["whisker"].nunique() > 1
stimulus = rat.trials["whisker" if by_whisker else "condition"].astype(str)
in_first_block = rat.trials["condition"] == rat.trials.groupby(stimulus)["condition"].transform("first")
rates = as_tensor(rat, bin_ms=bin_ms, smooth_ms=bin_ms / 2)
run.keep(units=rat.n_units, trials=rat.n_trials, stimuli=stimulus.nunique())

# %% [markdown]
# ### Spike pairs see milliseconds
#
# Only this method keeps single spikes. It alone resolves a millisecond, but it holds two units of one block at a time.
# We search the pairs of all the sessions, since Part 2 needs those too.


# %%
def positive_clusters(pair):
    found = sp.find_clusters(pair.first_spikes_ms, n_bootstraps=n_bootstraps, random_state=pair.seed)
    return [cluster for cluster in found.stage2 if cluster.r > 0]


blocks = sp.Blocks(sessions, window)
pairs, n_pairs = sp.sample_pairs(blocks.first_spikes, 4000, random_state=seed)
clusters = sp.clusters_of(pairs, run.map(positive_clusters, pairs, "Clustering", batch=100))
run.say(f"We analyse {len(pairs):,} of the {n_pairs:,} pairs that fired together.", at_top=len(pairs) < n_pairs)

# %%
stationary = clusters[clusters["stationary"] & (blocks.sessions_of(clusters) == rat.name)]
strongest = min(stationary["cluster"], key=lambda cluster: cluster.p, default=None)
run.keep(stationary_clusters=len(stationary), **stationary[["warped", "warped_beyond_noise"]].sum())
run.show(views.alone(views.cluster, strongest), "This animal's most correlated stationary cluster, a dot per trial.")

# %% [markdown]
# ### Tensor components see the whole session
#
# The rate of unit $n$ at time $t$ of trial $k$ is described by a few components, each a group of units $w$ with a time
# course $b$ and a strength $a$ on each trial:
#
# $$x_{ntk} \approx \sum_{r} w_{nr}\, b_{tr}\, a_{kr}$$
#
# The fit is told nothing about stimuli or blocks. It alone follows the session, but it cannot shift a response in time.


# %%
def fit_tensor(values, restarts=1):
    with warnings.catch_warnings(action="ignore"):  # silent units are common in one block, and harmless
        return tca.NonnegativeTCA(min(rank, *values.shape), n_restarts=restarts, tol=1e-5, random_state=seed).fit(
            values
        )


model = run.cached(fit_tensor, rates.values, restarts=3)
names = [f"component {number + 1}" for number in range(model.factors_[1].shape[1])]
time_ms = pd.Index(1000 * rates.start_s + bin_ms * (np.arange(rates.values.shape[1]) + 0.5), name="time_ms")
courses = pd.DataFrame(model.factors_[1], time_ms, names)
strengths = pd.DataFrame(model.factors_[2], pd.Index(rat.trial_names, name="trial"), names)

# %%
fig, ax = plots.figure("a b b", height=2.3)
views.time_factors(ax["a"], courses)
views.trial_factors(ax["b"], strengths, stimulus)
between = strengths.groupby(rat.trials["condition"].to_numpy()).transform("mean").var().sum() / strengths.var().sum()
run.keep(tensor_error=model.error_, trial_variance_between_blocks=between)
run.show(fig, f"The components in time (a) and over trials (b). Blocks account for {between:.0%} of b's variance.")

# %% [markdown]
# ### Fitted equations see one trace
#
# All units' spikes are pooled into a single trace, as a coarse electrode would see them. That needs no spike sorting,
# but loses which unit fired. Can the trace's shape name the stimulus? Beside the equations stands a plain spectral
# decoder. The trace is short, so the embedding is a tenth of it, and the search is small: 40 trials a stimulus.

# %%
pooled = as_sweeps(rat, bin_ms=bin_ms / 4)
traces, hz = gaussian_filter1d(pooled.traces, 1.5, axis=1), pooled.sampling_rate_hz
usable = stimulus[in_first_block & (np.ptp(traces, axis=1) > 0)]
usable = usable[usable.map(usable.value_counts()) >= 10].groupby(usable).tail(40)
equations = ode.DynamicalDiscriminator(hz, window_ms=100 * traces.shape[1] / hz, **search)
decoders = {"equations": equations, "spectrum": ode.SpectralDecoder(hz)} if usable.nunique() > 1 else {}


# %%
def decode(repeat, decoder):
    labelled = traces[usable.index], usable.to_numpy()
    return ode.correct_rate(
        ode.nested_hold_out(decoder, *labelled, n_repeats=1, per_class=5, random_state=[seed, repeat])
    )


correct = pd.DataFrame(
    {name: run.map(decode, range(n_hold_outs), name, decoder=each) for name, each in decoders.items()}
)
run.keep(**{f"correct_by_{name}": shares.mean() for name, shares in correct.items()})
run.show(views.alone(views.decoders, correct, usable.nunique()), "Held-out trials: mean ± SD over hold-outs.")

# %% [markdown]
# ### A velocity field sees the flow within a trial
#
# We reduce the first block to two principal components $x$, and learn from its odd trials where activity goes next:
#
# $$x_{t+1} = x_t + f(x_t)$$
#
# On the even trials we compare its prediction, three bins ahead, with a linear system's. The field knows nothing of the
# stimulus. Smoothing and spiking noise both pull it inwards, so we mark no fixed point here:
# [your_flow](your_flow.ipynb) tests those.


# %%
def fit_flow(trials):
    plane = PCA(2).fit(np.vstack(trials[::2]))
    paths = [plane.transform(trial) for trial in trials]
    models = {"field": VelocityField(8, ridge=1e-3, scaling="common", random_state=seed), "linear": LinearSystem()}
    errors = {name: segment_error(model.fit(paths[::2]), paths[1::2], n_steps=3) for name, model in models.items()}
    return models["field"], paths, errors["field"] / errors["linear"]


first_block = rates.values.T[rat.trials["condition"] == rat.trials["condition"][0]]
enough = len(first_block) >= 10 and np.linalg.matrix_rank(np.vstack(first_block[::2])) > 2
field, paths, error_ratio = run.cached(fit_flow, first_block) if enough else (None, [], np.nan)

# %%
run.keep(field_error_over_linear=error_ratio)
caption = f"The field's held-out error is {error_ratio:.2f} times the linear system's." if field else "No field."
run.show(views.alone(views.flow, field, paths), caption)

# %% [markdown]
# ### The kernel space sees which units fire together
#
# Here each trial is a vector of spike counts, one per unit. Order 1 weighs the units, and higher orders add their
# products. We train on the first half of each stimulus's trials and test on the second. A curve that does not rise
# means that products add nothing here.

# %%
labels = stimulus[in_first_block]
labels = labels[labels.map(labels.value_counts()) >= 4].groupby(labels).head(400)
early = (labels.groupby(labels).cumcount() < labels.map(labels.value_counts()) / 2).to_numpy()
counts = rat.counts(*window)[labels.index]
counts = counts[:, np.ptp(counts[early], axis=0) > 0] if len(labels) else counts

# %%
by_order = pd.Series(dtype=float, name="correct").rename_axis("order")
for order in range(1, 6) if labels.nunique() > 1 and counts.shape[1] else ():
    fisher = KernelFisher(order).fit(counts[early], labels[early].to_numpy())
    by_order[order] = fisher.score(counts[~early], labels[~early].to_numpy())
run.keep(**by_order.add_prefix("correct_at_order_"))
run.show(views.alone(views.orders, by_order, labels.nunique()), "The second half of each stimulus's trials.")

# %% [markdown]
# ### All five

# %%
fig, ax = plots.figure("a b1 b2 b2; c d d e", height=4.6)
views.cluster(ax["a"], strongest)
views.time_factors(ax["b1"], courses)
views.trial_factors(ax["b2"], strengths, stimulus)
views.decoders(ax["c"], correct, usable.nunique())
flow = views.flow(ax["d"], field, paths)
views.orders(ax["e"], by_order, labels.nunique())
caption = (
    "Fig. 1. Five methods on one animal. a: a pair's first spikes. b: tensor components. c: decoders of one pooled "
    "trace (mean ± SD). d: a velocity field. e: a discriminant among products of spike counts."
)
tables = {"time_factors": courses, "trial_factors": strengths, "decoding": correct, "kernel": by_order.to_frame()}
run.save(fig, "fig1", caption, flow=flow, **tables)

# %% [markdown]
# ## Part 2: is it the same state?
#
# A cluster gives each trial a state $s_k$: how late its two neurons fired. A tensor fitted to all the **other** units
# of that block gives each trial a few strengths $a_{kr}$. We regress one on the other,
#
# $$s_k \approx c_0 + \sum_r c_r\, a_{kr}$$
#
# and take R². Adaptation changes both, and would link them for a dull reason. So we drop each block's first ten trials,
# and compare R² with what it is when the state is shuffled **within runs of five** successive trials, which keeps slow
# changes. The difference is the **excess R²**. The same test on the other units' summed spike count shows whether the
# tensor adds anything.


# %%
def link(state, predictors, rng, run_length=5):
    keys = np.arange(len(state)) // run_length + rng.random((n_shuffles, len(state)))
    centred = state - state.mean()
    versions = np.vstack([centred, centred[keys.argsort(axis=1)]]).T
    design = predictors - predictors.mean(axis=0)
    r2 = ((design @ np.linalg.lstsq(design, versions)[0]) ** 2).sum(axis=0) / (centred @ centred)
    return r2[0], r2[1:].mean(), np.mean(r2 >= r2[0])


# %%
def link_to_others(task):
    block, own_units, cluster, task_seed = task
    values = np.delete(as_tensor(block, bin_ms=bin_ms, smooth_ms=bin_ms / 2).values, own_units, axis=0)
    late, rng = cluster.trials >= 10, np.random.default_rng(task_seed)
    if late.sum() < 20 or not values.any():
        return []
    state, trials = cluster.state[late], cluster.trials[late]
    gains, total = fit_tensor(values).factors_[2][trials], values.sum(axis=(0, 1))[trials, None]
    tests = {"tensor": link(state, gains, rng), "spike count": link(state, total, rng)}
    tests["tensor, shuffled freely"] = link(state, gains, rng, run_length=len(state))
    about = (block.name, block.trials["condition"][0], *block.unit_names[own_units], cluster.stationary)
    return [(*about, test, *result) for test, result in tests.items()]


# %%
def link_table(tasks, label):
    rows = [row for each in run.map(link_to_others, tasks, label, batch=10) for row in each]
    columns = ["session", "condition", "unit_x", "unit_y", "stationary", "test", "r2", "null_r2", "p"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(excess=table["r2"] - table["null_r2"]).astype({"stationary": bool, "excess": float})


# %% [markdown]
# First we try the test where the answer is no. A simulated pair has a state of its own, and shares only strong
# adaptation with a simulated population. About 5% should reach p ≤ 0.05.


# %%
def without_a_link(repeat):
    block = simulate_whisker_session(22, frequencies_hz=(10,), random_state=[seed, repeat, 0])
    times = simulate_pair(40, adaptation_ms=4, random_state=[seed, repeat, 1])
    return block, [0, 1], sp.unclustered(times, n_bootstraps=200, random_state=repeat), [seed, repeat]


control = link_table([without_a_link(repeat) for repeat in range(n_controls)], "Control")
alarms = {test: share(rows["p"] <= 0.05) for test, rows in control.groupby("test")}
in_runs, freely = alarms["tensor"], alarms["tensor, shuffled freely"]
run.keep(false_positive_rate=in_runs.value, false_positive_rate_if_shuffled_freely=freely.value)
run.say(f"With no link, the test fires in {in_runs}. Shuffling freely, it would fire in {freely}.")

# %% [markdown]
# Now the sessions. Clusters of one animal share neurons and trials, so the evidence is counted in animals: we average
# the excess R² within each, and ask whether those averages lie above zero.

# %%
tasks = [
    (blocks.recordings[row.block], list(row.pair.units), row.cluster, row.pair.seed) for row in clusters.itertuples()
]
links = link_table([task for task in tasks if task[0].n_units >= min_units], "Linking")
run.save(
    views.link(links, control, min_units),
    "fig2",
    "Fig. 2. Does the state in a pair's timing follow the tensor's trial factors from other neurons? A dot above the "
    "diagonal in a, or right of zero in b, is more agreement than the shuffle gives. c: each cluster's p-value.",
    source=[source, replace(SIMULATED, stamp="grey in c: SIMULATED")],
    links=links,
    control=control,
)


# %%
def over_animals(name, rows):
    means = rows.groupby("session")["excess"].mean()
    low, high = bootstrap_interval(means, random_state=seed)
    p = stats.wilcoxon(means, alternative="greater").pvalue if len(means) else np.nan
    run.keep(**{f"{name}_excess_r2": means.mean(), f"{name}_low": low, f"{name}_high": high, f"{name}_p": p})
    run.keep(**{f"{name}_share_significant": (rows["p"] <= 0.05).mean()})
    return {"animals": len(means), "excess R²": means.mean(), "low": low, "high": high, "p": p}


tensor = links.query("test == 'tensor'")
subsets = {
    "tensor": tensor,
    "tensor_stationary": tensor.query("stationary"),
    "spike_count": links.query("test == 'spike count'"),
}
outcome = pd.DataFrame({name: over_animals(name, rows) for name, rows in subsets.items()}).T
outcome.round(3)

# %%
run.keep(clusters_tested=len(tensor), animals=tensor["session"].nunique())
for name, which in (("tensor", "all clusters"), ("tensor_stationary", "stationary clusters, which do not adapt")):
    animals, excess, *_, p = outcome.loc[name]
    verdict = "cannot be tested in under five animals" if animals < 5 else "is found" if p < 0.05 else "is not shown"
    size = f" (excess R² {excess:.3f} in {animals:.0f} animals, one-sided p = {p:.2g})" if animals >= 5 else ""
    run.say(f"Over {which}, a link between the two states {verdict}{size}.", at_top=True)
in_both = (outcome.loc[["tensor", "tensor_stationary"], "p"] < 0.05).all()
run.say(f"So the two are {'shown' if in_both else 'not shown'} to agree beyond adaptation.", at_top=True)

# %% [markdown]
# That takes a link in both sets of clusters. The excess R² is a link's size: 1 would mean that the two states are one
# thing. The tensor has several predictors and the spike count one, so their sizes are only roughly comparable.
# A link also leaves the cause open, since an anaesthetised cortex swings between up and down states that move every
# neuron at once. And no link is no proof of independence: a shift much smaller than a bin is invisible to the tensor.

# %%
run.finish()
