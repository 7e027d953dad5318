# %% [markdown]
# # Zhao & Park 2016: velocity fields of model circuits
#
# **Given only the paths that a circuit's activity took, can we recover the rule that moved it: its attractors, its
# saddles, and what it would do under an input that it never had?**
#
# Zhao Y, Park IM (2016). Interpretable nonlinear dynamic modeling of neural trajectories. *Advances in Neural
# Information Processing Systems* 29.
#
# **Data:** the paper's four model systems, simulated here, so the right answers are known. For a recording, see
# [zhao2016_cortex](zhao2016_cortex.ipynb).
#
# **Run time:** about a minute and a half on two cores; less when run again.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
n_seeds: int = None  # repeats of Table 1 and Figs 1-2, each with new data and a new start
n_repeats: int = None  # the same for Figs 3-4
adam_steps: int = None
adam_learning_rate: float = 0.01
delay_steps: int = 10  # for the FitzHugh-Nagumo embedding

# %%
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score

from trialwise import plots
from trialwise import velocity_field as vf
from trialwise.intervals import bootstrap_interval
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, RED
from trialwise.plots import velocity_field as panels
from trialwise.reproduce import Run
from trialwise.simulate import dynamical_systems as systems

run = Run("zhao2016_theory", globals())
seeds = [[seed, n] for n in range(run.choose("n_seeds", quick=1, standard=10, paper=10))]
repeats = [[seed, n] for n in range(run.choose("n_repeats", quick=1, standard=5, paper=10))]
adam_steps = run.choose("adam_steps", quick=7000, standard=20_000, paper=20_000)
checks = repeats if profile == "paper" else repeats[:3]  # for our own side questions
small = profile == "quick"
effort = {"max_iter": 30} if small else {}
if not (seeds and repeats):
    raise ValueError("n_seeds and n_repeats must be at least 1")

# %% [markdown]
# ## The model
#
# A **velocity field** says, for each state $x$ and input $u$, where the state goes next:
#
# $$x_{t+1} = x_t + W\phi(x_t) - \lambda x_t + B(x_t)\,u_t$$
#
# $\phi$ is a set of Gaussian bumps, scaled to add up to one. Each bump carries a velocity (a column of $W$) and a
# response to the input (its part of $B$). Far from the data the bumps vanish, and the **leak** $\lambda$ pulls the
# state back. The weights, the leak and the bumps' centres and widths are all fitted, to predict one step ahead.
#
# The paper's rival is the **locally linear** model, $x_{t+1} = x_t + A(x_t)\,x_t + B(x_t)\,u_t$, which has no leak.
#
# We fit both in two ways. **Adam** is the paper's gradient descent from random weights. **Projection** is ours: it
# solves for the weights exactly, and searches only for the centres and widths. Figures show projection unless they
# say otherwise.

# %%
adam = {"optimizer": "adam", "max_iter": adam_steps, "learning_rate": adam_learning_rate, "scaling": "none", "ridge": 0}
models = {
    ("field", "projection"): partial(vf.VelocityField, **effort),
    ("field", "Adam"): partial(vf.VelocityField, **adam),
    ("locally linear", "projection"): partial(vf.LocallyLinear, **effort),
    ("locally linear", "Adam"): partial(vf.LocallyLinear, **adam),
}


def median_of(values, style=".2g"):
    """The median over seeds in words, with its 95% interval."""
    low, high = bootstrap_interval(values, np.median, random_state=seed)
    return f"{np.median(values):{style}}" + (f" ({low:{style}} to {high:{style}})" if len(values) > 1 else "")


def points_table(points):
    return pd.DataFrame([(*p.location, p.kind, p.speed) for p in points], columns=["x", "y", "kind", "speed_per_step"])


def stacked(tables, name):
    return pd.concat({key: pd.DataFrame(table) for key, table in tables.items()}, names=[name, "row"])


# %% [markdown]
# ## Fig. 1: a decision
#
# In Wong and Wang's model two populations, $s_1$ and $s_2$, compete. Each choice is a **stable point**, and a
# **saddle** lies between them. The input is the stimulus's coherence, which favours one side.
#
# We train 10 bumps on 90 paths of 0.5 s at coherences 0 and ±0.5. Then we ask for 30 paths at coherence 1, twice as
# strong as any seen.


