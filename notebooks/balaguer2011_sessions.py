# %% [markdown]
# # Balaguer-Ballester et al. 2011, on nine sessions
#
# **Does it take products of firing rates to recognise the steps of a task in cingulate cortex? And do the states of
# those steps attract?**
#
# Balaguer-Ballester E, Lapish CC, Seamans JK, Durstewitz D (2011). Attracting dynamics of frontal cortex ensembles
# during memory-guided decision-making. *PLoS Computational Biology* 7(5), e1002057.
#
# The paper reports that each step of a maze task has its own state of activity in a rat's cingulate cortex, that the
# states can be recognised only from products of several units' rates, and that they pull the activity in.
#
# [balaguer2011_attractors](balaguer2011_attractors.ipynb) builds the method and redraws the paper's figures, but its
# one session of 14 trials decides little. Here we put seven claims to nine sessions with hundreds of trials each, from
# the same area in two macaques (Miranda et al. 2025). The **session** is the unit of every test, so the verdicts speak
# of these two monkeys alone. It takes about two minutes on one core. For your own recording, use
# [your_states](your_states.ipynb).

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # one of: auto, recorded, simulated
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
order: int = 5  # the order that is compared with order 1
penalty: float = 0.25
trials_per_half: int = None  # a session is thinned evenly to twice as many

# %%
from dataclasses import replace
from functools import partial

import pandas as pd
from balaguer2011 import session_figures as figures
from balaguer2011 import session_verdicts as verdicts
from balaguer2011 import sessions as steps
from balaguer2011.figures import one_pair

from trialwise import kernel_space as ks
from trialwise import plots
from trialwise.datasets.two_step import SESSIONS, load_two_step
from trialwise.reproduce import SIMULATED, Run
from trialwise.simulate.maze_ensemble import simulate_task

run = Run("balaguer2011_sessions", globals())
trials_per_half = run.choose("trials_per_half", quick=8, standard=80, paper=1000)
n_sessions, n_simulated_trials, n_studies = (2, 24, 1) if profile == "quick" else (9, 400, 5)
orders = sorted({1, 3, order} if profile == "quick" else {*range(1, 9), order})

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. These are monkeys in another task, so a claim that differs here may still hold in the rats. An
# **epoch** is a step of the task. The **order** is the most firing rates that are multiplied together, so order 1 uses
# the rates alone.

# %%
run.summary()

# %% [markdown]
# ## The recordings
#
# On each trial the monkey fixates, picks one of two pictures, is led to a second pair, picks again, and sees a cue that
# announces his reward. Our five **epochs** are the 400 ms after each of those events. Here is the first session.

# %%
sessions, source = run.load(
    "macaque-acc-two-step",
    recorded=lambda: load_two_step(SESSIONS[:n_sessions]),
    simulated=lambda: [simulate_task(n_simulated_trials, random_state=[seed, n]) for n in range(n_sessions)],
)
run.show(*plots.overview(sessions[0]))

# %%
names = pd.Index([each.name if source.kind == "recorded" else f"simulated {n + 1}" for n, each in enumerate(sessions)])
sizes = pd.DataFrame([(each.n_units, each.n_trials) for each in sessions], names.rename("session"), ["units", "trials"])
sizes.T

# %% [markdown]
# ## One session, step by step
#
# The settings were fixed before any kernel was run on these data: bins of 100 ms, raw rates, and each half of a session
# predicting the other. To save time we keep evenly spaced trials, and check below what all of them would change.

# %%
kept = [steps.thinned(session, 2 * trials_per_half) for session in sessions]
forward = ks.split_trials(ks.spike_densities(kept[0], bin_ms=100))["forward"]
forward

# %% [markdown]
# A bin is a point $a$ that holds each unit's rate, now and a moment earlier. At **order** $O$, Fisher's discriminant
# may use every product of up to $O$ of those numbers, through the kernel
#
# $$k(a, b) = (1 + a \cdot b)^O - 1$$
#
# It is fitted to two epochs at a time, in the first half. Here are two of them in the second half.

# %%
train, test = (each.labelled(forward.train.names[:2]) for each in (forward.train, forward.test))
models = [ks.KernelFisher(o, penalty).fit(train.points, train.epochs) for o in (1, order)]
caption = (
    "Two epochs on new trials (shaded), under the Gaussians of the training trials. A bin goes to the higher curve."
)
run.show(one_pair(models, train, test), caption)

# %% [markdown]
# A session's **error** is the share of bins put wrong, averaged over the ten pairs of epochs and both directions.
# Chance is 0.5. The control is a **block bootstrap**, which deals the labels out again among whole **visits**, the
# unbroken passes through an epoch. Here is this session's forward error beside 100 of them.

