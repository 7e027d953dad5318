# %% [markdown]
# # Five methods, one recording
#
# **What does each method see in the same spikes that the others miss? And is the "state" in first-spike timing the
# same thing as the trial-to-trial variability that tensor components describe?**
#
# This notebook is ours, and redoes no paper.
#
# **Data:** rat barrel cortex under single-whisker deflections (Reyes-Puerta et al. 2015, *PLoS Computational Biology*
# 11, e1004121). To use yours, set `data` to a file of spike times.
#
# **Run time:** under a minute on two cores.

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
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from sklearn.decomposition import PCA

from trialwise import ode_decoding as ode
from trialwise import plots, tca
from trialwise import spike_pairs as sp
from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.intervals import bootstrap_interval
from trialwise.kernel_space import KernelFisher
from trialwise.plots import BLUE, GREY, INK, figure_text
from trialwise.plots.spike_pairs import by_state
from trialwise.plots.velocity_field import phase_portrait
from trialwise.recordings import as_sessions, as_sweeps, as_tensor
from trialwise.reproduce import SIMULATED, Run
from trialwise.simulate.first_spikes import simulate_pair, simulate_whisker_session
from trialwise.velocity_field import LinearSystem, VelocityField, segment_error

run = Run("five_methods_one_recording", globals())
n_shuffles = run.choose("n_shuffles", quick=99, standard=999, paper=9999)
n_hold_outs = run.choose("n_hold_outs", quick=2, standard=12, paper=40)
small = profile == "quick"

# %%
sessions, source = run.load(
    "reyes-puerta-2015",
    recorded=lambda: load_barrel_cortex()[: 2 if small else None],
    simulated=lambda: [
        simulate_whisker_session(20, 60, (0.1, 10), name=f"simulated {n}", random_state=[seed, n])
        for n in range(2 if small else 6)
    ],
    own=as_sessions,
)

# %% [markdown]
# ## Part 1: five views of one animal
#
# We take the session with the most spikes. The **stimulus** that two of the methods must name is the whisker, or the
# condition if only one whisker was moved. For those we use each stimulus's first block, where adaptation is least.
# Stimuli came in blocks, so slow drift could help any decoder here: compare the decoders, and do not read their
# accuracy as the cortex's ([when_to_trust](when_to_trust.ipynb)).

# %%
rat = max(sessions, key=lambda session: len(session.times_ms))
by_whisker = "whisker" in rat.trials and rat.trials["whisker"].nunique() > 1
stimulus = rat.trials["whisker" if by_whisker else "condition"].astype(str)
in_first_block = rat.trials["condition"] == rat.trials.groupby(stimulus)["condition"].transform("first")
rates = as_tensor(rat, bin_ms=bin_ms, smooth_ms=bin_ms / 2)
time_ms = 1000 * rates.start_s + bin_ms * (np.arange(rates.values.shape[1]) + 0.5)
print(rat.name)
run.report(units=rat.n_units, trials=rat.n_trials, stimuli=stimulus.nunique())

# %% [markdown]
# ### Spike pairs see milliseconds
#
# Only this method keeps single spikes. We search every pair of every block, in all the sessions, since Part 2 needs
# those too. Panel **a** shows this animal's strongest stationary cluster.


# %%
def positive_clusters(pair):
    found = sp.find_clusters(pair.first_spikes_ms, n_bootstraps=400 if small else 10_000, random_state=pair.seed)
    return [cluster for cluster in found.stage2 if cluster.r > 0]


blocks = [block for session in sessions for block in session.by_condition().values()]
window = (window_start_ms, window_start_ms + window_length_ms)
pairs = sp.list_pairs([block.first_spikes(*window) for block in blocks], random_state=seed)
found = run.map(positive_clusters, pairs, "Clustering", batch=100)
clusters = [(pair, cluster) for pair, each in zip(pairs, found, strict=True) for cluster in each]
stationary = [cluster for pair, cluster in clusters if blocks[pair.block].name == rat.name and cluster.stationary]
run.report(stationary_clusters=len(stationary), warped=sum(cluster.warped for cluster in stationary))
run.report(warped_beyond_noise=sum(cluster.warped_beyond_noise for cluster in stationary))

# %% [markdown]
# ### Tensor components see the whole session
#
# This method is told nothing about stimuli or blocks. If its trial factors change where the blocks do (**b**), it has
# found them by itself. We report how much of the trial factors' variance lies between blocks.


# %%
def fit_tensor(values, restarts=1):
    with warnings.catch_warnings(action="ignore"):  # silent units are common in one block, and harmless
        model = tca.NonnegativeTCA(min(rank, *values.shape), n_restarts=restarts, tol=1e-5, random_state=seed)
        return model.fit(values)


