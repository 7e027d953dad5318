# %% [markdown]
# # Johnson et al. 2020: decoding the stimulus from fitted equations
#
# **A tuning curve keeps one number of each response: how far it moved from baseline. Do the wiggles that it throws
# away tell us more about the stimulus?**
#
# Johnson JK, Geng S, Hoffman MW, Adesnik H, Wessel R (2020). Precision multidimensional neural population code
# recovered from single intracellular recordings. *Scientific Reports* 10, 15997.
#
# We do not have the authors' recordings from mouse visual cortex. We decode six housefly photoreceptors (Juusola
# laboratory) and the field potential of two monkeys' visual cortex (S. Ray's laboratory), and draw the synaptic
# currents of a mouse retinal cell (Summers & Feller 2022). These test the *decoder*. They **cannot test the paper's
# claim that one cell reveals its presynaptic population**.
#
# It takes about four minutes of processor time. Fig. 6 is in
# [johnson2020_neuron_models](johnson2020_neuron_models.ipynb). To ask the question of your own traces, use
# [your_decoding](your_decoding.ipynb); to draw these figures for them, set `data` to your file.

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
max_trials: int = None  # of a cell with more, an even sample is analysed

# %%
from itertools import islice

import numpy as np
import pandas as pd
from IPython.display import display
from johnson2020 import figures, preparation
from scipy import stats
from sklearn.metrics import f1_score
from sklearn.model_selection import StratifiedKFold

from trialwise import checks, plots
from trialwise import ode_decoding as od
from trialwise.datasets.housefly import load_housefly
from trialwise.datasets.retina_currents import load_retina_currents
from trialwise.datasets.v1_field_potentials import load_field_potentials
from trialwise.intervals import bootstrap_interval, mean_interval
from trialwise.ode_decoding import (
    DeflectionDecoder,
    DynamicalDiscriminator,
    OccupancyDecoder,
    SpectralDecoder,
    WelchDecoder,
    best_fit_equations,
    decode_states,
    surrogate_test,
)
from trialwise.questions import Design
from trialwise.reproduce import SCHEMATIC, SIMULATED, Run
from trialwise.simulate.lorenz import RATE_HZ, lorenz
from trialwise.simulate.visual_cortex import simulate_categories, simulate_cell, simulate_field_potential

