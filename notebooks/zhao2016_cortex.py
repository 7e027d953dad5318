# %% [markdown]
# # Zhao & Park 2016: velocity fields in a real brain
#
# **Can a nonlinear velocity field, learned from the responses to some stimuli, predict the response to a new one
# better than a linear system can?**
#
# Zhao Y, Park IM (2016). Interpretable nonlinear dynamic modeling of neural trajectories. *Advances in Neural
# Information Processing Systems* 29. The model is explained in [zhao2016_theory](zhao2016_theory.ipynb).
#
# The paper says that it can: in monkey V1 its field follows an oscillation that a linear system misses.
#
# The paper's recording is not at hand, so we use a like one: 41 units of macaque V1 under gratings that drift in 16
# directions, 11 trials each. It comes from the Neural Data Science course of Alexander Ecker and Philipp Berens
# (University of Tübingen), which does not say who recorded it. Then we go beyond the paper, to a recorded ring of
# head-direction cells. It takes about a minute on two cores. To ask what flow your own recording follows, use
# [your_flow](your_flow.ipynb); to draw these figures for it, set `data` to your file.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
bin_ms: float = 20.0  # for spikes; sampled signals keep their own
smooth_ms: float = 20.0  # the latents are as smooth as noise under a Gaussian of this SD
n_latents: int = 5
n_basis: int = None
segment_ms: float = 200.0  # how far ahead to predict
max_held_out: int = None  # how many conditions are held out, one at a time
noise_bin_ms: float = 50.0  # unsmoothed bins, for the test of contraction

# %%
from dataclasses import replace

import numpy as np
import pandas as pd
from zhao2016 import compass, contest
from zhao2016 import cortex_figures as figures
from zhao2016 import cortex_verdicts as verdicts
from zhao2016.latents import LatentSpace, mean_inputs, seconds_per_count
from zhao2016.stand_ins import simulate_grating_responses, simulate_head_direction

from trialwise import plots
from trialwise import velocity_field as vf
from trialwise.datasets.head_direction import load_head_direction
from trialwise.datasets.v1_gratings import STIMULUS_MS, load_v1_gratings
from trialwise.intervals import bootstrap_interval
from trialwise.questions import Design
from trialwise.reproduce import SIMULATED, Run

run = Run("zhao2016_cortex", globals())
n_basis = run.choose("n_basis", quick=12, standard=50, paper=50)
max_held_out = run.choose("max_held_out", quick=3, standard=16, paper=1000)
adam_steps = 0 if run.own_data else 1000 if profile == "quick" else 20_000
side_stride = 1 if profile == "paper" else 2  # other readings of the paper are tried on every so many conditions
n_simulated_repeats, n_stretches, n_ring_bumps, n_refits = (4, 24, 8, 5) if profile == "quick" else (11, 172, 20, 20)
if not min(n_latents, n_basis, segment_ms, max_held_out) > 0:
    raise ValueError("n_latents, n_basis, segment_ms and max_held_out must all be above 0")

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**.

# %%
run.summary()

# %% [markdown]
# ## The recording
#
# Each trial is a 2 s grating and 1 s without. Some units follow the grating's bars up and down. That oscillation is
# what the paper's field captured, and its linear system did not.

# %%
recording, source = run.load(
    "v1-gratings",
    recorded=load_v1_gratings,
    simulated=lambda: simulate_grating_responses(n_repeats=n_simulated_repeats, random_state=seed),
    own=lambda recording: recording,
)
recording

# %%
run.show(*plots.overview(recording))

# %% [markdown]
# As in the paper, the models learn from each condition's **average over trials**, and get three inputs: the sine and
# the cosine of the direction while the grating is on, and a fading pulse at its onset. Your own recording brings its
# own inputs, or has none.


# %%
def grating_inputs(direction, times_ms):
    angle, on = np.radians(direction), times_ms < STIMULUS_MS
    return np.column_stack([np.sin(angle) * on, np.cos(angle) * on, np.exp(-times_ms / 50)])