# %%
example = ks.segregation(forward.train, forward.test, orders=sorted({1, order}), penalty=penalty, random_state=seed)
run.show(figures.against_bootstraps(example), "One session: the error with the true labels, and with each bootstrap.")

# %% [markdown]
# ## Fig. 3: which order predicts best?
#
# Now every session, at every order. In the paper, order 1 is no better than the bootstraps, and the error dips at order
# 5. Its text divides each unit's rate by its sum over the trial, to give a **density**, where the authors' toolbox
# takes it **raw**. That decides how much the products weigh, so we run both.

# %%
predict = partial(steps.predict, run, index=sizes.index, penalty=penalty, seed=seed)
raw = predict(kept, orders, controlled={1, order})
dense = predict(kept, orders, controlled={1, order}, scale="density")

# %%
caption = (
    "Fig. 3. Predicting epochs across trials. A: on raw rates. B: the change from order 1 (mean and 95% interval over "
    "sessions); the paper has a dip at order 5. C: the order that errs least."
)
tables = {"errors": raw.errors, "densities": dense.errors, "best_bootstrap": raw.best_bootstrap}
run.save(figures.prediction(raw.errors, raw.best_bootstrap, dense.errors), "fig3", caption, **tables)

# %% [markdown]
# The first claim is that each epoch has its own pattern across the units. Its plainest rival is that the whole
# population just fires more in some epochs. So we also give the classifier nothing but the **total rate**.

# %%
total = predict(kept, [1], total_rate=True).errors[1]
rivals = pd.DataFrame({"total rate": total, "all units, order 1": raw.errors[1], f"order {order}": raw.errors[order]})
caption = "What the classifier is given: each session, and the 95% interval of the mean. The dotted line is chance."
run.save(figures.differences({"error on new trials": rivals}, (0.5,)), "rivals", caption, errors=rivals)

# %%
verdicts.prediction(run, raw, dense, total, order)

# %% [markdown]
# The second claim is that the rates alone, without products, fail.

# %%
verdicts.order_one(run, raw, dense)

# %% [markdown]
# ## Are we being fair to the products?
#
# Before we say that products do not help, we should suspect our own choices. So we change the scale, the penalty and
# the number of trials, one at a time. With all trials we run only the forward direction.

# %%
variants = {"raw rates": raw, "densities": dense, "units equally large": predict(kept, [1, order], scale="rms")}
variants |= {f"penalty {other:g}": predict(kept, [1, order], penalty=other) for other in (0.01, 1.0)}
changes = pd.DataFrame({name: each.errors[order] - each.errors[1] for name, each in variants.items()})
changes["all trials"] = run.map(steps.forward_change, sessions, "All trials", order=order, penalty=penalty)

# %% [markdown]
# Last, we give products the advantages of the classifier in [your_states](your_states.ipynb). We average each visit,
# and it centres the rates, and chooses a scale and a penalty for each order within the training trials. That is no
# longer the paper's method, and its error is that of naming one epoch among five.

# %%
tuned = pd.DataFrame(run.map(steps.tuned_errors, kept, "Tuning"), sizes.index)
caption = "Other choices. A dot is a session; bars and bands are 95% intervals of the mean. Below 0, products help."
run.save(figures.fairness(changes, tuned, order), "fairness", caption, changes=changes, tuned=tuned)

# %%
verdicts.tuning(run, tuned)

# %% [markdown]
# The next rule asks whether the error is lower with products, by Wilcoxon's test over sessions. To differ, it must fail
# under all six choices of **A**. And on both scales, the interval must rule out a gain of even one bin in a hundred.

# %%
verdicts.expansion(run, changes)

# %% [markdown]
# And in how many sessions does an order from 3 to 6 err least? Where the curve is flat, the winner is a matter of luck.

# %%
verdicts.middle_order(run, raw, dense)

# %% [markdown]
# ## Fig. 5: are the states clearer when the monkey chooses well?
#
# The task has no wrong answers, since the rewards change unannounced. So the label is ours: a free choice is **worse**
# if the other picture of the second pair would have paid more. The monkey cannot always know that, which makes this a
# weaker contrast than the paper's good and bad rats.
#
# Each worse trial is matched with a better one nearby, so that the two sets are equally large and drift alike. The rule
# is on new trials, as fixed above; the paper's Fig. 5A is in sample, and that is the other reading. Simulated sessions
# have no choices, so every fourth trial stands in for a worse one.

# %%
better, worse = zip(*map(steps.matched, sessions), strict=True)
gaps = pd.DataFrame({"new trials": predict(better, [order]).errors[order] - predict(worse, [order]).errors[order]})
gaps["in sample"] = run.map(steps.gap_in_sample, sessions, "In sample", order=order, penalty=penalty)

