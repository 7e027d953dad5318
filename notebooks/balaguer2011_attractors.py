# %% [markdown]
# # Balaguer-Ballester et al. 2011: attracting states in frontal cortex
#
# **As a rat chooses, waits and collects its reward, does its frontal cortex settle into a different state for each
# step? And do those states pull the activity towards them?**
#
# Balaguer-Ballester E, Lapish CC, Seamans JK, Durstewitz D (2011). Attracting dynamics of frontal cortex ensembles
# during memory-guided decision-making. *PLoS Computational Biology* 7(5), e1002057.
#
# **Data:** two other recordings from rat anterior cingulate cortex, since we do not have the paper's. One is a session
# of delayed alternation (Hyman et al. 2013, published with Durstewitz 2017), and one is five radial-maze trials from
# the authors' toolbox. Good and bad performers are simulated. To use your own recording, set `data` to its file.
#
# **Run time:** about a minute and a half on two cores; less when run again.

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

import numpy as np
import pandas as pd
from scipy import stats

from trialwise import kernel_space as ks
from trialwise import plots
from trialwise.datasets.cingulate import load_delayed_alternation, load_radial_maze
from trialwise.intervals import bootstrap_interval
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY
from trialwise.plots import kernel_space as panels
from trialwise.plots import kernel_space_schematics as schematics
from trialwise.plots import kernel_space_states as pictures
from trialwise.reproduce import SCHEMATIC, SIMULATED, Run
from trialwise.simulate.maze_ensemble import simulate_maze

run = Run("balaguer2011_attractors", globals())
n_bootstraps = run.choose("n_bootstraps", quick=20, standard=100, paper=100)
max_bins_per_epoch = run.choose("max_bins_per_epoch", quick=40, standard=200 if run.own_data else 700, paper=1_000_000)
if n_bootstraps < 1:
    raise ValueError(f"n_bootstraps must be at least 1, not {n_bootstraps}")
small = profile == "quick"
orders = sorted({1, 3, order} if small else {*range(1, 9), order})

# %% [markdown]
# ## The recordings
#
# An **epoch** is a labelled part of the task, such as a choice or the delay, and a **visit** is one unbroken pass
# through it. The two recordings have different jobs:
#
# - The **session** of delayed alternation has the same units on every trial, so it can test prediction across trials.
# - The **maze** trials have the paper's task and its six epochs, but each seems to have other units. Each gets a space
#   of its own.
#
# Your recording plays both parts.


# %%
def densities(recording):
    return ks.spike_densities(recording, bin_ms=bin_ms, smooth_ms=smooth_ms)


def your_recording(recording):
    recording, origin = ks.with_epochs(densities(recording))
    print(origin)
    return recording


def simulated_trial(number, **settings):
    return simulate_maze(1, n_units=8, delay_s=10 if small else 60, random_state=[seed, number], **settings)


session, source = run.load(
    "acc-delayed-alternation",
    recorded=lambda: densities(load_delayed_alternation()),
    simulated=lambda: densities(simulate_maze(4 if small else 10, random_state=seed)),
    own=your_recording,
)
mazes, maze_source = [session], source
if not run.own_data:
    mazes, maze_source = run.load(
        "acc-radial-maze",
        recorded=lambda: load_radial_maze()[: 2 if small else None],
        simulated=lambda: [densities(simulated_trial(n, n_errors=2)) for n in range(1, 3 if small else 6)],
    )

# %% [markdown]
# ## The method
#
# 1. **Rates.** Each bin is a point, with one axis per unit. Units under 2% of the most active one's rate are left out.
# 2. **Lags.** Each unit gets a second axis: its rate a moment earlier, at the lag where its mean correlation with the
#    other units first dips.
# 3. **Products.** Every product of up to *O* of those axes becomes an axis too, and *O* is the **order**. There are
#    millions, but the dot product of two points is just (1 + a·b)ᴼ − 1, so they are never written out.
# 4. **A discriminant.** For each pair of epochs, Fisher's discriminant finds the direction that parts them best, with a
#    **penalty** against overfitting. Each epoch gets a Gaussian along it, and a bin goes to the likelier one. The
#    **error** is the share of bins put wrong, averaged over the two epochs, so chance is 0.5.
#
# For prediction, the first half of the trials sets the units, lags, scale and classifier, and the second half is only
# tested. That is **forward**, and it is what the claims rest on; **backward** swaps the halves.

# %%
if min_rate_hz is None:
    min_rate_hz = 1.0 if source.kind == "recorded" else 0.0
space_rules = {"max_lag": max_lag, "scale": scale}
session_rules = space_rules | {"min_rate": min_rate_hz, "phases": 3 if source.kind == "simulated" else 1}
maze_rules = space_rules | {"phases": 1 if run.own_data else 3}

spaces = [ks.single_space(maze, **maze_rules) for maze in mazes]
splits = ks.split_trials(session, **session_rules)  # empty if there are no two halves to compare
forward = splits.get("forward")
if not forward and not run.own_data:
    raise ValueError("these bins and lags leave no two epochs to compare: lower bin_ms or max_lag")
