# %% [markdown]
# # Start here
#
# Averaging over trials hides how a brain behaves on any one of them. trialwise redoes five papers that keep the single
# trial, each with a method of its own, and lets you put their questions to your recording. This is a short tour: some
# raw spikes, a picture from each method, how to read a verdict, and where to go next. Choose **Run → Run All Cells**.

# %% tags=["parameters"]
profile: str = "standard"  # makes no difference here; one of: quick, standard, paper
data: str = "auto"  # for the raw spikes: auto, recorded, simulated, or the path of your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default

# %%
import numpy as np

from trialwise import checks, plots
from trialwise.reproduce import SIMULATED, Run

run = Run("start_here", globals())

# %% [markdown]
# ## Raw spikes
#
# These are neurons of a rat's barrel cortex, while one whisker after another is deflected (Reyes-Puerta et al. 2015).
# Every recording, ours or yours, becomes a container like this one.

# %%
from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.simulate.first_spikes import simulate_whisker_session

recording, source = run.load(
    "reyes-puerta-2015",
    recorded=lambda: load_barrel_cortex()[0],
    simulated=lambda: simulate_whisker_session(random_state=seed),
    own=lambda loaded: loaded[0] if isinstance(loaded, list) else loaded,
)
recording

# %%
run.show(*plots.overview(recording))

# %% [markdown]
# Panel **c** is the usual summary. But in **a** no two trials are alike, and the five methods all ask whether those
# differences are more than noise. We show each on a small **simulation** with a planted truth, so that you can see
# whether its answer is right.
#
# ## 1. Spike pairs
#
# Two neurons each fire a first spike after a stimulus. We plant a state that delays neuron A more than neuron B, so
# that the trials lie along a line at 25°, and add some stray spikes. At 45°, the gap between the spikes would be fixed.
# The method isolates the dense cluster (Stage 1), and then measures its angle (Stage 2).

# %%
from trialwise.plots.spike_pairs import by_state, distribution
from trialwise.simulate.first_spikes import simulate_pair
from trialwise.spike_pairs import find_clusters, find_flat_clusters, shuffled_control

first_spikes_ms = simulate_pair(angle=25, n_trials=150, stray=0.05, random_state=seed)  # trials x 2
cluster = find_clusters(first_spikes_ms, random_state=seed).stage2[0]
run.keep(angle_found=cluster.angle, angle_low=cluster.interval[0], angle_high=cluster.interval[1])
cluster

# %%
fig, ax = plots.figure("a b", height=2.4)
distribution(ax["a"], first_spikes_ms, cluster)
by_state(ax["b"], cluster)
run.save(fig, "fig1", "Spike pairs. a: a cluster among stray spikes. b: each trial's state.", source=SIMULATED)

# %% [markdown]
# ## 2. Tensor components
#
# We plant three ensembles in noisy calcium traces. Each row of the picture is one that the method found: who takes
# part, when in the trial, and how strongly on each trial. A similarity of 1 would be a perfect recovery.

# %%
from trialwise.plots.tca import component
from trialwise.simulate.calcium import simulate_ensembles
from trialwise.tca import NonnegativeTCA, similarity

imaged, planted = simulate_ensembles(n_neurons=60, n_bins=150, n_trials=20, n_ensembles=3, random_state=seed)
model = NonnegativeTCA(rank=3, n_restarts=3, random_state=seed).fit(imaged.values)  # neurons x time x trials
recovered = similarity(model.factors_, planted)
run.keep(similarity_to_planted=recovered)

# %%
fig, ax = plots.figure("a1 a2 a3; b1 b2 b3; c1 c2 c3", height=4)
for index, row in enumerate("abc"):
    component([ax[f"{row}{column}"] for column in "123"], model.factors_, index, bin_s=imaged.bin_s)
run.save(fig, "fig2", f"Tensor components: three ensembles, with a similarity of {recovered:.2f}.", source=SIMULATED)

# %% [markdown]
# ## 3. Fitted equations
#
# Two stimuli make a cell ring at 20 or at 30 Hz, with the same size and no fixed phase, so an average would show
# nothing. The method fits small differential equations to each trace, and names the stimulus from their coefficients.

