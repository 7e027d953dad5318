# %% [markdown]
# # Start here
#
# Averaging over trials hides how a brain behaves on any one of them. trialwise redoes five papers that keep the single
# trial, each with a method of its own. **Which one answers your question?**
#
# | you have | you ask | method |
# |---|---|---|
# | sorted spikes, 30+ repeats | Does the timing between neurons change with the brain's state? | 1. spike pairs |
# | many neurons, aligned trials | Which groups of neurons vary together across trials? | 2. tensor components |
# | one cell's trace | Does its shape tell the stimulus, beyond its size? | 3. fitted equations |
# | trajectories in a few dimensions | Where does activity flow, and where does it rest? | 4. velocity field |
# | an ensemble during a task | Does each stage of the task have a state of its own? | 5. kernel space |
#
# Below, each method draws one picture. Choose **Run → Run All Cells**.
#
# **Data:** small simulations with a planted truth, so nothing is downloaded and you can see whether the answer is
# right. **Run time:** under a minute, most of it spent compiling on the first run.

# %% tags=["parameters"]
profile: str = "standard"  # makes no difference here; one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default

# %%
import numpy as np

from trialwise import plots
from trialwise.reproduce import SIMULATED, Run

run = Run("start_here", globals())

# %% [markdown]
# ## 1. Spike pairs
#
# Two neurons each fire a first spike after a stimulus. We plant a state that delays neuron A more than neuron B, so
# that the trials lie along a line at 25°, and add some stray spikes. At 45°, the gap between the spikes would be fixed.
# The method isolates the dense cluster (Stage 1), and then measures its angle (Stage 2).
#
# In full: [Isbister et al. 2021](isbister2021_spike_pairs.ipynb).

# %%
from trialwise.plots.spike_pairs import by_state, distribution
from trialwise.simulate.first_spikes import simulate_pair
from trialwise.spike_pairs import find_clusters

first_spikes_ms = simulate_pair(angle=25, n_trials=150, stray=0.05, random_state=seed)  # trials x 2
cluster = find_clusters(first_spikes_ms, random_state=seed).stage2[0]
run.report(angle_found=cluster.angle, angle_low=cluster.interval[0], angle_high=cluster.interval[1])

fig, ax = plots.figure("a b", height=2.4)
distribution(ax["a"], first_spikes_ms, cluster)
by_state(ax["b"], cluster)
run.save(fig, "fig1", "Spike pairs: a cluster among stray spikes, and each trial's state.", source=SIMULATED)

# %% [markdown]
# ## 2. Tensor components
#
# We plant three ensembles in noisy calcium traces. Each row of the picture is one that the method found: who takes
# part, when in the trial, and how strongly on each trial. A similarity of 1 would be a perfect recovery.
#
# In full: Xia et al. 2020, on [recordings](xia2020_tensor.ipynb) and in a [network](xia2020_network.ipynb).

# %%
from trialwise.plots.tca import component
from trialwise.simulate.calcium import simulate_ensembles
from trialwise.tca import NonnegativeTCA, similarity

imaged, planted = simulate_ensembles(n_neurons=60, n_bins=150, n_trials=20, n_ensembles=3, random_state=seed)
model = NonnegativeTCA(rank=3, n_restarts=3, random_state=seed).fit(imaged.values)  # neurons x time x trials
run.report(band=(0.85, 1), similarity_to_planted=similarity(model.factors_, planted))

fig, ax = plots.figure("a1 a2 a3; b1 b2 b3; c1 c2 c3", height=4)
for index, row in enumerate("abc"):
    component([ax[f"{row}{column}"] for column in "123"], model.factors_, index, bin_s=imaged.bin_s)
run.save(fig, "fig2", "Tensor components: three ensembles, by neuron, time and trial.", source=SIMULATED)

# %% [markdown]
# ## 3. Fitted equations
#
# Two stimuli make a cell ring at 20 or at 30 Hz, with the same size and no fixed phase, so an average would show
# nothing. The method fits small differential equations to each trace, and names the stimulus from their coefficients.
#
# In full: Johnson et al. 2020, on [recordings](johnson2020_decoding.ipynb) and
# [model neurons](johnson2020_neuron_models.ipynb).

# %%
from trialwise.ode_decoding import DynamicalDiscriminator
from trialwise.simulate.visual_cortex import simulate_oscillator

hz = np.tile([20, 30], 40)
traces = simulate_oscillator(hz, random_state=seed)  # trials x samples
decoder = DynamicalDiscriminator(1000, generations=10, population=40, window_ms=40, random_state=seed)
decoder.fit(traces[:50], hz[:50])
run.report(band=(0.7, 1), correct_on_new_trials=decoder.score(traces[50:], hz[50:]))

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
#
# In full: Zhao & Park 2016, on [model systems](zhao2016_theory.ipynb) and [cortex](zhao2016_cortex.ipynb).

# %%
from trialwise.plots.velocity_field import paths, phase_portrait
from trialwise.simulate.dynamical_systems import simulate_decisions
from trialwise.velocity_field import VelocityField

decisions = simulate_decisions(coherences=[0], n_each=40, random_state=seed).series  # each is time x 2
field = VelocityField(n_basis=10, random_state=seed).fit(decisions)
kinds = [point.kind for point in field.slow_points()]
run.report(stable_points=kinds.count("stable"), saddles=kinds.count("saddle"))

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
#
# In full: [Balaguer-Ballester et al. 2011](balaguer2011_attractors.ipynb).

# %%
from trialwise.kernel_space import KernelFisher

rng = np.random.default_rng(seed)
together = np.tile([True, False], 300)
signs = np.column_stack([np.ones(600), np.where(together, 1, -1)])
rates = rng.choice([-2, 2], (600, 1)) * signs + rng.normal(0, 0.6, (600, 2))  # bins x units, about baseline

fig, ax = plots.figure("a b c", height=2.2)
for name, order in (("b", 1), ("c", 2)):
    fisher = KernelFisher(order).fit(rates[:300], together[:300])
    run.report(**{f"correct_at_order_{order}": fisher.score(rates[300:], together[300:])})
    position = fisher.transform(rates[300:])
    stages = {"together": position[::2], "opposite": position[1::2]}
    plots.histogram(ax[name], stages, f"discriminant of order {order}", "new bins")
ax["a"].plot(*rates[::2].T, ".", *rates[1::2].T, ".", mew=0)
ax["a"].set(xlabel="change in neuron 1 (spikes/s)", ylabel="change in neuron 2 (spikes/s)")
run.save(fig, "fig5", "Kernel space: two stages that only a product of rates tells apart.", source=SIMULATED)

# %%
run.finish()

# %% [markdown]
# ## Next
#
# - **Read a paper's notebook**, linked above. Each runs on real recordings or the paper's model, and ends
#   with the claims that held and those that did not.
# - **Plan an experiment:** [when_to_trust](when_to_trust.ipynb) says how many trials each method needs, and what
#   fools it.
# - **Compare the methods:** [five_methods_one_recording](five_methods_one_recording.ipynb).
# - **Use your own recording:** set `data = "FILE"` in a notebook's first code cell. `trialwise inspect FILE` shows what
#   was understood; see [the formats](../docs/own-recordings.md).
