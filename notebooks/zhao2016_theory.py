# %% [markdown]
# # Zhao & Park 2016: velocity fields of model circuits
#
# **Given only the paths that a circuit's activity took, can we recover the rule that moved it: its attractors, its
# saddles, and what it would do under an input that it never had?**
#
# Zhao Y, Park IM (2016). Interpretable nonlinear dynamic modeling of neural trajectories. *Advances in Neural
# Information Processing Systems* 29.
#
# The paper fits a map of arrows, a *velocity field*, that says where activity goes next from any state. It reports
# that the map recovers the stable states and the future paths of four textbook circuits.
#
# We simulate those four systems, so the right answers are known. We build one fit in a dozen lines, repeat it on new
# data, and put a control under each claim. It takes one or two minutes on two cores. Recordings come next, in
# [zhao2016_cortex](zhao2016_cortex.ipynb). To ask the question of your own, use [your_flow](your_flow.ipynb).

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
n_seeds: int = None  # repeats of Table 1 and Figs 1-3, each with new data and a new start
n_repeats: int = None  # the same for Fig. 4
adam_steps: int = None
adam_learning_rate: float = 0.01
delay_steps: int = 10  # for the FitzHugh-Nagumo embedding

# %%
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from sklearn.metrics import r2_score
from zhao2016 import experiments, systems
from zhao2016 import theory_figures as figures
from zhao2016.theory_verdicts import Verdicts, on_the_ring

from trialwise import velocity_field as vf
from trialwise.reproduce import Run

run = Run("zhao2016_theory", globals())
seeds = [[seed, n] for n in range(run.choose("n_seeds", quick=1, standard=10, paper=10))]
repeats = [[seed, n] for n in range(run.choose("n_repeats", quick=1, standard=5, paper=10))]
adam_steps = run.choose("adam_steps", quick=7000, standard=20_000, paper=20_000)
side_repeats = repeats if profile == "paper" else repeats[:3]  # for questions of our own, which decide no verdict
n_bumps, n_neurons, n_rings, n_lorenz_steps = (15, 15, 20, 700) if profile == "quick" else (50, 100, 150, 5000)
n_coherences, n_members, n_noisy_paths = (7, 2, 4) if profile == "quick" else (81, 10, 20)
if not (seeds and repeats and 0 < delay_steps < 1000):
    raise ValueError("n_seeds and n_repeats must be at least 1, and delay_steps from 1 to 999")

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. Each verdict stands below its figure, with its numbers.

# %%
run.summary()

# %% [markdown]
# ## The paths of a decision
#
# In Wong and Wang's model two populations, $s_1$ and $s_2$, compete. The input is the stimulus's **coherence**, which
# favours one side. This is all that the method gets to see: 90 paths of 0.5 s. Most end in one of two corners, which
# are the two choices.

# %%
train = systems.simulate_decisions(random_state=seeds[0])
run.show(figures.decision_paths(train), "The training paths, 30 at each coherence. A cross marks each start.")

# %% [markdown]
# ## The method, in a dozen lines
#
# A **velocity field** says, for each state $x$ and input $u$, where the state goes next:
#
# $$x_{t+1} = x_t + W\phi(x_t) - \lambda x_t + B(x_t)\,u_t$$
#
# Here $\phi$ is a set of Gaussian bumps, with centres $c_i$ and widths $\sigma_i$, scaled to add up to one:
#
# $$\phi_i(x) = \frac{e_i(x)}{10^{-7} + \sum_j e_j(x)}, \qquad e_i(x) = \exp\frac{-\|x - c_i\|^2}{2\sigma_i^2}$$
#
# Each bump carries a velocity (a column of $W$) and a response to the input (its part of $B$). Far from the data the
# bumps vanish, and the **leak** $\lambda$ pulls the state back. All of these are fitted, to predict one step ahead.
#
# So we first pair every state and its input with the step that followed.

# %%
paths, drives = np.array(train.series), np.array(train.inputs)
states = paths[:, :-1].reshape(-1, 2)
inputs = drives[:, :-1].reshape(-1, 1)
steps = np.diff(paths, axis=1).reshape(-1, 2)

# %% [markdown]
# Ten bumps will do. As in the paper, they start on the centres of ten clusters of states, and are as wide as those are
# far apart.


# %%
def bumps(x, centres, widths):
    heights = np.exp(-0.5 * np.sum(((x[:, None] - centres) / widths) ** 2, axis=2))
    return heights / (1e-7 + heights.sum(axis=1, keepdims=True))


