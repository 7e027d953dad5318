# %% [markdown]
# # Does your spike timing stretch or shift from trial to trial?
#
# No two trials have the same timing. On some the whole response comes late: it **shifts**. And if one neuron is held up
# more than another, the gap between their first spikes **stretches**, so that a downstream neuron would need to know
# the state of the network to read it ([Isbister et al. 2021](isbister2021_spike_pairs.ipynb)). We test both, and give
# each trial its own time.
#
# **You need** spike times. A shift takes two units and 20 trials, and the response may last milliseconds or seconds. A
# stretch takes three units that respond briskly, and 80 trials. Set `data` below to your file, or run
# `trialwise report spikes.csv --out results` ([which files can be read](../docs/own-recordings.md)).
#
# **The example** is the barrel cortex of one anaesthetised rat (Reyes-Puerta et al. 2015): of 13, the one with the
# most spikes. It runs in about a quarter of a minute.

# %% tags=["parameters"]
profile: str = "standard"  # all three do the same here; one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
search_from_ms: float = None  # where windows may be chosen; by default anywhere, and first spikes from the stimulus
search_to_ms: float = None  # by default to the end of the trial

# %%
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from trialwise import plots
from trialwise.calibration.surrogates import shuffled_units, with_shifts
from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.questions import Design
from trialwise.questions import spike_timing as timing
from trialwise.questions.spike_timing import figures
from trialwise.recordings import as_session, as_tensor
from trialwise.reproduce import Run
from trialwise.simulate.first_spikes import simulate_whisker_session
from trialwise.spike_pairs import PopulationShift

run = Run("your_spike_timing", globals())
run.summary()

# %% [markdown]
# ## The recording
#
# Look before you test. Is the number of units and trials what you expect, and does a response follow time zero?

# %%
recording, source = run.load(
    "reyes-puerta-2015",
    recorded=lambda: max(load_barrel_cortex(), key=lambda rat: rat.times_ms.size),
    simulated=lambda: simulate_whisker_session(random_state=seed),
    own=as_session,
)
recording

# %%
run.show(*plots.overview(recording))

# %% [markdown]
# A dead trial, or a unit that was sorted twice, would make independent units look alike. The **design** sets those
# aside, and we keep only the span of time that every trial observed.

# %%
design = Design.of(recording)
if timing.obstacle(design):
    run.stop_with(timing.no_answer(design))
design = timing.usable_trials(design, search_from_ms, search_to_ms)
design

# %% [markdown]
# ## Do gaps stretch?
#
# ### When does each unit respond?
#
# Whatever we choose by looking at the data must be tested on other data. So within each condition, runs of ten trials
# take turns: one run **chooses**, and the next is **held out**.
#
# The first choice is the response window. For each unit we find the interval whose rate stands out most, and put a
# generous window around its first spikes there. A unit is left out if it has no such peak, if its response is slow, or
# if it is firing already: its first spike would then tell its rate, and not the time of its response.

# %%
responses = timing.find_responses(design, search_from_ms, search_to_ms)
responses

# %%
caption = (
    "First spikes in the condition where most units respond. a: up to 30 units, each in its own window. "
    "b: how late they fired on each trial. A rise over the first trials is adaptation."
)
if any(len(timed.responding) for timed in responses.conditions):
    run.save(figures.windows(responses), "windows", caption)

# %% [markdown]
# ### One pair, and a witness
#
# Suppose that a state $s_k$ on trial $k$ delays each unit $i$ by its own **gain** $g_i$, on top of noise $\epsilon$:
#
# $$t_{ik} = \mu_i + g_i s_k + \epsilon_{ik}$$
#
# The gap between units A and B is then
#
# $$t_{Bk} - t_{Ak} = \text{constant} + (g_B - g_A)\, s_k + \text{noise}$$
#
# and it stretches only if the gains differ. The two units alone cannot show that: if B ranges wider than A, it may
# have the larger gain, or just more noise. But the *other* units see the state and not the pair's noise. We take their
# mean latency rank as a **witness** of $s_k$. With equal gains the gap cannot follow it, however unequal the noise.


