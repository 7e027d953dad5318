# %% [markdown]
# # Balaguer-Ballester et al. 2011: attracting states in frontal cortex
#
# **As a rat chooses, waits and collects its reward, does its frontal cortex settle into a different state for each
# step? And do those states pull the activity towards them?**
#
# Balaguer-Ballester E, Lapish CC, Seamans JK, Durstewitz D (2011). Attracting dynamics of frontal cortex ensembles
# during memory-guided decision-making. *PLoS Computational Biology* 7(5), e1002057.
#
# The paper says yes to both, with a twist: the states cannot be recognised from firing rates alone. They appear only
# when *products* of rates are added, best of all products of up to five.
#
# We do not have the paper's recordings, so we use two others from rat anterior cingulate cortex. We build the method
# in a dozen lines, then redraw each figure and put a control under each claim. These data are small, and
# [balaguer2011_sessions](balaguer2011_sessions.ipynb) tries the main claims on nine larger sessions. This notebook
# takes about two minutes on one core. To ask the question of your own recording, use
# [your_states](your_states.ipynb); to draw these figures for it, set `data` to your file.

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # auto, recorded, simulated, or the path of your recording
read_options: dict = None  # how to read your recording
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
bin_ms: float = None  # 200, or less if a trial would have under 20 bins
smooth_ms: float = None  # SD of the Gaussian put on each spike; half a bin by default
min_rate_hz: float = None  # quieter units are left out; 1 for the delayed alternation, otherwise 0
max_lag: int = None  # in bins; under 5% of a task phase by default, and 0 for no delay coordinates
scale: str = "raw"  # how rates enter the kernel; one of: raw, density, rms
order: int = 5  # the order that is compared with order 1
penalty: float = 0.25
n_bootstraps: int = None
max_bins_per_epoch: int = None  # a longer epoch is evenly thinned

# %%
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from balaguer2011 import figures, planted, preparation, toolbox, variations, verdicts
from balaguer2011.fits import Fits, by_pair, stacked
from balaguer2011.pictures import epoch_colors, places_table
from scipy import stats

from trialwise import kernel_space as ks
from trialwise import plots
from trialwise.datasets.cingulate import load_delayed_alternation, load_radial_maze
from trialwise.reproduce import SCHEMATIC, SIMULATED, Run
from trialwise.simulate.maze_ensemble import simulate_maze

# %%
run = Run("balaguer2011_attractors", globals())
n_bootstraps = run.choose("n_bootstraps", quick=20, standard=100, paper=100)
if n_bootstraps < 1:
    raise ValueError(f"n_bootstraps must be at least 1, not {n_bootstraps}")

small = profile == "quick"
orders = sorted({1, 3, order} if small else {*range(1, 9), order})
n_mazes, n_rats, n_maze_trials, delay_s, n_drawn = (2, 2, 4, 10, 600) if small else (5, 8, 10, 60, 2600)
sizes = {"quick": (1, 1000, 1), "standard": (10, 5000, 30), "paper": (20, 25_000, 400)}
n_draws, most_resampled, n_planted = sizes[profile]
widths_ms = (5, 200) if small else (5, 20, 50, 100, 200)
penalties = (0.01, 0.4) if small else (0.001, 0.01, 0.02, 0.05, 0.1, 0.25, 0.4, 1.0)
standard_bins, paper_bins = 700, 12_500  # one fit takes at most 25,000 bins
if run.own_data:  # it may be far larger than ours, and simulated rats would say nothing about it
    standard_bins, paper_bins = 200, 3000
    n_draws, n_rats, n_planted = {"quick": 1, "standard": 3, "paper": 20}[profile], 0, 0
max_bins = run.choose("max_bins_per_epoch", quick=40, standard=standard_bins, paper=paper_bins)

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. Each verdict stands below its figure, with its numbers. An **epoch** is a labelled part of the
# task, such as a choice or the delay. The **order** is the most firing rates that are multiplied together, so order 1
# uses the rates alone.

# %%
run.summary()

# %% [markdown]
# ## The recordings
#
# Our two recordings have different jobs, and a recording of your own does both.
#
# The **session** is 14 trials of one rat in a delayed alternation task (Hyman et al. 2013, published with Durstewitz
# 2017). It has the same units on every trial, so it can test prediction across trials. Time was cut out of the middle
# of each trial, so each is two stretches, and the card and the picture count those.

# %%
densities = partial(ks.spike_densities, bin_ms=bin_ms, smooth_ms=smooth_ms)


