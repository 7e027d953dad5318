# %% [markdown]
# # Xia et al. 2020: what unreliable neurons share
#
# **Show a mouse the same stimulus again and again, and most neurons of its visual cortex respond differently each
# time. Do the reliable neurons carry the stimulus and the unreliable ones everything else, or does every neuron carry
# some of both?**
#
# Xia J, Marks TD, Goard MJ, Wessel R (2020). Diverse coactive neurons encode stimulus-driven and stimulus-independent
# variables. *Journal of Neurophysiology* 124, 1505-1517.
#
# The paper's answer is that every neuron carries some of both. It splits a recording into components, each a group of
# neurons that rise and fall together, and finds reliable and unreliable neurons side by side in them. It also finds
# that a new stimulus deals the neurons into new groups.
#
# We redo Figs 1-5, and [xia2020_network](xia2020_network.ipynb) the model of Figs 6-7. The authors' recordings are not
# at hand, so we use eight two-photon fields of mouse V1 under gratings (Yu, Stirman, Dorsett and Smith), and one
# Neuropixels session with the paper's film clip (Allen Institute; Siegle et al. 2021). A verdict here says whether a
# finding **carries over** to those, and not whether the authors' analysis was right.
#
# It takes about two minutes on two cores. To ask whether your own neurons vary together, use
# [your_ensembles](your_ensembles.ipynb); to draw these figures for them, set `data` to your file.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
rank: int = None  # how many components; the paper has 20
n_restarts: int = None  # random starts of each fit
max_rank: int = None  # how far cross-validation goes
n_splits: int = None  # how many random halves it tries
n_shuffles: int = None  # for the shuffle test of Fig. 5G
spatial_frequencies: list[float] = [0.04, 0.16]  # the two stimuli drawn in Fig. 5, from 0.02, 0.04 and 0.16 cycles/°
scaling: str = "each"  # Fig. 5 scales neurons under each stimulus, or over both; one of: each, both
conditions: list = None  # of your recording: one for Figs 1-4, and a second for Fig. 5; by default the commonest
bin_ms: float = None  # for your spike times or sweeps; by default 100, or a twentieth of a short trial
smooth_ms: float = 0.0  # the SD of a Gaussian that smooths them

# %%
import numpy as np
import pandas as pd
from xia2020 import controls, figures, networks
from xia2020.fields import imaged_field, own_fields, simulated_field, stimulus_pairs
from xia2020.verdicts import Verdicts

from trialwise import plots, tca
from trialwise.datasets.allen_movie import load_allen_movie
from trialwise.datasets.fields import fields_of
from trialwise.datasets.v1_imaging import load_v1_fields
from trialwise.questions.ensembles import ask
from trialwise.reproduce import MODEL, SCHEMATIC, Run
from trialwise.simulate.calcium import simulate_behaving_mouse

run = Run("xia2020_tensor", globals())
rank = run.choose("rank", quick=8, standard=20, paper=20)
n_restarts = run.choose("n_restarts", quick=2, standard=10, paper=10)
max_rank = run.choose("max_rank", quick=10, standard=30, paper=60)
n_splits = run.choose("n_splits", quick=1, standard=3, paper=5)
n_shuffles = run.choose("n_shuffles", quick=3, standard=19, paper=99)
quick = profile == "quick"
n_fields, fewer = (2, {"n_neurons": 50, "every": 10}) if quick else (8, {})

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. Each verdict stands below its figure, with its numbers. A neuron is **reliable** if it
# responds alike on every trial. A **component** is a group of neurons with one time course, whose strength may change
# from trial to trial.
#
# Quote the verdicts on Fig. 5 with care: the paper compares a film with gratings, and we can only compare two gratings.

# %%
run.summary()

# %% [markdown]
# ## The recordings
#
# A **field** is a set of neurons imaged together. Its responses form a **tensor** of neurons × time × trials. The
# public fields hold spikes that were inferred from calcium, and we turn them back into slow traces with the paper's
# kernel. One trial is one repeat of nine gratings, joined end to end.


# %%
def as_fields(recording):
    return own_fields(recording, conditions, bin_ms=bin_ms, smooth_ms=smooth_ms)


