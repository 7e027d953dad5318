# %% [markdown]
# # Zhao & Park 2016: a velocity field for visual cortex
#
# **Can a nonlinear velocity field, learned from the responses to some stimuli, predict the response to a new one
# better than a linear system can?**
#
# Zhao Y, Park IM (2016). Interpretable nonlinear dynamic modeling of neural trajectories. *Advances in Neural
# Information Processing Systems* 29. The model is explained in [zhao2016_theory](zhao2016_theory.ipynb).
#
# **Data:** not the paper's recording, but a like one: 41 units of macaque V1 under gratings that drift in 16
# directions, 11 trials each. It comes from the Neural Data Science course of Alexander Ecker and Philipp Berens
# (University of Tübingen), which does not say who recorded it. To use yours, set `data` to a file of spike times or
# trajectories.
#
# **Run time:** under a minute on two cores; less when run again.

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
from sklearn.decomposition import PCA

from trialwise import plots
from trialwise import velocity_field as vf
from trialwise.datasets.v1_gratings import STIMULUS_MS, load_v1_gratings
from trialwise.intervals import bootstrap_interval, proportion_interval
from trialwise.plots import BLUE, GREY, INK, RED, SKY
from trialwise.plots import velocity_field as panels
from trialwise.recordings import as_trajectories
from trialwise.reproduce import Run
from trialwise.simulate.grating_responses import simulate_grating_responses

run = Run("zhao2016_cortex", globals())
n_basis = run.choose("n_basis", quick=12, standard=50, paper=50)
max_held_out = run.choose("max_held_out", quick=3, standard=16, paper=1000)
max_iter = {"quick": 8, "standard": 30, "paper": 200}[profile]
max_folds = 4 if profile == "paper" else 1
for name in ("n_latents", "n_basis", "segment_ms", "max_held_out"):
    if not globals()[name] > 0:
        raise ValueError(f"{name} must be above 0, not {globals()[name]}")

# %% [markdown]
# ## The recording, and the input
#
# Each trial is a 2 s grating and 1 s without. As in the paper, the models get three inputs: the sine and the cosine of
# the direction while the grating is on, and a low-pass filtered pulse at its onset. Your own recording brings its own
# inputs, or has none.


# %%
def grating_inputs(direction, times_ms):
    angle, on = np.radians(direction), times_ms < STIMULUS_MS
    return np.column_stack([np.sin(angle) * on, np.cos(angle) * on, np.exp(-times_ms / 50)])


recording, source = run.load(
    "v1-gratings",
    recorded=load_v1_gratings,
    simulated=lambda: simulate_grating_responses(n_repeats=4 if profile == "quick" else 11, random_state=seed),
    own=lambda recording: recording,
)
trials = as_trajectories(recording, bin_ms=bin_ms, smooth_ms=smooth_ms)
step_ms = 1000 * trials.bin_s
if not run.own_data:
    times_ms = step_ms * np.arange(len(trials.series[0]))
    trials = replace(trials, inputs=[grating_inputs(angle, times_ms) for angle in trials.trials["condition"]])
n_steps = max(1, round(segment_ms / step_ms))
run.report(trials=len(trials.series), units=trials.series[0].shape[1], steps_ahead=n_steps)

# %% [markdown]
# The models learn from each condition's **average over trials**, and one condition at a time is held out. A recording
# with fewer than four conditions, or with gaps in its trials, is not averaged. Its trials are dealt into eight groups
# that take the place of conditions; very few trials are first cut into pieces.


# %%
def conditions_of(trials):
    """Row numbers by condition, or nothing if the trials cannot be averaged."""
    about = trials.trials.reset_index(drop=True).reindex(columns=["condition", "trial"])
    if about["condition"].nunique() < 4 or about["trial"].dropna().duplicated().any():
        return {}
    return {name: list(rows.index) for name, rows in about.groupby("condition", observed=True)}


def average(pairs):
    shortest = min(len(x) for x, _ in pairs)
    return tuple(np.mean([pair[part][:shortest] for pair in pairs], axis=0) for part in (0, 1))


pairs = list(zip(trials.series, trials.inputs or [x[:, :0] for x in trials.series], strict=True))
conditions = conditions_of(trials)
if conditions:
    groups = {name: [average([pairs[row] for row in rows])] for name, rows in conditions.items()}
