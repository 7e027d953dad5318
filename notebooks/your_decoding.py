# %% [markdown]
# # Does the shape of your trace tell the condition?
#
# A tuning curve keeps one number of each response. But two conditions can move a trace equally far, and still differ
# in its rhythm, its roughness or its time course. We test whether they do, on trials that the decoder has not seen.
# Then we ask which decoder you should use, and whether fitting differential equations to the trace helps
# ([Johnson et al. 2020](johnson2020_decoding.ipynb)).
#
# **You need** one trace per trial (a membrane potential, a current or a field potential) in two or more conditions,
# best with 20 or more trials each, in the order of recording. Spikes or a population are pooled into one trace. Set
# `data` below to your file, or run `trialwise report cell.abf --labels conditions.csv --out results`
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
start_ms: float = None  # where the epoch to decode starts; by default at the stimulus
stop_ms: float = None  # where it stops; by default at the end of the trial
bin_ms: float = 4.0  # for turning your spike times into a rate
interleaved: bool = False  # True vouches that conditions were mixed in time, though the file is sorted by them
minirocket: bool = None  # whether to run this rival, which needs sktime; by default yes, but not in quick

# %%
from trialwise import ode_decoding as od
from trialwise import plots
from trialwise.datasets.v1_field_potentials import load_field_potentials
from trialwise.plots import decoding as figures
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
# recorded, and so its label. No analysis can undo that, and our answer is then "cannot tell". If conditions came in
# many short blocks, we hold out and shuffle whole blocks.
#
# The example's file is sorted by contrast, and the order of presentation is lost. It would be refused, so we have to
# assume that the contrasts were `interleaved`. The time before the stimulus will put that to a test.

# %%
mixed = interleaved or source.kind == "recorded"
traces = od.labelled_traces(recording, start_ms, stop_ms, bin_ms=bin_ms, interleaved=mixed, random_state=seed)
traces

# %%
caption = (
    "What is decoded, for up to six conditions. a: one trial of each. b: each one's mean spectrum, in the same "
    "colours. A bump that moves with the condition is a rhythm that changes. c: the order of the trials."
)
run.save(figures.conditions(traces), "conditions", caption)

# %% [markdown]
# ## The test
#
# One decoder gives the answer, and it is fixed in advance, since the best of several would beat chance too often. It
# looks at a trace in four ways: two spectra, a handful of summary statistics, and the waveform. In each, a new trace
# $x$ gets a score for condition $c$ by kernel ridge regression:
#
# $$\text{score}_c(x) = k(x)^\top (K + I)^{-1}\, y_c$$
#
# Here $k(x)$ says how alike $x$ is to each training trial, $K$ how alike those are to each other, and $y_c$ marks the
# ones of condition $c$. The highest sum of scores names the trial. Each fifth of the trials is held out in turn, and
# as the control we repeat it all with the labels shuffled, 999 times.

# %%
decoding = od.decoding_test(traces, random_state=seed)
caption = (
    "The test. a: the share of held-out trials that are named correctly, with its 95% interval, beside that for "
    "shuffled labels. All conditions count alike. b: which conditions are taken for which."
)
run.save(figures.headline(traces, decoding), "test", caption)

# %%
run.finding(decoding.finding)

# %% [markdown]
# ## Which decoder should you use?
#
# Five decoders now face the same held-out trials, from the plainest to the most general.
#
# | decoder | sees |
# |---|---|
# | deflection | how far the trace moves from its baseline, as a tuning curve does |
# | summary statistics | its mean, SD, skew, kurtosis, slope, crossings and roughness |
# | spectrum | its power at each frequency |
# | equations | the coefficients of cubic differential equations that are fitted to it |
# | MiniRocket | how often each of some 10,000 small patterns occurs in it (Dempster et al. 2021) |
#
# Whatever a decoder must choose, it chooses without the held-out trials. We recommend the plainest one that comes
# within a standard error of the best.

# %%
entries = od.contest_entries(traces, minirocket=minirocket)
search = {"generations": generations, "population": population}
guesses = run.map(od.held_out_guesses, entries, "Decoding", traces=traces, seed=seed, **search)
contest = od.compare_decoders(traces, decoding, guesses, minirocket=minirocket)

# %%
caption = (
    "Decoders on the same held-out trials, with 95% intervals. a: their rates; dotted is chance. b: what equations "
    "gain over each, trial by trial. Left of the dotted line, the equations do worse."
)
run.save(figures.contest(traces, contest), "decoders", caption, rates=contest.table)

# %%
run.finding(contest.finding)

# %% [markdown]
# ## What do the equations say?
#
# Delayed copies of the trace give three variables: roughly its recent level $x$, slope $y$ and curvature $z$, or two
# phases of a rhythm. A genetic search picks a few terms $\theta_j$ from all products of up to three of them, and their
# coefficients $\xi$ are fitted to each trial:
#
# $$\dot x = \sum_j \xi_{jx}\, \theta_j(x, y, z), \quad \text{and likewise } \dot y \text{ and } \dot z$$
#
# Here is each condition's median, per second, over the first fold's held-out trials.

# %%
contest.terms

# %%
caption = (
    "The terms that tell conditions apart, on the first fold's held-out trials. a: up to ten terms; blue ones differ "
    "between conditions (Kruskal-Wallis test, at a false discovery rate of 5%). b, c: the best two, a dot for each "
    "trial and a line at the median."
)
run.save(figures.terms(contest.terms), "terms", caption, table=contest.terms.table)

# %% [markdown]
# ## A control: before the stimulus
#
# A stimulus cannot change the past. So the same test on the time before it should find nothing. If it does find
# something, then drift, the previous trial or the animal's expectation may explain the headline too.

# %%
before = od.decoding_test(traces, before_stimulus=True, random_state=seed)
run.finding(before.finding)

# %% [markdown]
# ## Which trials?
#
# The tables are saved under your own names. A trial or unit that was not used keeps its row, and `left_out` says why.
# `equations.npz` has every trial's coefficients.

# %%
run.save_table(traces.units, "units")
run.save_table(contest.trials, "trials")
run.save_arrays("equations", **contest.terms.arrays)
run.keep(rate=decoding.finding.estimate, p=decoding.finding.p, rate_before_stimulus=before.finding.estimate)
run.keep(**contest.table["rate"].rename(lambda name: f"rate_{name.lower().replace(' ', '_')}"))
contest.trials.head()

# %% [markdown]
# ## What this does not show
#
# - That the *neurons* tell the condition. Anything that follows it will do: a stimulus artefact, a movement, a screen's
#   flicker. The spectra above often give an artefact away.
# - That the equations are the cell's laws. They are features that decode, and run forward they often diverge.
# - That a pooled trace holds all that a population knows. Units that prefer different conditions cancel in it; for
#   those, use [your_states](your_states.ipynb).
# - "Not found" is about this decoder and these trials. Its sentence says how much the data still allow.
#
# [when_to_trust](when_to_trust.ipynb) counts how often this very test is fooled, and how often it finds a planted
# rhythm.
#
# ## Methods, to paste

# %%
run.methods(contest.methods)

# %%
run.finish()