def your_recording(recording):
    most_rates = np.inf if profile == "paper" else 3_000_000
    rates, remarks = preparation.own_rates(recording, densities, most_rates, max_lag, seed)
    run.say(f"{remarks} At most {max_bins:,} evenly spaced bins of an epoch enter a fit.", at_top=True)
    return rates


# %%
session, source = run.load(
    "acc-delayed-alternation",
    recorded=lambda: densities(load_delayed_alternation()),
    simulated=lambda: densities(simulate_maze(n_maze_trials, random_state=seed)),
    own=your_recording,
)
session

# %%
run.show(*plots.overview(session))

# %% [markdown]
# The **mazes** are five trials from the authors' toolbox. They have the paper's task: the rat collects food from four
# arms of a maze (training), waits (the delay), and must then find the other four (test). Each trial seems to have other
# units, so each is analysed on its own. Fig. 2A will show one.

# %%
if run.own_data:
    mazes, maze_source, maze_phases, background = [session], source, 1, ()
else:
    maze_phases, background = 3, ("delay", "wrong choice")
    mazes, maze_source = run.load(
        "acc-radial-maze",
        recorded=lambda: load_radial_maze()[:n_mazes],
        simulated=lambda: [
            densities(preparation.simulated_rat(n + 1, delay_s, seed, n_errors=2)) for n in range(n_mazes)
        ],
    )

# %% [markdown]
# ## The method, in a dozen lines
#
# ### Each moment is a point
#
# A point has an axis for each unit's rate $\nu_i$, and another for that rate a moment earlier, so that it knows which
# way the rate is going. The lag $\tau_i$ is where the unit's mean correlation with the others first dips:
#
# $$a(t) = \big(\nu_1(t), \dots, \nu_n(t),\; \nu_1(t - \tau_1), \dots, \nu_n(t - \tau_n)\big)$$
#
# The first half of the trials sets the units, the lags and the classifier, and the second half is only tested. That is
# **forward**, on which the claims rest; **backward** swaps the halves.

# %%
maze_rules = {"max_lag": max_lag, "scale": scale, "phases": maze_phases}
session_rules = maze_rules | {
    "first": preparation.first_half(session) if run.own_data else None,
    "min_rate": float(source.kind == "recorded") if min_rate_hz is None else min_rate_hz,
    "phases": 3 if source.kind == "simulated" else 1,
}

# %%
spaces = [ks.single_space(maze, **maze_rules) for maze in mazes]
splits = ks.split_trials(session, **session_rules)  # empty if there are no two halves to compare
forward = splits.get("forward")
if not forward and not run.own_data:
    raise ValueError("these bins and lags leave no two epochs to compare: lower bin_ms or max_lag")
forward

# %% [markdown]
# The method tells two epochs apart at a time. We take the first two: `old` bins to learn from, and `new` ones to test.

# %%
train, test = (forward.train, forward.test) if forward else (spaces[0], spaces[0])
pair = train.names[:2]
old, new = (states.labelled(pair).thinned(min(max_bins, 200)) for states in (train, test))
is_first = old.epochs == pair[0]

# %% [markdown]
# ### Products, without writing them out
#
# Two epochs might have the same rates, and differ only in which units fire *together*. A product such as
# $\nu_1 \nu_2$ would show that. So every product of up to $O$ axes becomes an axis too, and $O$ is the order. There can
# be millions of them. But all that we need is the dot product of two points in that space, which is the **kernel**
#
# $$k(a, b) = (1 + a \cdot b)^O - 1$$


# %%
def kernel(a, b):
    return (1 + a @ b.T) ** order - 1


similarity = kernel(old.points, old.points)

# %% [markdown]
# ### The direction that parts two epochs
#
# **Fisher's discriminant** is the direction $w$ with the most scatter between the epochs, $B$, for the least within
# them, $W$. A **penalty** $\eta$, scaled by the kernel's mean $\bar k$, guards against overfitting:
#
# $$w = \operatorname{argmax}_w \frac{w^\top B\, w}{w^\top (W + \eta\, \bar k\, I)\, w}$$
#
# That direction is a weighted sum of the training points. With two epochs, the weights $\alpha$ come from a ridge
# regression of the labels $y$ on the matrix $K$ of all kernel values. $C$ subtracts a mean:
#
# $$(C K C + \eta\, \bar k\, I)\, \alpha = C y, \qquad x(b) = \sum_i \alpha_i\, k(b, a_i)$$
#
# So any bin $b$ gets one number, $x$: its place along the direction.

