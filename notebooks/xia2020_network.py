# %% [markdown]
# # Xia et al. 2020: ensembles from clustered inputs
#
# **In visual cortex, groups of neurons vary together whatever their reliability, and a new stimulus forms new groups.
# Does that need structured wiring within the cortex, or are structured inputs enough?**
#
# Xia J, Marks TD, Goard MJ, Wessel R (2020). Diverse coactive neurons encode stimulus-driven and stimulus-independent
# variables. *Journal of Neurophysiology* 124, 1505-1517.
#
# We redo Figs 6-7: the paper's model at its full size, drawn afresh from several seeds. There are no recordings here.
# Read [xia2020_tensor](xia2020_tensor.ipynb) first, which explains reliability, tensor components and the controls.
# It takes about a minute on two cores.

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
varied_rate_hz: float = 0.005  # pulse rate of the inputs that vary between trials, as the paper prints it
other_rate_hz: float = 0.5  # the other reading of the paper's 0.005: per step of 10 ms
weight_log_sd: float = 1.0  # spread of the lognormal input weights, which the paper does not give
drawn: str = "other"  # which of the two rates is drawn, and enters the scorecard; one of: varied, other

# %%
from dataclasses import replace

import numpy as np
import pandas as pd
from xia2020 import network_figures as figures

from trialwise import checks, tca
from trialwise.intervals import mean_interval
from trialwise.reproduce import MODEL, SCHEMATIC, Run
from trialwise.simulate.balanced_network import (
    STEP_S,
    draw_network,
    draw_stimulus,
    latched_share,
    simulate_network,
    synchrony,
    without_recurrence,
)
from trialwise.simulate.calcium import calcium_response

run = Run("xia2020_network", globals())
n_seeds = run.choose("n_seeds", quick=1, standard=5, paper=10)
n_trials = run.choose("n_trials", quick=6, standard=20, paper=20)
trial_s = run.choose("trial_s", quick=6.0, standard=25.0, paper=25.0)
rank = run.choose("rank", quick=8, standard=20, paper=20)
n_restarts = run.choose("n_restarts", quick=1, standard=2, paper=5)
if n_seeds < 1 or n_trials < 2:
    raise ValueError(f"this needs at least 1 seed and 2 trials, not n_seeds = {n_seeds} and n_trials = {n_trials}")
keys = [(seed, number) for number in range(n_seeds)]
rates = {"varied": varied_rate_hz, "other": other_rate_hz}

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. The paper's input rate can be read in two ways, and we chose between them after seeing both,
# so every verdict is marked *revised*. [A table](#Both-readings-side-by-side) gives the verdicts under each.

# %%
run.summary()

# %% [markdown]
# ## One network, step by step
#
# There are 1,600 excitatory and 400 inhibitory neurons. In a step of 10 ms, neuron $i$ is active ($s_i = 1$) if its
# input is above its threshold $\theta$:
#
# $$s_i = \Theta\Big(\sum_j J_{ij}\, s_j + \mu + \sum_m g_m K_{im}\, \eta_m + \sum_m L_{im}\, \xi_m - \theta\Big)$$
#
# Each neuron hears about 200 of each kind through $J$, picked at random. Its bias $\mu$ alone would keep it on for
# ever, and inhibition holds it near its threshold. Two kinds of input arrive from outside:
#
# - 20 **frozen** trains $\eta$ stand for the stimulus. Each is one brief burst, at the same moment of every trial, with
#   a gain $g$ that changes from trial to trial.
# - 20 **varied** trains $\xi$, with pulses at random times, stand for everything else.
#
# Each train reaches a group of 100 neurons ($K$ and $L$), and each neuron is in one group of each kind.


# %%
def wired(key, recurrence="random"):
    return draw_network(recurrence=recurrence, random_state=[*key, 0])


def inputs(key, rate_hz, stimulus=1, segregated=False):
    shape = {"varied_rate_hz": rate_hz, "weight_log_sd": weight_log_sd, "segregated": segregated}
    return draw_stimulus(2000, n_trials, trial_s, **shape, random_state=[*key, stimulus])


# %% [markdown]
# The paper gives the varied trains "a rate of 0.005 Hz". Taken at its word, that is two or three pulses a train in the
# whole experiment. It may have meant 0.005 *per step*, which is 0.5 Hz. We run everything under **both readings**.

# %%
stimuli = {f"{rate:g} Hz": inputs(keys[0], rate) for rate in rates.values()}
caption = "The inputs on the first trial, under each reading. Green are the frozen trains, and red the varied ones."
run.show(figures.inputs(stimuli), caption)

