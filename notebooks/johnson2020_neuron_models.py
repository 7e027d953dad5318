# %% [markdown]
# # Johnson et al. 2020: a known system, seen through model neurons
#
# **If a neuron's input really obeys simple equations, can one of their parameters be read back from its membrane
# potential? And what loses it: the membrane, the spikes or the synapses?**
#
# Johnson JK, Geng S, Hoffman MW, Adesnik H, Wessel R (2020). Precision multidimensional neural population code
# recovered from single intracellular recordings. *Scientific Reports* 10, 15997.
#
# **Data:** none; this is the paper's model (Fig. 6). The pyramidal cell needs NEURON (`pip install neuron`), and is
# skipped without it. [johnson2020_decoding](johnson2020_decoding.ipynb) explains the method.
#
# **Run time:** about three and a half minutes on two cores; less when run again.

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
from scipy import stats

from trialwise import ode_decoding as od
from trialwise import plots
from trialwise.intervals import bootstrap_interval, proportion_interval
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, SKY
from trialwise.plots import ode_decoding_models as panels
from trialwise.plots.ode_decoding import trajectories
from trialwise.reproduce import Run
from trialwise.simulate.lorenz import RATE_HZ, count_spikes, current_for_spikes, hodgkin_huxley, lorenz
from trialwise.simulate.pyramidal_cell import drive_spines, neuron_is_installed, outline

run = Run("johnson2020_neuron_models", globals())
generations = run.choose("generations", quick=1, standard=10, paper=100)
population = run.choose("population", quick=12, standard=100, paper=300)
small = profile == "quick"


def by_profile(quick, standard, paper):
    return {"quick": quick, "standard": standard, "paper": paper}[profile]


has_neuron = neuron_is_installed()
NO_NEURON = "NEURON is not installed"
if not has_neuron:
    print(f"{NO_NEURON}, so the pyramidal cell is skipped. To include it: pip install neuron")

# %% [markdown]
# ## The input
#
# The hidden system is Lorenz's, and the parameter to be read is ρ, from 20 to 40. Near 24.7 its two spirals lose
# their stability, and beyond that it is chaotic. Each trial starts from a random point, and only X is passed on.
#
# **How much Lorenz time fills a one-second trial matters greatly.** The paper integrates 10,000 steps of 0.0001 and
# samples at 10 kHz, which makes one unit: a turn or two of the attractor. We take it at its word, and try other
# readings at the end.

# %%
RHO = np.arange(20, 41, 5 if small else 1)
N_SAMPLES = 1500 if small else 10_000


def lorenz_x(rho, time, *key):
    return lorenz(rho, time, random_state=[seed, *key])[:, :N_SAMPLES, 0]


def recorded(voltage):
    """What an experimenter would keep of each trial: a 1 kHz trace with and without its spikes, and their number."""
    kept, rate = od.downsample(voltage, RATE_HZ)
    return {"kept": kept, "removed": od.remove_spikes(kept, rate), "spikes": count_spikes(voltage)}


def joined(parts):
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


# %% [markdown]
# ## Three ways to observe it
#
# 1. **Directly**, as X itself.
# 2. Through **one compartment** with Hodgkin-Huxley channels. X is injected as a current that spans 0.3 nA, shifted
#    until the cell fires a chosen number of spikes on average.


# %%
def direct(rho, time):
    return {"rho": rho, "removed": od.downsample(lorenz_x(rho, time), RATE_HZ)[0]}


def compartment(mean_spikes, rho, time):
    current = current_for_spikes(lorenz_x(rho, time, mean_spikes), mean_spikes * N_SAMPLES / RATE_HZ)
    return {"rho": rho} | recorded(hodgkin_huxley(current))


rho = np.tile(RHO, 2 if small else 10)
observed = {"Lorenz X": direct(rho, lorenz_time), "one compartment": run.cached(compartment, 5, rho, lorenz_time)}

