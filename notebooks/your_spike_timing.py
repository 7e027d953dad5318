# %% [markdown]
# # Does the timing between your neurons stretch?
#
# After a stimulus, two neurons each fire a first spike. On some trials the whole network is slow, and both fire late.
# If they are late by the same amount, the gap between them is fixed. If one is held up more than the other, the gap
# **stretches** with the state of the network, and a downstream neuron would need to know that state to read it
# ([Isbister et al. 2021](isbister2021_spike_pairs.ipynb)).
#
# **You need** spike times of at least three units that respond briskly to a stimulus, over at least 80 trials.
# Set `data` below to your file, or run `trialwise report spikes.csv --out results`
# ([which files can be read](../docs/own-recordings.md)).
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
search_from_ms: float = None  # where to look for responses; by default from the stimulus
search_to_ms: float = None  # by default to the end of the trial

# %%
from trialwise import plots
from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.questions import Answer, Design
from trialwise.questions import spike_timing as timing
from trialwise.questions.spike_timing import figures
from trialwise.recordings import as_session
from trialwise.reproduce import Run
from trialwise.simulate.first_spikes import simulate_whisker_session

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

# %%
design = Design.of(recording)
if timing.obstacle(design):
    run.stop_with(Answer.cannot_tell(design, timing.QUESTIONS, timing.obstacle(design)))
design = timing.usable_trials(design, search_from_ms, search_to_ms)
design

# %% [markdown]
# ## When does each unit respond?
#
# Whatever we choose by looking at the data must be tested on other data. So within each condition, runs of ten trials
# take turns: one run **chooses**, and the next is **held out**.
#
# The first choice is the response window. For each unit we find the stretch of time whose rate stands out most, and
# put a generous window around its first spikes there. A unit with no such peak is left out, since its first spike
# would only time its spontaneous firing.

# %%
responses = timing.find_responses(design, search_from_ms, search_to_ms)
responses

# %%
caption = (
    "First spikes in the condition where most units respond. a: up to 30 units, each in its own window. "
    "b: how late they fired on each trial. A rise over the first trials is adaptation."
)
run.save(figures.windows(responses), "windows", caption)

# %% [markdown]
# ## One pair, and a witness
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
#
# Stray spikes are set aside first, and slow trends are taken out of both gap and witness, so adaptation does not count.
# The choosing trials then predict which way each pair's gap will go. Here is the pair with the surest prediction.

# %%
stretch = timing.measure_stretch(responses)
caption = (
    "One pair on its held-out trials, a dot for each. a: its first spikes, coloured by how late the other units were. "
    "b: its gap against that witness, with the 95% band of a straight line. A slope is a stretch."
)
run.save(figures.one_pair(stretch), "one_pair", caption)

# %% [markdown]
# ## All pairs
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
run.save(figures.all_pairs(stretch), "all_pairs", caption)

# %%
headline = timing.checked_stretch(timing.stretch_finding(stretch), stretch, seed)
run.finding(headline)

# %%
answer = timing.answer_of([headline], stretch)
run.keep(stretch_ms=headline.estimate, p=headline.p, pairs=len(stretch.pairs))
run.keep(window_start_ms=responses.window_ms[0], window_stop_ms=responses.window_ms[1])
run.answer(answer)

# %%
run.finish()
