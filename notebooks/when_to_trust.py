# %% [markdown]
# # When to trust each answer
#
# **How often will a question notebook find something that is not there? And how many trials do I need for it to find
# something that is?**
#
# This notebook is ours, and redoes no paper. For each question we simulate **hard nulls**, in which the effect is
# absent but something ordinary mimics it, and count the false positives. Then we plant the effect, and count how often
# it is found: the **power**. Our headline test is the very code that `trialwise report` runs. Beside it, on the same
# recordings, stands the paper's own criterion.
#
# **Data:** simulations only, so the rates hold for these simulations. The last section shows how to try sizes like
# yours. [The manual](../docs/calibration.md) has the counts from more repeats.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
wanted_power: float = 0.8  # the table gives the fewest trials that reach it
null_repeats: int = None  # simulated recordings for each null
power_repeats: int = None  # and for each point of a power curve

# %%
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from trialwise import calibration
from trialwise.intervals import share
from trialwise.plots import calibration as figures
from trialwise.questions.spike_timing.calibration import PAIR_STUDY
from trialwise.reproduce import SIMULATED, Run

run = Run("when_to_trust", globals())
null_repeats = run.choose("null_repeats", quick=1, standard=40, paper=200)
power_repeats = run.choose("power_repeats", quick=1, standard=20, paper=60)
n_sizes = 2 if profile == "quick" else None  # numbers of trials to try
run.summary()

# %% [markdown]
# ## One question, by hand
#
# Take the first question: does the timing between neurons stretch with a shared state? A *study* holds its nulls, its
# planted effect and the two tests.

# %%
timing = calibration.study("your_spike_timing")
timing

# %% [markdown]
# Here is the headline on one recording with no stretch, and on one where we planted it.

# %%
rng = np.random.default_rng(seed)
timing.headline(timing.nulls["equal gains, very unequal noise"](rng), rng)

# %%
timing.headline(timing.planted(rng, 200, 1.0), rng)

# %% [markdown]
# One run proves nothing. We repeat each $n$ times, count the $k$ that say *found*, and give the share $k/n$ with
# Wilson's 95% interval,
#
# $$\frac{k + z^2/2}{n + z^2} \pm \frac{z}{n + z^2} \sqrt{\frac{k(n - k)}{n} + \frac{z^2}{4}}, \qquad z = 1.96$$
#
# A test is **fooled** by a null if that whole interval lies above 5%; by chance, 1 null in 40 may seem to.
# *Cannot tell* counts as not found. A measured power can dip by chance as trials are added, so the blue lines below
# are the closest fit to the dots that never falls.


# %%
def false_positives(study):
    tasks = list(product(study.nulls, range(null_repeats)))
    outcomes = run.map(study.on_null, tasks, "Nulls", batch=10, seed=seed)
    return calibration.shares(tasks, outcomes, ["null"])


def power_of(study):
    tasks = list(product(study.trials, study.effects, range(power_repeats)))
    outcomes = run.map(study.on_effect, tasks, "Planted effects", batch=10, seed=seed)
    return calibration.shares(tasks, outcomes, ["trials", "effect"])


# %%
studies, rates, powers = {}, {}, {}


def measure(name):
    whole = calibration.study(name)
    study = studies[name] = replace(whole, trials=whole.trials[:n_sizes])
    rates[name], powers[name] = false_positives(study), power_of(study)
    caption = f"{study.design} a: false positives. b: power. Bars are 95% intervals."
    run.show(figures.one_method(rates[name], powers[name], study), caption, source=SIMULATED)
    needed = study.trials_needed(powers[name], wanted_power)["trials"]
    size = f"At a middling effect ({needed.index[1]}), ours needs {needed.iloc[1]} trials for {wanted_power:.0%} power."
    run.say(f"{name}. {study.account(rates[name])} {size}", at_top=True)


# %% [markdown]
# ## Spike timing
#
# The paper calls a pair *warped* if its cloud of first spikes does not lie at 45°. A noisier neuron tilts the cloud
# too. Our headline asks other neurons to witness the state. It pools all pairs, where the paper's test takes one, so
# the two powers answer different questions.

# %%
measure("your_spike_timing")