stimulus, shaded_ms, unit = (None, 0, "") if run.own_data else (grating_inputs, STIMULUS_MS, "°")
design = Design.of(recording, screen=run.own_data).shared_span()  # the paper screens nothing
conditions = vf.Conditions(design.recording, bin_ms, inputs=stimulus)
n_steps = max(1, round(segment_ms / conditions.bin_ms))
run.keep(trials=conditions.n_trials, units=conditions.n_units, steps_ahead=n_steps, conditions=len(conditions.groups))
for remark in design.remarks:
    run.say(remark, at_top=True)
conditions

# %% [markdown]
# ## One contest, step by step
#
# ### From spikes to a path
#
# A field needs a few smooth variables, and spikes are many and noisy. The paper gets its variables from **vLGP**, and
# so do we. In that model a few hidden signals, the **latents** $x(t)$, set every unit's rate, and its spike count
# $y_n$ is Poisson:
#
# $$y_n(t) \sim \text{Poisson}\big(e^{\,b_n + c_n \cdot x(t)}\big), \qquad
# \text{corr}\big(x(t), x(t')\big) = e^{-(t - t')^2 / 2\ell^2}$$
#
# The second equation says that each latent is smooth over a **timescale** $\ell$. We keep that short, so that the
# latents lose none of the oscillation, and try learned timescales further down. Traces get Gaussian noise in place of
# Poisson.
#
# We hold out the first condition, and learn the weights $c_n$ from the single trials of the others. A condition's
# **path** is the average of its trials' latents.

# %%
timescale = max(1.0, np.sqrt(2) * smooth_ms / conditions.bin_ms)  # in bins
count_s = seconds_per_count(conditions)
splits = conditions.held_out(max_held_out)
first, (train, [held_out, *_]) = next(iter(splits.items()))
space = run.cached(LatentSpace, train, n_latents, timescale, count_s)

# %%
series, inputs = [space.path(trials) for trials in train], [mean_inputs(trials) for trials in train]
path, drive = space.path(held_out), mean_inputs(held_out)
run.show(figures.latents(series, path, conditions.bin_ms), "The first latents, averaged over each condition's trials.")

# %% [markdown]
# ### A start that has not seen the future
#
# The models will predict the held-out path in segments of 200 ms, each from its first point. But that point was
# smoothed, and so it has seen some of the very spikes that are to be predicted. We therefore infer each start again,
# with every later bin hidden. For the start in the middle of the trial:

# %%
starts = np.arange(0, len(path) - 1, n_steps)
middle = len(starts) // 2
hidden = space.values(held_out)
hidden[:, starts[middle] + 1 :] = np.nan
from_the_past = space.model.transform(hidden).mean(axis=0)

# %% [markdown]
# `pasts` does that for every start, from the two segments before it.

# %%
restarts = np.zeros_like(path)
restarts[starts] = space.pasts(held_out, n_steps)[:, -1]
caption = (
    "The held-out path near one start. With the later bins hidden, the estimate falls back to zero after it. The dot "
    "is the start that the models get."
)
run.show(figures.start(path, from_the_past, restarts, starts[middle], n_steps, conditions.bin_ms), caption)

# %% [markdown]
# ### Two contestants
#
# Both predict the next step from the state $x$ and the input $u$. The linear system has one rule everywhere. The
# field's bumps $\phi$ let the rule change from place to place:
#
# $$\Delta x = A x + B u + b \qquad \text{against} \qquad \Delta x = W\phi(x) - \lambda x + B(x)\,u$$
#
# Averages of a few trials are noisy, so both get a **ridge** penalty on their weights. Each takes the one that best
# predicts a quarter of the training conditions from the others, in turn.

# %%
sizes = {"n_latents": n_latents, "n_basis": n_basis, "n_steps": n_steps, "adam_steps": adam_steps}
rules = contest.Rules(timescale=timescale, count_s=count_s, seed=seed, **sizes)
models = run.cached(contest.fit_both, series, inputs, rules)
run.say(f"The field takes a penalty of {models['field'].ridge:g}, and the linear system {models['linear'].ridge:g}.")

# %% [markdown]
# ## Fig. 5: predicting an unseen direction
#
# Each model runs freely for a segment, given only its start and the input. A model that has only learned to relax sends
# every segment towards a flat line. One that has learned the oscillation follows the black trace up and down.