session_model = run.cached(fit_tensor, rates.values, restarts=3)
_, time_factors, trial_factors = session_model.factors_
trial_factors = pd.DataFrame(trial_factors)
between = trial_factors.groupby(rat.trials["condition"]).transform("mean").var().sum() / trial_factors.var().sum()
run.report(band=(0.56, 0.59), tensor_error=session_model.error_)
run.report(band=(0.1, 0.25), trial_variance_between_blocks=between)

# %% [markdown]
# ### Fitted equations see one trace
#
# All units' spikes are pooled into a single trace, as a coarse electrode would see them. Can its shape name the
# stimulus? Beside the equations stands a plain spectral decoder. The trace is short, so the embedding is a tenth of it
# where the paper's is 100 ms, and the search is small: 60 templates for 15 generations, on 40 trials a stimulus.


# %%
def decode(task):
    decoder, traces, labels, repeat = task
    return ode.nested_hold_out(decoder, traces, labels, n_repeats=1, per_class=5, random_state=[seed, repeat])


pooled = as_sweeps(rat, bin_ms=bin_ms / 4)
traces = gaussian_filter1d(pooled.traces, 1.5, axis=1)
usable = stimulus[in_first_block & (np.ptp(traces, axis=1) > 0)]
usable = usable[usable.map(usable.value_counts()) >= 10].groupby(usable).tail(40)
search = {"generations": 2, "population": 10} if small else {"generations": 15, "population": 60}
hz = pooled.sampling_rate_hz
decoders = {
    "equations": ode.DynamicalDiscriminator(hz, window_ms=100 * traces.shape[1] / hz, **search),
    "spectrum": ode.SpectralDecoder(hz),
}
accuracy = {}
for name, decoder in decoders.items() if usable.nunique() > 1 else ():
    tasks = [(decoder, traces[usable.index], usable.to_numpy(), repeat) for repeat in range(n_hold_outs)]
    accuracy[name] = [ode.correct_rate(each) for each in run.map(decode, tasks, name)]
run.report(band=(0.55, 0.95), **{f"correct_by_{name}": np.mean(each) for name, each in accuracy.items()})

# %% [markdown]
# ### A velocity field sees the flow within a trial
#
# We reduce the first block to two principal components, and learn the flow from its odd trials (**d**). On the even
# ones, we ask whether it predicts three bins ahead better than a linear system. Smoothing and spiking noise both shape
# such a field, so its slow points (marked) are no proof of an attractor.


# %%
def fit_flow(trials):
    plane = PCA(2).fit(np.vstack(trials[::2]))
    paths = [plane.transform(trial) for trial in trials]
    models = {"field": VelocityField(8, ridge=1e-3, scaling="common", random_state=seed), "linear": LinearSystem()}
    errors = {name: segment_error(model.fit(paths[::2]), paths[1::2], n_steps=3) for name, model in models.items()}
    return models["field"], paths, errors["field"] / errors["linear"]


first_block = rates.values.T[rat.trials["condition"] == rat.trials["condition"][0]]
field = None
if len(first_block) >= 10 and np.linalg.matrix_rank(np.vstack(first_block[::2])) > 2:
    field, paths, error_ratio = run.cached(fit_flow, first_block)
    run.report(band=(1, 2), field_error_over_linear=error_ratio)

# %% [markdown]
# ### The kernel space sees which units fire together
#
# Here each trial is a vector of spike counts, one per unit. Order 1 weighs the units, and higher orders add their
# products. We train on the first half of each stimulus's trials and test on the second (**e**).

# %%
labels = stimulus[in_first_block]
labels = labels[labels.map(labels.value_counts()) >= 4].groupby(labels).head(400)
early = (labels.groupby(labels).cumcount() < labels.map(labels.value_counts()) / 2).to_numpy()
counts = rat.counts(*window)[labels.index]
counts = counts[:, np.ptp(counts[early], axis=0) > 0] if len(labels) else counts
by_order = pd.Series(dtype=float, name="correct").rename_axis("order")
for order in range(1, 6) if labels.nunique() > 1 and counts.shape[1] else ():
    model = KernelFisher(order).fit(counts[early], labels[early].to_numpy())
    by_order[order] = model.score(counts[~early], labels[~early].to_numpy())
run.report(**{f"correct_at_order_{order}": correct for order, correct in by_order.items()})

# %%
fig, ax = plots.figure("a b1 b2 b2; c d d e", height=4.4)
if stationary:
    by_state(ax["a"], min(stationary, key=lambda cluster: cluster.p))
else:
    plots.note(ax["a"], "no stationary cluster")