run.report(bin_width_ms=1000 * session.bin_s, single_spaces=len(spaces))
if forward:
    run.report(units=len(forward.space.units_), longest_lag_bins=forward.space.lags_.max())
    run.report(training_bins=len(forward.train.labelled()), test_bins=len(forward.test.labelled()))

# %% [markdown]
# ## Fig. 1: why expand the space?
#
# A few neurons show only a shadow of the network's state, so paths that never meet can seem to cross. Lags pull them
# apart, and products stretch the gap (**A**). **B** is the first maze trial on its three main axes, as plain rates and
# after both steps.

# %%
colors = pictures.epoch_colors(spaces[0].names)
drawn = slice(600 if small else 2600)
trial = spaces[0][drawn]
plain = ks.single_space(mazes[0], **maze_rules | {"max_lag": 0})[drawn]
before, after = ks.kernel_pca(plain, order=1), ks.kernel_pca(trial, order=order)

fig, ax = plots.figure("A1 A2 A3; B1 B2 key", 4.4, height_ratios=[1, 1.3], in_3d="A2 A3 B1 B2")
schematics.unfolding(ax["A1"], ax["A2"], ax["A3"])
pictures.cloud(ax["B1"], plain, before, colors, "PCA of the rates", flow="path")
pictures.cloud(ax["B2"], trial, after, colors, f"kernel PCA, order {order}", flow="path")
pictures.legend(ax["key"], colors)
tables = {"rates": pictures.places_table(plain, pca=before), "expanded": pictures.places_table(trial, pca=after)}
run.save(fig, "fig1", "Fig. 1. Unfolding trajectories.", source=[SCHEMATIC, maze_source], **tables)

# %% [markdown]
# Pale lines are the time between epochs. High orders throw a few bins very far out, and these pictures leave them
# outside the frame.
#
# ## Fig. 2: epochs as clouds
#
# **A** is the same trial's activity, under its epochs. **B** shows it by two methods that do not know the labels: PCA
# and multidimensional scaling (MDS). **C** uses the labels, to find the three axes that best part the choices and
# rewards. Its arrows lead from each bin to the next.

# %%
known = ks.single_space(mazes[0], **maze_rules | {"max_lag": 0}).thinned(max_bins_per_epoch)
pca, (sampled, mds) = ks.kernel_pca(known, order=1), ks.metric_mds(known, 60 if small else 300)
events = [name for name in colors if run.own_data or name not in ("delay", "wrong choice")]
flows = {1: known.labelled(events), order: spaces[0].thinned(max_bins_per_epoch).labelled(events)}
flow_places = {o: ks.fisher_projection(states, order=o, penalty=penalty) for o, states in flows.items()}

layout = {"height_ratios": [1, 2, 2], "width_ratios": [1, 1, 0.5], "in_3d": "B1 B2 C1 C2"}
fig, ax = plots.figure("A A A; B1 B2 key; C1 C2 key", 6, **layout)
pictures.rates(ax["A"], mazes[0], colors)
pictures.cloud(ax["B1"], known, pca, colors, "PCA of the rates")
pictures.cloud(ax["B2"], sampled, mds, colors, "MDS of the rates")
for name, o, title in (("C1", 1, "discriminant of the rates"), ("C2", order, f"discriminant, order {order}")):
    pictures.cloud(ax[name], flows[o], flow_places[o], colors, title, flow="arrows")
pictures.legend(ax["key"], colors)
tables = {f"order_{o}": pictures.places_table(flows[o], fisher=flow_places[o]) for o in flows}
tables |= {"pca": pictures.places_table(known, pca=pca), "mds": pictures.places_table(sampled, mds=mds)}
run.save(fig, "fig2", "Fig. 2. Task epochs, and the flow within them.", source=maze_source, **tables)

# %% [markdown]
# Tight clouds in **C** prove little: the axes were fitted to these very bins, and with enough axes any labels can be
# parted. The real test is on new trials.
#
# ## Fig. 3: do the states hold on new trials?
#
# We fit each pair of epochs on one half of the session and count errors on the other. Neighbouring bins are near
# copies, so the control must keep them together: a **block bootstrap** deals the labels out again among whole visits.


# %%
def errors(task, **options):
    """A task is its labels, the states to fit, the states to test (None for the same), and its own settings."""
    _, train, test, settings = task
    settings = {"orders": orders, "penalty": penalty, "n_bootstraps": 0, "random_state": seed} | options | settings
    return ks.segregation(train, test and test.thinned(max_bins_per_epoch), **settings)


def predicting(labels, split, **settings):
    return labels, split.train.thinned(max_bins_per_epoch), split.test, settings


def in_sample(labels, states, **settings):
    return labels, states.thinned(max_bins_per_epoch), None, settings


def stacked(tables):
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["order", "error"])


def error_table(tasks, label, **options):
    """A row per task, order and pair of epochs."""
    results = run.map(errors, tasks, label, **options)
    return stacked([result.by_pair().assign(**task[0]) for task, result in zip(tasks, results, strict=True)])