# %%
def learn_decisions(key):
    rng = np.random.default_rng(key)
    train, test = systems.simulate_decisions(random_state=rng), systems.simulate_decisions([1], random_state=rng)
    rows, start = [], rng.integers(2**31)
    for (name, optimiser), model in models.items():
        fit = model(10, random_state=start).fit(train.series, train.inputs)
        errors = [vf.segment_error(fit, x, u, n_steps=500) for x, u in zip(test.series, test.inputs, strict=True)]
        rows.append((key[1], name, optimiser, fit, fit.training_error_, np.mean(errors), np.std(errors)))
    return pd.DataFrame(rows, columns=["repeat", "model", "optimiser", "fit", "training", "prediction", "sd"])


fits = pd.concat(run.map(learn_decisions, seeds, "Decision model"), ignore_index=True)
by_method = dict(list(fits.groupby(["model", "optimiser"], sort=False)))
fields = list(by_method["field", "projection"]["fit"])

# %% [markdown]
# A **fixed point** is where the speed is zero. A **ghost** is where it dips without reaching zero, which is what
# remains when a stable point and a saddle have merged. One search finds both, in the learned field and in the true one.

# %%
square = [[0, 1], [0, 1]]


def true_step(coherence):
    return lambda points: 0.001 * systems.decision_velocity(points, coherence)


def true_points(coherence):
    return vf.find_slow_points(true_step(coherence), square, n_starts=30)


def draw_decision(ax, field, coherence, colour_bar=False):
    label = "log₁₀ learned speed (1/s)" if colour_bar else None
    shading = {"dt": 0.001, "levels": np.linspace(-0.8, 1.2, 11), "speed_label": label}
    grid = panels.phase_portrait(ax, field, coherence, bounds=square, show_nullclines=False, **shading)
    panels.nullclines(ax, true_step(coherence), square, "-")
    panels.slow_points(ax, true_points(coherence))
    ax.set(xlabel="$s_1$", ylabel="$s_2$", aspect="equal", title=f"coherence {coherence:g}")
    return grid


# %%
fig, ax = plots.figure("a b; c d", height=6.3)
starts, grids, found = np.array([[0.15, 0.25], [0.85, 0.7]]), {}, {}
for name, coherence in zip("abcd", (0, 0.5, -0.5, 1), strict=True):
    panels.directions(ax[name], true_step(coherence), square)
    grids[coherence] = draw_decision(ax[name], fields[0], coherence, colour_bar=name in "bd")
    found[coherence] = points_table(fields[0].slow_points(coherence, bounds=square))
    panels.paths(ax[name], systems.integrate(systems.decision_velocity, starts, np.full((2, 1001), coherence), 0.001))
    panels.paths(ax[name], fields[0].simulate(starts, 1000, coherence), RED, linestyle="--")
ax["d"].set_title("coherence 1, never seen")
lines = {"true": (INK, "-"), "learned": (RED, "--"), "s₁ nullcline": (ORANGE, "-"), "s₂ nullcline": (GREEN, "-")}
panels.key(ax["a"], lines, ["stable", "saddle", "ghost"])
caption = "Fig. 1. The decision model (black) and the field learned from it (red), for the first seed."
run.save(fig, "fig1", caption, velocities=stacked(grids, "coherence"), slow_points=stacked(found, "coherence"))

# %% [markdown]
# Arrows show direction, and shading is darker where the learned flow is slow. A **nullcline** is where one true
# variable stops changing, so true fixed points lie where two cross. Where the fit is good, red arrows hide black ones
# and each small red mark sits on a large black one. In **d** the nullclines have parted on the left: the losing choice
# is no longer stable. Now we check every seed.


# %%
def distance_to(truth, points):
    """From a true point to the nearest learned one of its kind."""
    return min((np.linalg.norm(p.location - truth.location) for p in points if p.kind == truth.kind), default=np.inf)


def recovered(field):
    three_points = True
    for coherence in (0, 0.5, -0.5):
        fixed = [p for p in field.slow_points(coherence, bounds=square) if p.kind != "ghost"]
        three_points &= len(fixed) == 3 and all(distance_to(truth, fixed) <= 0.05 for truth in truths[coherence])
    unseen, ghost = field.slow_points(1, bounds=square), next(p for p in truths[1] if p.kind == "ghost")
    return three_points, sum(p.kind == "stable" for p in unseen) == 1 and distance_to(ghost, unseen) <= 0.1