# %% [markdown]
# 3. Through **synapses** on the spines of a reconstructed pyramidal cell. X sets the probability with which each
#    synapse fires, from zero up to a peak. First we find how many spikes each peak gives.
#
# NEURON builds the cell. To afford thousands of trials, we step it with a faster copy of NEURON's method, and check
# that copy below. Set `solver = "neuron"` to run every trial in NEURON itself.

# %%
shape = Path(swc).expanduser().read_bytes() if swc else None  # so that the cache notices a changed file


def spines(task, shape, solver):
    rho, probability, n_synapses, firing_seed = task
    voltage = drive_spines(probability, n_synapses, swc=swc, placement=seed, random_state=firing_seed, solver=solver)
    return {"rho": rho, "synapses": np.full(len(rho), n_synapses)} | recorded(voltage)


def synaptic_tasks(rho, time, peak, synapse_counts, *key):
    """The trials, in equal runs for each number of synapses. They share one scale, so that X's size survives."""
    x = lorenz_x(rho, time, *key)
    probability, runs = peak * (x - x.min()) / np.ptp(x), np.array_split(np.arange(len(rho)), len(synapse_counts))
    return [
        (rho[rows], probability[rows], n, [seed, *key, rows[0]]) for rows, n in zip(runs, synapse_counts, strict=True)
    ]


def pyramidal(tasks, label):
    return joined(run.map(spines, tasks, label, shape=shape, solver=solver))


def peak_for(mean_spikes):
    """The peak probability per 0.1 ms, by interpolation."""
    return float(np.interp(mean_spikes, np.maximum.accumulate(pilot_spikes), pilot_peaks))


# %%
if has_neuron:
    pilot_peaks = np.geomspace(0.04, 0.12, by_profile(2, 6, 12))
    pilot_rho = np.linspace(20, 40, by_profile(1, 4, 21))
    pilots = [synaptic_tasks(pilot_rho, lorenz_time, peak, [270], 100)[0] for peak in pilot_peaks]
    pilot_spikes = pyramidal(pilots, "Pilot trials")["spikes"].reshape(len(pilots), -1).mean(axis=1)
    counts = np.linspace(80, 300, 2 if small else 10).round().astype(int)
    multi_rho = np.tile(RHO, len(counts))
    tasks = synaptic_tasks(multi_rho, lorenz_time, peak_for(1), counts, 101)
    observed["pyramidal cell"] = pyramidal(tasks, "Pyramidal cell")
    run.report(band=(0.05, 0.09), peak_probability=peak_for(1))

# %% [markdown]
# Do the two solvers agree? We give both the strongest pilot input, with the same synaptic events. Spikes are where a
# difference would show first.


# %%
def solvers_compared(task, shape):
    _, probability, n_synapses, firing_seed = task
    options = {"swc": swc, "placement": seed, "random_state": firing_seed}
    ours, neurons = (drive_spines(probability, n_synapses, solver=each, **options) for each in ("numba", "neuron"))
    return abs(ours - neurons).max(), count_spikes(neurons).sum()


if has_neuron:
    gap_mv, n_spikes = run.cached(solvers_compared, pilots[-1], shape)
    run.report(spikes_in_solver_check=n_spikes)
    run.report(band=(0, 0.1), largest_solver_difference_mv=gap_mv)

# %% [markdown]
# ## Reading ρ back
#
# The search now breeds templates for a random forest that *regresses* ρ on the coefficients. We hold out a part of the
# trials at a time, with every ρ in it, and learn everything from the rest. A result must beat **always guessing the
# median ρ**, which needs no data and is already within 17% half the time. The paper does not give that baseline.


# %%
def fit_fold(task, **options):
    traces, rho, test = task
    model = od.DynamicalRegressor(1000, generations, population, random_state=seed, **options)
    return model.fit(traces[~test], rho[~test]).predict(traces[test]), model.templates_


