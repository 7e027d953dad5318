# %% [markdown]
# # Xia et al. 2020: ensembles from clustered inputs
#
# **In visual cortex, groups of neurons vary together whatever their reliability, and a new stimulus forms new groups.
# Does that need structured wiring within the cortex, or are structured inputs enough?**
#
# Xia J, Marks TD, Goard MJ, Wessel R (2020). Diverse coactive neurons encode stimulus-driven and stimulus-independent
# variables. *Journal of Neurophysiology* 124, 1505-1517.
#
# The paper's answer is that structured inputs are enough. A randomly wired network, whose inputs reach groups of
# neurons, behaves like its recordings. Two other networks do not: one with clustered wiring, and one in which each
# neuron hears either the stimulus or everything else.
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
from xia2020 import network_figures as figures
from xia2020 import networks
from xia2020.network_verdicts import NetworkVerdicts

from trialwise import tca
from trialwise.reproduce import MODEL, SCHEMATIC, Run
from trialwise.simulate.balanced_network import simulate_network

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
# it is **inconclusive**. The paper's input rate can be read in two ways, and each verdict gives the outcome under both.
# Where they part, the verdict is marked *revised*, since we chose between them after seeing both. A **component** is a
# group of neurons with one time course, and a neuron is **reliable** if it responds alike on every trial.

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
#
# The paper gives the varied trains "a rate of 0.005 Hz". Taken at its word, that is two or three pulses a train in the
# whole experiment. It may have meant 0.005 *per step*, which is 0.5 Hz. We run everything under **both readings**.

# %%
size = networks.Setup(n_trials=n_trials, trial_s=trial_s, weight_log_sd=weight_log_sd, rank=rank, n_restarts=n_restarts)
setups = {reading: replace(size, rate_hz=rate_hz) for reading, rate_hz in rates.items()}
stimuli = {f"{setup.rate_hz:g} Hz": setup.inputs(keys[0]) for setup in setups.values()}
caption = "The inputs on the first trial, under each reading. Green are the frozen trains, and red the varied ones."
run.show(figures.inputs(stimuli), caption)

# %% [markdown]
# ### The network, by hand
#
# The equation is the whole model. We draw one network and its inputs, and add up what reaches each neuron from outside
# during the first two seconds: the two sums over $m$.

# %%
network, stimulus = networks.wired(keys[0]), setups[drawn].inputs(keys[0])
J = network.weights.T.copy() / 1000  # they are stored in thousandths
frozen, varied = stimulus.pulses[:, 0, :200]  # steps x trains, with the gains applied
outside = stimulus.weight[0] * frozen[:, stimulus.train[0]] + stimulus.weight[1] * varied[:, stimulus.train[1]]

# %% [markdown]
# Then we step through time. Within a step the neurons take turns, and each sees the latest state of the others. Its
# `margin` is $\mu - \theta$. Some sums meet the threshold exactly, and the `1e-9` keeps rounding from deciding those.

# %%
s = stimulus.initial[0].astype(float)
history = []
for external in outside:
    for i in network.order:
        s[i] = J[i] @ s + network.margin[i] + external[i] > 1e-9
    history.append(s.copy())
history = np.array(history).T  # neurons x steps

# %% [markdown]
# The library does the same far faster, by changing the sums only when a neuron flips. We watch 400 excitatory and 100
# inhibitory neurons, picked at random. The network is chaotic, so a single wrong spike would soon spread to all.

# %%
watched = networks.watched(keys[0])
active = run.cached(simulate_network, network, stimulus, watched)
n_different = np.count_nonzero(history[watched] != active[:, : len(outside), 0])
run.keep(by_hand_differences=n_different)
run.show(
    figures.by_hand(history[watched], active[:, :, 0], 400), "The first trial. Above the line: inhibitory neurons."
)
run.say(f"The two differ in {n_different:,} of {history[watched].size:,} states.")

# %% [markdown]
# Why is it called **balanced**? Here are one excitatory neuron's inputs. Excitation alone would keep it on, but
# whenever that rises, inhibition follows. Their sum mostly stays below the threshold, until a pulse from outside or a
# lull in inhibition lets it cross.

# %%
excitation = J[0].clip(min=0) @ history + network.margin[0] + outside[:, 0]
inhibition = J[0].clip(max=0) @ history
run.show(figures.balance(excitation, inhibition), "The inputs of the first neuron, at the end of each step.")

# %% [markdown]
# To analyse the model like a recording, we turn the excitatory neurons' spikes into calcium, in bins of 0.1 s:
#
# $$c(t) = \sum_{\text{spikes}} e^{-(t - t_s)/2\,\text{s}} - e^{-(t - t_s)/0.1\,\text{s}}$$
#
# There is a trap here. If calcium starts from zero on each trial, every trial opens with the same rise, and that counts
# as reliability. A real cell has no such reset, so we **carry calcium over** from each trial to the next.

# %%
calcium = {"carried over": networks.imaged(active), "from zero": networks.imaged(active, continuous=False)}
reliability = {name: tca.reliabilities(traces)["reliability"] for name, traces in calcium.items()}
run.show(figures.reset(calcium, reliability), "The same spikes, with calcium carried over or started from zero.")

# %%
carried, reset = (values.median() for values in reliability.values())
run.keep(reliability_if_reset=reset)
run.say(f"Starting from zero would raise this network's median reliability from {carried:.2f} to {reset:.2f}.")