# %% [markdown]
# We watch 400 excitatory and 100 inhibitory neurons, picked at random.


# %%
def watched(key):
    rng = np.random.default_rng([*key, 3])
    return np.sort(np.r_[rng.choice(1600, 400, replace=False), 1600 + rng.choice(400, 100, replace=False)])


active = run.cached(simulate_network, wired(keys[0]), inputs(keys[0], rates[drawn]), watched(keys[0]))
run.show(figures.one_trial(active[:, :, 0], 400), "The first trial. Inhibitory neurons are above the dashed line.")

# %% [markdown]
# To analyse the model like a recording, we turn the excitatory neurons' spikes into calcium, in bins of 0.1 s:
#
# $$c(t) = \sum_{\text{spikes}} e^{-(t - t_s)/2\,\text{s}} - e^{-(t - t_s)/0.1\,\text{s}}$$
#
# There is a trap here. If calcium starts from zero on each trial, every trial opens with the same rise, and that counts
# as reliability. A real cell has no such reset, so we **carry calcium over** from each trial to the next.


# %%
def imaged(active, continuous=True):
    return calcium_response(active[:400], STEP_S, every=10, continuous=continuous)


calcium = {"carried over": imaged(active), "from zero": imaged(active, continuous=False)}
reliability = {name: tca.reliabilities(traces)["reliability"] for name, traces in calcium.items()}
run.show(figures.reset(calcium, reliability), "The same spikes, with calcium carried over or started from zero.")

# %%
carried, reset = (values.median() for values in reliability.values())
run.keep(reliability_if_reset=reset)
run.say(f"Starting from zero would raise this network's median reliability from {carried:.2f} to {reset:.2f}.")

# %% [markdown]
# ## Fig. 6: random wiring and clustered inputs
#
# From here on the analysis is the one for recordings. We decompose the responses, and keep a few numbers. One is the
# correlation between spike trains: its mean over all pairs, and over pairs that hear the same frozen train.


# %%
def settings(key):
    return {"rank": rank, "n_restarts": n_restarts, "tol": 1e-5, "random_state": [*key, 4]}


def observe(network, stimulus, key):
    active = simulate_network(network, stimulus, watched(key))
    calcium = imaged(active)
    fit = tca.decompose(calcium, **settings(key))
    numbers = fit.numbers() | synchrony(active[:400], stimulus.train[0, watched(key)[:400]])
    numbers["latched"] = latched_share(active[:400], watched(key)[:400])
    return calcium, {"fit": fit, "raster": active[:, :, 0].copy(), "numbers": numbers}


# %% [markdown]
# One experiment is a new network that sees two stimuli; the second has new trains and new groups. We fit the first
# again with **shuffled** trials, and then both joined. The joint fit is repeated with neurons scaled over both stimuli,
# and with **shifted** trials, which leave the neurons independent.


# %%
def experiment(key, rate_hz):
    network = wired(key)
    calcium, found = observe(network, inputs(key, rate_hz), key)
    shuffled = tca.decompose(tca.shuffle_trials(calcium, random_state=[*key, 5]), **settings(key))
    found["fit"].neurons["r2_shuffled"] = shuffled.neurons["r2"]
    beside = found["fit"].beside(shuffled)

    second = simulate_network(network, inputs(key, rate_hz, stimulus=2), watched(key))
    joined = tca.join_stimuli(calcium, imaged(second))
    found["overlap"] = tca.overlap(joined, **settings(key))
    over_both = tca.overlap(joined, "both", **settings(key)).tests()
    shifted = tca.overlap(tca.shift_trials(joined, random_state=[*key, 6]), **settings(key) | {"n_restarts": 1}).tests()

    found["numbers"] |= {"r2_gain": beside["gain"], "shuffle_p": beside["p"]} | found["overlap"].tests()
    found["numbers"] |= {f"{name}_if_joined": value for name, value in over_both.items()}
    found["numbers"] |= {f"{name}_if_shifted": shifted[name] for name in ("negative", "within_r")}
    return found


mixed = {name: run.map(experiment, keys, "Random networks", rate_hz=rate) for name, rate in rates.items()}

# %%
fig, tables = figures.random_wiring(mixed[drawn], 400)
caption = (
    f"Fig. 6. A random balanced network with clustered inputs, at {rates[drawn]:g} Hz. A: schematic. B: a trial. C-E: "
    "a dot or count for each neuron; above the line in E, it is fitted better with the true trials. F, G: components "
    "for one stimulus, the most consistent on top. H, I: for two stimuli, parted by the blue line. The first seed is "
    "shown, and in I the others faintly."
)
run.save(fig, "fig6", caption, source=[MODEL, SCHEMATIC], **tables)