truths = {coherence: true_points(coherence) for coherence in (0, 0.5, -0.5, 1)}
hits = np.array([recovered(field) for field in fields])
hits_by_adam = np.array([recovered(field) for field in by_method["field", "Adam"]["fit"]])
run.report(seeds_with_the_fixed_points=hits[:, 0].sum(), band=(len(seeds), len(seeds)))
run.report(seeds_with_the_ghost=hits[:, 1].sum(), band=(0, len(seeds)))
for claim, ours, theirs in zip(("zha-fixed-points", "zha-ghost"), hits.T, hits_by_adam.T, strict=True):
    run.claim(claim, f"in {ours.sum()} of {len(ours)} seeds ({theirs.sum()} with Adam)", ours.mean() > 0.5)

# %% [markdown]
# ## Table 1: does the leak matter?
#
# **Training error** is the mean squared distance missed in one step. **Prediction error** is the same over whole paths
# at coherence 1, given only their starts; `sd` is its spread over the 30 paths. These are medians over seeds.

# %%
table = fits.groupby(["model", "optimiser"], sort=False)[["training", "prediction", "sd"]].median()
published = {"field": (4.06e-8, 0.002, 0.008), "locally linear": (2.04e-8, 0.244, 0.816)}
table = pd.concat([table, pd.DataFrame({(n, "as published"): row for n, row in published.items()}, table.columns).T])
run.save_table(table.rename_axis(["model", "optimiser"]), "table1")
print(table.to_string(float_format="≈{:.2e}".format))

# %%
fig, ax = plots.figure("a b; c d", height=5.6, height_ratios=[1, 1.7])
for name, column, at in (("a", "training", 0), ("b", "prediction", 1)):
    panels.errors_by_method(ax[name], {"\n".join(method): rows[column] for method, rows in by_method.items()})
    ax[name].hlines([row[at] for row in published.values()], [-0.3, 1.7], [1.3, 3.3], color=INK, linestyles=":")
    ax[name].set(ylabel=f"{column} error")
for name, optimiser in (("c", "projection"), ("d", "Adam")):
    draw_decision(ax[name], by_method["locally linear", optimiser]["fit"].iloc[0], 1, colour_bar=name == "d")
    ax[name].set_title(f"locally linear by {optimiser}, coherence 1")
caption = "Table 1, seed by seed (dotted: as published), and the locally linear model drawn as in Fig. 1d."
run.save(fig, "table1", caption, seeds=fits.drop(columns="fit"))

# %% [markdown]
# The paper puts the locally linear model's failure down to flow that leaves the data. If the model were to blame, its
# dots in **b** would lie far above the field's under either optimiser. We let the claim pass if they do under one.

# %%
ours, by_adam = by_method["field", "projection"], by_method["field", "Adam"]
ratios = table["prediction"]["locally linear"] / table["prediction"]["field"]
run.report(training_error=ours["training"].median(), band=(1e-11, 4e-9))
run.report(prediction_error=ours["prediction"].median(), band=(1e-5, 2e-3))
run.report(training_error_adam=by_adam["training"].median(), band=(1e-8, 5e-6))
run.report(locally_linear_ratio=ratios["projection"], band=(0.1, 1000))
run.report(locally_linear_ratio_adam=ratios["Adam"], band=(1e-4, 1e4))
for column in ("training", "prediction"):
    words = f"{median_of(ours[column])}; with Adam {median_of(by_adam[column])}"
    run.claim(f"zha-{column}", words, ours[column].median() <= float(run.published(f"zha-{column}")))
words = [
    f"{median_of(by_method['locally linear', name]['prediction'])} by {name}, {ratios[name]:.2g} times the field's"
    for name in ("Adam", "projection")
]
run.claim("zha-locally-linear", "; ".join(words), max(ratios["Adam"], ratios["projection"]) >= 10)

# %% [markdown]
# ## Beyond the paper: the bifurcation, and where the field is a guess
#
# Sweeping the coherence shows where the losing choice disappears, in truth and in each seed's field.
#
# A fitted field has arrows everywhere, even where no path went. To see which to believe, we refit it on resampled
# paths and hatch wherever this **ensemble** disagrees by more than a quarter of the speed. We do so for the full
# training set, and for a poorer one, like an experiment's, in which every trial starts near rest.