# %%
centring = np.eye(len(old)) - 1 / len(old)
ridge = penalty * abs(similarity.mean()) * np.eye(len(old))
labels = np.where(is_first, -1, 1)
weights = np.linalg.lstsq(centring @ similarity @ centring + ridge, centring @ labels)[0]
old_places = similarity @ weights
new_places = kernel(new.points, old.points) @ weights

# %% [markdown]
# Last, each epoch gets a Gaussian along that line, from its training bins. A new bin goes to the likelier one.

# %%
first, second = (stats.norm(x.mean(), x.std(ddof=1)) for x in (old_places[is_first], old_places[~is_first]))
guesses = np.where(first.logpdf(new_places) >= second.logpdf(new_places), *pair)

# %% [markdown]
# That is the whole classifier. `KernelFisher` does the same, for any number of epochs and without overflow.

# %%
model = ks.KernelFisher(order, penalty).fit(old.points, old.epochs)
run.show(
    figures.by_hand(old, similarity, weights, new_places, model.transform(new.points)[:, 0]),
    "A: the kernel between the training bins, sorted by epoch. B: each bin's weight. C: the places of the tested bins, "
    "by our lines and by the library, which differ only in their unit and origin.",
)

# %%
n_same = np.sum(guesses == model.predict(new.points))
run.say(f"Our lines and the library name the same epoch for {n_same} of {len(new)} bins.")

# %% [markdown]
# ### How good is it?
#
# The **error** is the share of bins put wrong, averaged over the two epochs, so chance is 0.5. First we count it **in
# sample**, on the very bins that were fitted, without products and with them.

# %%
models = [ks.KernelFisher(1, penalty).fit(old.points, old.epochs), model]
run.show(figures.one_pair(models, old, old), "Two epochs' training bins (shaded), and the Gaussians fitted to them.")

# %% [markdown]
# With enough axes any labels can be parted, so that proves nothing. The test is on new trials.

# %%
if forward:
    run.show(figures.one_pair(models, old, new), "The same Gaussians, over the bins of new trials.")
    run.keep(units=len(forward.space.units_), longest_lag_bins=forward.space.lags_.max())
    run.keep(training_bins=len(train.labelled()), test_bins=len(test.labelled()))
run.keep(bin_width_ms=1000 * session.bin_s, single_spaces=len(spaces))

# %% [markdown]
# ### Fig. S2: what would chance give?
#
# Neighbouring bins are near copies, so shuffling single bins would be too easy a control. A **visit** is one unbroken
# pass through an epoch. The paper's **block bootstrap** deals the labels out again among whole visits. Each visit keeps
# its slow drift, and loses only its link to the task.

# %%
_, starts, visit_of_bin = np.unique(old.run, return_index=True, return_inverse=True)
dealer = np.random.default_rng(seed)
dealt = [dealer.permutation(old.epochs[starts])[visit_of_bin] for _ in range(3)]
caption = "Supplementary Fig. S2. The training bins of two epochs, end to end: their true labels, and three bootstraps."
run.save(figures.bootstrap(old, dealt), "figS2", caption)

# %% [markdown]
# From here on we repeat those steps for every pair of epochs and every order. `fits` holds the settings, and hands
# each case to `ks.segregation`, which fits the true labels and all bootstraps at once.

# %%
settings = {"orders": orders, "order": order, "penalty": penalty, "max_bins": max_bins, "n_bootstraps": n_bootstraps}
fits = Fits(run=run, session=session, rules=session_rules, seed=seed, **settings)

# %% [markdown]
# ## Fig. 1: why expand the space?
#
# A few neurons show only a shadow of the network's state, so paths that never meet can seem to cross. Lags pull them
# apart, and products stretch the gap. In the paper's picture, a tangled trial unfolds into clean loops.
#
# Whether it does so depends on the rates' **scale**. The authors' toolbox takes them **raw**, in spikes per second. A
# fifth power then makes the few busiest bins huge, and the rest shrink to a point beside them. The paper's text divides
# each unit's rate by its sum over the trial. Those **densities** are small numbers, whose products weigh little.

# %%
colors = epoch_colors(spaces[0].names)
unlagged = ks.single_space(mazes[0], **maze_rules | {"max_lag": 0})
plain, expanded = unlagged[:n_drawn], spaces[0][:n_drawn]
dense = ks.single_space(mazes[0], **maze_rules | {"scale": "density"})[:n_drawn]
views = {
    "rates alone": (plain, ks.kernel_pca(plain, order=1)),
    f"order {order}, scale: {scale}": (expanded, ks.kernel_pca(expanded, order=order)),
    f"order {order}, on densities": (dense, ks.kernel_pca(dense, order=order)),
}

