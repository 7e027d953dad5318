# %% [markdown]
# # Johnson et al. 2020: decoding the stimulus from fitted equations
#
# **A tuning curve keeps one number of each response: how far it moved from baseline. Do the wiggles that it throws
# away tell us more about the stimulus?**
#
# Johnson JK, Geng S, Hoffman MW, Adesnik H, Wessel R (2020). Precision multidimensional neural population code
# recovered from single intracellular recordings. *Scientific Reports* 10, 15997.
#
# The paper fits differential equations to one cell's trace on one trial, and names the stimulus from their
# coefficients. In mouse visual cortex this named 29% of trials, where the size of the response named 23%. The authors
# conclude that a single cell reveals the dynamics of the population that drives it.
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
import numpy as np
import pandas as pd
from IPython.display import display
from johnson2020 import figures, preparation, verdicts
from johnson2020.contest import DECODERS, Contest, in_five_folds, in_turn, scrambled
from johnson2020.variants import AS_ABOVE, Variations

from trialwise import ode_decoding as od
from trialwise import plots
from trialwise.datasets.housefly import load_housefly
from trialwise.datasets.retina_currents import load_retina_currents
from trialwise.datasets.v1_field_potentials import load_field_potentials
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
# **Deflection** is the size of a response, the one number that a tuning curve keeps. A **spectrum** is the power of
# the trace at each frequency: it sees rhythm, and needs no equations. Every rate is the share of trials named correctly
# among those that the decoder had never seen.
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
    recorded=lambda: preparation.numbered(load_housefly()[:n_cells], "fly photoreceptor"),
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
# Here is the whole fit in plain NumPy. First the embedding. Each row of the **Hankel matrix** $H$ is one piece of a
# trace. Its main axes $U$ are the leading eigenvectors of $H^\top H$, and a trial's trajectory is $HU$.

# %%
n_delays = round(first.embedding["window_ms"] * first.rate / 1000)
pieces = np.lib.stride_tricks.sliding_window_view(first.responses, n_delays + 1, axis=1)
gram = sum(hankel.T @ hankel for hankel in pieces)
axes = np.linalg.eigh(gram).eigenvectors[:, ::-1][:, :n_dimensions]
path = (pieces[0] - pieces.mean(axis=(0, 1))) @ axes

# %% [markdown]
# Then the equations. We estimate the velocity from neighbouring points, smooth it over three steps, and regress it on
# the terms $\Theta$. A **template** says which terms to use. We take the plainest: a constant, x, y and z.
#
# $$\dot x_t \approx \frac{8\,(x_{t+1} - x_{t-1}) - (x_{t+2} - x_{t-2})}{12\,\Delta t}, \qquad
# \Xi = \operatorname{argmin}_\Xi\, \lVert \dot X - \Theta\,\Xi \rVert^2$$

# %%
slope = (8 * (path[3:-1] - path[1:-3]) - (path[4:] - path[:-4])) * first.rate / 12
velocity = (slope[:-2] + slope[1:-1] + slope[2:]) / 3
terms = np.column_stack([np.ones(len(velocity)), path[3:-3]])
xi = np.linalg.lstsq(terms, velocity)[0]

# %%
caption = (
    "The method on one trial. a: the main axes, which act as filters on the recent past. b: the variables that they "
    "make. c: the last variable's velocity, and what the linear equation gives for it."
)
run.show(figures.by_hand(axes, path, velocity, terms @ xi, first.rate), caption)

# %% [markdown]
# Each variable is the same trace through another filter. A rhythm reaches them out of step, so the trajectory goes
# round, and the coefficients say how fast. The library does the same fit, for any template. (The sign of an axis is
# arbitrary, so we compare sizes.)

# %%
paths = first.trajectories()
linear = od.linear_template(n_dimensions)
equations = od.fit_equations(paths[0], first.rate, linear)
gap = abs(abs(equations.coefficients[: len(xi)]) - abs(xi)).max() / abs(xi).max()
run.say(f"The two fits {'agree to within' if gap < 1e-4 else 'differ by more than'} 0.01% of the largest coefficient.")
equations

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
contest = Contest(run, search, seed)

# %% [markdown]
# As in the paper, one trial (or group) of each stimulus is held out, 20 times over.

