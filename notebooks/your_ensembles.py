# %% [markdown]
# # Do your neurons vary together?
#
# Repeat a stimulus, and each neuron responds a little differently every time. That may be its own noise. Or groups of
# neurons may rise and fall **together**, because they share something that the stimulus does not explain: arousal,
# movement, attention ([Xia et al. 2020](xia2020_tensor.ipynb)). We first test whether they do, and then describe the
# groups.
#
# **You need** spikes or imaging traces of several units, over at least ten trials in the order of recording, and
# several repeats of each condition. Set `data` below to your file, or run `trialwise report spikes.csv --out results`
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
bin_ms: float = None  # by default 20 bins a trial for spikes, and at most 60 for signals

# %%
import pandas as pd

from trialwise import plots, tca
from trialwise.datasets.allen_movie import load_allen_movie
from trialwise.plots import tca_ensembles as figures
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
population = tca.usable_population(recording, bin_ms)
recording

# %%
run.show(*plots.overview(recording))

# %% [markdown]
# We arrange it as a **tensor** of units × time × trials. A unit that is hardly ever active is set aside.

# %%
population

# %% [markdown]
# ## What the condition does not explain
#
# Two things make independent neurons look as if they vary together. They may like the same condition. Or each may
# drift for its own reasons, since any two slow drifts correlate.
#
# One step removes both. We take the size $y_k$ of a unit's response on trial $k$, and compare it with the previous and
# the next trial **of the same condition**. For evenly spaced trials, its **departure** is
#
# $$d_k = y_k - \tfrac{1}{2}\,(y_\text{previous} + y_\text{next})$$

# %%
covariation = tca.covariation_test(population, random_state=seed)
caption = (
    "Departures of up to 100 units, on up to 200 trials. A red or blue column is a trial on which many units were "
    "stronger or weaker together. Grey trials lack a neighbour in their half of the session, or in their block."
)
run.save(figures.departures(covariation), "departures", caption)

# %% [markdown]
# ## Do they depart together?
#
# Among many pairs of units, some correlate by chance. But chance does not repeat itself. So we correlate all pairs in
# each half of the session, and let each half **predict** the other: which pairs, and in which direction. The control
# flips the sign of each unit's departures at random, a run of trials at a time.

# %%
caption = (
    "a, b: the correlation of every two units' departures, with up to 100 units sorted by the first half alone. "
    "c: the correlation in the predicted direction, beside what the same units give with random signs."
)
run.save(figures.together(covariation), "together", caption)

# %% [markdown]
# ## How many groups?
#
# **Tensor component analysis** writes the activity $x$ of unit $n$ at time $t$ on trial $k$ as a sum of $R$
# components. Each is a group of units $w$ with one time course $b$, whose strength $a$ changes from trial to trial:
#
# $$x_{ntk} \approx \sum_{r=1}^{R} w_{nr}\, b_{tr}\, a_{kr}$$
#
# More components always fit better, so we choose the **rank** $R$ by prediction. Five times over, we hide a different
# fifth of each unit's trials, and predict those from the other units. A component that describes one unit's private
# noise cannot help with that.

# %%
errors = pd.concat(run.map(tca.rank_errors, range(5), "Choosing the rank", population=population, random_state=seed))
ensembles = run.cached(tca.find_ensembles, population, covariation, errors, random_state=seed)
caption = (
    "Error by the number of components (mean ± standard error of five folds). With none, each unit's mean is the "
    "prediction. We choose the fewest that predict as well as the best, to within a standard error."
)
run.save(figures.rank(errors, ensembles.rank), "rank", caption, errors=errors)

# %%
run.finding(ensembles.headline)

# %% [markdown]
# ## The components
#
# These are fitted to all the data, so they hold the mean responses and any drift as well. A component that is equally
# strong on every trial is only a part of the mean response.

# %%
caption = "Up to eight components, the largest first. a: the weight of each unit. b: the time course. c: the strength."
run.save(figures.components(ensembles, population), "components", caption)

# %% [markdown]
# `share` is a component's part of the summed squares of all, and `effective_units` how many units carry it.
# `stability` is 1 if other random starts find the very same component. Below about 0.8, do not interpret it by itself.

# %%
ensembles.components.loc[:, :"follows"].round(2)

# %% [markdown]
# ## What do they follow?
#
# We compare each component's strength with the condition, with a slow trend over the session, and with every
# covariate in the file: a tracked behaviour, or a column of the trial table. Each has its own control, and the
# p-values allow for trying every component and covariate.

# %%
caption = (
    "How closely each component's strength follows each variable. Blue bars have a corrected p ≤ 0.05. By chance, any "
    "bar at all leaves the grey band in at most one session of twenty."
)
run.save(figures.followed(ensembles), "followed", caption)

# %%
for link in ensembles.links:
    run.finding(link.finding)

# %% [markdown]
# ## The tables
#
# The factors are saved under your own names, in `units`, `time_courses` and `trials`. A unit's fitted activity is its
# `floor` plus its `scale` times the sum above. A unit or trial that was not used keeps its row, and `left_out` says
# why.

# %%
run.save_table(ensembles.units, "units")
run.save_table(ensembles.courses, "time_courses")
run.save_table(ensembles.trials, "trials")
run.save_table(ensembles.components, "components")
run.keep(correlation=ensembles.headline.estimate, p=ensembles.headline.p, rank=ensembles.rank)
run.keep(held_out_error=errors.query("rank == @ensembles.rank")["test_error"].mean())
ensembles.units.iloc[:5, :10].round(2)

# %% [markdown]
# ## What this does not show
#
# - **Why** units vary together. Brain motion, shared neuropil, one neuron sorted as two, a stimulus that your labels
#   miss, or calcium left from the previous trial would all be found.
# - A shared change that is slower than a few repeats of a condition. It looks like independent drifts, so the test
#   leaves it out. It can still show among the components.
# - That a component is a circuit. Two components may share one cause, and a response that shifts in time takes several.
# - Which drives which, where a component follows a behaviour. Behaviours also follow each other.
#
# [when_to_trust](when_to_trust.ipynb) counts how often this very test is fooled, and how often it finds a planted gain.
#
# ## Methods, to paste

# %%
run.methods(ensembles.methods)

# %%
run.finish()