def regress(trials, spikes="removed", zscore=zscore):
    """Each trial's held-out prediction and its error in per cent, and the first fold's templates."""
    rho = trials["rho"]
    fold = sum(np.divmod(np.arange(len(rho)), len(RHO))) % (2 if small else 10)  # mixes both ρ and synapse counts
    tasks = [(trials[spikes], rho, fold == each) for each in np.unique(fold)]
    results, predicted = run.map(fit_fold, tasks, "Regressing", zscore=zscore), np.empty(len(rho))
    for (*_, test), (values, _) in zip(tasks, results, strict=True):
        predicted[test] = values
    table = pd.DataFrame(
        {"spikes": spikes, "rho": rho, "predicted": predicted, "error": 100 * abs(predicted / rho - 1)}
    )
    return table, results[0][1]


def summary(errors):
    low, high = bootstrap_interval(errors, np.median, random_state=seed)
    return {
        "median": errors.median(),
        "low": low,
        "high": high,
        "q1": errors.quantile(0.25),
        "q3": errors.quantile(0.75),
    }


# %%
fits = {(name, s): regress(trials, s) for name, trials in observed.items() for s in ("removed", "kept") if s in trials}
errors = pd.DataFrame({key: summary(table["error"]) for key, (table, _) in fits.items()}).T
errors = errors.rename_axis(["model", "spikes"])
guessing = np.median(100 * abs(np.median(RHO) / RHO - 1))
run.report(guessing_error_percent=guessing)
for (name, spikes), median in errors["median"].items():
    label = name.lower().replace(" ", "_") + ("_spikes_kept" if spikes == "kept" else "")
    run.report(band=(15, 25), **{f"error_percent_{label}": median})

# %% [markdown]
# ## Spikes and synapses
#
# To compare with a real experiment, we treat six values of ρ as six stimuli, and classify new trials with the
# templates that were bred for regression. Trials are sorted into the paper's bins of spike count. A bin is merged with
# the next until it has enough trials of every ρ, and each then gives the same number, so that no bin has an advantage.

# %%
SIX = np.arange(22, 38, 3)
SPIKE_EDGES = [0, 1, 2, 3, 4, 5, 7, 9, 11, 14, 18, 23, 30, 39, 50, np.inf]
PER_RHO = 3 if small else 10


def balanced(trials, inside):
    """The same number of random trials of each ρ, or nothing if there are too few."""
    order = np.random.default_rng(seed).permutation(np.flatnonzero(inside))
    rows = np.concatenate([order[trials["rho"][order] == value][:PER_RHO] for value in SIX])
    return (trials["removed"][rows], trials["rho"][rows]) if len(rows) == PER_RHO * len(SIX) else None


def spike_bins(trials):
    bins, low = {}, 0
    for high in SPIKE_EDGES[1:]:
        if chosen := balanced(trials, (trials["spikes"] >= low) & (trials["spikes"] < high)):
            bins[f"{low}+" if high == np.inf else f"{low}" if high == low + 1 else f"{low}-{high - 1}"] = chosen
            low = high
    return bins


# %%
def classify(chosen, templates):
    decoder = od.DynamicalDiscriminator(1000, templates=templates, zscore=zscore)
    predictions = od.nested_hold_out(decoder, *chosen, n_repeats=PER_RHO, random_state=seed)
    hits = predictions["label"] == predictions["predicted"]
    return hits.mean(), *proportion_interval(hits.sum(), len(hits))


def breakdown(bins, model):
    bins = {name: chosen for name, chosen in bins.items() if chosen}
    rates = run.map(classify, bins.values(), "Classifying", templates=fits[model, "removed"][1])
    return pd.DataFrame(rates, columns=["rate", "low", "high"], dtype=float).assign(bin=list(bins))


# %%
six = np.tile(SIX, 3 if small else 200)
single = joined(run.map(compartment, [2] if small else [1, 3, 6, 10, 15], "One compartment", rho=six, time=lorenz_time))
breakdowns = {"single_spikes": breakdown(spike_bins(single), "one compartment")}

