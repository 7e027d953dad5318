# %% [markdown]
# # When to trust each answer
#
# **How often will a question find something that is not there? And how often does it find something that is?**
#
# Simulations flatter a test, since they share its assumptions. So we try each question on **real spikes** from which we
# have taken the effect, and to which we add the accidents that recordings have. Then we plant the effect in those same
# spikes. The test is the very code that `trialwise report` runs. Beside it, on the same recordings, stands a plain
# analysis that you might have used instead.
#
# This notebook is ours, and redoes no paper. The whole bench takes most of an hour, so each question's picture shows
# its **stored counts**, which [the manual](../docs/calibration.md) sums up. The notebook also makes a few fresh runs
# of every case, and Fig. 1 pools those. The `paper` profile runs and draws the whole bench afresh.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # simulated has only simulated nulls; one of: auto, recorded, simulated
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
wanted_power: float = 0.8  # the table gives the fewest trials that reach it
null_repeats: int = None  # runs of each case, in each half of the sessions
power_repeats: int = None  # simulated recordings for each point of a power curve

# %%
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from trialwise import calibration, plots, questions
from trialwise.calibration import figures, sessions, surrogates
from trialwise.intervals import share
from trialwise.questions.spike_timing.calibration import PAIR_STUDY
from trialwise.reproduce import SIMULATED, Run
from trialwise.simulate.first_spikes import simulate_whisker_session

run = Run("when_to_trust", globals())
null_repeats = run.choose("null_repeats", quick=1, standard=2, paper=50)
power_repeats = run.choose("power_repeats", quick=1, standard=6, paper=60)
n_cases = 1 if profile == "quick" else None
run.summary()

# %% [markdown]
# ## One null, by hand
#
# Take a real session, here of monkey V1. Give each unit's trials a random order within each condition. Every unit keeps
# its tuning, its bursts and its quirks, but no two units can share anything from trial to trial. Then add an accident:
# on two trials the amplifier saturates, and no spike is recorded.

# %%
real, source = run.load(
    "v1-gratings",
    recorded=lambda: sessions.session("V1"),
    simulated=lambda: simulate_whisker_session(20, 60, (1,), random_state=seed),
)
rng = np.random.default_rng(seed)
null = surrogates.with_dead_trials(surrogates.shuffled_units(real, rng), rng, n_dead=2)
run.show(*plots.overview(null))

# %% [markdown]
# On those two trials all units fall silent together, which looks like a shared state. Every question starts from the
# recording's **design**, which screens for such trials and names them.

# %%
questions.Design.of(null)

# %%
questions.ensembles.ask(null, random_state=seed).headline

# %% [markdown]
# One run proves nothing. We repeat each case $n$ times, count the $k$ that say *found*, and give the share $k/n$ with
# Wilson's 95% interval,
#
# $$\frac{k + z^2/2}{n + z^2} \pm \frac{z}{n + z^2} \sqrt{\frac{k(n - k)}{n} + \frac{z^2}{4}}, \qquad z = 1.96$$
#
# A test is **fooled** by a null if that whole interval lies above 5%. *Cannot tell* counts as not found.
#
# A method can also come to fit the very sessions on which it was developed. So we developed on half of the barrel and
# cingulate sessions, and ran the others only once each method was fixed. The last table keeps the two halves apart.

# %%
sources = [
    source,
    run.load("reyes-puerta-2015", recorded=list, simulated=list)[1],
    run.load("macaque-acc-two-step", recorded=list, simulated=list)[1],
    run.load("macaque-reaching", recorded=list, simulated=list)[1],
]
all_recorded = all(each.kind == "recorded" for each in sources)
stamp = (
    replace(source, stamp="Recorded spikes, altered as named; a few cases are simulated") if all_recorded else SIMULATED
)

# %%
runs = {}


def measure(question):
    if all_recorded:
        bench = calibration.bench_of(question)
        tasks = replace(bench, cases=bench.cases[:n_cases]).tasks(null_repeats)
    else:
        bench = calibration.study(question)
        tasks = product(list(bench.nulls)[:n_cases], range(null_repeats))
    runs[question] = run.map(bench.run, tasks, question, batch=3, seed=seed)
    stored = all_recorded and profile != "paper"
    table = figures.stored_counts(question) if stored else calibration.tally(runs[question])
    caption = f"How often your_{question} says found: the {'stored' if stored else 'fresh'} counts of each case."
    run.show(figures.counts(table, bench.rival_name), caption, source=stamp)


# %% [markdown]
# ## Spike timing
#
# A unit that was sorted twice agrees with its copy on every trial. A shared gain in rate moves first spikes, though no
# response has shifted. Neither may pass for a change in timing.

# %%
measure("spike_timing")