# %% [markdown]
# ### Two networks that lack something
#
# The paper credits its inputs with the skewed reliability, and its recurrence with the asynchrony. To see whether the
# rules can tell, we take each away.
#
# **Without input**, trials differ only in who is active at the start. **Without recurrence**, the paper's equations
# would leave every neuron on for ever, so we replace each population's recurrent input by its mean.


# %%
def undriven(key):
    stimulus = inputs(key, 0)
    active = simulate_network(wired(key), replace(stimulus, pulses=0 * stimulus.pulses), watched(key))
    reliability = tca.reliabilities(imaged(active))["reliability"]
    return {"numbers": {"skewness": reliability.skew(), "reliability": reliability.median(), "most": reliability.max()}}


def unconnected(key, rate_hz):
    stimulus = inputs(key, rate_hz)
    active = simulate_network(without_recurrence(wired(key), stimulus), stimulus, watched(key))
    numbers = synchrony(active[:400], stimulus.train[0, watched(key)[:400]])
    numbers["reliability"] = tca.reliabilities(imaged(active))["reliability"].median()
    brief = draw_stimulus(n_trials=1, trial_s=1, random_state=key)
    numbers["activity_if_only_cut"] = simulate_network(wired(key, "none"), brief).mean()
    return {"raster": active[:, :, 0].copy(), "numbers": numbers}


no_input = run.map(undriven, keys, "No input")
alone = {name: run.map(unconnected, keys, "No recurrence", rate_hz=rate) for name, rate in rates.items()}

# %%
fig, tables = figures.no_recurrence(mixed[drawn], alone[drawn], 400)
caption = (
    "Recurrent input replaced by its mean (not in the paper). A: one trial. B, C: a line for each seed. The higher its "
    "right end, the more recurrence did to keep neurons apart, and to make them unreliable."
)
run.save(fig, "no_recurrence", caption, **tables)

# %% [markdown]
# ### The verdicts
#
# A rule must hold in most seeds, and our 95% intervals are for the mean over seeds. Each rule below gives the seeds in
# which it holds, the number behind that, and a check for either outcome. `judge` applies it under both readings.

# %%
numbers_of = figures.numbers_of
outcomes = []


def judge(claim, label, rule, **options):
    for reading, rate_hz in rates.items():
        holds, values, if_agrees, if_differs = rule(reading)
        agrees = holds.mean() > 0.5
        check = if_agrees if agrees else if_differs
        verdict = ("agrees" if agrees else "differs") if check.conclusive else "inconclusive"
        about = {"claim": claim, "label": label, "rate": f"{rate_hz:g} Hz", "verdict": verdict, "check": check.words}
        outcomes.append(pd.DataFrame({"holds": holds, "value": values}).assign(**about))
    record(claim, label, *rule(drawn), literal=rule("varied")[0], **options)


def record(claim, label, holds, values, if_agrees, if_differs, literal, **options):
    ours = f"{holds.sum()} of {n_seeds} seeds at {rates[drawn]:g} Hz; {label}: median {values.median():.2g}"
    if n_seeds < 3:
        return run.untestable(f"xia-net-{claim}", "a verdict needs at least 3 seeds", ours=ours)
    change = f"We chose this rate after seeing the printed {varied_rate_hz:g} Hz pass in {literal.sum()} of {n_seeds}."
    options["revised"] = checks.Revision(change, literal.mean() > 0.5) if drawn == "other" else None
    run.claim(f"xia-net-{claim}", ours, holds.mean() > 0.5, if_agrees=if_agrees, if_differs=if_differs, **options)


def excludes(values, value, name, of=""):
    return checks.excludes(mean_interval(values), value, name, ".3f", of)


# %% [markdown]
# Few pairs share an input, so the mean correlation over *all* pairs is small in almost any network. The check therefore
# looks at the pairs that do, and asks that they stay clear of half of what they reach without recurrence.


# %%
def asynchronous(reading):
    own, locked = numbers_of(mixed[reading]), numbers_of(alone[reading])["spike_r_same_input"].mean()
    name = f"half of the {locked:.2f} without recurrence"
    apart = excludes(own["spike_r_same_input"], (locked / 2, 1), name, of="r between neurons with one input")
    return own["spike_r"] < 0.05, own["spike_r"], apart, excludes(own["spike_r"], (-1, 0.05), "an r below 0.05")