centres = KMeans(10, random_state=seed).fit(states[::10]).cluster_centers_
width = pdist(centres).mean()

# %% [markdown]
# While the bumps and the leak stand still, the step is linear in the weights: each bump is one regressor, and each bump
# times the input is another. So the best weights are a least-squares fit. Our leak pulls towards the mean state.


# %%
def fitted_steps(centres, widths, leak):
    phi = bumps(states, centres, widths)
    regressors = np.hstack([phi, phi * inputs])
    pull = -leak * (states - states.mean(axis=0))
    weights = np.linalg.lstsq(regressors, steps - pull)[0]
    return regressors @ weights + pull


first_guess = fitted_steps(centres, width, leak=0)

# %% [markdown]
# That is already a velocity field. What remains is to move and resize the bumps, and to set the leak, so that the miss
# shrinks. `VelocityField` searches for them, and solves for the weights at every try. With its bumps, our lines should
# give its steps.

# %%
field = vf.VelocityField(10, random_state=seed).fit(train.series, train.inputs)
by_hand = fitted_steps(field.centres_, field.widths_, field.leak_)
by_library = field.velocity(states, inputs)

# %%
run.show(
    figures.by_hand(states, inputs, steps, (centres, first_guess), (field.centres_, by_hand), by_library),
    "a, b: the bumps' centres (blue), and the true and fitted steps at coherence 0, drawn 60 times as long. c: the two "
    "fits' steps along s₁.",
)

# %%
misses = first_guess - steps, by_hand - steps, by_hand - by_library
before, after, gap = (np.linalg.norm(miss) / np.linalg.norm(steps) for miss in misses)
run.say(
    f"The first bumps miss a step by {before:.0%} of its typical size, and the moved ones by {after:.1%}. Our lines "
    f"and the library, which adds a tiny penalty on the weights, differ by {gap:.3%}."
)

# %% [markdown]
# A **fixed point** is where the speed is zero. Each choice should be a **stable** one, with a **saddle** between them.
# One search finds them, in the learned field and in the true equations. At coherence 0:

# %%
square = [[0, 1], [0, 1]]


def true_points(coherence):
    return vf.find_slow_points(lambda x: 0.001 * systems.decision_velocity(x, coherence), square, n_starts=30)


def side_by_side(coherence):
    points = {"true": true_points(coherence), "learned": field.slow_points(coherence, bounds=square)}
    tables = {name: figures.points_table(each).sort_values("x", ignore_index=True) for name, each in points.items()}
    return pd.concat(tables, axis=1).drop(columns="speed_per_step", level=1).round(3)


side_by_side(0)

# %% [markdown]
# Now ask for coherence 1, twice as strong as any that the field has seen. In truth the losing choice has merged with
# the saddle. What is left is a **ghost**, where the speed dips without reaching zero.

# %%
side_by_side(1)

# %% [markdown]
# ## Fig. 1: the whole flow
#
# Arrows show direction, and shading is darker where the learned flow is slow. A **nullcline** is where one true
# variable stops changing, so true fixed points lie where two cross. In **d** they have parted on the left.

# %%
truths = {coherence: true_points(coherence) for coherence in (0, 0.5, -0.5, 1)}
fig, tables = figures.decisions(field, truths)
caption = (
    "Fig. 1. The decision model (black) and the field learned from it (orange). Where the fit is good, orange hides "
    "black. Here and below, a field is faded where its training paths seldom went."
)
run.save(fig, "fig1", caption, **tables)

# %% [markdown]
# ## Again, with new data and two optimisers
#
# One fit may be luck, so we repeat everything under several seeds. And we fit in two ways:
#
# - **Adam** is the paper's gradient descent, from random weights. Its settings are not published, so they are ours.
# - **Projection** is our optimiser, as above. It solves for the weights exactly, and searches only for the bumps.
#
# Both get the same start, the same tiny penalty, and the same data, scaled so that states and steps are about 1 in
# size. That matters to Adam: the raw steps here are a thousand times smaller than its random starting weights. The
# paper mentions no scaling, so for the decision model we also run **unscaled Adam**.
#
# The claims are about the model, so verdicts and figures are for projection, which fits it more closely. Every verdict
# gives Adam's result too.

# %%
adam = {"optimizer": "adam", "max_iter": adam_steps, "learning_rate": adam_learning_rate}
optimisers = {"projection": {}, "Adam": adam}
with_unscaled = optimisers | {"unscaled Adam": adam | {"scaling": "none", "ridge": 0}}
repeated = partial(experiments.repeated, run, optimisers=optimisers)
verdicts = Verdicts(run, seed)