# %%
ALSO = ("two states", "best fit", "occupancy")
if cells:
    held_out, templates = contest.hold_out(task, cells, in_turn(n_hold_outs), ALSO)

# %% [markdown]
# Two controls should come out empty. One decodes direction, which the cell cannot see. The other **scrambles** the
# labels afresh for each hold-out. If either beat chance, something other than the stimulus would be giving labels away.

# %%
controls = {"direction": in_turn(n_hold_outs, "direction")} if source.kind == "recorded" else {}
controls["scrambled"] = scrambled(n_hold_outs)
if cells:
    empty = {name: contest.hold_out(name, cells, plan)[0] for name, plan in controls.items()}
    rates = od.rates_by_cell(pd.concat([held_out, *empty.values()]), DECODERS)

# %% [markdown]
# For each stimulus we also note its mean deflection, its **reliability** (that mean over its SD), how well it is
# decoded, how noisy its traces are, and the fixed points of its equations. Fig. 5 uses most of these. How well one
# stimulus is decoded is its **F1** score, which is 1 if it is never missed and never named wrongly.

# %%
FIG_3 = (
    "Held-out decoding by deflection (a) and by its rivals (b). A dot is a cell; a box spans the quartiles; * is "
    "better than chance and † than deflection (p < 0.05). c: three cells' deflection (mean ± SD; ▲ is the most and ▼ "
    "the least preferred stimulus) and F1."
)
if cells:
    stimuli = contest.stimuli(cells, held_out, templates, n_fixed_point_trials)
    fig = figures.decoders(rates, stimuli, {(task, n): cell for n, cell in enumerate(cells[:3])})
    named = rates.assign(name=[cells[number].name for _, number in rates.index])
    run.save(fig, "fig3", f"Fig. 3. {FIG_3}", rates=named, stimuli=stimuli)
else:
    run.save(figures.unlabelled(), "fig3", f"Fig. 3. {FIG_3}")

# %% [markdown]
# A flat tuning curve under a high F1 means that the stimulus is in the trace's timing, and not its size. Direction can
# fall *below* chance: the trials most like a held-out one share its speed, and in the training set those all have
# other directions. A single cell can also lie well above chance, by luck among its 20 groups, or if the bars start
# at another phase in each direction. So the verdict asks speed to beat what direction gives in the same cell.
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
# Beating deflection is the paper's evidence that *equations* capture something. But where deflection is near chance,
# anything that sees a rhythm beats it. So those verdicts also ask the equations to beat the spectrum, by the interval
# of their gain over cells. If they do not, the paper's comparison holds, but says nothing in favour of equations.

# %%
if cells:
    by_cell = rates.loc[task]
    verdicts.above_chance(run, rates, task)
    verdicts.beats_deflection(run, "joh-beats-deflection", by_cell, "dynamical")
    verdicts.beats_deflection(run, "joh-best-fit", by_cell, "best fit")

# %% [markdown]
# That scrambled labels are at chance is a claim of absence, so its interval must exclude an effect. We ask for less
# than the 0.06 by which the paper's equations beat deflection.

# %%
if cells:
    verdicts.scrambled(run, empty["scrambled"], by_cell["chance"].mean(), seed)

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
    sizes = {"n_surrogates": n_surrogates, "n_repeats": 5 if profile == "paper" else 1, "stop_after": 3}
    _, p = od.surrogate_test(decoder, cell.responses, cell.labels, cell.groups, kind=kind, random_state=seed, **sizes)
    return p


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
    equations = od.best_fit_equations(cell.responses, **cell.embedding, **search, random_state=seed)
    return equations[cell.deflections().argmax()]


best = run.map(best_fit_example, pictured[:2], "Best fits")
examples = {row: (f"bred to fit: {cell.name}", each) for row, cell, each in zip("ac", pictured, best, strict=False)}
if cells:
    examples["b"] = (f"bred to decode: {first.name}", od.fit_equations(best[0].trajectory, first.rate, templates[0]))
examples = {row: (title, each, *each.reconstruct(n_starts)) for row, (title, each) in sorted(examples.items())}