# %%
tasks = [predicting({}, split, n_bootstraps=n_bootstraps) for split in splits.values()]
predicted = dict(zip(splits, run.map(errors, tasks, "Predicting"), strict=True))
both_ways = stacked([result.by_pair().assign(direction=name) for name, result in predicted.items()])
pairs = summary = leaky = leaky_pairs = dots = stacked([])
if forward:
    result = predicted["forward"]
    pairs, summary, leaky = result.by_pair(), result.by_order(), result.by_order(leaky=True)
    leaky_pairs, at_order = pairs.assign(error=result.leaky_errors[:, :, 0].ravel()), pairs[pairs["order"] == order]
    dots = stacked([at_order.assign(of=f"order {order}"), at_order.assign(of="bootstraps", error=at_order["shuffled"])])

fig, ax = plots.figure("A B; C D", 4.4)
panels.means(ax["A"], pairs, "error on new trials", title="forward")
panels.bootstraps(ax["A"], summary)
panels.by_pair(ax["B"], dots, "of", "error on new trials", colors=[BLUE, GREY])
panels.means(ax["C"], both_ways, "error on new trials", by="direction", colors=[BLUE, SKY])
panels.means(ax["D"], leaky_pairs, "error, with a leak", colors=[RED], title="Gaussians fitted to the test bins")
panels.bootstraps(ax["D"], leaky)
caption = "Fig. 3. Predicting epochs across trials (mean ± standard error over pairs of epochs)."
run.save(fig, "fig3", caption, pairs=both_ways, forward=summary, leaky=leaky)

# %% [markdown]
# A line below the grey band in **A** means that the epochs are predicted. The paper found that only near order 5, with
# a clear dip there in **C**.
#
# **D** is ours. The paper's bootstraps lie below chance, which it puts down to autocorrelation. The authors' later
# toolbox, however, fits the two Gaussians to the *test* bins and their true labels. **D** does the same: compare its
# grey line, and that of **A**, with the dotted line at chance. Nothing else here uses that leak.


# %%
def best_order(table):
    return int(table.groupby("order")["error"].mean().round(9).idxmin())


def against_bootstraps(o):
    row = summary.set_index("order").loc[o]
    return row, f"order {o}: error {row['error']:.3f}, bootstraps {row['shuffled']:.3f}; p = {row['p']:.2g}"


if forward:
    (high, high_words), (low, low_words) = against_bootstraps(order), against_bootstraps(1)
    run.report(error=high["error"], p=high["p"], error_order_1=low["error"], p_order_1=low["p"])
    run.report(bootstrap_error=summary["shuffled"].mean(), leaky_bootstrap_error=leaky["shuffled"].mean())
    run.claim("bal-predicts", high_words, high["error"] < high["shuffled_low"])
    run.claim("bal-order-one", low_words, low["p"] > 0.05)

    curves = both_ways.pivot_table("error", "direction", "order", margins=True, margins_name="both")[orders]
    print(curves.round(3).to_string())
    best, each_way = best_order(both_ways), {name: best_order(rows) for name, rows in both_ways.groupby("direction")}
    run.report(best_order=best)
    words = f"{best} (forward {each_way['forward']}, backward {each_way['backward']}); error {curves[best]['both']:.3f}"
    run.claim("bal-best-order", f"{words}, against {curves[order]['both']:.3f} at order {order}", 3 <= best <= 6)

# %% [markdown]
# ## Fig. 4: is the best order an accident of size?
#
# More data can support a richer model, so the best order might only reflect how much was recorded. We repeat the
# forward prediction with random subsets of the units, and with the training bins thinned or resampled to more.


# %%
def with_units(n_units, rng):
    chosen = np.sort(rng.choice(forward.space.units_, n_units, replace=False))
    return ks.split_trials(replace(session, series=[x[:, chosen] for x in session.series]), **session_rules)


