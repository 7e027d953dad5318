# %% [markdown]
# # When to trust each method
#
# **How many trials do I need, and how often will a method find something that is not there?**
#
# This notebook is ours, and redoes no paper. For each method we simulate a **hard null**, in which the thing sought is
# absent but something ordinary mimics it, and count how often the paper's test is fooled. Then we plant the real thing,
# and count how often it is found: the **power**. Where a published test is fooled too often, an alternative stands
# beside it. The papers' notebooks keep the published test for their verdicts, and show what the alternative changes.
#
# In a hurry? The table of guidance is at the end.
#
# **Data:** simulations only. The rates hold for these simulations, so before you plan an experiment, edit their sizes
# and noise to resemble yours.
#
# **Run time:** about two minutes on two cores. That allows as few as ten repeats for a point of a power curve, so plan
# an experiment with the `paper` profile, which has many more.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
wanted_power: float = 0.8  # the table gives the fewest trials that reach it

# %%
import re
import textwrap
import warnings

import numpy as np
import pandas as pd
from IPython.display import Markdown
from scipy import stats

from trialwise import plots
from trialwise.intervals import proportion_interval
from trialwise.reproduce import SIMULATED, Run

run = Run("when_to_trust", globals())

# %% [markdown]
# Each section ends in two tables with a row per repeat. One helper turns them into shares, with Wilson's 95% interval.
# A test counts as **fooled** if the whole interval lies above its nominal rate.

# %%
false_positives, powers = {}, {}


def shares(repeats, by, outcome):
    table = repeats.groupby(by, sort=False)[outcome].agg(count="sum", repeats="size", share="mean").reset_index()
    table[["low", "high"]] = [proportion_interval(*row) for row in table[["count", "repeats"]].to_numpy()]
    return table


def summarise(method, nulls, power):
    rates = shares(nulls, ["null", "test", "nominal"], "positive")
    false_positives[method] = rates.assign(fooled=rates["low"] > rates["nominal"])
    powers[method] = shares(power, ["test", "noise", "trials"], "found")
    for row in rates.itertuples():
        run.report(**{re.sub(r"\W+", "_", f"{method} {row.null} {row.test}".lower()): row.share})


# %% [markdown]
# ## Spike pairs (Isbister et al. 2021)
#
# The paper makes two calls. A cluster is **warped** if its angle differs from 45°, and it is due to **state** if its
# correlation is stationary, as it stands or after ARIMA. We give each call its hardest case.
#
# - The state moves both neurons *equally*, so their difference is fixed, but one has more noise of its own (0.6 ms
#   against 0.3). The **beyond noise** test asks whether the covariance exceeds a variance, which no noise can cause.
# - There is no state at all, but both neurons slow down by 1 ms as they adapt.
#
# For power, we plant a true angle of 25° and ask how often it is called warped.

# %%
from trialwise import spike_pairs as sp
from trialwise.simulate.first_spikes import simulate_pair


def pair_calls(task):
    settings, repeat = task
    times = simulate_pair(**settings, stray=0.05, random_state=[seed, repeat])
    clusters = sp.find_clusters(times, n_bootstraps=2000, random_state=repeat).stage2
    return clusters, repeat


def warping_calls(task):
    clusters, _ = pair_calls(task)
    return {"published": any(c.warped for c in clusters), "beyond noise": any(c.warped_beyond_noise for c in clusters)}


def state_call(task):
    clusters, repeat = pair_calls(task)
    detrended = [sp.remove_adaptation(c, n_bootstraps=2, random_state=repeat) for c in clusters if not c.stationary]
    return {"published": any(c and c.stationary for c in clusters + [each and each.arima for each in detrended])}