ax["b1"].plot(time_ms, time_factors / time_factors.max(axis=0).clip(1e-12))
ax["b1"].set(xlabel="time (ms)", ylabel="time factor (share of peak)", title="tensor components")
ax["b2"].plot(trial_factors.rolling(10, center=True, min_periods=1).mean(), linewidth=0.6)
changes = stimulus[stimulus != stimulus.shift()]
if len(changes) <= 12:
    ax["b2"].secondary_xaxis("top").set_ticks(changes.index, [figure_text(name[:10]) for name in changes], ha="left")
ax["b2"].set(xlabel="trial", ylabel="trial factor (mean of 10)")

for place, shares in enumerate(accuracy.values()):
    ax["c"].plot(place + np.linspace(-0.2, 0.2, len(shares)), shares, "o", color=BLUE, alpha=0.5, mew=0)
    ax["c"].hlines(np.mean(shares), place - 0.3, place + 0.3, color=INK)
ax["c"].set_xticks(range(len(accuracy)), list(accuracy))
ax["e"].plot(by_order, "o-")
ax["e"].set(xticks=by_order.index, xlabel="order")
for name, title, n, drawn in (
    ("c", "one pooled trace", usable.nunique(), accuracy),
    ("e", "kernel space", labels.nunique(), by_order),
):
    ax[name].set(ylim=(0, 1.05), ylabel="share named correctly", title=title)
    if len(drawn):
        ax[name].axhline(1 / n, color=GREY, linestyle=":")
    else:
        plots.note(ax[name], "needs two stimuli with enough trials")

flow = pd.DataFrame()
if field:
    flow = phase_portrait(ax["d"], field, show_nullclines=False)
    ax["d"].plot(*np.mean(paths, axis=0).T, color=INK, linewidth=1.5)
    ax["d"].set(xlabel="PC 1 (spikes/s)", ylabel="PC 2 (spikes/s)", title="velocity field, and the mean path")
else:
    plots.note(ax["d"], "needs three active units and ten trials")
run.save(
    fig,
    "fig1",
    "Fig. 1. Five methods on one animal: spike pairs, tensor components, equations, a velocity field and kernels.",
    time_factors=pd.DataFrame(time_factors, pd.Index(time_ms, name="time_ms")),
    trial_factors=trial_factors,
    decoding=pd.DataFrame(accuracy),
    flow=flow,
    kernel=by_order.to_frame(),
)

# %% [markdown]
# Each view gives something up. **a** alone resolves a millisecond, but holds two units of one block. **b** alone
# follows the session, but cannot shift a response in time. **c** needs no spike sorting, but loses which unit fired
# (a dot per hold-out; dotted: chance). **d** alone says where activity goes next, but knows nothing of the stimulus.
# **e** alone tests products of units: a flat or falling curve means that they add nothing here.
#
# ## Part 2: is it the same state?
#
# A cluster gives each trial a state: how late its two neurons fired. A tensor fitted to all the **other** units of that
# block gives each trial a few gains. We regress the state on those gains, and take R².
#
# Adaptation changes both, and would link them for a dull reason. So we drop each block's first ten trials, and compare
# R² with what it is when the state is shuffled **within runs of five** successive trials, which keeps slow changes. The
# same test on the other units' summed spike count shows whether the tensor adds anything.


# %%
def link(state, predictors, rng, run_length=5):
    """R², its mean under the null, and p."""
    keys = np.arange(len(state)) // run_length + rng.random((n_shuffles, len(state)))
    centred = state - state.mean()
    versions = np.vstack([centred, centred[keys.argsort(axis=1)]]).T
    design = predictors - predictors.mean(axis=0)
    r2 = ((design @ np.linalg.lstsq(design, versions)[0]) ** 2).sum(axis=0) / (centred @ centred)
    return {"r2": r2[0], "null_r2": r2[1:].mean(), "p": np.mean(r2 >= r2[0])}


def link_to_others(task):
    block, others, cluster, task_seed = task
    values = as_tensor(block, bin_ms=bin_ms, smooth_ms=bin_ms / 2).values[others]
    late, rng = cluster.trials >= 10, np.random.default_rng(task_seed)
    if late.sum() < 20 or not values.any():
        return []
    state, trials = cluster.state[late], cluster.trials[late]
    gains, total = fit_tensor(values).factors_[2][trials], values.sum(axis=(0, 1))[trials, None]
    tests = {
        "tensor": link(state, gains, rng),
        "spike count": link(state, total, rng),
        "tensor, shuffled freely": link(state, gains, rng, run_length=len(state)),
    }
    about = {"session": block.name, "stationary": cluster.stationary}
    return [{**about, "test": test, **result} for test, result in tests.items()]


def link_table(tasks, label):
    rows = [row for each in run.map(link_to_others, tasks, label, batch=10) for row in each]
    table = pd.DataFrame(rows, columns=["session", "stationary", "test", "r2", "null_r2", "p"])
    return table.assign(excess=table["r2"] - table["null_r2"]).astype({"stationary": bool, "excess": float})