# %%
guesses = {name: model.predict_segments(restarts, drive, n_steps=n_steps) for name, model in models.items()}
label = f"{first:g}{unit}" if unit else str(first)
fig, traces = figures.predictions(path, restarts, guesses, conditions.bin_ms, n_steps, label, shaded_ms)
caption = (
    "Fig. 5. A held-out condition, predicted in segments. Each starts at a dot, which has seen no later spike and so "
    "may lie off the path. Shading marks a grating."
)
run.save(fig, "fig5", caption, traces=traces)

# %% [markdown]
# ## Every direction, and plainer rivals
#
# The paper shows one direction, and one proves little. So we hold out each in turn, and learn the latents and the
# models afresh without it. An error is a mean squared distance, over the variance of the training paths.
#
# A field can beat a linear system without bending at all. A penalty shrinks it towards its leak, but the linear system
# towards standing still, and a noisy start is best forgotten. So more contestants join:
#
# | contestant | what it is |
# |---|---|
# | plain linear | the paper's linear system, with no penalty and no constant |
# | field by Adam | the field, fitted by the paper's optimiser with the same scaling and penalty |
# | one bump | a field with the same leak and penalty that cannot bend |
# | standing still | the start, held for the whole segment |
# | shrunken start | the same, moved towards the mean by one factor that suits the training paths |
# | mean response | the average of the training paths, which ignores the start |
# | recent past | a linear regression on six points of the 300 ms before the start; it knows more than the others |
#
# Adam is slow, so it takes part for every second condition.


# %%
def play(task):
    return contest.contest(*task)


without_adam = replace(rules, adam_steps=0)
tasks = [(split, without_adam if n % side_stride else rules) for n, split in enumerate(splits.values())]
outcomes = run.map(play, tasks, "Held out")
unseen = pd.DataFrame([contest.errors(each).mean() for each in outcomes], pd.Index(splits, name="held out"))
run.keep(field_ridge=np.median([each[0].field_ridge for each in outcomes]))

# %% [markdown]
# A model might fail only because a new direction is unlike its neighbours. To tell, we also train on alternate trials
# of *every* condition, test on the other trials, and swap the halves.

# %%
swaps = run.map(contest.contest, conditions.swapped_halves(), "Held-out trials", rules=without_adam)
seen = (sum(map(contest.errors, swaps)) / 2).set_axis(list(conditions.groups)) if swaps else unseen[:0]

# %%
caption = (
    "a: each contestant's error over the linear system's, with a dot per held-out condition and a bar at the median. "
    "b: errors on held-out trials, a dot per condition; the field wins below the diagonal."
)
run.save(figures.contests(unseen, seen), "figS1", caption, unseen=unseen, seen=seen.rename_axis("condition"))

# %%
verdicts.rivals(run, unseen, seen, seed)

# %% [markdown]
# The rule asks for a win in most directions, which a coin would manage almost half the time. So a win counts only if
# the share of wins excludes a tie, also against one bump and the shrunken start. A loss counts only if it is as clear
# against the paper's plain linear system, and recurs when each latent learns its own timescale from the training
# trials, as in vLGP.

# %%
learned = []
if not run.own_data:
    some = list(splits.values())[::side_stride]
    learned = run.map(contest.contest, some, "Learned timescales", rules=replace(without_adam, timescale=None))
verdicts.prediction(run, unseen, contest.errors([each for [each] in learned]), seed)

# %% [markdown]
# ### Does the field follow the oscillation?
#
# A slightly lower error is not what the paper shows. Its field follows an oscillation. Here the units follow the
# grating at 3.33 Hz, so we take the Fourier component $F$ of each path at that frequency, from 0.2 s until the grating
# ends. The share that a prediction gets right, in size and in phase, is
#
# $$1 - \frac{\|F_\text{predicted} - F_\text{actual}\|^2}{\|F_\text{actual}\|^2}$$
#
# A flat line scores 0, and a wave at the wrong phase less. To see that our steps could find the effect, we put them to
# simulated units, whose oscillation changes smoothly from one direction to the next.


# %%
def followed_in(outcomes):
    bins = slice(round(200 / conditions.bin_ms), round(STIMULUS_MS / conditions.bin_ms))
    return pd.DataFrame([contest.oscillation_followed(each, conditions.bin_ms / 300, bins) for [each] in outcomes])


