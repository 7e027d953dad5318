# %% [markdown]
# # Balaguer-Ballester et al. 2011: attracting states in frontal cortex
#
# **As a rat chooses, waits and collects its reward, does its frontal cortex settle into a different state for each
# step? And do those states pull the activity towards them?**
#
# Balaguer-Ballester E, Lapish CC, Seamans JK, Durstewitz D (2011). Attracting dynamics of frontal cortex ensembles
# during memory-guided decision-making. *PLoS Computational Biology* 7(5), e1002057.
#
# We do not have the paper's recordings, so we use two others from rat anterior cingulate cortex. We follow one pair of
# task epochs through the method, then redraw each figure and put a control under each claim. These data are small, and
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
from itertools import combinations, product

import numpy as np
import pandas as pd
from balaguer2011 import figures
from balaguer2011.figures import stacked
from balaguer2011.pictures import epoch_colors, places_table
from scipy import linalg, stats

from trialwise import checks, plots
from trialwise import kernel_space as ks
from trialwise.datasets.cingulate import load_delayed_alternation, load_radial_maze
from trialwise.intervals import bootstrap_interval
from trialwise.questions import Design
from trialwise.reproduce import SCHEMATIC, SIMULATED, Run
from trialwise.simulate.maze_ensemble import simulate_maze, simulate_task

# %%
run = Run("balaguer2011_attractors", globals())
n_bootstraps = run.choose("n_bootstraps", quick=20, standard=100, paper=100)
if n_bootstraps < 1:
    raise ValueError(f"n_bootstraps must be at least 1, not {n_bootstraps}")

small = profile == "quick"
orders = sorted({1, 3, order} if small else {*range(1, 9), order})
n_mazes, n_rats, n_maze_trials, delay_s, n_drawn = (2, 2, 4, 10, 600) if small else (5, 8, 10, 60, 2600)
n_draws, most_resampled, n_planted = {
    "quick": (1, 1000, 1),
    "standard": (10, 5000, 30),
    "paper": (20, 25_000, 400),
}[profile]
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
# it is **inconclusive**. Each verdict stands below its figure, with its numbers.

# %%
run.summary()

# %% [markdown]
# ## The recordings
#
# An **epoch** is a labelled part of the task, such as a choice or the delay, and a **visit** is one unbroken pass
# through it. Our two recordings have different jobs, and a recording of your own does both.
#
# The **session** is 14 trials of delayed alternation (Hyman et al. 2013, published with Durstewitz 2017). It has the
# same units on every trial, so it can test prediction across trials. Time was cut out of the middle of each trial, so
# each is two stretches, and the card and the picture count those.


# %%
def densities(recording, smooth_ms=smooth_ms):
    return ks.spike_densities(recording, bin_ms=bin_ms, smooth_ms=smooth_ms)


def first_half(rates):
    return Design.of(rates, screen=False).folds(2) == 0


def your_recording(recording):
    design = Design.of(recording)
    if design.recording.epochs is None:
        design = design.shared_span()  # or the length of a trial could tell its condition
    rates, origin = ks.with_epochs(densities(design.recording))
    rates, sampled = ks.within_size(rates, np.inf if profile == "paper" else 3_000_000, seed)
    rates, strays = ks.without_strays(rates, first=first_half(rates), max_lag=max_lag)
    limit = f"At most {max_bins:,} evenly spaced bins of an epoch enter a fit."
    run.say(" ".join([*design.remarks, f"{origin}{sampled}{strays}", limit]), at_top=True)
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
# The **mazes** are five trials from the authors' toolbox. They have the paper's task and its six epochs, but each seems
# to have other units, so each gets a space of its own. Fig. 2A will show one.


# %%
def simulated_rat(number, **settings):
    return simulate_maze(1, n_units=8, delay_s=delay_s, random_state=[seed, number], **settings)


if run.own_data:
    mazes, maze_source, maze_phases, background, early = [session], source, 1, (), first_half(session)
else:
    maze_phases, background, early = 3, ("delay", "wrong choice"), None  # the paper's halves: early and late trials
    mazes, maze_source = run.load(
        "acc-radial-maze",
        recorded=lambda: load_radial_maze()[:n_mazes],
        simulated=lambda: [densities(simulated_rat(n + 1, n_errors=2)) for n in range(n_mazes)],
    )

# %% [markdown]
# ## One pair of epochs, step by step
#
# **Rates and lags.** Each bin is a point. It has an axis for each unit's rate $\nu_i$, and another for that rate a
# moment earlier, at the lag $\tau_i$ where the unit's mean correlation with the others first dips:
#
# $$a(t) = \big(\nu_1(t), \dots, \nu_n(t),\; \nu_1(t - \tau_1), \dots, \nu_n(t - \tau_n)\big)$$
#
# The first half of the trials sets the units, the lags and the classifier, and the second half is only tested. That is
# **forward**, on which the claims rest; **backward** swaps the halves.