fields, source = run.load(
    "yu-smith-v1-gratings",
    recorded=lambda: [imaged_field(spikes, spatial_frequencies, **fewer) for spikes in load_v1_fields(n_fields)],
    simulated=lambda: [simulated_field(number, small=quick, random_state=seed) for number in range(min(n_fields, 3))],
    own=as_fields,
)
tensors = [field.values for field in fields]
for field in fields if run.own_data else []:
    run.say(f"We analyse {field}.", at_top=True)
per_field = pd.DataFrame([field.size for field in fields]).rename_axis("field")
per_field

# %% [markdown]
# We begin with the field that has the most neurons. In the public fields, each dip in **c** is the start of a grating.

# %%
largest = per_field["neurons"].idxmax()
field = fields[largest]
run.show(*plots.overview(field.tensor))

# %% [markdown]
# ## One field, step by step
#
# A neuron's **reliability** is the correlation between its responses $x$ on two trials, averaged over all pairs of the
# $K$ trials. A silent trial has no correlation with anything, and we count it as 0.
#
# $$\text{reliability} = \frac{2}{K(K-1)} \sum_{k < l} \operatorname{corr}(x_k, x_l)$$
#
# **Tensor component analysis** (TCA) asks what the neurons have in common. Each component is a group of neurons $w$, a
# time course $b$, and a strength $a$ on each trial. The response of neuron $n$ at time $t$ on trial $k$ is their sum:
#
# $$x_{ntk} \approx \sum_{r=1}^{R} w_{nr}\, b_{tr}\, a_{kr}, \qquad w, b, a \ge 0$$
#
# First each neuron is scaled to a root mean square of 1, so that the most active do not rule the fit. Negative values
# can only be noise, and a mask $M$ leaves them out. The fit then minimises the **normalised error**
#
# $$\|M * (x - \hat{x})\|^2 \,/\, \|M * x\|^2$$
#
# ### The fit, by hand
#
# Finding all three factors at once is hard, but finding one is easy. With $b$ and $a$ held still, the best $w$ is a
# least-squares problem. We solve it for one component at a time, and clip at zero:
#
# $$w_{nr} \leftarrow \max\Big(0,\ w_{nr} + \frac{P_{nr} - \sum_s w_{ns} G_{sr}}{G_{rr}}\Big)$$
#
# Here $P_{nr} = \sum_{t,k} x_{ntk}\, b_{tr}\, a_{kr}$ is how well neuron $n$ matches component $r$, and
# $G = (b^\top b) * (a^\top a)$ is how much the components overlap. The updates of $b$ and $a$ have the same form.


# %%
def improve(factor, match, overlap):
    for r in range(factor.shape[1]):
        unexplained = match[:, r] - factor @ overlap[:, r]
        factor[:, r] = np.maximum(0, factor[:, r] + unexplained / max(overlap[r, r], 1e-12))


# %% [markdown]
# So we start from random numbers, and take turns. Five components are few enough to look at one by one. To keep this
# version short and quick, it has no mask, and a long trial keeps only every few bins.

# %%
n_components = min(rank, *(each.max_rank for each in fields))
if n_components < rank:
    run.say(f"These data allow no more than {n_components} components, so the rank is lowered to that.", at_top=True)
