# %% [markdown]
# # Xia et al. 2020: what unreliable neurons share
#
# **Show a mouse the same stimulus again and again, and most neurons of its visual cortex respond differently each
# time. Do the reliable neurons carry the stimulus and the unreliable ones everything else, or does every neuron carry
# some of both?**
#
# Xia J, Marks TD, Goard MJ, Wessel R (2020). Diverse coactive neurons encode stimulus-driven and stimulus-independent
# variables. *Journal of Neurophysiology* 124, 1505-1517. This notebook redoes Figs 1-5, and
# [xia2020_network](xia2020_network.ipynb) the model of Figs 6-7.
#
# **Data:** not the authors' own. We use eight two-photon fields of mouse V1 under drifting gratings (Yu, Stirman,
# Dorsett and Smith), and one Neuropixels session with the paper's film clip (Allen Institute; Siegle et al. 2021). To
# use yours, set `data` to a file of repeated trials.
#
# **Run time:** about two and a half minutes on two cores; less when run again.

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
spatial_frequencies: list[float] = [0.04, 0.16]  # the two stimuli of Fig. 5, from 0.02, 0.04 and 0.16 cycles/degree
scaling: str = "each"  # Fig. 5 scales neurons under each stimulus, or over both; one of: each, both
conditions: list = None  # of your recording: one for Figs 1-4, and a second for Fig. 5; by default the commonest
bin_ms: float = None  # for your spike times or sweeps; by default 100, or a twentieth of a short trial
smooth_ms: float = 0.0  # the SD of a Gaussian that smooths them

# %%
import warnings

import numpy as np
import pandas as pd
from scipy import stats

from trialwise import plots, tca
from trialwise.datasets.allen_movie import load_allen_movie
from trialwise.datasets.fields import Field, fields_of
from trialwise.datasets.v1_imaging import load_v1_fields
from trialwise.intervals import bootstrap_interval
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, figure_text
from trialwise.plots import tca as panels
from trialwise.plots import tca_schematics as schematics
from trialwise.reproduce import Run
from trialwise.simulate.calcium import calcium_response, simulate_behaving_mouse, simulate_ensembles

run = Run("xia2020_tensor", globals())
rank = run.choose("rank", quick=8, standard=20, paper=20)
n_restarts = run.choose("n_restarts", quick=2, standard=10, paper=10)
max_rank = run.choose("max_rank", quick=10, standard=30, paper=60)
n_splits = run.choose("n_splits", quick=1, standard=3, paper=5)
n_shuffles = run.choose("n_shuffles", quick=3, standard=19, paper=99)
small = profile == "quick"

# %% [markdown]
# ## From fluorescence to a tensor
#
# The paper starts from raw fluorescence. It subtracts as much of the surrounding neuropil as leaves the cell
# uncorrelated with it, and then divides by a running baseline to get ΔF/F. Our public fields are past that stage, so we
# check the two steps on a simulated cell, to which we added 0.7 of its neuropil.

# %%
rng = np.random.default_rng(seed)
true_dff = 0.3 * calcium_response(rng.poisson(0.005, (1, 5000, 1)), bin_s=0.1)[:, :, 0]
neuropil = 30 + 4 * calcium_response(rng.poisson(0.2, (1, 5000, 1)), bin_s=0.1)[:, :, 0]
soma = 100 * (1 + true_dff) + 0.7 * neuropil + rng.normal(0, 1, true_dff.shape)

corrected, alpha = tca.correct_neuropil(soma, neuropil)
recovered = tca.delta_f_over_f(corrected, window=500)
print(
    f"simulated cell: alpha = {alpha[0]:.2f}, and r = {np.corrcoef(recovered, true_dff)[0, 1]:.2f} with its true ΔF/F"
)

# %% [markdown]
# A **field** is a set of neurons imaged together. Its responses form a **tensor** of neurons × time × trials.
#
# The public fields hold spikes that were inferred from calcium. We turn them back into slow traces with the paper's
# calcium kernel. One trial is then one repeat of all nine gratings, joined end to end. For Fig. 5, two spatial
# frequencies play the paper's two stimuli. A neuron that never responds is left out.


# %%
def imaged(spikes):
    n_neurons, every = (50, 10) if small else (None, 1)
    calcium = calcium_response(spikes.values[:n_neurons], spikes.bin_s, every=every).astype(np.float32)

    def end_to_end(trials):
        return np.concatenate([calcium[:, :, rows] for rows in trials.groupby("condition").groups.values()], axis=1)

    stimuli = {f"{f:g} cycles/°": spikes.trials[spikes.trials["cycles_per_degree"] == f] for f in spatial_frequencies}
    if len(stimuli) != 2 or any(trials.empty for trials in stimuli.values()):
        raise ValueError(f"spatial_frequencies must be two of 0.02, 0.04 and 0.16, not {spatial_frequencies}")
    stimuli = {name: end_to_end(trials) for name, trials in stimuli.items()}
    return Field(spikes.name, end_to_end(spikes.trials), spikes.bin_s * every, "calcium", stimuli)


