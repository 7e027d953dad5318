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
from xia2020 import figures
from xia2020.fields import imaged_field, own_fields, simulated_field, stimulus_pairs

from trialwise import checks, plots, tca
from trialwise.datasets.allen_movie import load_allen_movie
from trialwise.datasets.fields import fields_of
from trialwise.datasets.v1_imaging import load_v1_fields
from trialwise.intervals import mean_interval
from trialwise.plots.tca import factor_grid
from trialwise.questions.ensembles import ask
from trialwise.reproduce import SCHEMATIC, Run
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
# it is **inconclusive**. Each verdict stands below its figure, with its numbers.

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
# Five components are few enough to look at one by one.

# %%
most = min(each.max_rank for each in fields)
if rank > most:
    run.say(f"These data allow no more than {most} components, so the rank is lowered to that.", at_top=True)
n_components = min(rank, most)
settings = {"rank": n_components, "n_restarts": n_restarts, "random_state": seed}
five = run.cached(tca.decompose, field.values, **settings | {"rank": min(5, n_components)})
five.model

# %%
caption = "A row for each component: who takes part (w), when (b), and how strongly on each trial (a)."
run.show(factor_grid(five.factors, bin_s=field.bin_s), caption)

# %% [markdown]
# The rows are sorted by their right-hand panel. A component that is about equally strong on every trial is
# **consistent**, and the paper takes it to be driven by the stimulus. One that comes and goes is taken to be
# independent of it. The measure is the coefficient of variation of $a$.
#
# Multiplying the factors out gives each neuron back, less whatever it does alone. **R²** is the share of its variance
# that survives. Here is the neuron that survives best.

# %%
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
def control(values, surrogate, **settings):
    return tca.decompose(surrogate(values, random_state=seed), **settings)


fits = run.map(tca.decompose, tensors, "Fitting", **settings)
shuffled = run.map(control, tensors, "Shuffled", surrogate=tca.shuffle_trials, **settings)
shifted = run.map(control, tensors, "Shifted", surrogate=tca.shift_trials, **settings | {"n_restarts": 1})
neurons = [fit.neurons.assign(r2_shuffled=other.neurons["r2"]) for fit, other in zip(fits, shuffled, strict=True)]
run.keep(fields=len(fields), neurons=sum(map(len, neurons)), unconverged=sum(not f.model.converged_ for f in fits))

# %% [markdown]
# More components always fit better, so the paper hides a random half of all entries, fits the rest, and scores the fit
# on the hidden half. We scale each neuron by its visible entries alone, so that nothing hidden reaches the fit.

# %%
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
    f"Fig. 1. Reliability and tensor components in field {largest}. A, B, G: schematics. E: the most reliable neuron, "
    "and one at the lower quartile. F: all neurons. H: error by the number of components (mean and range over random "
    "halves); dashed is the number that we use. I, J: the most consistent of five components, and all five.",
    source=[source, SCHEMATIC],
    neurons=figures.by_field(fields, neurons),
    cross_validation=figures.by_field(fields, [*errors[:largest], curves[0], *errors[largest + 1 :]]),
    **tables,
)

# %% [markdown]
# Most rules are applied field by field, and a claim must hold in most fields. Our 95% intervals are for the mean over
# fields, since the neurons of one field are not independent.


# %%
def measure(name, values):
    per_field[name] = pd.Series(values, dtype=float)
    run.keep(**{name: per_field[name].median()})
    return per_field[name]


def spread(values):
    ends = f" ({values.min():.2g} to {values.max():.2g})"
    return f"median {values.median():.2g}{ends}" if len(values) > 1 else f"{values.median():.2g}"


def judge(claim, holds, words, **controls):
    run.claim(claim, f"{holds.sum()} of {len(holds)} fields; {words}", holds.mean() > 0.5, **controls)


# %% [markdown]
# The first claim is that reliability is skewed. But the chance correlations of sparse traces may be skewed as well, so
# we put the same rule to five sets of shifted trials.


# %%
def skewness_if_shifted(values):
    draws = [tca.shift_trials(values, random_state=[seed, repeat]) for repeat in range(5)]
    return [tca.reliabilities(draw)["reliability"].skew() for draw in draws]