# %%
min_rate = float(source.kind == "recorded") if min_rate_hz is None else min_rate_hz
maze_rules = {"max_lag": max_lag, "scale": scale, "phases": maze_phases}
session_rules = maze_rules | {"first": early, "min_rate": min_rate, "phases": 3 if source.kind == "simulated" else 1}

spaces = [ks.single_space(maze, **maze_rules) for maze in mazes]
splits = ks.split_trials(session, **session_rules)  # empty if there are no two halves to compare
forward = splits.get("forward")
if not forward and not run.own_data:
    raise ValueError("these bins and lags leave no two epochs to compare: lower bin_ms or max_lag")
forward

# %% [markdown]
# **Products.** Every product of up to $O$ of those axes becomes an axis too, and $O$ is the **order**. There can be
# millions, but they are never written out, because the dot product of two points in that space is just
#
# $$k(a, b) = (1 + a \cdot b)^O - 1$$
#
# **A discriminant.** For two epochs, Fisher's direction $w$ is the one with the most scatter between them, $B$, for the
# least within them, $W$. A **penalty** $\eta$, scaled by the kernel's mean $\bar k$, guards against overfitting:
#
# $$w = \operatorname{argmax}_w \frac{w^\top B\, w}{w^\top (W + \eta\, \bar k\, I)\, w}$$
#
# Each epoch gets a Gaussian along $w$, and a bin goes to the likelier one. The **error** is the share of bins put
# wrong, averaged over the two epochs, so chance is 0.5. First we count it on the very bins that were fitted.

# %%
train, test = (forward.train, forward.test) if forward else (spaces[0], spaces[0])
pair = train.names[:2]
fitted = train.labelled(pair).thinned(max_bins)
models = [ks.KernelFisher(o, penalty).fit(fitted.points, fitted.epochs) for o in (1, order)]
run.show(
    figures.one_pair(models, fitted, fitted), "Two epochs' training bins (shaded), and the Gaussians fitted to them."
)

# %% [markdown]
# With enough axes any labels can be parted, so that proves nothing. The test is on new trials.

# %%
if forward:
    run.show(figures.one_pair(models, fitted, test.labelled(pair)), "The same Gaussians, over the bins of new trials.")
    run.keep(units=len(forward.space.units_), longest_lag_bins=forward.space.lags_.max())
    run.keep(training_bins=len(train.labelled()), test_bins=len(test.labelled()))
run.keep(bin_width_ms=1000 * session.bin_s, single_spaces=len(spaces))

# %% [markdown]
# ## Fig. 1: why expand the space?
#
# A few neurons show only a shadow of the network's state, so paths that never meet can seem to cross. Lags pull them
# apart, and products stretch the gap.

# %%
colors = epoch_colors(spaces[0].names)
unlagged = ks.single_space(mazes[0], **maze_rules | {"max_lag": 0})
plain, expanded = unlagged[:n_drawn], spaces[0][:n_drawn]
before, after = ks.kernel_pca(plain, order=1), ks.kernel_pca(expanded, order=order)
run.save(
    figures.unfolding((plain, before), (expanded, after), colors, order),
    "fig1",
    "Fig. 1. Unfolding trajectories. A: the idea. B: one trial on its three main axes, as plain rates and after both "
    "steps. High orders throw a few bins very far out, and those are left outside the frame.",
    source=[SCHEMATIC, maze_source],
    rates=places_table(plain, pca=before),
    expanded=places_table(expanded, pca=after),
)

# %% [markdown]
# ## Fig. 2: epochs as clouds
#
# Principal components (PCA) and multidimensional scaling (MDS) do not know the labels. The discriminant does, and it
# was fitted to the very bins that it shows.

# %%
known = unlagged.thinned(max_bins)
pca, (sampled, mds) = ks.kernel_pca(known, order=1), ks.metric_mds(known, 60 if small else 300)
events = [name for name in colors if name not in background]
flows = {1: known.labelled(events), order: spaces[0].thinned(max_bins).labelled(events)}
fisher = {o: (states, ks.fisher_projection(states, order=o, penalty=penalty)) for o, states in flows.items()}

# %%
run.save(
    figures.clouds(mazes[0], (known, pca), (sampled, mds), fisher, colors),
    "fig2",
    "Fig. 2. Task epochs, all in sample. A: one trial's rates (dark is high), under its epochs. B: without the labels. "
    "C: on the axes that best part the labels, which would part noise too. Arrows lead from each bin to the next.",
    source=maze_source,
    pca=places_table(known, pca=pca),
    mds=places_table(sampled, mds=mds),
    **{f"order_{o}": places_table(states, fisher=places) for o, (states, places) in fisher.items()},
)

