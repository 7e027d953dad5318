# %% [markdown]
# # Johnson et al. 2020: decoding the stimulus from fitted equations
#
# **A tuning curve keeps one number of each response: how far it moved from baseline. Do the wiggles that it throws
# away tell us more about the stimulus?**
#
# Johnson JK, Geng S, Hoffman MW, Adesnik H, Wessel R (2020). Precision multidimensional neural population code
# recovered from single intracellular recordings. *Scientific Reports* 10, 15997.
#
# **Data:** not the authors' recordings from mouse visual cortex, which we do not have. We decode six housefly
# photoreceptors (Juusola laboratory), and draw synaptic currents from a mouse retinal cell (Summers & Feller 2022).
# Light drives a photoreceptor directly, so these cells test the *decoder*. They **cannot test the paper's claim that
# it reads a presynaptic population**. To use your own cell, set `data` to a file of sweeps.
#
# **Run time:** about two and a half minutes on two cores; less when run again. Fig. 6 is in
# [johnson2020_neuron_models](johnson2020_neuron_models.ipynb).

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
bin_ms: float = 1.0  # for turning your spike times into a rate
onset_ms: float = None  # when the stimulus starts; by default, what the recording says
offset_ms: float = None  # when it ends; needed for the off and full epochs
epoch: str = "on"  # one of: on, off, full
epoch_length_ms: float = None  # 500 if the sweeps allow; the paper names both 500 and 250
spike_filter_ms: float = 5.0  # the median filter on membrane potential; 0 keeps spikes
window_ms: float = None  # the longest delay; 100 if the epoch allows
n_dimensions: int = 3
zscore: str = "pooled"  # how the library is z-scored; one of: pooled, trial
generations: int = None
population: int = None
n_hold_outs: int = None

# %%
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import f1_score

from trialwise import ode_decoding as od
from trialwise import plots
from trialwise.datasets.housefly import load_housefly
from trialwise.datasets.retina_currents import load_retina_currents
from trialwise.intervals import bootstrap_interval
from trialwise.plots import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, figure_text
from trialwise.plots import ode_decoding as panels
from trialwise.plots import ode_decoding_models as sketches
from trialwise.recordings import as_sweeps
from trialwise.reproduce import SCHEMATIC, SIMULATED, Run
from trialwise.simulate.lorenz import RATE_HZ, lorenz
from trialwise.simulate.visual_cortex import simulate_categories, simulate_cell