def unlocked():
    by_chance = pd.DataFrame(run.map(skewness_if_shifted, tensors, "Shifting"))
    return checks.surrogates((by_chance > 0).mean() > 0.5, "sets of shifted trials")


skewness = measure("skewness", [table["reliability"].skew() for table in neurons])
measure("skewness_without_silent_trials", [table["if_skipped"].skew() for table in neurons])
not_skewed = checks.excludes(mean_interval(skewness), (0, np.inf), "a positive skew", ".2f")
judge("xia-skew", skewness > 0, f"skewness: {spread(skewness)}", if_agrees=unlocked, if_differs=not_skewed)

# %%
tail = measure("reliability_90th_percentile", [table["reliability"].quantile(0.9) for table in neurons])
chance = measure("shifted_90th_percentile", [fit.neurons["reliability"].quantile(0.9) for fit in shifted])
run.say(
    f"The size of the tail says more than its shape. In the median field a tenth of the neurons exceed a reliability "
    f"of {tail.median():.2f}, against {chance.median():.2f} with shifted trials."
)

# %% [markdown]
# ### Do 20 components overfit?
#
# That depends on the solver. Least squares puts no bound on a loading whose effect falls on hidden entries, and in
# sparse data a fast solver follows that freedom far: it fits the visible half well, and predicts the other wildly. Ours
# shrinks such loadings (`shrink=True`). We added that after seeing the error jump, so we show the outcome without it.


# %%
def excess(table):
    """By how many percent the held-out error at our rank exceeds the lowest up to it."""
    means = table.groupby("rank")["test_error"].mean()
    return 100 * (means[n_components] / means.min() - 1) if len(means) else np.nan


unshrunk = run.map(tca.held_out_errors, tensors, "Without shrinking", ranks=[n_components], shrink=False, **halves)
lower = [table[table["rank"] < n_components] for table in errors]
before = measure(
    "excess_error_percent_unshrunk", [excess(pd.concat(each)) for each in zip(lower, unshrunk, strict=True)]
)
over = measure("excess_error_percent", map(excess, errors))

# %%
no_rise = checks.excludes(mean_interval(over), (1, np.inf), "a rise of 1%", ".2f", of="the excess in percent")
rise = checks.excludes(mean_interval(over), (-np.inf, 1), "a rise of up to 1%", ".2f", of="the excess in percent")
change = f"The solver was mended after a first result; unshrunk, {(before <= 1).sum()} of {len(fields)} fields pass."
revised = checks.Revision(change, agreed_before=(before <= 1).mean() > 0.5)
words = f"the held-out error exceeds its lowest by at most {over.max():.1f}%"
judge("xia-no-overfit", over <= 1, words, if_agrees=no_rise, if_differs=rise, revised=revised)

# %% [markdown]
# This is the paper's test, and it is a lenient one. Calcium is slow, so a hidden bin is given away by its visible
# neighbours, and even a component that describes a single burst of one neuron seems to predict. A stricter test hides
# whole trials of each neuron, which can only be predicted from other trials and other neurons.

# %%
strictly = run.cached(tca.held_out_errors, field.values, up_to_rank, hide="trials", random_state=seed)
strictly[["rank", "train_error", "test_error"]].round(3)

# %%
run.keep(excess_error_percent_whole_trials=excess(strictly))
run.say(figures.rank_in_words(field, n_components, errors[largest], strictly), at_top=run.own_data)

# %% [markdown]
# ### Do other random starts find the same components?
#
# **Similarity** matches the components of two fits, and averages the cosines between their factors. Unrelated
# non-negative vectors have a positive cosine too, so zero is not the opposite. We take the similarity to the fit of
# shifted trials for unrelated, and ask that ours be nearer to 1 than to that. The strict score multiplies the cosines.