# %%
tables = [places_table(states, pca=places) for states, places in views.values()]
run.save(
    figures.unfolding(views, colors),
    "fig1",
    "Fig. 1. Expanding the space. A: the idea. B: one trial on its three principal axes, in sample. The clump is the "
    "share of bins within a tenth of the cloud's RMS radius of its median: a large one means collapse, not unfolding. "
    "The farthest bins are left outside the frame.",
    source=[SCHEMATIC, maze_source],
    **dict(zip(["rates", "expanded", "densities"], tables, strict=True)),
)

# %% [markdown]
# ## Fig. 2: epochs as clouds
#
# Principal components (PCA) and multidimensional scaling (MDS) draw the bins without knowing their labels. The
# discriminant knows them, and was fitted to the very bins that it shows. So its tidy clouds illustrate the method, and
# are no evidence.

# %%
known = unlagged.thinned(max_bins)
pca = ks.kernel_pca(known, order=1)
sampled, mds = ks.metric_mds(known, 60 if small else 300)
events = [name for name in colors if name not in background]
flows = {1: known.labelled(events), order: spaces[0].thinned(max_bins).labelled(events)}
fisher = {o: (states, ks.fisher_projection(states, order=o, penalty=penalty)) for o, states in flows.items()}

# %%
run.save(
    figures.clouds(mazes[0], (known, pca), (sampled, mds), fisher, colors),
    "fig2",
    "Fig. 2. Task epochs, all in sample. A: one trial's rates, under its epochs. B: without the labels. "
    "C: on the axes that best part the labels, which would part noise too. Arrows lead from each bin to the next.",
    source=maze_source,
    pca=places_table(known, pca=pca),
    mds=places_table(sampled, mds=mds),
    **{f"order_{o}": places_table(states, fisher=places) for o, (states, places) in fisher.items()},
)

# %% [markdown]
# ## Fig. 3: do the states hold on new trials?
#
# This is the paper's main test. Its curve starts among the bootstraps at order 1, dips below them near order 5, and
# rises again.
#
# Its bootstraps also lie below chance, which it puts down to autocorrelation. But the authors' later toolbox fits the
# two Gaussians to the *test* bins and their true labels. Panel **D** does the same, to show what that leak does.

# %%
predicted = fits.with_bootstraps(splits)
both_ways = by_pair(predicted, "direction")
summary = leaky = leaky_pairs = stacked({})
if forward:
    result = predicted["forward"]
    summary, leaky = result.by_order(), result.by_order(leaky=True)
    leaky_pairs = result.by_pair().assign(error=result.leaky_errors[:, :, 0].ravel())

# %%
run.save(
    figures.prediction(both_ways, summary, leaky_pairs, leaky, order),
    "fig3",
    "Fig. 3. Predicting epochs across trials (mean ± standard error over pairs of epochs). The dotted line is chance. "
    "A: below the grey band, epochs are predicted; the paper finds that only near order 5. B: each pair. C: both "
    "directions. D: with the toolbox's leak.",
    pairs=both_ways,
    forward=summary,
    leaky=leaky,
)

# %%
if forward:
    honest, leaking = summary["shuffled"].mean(), leaky["shuffled"].mean()
    run.keep(bootstrap_error=honest, leaky_bootstrap_error=leaking)
    run.say(f"With shuffled labels {honest:.0%} of bins are put wrong, and with the leak only {leaking:.0%}.")

# %% [markdown]
# Pairs of epochs share their bins, so those error bars are too short for a verdict. Our intervals are over **test
# trials** instead.
#
# The first claim is that each epoch has its own pattern across the units. Its plainest rival is that the whole
# population just fires more in some epochs. So the pattern must beat the same classifier given only the total rate.
# Whether it takes *products* to see the pattern is the second claim.

# %%
if forward:
    verdicts.prediction(fits, predicted)
    verdicts.order_one(fits, predicted)

# %% [markdown]
# ### Why might order 1 fail in the paper?
#
# The toolbox does not use our regression. It finds the weights as the leading solution of
#
# $$M \alpha = \lambda\, (N + \eta\, \bar k\, K)\, \alpha$$
#
# where $M$ and $N$ are the scatter of the columns of $K$ between and within the epochs. That is the same problem, as
# long as $K$ has full rank. But at order 1 there are fewer axes than bins, so $K$ is **singular**, and the penalty,
# being made of $K$, cannot mend that.

# %%
toolbox.ranks(old, orders)

