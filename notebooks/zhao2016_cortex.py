# %% [markdown]
# # Zhao & Park 2016: velocity fields in a real brain
#
# **Can a nonlinear velocity field, learned from the responses to some stimuli, predict the response to a new one
# better than a linear system can?**
#
# Zhao Y, Park IM (2016). Interpretable nonlinear dynamic modeling of neural trajectories. *Advances in Neural
# Information Processing Systems* 29. The model is explained in [zhao2016_theory](zhao2016_theory.ipynb).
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
bin_ms: float = 10.0  # for spikes; sampled signals keep their own
smooth_ms: float = 20.0  # SD of the Gaussian that smooths spikes
n_latents: int = 5
n_basis: int = None
segment_ms: float = 200.0  # how far ahead to predict
max_held_out: int = None  # how many conditions are held out, one at a time
noise_bin_ms: float = 50.0  # unsmoothed bins, for the test of contraction

# %%
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from zhao2016 import cortex_figures as figures
from zhao2016.stand_ins import simulate_grating_responses, simulate_head_direction

from trialwise import checks, plots
from trialwise import velocity_field as vf
from trialwise.datasets.head_direction import load_head_direction
from trialwise.datasets.v1_gratings import STIMULUS_MS, load_v1_gratings
from trialwise.intervals import bootstrap_interval, share
from trialwise.questions import Design
from trialwise.reproduce import SIMULATED, Run

run = Run("zhao2016_cortex", globals())
n_basis = run.choose("n_basis", quick=12, standard=50, paper=50)
max_held_out = run.choose("max_held_out", quick=3, standard=16, paper=1000)
adam_steps = 1000 if profile == "quick" else 20_000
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
conditions = vf.Conditions(design.recording, bin_ms, smooth_ms, inputs=stimulus)
n_steps = max(1, round(segment_ms / conditions.bin_ms))
run.keep(trials=conditions.n_trials, units=conditions.n_units, steps_ahead=n_steps, conditions=len(conditions.groups))
for remark in design.remarks:
    run.say(remark, at_top=True)
conditions

# %% [markdown]
# ## One contest, step by step
#
# We hold out the first condition, and learn everything from the others. First the **state**. Each unit's rate is
# divided by the square root of its mean plus one, so that fast units do not drown the rest. The first principal
# components are the latent dimensions.


# %%
def latent_space(paths, is_rate):
    """The function from units to latent dimensions, and the share of variance that these keep."""
    stacked = np.vstack([x for x, _ in paths])
    softened = np.sqrt(np.abs(stacked.mean(axis=0)) + 1) if is_rate else 1.0
    pca = PCA(min(n_latents, *stacked.shape), svd_solver="covariance_eigh").fit(stacked / softened)
    varies = pca.explained_variance_ratio_ > 1e-10
    return lambda x: pca.transform(x / softened)[:, varies], pca.explained_variance_ratio_.sum()


splits = conditions.held_out(max_held_out)
first, (train, test) = next(iter(splits.items()))
to_latents, kept = latent_space(train, conditions.is_rate)
series, inputs = [to_latents(x) for x, _ in train], [u for _, u in train]
path, drive = to_latents(test[0][0]), test[0][1]

# %%
caption = f"The first latent dimensions. All {path.shape[1]} together keep {kept:.0%} of the training paths' variance."
run.show(figures.latents(series, path, conditions.bin_ms), caption)

# %% [markdown]
# The two contestants predict the step from the state $x$ and the input $u$. The field's bumps $\phi$ let that rule
# change from place to place:
#
# $$\Delta x = A x + B u + b \qquad \text{against} \qquad \Delta x = W\phi(x) - \lambda x + B(x)\,u$$
#
# Averages of a few trials are noisy, so both get a **ridge** penalty on their weights. Each takes the one that best
# predicts a quarter of the training conditions from the others, in turn.