# %%
from trialwise.ode_decoding import DynamicalDiscriminator
from trialwise.simulate.visual_cortex import simulate_oscillator

hz = np.tile([20, 30], 40)
traces = simulate_oscillator(hz, random_state=seed)  # trials x samples
decoder = DynamicalDiscriminator(1000, generations=10, population=40, window_ms=40, random_state=seed)
decoder.fit(traces[:50], hz[:50])
correct = decoder.score(traces[50:], hz[50:])
run.keep(correct_on_new_trials=correct)
run.say(f"It names {correct:.0%} of 30 new trials rightly, where guessing would name half.")

# %%
fig, ax = plots.figure("a a b", height=2.2)
coefficients = decoder.coefficients(traces[50:]).reshape(30, -1)
gap = abs(coefficients[::2].mean(axis=0) - coefficients[1::2].mean(axis=0)) / (coefficients.std(axis=0) + 1e-12)
for first, color in enumerate((plots.BLUE, plots.ORANGE)):
    ax["a"].plot(traces[first] + 6 * first, color=color)
    ax["b"].plot(*coefficients[first::2, gap.argsort()[-2:]].T, "o", color=color, label=f"{hz[first]} Hz")
ax["a"].set(xlabel="time (ms)", ylabel="one trial of each (a.u.)")
ax["b"].set(xlabel="one fitted coefficient (a.u.)", ylabel="another (a.u.)")
ax["b"].legend()
run.save(
    fig, "fig3", "Fitted equations: two traces, and the most telling coefficients of new trials.", source=SIMULATED
)

# %% [markdown]
# ## 4. Velocity field
#
# Two populations compete to make a decision. From their trajectories alone, the method learns the flow. The true system
# has two stable points (the choices) and a saddle between them. Dashed lines mark where one population stands still.

# %%
from trialwise.plots.velocity_field import paths, phase_portrait
from trialwise.simulate.dynamical_systems import simulate_decisions
from trialwise.velocity_field import VelocityField

decisions = simulate_decisions(coherences=[0], n_each=40, random_state=seed).series  # each is time x 2
field = VelocityField(n_basis=10, random_state=seed).fit(decisions)
kinds = [point.kind for point in field.slow_points()]
run.keep(stable_points=kinds.count("stable"), saddles=kinds.count("saddle"))

# %%
fig, ax = plots.figure("a b", height=3, width_ratios=[1, 1.1])
paths(ax["a"], decisions, plots.BLUE, linewidth=0.6)
phase_portrait(ax["b"], field)
for each in ax.values():
    each.set(xlabel="population 1 (a.u.)", ylabel="population 2 (a.u.)")
caption = "Velocity field: trajectories (×: start), and the flow learned from them (●: stable; □: saddle)."
run.save(fig, "fig4", caption, source=SIMULATED)

# %% [markdown]
# ## 5. Kernel space
#
# In one stage of a task two neurons rise and fall together, and in another they move oppositely. Their mean rates are
# equal, so no straight line parts the stages, and a linear discriminant (order 1) has only their spread to go by.
# Order 2 adds products of rates.

# %%
from trialwise.kernel_space import KernelFisher

rng = np.random.default_rng(seed)
together = np.tile([True, False], 300)
signs = np.column_stack([np.ones(600), np.where(together, 1, -1)])
rates = rng.choice([-2, 2], (600, 1)) * signs + rng.normal(0, 0.6, (600, 2))  # bins x units, about baseline

# %%
fig, ax = plots.figure("a b c", height=2.2)
for name, order in (("b", 1), ("c", 2)):
    fisher = KernelFisher(order).fit(rates[:300], together[:300])
    run.keep(**{f"correct_at_order_{order}": fisher.score(rates[300:], together[300:])})
    position = fisher.transform(rates[300:])
    stages = {"together": position[::2], "opposite": position[1::2]}
    plots.histogram(ax[name], stages, f"discriminant of order {order}", "new bins")