# %%
def gap_follows_witness(first_spikes, a, b):
    """The rank correlation, from a table of trials x units."""
    gap = first_spikes[b] - first_spikes[a]
    witness = first_spikes.drop(columns=[a, b]).rank(pct=True).mean(axis=1)
    return gap.corr(witness, method="spearman")


# %% [markdown]
# `measure_stretch` does that for every pair, with two precautions. It sets stray spikes aside, since a few can hide a
# stretch. And it takes slow trends out of both gap and witness, so that adaptation does not count. The choosing trials
# predict which way each pair's gap will go, and the held-out trials measure it. Here is the pair with the surest
# prediction, with and without those precautions.

# %%
stretch = timing.measure_stretch(responses)
for pair in stretch.pairs.head(1).itertuples():
    timed = responses[pair.condition]
    held_out = pd.DataFrame(timed.first_spikes_ms[responses.held_out[timed.rows]])
    plain_r = gap_follows_witness(held_out, pair.a, pair.b)
    run.say(f"Gap and witness correlate by {plain_r:.2f} in the plain version, and by {pair.r:.2f} with precautions.")

# %%
caption = (
    "One pair on its held-out trials, a dot for each. a: its first spikes, coloured by how late the other units were. "
    "b: its gap against that witness, with the 95% band of a straight line. A slope is a stretch."
)
if not stretch.obstacle:
    run.save(figures.one_pair(stretch), "one_pair", caption)

# %% [markdown]
# ### All pairs
#
# One pair proves little, because there are many to pick from. The test pools them all: each held-out gap is signed by
# its prediction, and weighted by that prediction's size and by the pair's precision. Pairs share units and trials, so
# the interval comes from the scatter between runs of trials, and not between pairs.

# %%
caption = (
    "All pairs, on held-out trials. a: the signed gap in each fifth of the witness (weighted mean and 95% "
    "interval). b: up to 300 of the most precise pairs, each against its prediction. c: the gains of up to 30 units, "
    "with 95% intervals. Units with different gains make a pair that stretches."
)
if not stretch.obstacle:
    run.save(figures.all_pairs(stretch), "all_pairs", caption)

# %%
headline = timing.checked_stretch(timing.stretch_finding(stretch), stretch, seed)
run.finding(headline)
run.keep(stretch_ms=headline.estimate, p=headline.p, pairs=len(stretch.pairs))
run.keep(window_start_ms=responses.window_ms[0], window_stop_ms=responses.window_ms[1])

# %% [markdown]
# ## Does the whole response shift?
#
# Now we use every spike, so the response need not be brisk. Each unit $n$ has a usual time course, its **template**
# $\lambda_n(t)$. On trial $k$ all units run late by the same $s_k$, and each may be stronger or weaker than usual by a
# factor $a_{nk}$:
#
# $$\text{rate}_{nk}(t) = a_{nk}\, \lambda_n(t - s_k)$$
#
# A fit of this model always returns shifts, and aligning by them always sharpens a raster, even in pure noise. So the
# test comes first.
#
# ### Do two halves of the units agree?
#
# On a late trial a unit has too few spikes where its template rises, and too many where it falls. So each spike at a
# time $t$ casts a vote for "late":
#
# $$\text{vote} = -\frac{d}{dt} \log \lambda_n(t)$$
#
# We deal the units into two halves, and add up each half's votes on each trial. If the shifts are real, both halves
# find the same trials late. The bins and the window are those in which some trials best predict the others.

# %%
test = timing.compare_halves(design, search_from_ms, search_to_ms, seed)
if test.obstacle:
    run.stop_with(timing.answer_of([headline, timing.shift_finding(test)], stretch, test, None))
test

# %% [markdown]
# To see what chance gives, we shuffle one half's trials among nearby repeats of their condition. That keeps each unit's
# response and any slow drift, and breaks only the tie between the halves.
#
# Chance is not the only way to agree. If all rates are high early in a trial and low late in it, both halves vote
# "early", though nothing has moved. Such a **shared rate** shows itself at other moments of the trial too, so we can
# measure it and subtract the agreement that it explains. A trial that is merely stronger than usual casts no net vote.