# %%
def fit_both(series, inputs):
    size = min(n_basis, max(1, len(np.unique(np.vstack(series), axis=0)) // 20))
    field = vf.VelocityField(size, scaling="common", max_iter=0, max_samples=6000, random_state=seed)
    linear = vf.LinearSystem(scaling="common")
    for model in (field, linear):
        model.ridge = vf.choose_ridge(model, series, inputs, n_steps=n_steps, ridges=[1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1])
    field.max_iter = None  # the bumps stood still while the penalty was chosen, and may now move
    return {"field": field.fit(series, inputs), "linear": linear.fit(series, inputs)}


models = run.cached(fit_both, series, inputs)
run.say(f"The field takes a penalty of {models['field'].ridge:g}, and the linear system {models['linear'].ridge:g}.")

# %% [markdown]
# ## Fig. 5: predicting an unseen direction
#
# Each model predicts the held-out path in segments of 200 ms, given only a segment's first point and the input. A model
# that has only learned to relax sends every segment towards a flat line. One that has learned the oscillation follows
# the black trace up and down.

# %%
guesses = {name: model.predict_segments(path, drive, n_steps=n_steps) for name, model in models.items()}
label = f"{first:g}{unit}" if unit else str(first)
fig, traces = figures.predictions(path, guesses, conditions.bin_ms, n_steps, label, shaded_ms)
caption = "Fig. 5. A held-out condition, predicted in segments that start at the dots. Shading marks a grating."
run.save(fig, "fig5", caption, traces=traces)

# %% [markdown]
# ## Every direction
#
# The paper shows one direction, and one proves little. So we hold out each in turn. An error is a mean squared
# distance, over the variance of the training paths. Four more contestants join:
#
# - the paper's **plain** linear system, with no penalty and no constant;
# - the field, fitted by the paper's optimiser, **Adam**;
# - a field of **one bump**, which is a linear system too: it has the field's leak and penalty, and cannot bend;
# - **standing still**.


# %%
def contest(split, is_rate, with_adam):
    train, test = split
    to_latents, kept = latent_space(train, is_rate)
    series, inputs = [to_latents(x) for x, _ in train], [u for _, u in train]
    models = fit_both(series, inputs) | {"plain linear": vf.LinearSystem(intercept=False).fit(series, inputs)}
    models["one bump"] = clone(models["field"]).set_params(n_basis=1, max_iter=0).fit(series, inputs)
    if with_adam:
        by_adam = clone(models["field"]).set_params(optimizer="adam", max_iter=adam_steps)
        models["field by Adam"] = by_adam.fit(series, inputs)
    errors = pd.DataFrame([errors_on(to_latents(x), u, models) for x, u in test]) / np.vstack(series).var(axis=0).sum()
    notes = {"field ridge": models["field"].ridge, "linear ridge": models["linear"].ridge, "variance kept": kept}
    return errors.assign(**notes)


def errors_on(x, u, models):
    still = x[np.arange(len(x) - 1) // n_steps * n_steps]
    errors = {name: vf.segment_error(model, x, [u], n_steps=n_steps) for name, model in models.items()}
    return {"standing still": np.sum((x[1:] - still) ** 2, axis=1).mean(), **errors}


results = run.map(contest, splits.values(), "Held out", is_rate=conditions.is_rate, with_adam=not run.own_data)
unseen = pd.DataFrame([errors.mean() for errors in results], pd.Index(splits, name="held out"))

# %% [markdown]
# A model might fail only because a new direction is unlike its neighbours. To tell, we also train on *every* condition,
# averaged over alternate trials, test on the averages of the other trials, and swap the halves.

# %%
swaps = run.map(contest, conditions.swapped_halves(), "Held-out trials", is_rate=conditions.is_rate, with_adam=False)
seen = (sum(swaps) / 2).set_axis(list(conditions.groups)) if swaps else unseen[:0]

# %%
caption = (
    "a: errors on each held-out condition; the field wins where orange lies below dark blue. b: errors on held-out "
    "trials, a dot per condition; it wins below the diagonal."
)
fig = figures.contests(unseen, seen, unit=unit)
run.save(fig, "figS1", caption, unseen=unseen, seen=seen.rename_axis("condition"))

# %% [markdown]
# The rule asks for a win in most directions, which a coin would manage almost half the time. And a field can win
# without bending at all: a penalty shrinks it towards its leak, but the linear system towards standing still. So a win
# counts only if the share of wins excludes a tie, also against one bump. Intervals treat conditions as independent.


# %%
def compare(name, errors, rivals):
    """How often the first errors are the lower ones, and their median ratio, in words."""
    wins, ratios = (errors < rivals).sum(), (errors / rivals).dropna()
    low, high = bootstrap_interval(ratios, np.median, random_state=seed)
    run.keep(**{f"{name}_field_wins": wins, f"{name}_ratio": ratios.median()})
    run.keep(**{f"{name}_ratio_low": low, f"{name}_ratio_high": high})
    return f"{wins} of {len(errors)}, with {ratios.median():.2f} times the error ({low:.2f} to {high:.2f})"


ours = f"the field wins {compare('unseen', unseen['field'], unseen['linear'])}"
if "field by Adam" in unseen:
    ours += f". Fitted by Adam, it wins {compare('unseen_adam', unseen['field by Adam'], unseen['linear'])}"
wins = share(unseen["field"] < unseen["linear"])
no_tie = checks.excludes(wins.interval, 0.5, "a tie", ".0%", of="the share of wins")
over_one_bump = share(unseen["field"] < unseen["one bump"]).interval
nonlinear = checks.excludes(over_one_bump, (0, 0.5), "a tie or a loss", ".0%", of="the share of wins over one bump")
run.claim(
    "zha-cortex", ours, wins.value > 0.5, if_agrees=no_tie & nonlinear, if_differs=no_tie, cause="our stand-in data"
)

# %%
means = unseen.mean().rename(lambda name: name.replace(" ", "_"))
run.keep(**means[["standing_still", "plain_linear", "linear", "field"]].add_suffix("_error"))
run.keep(variance_kept=means["variance_kept"], field_ridge=unseen["field ridge"].median())
against_plain = compare("unseen_plain", unseen["field"], unseen["plain linear"])
against_one = compare("unseen_one_bump", unseen["field"], unseen["one bump"])
words = f"Against the plain linear system the field wins {against_plain}, and against one bump {against_one}."
if swaps:
    words += f" On new trials of seen conditions it wins {compare('seen', seen['field'], seen['linear'])}."
run.say(
    f"{words} Its mean error on unseen ones is {means['field']:.2f}; standing still has {means['standing_still']:.2f}."
)

# %% [markdown]
# ## Beyond the paper: is the contraction real?
#
# Fitted fields pull inwards, and it is tempting to call that an attractor. But noise does the same: a point that noise
# has pushed outwards is usually followed by one further in. `contraction` judges how far out a point is from the point
# *before* it, which shares its state but not its noise. We give it single trials in unsmoothed bins, less their
# condition's average. It says how fast a chance departure from the usual response really dies away.

# %%
unsmoothed = vf.Conditions(design.recording, noise_bin_ms)
departures = unsmoothed.departures(latent_space(train + test, conditions.is_rate)[0])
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
# points, and as many trials as fit in memory.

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
def ring_states(rates, training_rates):
    plane = make_pipeline(StandardScaler(), PCA(2)).fit(np.sqrt(np.vstack(training_rates)))
    return plane.transform(np.sqrt(np.vstack(rates))).reshape(len(rates), -1, 2)


def tuning(values, angles):
    """The mean over the training stretches near every tenth degree."""
    nearness = np.exp(100 * np.cos(angles[::2].ravel() - np.radians(np.arange(0, 360, 10))[:, None]))
    return nearness @ np.vstack(values[::2]) / nearness.sum(axis=1, keepdims=True)


(cells, headings), thalamus = run.load(
    "mouse-head-direction",
    recorded=load_head_direction,
    simulated=lambda: simulate_head_direction(n_stretches, random_state=seed),
)
firing, angles = np.array(cells.series), np.unwrap(headings)
states, turns = ring_states(firing, firing[::2]), np.diff(angles, append=angles[:, -1:])[..., None]

# %% [markdown]
# The control is a set of **mirror cells**. They have the real cells' tuning curves, and fire Poisson spikes as the real
# head turns. They have no circuit, no memory and no favourite direction. Whatever a field finds in them too, it cannot
# have learned about the circuit.


# %%
def learn_ring(states, turns, ridge="auto", smoothing="auto"):
    field = vf.VelocityField(n_ring_bumps, ridge=ridge, smoothing=smoothing, scaling="common", random_state=seed)
    training = states[::2], turns[::2]
    field.fit(*training)
    return field, vf.fixed_point_support(field, *training, constant_input=0, n_resamples=n_refits, random_state=seed)


expected = tuning(firing, angles)[np.round(np.degrees(angles) / 10).astype(int) % 36]
mirror_firing = np.random.default_rng(seed).poisson(expected * cells.bin_s) / cells.bin_s
field, support = run.cached(learn_ring, states, turns)
mirror = run.cached(learn_ring, ring_states(mirror_firing, firing[::2]), turns, field.ridge_, field.smoothing_)
fitted = {f"{thalamus.kind} cells": (field, support), "mirror cells": mirror}

# %% [markdown]
# On the held-out stretches we predict 1 s at a time. The field has three rivals: a linear system with the same care,
# the field itself given another stretch's turns, and standing still.


# %%
def ring_errors(field, states, turns):
    linear = vf.LinearSystem(ridge="auto", smoothing="auto", scaling="common").fit(states[::2], turns[::2])
    new, right, wrong = states[1::2], turns[1::2], np.roll(turns[1::2], len(turns) // 4, axis=0)
    rivals = {"field": (field, right), "linear": (linear, right), "wrong turns": (field, wrong)}
    errors = {
        name: [vf.segment_error(model, x, u, n_steps=10) for x, u in zip(new, drives, strict=True)]
        for name, (model, drives) in rivals.items()
    }
    still = new[:, np.arange(new.shape[1] - 1) // 10 * 10]
    errors["standing still"] = np.sum((new[:, 1:] - still) ** 2, axis=2).mean(axis=1)
    return pd.DataFrame(errors) / np.vstack(states[::2]).var(axis=0).sum()


errors, ring = ring_errors(field, states, turns), tuning(states, angles)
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
def share_pushed_forwards(field, ring):
    pushes, forwards = field.velocity(ring, 1) - field.velocity(ring, 0), np.roll(ring, -1, 0) - np.roll(ring, 1, 0)
    return np.mean(np.sum(pushes * forwards, axis=1) > 0)


def size_after_5_s(field, ring):
    return np.sqrt(field.simulate(ring, 50, 0)[:, -1].var(axis=0).sum() / ring.var(axis=0).sum())


forwards, means = share_pushed_forwards(field, ring), errors.mean()
low, high = bootstrap_interval(errors["linear"] - errors["field"], random_state=seed)
run.keep(ring_pushed_forwards=forwards, **means.rename(lambda name: f"ring_{name.replace(' ', '_')}_error"))
run.say(
    f"In the {thalamus.kind} head-direction cells, the field turns the right way at {forwards:.0%} of the ring. "
    f"Its held-out error is {means['field']:.2f}, against {means['wrong turns']:.2f} with the wrong turns and "
    f"{means['linear']:.2f} for a linear system (95% interval of that lead, {low:.2f} to {high:.2f}).",
    at_top=True,
)

# %%
size, mirror_size = (size_after_5_s(model, ring) for model, _ in fitted.values())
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
# - **A narrow win is not the paper's result either.** Its field followed the oscillation. A large penalty leaves the
#   field little more than a leak, which can tie with a linear system while neither follows anything.
# - **Principal components, not vLGP.** The paper's latent paths come from a Poisson model with a smoothness prior.
#   Ours are a linear projection of smoothed rates, so they keep more spiking noise. One strong unit can make up most
#   of a dimension, and a field cannot oscillate along one dimension alone. Smoothing also lets a segment's first point
#   see a little way ahead, for every model alike.
# - **Both models get a ridge penalty,** and the linear system a constant term, which the field has by design. The
#   verdict is against that stronger rival, and for our optimiser. Adam gets the same scaling and penalty.
# - **The onset pulse** decays over 50 ms; the paper gives no value.
# - **`standard`** holds out at most 16 conditions, which here is all of them. A small recording gets at most one bump
#   per 20 points.

# %%
run.finish()
