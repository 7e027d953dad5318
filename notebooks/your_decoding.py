# %% [markdown]
# # Does your recording tell the condition?
#
# A tuning curve keeps one number of each response. But two conditions can raise activity equally, and still differ in
# which units fire, when they do, or in what rhythm. We test whether a decoder can name the condition of trials that it
# has not seen. Then we ask whether it helps to fit differential equations to the activity
# ([Johnson et al. 2020](johnson2020_decoding.ipynb)).
#
# **You need** two or more conditions, best with 20 or more trials each, in the order of recording. A trial may be a
# population (spikes, calcium, channels) or one trace (a membrane potential, a current, a field potential). Set `data`
# below to your file, or run `trialwise report cell.abf --labels conditions.csv --out results`
# ([which files can be read](../docs/own-recordings.md)).
#
# **The example** is the field potential of a monkey's visual cortex at four contrasts (S. Ray's laboratory): the first
# of the four electrodes that we have. It runs in about half a minute, once its code is compiled.

# %% tags=["parameters"]
profile: str = "standard"  # the size of the search for equations; one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
start_ms: float = None  # where the window to decode starts; by default at the stimulus
stop_ms: float = None  # where it stops; by default at the end of the trial
bin_ms: float = 4.0  # for pooling your spike times into one trace
interleaved: bool = False  # True vouches that conditions were mixed in time, though the file is sorted by them
minirocket: bool = None  # a rival for a single trace, which needs sktime; by default yes, but not in quick

# %%
from dataclasses import replace

import numpy as np
from scipy import signal

from trialwise import plots
from trialwise.datasets.v1_field_potentials import load_field_potentials
from trialwise.questions import Design, decoding
from trialwise.questions.decoding import figures
from trialwise.reproduce import Run
from trialwise.simulate.visual_cortex import simulate_field_potential

run = Run("your_decoding", globals())
minirocket = run.choose("minirocket", quick=False, standard=True, paper=True)
generations, population = {"quick": (1, 12), "standard": (10, 100), "paper": (100, 300)}[profile]
run.summary()

# %% [markdown]
# ## The recording
#
# Look before you test. Are the trials and conditions those that you expect, and does a response follow time zero?

# %%
recording, source = run.load(
    "macaque-v1-lfp-contrast",
    recorded=lambda: load_field_potentials()[0],
    simulated=lambda: simulate_field_potential(repeats=20, random_state=seed),
    own=lambda given: given,
)
recording

# %%
run.show(*plots.overview(recording))

# %% [markdown]
# ## Could time alone give the condition away?
#
# Recordings drift. If each condition was run in its own part of the session, any decoder can tell *when* a trial was
# recorded, and so its label. No analysis can undo that: our answer is then "cannot tell", with the rate as a
# description only. If each condition came back in several blocks, we hold out and shuffle whole blocks.
#
# The example's file is sorted by contrast, and the order of presentation is lost. It would be refused, so we have to
# assume that the contrasts were `interleaved`. The time before the stimulus will put that to a test.

# %%
design = Design.of(recording)
if interleaved or source.kind == "recorded":
    design = design.interleaved()
design

# %%
caption = "The order of the trials, as recorded or as assumed. Each condition should span the whole session."
run.save(figures.order(design), "order", caption)

# %% [markdown]
# ## What is decoded
#
# Every trial is cut to the window that all of them have, so that its length can tell nothing. A dropped frame is
# bridged by a straight line. If such gaps differ between conditions, each condition is given the others' gaps too.

# %%
responses = decoding.Responses.of(design, start_ms, stop_ms, bin_ms=bin_ms)
if responses.obstacle:
    run.stop_with(decoding.untested(responses))
responses

# %%
caption = (
    "One trace a trial, in up to six conditions. a: one trial of each. b: each one's mean spectrum. A bump that moves "
    "with the condition is a rhythm that changes."
)
if responses.is_population:
    caption = "The two units that differ most between conditions, in up to six of them: mean ± standard error."
