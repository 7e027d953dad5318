# %% [markdown]
# # Xia et al. 2020: ensembles from clustered inputs
#
# **In visual cortex, groups of neurons vary together whatever their reliability, and a new stimulus forms new groups.
# Does that need structured wiring within the cortex, or are structured inputs enough?**
#
# Xia J, Marks TD, Goard MJ, Wessel R (2020). Diverse coactive neurons encode stimulus-driven and stimulus-independent
# variables. *Journal of Neurophysiology* 124, 1505-1517. This notebook redoes Figs 6-7. Read
# [xia2020_tensor](xia2020_tensor.ipynb) first: it explains reliability, tensor components and the trial shuffle.
#
# **Data:** none. This is the paper's model at its full size, drawn afresh from several seeds.
#
# **Run time:** about a minute and a half on two cores; less when run again.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
n_seeds: int = None  # how many networks are drawn
n_trials: int = None  # the paper has 20
trial_s: float = None  # the paper has 25
rank: int = None  # how many components; the paper has 20
n_restarts: int = None  # random starts of each fit
varied_rate_hz: float = 0.005  # pulse rate of the inputs that vary between trials
other_rate_hz: float = 0.5  # the other reading of the paper's 0.005: per step of 10 ms
weight_log_sd: float = 1.0  # spread of the lognormal input weights, which the paper does not give

# %%
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from trialwise import plots, tca
from trialwise.plots import BLUE, GREY, ORANGE
from trialwise.plots import tca as panels
from trialwise.plots import tca_network as network_panels
from trialwise.plots import tca_schematics as schematics
from trialwise.reproduce import Run
from trialwise.simulate.balanced_network import STEP_S, draw_network, draw_stimulus, simulate_network
from trialwise.simulate.calcium import calcium_response

run = Run("xia2020_network", globals())
n_seeds = run.choose("n_seeds", quick=1, standard=5, paper=10)
n_trials = run.choose("n_trials", quick=6, standard=20, paper=20)
trial_s = run.choose("trial_s", quick=6.0, standard=25.0, paper=25.0)
rank = run.choose("rank", quick=8, standard=20, paper=20)
n_restarts = run.choose("n_restarts", quick=1, standard=2, paper=5)
if n_seeds < 1 or n_trials < 2:
    raise ValueError(f"this needs at least 1 seed and 2 trials, not n_seeds = {n_seeds} and n_trials = {n_trials}")
seeds = [(seed, number) for number in range(n_seeds)]

# %% [markdown]
# ## The network
#
# There are 1,600 excitatory and 400 inhibitory neurons, each either active or silent in a step of 10 ms. Every neuron
# hears about 200 of each kind, picked at random. Left alone, it would fire all the time; inhibition holds it near its
# threshold. Two kinds of input arrive from outside:
#
# - 20 **frozen** trains, each one brief burst at the same moment of every trial, stand for the stimulus;
# - 20 **varied** trains, with pulses at random times, stand for everything else.
#
# Each train reaches a group of 100 neurons, and each neuron is in one group of each kind. A second stimulus has new
# trains and new groups. We watch 400 excitatory and 100 inhibitory neurons, and turn the excitatory ones' spikes into
# calcium traces in bins of 0.1 s.

# %%
N_WATCHED_E, BIN_S = 400, 0.1


def inputs(key, rate_hz, stimulus=1, segregated=False):
    shape = {"varied_rate_hz": rate_hz, "weight_log_sd": weight_log_sd, "segregated": segregated}
    return draw_stimulus(2000, n_trials, trial_s, **shape, random_state=[*key, stimulus])


def wired(key, recurrence="random"):
    return draw_network(recurrence=recurrence, random_state=[*key, 0])


def watched(key):
    rng = np.random.default_rng([*key, 3])
    return np.sort(np.r_[rng.choice(1600, N_WATCHED_E, replace=False), 1600 + rng.choice(400, 100, replace=False)])