# %%
caption = (
    "Fig. 4. Left: the coefficients of the trial of largest deflection; blank is unused. Right: its trajectory, and up "
    "to two paths that the equations generate. Where every path diverges, one is drawn until it strays."
)
plotted = {row: equations.standardized for row, (_, equations, _, _) in examples.items()}
run.save(figures.models(examples), "fig4", caption, source=sources, **plotted)
for row, (title, _, generated, _) in examples.items():
    run.say(f"In {row} ({title}), {np.isnan(generated[:, -1, 0]).sum()} of {n_starts} paths diverge.")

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
    fig, states = figures.states(rates.loc[[task]], stimuli, held_out)
    run.save(fig, "fig5", f"Fig. 5. {FIG_5}", stimuli=stimuli, held_out=states)
else:
    run.save(figures.unlabelled(), "fig5", f"Fig. 5. {FIG_5}")

# %% [markdown]
# That two numbers decode at all is no sign of two regimes: any two that differ by stimulus would serve as code names.
# The paper measures its U as a correlation with **closeness** to the most or the least preferred stimulus.

# %%
if cells:
    run.keep(u_shape_r_f1=verdicts.u_shape(stimuli, "scaled_f1")[0])
    run.keep(u_shape_r_reliability=verdicts.u_shape(stimuli, "scaled_reliability")[0])

# %% [markdown]
# With your own recording, the notebook ends here. The rest is about other recordings, and simulations.

# %%
if run.own_data:
    if cells:
        verdicts.occupancy(run, by_cell)
        verdicts.two_variables(run, by_cell)
    run.stop()

# %% [markdown]
# ## Do the settings matter?
#
# The authors tried other epochs, up to seven dimensions, equations for the **second derivatives** too, and axes from
# independent component analysis (**ICA**). They kept three dimensions, first derivatives and the main axes. We change
# one thing at a time. Every variant meets the same four hold-outs, which test each of a fly cell's trials once.
#
# First come the two places where the text can be read in another way: an epoch of 250 ms, and terms that are z-scored
# within each trial. Then the richer equations.

# %%
variations = Variations(contest, cells, n_hold_outs={"quick": 1, "standard": 4, "paper": 20}[profile])
readings = variations.readings(recordings, epoch=epoch, onset_ms=onset_ms, offset_ms=offset_ms, **preparing)
richer = variations.richer_equations({"quick": [4], "standard": [4, 5], "paper": [4, 5, 6, 7]}[profile])

# %% [markdown]
# The fly's grating drifts for 40 s, and by the end its bars have narrowed until the cell hardly follows them.
# So the response to its offset may hold little.
# In place of the paper's full response we take its longest duration, 1,250 ms.

# %%
whole, offset = (load_housefly(41)[:n_cells], 40_000) if source.kind == "recorded" else (recordings, 900)
epochs = variations.epochs(whole, offset, **preparing)

# %% [markdown]
# Last, our search is smaller than the paper's, which breeds 300 templates for 100 generations. Does that cost us? We
# run it at that size on the first two cells (on all of them in the profile `paper`).

# %%
full_size = (2, 12) if profile == "quick" else (100, 300)
searched = variations.searched_with(*full_size, n_cells=n_cells if profile == "paper" else 2)
plain = readings.loc[AS_ABOVE, "dynamical"]
large, small = searched["dynamical"].mean(), plain.iloc[: len(searched)].mean()
run.keep(rate_full_search=large, rate_own_search_same_cells=small)
run.say(f"On {len(searched)} cells, the larger search names {large:.0%} of trials, and ours {small:.0%}.")

# %%
varied = pd.concat([readings, epochs, richer, searched])
caption = "Decoding under other settings. A dot is a cell, and a bar the median over cells. Dotted is chance."
run.save(figures.variants(varied), "variants", caption, rates=varied)
verdicts.plain_settings(run, richer, plain)

# %% [markdown]
# Two claims of Figs 3 and 5 have waited for this, since a difference from the paper counts only if it holds under
# every reading of the text.

# %%
verdicts.occupancy(run, by_cell, readings)
verdicts.two_variables(run, by_cell, readings)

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
potentials, cortex = run.load(
    "macaque-v1-lfp-contrast",
    recorded=load_field_potentials,
    simulated=lambda: [
        simulate_field_potential(repeats=n_repeats + 2, name=n, random_state=[seed, ord(n)]) for n in "AB"
    ],
)
electrodes = [od.Cell.of(each, length_ms=2000, **embedding) for each in potentials]
in_cortex, _ = contest.hold_out("contrast", electrodes, in_five_folds, ("Welch spectrum", "Welch, before onset"))
in_cortex["monkey"] = [electrodes[number].trials["monkey"].iloc[0] for _, number, _ in in_cortex.index]