# %% [markdown]
# ## Fig. 3: do the states hold on new trials?
#
# Now every pair of epochs, at every order. Neighbouring bins are near copies, so the control must keep them together: a
# **block bootstrap** deals the labels out again among whole visits.


# %%
def errors(task, **changed):
    """A task is the states to fit, the states to test (None for the same), and any settings of its own."""
    train, test, own = task
    settings = {"orders": orders, "penalty": penalty, "n_bootstraps": 0, "random_state": seed} | changed | own
    return ks.segregation(train, test and test.thinned(max_bins), **settings)


def predicting(split, **own):
    return split.train.thinned(max_bins), split.test, own


def in_sample(states, **own):
    return states.thinned(max_bins), None, own


def results_of(tasks, **changed):
    results = run.map(errors, tasks.values(), "Discriminants", batch=4, **changed)
    return dict(zip(tasks, results, strict=True))


def by_pair(results, *names):
    return stacked({key: result.by_pair() for key, result in results.items()}, *names)


predicted = results_of({name: predicting(split) for name, split in splits.items()}, n_bootstraps=n_bootstraps)
both_ways = by_pair(predicted, "direction")

# %% [markdown]
# The paper's bootstraps lie below chance, which it puts down to autocorrelation. But the authors' later toolbox fits
# the two Gaussians to the *test* bins and their true labels. Panel **D** does the same, to show what that leak does.

# %%
summary = leaky = leaky_pairs = stacked({})
if forward:
    result = predicted["forward"]
    summary, leaky = result.by_order(), result.by_order(leaky=True)
    leaky_pairs = result.by_pair().assign(error=result.leaky_errors[:, :, 0].ravel())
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

# %% [markdown]
# Pairs of epochs share their bins, so those error bars are too short for a check. Our intervals are over **test
# trials** instead. And the paper's text normalises each unit's rate to a **density**, where the toolbox takes it raw.
# That decides how much the products weigh, so a claim differs only if it fails under this other reading too.


# %%
def fates_of(task):
    train, test, own = task
    return ks.trajectory_fates(train, test, **{"orders": orders, "penalty": penalty} | own)


def by_trial(fates, value):
    return fates.pivot_table(value, "trial", "order")


def interval(values):
    return stats.ttest_1samp(values, 0).confidence_interval()


def fails_on_densities(met, words):
    return checks.Check(not met, f"On densities the rule {'is met' if met else 'fails too'} ({words}).")


# %%
as_densities = ks.split_trials(session, **session_rules | {"scale": "density"})
new_fates = {name: run.cached(fates_of, predicting(split)) for name, split in splits.items()}
if forward:
    high, low = (summary.set_index("order").loc[o] for o in (order, 1))
    trial_errors = by_trial(new_fates["forward"], "error")
    run.keep(error=high["error"], p=high["p"], error_order_1=low["error"], p_order_1=low["p"])
    run.keep(bootstrap_error=summary["shuffled"].mean(), leaky_bootstrap_error=leaky["shuffled"].mean())
    run.say(
        f"The bootstraps err on {summary['shuffled'].mean():.2f}, and with the leak on {leaky['shuffled'].mean():.2f}."
    )


# %% [markdown]
# The first claim is that order 5 beats every bootstrap. Its check is that the error stays clear of chance over trials.


# %%
def against_bootstraps(row):
    return f"error {row['error']:.3f}, bootstraps {row['shuffled']:.3f}; p = {row['p']:.2g}"


def predicts(o):
    return checks.excludes(interval(trial_errors[o]), 0.5, "chance", ".2f", "the error")


def fails(o):
    return checks.excludes(interval(trial_errors[o]), (0, 0.4), "errors 0.1 or more below chance", ".2f", "the error")


if forward:
    controls = {"if_agrees": lambda: predicts(order), "if_differs": lambda: fails(order)}
    run.claim("bal-predicts", against_bootstraps(high), high["error"] < high["shuffled_low"], **controls)

# %% [markdown]
# ### Why might order 1 fail in the paper?
#
# The toolbox finds $w$ from the kernel matrix $K$ of the $m$ training bins, as the leading solution of
#
# $$M \alpha = \lambda\, (N + \eta\, \bar k\, K)\, \alpha$$
#
# where $M$ and $N$ are the scatter of the columns of $K$ between and within the epochs. At order 1 there are fewer
# axes than bins, so $K$ is **singular**, and the penalty, being made of $K$, cannot mend that.

# %%
few = fitted.thinned(40)
ranks = {o: np.linalg.matrix_rank(ks.multinomial_kernel(few.points, few.points, o), hermitian=True) for o in orders}
pd.DataFrame({f"rank of K, of {len(few)}": ranks}).rename_axis("order").T