# %%
others = [(each, fit.model.factors_) for fit in fits for each in fit.model.restarts_[1:]]
similar = pd.Series([tca.similarity(*pair) for pair in others], dtype=float)
strict = pd.Series([tca.similarity(*pair, strict=True) for pair in others], dtype=float)
unrelated = np.mean([tca.similarity(a.factors, b.factors) for a, b in zip(fits, shifted, strict=True)])
run.keep(similarity=similar.median(), strict_similarity=strict.median(), unrelated_similarity=unrelated)

# %%
interval = mean_interval([pd.Series(fit.model.similarities_[1:]).median() for fit in fits])
halfway = (1 + unrelated) / 2
alike = checks.excludes(interval, (0, halfway), f"{halfway:.2f}, halfway to unrelated fits", ".2f")
unlike = checks.excludes(interval, (0.9, 1), "0.9 or more", ".2f")
if others:
    ours = f"{spread(similar)}; strict score {strict.median():.2f}"
    run.claim("xia-restarts", ours, similar.median() >= 0.9, if_agrees=alike, if_differs=unlike)
else:
    run.untestable("xia-restarts", "there was only one start")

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
for name, values in pd.DataFrame([each.numbers for each in coactive]).items():
    measure(name, values)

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
medians = per_field.filter(like="coactive_percent").median()
run.say(
    f"In the median field the paper's test calls {medians.iloc[0]:.0f}% of pairs coactive, and permuting trials leaves "
    f"{medians.iloc[1]:.1f}%. Both are at p < 0.001."
)

# %% [markdown]
# A neuron that seems reliable by luck is also fitted better by luck. So the correlation in **B** must exceed that of
# the shifted trials.

# %%
tied = pd.DataFrame([fit.fit_and_reliability() for fit in fits])
measure("neuron_r2", [table["r2"].median() for table in neurons])
r = measure("fit_reliability_r", tied["r"])
luck = measure("fit_reliability_r_shifted", [fit.fit_and_reliability()["r"] for fit in shifted])
more = checks.excludes(mean_interval(r - luck), (-np.inf, 0), "a tie", ".2f", of="r less that of shifted trials")
none = checks.excludes(mean_interval(r), (0, 1), "a positive r", ".2f")
judge("xia-fit-reliability", (r > 0) & (tied["p"] < 0.05), f"r: {spread(r)}", if_agrees=more, if_differs=none)

# %%
beside = pd.DataFrame([fit.beside(other) for fit, other in zip(fits, shuffled, strict=True)])
gain, per_field["shuffle_p"] = measure("r2_gain", beside["gain"]), beside["p"]
more = checks.excludes(mean_interval(gain), (-np.inf, 0), "no gain", ".3f")
none = checks.excludes(mean_interval(gain), (0, 1), "a gain", ".3f")
holds = (gain > 0) & (beside["p"] < 0.001)
judge("xia-beats-shuffle", holds, f"gain in median R²: {spread(gain)}", if_agrees=more, if_differs=none)

# %% [markdown]
# A shuffle also breaks each neuron's slow drift, so drifts alone could beat it. The test of
# [your_ensembles](your_ensembles.ipynb) is not fooled by them.

# %%
answers = [answer.headline for answer in run.map(ask, [each.tensor for each in fields], "Asking", random_state=seed)]
measure("covariation_r", [finding.estimate for finding in answers])
per_field["covariation"] = [finding.answer for finding in answers]
n_found, n_tested = per_field["covariation"].eq("found").sum(), per_field["covariation_r"].count()
run.keep(fields_that_covary=n_found)
run.say(
    f"Beyond slow drift, neurons vary together in {n_found} of the {n_tested} fields that are large enough to test."
)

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

# %%
numbers = pd.DataFrame([fit.numbers() for fit in fits])
by_neuron = measure("constraint_r_by_neuron", numbers["constraint_r_by_neuron"])
by_component = measure("constraint_r", numbers["constraint_r"])

# %%
fig = figures.constraint(fits, pd.DataFrame({"by neuron": by_neuron, "by component": by_component}), (0.37, 0.093))
caption = (
    "Fig. 4. Reliability and consistency. A: the two extremes. B: each field, beside those extremes. C (not in the "
    "paper): a line for each field under both readings; orange is the published 0.37 ± 0.093."
)
tops = figures.by_field(fields, [fit.top for fit in fits])
run.save(fig, "fig4", caption, source=[source, SCHEMATIC], top_neurons=tops)

