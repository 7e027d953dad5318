# %% [markdown]
# # Do your epochs or conditions have states of their own?
#
# At each moment the rates of your neurons are one point, with an axis for each neuron. If the points of an epoch or a
# condition keep to a region of their own, trial after trial, that region is its **state**
# ([Balaguer-Ballester et al. 2011](balaguer2011_attractors.ipynb)). With enough axes even noise can be drawn as tidy
# clusters, so the only test that counts is whether the states are recognised on trials that were never seen. We also
# ask from when in the trial they can be read, and whether the paper's method adds anything to a plain linear model.
#
# **You need** spikes or any sampled activity, and two or more conditions or epochs with at least five trials each,
# interleaved in time. Set `data` below to your file, or run `trialwise report spikes.csv --out results`
# ([which files can be read](../docs/own-recordings.md)).
#
# **The example** is the cingulate cortex of a macaque (Miranda et al. 2025): of nine sessions, the one with the fewest
# trials. At time 0 a cue tells him whether a large reward, a small one or none will follow. It runs in under a minute.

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
import numpy as np
import pandas as pd
from sklearn.preprocessing import StandardScaler

from trialwise import plots
from trialwise.datasets.two_step import around, load_two_step
from trialwise.questions import Design
from trialwise.questions import states as question
from trialwise.questions.states import figures
from trialwise.reproduce import Run
from trialwise.simulate.maze_ensemble import simulate_task

run = Run("your_states", globals())
run.summary()

# %% [markdown]
# ## The recording
#
# Look before you test. Are the units, trials and conditions what you expect? The card says what was set aside, such as
# a dead trial or a unit that was sorted twice.


# %%
def example():
    (session,) = load_two_step(["Charlie 9"])
    return session if states == "epochs" else around(session, "reward cue", (-700, 700))


recording, source = run.load(
    "macaque-acc-two-step",
    recorded=example,
    simulated=lambda: simulate_task(40, random_state=seed),
    own=lambda recording: recording,
)
design = Design.of(recording)
design

# %%
run.show(*plots.overview(design.recording))

# %% [markdown]
# ## A window for each visit
#
# A **visit** is one pass through an epoch, or one trial of a condition. From each we take a window, in up to 20 bins of
# time. All windows are equally long and were observed throughout, or a classifier could tell the long trials by their
# lower noise, and the short ones by their silence.

# %%
visits = question.find_visits(design, states, start_ms, stop_ms)
visits

# %% [markdown]
# Neurons drift over a session. If one condition came early and another late, drift alone would tell them apart, and no
# analysis could say otherwise. So look at **a** for blocks. If too few labels are left, we stop here.

# %%
caption = "The states. a: when each one came. b: each unit's mean in each state, over all its visits."
run.save(figures.schedule(visits), "schedule", caption)

# %%
if visits.obstacle:
    run.stop_with(question.without_test(visits))

# %% [markdown]
# ## A classifier, by hand
#
# Start with one number for each unit, its mean over the window, so that a visit is a point $x$. We cut the session into
# five consecutive **folds**, and hold out each in turn. On the other four we find each state's mean $m_c$, and the
# scatter $W$ of the points about their own means. A held-out point goes to the state with the highest score
#
# $$s_c(x) = \left(x - \tfrac12 m_c\right)^\top (W + \lambda I)^{-1}\, m_c$$
#
# This is **Fisher's linear discriminant**. It picks the nearest mean, and discounts the directions in which repeats of
# one state vary anyway. The **penalty** $\lambda$ stops it from trusting a direction that only happened to be quiet.

# %%
points = visits.activity.mean(axis=1)
labels, folds = visits.contrast.codes, visits.contrast.folds()


def held_out_guesses(labels, penalty=3.0):
    guesses = np.empty_like(labels)
    for fold in np.unique(folds):
        train, test = folds != fold, folds == fold
        x = StandardScaler().fit(points[train]).transform(points) / np.sqrt(points.shape[1])
        seen, own = np.unique(labels[train], return_inverse=True)
        means = np.array([x[train & (labels == state)].mean(axis=0) for state in seen])
        residuals = x[train] - means[own]
        weights = np.linalg.solve(residuals.T @ residuals + penalty * np.eye(x.shape[1]), means.T)
        scores = x[test] @ weights - np.diag(means @ weights) / 2
        guesses[test] = seen[scores.argmax(axis=1)]
    return guesses


# %% [markdown]
# The **balanced error** counts each of the $C$ states alike, so always naming the commonest one gains nothing:
#
# $$\text{error} = \frac{1}{C} \sum_{c=1}^{C} \frac{\text{visits to } c \text{ that are misnamed}}{\text{visits to } c},
# \qquad \text{a guess} = 1 - \frac{1}{C}$$


# %%
def balanced_error(guesses, labels):
    return np.mean([np.mean(guesses[labels == state] != state) for state in np.unique(labels)])


# %% [markdown]
# ## One shuffle
#
# Before we look at the true labels, we see what labels that mean nothing would give. A **shuffle** moves labels only
# among neighbouring trials, and moves runs of one label whole. So it keeps whatever the labels share with a slow
# drift, and a drift helps it as much as the truth.

# %%
(shuffled,) = visits.contrast.shuffles(1, seed)
guesses = held_out_guesses(shuffled)
caption = "The first visits: their true labels, one shuffle of them, and what a classifier taught that shuffle says."
run.show(figures.one_shuffle(visits, shuffled, guesses), caption)
run.say(f"With this shuffle the balanced error is {balanced_error(guesses, shuffled):.1%}.")