ax["a"].plot(*rates[::2].T, ".", *rates[1::2].T, ".", mew=0)
ax["a"].set(xlabel="change in neuron 1 (spikes/s)", ylabel="change in neuron 2 (spikes/s)")
caption = "Kernel space. a: two stages with equal means. b, c: one threshold parts them at order 2, but not at 1."
run.save(fig, "fig5", caption, source=SIMULATED)

# %% [markdown]
# ## How to read a verdict
#
# Each method returns something on any data, noise included. So each claim of a paper gets a **rule**, fixed in advance,
# and a **check** that the rule could have come out the other way. Suppose that a paper claims our pair's angle to be
# under 45°. The rule is met, and the check asks whether the interval leaves out the opposite:

# %%
checks.excludes(cluster.interval, 45, "45", ".0f", of="the angle in degrees")

# %% [markdown]
# Now suppose that it claims the gap to vary less in the cluster than over all trials. That rule is met too. But so
# it is for shuffled spikes, which share no state at all, and so meeting it shows nothing:


# %%
def narrower(times):
    clusters = find_flat_clusters(times)
    return bool(clusters) and np.diff(times[clusters[0].trials]).std() < np.diff(times).std()


shuffles = [shuffled_control(first_spikes_ms, [seed, repeat]) for repeat in range(20)]
checks.surrogates(map(narrower, shuffles), "shuffled pairs")

# %% [markdown]
# | you see | it means |
# |---|---|
# | **agrees** | The rule is met, and would not have been without the effect. |
# | **differs** | The rule fails, and the data were enough to show the published effect. The likeliest cause is named. |
# | **inconclusive** | The rule's outcome is given, but the check shows that it could hardly have been another. |
# | *revised* | A rule or a choice was made after a result had been seen. Both outcomes are shown. |
# | *code check* | Only our own simulation stands behind it. It says nothing about the brain. |
#
# About your own recording, a notebook answers **found**, **not found** (and how large an effect the data still allow),
# or **cannot tell** (and why).
#
# ## Which notebook?
#
# | your question | ask your recording | check the paper |
# |---|---|---|
# | Is a trial early or late, and do the gaps between neurons stretch? | [your_spike_timing] | [Isbister et al. 2021] |
# | Do neurons vary together from trial to trial? | [your_ensembles] | Xia et al. 2020: [cortex], [network] |
# | Does a trace or a population tell the condition? | [your_decoding] | Johnson et al. 2020: [cells], [model neurons] |
# | Does activity follow a flow that a linear system misses? | [your_flow] | Zhao & Park 2016: [models], [recordings] |
# | Has each epoch a state of its own? | [your_states] | Balaguer-Ballester et al. 2011: [rat], [macaque] |
# | Does activity predict the animal's behaviour? | [your_behaviour] | |
# | Does an answer hold across animals, or differ between groups? | [your_study] | |
#
# `trialwise report FILE --out results` runs all that fit your file, and writes [one page](../docs/report.md).
# [when_to_trust](when_to_trust.ipynb) says how many trials each needs, and what fools it.
# [five_methods_one_recording](five_methods_one_recording.ipynb) compares them on the same spikes.
#
# [your_spike_timing]: your_spike_timing.ipynb
# [your_ensembles]: your_ensembles.ipynb
# [your_decoding]: your_decoding.ipynb
# [your_flow]: your_flow.ipynb
# [your_states]: your_states.ipynb
# [your_behaviour]: your_behaviour.ipynb
# [your_study]: your_study.ipynb
# [Isbister et al. 2021]: isbister2021_spike_pairs.ipynb
# [cortex]: xia2020_tensor.ipynb
# [network]: xia2020_network.ipynb
# [cells]: johnson2020_decoding.ipynb
# [model neurons]: johnson2020_neuron_models.ipynb
# [models]: zhao2016_theory.ipynb
# [recordings]: zhao2016_cortex.ipynb
# [rat]: balaguer2011_attractors.ipynb
# [macaque]: balaguer2011_sessions.ipynb

# %%
run.finish()