run.save(figures.conditions(responses), "conditions", caption)

# %% [markdown]
# ## A decoder in a few lines
#
# First describe each trial by a list of numbers $x$. For a population we take each unit's mean activity, and for one
# trace its power at each frequency. We keep the session's first part aside, as the **held-out** trials.

# %%
contrast = responses.contrast
if responses.is_population:
    x = responses.activity[contrast.used].mean(axis=1)
else:
    traces = responses.trace[contrast.used]
    x = signal.welch(traces, nperseg=min(traces.shape[1], 64), detrend=False)[1] ** 0.25  # the root evens out its range
held_out = contrast.folds() == 0

# %% [markdown]
# A **linear discriminant** names a new trial after the condition $c$ whose mean $m_c$ is nearest. It measures distance
# in units of the noise, which is the covariance $S$ of the trials about their own condition's mean:
#
# $$d_c^2(x) = (x - m_c)^\top\, (S + \lambda I)^{-1}\, (x - m_c)$$
#
# Few trials give a poor estimate of $S$. The **shrinkage** $\lambda$ keeps the decoder from trusting it too far.

# %%
known, known_codes = x[~held_out], contrast.codes[~held_out]
taught = np.unique(known_codes)
means = np.array([known[known_codes == code].mean(axis=0) for code in taught])
noise = known - means[np.searchsorted(taught, known_codes)]
covariance = noise.T @ noise / len(noise)
shrinkage = 0.1 * covariance.diagonal().mean() or 1.0
weighing = np.linalg.inv(covariance + shrinkage * np.eye(len(covariance)))

gaps = x[held_out, None] - means  # trials x conditions x numbers
distances = (gaps @ weighing * gaps).sum(axis=2)
right = taught[distances.argmin(axis=1)] == contrast.codes[held_out]
run.say(f"This decoder names {right.sum()} of {len(right)} held-out trials correctly.")

# %% [markdown]
# `classify` does the same, faster, and holds out each fifth of the session in turn. It lets the training trials choose
# the shrinkage, so its count may differ a little.

# %%
same = decoding.classify([decoding.Candidate("ours", x, standardise=False)], contrast, n_shuffles=0)
run.say(f"It names {same.correct[held_out].sum()} of those {held_out.sum()} trials correctly.")

# %% [markdown]
# We also had to guess the description, and the best of several guesses would beat chance too often. So the training
# trials choose that too, among these **candidates**. Time bins, spectra and summary statistics are the **plain** ones.

# %%
offered = decoding.candidates(responses)
run.say("; ".join(candidate.name for candidate in offered) + ".")

# %% [markdown]
# ## What would chance give?
#
# Shuffle the labels, and there is nothing left to find. A label changes places only with those of nearby trials, or
# blocks, so that a slow drift helps the shuffle as much as it helps the real labels. Here is one shuffle, for which
# the decoder has chosen and learnt everything afresh.

# %%
one_shuffle = decoding.classify(offered, replace(contrast, codes=contrast.shuffles(1, seed)[0]), n_shuffles=0)
caption = "One shuffle. a: the first trials' labels. b: which shuffled labels the decoder takes for which."
run.show(figures.one_shuffle(contrast.codes, one_shuffle), caption)

# %% [markdown]
# Many shuffles show how far luck can go. All conditions count alike in a rate, however many trials they have.

# %%
result = run.cached(decoding.held_out_test, responses, seed)
run.show(figures.null(result, one_shuffle.rate.value), "The rates that shuffled labels give.")

# %% [markdown]
# ## The result
#
# The answer is *found* if the true labels beat at least 97.5% of the shuffles, and their rate's 95% interval lies above
# the shuffles' mean.

# %%
caption = (
    "The test. a: the share of held-out trials that are named correctly, with its 95% interval, beside that for "
    "shuffled labels. b: which conditions are taken for which."
)
run.save(figures.headline(result), "test", caption)

