# %% [markdown]
# # Does your activity follow a flow that a linear system misses?
#
# Picture the activity of all your neurons as one moving point. A **flow** is a rule that says where the point goes next
# from wherever it is. A linear flow can decay, grow and rotate about one centre. It takes a nonlinear one to hold a
# choice between two states, or to keep up a rhythm of fixed size ([Zhao & Park 2016](zhao2016_theory.ipynb)).
#
# **You need** spike times or sampled signals, **not smoothed**, over at least 16 trials of 8 bins or more.
# Set `data` below to your file, or run `trialwise report spikes.csv --out results`
# ([which files can be read](../docs/own-recordings.md)).
#
# **The example** is the premotor and motor cortex of a macaque that plans and makes reaches to two targets
# (Yu et al. 2009). It runs in about a quarter of a minute.

# %% tags=["parameters"]
profile: str = "standard"  # all three do the same here; one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
bin_ms: float = None  # the finest bin for spikes and sweeps; by default 20 ms, or less for short trials
n_dimensions: int = None  # by default chosen from the data, up to 6

# %%
from trialwise import plots
from trialwise import velocity_field as vf
from trialwise.datasets.reaching import load_reaching
from trialwise.plots import velocity_field_question as figures
from trialwise.reproduce import SCHEMATIC, Run
from trialwise.simulate.population_flows import simulate_two_choices

run = Run("your_flow", globals())
run.summary()

# %% [markdown]
# ## The recording
#
# Look before you test. Are the units, the trials and the time window what you expect?

# %%
recording, source = run.load(
    "macaque-reaching",
    recorded=load_reaching,
    simulated=lambda: simulate_two_choices(random_state=seed),
    own=lambda recording: recording,
)
recording

# %%
run.show(*plots.overview(recording))

# %% [markdown]
# ## From neurons to a state
#
# Every other trial of each condition is **held out**, and all choices are made on the rest. The **state** $x$ is the
# first few principal components of the activity. We keep as many as help to predict the next bin.
#
# Then we smooth, by averaging the state in bins that do not overlap. Narrow bins are noisy and wide ones blur the
# motion, so we take the width at which successive bins are most alike. Both models get this very state.

# %%
states = vf.find_states(recording, bin_ms=bin_ms, n_dimensions=n_dimensions)
states

# %%
caption = (
    "Choosing the state. a: how much of the units' next bin the components predict, cross-validated. b: how alike "
    "successive bins are. Dotted lines mark the choices. c: the first dimension on up to 12 held-out trials; a "
    "thick line is a condition's mean."
)
run.save(figures.choices(states), "state", caption)

# %% [markdown]
# ## A field against a linear system
#
# Each model predicts the step from one bin to the next. The linear system has one matrix $A$ for the whole space. The
# **velocity field** mixes Gaussian bumps $\phi$, each with a step of its own (a column of $W$), and has a leak
# $\lambda$:
#
# $$x_{t+1} - x_t = A x_t + b \qquad \text{against} \qquad x_{t+1} - x_t = W \phi(x_t) - \lambda x_t$$
#
# Each gets the penalty that suits it best on the training trials, and any inputs that your file holds.
#
# A win for the field is not yet an answer, because it can win when the flow is linear. If states cluster, it learns to
# pull noisy points towards the clusters. If a stimulus drives every trial alike, it learns to tell the time from the
# state. So the **control** takes the held-out steps, and removes a linear flow and each time's average:
#
# $$\text{miss}_t = x_{t+1} - x_t - A x_t - b(\text{condition}, t)$$
#
# If the flow is linear, what is left is fresh noise, which nothing earlier can predict. We ask the field to predict it
# from an *earlier* state, read from the *other half* of the units, which shares none of that noise.

# %%
test = vf.flow_test(states, random_state=seed)
caption = (
    "The test, on held-out trials. a: a dot per trial; errors are shares of its variance, and the field wins below the "
    "line. b: steps in seven groups, by the bend that the field predicts (mean and 95% interval over trials). A "
    "nonlinear flow makes this line rise."
)
run.save(figures.contest(test), "contest", caption)

# %%
run.finding(test.finding)

# %% [markdown]
# What would a clear answer look like? For scale, here is the same test on 300 trials of 60 *simulated* units, whose
# state falls into one of two wells.

# %%
two_wells = vf.flow_test(vf.find_states(simulate_two_choices(random_state=0)))
caption = f"Two simulated wells. In the control (b), the correlation is {two_wells.finding.estimate:.3f}."
run.show(figures.contest(two_wells), caption, source=SCHEMATIC)

# %% [markdown]
# ## The flow, and where it rests
#
# A **fixed point** is where the flow stops. It is **stable** if the flow leads into it from all sides. Noise makes such
# points out of nothing, since a point that noise has pushed outwards is usually followed by one further in. So a point
# is **supported** only if it passes three checks:
#
# - `coverage`: the data go near it. At least 2% of states lie somewhere emptier.
# - `returns`: at least 80% of fields that are refitted to resampled trials have it too.
# - `confirmed`: the held-out steps around it show it in 97.5% of resamples, when placed by the earlier, separate state.

# %%
points, stable = test.fixed_points(random_state=seed)
caption = (
    "The two flows, drawn only where there are data. Thin lines are held-out trials, a thick one is a condition's mean "
    "from its start (dot), and a longer arrow is a faster flow. Beyond two dimensions, an arrow is a mean over the "
    "states nearby. A state of one dimension is drawn against its step. Noise adds an inward pull to both panels."
)
run.save(figures.flow(test, points), "flow", caption)

# %%
points.round(2).drop(columns=["x3", "x4", "x5", "x6"], errors="ignore")

# %%
run.finding(stable)

# %% [markdown]
# ## How far ahead?
#
# Now each model runs freely from every bin of the held-out trials. A model that cannot beat standing still has learned
# only that the state is slow.

# %%
explained, ahead = test.horizon()
caption = "Free runs on held-out trials, for up to half a trial or 30 bins. Bands are 95% intervals over trials."
run.save(figures.ahead(explained), "ahead", caption, explained=explained)

# %%
run.finding(ahead)

# %% [markdown]
# ## Your units and trials
#
# The tables are saved under your own names. A unit or trial that was not used keeps its row, and `left_out` says why.
# The state is the sum over units of `weight` × (activity − `mean`). `field.npz` has every state and the field's step
# there.

# %%
run.save_table(states.units, "units")
run.save_table(test.trials, "trials")
run.save_table(points, "fixed_points")
run.save_arrays("field", **test.arrays)
run.keep(bend_correlation=test.finding.estimate, p=test.finding.p, error_saved=test.gain, r2=ahead.estimate)
run.keep(dimensions=states.n_dimensions, state_bin_ms=states.bin_ms, stable_points=stable.estimate)
test.trials.head().round(2)

# %% [markdown]
# ## What this does not show
#
# - **Not found is not linear.** The control listens only to how trials differ from their average. A nonlinear circuit
#   that takes the same path on every trial cannot be told from a linear one that is driven along it.
# - **Found is about the activity, not the circuit.** An input that differs from trial to trial, such as a go cue at
#   random times, or rates that saturate, can bend the flow too. Give inputs that you measured with the recording.
# - A stable point may be held by an input. The flow is drawn at the mean of the inputs that you gave.
# - Noise must be brief, or private to each unit. Smoothed signals, or a slow artefact on all channels, count as state.
#
# [when_to_trust](when_to_trust.ipynb) counts how often this very test is fooled, and how often it finds two wells.
#
# ## Methods, to paste

# %%
run.methods(test.methods)

# %%
run.finish()