# %%
caption = (
    "Do two halves of the units find the same trials late? a: with one half's trials shuffled, a dot per trial (up to "
    "600). b: all shuffles, and the recording with its 95% interval. c: as recorded."
)
run.save(figures.shift_test(test), "shift_test", caption)

# %% [markdown]
# ### Each trial's shift
#
# To fit the shifts we take turns. With the shifts held still, the best template is the mean of the aligned trials. With
# the template held still, a trial's best shift is the one under which its spikes are likeliest:
#
# $$s_k = \operatorname{argmax}_s \sum_{\text{spikes}} \log \lambda_n(t - s)$$
#
# We try that where we know the answer: in one condition's real spikes. We shuffle each unit's trials, which removes
# any shift that they share, and then move each trial by a random amount.

# %%
example, bin_ms = test.halves.example, test.halves.spikes.bin_ms
rng = np.random.default_rng(seed)
true_ms = rng.normal(0, 4 * bin_ms, example.n_trials)
planted = with_shifts(shuffled_units(example, rng), true_ms)
trials = as_tensor(planted, bin_ms=bin_ms).values.transpose(2, 0, 1)  # trials x units x bins, in spikes/s

# %%
candidates = np.arange(-12, 13)  # in bins
shifts = np.zeros(len(trials), dtype=int)
for _ in range(5):
    aligned = [np.roll(trial, -shift, axis=1) for trial, shift in zip(trials, shifts, strict=True)]
    template = gaussian_filter1d(np.mean(aligned, axis=0), 2, axis=1) + 0.5  # no rate is quite 0
    scores = [np.tensordot(trials, np.roll(np.log(template), shift, axis=1)) for shift in candidates]
    shifts = candidates[np.argmax(scores, axis=0)]

# %% [markdown]
# `PopulationShift` does the same with more care. It keeps each trial out of its own template, chooses each unit's
# smoothing, trusts bursting units less, and draws a shift towards 0 if few spikes support it.

# %%
fitted = PopulationShift().fit(
    planted.times_ms, planted.trial, planted.unit, planted.window_ms, conditions=planted.conditions
)
caption = (
    "Shifts that we planted in one condition's spikes. a, b: one unit before and after alignment. c: both fits "
    "against the truth. The plain loop wraps each trial around as the planting did, which helps it."
)
run.show(figures.recovered(planted, true_ms, shifts * bin_ms, fitted), caption)

# %% [markdown]
# Now the recording as it is, with a template for each condition.

# %%
model = timing.fit_shifts(test)
caption = (
    "Each trial's shift. a: three units with a clear response, in the condition with most spikes. b: the same, each "
    "trial moved back by its shift. They helped to fit the shifts, so a sharper raster is no test. c: all trials."
)
run.save(figures.aligned(test, model), "aligned", caption)

# %%
shift = timing.checked_shift(timing.shift_finding(test), test, model, seed)
run.finding(shift)
run.keep(shift_correlation=shift.estimate, shift_p=shift.p, shift_sd_ms=model.shifts_ms_.std())

# %% [markdown]
# ## The tables
#
# Three tables are saved under your own names. In `trials.csv`, `shift_ms` is larger for a later trial: set it beside
# your reaction times, sniffs or licks to learn what the response follows. `state` is the witness of the first spikes. A
# trial or unit that was not used keeps its row, and `left_out` says why.

# %%
answer = timing.answer_of([headline, shift], stretch, test, model)
answer.trials[["trial", "condition", "shift_ms", "shift_error_ms", "state", "left_out"]].head().round(2)

# %% [markdown]
# In `pairs.csv`, `stretch` is the held-out slope of `partner` minus `unit`, in ms per SD of the witness, and `q` is its
# p-value corrected for the number of pairs. The surest predictions come first. `units.csv` has each unit's gain.

# %%
answer.tables["pairs"].head().round(3)

# %% [markdown]
# [when_to_trust](when_to_trust.ipynb) counts how often these very tests are fooled on real recordings, and how often
# they find what was planted.

# %%
run.answer(answer)

# %%
run.finish()