# %% [markdown]
# How badly the angle is fooled is no single number. It grows with how unequal the two neurons' noise is. Here both
# tests get a single pair whose gains are equal.

# %%
witness = PAIR_STUDY
by_noise = false_positives(witness)
caption = f"Fig. 3. {witness.design} Bands are 95% intervals."
run.save(figures.by_noise(by_noise, witness), "fig3", caption, source=SIMULATED, rates=by_noise)

# %% [markdown]
# ## Ensembles
#
# Neurons that share nothing can still look like a team: they may be tuned to the same condition, or each drift slowly
# by itself. The paper asks whether a tensor fits the data better than shuffled data. Our headline asks whether the
# neurons vary together once each one's tuning and slow changes are allowed for. The paper had hundreds of neurons to
# compare. With thirty, its test seldom says yes at all, even to a planted gain.

# %%
measure("your_ensembles")

# %% [markdown]
# ## Decoding
#
# The paper checks its decoder against scrambled labels, which is fair if trials are interchangeable. If the conditions
# were run in blocks and the trace drifts, a decoder reads the clock instead. No test can then tell a real effect from
# the drift, and our headline says *cannot tell*. Interleave your conditions.

# %%
measure("your_decoding")

# %% [markdown]
# ## Flow
#
# The paper has no statistical test. It compares the errors of a fitted field and of a linear system, and we count how
# often that plain comparison favours the field. Our headline asks whether the field's lead is more than linear dynamics
# would give it.

# %%
measure("your_flow")

# %% [markdown]
# The paper also reads attractors off the fitted field. But noise alone pulls a fitted field inwards: a point that noise
# has pushed out is usually followed by one further in. `your_flow` draws a stable point only if the data support it.

# %%
stable = calibration.study("stable_point")
by_flow = false_positives(stable)
caption = f"Fig. 4. Stable points where there are none. {stable.design} Bars are 95% intervals."
run.save(figures.only_nulls(by_flow, stable), "fig4", caption, source=SIMULATED, rates=by_flow)

# %% [markdown]
# ## States
#
# The paper compares its error with that for shuffled labels, and so meets the same trouble with blocks and drift as the
# decoder does. Its tests of *attraction* are measured in [balaguer2011_sessions](balaguer2011_sessions.ipynb).

# %%
measure("your_states")

# %% [markdown]
# ## All five
#
# A test can be safe by never finding anything, and powerful by always saying yes. So read these two figures together.

# %%
all_rates, all_powers = (pd.concat(each, names=["method", None]).reset_index(0) for each in (rates, powers))
caption = "Fig. 1. How often each test finds what is not there, with 95% intervals."
run.save(figures.all_nulls(all_rates, studies), "fig1", caption, source=SIMULATED, rates=all_rates)

# %%
caption = "Fig. 2. How often a planted effect is found, by trials and by its size (titles), with 95% intervals."
run.save(figures.all_power(all_powers, studies), "fig2", caption, source=SIMULATED, power=all_powers)

# %% [markdown]
# ## Planning an experiment
#
# The table gives the fewest trials, of those tried, from which our headline's measured power stays at `wanted_power`.
# `sure_from` asks that of the interval's lower end too. Plan with that column, and with the `paper` profile.

# %%
guidance = pd.concat({name: studies[name].trials_needed(powers[name], wanted_power) for name in studies})
guidance = guidance.rename_axis(["method", "effect"])
run.save_table(guidance, "guidance")
for (name, test), rows in all_rates.groupby(["method", "test"]):
    run.keep(**{f"{name}_{test}_worst_null": rows["share"].max()})
guidance

# %% [markdown]
# To try a size of your own, ask a study for it. Here are 120 trials, and gains that span 0.8 ms.

# %%
outcomes = run.map(timing.on_effect, product([120], [0.8], range(power_repeats)), "Your size", batch=10, seed=seed)
run.say(f"The stretch is found in {share([answer == 'found' for answer, _ in outcomes])}.")

# %% [markdown]
# "Not fooled" covers only the nulls that we tried. If your recording has a trouble of its own, simulate it as a
# container, and pass that to `study.headline`.

# %%
run.finish()