# %% [markdown]
# Some $\alpha$ then gives $0 = \lambda \cdot 0$. A general eigensolver may return it with any $\lambda$ at all, even an
# infinite one, which then leads. We pose that problem to SciPy as it stands, and again with a **jitter**: a trace of
# the identity, which makes it well posed.


# %%
def toolbox_direction(train, o, jitter):
    kernel = ks.multinomial_kernel(train.points, train.points, o) / len(train)
    first, second = (kernel[:, train.epochs == name] for name in train.names)
    gap = first.mean(axis=1) - second.mean(axis=1)
    within = sum(np.cov(each, bias=True) * each.shape[1] for each in (first, second))
    penalised = within + penalty * abs(kernel.mean()) * kernel
    penalised += jitter * penalised.diagonal().mean() * np.eye(len(gap))
    values, vectors = linalg.eig(np.outer(gap, gap), penalised)
    return vectors[:, np.nanargmax(values.real)].real


# %% [markdown]
# To compare like with like, we score each direction as the toolbox does, with the leak of Fig. 3D.


# %%
def toolbox_error(pair, o, jitter):
    old, new = forward.train.labelled(pair).thinned(40), forward.test.labelled(pair).thinned(max_bins)
    x = ks.multinomial_kernel(new.points, old.points, o) @ toolbox_direction(old, o, jitter)
    own = [x[new.epochs == name] for name in pair]
    first, second = (stats.norm(each.mean(), each.std(ddof=1) + 1e-300).logpdf for each in own)
    return (np.mean(first(own[0]) < second(own[0])) + np.mean(first(own[1]) >= second(own[1]))) / 2


def solved(jitter):
    cases = product(orders, combinations(forward.train.names, 2))
    return pd.DataFrame([(o, *pair, toolbox_error(pair, o, jitter)) for o, pair in cases], columns=columns)


# %%
columns = ["order", "first", "second", "error"]
if forward:
    solvers = {"as the toolbox poses it": solved(0), "with a jitter of 1e-10": solved(1e-10)}
    table = stacked(solvers | {"our solver": leaky_pairs[columns]}, "solver")
    caption = "The toolbox's eigenproblem beside well-posed ones (mean ± standard error over pairs), all with its leak."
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
# A difference between two orders counts only if it holds from one test trial to the next.


# %%
def best_order(table):
    return int(table.groupby("order")["error"].mean().round(9).idxmin())


def middle_against_others(trial_errors):
    """Each trial's error at the best of orders 3 to 6, minus that at the best of the rest."""
    means, middle = trial_errors.mean(), trial_errors.columns.isin(range(3, 7))
    gap = interval(trial_errors[means[middle].idxmin()] - trial_errors[means[~middle].idxmin()])
    return checks.excludes(gap, 0, "a tie", "+.3f", "the best middle order's error minus the best other's")


def middle_is_worse(trial_errors):
    tasks = {name: predicting(split) for name, split in as_densities.items()}
    best = best_order(by_pair(results_of(tasks), "direction"))
    return middle_against_others(trial_errors) & fails_on_densities(3 <= best <= 6, f"order {best} is best")


# %%
solver = "the authors' program: at order 1 its eigenproblem is singular; a likely cause, not a proven one"
if forward:
    controls = {"if_agrees": lambda: fails(1), "if_differs": lambda: predicts(1), "cause": solver}
    run.claim("bal-order-one", against_bootstraps(low), low["p"] > 0.05, **controls)

# %%
if forward:
    best, curve = best_order(both_ways), both_ways.groupby("order")["error"].mean()
    every_trial = by_trial(pd.concat(new_fates), "error")
    controls["if_agrees"] = lambda: middle_against_others(every_trial)
    controls["if_differs"] = lambda: middle_is_worse(every_trial)
    words = f"{best}, over both directions; error {curve[best]:.3f}, against {curve[order]:.3f} at order {order}"
    run.keep(best_order=best)
    run.claim("bal-best-order", words, 3 <= best <= 6, **controls)

# %% [markdown]
# ## Fig. 4: is the best order an accident of size?
#
# More data can support a richer model, so the best order might only reflect how much was recorded. We repeat the
# forward prediction with random subsets of the units, and with the training bins thinned or resampled to more.