# %% [markdown]
# As in the paper, the pyramidal cell's spiking is varied at about 270 synapses, and its number of synapses at no more
# than four spikes.

# %%
if has_neuron:
    six, runs = np.tile(SIX, 3 if small else 35), 1 if small else 5
    peaks = [0.8 * peak_for(1), *map(peak_for, [] if small else [1, 2, 4, 8, 14, 20])]
    tasks = [synaptic_tasks(six, lorenz_time, peak, [270] * runs, 200 + n) for n, peak in enumerate(peaks)]
    spiking = pyramidal([task for level in tasks for task in level], "More spikes")
    counts = [80] if small else [80, 100, 120, 140, 160, 185, 215, 245, 300]
    gentle = {n: peaks[0] * min(1, np.sqrt(n / 160)) for n in counts}  # few, strong synapses fire the cell more easily
    tasks = [synaptic_tasks(six, lorenz_time, peak, [n] * runs, 300 + n) for n, peak in gentle.items()]
    fewer = pyramidal([task for level in tasks for task in level], "Fewer synapses")
    quiet = joined([fewer, {key: each[: len(six)] for key, each in spiking.items()}])
    by_count = {
        str(n): balanced(quiet, (quiet["synapses"] == n) & (quiet["spikes"] <= 4)) for n in sorted([*counts, 270])
    }
    breakdowns["multi_spikes"] = breakdown(spike_bins(spiking), "pyramidal cell")
    breakdowns["multi_synapses"] = breakdown(by_count, "pyramidal cell")

# %% [markdown]
# ## Fig. 6

# %%
COLORS = {"Lorenz X": ORANGE, "one compartment": GREEN, "pyramidal cell": BLUE}


def spiking_example(ax, trials, color):
    row = np.argmin(abs(trials["spikes"] - 10))
    panels.traces(ax, {"spikes kept": trials["kept"][row], "removed": trials["removed"][row]}, [color, INK], "mV")