# %% [markdown]
# The paper calls a pair *warped* if its cloud of first spikes does not lie at 45°. A noisier neuron tilts the cloud
# too. Only a simulation can set that noise at will, so here both tests get a simulated pair whose gains are equal.

# %%
tasks = list(product(PAIR_STUDY.nulls, range(6 * power_repeats)))
by_noise = calibration.shares(tasks, run.map(PAIR_STUDY.on_null, tasks, "Pairs", batch=10, seed=seed), ["null"])
caption = f"Fig. 3. {PAIR_STUDY.design} Bands are 95% intervals."
run.save(figures.by_noise(by_noise, PAIR_STUDY), "fig3", caption, source=SIMULATED, rates=by_noise)

# %% [markdown]
# ## Ensembles
#
# Neurons that share nothing can still look like a team. They may each drift, fall silent together on a dead trial, or
# lose spikes together when the probe slips.

# %%
measure("ensembles")

# %% [markdown]
# ## Decoding and states
#
# Here the spikes stay as they are, and the labels are made up. If the labels come in runs and the rates drift, a
# decoder with random folds reads the clock. Our shuffles move labels only among neighbouring trials, so the clock helps
# them just as much.

# %%
measure("decoding")

# %%
measure("states")

# %% [markdown]
# ## Flow
#
# A linear system looks curved once it is seen through spikes, or if its onset varies from trial to trial. And noise
# around a mean response always seems to return to it, which looks like a stable point.

# %%
measure("flow")

# %% [markdown]
# ## Behaviour
#
# Any two things that drift go together. These made-up variables wander, or follow the condition, and the neurons can
# know nothing else of them.

# %%
measure("behaviour")

# %% [markdown]
# ## All nulls together
#
# These are the fresh runs. A few runs of one null say little, so we pool each finding's nulls.

# %%
nulls = {name: [[row | {"case": "all"} for row in rows if not row["planted"]] for rows in runs[name]] for name in runs}


def pooled(by):
    tables = {name: calibration.tally(each, by=by) for name, each in nulls.items()}
    return pd.concat(tables, names=["question", None]).reset_index("question").reset_index(drop=True)


overall = pooled([])
caption = "Fig. 1. How often each finding is reported where there is nothing to find, over all its nulls."
run.save(figures.all_nulls(overall), "fig1", caption, source=stamp, rates=overall)

# %%
for row in overall.itertuples():
    run.keep(**{f"{row.question}_{row.id.partition(':')[0]}_false_positives": row.found / row.runs})
run.say(f"In fresh runs of all nulls, {overall['found'].sum()} of {overall['runs'].sum()} said found.", at_top=True)
pooled(["half"]).set_index(["question", "id", "half"])[["runs", "found", "cannot_tell", "rival"]]

# %% [markdown]
# ## Planning an experiment
#
# A recording has only the trials that it has. To see how many an effect needs, we simulate. Real spikes are noisier
# than these, so take the counts as the least that you will need. A measured power can dip by chance as trials are
# added, so each line is the closest fit to the dots that never falls.

# %%
studies, powers = {}, {}
for question in runs:
    study = calibration.study(question)
    effects = study.effects if profile == "paper" else study.effects[1:2]
    studies[question] = replace(study, trials=study.trials[:n_cases], effects=effects)
    tasks = list(product(studies[question].trials, effects, range(power_repeats)))
    outcomes = run.map(study.on_effect, tasks, "Planted effects", batch=10, seed=seed)
    powers[question] = calibration.shares(tasks, outcomes, ["trials", "effect"])

# %%
power = pd.concat(powers, names=["question", None]).reset_index("question")
caption = "Fig. 2. How often a simulated effect is found, by the number of trials, with 95% intervals."
run.save(figures.all_power(power, studies), "fig2", caption, source=SIMULATED, power=power)

# %% [markdown]
# The table gives the fewest trials, of those tried, from which the measured power stays at `wanted_power`. `sure_from`
# asks that of the interval's lower end too. Plan with that column, and with the `paper` profile.

# %%
guidance = pd.concat({name: studies[name].trials_needed(powers[name], wanted_power) for name in studies})
guidance = guidance.rename_axis(["question", "effect"])
run.save_table(guidance, "guidance")
guidance

# %% [markdown]
# To try a size of your own, ask a study for it. Here are 120 trials, and a shared gain with an SD of 15%.

# %%
tasks = product([120], [0.15], range(power_repeats))
outcomes = run.map(calibration.study("ensembles").on_effect, tasks, "Your size", batch=10, seed=seed)
run.say(f"The shared gain is found in {share([answer == 'found' for answer, _ in outcomes])}.")

# %% [markdown]
# These counts cover only the nulls that we tried. Your own recording is the best test bench: pass it to a function of
# `surrogates`, as we did at the top, and ask your question of the result.

# %%
run.finish()
