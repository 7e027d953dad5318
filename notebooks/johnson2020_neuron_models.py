# %% [markdown]
# # Johnson et al. 2020: a known system, seen through model neurons
#
# **If a neuron's input really obeys simple equations, can one of their parameters be read back from its membrane
# potential? And what loses it: the membrane, the spikes or the synapses?**
#
# Johnson JK, Geng S, Hoffman MW, Adesnik H, Wessel R (2020). Precision multidimensional neural population code
# recovered from single intracellular recordings. *Scientific Reports* 10, 15997.
#
# The paper names a stimulus from equations fitted to a cell's trace. To show that this can work, it feeds model cells
# a signal whose equations are known, and reads one parameter back. It finds that a membrane and its spikes lose
# little, and synapses much.
#
# There are no recordings here: this is the paper's model (Fig. 6), with as many trials as its Methods imply. Our
# pyramidal cell is **not the paper's**, which we do not have, but another reconstruction with the same synapses. It
# needs NEURON (`pip install neuron`), and is skipped without it. [johnson2020_decoding](johnson2020_decoding.ipynb)
# explains the method. This notebook takes about four minutes of processor time.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
lorenz_time: float = 1.0  # units of Lorenz time in a 1 s trial
swc: str = None  # a morphology, in place of the pyramidal cell that comes with NEURON
solver: str = "numba"  # what steps the cell that NEURON builds; one of: numba, neuron
zscore: str = "pooled"  # how the library is z-scored; one of: pooled, trial
generations: int = None
population: int = None

# %%
from pathlib import Path

import numpy as np
import pandas as pd
from johnson2020 import model_figures as figures
from johnson2020.model_verdicts import OTHER_CELL, PUBLISHED, Verdicts
from sklearn.ensemble import RandomForestRegressor

from trialwise.intervals import bootstrap_interval, proportion_interval
from trialwise.ode_decoding import (
    DynamicalDiscriminator,
    DynamicalRegressor,
    HankelEmbedding,
    downsample,
    fit_equations,
    remove_spikes,
)
from trialwise.reproduce import MODEL, Run
from trialwise.simulate.lorenz import RATE_HZ, count_spikes, hodgkin_huxley, lorenz, tuned_current
from trialwise.simulate.pyramidal_cell import drive_spines, neuron_is_installed, outline

run = Run("johnson2020_neuron_models", globals())
generations = run.choose("generations", quick=1, standard=10, paper=100)
population = run.choose("population", quick=12, standard=100, paper=300)
full_search = (1, 12) if profile == "quick" else (100, 300)
if profile == "quick":
    RHO, SYNAPSES, n_samples, per_batch = [20, 22, 25, 28, 31, 34, 37, 40], [80, 270], 1500, 24
    training_sizes, n_test, n_six, other_times, fewest = [24, 48], 48, 48, [10], 12
else:
    RHO, SYNAPSES, n_samples, per_batch = range(20, 41), [80, 100, 120, 140, 160, 185, 215, 245, 270, 290], 10_000, 105
    training_sizes, n_test, n_six, other_times, fewest = [189, 630, 1890, 5250], 1050, 2100, [10, 30], 45

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. Each verdict stands below its figure, with its numbers.

# %%
run.summary()

# %% [markdown]
# ## The input
#
# The hidden system is Lorenz's, and the parameter to be read is ρ, a whole number from 20 to 40:
#
# $$\dot X = 10\,(Y - X), \qquad \dot Y = X\,(\rho - Z) - Y, \qquad \dot Z = XY - \tfrac{8}{3} Z$$
#
# Near ρ = 24.7 its two spirals lose their stability, and beyond that it is chaotic. Each trial starts from a random
# point, and only X is passed on. The paper integrates 10,000 steps of 0.0001 and plays them in one second, so a trial
# holds one unit of Lorenz time: a turn or two of the attractor.


# %%
def lorenz_x(rho, time, key):
    return lorenz(rho, time, random_state=[seed, *key])[:, :n_samples, 0]