judge("asynchronous", "mean spike r", asynchronous)


# %%
def skew(reading):
    skewness = numbers_of(mixed[reading])["skewness"]
    anyway = checks.surrogates(numbers_of(no_input)["skewness"] > 0, "networks without any input")
    return skewness > 0, skewness, anyway, excludes(skewness, (0, np.inf), "a positive skew")


judge("skew", "skewness", skew)

# %%
quiet, driven = numbers_of(no_input).median(), numbers_of(mixed[drawn]).median()
run.keep(**quiet.add_prefix("no_input_"))
run.say(
    f"Without input the skewness is {quiet['skewness']:.2f}, and the most reliable neuron reaches {quiet['most']:.2f}. "
    f"With input they are {driven['skewness']:.2f} and {driven['most']:.2f} (medians over seeds)."
)

# %% [markdown]
# The shuffle is where the two readings can part: with hardly any varied pulses, neurons share little on single trials.
# If one reading fails the rule, the other shows whether a network of this size could have met it.


# %%
def beats_shuffle(reading):
    tables = {name: numbers_of(results) for name, results in mixed.items()}
    holds = {name: (table["r2_gain"] > 0) & (table["shuffle_p"] < 0.005) for name, table in tables.items()}
    (rest,), gain = set(rates) - {reading}, tables[reading]["r2_gain"]
    possible = checks.planted(holds[rest], f"networks at {rates[rest]:g} Hz")
    return holds[reading], gain, excludes(gain, (-1, 0), "no gain"), possible


judge("beats-shuffle", "gain in median R²", beats_shuffle, cause="the paper's text: its rate is probably per step")

# %% [markdown]
# A non-negative fit tends to give each component its own neurons, so the rule for a negative correlation is also put to
# the independent neurons of the shifted trials. A correlation of zero across stimuli must survive the other scaling.


# %%
def within_negative(reading):
    own = numbers_of(mixed[reading])
    anyway = checks.surrogates(own["negative_if_shifted"], "networks with shifted trials")
    return own["negative"], own["within_r"], anyway, excludes(own["within_r"], (-1, 0), "a negative r")


judge("within-negative", "mean r within", within_negative)


# %%
def across_zero(reading):
    own = numbers_of(mixed[reading])
    alike = checks.unanimous((own[["across_p", "across_p_if_joined"]] > 0.05).mean() > 0.5, "scalings")
    far = abs(own["within_r"].mean()) / 2
    near = excludes(own["across_r"].abs(), (far, 1), "half of that within a stimulus", of="the size of r")
    return own["across_p"] > 0.05, own["across_r"], alike & near, alike & excludes(own["across_r"], 0, "zero")


judge("across-zero", "mean r across", across_zero)

# %% [markdown]
# ## Fig. 7: two other networks
#
# - **Clustered recurrence.** Excitatory neurons form groups of 100, with more and stronger connections inside a group.
#   Such a group can ignite by itself at any time. A component has only one time course, so it takes several, all with
#   the same neurons, to describe that. The recordings show nothing of the kind.
# - **Segregated inputs.** The wiring is random again, but half of the neurons hear only frozen trains, and the others
#   only varied ones. Reliability should then decide which components a neuron joins.


# %%
def variant(key, rate_hz, recurrence="random", segregated=False):
    return observe(wired(key, recurrence), inputs(key, rate_hz, segregated=segregated), key)[1]


clustered, segregated = {}, {}
for name, rate in rates.items():
    clustered[name] = run.map(variant, keys, "Clustered recurrence", rate_hz=rate, recurrence="clustered")
    segregated[name] = run.map(variant, keys, "Segregated inputs", rate_hz=rate, segregated=True)

# %%
fig, tables = figures.variants(wired(keys[0], "clustered"), clustered[drawn][0], segregated[drawn][0], 400)
caption = (
    "Fig. 7. Clustered recurrence (A-C) and segregated inputs (D-F), for the first seed. B: a dark band is a cluster "
    "that has ignited, and may stay on. C: rows with the same dark block of neurons are one cluster, told several "
    "times. E: dots from top right to bottom left mean that reliability constrains what a neuron encodes; see Fig. 6G."
)
run.save(fig, "fig7", caption, source=[MODEL, SCHEMATIC], **tables)