# %% [markdown]
# Beside the field we fit the paper's rival, the **locally linear** model, which has no leak:
#
# $$x_{t+1} = x_t + A(x_t)\,x_t + B(x_t)\,u_t$$
#
# There are also two controls, which ought to fail: a plain **linear** system, and a field that is given the coherences
# **shuffled** among the paths. Each model then predicts 30 whole paths at coherence 1, from their starts alone.

# %%
fits = repeated(experiments.decisions, seeds, "Decision model", optimisers=with_unscaled)
fields = fits.query("model == 'field'").pivot(index="repeat", columns="optimiser", values="fit")

# %% [markdown]
# Back to Fig. 1. Does every seed find the true points? A field with shuffled coherences still learns two choices, so it
# tells us whether the rules ask for more than that. The linear system is the plainest rival.

# %%
verdicts.slow_points(fields.drop(columns="unscaled Adam"), truths)

# %% [markdown]
# ## Table 1: does the leak matter?
#
# **Training** error is the mean squared distance missed in one step. **Prediction** error is the same over whole paths
# at coherence 1, and `sd` is its spread over the 30 paths. Ours are medians over seeds.

# %%
rivals = fits[fits["optimiser"].isin(with_unscaled)]
published = pd.DataFrame(
    [("field", "as published", 4.06e-8, 0.002, 0.008), ("locally linear", "as published", 2.04e-8, 0.244, 0.816)],
    columns=["model", "optimiser", "training", "prediction", "sd"],
).set_index(["model", "optimiser"])
table = pd.concat([rivals.groupby(["model", "optimiser"])[list(published)].median(), published]).sort_index()
run.save_table(table, "table1")
table.map("{:.1e}".format)

# %%
caption = "Table 1. a, b: a dot per seed, and a bar at the median. c, d: the locally linear model, drawn as in Fig. 1d."
run.save(figures.rivals(rivals, published, truths), "table1", caption, seeds=rivals.drop(columns="fit"))

# %%
ours, by_adam = table.loc["field", "projection"], table.loc["field", "Adam"]
run.keep(training_error=ours["training"], prediction_error=ours["prediction"], training_error_adam=by_adam["training"])
verdicts.errors(fits)

# %% [markdown]
# The paper puts the locally linear model's failure down to flow that leaves the data. If the model were to blame, its
# dots in **b** would lie far above the field's. We let the claim pass if they do under any of the three ways of
# fitting.

# %%
verdicts.locally_linear(rivals, list(with_unscaled))

# %% [markdown]
# ## Beyond the paper: the bifurcation, and where the field is a guess
#
# Sweeping the coherence shows where the losing choice disappears, in truth and in the first seeds' fields.

# %%
coherences = np.linspace(-1, 1, n_coherences).round(3)


def diagram(points_at):
    return pd.concat([figures.points_table(points_at(c)).assign(coherence=c) for c in coherences], ignore_index=True)


def last_with_two_choices(points):
    choices = points.query("kind == 'stable'").groupby("coherence").size()
    return choices.index[choices > 1].max()


def learned_diagram(field):
    return diagram(partial(field.slow_points, bounds=square, n_starts=60))


# %%
true_diagram = run.cached(diagram, true_points)
diagrams = run.map(learned_diagram, fields["projection"][: len(side_repeats)], "Bifurcations")
true_end, learned_end = last_with_two_choices(true_diagram), np.median(list(map(last_with_two_choices, diagrams)))
run.keep(true_bifurcation=true_end, learned_bifurcation=learned_end)
run.say(f"Two choices last up to a coherence of {true_end:.3g} in truth, and {learned_end:.3g} in the median field.")

# %% [markdown]
# A fitted field has arrows everywhere, even where no path went. To see which to believe, we refit it to resampled
# paths, and hatch wherever this **ensemble** disagrees by more than a quarter of the speed. We do so for the full
# training set, and for a poorer one, like an experiment's, in which every trial starts near rest.

# %%
near_rest, drive = 0.2 * paths[:, 0], drives[..., 0]
training_sets = {
    "starts everywhere": train.series,
    "starts near rest": list(systems.integrate(systems.decision_velocity, near_rest, drive, 0.001)),
}


def ensemble(series):
    return vf.fit_ensemble(vf.VelocityField(10), series, train.inputs, n_members=n_members, random_state=seed)


ensembles = dict(zip(training_sets, run.map(ensemble, training_sets.values(), "Ensembles"), strict=True))