def followed_when_planted():
    planted = vf.Conditions(simulate_grating_responses(random_state=seed), bin_ms, inputs=grating_inputs)
    return followed_in(run.map(contest.contest, planted.held_out(5).values(), "Planted", rules=without_adam))


# %%
if not run.own_data:
    followed = followed_in(outcomes).set_axis(unseen.index)
    caption = "The share of the oscillation that is predicted: a dot per held-out direction, and a bar at the median."
    run.save(figures.oscillation(followed), "oscillation", caption, shares=followed)
    verdicts.oscillation(run, followed, followed_in(learned), followed_when_planted, seed)

# %% [markdown]
# ## Beyond the paper: is the contraction real?
#
# Fitted fields pull inwards, and it is tempting to call that an attractor. But noise does the same: a point that noise
# has pushed outwards is usually followed by one further in. `contraction` judges how far out a point is from the point
# *before* it, which shares its state but not its noise. We give it single trials in unsmoothed bins, less their
# condition's average and weighted by each latent's $c_n$. It says how fast a chance departure from the usual response
# really dies away.

# %%
unsmoothed = vf.Conditions(design.recording, noise_bin_ms)
departures = unsmoothed.departures(space.weighted)
dimensions = range(min(departures[0].shape[1], 8) if len(departures) >= 5 else 0)
tests = [vf.contraction([x[:, [k]] for x in departures]) for k in dimensions]
rates = pd.DataFrame(tests, columns=["naive_rate", "rate", "low", "high", "p"])
rates[["naive_rate", "rate", "low", "high"]] *= 1000 / unsmoothed.bin_ms

# %%
caption = "Contraction of single trials (95% intervals). The gap between grey and black is what noise made."
run.save(figures.contraction(rates), "figS2", caption, rates=rates)

# %%
if tests:
    naive, real, n_real = rates["naive_rate"].median(), rates["rate"].median(), (rates["p"] < 0.05).sum()
    run.keep(contraction_per_s_least_squares=naive, contraction_per_s=real, latents_that_contract=n_real)
    words = f"Least squares finds a median rate of {naive:.0f} per second. Allowing for noise leaves {real:.0f}"
    run.say(f"{words}, with p < 0.05 in {n_real} of {len(rates)} latent dimensions.")

# %% [markdown]
# With your own `data`, the notebook ends here. A very large recording was sampled: at most 20,000 single-trial time
# points or 50 trials of a condition, and the 100 units whose training averages vary most.

# %%
if run.own_data:
    run.stop()

# %% [markdown]
# ## Beyond the paper: a ring in a real brain
#
# The paper's ring is a model of the head-direction system. Here is the real thing: 19 cells of a mouse's thalamus while
# it explores for half an hour (Peyrache et al. 2015), in bins of 100 ms and stretches of 10 s. Every other stretch is
# held out. The state is the first two principal components, and the input is how far the head turns in each bin.

# %%
(cells, headings), thalamus = run.load(
    "mouse-head-direction",
    recorded=load_head_direction,
    simulated=lambda: simulate_head_direction(n_stretches, random_state=seed),
)
firing, angles = np.array(cells.series), np.unwrap(headings)
states, turns = compass.states(firing, firing[::2]), np.diff(angles, append=angles[:, -1:])[..., None]

# %% [markdown]
# The control is a set of **mirror cells**. They have the real cells' tuning curves, and fire Poisson spikes as the real
# head turns. They have no circuit, no memory and no favourite direction. Whatever a field finds in them too, it cannot
# have learned about the circuit.

# %%
expected = compass.tuning(firing, angles)[np.round(np.degrees(angles) / 10).astype(int) % 36]
mirror_firing = np.random.default_rng(seed).poisson(expected * cells.bin_s) / cells.bin_s
mirror_states = compass.states(mirror_firing, firing[::2])

# %%
field, support = run.cached(compass.learn, states, turns, n_ring_bumps, n_refits, seed)
mirror = run.cached(compass.learn, mirror_states, turns, n_ring_bumps, n_refits, seed, field.ridge_, field.smoothing_)
fitted = {f"{thalamus.kind} cells": (field, support), "mirror cells": mirror}