# %% [markdown]
# The library has the same discriminant, in a form that fits hundreds of shuffles at once. It differs in one detail. It
# places the borders between states by training trials that it left out, which is fairer to a rare state.

# %%
same_model = question.Candidate("1 bin", points)
library = question.classify([same_model], visits.contrast, n_shuffles=0, penalties=(3.0,))
agreement = np.mean(library.predicted == held_out_guesses(labels))
run.say(f"Taught the true labels, the library and our dozen lines name the same state for {agreement:.0%} of visits.")

# %% [markdown]
# ## The null
#
# A mean over the window misses states that differ in *when* their units fire. So the real test lets several models
# compete. The **plain model** is our discriminant on 1, 2, 5, 10 or 20 bins, or on all those widths together. The
# paper's model also multiplies up to $O$ of those rates with each other, where $O$ is its **order**, through the kernel
#
# $$k(a, b) = (1 + a \cdot b)^O - 1$$
#
# Each fold chooses its model and penalty within its own training trials. Choosing could flatter the result, so each of
# 199 shuffles makes its own choices too. Their errors are the **null**: what this whole procedure gives by chance.

# %%
result = question.recognise(visits, random_state=seed)
run.show(figures.null(result), "The error of 199 shuffles, each with its own choice of model.")

# %% [markdown]
# ## Are the states recognised on new trials?
#
# Now the true labels. The answer is *found* if their error lies below the null (p ≤ 0.05), and its 95% interval lies
# below the null's mean.

# %%
caption = (
    "Held-out trials. a: up to 1,200 visits, each scored by the classifier that did not see it. "
    "b: the error with its 95% interval, beside that of 199 shuffles."
)
run.save(figures.held_out(visits, result), "held_out", caption, shuffled=pd.DataFrame({"error": 1 - result.shuffled}))

# %% [markdown]
# A result should not hang on one choice, or on one neuron. So we find the units that matter most, and fit the plain
# model again without them, and then without each end of the window. That stands beside the answer if it is *found*.

# %%
roles = question.unit_roles(visits, result, random_state=seed)
recognised = question.headline(visits, result, question.robustness(visits, roles))
run.finding(recognised)

# %% [markdown]
# ## When can they be read?
#
# We give the plain model each tenth of the window alone. Ten tries would give chance ten chances, so each bin is held
# against the *best* bin of each shuffle. Only one shuffle in 40 has any bin below the grey band.

# %%
course = question.time_course(visits, random_state=seed)
caption = "The held-out error of each bin alone, with its 95% interval. Below the grey band, p ≤ 0.05 over all bins."
run.save(figures.time_course(visits, course), "readable", caption)

# %%
readable = question.readable(visits, course)
run.finding(readable)

# %% [markdown]
# ## Which states are confused, and do products help?
#
# One distinct state is enough to beat chance, so we also ask about every pair. And the paper's products are worth
# having only if they beat the plain model on the same held-out trials.

# %%
caption = (
    "a: what each state is taken for. b: each model's error, with its 95% interval; the dotted line is a guess. "
    "The models share their trials, so their differences are surer than these intervals suggest."
)
run.save(figures.confusions(result, question.model_errors(result)), "confusions", caption, shares=result.confusion)

# %%
pairs = question.state_pairs(result)
every_pair, beyond_linear = question.every_pair(pairs, result), question.beyond_linear(result)
run.finding(every_pair)
run.finding(beyond_linear)

# %% [markdown]
# ## Do trajectories converge?
#
# A state that can be recognised need not attract: an input that shifts the rates makes one too. The two differ in what
# they do to the differences between visits. A shift keeps them, and an attractor erases them. So we compare each unit's
# variance among visits at their end with that just before them (or in their first half, if no free time precedes
# them). Variance also follows the mean rate, so we read the change where the mean did not change.

# %%
variances = question.convergence(visits)
caption = (
    "a: a dot for each unit and state. An attractor would put the cloud below the crossing of the dotted lines. "
    "b: the ratio of variances there, with its 95% interval."
)
run.save(figures.convergence(variances), "convergence", caption, changes=variances.changes)

# %%
converges = question.converges(visits, variances)
run.finding(converges)

# %% [markdown]
# ## Which units matter?
#
# A unit can matter in two ways. Alone, its activity may differ between the states, over the whole window or in a fifth
# of it. In the classifier, the error may rise when it is held at its mean. A unit that only repeats what others say
# does the first and not the second.

# %%
caption = (
    "The most selective units, up to 20. a: each one alone, on all trials. b: what the classifier loses without it."
)
run.save(figures.units(visits, roles), "unit_roles", caption)

# %%
single_units = question.single_units(visits, roles)
run.finding(single_units)

# %% [markdown]
# ## The answer
#
# `question.ask(recording)` takes all these steps in one call. The tables are saved under your own names, and a unit or
# trial that was not used keeps its row, with the reason in `left_out`. [when_to_trust](when_to_trust.ipynb) counts how
# often this very test is fooled on real recordings, and how often it finds what is there.

# %%
findings = [recognised, readable, every_pair, beyond_linear, converges, single_units]
answer = question.answer(visits, result, findings, roles, time_course=course, state_pairs=pairs)
run.keep(error=recognised.estimate, p=recognised.p, visits=len(visits.used))
run.keep(gain_over_linear=beyond_linear.estimate, variance_ratio=converges.estimate)
run.answer(answer)

# %%
run.finish()