# %% [markdown]
# Some $\alpha$ then gives $0 = \lambda \cdot 0$. A general eigensolver may return it with any $\lambda$ at all, even an
# infinite one, which then leads. We pose that problem to SciPy as it stands, and again with a **jitter**: a trace of
# the identity, which makes it well posed. To compare like with like, all are scored with the leak of Fig. 3D.

# %%
if forward:
    solved = partial(toolbox.errors, train, test.thinned(max_bins), orders, penalty)
    solvers = {"as the toolbox poses it": solved(jitter=0), "with a jitter of 1e-10": solved(jitter=1e-10)}
    table = stacked(solvers | {"our solver": leaky_pairs[["order", "first", "second", "error"]]}, "solver")
    caption = (
        "The toolbox's eigenproblem beside well-posed ones (mean ± standard error over pairs), all with its leak. "
        "Where the lines agree, blue hides the others."
    )
    run.save(figures.solvers(table, leaky), "solvers", caption, errors=table)

# %%
if forward:
    posed, mended, ours = table.query("order == 1").groupby("solver", sort=False)["error"].mean()
    run.keep(singular_error_order_1=posed, jittered_error_order_1=mended)
    run.say(
        f"At order 1 the singular problem errs on {posed:.2f}, beside bootstraps of {leaky['shuffled'][0]:.2f}. "
        f"The jitter gives {mended:.2f}, and our solver {ours:.2f}."
    )

# %% [markdown]
# So a numerical accident can give the paper's pattern, in which order 1 fails and a higher order rescues it. Its size
# hangs on rounding, and changes from one processor to the next. It is a **likely cause, not a proven one**: the toolbox
# is later than the paper, and MATLAB's solver may round differently.
#
# ### Is a middle order best?
#
# Some order always errs least. That counts only if its lead holds from one test trial to the next.

# %%
if forward:
    verdicts.middle_order(fits, both_ways)

# %% [markdown]
# ## Fig. 4: is the best order an accident of size?
#
# More data can support a richer model, so the best order might only reflect how much was recorded. We repeat the
# forward prediction with random subsets of the units, and with the training bins thinned or resampled to more.

# %%
rng = np.random.default_rng(seed)
subsets = variations.subsets(fits, n_draws, most_resampled, rng)
caption = (
    "Fig. 4. Prediction with other numbers of units (A) and of bins (B): mean ± standard error over pairs of epochs. "
    "The paper's curves all dip near order 5."
)
run.save(figures.subsets(subsets), "fig4", caption, subsets=subsets)

# %% [markdown]
# The subsets are not new evidence, since all come from the same trials. Their verdict can be no surer than the
# comparison of orders on those trials.

# %%
if forward:
    verdicts.robust_order(fits, subsets)

# %% [markdown]
# ## Fig. 5: separation within a trial, and performance
#
# Some of the paper's rats ran a single trial, which leaves nothing to test on. So here the error is in sample. We fit
# each maze trial alone. The paper instead pooled its single trials, matching units by their rank in rate, so we do that
# too.

# %%
within = fits.errors({n: fits.in_sample(states, n_bootstraps=n_bootstraps) for n, states in enumerate(spaces)})
single = by_pair(within, "space")
lines = {"true labels": single, "bootstraps": single.assign(error=single["shuffled"])}
pooled = {}
if len(mazes) > 1:
    one_space = ks.single_space(preparation.pooled(mazes), **maze_rules)
    pooled = fits.errors({"all": fits.in_sample(one_space, n_bootstraps=n_bootstraps)})
    lines["trials pooled"] = by_pair(pooled, "space")
lines = stacked(lines, "line")

# %% [markdown]
# The paper also compares rats that made few and many mistakes. Our rats all made about as many, so we **simulate**
# eight "good" ones with deep attractors and eight "bad" ones with shallow ones. That checks the code, and says nothing
# about brains.

# %%
rats = preparation.simulated_performers(n_rats, delay_s, seed)
rat_spaces = {rat: ks.single_space(densities(spikes), **maze_rules) for rat, spikes in rats.items()}
performers = fits.table({rat: fits.in_sample(states) for rat, states in rat_spaces.items()}, "group", "animal")
with_rats = [maze_source, replace(SIMULATED, stamp="good and bad rats: SIMULATED")] if rats else [maze_source]

# %%
run.save(
    figures.separation(lines, performers, order),
    "fig5",
    "Fig. 5. Separation in sample (mean ± standard error over pairs of epochs). A: the error. B: each pair, in the "
    "simulated rats. C: the Kullback-Leibler divergence between two epochs' posteriors, which grows as they part.",
    source=with_rats,
    single=lines,
    performers=performers,
)