# %% [markdown]
# A monkey's two electrodes share their trials, so they are not two cells. We average their hits trial by trial, and
# resample trials for the interval. That leaves two animals, and a claim must hold in both.

# %%
by_monkey = in_cortex.reset_index().groupby("monkey").apply(verdicts.monkeys_rates, seed)
fig = figures.cortex(by_monkey.query("not decoder.str.startswith('gain')"))
caption = "Contrast, decoded from the field potential of two monkeys, with 95% intervals. Dotted is chance."
run.save(fig, "cortex", caption, source=cortex, rates=by_monkey, held_out=in_cortex)

# %% [markdown]
# Before the stimulus there is no contrast to see. Whatever is decoded then comes from drift or from the previous trial,
# and could help the equations too. So to count as above chance, they must also beat that control, on the same trials
# and in each monkey.

# %%
verdicts.cortex(run, by_monkey, cortex)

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
studies = [
    contest.hold_out(name, group, in_turn(n_simulated_hold_outs), ["two states"]) for name, group in models.items()
]
model_cells = [cell for group in models.values() for cell in group]
model_held_out = pd.concat([predictions for predictions, _ in studies])
model_rates = od.rates_by_cell(model_held_out, DECODERS)
model_templates = [each for _, bred in studies for each in bred]
model_stimuli = contest.stimuli(model_cells, model_held_out, model_templates, n_fixed_point_trials)

# %%
fig = figures.decoders(model_rates, model_stimuli, {(name, 0): models[name][0] for name in models if "size" in name})
caption = f"Fig. 3, on simulated cortical cells. {FIG_3}"
run.save(fig, "fig3_simulated", caption, source=SIMULATED, rates=model_rates, stimuli=model_stimuli)
pooled = model_rates.rename(lambda _: "all pooled", level="category")
run.save_table(od.compare_over_cells(pd.concat([pooled, model_rates])), "table1_simulated")
run.keep(**model_rates[["dynamical", "deflection", "spectral"]].median().add_prefix("simulated_median_rate_"))
verdicts.excitation(run, model_rates)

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
sizes = {"n_hold_outs": n_simulated_hold_outs, "n_controls": n_surrogates + 1}
verdicts.u_shapes(run, model_cells, model_rates["dynamical"], model_stimuli, seed=seed, **sizes)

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
#   That size is run on two fly cells, with four hold-outs each, and not on the others, the monkeys or the simulations.
# - Other settings get four hold-outs, and at most five dimensions.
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
# - **Variants.** The supplement is not at hand, so they follow the main text. ICA turns the main axes, and second
#   derivatives are regressed on the same terms. Neither they nor more dimensions get more generations.
#   Where ICA has not settled after 1,000 steps, we use its last axes.
#
# ## The paper's figures
#
# | figure | shows | here |
# |---|---|---|
# | 1a-d | the idea | redrawn from a simulation, without the brain atlas (`fig1`) |
# | 2a-c | traces and trajectories | redone on other data: a fly cell and a retinal cell (`fig2`) |
# | 3a-c | decoding, by deflection and by equations | redone on other data: flies (`fig3`) and monkeys (`cortex`) |
# | Table 1 | the same, by kind of recording | redone on flies (`table1`); the eight kinds need the authors' cells |
# | 4a-b | fitted equations, run forward | redone on other data (`fig4`) |
# | 5a-e | the U shape, and two states | redone on flies (`fig5`), which have almost no tuning curve, and simulated |
# | 6a-e | model neurons | in [johnson2020_neuron_models](johnson2020_neuron_models.ipynb) |
# | S1 | decoding the two extreme stimuli | not possible: a fly cell has no clearly preferred speed |
# | S2 | best fits, and scrambled labels | redone on flies, within `fig3` |
# | section S2 | epochs, dimensions, second derivatives, ICA | redone on flies (`variants`), but for the full epoch |
# | S8, S9 | fixed points, and noise | redone on flies (`fig5` g and f) |
# | S10 | where trajectories dwell | its decoder is in `fig3`; the maps are not drawn |
# | S3-S7, S11 | | not possible: the supplement is not at hand |

# %%
run.finish()