# %%
fig, ax = plots.figure(
    "a1 a2 a3; b1 b2 b3; c1 c2 c3; d1 d2 d3; e1 e2 e3",
    height=8.6,
    height_ratios=[1.2, 0.8, 0.8, 1.3, 1.1],
    in_3d="a1",
)
attractor = lorenz([28], 25, random_state=seed)[0, 1000:]
trajectories(ax["a1"], {"": (attractor, ORANGE)}, "XYZ")
examples = {name: trials.get("kept", trials["removed"])[len(RHO) // 2] for name, trials in observed.items()}
panels.compartment(ax["a2"], GREEN)
for n, (name, color) in enumerate(COLORS.items(), start=1):
    ax[f"a{n}"].set_title(name)
    if name in observed:
        panels.traces(ax[f"b{n}"], {"": examples[name]}, [color], "X" if n == 1 else "mV")
        panels.regression(
            ax[f"d{n}"], pd.concat([table for (model, _), (table, _) in fits.items() if model == name]), color
        )
        ax[f"d{n}"].set_title(f"median error {errors.loc[(name, 'removed'), 'median']:.1f}%")

spiking_example(ax["c2"], single, GREEN)
panels.breakdown(ax["e1"], breakdowns["single_spikes"], "spikes, one compartment", GREEN, 1 / len(SIX))
if has_neuron:
    panels.morphology(ax["a3"], outline(swc), BLUE)
    calmest = {n: np.argmin(quiet["spikes"] + 1000 * (quiet["synapses"] != n)) for n in (80, 270)}
    panels.traces(ax["c1"], {f"{n} synapses": quiet["kept"][row] for n, row in calmest.items()}, [SKY, BLUE], "mV")
    spiking_example(ax["c3"], spiking, BLUE)
    panels.breakdown(ax["e2"], breakdowns["multi_spikes"], "spikes, pyramidal cell", BLUE, 1 / len(SIX))
    panels.breakdown(ax["e3"], breakdowns["multi_synapses"], "synapses, pyramidal cell", BLUE, 1 / len(SIX))
else:
    for name in ("a3", "b3", "c1", "c3", "d3", "e2", "e3"):
        plots.note(ax[name], NO_NEURON)

run.save(
    fig,
    "fig6",
    "Fig. 6. Reading the Lorenz system's ρ directly, through a membrane, and through synapses.",
    examples=pd.DataFrame(examples),
    predictions=pd.concat([table.assign(model=model) for (model, _), (table, _) in fits.items()]),
    errors=errors,
    **breakdowns,
)

# %% [markdown]
# **a** shows the three models, **b** a trial of each at ρ = 30, and **c** the confounds. In **d** (medians and
# quartiles; open dots keep the spikes), a good reading follows the diagonal and a blind guess lies flat. In **e**, bars
# are 95% intervals and grey is chance.
#
# ## How much hangs on the reading of the text?
#
# We repeat the regression with more Lorenz time in a trial. The text also leaves open whether the library is z-scored
# over all trials or within each, so we try the other choice too.

# %%
other_zscore = {"pooled": "trial", "trial": "pooled"}[zscore]
variants = {(name, lorenz_time, other_zscore): trials for name, trials in observed.items()}
variants |= {(name, lorenz_time, zscore): trials for name, trials in observed.items()}
for time in (each for each in by_profile([10], [1, 10, 30], [1, 3, 10, 30]) if each != lorenz_time):
    variants["Lorenz X", time, zscore] = direct(rho, time)
    variants["one compartment", time, zscore] = run.cached(compartment, 5, rho, time)
    if has_neuron and not small:
        counts = np.unique(observed["pyramidal cell"]["synapses"])
        tasks = synaptic_tasks(multi_rho, time, peak_for(1), counts, 101)
        variants["pyramidal cell", time, zscore] = pyramidal(tasks, "Pyramidal cell")
sensitivity = {key: summary(regress(trials, zscore=key[2])[0]["error"]) for key, trials in variants.items()}
sensitivity = pd.DataFrame(sensitivity).T.rename_axis(["model", "lorenz_time", "zscore"]).sort_index()

# %%
PUBLISHED = {"Lorenz X": 1.79, "one compartment": 5.45, "pyramidal cell": 12.02}
fig, ax = plots.figure("a b c", height=2.4, sharex=True, sharey=True)
for panel, (name, color) in zip("abc", COLORS.items(), strict=True):
    if name in observed:
        panels.sensitivity(
            ax[panel], sensitivity.loc[name], color, {"guessing": (guessing, GREY), "the paper": (PUBLISHED[name], INK)}
        )
        ax[panel].set_title(name)
    else:
        plots.note(ax[panel], NO_NEURON)
fig.legend(*ax["a"].get_legend_handles_labels(), loc="outside upper center", ncols=4)
run.save(fig, "sensitivity", "The error of ρ under other readings of the text (95% intervals).", errors=sensitivity)
if not small:
    print(sensitivity[["median", "low", "high"]].to_string(float_format="{:.1f}".format))

# %% [markdown]
# With little Lorenz time, a trial shows mostly its random start. Look for where a curve meets the paper's line: that
# is the reading under which its number comes back. To redo everything there, set `lorenz_time`.
#
# ## The paper's claims
#
# They are judged at `lorenz_time`. Beside each error stands the least that any reading above gave.


# %%
def judge_error(claim, name, limit, must_beat=np.inf):
    ours, tried = errors.loc[name, "removed"], sensitivity.loc[name, "median"]
    words = (
        f"{ours['median']:.1f}% ({ours['low']:.1f} to {ours['high']:.1f}; quartiles {ours['q1']:.1f}-{ours['q3']:.1f})"
    )
    words += f"; guessing gives {guessing:.1f}%; at best {tried.min():.1f}%"
    words += " (Lorenz time {:g}, {} z-scores)".format(*tried.idxmin())
    if ours["high"] >= guessing:
        words += "; the interval includes guessing"
    run.claim(claim, words, ours["median"] <= limit and ours["median"] < must_beat)


def spread(rates):
    return f"median {rates.median():.2f} ({rates.min():.2f} to {rates.max():.2f} over {len(rates)} bins)"


judge_error("joh-lorenz", "Lorenz X", 3.46)
judge_error("joh-single", "one compartment", 9.18)
single_rates = breakdowns["single_spikes"]["rate"]
run.report(band=(0, 0.45), median_rate_one_compartment=single_rates.median())
run.claim("joh-single-rate", f"{spread(single_rates)}; chance is 0.17", single_rates.median() >= 0.563)
if has_neuron:
    judge_error("joh-multi", "pyramidal cell", 19.99, must_beat=guessing)
    rates = pd.concat([breakdowns["multi_spikes"], breakdowns["multi_synapses"]])["rate"]
    run.report(band=(0, 0.45), median_rate_pyramidal_cell=rates.median())
    words = f"{spread(rates)}, against {single_rates.median():.2f}; chance is 0.17"
    run.claim("joh-multi-rate", words, 0.05 <= rates.median() <= 0.5 and rates.median() < single_rates.median())
else:
    run.untestable("joh-multi", NO_NEURON)
    run.untestable("joh-multi-rate", NO_NEURON)

# %% [markdown]
# A trend with spiking is sought in each model with at least five bins: with fewer, no order can reach p < 0.05.

# %%
trends = {}
for key, name in (("single_spikes", "one compartment"), ("multi_spikes", "pyramidal cell")):
    if key in breakdowns and len(rates := breakdowns[key]["rate"]) >= 5 and rates.nunique() > 1:
        trends[name] = stats.spearmanr(np.arange(len(rates)), rates)
if trends:
    words = "; ".join(f"{name}: r = {trend.statistic:.2f}, p = {trend.pvalue:.2g}" for name, trend in trends.items())
    run.claim("joh-spikes", words, all(trend.pvalue > 0.05 for trend in trends.values()))
else:
    run.untestable("joh-spikes", "too few spike bins have enough trials")
run.finish()

# %% [markdown]
# ## Where we depart from the paper
#
# Where a verdict differs, the likely reason is **the time scale**. One unit of Lorenz time is what the Methods
# describe, but it is mostly the transient from a random start, and the errors approach the paper's only with ten or
# more. The paper also resamples trials that have much power above 300 Hz, which one unit in a second never has, so its
# input was probably faster than its text says. We keep the stated value, and do not pick the one that agrees.
#
# It also makes **the agreements weak**. An error whose interval includes guessing is no reading of ρ, even if it meets
# the rule. And if the compartment is near chance, "synapses make it worse" and "spikes do not matter" compare failures,
# and can flip with the seed. Note too that a median filter leaves much of a Hodgkin-Huxley spike (Fig. 6c).
#
# Our choices:
#
# - **Another pyramidal cell.** We use the reconstruction that comes with NEURON, with Palmer and Stuart's (2009)
#   passive values and spines. The paper does not say what made its cell spike; ours has Hodgkin-Huxley channels
#   everywhere but the spines. It needs a peak probability well above the 0.003 from which the paper's tuning starts.
# - **The compartment** has 1,000 µm² of membrane; the paper gives no size. Its current is tuned by a shift alone. It
#   is integrated by our own code, which is tested against NEURON, so it runs everywhere.
# - **Regression.** The paper gives no objective for it; ours is 1 - R². Trials are held out in folds, so that each is
#   predicted once. The sets for regression average five spikes in the compartment, and about one at 270 synapses.
# - **Bins** are merged until they are full, and made equal in size. The paper gives only the first and last edges of
#   its spike bins; we space the others logarithmically. The templates come from one regression on other trials.
# - **`standard`** breeds 100 templates for 10 generations, where the paper has 300 for 100. It also has fewer
#   pilot trials than `paper`, and tries one Lorenz time fewer. Nothing else is reduced.