pair_null_repeats, pair_power_repeats = {"quick": (4, 1), "standard": (300, 40), "paper": (3000, 750)}[profile]
pair_nulls = {
    "45°, equal noise": (warping_calls, 0.025, {"angle": 45}),
    "45°, unequal noise": (warping_calls, 0.025, {"angle": 45, "noise_sd_ms": (0.3, 0.6)}),
    "shared drift, no state": (state_call, 0.005, {"state_sd_ms": 0, "adaptation_ms": 1.0}),
}
spike_pairs_nulls = pd.DataFrame(
    {"null": null, "test": test, "nominal": nominal, "positive": positive}
    for null, (call, nominal, settings) in pair_nulls.items()
    for calls in run.map(call, [(settings, repeat) for repeat in range(pair_null_repeats)], null, batch=50)
    for test, positive in calls.items()
)

# %%
pair_tasks = [
    ({"angle": 25, "n_trials": n, "noise_sd_ms": sd}, repeat)
    for n in (40, 60, 100, 200, 400)
    for sd in (0.2, 0.4, 0.6)
    for repeat in range(pair_power_repeats)
]
spike_pairs_power = pd.DataFrame(
    {"test": test, "trials": settings["n_trials"], "noise": f"{settings['noise_sd_ms']} ms", "found": found}
    for (settings, _), calls in zip(pair_tasks, run.map(warping_calls, pair_tasks, "Power", batch=50), strict=True)
    for test, found in calls.items()
)
summarise("spike pairs", spike_pairs_nulls, spike_pairs_power)

# %% [markdown]
# ## Tensor components (Xia et al.)
#
# The hard null is **independent neurons with slow calcium**: 40 Poisson neurons that share nothing, imaged for 12
# trials of 10 s. The paper has three tests that could mistake them for ensembles:
#
# - a **coactive pair** has a Pearson correlation with p < 0.001 (here we test at 0.05, on pairs that share no neuron);
# - the fit **beats the shuffle** by a Mann-Whitney test on the neurons' R²;
# - the components' **neuron factors anticorrelate**, by a t-test.
#
# Beside each is a test that permutes whole trials (`tca.coactive_pairs(test="permutation")` and `tca.shuffle_test`).
# For power we plant four ensembles in 40 neurons, and ask whether the fit beats the shuffle, and whether it recovers
# the planted factors (a similarity of at least 0.9).

# %%
from trialwise import tca
from trialwise.simulate.calcium import simulate_ensembles, simulate_independent_neurons

tca_null_repeats, tca_power_repeats = {"quick": (2, 1), "standard": (60, 10), "paper": (400, 50)}[profile]
tca_shuffles = 3 if profile == "quick" else 19


def tca_fit(tensor, rank):
    with warnings.catch_warnings(action="ignore"):  # a fit to noise may crawl
        return tca.NonnegativeTCA(rank, tol=1e-4, random_state=0).fit(tensor, mask=tensor >= 0)


def tca_shuffle_tests(tensor, fit, key):
    """p by the paper's test that the fit beats one shuffle, and by the calibrated test on its error."""
    shuffled = tca.shuffle_trials(tensor, random_state=[*key, 1])
    r2, control = (tca.neuron_r2(each, fit(each).factors_) for each in (tensor, shuffled))
    published = stats.mannwhitneyu(r2, control).pvalue if np.median(r2) > np.median(control) else 1
    options = {"n_shuffles": tca_shuffles, "random_state": [*key, 2]}
    return published, tca.shuffle_test(tensor, lambda each: fit(each).error_, **options)[2]


# %% [markdown]
# One repeat of the null puts all three tests, and their alternatives, to one new population.


# %%
def tca_null(key):
    fits = {}  # two tests use the same shuffles, so each is fitted once

    def fit(tensor):
        content = tensor.tobytes()
        return fits.get(content) or fits.setdefault(content, tca_fit(tensor, 8))

    def overlaps(tensor):
        return tca.factor_correlations(fit(tensor).factors_)["r"]

    tensor = tca.normalise(simulate_independent_neurons(40, 100, 12, random_state=key).values)
    negative = stats.ttest_1samp(overlaps(tensor), 0)
    lower = tca.shuffle_test(tensor, lambda x: overlaps(x).mean(), n_shuffles=tca_shuffles, random_state=[*key, 2])[2]
    p = {
        "fit beats the shuffle": tca_shuffle_tests(tensor, fit, key),
        "neuron factors anticorrelate": (negative.pvalue if negative.statistic < 0 else 1, lower),
    }
    rows = [
        (what, test, value <= 0.05)
        for what in p
        for test, value in zip(("published", "trials permuted"), p[what], strict=True)
    ]
    for pair in np.split(tensor, 20):  # pairs that share no neuron are independent repeats
        for name, test in (("published", "published"), ("trials permuted", "permutation")):
            rows.append(
                ("coactive pair", name, len(tca.coactive_pairs(pair, 0.05, test=test, random_state=[*key, 4])) > 0)
            )
    return [
        {"null": f"independent slow calcium: {what}", "test": test, "nominal": 0.05, "positive": bool(positive)}
        for what, test, positive in rows
    ]