def imaged(active):
    return calcium_response(active[:N_WATCHED_E], STEP_S, every=round(BIN_S / STEP_S))


# %% [markdown]
# The analysis is the one for recordings. We add the correlation between spike trains, in steps of 10 ms: its mean over
# all pairs, and over pairs that hear the same frozen train. The first 0.2 s of each trial are left out of that, while
# the network forgets its start.


# %%
def synchrony(active, groups):
    spikes = active[:N_WATCHED_E, min(20, active.shape[1] // 2) :].reshape(N_WATCHED_E, -1)
    varying = spikes.any(axis=1) & ~spikes.all(axis=1)
    r, pairs = np.corrcoef(spikes[varying], dtype=np.float32), np.triu(np.ones((varying.sum(),) * 2, bool), 1)
    groups = groups[:N_WATCHED_E][varying]
    same = pairs & (groups[:, None] == groups)
    return {"activity": spikes.mean(), "spike_r": r[pairs].mean(), "spike_r_same_input": r[same].mean()}


def responsive(calcium):
    """Normalised, and without neurons that fire on fewer than two trials."""
    return tca.normalise(calcium[calcium.any(axis=1).sum(axis=1) > 1])


def fit(tensor, key):
    with warnings.catch_warnings(action="ignore"):  # fits that did not converge are counted below
        return tca.NonnegativeTCA(rank, n_restarts=n_restarts, random_state=[*key, 4]).fit(tensor)


def decompose(calcium, key):
    tensor = responsive(calcium)
    model = fit(tensor, key)
    factors = tca.sort_by_consistency(model.factors_)
    neurons = pd.DataFrame({"reliability": tca.reliability(tensor), "r2": tca.neuron_r2(tensor, factors)})
    numbers = {
        "skewness": neurons["reliability"].skew(),
        "constraint_r": tca.reliability_constraint(factors, neurons["reliability"]),
        "largest_r": tca.factor_correlations(factors)["r"].max(),
        "converged": model.converged_,
    }
    return tensor, {"factors": factors, "neurons": neurons.rename_axis("neuron"), "numbers": numbers}


# %% [markdown]
# ## Fig. 6: random wiring and clustered inputs
#
# One experiment is a new network that sees two stimuli. We decompose its responses to the first, as they are and with
# shuffled trials, and then to both stimuli joined. As for the recordings, neurons are scaled under each stimulus; we
# also fit them scaled only after joining.


# %%
def scaled(calcium):
    with warnings.catch_warnings(action="ignore"):  # of neurons that are silent under one stimulus
        return tca.normalise(calcium)


def overlap(tensor, key):
    joint, stimulus = tca.sort_by_stimulus(fit(tensor, key).factors_)
    pairs, numbers = tca.factor_correlations(joint, stimulus), {}
    for group, row in tca.summarise_correlations(pairs).rename(lambda name: name.replace(" ", "_")).iterrows():
        numbers |= {f"{group}_r": row["mean"], f"{group}_p": row["p"]}
    return joint, pairs, numbers


# %%
def experiment(key, rate_hz):
    network, first, second = wired(key), inputs(key, rate_hz), inputs(key, rate_hz, stimulus=2)
    active = simulate_network(network, first, watched(key))
    calcium = imaged(active)
    tensor, found = decompose(calcium, key)

    shuffled = tca.shuffle_trials(tensor, random_state=[*key, 5])
    r2, control = found["neurons"]["r2"], tca.neuron_r2(shuffled, fit(shuffled, key).factors_)
    found["neurons"]["r2_shuffled"] = control
    found["numbers"] |= {
        "r2_gain": r2.median() - np.median(control),
        "shuffle_p": stats.mannwhitneyu(r2, control).pvalue,
    }

    both = tca.join_stimuli(calcium, imaged(simulate_network(network, second, watched(key))))
    joint, pairs, numbers = overlap(np.concatenate([scaled(half) for half in np.split(both, 2, axis=2)], axis=2), key)
    found["numbers"] |= numbers | {f"{name}_if_joined": x for name, x in overlap(scaled(both), key)[2].items()}
    found["numbers"] |= synchrony(active, first.train[0, watched(key)])
    return found | {"joint": joint, "pairs": pairs, "raster": active[:, :, 0].copy()}


def numbers_of(results):
    return pd.DataFrame([each["numbers"] for each in results]).rename_axis("seed")


mixed = run.map(experiment, seeds, "Random networks", rate_hz=varied_rate_hz)
run.report(networks=len(mixed), unconverged=int((~numbers_of(mixed)["converged"]).sum()))


# %%
def top_of(found):
    return tca.top_neurons(found["factors"]).join(found["neurons"], on="neuron")


def spikes_of(found):
    neuron, step = np.nonzero(found["raster"])
    return pd.DataFrame({"neuron": neuron, "time_s": (step * STEP_S).round(2)})


def draw_factors(ax, letter, factors, order=None, label="neuron, by main component"):
    order = tca.dominant_order(factors) if order is None else order
    panels.factor_maps([ax[f"{letter}{n}"] for n in (1, 2, 3)], factors, bin_s=BIN_S, order=order, neuron_label=label)


# %%
shown = mixed[0]
layout = "A B B; C D E; F1 F2 F3; H1 H2 H3; G I I"
fig, ax = plots.figure(layout, height=8.4, height_ratios=[1, 0.9, 0.9, 0.9, 1.2])
schematics.wiring(ax["A"], mixed=True, sources=("frozen", "varied"), title="every neuron\nhears both")
network_panels.raster(ax["B"], shown["raster"], N_WATCHED_E)
plots.histogram(ax["C"], shown["neurons"]["reliability"], "reliability", "neurons", bins=25)
panels.fit_against(ax["D"], shown["neurons"], "reliability")
panels.fit_against(ax["E"], shown["neurons"], "r2_shuffled")
draw_factors(ax, "F", shown["factors"])
panels.top_neurons(ax["G"], top_of(shown))
draw_factors(ax, "H", shown["joint"])
ax["H3"].axvline(n_trials - 0.5, color=BLUE, linewidth=0.8)
panels.correlation_groups(ax["I"], [each["pairs"] for each in mixed], len(shown["joint"][0]))
run.save(
    fig,
    "fig6",
    "Fig. 6. A random balanced network with clustered inputs. The first seed is shown, and in I the others faintly.",
    raster=spikes_of(shown),
    neurons=shown["neurons"],
    factors=panels.factor_table(shown["factors"]),
    top_neurons=top_of(shown),
    joint_factors=panels.factor_table(shown["joint"]),
    correlations=pd.concat(dict(enumerate(each["pairs"] for each in mixed)), names=["seed"]).droplevel(1),
)

# %% [markdown]
# **B** is one trial, with the inhibitory neurons above the dashed line. In **E**, dots above the line are fitted better
# than after shuffling. **F** and **G** are for one stimulus, with the most consistent component on top. **H** and **I**
# are for two: a curve to the left of chance means that components avoid each other's neurons.
#
# The network is chaotic and its wiring random, so each number is a median over seeds.


# %%
def report(table, prefix="", **bands):
    for name, band in bands.items():
        run.report(**{prefix + name: table[name].median()}, band=band)


report(numbers_of(mixed), activity=(0.005, 0.012), spike_r=(0, 0.05), skewness=(-0.7, 0.2), r2_gain=(-0.02, 0.1))
report(numbers_of(mixed), within_first_r=(-0.3, 0.1), within_second_r=(-0.3, 0.1), across_r=(-0.2, 0.1))
report(numbers_of(mixed), across_r_if_joined=(-0.25, 0))

# %% [markdown]
# ## Fig. 7: two other networks
#
# - **Clustered recurrence.** Excitatory neurons form groups of 100, with more and stronger connections inside a group.
#   Such a group can ignite by itself at any time. A component has only one time course, so it takes several, all with
#   the same neurons, to describe that.
# - **Segregated inputs.** The wiring is random again, but half of the neurons hear only frozen trains, and the others
#   only varied ones. Reliability should then decide which components a neuron joins.


# %%
def variant(key, rate_hz, recurrence="random", segregated=False):
    active = simulate_network(wired(key, recurrence), inputs(key, rate_hz, segregated=segregated), watched(key))
    return decompose(imaged(active), key)[1] | {"raster": active[:, :, 0].copy()}


clustered = run.map(variant, seeds, "Clustered recurrence", rate_hz=varied_rate_hz, recurrence="clustered")
segregated = run.map(variant, seeds, "Segregated inputs", rate_hz=varied_rate_hz, segregated=True)
report(numbers_of(mixed), largest_r=(0, 0.4), constraint_r=(0.2, 1))
report(numbers_of(clustered), "clustered_", largest_r=(0.3, 0.8))
report(numbers_of(segregated), "segregated_", constraint_r=(0, 1.001))

# %%
fig, ax = plots.figure("A B B; C1 C2 C3; D E E; F1 F2 F3", height=6.8)
weights = network_panels.connectivity(ax["A"], wired(seeds[0], "clustered"))
network_panels.raster(ax["B"], clustered[0]["raster"], N_WATCHED_E)
draw_factors(ax, "C", clustered[0]["factors"])
schematics.wiring(ax["D"], mixed=False, sources=("frozen", "varied"), title="each neuron hears one kind")
panels.top_neurons(ax["E"], top_of(segregated[0]))
by_reliability = np.argsort(segregated[0]["neurons"]["reliability"])
draw_factors(ax, "F", segregated[0]["factors"], by_reliability, "neuron, by rising reliability")
run.save(
    fig,
    "fig7",
    "Fig. 7. Clustered recurrence (A-C) and segregated inputs (D-F), for the first seed.",
    weights=pd.DataFrame(weights),
    raster=spikes_of(clustered[0]),
    clustered_factors=panels.factor_table(clustered[0]["factors"]),
    top_neurons=top_of(segregated[0]),
    segregated_factors=panels.factor_table(segregated[0]["factors"]),
)

# %% [markdown]
# In **C**, rows with the same dark block of neurons are one cluster, told several times. In **E**, dots that run from
# top right to bottom left mean that reliability constrains what a neuron encodes; compare Fig. 6G.
#
# ## Without recurrence
#
# The paper says, without a figure, that neurons would lock to their inputs if they were not connected. Its biases lie
# above its thresholds, so simply cutting the connections leaves every neuron on for ever. For a fairer test we also
# replace each population's recurrent input by its mean in the intact network, which leaves only its fluctuations out.


# %%
def unconnected(key, rate_hz):
    intact, cut, stimulus = wired(key), wired(key, "none"), inputs(key, rate_hz)
    one_trial = replace(stimulus, pulses=stimulus.pulses[:, :1], initial=stimulus.initial[:1])
    recurrent = simulate_network(intact, one_trial).mean(axis=(1, 2)) @ intact.weights / 1000
    means = np.repeat([recurrent[:1600].mean(), recurrent[1600:].mean()], [1600, 400])
    active = simulate_network(replace(cut, margin=cut.margin + means), stimulus, watched(key))
    numbers = synchrony(active, stimulus.train[0, watched(key)])
    numbers["reliability"] = np.median(tca.reliability(responsive(imaged(active))))
    numbers["activity_if_only_cut"] = simulate_network(cut, one_trial).mean()
    return {"numbers": numbers, "raster": active[:, :, 0].copy()}


alone = run.map(unconnected, seeds, "No recurrence", rate_hz=varied_rate_hz)
together = numbers_of(mixed).assign(reliability=[each["neurons"]["reliability"].median() for each in mixed])
report(together, spike_r_same_input=(0, 0.2), reliability=(0.5, 0.7))
report(numbers_of(alone), "unconnected_", activity_if_only_cut=(1, 1), spike_r=(0, 0.1))
report(numbers_of(alone), "unconnected_", spike_r_same_input=(0.5, 1), reliability=(0.9, 1.001))

# %%
fig, ax = plots.figure("A A A B C", height=2.1)
network_panels.raster(ax["A"], alone[0]["raster"], N_WATCHED_E)
comparison = pd.concat({"intact": together, "cut": numbers_of(alone)}, names=["network"])
comparison = comparison[["spike_r", "spike_r_same_input", "reliability"]]
for name, column, label in (
    ("B", "spike_r_same_input", "spike r, same input"),
    ("C", "reliability", "median reliability"),
):
    ax[name].plot(["intact", "cut"], comparison[column].to_numpy().reshape(2, -1), "o-", color=BLUE, linewidth=0.5)
    ax[name].set(ylabel=label, xlim=(-0.5, 1.5), ylim=(0, 1))
caption = "Recurrent input replaced by its mean (not in the paper). Each line is a seed."
run.save(fig, "no_recurrence", caption, raster=spikes_of(alone[0]), seeds=comparison)

# %% [markdown]
# If recurrence is what keeps neurons apart and makes them unreliable, the lines in **B** and **C** rise.
#
# ## The other reading of "0.005 Hz"
#
# Taken at its word, the paper's rate gives each varied train two or three pulses in the whole experiment. It may have
# meant 0.005 *per step*, which is a hundred times as many. The verdicts use the literal rate. Here we repeat everything
# with the other, and apply the same rules to both.


# %%
def rules(mixed, clustered, segregated):
    """For each claim: in which seeds it holds, and the number behind that."""
    own, grouped, apart = map(numbers_of, (mixed, clustered, segregated))
    negative = [(own[f"within_{n}_r"] < 0) & (own[f"within_{n}_p"] < 0.001) for n in ("first", "second")]
    within = (own["within_first_r"] + own["within_second_r"]) / 2
    return {
        "asynchronous": (own["spike_r"] < 0.05, "mean spike r", own["spike_r"]),
        "skew": (own["skewness"] > 0, "skewness", own["skewness"]),
        "beats-shuffle": ((own["r2_gain"] > 0) & (own["shuffle_p"] < 0.005), "gain in median R²", own["r2_gain"]),
        "within-negative": (negative[0] & negative[1], "mean r within", within),
        "across-zero": (own["across_p"] > 0.05, "mean r across", own["across_r"]),
        "clustered": (grouped["largest_r"] > np.maximum(0.7, own["largest_r"]), "largest r", grouped["largest_r"]),
        "segregated": (
            apart["constraint_r"] > own["constraint_r"],
            "rise in r",
            apart["constraint_r"] - own["constraint_r"],
        ),
    }


other = (
    run.map(experiment, seeds, "Random networks", rate_hz=other_rate_hz),
    run.map(variant, seeds, "Clustered recurrence", rate_hz=other_rate_hz, recurrence="clustered"),
    run.map(variant, seeds, "Segregated inputs", rate_hz=other_rate_hz, segregated=True),
)
literal, per_step = rules(mixed, clustered, segregated), rules(*other)
report(
    numbers_of(other[0]),
    "other_rate_",
    spike_r=(0, 0.05),
    skewness=(-0.9, 0.1),
    r2_gain=(-0.03, 0.05),
    across_r=(-0.2, 0.1),
)

# %%
fig, ax = plots.figure("A B C D; E F G .", height=3.6)
rates, rows = [f"{varied_rate_hz:g} Hz", f"{other_rate_hz:g} Hz"], []
for letter, claim in zip("ABCDEFG", literal, strict=True):
    for place, (holds, _, values) in enumerate((literal[claim], per_step[claim])):
        ax[letter].scatter(place + np.linspace(-0.15, 0.15, n_seeds), values, 12, np.where(holds, BLUE, ORANGE))
        rows.append(pd.DataFrame({"claim": claim, "rate": rates[place], "value": values, "holds": holds}))
    ax[letter].axhline(0, color=GREY, linewidth=0.5)
    ax[letter].set(title=claim, ylabel=literal[claim][1], xticks=[0, 1], xticklabels=rates, xlim=(-0.5, 1.5))
caption = "Each claim at two rates of the varied inputs (not in the paper). A seed is blue if it meets the rule."
run.save(fig, "readings", caption, seeds=pd.concat(rows))

# %% [markdown]
# Each dot is a seed: blue where the claim's rule holds, and orange where it does not.
#
# ## The paper's claims
#
# A claim agrees if its rule holds in most seeds, of which there must be at least three.

# %%
for claim, (holds, label, values) in literal.items():
    spread = f"median {values.median():.2g} ({values.min():.2g} to {values.max():.2g})"
    ours = f"{holds.sum()} of {n_seeds} seeds; {label}: {spread}"
    ours += f"; at {other_rate_hz:g} Hz, {per_step[claim][0].sum()} of {n_seeds}"
    if claim == "across-zero":
        ours += f"; scaled after joining, {(numbers_of(mixed)['across_p_if_joined'] > 0.05).sum()} of {n_seeds}"
    if n_seeds < 3:
        run.untestable(f"xia-net-{claim}", "a verdict needs at least 3 seeds", ours=ours)
    else:
        run.claim(f"xia-net-{claim}", ours, holds.mean() > 0.5)

networks = {"mixed": mixed, "clustered": clustered, "segregated": segregated}
run.save_table(pd.concat({name: numbers_of(each) for name, each in networks.items()}, names=["network"]), "seeds")
run.finish()

# %% [markdown]
# ## Where we depart from the paper
#
# These remarks are about the default run; the table above is for yours.
#
# - **The shuffle (Fig. 6E) differs at the literal rate.** The varied inputs then pulse so seldom that neurons share
#   almost nothing from trial to trial, and shuffling has little to destroy. At 0.005 per step the claim holds, so that
#   is probably what the authors ran.
# - **Segregated inputs (Fig. 7E) meet the rule only narrowly,** and other seeds could turn the verdict. Reliability is
#   strongly tied to consistency in the *mixed* network already (`constraint_r`), much more so than in the paper's
#   recordings. We do not find the clear contrast that the paper describes.
# - **Negative correlations within a stimulus (Fig. 6I) say little.** The same test fires on independent neurons: see
#   [when_to_trust](when_to_trust.ipynb). Likewise, the rule for "asynchronous" is met even without recurrence, because
#   few pairs share an input.
# - **A cluster that ignites can stay on** for the rest of the trial (Fig. 7B), where the paper describes transient
#   episodes. It gives only the ratio of weights inside and between clusters. We keep 0.07 between them.
# - **The weights are misprinted.** We read 0.07 from excitatory neurons to both kinds, -0.14 from inhibitory to
#   excitatory, and -0.13 among inhibitory neurons.
# - **The "fixed order" of updates** is one random order. Updating all excitatory neurons first makes the network
#   oscillate.
# - **Where the paper is silent.** The input weights have a log-SD of 1. A pulse lasts one step. Each frozen train has
#   its own gain on each trial. A neuron exactly at threshold is silent, and none connects to itself. Segregated trains
#   reach 50 neurons each. We analyse 400 excitatory neurons, less any that fire on fewer than two trials. Calcium
#   starts from zero on every trial, and that rise adds a little to every reliability.
# - **Without recurrence** the paper's equations saturate, so our comparison lowers the biases.
# - **`standard`** draws 5 networks and keeps the better of 2 fits; `paper` draws 10, with 5 fits. The paper shows one.