# %%
weak = checks.excludes(mean_interval(by_neuron), (0.7, 1), "a strong tie (0.7 or more)", ".2f")
apart = checks.excludes(mean_interval(by_neuron), 0.37, "the published 0.37", ".2f")
change = f"We first averaged each component's neurons, which gives {by_component.mean():.2f}."
revised = checks.Revision(change, agreed_before=abs(by_component.mean() - 0.37) <= 0.186)
ours, agrees = f"{by_neuron.mean():.2f}, with each neuron a point", abs(by_neuron.mean() - 0.37) <= 0.186
run.keep(mean_constraint_r_by_neuron=by_neuron.mean(), mean_constraint_r=by_component.mean())
run.claim("xia-weak-constraint", ours, agrees, if_agrees=weak, if_differs=apart, revised=revised)

# %% [markdown]
# ## Fig. 5: does another stimulus recruit other neurons?
#
# The paper compares a film with gratings. We have gratings of three spatial frequencies, and so three pairs of stimuli.
# We use every pair. First we compare each neuron's mean activity and its reliability under the two.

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
overlaps = {way: run.map(tca.overlap, joined, "Joint fits", scaling=way, **settings) for way in ("each", "both")}
tests = pd.concat(
    readings.join(pd.DataFrame([each.tests() for each in found], readings.index)).assign(scaling=way)
    for way, found in overlaps.items()
).reset_index(drop=True)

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
def judge_carry_over(what):
    by_pair = readings.groupby("pair").groups.values()
    pooled = pd.DataFrame([tca.carry_over([compared[row] for row in rows]).loc[what] for rows in by_pair])
    run.keep(**{f"{what}_r_pooled": pooled["r"].iloc[0], f"{what}_r_least": pooled["r"].min()})
    run.keep(**{f"{what}_r_most": pooled["r"].max()})
    measure(f"{what}_r", carried.query("pair == 0").set_index("field")[what])
    holds, hull = pooled["r"].abs() < 0.3, (pooled["low"].min(), pooled["high"].max())
    alike, claim = checks.unanimous(holds, "pairs of stimuli"), f"xia-{what}-redistributes"
    run.claim(
        claim,
        "r = " + ", ".join(f"{r:.3f}" for r in pooled["r"]) + ", by the pair of stimuli",
        holds.mean() > 0.5,
        if_agrees=alike & checks.excludes(hull, (0.3, 1), "0.3 or more", ".2f", of="the pairs together"),
        if_differs=alike
        & checks.excludes(hull, float(run.published(claim)), "the published r", ".2f", of="the pairs together"),
        cause="our stand-in data: two gratings are far more alike than a grating and a film",
        revised=checks.Revision("We first judged on one pair of stimuli.", agreed_before=holds.iloc[0]),
    )


if joined:
    judge_carry_over("activity")
    judge_carry_over("reliability")

# %% [markdown]
# The claim of a negative correlation needs a yardstick on each side. A non-negative fit tends to give each component
# its own neurons, whatever the data, so we repeat it on **shuffled** trials. And to see what the paper's ensembles that
# hardly overlap would give here, we keep each neuron in its strongest component alone: they are then **disjoint**.