# %% [markdown]
# More axes part *any* labelling better in sample. So the check is to put each bootstrap through the paper's rule too.

# %%
verdicts.separation(fits, within, list(pooled.values()), maze_source)

# %% [markdown]
# ### The jackknife
#
# With no new trials to test on, the paper checks its pooled result by a **jackknife**: it leaves out each animal in
# turn, and repeats the analysis. We leave out each maze trial. That shows whether one trial carries the result. It
# cannot show overfitting, because every error is still counted on bins that were fitted.

# %%
left_out = variations.jackknife(fits, mazes, maze_rules)
if left_out:
    table = by_pair(left_out, "left_out")
    caption = "The pooled trials, with each left out in turn: a line per set, for the mean over pairs of epochs."
    run.save(figures.jackknife(table), "jackknife", caption, source=maze_source, errors=table)

# %%
verdicts.jackknife(fits, left_out, maze_source)

# %% [markdown]
# The paper compares good with bad rats over pairs of epochs, which all share the same few animals. We add its
# jackknife over the rats, and ask how often its rule passes when they are dealt into two groups at random.

# %%
if rats:
    compared = ks.compare_groups(performers).set_index("order")
    run.save_table(compared, "performance")
    verdicts.performance(fits, performers, compared, rng)

# %% [markdown]
# ## Fig. 6: does activity slow down near a state's centre?
#
# So far the states are only places that the activity visits. An **attractor** also pulls the activity in, which should
# then move fast when it is far out and slowly near the centre. For each test bin we take its **speed**, the length of
# its next step in three kernel principal components, and its **likelihood** under its own epoch's Gaussian, and fit a
# slope $b$:
#
# $$\log p(a \mid \text{epoch}) \approx \text{constant} + b \times \text{speed}$$
#
# Outlying bins move fast in any noisy signal, so the control plays each visit backwards. If activity really falls
# *into* the states, fast steps start further out than they end, and the slope is steeper as it ran than reversed.

# %%
shown = sorted({1, 3, order})
slowings = {o: fits.slowing(forward, o) for o in shown if forward}
run.save(
    figures.slowing(slowings, shown),
    "fig6",
    "Fig. 6. Likelihood against speed, on new trials. Top: as time ran. Bottom: with each visit reversed.",
    steps=stacked({o: each.steps for o, each in slowings.items()}, "order"),
    groups=stacked({o: each.groups for o, each in slowings.items()}, "order"),
)

# %% [markdown]
# ## Fig. 7: do trajectories escape?
#
# The path of one visit is a **trajectory**. Against each rival epoch, it may stay in its own state, leave and return,
# or be drawn in from outside. It **escapes** if its last bin is on the rival's side. A weaker demand is that it stay in
# a wider **trapping region**, which for us adds the central 99% of its own epoch's Gaussian.

# %%
old_fates = {n: fits.fates(states, states) for n, states in enumerate(spaces)}
new_fates = {way: fits.fates(split.train, split.test) for way, split in splits.items()}
sets = {"single spaces, in sample": stacked(old_fates, "space")}
fates = stacked(sets | {f"new trials, {way}": table for way, table in new_fates.items()}, "set")
places = ks.kernel_pca(spaces[0].labelled(), spaces[0], order=order)

# %%
run.save(
    figures.escapes((spaces[0], places), old_fates[0].query("order == @order"), fates, colors),
    "fig7",
    "Fig. 7. Escapes. A: kinds of trajectory. B: three that do not escape; a ring marks the start. C: mean ± standard "
    "error over pairs of epochs. An escape is one misclassified bin, so compare the errors of Fig. 3.",
    source=[SCHEMATIC, maze_source, source],
    fates=fates,
    places=places_table(spaces[0], pca=places).assign(run=spaces[0].run),
)

# %% [markdown]
# ## Could those two tests see an attractor?
#
# Before we judge them, we try them where we know the truth. In each simulated session the log rates $z$ wander, and
# each epoch has a pattern $c$. In one kind the pattern is an attractor, which adds a pull:
#
# $$\frac{dz}{dt} = \text{wandering} + \frac{3}{\text{s}}\,(c - z)$$
#
# In the other two it moves the mean rates just as far, in **steps** or **ramps**, while $z$ wanders on as before. A
# test of attraction should pass the first and fail the others.
#
# We add a test of our own, **convergence**. An attractor erases the differences between visits, and a shift keeps them.
# So at equal mean rate, this ratio should be below 1:
#
# $$\text{ratio} = \frac{\text{variance among visits, as they end}}{\text{variance among visits, before they begin}}$$
#
# Each simulated session goes through every test, just as the recording did. On your own recording this is skipped.