# %%
fig, tables = figures.bifurcation(true_diagram, diagrams, ensembles, training_sets, truths)
caption = "a: the learned bifurcation diagrams, under the true one. b, c: where an ensemble disagrees (hatched)."
run.save(fig, "figS1", caption, **tables)

# %% [markdown]
# Here the truth is known, so we can check the hatching of **c**.

# %%
grid = tables["disagreement"].loc["starts near rest"]
places, hatched = grid[["x", "y"]].to_numpy(), grid["disagreement"] > 0.25
truth, guess = 0.001 * systems.decision_velocity(places, 0), ensembles["starts near rest"][0].velocity(places, 0)
misses = pd.Series(np.linalg.norm(guess - truth, axis=1) / np.linalg.norm(truth, axis=1))
inside, outside = misses[hatched].median(), misses[~hatched].median()
run.keep(error_where_hatched=inside, error_elsewhere=outside)
run.say(
    f"The field misses the true velocity by a median {inside:.0%} where it is hatched, and {outside:.0%} elsewhere."
)

# %% [markdown]
# ## Fig. 2: a spiking neuron, from its voltage alone
#
# The FitzHugh-Nagumo neuron has a voltage $v$ and a recovery variable $w$, and is driven by a current $I$:
#
# $$\dot v = v - v^3/3 - w + I, \qquad \dot w = 0.08\,(v + 0.7 - 0.8\,w)$$
#
# An electrode sees only $v$. So the state is the voltage now and a little earlier: a **delay embedding**. We train on
# 100 paths under a noisy current. We test on 20 new ones, and on a strange one under a sinusoid with more noise.

# %%
(voltages, _), test, strange = experiments.neuron_paths(np.random.default_rng(seeds[0]), delay_steps, n_neurons)
caption = "a: the voltage on one training path. b: three paths, against their own past. A spike becomes a loop."
run.show(figures.embedding(voltages[:3], delay_steps), caption)

# %% [markdown]
# As in the paper, a prediction runs freely and restarts from the truth every 100 steps, or 200 on the strange path. The
# last step of a stretch is the hardest, so we also score it alone. **Reach** is how far the strange prediction strays:
# 1 is the edge of the training range.

# %%
learn_neuron = partial(repeated, experiments.neuron, n_basis=n_bumps, n_paths=n_neurons)
neurons = learn_neuron(seeds, "FitzHugh-Nagumo", delay=delay_steps, names=[*optimisers, "linear", "penalised"])
scores = neurons.query("optimiser == 'projection'").drop(columns=["optimiser", "fit"])

# %%
fig, tables = figures.neuron(neurons["fit"][0], delay_steps, [part[0] for part in test], strange)
caption = "Fig. 2. The FitzHugh-Nagumo neuron, and predictions from its voltage (first seed). A dot marks each restart."
run.save(fig, "fig2", caption, **tables, scores=scores)

# %%
verdicts.prediction("zha-oscillator", neurons, ".2f")

# %% [markdown]
# The strange current is ours, for the paper gives no amplitude, and how far a field strays depends on how it was
# fitted. So before we call a long reach a difference, we try a gentler sinusoid, and a field with a small ridge penalty
# (1e-6).

# %%
verdicts.bounded(neurons)

# %% [markdown]
# Even a bounded prediction need not be right. And this neuron rests just below threshold, so a small error can turn the
# resting point of **a** into a ghost in **b**. The paper's delay of "10" may also mean units of time, which is 100
# steps.

# %%
longer = learn_neuron(side_repeats, "Longer delay", delay=100, names=["projection"])["r2"].median()
penalised = neurons.query("optimiser == 'penalised'")
typical, n_resting = scores.median(), scores["rests"].sum()
run.keep(oscillator_r2=typical["r2"], oscillator_r2_last_step=typical["r2_last_step"], oscillator_r2_delay_100=longer)
run.keep(strange_input_r2=typical["r2_strange"], farthest_reach=scores["reach"].max())
run.keep(seeds_with_a_stable_rest=n_resting)
run.say(
    f"Under the strange current of d, the median R² is {typical['r2_strange']:.2f}, where guessing the mean gives 0, "
    f"and the worst seed has a reach of {scores['reach'].max():.1f}. Under the familiar current, R² at the 100th step "
    f"alone is {typical['r2_last_step']:.2f}. The resting point stays stable in {n_resting} of {len(scores)} seeds. "
    f"R² over whole stretches is {longer:.2f} with a delay of 100 steps, and "
    f"{penalised['r2'].median():.2f} with the penalty."
)