# %% [markdown]
# First we check the test where the answer is no. A simulated pair has a state of its own, and shares only strong
# adaptation with a simulated population. About 5% should reach p ≤ 0.05.


# %%
def without_a_link(repeat):
    block = simulate_whisker_session(20, frequencies_hz=(10,), random_state=[seed, repeat, 0])
    times = simulate_pair(40, adaptation_ms=4, random_state=[seed, repeat, 1])
    return block, slice(None), sp.unclustered(times, n_bootstraps=200, random_state=repeat), [seed, repeat]


control = link_table([without_a_link(repeat) for repeat in range(5 if small else 200)], "Control")
false_alarms = (control["p"] <= 0.05).groupby(control["test"]).mean()
run.report(band=(0, 0.2), false_positive_rate=false_alarms["tensor"])
run.report(band=(0, 0.2), false_positive_rate_if_shuffled_freely=false_alarms["tensor, shuffled freely"])

# %% [markdown]
# Now the sessions. Clusters of one animal share neurons and trials, so the evidence is counted in animals: we average
# the excess R² within each, and ask whether those averages lie above zero.

# %%
tasks = [
    (block, np.setdiff1d(np.arange(block.n_units), pair.units), cluster, pair.seed)
    for pair, cluster in clusters
    if (block := blocks[pair.block]).n_units >= min_units
]
links = link_table(tasks, "Linking")
by_animal = links.groupby(["test", "session"])["excess"].mean()
tensor = links[links["test"] == "tensor"]
run.report(clusters_tested=len(tensor), animals=tensor["session"].nunique())

subsets = {"tensor": tensor, "tensor_stationary": tensor[tensor["stationary"]]}
subsets["spike_count"] = links[links["test"] == "spike count"]
for name, rows in subsets.items():
    means = rows.groupby("session")["excess"].mean()
    low, high = bootstrap_interval(means, random_state=seed)
    p = stats.wilcoxon(means, alternative="greater").pvalue if len(means) else np.nan
    run.report(band=(-0.05, 0.02), **{f"{name}_excess_r2": means.mean(), f"{name}_low": low, f"{name}_high": high})
    run.report(band=(0.5, 1), **{f"{name}_p": p})
    run.report(band=(0, 0.1), **{f"{name}_share_significant": (rows["p"] <= 0.05).mean()})
    if name == "tensor":
        print("Across animals, the two " + ("agree beyond adaptation." if p < 0.05 else "are not shown to agree."))

# %%
fig, ax = plots.figure("a b c", height=2.4, width_ratios=[1, 1.3, 1])
groups = {"stationary": tensor[tensor["stationary"]], "others": tensor[~tensor["stationary"]]}
points = {name: (rows["null_r2"], rows["r2"]) for name, rows in groups.items()}
plots.against(ax["a"], points, "R² under the null", "R² of state on tensor gains")
if len(tensor):
    animals = by_animal["tensor"].index
    for shift, test, color in ((-0.12, "tensor", BLUE), (0.12, "spike count", GREY)):
        ax["b"].plot(by_animal[test], np.arange(len(animals)) + shift, "o", color=color, label=test)
    sizes = tensor["session"].value_counts()
    ax["b"].set_yticks(range(len(animals)), [figure_text(f"{name} ({sizes[name]})") for name in animals])
    ax["b"].axvline(0, color=INK, linestyle=":", linewidth=0.8)
    ax["b"].set(xlabel="mean excess R²", ylabel="animal (clusters)", ylim=(len(animals) - 0.5, -1.5))
    ax["b"].legend(ncols=2, loc="upper center")
else:
    plots.note(ax["b"], f"needs clusters in a session of {min_units} units")
p_values = {"these sessions": tensor["p"], "simulated, no link": control["p"][control["test"] == "tensor"]}
plots.histogram(ax["c"], p_values, "p", "clusters", bins=np.linspace(0, 1, 21), colors=[BLUE, GREY])
run.save(
    fig,
    "fig2",
    "Fig. 2. Does the state in a pair's timing follow the tensor's trial factors from other neurons?",
    source=[source, replace(SIMULATED, stamp="grey in c: SIMULATED")],
    links=links,
    control=control,
)

# %% [markdown]
# A dot above the diagonal in **a**, or right of zero in **b**, is agreement that slow change does not explain. The
# excess R² is the size of it: 1 would mean that the two are one thing. The tensor has several predictors and the
# spike count one, so their sizes are only roughly comparable. A link also leaves the cause open, since an
# anaesthetised cortex swings between up and down states that move every neuron at once. And no link is no
# proof of independence: a shift much smaller than a bin is invisible to the tensor.

# %%
run.finish()
