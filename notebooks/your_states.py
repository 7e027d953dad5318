# %% [markdown]
# # Do your epochs or conditions have states of their own?
#
# At each moment the rates of your neurons are one point, with an axis for each neuron. If the points of an epoch or a
# condition keep to a region of their own, trial after trial, that region is its **state**
# ([Balaguer-Ballester et al. 2011](balaguer2011_attractors.ipynb)). With enough axes even noise can be drawn as tidy
# clusters, so the only test that counts is whether the states are recognised on trials that were never seen.
#
# **You need** spikes or any sampled activity, and two or more conditions or epochs with at least five trials each,
# interleaved in time. Set `data` below to your file, or run `trialwise report spikes.csv --out results`
# ([which files can be read](../docs/own-recordings.md)).
#
# **The example** is the cingulate cortex of a macaque that makes two choices on each trial (Miranda et al. 2025): of
# nine sessions, the one with the fewest trials. It runs in under a minute.

# %% tags=["parameters"]
profile: str = "standard"  # all three do the same here; one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
states: str = "auto"  # auto takes the epochs if there are two; one of: auto, epochs, conditions
start_ms: float = None  # the window for conditions; by default from the event
stop_ms: float = None  # by default to the end of the trial

# %%
from trialwise import kernel_space as ks
from trialwise import plots
from trialwise.datasets.two_step import load_two_step
from trialwise.plots import kernel_space_recognition as figures
from trialwise.reproduce import Run
from trialwise.simulate.maze_ensemble import simulate_task

run = Run("your_states", globals())
run.summary()

# %% [markdown]
# ## The recording
#
# Look before you test. Are the units, trials and conditions what you expect?

# %%
recording, source = run.load(
    "macaque-acc-two-step",
    recorded=lambda: load_two_step(["Charlie 9"]),
    simulated=lambda: simulate_task(40, random_state=seed),
    own=lambda recording: recording,
)
visits = ks.find_visits(recording, states, start_ms, stop_ms, random_state=seed)
visits.recording

# %%
run.show(*plots.overview(visits.recording))

# %% [markdown]
# ## One point for each visit
#
# A **visit** is one pass through an epoch, or one trial of a condition. We average each unit over a window in it. All
# windows are equally long, or a classifier could tell the long ones by their lower noise.

# %%
visits

# %% [markdown]
# Neurons drift over a session. If one condition came early and another late, drift alone would tell them apart, and no
# analysis could say otherwise. Such labels are left out, so look at **a** for blocks.

# %%
caption = "The states. a: when each one came. b: each unit's mean in each state, over all its visits."
run.save(figures.schedule(visits), "schedule", caption)

# %% [markdown]
# ## Are the states recognised on new trials?
#
# We cut the session into five consecutive parts, and hold out each in turn. On the other four, Fisher's discriminant
# learns where each state lies. It may use products of up to $O$ rates, where $O$ is its **order**, through the kernel
#
# $$k(a, b) = (1 + a \cdot b)^O - 1$$
#
# Order 1 is a linear classifier. The order, the scaling of the units and the penalty against overfitting are all chosen
# within those four parts. Here is what each fold chose.

# %%
(result,) = run.map(ks.recognise, [visits], "Classifying", random_state=seed)
result.settings.round(3) if len(result.settings) else None

# %% [markdown]
# The **balanced error** counts each of the $C$ states alike, so always naming the commonest one gains nothing:
#
# $$\text{error} = \frac{1}{C} \sum_{c=1}^{C} \frac{\text{visits to } c \text{ that are misnamed}}{\text{visits to } c},
# \qquad \text{chance} = 1 - \frac{1}{C}$$
#
# As a control we repeat everything, the choices too, with shuffled labels. They move only among neighbouring trials,
# and blocks move whole, so a drift helps the shuffles as much as the truth.

# %%
caption = (
    "Held-out trials. a: up to 1,200 visits, each scored by the classifier that did not see it. "
    "b: the error with its 95% interval, beside that of 199 shuffles."
)
run.save(figures.held_out(result), "held_out", caption, shuffled=result.shuffled)

# %%
run.finding(result.finding)

# %% [markdown]
# ## Which states are confused, and do products help?
#
# One distinct state is enough to beat chance, so we also ask about every pair. And a higher order is worth having only
# if it beats a straight line on the same held-out trials.

# %%
caption = (
    "a: what each state is taken for. b: the error at each order, with its 95% interval; the dotted line is chance. "
    "The orders share their trials, so their difference is surer than these intervals suggest."
)
run.save(figures.confusions(result), "confusions", caption, shares=result.confusion, orders=result.orders)

# %%
run.finding(result.every_pair)
run.finding(result.beyond_linear)

# %% [markdown]
# ## Do trajectories converge?
#
# A state that can be recognised need not attract: an input that shifts the rates makes one too. The two differ in what
# they do to the differences between visits. A shift keeps them, and an attractor erases them. So we compare each unit's
# variance among visits at their end with that just before them (or in their first half, if no free time precedes
# them). Variance also follows the mean rate, so we read the change where the mean did not change.

# %%
caption = (
    "a: a dot for each unit and state. An attractor would put the cloud below the crossing of the dotted lines. "
    "b: the ratio of variances there, with its 95% interval."
)
run.save(figures.convergence(result), "convergence", caption, changes=result.changes)

# %%
run.finding(result.converges)

# %% [markdown]
# ## Which units matter?
#
# A unit can matter in two ways. Alone, its activity may differ between the states. In the classifier, the error may
# rise when it is held at its mean. A unit that only repeats what others say does the first and not the second.

# %%
caption = (
    "The most selective units, up to 20. a: each one alone, on all trials. b: what the classifier loses without it."
)
run.save(figures.units(result), "unit_roles", caption)

# %%
run.finding(result.units_matter)

# %% [markdown]
# The tables are saved under your own names. A unit or trial that was not used keeps its row, and `left_out` says why.
# `error_rise` is measured for the 50 most selective units, and `p` is corrected for the number of units.

# %%
run.save_table(result.units, "units")
run.save_table(result.trials, "trials")
run.save_table(result.visits, "visits")
run.save_table(result.state_pairs, "state_pairs")
run.save_table(result.settings, "settings")
run.keep(error=result.finding.estimate, p=result.finding.p, visits=len(visits.used))
run.keep(gain_over_linear=result.beyond_linear.estimate, variance_ratio=result.converges.estimate)
result.units.sort_values("explained", ascending=False).head().round(3)

# %% [markdown]
# ## What this does not show
#
# - **Why** the states differ. Movement, or the time since a trial began, tells epochs apart as well as thought does.
# - Conditions that differ only in their time course, or only briefly, can vanish in the average. Narrow the window with
#   `start_ms` and `stop_ms`, chosen before you look, or try [your_decoding](your_decoding.ipynb).
# - A gain from products shows that the border between states is curved, not that neurons interact. A unit's square is a
#   product too, and helps if that unit is more variable in one state than in another.
# - Convergence is needed for attraction, but does not prove it. Visits also begin further apart if they follow
#   different events, or the same event at different delays.
# - The five answers are not corrected for one another. The first is the test; the others describe it.
#
# [when_to_trust](when_to_trust.ipynb) counts how often this very test is fooled, and how often it finds planted states.
#
# ## Methods, to paste

# %%
run.methods(result.methods)

# %%
run.finish()