# %%
def diagram(points_at, coherences):
    return stacked({c: points_table(points_at(c)) for c in coherences}, "coherence").reset_index(level=0)


def learned_diagram(field, coherences):
    return diagram(partial(field.slow_points, bounds=square, n_starts=60), coherences)


def last_with_two_choices(points):
    choices = points[points["kind"] == "stable"].groupby("coherence").size()
    return choices.index[choices > 1].max()


coherences = np.linspace(-1, 1, 11 if small else 81).round(3)
true_diagram = run.cached(diagram, true_points, coherences)
diagrams = run.map(learned_diagram, fields, "Bifurcations", coherences=coherences)
run.report(true_bifurcation=last_with_two_choices(true_diagram))
run.report(learned_bifurcation=np.median([last_with_two_choices(each) for each in diagrams]), band=(0.5, 0.9))

# %%
everywhere = systems.simulate_decisions(random_state=seeds[0])
near_rest = 0.2 * np.array([x[0] for x in everywhere.series])
drive = np.array(everywhere.inputs)[..., 0]
training_sets = {
    "starts everywhere": everywhere.series,
    "starts near rest": list(systems.integrate(systems.decision_velocity, near_rest, drive, 0.001)),
}


def ensemble(series):
    model = vf.VelocityField(10, **effort)
    return vf.fit_ensemble(model, series, everywhere.inputs, n_members=3 if small else 10, random_state=seed)


ensembles = dict(zip(training_sets, run.map(ensemble, training_sets.values(), "Ensembles"), strict=True))

# %%
fig, ax = plots.figure("a a; b c", height=5.9, height_ratios=[1, 1.4])
panels.bifurcations(ax["a"], pd.concat(diagrams), "coherence", "x", RED, alpha=0.5, ms=4)
panels.bifurcations(ax["a"], true_diagram, "coherence", "x", INK, ms=2)
ax["a"].axvspan(-0.5, 0.5, color=GREY, alpha=0.15, linewidth=0)
ax["a"].set(xlabel="coherence (shaded: the range of training)", ylabel="$s_1$ at the slow point")
doubts = {}
for name, (label, members) in zip("bc", ensembles.items(), strict=True):
    draw_decision(ax[name], members[0], 0, colour_bar=name == "c")
    panels.paths(ax[name], training_sets[label], BLUE, marker="", linewidth=0.3, alpha=0.5)
    doubts[label] = panels.uncertainty(ax[name], members, 0, square)
    ax[name].set_title(f"{label}, coherence 0")
panels.key(ax["a"], {"true": (INK, "-"), "learned": (RED, "-"), "training": (BLUE, "-")}, ["stable", "saddle", "ghost"])
caption = "The learned bifurcation diagram beside the true one (a), and where an ensemble disagrees (b, c; hatched)."
tables = {"true": true_diagram.reset_index(drop=True), "learned": stacked(dict(enumerate(diagrams)), "repeat")}
run.save(fig, "figS1", caption, **tables, disagreement=stacked(doubts, "training"))

# %% [markdown]
# Here the truth is known, so we can check the hatching. For the poorer training set, this is the median error of the
# drawn field's velocity, as a share of the true speed, inside and outside it.

# %%
grid = doubts["starts near rest"]
places, hatched = grid[["x", "y"]].to_numpy(), grid["disagreement"] > 0.25
truth, guess = true_step(0)(places), ensembles["starts near rest"][0].velocity(places, 0)
miss = pd.Series(np.linalg.norm(guess - truth, axis=1) / np.linalg.norm(truth, axis=1))
run.report(error_where_hatched=miss[hatched].median(), band=(0.3, 10))
run.report(error_elsewhere=miss[~hatched].median(), band=(0, 0.3))

# %% [markdown]
# ## Fig. 2: a spiking neuron, from its voltage alone
#
# The FitzHugh-Nagumo neuron has a voltage $v$ and a recovery variable $w$, but an electrode sees only $v$. So the
# state is the voltage now and a little earlier: a **delay embedding**. We train 50 bumps on 100 paths under a noisy
# current. We test on 20 new ones, and on a sinusoidal current with more noise.
#
# As in the paper, a prediction runs freely and restarts from the truth every 100 steps. The last step of such a
# stretch is the hardest, so we also score it alone.