every = 1 + field.values.shape[1] // 300
x = np.fmax(tca.normalise(field.values)[:, ::every], 0)
rng = np.random.default_rng(seed)
few = min(5, n_components, x.size // max(x.shape))

# %%
w, b, a = (rng.random((size, few)) for size in x.shape)
for _ in range(200):
    improve(w, np.einsum("nkr,kr->nr", x.swapaxes(1, 2) @ b, a), (b.T @ b) * (a.T @ a))
    weighted = np.tensordot(w, x, axes=(0, 0))  # components x time x trials
    improve(b, np.einsum("rtk,kr->tr", weighted, a), (w.T @ w) * (a.T @ a))
    improve(a, np.einsum("rtk,tr->kr", weighted, b), (w.T @ w) * (b.T @ b))

# %% [markdown]
# `NonnegativeTCA` makes the same updates, with momentum, a mask and restarts. A fit of this kind has several resting
# places, and two solvers need not reach the same one from afar. So we start the library from our answer. If it solves
# the same problem, it should find nothing left to improve.

# %%
library = tca.NonnegativeTCA(few, init=(w, b, a)).fit(x)
error = ((x - tca.reconstruct((w, b, a))) ** 2).sum() / (x**2).sum()
alike = tca.similarity((w, b, a), library.factors_)
run.keep(by_hand_error=error, by_hand_library_error=library.error_, by_hand_similarity=alike)
run.say(
    f"The normalised error is {error:.3f} by hand and {library.error_:.3f} by the library. Their factors have a mean "
    f"cosine of {alike:.2f}, where 1 means identical."
)

# %%
caption = (
    "A row for each component: who takes part (w), when (b), and how strongly on each trial (a). Blue is by hand. The "
    "library's is drawn behind it in grey, and shows only where they differ."
)
run.show(figures.by_hand((w, b, a), library.factors_, every * field.bin_s), caption)

# %% [markdown]
# The rows are sorted by their right-hand panel. A component that is about equally strong on every trial is
# **consistent**, and the paper takes it to be driven by the stimulus. One that comes and goes is taken to be
# independent of it. The measure is the coefficient of variation of $a$.
#
# Multiplying the factors out gives each neuron back, less whatever it does alone. **R²** is the share of its variance
# that survives. From here on we use the library, on every bin. Here is the neuron that survives best.

# %%
settings = {"rank": n_components, "n_restarts": n_restarts, "random_state": seed}
five = run.cached(tca.decompose, field.values, **settings | {"rank": min(5, n_components)})
best = five.neurons["r2"].idxmax()
run.show(figures.one_neuron(field, five, best), "One neuron's trials (a), and what these few components keep (b).")

# %% [markdown]
# ## Fig. 1: reliability, and how many components
#
# Now every field, with the paper's 20 components. We also fit two kinds of control, made from the same traces:
#
# - **Shuffled:** each neuron's trials in an order of its own. Every reliability stays, but nothing is shared on single
#   trials.
# - **Shifted:** each trial of each neuron rolled in time by a random amount. Nothing is locked to the stimulus either,
#   so every true reliability is zero.

# %%
one_start = settings | {"n_restarts": 1}
fits = run.map(tca.decompose, tensors, "Fitting", **settings)
shuffled = run.map(controls.fit_to, tensors, "Shuffled", surrogate=tca.shuffle_trials, **settings)
shifted = run.map(controls.fit_to, tensors, "Shifted", surrogate=tca.shift_trials, **one_start)
neurons = [fit.neurons.assign(r2_shuffled=other.neurons["r2"]) for fit, other in zip(fits, shuffled, strict=True)]
run.keep(fields=len(fields), neurons=sum(map(len, neurons)), unconverged=sum(not f.model.converged_ for f in fits))

# %% [markdown]
# More components always fit better, so the paper hides a random half of all entries, fits the rest, and scores the fit
# on the hidden half. We scale each neuron by its visible entries alone, so that nothing hidden reaches the fit.

# %%
most = min(each.max_rank for each in fields)
steps = [1, 4] if quick else [1, 5, 10, 15, *range(20, max_rank, 10)]
ranks = sorted({n_components} | {step for step in [*steps, max_rank] if step <= min(max_rank, most)})
up_to_rank = [step for step in ranks if step <= n_components]
halves = {"n_repeats": n_splits, "random_state": seed}
errors = run.map(tca.held_out_errors, tensors, "Cross-validating", ranks=up_to_rank, **halves)
beyond = run.cached(tca.held_out_errors, field.values, [step for step in ranks if step > n_components], **halves)

# %%
curves = [pd.concat([errors[largest], beyond]), *errors[:largest], *errors[largest + 1 :]]
fig, tables = figures.reliability(field, fits[largest], shifted[largest], curves, five.factors)
run.save(
    fig,
    "fig1",
    f"Fig. 1. Reliability and tensor components in field {largest}. A-C, G: schematics. E: the most reliable neuron, "
    "and one at the lower quartile. F: all neurons. H: error by the number of components (mean and range over random "
    "halves); dashed is the number that we use. I, J: the most consistent of five components, and all five.",
    source=[source, SCHEMATIC],
    neurons=figures.by_field(fields, neurons),
    cross_validation=figures.by_field(fields, [*errors[:largest], curves[0], *errors[largest + 1 :]]),
    **tables,
)

# %% [markdown]
# Most rules are applied field by field, and a claim must hold in most fields. Our 95% intervals are for the mean over
# fields, since the neurons of one field are not independent. The rules and the wording of the verdicts are in
# `xia2020/verdicts.py`, beside this notebook.
#
# The first claim is that reliability is skewed. But the chance correlations of sparse traces may be skewed as well, so
# we put the same rule to five sets of shifted trials.

# %%
judge = Verdicts(run, per_field, n_components)
judge.skew(fits, shifted, lambda: run.map(controls.skewness_if_shifted, tensors, "Shifting", random_state=seed))

# %% [markdown]
# ### Do 20 components overfit?
#
# The paper says no, because the error on hidden entries does not rise. That test is lenient. Calcium is slow, so a
# hidden bin is given away by its visible neighbours, and even a component that describes a single burst of one neuron
# seems to predict. We therefore add two controls:
#
# - The same test on **shifted** trials, in which there is no component to find. If those pass too, passing says little.
# - A stricter test that hides **whole trials** of each neuron. Those can only be predicted from other trials and other
#   neurons.

# %%
once = {"ranks": up_to_rank, "random_state": seed}
if_shifted = run.map(controls.errors_if_shifted, tensors, "Shifted entries", **once)
whole_trials = run.map(tca.held_out_errors, tensors, "Hiding trials", hide="trials", **once)

# %%
ways = {"hidden entries": errors, "hidden entries of shifted trials": if_shifted, "hidden whole trials": whole_trials}
caption = "Three tests of overfitting (not in the paper), with a line for each field. A line that rises is overfitting."
fig, tables = figures.overfitting(ways)
run.save(fig, "overfitting", caption, **tables)
run.say(figures.rank_in_words(field, n_components, errors[largest], whole_trials[largest]), at_top=run.own_data)

# %% [markdown]
# The solver matters too. Least squares puts no bound on a loading whose effect falls on hidden entries, and in sparse
# data a fast solver follows that freedom far. Ours shrinks such loadings (`shrink=True`). We added that after seeing
# the error jump, so the verdict also gives the outcome without it.

# %%
unshrunk = run.map(tca.held_out_errors, tensors, "Without shrinking", ranks=[n_components], shrink=False, **halves)
judge.overfit(errors, unshrunk, if_shifted, whole_trials)

# %% [markdown]
# ### Do other random starts find the same components?
#
# **Similarity** matches the components of two fits, and averages the cosines between their factors. Unrelated
# non-negative vectors have a positive cosine too, so zero is not the opposite. We ask that the starts agree better than
# they do on shuffled trials, which hold no shared component. The strict score multiplies the three cosines.

# %%
judge.restarts(fits, shuffled)

# %% [markdown]
# ## Fig. 2: do neurons vary together?
#
# A reliable neuron is easy to fit by itself. What neurons *share* shows as a better fit to the real trials than to the
# shuffled ones.
#
# The paper also lists **coactive** pairs (r > 0 with p < 0.001), and asks whether partners are alike in reliability.
# Its test counts every time bin as an independent sample, which slow calcium is not. Beside it we run one that permutes
# whole trials. That holds its level, and asks for more: responding to the same moment of the stimulus does not count.

# %%
coactive = run.map(tca.coactivity, tensors, "Coactive pairs", random_state=seed)
judge.coactivity([each.numbers for each in coactive])

# %%
fig, tables = figures.shared(field, fits[largest], neurons[largest], coactive[largest].pairs, per_field)
caption = (
    f"Fig. 2. What the components explain in field {largest}. A: the best-fitted neuron of the less reliable half, and "
    "the most reliable neuron. B, C: a dot for each neuron; above the line, it is fitted better with the true trials. "
    "D: coactive partners (median and quartiles); if like went with like, they would follow the grey line. E (not in "
    f"the paper): a line for each field. D and E use {coactive[largest].n_neurons} neurons and "
    f"{coactive[largest].n_trials} trials here."
)
run.save(fig, "fig2", caption, **tables)

# %%
judge.partners()

# %% [markdown]
# A neuron that seems reliable by luck is also fitted better by luck. So the correlation in **B** must exceed that of
# the shifted trials.

# %%
judge.fit_follows_reliability(fits, shifted)

# %% [markdown]
# A shuffle also breaks each neuron's slow drift, so neurons that merely fade over a session could beat it. The real
# trials must therefore also beat a gentler shuffle, which only swaps each trial with its neighbours, in threes.

# %%
judge.beats_shuffle(fits, shuffled, run.map(controls.gain_beyond_drift, tensors, "Gentle shuffles", **one_start))

# %% [markdown]
# The test of [your_ensembles](your_ensembles.ipynb) asks the same of each field by itself, by held-out prediction.

# %%
answers = run.map(ask, [each.tensor for each in fields], "Asking", random_state=seed)
judge.covariation([answer.headline for answer in answers])

# %% [markdown]
# ## Fig. 3: which neurons join which components?
#
# Here is the paper's main question. We look at the ten **top neurons** of each component: those with the largest $w$.
# If reliability decided what a neuron encodes, the dots in **B** would run from top right to bottom left.

# %%
fig, tables = figures.components(field, fits[largest])
caption = (
    f"Fig. 3. The components of field {largest}. A: from the most consistent down. B: their top neurons. C: the most "
    "consistent component, and the least reliable of its top neurons (black dot). D: the least consistent, and the "
    "most reliable of its top neurons."
)
run.save(fig, "fig3", caption, **tables)

# %% [markdown]
# ## Fig. 4: how tightly is reliability tied to consistency?
#
# We take Spearman's r between a component's consistency and the reliability of its top neurons. Near 1, reliability is
# a strong constraint; near 0, it is none.
#
# The paper can be read in two ways. It *draws* each component's mean reliability, which gives 20 points. But it calls
# r = 0.37 significant, and 20 points would need 0.45. So it probably counted each of the 200 neurons as a point.
# Averaging removes their scatter, and that makes a large difference.
#
# To call r weak, we must know what a strong constraint would give. The paper supplies one: a model network in which
# half of the neurons hear only the stimulus, and the rest only everything else (its Fig. 7D-F). We measure r in five
# such [networks](xia2020_network.ipynb), with each neuron a point.

# %%
both_ways = judge.constraint_readings(fits)
setup = networks.Setup(n_trials=6, trial_s=6.0, rank=8, n_restarts=1) if quick else networks.Setup()
keys = [] if run.own_data else [(seed, number) for number in range(1 if quick else 5)]
opposites = run.map(networks.segregated_inputs, keys, "Constrained networks", setup=setup)
constrained = pd.Series([each["numbers"]["constraint_r_by_neuron"] for each in opposites], dtype=float)

# %%
caption = (
    "Fig. 4. Reliability and consistency. A: the two extremes. B: up to eight fields (mean ± SD of the top neurons), "
    "each beside those extremes. C (not in the paper): a line for each field under both readings. Orange is the "
    "published 0.37 ± 0.093, and red are model networks with a strong constraint."
)
tops = figures.by_field(fields, [fit.top for fit in fits])
sources = [source, SCHEMATIC, MODEL] if keys else [source, SCHEMATIC]
run.save(figures.constraint(fits, both_ways, constrained), "fig4", caption, source=sources, top_neurons=tops)

# %%
judge.weak_constraint(both_ways, constrained)

# %% [markdown]
# ### Does the number of components matter?
#
# The paper says that its results hold with 10 to 40 components, and shows no data. We repeat the three numbers of
# Figs 2B, 2C and 4B over that range, from one random start each.

# %%
tried = sorted({min(each, most) for each in ((4, 8) if quick else (10, 20, 30, 40))})
by_field = run.map(controls.at_ranks, tensors, "Other ranks", ranks=tried, random_state=seed)
by_rank = pd.concat(dict(enumerate(by_field)), names=["field"]).droplevel(1).reset_index()
caption = "Three findings by the number of components, with a grey line for each field and their mean in blue."
run.save(figures.ranks(by_rank), "ranks", caption, fields=by_rank)
judge.robust_to_rank(by_rank)

# %% [markdown]
# ## Fig. 5: does another stimulus recruit other neurons?
#
# The paper compares a film with gratings. None of our recordings shows both to the same neurons, so that very
# comparison is not possible. We have gratings of three spatial frequencies, and so three pairs of stimuli. We use every
# pair. First we compare each neuron's mean activity and its reliability under the two.

# %%
readings, joined = stimulus_pairs(fields)
compared = run.map(tca.compare_stimuli, joined, "Two stimuli")
carried = readings.join(pd.DataFrame([tca.carry_over([table])["r"] for table in compared], readings.index))

# %% [markdown]
# Then we fit both sets of trials together, without telling the fit which is which. Each component is assigned to the
# stimulus on which it is stronger. Two components whose $w$ correlate negatively avoid each other's neurons; at zero,
# they overlap by chance.
#
# The paper does not say whether neurons are scaled before or after joining, and it matters. Scaled over **both**
# stimuli, a neuron that is strong under one must be weak under the other, so even independent ensembles anticorrelate.
# We judge on neurons scaled under **each** stimulus, and run both.

# %%
joint = settings | {"n_restarts": n_restarts if profile == "paper" else min(n_restarts, 3)}
overlaps, tables = {}, []
for way in ("each", "both"):
    overlaps[way] = run.map(tca.overlap, joined, "Joint fits", scaling=way, **joint)
    outcomes = pd.DataFrame([each.tests() for each in overlaps[way]], readings.index)
    tables.append(readings.join(outcomes).assign(scaling=way))
tests = pd.concat(tables, ignore_index=True)

# %%
fig, tables = figures.two_stimuli(fields, readings, compared, overlaps[scaling])
caption = (
    "Fig. 5. The same neurons under one pair of stimuli. The largest field is bold or black, and the others are faint. "
    "B, D: a cloud without a slope means that roles are dealt afresh. E: the joint fit; the blue line parts the two "
    "stimuli's trials. F, G: correlations between its components' neurons."
)
run.save(fig, "fig5", caption, **tables)

# %%
caption = (
    "Fig. 5's numbers under every reading (not in the paper), with a dot for each field. Orange is the published "
    "value. In c and d, the paper found a negative mean and a mean of zero."
)
run.save(figures.readings(carried, tests), "readings", caption, neurons=carried, components=tests)

# %% [markdown]
# A verdict that hangs on our choice of stimuli or of scaling would say nothing about the paper. So in this section a
# verdict is conclusive only if **every reading gives the same outcome**.

# %%
if joined:
    judge.carry_over("activity", carried, compared)
    judge.carry_over("reliability", carried, compared)

# %% [markdown]
# The claim of a negative correlation needs a yardstick on each side. A non-negative fit tends to give each component
# its own neurons, whatever the data, so we repeat it on **shuffled** trials. And to see what the paper's ensembles that
# hardly overlap would give here, we keep each neuron in its strongest component alone: they are then **disjoint**.

# %%
drawn = readings.query("pair == 0")
options = one_start | {"scaling": scaling, "n_shuffles": n_shuffles}
nulls = run.map(controls.overlap_if_shuffled, [joined[row] for row in drawn.index], "Shuffles", **options)
if joined:
    judge.overlap(tests, scaling, pd.DataFrame(nulls, drawn["field"], ["r", "p"], dtype=float))

# %% [markdown]
# Here are the mean correlations within a stimulus: as they are, with shuffled trials, and with disjoint ensembles.

# %%
per_field.filter(["within_r", "within_r_shuffled", "disjoint_r"]).round(3) if joined else None

# %% [markdown]
# ## Beyond the paper: do the components follow behaviour?
#
# The paper takes its inconsistent components to stand for something other than the stimulus, without a record of what.
# The Allen Institute showed the same film clip while it tracked running and the pupil, so we can look.

# %%
sessions, film_source = run.load(
    "allen-neuropixels-movie",
    recorded=lambda: fields_of(load_allen_movie()),
    simulated=lambda: fields_of(simulate_behaving_mouse(60 if quick else 316, n_ensembles=rank, random_state=seed)),
    own=as_fields,
)
film = max(sessions, key=lambda session: len(session.behaviour))

# %% [markdown]
# First, this session's numbers beside those of the fields above. It is the nearest that we come to the paper's film
# against gratings, but the neurons and the way of recording differ too, so we draw no verdict.

# %%
film_fit = run.cached(tca.decompose, film.values, **settings)
film_shuffled = run.cached(controls.fit_to, film.values, tca.shuffle_trials, **settings)
judge.film_beside_gratings(film_fit, film_shuffled).round(2)

# %% [markdown]
# We average a behaviour over the part of each trial in which a component acts, and correlate that with the component's
# strength. Neurons and behaviour both drift, and any two drifts correlate. So we remove a straight trend and the step
# between blocks of trials from both. Then we slide the behaviour round the session, which keeps its slow changes, to
# see how large a correlation arises by chance.

# %%
links, untested = figures.behaviour_links(film, film_fit.factors)
fig, tables = figures.behaviour(film, film_fit.factors, links)
caption = (
    "Components beside behaviour (not in the paper). Green is the consistent half of the components, and red the "
    "inconsistent half. By chance, any bar at all leaves the grey band in one session of twenty. On the right is the "
    f"component with the largest correlation, before drift is removed.{untested}"
)
run.save(fig, "behaviour", caption, source=film_source, **tables)

# %%
judge.behaviour(links)

# %% [markdown]
# This is one session, and a correlation does not say which drives which. But where consistent components follow
# behaviour too, "consistent" cannot be read as "driven by the stimulus alone".
#
# ## Where we depart from the paper
#
# - **Other data.** The paper has dense ΔF/F under a film, with 30 trials. Our fields have sparse inferred spikes under
#   gratings, with 10 to 20 trials and no negative values to mask. A spike rate keeps each neuron's spontaneous level,
#   which ΔF/F largely removes.
# - **No raw fluorescence.** The paper's first two steps are in the library (`tca.correct_neuropil` and
#   `tca.delta_f_over_f`), but the public fields are past that stage. We remove neuropil until its correlation is
#   nearest to *zero*, since the lowest signed correlation would always remove all of it.
# - **Joined gratings.** The nine gratings were not shown in the order in which we join them, so calcium starts from
#   zero in each. That reset is the same on every trial, which adds to reliability. These neurons fire so seldom that
#   it adds little: random spikes at their rates get a median of 0.004 to 0.017, by field. It matters far more in the
#   [network](xia2020_network.ipynb).
# - **Dependence.** Two fields come from one session, and the files do not name the animals. Our intervals take the
#   fields for independent.
# - **The solver** minimises the paper's error, but is not the authors' program, and shrinks what a mask hides.
#   [Its held-out error matches theirs](../docs/api/tca.md). Each fit is the best of several starts.
# - **Fig. 5** uses all repeats, not eight, and draws cumulative curves in place of histograms. The within-stimulus
#   claim must hold for each stimulus by itself, as in the paper.
# - **Examples** are picked by the rules in the captions.
# - **`standard`** uses 3 random halves, 19 shuffles and 3 starts for each joint fit, and takes the largest field up to
#   rank 30. `paper` uses 5, 99, 10 and 60. The paper shows one half of one field, and has no such shuffles.
#
# ## The paper's figures
#
# | figure | shows | here |
# |---|---|---|
# | 1A-C, G | the idea, the set-up and the method | redrawn (`fig1`) |
# | 1D | a map of the visual areas, and a field's image | not possible: the public files hold no image |
# | 1E-F, H-J | reliability, cross-validation, components | redone on other data (`fig1`) |
# | 2A-C | the fit to single neurons, and to shuffles | redone on other data (`fig2`) |
# | 3A-D | the components and their neurons | redone on other data (`fig3`) |
# | 4A-B | reliability against consistency | 4A is redrawn, and 4B redone on other data (`fig4`) |
# | 5A-G | a film against gratings | redone on two gratings (`fig5`); no recording of ours has both stimuli |
# | 6-7, S4 | the network | see [xia2020_network](xia2020_network.ipynb) |
# | S1 | more on reliability | redone on other data for B, as each field's skewness in `fields.csv`; A and C are not |
# | S2 | all fields' fits, and coactive pairs | redone on other data: B-C as `fig1_neurons.csv`, and D as our Fig. 2D |
# | S3 | all fields' components, and gratings | redone on other data, within Fig. 4B |
# | not shown | 10 to 40 components | redone on other data (`ranks`) |
#
# The supplement is not at hand. Its rows follow the main text, which does not describe every panel.

# %%
run.save_table(per_field, "fields")
run.finish()