# %%
simulated = planted.sessions(fits, densities, n_planted, n_maze_trials)
if n_planted:
    caption = (
        f"How often each test passes, in {n_planted} simulated sessions of each kind (95% intervals). A test of "
        "attraction has a high green bar, and the others near the dotted line at 5%."
    )
    run.save(figures.planted(simulated), "planted", caption, source=SIMULATED, sessions=simulated)
    verdicts.power(fits, simulated)

# %% [markdown]
# Three high bars mean that a test only detects different rates, and three low ones that it is blind to these
# attractors. A test that misses planted attractors cannot say that a recording has none, and the verdicts on Figs 6
# and 7 allow for that.

# %%
verdicts.slowing(fits, slowings.get(order), simulated)
if forward:
    verdicts.escapes(fits, new_fates, simulated)

# %% [markdown]
# And here is convergence in the session itself. It is needed for attraction but does not prove it, since a stimulus
# can quench variability too.

# %%
active = [x[:, forward.space.units_] for x in session.series] if forward else session.series
together = ks.convergence(active, session.epochs, session.trials.get("trial"), before=True)
run.keep(variance_ratio=together.ratio, variance_ratio_low=together.low, variance_ratio_high=together.high)
run.keep(convergence_p=together.p)
together

# %% [markdown]
# ## Fig. S3: how much do the settings matter?
#
# We vary the smoothing, the penalty and the kernel, as the paper does, and then two choices that it leaves open. One is
# the scale: raw, densities, or **rms**, in which all units are equally large. Smoothing needs spike times, so it uses
# the simulated rats.

# %%
examples = {("single spaces", n): states for n, states in enumerate(spaces)}
examples |= {(f"simulated {group}", animal): states for (group, animal), states in rat_spaces.items()}
smoothed = {
    (*rat, width): ks.single_space(densities(spikes, smooth_ms=width), **maze_rules)
    for rat, spikes in rats.items()
    for width in widths_ms
}
variants = variations.settings(fits, examples, smoothed, penalties)

# %%
run.save(
    figures.settings(variants, both_ways.query("direction == 'forward'"), order),
    "figS3",
    "Supplementary Fig. S3 (mean ± standard error over pairs of epochs). A: smoothing. B, C: the penalty. D: only the "
    "products of the top order; on large raw rates they outweigh the rest, and the lines coincide. E: the scale. F: "
    "without lags, and without the lower limit on a unit's rate.",
    source=[source, *with_rats],
    **variants,
)

# %% [markdown]
# The claim is about panel **C**, from 1% to 40%. Its check compares the best and the worst penalty, trial by trial.

# %%
if forward:
    verdicts.penalty(fits, penalties)

# %% [markdown]
# The scale is the choice that the paper leaves least clear, so here are the main numbers under each.

# %%
by_scale = variations.by_scale(fits, penalties)
run.save_table(by_scale, "scales")
by_scale.T.round(3)

# %% [markdown]
# ## Figs S4 and S5: the states' shape, without a classifier
#
# Are three axes enough for a picture? The **correlation dimension** $d$ of an epoch says how many it fills. It is the
# rate at which pairs of bins within a radius $r$ become more common:
#
# $$\text{share of pairs within } r \;\propto\; r^{\,d}$$
#
# Bins close in time are close in space for a trivial reason, so pairs under four bins apart are left out. With a few
# dozen bins in an epoch the estimate is rough, and we give none where it would exceed the picture's three dimensions.

# %%
inside = {name: spaces[0].epochs == name for name in colors}
dimensions = {name: ks.correlation_dimension(places[rows], spaces[0].time[rows]) for name, rows in inside.items()}
longest = max(colors, key=lambda name: inside[name].sum())
run.keep(correlation_dimension=pd.Series([each.estimate for each in dimensions.values()]).mean())

# %% [markdown]
# Could the epochs be found without their labels? We cluster the same trial by 18 combinations of linkage and distance,
# and keep the best, which flatters its error. We seek two groups, the longest epoch against the rest, and then all.

# %%
sample = spaces[0].thinned(min(max_bins, 400))
sample_places = ks.kernel_pca(sample, order=1)
two = run.cached(ks.cluster_states, sample.points, np.where(sample.epochs == longest, longest, "all other epochs"))
every = run.cached(ks.cluster_states, sample.points, sample.epochs)
run.keep(two_cluster_error=two.errors["error"][0], every_epoch_cluster_error=every.errors["error"][0])