# %%
def embedded(paths, delay):
    return [np.column_stack([x[delay:, 0], x[:-delay, 0]]) for x in paths.series], [u[delay:] for u in paths.inputs]


def learn_neuron(key, delay):
    rng = np.random.default_rng(key)
    simulate = partial(systems.simulate_fitzhugh_nagumo, random_state=rng)
    train, test = embedded(simulate(15 if small else 100), delay), embedded(simulate(3 if small else 20), delay)
    wave = 0.3 + 0.5 * np.sin(2 * np.pi * np.arange(2001) / 500)
    [strange], [current] = embedded(simulate(1, mean_current=wave, noise_sd=0.5), delay)
    size = {"n_basis": 20, "ridge": 1e-6} if small else {"n_basis": 50}
    field = vf.VelocityField(**size, **effort, random_state=rng).fit(*train)
    runs = [(x, field.predict_segments(x, u, n_steps=100)) for x, u in zip(*test, strict=True)]
    forced = field.predict_segments(strange, current, n_steps=200)
    low, high = np.min(train[0]), np.max(train[0])
    reach = np.abs(forced - (low + high) / 2).max(axis=0) / ((high - low) / 2)  # 1 is the edge of the training range
    scores = {
        "r2": np.median([r2_score(x[1:, 0], guess[:, 0]) for x, guess in runs]),
        "r2_last_step": r2_score(*np.hstack([[x[100::100, 0], guess[99::100, 0]] for x, guess in runs])),
        "reach": reach.max(),
        "reach_of_v": reach[0],
        "rests": any(p.kind == "stable" and p.location[0] < 0 for p in field.slow_points(0.3)),
    }
    return {"field": field, "c": runs[0], "d": (strange, forced), "scores": scores}


if not 0 < delay_steps < 1000:
    raise ValueError(f"delay_steps must be from 1 to 999, not {delay_steps}")
neurons = run.map(learn_neuron, seeds, "FitzHugh-Nagumo", delay=delay_steps)
neuron, scores = neurons[0], pd.DataFrame([each["scores"] for each in neurons])

# %%
fig, ax = plots.figure("a b; c c; d d", height=6.2, height_ratios=[2.3, 1, 1])
plane, steady = [[-2.5, 2.5], [-1, 2]], partial(systems.fitzhugh_nagumo_velocity, current=0.3)
true_paths = systems.integrate(systems.fitzhugh_nagumo_velocity, [[-1, 1.5], [0.5, 0]], np.full((2, 601), 0.3), 0.1)
true_grid = panels.log_speed(ax["a"], steady, plane, "log₁₀ true speed")
panels.directions(ax["a"], steady, plane)
panels.nullclines(ax["a"], steady, plane, "-")
panels.slow_points(ax["a"], vf.find_slow_points(lambda points: 0.1 * steady(points), plane, max_speed=1e-6))
panels.paths(ax["a"], true_paths)
ax["a"].set(xlabel="$v$", ylabel="$w$", title="the true system, at a current of 0.3")

delayed = np.stack([true_paths[:, delay_steps:, 0], true_paths[:, :-delay_steps, 0]], axis=-1)
label = "log₁₀ learned speed"
grid = panels.phase_portrait(ax["b"], neuron["field"], 0.3, dt=0.1, speed_label=label, show_nullclines=False)
panels.paths(ax["b"], delayed)
panels.arrows_along(ax["b"], delayed, spacing=0.8)
panels.paths(ax["b"], neuron["field"].simulate(delayed[:, 0], delayed.shape[1] - 1, 0.3), RED, linestyle="--")
ax["b"].set(xlabel="$v$", ylabel=f"$v$, {delay_steps} steps earlier", title="learned from $v$ alone")

traces = {}
for name, n_steps, title in (("c", 100, "a new noisy current"), ("d", 200, "a sinusoidal current, never seen")):
    actual, guess = (each[:, 0] for each in neuron[name])
    times = 0.1 * np.arange(len(actual))
    panels.prediction(ax[name], times, actual, guess, n_steps)
    ax[name].set(xlabel="time (model units)", ylabel="$v$", title=f"{title}; restarts every {n_steps} steps")
    traces[name] = {"time": times[1:], "true": actual[1:], "predicted": guess}