# %% [markdown]
# ## Fig. 6: random wiring and clustered inputs
#
# From here on the analysis is the one for recordings. One experiment is a new network that sees two stimuli; the second
# has new trains and new groups. We fit components to the responses to the first, and then to both joined. Each fit is
# repeated with **shuffled** trials, as for cortex, and the joint one also with neurons scaled over both stimuli. The
# experiments are in `xia2020/networks.py`, beside this notebook.


# %%
def under_both_readings(experiment, label):
    return {reading: run.map(experiment, keys, label, setup=setup) for reading, setup in setups.items()}


mixed = under_both_readings(networks.two_stimuli, "Random networks")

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
no_input = run.map(networks.without_input, keys, "No input", setup=size)
alone = under_both_readings(networks.without_recurrence, "No recurrence")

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
# A rule must hold in most networks, and our 95% intervals are for the mean over networks.
#
# Do neurons fire in step? Few pairs share an input, so the mean correlation over *all* pairs is small in almost any
# network. The check therefore looks at the pairs that do share one, and asks that they stay clear of half of what they
# reach without recurrence.

# %%
judge = NetworkVerdicts(run, rates, drawn, mixed)
judge.asynchronous(alone)

# %% [markdown]
# Is reliability skewed because of the inputs? If so, a network without any input should not be.

# %%
judge.skew(no_input)

# %% [markdown]
# The shuffle is where the two readings can part: with hardly any varied pulses, neurons share little on single trials.
# Recurrence alone might tie neurons together too, so the networks without input must fail this rule.

# %%
judge.beats_shuffle(no_input)

# %% [markdown]
# A non-negative fit tends to give each component its own neurons, whatever the data. So, as for cortex, the rule for a
# negative correlation is also put to shuffled trials. A correlation of zero across stimuli must survive the other way
# of scaling the neurons.

# %%
judge.within_negative()
judge.across_zero()

# %% [markdown]
# ## Fig. 7: two other networks
#
# - **Clustered recurrence.** Excitatory neurons form groups of 100, with more and stronger connections inside a group.
#   Such a group can ignite by itself at any time. A component has only one time course, so it takes several, all with
#   the same neurons, to describe that. The recordings show nothing of the kind.
# - **Segregated inputs.** The wiring is random again, but half of the neurons hear only frozen trains, and the others
#   only varied ones. Reliability should then decide which components a neuron joins.

# %%
clustered = under_both_readings(networks.clustered_recurrence, "Clustered recurrence")
segregated = under_both_readings(networks.segregated_inputs, "Segregated inputs")

# %%
fig, tables = figures.variants(networks.wired(keys[0], "clustered"), clustered[drawn][0], segregated[drawn][0], 400)
caption = (
    "Fig. 7. Clustered recurrence (A-C) and segregated inputs (D-F), for the first seed. B: a dark band is a cluster "
    "that has ignited, and may stay on. C: rows with the same dark block of neurons are one cluster, told several "
    "times. E: dots from top right to bottom left mean that reliability constrains what a neuron encodes; see Fig. 6G."
)
run.save(fig, "fig7", caption, source=[MODEL, SCHEMATIC], **tables)

# %% [markdown]
# The paper describes passing episodes. Our clusters can also latch, and stay on to the end of a trial. The paper gives
# only the ratio of the weights inside and between clusters, so ours may be stronger than the authors'. The next verdict
# is for clusters of this strength.

# %%
judge.clustered(clustered)

# %% [markdown]
# Now the paper's main contrast. With mixed inputs (Fig. 6F-G), every component should draw on reliable and unreliable
# neurons alike. With segregated ones (Fig. 7E), consistent components should take the reliable neurons. The measure is
# that of Fig. 4B: Spearman's r between a component's consistency and its top neurons' reliability. Each network is the
# other's opposite, so either claim needs r to tell them apart.
#
# That r can be taken with a point for each neuron, or for each component. The first claim uses the former, as for
# cortex. The rule of the second uses the latter, and its check needs both.

# %%
judge.mixed_encoding(segregated)
judge.segregated(segregated)

# %% [markdown]
# ## Both readings side by side

# %%
caption = "Each claim at both rates of the varied inputs (not in the paper), with a dot for each network."
run.save(figures.readings(judge.seeds), "readings", caption, seeds=judge.seeds.drop(columns=["conclusive", "check"]))

# %%
verdicts = judge.side_by_side()
run.save_table(verdicts, "verdicts")
verdicts.drop(columns="check").unstack("rate", sort=False)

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
#   The joint fit's two controls, and the networks without input, have one start each.
#
# ## The paper's figures
#
# | figure | shows | here |
# |---|---|---|
# | 1-5, S1-S3 | the recordings | see [xia2020_tensor](xia2020_tensor.ipynb) |
# | 6A, 7D | how the inputs are wired | redrawn (`fig6`, `fig7`) |
# | 6B-E | spikes, reliability, the fit and its shuffle | redone (`fig6`) |
# | 6F-G | the components and their neurons | redone (`fig6`) |
# | 6H-I | two stimuli | redone (`fig6`) |
# | 7A-C | clustered recurrence | redone (`fig7`) |
# | 7E-F | segregated inputs | redone (`fig7`) |
# | S4D-E | the input trains | redone, as the first picture above |
# | S4A-C | the weights | not possible to compare: the supplement is not at hand, and the text omits their spread |
# | not shown | no recurrence | redone (`no_recurrence`) |

# %%
judge.keep(clustered, segregated, alone)
run.finish()