run = Run("johnson2020_decoding", globals())
generations = run.choose("generations", quick=1, standard=10, paper=round(100 * n_dimensions / 3))
population = run.choose("population", quick=12, standard=100, paper=300)
n_hold_outs = run.choose("n_hold_outs", quick=2, standard=20, paper=20)
n_fewer = n_hold_outs if profile == "paper" else max(n_hold_outs // 3, 1)  # for the simulated categories
small = profile == "quick"

# %% [markdown]
# ## Fig. 1: the idea
#
# A driven pendulum obeys the Lorenz equations, and its mass, length and torque (its **context**) set their
# coefficients. So if we fit equations to its motion, the coefficients give the context away. The paper treats a
# stimulus as a neuron's context.
#
# The fit is **SINDy**: regress each variable's derivative on a library of all products of up to three variables, and
# keep only a few. A **template** says which. Here it is on the Lorenz system, for one context ρ after another.

# %%
rhos = np.arange(20, 41, 4)
paths = lorenz(rhos, 10, random_state=seed)
template = np.zeros((20, 3), dtype=bool)
template[[1, 2], 0] = template[[1, 2, 6], 1] = template[[3, 5], 2] = True  # x, y; x, y, xz; z, xy
fitted = [od.fit_equations(path, RATE_HZ / 10, template) for path in paths]
found_rho = pd.DataFrame({"rho": rhos, "coefficient": [equations.coefficients[1, 1] for equations in fitted]})

fig, ax = plots.figure("a b c; d1 d1 d2", height=3.6, in_3d="b")
sketches.pendulum(ax["a"])
panels.trajectories(ax["b"], {"ρ = 28": (paths[2], BLUE)}, "XYZ")
sketches.gratings(ax["c"])
panels.coefficients(ax["d1"], fitted[2].standardized)
plots.against(ax["d2"], {"": (rhos, found_rho["coefficient"])}, "context ρ", "coefficient of x in dy/dt")
run.save(fig, "fig1", "Fig. 1. Context shows in fitted coefficients.", source=SCHEMATIC, coefficients=found_rho)

# %% [markdown]
# ## The recordings
#
# Each fly cell saw gratings at five **speeds** in four **directions**, twice each. Speed is what we decode. Direction
# should mean nothing to a cell that looks at one point, which makes it a natural null. The two repeats were recorded
# back to back, so they form a **group** that no split may part.

# %%
recordings, source = run.load(
    "housefly-photoreceptor-gratings",
    recorded=lambda: load_housefly()[: 2 if small else None],
    simulated=lambda: [
        simulate_cell("size", "potential", repeats=4 if small else 8, random_state=[seed, n])
        for n in range(2 if small else 6)
    ],
    own=lambda given: [as_sweeps(each, bin_ms=bin_ms) for each in (given if isinstance(given, list) else [given])],
)

# %% [markdown]
# We average each sweep down to 1 kHz, filter spikes out of membrane potentials, and cut out the **epoch** to decode.
# A trial that is flat throughout the epoch has no dynamics, so it is named and left out.


# %%
def prepare(sweeps, onset=onset_ms, offset=offset_ms):
    traces, rate = od.downsample(sweeps.traces, sweeps.sampling_rate_hz)
    if spike_filter_ms and sweeps.unit in ("mV", "V"):
        traces = od.remove_spikes(traces, rate, spike_filter_ms)
    onset, end = 1000 * sweeps.onset_s if onset is None else onset, 1000 * traces.shape[1] / rate
    length = max(500, 100_000 / rate) if epoch_length_ms is None else epoch_length_ms  # 100 samples at least
    start, stop = od.response_epoch(epoch, onset, offset, length_ms=length)
    span = (start, min(stop, end) if epoch_length_ms is None else stop)
    responses = od.cut_epoch(traces, rate, span)
    varies = np.ptp(responses, axis=1) > 0
    name = sweeps.name or "your cell"
    if not varies.all():
        print(f"{name}: {(~varies).sum()} flat trials left out, among them {np.flatnonzero(~varies)[:10]}")
    window = min(max(100, 10_000 / rate), (span[1] - span[0]) / 5) if window_ms is None else window_ms
    cell = SimpleNamespace(name=name, unit=sweeps.unit, rate=rate, onset=onset, span=span)
    cell.embedding = {"sampling_rate": rate, "window_ms": window, "n_dimensions": n_dimensions}
    cell.trials = sweeps.trials.assign(group=sweeps.trials.get("group", sweeps.trials.index))
    cell.traces, cell.responses = traces, responses
    return only(cell, varies)


def only(cell, kept):
    if not kept.any():
        raise ValueError(f"no trial of {cell.name} varies within the epoch")
    parts = {"traces": cell.traces[kept], "responses": cell.responses[kept], "trials": cell.trials[kept]}
    return SimpleNamespace(**vars(cell) | parts)


prepared = [prepare(sweeps) for sweeps in recordings]
first = prepared[0]
run.report(cells=len(prepared), trials=sum(len(cell.trials) for cell in prepared))
run.report(epoch_start_ms=first.span[0], epoch_stop_ms=first.span[1], longest_delay_ms=first.embedding["window_ms"])

# %% [markdown]
# ## Fig. 2: from one trace to a trajectory
#
# **Deflection** is the mean of 166 ms around the response's peak, less the baseline. The alternative is a **delay
# embedding**: describe each moment by the last 100 ms of the trace, and keep the three main axes of that description.
# One trace then becomes a path through three dimensions.
#
# A photoreceptor has no synaptic input to show, so we add the excitatory and inhibitory currents of a retinal cell.
# Their stimulus times were not stored, and we find the onset from the mean trace, as the paper does.

# %%
pictured, sources = [first], [source]
if not run.own_data:
    currents, currents_source = run.load(
        "mouse-retina-currents-unlabelled",
        recorded=load_retina_currents,
        simulated=lambda: [
            simulate_cell("size", s, repeats=4, random_state=seed) for s in ("excitation", "inhibition")
        ],
    )
    onsets = [od.detect_onset(each.traces, each.sampling_rate_hz) for each in currents]
    pictured += [prepare(each, onset, onset + 600) for each, onset in zip(currents, onsets, strict=True)]
    sources.append(currents_source)
    run.report(detected_onset_ms=onsets[0])


def deflections_of(cell, rows=slice(None)):
    window = od.peak_window(cell.traces[rows], cell.rate, cell.onset, cell.span)
    return od.deflection(cell.traces[rows], cell.rate, cell.onset, window), window


# %%
layout = "a1 a2 a3; b1 b2 b3; b4 b5 b6; c1 c2 c3"
fig, ax = plots.figure(layout, height=6.8, height_ratios=[1, 1, 1.3, 1.3], in_3d="b4 b5 b6 c1 c2 c3")
plotted = {}
for n, (cell, color) in enumerate(zip(pictured, (GREEN, RED, BLUE), strict=False), start=1):
    sizes, window = deflections_of(cell)
    most, least = sizes.argmax(), sizes.argmin()
    paths = od.HankelEmbedding(**cell.embedding).fit_transform(cell.responses)
    spans = {"epoch": cell.span, "deflection": window, "baseline": (max(cell.onset - 200, 0), cell.onset)}
    shown = cell.traces[most, : round((2 * cell.span[1] - cell.span[0]) * cell.rate / 1000)]
    panels.sweep(ax[f"a{n}"], shown, cell.rate, cell.unit, color, onset_ms=cell.onset, spans_ms=spans)
    ax[f"a{n}"].set_title(figure_text(cell.name))
    panels.delays(ax[f"b{n}"], cell.responses[most], cell.rate, cell.responses.shape[1] - len(paths[most]), color)
    panels.trajectories(ax[f"b{n + 3}"], {"": (paths[most], color)})
    panels.trajectories(ax[f"c{n}"], {"largest deflection": (paths[most], ORANGE), "smallest": (paths[least], SKY)})
    plotted[f"trace{n}"] = pd.DataFrame({"value": shown})
    plotted |= {f"largest{n}": pd.DataFrame(paths[most]), f"smallest{n}": pd.DataFrame(paths[least])}
for n in range(len(pictured) + 1, 4):
    for name in (f"a{n}", f"b{n}", f"b{n + 3}", f"c{n}"):
        plots.note(ax[name], "only for the public synaptic currents" if name[0] == "a" else "")
run.save(fig, "fig2", "Fig. 2. Traces, their delayed copies and their trajectories.", source=sources, **plotted)

# %% [markdown]
# In **a**, the gold line is the onset, the box is the epoch, and the grey bands are where the baseline is sought and
# the deflection taken. **b** shows delayed copies and the trajectory made from them. **c** sets the trials of largest
# and smallest deflection side by side.
#
# ## Fig. 3 and Table 1: which decoder is best?
#
# **Dynamical discrimination** fits equations to each trial, and gives their coefficients to a random forest. A genetic
# search breeds templates that decode well with few terms, and the best 15% of them vote. Its rivals are:
#
# | decoder | what it sees |
# |---|---|
# | deflection | one number per trial, as a tuning curve does |
# | best fit | coefficients too, but of templates bred to follow the trajectory, whatever the labels |
# | occupancy | where the trajectory dwells, and not how it moves |
# | two states | only the deflection and reliability that the coefficients predict (see Fig. 5) |
# | spectral | the trace's power spectrum. The paper has no such baseline, but a linear equation is little more |
#
# A search that tries thousands of templates will overfit. So we **hold out** one trial (or group) of each stimulus,
# learn everything from the rest, embedding and search included, and only then predict the held-out trials.

# %%
search = {"generations": generations, "population": population, "zscore": zscore}


def decode(task, thorough):
    cell, labels, (train, test), seed = task
    known, new, seeded = cell.responses[train], cell.responses[test], {"random_state": seed}
    lesson = (labels[train], cell.trials["group"].to_numpy()[train])
    model = od.DynamicalDiscriminator(**cell.embedding, **search, **seeded).fit(known, *lesson)
    states = od.decode_states(model, deflections_of(cell, train)[0], new)
    by_deflection = od.DeflectionDecoder(cell.rate, cell.onset, cell.span, **seeded)
    guesses = {
        "dynamical": model.predict(new),
        "two states": states["label"],
        "deflection": by_deflection.fit(cell.traces[train], labels[train]).predict(cell.traces[test]),
        "spectral": od.SpectralDecoder(cell.rate, **seeded).fit(known, labels[train]).predict(new),
    }
    if thorough:
        best_fit = od.DynamicalDiscriminator(objective="fit", **cell.embedding, **search, **seeded)
        guesses["best fit"] = best_fit.fit(known, *lesson).predict(new)
        guesses["occupancy"] = od.OccupancyDecoder(**cell.embedding).fit(known, labels[train]).predict(new)
    predicted = states[["deflection", "reliability"]].add_prefix("predicted_")
    return pd.DataFrame({"trial": test, "label": labels[test], **guesses}).join(predicted), model.templates_[0]


# %% [markdown]
# We repeat that for every cell. As a control we also **scramble** the labels, afresh for each hold-out.


# %%
def study(category, cells, n_repeats, column="label", scrambled=False, thorough=False):
    """Every held-out prediction, and each cell's best template in its first hold-out."""
    tasks, keys = [], []
    for number, cell in enumerate(cells):
        rng = np.random.default_rng([seed, number])
        labels, groups = cell.trials[column].to_numpy(), cell.trials["group"]
        if scrambled:
            versions = list(islice(od.surrogate_labels(labels, groups, random_state=rng), n_repeats))
            splits = [od.hold_outs(each, groups, 1, random_state=rng)[0] for each in versions]
        else:
            versions, splits = [labels] * n_repeats, od.hold_outs(labels, groups, n_repeats, random_state=rng)
        tasks += [(cell, *each, int(rng.integers(2**32))) for each in zip(versions, splits, strict=True)]
        keys += [(category, number, repeat) for repeat in range(n_repeats)]
    tables, templates = zip(*run.map(decode, tasks, f"Decoding {category}", thorough=thorough), strict=True)
    return pd.concat(tables, keys=keys, names=["category", "cell", "repeat", None]).droplevel(-1), templates[
        ::n_repeats
    ]


# %%
def decodable(cell):
    """Without stimuli that have under three trials or groups: one to test, one to breed on, and one to learn from."""
    labels = cell.trials.get("label", pd.Series(np.nan, cell.trials.index))
    enough = cell.trials["group"].groupby(labels).transform("nunique").reindex(labels.index) >= 3
    if labels[enough].nunique() < 2:
        return print(f"{cell.name} is not decoded: that takes two labels with three trials (or groups) each.")
    if not enough.all():
        print(f"{cell.name}: too few trials, so left out: {', '.join(map(str, labels[~enough].unique()))}")
    return only(cell, enough.to_numpy())


# %%
cells = [cell for cell in map(decodable, prepared) if cell]
task = {"recorded": "speed", "simulated": "size"}.get(source.kind, "your labels")
if cells:
    held_out, templates = study(task, cells, n_hold_outs, thorough=True)
    controls = [study("direction", cells, n_hold_outs, "direction")[0]] if source.kind == "recorded" else []
    scrambled, _ = study("scrambled", cells, n_hold_outs, scrambled=True)

# %% [markdown]
# Table 1 compares decoders over cells, by one-sided Wilcoxon tests. The effect is Kerby's simple difference, which is 1
# when every cell favours the decoder. (The paper's effects stop near 0.25; the saved table also has ours on its scale.)
# With six cells the smallest possible p is 1/64.

# %%
DECODERS = ["dynamical", "deflection", "two states", "best fit", "occupancy", "spectral"]


def rates_of(*studies):
    rows = {
        key: {"chance": 1 / cell["label"].nunique()} | {d: od.correct_rate(cell, d) for d in DECODERS if d in cell}
        for predictions in studies
        for key, cell in predictions.groupby(["category", "cell"], sort=False)
    }
    return pd.DataFrame(rows).T.rename_axis(["category", "cell"])


def table_1(rates):
    rows = {}
    for category, each in rates.groupby("category", sort=False):
        for decoder in (d for d in DECODERS if d in each and each[d].notna().all()):
            rows[category, decoder] = {"cells": len(each), "median": each[decoder].median()}
            for rival in {"chance", "deflection"} - {decoder}:
                test = od.compare_rates(each[decoder], each[rival])._asdict()
                rows[category, decoder] |= {f"{name}_{rival}": value for name, value in test.items()}
    return pd.DataFrame(rows).T.rename_axis(["category", "decoder"]).sort_index(axis=1)


# %%
def show(table, name):
    run.save_table(table, name)
    if not small:
        columns = ["median", "effect_deflection", "p_deflection", "effect_chance", "p_chance"]
        print(table[columns].to_string(float_format="{:.3g}".format, na_rep="-"))


if cells:
    rates = rates_of(held_out, *controls, scrambled)
    table = table_1(rates)
    show(table, "table1")
    medians = table.loc[task, "median"]
    for name, rate in medians.items():
        searched = name in ("dynamical", "two states", "best fit")  # rounding can send a search down another path
        run.report(band=(0.2, 0.6) if searched else None, **{f"median_rate_{name.replace(' ', '_')}": rate})

# %% [markdown]
# For each stimulus we also note its mean deflection, its **reliability** (that mean over its SD), how well it is
# decoded (the F1 score), how noisy its traces are, and the fixed points of its equations. Fig. 5 uses most of these.


# %%
def describe(item, n_examples):
    cell, predictions, template = item
    labels = cell.trials["label"].to_numpy()
    stimuli = od.tuning_table(deflections_of(cell)[0], labels, circular="orientation" in cell.name)
    truth, guess = (stimuli.index.get_indexer(predictions[column]) for column in ("label", "dynamical"))
    stimuli["f1"] = f1_score(truth, guess, labels=range(len(stimuli)), average=None)
    stimuli = stimuli.join(
        od.noise_table(cell.responses - od.baseline(cell.traces, cell.rate, cell.onset)[:, None], labels)
    )
    paths = od.HankelEmbedding(**cell.embedding).fit_transform(cell.responses)
    for label in stimuli.index:
        rows = np.flatnonzero(labels == label)[:n_examples]
        points = [point for row in rows for point in od.fit_equations(paths[row], cell.rate, template).fixed_points()]
        stimuli.loc[label, "fixed_points"] = len(points) / len(rows)
        for kind in ("stable", "convergent"):
            stimuli.loc[label, kind] = np.mean([getattr(point, kind) for point in points]) if points else np.nan
    return stimuli.reset_index()


def stimuli_of(cells, predictions, templates):
    keys, parts = zip(*predictions.groupby(["category", "cell"], sort=False), strict=True)
    items = zip(cells, parts, templates, strict=True)
    n_examples = {"quick": 1, "standard": 2, "paper": None}[profile]
    tables = run.map(describe, items, "Fixed points", n_examples=n_examples)
    stimuli = pd.concat(tables, keys=keys, names=["category", "cell", None]).droplevel(-1)
    measures = stimuli[["deflection", "reliability", "f1", "rank", "noise", "fluctuation"]]
    low, high = (measures.groupby(["category", "cell"]).transform(end) for end in ("min", "max"))
    return stimuli.assign(**((measures - low) / (high - low)).add_prefix("scaled_"))


# %%
def marks_of(table):
    signs = {"p_chance": "*", "p_deflection": "†"}
    return {key: "".join(sign for p, sign in signs.items() if row[p] < 0.05) for key, row in table.iterrows()}


def figure_3(name, caption, source, rates, stimuli, examples):
    fig, ax = plots.figure("a a a; b b b; c1 c2 c3", height=5.6)
    marks = marks_of(table_1(rates))
    panels.rates(ax["a"], rates[["chance", "deflection"]], marks)
    panels.rates(ax["b"], rates.drop(columns=["deflection", "two states"]), marks)
    for panel, (key, cell) in zip(("c1", "c2", "c3"), [*examples.items(), (0, 0), (0, 0)], strict=False):
        if cell:
            panels.tuning(ax[panel], stimuli[stimuli.index.isin([key])], cell.unit)
            ax[panel].set_title(figure_text(cell.name))
        else:
            plots.note(ax[panel], "no further cell")
    run.save(fig, name, caption, source=source, rates=rates, stimuli=stimuli)


def skip(name, caption):
    fig, ax = plots.figure("empty", height=1.2)
    plots.note(ax["empty"], "this needs two labels with three trials each")
    run.save(fig, name, caption)


caption = "Fig. 3. Held-out decoding by deflection (a) and by its rivals (b), and three cells' tuning (c)."
if cells:
    stimuli = stimuli_of(cells, held_out, templates)
    figure_3("fig3", caption, source, rates, stimuli, {(task, n): cell for n, cell in enumerate(cells[:3])})
else:
    skip("fig3", caption)

# %% [markdown]
# A dot is a cell, and a box spans the quartiles. \* marks better than chance and † better than deflection (p < 0.05).
# In **c**, ▲ and ▼ are the most and least preferred stimulus. A flat tuning curve under a high F1 means that the
# stimulus is in the trace's timing and not its size. Compare *dynamical* with *spectral* before crediting the
# equations: if the spectrum does as well, a rhythm is enough to explain the result.
#
# Direction can fall *below* chance. The trials most like a held-out one share its speed, and in the training set
# those all have other directions.


# %%
def judge(claim, decoder, rival, wins=True):
    ours, theirs = rates.loc[task, decoder], rates.loc[task, rival]
    p = od.compare_rates(ours, theirs).p
    words = f"{ours.median():.2f} against {theirs.median():.2f}; p = {p:.2g}"
    if decoder == "dynamical" and rival == "deflection":
        words += f" (a plain spectrum gives {medians['spectral']:.2f})"
    run.claim(claim, words, p < 0.05 if wins else p > 0.05)


if cells:
    judge("joh-above-chance", "dynamical", "chance")
    judge("joh-beats-deflection", "dynamical", "deflection")
    judge("joh-best-fit", "best fit", "deflection")
    judge("joh-occupancy", "occupancy", "deflection", wins=False)
    by_scramble = [od.correct_rate(each, "dynamical") for _, each in scrambled.groupby(["cell", "repeat"])]
    (low, high), chance = bootstrap_interval(by_scramble, random_state=seed), rates.loc[task, "chance"].mean()
    run.report(band=(0, 0.4), scrambled_rate=np.mean(by_scramble), scrambled_low=low, scrambled_high=high)
    words = f"{np.mean(by_scramble):.3f} ({low:.3f} to {high:.3f}); chance is {chance:.3f}"
    run.claim("joh-surrogate", words, low <= chance <= high)

# %% [markdown]
# ### Could it be drift?
#
# If a cell changes slowly and stimuli come in runs, a decoder can tell *when* a trial was recorded, and so its label.
# Scrambling does not catch this, because it breaks up the runs: see [when_to_trust](when_to_trust.ipynb).
# **Shifting** the labels along the recording order keeps them. We test each cell both ways, with 19 surrogates and a
# small search, so the least p is 0.05. A cell that passes the first test and fails the second is suspect.


# %%
def surrogate_p(cell, kind):
    decoder = od.DynamicalDiscriminator(**cell.embedding, generations=1, population=20, zscore=zscore)
    sizes = {"n_surrogates": 1 if small else 19, "n_repeats": 5 if profile == "paper" else 1, "stop_after": 3}
    labels, groups = cell.trials["label"], cell.trials["group"]
    return od.surrogate_test(decoder, cell.responses, labels, groups, kind=kind, random_state=seed, **sizes)[1]


if cells:
    tests = pd.DataFrame({kind: run.map(surrogate_p, cells, kind, kind=kind) for kind in ("scramble", "shift")})
    run.save_table(tests.rename_axis("cell"), "surrogate_p")
    run.report(**{f"cells_passing_{kind}_test": (p <= 0.05).sum() for kind, p in tests.items()})

# %% [markdown]
# ## Fig. 4: do the equations describe the trajectory?
#
# Coefficients can decode well and still make a poor model. We run one trial's equations forward from 40 points on its
# trajectory, and draw up to two paths that neither blow up nor die away. The trial is the one of largest deflection.


# %%
def best_fit_example(cell):
    equations = od.best_fit_equations(cell.responses, **cell.embedding, **search, random_state=seed)
    return equations[deflections_of(cell)[0].argmax()]


lead = cells[0] if cells else first
examples = dict(zip("ac", run.map(best_fit_example, [lead, *pictured[1:2]], "Best fits"), strict=False))
if cells:
    examples["b"] = od.fit_equations(examples["a"].trajectory, lead.rate, templates[0])
    if not small:
        print(f"Bred to fit (per second):\n{examples['a']}\n\nBred to decode:\n{examples['b']}")

# %%
fig, ax = plots.figure("a1 a2; b1 b2; c1 c2", height=5.6, width_ratios=[1.7, 1], in_3d="a2 b2 c2")
titles = {"a": f"bred to fit: {lead.name}", "b": "bred to decode", "c": f"bred to fit: {pictured[:2][-1].name}"}
plotted = {}
for row, equations in sorted(examples.items()):
    paths, resembles = equations.reconstruct()
    drawn = {f"model {n + 1}": each for n, each in enumerate(zip(paths[resembles], (PURPLE, ORANGE), strict=False))}
    if not drawn:
        halfway = len(equations.trajectory) // 2
        escape = equations.integrate(equations.trajectory[[halfway]], halfway, bound=6)[0]
        drawn = {"model, until it strays": (escape, PURPLE)}
    panels.coefficients(ax[f"{row}1"], equations.standardized)
    panels.trajectories(ax[f"{row}2"], {"trial": (equations.trajectory, BLUE)} | drawn)
    diverged = np.isnan(paths[:, -1, 0]).sum()
    ax[f"{row}1"].set_title(figure_text(titles[row]))
    ax[f"{row}2"].set_title(f"of {len(paths)} starts, {diverged} diverge and {resembles.sum()} stay in range")
    plotted[row] = equations.standardized
for row in {"b", "c"} - set(examples):
    plots.note(ax[f"{row}1"], "this needs labels" if row == "b" else "only for the public synaptic currents")
    plots.note(ax[f"{row}2"], "")
run.save(fig, "fig4", "Fig. 4. Fitted equations, and the paths that they generate.", source=sources, **plotted)

# %% [markdown]
# Blank cells are terms that the template leaves out. A model path that only spirals into a point has caught the
# trial's rhythm, but not what keeps it going.
#
# ## Fig. 5: are the extremes special?
#
# The paper finds a **U shape**: the most and the least preferred stimulus are decoded best, and give the most reliable
# deflections. It proposes two dynamical regimes, between which other stimuli waver. If so, deflection and reliability
# should be enough to decode from. So we predict both from each held-out trial's coefficients, and name the stimulus
# from those two numbers alone. Within each cell, measures are scaled from 0 to 1.


# %%
def predicted_states(predictions, stimuli):
    by_cell = stimuli.groupby(["category", "cell"])
    states = predictions.reset_index().merge(stimuli.reset_index()[["category", "cell", "label", "scaled_rank"]])
    for name in ("deflection", "reliability"):
        ends = states[["category", "cell"]].join(by_cell[name].agg(["min", "max"]), on=["category", "cell"])
        states[f"scaled_{name}"] = (states[f"predicted_{name}"] - ends["min"]) / (ends["max"] - ends["min"])
    return states


def figure_5(name, caption, source, rates, stimuli, predictions):
    states = predicted_states(predictions, stimuli)
    fig, ax = plots.figure("a b c d; e e e e; f1 f2 g1 g2", height=5.6)
    panels.by_deflection(ax["a"], stimuli, "scaled_f1", "F1 (scaled)", legend=True)
    panels.by_deflection(ax["b"], stimuli, "scaled_reliability", "reliability (scaled)")
    panels.states(ax["c"], stimuli, "measured, by stimulus")
    panels.states(ax["d"], states, "predicted, by trial")
    panels.rates(ax["e"], rates[["chance", "dynamical", "two states"]], marks_of(table_1(rates)))
    panels.by_deflection(ax["f1"], stimuli, "scaled_fluctuation", "fluctuation size (scaled)")
    panels.by_deflection(ax["f2"], stimuli, "scaled_noise", "noise (scaled)")
    panels.by_distance(ax["g1"], stimuli, "fixed_points", "fixed points per trial")
    panels.by_distance(ax["g2"], stimuli, "convergent", "share that are convergent")
    run.save(fig, name, caption, source=source, stimuli=stimuli, held_out=states)


# %%
def u_shape(stimuli, measure):
    rows = stimuli.dropna(subset=f"scaled_{measure}")
    if len(rows) < 3 or rows["closeness"].nunique() < 2:
        return np.nan, np.nan
    return tuple(stats.pearsonr(rows["closeness"], rows[f"scaled_{measure}"]))


caption = "Fig. 5. Decoding and reliability along the tuning curve; f and g are the paper's Figs S9 and S8."
if cells:
    figure_5("fig5", caption, source, rates, stimuli, held_out)
    run.report(band=(-0.3, 0.9), u_shape_r_f1=u_shape(stimuli, "f1")[0])
    run.report(u_shape_r_reliability=u_shape(stimuli, "reliability")[0])
    kept, full = medians["two states"], medians["dynamical"]
    run.claim("joh-two-variables", f"{kept:.2f} against {full:.2f}", abs(kept - full) <= 0.1 * full)
else:
    skip("fig5", caption)

# %% [markdown]
# Look for a U in **a** and **b**; a U in **f** too would mean that plain noise explains it. In **d**, colours that
# stay apart mean that single trials reveal their stimulus's state. In **g**, a count of fixed points that changes with
# the stimulus would hint at a bifurcation. A point is *convergent* if its eigenvalues sum to less than zero.
#
# ## What the fly cells cannot show
#
# They have no excitation to set against inhibition, and hardly any tuning curve along which to seek a U. So we run the
# same analysis on **simulated** cortical cells, in the paper's eight categories and with its trial counts. A noisy
# circuit drives each cell, and the stimulus changes that circuit's rhythm. We planted an orientation signal in
# excitation alone, and planted no U. This shows that the code works; it says nothing about the brain.

# %%
if not run.own_data:
    categories = simulate_categories({"quick": 1, "standard": 7, "paper": None}[profile], random_state=seed)
    categories = {name: [prepare(each, None, 900) for each in group] for name, group in categories.items()}
    studies = [study(name, group, n_fewer) for name, group in categories.items()]
    model_held_out, model_rates = pd.concat([each for each, _ in studies]), rates_of(*[each for each, _ in studies])
    model_cells = [cell for group in categories.values() for cell in group]
    model_stimuli = stimuli_of(model_cells, model_held_out, [each for _, group in studies for each in group])
    pooled = model_rates.rename(lambda _: "all pooled", level="category")
    show(table_1(pd.concat([pooled, model_rates])), "table1_simulated")
    medians_simulated = model_rates[["dynamical", "deflection", "spectral"]].median()
    run.report(band=(0.2, 0.7), **medians_simulated.add_prefix("simulated_median_rate_"))

# %%
if not run.own_data:
    examples = {(name, 0): group[0] for name, group in categories.items() if "size" in name}
    figure_3("fig3_simulated", "Fig. 3, on simulated cortical cells.", SIMULATED, model_rates, model_stimuli, examples)
    caption = "Fig. 5, on simulated cortical cells."
    figure_5("fig5_simulated", caption, SIMULATED, model_rates, model_stimuli, model_held_out)

# %%
if not run.own_data:
    for claim, measure in (("joh-u-discriminability", "f1"), ("joh-u-reliability", "reliability")):
        (r, p), (first_r, first_p) = u_shape(model_stimuli, measure), u_shape(stimuli, measure)
        run.report(band=(-0.4, 0.5), **{f"simulated_u_shape_r_{measure}": r})
        words = f"r = {r:.2f}, p = {p:.2g}"
        words += f" (fly cells: r = {first_r:.2f}, p = {first_p:.2g})" if source.kind == "recorded" else ""
        run.claim(claim, words, r > 0 and p < 0.05, source=SIMULATED)
    excited, inhibited = (model_rates.loc[f"{each}, orientation", "dynamical"] for each in ("excitation", "inhibition"))
    p = od.compare_rates(excited, inhibited).p
    words = f"{excited.median():.2f} against {inhibited.median():.2f}; p = {p:.2g} (we planted this)"
    run.claim("joh-excitation-orientation", words, p < 0.05, source=SIMULATED)

# %% [markdown]
# ## The paper's claims

# %%
run.finish()

# %% [markdown]
# ## Where we depart from the paper
#
# Where a verdict differs, these are the likely reasons.
#
# - **Occupancy** can beat deflection here because a faster grating makes loops of another size, while the mean
#   response stays put. Deflection is then at chance, and easy to beat. That also makes the agreements cheap.
# - **Two states** lose more than in the paper because a fly cell's speeds have nearly the same deflection and
#   reliability, which leaves little to tell them apart by. That they decode at all is no sign of two regimes: any two
#   numbers that differ by stimulus would serve as code names for it.
# - **No U in reliability** is to be expected of our simulation, which has no two regimes. A U in F1 can arise without
#   them, since a stimulus at the end of the range has fewer neighbours to be confused with.
#
# Our choices:
#
# - **Other cells.** Nothing here confirms or refutes a finding about mouse cortex. The fly's epoch begins with the
#   flash of the screen coming on, and has only 20 ms of baseline.
# - **Nothing is learnt from held-out trials.** The paper embeds all trials joined end to end. We embed within trials,
#   and learn the axes, the z-scores, the deflection's window and each stimulus's state from training trials. Every
#   decoder, occupancy included, faces the same hold-outs. Decoding uses the recorded onset, not a detected one.
# - **Where the text is unclear.** The epoch is 500 ms, though 250 is also named. "20 ms averaging" is read as 20
#   samples. The library is z-scored over all training trials. Goodness of fit compares derivatives four steps on, and
#   no trial's error counts for more than 1. "Key-distance" is read as closeness, since its correlation is positive,
#   and is correlated with measures scaled within each cell; orientations wrap round.
# - **Noise** (Fig. 5f) is the paper's absolute variant, as a median over trials.
# - **Integration** uses Runge-Kutta steps, and **fixed points** are found numerically, so a distant one may be missed.
#   They come from the best template of each cell's first hold-out.
# - **Pictures.** Fig. 1 is redrawn without the brain atlas. Fig. 2c shows single trials of three recordings, not eight.
# - **`standard`** breeds 100 templates (15 vote) for 10 generations, where the paper has 300 (45 vote) for 100. It
#   simulates at most 7 cells in a category, each with 6 hold-outs for 20, and finds fixed points for two trials of each
#   stimulus.