lines = {"true": (INK, "-"), "learned": (RED, "-"), "v nullcline": (ORANGE, "-"), "w nullcline": (GREEN, "-")}
panels.key(ax["a"], lines, ["stable", "unstable", "saddle", "ghost"])
caption = "Fig. 2. The FitzHugh-Nagumo neuron, and predictions from its voltage (first seed)."
run.save(fig, "fig2", caption, true=true_grid, learned=grid, traces=stacked(traces, "panel"), scores=scores)

# %% [markdown]
# In **b** only the neighbourhood of the loop was ever visited; the rest is a guess. In **c** and **d**, each dot is a
# restart. This neuron rests just below threshold, so a small error can add or lose a whole spike, or turn the true
# resting point of **a** into a ghost in **b**. We count the seeds that keep it stable. For **d**, **reach** is how far
# the prediction strays in either coordinate, though only $v$ is drawn: 1 is the edge of the training range.
#
# The paper's delay of "10" may mean steps or units of time (100 steps), so we try the second reading too.

# %%
longer = [each["scores"]["r2"] for each in run.map(learn_neuron, checks, "Longer delay", delay=100)]
run.report(oscillator_r2=scores["r2"].median(), oscillator_r2_delay_100=np.median(longer), band=(0, 1))
run.report(oscillator_r2_last_step=scores["r2_last_step"].median(), band=(-1, 1))
run.report(farthest_reach=scores["reach"].max(), band=(0.8, 30))
run.report(seeds_with_a_stable_rest=scores["rests"].sum(), band=(0, len(seeds)))
words = f"R² {median_of(scores['r2'], '.2f')}; at the 100th step alone {median_of(scores['r2_last_step'], '.2f')}"
run.claim("zha-oscillator", words, scores["r2"].median() > 0.8)
bounded = scores["reach"] <= 2
words = f"{median_of(scores['reach'])} times the range; within twice in {bounded.sum()} of {len(bounded)} seeds"
words += f"; at worst {scores['reach'].max():.1f} times, and {scores['reach_of_v'].max():.1f} for v itself"
run.claim("zha-bounded", words, bounded.mean() > 0.5)

# %% [markdown]
# ## Fig. 3: a ring of head directions
#
# Here the radius relaxes to 2, and the input $I$ turns the angle. Without input, every point of the ring is fixed. We
# train 50 bumps on 150 paths, each with a steady turn plus strong noise.
#
# The model is linear in the input, so its input pushes along a tangent, while a true turn also bends inwards, by an
# amount that grows with $I^2$. To see whether that matters, we also fit with $I^2$ as a second input.


# %%
def learn_ring(key, powers):
    rng = np.random.default_rng(key)
    train = systems.simulate_ring(40 if small else 150, random_state=rng)
    inputs = [u ** np.array(powers) for u in train.inputs]
    field = vf.VelocityField(20 if small else 50, random_state=rng, **effort).fit(train.series, inputs)
    points = points_table(field.slow_points(np.zeros(len(powers)), n_starts=400))
    return field, points.assign(radius=np.hypot(points["x"], points["y"]))


def on_the_ring(points):
    near = points[(points["radius"] - 2).abs() <= 0.2]
    fixed = near[near["kind"] != "ghost"]
    radius = points["radius"][points["radius"].between(1, 2.5)].median()
    return {"fixed": len(fixed), "stable": (fixed["kind"] == "stable").sum(), "radius": radius}


rings = run.map(learn_ring, repeats, "Ring", powers=[1])
bent = run.map(learn_ring, checks, "Ring, with the square", powers=[1, 2])
counts, bent_counts = (pd.DataFrame([on_the_ring(points) for _, points in each]) for each in (rings, bent))