# %%
def tca_power_of(task):
    trials, noise_sd, key = task
    imaged, truth = simulate_ensembles(40, 100, trials, n_ensembles=4, noise_sd=noise_sd, random_state=key)
    published, permuted = tca_shuffle_tests(tca.normalise(imaged.values), lambda each: tca_fit(each, 4), key)
    recovered = tca.similarity(tca_fit(imaged.values, 4).factors_, truth) >= 0.9
    found = {"published": published <= 0.05, "trials permuted": permuted <= 0.05, "factors recovered": recovered}
    return [
        {"test": test, "trials": trials, "noise": f"{noise_sd:g} ΔF/F", "found": bool(each)}
        for test, each in found.items()
    ]


# %%
tca_keys = [(seed, repeat) for repeat in range(tca_null_repeats)]
tca_nulls = pd.DataFrame([row for rows in run.map(tca_null, tca_keys, "Tensor nulls", batch=5) for row in rows])
tca_tasks = [
    (trials, noise_sd, (seed, trials, level, repeat))
    for trials in (3, 6, 12, 24)
    for level, noise_sd in enumerate((0.1, 0.5, 1.5))
    for repeat in range(tca_power_repeats)
]
tca_power = pd.DataFrame([row for rows in run.map(tca_power_of, tca_tasks, "Tensor power", batch=10) for row in rows])
summarise("tensor components", tca_nulls, tca_power)

# %% [markdown]
# ## Decoding from fitted equations (Johnson et al. 2020)
#
# The paper checks its decoder against **scrambled** labels. That is fair if trials are interchangeable. But suppose
# that the cell's rhythm drifts as the recording goes on, and that the stimuli were shown in blocks. The decoder then
# reads the clock, which gives the label away though the stimulus does nothing, and scrambling breaks just that tie.
# The alternative **shifts** the labels along the recording order, which keeps the blocks.
#
# Each simulated cell rings near 25 Hz and sees three stimuli. We hold out a third of its trials, run a small search
# on the rest, and call it positive if it beats all of 19 surrogates (p = 0.05). For power, the stimuli come in shuffled
# order and set the rhythm to 20, 25 or 30 Hz. If they come in blocks, no test can tell a real effect from drift.

# %%

from trialwise.ode_decoding import DynamicalDiscriminator, surrogate_test
from trialwise.simulate.visual_cortex import simulate_oscillator

ODE_TESTS = {"published": "scramble", "shifted labels": "shift"}