# %%
run.save(
    figures.shapes(dimensions, longest, (sample, sample_places), two, every, colors),
    "figS4",
    "Supplementary Figs S4 and S5. A: correlation sums; the paper's dimensions are under 1. B: how long neighbours "
    "stay close. C: the best tree for two clusters. D, E: clusters, coloured by the epoch that they match. The paper's "
    "errors are 0.16 for two and 0.69 for six, where chance is 0.5 and 0.83.",
    source=maze_source,
    correlation_sums=stacked({name: each.correlation_sum for name, each in dimensions.items()}, "epoch"),
    separation=dimensions[longest].separation,
    clusterings=pd.concat([two.errors.assign(clusters=2), every.errors.assign(clusters=len(colors))]),
    clusters=places_table(sample, pca=sample_places).assign(of_two=two.found, of_all=every.found),
)

# %% [markdown]
# ## Where we depart from the paper
#
# **Data.**
#
# - The maze trials are probably the paper's, but nothing says so, and we count them as other recordings. Their bin
#   width is not stated, and their epochs' names are inferred. Fig. 2 shows one trial, where the paper has five.
# - The session is another task, with a few hundred labelled bins against the paper's thousand or so. Its file marks no
#   events. We inferred five epochs of 1 s from its authors' example, and took their limit of 1 spike/s, on training
#   trials. No lag or step crosses the cut at 7 s.
# - There is one session, not three animals. Our intervals cover new trials of it, and not new rats.
# - Both recordings were smoothed before we had them.
#
# **Method.** We did not have the paper's supplementary text.
#
# - The penalty's form, the raw scale, the divergence's floor, the limit of 30 times the shortest epoch, and the rule
#   that the last bin decides an escape follow the authors' toolbox. The Gaussians do not: ours come from training bins.
# - Units under 2% of the most active one's rate are left out. A task phase, which limits the lags, is a third of a maze
#   trial and a whole trial of any other recording.
# - The error weighs both epochs equally, and the divergence is the mean of its two directions.
# - Bootstraps shuffle visits within each pair of epochs, with draws that all pairs share, so that pairs with an epoch
#   in common err together as they do with the true labels.
# - Fig. 6 uses 20 groups of equal size, not of equal width, since most of those would be empty at high orders. The
#   likelihood is floored at a millionth of its peak.
# - The paper does not define its trapping region, so that rule is ours.
# - Our planted attractors are single points in log rate, of a strength that we chose. Others might fare differently.
# - **`standard`** thins an epoch to 700 bins (200 on your recording), which here touches only the pooled delay in
#   Fig. 5A. It draws fewer subsets and planted sessions than `paper`, and skips a resampling past 5,000 bins. Of
#   your recording it keeps at most three million rates (bins × units), by sampling trials, and says so at the top.

# %% [markdown]
# ## Every figure of the paper
#
# None is redone on the paper's own recordings, which we do not have.
#
# | figure | shows | here |
# |---|---|---|
# | 1A, 7A | schematics | redone |
# | 1B | one trial, before and after the expansion | redone on other data: a maze trial |
# | 2A | the maze and its epochs | in part: a trial's epochs, with no drawing of the maze |
# | 2B, 2C | epochs as clouds, and their flow | redone on other data: one maze trial, where the paper has five |
# | 3A, 3B | prediction of new trials, by order and by pair | redone on other data: the session |
# | 3C | the mean of three rats | redone on other data: one rat here, nine macaque sessions in the next notebook |
# | 4A | fewer units, and fewer or more bins | redone on other data: the session |
# | 4B, 4C | the same in two more rats | not possible: we have one |
# | 5A, 5C | separation in sample, and its jackknife | redone on other data: the mazes |
# | 5A-C | good against bad rats | not possible, as ours did about equally well; the code is checked on simulated rats |
# | 6 | slowing | redone on other data: the session |
# | 7B, 7C | trajectories, and how many escape | redone on other data: the mazes and the session |
# | S1 | electrode sites and spike waveforms | not possible: the files hold neither |
# | S2 | the block bootstrap | redone on other data: the session |
# | S3A | smoothing | not possible, as the rates came smoothed; shown on simulated rats |
# | S3B-D | the penalty and the kernel | redone on other data: the mazes and the session |
# | S4A, S4B, S5A, S5B | the states' dimension, and clusters without labels | redone on other data: a maze trial |

# %%
run.finish()