# %%
fig, ax = plots.figure("a c; b b", height=5.2, height_ratios=[2, 1])
plane, grids = [[-3, 3], [-3, 3]], {}
for name, (field, _), rest, title in (
    ("a", rings[0], 0, "the paper's model"),
    ("c", bent[0], [0, 0], "given $I^2$ too"),
):
    panels.directions(ax[name], partial(systems.ring_velocity, turning=0), plane)
    shading = {"dt": 0.01, "levels": np.linspace(-1.6, 0.4, 11), "speed_label": "log₁₀ learned speed"}
    grids[name] = panels.phase_portrait(ax[name], field, rest, bounds=plane, show_nullclines=False, **shading)
    ax[name].plot(*(2 * f(np.linspace(0, 2 * np.pi, 200)) for f in (np.cos, np.sin)), color=INK, linewidth=0.6)
    ax[name].set(xlabel="$x$", ylabel="$y$", aspect="equal", title=f"{title}, without input")

trial = systems.simulate_ring(5, random_state=[seed, 0, 1])
actual, turning = trial.series[3], trial.inputs[3]
guess, times = rings[0][0].simulate(actual[0], 500, turning), 0.01 * np.arange(501)
ax["b"].plot(times, actual, color=INK)
ax["b"].plot(times, guess, color=RED, linestyle="--")
ax["b"].set(xlabel="time (model units)", ylabel="$x$ and $y$", title="the paper's model, under a new input")
panels.key(ax["a"], {"true": (INK, "-"), "learned": (RED, "--")}, ["stable", "unstable", "saddle", "ghost"])
path = pd.DataFrame(np.c_[times, actual, guess], columns=["time", "x", "y", "predicted_x", "predicted_y"])
found = stacked({"a": rings[0][1], "c": bent[0][1]}, "panel")
caption = "Fig. 3. The ring attractor (first seed). Panel c is ours."
run.save(fig, "fig3", caption, velocities=stacked(grids, "panel"), slow_points=found, path=path)

# %% [markdown]
# No finite set of bumps can hold a whole ring still, so a fit breaks it into a few fixed points and ghosts, joined by a
# very slow drift. Compare the dark band, which is the learned ring, with the true one in black.

# %%
run.report(ring_radius=counts["radius"].median(), band=(1.6, 1.9))
run.report(ring_radius_with_square=bent_counts["radius"].median(), band=(1.9, 2.1))
passed = (counts["fixed"] >= 4) & (counts["stable"] > counts["fixed"] / 2)
words = [
    f"radius {median_of(c['radius'], '.2f')}; {c['stable'].sum()} stable of {c['fixed'].sum()} fixed points within 10%"
    for c in (counts, bent_counts)
]
words = f"met in {passed.sum()} of {len(passed)} seeds: {words[0]}. Given I² too ({len(bent)} seeds): {words[1]}"
run.claim("zha-ring", words, passed.mean() > 0.5)

# %% [markdown]
# ## Fig. 4: chaos
#
# In the Lorenz system nearby paths part quickly, so every prediction must fail in the end. We train 10 bumps on 19
# paths and predict a twentieth, restarting every 50 steps.


# %%
def learn_lorenz(key):
    rng = np.random.default_rng(key)
    *train, test = systems.simulate_lorenz(n_steps=700 if small else 5000, random_state=rng).series
    field = vf.VelocityField(10, random_state=rng).fit(train)
    guess = field.predict_segments(test, n_steps=50)
    last_step = r2_score(test[50:], field.predict(test, n_steps=50))
    return field, test, guess, {"r2": r2_score(test[1:], guess), "r2_last_step": last_step}


chaos = run.map(learn_lorenz, repeats, "Lorenz")
field, test, guess, _ = chaos[0]
scores = pd.DataFrame([each[3] for each in chaos])

# %%
fig, ax = plots.figure("a b1 c1; a b2 c2; a b3 c3", height=3.1, width_ratios=[1.5, 1.6, 1], in_3d="a")
shown, steps = test[:300], np.arange(min(len(test), 1001))
ax["a"].quiver(*shown.T, *np.diff(test[:301], axis=0).T, color=INK, linewidth=1.1, arrow_length_ratio=0.2)
ax["a"].quiver(*shown.T, *field.velocity(shown).T, color=RED, linewidth=0.5, arrow_length_ratio=0.2)
ax["a"].set(xlabel="$x$", ylabel="$y$", zlabel="$z$", title="one step ahead")
ax["a"].set_box_aspect(None, zoom=0.72)
ax["a"].locator_params(nbins=3)
ax["a"].tick_params(pad=-2)
ax["a"].xaxis.labelpad = ax["a"].yaxis.labelpad = ax["a"].zaxis.labelpad = -6
for row, variable in enumerate("xyz"):
    for name, span in (("b", steps), ("c", steps[100:301])):
        panels.prediction(ax[f"{name}{row + 1}"], span, test[span, row], guess[span[:-1], row], 50)
        ax[f"{name}{row + 1}"].set(ylabel=f"${variable}$", xlabel="step" if variable == "z" else "")