pilot_rho = np.resize(RHO, 2 * per_batch)
pilot = lorenz_x(pilot_rho, lorenz_time, [0])
x_low, x_high = pilot.min(), pilot.max()

# %% [markdown]
# ## If we could see everything
#
# With X, Y and Z in hand, reading ρ is one regression. Multiplied out, the second equation is linear in three terms,
# and ρ is the coefficient of the first:
#
# $$\dot Y = \rho\,X - Y - XZ$$

# %%
state = lorenz([30], 1, random_state=seed)[0]
x, y, z = state.T
velocity = np.gradient(y, 1 / RATE_HZ, edge_order=2)
terms = np.column_stack([x, y, x * z])
weights = np.linalg.lstsq(terms, velocity)[0]

# %%
caption = (
    "One trial at ρ = 30. a: its three variables. b: the velocity of Y, and the three fitted terms that sum to it."
)
run.show(figures.by_hand(state, velocity, terms * weights), caption)
run.say(f"The coefficient of X is {weights[0]:.2f}.")

# %% [markdown]
# The library finds the same without being told which terms to use:

# %%
fit_equations(lorenz([30], 10, random_state=seed)[0], RATE_HZ / 10)

# %% [markdown]
# But a cell passes on one variable, and distorts it. The method then makes three variables from delayed copies of that
# one. Their equations are no longer Lorenz's, and no single coefficient is ρ. So a random forest must *learn*, from
# trials whose ρ is known, how the coefficients depend on it. That is why the number of trials will matter so much.
#
# ## Three ways to observe it
#
# **Directly**, as X itself. Or through **one compartment** with Hodgkin-Huxley channels, into which X is injected as a
# current that spans 0.3 nA:
#
# $$C \dot V = \text{gain} \cdot X + \text{offset} - g_\text{Na} m^3 h\,(V - E_\text{Na})
# - g_\text{K} n^4 (V - E_\text{K}) - g_L (V - E_L)$$
#
# As in the paper, a pilot batch of 210 trials sets the offset, here for about five spikes a second on average.


# %%
def tune_compartment(time):
    return tuned_current(lorenz_x(pilot_rho, time, [0]), 5 * n_samples / RATE_HZ)


currents = {time: run.cached(tune_compartment, time) for time in {lorenz_time, *other_times}}

# %% [markdown]
# Or through **synapses** on the spines of a pyramidal cell. In each 0.1 ms, each synapse fires with a probability that
# follows X from zero up to a peak:
#
# $$P(t) = \text{peak} \cdot \frac{X(t) - X_\min}{X_\max - X_\min}$$
#
# The synapses share 40 nS, however many they are. Fewer and stronger ones fire the cell more easily, so pilot trials
# find the peak that gives five spikes a second for each number of synapses.

# %%
has_neuron = neuron_is_installed()
MODELS = ["Lorenz X", "one compartment", "pyramidal cell"][: 2 + has_neuron]
shape = Path(swc).expanduser().read_bytes() if swc else None  # so that the cache notices a changed file


def through_synapses(x, n_synapses, peak, key, solver=solver, shape=shape):
    probability = peak * np.clip((x - x_low) / (x_high - x_low), 0, None)
    return drive_spines(probability, n_synapses, swc=swc, placement=seed, random_state=[seed, *key], solver=solver)