def ode_positive(case, n_surrogates):
    design, n_trials, noise, test, repeat = case
    rng = np.random.default_rng([seed, n_trials, repeat])
    blocks = 3 * np.arange(n_trials) // n_trials
    labels = blocks if design == "drift, stimuli in blocks" else rng.permutation(blocks)
    rhythm_hz = 20 + 5 * labels if design == "real effect" else np.linspace(15, 35, n_trials)
    traces = simulate_oscillator(rhythm_hz, duration_ms=200, noise=noise, random_state=rng)
    decoder = DynamicalDiscriminator(generations=0, population=20, window_ms=30, n_splits=3, vote_trees=15)
    sizes = {"n_surrogates": n_surrogates, "stop_after": 1, "n_repeats": 1, "per_class": n_trials // 9}
    return surrogate_test(decoder, traces, labels, kind=ODE_TESTS[test], random_state=rng, **sizes)[1] <= 0.05


def ode_study(designs, trial_counts, noises, n_repeats):
    levels = {"design": designs, "trials": trial_counts, "noise": noises, "test": ODE_TESTS, "repeat": range(n_repeats)}
    cases = pd.MultiIndex.from_product(map(list, levels.values()), names=list(levels))
    n_surrogates = 1 if profile == "quick" else 19
    positive = run.map(ode_positive, cases, "Decoding", batch=10, n_surrogates=n_surrogates)
    return cases.to_frame(index=False).assign(positive=positive)


# %%
ode_repeats = {"quick": (2, 1), "standard": (60, 10), "paper": (400, 100)}[profile]
ode_decoding_nulls = ode_study(["drift, stimuli shuffled", "drift, stimuli in blocks"], [36], [0.3], ode_repeats[0])
ode_decoding_nulls = ode_decoding_nulls.assign(null=ode_decoding_nulls["design"], nominal=0.05)
ode_decoding_nulls = ode_decoding_nulls[["null", "test", "nominal", "positive"]]

ode_decoding_power = ode_study(["real effect"], [21, 30, 45, 60], [0.3, 2], ode_repeats[1])
ode_decoding_power = ode_decoding_power.assign(
    noise=ode_decoding_power["noise"].map("{:g} × the signal's SD".format), found=ode_decoding_power["positive"]
)[["test", "trials", "noise", "found"]]
summarise("fitted equations", ode_decoding_nulls, ode_decoding_power)

# %% [markdown]
# ## Velocity fields (Zhao & Park)
#
# The hard null is **observation noise**. A point that noise has pushed outwards is usually followed by one further in,
# so a fitted field pulls inwards. We simulate 20 trials of 50 steps in a plane with no attractor: the state wanders, or
# circles while it wanders. Its starts have an SD of 1, and we watch it through noise of SD 0.3. A third null has no
# noise, to show how much is due to the model alone: its leak pulls inwards far from the data, so it nearly always has
# an attractor somewhere.
#
# The paper has no test: it reads attractors off the field. So "published" here means that the field has a stable fixed
# point, set beside the customary 5%. The alternative, `contraction`, judges how far out a point is from the point
# before it, which shares its state but not its noise. For power we plant an attractor that pulls by 1% a step.
# Read each test's power beside its false positives: one that always says yes always finds the attractor.

# %%
from trialwise import velocity_field as vf
from trialwise.simulate.dynamical_systems import simulate_spiral

field_null_repeats, field_power_repeats = {"quick": (3, 1), "standard": (100, 25), "paper": (1000, 200)}[profile]


def field_attractor_tests(task):
    key, options = task
    series = simulate_spiral(random_state=key, **options).series
    field = vf.VelocityField(10, max_iter=20, random_state=0).fit(series)
    stable = any(point.kind == "stable" for point in field.slow_points(n_starts=40))
    return {"published": stable, "contraction test": vf.contraction(series).p < 0.05}


def field_table(cases, columns, repeats, stream, outcome):
    """A row per case, repeat and test. `cases` maps the values of `columns` to the simulation's options."""
    labels = [label for label in cases for _ in range(repeats)]
    tasks = [([seed, stream, number], cases[label]) for number, label in enumerate(labels)]
    results = run.map(field_attractor_tests, tasks, "Velocity fields", batch=25)
    rows = [(*label, *test) for label, result in zip(labels, results, strict=True) for test in result.items()]
    return pd.DataFrame(rows, columns=[*columns, "test", outcome])


# %%
field_cases = {
    ("noisy random walk", 0.05): {"noise_sd": 0.3},
    ("noisy rotation", 0.05): {"noise_sd": 0.3, "turn": 0.2},
    ("noise-free random walk", 0.05): {},
}
velocity_field_nulls = field_table(field_cases, ["null", "nominal"], field_null_repeats, 0, "positive")
field_cases = {
    (trials, f"{noise:g} × the starts' SD"): {"n_trajectories": trials, "noise_sd": noise, "decay": 0.01}
    for trials in (5, 10, 20, 40, 80)
    for noise in (0.1, 0.5)
}
velocity_field_power = field_table(field_cases, ["trials", "noise"], field_power_repeats, 1, "found")
summarise("velocity field", velocity_field_nulls, velocity_field_power)

# %% [markdown]
# ## Attracting states (Balaguer-Ballester et al.)
#
# The hard null is **rate shifts with no attractor**: each epoch adds its own pattern to activity that wanders on as
# before, at once (a step) or gradually (a ramp). The paper has two signs of attraction. One is a test: activity slows
# near a state's centre, more than when time is reversed. The other is that few trajectories escape. That has no
# nominal rate, so we hold "at most 20% escape" to the same 5%. Our alternative, **convergence**, asks whether separate
# visits to an epoch end closer together than they began.
#
# For power we plant real attractors in 16 units, and vary the number of maze trials (18 visits each) and the firing
# rate. Fewer spikes mean more noise.

# %%
from trialwise import kernel_space as ks
from trialwise.simulate.maze_ensemble import simulate_maze


def signs_of_attraction(task):
    dynamics, n_trials, rate_hz, repeat = task
    stream = [seed, n_trials, rate_hz, repeat]
    rates = ks.spike_densities(
        simulate_maze(n_trials, dynamics=dynamics, rate_hz=rate_hz, delay_s=2, random_state=stream)
    )
    split = ks.split_trials(rates, phases=3)["forward"]
    return {
        "published": ks.slowing(split.train, split.test).steeper,
        "published, few escapes": ks.trajectory_fates(split.train, split.test, orders=[5])["escapes"].mean() <= 0.2,
        "convergence": ks.convergence(rates.series, rates.epochs).p < 0.05,
    }


def attraction_rows(tasks, label, outcome):
    signs = pd.DataFrame(run.map(signs_of_attraction, tasks, label, batch=5))
    settings = pd.DataFrame(tasks, columns=["dynamics", "trials", "rate_hz", "repeat"])
    return settings.join(signs).melt(list(settings), var_name="test", value_name=outcome)


# %%
maze_nulls, maze_repeats, maze_trials = {
    "quick": (2, 1, (4, 6)),
    "standard": (50, 10, (4, 6, 10, 16)),
    "paper": (500, 100, (4, 6, 10, 16, 32)),
}[profile]

maze_tasks = [(shift, 8, 5, n) for shift in ("steps", "ramps") for n in range(maze_nulls)]
kernel_space_nulls = attraction_rows(maze_tasks, "Rate shifts", "positive").assign(
    null=lambda rows: "rate " + rows["dynamics"] + " with no attractor", nominal=0.05
)[["null", "test", "nominal", "positive"]]

maze_tasks = [("attractors", trials, hz, n) for trials in maze_trials for hz in (2, 10) for n in range(maze_repeats)]
kernel_space_power = attraction_rows(maze_tasks, "Attractors", "found").assign(
    noise=lambda rows: rows["rate_hz"].astype(str) + " spikes/s"
)[["test", "trials", "noise", "found"]]
summarise("kernel space", kernel_space_nulls, kernel_space_power)

# %% [markdown]
# ## False positives


# %%
def colours_of(method):
    """Warm for the paper's tests, and cool for ours."""
    warm, cool = iter([plots.RED, plots.ORANGE]), iter([plots.BLUE, plots.GREEN, plots.SKY])
    tests = dict.fromkeys([*false_positives[method]["test"], *powers[method]["test"]])
    return {test: next(warm if test.startswith("published") else cool) for test in tests}


heights = [len(rates) + 1 for rates in false_positives.values()]
fig, ax = plots.figure("a; b; c; d; e", height=7, height_ratios=heights, sharex=True)
for panel, (method, rates) in zip(ax.values(), false_positives.items(), strict=True):
    places, nulls = pd.factorize(rates["null"])
    for number, (test, rows) in enumerate(rates.groupby("test", sort=False)):
        y, color = places[rows.index] + 0.24 * (number - (rates["test"].nunique() - 1) / 2), colours_of(method)[test]
        panel.hlines(y, 100 * rows["low"], 100 * rows["high"], color=color)
        panel.plot(100 * rows["share"], y, "o", color=color, label=test, clip_on=False)
    panel.vlines(100 * rates["nominal"], places - 0.45, places + 0.45, color=plots.INK, linewidth=0.7)
    panel.set_yticks(range(len(nulls)), [textwrap.fill(null, 30) for null in nulls])
    panel.set(xlim=(-1, 101), ylim=(len(nulls) - 0.5, -0.5), title=method)
    panel.legend(loc="center left", bbox_to_anchor=(1.01, 0.5))
ax["e"].set_xlabel("false positives (%)")
run.save(
    fig,
    "fig1",
    "Fig. 1. How often each test finds what is not there, with 95% intervals. A black mark is the nominal rate.",
    source=SIMULATED,
    rates=pd.concat(false_positives, names=["method", None]).droplevel(1),
)

# %% [markdown]
# A dot at or left of its black mark is a test that keeps its promise under that null. Safety can be bought by never
# finding anything, so read it together with the power.
#
# ## Power

# %%
fig, ax = plots.figure("; ".join(f"{row}1 {row}2 {row}3 {row}4" for row in "abcde"), height=7.6)
for row, (method, power) in zip("abcde", powers.items(), strict=True):
    levels = power.groupby("noise", sort=False)
    for column, (noise, level) in enumerate(levels, start=1):
        panel = ax[f"{row}{column}"]
        for test, rows in level.groupby("test", sort=False):
            percent = 100 * rows[["share", "low", "high"]].to_numpy().T
            plots.curve(panel, rows["trials"], *percent, colours_of(method)[test], test)
        panel.axhline(100 * wanted_power, color=plots.GREY, linestyle=":", linewidth=0.8)
        panel.set(xscale="log", ylim=(-3, 103), xlabel="trials", ylabel="found (%)", title=noise)
        panel.set_xticks(level["trials"].unique(), level["trials"].unique())
        panel.minorticks_off()
    for column in range(len(levels) + 1, 5):
        ax[f"{row}{column}"].set_axis_off()
    ax[f"{row}{len(levels) + 1}"].legend(*panel.get_legend_handles_labels(), title=method, loc="center left")
run.save(
    fig,
    "fig2",
    "Fig. 2. How often a planted effect is found, by trials and noise (titles), with 95% intervals.",
    source=SIMULATED,
    power=pd.concat(powers, names=["method", None]).droplevel(1),
)

# %% [markdown]
# High power means little in a test that Fig. 1 shows to be fooled.
#
# ## Guidance
#
# This table is generated from the results above. "Not fooled" covers only the nulls that we tried, and a trial count
# is the least of those tried from which the measured power stays at `wanted_power`. With few repeats both are rough:
# look at the intervals.


# %%
def trials_needed(rows):
    enough = (rows["share"] >= wanted_power).iloc[::-1].cummin()
    return str(rows["trials"][enough].min()) if enough.any() else f"over {rows['trials'].max()}"


def advice(rates):
    fooled = rates[rates["fooled"]]
    if len(fooled):
        return "Fooled by " + "; ".join(
            f"{row.null} ({row.share:.0%}, nominal {100 * row.nominal:g}%)" for row in fooled.itertuples()
        )
    return f"Not fooled (highest rate {rates['share'].max():.0%})" if len(rates) else "Not a test"


guidance = pd.DataFrame(
    {
        "method": method,
        "test": test,
        "under the hard nulls": advice(false_positives[method][false_positives[method]["test"] == test]),
        "trials needed (noise)": "; ".join(
            f"{trials_needed(level)} ({noise})" for noise, level in rows.groupby("noise", sort=False)
        ),
    }
    for method, power in powers.items()
    for test, rows in power.groupby("test", sort=False)
)
run.save_table(guidance, "guidance")
lines = [guidance.columns, ["---"] * 4, *guidance.to_numpy()]
Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines))

# %%
run.finish()