# %%
headline = decoding.decoding_finding(responses, result)
run.finding(headline)

# %% [markdown]
# ## Do equations add anything?
#
# Delayed copies of a trace give three variables: roughly its recent level $x$, slope $y$ and curvature $z$. Johnson et
# al. fit equations to each trial, in which $\theta_j$ are products of up to three variables, and decode from the
# coefficients $\xi$:
#
# $$\dot x = \sum_j \xi_{jx}\, \theta_j(x, y, z), \quad \text{and likewise } \dot y \text{ and } \dot z$$
#
# Linear equations were among the candidates above; for a population they are fitted to all units pooled. For one
# sampled trace we now run the paper's whole method too, and two more rivals, on the same held-out trials.
#
# | decoder | sees |
# |---|---|
# | deflection | how far the trace moves from its baseline, as a tuning curve does |
# | time bins | each unit's mean in each part of the window |
# | summary statistics | the trace's mean, SD, skew, kurtosis, slope, crossings and roughness |
# | spectrum | the power at each frequency |
# | linear equations | the coefficients of $x$, $y$ and $z$ |
# | equations | the coefficients of terms that a genetic search picks, through random forests |
# | MiniRocket | how often each of some 10,000 small patterns occurs (Dempster et al. 2021), if sktime is installed |
# | best plain model | whichever of time bins, summary statistics and spectrum the training trials choose |

# %%
before = decoding.Responses.before_the_event(design, responses.length_ms, bin_ms=bin_ms)
entries = decoding.entries(responses, minirocket=minirocket)
search = {"generations": generations, "population": population, "random_state": seed}
guesses = run.map(decoding.held_out_guesses, entries, "Decoding", responses=responses, before=before, **search)
contest = decoding.Contest.of(result, guesses)

# %%
caption = (
    "Decoders on the same held-out trials, with 95% intervals; equations are blue. a: their rates; dotted is guessing. "
    "b: what equations gain over each, trial by trial. Left of the dotted line, the equations do worse."
)
run.save(figures.contest(contest), "decoders", caption)

# %%
equations_help = decoding.equations_finding(responses, result, contest)
run.finding(equations_help)

# %% [markdown]
# ### What do they say?
#
# Here is each condition's median equation, per second, over the first fold's held-out trials. `equations.npz` has every
# trial's coefficients.

# %%
terms = decoding.Terms.of(responses, contest)
terms

# %%
caption = (
    "The terms that tell conditions apart, on the first fold's held-out trials. a: up to ten terms; blue ones differ "
    "between conditions (Kruskal-Wallis test, at a false discovery rate of 5%). b, c: the best two, a dot for each "
    "trial and a line at the median."
)
if contest.models:
    run.save(figures.terms(terms), "terms", caption, table=terms.table)
    run.save_arrays("equations", **terms.arrays)

# %% [markdown]
# ## A control: before the stimulus
#
# A stimulus cannot change the past. So the same test on the time before it should find nothing. If it does find
# something, then drift, the previous trial or the animal's expectation may explain the headline too.

# %%
before_stimulus = run.cached(decoding.before_finding, before, seed)
run.finding(before_stimulus)

# %% [markdown]
# ## The answer
#
# `trials.csv` has each trial's fold and what each decoder named it, and `units.csv` the share of each unit's variance
# that the condition explains. A trial or unit that was not used keeps its row, and `left_out` says why.
# [when_to_trust](when_to_trust.ipynb) counts how often this very test is fooled. To see *when* in the trial the
# condition can be read, use [your_states](your_states.ipynb).

# %%
answer = decoding.answer(responses, result, contest, [headline, equations_help, before_stimulus])
run.keep(rate=headline.estimate, p=headline.p, rate_before_stimulus=before_stimulus.estimate)
run.keep(**contest.table["rate"].rename(lambda name: f"rate_{name.lower().replace(' ', '_')}"))
answer.trials.head()

# %%
run.answer(answer)

# %%
run.finish()