def peak_for_five_spikes(n_synapses):
    tried, x = np.geomspace(0.02, 0.16, 7), lorenz_x(pilot_rho[: per_batch // 4], lorenz_time, [0])
    spikes = [count_spikes(through_synapses(x, n_synapses, peak, [0])).mean() for peak in tried]
    return np.interp(5 * n_samples / RATE_HZ, np.maximum.accumulate(spikes), tried)


# %%
peaks = dict.fromkeys(SYNAPSES)
if has_neuron:
    piloted = SYNAPSES[:: len(SYNAPSES) // 3 or 1]
    found = run.map(peak_for_five_spikes, piloted, "Pilot trials")
    peaks = dict(zip(SYNAPSES, np.interp(SYNAPSES, piloted, found), strict=True))
    run.keep(peak_probability=peaks[270])
else:
    run.say("NEURON is not installed, so the pyramidal cell is skipped.", at_top=True)

# %% [markdown]
# NEURON builds the cell. To afford thousands of trials we step it with a faster copy of NEURON's method, so we first
# check that copy, on the same synaptic events. Set `solver` to `neuron` to run every trial in NEURON itself.


# %%
def solvers_compared(peak):
    ours, neurons = (through_synapses(pilot[:4], 270, peak, [0], each) for each in ("numba", "neuron"))
    return abs(ours - neurons).max(), count_spikes(neurons).sum()


if has_neuron:
    gap_mv, n_spikes = run.cached(solvers_compared, 0.12)
    run.keep(spikes_in_solver_check=n_spikes, largest_solver_difference_mv=gap_mv)
    run.say(f"Through {n_spikes} spikes, the two solvers never differ by more than {gap_mv:.2g} mV.")

# %% [markdown]
# ## One trial
#
# Of each trial we keep what an experimenter would: a 1 kHz trace, with its spikes and after a 5 ms median filter.


# %%
def observe(batch, model, time=lorenz_time):
    rho, n_synapses, key = batch
    signal = lorenz_x(rho, time, key)
    if model == "one compartment":
        gain, offset = currents[time]
        signal = hodgkin_huxley(gain * signal + offset)
    if model == "pyramidal cell":
        signal = through_synapses(signal, n_synapses, peaks[n_synapses], [*key, 1])
    kept, rate = downsample(signal, RATE_HZ)
    traces = {"kept": kept, "removed": kept if model == "Lorenz X" else remove_spikes(kept, rate)}
    return traces | {"rho": np.array(rho), "spikes": count_spikes(signal), "synapses": np.full(len(rho), n_synapses)}


def pick(trials, rows):
    return {name: values[rows] for name, values in trials.items()}


# %% [markdown]
# Here is one input at ρ = 30, seen in all three ways. Each trace is expanded into a trajectory, to which cubic
# equations will be fitted. Hodgkin-Huxley channels adjust to a slow input, so spikes mark where it sets in or rises
# fast, rather than where it is largest.

# %%
trial = {model: pick(observe(([30], 270, [1]), model), 0) for model in MODELS}
paths = {model: HankelEmbedding().fit_transform([each["removed"]])[0] for model, each in trial.items()}
caption = "One input, three observers. a: the traces. The filter leaves much of a spike. b: their trajectories."
run.show(figures.one_trial(trial, paths), caption, source=[MODEL, OTHER_CELL])

# %% [markdown]
# ## All trials
#
# How many trials did the paper have? It never gives the total, but it kept 83 bins of over 45 trials for the pyramidal
# cell, and at least 3 trials for each of 21 values of ρ and 21 spike counts for the compartment. It analysed all their
# inputs together: over 5,000. So we train on 5,250 trials, and test on fresh ones. All three models get the same
# inputs.


# %%
def simulate(model, n_trials, key, values=RHO, time=lorenz_time):
    rho = np.resize(values, n_trials)
    starts = range(0, n_trials, per_batch)
    batches = [(rho[at : at + per_batch], SYNAPSES[n % len(SYNAPSES)], [key, n]) for n, at in enumerate(starts)]
    parts = run.map(observe, batches, f"Simulating {model}", model=model, time=time)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


training = {model: simulate(model, training_sizes[-1], key=2) for model in MODELS}
test = {model: simulate(model, n_test, key=3) for model in MODELS}

# %% [markdown]
# ## How many trials does it take?
#
# A genetic search picks the terms to fit, and random forests regress ρ on each trial's coefficients. The error of a
# trial is
#
# $$\text{error} = 100\,\%\; \frac{|\hat\rho - \rho|}{\rho}$$
#
# A result must beat **always guessing 30**, which needs no data. The paper does not give that baseline.


# %%
def regress(task):
    known, rho, new, options = task
    model = DynamicalRegressor(1000, generations, population, random_state=seed, **{"zscore": zscore} | options)
    return model.fit(known, rho).predict(new), model.templates_


def lesson(known, new, n=None, spikes="removed", **options):
    rows = np.random.default_rng(seed).permutation(len(known["rho"]))[:n]
    return known[spikes][rows], known["rho"][rows], new[spikes], options


def errors_of(predicted, trials):
    error = pd.Series(100 * abs(predicted / trials["rho"] - 1))
    low, high = bootstrap_interval(error, np.median, random_state=seed)
    return {"median": error.median(), "low": low, "high": high, "q1": error.quantile(0.25), "q3": error.quantile(0.75)}


# %%
cases = [(model, n) for model in MODELS for n in training_sizes]
lessons = [lesson(training[model], test[model], n) for model, n in cases]
fits = dict(zip(cases, run.map(regress, lessons, "Regressing"), strict=True))
curves = pd.DataFrame({(model, n): errors_of(fits[model, n][0], test[model]) for model, n in cases}).T
curves = curves.rename_axis(["model", "training"])
curves.round(1)

# %%
guessing = np.median(100 * abs(30 / np.array(RHO) - 1))
best_guess = min(np.median(100 * abs(guess / np.array(RHO) - 1)) for guess in np.linspace(20, 40, 2001))
run.keep(guessing_error_percent=guessing, best_constant_error_percent=best_guess)
run.keep(error_percent_lorenz_x_fewest_trials=curves["median"].iloc[0])
caption = "The error of ρ on fresh trials against the size of the training set, with 95% intervals of the median."
fig = figures.learning_curves(curves, PUBLISHED, guessing)
run.save(fig, "training_size", caption, source=[MODEL, OTHER_CELL], errors=curves)

# %% [markdown]
# Where a curve is still falling at the largest size, the published error says as much about the number of trials as
# about the method. Are equations needed at all? As the plainest rival, a forest gets the same trials, and sees only
# the trace itself, averaged in steps of 25 ms.


# %%
def without_equations(task):
    known, rho, new, _ = task
    known, new = (traces.reshape(len(traces), -1, 25).mean(axis=2) for traces in (known, new))
    forest = RandomForestRegressor(51, min_samples_leaf=5, max_features=1 / 3, random_state=seed)
    return forest.fit(known, rho).predict(new)


guesses = run.map(without_equations, [lesson(training[model], test[model]) for model in MODELS], "Plain forests")
plain = pd.DataFrame({model: errors_of(each, test[model]) for model, each in zip(MODELS, guesses, strict=True)}).T
run.keep(**plain["median"].rename(lambda model: f"plain_error_percent_{model.lower().replace(' ', '_')}"))
plain.round(1)

# %% [markdown]
# Does the median filter matter? We regress again with the spikes kept, using the same templates.

# %%
NEURONS = MODELS[1:]
templates = {model: fits[model, training_sizes[-1]][1] for model in MODELS}
lessons = [lesson(training[model], test[model], spikes="kept", templates=templates[model]) for model in NEURONS]
predicted = {(model, "removed"): fits[model, training_sizes[-1]][0] for model in MODELS}
predicted |= {(model, "kept"): fit[0] for model, fit in zip(NEURONS, run.map(regress, lessons, "Spikes"), strict=True)}
errors = pd.DataFrame({key: errors_of(values, test[key[0]]) for key, values in predicted.items()}).T
errors = errors.rename_axis(["model", "spikes"]).sort_index()
for (model, spikes), median in errors["median"].items():
    run.keep(**{f"error_percent_{model.lower().replace(' ', '_')}{'_spikes_kept' * (spikes == 'kept')}": median})
errors.round(1)

# %% [markdown]
# ## Fig. 6: spikes and synapses
#
# To compare with an experiment, the paper treats six values of ρ as six stimuli, and classifies trials with the
# templates that were bred for regression. We learn from the training trials that have those values, and name fresh
# ones. Chance is 1/6.

# %%
SIX = [22, 25, 28, 31, 34, 37]
known = {model: pick(training[model], np.isin(training[model]["rho"], SIX)) for model in NEURONS}
fresh = {model: simulate(model, n_six, key=4, values=SIX) for model in NEURONS}


def classify(task):
    known, new, templates, zscore = task
    if min((known["rho"] == rho).sum() for rho in SIX) < 2:
        return np.full(len(new["rho"]), np.nan)
    decoder = DynamicalDiscriminator(1000, templates=templates, zscore=zscore, random_state=seed)
    return 1.0 * (decoder.fit(known["removed"], known["rho"]).predict(new["removed"]) == new["rho"])


tasks = [(known[model], fresh[model], templates[model], zscore) for model in NEURONS]
for model, hits in zip(NEURONS, run.map(classify, tasks, "Classifying"), strict=True):
    fresh[model]["hit"] = hits

# %% [markdown]
# The trials are then sorted into the paper's bins of spike count, or of synapses. A bin needs 45 trials, with three of
# every ρ, or it is merged with the next. Its rate counts the six values alike, so a bin cannot gain from favouring one.

# %%
SPIKE_EDGES = [0, 1, 2, 3, 4, 5, 7, 9, 11, 14, 18, 23, 30, 39, 50, np.inf]


def filled_bins(trials, by, edges):
    low = edges[0]
    for high in edges[1:]:
        rho = trials["rho"][(trials[by] >= low) & (trials[by] < high)]
        if len(rho) >= fewest and min((rho == value).sum() for value in SIX) >= fewest // 15 + (fewest < 15):
            yield low, high
            low = high


def rate_of(hits, rho):
    by_rho = pd.Series(hits).groupby(rho)
    rate, n = by_rho.mean().mean(), round(len(SIX) ** 2 / (1 / by_rho.size()).sum())  # the effective number
    low, high = proportion_interval(round(rate * n), n)
    return {"rate": rate, "low": low, "high": high, "n": n}


# %% [markdown]
# The text leaves open whether one classifier serves all bins, or each bin trains its own. We run both. A bin alone has
# few trials to learn from, so its rate reflects its size as much as its spikes. The verdicts use the first.


# %%
def breakdown(model, by, edges, among=lambda trials: slice(None)):
    old, new = (pick(trials[model], among(trials[model])) for trials in (known, fresh))
    rows, tasks = [], []
    for low, high in filled_bins(new, by, edges):
        own, asked = (pick(each, (each[by] >= low) & (each[by] < high)) for each in (old, new))
        name = "-".join(map(str, np.unique([asked[by].min(), asked[by].max()])))
        rows.append({"bin": name, **rate_of(asked["hit"], asked["rho"])})
        tasks.append((own, asked, templates[model], zscore))
    hits = run.map(classify, tasks, "Bin by bin")
    alone = [pd.Series(each).groupby(task[1]["rho"]).mean().mean() for each, task in zip(hits, tasks, strict=True)]
    return pd.DataFrame(rows, columns=["bin", "rate", "low", "high", "n"]).assign(alone=alone)


# %% [markdown]
# As in the paper, the pyramidal cell's spikes are varied at 245 to 290 synapses, and its synapses at up to four spikes.

# %%
breakdowns = {"single_spikes": breakdown("one compartment", "spikes", SPIKE_EDGES)}
if has_neuron:
    breakdowns["multi_spikes"] = breakdown("pyramidal cell", "spikes", SPIKE_EDGES, lambda t: t["synapses"] >= 245)
    breakdowns["multi_synapses"] = breakdown("pyramidal cell", "synapses", [*SYNAPSES, 300], lambda t: t["spikes"] <= 4)

# %%
tables = [
    pd.DataFrame({"model": m, "spikes": s, "rho": test[m]["rho"], "predicted": p}) for (m, s), p in predicted.items()
]
predictions = pd.concat(tables).eval("error = 100 * abs(predicted / rho - 1)")
attractor = lorenz([28], 25, random_state=seed)[0, 1000:]
spiking = {model: pick(test[model], np.argmin(abs(test[model]["spikes"] - 10))) for model in NEURONS}
gentle = lorenz_x([30], lorenz_time, [1])
by_synapses = {n: downsample(through_synapses(gentle, n, 0.01, [1]), RATE_HZ)[0][0] for n in (80, 270) if has_neuron}
run.save(
    figures.models(attractor, outline(swc) if has_neuron else [], trial, by_synapses, spiking, predictions, breakdowns),
    "fig6",
    "Fig. 6. Reading ρ directly, through a membrane, and through synapses. a: the three models. b: one input, at "
    "ρ = 30, in each; spikes are cut off, to show the small swing below threshold. c: the confounds. On the left, that "
    "input is made too weak to fire the cell. The paper's 5 ms median filter shortens spikes, but does not remove "
    "them. d: predictions for fresh trials (median and quartiles). e: how often six values of ρ are told apart, with "
    "95% intervals.",
    source=[MODEL, OTHER_CELL],
    examples=pd.DataFrame({model: each["kept"] for model, each in trial.items()}),
    predictions=predictions,
    errors=errors,
    **breakdowns,
)

# %% [markdown]
# ## Other readings of the text
#
# Before we call a difference, we try what else the paper could have meant. Its library may be z-scored over all trials
# or within each. And its input may have been faster than stated: it slows down trials with much power above 300 Hz,
# which one unit of Lorenz time never has. Each variant gets a regression on 630 trials, and for the compartment a
# classifier with as many trials as above.

# %%
other_zscore = {"pooled": "trial", "trial": "pooled"}[zscore]
variants = [(model, lorenz_time, each) for model in MODELS for each in (zscore, other_zscore)]
variants += [(model, time, zscore) for model in MODELS[:2] for time in other_times if time != lorenz_time]
rows = {}
for model, time, scaling in variants:
    old, new = training[model], test[model]
    if time != lorenz_time:
        old, new = simulate(model, training_sizes[1], 2, time=time), simulate(model, n_test, 3, time=time)
    if (time, scaling) == (lorenz_time, zscore):
        values, bred = fits[model, training_sizes[1]]
    else:
        values, bred = run.cached(regress, lesson(old, new, training_sizes[1], zscore=scaling))
    rows[model, time, scaling] = errors_of(values, new)
    if model == "one compartment":
        old, new = simulate(model, len(known[model]["rho"]), 5, SIX, time), simulate(model, n_test, 4, SIX, time)
        rows[model, time, scaling]["rate"] = run.cached(classify, (old, new, bred, scaling)).mean()
sensitivity = pd.DataFrame(rows).T.rename_axis(["model", "lorenz_time", "zscore"]).sort_index()
sensitivity[["median", "low", "high", "rate"]].round(2)

# %%
caption = f"The error of ρ under other readings of the text, with {training_sizes[1]} training trials (95% intervals)."
fig = figures.readings(sensitivity, PUBLISHED, guessing)
run.save(fig, "sensitivity", caption, source=[MODEL, OTHER_CELL], errors=sensitivity)

# %% [markdown]
# Our search is smaller than the paper's. Could that hold the compartment's rate down? We breed its templates once more,
# on 630 trials, with the paper's 300 templates and 100 generations, and name the same fresh trials.


# %%
def breed_in_full(task):
    traces, rho, _, _ = task
    return DynamicalRegressor(1000, *full_search, zscore=zscore, random_state=seed).fit(traces, rho).templates_


model = "one compartment"
bred = run.cached(breed_in_full, lesson(training[model], test[model], training_sizes[1]))
in_full = rate_of(run.cached(classify, (known[model], fresh[model], bred, zscore)), fresh[model]["rho"])
in_brief = rate_of(fresh[model]["hit"], fresh[model]["rho"])
run.keep(rate_one_compartment=in_brief["rate"], rate_one_compartment_full_search=in_full["rate"])
run.say(f"Over all bins, the paper's search names {in_full['rate']:.0%} of trials, and ours {in_brief['rate']:.0%}.")

# %% [markdown]
# ## The verdicts
#
# For Fig. 6d, each rule asks for a median error within the published upper quartile. For the pyramidal cell that is no
# test at all, since guessing meets it. And 30 is not even the best guess: errors are relative, so a larger one does
# better. An agreement therefore counts only if its interval is clear of the limit, and of the **best constant guess**,
# which no decoder can beat without information. It says that the published error can be reached, and not that
# equations are needed for it. We raised the number of training trials after a test with 189 had failed, so these
# verdicts are marked *revised*.

# %%
verdicts = Verdicts(run, sensitivity, seed)
verdicts.errors(curves, plain, guessing, best_guess)

# %% [markdown]
# For Fig. 6e, the rules take the median rate over bins. For its interval, we redraw each bin's count of correct trials.
# A rate below the published one counts as a difference only if it stays there under every reading above.

# %%
verdicts.single_rate(breakdowns["single_spikes"], in_full)

# %% [markdown]
# That synapses make decoding worse means something only if the compartment is decoded in the first place. And the two
# cells spike differently, which might be the real cause. So the loss must also show in the trials with no spike at all.

# %%
silent = {model: pick(trials, trials["spikes"] == 0) for model, trials in fresh.items()}
verdicts.multi_rate(breakdowns, {model: rate_of(each["hit"], each["rho"]) for model, each in silent.items()})

# %% [markdown]
# Do spikes matter? The rule is Spearman's test of the rate against the spike bin. With so few bins, its p comes from
# trying every order of them. But a large p does not show that spikes are harmless. So we fit a line through each
# model's bins, and ask whether its change from the first bin to the last could be as large as half of what the decoder
# has above chance.

# %%
verdicts.spikes(dict(zip(NEURONS, breakdowns.values(), strict=False)))

# %% [markdown]
# ## Where we depart from the paper
#
# **Reductions in `standard`.** `paper` removes the first; the others hold in every profile.
#
# - The search breeds 100 templates for 10 generations, and 15 vote. The paper has 300 for 100, and 45 vote.
#   That size is run once, on 630 of the compartment's trials, as a check on Fig. 6e.
# - Each regression is fitted once and tested on fresh trials. The paper repeats its hold-outs 20 times on recordings,
#   and does not say how it tested its models.
# - With spikes kept, we reuse the templates that were bred without them.
# - The other readings get 630 training trials, and a faster input is not tried on the pyramidal cell.
# - We try ten numbers of synapses, where the paper has 19 bins.
# - In a large node, a tree tries 8 or 16 cuts of a feature in the search and 256 for the vote. MATLAB tries them all.
#
# **Our choices.**
#
# - **Another pyramidal cell.** We use the reconstruction that comes with NEURON, with Palmer and Stuart's (2009)
#   passive values and spines. The paper does not say what made its cell spike; ours has Hodgkin-Huxley channels
#   everywhere but the spines. It needs a peak probability well above the 0.003 from which the paper's tuning starts.
# - **The compartment** has 1,000 µm² of membrane; the paper gives no size. It is integrated by our own code, which is
#   tested against NEURON.
# - **One scale for all trials.** The paper tunes each batch of 210 to a mean spike count that it does not give. We
#   tune once, to five. Spike counts then differ only because inputs do, so a trend with spikes may be one with the
#   kind of input.
# - **Regression.** The paper gives no objective for it; ours is 1 - R².
# - **Bins.** The paper gives only the first and last edges of its spike bins; we space the others logarithmically. It
#   drops a bin that is too small, and we merge it.
#
# ## The paper's figures
#
# Figs 1-5 and Table 1 are in [johnson2020_decoding](johnson2020_decoding.ipynb).
#
# | figure | shows | here |
# |---|---|---|
# | 6a | the three models | redone (`fig6`), with another pyramidal cell |
# | 6b | one input in each | redone |
# | 6c | spikes, and the number of synapses | redone |
# | 6d | the error of ρ | redone; `training_size` and `sensitivity` add what it depends on |
# | 6e | six values of ρ, by spikes and by synapses | redone, with fewer bins and without the arrow for the mouse data |
# | S12 | the models' equations, run forward | not redone: the supplement is not at hand |

# %%
run.finish()