# %% [markdown]
# ## Fig. 3: a ring of head directions
#
# The radius relaxes to 2, and the input $I$ turns the angle. Without input, every point of the ring is fixed:
#
# $$\dot r = 2 - r, \qquad \dot\theta = I(t)$$
#
# We train on 150 paths, each with a steady turn plus strong noise. Here are five more, kept for testing.

# %%
trial = systems.simulate_ring(5, integrator="euler", random_state=[seed, 0, 1])
run.show(
    figures.ring_paths(trial), "Five paths of the ring system (a), and the input of one (b). A cross marks a start."
)

# %% [markdown]
# The paper does not say how it simulated them, and that matters. An **Euler** step in $x$ and $y$ goes along the
# tangent, in proportion to $I$, just as the model assumes. An **exact** step also bends inwards, in proportion to
# $I^2$. The model can only read that as a steady pull, so with steps of $\Delta t$ it should learn too small a ring:
#
# $$r = \frac{2}{1 + \Delta t\,\langle I^2 \rangle / 2} \approx 1.75$$
#
# If that is the reason, giving it $I^2$ as a second input will mend it. We try all three.

# %%
learn_ring = partial(repeated, experiments.ring, n_basis=n_bumps, n_paths=n_rings)
versions = {
    "Euler steps": learn_ring(seeds, "Ring", integrator="euler", names=[*optimisers, "linear"]),
    "exact steps": learn_ring(side_repeats, "Exact ring", integrator="exact"),
    "exact steps, given I² too": learn_ring(side_repeats, "With I²", integrator="exact", powers=[1, 2]),
}
rings = pd.concat([table.assign(version=name) for name, table in versions.items()], ignore_index=True)

# %%
fig, tables = figures.ring(rings.drop_duplicates("version"), trial.series[3], trial.inputs[3])
caption = (
    "Fig. 3. The ring attractor (first seed). a, b: as in the paper. c, d: ours. Fields are drawn without input; the "
    "dark band is the learned ring, and the black circle the true one."
)
run.save(fig, "fig3", caption, **tables)

# %% [markdown]
# No finite set of bumps can hold a whole ring still. A fit breaks it into a few fixed points and ghosts, joined by a
# very slow drift. We count those within 10% of the true radius, and find the widest gap between the fixed ones.

# %%
rings = rings.join(on_the_ring(rings["points"]))
medians = rings.groupby(["version", "optimiser"], sort=False)[["radius", "fixed", "stable", "ghosts", "gap"]].median()
radii = medians["radius"].xs("projection", level="optimiser")
run.keep(ring_radius_euler=radii.iloc[0], ring_radius=radii.iloc[1], ring_radius_with_square=radii.iloc[2])
medians.round(2)

# %% [markdown]
# The paper says that most of its fixed points are stable. But around a closed ring, stable points and saddles must
# alternate. To see whether any fit could meet that rule, we put it to the *true* ring, made slightly uneven. The second
# rule asks only where the points lie. Its control is each field under a steady turn, where a true ring has no fixed
# point.

# %%
verdicts.ring(rings)

# %% [markdown]
# ## Fig. 4: chaos
#
# In the Lorenz system nearby paths part quickly, so every prediction must fail in the end. We train 10 bumps on 19
# paths and predict a twentieth, restarting every 50 steps. An error shows as a stretch that takes the wrong wing.

# %%
chaos = repeated(experiments.lorenz, repeats, "Lorenz", n_steps=n_lorenz_steps)
scores = chaos.query("optimiser == 'projection'")[["r2", "r2_last_step"]]

# %%
fig, tables = figures.lorenz(chaos["fit"][0], chaos["test"][0])
caption = "Fig. 4. The Lorenz system (first seed). a: single steps. b: the start of the test path. c: a closer look."
run.save(fig, "fig4", caption, **tables, scores=scores)

# %%
run.keep(lorenz_r2=scores["r2"].median(), lorenz_r2_last_step=scores["r2_last_step"].median())
verdicts.prediction("zha-lorenz", chaos, ".3f")

# %% [markdown]
# ## Whose optimiser?
#
# Here is every rule under both, on the same scaled data. Our Adam may be worse tuned than the authors', so a rule that
# it misses is no evidence against the paper.

# %%
met = verdicts.optimisers()
run.save_table(met, "optimisers")
met.map(lambda holds: "met" if holds else "not met")