rng, tasks = np.random.default_rng(seed), []
most_bins, n_draws = {"quick": (1000, 1), "standard": (5000, 3 if run.own_data else 10), "paper": (25_000, 20)}[profile]
if forward:
    for n_units in sorted({len(forward.space.units_) * quarters // 4 for quarters in (1, 2, 3)} - {0}):
        for draw in range(n_draws):
            if subset := with_units(n_units, rng):
                tasks.append(
                    predicting({"varied": "units", "size": f"{n_units} units", "draw": draw}, subset["forward"])
                )
    train = forward.train.thinned(max_bins_per_epoch)
    for factor, draws in ((0.6, n_draws), (0.8, n_draws), (5, 1 + n_draws // 5), (20, 1 + n_draws // 5)):
        for draw in range(draws if factor < 1 or factor * len(train) <= most_bins else 0):
            labels = {"varied": "bins", "size": f"× {factor:g}", "draw": draw}
            tasks.append((labels, train.resampled(factor, rng), forward.test, {}))
subsets = error_table(tasks, "Subsets").reindex(columns=["varied", "size", "draw", "order", "first", "second", "error"])

# %%
fig, ax = plots.figure("A1 A2", 2.4)
for name, varied, title in (("A1", "units", "fewer units"), ("A2", "bins", "fewer or more training bins")):
    reason = {"empty": "needs more units"} if forward else {}
    rows = subsets[subsets["varied"] == varied]
    panels.means(
        ax[name], rows, "error on new trials", by="size", colors=[ORANGE, GREEN, PURPLE, INK], title=title, **reason
    )
run.save(fig, "fig4", "Fig. 4. Prediction with other numbers of units and of bins.", subsets=subsets)

if forward:
    bests = pd.Series({key: best_order(rows) for key, rows in subsets.groupby(["size", "draw"])})
    middle = bests.between(3, 6)
    run.report(subsets=len(bests), subsets_best_at_3_to_6=middle.sum(), median_best_order=bests.median())
    words = f"in {middle.sum()} of {len(bests)} subsets; the median best order is {bests.median():g}"
    run.claim("bal-robust-order", words, middle.mean() > 0.5)

# %% [markdown]
# The paper's curves all dip near order 5. Resampling adds no information: copying each bin five times acts much like
# dividing the penalty by five.
#
# ## Fig. 5: separation within a trial, and performance
#
# Here the error is **in sample**, counted on the bins that were fitted. The left of **A** is the maze trials, each in
# its own space. The paper instead pooled its single trials, matching units by their rank in rate, so we show that too.
#
# The paper also compares rats that made few and many mistakes. No recording that we have can, so the other panels are
# **simulated**: eight "good" rats with deep attractors and eight "bad" ones with shallow ones. They show that the
# comparison works, and say nothing about brains.


# %%
def pooled(recordings):
    by_rate = [each.series[0][:, np.argsort(-each.series[0].mean(axis=0))] for each in recordings]
    return replace(recordings[0], series=by_rate, epochs=[each.epochs[0] for each in recordings], trials=pd.DataFrame())


tasks = [in_sample({"space": n}, states) for n, states in enumerate(spaces)]
single = error_table(tasks, "Single trials", n_bootstraps=n_bootstraps)
lines = [single.assign(line="true labels"), single.assign(line="bootstraps", error=single["shuffled"])]
if len(mazes) > 1:
    together = in_sample({"line": "trials pooled"}, ks.single_space(pooled(mazes), **maze_rules))
    lines.append(error_table([together], "Pooled trials"))

rats = {}
for group, depth, n_errors, first in () if run.own_data else (("good", 3.0, 1, 100), ("bad", 0.5, 5, 200)):
    for animal in range(first, first + (2 if small else 8)):
        rats[group, animal] = simulated_trial(animal, depth=depth, n_errors=n_errors)
rat_spaces = {rat: ks.single_space(densities(spikes), **maze_rules) for rat, spikes in rats.items()}
tasks = [in_sample({"group": group, "animal": animal}, states) for (group, animal), states in rat_spaces.items()]
performers = error_table(tasks, "Performers")

# %%
no_groups = {"colors": [GREEN, PURPLE], "empty": "needs good and bad performers"}
of_rats = {"by": "group", "title": "simulated rats", **no_groups}
with_rats = [maze_source] if run.own_data else [maze_source, SIMULATED]

fig, ax = plots.figure("A1 A2 B; C1 C2 B", 4.2, width_ratios=[1, 1, 0.9])
panels.means(ax["A1"], stacked(lines), "error in sample", by="line", colors=[BLUE, GREY, SKY], title="single spaces")
panels.means(ax["A2"], performers, "error in sample", **of_rats)
panels.by_pair(
    ax["B"], performers[performers["order"] == order], "group", f"simulated error, order {order}", **no_groups
)
panels.means(ax["C1"], single, "divergence (nats)", y="divergence", title="single spaces")
panels.means(ax["C2"], performers, "divergence (nats)", y="divergence", **of_rats)
caption = "Fig. 5. Separation of epochs in sample (mean ± standard error over pairs of epochs)."
run.save(fig, "fig5", caption, source=with_rats, single=stacked(lines), performers=performers)

# %% [markdown]
# If the grey line in **A** falls with the blue one, expansion parts *any* labelling of the visits better, and the fall
# is no sign of structure. **C** is the Kullback-Leibler divergence between the two epochs' posterior probabilities,
# which grows as they part. The verdict uses the paper's rank-sum test over pairs of epochs; we print the paired
# (signed-rank) test beside it. The jackknife leaves out each rat in turn.

# %%
by_pair = single.pivot_table("error", ["first", "second"], "order")
low, high, shuffled = by_pair[1], by_pair[order], single.groupby("order")["shuffled"].mean()
p, paired_p = stats.ranksums(high, low).pvalue, stats.wilcoxon(high, low).pvalue if (high != low).any() else 1.0
run.report(in_sample_error_order_1=low.mean(), in_sample_error=high.mean(), rank_sum_p=p, signed_rank_p=paired_p)
run.report(in_sample_bootstraps_order_1=shuffled[1], in_sample_bootstraps=shuffled[order])
words = f"{low.mean():.3f} to {high.mean():.3f}; rank-sum p = {p:.2g} (signed-rank {paired_p:.2g})"
words += f"; bootstraps {shuffled[1]:.3f} to {shuffled[order]:.3f}"
run.claim("bal-separation", words, high.mean() < low.mean() and p < 0.05, source=maze_source)

if rats:
    compared = ks.compare_groups(performers).set_index("order")
    run.save_table(compared, "performance")
    good, bad, _, error, p, worst_p = compared.loc[order]
    run.report(simulated_good_error=good, simulated_bad_error=bad, simulated_performance_p=p)
    words = f"{good:.3f} against {bad:.3f} (jackknife error of the gap {error:.3f})"
    words += f"; p = {p:.2g}, and at most {worst_p:.2g} without one rat"
    run.claim("bal-performance", words, good < bad and p < 0.05, source=SIMULATED)

# %% [markdown]
# ## Fig. 6: does activity slow down near a state's centre?
#
# Near an attractor, activity should move slowly. For each test bin we take its **speed**, the length of its next step
# in three kernel principal components, and its **likelihood** under its own epoch's Gaussian. Outlying bins move fast
# in any noisy signal, so the control plays each visit backwards. If activity really falls *into* the states, fast steps
# start further out than they end, and the slope is steeper as it ran than reversed.


# %%
def slowing_at(o, split):
    return ks.slowing(split.train.thinned(max_bins_per_epoch), split.test, order=o, penalty=penalty)


shown = sorted({1, 3, order})
slowings = {o: run.cached(slowing_at, o, forward) for o in shown if forward}

fig, ax = plots.figure(f"{' '.join(f'ran{o}' for o in shown)}; {' '.join(f'back{o}' for o in shown)}", 3.8)
for o in shown:
    panels.speed(ax[f"ran{o}"], ax[f"back{o}"], slowings.get(o), o)
tables = {
    key: stacked([getattr(each, key).assign(order=o) for o, each in slowings.items()]) for key in ("steps", "groups")
}
run.save(fig, "fig6", "Fig. 6. Likelihood against speed: each step (grey), and 20 equal groups of them.", **tables)

# %% [markdown]
# We reverse the *states*, so nothing changes but the direction of time. The paper's words could also mean reversing the
# *rates* within each visit and then starting again, with new lags and classifiers. We print that too, and the backward
# prediction.

# %%
if forward and np.isfinite(slowings[order].p):
    ran = slowings[order]
    rerun = slowing_at(order, ks.split_trials(ks.reversed_in_epochs(session), **session_rules)["forward"])
    t = (ran.slope - rerun.slope) / np.hypot(ran.slope_error, rerun.slope_error)
    rerun_p, backward = 2 * stats.t.sf(abs(t), 2 * len(ran.groups) - 4), slowing_at(order, splits["backward"])
    run.report(slope=ran.slope, reversed_slope=ran.reversed_slope, slowing_p=ran.p)
    run.report(reversed_rates_slope=rerun.slope, reversed_rates_p=rerun_p, backward_slowing_p=backward.p)
    run.claim("bal-slowing", f"slope {ran.slope:.2f}, reversed {ran.reversed_slope:.2f}; p = {ran.p:.2g}", ran.steeper)
else:
    run.untestable("bal-slowing", "there are too few steps within epochs")

# %% [markdown]
# ## Fig. 7: do trajectories escape?
#
# A visit is a **trajectory**. Against each rival epoch, it may stay in its own state, leave and return, or be drawn in
# from outside. It **escapes** if its last bin is on the rival's side (**A**). A weaker demand is that it stay in a
# wider **trapping region**, which for us adds the central 99% of its own epoch's Gaussian.


# %%
def fates_of(task):
    labels, train, test, _ = task
    return ks.trajectory_fates(train, test, orders=orders, penalty=penalty).assign(**labels)


tasks = [
    ({"set": "single spaces, in sample", "space": n}, states.thinned(max_bins_per_epoch), states, {})
    for n, states in enumerate(spaces)
]
tasks += [predicting({"set": f"new trials, {name}"}, split) for name, split in splits.items()]
each_set = run.map(fates_of, tasks, "Escapes")
fates, first_space = stacked(each_set), each_set[0][each_set[0]["order"] == order]
places = ks.kernel_pca(spaces[0].labelled(), spaces[0], order=order)

fig, ax = plots.figure("A B; C1 C2", 4.6, in_3d="B")
schematics.fates(ax["A"])
pictures.visits(ax["B"], spaces[0], places, first_space, colors)
for name, y, label in (
    ("C1", "escapes", "share that escape"),
    ("C2", "untrapped", "share that leave the trapping region"),
):
    panels.means(ax[name], fates, label, y=y, by="set", colors=[ORANGE, BLUE, SKY])
caption = "Fig. 7. Kinds of trajectory, examples that do not escape (a ring marks the start), and how many do."
tables = {"fates": fates, "places": pictures.places_table(spaces[0], pca=places).assign(run=spaces[0].run)}
run.save(fig, "fig7", caption, source=[SCHEMATIC, maze_source, source], **tables)

# %% [markdown]
# An escape is one misclassified bin, so compare **C** with the error in Fig. 3. If the two are alike, a trajectory's
# last bin is no safer than any other, and the escape rate repeats what the error has already said.

# %%
if forward:
    new = fates[fates["set"] == "new trials, forward"]
    visits, by_pair = new[new["order"] == order], new.pivot_table("escapes", ["first", "second"], "order")
    share, (low, high) = visits["escapes"].mean(), bootstrap_interval(visits["escapes"], groups=visits["run"])
    backward = fates["escapes"][(fates["set"] == "new trials, backward") & (fates["order"] == order)].mean()
    p = stats.mannwhitneyu(by_pair[order], by_pair[1]).pvalue
    run.report(escapes=share, escapes_low=low, escapes_high=high, backward_escapes=backward)
    run.report(escapes_order_1=by_pair[1].mean(), escapes_p=p, untrapped=visits["untrapped"].mean())
    run.claim("bal-escape", f"{share:.1%} ({low:.0%} to {high:.0%}); backward {backward:.1%}", share <= 0.2)
    words = f"{by_pair[1].mean():.1%} at order 1, {by_pair[order].mean():.1%} at order {order}; p = {p:.2g}"
    run.claim("bal-escape-falls", words, by_pair[order].mean() < by_pair[1].mean() and p < 0.05)

# %% [markdown]
# ## Fig. S3: how much do the settings matter?
#
# **A** varies the smoothing, which needs spike times, so it uses the simulated rats. **B** and **C** vary the penalty.
# **D** keeps only the products of the top order. **E** and **F** are ours. The paper normalises each unit's rate over
# the trial, and the toolbox does not; that matters, because the smaller the rates, the less the products weigh.
# **F** drops the lags, and the lower limit on a unit's rate.


# %%
def predicting_with(name, **rules):
    split = ks.split_trials(session, **session_rules | rules).get("forward") if forward else None
    return [predicting({"line": name}, split)] if split else []


def smoothed(spikes, sd_ms):
    return ks.single_space(ks.spike_densities(spikes, bin_ms=bin_ms, smooth_ms=sd_ms), **maze_rules)


widths_ms = (5, 200) if small else (5, 20, 50, 100, 200)
penalties = (0.01, 0.4) if small else (0.001, 0.01, 0.02, 0.05, 0.1, 0.25, 0.4, 1.0)
judged_penalties = [p for p in penalties if 0.01 <= p <= 0.4]
examples = {("single spaces", n): states for n, states in enumerate(spaces)}
examples |= {(f"simulated {group}", animal): states for (group, animal), states in rat_spaces.items()}
at_one_order = {
    "smoothing": [
        in_sample({"group": rat[0], "sd_ms": sd}, smoothed(rats[rat], sd)) for rat in rats for sd in widths_ms
    ],
    "in_sample": [
        in_sample({"line": key[0], "penalty": p}, examples[key], penalty=p) for key in examples for p in penalties
    ],
    "penalty": [predicting({"penalty": p}, forward, penalty=p) for p in penalties if forward],
}
at_all_orders = {
    "top_order": [predicting({"line": "top order only"}, forward, top_order_only=True)] if forward else [],
    "scale": [task for name in ("raw", "density", "rms") for task in predicting_with(name, scale=name)],
    "units": predicting_with("no lags", max_lag=0) + predicting_with("2% rule alone", min_rate=0),
}
checks = {name: error_table(tasks, "Settings", batch=8, orders=[order]) for name, tasks in at_one_order.items()}
checks |= {name: error_table(tasks, "Settings") for name, tasks in at_all_orders.items()}

# %%
fig, ax = plots.figure("A B C; D E F", 4.2)
at, new_trials = f", order {order}", "error on new trials"
of_spikes = of_rats | {"x": "sd_ms", "xlabel": "smoothing SD (ms)"}
panels.means(ax["A"], checks["smoothing"], "error in sample" + at, **of_spikes)
panels.means(ax["B"], checks["in_sample"], "error in sample" + at, x="penalty", by="line", colors=[BLUE, GREEN, PURPLE])
panels.means(ax["C"], checks["penalty"], new_trials + at, x="penalty")
panels.means(ax["E"], checks["scale"], new_trials, by="line", colors=[BLUE, ORANGE, INK])
for name, check in (("D", "top_order"), ("F", "units")):
    beside = stacked([pairs.assign(line="as in Fig. 3"), checks[check]])
    panels.means(ax[name], beside, new_trials, by="line", colors=[BLUE, ORANGE, INK])
caption = "Supplementary Fig. S3. Smoothing, penalty, kernel, scale, lags and units."
run.save(fig, "figS3", caption, source=[source, *with_rats], **checks)

if forward:
    by_penalty = checks["penalty"].groupby("penalty")["error"].mean()[judged_penalties]
    run.report(error_range_over_penalties=np.ptp(by_penalty))
    run.claim("bal-penalty", f"errors from {by_penalty.min():.3f} to {by_penalty.max():.3f}", np.ptp(by_penalty) < 0.03)

# %% [markdown]
# On large raw rates the top order outweighs all the others, and then the two lines in **D** coincide. The scale is the
# choice that the paper leaves least clear, so here are the numbers behind the main claims under each: **raw** as
# recorded, **density** with each unit summing to 1 over an unbroken stretch, and **rms** with all units equally large.


# %%
def main_numbers(scale):
    both = ks.split_trials(session, **session_rules | {"scale": scale})
    curves = [errors(predicting({}, split), n_bootstraps=n_bootstraps).by_order() for split in both.values()]
    split, error = both["forward"], curves[0].set_index("order")
    by_penalty = [errors(predicting({}, split), orders=[order], penalty=p).errors.mean() for p in judged_penalties]
    visits = fates_of(predicting({}, split)).groupby("order")["escapes"].mean()
    return {
        "error at order 1": error["error"][1],
        "  its bootstrap p": error["p"][1],
        f"error at order {order}": error["error"][order],
        "best order, both ways": best_order(stacked(curves)),
        "error range, penalty 1-40%": np.ptp(by_penalty),
        "slowing p": slowing_at(order, split).p,
        "escapes at order 1": visits[1],
        f"escapes at order {order}": visits[order],
    }


if forward:
    scales = ["raw", "density", "rms"]
    by_scale = pd.DataFrame(run.map(main_numbers, scales, "Scales"), index=pd.Index(scales, name="scale"))
    run.save_table(by_scale, "scales")
    print(by_scale.T.to_string(float_format="{:.3g}".format))

# %% [markdown]
# ## Figs S4 and S5: the states' shape, without a classifier
#
# Are three axes enough for a picture? The **correlation dimension** of each epoch says how many it fills: it is the
# slope of the curves in **A**, which count the pairs of bins within a radius. Bins close in time are close in space
# for a trivial reason (**B**), so pairs under four bins apart are left out.
#
# Could the epochs be found without their labels? We cluster the same trial's rates and lags hierarchically, by 18
# combinations of linkage and distance, and keep the best. **C** and **D** seek two groups, the longest epoch against
# the rest, and **E** seeks all the epochs.

# %%
dimensions = {}
for name in colors:
    inside = spaces[0].epochs == name
    dimensions[name] = ks.correlation_dimension(places[inside], spaces[0].time[inside])
longest = max(colors, key=lambda name: (spaces[0].epochs == name).sum())

sample = spaces[0].thinned(min(max_bins_per_epoch, 400))
sample_places = ks.kernel_pca(sample, order=1)
two = run.cached(ks.cluster_states, sample.points, np.where(sample.epochs == longest, longest, "all other epochs"))
every = run.cached(ks.cluster_states, sample.points, sample.epochs)

fig, ax = plots.figure("A A B; C D E", 4.4, in_3d="D E")
panels.correlation_sums(ax["A"], dimensions, colors)
panels.separation(ax["B"], dimensions[longest], longest, colors[longest])
panels.dendrogram(ax["C"], two)
for name, found, shades in (("D", two, {"all other epochs": GREY, longest: colors[longest]}), ("E", every, colors)):
    title = f"{len(shades)} clusters: error {found.errors['error'][0]:.2f}"
    pictures.cloud(ax[name], replace(sample, epochs=found.found), sample_places, shades, title)
run.save(
    fig,
    "figS4",
    "Supplementary Figs S4 and S5. Correlation dimension, and clusters coloured by the epoch that they match.",
    source=maze_source,
    correlation_sums=stacked([each.correlation_sum.assign(epoch=name) for name, each in dimensions.items()]),
    separation=dimensions[longest].separation,
    clusterings=stacked([two.errors.assign(clusters=2), every.errors.assign(clusters=len(colors))]),
    clusters=pictures.places_table(sample, pca=sample_places).assign(of_two=two.found, of_all=every.found),
)
run.report(correlation_dimension=pd.Series([each.estimate for each in dimensions.values()]).mean())
run.report(two_cluster_error=two.errors["error"][0], every_epoch_cluster_error=every.errors["error"][0])

# %% [markdown]
# The paper found dimensions under 1, for which three axes suffice. With a few dozen bins in an epoch, ours are rough.
# Its clusters found the delay (error 0.16) but not the six epochs (0.69). Chance is 0.5 for two groups and 0.83 for
# six, and choosing the best tree by the labels flatters these errors.
#
# ## Do these tests tell an attractor from a shift in rates?
#
# The paper leaves this open. We simulate sessions of three kinds, whose epochs move the mean rates equally far:
#
# - **attractors** pull the activity to the epoch's pattern, so disturbances die out sooner;
# - **steps** add the pattern to activity that wanders on as before;
# - **ramps** add it gradually, as fast as the attractor would.
#
# A test of attraction should pass the first and fail the others. Beside the paper's tests we try one of ours,
# **convergence**: do separate visits to an epoch end closer together than they began, at equal mean rate?


# %%
def tested(task):
    dynamics, repeat = task
    spikes = simulate_maze(4 if small else 10, dynamics=dynamics, delay_s=4, random_state=[seed, 1000 + repeat])
    rates = densities(spikes)
    split = ks.split_trials(rates, **space_rules, phases=3)["forward"]
    as_density = ks.split_trials(rates, max_lag=max_lag, scale="density", phases=3)["forward"]
    prediction = errors(predicting({}, split), orders=[order], n_bootstraps=n_bootstraps).by_order().iloc[0]
    visits = ks.trajectory_fates(split.train, split.test, orders={1, order}, penalty=penalty)
    low, high = (visits.pivot_table("escapes", ["first", "second"], "order")[o] for o in (1, order))
    return {
        "dynamics": dynamics,
        "predicts (Fig. 3)": prediction["error"] < prediction["shuffled_low"],
        "slows (Fig. 6)": slowing_at(order, split).steeper,
        "slows (on densities)": slowing_at(order, as_density).steeper,
        "at most 20% escape (Fig. 7)": high.mean() <= 0.2,
        "expansion cuts escapes (Fig. 7)": high.mean() < low.mean() and stats.mannwhitneyu(high, low).pvalue < 0.05,
        "converges (ours)": ks.convergence(rates.series, rates.epochs).p < 0.05,
    }


if run.own_data:
    print("This simulation is skipped on your recording.")
else:
    repeats = range({"quick": 1, "standard": 50, "paper": 400}[profile])
    tasks = [(dynamics, repeat) for dynamics in ("attractors", "steps", "ramps") for repeat in repeats]
    planted = pd.DataFrame(run.map(tested, tasks, "Planted states", batch=5))
    fig, ax = plots.figure("tests", 2.5)
    panels.shares(ax["tests"], planted, "dynamics", planted.columns[1:], colors=[GREEN, GREY, SKY])
    caption = "How often each test passes with and without attractors (95% intervals)."
    run.save(fig, "planted", caption, source=SIMULATED, sessions=planted)
    print(planted.groupby("dynamics", sort=False).mean().T.round(2).to_string())

# %% [markdown]
# A test tells them apart only if its green bar is high and the other two are near the dotted line, at 5%. Three high
# bars mean that it detects different rates, and three low ones that it is blind to these attractors.
# [when_to_trust](when_to_trust.ipynb) has more on false alarms and on the trials needed.
#
# Here is convergence in the session itself. A ratio below 1 means that visits end closer together than they began. That
# is necessary for attraction but does not prove it: a stimulus can also quench variability.

# %%
kept = forward.space.units_ if forward else slice(None)
together = ks.convergence([x[:, kept] for x in session.series], session.epochs, session.trials.get("trial"))
run.report(variance_ratio=together.ratio, variance_ratio_low=together.low, variance_ratio_high=together.high)
run.report(convergence_p=together.p)

# %% [markdown]
# ## The paper's claims

# %%
run.finish()

# %% [markdown]
# ## Where we depart from the paper
#
# **Why a claim may differ.** These reasons are for the recordings, at the default settings.
#
# - **Order 1 already predicts, and a middle order is not clearly best** (Figs 3 and 4). Our session is another task,
#   whose epochs differ plainly in single units' rates, and it has a few hundred labelled bins against the paper's
#   thousand or so. On raw rates, high orders are ruled by the few bins with the highest rates. Scaled rates flatten the
#   curve, so that its lowest point moves about, even into the paper's range (the table under Fig. S3). The gaps
#   between orders are small beside their standard errors. The paper's order 1 was also judged against bootstraps
#   that lay below chance, which is a harder test.
# - **The penalty matters** (Fig. S3C), probably because so few bins are easily overfitted when it is low.
# - **No slowing** (Fig. 6). This is weak evidence against attractors: as we implement it, the test misses most
#   planted ones.
# - **Escapes** (Fig. 7) follow the prediction error, so they do not fall with the order unless it does. Their share is
#   close to the rule's limit, and its interval covers both that limit and the paper's value.
# - **The scale can change these verdicts.** We fixed raw rates, the toolbox's choice, in advance. Under the other
#   scales the best order, the penalty's effect or the share of escapes may meet its rule (the table under Fig. S3).
# - **An `agrees` needs care too.** In sample, shuffled visits are parted about as well as the true epochs (Fig. 5A).
#   And rate shifts with no attractor are predicted across trials, and can have few escapes.
#   So in our simulations none of the paper's tests both finds attractors and rejects shifts. Those attractors are
#   single points in log rate; other kinds might fare differently.
#
# **Data.**
#
# - The maze trials are probably the paper's, but nothing says so, and we count them as other recordings. Their bin
#   width is not stated, and their epochs' names are inferred. Fig. 2 shows one trial, where the paper has five.
# - The session's file marks no events. We inferred five epochs of 1 s from its authors' example, and took their limit
#   of 1 spike/s, on training trials. Time was cut out of each trial at 7 s, and no lag or step crosses the cut.
# - There is one session, not three animals, so standard errors are over pairs of epochs. Pairs share epochs, so those
#   errors and the paper's tests over pairs overstate the certainty.
# - Both recordings were smoothed before we had them. The anatomy and the drawings of the maze and of the bootstrap are
#   left out.
#
# **Method.** We did not have the paper's supplementary text.
#
# - The penalty's form, the raw scale, Eq. 5's floor, the limit of 30 times the shortest epoch, and the rule that the
#   last bin decides an escape follow the authors' toolbox. The Gaussians do not: ours come from training bins.
# - A task phase, which limits the lags, is a third of a maze trial and a whole trial of any other recording.
# - The error weighs both epochs equally, and the divergence is the mean of its two directions.
# - Bootstraps shuffle visits within each pair of epochs, with draws that all pairs share, so that pairs with an epoch
#   in common err together as they do with the true labels.
# - Fig. 6 uses 20 groups of equal size, not of equal width, since most of those would be empty at high orders. The
#   likelihood is floored at a millionth of its peak.
# - The paper does not define its trapping region, so that rule is ours.
# - **`standard`** thins an epoch to 700 bins (200 on your recording), which here touches only the pooled delay in
#   Fig. 5A. It draws fewer subsets and planted sessions than `paper`, and skips a resampling past 5,000 bins.