# %% [markdown]
# On the held-out stretches we predict 1 s at a time. The field has three rivals: a linear system with the same care,
# the field itself given another stretch's turns, and standing still.

# %%
errors, ring = compass.errors(field, states, turns), compass.tuning(states, angles)
points = pd.concat({name: table for name, (_, table) in fitted.items()}, names=["cells", "row"])
caption = (
    "A recorded ring. a: held-out states. b: the push of a turn towards larger angles. c, d: the field when the "
    "head is still, faded where there are few data. e: mean errors, with 95% intervals over stretches."
)
fig = figures.head_direction(states[1::2], angles[1::2] % (2 * np.pi), ring, fitted, errors)
sources = [thalamus, replace(SIMULATED, stamp="mirror cells: SIMULATED")]
run.save(fig, "figS3", caption, source=sources, errors=errors, fixed_points=points)

# %% [markdown]
# So what does the field get right, and what does it invent? A compass must turn with the head, and hold its reading
# when the head is still. We ask for both.

# %%
forwards, means = compass.share_pushed_forwards(field, ring), errors.mean()
low, high = bootstrap_interval(errors["linear"] - errors["field"], random_state=seed)
run.keep(ring_pushed_forwards=forwards, **means.rename(lambda name: f"ring_{name.replace(' ', '_')}_error"))
run.say(
    f"In the {thalamus.kind} head-direction cells, the field turns the right way at {forwards:.0%} of the ring. "
    f"Its held-out error is {means['field']:.2f}, against {means['wrong turns']:.2f} with the wrong turns and "
    f"{means['linear']:.2f} for a linear system (95% interval of that lead, {low:.2f} to {high:.2f}).",
    at_top=True,
)

# %%
size, mirror_size = (compass.size_after_5_s(model, ring) for model, _ in fitted.values())
stable, mirror_stable = (table.query("kind == 'stable'")["supported"] for _, table in fitted.values())
run.keep(ring_size_after_5_s=size, ring_stable_points=len(stable), ring_supported_points=stable.sum())
run.keep(mirror_size_after_5_s=mirror_size, mirror_stable_points=len(mirror_stable))
run.say(
    f"With the head still, the field shrinks the ring to {size:.0%} of its size in 5 s. Stable points: "
    f"{len(stable)}, with {stable.sum()} supported. Mirror cells, which cannot drift, give {mirror_size:.0%} and "
    f"{len(mirror_stable)}, with {mirror_stable.sum()} supported. What both fields show, the fit has invented.",
    at_top=True,
)

# %% [markdown]
# The mirror cells get the same inward arrows, too. While the head drives the state, a pull towards the ring cannot be
# told from spiking noise around it. Showing an attractor takes data in which the drive is absent, such as sleep.
#
# ## Where we depart from the paper
#
# - **Another recording.** The paper had 63 well-tuned units and 72 directions of 50 trials each. Here an unseen
#   direction is 22.5° from its neighbours, not 5°, tuning is narrow, and an average of 11 trials is noisy. Each of
#   these makes a flexible model's task harder, so a loss here would not refute the paper.
# - **The latents.** Ours share one timescale, $\sqrt 2$ times `smooth_ms`, and are inferred by a lighter approximation
#   than vLGP's. Learned timescales are longer, and a start that is hidden from the future then lies further off.
# - **Our starts have seen no later spike.** The paper starts each segment from its smoothed path. The models still
#   learn from smoothed paths, as there.
# - **Both models get a ridge penalty,** and the linear system a constant term, which the field has by design. The
#   verdict is against that stronger rival, and for our optimiser. Adam gets the same scaling and penalty.
# - **The onset pulse** decays over 50 ms; the paper gives no value.
# - **`standard`** holds out at most 16 conditions, which here is all of them. It tries Adam and learned
#   timescales on every second one, and `paper` on all. A small recording gets at most one bump per 20 points.

# %% [markdown]
# ## Every figure of the paper
#
# | figure | shows | here |
# |---|---|---|
# | 5a, 5b | V1, predicted by a linear system and by the field | redone on other data, for every direction |
# | 1-4, 6, 7 and Table 1 | four model circuits | redone in [zhao2016_theory](zhao2016_theory.ipynb) |

# %%
run.finish()
