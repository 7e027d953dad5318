# %% [markdown]
# # Does activity follow the animal's behaviour?
#
# On some trials the animal is quick, and on others slow. Do the neurons know? It is easy to get a false yes. Rates
# drift over a session and so does behaviour, and any two things that drift go together. Both may also follow the
# condition. So we ask whether activity predicts the behaviour **on new trials, beyond the condition and the drift**.
#
# **You need** at least 30 trials, and a number for each: a further column of your table of events or labels, or a
# time-varying input such as speed, whose mean on each trial we take. Set `data` below to your file, or run
# `trialwise report spikes.csv --labels behaviour.csv --out results`
# ([which files can be read](../docs/own-recordings.md)).
#
# **The example** is the cingulate cortex of a macaque that chooses one of two pictures (Miranda et al. 2025), and how
# long it takes to choose. Of nine sessions it is the one with the fewest trials.

# %% tags=["parameters"]
profile: str = "standard"  # all three do the same here; one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
start_ms: float = None  # the window of activity; by default all that every trial has
stop_ms: float = None
variable: str = None  # the one that the pictures show; by default the first

# %%
import numpy as np

from trialwise import plots
from trialwise.datasets.two_step import load_reactions
from trialwise.questions import Design, behaviour
from trialwise.questions.behaviour import figures
from trialwise.reproduce import Run
from trialwise.simulate.reactions import simulate_reactions

run = Run("your_behaviour", globals())
run.summary()

# %% [markdown]
# ## The recording
#
# Look before you test. Are the units, trials and variables what you expect?

# %%
recording, source = run.load(
    "macaque-acc-two-step",
    recorded=lambda: load_reactions("Charlie 9"),
    simulated=lambda: simulate_reactions(random_state=seed),
    own=lambda recording: recording,
)
design = Design.of(recording)
design

# %%
run.show(*plots.overview(design.recording))
if behaviour.obstacle(design):
    run.stop_with(behaviour.cannot_tell(design))

# %% [markdown]
# We cut every trial to the span that all of them have, and count each unit in bins. If slow trials kept their extra
# time, their extra spikes would give the behaviour away.

# %%
activity = behaviour.binned_activity(design, start_ms, stop_ms)
activity

# %% [markdown]
# ## Take out what needs no neurons
#
# Much of a trial's behaviour can be guessed from its condition, and from the trials before it. We call what is left
# the **surprise**:
#
# $$s_k = y_k - \text{mean of its condition} - \sum_j a_j \,(\text{recent values of } y)_j$$
#
# Here $y_k$ is the variable on trial $k$, taken by rank so that no outlier can carry a result. The weights $a_j$ come
# from a regression. However the variable drifts, its surprises do not, so they cannot match a drift of the neurons by
# accident. Each unit likewise loses its condition's mean, and a running mean of its earlier trials.

# %%
predictions = run.cached(behaviour.predict, activity, random_state=seed)
shown = behaviour.prediction_of(variable, predictions)
run.save(figures.over_trials(shown), "over_trials", "a: the variable on each trial. b: its surprises.")

# %% [markdown]
# ## Predict new trials
#
# The predictor is **ridge regression**: a weighted sum of the counts $X$, with a penalty $\lambda$ that keeps the
# weights $w$ small.
#
# $$w = (X^\top X + \lambda I)^{-1} X^\top s$$
#
# Here is its core. We cut the session into five parts, and predict each from the other four.

# %%
if not shown.obstacle:
    counts = activity.values[shown.rows].sum(axis=1)  # trials x units, in one bin
    counts = (counts - counts.mean(axis=0)) / counts.std(axis=0).clip(1e-9)
    surprise, folds = shown.surprises[:, 0], activity.design.folds()[shown.rows]
    guess = np.empty_like(surprise)
    for fold in set(folds):
        X, s = counts[folds != fold], surprise[folds != fold]
        weights = np.linalg.solve(X.T @ X + len(X) * np.eye(X.shape[1]), X.T @ s)
        guess[folds == fold] = counts[folds == fold] @ weights
    by_hand = np.corrcoef(guess, surprise)[0, 1]
    run.say(f"These lines give a correlation of {by_hand:.2f}, and `predict` gives {shown.correlations[0]:.2f}.")

# %% [markdown]
# `predict` adds three things: it takes out the units' drift, it tries narrower bins too, and it chooses the penalty.
# All of that is learned within the four training parts.
#
# What would chance give? We **shuffle** the surprises among nearby trials of the same condition, and repeat the whole
# fit. Panel **c** is one such shuffle, and **d** has all 199. With several variables, each must beat the best of all of
# them in each shuffle.

# %%
caption = (
    "Held-out trials, a dot each. a: the variable against its prediction. b: its surprises against theirs. "
    "c: the same for one shuffle. d: the correlation of b, beside that of every shuffle."
)
run.save(figures.held_out(shown), "held_out", caption)

# %% [markdown]
# ## What carries it?
#
# Now we correlate the surprises with each unit and each bin alone, and with three ways in which whole trials differ:
# the population's **gain**, its **shift** in time ([your_spike_timing](your_spike_timing.ipynb)), and its **latents**
# ([your_flow](your_flow.ipynb)). Each panel is corrected for the number of things in it, by the same shuffles.

# %%
measures = behaviour.trial_measures(activity)
carriers = behaviour.find_carriers(activity, predictions, measures)
caption = (
    "a: the units that go most with the surprises, each at its best time. b: when they do. "
    "c: measures of the whole trial. Orange bars have a corrected p of at most 0.05, and grey ones do not."
)
run.save(figures.carriers(carriers, shown.name), "carriers", caption)

# %% [markdown]
# ## The answer

# %%
answer = behaviour.answer(activity, predictions, behaviour.findings(activity, predictions), carriers, measures)
for finding in answer.findings:
    run.finding(finding)

# %% [markdown]
# `trials.csv` has each trial's held-out prediction, and `units.csv` each unit's correlation.
# [your_ensembles](your_ensembles.ipynb) asks whether the neurons still vary together once behaviour is allowed for, and
# [when_to_trust](when_to_trust.ipynb) counts how often this test is fooled.

# %%
run.keep(correlation=answer.headline.estimate, p=answer.headline.p)
run.answer(answer)

# %%
run.finish()