run = Run("johnson2020_decoding", globals())
generations = run.choose("generations", quick=1, standard=10, paper=round(100 * n_dimensions / 3))
population = run.choose("population", quick=12, standard=100, paper=300)
n_hold_outs = run.choose("n_hold_outs", quick=2, standard=20, paper=20)
max_trials = run.choose("max_trials", quick=200, standard=200, paper=1_000_000)
n_cells, n_repeats, n_surrogates, n_starts = (2, 4, 1, 5) if profile == "quick" else (6, 8, 19, 40)
n_simulated, n_fixed_point_trials = {"quick": (1, 1), "standard": (7, 2), "paper": (None, None)}[profile]
n_simulated_hold_outs = n_hold_outs if profile == "paper" else max(n_hold_outs // 3, 1)

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. Each verdict stands below its figure, with its numbers.

# %%
run.summary()

# %% [markdown]
# ## Fig. 1: the idea
#
# A driven pendulum obeys the Lorenz equations. Its mass, length and torque, its **context**, set the coefficient ρ:
#
# $$\dot x = 10\,(y - x), \qquad \dot y = \rho\,x - y - xz, \qquad \dot z = xy - \tfrac{8}{3} z$$
#
# So if we fit equations to its motion, their coefficients give the context away. The paper treats a stimulus as a
# neuron's context. The fit is **SINDy**: regress each variable's derivative on a library Θ of all products of up to
# three variables, and keep only a few entries of the coefficient matrix Ξ.
#
# $$\begin{bmatrix}\dot x & \dot y & \dot z\end{bmatrix} \approx \Theta\,\Xi, \qquad
# \Theta = \begin{bmatrix}1 & x & y & z & x^2 & xy & \cdots & z^3\end{bmatrix}$$
#
# Given only a path at ρ = 28, it finds the seven true terms among the 57 that vary. (The constant is always kept.)

# %%
rhos = np.arange(20, 41, 4)
fitted = [od.fit_equations(path, RATE_HZ / 10) for path in lorenz(rhos, 10, random_state=seed)]
fitted[2]

# %%
found = pd.DataFrame({"rho": rhos, "coefficient": [equations.coefficients[1, 1] for equations in fitted]})
caption = (
    "Fig. 1. Context shows in fitted coefficients. a, b: the pendulum and its path at ρ = 28. c: the paper's stimuli. "
    "d: the terms that were found (blank is unused), and the fitted ρ in six contexts."
)
run.save(figures.concepts(fitted[2], found), "fig1", caption, source=SCHEMATIC, coefficients=found)

# %% [markdown]
# ## The recordings
#
# Each fly cell saw gratings at five **speeds** in four **directions**, twice each. Speed is what we decode. Direction
# should mean nothing to a cell that looks at one point, which makes it a natural null. The two repeats were recorded
# back to back, so they form a **group** that no split may part. Here is the first cell. It jumps as the screen comes
# on, and then flickers with the passing bars.

# %%
recordings, source = run.load(
    "housefly-photoreceptor-gratings",
    recorded=lambda: load_housefly()[:n_cells],
    simulated=lambda: [
        simulate_cell("size", "potential", repeats=n_repeats, random_state=[seed, n]) for n in range(n_cells)
    ],
    own=lambda given: given if isinstance(given, list) else [given],
)
task = {"recorded": "speed", "simulated": "size"}.get(source.kind, "your labels")
recordings[0]

# %%
run.show(*plots.overview(recordings[0]))

# %% [markdown]
# We average each sweep down to 1 kHz, filter spikes out of membrane potentials, and cut out the **epoch** to decode.
# Your own recording is first screened for dead or wild trials, which the paper does not do.

# %%
embedding = {"window_ms": window_ms, "n_dimensions": n_dimensions}
preparing = embedding | {"length_ms": epoch_length_ms, "spike_filter_ms": spike_filter_ms, "max_trials": max_trials}
prepared = []
for recording in recordings:
    design = Design.of(recording, screen=run.own_data).shared_span()
    cell = od.Cell.of(preparation.sweeps_of(design, bin_ms), epoch, onset_ms, offset_ms, **preparing)
    prepared.append(cell)
    for remark in preparation.remarks(design, cell):
        run.say(remark, at_top=True)
cells = [cell for cell in prepared if cell.decodable]

# %%
first = (cells or prepared)[0]
run.keep(cells=len(prepared), trials=sum(len(cell.trials) for cell in prepared))
run.keep(epoch_start_ms=first.epoch_ms[0], epoch_stop_ms=first.epoch_ms[1])
run.keep(longest_delay_ms=first.embedding["window_ms"])
first

# %% [markdown]
# ## Fig. 2: from one trace to a trajectory
#
# **Deflection**, the stuff of tuning curves, is the mean of 166 ms around the response's peak, less the baseline.
# Equations need more: several variables, where an electrode gives one. A **delay embedding** makes them. It describes
# each moment by the last 100 ms of the trace $v$, and projects that on the three main axes $u$ of all such pieces:
#
# $$x(t) = \sum_{\tau = 0}^{100\text{ ms}} u_x(\tau)\, v(t - \tau), \quad \text{and likewise } y \text{ and } z$$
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
    pictured += [od.Cell.of(each, epoch, at, at + 600, **preparing) for each, at in zip(currents, onsets, strict=True)]
    sources.append(currents_source)
    run.keep(detected_onset_ms=onsets[0])

# %%
fig, plotted = figures.embeddings(pictured)
caption = (
    "Fig. 2. From traces to trajectories. a: each cell's trial of largest deflection. b: its delayed copies, and the "
    "trajectory that is made from them. c: that trajectory beside the one of smallest deflection."
)
run.save(fig, "fig2", caption, source=sources, **plotted)

# %% [markdown]
# ## One cell, step by step
#
# A **template** says which entries of Ξ to fit. Take the plainest, the linear terms, and fit the first trial:

# %%
paths = first.trajectories()
linear = od.linear_template(n_dimensions)
od.fit_equations(paths[0], first.rate, linear)

# %% [markdown]
# Now every trial. The coefficient of y in dz/dt sets how fast the path turns, so it follows the trace's rhythm.

# %%
coefficients = np.array([od.fit_equations(path, first.rate, linear).coefficients for path in paths])
turning, damping = coefficients[:, n_dimensions - 1, -1], coefficients[:, n_dimensions, -1]
caption = (
    "What a decoder has to work with. a: one trial of each stimulus. b: every trial's deflection. c: two of its "
    "coefficients, in the same colours. Colours that keep apart can be decoded."
)
run.show(figures.coefficients_by_stimulus(first, turning, damping, task), caption)

# %% [markdown]
# ## Fig. 3 and Table 1: which decoder is best?
#
# **Dynamical discrimination** gives such coefficients to a random forest. It does not settle for the linear template.
# A genetic search breeds templates that decode well (by the F1 score) with few terms, and the best 15% vote:
#
# $$\text{cost} = 0.8\,(1 - F_1) + 0.2\;\frac{\text{terms used}}{\text{terms in the library}}$$
#
# | its rival | sees |
# |---|---|
# | deflection | one number per trial, as a tuning curve does |
# | best fit | coefficients too, but of templates bred to follow the trajectory, whatever the labels |
# | occupancy | where the trajectory dwells, and not how it moves |
# | two states | only the deflection and reliability that the coefficients predict (see Fig. 5) |
# | spectral | the trace's power spectrum. The paper has no such baseline, but a linear equation is little more |
#
# A search through a thousand templates will overfit. So each decoder learns everything from the training trials,
# embedding and search included, and only then meets the **held-out** ones.

# %%
search = {"generations": generations, "population": population, "zscore": zscore}


def decode(item, also=()):
    cell, labels, train, test, seed = item
    known, new, lesson = cell.responses[train], cell.responses[test], (labels[train], cell.groups[train])
    model = DynamicalDiscriminator(**cell.embedding, **search, random_state=seed).fit(known, *lesson)
    states = decode_states(model, cell.deflections(train), new).add_prefix("predicted_")
    guesses = {"dynamical": model.predict(new), "two states": states.pop("predicted_label")}
    guesses |= {name: rival(name, *item) for name in ("deflection", "spectral", *also)}
    table = pd.DataFrame({"name": cell.name, "trial": cell.trials["trial"].to_numpy()[test], "label": labels[test]})
    return table.assign(**guesses).join(states), model.templates_[0]


def rival(name, cell, labels, train, test, seed):
    seeded, before = {"random_state": seed}, cell.traces[:, : round(cell.onset_ms * cell.rate / 1000)]
    decoder, traces = {
        "deflection": (DeflectionDecoder(cell.rate, cell.onset_ms, cell.epoch_ms, **seeded), cell.traces),
        "best fit": (DynamicalDiscriminator(objective="fit", **cell.embedding, **search, **seeded), cell.responses),
        "occupancy": (OccupancyDecoder(**cell.embedding), cell.responses),
        "spectral": (SpectralDecoder(cell.rate, **seeded), cell.responses),
        "Welch spectrum": (WelchDecoder(), cell.responses),
        "Welch, before onset": (WelchDecoder(), before),
    }[name]
    return decoder.fit(traces[train], labels[train]).predict(traces[test])


# %% [markdown]
# As in the paper, one trial (or group) of each stimulus is held out, 20 times over. There are two controls: decoding
# direction, and **scrambling** the labels afresh for each hold-out.


# %%
def in_turn(cell, rng, n=n_hold_outs, column="label"):
    labels = cell.trials[column].to_numpy()
    return [(labels, *split) for split in od.hold_outs(labels, cell.groups, n, random_state=rng)]


def scrambled(cell, rng):
    versions = list(islice(od.surrogate_labels(cell.labels, cell.groups, random_state=rng), n_hold_outs))
    return [(labels, *od.hold_outs(labels, cell.groups, 1, random_state=rng)[0]) for labels in versions]


def study(category, cells, plan, also=(), **planning):
    """Every held-out prediction, and each cell's best template in its first hold-out."""
    items = {}
    for number, cell in enumerate(cells):
        rng = np.random.default_rng([seed, number])
        for repeat, split in enumerate(plan(cell, rng, **planning)):
            items[category, number, repeat] = (cell, *split, int(rng.integers(2**32)))
    tables, templates = zip(*run.map(decode, items.values(), f"Decoding {category}", also=also), strict=True)
    predictions = pd.concat(tables, keys=list(items), names=["category", "cell", "repeat", None]).droplevel(-1)
    return predictions, templates[:: len(templates) // len(cells)]


# %%
DECODERS = ["dynamical", "deflection", "two states", "best fit", "occupancy", "spectral"]
if cells:
    held_out, templates = study(task, cells, in_turn, also=("best fit", "occupancy"))
    controls = [study("direction", cells, in_turn, column="direction")[0]] if source.kind == "recorded" else []
    controls.append(study("scrambled", cells, scrambled)[0])
    rates = od.rates_by_cell(pd.concat([held_out, *controls]), DECODERS)

# %% [markdown]
# For each stimulus we also note its mean deflection, its **reliability** (that mean over its SD), how well it is
# decoded, how noisy its traces are, and the fixed points of its equations. Fig. 5 uses most of these.


# %%
def describe(item):
    cell, predictions, template = item
    return cell.stimuli(predictions, template, n_fixed_point_trials)


def stimuli_of(cells, predictions, templates):
    keys, parts = zip(*predictions.groupby(["category", "cell"], sort=False), strict=True)
    tables = run.map(describe, zip(cells, parts, templates, strict=True), "Fixed points")
    return pd.concat(tables, keys=keys, names=["category", "cell", None]).droplevel(-1)


# %%
FIG_3 = (
    "Held-out decoding by deflection (a) and by its rivals (b). A dot is a cell; a box spans the quartiles; * is "
    "better than chance and † than deflection (p < 0.05). c: three cells' deflection (mean ± SD; ▲ is the most and ▼ "
    "the least preferred stimulus) and F1."
)
if cells:
    stimuli = stimuli_of(cells, held_out, templates)
    fig = figures.decoders(rates, stimuli, {(task, n): cell for n, cell in enumerate(cells[:3])})
    named = rates.assign(name=[cells[number].name for _, number in rates.index])
    run.save(fig, "fig3", f"Fig. 3. {FIG_3}", rates=named, stimuli=stimuli)
else:
    run.save(figures.unlabelled(), "fig3", f"Fig. 3. {FIG_3}")

# %% [markdown]
# A flat tuning curve under a high F1 means that the stimulus is in the trace's timing, and not its size. Direction can
# fall *below* chance: the trials most like a held-out one share its speed, and in the training set those all have
# other directions.
#
# Table 1 compares decoders over cells, by one-sided Wilcoxon tests. With six cells the least possible p is 1/64. The
# effect is Kerby's simple difference, which is 1 when every cell favours the decoder. (The paper's effects stop near
# 0.25; the saved table also has ours on its scale.)

# %%
if cells:
    table = od.compare_over_cells(rates)
    medians = table.loc[task, "median"]
    run.save_table(table, "table1")
    run.keep(**medians.rename(lambda name: f"median_rate_{name.replace(' ', '_')}"))
    display(table.loc[task, ["median", "effect_deflection", "p_deflection", "p_chance"]].round(3))

# %% [markdown]
# Each of these rules is checked by the interval, over cells, of the gain in correct rate.


# %%
def compared(ours, theirs):
    p = od.compare_rates(ours, theirs).p
    return f"{ours.median():.2f} against {theirs.median():.2f}; p = {p:.2g}", p, mean_interval(ours - theirs)


def judge_gain(claim, ours, theirs, remark="", **options):
    words, p, gain = compared(ours, theirs)
    real = checks.excludes(gain, (-1, 0), "no gain", "+.2f", "the mean gain")
    absent = checks.excludes(gain, (0.059, 1), "the least published gain, 0.06", "+.2f", "the mean gain")
    run.claim(claim, words + remark, p < 0.05, if_agrees=real, if_differs=absent, **options)


if cells:
    by_cell = rates.loc[task]
    judge_gain("joh-above-chance", by_cell["dynamical"], by_cell["chance"])
    spectrum = f" (a plain spectrum gives {medians['spectral']:.2f})"
    judge_gain("joh-beats-deflection", by_cell["dynamical"], by_cell["deflection"], spectrum)
    judge_gain("joh-best-fit", by_cell["best fit"], by_cell["deflection"])

# %% [markdown]
# Two claims are of an absence, so their intervals must exclude an effect: we ask for less than the 0.06 by which the
# paper's equations beat deflection.

# %%
if cells:
    words, p, gain = compared(by_cell["occupancy"], by_cell["deflection"])
    run.claim(
        "joh-occupancy",
        words,
        p > 0.05,
        if_agrees=checks.excludes(gain, (0.059, 1), "a gain of 0.06", "+.2f", "the mean gain"),
        if_differs=checks.excludes(gain, (-1, 0), "no gain", "+.2f", "the mean gain"),
        cause="our stand-in data: speed changes the size of a photoreceptor's loops, and not its mean response",
    )

# %%
if cells:
    by_scramble = [od.correct_rate(each, "dynamical") for _, each in controls[-1].groupby(["cell", "repeat"])]
    (low, high), chance = bootstrap_interval(by_scramble, random_state=seed), by_cell["chance"].mean()
    run.keep(scrambled_rate=np.mean(by_scramble), scrambled_low=low, scrambled_high=high)
    run.claim(
        "joh-surrogate",
        f"{np.mean(by_scramble):.3f}, where chance is {chance:.3f}",
        low <= chance <= high,
        if_agrees=checks.excludes((low, high), chance + 0.059, "a leak worth 0.06", ".3f"),
        if_differs=checks.excludes((low, high), chance, "chance", ".3f"),
    )

# %% [markdown]
# ### Could it be drift?
#
# If a cell changes slowly and stimuli come in runs, a decoder can tell *when* a trial was recorded, and so its label.
# Scrambling does not catch this, because it breaks up the runs: see [when_to_trust](when_to_trust.ipynb).
# **Shifting** the labels along the recording order keeps them. We test each cell both ways, with 19 surrogates and a
# small search, so the least p is 0.05. A cell that passes the first test and fails the second is suspect.


# %%
def surrogate_p(cell, kind):
    decoder = DynamicalDiscriminator(**cell.embedding, generations=1, population=20, zscore=zscore)
    sizes = {"n_surrogates": n_surrogates, "n_repeats": 5 if profile == "paper" else 1, "stop_after": 3}
    return surrogate_test(decoder, cell.responses, cell.labels, cell.groups, kind=kind, random_state=seed, **sizes)[1]


if cells:
    tests = pd.DataFrame({kind: run.map(surrogate_p, cells, kind, kind=kind) for kind in ("scramble", "shift")})
    passing, suspect = (tests <= 0.05).sum(), len(tests.query("scramble <= 0.05 and shift > 0.05"))
    run.save_table(tests.rename_axis("cell").assign(name=[cell.name for cell in cells]), "surrogate_p")
    run.keep(cells_passing_scramble_test=passing["scramble"], cells_passing_shift_test=passing["shift"])
    run.say(
        f"Cells that pass: {passing['scramble']} when scrambled, {passing['shift']} when shifted. Suspect: {suspect}."
    )

# %% [markdown]
# ## Fig. 4: do the equations describe the trajectory?
#
# Coefficients can decode well and still make a poor model. In the first cell, we run one trial's equations
# forward from 40 points on its trajectory. A path has **diverged** once it is 20 SD away. It is **in range** if it
# neither does that nor dies down.


# %%
def best_fit_example(cell):
    equations = best_fit_equations(cell.responses, **cell.embedding, **search, random_state=seed)
    return equations[cell.deflections().argmax()]


best = run.map(best_fit_example, pictured[:2], "Best fits")
examples = {row: (f"bred to fit: {cell.name}", each) for row, cell, each in zip("ac", pictured, best, strict=False)}
if cells:
    examples["b"] = (f"bred to decode: {first.name}", od.fit_equations(best[0].trajectory, first.rate, templates[0]))
examples = {row: (title, each, *each.reconstruct(n_starts)) for row, (title, each) in sorted(examples.items())}

# %%
caption = (
    "Fig. 4. Left: the coefficients of the trial of largest deflection; blank is unused. Right: its trajectory, and up "
    "to two paths that the equations generate."
)
plotted = {row: equations.standardized for row, (_, equations, _, _) in examples.items()}
run.save(figures.models(examples), "fig4", caption, source=sources, **plotted)
diverged = ", ".join(f"{np.isnan(paths[:, -1, 0]).sum()} in {row}" for row, (_, _, paths, _) in examples.items())
run.say(f"Paths that diverge, of {n_starts}: {diverged}.")

# %% [markdown]
# Divergence is no fault of the integrator, which copes with stiff equations, and the paper reports it too. The fit asks
# only that the derivative be right *on* the trajectory. Nothing asks the equations to bring a stray path back, and
# cubic terms throw it further out. A path that stays in range is no proof of a good model either: it may only spiral
# into a point. So read the coefficients as features, and not as the cell's laws.
#
# ## Fig. 5: are the extremes special?
#
# The paper finds a **U shape**: the most and the least preferred stimulus are decoded best, and give the most reliable
# deflections. It proposes two dynamical regimes, between which other stimuli waver. If so, deflection and reliability
# should be enough to decode from. So we predict both from each held-out trial's coefficients, and name the stimulus
# from those two numbers alone. Within each cell, measures are scaled from 0 to 1.

# %%
FIG_5 = (
    "Along the tuning curve. a, b: a U would be high at both ends. c, d: the two states, by stimulus and as predicted "
    "for up to 600 held-out trials. e: decoding from them, marked as in Fig. 3. f: a U here would mean that plain "
    "noise explains it. g: fixed points (mean ± standard error); one is convergent if its eigenvalues sum to less "
    "than zero. f and g are the paper's Figs S9 and S8."
)
if cells:
    fig, states = figures.states(rates, stimuli, held_out)
    run.save(fig, "fig5", f"Fig. 5. {FIG_5}", stimuli=stimuli, held_out=states)
else:
    run.save(figures.unlabelled(), "fig5", f"Fig. 5. {FIG_5}")

# %% [markdown]
# That two numbers decode at all is no sign of two regimes: any two that differ by stimulus would serve as code names.

# %%
if cells:
    kept, full = medians["two states"], medians["dynamical"]
    loss = mean_interval((by_cell["dynamical"] - by_cell["two states"]) / by_cell["dynamical"].mean())
    run.claim(
        "joh-two-variables",
        f"{kept:.2f} against {full:.2f}",
        abs(kept - full) <= 0.1 * full,
        if_agrees=checks.excludes(loss, (0.21, 1), "the 21% that deflection loses in the paper", ".0%", "the loss"),
        if_differs=checks.excludes(loss, 0.015, "the published 1.5%", ".0%", "the loss"),
        cause="our stand-in data: a fly cell's speeds have nearly the same deflection and reliability",
    )

# %% [markdown]
# The paper measures its U as a correlation with **closeness** to the most or the least preferred stimulus.


# %%
def u_shape(stimuli, measure):
    rows = stimuli.dropna(subset=measure)
    if min(rows["closeness"].nunique(), rows[measure].nunique(), len(rows) - 2) < 2:
        return np.nan, np.nan, (np.nan, np.nan)
    test = stats.pearsonr(rows["closeness"], rows[measure])
    return test.statistic, test.pvalue, tuple(test.confidence_interval())


if cells:
    run.keep(u_shape_r_f1=u_shape(stimuli, "scaled_f1")[0])
    run.keep(u_shape_r_reliability=u_shape(stimuli, "scaled_reliability")[0])

# %% [markdown]
# With your own recording, the notebook ends here. The rest is about other recordings, and simulations.

# %%
if run.own_data:
    run.stop()

# %% [markdown]
# ## Does it work in cortex?
#
# A photoreceptor copies the light, so its rhythm is an easy thing to read. In the visual cortex of a monkey, contrast
# quickens a gamma rhythm that the circuit makes itself. This is a field potential at 250 Hz, not one cell's input, but
# contrast is one of the paper's stimuli.
#
# The settings were fixed before any equation was fitted: four contrasts from 25 to 100%, the 2 s after onset, and each
# electrode scored alone. Every trial is held out once, in five folds. We add a stronger spectral rival, a linear
# discriminant on a **Welch spectrum**, and as a control run that on the time before the stimulus too.


# %%
def in_folds(cell, rng):
    return [(cell.labels, *split) for split in StratifiedKFold(5).split(cell.labels, cell.labels)]


potentials, cortex = run.load(
    "macaque-v1-lfp-contrast",
    recorded=load_field_potentials,
    simulated=lambda: [
        simulate_field_potential(repeats=n_repeats + 2, name=n, random_state=[seed, ord(n)]) for n in "AB"
    ],
)
electrodes = [od.Cell.of(each, length_ms=2000, **embedding) for each in potentials]
in_cortex, _ = study("contrast", electrodes, in_folds, also=("Welch spectrum", "Welch, before onset"))
in_cortex["monkey"] = [electrodes[number].trials["monkey"].iloc[0] for _, number, _ in in_cortex.index]

# %% [markdown]
# A monkey's two electrodes share their trials, so they are not two cells. We average their hits trial by trial, and
# resample trials for the interval. That leaves two animals, and a claim must hold in both.


# %%
def monkeys_rates(trials):
    decoders = ["deflection", "dynamical", "spectral", "Welch spectrum", "Welch, before onset"]
    hits = trials[decoders].eq(trials["label"], axis=0).groupby([trials["label"], trials["trial"]]).mean()
    hits["gain"] = hits["dynamical"] - hits["deflection"]
    weights = 1 / hits.groupby("label")["gain"].transform("size")  # so that the contrasts count alike
    hits = hits.mul(weights / weights.mean(), axis=0)
    rows = {name: (each.mean(), *bootstrap_interval(each, random_state=seed)) for name, each in hits.items()}
    return pd.DataFrame(rows, ["rate", "low", "high"]).T.rename_axis("decoder")


by_monkey = in_cortex.reset_index().groupby("monkey").apply(monkeys_rates)
fig = figures.cortex(by_monkey.drop("gain", level="decoder"))
caption = "Contrast, decoded from the field potential of two monkeys, with 95% intervals. Dotted is chance."
run.save(fig, "cortex", caption, source=cortex, rates=by_monkey, held_out=in_cortex)


# %%
def judge_cortex(claim, row, level, published, name):
    monkeys = by_monkey.xs(row, level="decoder")
    above, below = [], []
    for monkey, (_, *interval) in monkeys.iterrows():
        above.append(checks.excludes(interval, (-1, level), name, ".2f", monkey))
        below.append(checks.excludes(interval, (level + published, 1), f"the paper's +{published}", ".2f", monkey))
    words = f"a {'gain' if row == 'gain' else 'rate'} of " + " and ".join(f"{rate:.2f}" for rate in monkeys["rate"])
    worst, agrees = below[monkeys["high"].argmin()], (monkeys["low"] > level).all()
    cause = "our stand-in data: a field potential at 250 Hz gives poor derivatives of a gamma rhythm"
    run.claim(claim, words, agrees, source=cortex, if_agrees=above[0] & above[1], if_differs=worst, cause=cause)


judge_cortex("joh-lfp-above-chance", "dynamical", 0.25, 0.12, "chance (0.25)")
judge_cortex("joh-lfp-beats-deflection", "gain", 0, 0.06, "no gain")

# %%
mean = by_monkey["rate"].groupby("decoder").mean()
run.keep(cortex_rate_dynamical=mean["dynamical"], cortex_rate_deflection=mean["deflection"])
run.keep(cortex_rate_welch=mean["Welch spectrum"], cortex_rate_before_onset=mean["Welch, before onset"])
early = by_monkey.xs("Welch, before onset", level="decoder").to_numpy()
early = " and ".join("{:.1%} ({:.1%} to {:.1%})".format(*row) for row in early)
run.say(
    f"Over both monkeys, equations name {mean['dynamical']:.0%} of trials, and a Welch spectrum "
    f"{mean['Welch spectrum']:.0%}. Before the stimulus, where it should be at chance, the spectrum gives {early}."
)

# %% [markdown]
# The paper's delays reach back 100 ms, which is long for a gamma rhythm: the three main axes then go to slower waves.
# [your_decoding](your_decoding.ipynb) lets the training trials choose the delay, on the first of these electrodes.

# %% [markdown]
# ## What our recordings cannot show
#
# They have no excitation to set against inhibition, and hardly any tuning curve along which to seek a U. So we run the
# same analysis on **simulated** cortical cells, in the paper's eight categories and with its trial counts. A noisy
# circuit drives each cell, and the stimulus changes that circuit's rhythm. We planted an orientation signal in
# excitation alone, and **planted no U**. These are code checks: they say nothing about the brain, and are not counted.

# %%
categories = simulate_categories(n_simulated, random_state=seed)
models = {
    name: [od.Cell.of(each, epoch, None, 900, **preparing) for each in group] for name, group in categories.items()
}
studies = [study(name, group, in_turn, n=n_simulated_hold_outs) for name, group in models.items()]
model_cells = [cell for group in models.values() for cell in group]
model_held_out = pd.concat([predictions for predictions, _ in studies])
model_rates = od.rates_by_cell(model_held_out, DECODERS)
model_stimuli = stimuli_of(model_cells, model_held_out, [each for _, bred in studies for each in bred])

# %%
fig = figures.decoders(model_rates, model_stimuli, {(name, 0): models[name][0] for name in models if "size" in name})
caption = f"Fig. 3, on simulated cortical cells. {FIG_3}"
run.save(fig, "fig3_simulated", caption, source=SIMULATED, rates=model_rates, stimuli=model_stimuli)
pooled = model_rates.rename(lambda _: "all pooled", level="category")
run.save_table(od.compare_over_cells(pd.concat([pooled, model_rates])), "table1_simulated")
run.keep(**model_rates[["dynamical", "deflection", "spectral"]].median().add_prefix("simulated_median_rate_"))
excited, inhibited = (model_rates.loc[f"{each}, orientation", "dynamical"] for each in ("excitation", "inhibition"))
judge_gain("joh-excitation-orientation", excited, inhibited, " (we planted this)", source=SIMULATED)

# %%
fig, states = figures.states(model_rates, model_stimuli, model_held_out)
caption = f"Fig. 5, on simulated cortical cells. {FIG_5}"
run.save(fig, "fig5_simulated", caption, source=SIMULATED, stimuli=model_stimuli, held_out=states)

# %% [markdown]
# For decoding, the paper's test of a U has a flaw. The extremes of a tuning curve are mostly the ends of the stimulus
# range, and an end has only one neighbour to be confused with. So as the control, we give each cell an observer with
# no regimes at all. It sees the stimulus's place in the range plus the same Gaussian noise everywhere, and is as
# accurate as the cell.


# %%
def plain_observer(cell, rate, rng):
    n = len(np.unique(cell.labels))
    shown = np.repeat(np.arange(n), n_simulated_hold_outs)
    seen = np.round(shown + rng.normal(0, 0.5 / stats.norm.ppf(0.5 + np.clip(rate, 0.01, 0.99) / 2), len(shown)))
    return f1_score(shown, seen % n if "orientation" in cell.name else seen.clip(0, n - 1), average=None)


def unrelated_reliability(cell, rate, rng):
    return od.tuning_table(cell.deflections(), rng.permutation(cell.labels))["reliability"]


# %%
def passes_without_a_u(control, repeat):
    rng = np.random.default_rng([seed, repeat])
    values = [control(cell, rate, rng) for cell, rate in zip(model_cells, model_rates["dynamical"], strict=True)]
    scaled = np.concatenate([(each - each.min()) / (np.ptp(each) or np.nan) for each in values])
    r, p, _ = u_shape(model_stimuli.assign(control=scaled), "control")
    return r > 0 and p < 0.05


def judge_u(claim, measure, control, what, published):
    r, p, interval = u_shape(model_stimuli, f"scaled_{measure}")
    run.keep(**{f"simulated_u_shape_r_{measure}": r})
    passed = [passes_without_a_u(control, repeat) for repeat in range(n_surrogates + 1)]
    run.keep(**{f"u_shape_controls_passing_{measure}": sum(passed)})
    run.claim(
        claim,
        f"r = {r:.2f}, p = {p:.2g}, with no U planted",
        r > 0 and p < 0.05,
        source=SIMULATED,
        if_agrees=checks.surrogates(passed, what),
        if_differs=checks.excludes(interval, published, f"the published {published}", ".2f", "r"),
        cause="our stand-in data: the simulation has no two regimes",
    )
    run.say(f"The control meets this rule in {sum(passed)} of {len(passed)} {what}.")


# %%
judge_u("joh-u-discriminability", "f1", plain_observer, "sets of observers with no regimes", 0.26)
judge_u("joh-u-reliability", "reliability", unrelated_reliability, "sets of shuffled deflections", 0.6)

# %% [markdown]
# ## Where we depart from the paper
#
# **Other cells.** Nothing here confirms or refutes a finding about mouse cortex. The fly's epoch begins with the flash
# of the screen coming on, and has only 20 ms of baseline. Its deflection is near chance, which makes it easy to beat.
# The monkeys' files are sorted by contrast and the order of trials is lost, so the time before the stimulus is our
# only control for drift there.
#
# **Reductions in `standard`.** `paper` removes all but the last.
#
# - The search breeds 100 templates for 10 generations, and 15 vote. The paper has 300 for 100, and 45 vote.
# - At most 7 cells are simulated in a category, each with 6 hold-outs for the paper's 20.
# - Fixed points are found for two trials of each stimulus.
# - The test for drift has one hold-out for each surrogate.
# - Of your own cell, about 200 trials are used.
# - In a large node, a tree tries 8 or 16 cuts of a feature in the search and 256 for the vote. MATLAB tries them all.
#
# **Our choices.**
#
# - **Nothing is learnt from held-out trials.** The paper embeds all trials joined end to end. We embed within trials,
#   and learn the axes, the z-scores, the deflection's window and each stimulus's state from training trials. Every
#   decoder, occupancy included, faces the same hold-outs. Decoding uses the recorded onset, not a detected one.
# - **Where the text is unclear.** The epoch is 500 ms, though 250 is also named. "20 ms averaging" is read as 20
#   samples. The library is z-scored over all training trials. Goodness of fit compares derivatives four steps on, and
#   no trial's error counts for more than 1. "Key-distance" is read as closeness, since its correlation is positive,
#   and is correlated with measures scaled within each cell; orientations wrap round.
# - **Noise** (Fig. 5f) is the paper's absolute variant, as a median over trials.
# - **Fixed points** are found numerically, so a distant one may be missed. They come from the best template of each
#   cell's first hold-out.
# - **Pictures.** Fig. 1 is redrawn without the brain atlas. Fig. 2c shows single trials of three recordings, not eight.

# %%
run.finish()
