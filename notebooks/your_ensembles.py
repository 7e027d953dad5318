# %% [markdown]
# # Do your neurons vary together?
#
# Repeat a stimulus, and each neuron responds a little differently every time. That may be its own noise. Or groups of
# neurons may rise and fall **together**, because they share something that the stimulus does not explain: arousal,
# movement, attention ([Xia et al. 2020](xia2020_tensor.ipynb)). We test whether they do, measure how much of their
# variation is shared, and then look for the groups.
#
# **You need** spikes or imaging traces of several units, over at least ten trials, and several repeats of each
# condition. Set `data` below to your file, or run `trialwise report spikes.csv --out results`
# ([which files can be read](../docs/own-recordings.md)).
#
# **The example** is the visual cortex of a mouse that watched one film clip 20 times, while its running and its pupil
# were tracked (Allen Institute; Siegle et al. 2021). It runs in about a quarter of a minute.

# %% tags=["parameters"]
profile: str = "standard"  # all three do the same here; one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
bin_ms: float = None  # of the groups' time courses; by default 20 bins a trial for spikes, and at most 60 for signals

# %%
import numpy as np
from IPython.display import display

from trialwise import plots
from trialwise.datasets.allen_movie import load_allen_movie
from trialwise.questions import Answer, Design, ensembles
from trialwise.questions.ensembles import figures
from trialwise.reproduce import Run
from trialwise.simulate.calcium import simulate_behaving_mouse

run = Run("your_ensembles", globals())
run.summary()

# %% [markdown]
# ## The recording
#
# Look before you test. Is the number of units and trials what you expect?

# %%
recording, source = run.load(
    "allen-neuropixels-movie",
    recorded=load_allen_movie,
    simulated=lambda: simulate_behaving_mouse(60, 50, 40, n_ensembles=4, random_state=seed),
    own=lambda recording: recording,
)
recording

# %%
run.show(*plots.overview(recording))

# %% [markdown]
# Some accidents make independent units look alike: a trial on which the amplifier was dead, a neuron that was sorted
# twice, a probe that slipped. The recording's **design** sets those aside, and knows which trials may be compared. We
# then keep the span of time that all trials share, and the units that are active on a few trials at least.

# %%
design = Design.of(recording)
obstacle = ensembles.obstacle(design)
if obstacle:
    run.stop_with(Answer.cannot_tell(design, ensembles.QUESTIONS, obstacle))
population = ensembles.population_of(design, bin_ms)
population

# %% [markdown]
# ## What the condition does not explain
#
# Two more things make independent neurons look as if they vary together. They may like the same condition. Or each may
# drift for its own reasons, since any two slow drifts correlate.
#
# So each unit gets a **baseline**. Its response $y_k$ on trial $k$ is its mean activity in that trial. We fit the mean
# $\mu$ of each condition, and within each short window of trials two straight lines: one that adds to the mean, and
# one that scales it. What is left is the unit's **departure**:
#
# $$d_k = y_k - \mu_{\text{condition of }k}\,(1 + a + b\,k) - (c + e\,k)$$

# %%
run.show(figures.one_unit(population), "One unit on up to 200 trials. a: its responses and baseline. b: what is left.")

# %% [markdown]
# If units share nothing, their departures are uncorrelated. The mean correlation over pairs takes a few lines.

# %%
departures = np.nan_to_num(population.departures)
correlations = np.corrcoef(departures[departures.any(axis=1)])
pairs = np.triu_indices(len(correlations), 1)
run.say(f"The mean correlation of two units' departures is {correlations[pairs].mean():z.3f}.")

# %% [markdown]
# That number would miss two groups that take turns, whose positive and negative pairs cancel. But chance does not
# repeat itself, so we correlate all pairs in each half of the trials, and count each pair in the direction that is
# **expected** of it. We expect what the other half shows for that pair, and also what a shared gain would give: a
# positive correlation, largest between units that respond strongly for their noise.
#
# ## One shuffle
#
# Is the result more than chance? To see, we **shuffle**: each unit's trials get an order of their own, among nearby
# repeats of the same condition. Every unit keeps its responses, but what was shared on a trial is broken up.

# %%
covariation = run.cached(ensembles.covariation_of, population, random_state=seed)
caption = (
    "Departures of up to 100 units, on up to 200 trials. A red or blue column is a trial on which many units were "
    "stronger or weaker together. a: as recorded. b: after one shuffle. Grey was not observed."
)
run.save(figures.departures(covariation), "departures", caption)

# %% [markdown]
# ## The null
#
# A shuffle goes through every step that the recording does. Sorting the units makes a pattern in its first half, since
# we sort by that half. The pattern does not return in the second. Many shuffles show how far chance reaches.