# %%
def against_shuffles(values, **settings):
    def within(tensor):
        return tca.overlap(tensor, **settings).tests()["within_r"]

    stimulus = np.repeat([0, 1], values.shape[2] // 2)
    _, null, p = tca.shuffle_test(values, within, n_shuffles=n_shuffles, groups=stimulus, random_state=seed)
    return pd.Series(null).mean(), p


drawn = readings.query("pair == 0")
options = settings | {"scaling": scaling, "n_restarts": 1}
nulls = run.map(against_shuffles, [joined[row] for row in drawn.index], "Shuffles", **options)
nulls = pd.DataFrame(nulls, drawn["field"], ["r", "p"], dtype=float)
run.keep(fields_below_their_shuffles=(nulls["p"] <= 0.05).sum())


# %%
def judge_overlap(claim, column, rule, agreeing, differing, **options):
    chosen, other = tests[tests["scaling"] == scaling], tests[tests["scaling"] != scaling]
    measure(column, chosen.query("pair == 0").set_index("field")[column])
    measure(f"{column}_other_scaling", other.query("pair == 0").set_index("field")[column])
    alike = checks.unanimous(tests.groupby(["scaling", "pair"])[rule].mean() > 0.5, "readings")
    ours = f"{chosen[rule].sum()} of {len(chosen)} fits, and {other[rule].sum()} with the other scaling"
    change = "We first scaled neurons over both stimuli, and judged on one pair of them."
    first = tests.query("pair == 0 and scaling == 'both'")[rule].mean() > 0.5
    controls = {
        "if_agrees": alike & agreeing,
        "if_differs": alike & differing,
        "revised": checks.Revision(change, first),
    }
    run.claim(claim, f"{ours}; mean r: {spread(chosen[column])}", chosen[rule].mean() > 0.5, **controls, **options)


# %%
if joined:
    means = tests[tests["scaling"] == scaling].groupby("field")[["within_r", "disjoint_r", "across_r"]].mean()
    by_chance, disjoint = measure("within_r_shuffled", nulls["r"]), measure("disjoint_r", means["disjoint_r"]).mean()
    measure("within_shuffle_p", nulls["p"])
    lower = mean_interval(means["within_r"] - by_chance)
    avoid = checks.excludes(lower, (0, 1), "a tie", ".3f", of="r less that of shuffled trials")
    name = f"even half of the {disjoint:.3f} of disjoint ensembles"
    share = checks.excludes(mean_interval(means["within_r"]), (-1, disjoint / 2), name, ".3f")
    judge_overlap("xia-within-negative", "within_r", "negative", avoid, share)

# %%
per_field.filter(["within_r", "within_r_shuffled", "disjoint_r"]).round(3) if joined else None

# %%
if joined:
    across = mean_interval(means["across_r"])
    near = checks.excludes(across, (-1, disjoint / 2), name, ".3f") & checks.excludes(
        across, (-disjoint / 2, 1), "as much above zero", ".3f"
    )
    judge_overlap("xia-across-zero", "across_r", "uncorrelated", near, checks.excludes(across, 0, "zero", ".3f"))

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

# %%
film_fit = run.map(tca.decompose, [film.values], "Fitting", **settings)[0]
film_shuffled = run.map(control, [film.values], "Shuffled", surrogate=tca.shuffle_trials, **settings)[0]
run.keep(**pd.Series(film_fit.numbers()).filter(regex="skewness|constraint").add_prefix("film_"))
run.keep(film_r2_gain=film_fit.beside(film_shuffled)["gain"])
film_fit.model

# %%
tie = film_fit.numbers()["constraint_r_by_neuron"]
run.say(f"In this session, Fig. 4's r is {tie:.2f} with each neuron a point; the paper has 0.37.")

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
for name, link in links.items():
    key = name.partition(" (")[0].replace(" ", "_")
    run.keep(**{f"{key}_largest_r": np.abs(link.r).max(), f"{key}_largest_r_p": link.p.min()})
    for half, members in zip(
        ("consistent", "inconsistent"), np.array_split(np.arange(n_components), min(n_components, 2)), strict=False
    ):
        (r2, p), chance = link.together(members), np.mean(link.null[:, members] ** 2)
        run.keep(**{f"{key}_{half}_r2": r2, f"{key}_{half}_chance": chance, f"{key}_{half}_p": p})
        run.say(
            f"The {half} components share {r2:.0%} of their variance with {name}; chance {chance:.0%}, p = {p:.2g}."
        )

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
# - **Examples** are picked by the rules in the captions. The photographs of Fig. 1C and D are left out.
# - **`standard`** uses 3 random halves and 19 shuffles, and takes the largest field up to rank 30. `paper` uses 5, 99
#   and 60. The paper shows one half of one field, and has no such shuffles.

# %%
run.save_table(per_field, "fields")
run.finish()