# %%
latched = [f"{numbers_of(clustered[name])['latched'].mean():.0%} at {rate:g} Hz" for name, rate in rates.items()]
run.say(
    "The paper describes passing episodes. Our clusters can also latch: the share of trials on which one is on for "
    f"most of the last fifth is {' and '.join(latched)}. The paper gives only the ratio of the weights inside and "
    "between clusters, so ours may be stronger than the authors'. The next verdict is for clusters of this strength."
)


# %%
def shares_neurons(reading):
    grouped, own = (numbers_of(each[reading])["largest_r"] for each in (clustered, mixed))
    more = excludes(grouped - own, (-2, 0), "a tie", of="the rise over random wiring")
    return grouped > np.maximum(0.7, own), grouped, more, excludes(grouped, (0.7, 1), "0.7 or more")


judge("clustered", "largest r", shares_neurons)

# %% [markdown]
# Spearman's r between consistency and reliability has the two readings of Fig. 4B: a point for each component, or for
# each neuron. The rule uses the first, and the check needs both.


# %%
def constrains(reading):
    columns = ["constraint_r", "constraint_r_by_neuron"]
    rise = numbers_of(segregated[reading])[columns] - numbers_of(mixed[reading])[columns]
    by_component, by_neuron = (rise[column] for column in columns)

    def both(value, name):
        return excludes(by_component, value, name, "the rise") & excludes(by_neuron, value, name, "that by neuron")

    return by_component > 0, by_component, both((-2, 0), "a tie"), both((0, 2), "a rise")


judge("segregated", "rise in r", constrains)

# %% [markdown]
# ## Both readings side by side

# %%
seeds = pd.concat(outcomes)
caption = "Each claim at both rates of the varied inputs (not in the paper), with a dot for each seed."
run.save(figures.readings(seeds), "readings", caption, seeds=seeds.drop(columns=["verdict", "check"]))

# %%
verdicts = seeds.groupby(["claim", "rate"], sort=False).agg(
    verdict=("verdict", "first"), seeds_that_pass=("holds", "sum"), check=("check", "first")
)
run.save_table(verdicts, "verdicts")
verdicts[["verdict", "seeds_that_pass"]].unstack("rate", sort=False)

# %% [markdown]
# ## Where we depart from the paper
#
# - **The input rate** is drawn at 0.005 per step, not per second. Set `drawn` to `varied` for the printed one.
# - **The weights are misprinted.** We read 0.07 from excitatory neurons to both kinds, -0.14 from inhibitory to
#   excitatory, and -0.13 among inhibitory neurons. Between clusters we keep 0.07.
# - **The "fixed order" of updates** is one random order. Updating all excitatory neurons first makes the network
#   oscillate.
# - **Calcium** is carried from each trial to the next, and from the last to the first. The paper does not say. As in
#   the paper, each trial starts with a fifth of the neurons active, and that burst is the same on every trial. Spike
#   correlations leave out the first 0.2 s.
# - **Where else the paper is silent.** The input weights have a log-SD of 1. A pulse lasts one step. Each frozen train
#   has its own gain on each trial. A neuron exactly at threshold is silent, and none connects to itself. Segregated
#   trains reach 50 neurons each. Neurons are scaled under each stimulus before joining.
# - **`standard`** draws 5 networks and keeps the better of 2 fits; `paper` draws 10, with 5 fits. The paper shows one.

# %%
networks = {"mixed": mixed, "clustered": clustered, "segregated": segregated}
kept = ["activity", "spike_r", "spike_r_same_input", "reliability", "skewness", "r2_gain", "largest_r"]
kept += ["within_first_r", "within_second_r", "across_r", "across_r_if_joined"]
for reading, prefix in (("varied", ""), ("other", "other_rate_")):
    tables = {name: numbers_of(results[reading]) for name, results in networks.items()}
    run.save_table(pd.concat(tables, names=["network"]), f"{prefix}seeds")
    run.keep(**tables["mixed"][kept].median().add_prefix(prefix))
    run.keep(**tables["clustered"][["largest_r", "latched"]].median().add_prefix(f"{prefix}clustered_"))
    # Rounding can swap two ranks. A median would pass that whole step on, so these are means.
    run.keep(**tables["mixed"].filter(like="constraint").mean().add_prefix(prefix))
    run.keep(**tables["segregated"].filter(like="constraint").mean().add_prefix(f"{prefix}segregated_"))
    run.keep(**numbers_of(alone[reading]).drop(columns="activity").median().add_prefix(f"{prefix}unconnected_"))
run.keep(networks=n_seeds, unconverged=(~numbers_of(mixed[drawn])["converged"]).sum())
run.finish()
