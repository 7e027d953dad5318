# %% [markdown]
# # Does your activity follow a flow that a linear system misses?
#
# Picture the activity of all your neurons as one moving point. A **flow** is a rule that says where the point goes next
# from wherever it is. A linear flow can decay, grow and rotate about one centre. It takes a nonlinear one to hold a
# choice between two states, or to keep up a rhythm of fixed size ([Zhao & Park 2016](zhao2016_theory.ipynb)).
#
# **You need** the spikes of 6 or more units, or sampled signals, **not smoothed**. The test runs on 16 trials, but to
# find a flow it takes more like 60 units and 150 trials. Set `data` below to your file, or run
# `trialwise report spikes.csv --out results` ([which files can be read](../docs/own-recordings.md)).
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
n_dimensions: int = None  # by default chosen from the data, up to 4

# %%
import numpy as np

from trialwise import plots
from trialwise.datasets.reaching import load_reaching
from trialwise.questions import Design, flow
from trialwise.questions.flow import figures
from trialwise.reproduce import SCHEMATIC, Run
from trialwise.simulate.population_flows import double_well, noisy_paths, simulate_two_choices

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
design = Design.of(recording)
design

# %%
run.show(*plots.overview(recording))

# %% [markdown]
# ## Each trial's latents
#
# First a picture of single trials. **Latents** are a few smooth signals that the units share, beyond the mean response
# of the trial's condition. They are worth looking at only if they predict held-out units better than that mean alone.
# You get them as `latents.csv`. Smoothing lets them see the future, so none of the tests below uses them.

# %%
latents = flow.find_latents(design)
if latents:
    caption = "The first latents on every trial, and how well each unit of held-out trials is predicted."
    run.save(figures.latents(latents), "latents", caption)
    run.say(latents.sentence)

# %% [markdown]
# ## The idea, on two made-up signals
#
# A flexible model can beat a linear one when the flow is perfectly linear: rates bend at zero, and noise seems to pull
# every point towards a crowd. So we ask something sharper. Here are two signals that both gather in two places. One
# falls into two wells. The other is linear, and is only seen through a **link** that saturates.

# %%
rng = np.random.default_rng(0)
starts = rng.normal(size=(1000, 1))
wells = noisy_paths(double_well, 0.5 * starts, n_bins=100, dt=0.1, diffusion_sd=0.5, rng=rng)
decay = noisy_paths(np.negative, starts, n_bins=100, dt=0.1, diffusion_sd=1.4, rng=rng)
signals = {"two wells": wells[..., 0], "a linear flow, through a saturating link": np.tanh(1.5 * decay[..., 0])}

# %% [markdown]
# We fit the best linear flow $A$ to each, and keep what it misses of every step:
#
# $$\text{miss}_t = x_{t+1} - A\,x_t$$


# %%
def missed_steps(paths):
    now, later = paths[:, :-1].ravel(), paths[:, 1:].ravel()
    linear_flow = now @ later / (now @ now)
    return now, later - linear_flow * now


fig = figures.two_crowds({name: missed_steps(paths) for name, paths in signals.items()})
caption = (
    "Both signals crowd near -1 and 1. a: the missed step is positive just left of each crowd and negative just right "
    "of it, so it leads there. b: between the crowds it has the opposite sign, and leads to the empty middle."
)
run.show(fig, caption, source=SCHEMATIC)

# %% [markdown]
# That sign is the test. The **pull** is the correlation between the miss and the way uphill to more crowded states,
# $\nabla \log p(x)$. An attractor makes it positive. A curved link makes it negative, and trials that merely start in
# clusters make it zero.
#
# ## From neurons to a state
#
# Alternate trials of each condition form two **folds**. Each is tested with what the other has taught. The **state** is
# how a trial departs from its condition's mean response, along the few directions that the units share. A response
# that comes early or late, or large or small, is no flow, so each trial's own onset and size are taken away too.

# %%
activity = flow.bin_activity(design, bin_ms)
if activity.obstacle:
    run.stop_with(flow.untested(activity, latents))
states = flow.find_states(activity, n_dimensions)
states