panels.key(ax["a"], {"true": (INK, "-"), "predicted": (RED, "-")})
path = pd.DataFrame(np.c_[test[1:], guess][:1000], columns=[*"xyz", "predicted_x", "predicted_y", "predicted_z"])
run.save(fig, "fig4", "Fig. 4. The Lorenz system, on a test path (first seed).", path=path, scores=scores)

# %% [markdown]
# **b** shows the start of the test path, and **c** a closer look. An error shows as a red stretch that takes the other
# wing of the attractor. The scores are for the whole path.

# %%
run.report(lorenz_r2=scores["r2"].median(), band=(0.6, 1))
run.report(lorenz_r2_last_step=scores["r2_last_step"].median(), band=(0.3, 1))
words = f"R² {median_of(scores['r2'], '.3f')}; at the 50th step alone {median_of(scores['r2_last_step'], '.3f')}"
run.claim("zha-lorenz", words, scores["r2"].median() > 0.8)

# %% [markdown]
# ## The paper's claims
#
# Numbers are medians over seeds, with 95% intervals. Unless Adam is named, they are for projection.

# %%
run.finish()

# %% [markdown]
# ## Where we depart from the paper
#
# - **The locally linear model** need not fail. The paper's error has an SD several times its mean, which points to a
#   few runaway paths in one fit. Gradient descent from random weights leaves whatever the data do not pin down at its
#   random start, and that can hit either model. The likely cause is one unlucky fit: look for such
#   outliers among the seeds of Table 1b.
# - **The ring's radius.** We solve the paper's polar equations exactly. Its noisy input then bends each step inwards,
#   which a model linear in the input can only read as a steady pull, so the learned ring is too small. Giving it $I^2$
#   (Fig. 3c) tests this. Euler steps in $x$ and $y$ would hide the effect, and the paper does not say how it simulated.
# - **The ring's stability.** Around a closed ring, stable points and saddles must alternate, so only half of the true
#   fixed points can be stable. The paper takes minima of speed for fixed points; these include ghosts, which may
#   explain its majority. We count a point as fixed only if the speed there is zero.
# - **The neuron's resting point.** Noise makes the two voltages an imperfect reading of $w$, and the true rest is only
#   just stable, so the field can predict well and still fire for ever under a steady current. Its R² is over whole
#   100-step stretches, as drawn in the paper; the 100th step alone is given beside it.
# - **Adam's settings** are not published. Ours are 20,000 batches of 256, with a rate that falls from 0.01 to zero. Of
#   0.001, 0.01 and 0.1, that rate gave both models their least training error on a separate data set. Verdicts on
#   the field are for projection; Adam's numbers stand beside them, and need not meet the same rules.
# - **Projection** scales each variable, leaks towards the data's mean instead of zero, keeps the leak above a small
#   floor, and has a tiny ridge penalty (1e-9). It places the bumps on 6,000 or more sampled steps, and solves for the
#   weights on all. The Adam fits do none of this.
# - **The decision model's constants** are those of Wong and Wang's own program. We did not have the paper's appendix.
# - **Where the paper is silent:** errors are summed over dimensions, test paths are as long as training paths, and the
#   sinusoid has a mean of 0.3, an amplitude of 0.5 and a period of 50. "Twice the range" is about its midpoint.
#   A rule that names no seeds is applied to the median, or must hold in most seeds.
# - **Bounded is not the same as close.** The leak takes over only where every bump has faded. Nearer in, a field can
#   fling an unfamiliar state several ranges out, which is why we give the worst seed beside the median. Such a flight
#   hangs on rounding, so the worst seed can differ tenfold between processors.
# - **No observation noise.** These paths are exact. Noise in a recording makes a fitted field contract where the
#   circuit does not: see [when_to_trust](when_to_trust.ipynb).
# - **`standard`** uses the paper's sizes throughout. It repeats Figs 3-4 five times and our side questions
#   three times, where `paper` has ten of each.