# %%
caption = (
    "Fig. 5. Better against worse choices: each session, and the 95% interval of the mean. The paper lies below 0."
)
run.save(figures.differences({"error on better choices, minus that on worse": gaps}), "fig5", caption, gaps=gaps)

# %%
verdicts.performance(run, gaps)

# %% [markdown]
# ## Figs 6 and 7: do the states attract?
#
# An **attractor** is a state that pulls nearby activity towards it. We measure three signs of that in each session. The
# first two are the paper's.
#
# - **Slowing.** A bin's likelihood under its own epoch should fall with its speed, and more steeply than when time is
#   reversed.
# - **Escapes.** A visit escapes if its last bin is misclassified. Fewer should escape at a high order.
# - **Convergence.** An attractor erases the differences between visits, where a shift of the rates keeps them. So at
#   equal mean rate, this ratio should be below 1:
#
# $$\text{ratio} = \frac{\text{variance among visits, as they end}}{\text{variance among visits, before they begin}}$$

# %%
options = {"order": order, "penalty": penalty}
seen = pd.DataFrame(run.map(steps.signs, kept, "Signs of attraction", **options), sizes.index)
seen_on_densities = pd.DataFrame(run.map(steps.signs, kept, "On densities", scale="density", **options), sizes.index)

# %% [markdown]
# A missing sign means little unless the test could have seen it. So we simulate whole studies of this size and timing.
# In some, each epoch is an attractor, which pulls the log rates to its pattern within about 0.3 s. In others the epochs
# move the rates just as far, in **steps** or **ramps**, and nothing attracts.

# %%
simulated = partial(steps.simulated_study, run, kept, seed=seed, **options)
rows = {"the sessions": seen} | {f"simulated {name}": simulated(name, 0) for name in ("attractors", "steps", "ramps")}
table = pd.concat({name: each.reset_index(drop=True) for name, each in rows.items()}, names=["data", "session"])

# %%
caption = (
    "Figs 6 and 7. Signs of attraction: each session, and the 95% interval of the mean. A useful test puts the "
    "attractors left of the dotted line, and the steps and ramps on it."
)
sources = [source, replace(SIMULATED, stamp="attractors, steps and ramps: SIMULATED")]
run.save(figures.attraction(table, order), "attraction", caption, source=sources, signs=table, sessions=seen)

# %% [markdown]
# A missing sign counts against the paper only if at least 4 in 5 simulated studies with attractors show it. We stop
# simulating once two have missed it.

# %%
verdicts.attraction(run, seen, seen_on_densities, simulated, n_studies)

# %% [markdown]
# Our own test is no claim of the paper's, but it speaks to the paper's title. To count as converging, the sessions must
# lie below 1, and below the simulated shifts too, in case those leave a trace.

# %%
verdicts.convergence(run, seen["ratio"], simulated, n_studies)

# %% [markdown]
# ## Where we depart from the paper
#
# - **Another species and task.** Epochs last 0.4 s, against the maze's 1 to 60 s, and there is no long delay. An
#   attractor that acts more slowly than our planted ones would have no time to show. The paper states no strength for
#   its attractors, so theirs is our choice.
# - **Two monkeys.** Eight sessions are Charlie's, so the intervals describe his sessions more than macaques. Jacob's
#   one session has 8 cingulate units, and 16 from prefrontal cortex.
# - **Epochs** stop early if the next event comes within 400 ms. Spikes are smoothed with an SD of 50 ms.
# - **The penalty** is the toolbox's 0.25. The paper tuned its own on one rat, and does not give the value.
# - **The Gaussians** come from the training trials. The toolbox fits them to the test bins.
# - **Worse choices** never earn the high reward, so they differ from better ones in more than skill.
# - **`standard`** keeps 80 trials a half, which gives four times the paper's 20 or so visits to an epoch. `paper` keeps
#   them all. The comparison of choices always uses every worse trial.

# %% [markdown]
# ## Every figure of the paper
#
# | figure | shows | here |
# |---|---|---|
# | 3A, 3C | prediction of new trials, by order | redone on other data |
# | 5A | good against bad performance | redone on other data, with trials in place of animals |
# | 6, 7C | slowing and escapes | redone on other data, as one number a session |
# | 1, 2, 3B, 4A, 5B, 5C, 7A, 7B, S2-S5 | the method, its pictures and its settings | in [the first notebook][first] |
# | 4B, 4C | subsets of units in two more rats | not possible: we have one rat |
# | S1 | electrode sites and spike waveforms | not possible: the files hold neither |
#
# [first]: balaguer2011_attractors.ipynb

# %%
run.finish()