def simulated(number, n_neurons):
    def shown(n_bins, n_trials, stimulus):
        ensembles = (8 if small else 20) // (2 if stimulus else 1)
        size = (n_neurons // 8, n_bins // 4, min(n_trials, 12)) if small else (n_neurons, n_bins, n_trials)
        return simulate_ensembles(*size, n_ensembles=ensembles, random_state=[seed, number, stimulus])[0].values

    stimuli = {"stimulus 1": shown(240, 8, 1), "stimulus 2": shown(240, 8, 2)}
    return Field(f"simulated {number}", shown(350, 30, 0), 0.1, "ΔF/F", stimuli)


# %%
fields, source = run.load(
    "yu-smith-v1-gratings",
    recorded=lambda: [imaged(spikes) for spikes in load_v1_fields(2 if small else None)],
    simulated=lambda: [simulated(*each) for each in enumerate([545, 449] if small else [545, 449, 366])],
    own=lambda recording: fields_of(recording, conditions, bin_ms=bin_ms, smooth_ms=smooth_ms),
)
for number, field in enumerate(fields):
    print(f"field {number}: {field}")
if rank > (most := min(field.max_rank for field in fields)):
    print(f"These data allow no more than {most} components, so the rank is lowered to that.")
    rank = most
example = int(np.argmax([len(field.values) for field in fields]))  # the field with the most neurons
responses, bin_s = fields[example].values, fields[example].bin_s

# %% [markdown]
# ## Fig. 1: reliability, and tensor components
#
# A neuron's **reliability** is the correlation between its responses on two trials, averaged over all pairs of trials.
# A silent trial has no correlation with anything, and we count it as 0.
#
# **Tensor component analysis** (TCA) writes the tensor as a sum of components. Each is a group of neurons (its *neuron
# factor*) that share a time course (its *time factor*), with a strength that changes from trial to trial (its *trial
# factor*). None of these may be negative. As in the paper, each neuron is first scaled to the same size, and negative
# values, which can only be noise, are masked out of the fit.


# %%
def fit(tensor, rank, n_restarts, seed):
    with warnings.catch_warnings(action="ignore"):  # fits that did not converge are counted below
        return tca.NonnegativeTCA(rank, n_restarts=n_restarts, random_state=seed).fit(tensor, mask=tensor >= 0)


def decompose(values, **settings):
    """The model, its factors by consistency, and a table of the neurons. Fig. 2 explains the shuffle."""
    tensor = tca.normalise(values)
    shuffled = tca.shuffle_trials(tensor, random_state=settings["seed"])
    model, control = fit(tensor, **settings), fit(shuffled, **settings)
    with warnings.catch_warnings(action="ignore"):  # of neurons that respond on a single trial
        reliabilities = {
            "reliability": tca.reliability(tensor),
            "if_skipped": tca.reliability(tensor, flat_trials="skip"),
        }
    fits = {"r2": tca.neuron_r2(tensor, model.factors_), "r2_shuffled": tca.neuron_r2(shuffled, control.factors_)}
    return model, tca.sort_by_consistency(model.factors_), pd.DataFrame(reliabilities | fits).rename_axis("neuron")


settings = {"rank": rank, "n_restarts": n_restarts, "seed": seed}
tensors = [field.values for field in fields]
models, factors, neurons = zip(*run.map(decompose, tensors, "Fitting", **settings), strict=True)
run.report(fields=len(fields), neurons=sum(map(len, neurons)), unconverged=sum(not m.converged_ for m in models))

# %% [markdown]
# How many components can the data bear? We hide a random half of all entries, fit the rest, and score the fit on the
# hidden half. Each neuron is scaled by its visible entries alone, so that nothing hidden reaches the fit.


# %%
def held_out(values, ranks, n_repeats, seed):
    with warnings.catch_warnings(action="ignore"):
        return tca.cross_validate(values, ranks, values >= 0, n_repeats=n_repeats, normalise=True, random_state=seed)


def by_field(tables):
    return pd.concat(dict(enumerate(tables)), names=["field"])


steps = [1, 4, max_rank] if small else [1, 5, 10, 15, *range(20, max_rank + 1, 10), max_rank]
ranks = sorted({rank} | {step for step in steps if step <= min(max_rank, most)})
fewest_entries = min((values >= 0).sum(axis=axes).min() for values in tensors for axes in ((1, 2), (0, 2), (0, 1)))
errors = [pd.DataFrame(columns=["repeat", "rank", "test_error"])] * len(fields)
if fewest_entries >= 10:  # or some neuron, bin or trial would be hidden whole
    errors = run.map(held_out, tensors, "Cross-validating", ranks=ranks, n_repeats=n_splits, seed=seed)

# %%
by_reliability = neurons[example]["reliability"].sort_values(kind="stable", na_position="first").index
low, high = by_reliability[len(by_reliability) // 4], by_reliability[-1]
five = run.cached(fit, tca.normalise(responses), min(5, rank), n_restarts, seed).factors_

fig, ax = plots.figure("A B1 B2; E1 E2 F; G H H; I1 I2 I3; J1 J2 J3", height=7.4)
schematics.latent_factors(ax["A"])
variables = ("driven", "independent")
schematics.wiring(ax["B1"], mixed=False, sources=variables, title="constrained: reliable\nand unreliable apart")
schematics.wiring(ax["B2"], mixed=True, sources=variables, title="unconstrained: every\nneuron carries both")
schematics.decomposition(ax["G"])
for name, neuron in (("E1", high), ("E2", low)):
    panels.trials_map(ax[name], responses[neuron], bin_s, fields[example].signal)
    ax[name].set_title(f"neuron {neuron}: reliability {neurons[example]['reliability'][neuron]:.2f}")
plots.histogram(ax["F"], neurons[example]["reliability"], "reliability", "neurons", bins=30)
panels.cross_validation(ax["H"], errors[example], rank, others=errors[:example] + errors[example + 1 :])
panels.component([ax["I1"], ax["I2"], ax["I3"]], five, 0, bin_s=bin_s)
panels.factor_maps([ax["J1"], ax["J2"], ax["J3"]], five, bin_s=bin_s)


def traces(**named):
    """Arrays of time × trials, as the columns of one table."""
    parts = {name: pd.DataFrame(array.astype(np.float32)).stack() for name, array in named.items()}
    return pd.DataFrame(parts).rename_axis(["bin", "trial"])


run.save(
    fig,
    "fig1",
    f"Fig. 1. Reliability and tensor components in field {example}. A, B and G are schematics.",
    examples=traces(reliable=responses[high], unreliable=responses[low]),
    neurons=by_field(neurons),
    cross_validation=by_field(errors).droplevel(1),
    five_components=panels.factor_table(five),
)

# %% [markdown]
# **E** shows the most reliable neuron, and one at the lower quartile. In **H**, a held-out error that climbs is
# overfitting; the shading spans the random halves. **I** is the first of five components, and **J** shows all five.
#
# Most claims are judged field by field. `summarise` reports the median over fields, and words it with its range.


# %%
def summarise(name, values, band):
    per_field[name] = values = pd.Series(values, dtype=float)
    run.report(**{name: values.median()}, band=band)
    return f"median {values.median():.2g} ({values.min():.2g} to {values.max():.2g})"


def judge(claim, holds, details):
    run.claim(claim, f"{np.sum(holds)} of {len(holds)} fields; {details}", np.mean(holds) > 0.5)


def excess(table):
    """By how many percent the held-out error at our rank exceeds the lowest up to it."""
    means = table[table["rank"] <= rank].groupby("rank")["test_error"].mean()
    return 100 * (means[rank] / means.min() - 1) if len(means) else np.nan


per_field = {}
skew = summarise("skewness", [table["reliability"].skew() for table in neurons], (-0.3, 0.5))
summarise("skewness_without_silent_trials", [table["if_skipped"].skew() for table in neurons], (-0.3, 0.5))
judge("xia-skew", per_field["skewness"] > 0, f"skewness: {skew}")

summarise("excess_error_percent", map(excess, errors), (0, 5))
splits = [excess(split) <= 1 for table in errors for _, split in table.groupby("repeat")]
judge("xia-no-overfit", per_field["excess_error_percent"] <= 1, f"{sum(splits)} of {len(splits)} single splits")

# %% [markdown]
# A fit starts from random factors, so we ask whether other starts end at the same components as the best one.
# **Similarity** matches the components of two fits and averages the cosines between their factors, as the paper's
# software does. Unrelated non-negative vectors already have a positive cosine, so we also give a strict score, which
# multiplies the cosines.

# %%
similar = pd.Series(np.concatenate([model.similarities_[1:] for model in models]))
strict = pd.Series(
    [tca.similarity(each, m.factors_, strict=True) for m in models for each in m.restarts_[1:]], dtype=float
)
run.report(similarity=similar.median(), strict_similarity=strict.median(), band=(0.7, 1.001))
if similar.empty:
    run.untestable("xia-restarts", "there was only one start")
else:
    ours = f"{similar.median():.2f} ({similar.min():.2f} to {similar.max():.2f}); strict score {strict.median():.2f}"
    run.claim("xia-restarts", ours, similar.median() >= 0.9)

# %% [markdown]
# ## Fig. 2: do neurons vary together?
#
# **R²** is the share of a neuron's variance that the components explain. A reliable neuron is easy to fit by itself.
# To see what neurons *share*, we **shuffle** each neuron's trials separately and fit again. That keeps every
# reliability, and destroys whatever neurons had in common on single trials.
#
# The paper also lists **coactive** pairs (r > 0 with p < 0.001), and asks whether the two partners are alike in
# reliability. Its test counts every time bin as an independent sample, which slow calcium is not: independent neurons
# pass it far too often (see [when_to_trust](when_to_trust.ipynb)). Beside it we run a test that permutes whole trials.
# That one is calibrated, and also asks for more: merely responding to the same moment of the stimulus does not count.


# %%
def coactivity(values, seed):
    return {test: tca.coactive_pairs(values, test=test, random_state=seed) for test in ("published", "permutation")}


def partners(pairs, table):
    """Each pair's two reliabilities, both ways round."""
    return table["reliability"].to_numpy()[np.concatenate([pairs, pairs[:, ::-1]])]


def correlation(x, y):
    x, y = pd.Series(np.asarray(x)), pd.Series(np.asarray(y))
    return x.corr(y) if min(x[y.notna()].nunique(), y[x.notna()].nunique()) > 1 else np.nan


coactive = run.map(coactivity, tensors, "Coactive pairs", seed=seed)
for test in ("published", "permutation"):
    found = [(each[test], table) for each, table in zip(coactive, neurons, strict=True)]
    shares = [200 * len(pairs) / max(1, len(table) * (len(table) - 1)) for pairs, table in found]
    summarise(f"coactive_percent_{test}", shares, (25, 55) if test == "published" else (0.5, 4))
    summarise(f"partner_reliability_r_{test}", [correlation(*partners(*each).T) for each in found], (-0.3, 0.1))

# %%
table, tensor = neurons[example], tca.normalise(responses)
unreliable = table[table["reliability"] <= table["reliability"].median()]["r2"].idxmax()
rebuilt = tca.reconstruct((factors[example][0][[unreliable, high]], *factors[example][1:]))

fig, ax = plots.figure("A1 A1 A2 A2; A3 A3 A4 A4; B C D E", height=5, height_ratios=[1, 1, 1.2])
for top, bottom, neuron, model in (("A1", "A3", unreliable, rebuilt[0]), ("A2", "A4", high, rebuilt[1])):
    panels.trials_map(ax[top], tensor[neuron], bin_s, "normalised")
    panels.trials_map(ax[bottom], model, bin_s, "normalised", like=tensor[neuron])
    ax[top].set_title(f"neuron {neuron}: reliability {table['reliability'][neuron]:.2f}")
    ax[bottom].set_title(f"rebuilt from {rank} components: R² = {table['r2'][neuron]:.2f}")
panels.fit_against(ax["B"], table, "reliability")
panels.fit_against(ax["C"], table, "r2_shuffled")
ax["D"].plot(*partners(coactive[example]["published"], table).T, ".", color=BLUE, ms=1.5, mew=0, rasterized=True)
ax["D"].set(xlabel="reliability", ylabel="partner's reliability")
shares = [per_field["coactive_percent_published"], per_field["coactive_percent_permutation"]]
ax["E"].plot(["published\ntest", "trials\npermuted"], shares, "o-", color=BLUE, linewidth=0.5)
ax["E"].set(ylabel="coactive pairs (%)", xlim=(-0.4, 1.4), ylim=(0, None))

pairs = {test: pd.DataFrame(found, columns=["first", "second"]) for test, found in coactive[example].items()}
run.save(
    fig,
    "fig2",
    f"Fig. 2. What the components explain in field {example}. D stands for Supplementary Fig. 2D, and E is ours.",
    examples=traces(low=tensor[unreliable], low_rebuilt=rebuilt[0], high=tensor[high], high_rebuilt=rebuilt[1]),
    neurons=table,
    coactive=pd.concat(pairs, names=["test"]).droplevel(1),
    coactive_percent=pd.DataFrame(shares, index=list(pairs)).T.rename_axis("field"),
)

# %% [markdown]
# **A** shows the best-fitted neuron of the less reliable half (left), and the most reliable neuron (right). In **C**, a
# dot above the line is a neuron that is fitted better with the others' true trials than with shuffled ones. **D** has
# a dot for each coactive pair, and **E** a line for each field.


# %%
def fit_tests(table):
    table = table.dropna(subset=["reliability", "r2", "r2_shuffled"])
    with warnings.catch_warnings(action="ignore"):  # too few neurons give NaN
        r, p = stats.spearmanr(table["reliability"], table["r2"])
        shuffle_p = stats.mannwhitneyu(table["r2"], table["r2_shuffled"]).pvalue
    return {"r": r, "p": p, "shuffle_p": shuffle_p, "gain": table["r2"].median() - table["r2_shuffled"].median()}


tests = pd.DataFrame(map(fit_tests, neurons))
per_field["shuffle_p"] = tests["shuffle_p"]
summarise("neuron_r2", [table["r2"].median() for table in neurons], (0.65, 0.8))
tied, gain = summarise("fit_reliability_r", tests["r"], (0.45, 0.8)), summarise("r2_gain", tests["gain"], (0.1, 0.3))
judge("xia-fit-reliability", (tests["r"] > 0) & (tests["p"] < 0.05), f"r: {tied}")
judge("xia-beats-shuffle", (tests["gain"] > 0) & (tests["shuffle_p"] < 0.001), f"gain in median R²: {gain}")

# %% [markdown]
# ## Fig. 3: which neurons join which components?
#
# A component that is about equally strong on every trial is **consistent**, and the paper takes it to be driven by the
# stimulus. One that comes and goes is taken to be independent of it. We sort components by the coefficient of
# variation of their trial factor, and look at the ten **top neurons** of each: those with the largest neuron factors.

# %%
tops = [tca.top_neurons(each).join(table, on="neuron") for each, table in zip(factors, neurons, strict=True)]
top, shown = tops[example], factors[example]
place = pd.Series(np.arange(len(by_reliability)), by_reliability)
in_order = (shown[0][by_reliability], *shown[1:])
first, last = top["component"].min(), top["component"].max()
cases = {  # the least reliable top neuron of the most consistent component, and the reverse
    "C": (first, top[top["component"] == first].sort_values("reliability")["neuron"].iloc[0], GREEN),
    "D": (last, top[top["component"] == last].sort_values("reliability")["neuron"].iloc[-1], RED),
}

layout = "A1 A2 A3; B B B; C1 C2 C3; C4 C5 C6; D1 D2 D3; D4 D5 D6"
fig, ax = plots.figure(layout, height=8.6, height_ratios=[2, 2, 1, 1, 1, 1])
panels.factor_maps([ax["A1"], ax["A2"], ax["A3"]], in_order, bin_s=bin_s, neuron_label="neuron, by rising reliability")
panels.top_neurons(ax["B"], top)

drawn = {}
for letter, (index, neuron, color) in cases.items():
    row = [ax[f"{letter}{n}"] for n in range(1, 7)]
    panels.component(row[:3], in_order, index, bin_s=bin_s, color=color, marked=place[neuron])
    row[1].set_title(f"component {index}", color=color)
    for name in ("A1", "A2", "A3"):
        ax[name].axhspan(index - 0.5, index + 0.5, fill=False, color=color, linewidth=0.9)
    loadings = shown[0][[neuron]]
    views = {
        f"neuron {neuron}: reliability {table['reliability'][neuron]:.2f}": tensor[neuron],
        "from all components": tca.reconstruct((loadings, *shown[1:]))[0],
        f"from component {index}": tca.reconstruct((loadings * (np.arange(rank) == index), *shown[1:]))[0],
    }
    for each, (title, view) in zip(row[3:], views.items(), strict=True):
        panels.trials_map(each, view, bin_s, "normalised" if each is row[-1] else "", like=tensor[neuron])
        each.set_title(title)
        drawn[f"{letter} {title}"] = view
caption = f"Fig. 3. The components of field {example}, from the most consistent down, and their top neurons."
run.save(fig, "fig3", caption, factors=panels.factor_table(shown), top_neurons=top, examples=traces(**drawn))

# %% [markdown]
# If reliability decided what a neuron encodes, the dots in **B** would run from top right to bottom left. **C** and
# **D** follow the neuron (black dot) that goes most against that, in the first and in the last component.
#
# ## Fig. 4: how tightly is reliability tied to consistency?
#
# For every field we average the reliability of each component's top neurons, and take Spearman's r with the
# component's consistency. Near 1, reliability is a strong constraint; near 0, it is none.

# %%
fig, ax = plots.figure("A1 A2 B", height=2.6, width_ratios=[1, 1, 2.6])
schematics.expected_profiles(ax["A1"], constrained=True)
schematics.expected_profiles(ax["A2"], constrained=False)
panels.reliability_profiles(ax["B"], tops)
everyone = pd.concat(neurons)["reliability"]
ax["B"].plot([everyone.max(), everyone.min()], [0, rank - 1], "--", color=INK, label="constrained")
ax["B"].plot([everyone.mean()] * 2, [0, rank - 1], color=INK, linewidth=1.6, label="unconstrained")
ax["B"].legend(loc="center left", bbox_to_anchor=(1, 0.5))
caption = "Fig. 4. Reliability of each component's top neurons, beside the two extremes."
run.save(fig, "fig4", caption, top_neurons=by_field(tops).droplevel(1))

# %% [markdown]
# The paper draws the ten neurons' mean, so we judge on that. It calls r = 0.37 significant, which twenty means could
# not be in one field; it may have counted each neuron as a point. We give that reading too.

# %%
both = list(zip(factors, [table["reliability"] for table in neurons], strict=True))
summarise("constraint_r", [tca.reliability_constraint(*each) for each in both], (-0.6, 0.3))
summarise("constraint_r_by_neuron", [tca.reliability_constraint(*each, averaged=False) for each in both], (-0.6, 0.3))
r, by_neuron = per_field["constraint_r"].dropna(), per_field["constraint_r_by_neuron"].mean()
ours = "{:.2f} (95% interval {:.2f} to {:.2f})".format(r.mean(), *bootstrap_interval(r, random_state=seed))
run.claim("xia-weak-constraint", f"{ours}; with each neuron a point, {by_neuron:.2f}", abs(r.mean() - 0.37) <= 0.186)

# %% [markdown]
# ## Fig. 5: does another stimulus recruit other neurons?
#
# First we compare each neuron's mean activity and reliability under two stimuli. Then we join the two sets of trials
# and fit them together, without telling the fit which is which. Each component is assigned to the stimulus on which it
# is stronger. Two components whose neuron factors correlate negatively avoid each other's neurons; at zero, they
# overlap by chance.
#
# The paper does not say whether neurons are scaled before or after joining, and it matters. Scaled over **both**
# stimuli, a neuron that is strong under one must be weak under the other, so even independently planted ensembles
# anticorrelate across stimuli. We therefore scale under **each** stimulus, and give the other reading beside it.


# %%
def scaled(joined, scaling):
    with warnings.catch_warnings(action="ignore"):  # of neurons that are silent under one stimulus
        return np.concatenate([tca.normalise(part) for part in np.split(joined, 2 if scaling == "each" else 1, 2)], 2)


def overlap(tensor, **settings):
    joint, stimulus = tca.sort_by_stimulus(fit(tensor, **settings).factors_)
    return joint, tca.factor_correlations(joint, stimulus)


def compare(joined, scaling, **settings):
    columns = {}
    for n, half in enumerate(np.split(joined, 2, axis=2)):
        with warnings.catch_warnings(action="ignore"):  # of neurons that are silent under one stimulus
            columns |= {f"activity_{n}": np.nanmean(half, axis=(1, 2)), f"reliability_{n}": tca.reliability(half)}
    return pd.DataFrame(columns).rename_axis("neuron"), *overlap(scaled(joined, scaling), **settings)


paired = [field for field in fields if field.stimuli]
joined = [field.joined() for field in paired]
compared = run.map(compare, joined, "Two stimuli", scaling=scaling, **settings)
other_scaling = "both" if scaling == "each" else "each"
compared_otherwise = run.map(compare, joined, "Other scaling", scaling=other_scaling, **settings)
lead = int(np.argmax([len(each) for each in joined])) if paired else None


# %%
def draw_stimuli(ax):
    (own, joint, pairs), names = compared[lead], [figure_text(name) for name in paired[lead].stimuli]
    pooled = pd.concat([each[0] for each in compared])
    for spread, scatter, what, label in (
        ("A", "B", "activity", f"mean {paired[lead].signal}"),
        ("C", "D", *["reliability"] * 2),
    ):
        for n, color in enumerate((BLUE, ORANGE)):
            for each, *_ in compared:
                style = {"linewidth": 1.3, "label": names[n]} if each is own else {"alpha": 0.25, "linewidth": 0.6}
                ax[spread].ecdf(each[f"{what}_{n}"].dropna(), color=color, **style)
        ax[spread].set(xlabel=figure_text(label), ylabel="cumulative share of neurons")
        ax[spread].legend(loc="lower right")
        for rows, color in ((pooled, GREY), (own, INK)):
            ax[scatter].plot(rows[f"{what}_0"], rows[f"{what}_1"], ".", color=color, ms=2.5, mew=0)
        ax[scatter].set(xlabel=names[0], ylabel=names[1], title=figure_text(label))
    maps, order = [ax["E1"], ax["E2"], ax["E3"]], tca.dominant_order(joint)
    panels.factor_maps(maps, joint, bin_s=paired[lead].bin_s, order=order, neuron_label="neuron, by main component")
    ax["E3"].axvline(len(joint[2]) / 2 - 0.5, color=BLUE, linewidth=0.8)
    panels.correlation_matrix(ax["F"], pairs, rank)
    panels.correlation_groups(ax["G"], [pairs, *(each[2] for each in compared if each[2] is not pairs)], len(own))
    tables = {"neurons": by_field(each[0] for each in compared), "factors": panels.factor_table(joint)}
    return tables | {"correlations": by_field(each[2] for each in compared).droplevel(1)}


# %%
fig, ax = plots.figure("A B F; C D G; E1 E2 E3" if paired else "A", height=6.2 if paired else 1)
tables = draw_stimuli(ax) if paired else plots.note(ax["A"], "this needs two conditions with two trials each") or {}
run.save(fig, "fig5", "Fig. 5. The same neurons under two stimuli. The largest field is drawn bold.", **tables)

# %% [markdown]
# In **B** and **D**, a cloud without a slope means that the second stimulus deals the roles afresh. In **E**, the blue
# line parts the two stimuli's trials. In **G**, a curve to the left of chance means negative correlations.

# %%
if paired:
    pooled = pd.concat([each[0] for each in compared])
    for what in ("activity", "reliability"):
        r = correlation(pooled[f"{what}_0"], pooled[f"{what}_1"])
        run.report(**{f"{what}_r_pooled": r}, band=(0, 0.15))
        within = [correlation(each[0][f"{what}_0"], each[0][f"{what}_1"]) for each in compared]
        details = summarise(f"{what}_r", within, (0, 0.15))
        run.claim(f"xia-{what}-redistributes", f"{r:.2f} over {len(pooled)} neurons; by field, {details}", abs(r) < 0.3)


# %%
def overlap_tests(compared):
    """By field: whether each of the paper's two findings holds, and the mean r behind it."""
    tests = [tca.summarise_correlations(pairs) for *_, pairs in compared]
    negative = [((each["mean"] < 0) & (each["p"] < 0.001))[["within first", "within second"]].all() for each in tests]
    within = [pairs.query("group != 'across'")["r"].mean() for *_, pairs in compared]
    across = pd.DataFrame([each.loc["across"] for each in tests])
    return {"within-negative": (negative, within), "across-zero": (across["p"].values > 0.1, across["mean"].values)}


if paired:
    otherwise = overlap_tests(compared_otherwise)
    for claim, (holds, means) in overlap_tests(compared).items():
        name = claim.partition("-")[0]
        details = f"mean r: {summarise(f'{name}_r', means, (-0.4, 0.1))}"
        summarise(f"{name}_r_other_scaling", otherwise[claim][1], (-0.3, 0.1))
        judge(f"xia-{claim}", holds, f"{details}; scaled over {other_scaling}, {np.sum(otherwise[claim][0])} fields")

# %% [markdown]
# ### Is a negative correlation news?
#
# A non-negative fit tends to give each component its own neurons, so the paper's t-test finds negative correlations
# even among independent neurons (see [when_to_trust](when_to_trust.ipynb)). A calibrated test shuffles each neuron's
# trials within each stimulus, fits again, and asks whether the real correlations are lower than those.


# %%
def against_shuffles(joined, scaling, n_shuffles, rank, seed):
    def within(tensor):
        return overlap(tensor, rank=rank, n_restarts=1, seed=seed)[1].query("group != 'across'")["r"].mean()

    halves = np.repeat([0, 1], joined.shape[2] // 2)
    _, null, p = tca.shuffle_test(
        scaled(joined, scaling), within, n_shuffles=n_shuffles, groups=halves, random_state=seed
    )
    return pd.Series(null).mean(), p


if paired:
    shuffled_r, p = np.transpose(
        run.map(against_shuffles, joined, "Shuffles", scaling=scaling, n_shuffles=n_shuffles, rank=rank, seed=seed)
    )
    summarise("within_r_shuffled", shuffled_r, (-0.35, -0.05))
    summarise("within_shuffle_p", p, (0, 1))
    run.report(fields_below_their_shuffles=int(np.sum(p <= 0.05)))

# %% [markdown]
# ## Beyond the paper: do the components follow behaviour?
#
# The paper ends by proposing to look for behaviour behind its inconsistent components. The Allen Institute showed the
# same film clip while it tracked running and the pupil, so we can. We fit that session in the same way.

# %%
if run.own_data:
    film, film_source = next((field for field in fields if field.behaviour), None), source
else:
    session, film_source = run.load(
        "allen-neuropixels-movie",
        recorded=load_allen_movie,
        simulated=lambda: simulate_behaving_mouse(60 if small else 316, n_ensembles=rank, random_state=seed),
    )
    film = fields_of(session)[0]
if film:
    _, film_factors, film_neurons = run.cached(decompose, film.values, **settings)
    run.report(
        film_skewness=film_neurons["reliability"].skew(), film_r2_gain=fit_tests(film_neurons)["gain"], band=(0.1, 0.35)
    )
    run.report(film_constraint_r=tca.reliability_constraint(film_factors, film_neurons["reliability"]), band=(-1, 1))

# %% [markdown]
# For each component we average a behaviour over the part of each trial in which the component acts, and correlate that
# with its trial factor. Neurons and behaviour both drift, and any two drifts correlate. So we remove a straight trend
# and the step between blocks of trials from both. Then we slide the behaviour round the session, which keeps its slow
# changes, to see how large a correlation arises by chance. The two halves of the components, consistent and
# inconsistent, are each tested as a whole.

# %%
links, halves = {}, dict(zip(("consistent", "inconsistent"), np.array_split(np.arange(rank), 2), strict=True))
for name, series in (film.behaviour if film else {}).items():
    try:
        links[name] = link = tca.behaviour_link(film_factors, series, blocks=film.blocks)
    except ValueError as error:
        print(f"{name} is left out: {error}")
        continue
    key = name.partition(" (")[0].replace(" ", "_")
    for half, members in halves.items():
        if len(members):
            r2, p = link.together(members)
            chance = np.mean(link.null[:, members] ** 2)
            run.report(**{f"{key}_{half}_r2": r2, f"{key}_{half}_chance": chance, f"{key}_{half}_p": p}, band=(0, 1))
    planted = key == "running_speed"  # in the simulation, on which the bands are checked
    run.report(**{f"{key}_largest_r": np.abs(link.r).max()}, band=(0.9, 1) if planted else (0, 0.8))
    run.report(**{f"{key}_largest_r_p": link.p.min()}, band=(0, 0.05) if planted else (0.05, 1))


# %%
def draw_link(every, course, name, link):
    colors = np.where(np.isin(np.arange(rank), halves["consistent"]), GREEN, RED)
    limit, best = np.quantile(np.abs(link.null).max(axis=1), 0.95), int(np.argmax(np.abs(link.r)))
    every.axhspan(-limit, limit, color=GREY, alpha=0.2, linewidth=0)
    every.bar(np.arange(rank), link.r, color=colors)
    every.set(xlabel="component, by consistency", ylabel="r", ylim=(-1, 1), xticks=range(0, rank, 5))
    every.set_title(figure_text(name))
    _, time, trials = (factor[:, best] for factor in film_factors)
    during = time @ film.behaviour[name] / time.sum()
    course.plot(during, ".-", color=INK)
    course.set(xlabel="trial", ylabel=figure_text(name), title=f"beside component {best}")
    course.locator_params(axis="x", integer=True)
    twin = course.twinx()
    twin.plot(trials, ".-", color=colors[best])
    twin.spines["right"].set_visible(True)
    twin.set_ylabel("trial factor", color=colors[best])
    return pd.DataFrame({"behaviour": during, "trial_factor": trials}).rename_axis("trial")


# %%
rows = dict(zip("BCDE", links, strict=False))
layout = "A1 A2 A3" + "".join(f"; {row}1 {row}2 {row}2" for row in rows)
fig, ax = plots.figure(layout if links else "A", height=1.9 + 1.6 * len(rows) if links else 1)
tables = {}
if links:
    maps, order = [ax["A1"], ax["A2"], ax["A3"]], tca.dominant_order(film_factors)
    panels.factor_maps(maps, film_factors, bin_s=film.bin_s, order=order, neuron_label="neuron, by main component")
    courses = {name: draw_link(ax[f"{row}1"], ax[f"{row}2"], name, links[name]) for row, name in rows.items()}
    each = {name: pd.DataFrame({"r": link.r, "p": link.p}).rename_axis("component") for name, link in links.items()}
    tables = {"correlations": pd.concat(each, names=["variable"]), "courses": pd.concat(courses, names=["variable"])}
    tables["factors"] = panels.factor_table(film_factors)
else:
    plots.note(ax["A"], "this recording has no behaviour to compare")
run.save(fig, "behaviour", "Tensor components beside behaviour (not in the paper).", source=film_source, **tables)

# %% [markdown]
# Green bars are the consistent half of the components, and red bars the inconsistent half. By chance, any bar at all
# leaves the grey band in one session of twenty. On the right is the component with the largest correlation, before
# drift is removed. This is one session, and a correlation does not say which drives which.
#
# ## The paper's claims
#
# First the numbers of each field, and then the verdicts.

# %%
overview = pd.DataFrame(per_field).rename_axis("field")
run.save_table(overview, "fields")
if not small:
    print(overview.T.to_string(float_format="{:.2g}".format))
run.finish()

# %% [markdown]
# ## Where we depart from the paper
#
# The remarks on results are about the default run on the public recordings; the table above is for your run.
#
# **Other data.** The paper has dense ΔF/F under a film, with 30 trials. Our fields have sparse inferred spikes under
# gratings, with 10 to 20 trials and no negative values to mask. So a verdict says whether a finding carries over, not
# whether the authors' analysis was right. Two fields come from one session, and the files do not name the animals.
#
# **What differs, and the likely reasons**
#
# - **Overfitting (Fig. 1H).** In some random halves the held-out error jumps, and that decides the mean. A neuron with
#   very few spikes has huge ones once it is scaled, and can win a component of its own, which nothing constrains in the
#   hidden entries. Most single halves do meet the rule.
# - **Reliability and consistency (Fig. 4B)** are tied more tightly than in the paper, in the film session too. The
#   paper also saw fewer reliable neurons in inconsistent components under gratings. And if it counted each neuron as a
#   point, as its p value suggests, our value falls within the rule's range.
# - **Activity (Fig. 5B)** carries over between our stimuli. Two gratings are far more alike than a grating and a film,
#   and a spike rate keeps each neuron's spontaneous level, which ΔF/F largely removes.
# - **Within a stimulus (Fig. 5G)** neuron factors are not reliably anticorrelated. In most fields, shuffling makes them
#   *more* so: real components share neurons, as they would if the whole population's gain changed between trials.
#
# **What agrees only narrowly.** The similarity of restarts lies at the rule's edge, and the strict score below it. The
# fit beats the shuffle (Fig. 2C) in every field, but at p < 0.001 in a bare majority. The zero correlation across
# stimuli (Fig. 5G) holds only if neurons are scaled under each stimulus.
#
# **Behaviour.** The inconsistent components do follow running and the pupil. So do most consistent ones, whose small
# changes in gain go with running: "consistent" does not mean free of behaviour.
#
# **Our choices where the paper is silent**
#
# - Neuropil is removed until its correlation is nearest to *zero*. The lowest signed correlation would always remove
#   all of it.
# - The nine gratings were not shown in the order in which we join them, and calcium restarts from zero in each.
# - The within-stimulus claim must hold for each stimulus by itself, as in the paper. Fig. 5 uses all repeats, not
#   eight, and draws cumulative curves in place of histograms.
# - Our solver minimises the paper's error, but is not the authors' program. Each fit is the best of several starts.
# - Examples are picked by the stated rules. The photographs of Fig. 1C and D are left out.
# - **`standard`** uses 3 random halves, ranks up to 30 and 19 shuffles; `paper` uses 5, 60 and 99.