# %%
def fewer_units(rng):
    units = forward.space.units_
    for n_units, draw in product(sorted({len(units) * quarters // 4 for quarters in (1, 2, 3)} - {0}), range(n_draws)):
        chosen = np.sort(rng.choice(units, n_units, replace=False))
        if subset := ks.split_trials(replace(session, series=[x[:, chosen] for x in session.series]), **session_rules):
            yield ("units", f"{n_units} units", draw), predicting(subset["forward"])


def other_sizes(rng):
    bins = forward.train.thinned(max_bins)
    for factor, draws in ((0.6, n_draws), (0.8, n_draws), (5, 1 + n_draws // 5), (20, 1 + n_draws // 5)):
        for draw in range(draws if factor < 1 or factor * len(bins) <= most_resampled else 0):
            yield ("bins", f"× {factor:g}", draw), (bins.resampled(factor, rng), forward.test, {})


# %%
rng = np.random.default_rng(seed)
tasks = dict([*fewer_units(rng), *other_sizes(rng)]) if forward else {}
subsets = by_pair(results_of(tasks), "varied", "size", "draw")[["varied", "size", "draw", *columns]]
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
    bests = pd.Series({key: best_order(rows) for key, rows in subsets.groupby(["size", "draw"])})
    middle = bests.between(3, 6)
    run.keep(subsets=len(bests), subsets_best_at_3_to_6=middle.sum(), median_best_order=bests.median())
    controls = {
        "if_agrees": lambda: middle_against_others(trial_errors),
        "if_differs": lambda: middle_is_worse(trial_errors),
    }
    words = f"in {middle.sum()} of {len(bests)} subsets; the median best order is {bests.median():g}"
    run.claim("bal-robust-order", words, middle.mean() > 0.5, **controls, cause=solver)

# %% [markdown]
# ## Fig. 5: separation within a trial, and performance
#
# Here the error is **in sample**, counted on the bins that were fitted. We give each maze trial its own space. The
# paper instead pooled its single trials, matching units by their rank in rate, so we show that too.


# %%
def pooled(recordings):
    by_rate = [each.series[0][:, np.argsort(-each.series[0].mean(axis=0))] for each in recordings]
    together = replace(
        recordings[0], series=by_rate, epochs=[each.epochs[0] for each in recordings], trials=pd.DataFrame()
    )
    return by_pair(results_of({"all": in_sample(ks.single_space(together, **maze_rules))}), "space")


within = results_of({n: in_sample(states) for n, states in enumerate(spaces)}, n_bootstraps=n_bootstraps)
single = by_pair(within, "space")
lines = {"true labels": single, "bootstraps": single.assign(error=single["shuffled"])}
lines = stacked(lines | ({"trials pooled": pooled(mazes)} if len(mazes) > 1 else {}), "line")

# %% [markdown]
# The paper also compares rats that made few and many mistakes. Our rats cannot, so we **simulate** eight "good" ones
# with deep attractors and eight "bad" ones with shallow ones. That checks the code, and says nothing about brains.

# %%
kinds = {"good": (100, 3.0, 1), "bad": (200, 0.5, 5)}
rats = {
    (group, first + n): simulated_rat(first + n, depth=depth, n_errors=n_errors)
    for (group, (first, depth, n_errors)), n in product(kinds.items(), range(n_rats))
}
rat_spaces = {rat: ks.single_space(densities(spikes), **maze_rules) for rat, spikes in rats.items()}
performers = by_pair(results_of({rat: in_sample(states) for rat, states in rat_spaces.items()}), "group", "animal")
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
def pair_errors(o):
    """Pairs of epochs x labellings, of which the first is the true one."""
    tables = [pd.DataFrame(result.errors[orders.index(o)], map(str, result.pairs)) for result in within.values()]
    return pd.concat(tables).groupby(level=0).mean()


at_one, at_order = pair_errors(1), pair_errors(order)
rank_sum_p = stats.ranksums(at_order, at_one).pvalue
falls = (at_order.mean() < at_one.mean()) & (rank_sum_p < 0.05)
gain = at_order[0] - at_one[0]
run.keep(in_sample_error_order_1=at_one[0].mean(), in_sample_error=at_order[0].mean(), rank_sum_p=rank_sum_p[0])
run.keep(in_sample_bootstraps_order_1=at_one.values[:, 1:].mean(), in_sample_bootstraps=at_order.values[:, 1:].mean())
run.keep(signed_rank_p=stats.wilcoxon(gain).pvalue if gain.any() else 1.0)

# %%
by_space = single.pivot_table("error", "space", "order")
run.claim(
    "bal-separation",
    f"{at_one[0].mean():.3f} to {at_order[0].mean():.3f}; rank-sum p = {rank_sum_p[0]:.2g}",
    falls[0],
    source=maze_source,
    if_agrees=checks.surrogates(falls[1:], "bootstraps, whose labels mean nothing"),
    if_differs=lambda: checks.excludes(interval(by_space[order] - by_space[1]), (-1, 0), "a fall", "+.3f"),
)


# %% [markdown]
# The paper compares good with bad rats over pairs of epochs, which all share the same few animals. So the check is how
# often that rule passes when the rats are dealt into two groups at random.


# %%
def good_beat_bad(table):
    good, bad = (table[table["group"] == group].groupby(["first", "second"])["error"].mean() for group in kinds)
    return good.mean() < bad.mean() and stats.ranksums(good, bad).pvalue < 0.05


def regrouped(table):
    groups = table.groupby("animal")["group"].first()
    return table.assign(group=table["animal"].map(dict(zip(groups.index, rng.permutation(groups), strict=True))))


# %%
if rats:
    compared, judged = ks.compare_groups(performers).set_index("order"), performers[performers["order"] == order]
    good, bad, gap, error, p, _ = compared.loc[order]
    run.save_table(compared, "performance")
    run.keep(simulated_good_error=good, simulated_bad_error=bad, simulated_performance_p=p)
    by_luck = [good_beat_bad(regrouped(judged)) for _ in range(50)]
    run.claim(
        "bal-performance",
        f"{good:.3f} against {bad:.3f}; p = {p:.2g}",
        good_beat_bad(judged),
        source=SIMULATED,
        if_agrees=checks.surrogates(by_luck, "random groupings of the rats"),
        if_differs=checks.excludes((gap - 2 * error, gap + 2 * error), (-1, 0), "a lead for the good rats", "+.3f"),
    )

# %% [markdown]
# ## Fig. 6: does activity slow down near a state's centre?
#
# Near an attractor, activity should move slowly. For each test bin we take its **speed**, the length of its next step
# in three kernel principal components, and its **likelihood** under its own epoch's Gaussian, and fit a slope $b$:
#
# $$\log p(a \mid \text{epoch}) \approx \text{constant} + b \times \text{speed}$$
#
# Outlying bins move fast in any noisy signal, so the control plays each visit backwards. If activity really falls
# *into* the states, fast steps start further out than they end, and the slope is steeper as it ran than reversed.


# %%
def slowing_at(o, split):
    return ks.slowing(split.train.thinned(max_bins), split.test, order=o, penalty=penalty)


shown = sorted({1, 3, order})
slowings = {o: run.cached(slowing_at, o, forward) for o in shown if forward}
run.save(
    figures.slowing(slowings, shown),
    "fig6",
    "Fig. 6. Likelihood against speed, on new trials. Top: as time ran. Bottom: with each visit reversed.",
    steps=stacked({o: each.steps for o, each in slowings.items()}, "order"),
    groups=stacked({o: each.groups for o, each in slowings.items()}, "order"),
)

# %% [markdown]
# We reverse the *states*, so nothing changes but the direction of time. The paper's words could also mean reversing the
# *rates* within each visit and starting again, with new lags and classifiers.

# %%
ran = slowings.get(order)
measured = bool(ran and np.isfinite(ran.p))
if measured:
    rerun = slowing_at(order, ks.split_trials(ks.reversed_in_epochs(session), **session_rules)["forward"])
    t = (ran.slope - rerun.slope) / np.hypot(ran.slope_error, rerun.slope_error)
    rerun_p, backward = 2 * stats.t.sf(abs(t), 2 * len(ran.groups) - 4), slowing_at(order, splits["backward"])
    run.keep(slope=ran.slope, reversed_slope=ran.reversed_slope, slowing_p=ran.p)
    run.keep(reversed_rates_slope=rerun.slope, reversed_rates_p=rerun_p, backward_slowing_p=backward.p)
    run.say(f"Read that way, the reversed slope is {rerun.slope:.2f}, against {ran.slope:.2f} (p = {rerun_p:.2g}).")

# %% [markdown]
# ## Fig. 7: do trajectories escape?
#
# A visit is a **trajectory**. Against each rival epoch, it may stay in its own state, leave and return, or be drawn in
# from outside. It **escapes** if its last bin is on the rival's side. A weaker demand is that it stay in a wider
# **trapping region**, which for us adds the central 99% of its own epoch's Gaussian.

# %%
old_fates = run.map(fates_of, [(states.thinned(max_bins), states, {}) for states in spaces], "Escapes")
sets = {"single spaces, in sample": stacked(dict(enumerate(old_fates)), "space")}
fates = stacked(sets | {f"new trials, {name}": table for name, table in new_fates.items()}, "set")
places = ks.kernel_pca(spaces[0].labelled(), spaces[0], order=order)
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
# each epoch has a pattern $c$. In one kind the pattern is an **attractor**, which adds a pull:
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


# %%
def fewer_escape(fates):
    shares = fates.pivot_table("escapes", ["first", "second"], "order")
    p = stats.mannwhitneyu(shares[order], shares[1]).pvalue
    return shares[order].mean() < shares[1].mean() and p < 0.05, p


def planted_session(design, dynamics, repeat):
    shared = {"dynamics": dynamics, "random_state": [seed, 1000 + repeat]}
    if design == like_paper:
        return densities(simulate_maze(n_maze_trials, delay_s=4, **shared))
    return densities(simulate_task(14, n_units=19, rate_hz=3, epoch_s=1, gaps_s=(1, 0, 3, 4, 0), **shared))


like_paper, like_ours = "the paper's size: a maze, 16 units", "our session's size: 14 trials, 19 units"


# %% [markdown]
# Each simulated session goes through every test, just as the recording did. On your own recording this is skipped.


# %%
def tested(task):
    rates = planted_session(*task)
    rules = {"max_lag": max_lag, "phases": 3 if task[0] == like_paper else 1}
    split, on_densities = (ks.split_trials(rates, scale=each, **rules)["forward"] for each in (scale, "density"))
    prediction = errors(predicting(split), orders=[order], n_bootstraps=n_bootstraps).by_order().iloc[0]
    visits = fates_of(predicting(split, orders={1, order}))
    return {
        "predicts (Fig. 3)": prediction["error"] < prediction["shuffled_low"],
        "slows (Fig. 6)": slowing_at(order, split).steeper,
        "slows (on densities)": slowing_at(order, on_densities).steeper,
        "at most 20% escape (Fig. 7)": visits["escapes"][visits["order"] == order].mean() <= 0.2,
        "expansion cuts escapes (Fig. 7)": fewer_escape(visits)[0],
        "converges (ours)": ks.convergence(rates.series, rates.epochs, before=True).p < 0.05,
    }


# %%
if n_planted:
    tasks = list(product((like_paper, like_ours), ("attractors", "steps", "ramps"), range(n_planted)))
    outcomes = pd.DataFrame(run.map(tested, tasks, "Planted states", batch=5))
    planted = pd.DataFrame(tasks, columns=["design", "dynamics", "repeat"]).join(outcomes)
    caption = (
        f"How often each test passes, in {n_planted} simulated sessions of each kind (95% intervals). A test of "
        "attraction has a high green bar, and the others near the dotted line at 5%."
    )
    run.save(figures.planted(planted, outcomes.columns), "planted", caption, source=SIMULATED, sessions=planted)

# %% [markdown]
# Three high bars mean that a test only detects different rates, and three low ones that it is blind to these
# attractors.

# %%
compared_tests = {"slowing": "slows (Fig. 6)", "escapes": "expansion cuts escapes (Fig. 7)"}
compared_tests["convergence"] = "converges (ours)"
if n_planted:
    attracts = planted["dynamics"] == "attractors"
    for name, test in compared_tests.items():
        hits, alarms = planted[test][attracts], planted[test][~attracts]
        run.keep(**{f"{name}_power": hits.mean(), f"{name}_false_alarms": alarms.mean()})
        run.say(
            f"The test of {name} passes {hits.sum()} of {len(hits)} sessions with attractors, and {alarms.sum()} of "
            f"{len(alarms)} without.",
            at_top=True,
        )

# %% [markdown]
# Now the verdicts on Figs 6 and 7. A test that misses planted attractors cannot say that there are none.


# %%
def power(test):
    rows = planted[(planted["design"] == like_ours) & (planted["dynamics"] == "attractors")]
    return checks.planted(rows[test], "simulated sessions of this size with attractors")


def false_alarms(test):
    rows = planted[(planted["design"] == like_ours) & (planted["dynamics"] != "attractors")]
    return checks.surrogates(rows[test], "simulated sessions of this size in which nothing attracts")


if measured:
    controls = {"if_agrees": lambda: false_alarms("slows (Fig. 6)"), "if_differs": lambda: power("slows (Fig. 6)")}
    words = f"slope {ran.slope:.2f}, reversed {ran.reversed_slope:.2f}; p = {ran.p:.2g}"
    run.claim("bal-slowing", words, ran.steeper, **controls)
else:
    run.untestable("bal-slowing", "there are too few steps within epochs")

# %%
if forward:
    visits, back = (new_fates[name].query("order == @order") for name in ("forward", "backward"))
    escaped, ends = visits["escapes"].mean(), bootstrap_interval(visits["escapes"], groups=visits["run"])
    run.keep(escapes=escaped, escapes_low=ends[0], escapes_high=ends[1], backward_escapes=back["escapes"].mean())
    run.claim(
        "bal-escape",
        f"{escaped:.1%}; backward {back['escapes'].mean():.1%}",
        escaped <= 0.2,
        if_agrees=checks.excludes(ends, 0.5, "chance", ".0%"),
        if_differs=checks.excludes(ends, (0, 0.2), "the paper's share and the rule's limit", ".0%"),
        cause="our stand-in data: its epochs are told apart less well",
    )

# %%
if forward:
    (met, p), at_first = fewer_escape(new_fates["forward"]), new_fates["forward"].query("order == 1")["escapes"].mean()
    test = "expansion cuts escapes (Fig. 7)"
    run.keep(escapes_order_1=at_first, escapes_p=p, untrapped=visits["untrapped"].mean())
    words = f"{at_first:.1%} at order 1, {escaped:.1%} at order {order}; p = {p:.2g}"
    run.claim("bal-escape-falls", words, met, if_agrees=lambda: false_alarms(test), if_differs=lambda: power(test))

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
# We vary the smoothing, the penalty and the kernel, as the paper does, and then two choices that it leaves open. The
# smaller the rates, the less the products weigh, so we try three scales: **raw**, **density**, and **rms**, in which
# all units are equally large. Smoothing needs spike times, so it uses the simulated rats.

# %%
examples = {("single spaces", n): states for n, states in enumerate(spaces)}
examples |= {(f"simulated {group}", animal): states for (group, animal), states in rat_spaces.items()}
smoothed = {(*rat, sd): ks.single_space(densities(rats[rat], sd), **maze_rules) for rat, sd in product(rats, widths_ms)}


def at_one_order(tasks, *names):
    return by_pair(results_of(tasks, orders=[order]), *names)


def by_penalty(split):
    return at_one_order({p: predicting(split, penalty=p) for p in penalties if split}, "penalty")


def changing(rules, **own):
    found = {name: ks.split_trials(session, **session_rules | each) for name, each in rules.items() if forward}
    return by_pair(
        results_of({name: predicting(each["forward"], **own) for name, each in found.items() if each}), "line"
    )


# %%
penalised = {(*key, p): in_sample(examples[key], penalty=p) for key, p in product(examples, penalties)}
variants = {
    "smoothing": at_one_order({key: in_sample(states) for key, states in smoothed.items()}, "group", "animal", "sd_ms"),
    "in_sample": at_one_order(penalised, "line", "space", "penalty"),
    "penalty": by_penalty(forward),
    "top_order": changing({"top order only": {}}, top_order_only=True),
    "scale": changing({name: {"scale": name} for name in ("raw", "density", "rms")}),
    "units": changing({"no lags": {"max_lag": 0}, "2% rule alone": {"min_rate": 0}}),
}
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
def over_penalties(split):
    return by_penalty(split).groupby("penalty")["error"].mean()[0.01:0.4]


def span_interval(curve):
    worst, best = (fates_of(predicting(forward, orders=[order], penalty=p)) for p in (curve.idxmax(), curve.idxmin()))
    return interval(by_trial(worst, "error")[order] - by_trial(best, "error")[order])


def not_flat(curve):
    span = np.ptp(over_penalties(as_densities["forward"]))
    apart = checks.excludes(span_interval(curve), (-0.03, 0.03), "a span under 0.03", ".3f", "the span")
    return apart & fails_on_densities(span < 0.03, f"a span of {span:.3f}")


# %%
if forward:
    curve = over_penalties(forward)
    run.keep(error_range_over_penalties=np.ptp(curve))
    run.claim(
        "bal-penalty",
        f"errors from {curve.min():.3f} to {curve.max():.3f}",
        np.ptp(curve) < 0.03,
        if_agrees=lambda: checks.excludes(span_interval(curve), (0.03, 1), "a span of 0.03 or more", ".3f"),
        if_differs=lambda: not_flat(curve),
        cause="our stand-in data: so few bins are easily overfitted",
    )

# %% [markdown]
# The scale is the choice that the paper leaves least clear, so here are the main numbers under each.


# %%
def main_numbers(scale):
    both = ks.split_trials(session, **session_rules | {"scale": scale})
    curves = [errors(predicting(split), n_bootstraps=n_bootstraps).by_order() for split in both.values()]
    split, error = both["forward"], curves[0].set_index("order")
    escapes = fates_of(predicting(split, orders={1, order})).groupby("order")["escapes"].mean()
    return {
        "error at order 1": error["error"][1],
        "  its bootstrap p": error["p"][1],
        f"error at order {order}": error["error"][order],
        "best order, both ways": best_order(pd.concat(curves)),
        "error range, penalty 1-40%": np.ptp(over_penalties(split)),
        "slowing p": slowing_at(order, split).p,
        "escapes at order 1": escapes[1],
        f"escapes at order {order}": escapes[order],
    }


# %%
scales = pd.Index(["raw", "density", "rms"] if forward else [], name="scale")
by_scale = pd.DataFrame([main_numbers(name) for name in scales], scales)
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
# - Both recordings were smoothed before we had them. The anatomy and the drawings of the maze and of the bootstrap are
#   left out.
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

# %%
run.finish()