# %%
caption = (
    "What independent units give. a, b: the correlation of every two units in one shuffle, with up to 100 units sorted "
    "by the first half alone. c: the correlation in the expected direction, in every shuffle."
)
run.save(figures.null(covariation), "null", caption)

# %% [markdown]
# ## The result
#
# Here is the same picture for the trials as they were recorded.

# %%
caption = (
    "a, b: the correlation of every two units' departures, with up to 100 units sorted by the first half alone. "
    "c: the correlation in the expected direction with its 95% interval (blue), beside the shuffles (grey)."
)
run.save(figures.together(covariation), "together", caption)

# %%
headline = run.cached(ensembles.covariation_finding, covariation, random_state=seed)
run.finding(headline)

# %% [markdown]
# ## How much is shared?
#
# A small correlation between many units can add up to much. So we ask how well a unit's response on a trial is
# predicted by all the others' on that trial, better than by its condition's mean $\mu$:
#
# $$R^2 = 1 - \frac{\sum_k (y_k - \hat{y}_k)^2}{\sum_k (y_k - \mu_{\text{condition of }k})^2}$$
#
# Each fifth of the trials is predicted by a model, and by means, that were fitted to the other four. The model is a
# blend of factor analyses and ridge regressions. Units that only drift also predict each other, so the part of $R^2$
# that does not come from single trials' departures counts as chance.

# %%
shared = run.cached(ensembles.shared_variance_of, covariation)
caption = (
    "a: how much of each unit's variation the others predict on held-out trials. b: the mean over units with its 95% "
    "interval, beside the part that would remain if single trials shared nothing."
)
run.save(figures.shared_variance(shared), "shared_variance", caption)

# %%
run.finding(shared.finding)

# %% [markdown]
# ## Is it just behaviour?
#
# If the recording has a tracked behaviour, or further columns in its table of trials, we put them into each unit's
# baseline and test again.

# %%
remaining = run.cached(ensembles.beyond_behaviour, covariation, random_state=seed)
if remaining.finding:
    run.finding(remaining.finding)

# %% [markdown]
# ## Which units form a group?
#
# **Tensor component analysis** writes the departure $d$ of unit $n$ at time $t$ on trial $k$ as a sum of $R$
# components. Each is a group of units $w$ with one time course $b$, whose strength $a$ changes from trial to trial:
#
# $$d_{ntk} \approx \sum_{r=1}^{R} w_{nr}\, b_{tr}\, a_{kr}, \qquad w, b \ge 0$$
#
# Such a fit finds groups in anything, noise included. So we fit each half of the trials by itself. A unit is a
# **member** only if both halves put it in the same group, and if it follows that group on the trials that the fit did
# not see. A component with three members or more is an **ensemble**. We raise $R$ while that gives more ensembles.

# %%
components = run.cached(ensembles.find_components, covariation, random_state=seed)
caption = (
    "Up to eight ensembles, the largest first. a: the weight of each unit. b: the time course, with a peak of 1. "
    "c: the strength on each trial, around its condition's mean, in SDs of the strongest unit's departures."
)
run.save(figures.components(components), "components", caption)

# %% [markdown]
# ## What do they follow?
#
# We compare each ensemble's activity with the condition, with a slow trend over the session, and with every behaviour.
# Each has its own control, and the p-values allow for trying every ensemble and behaviour.

# %%
links = ensembles.what_they_follow(components, random_state=seed)
caption = (
    "How closely each ensemble follows each variable. Blue bars have a corrected p ≤ 0.05. By chance, any bar at all "
    "leaves the grey band in at most one session of twenty."
)
run.save(figures.followed(links), "followed", caption)

# %%
for link in links:
    run.finding(link.finding)

# %% [markdown]
# ## The tables
#
# All is saved under your own names. In `units`, `main_component` is the ensemble of which a unit is a member, and
# `shared_variance` its $R^2$. In `trials`, `gain` is the factor by which the whole population responded more than usual
# for the condition, and each component has its strength. A unit or trial that was not used keeps its row, and
# `left_out` says why.

# %%
answer = ensembles.answer_of(headline, covariation, shared, remaining, components, links)
answer.trials.head().round(2)

# %% [markdown]
# `stability` is 1 if both halves of the trials give an ensemble's units the very same weights.

# %%
if "components" in answer.tables:
    display(answer.tables["components"].loc[:, :"follows"].round(2))

# %% [markdown]
# `ensembles.ask(recording)` takes all these steps in one call. [when_to_trust](when_to_trust.ipynb) counts how often
# they are fooled, and how often they find a planted gain.

# %%
run.keep(correlation=headline.estimate, p=headline.p, shared_variance=shared.finding.estimate)
run.keep(rank=len(components.ensembles))
run.answer(answer)

# %%
run.finish()