# %% [markdown]
# ## The test
#
# Counting noise would feign a pull, since a point that noise has pushed outwards is usually followed by one further
# in. So each step is read from one part of the population, and placed by a **forecast** from the other parts, which
# share its state but not its noise. The same forecast gives the linear flow, which may change over the trial.
#
# We also fit Zhao and Park's **velocity field** to the steps. It mixes Gaussian bumps $\phi$, each with a step of its
# own (a column of $W$), and has a leak $\lambda$. Its rival is a linear system:
#
# $$x_{t+1} - x_t = W \phi(x_t) - \lambda x_t \qquad \text{against} \qquad x_{t+1} - x_t = A x_t + b$$

# %%
test = flow.measure_pull(states, random_state=seed)
fields = flow.fit_fields(states, seed)
if not (test.ran and fields.folds):
    run.stop_with(flow.untested(activity, latents))

# %% [markdown]
# What would a linear system give? A **surrogate** replaces each trial by a random blend of its repeats. That keeps the
# mean response and every correlation across units and times, and nothing else.

# %%
caption = (
    "One fold beside one surrogate. a, b: up to 40 held-out trials, along the direction in which the other fold "
    "avoided its mean most. c: two wells or a cycle make this flatter than the surrogate's. d: steps in seven "
    "groups (mean and 95% interval over trials). A nonlinear flow makes the black line rise."
)
run.save(figures.beside_surrogate(test), "surrogate", caption)

# %% [markdown]
# Many surrogates make the null. The flow is *found* if the pull beats them all, its interval lies above zero, and the
# states avoid their mean.

# %%
run.save(figures.null(test), "null", "The pull of 39 surrogates, and of both folds' trials with its 95% interval.")

# %%
headline = flow.flow_finding(test, fields)
run.finding(headline)

# %% [markdown]
# What would a clear answer look like? Here is the same test on 300 trials of 60 *simulated* units, whose state falls
# into one of two wells.

# %%
simulated = flow.bin_activity(Design.of(simulate_two_choices(random_state=1)))
clear = flow.measure_pull(flow.find_states(simulated))
caption = f"Two simulated wells. The pull is {clear.pull.value:.3f} ({clear.pull.interval_text('.3f')})."
run.show(figures.beside_surrogate(clear), caption, source=SCHEMATIC)

# %% [markdown]
# ## The flow, and where it rests
#
# A **fixed point** is where the flow stops. It is **stable** if the flow leads into it from all sides. Nearly every
# fitted field has one, because noise around a mean always seems to return to it. So a stable point is **supported**
# only if it lies among the data and away from the mean, and the held-out steps around it show the pull.

# %%
points = flow.find_stable_points(fields, test)
caption = (
    "The two folds' fields, drawn only where there are data, and without the inward pull that noise feigns. The origin "
    "is the mean response, and each fold has its own axes. A longer arrow is a faster flow. Beyond two dimensions it "
    "is a mean over the states nearby. A state of one dimension is drawn against its step."
)
run.save(figures.flows(fields, points), "flow", caption)

# %%
stable = flow.stable_finding(points, test, fields)
run.finding(stable)

# %% [markdown]
# ## How far ahead?
#
# Now each model runs freely from the state of some units, and predicts that of the others. It scores only for what the
# mean response leaves, so spikes that were dealt to random trials would give zero.

# %%
prediction = flow.predict_ahead(fields)
run.save(figures.ahead(prediction), "ahead", "Free runs on held-out trials. Bands are 95% intervals over trials.")

# %%
predicts = flow.prediction_finding(prediction, fields)
run.finding(predicts)

# %% [markdown]
# ## Your units and trials
#
# The tables are saved under your own names. A unit or trial that was not used keeps its row, and `left_out` says why.
# A fold's state is the sum over units of `weight` × (activity − mean response). `field.npz` has each fold's states
# (trials × bins × dimensions) and its field's step at each.
#
# [when_to_trust](when_to_trust.ipynb) counts how often this very test is fooled, and how often it finds a flow.

# %%
answer = flow.answer_of([headline, stable, predicts], test, points, prediction, latents)
run.save_arrays("field", **fields.arrays)
run.keep(pull=test.pull.value, p=test.pull.p, error_saved=flow.error_saved(fields), r2=predicts.estimate)
run.keep(dimensions=states.folds[0].n_dimensions, state_bin_ms=fields.bin_ms)
answer.trials.head().round(2)

# %%
run.answer(answer)

# %%
run.finish()