# %% [markdown]
# ## Beyond the paper: noise
#
# All these paths were exact, and no recording is. A point that noise has pushed outwards tends to be followed by one
# further in, so a field that is fitted to single steps learns a pull that is not there. We watch a Van der Pol
# oscillator through noise of SD 0.3. With `"auto"`, the field chooses its own smoothing and penalty, by how well it
# predicts many steps ahead on some of its training paths.

# %%
rng = np.random.default_rng(seed)
starts = rng.uniform(-2, 2, (n_noisy_paths + 10, 2))
clean = systems.integrate(systems.van_der_pol_velocity, starts, np.zeros((len(starts), 300)), 0.05)
seen = clean + rng.normal(0, 0.3, clean.shape)


def learn_through_noise(settings):
    return vf.VelocityField(10, random_state=seed, **settings).fit(seen[:n_noisy_paths])


plain, careful = run.map(learn_through_noise, [{}, {"ridge": "auto", "smoothing": "auto"}], "Noise")

# %%
fig = figures.noise(seen, clean[0, -140:], {"the plain fit": plain, 'with "auto"': careful})
run.save(fig, "figS2", "A limit cycle seen through noise (a), and a free run of 1,000 steps in each field (b, c).")


# %%
def r2_ahead(field):
    guesses = [field.predict(path, n_steps=20) for path in seen[n_noisy_paths:]]
    return r2_score(np.vstack(clean[n_noisy_paths:, 20:]), np.vstack(guesses))


run.keep(noisy_r2=r2_ahead(plain), noisy_r2_auto=r2_ahead(careful))
run.say(
    f"From noisy points of new paths, the true state 20 steps on is predicted with an R² of {r2_ahead(plain):.2f} by "
    f"the plain fit, and {r2_ahead(careful):.2f} with the chosen smoothing of {careful.smoothing_} samples."
)

# %% [markdown]
# ## Where we depart from the paper
#
# - **Adam's settings** are not published. Ours are 20,000 batches of 256, with a rate that falls from 0.01 to zero. Of
#   0.001, 0.01 and 0.1, that rate gave both models their least training error on a separate, unscaled data set.
# - **Both optimisers** scale each variable, leak towards the data's mean instead of zero, and have a tiny ridge penalty
#   (1e-9). Unscaled Adam does none of this.
# - **Projection** keeps the leak above a small floor, and a weak spring ties the bumps to their start, so that the
#   search has one place to end. It places them on 6,000 or more sampled steps, and solves for the weights on all.
# - **The locally linear model** need not fail. The paper's error has an SD several times its mean, which points to a
#   few runaway paths in one fit. Gradient descent leaves whatever the data do not pin down at its random start, and
#   that can hit either model: look for outliers among the seeds of Table 1b.
# - **The leak is a distant fence.** It takes over only where every bump has faded. Nearer in, wide bumps with large
#   weights can carry an unfamiliar state several ranges out, as in Fig. 2d.
# - **Fixed points have no speed at all.** The paper takes minima of speed for them. These include ghosts, which may
#   explain its stable majority on the ring. A ghost has an eigenvalue of zero, so we do not ask whether it is stable.
# - **The decision model's constants** are those of Wong and Wang's own program. We did not have the paper's appendix.
# - **Where the paper is silent:** errors are summed over dimensions, test paths are as long as training paths, and the
#   sinusoid has a mean of 0.3, an amplitude of 0.5 and a period of 50. "Twice the range" is about its midpoint. A rule
#   that names no seeds is applied to their median. R² is over whole stretches, as they are drawn in the paper.
# - **`standard`** uses the paper's sizes throughout. The paper shows one fit of each system. We repeat Figs 1 to 3
#   ten times, Fig. 4 five times and our side questions three times, where `paper` has ten of each.

# %% [markdown]
# ## Every figure of the paper
#
# | figure | shows | here |
# |---|---|---|
# | 1 | the decision model's field at four coherences | redone, on the paper's model |
# | Table 1 | the field against the locally linear model | redone, under three ways of fitting |
# | 2a-d | the FitzHugh-Nagumo neuron | redone; the sinusoid of 2d is our guess |
# | 3a, 3b | the ring | redone |
# | 4a-c | the Lorenz system | redone |
# | 5a, 5b | V1 | redone on other data, in [zhao2016_cortex](zhao2016_cortex.ipynb) |
# | 6 (supplement) | the locally linear model's flow | redone from the text, beside Table 1; we have not seen the figure
# | | 7 (supplement) | the ring's training paths | redone from the text, above Fig. 3; we have not seen the figure |

# %%
run.finish()