else:
    cuts = -(-8 // len(pairs)) if len(pairs) < 4 else 1
    pieces = [p for x, u in pairs for p in zip(np.array_split(x, cuts), np.array_split(u, cuts), strict=True)]
    pieces = [(x, u) for x, u in pieces if len(x) > 1]
    groups = {f"group {n + 1}": pieces[n::8] for n in range(min(8, len(pieces)))}
if len(groups) < 3:
    raise ValueError("The recording is too short to be split into parts for training, choosing and testing.")
run.report(conditions=len(groups))

# %% [markdown]
# ## One contest
#
# Everything is learned from the training conditions alone:
#
# 1. **Latent dimensions.** Each unit's firing rate is divided by the square root of its mean plus one, so that fast
#    units do not drown the rest. The first principal components are the state.
# 2. **Ridge penalties.** The averages are noisy, so both models get a penalty on their weights. Each takes the one that
#    best predicts a quarter of the training conditions from the others, and is then refitted on them all.
#
# Each model then predicts the held-out path in segments of 200 ms, given only a segment's first point and the input.
# We add two yardsticks: the paper's plain linear system, with no penalty and no constant term, and standing still.


# %%
def latent_space(series, is_rate):
    """The function from units to latent dimensions, and the share of variance that these keep."""
    stacked = np.vstack(series)
    softened = np.sqrt(np.abs(stacked.mean(axis=0)) + 1) if is_rate else 1.0
    pca = PCA(min(n_latents, *stacked.shape), svd_solver="covariance_eigh").fit(stacked / softened)
    varies = pca.explained_variance_ratio_ > 1e-10
    return lambda x: pca.transform(x / softened)[:, varies], pca.explained_variance_ratio_.sum()


def standing_still(x):
    return x[np.arange(len(x) - 1) // n_steps * n_steps]


# %%
def contest(split, is_rate):
    train, test = split
    to_latents, kept = latent_space([x for x, _ in train], is_rate)
    series, inputs = [to_latents(x) for x, _ in train], [u for _, u in train]
    size = min(n_basis, max(1, len(np.unique(np.vstack(series), axis=0)) // 20))
    field = vf.VelocityField(size, scaling="common", max_iter=max_iter, max_samples=6000, random_state=seed)
    models = {"field": field, "linear": vf.LinearSystem(scaling="common")}
    for model in models.values():
        choice = {"n_steps": n_steps, "ridges": [1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1], "max_folds": max_folds}
        model.set_params(ridge=vf.choose_ridge(model, series, inputs, **choice))
    models["plain linear"] = vf.LinearSystem(intercept=False)

    paths = [(to_latents(x), u) for x, u in test]
    guesses = {"standing still": [standing_still(x) for x, _ in paths]}
    for name, model in models.items():
        model.fit(series, inputs)
        guesses[name] = [model.predict_segments(x, u, n_steps=n_steps) for x, u in paths]
    variance = np.vstack(series).var(axis=0).sum()
    errors = pd.DataFrame(
        {
            name: [
                np.sum((guess - x[1:]) ** 2, axis=1).mean() / variance
                for guess, (x, _) in zip(each, paths, strict=True)
            ]
            for name, each in guesses.items()
        }
    )
    notes = {"field ridge": field.ridge, "linear ridge": models["linear"].ridge, "variance kept": kept}
    return {"errors": errors, "notes": notes, "path": paths[0][0], "guesses": {n: g[0] for n, g in guesses.items()}}


# %%
is_rate = trials.signal == "spikes/s"
held_out = [list(groups)[i] for i in np.linspace(0, len(groups), min(max_held_out, len(groups)), False, dtype=int)]
splits = [([pair for other in groups if other != name for pair in groups[other]], groups[name]) for name in held_out]
results = run.map(contest, splits, "Held-out conditions", is_rate=is_rate)
unseen = pd.DataFrame(
    [{**each["errors"].mean(), **each["notes"]} for each in results], pd.Index(held_out, name="held out")
)
run.report(variance_kept=unseen["variance kept"].mean())

# %% [markdown]
# ## Fig. 5: predicting an unseen direction
#
# The paper shows the direction 0°. We show our first condition, whichever model wins it.

# %%
path, guesses = results[0]["path"], results[0]["guesses"]
shown, times = range(min(path.shape[1], 8)), trials.bin_s * np.arange(len(path))
label = f"{held_out[0]}" if run.own_data else f"{held_out[0]:g}°"
layout = ";".join(f"a{row + 1} b{row + 1}" for row in shown)
fig, ax = plots.figure(layout, height=1 + 0.8 * len(shown), sharex=True)
for name, model, title, color in (("a", "linear", "linear system", BLUE), ("b", "field", "velocity field", RED)):
    for row in shown:
        panels.prediction(ax[f"{name}{row + 1}"], times, path[:, row], guesses[model][:, row], n_steps, color)
        ax[f"{name}{row + 1}"].set(ylabel=f"latent {row + 1} (a.u.)")
        if not run.own_data:
            ax[f"{name}{row + 1}"].axvspan(0, STIMULUS_MS / 1000, color=GREY, alpha=0.12, linewidth=0)
    ax[f"{name}1"].set_title(plots.figure_text(f"{title}, with {label} held out"))
    ax[f"{name}{len(shown)}"].set_xlabel("time (s)")
for row in shown:
    ax[f"b{row + 1}"].sharey(ax[f"a{row + 1}"])
    ax[f"b{row + 1}"].autoscale(axis="y")
panels.key(ax["a1"], {"held-out path": (INK, "-"), "linear system": (BLUE, "-"), "velocity field": (RED, "-")})
traces = {"actual": path[1:], "linear": guesses["linear"], "field": guesses["field"]}
traces = {f"{name}_{row + 1}": values[:, row] for name, values in traces.items() for row in shown}
caption = "Fig. 5. A held-out condition, predicted in segments that start at the dots."
run.save(fig, "fig5", caption, traces=pd.DataFrame({"time_s": times[1:], **traces}))

# %% [markdown]
# Shading marks the grating. A model that has only learned to relax sends every segment to a flat line. One that has
# learned the oscillation follows the black trace up and down.
#
# ## Every direction, and directions that were seen
#
# One example proves little, so here are all the contests. A model might also fail only because a new direction is
# unlike its neighbours. To tell, we train on *every* condition, averaged over alternate trials, test on the averages of
# the other trials, and then swap the halves.


# %%
def halves(which):
    return [average([pairs[row] for row in rows[which::2]]) for rows in conditions.values()]


repeated = bool(conditions) and min(map(len, conditions.values())) >= 2
swaps = [(halves(0), halves(1)), (halves(1), halves(0))] if repeated else []
seen = run.map(contest, swaps, "Held-out trials", is_rate=is_rate)

# %%
fig, ax = plots.figure("a a b", height=2.6)
colors = {"standing still": GREY, "plain linear": SKY, "linear": BLUE, "field": RED}
for name, color in colors.items():
    ax["a"].plot((unseen[name] / unseen["standing still"]).to_numpy(), "o-", color=color, linewidth=0.6)
ticks = [plots.figure_text(name if run.own_data else f"{name:g}") for name in held_out]
ax["a"].set_xticks(range(len(ticks)), ticks, rotation=45)
ax["a"].set(xlabel="held-out condition" if run.own_data else "held-out direction (°)", title="unseen conditions")
ax["a"].set(ylabel="error (standing still = 1)")
by_condition = pd.DataFrame(columns=list(colors), dtype=float)
if repeated:
    by_condition = ((seen[0]["errors"] + seen[1]["errors"]) / 2).set_axis(list(conditions))
    plots.against(
        ax["b"], {"": (by_condition["linear"], by_condition["field"])}, "linear error", "field error", colors=[RED]
    )
    ax["b"].set_title("unseen trials of seen conditions")
else:
    plots.note(ax["b"], "this needs four conditions of two or more unbroken trials")
panels.key(ax["a"], {name: (color, "-") for name, color in colors.items()})
caption = "Errors of prediction on held-out conditions (a), and on held-out trials (b; a dot per condition)."
run.save(fig, "figS1", caption, unseen=unseen, seen=by_condition.rename_axis("condition"))

# %% [markdown]
# The field wins where red lies below blue in **a**, and below the diagonal in **b**. Errors in **b** and below are
# mean squared distances, over the variance of the training paths. The halves have fewer trials, so they hold more
# noise, which no model can predict. Intervals treat conditions as independent.


# %%
def compare(table, name, rival="linear"):
    """Report how often the field wins, and its error over the rival's; and return that in words."""
    wins, ratios = int((table["field"] < table[rival]).sum()), table["field"] / table[rival]
    low, high = bootstrap_interval(ratios.dropna(), np.median, random_state=seed)
    run.report(**{f"{name}_field_wins": wins}, band=(0, len(table)))
    run.report(**{f"{name}_ratio": ratios.median()}, band=(0.3, 1.2))
    run.report(**{f"{name}_ratio_low": low, f"{name}_ratio_high": high}, band=(0.2, 8))
    share = "{:.0%} to {:.0%}".format(*proportion_interval(wins, len(table)))
    tie = ", within chance of a tie" if low <= 1 <= high else ""
    return f"{wins} of {len(table)} ({share}), error ratio {ratios.median():.2f} ({low:.2f} to {high:.2f}){tie}"


run.report(**{f"{name.replace(' ', '_')}_error": unseen[name].mean() for name in colors}, band=(0.02, 1))
run.report(field_ridge=unseen["field ridge"].median(), band=(1e-5, 1))
words = f"the field wins {compare(unseen, 'unseen')}"
words += f"; against the plain linear system {compare(unseen, 'unseen_plain', 'plain linear')}"
if repeated:
    words += f"; on new trials of seen directions {compare(by_condition, 'seen')}"
run.claim("zha-cortex", words, (unseen["field"] < unseen["linear"]).mean() > 0.5)

# %% [markdown]
# ## Beyond the paper: is the contraction real?
#
# Fitted fields pull inwards, and it is tempting to call that an attractor. But noise does the same: a point that noise
# has pushed outwards is usually followed by one further in. [when_to_trust](when_to_trust.ipynb) shows least squares
# finding stable points where there are none.
#
# `contraction` avoids this by judging how far out a point is from the point before it, which shares its state but not
# its noise. We apply it to single trials in unsmoothed bins, less their condition's average, one latent dimension at a
# time. It asks how fast a chance departure from the usual response really dies away.

# %%
raw = as_trajectories(recording, bin_ms=noise_bin_ms)
to_latents, _ = latent_space([x for group in groups.values() for x, _ in group], is_rate)
departures = [to_latents(x) for x in raw.series]
for rows in conditions_of(raw).values():
    usual, _ = average([(departures[row], departures[row]) for row in rows])
    for row in rows:
        departures[row] = departures[row][: len(usual)] - usual
departures = [x for x in departures if len(x) >= 3 and x.any()]
tests = [vf.contraction([x[:, [k]] for x in departures]) for k in shown] if len(departures) >= 5 else []
rates = pd.DataFrame(tests, columns=["naive_rate", "rate", "low", "high", "p"])
rates[["naive_rate", "rate", "low", "high"]] /= raw.bin_s

# %%
fig, ax = plots.figure("rates", height=2.2)
if tests:
    latents = rates.index + 1
    ax["rates"].plot(latents - 0.08, rates["naive_rate"], "o", color=GREY, label="least squares")
    reach = rates["high"] - rates["rate"]
    ax["rates"].errorbar(latents + 0.08, rates["rate"], reach, fmt="o", color=RED, label="noise allowed for")
    ax["rates"].axhline(0, color=INK, linestyle=":", linewidth=0.8)
    ax["rates"].set(xlabel="latent dimension", ylabel="rate of contraction (1/s)", xticks=latents)
    ax["rates"].legend(loc="center left", bbox_to_anchor=(1, 0.5))
else:
    plots.note(ax["rates"], "this needs five trials of three or more bins")
run.save(
    fig, "figS2", "Contraction of single trials, with and without allowing for noise (95% intervals).", rates=rates
)
run.report(contraction_per_s_least_squares=rates["naive_rate"].median(), contraction_per_s=rates["rate"].median())
run.report(latents_that_contract=(rates["p"] < 0.05).sum() if tests else np.nan)

# %% [markdown]
# The gap between grey and red is contraction that noise made. An interval above zero is contraction that remains.
#
# ## The paper's claim

# %%
run.finish()

# %% [markdown]
# ## Where we depart from the paper
#
# - **Another recording.** The paper had 63 well-tuned units and 72 directions of 50 trials each. Here an unseen
#   direction is 22.5° from its neighbours, not 5°, tuning is narrow, and an average of 11 trials is noisy. Each of
#   these makes a flexible model's task harder, so a loss here would not refute the paper.
# - **A narrow win is not the paper's result either.** Its field followed the oscillation. A large penalty leaves the
#   field little more than a leak, which can tie with a linear system while neither follows anything: judge by Fig. 5
#   and by the error ratio, not by the verdict alone.
# - **Principal components, not vLGP.** The paper's latent paths come from a Poisson model with a smoothness prior.
#   Ours are a linear projection of smoothed rates, so they keep more spiking noise. One strong unit can make up most
#   of a dimension, and a field cannot oscillate along one dimension alone. Smoothing also lets a segment's first point
#   see a little way ahead, for every model alike.
# - **Every direction is held out in turn,** where the paper shows one, and the latent space is learned without it.
# - **Both models get a ridge penalty,** and the linear system a constant term, which the field has by design. The
#   verdict is against that stronger rival. The paper's plain one is reported beside it.
# - **The optimiser** is our projection, not Adam. The onset pulse decays over 50 ms; the paper gives no value.
# - **`standard`** stops each search for centres and widths after 30 iterations, chooses penalties on one split, and
#   holds out at most 16 conditions. `paper` allows 200 iterations, four splits and every condition. Small recordings
#   get at most one basis function per 20 points.
