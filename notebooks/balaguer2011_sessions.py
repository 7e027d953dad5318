# %% [markdown]
# # Balaguer-Ballester et al. 2011, on nine sessions
#
# **Does it take products of firing rates to recognise the steps of a task in cingulate cortex? And do the states of
# those steps attract?**
#
# Balaguer-Ballester E, Lapish CC, Seamans JK, Durstewitz D (2011). Attracting dynamics of frontal cortex ensembles
# during memory-guided decision-making. *PLoS Computational Biology* 7(5), e1002057.
#
# [balaguer2011_attractors](balaguer2011_attractors.ipynb) explains the method and redraws the paper's figures, but its
# one session of 14 trials decides little. Here we put seven claims to nine sessions with hundreds of trials each, from
# the same area in two macaques (Miranda et al. 2025). The **session** is the unit of every test. It takes about two
# minutes on one core. For your own recording, use [your_states](your_states.ipynb).

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "auto"  # one of: auto, recorded, simulated
seed: int = 0
out_dir: str = None
jobs: int = None  # cores to use; all by default
order: int = 5  # the order that is compared with order 1
penalty: float = 0.25
trials_per_half: int = None  # a session is thinned evenly to twice as many

# %%
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from balaguer2011 import session_figures as figures
from balaguer2011.figures import one_pair
from scipy import optimize, stats

from trialwise import checks, plots
from trialwise import kernel_space as ks
from trialwise.datasets.two_step import SESSIONS, load_two_step
from trialwise.intervals import mean_interval, share
from trialwise.questions import Design
from trialwise.questions import states as question
from trialwise.reproduce import SIMULATED, Run
from trialwise.simulate.maze_ensemble import simulate_task

run = Run("balaguer2011_sessions", globals())
trials_per_half = run.choose("trials_per_half", quick=8, standard=80, paper=1000)
n_sessions, n_simulated_trials, n_studies = (2, 24, 1) if profile == "quick" else (9, 400, 5)
orders = sorted({1, 3, order} if profile == "quick" else {*range(1, 9), order})

# %% [markdown]
# ## What we found
#
# A claim **agrees** or **differs** only if a control shows that its rule could have given the other outcome. Otherwise
# it is **inconclusive**. These are monkeys in another task, so a claim that differs here may still hold in the rats.

# %%
run.summary()

# %% [markdown]
# ## The recordings
#
# On each trial the monkey fixates, picks one of two pictures, is led to a second pair, picks again, and sees a cue that
# announces his reward. Our five **epochs** are the 400 ms after each of those events. Here is the first session.

# %%
sessions, source = run.load(
    "macaque-acc-two-step",
    recorded=lambda: load_two_step(SESSIONS[:n_sessions]),
    simulated=lambda: [simulate_task(n_simulated_trials, random_state=[seed, n]) for n in range(n_sessions)],
)
run.show(*plots.overview(sessions[0]))

# %%
names = pd.Index([each.name if source.kind == "recorded" else f"simulated {n + 1}" for n, each in enumerate(sessions)])
sizes = pd.DataFrame([(each.n_units, each.n_trials) for each in sessions], names.rename("session"), ["units", "trials"])
sizes.T

# %% [markdown]
# ## One session, step by step
#
# The settings were fixed before any kernel was run on these data: bins of 100 ms, raw rates, and each half of a session
# predicting the other. To save time we keep evenly spaced trials, and check below what all of them would change.


# %%
def thinned(session, per_half=trials_per_half):
    return session.select_trials(np.linspace(0, session.n_trials - 1, 2 * per_half).round().astype(int))


def halves(session, scale="raw"):
    return ks.split_trials(ks.spike_densities(session, bin_ms=100), scale=scale)


forward = halves(thinned(sessions[0]))["forward"]
forward

# %% [markdown]
# A bin is a point $a$ that holds each unit's rate, now and a moment earlier. At **order** $O$, Fisher's discriminant
# may use every product of up to $O$ of those numbers, through the kernel
#
# $$k(a, b) = (1 + a \cdot b)^O - 1$$
#
# It is fitted to two epochs at a time, in the first half. Here are two of them in the second half.

# %%
train, test = (each.labelled(forward.train.names[:2]) for each in (forward.train, forward.test))
models = [ks.KernelFisher(o, penalty).fit(train.points, train.epochs) for o in (1, order)]
caption = (
    "Two epochs on new trials (shaded), under the Gaussians of the training trials. A bin goes to the higher curve."
)
run.show(one_pair(models, train, test), caption)

# %% [markdown]
# A session's **error** is the share of bins put wrong, averaged over the ten pairs of epochs and both directions.
# Chance is 0.5. The control is a **block bootstrap**, which deals the labels out again among whole visits.


# %%
def errors_of(session, orders, scale="raw", penalty=penalty, n_bootstraps=0):
    options = {"orders": orders, "penalty": penalty, "n_bootstraps": n_bootstraps, "random_state": seed}
    both = [ks.segregation(split.train, split.test, **options).errors for split in halves(session, scale).values()]
    return pd.DataFrame(np.mean(both, axis=(0, 2)), orders)  # column 0 has the true labels


def error_table(sessions, orders, **options):
    results = run.map(errors_of, sessions, "Predicting", orders=sorted(set(orders)), **options)
    return pd.DataFrame([result[0] for result in results], sizes.index)


# %% [markdown]
# ## Fig. 3: which order predicts best?
#
# Now every session, at every order. The paper's text normalises each unit's rate to a **density** over the trial, where
# the authors' toolbox takes it raw. That decides how much the products weigh, so we run both.

# %%
kept = [thinned(session) for session in sessions]
errors, as_densities = error_table(kept, orders), error_table(kept, orders, scale="density")
controlled = run.map(errors_of, kept, "Bootstraps", orders=sorted({1, order}), n_bootstraps=100)
best_shuffle = pd.DataFrame([each.iloc[:, 1:].min(axis=1) for each in controlled], sizes.index)
p_values = pd.DataFrame([each.le(each[0], axis=0).mean(axis=1) for each in controlled], sizes.index)

# %%
caption = (
    "Fig. 3. Predicting epochs across trials. A: on raw rates. B: the change from order 1 (mean and 95% interval over "
    "sessions); the paper has a dip at order 5. C: the order that errs least."
)
tables = {"errors": errors, "densities": as_densities, "best_bootstrap": best_shuffle}
run.save(figures.prediction(errors, best_shuffle, as_densities), "fig3", caption, **tables)


# %% [markdown]
# The first two claims are that order 5 beats the bootstraps, and that order 1 does not. An order **predicts** if the
# interval of its error over sessions excludes chance, and **fails** if it excludes any real distance from chance.


# %%
def predicts(o):
    return checks.excludes(mean_interval(errors[o]), 0.5, "chance, where the bootstraps lie", ".2f", "the error")


def fails(o):
    return checks.excludes(mean_interval(errors[o]), (0, 0.45), "errors 0.05 or more below chance", ".2f", "the error")


# %%
run.keep(error=errors[order].mean(), error_order_1=errors[1].mean())
beats = errors[order] < best_shuffle[order]
words = f"below every bootstrap in {beats.sum()} of {len(beats)} sessions; mean error {errors[order].mean():.3f}"
run.claim("bal-sessions-predict", words, beats.mean() > 0.5, if_agrees=predicts(order), if_differs=fails(order))

# %%
blind = p_values[1] > 0.05
words = f"p > 0.05 in {blind.sum()} of {len(blind)} sessions; mean error {errors[1].mean():.3f}"
cause = "the authors' program: at order 1 its eigenproblem is singular; a likely cause, not a proven one"
run.claim("bal-sessions-order-one", words, blind.mean() > 0.5, if_agrees=fails(1), if_differs=predicts(1), cause=cause)

# %% [markdown]
# ## Are we being fair to the products?
#
# Before we say that products do not help, we should suspect our own choices. So we change the scale, the penalty and
# the number of trials, one at a time. With all trials we run only the forward direction.


# %%
def change(table):
    return table[order] - table[1]


def change_on_all_trials(session):
    split = halves(session)["forward"]
    result = ks.segregation(split.train, split.test, orders=[1, order], penalty=penalty, n_bootstraps=0)
    return np.diff(result.by_order()["error"]).item()


changes = pd.DataFrame({"raw rates": change(errors), "densities": change(as_densities)})
changes["units equally large"] = change(error_table(kept, [1, order], scale="rms"))
for other in (0.01, 1.0):
    changes[f"penalty {other:g}"] = change(error_table(kept, [1, order], penalty=other))
changes["all trials"] = run.map(change_on_all_trials, sessions, "All trials")

# %% [markdown]
# Last, we give products the advantages of the classifier in [your_states](your_states.ipynb). We average each visit,
# and it centres the rates, and chooses a scale and a penalty for each order within the training trials. That is no
# longer the paper's method, and its error is that of naming one epoch among five.


# %%
def tuned_errors(session):
    visits = question.find_visits(Design.of(session, screen=False))
    rates, tried = visits.activity.mean(axis=1), (1, 2, 3, 5)
    models = [
        question.Candidate(f"order {o}, {scaled=}", rates, f"order {o}", o, standardise=scaled)
        for o, scaled in product(tried, (True, False))
    ]
    result = question.classify(models, visits.contrast, n_shuffles=0, penalties=(10.0, 1.0, 0.1))
    return pd.Series({o: 1 - result.rate_of(f"order {o}").value for o in tried}).rename_axis("order")


tuned = pd.DataFrame(run.map(tuned_errors, kept, "Tuning"), sizes.index)
caption = "Other choices. A dot is a session; bars and bands are 95% intervals of the mean. Below 0, products help."
run.save(figures.fairness(changes, tuned, order), "fairness", caption, changes=changes, tuned=tuned)

# %%
run.keep(change=changes["raw rates"].mean(), change_as_densities=changes["densities"].mean())
run.keep(change_on_all_trials=changes["all trials"].mean(), tuned_error_order_1=tuned[1].mean())
phrases = []
for o in tuned.columns[1:]:
    values = tuned[o] - tuned[1]
    low, high = mean_interval(values)
    run.keep(**{f"tuned_change_order_{o}": values.mean()})
    phrases.append(f"order {o} by {values.mean():+.3f} ({low:+.3f} to {high:+.3f})")
run.say(
    f"With centred rates and tuned settings, order 1 errs on {tuned[1].mean():.3f}. Products change that: "
    f"{', '.join(phrases)}. The ranges are 95% intervals over sessions.",
    at_top=True,
)

# %% [markdown]
# The remaining rules ask whether a difference lies below 0, by Wilcoxon's test over sessions. An *agrees* needs an
# interval that excludes a tie. A *differs* needs one that excludes the paper's direction, and must hold under the
# **other reading** of the paper too.


# %%
def p_below_zero(values):
    return stats.wilcoxon(values, alternative="less").pvalue if values.any() else 1.0


def in_numbers(values):
    falls = f"below 0 in {(values < 0).sum()} of {len(values)} sessions"
    return f"{values.mean():+z.3f}, {falls}; p = {p_below_zero(values):.2g}"


# %%
def judge_fall(claim, values, reading, other, if_agrees=None, if_differs=None, **options):
    fails_too = p_below_zero(other) >= 0.05
    outcome = "fails too" if fails_too else "is met"
    again = checks.Check(fails_too, f"{reading}, the rule {outcome} ({in_numbers(other)}).")
    no_tie = checks.excludes(mean_interval(values), 0, "a tie", "+.3f")
    no_fall = checks.excludes(mean_interval(values), (-np.inf, 0), "the paper's direction", "+.3f")
    controls = {"if_agrees": if_agrees or no_tie, "if_differs": (if_differs or no_fall) & again}
    run.claim(claim, in_numbers(values), p_below_zero(values) < 0.05, **controls, **options)


# %%
cause = "the authors' program: the paper's gain is measured from an order 1 that its solver may have spoilt"
judge_fall("bal-sessions-expansion", changes["raw rates"], "On densities", changes["densities"], cause=cause)

# %% [markdown]
# And in how many sessions does an order from 3 to 6 err least? Where the curve is flat, the winner is a matter of luck.

# %%
middle, middle_on_densities = (share(table.idxmin(axis=1).between(3, 6)) for table in (errors, as_densities))
from_half = checks.excludes(middle.interval, 0.5, "half the sessions", ".0%")
again = checks.Check(middle_on_densities.value <= 0.5, f"On densities it is so in {middle_on_densities}.")
run.keep(sessions_best_at_3_to_6=middle.count)
controls = {"if_agrees": from_half, "if_differs": from_half & again}
run.claim("bal-sessions-best-order", f"in {middle}", middle.value > 0.5, **controls, cause=cause)

# %% [markdown]
# ## Fig. 5: are the states clearer when the monkey chooses well?
#
# The task has no wrong answers, since the rewards change unannounced. So the label is ours: a free choice is **worse**
# if the other picture of the second pair would have paid more. The monkey cannot always know that, which makes this a
# weaker contrast than the paper's good and bad rats.
#
# Each worse trial is matched with a better one nearby, so that the two sets are equally large and drift alike. The rule
# is on new trials, as fixed above; the paper's Fig. 5A is in sample, and that is the other reading. Simulated sessions
# have no choices, so every fourth trial stands in for a worse one.


# %%
def matched(session):
    choice = session.trials.get("choice", np.where(np.arange(session.n_trials) % 4, "better", "worse"))
    better, worse = np.flatnonzero(choice == "better"), np.flatnonzero(choice == "worse")
    _, nearest = optimize.linear_sum_assignment(abs(worse[:, None] - better))
    return session.select_trials(better[nearest]), session.select_trials(worse)


def error_in_sample(session):
    states = ks.single_space(ks.spike_densities(session, bin_ms=100))
    return ks.segregation(states, orders=[order], penalty=penalty, n_bootstraps=0).errors.mean()


# %%
better, worse = zip(*map(matched, sessions), strict=True)
gaps = pd.DataFrame({"new trials": error_table(better, [order])[order] - error_table(worse, [order])[order]})
gaps["in sample"] = np.subtract(*(run.map(error_in_sample, each, "In sample") for each in (better, worse)))
caption = (
    "Fig. 5. Better against worse choices: each session, and the 95% interval of the mean. The paper lies below 0."
)
run.save(figures.differences({"error on better choices, minus that on worse": gaps}), "fig5", caption, gaps=gaps)

# %%
run.keep(better_minus_worse=gaps["new trials"].mean())
cause = "our stand-in data: a worse choice is our own label"
judge_fall("bal-sessions-performance", gaps["new trials"], "In sample", gaps["in sample"], cause=cause)

# %% [markdown]
# ## Figs 6 and 7: do the states attract?
#
# We measure three signs in each session. The first two are the paper's.
#
# - **Slowing.** A bin's likelihood under its own epoch should fall with its speed, and more steeply than when time is
#   reversed.
# - **Escapes.** A visit escapes if its last bin is misclassified. Fewer should escape at a high order.
# - **Convergence.** An attractor erases the differences between visits, where a shift of the rates keeps them. So at
#   equal mean rate, this ratio should be below 1:
#
# $$\text{ratio} = \frac{\text{variance among visits, as they end}}{\text{variance among visits, before they begin}}$$


# %%
def signs(session, scale="raw", with_escapes=True):
    splits, rates = halves(session, scale).values(), ks.spike_densities(session, bin_ms=100)
    slowings = [ks.slowing(split.train, split.test, order=order, penalty=penalty) for split in splits]
    fates = (ks.trajectory_fates(split.train, split.test, orders={1, order}, penalty=penalty) for split in splits)
    return {
        "slowing": np.mean([each.slope - each.reversed_slope for each in slowings]),
        "escapes": change(pd.concat(fates).groupby("order")["escapes"].mean()) if with_escapes else np.nan,
        "ratio": ks.convergence(rates.series, rates.epochs, before=True).ratio,
    }


seen = pd.DataFrame(run.map(signs, kept, "Signs of attraction"), sizes.index)
seen_on_densities = pd.DataFrame(run.map(signs, kept, "On densities", scale="density"), sizes.index)

# %% [markdown]
# A missing sign means little unless the test could have seen it. So we simulate whole studies of this size and timing.
# In some, each epoch is an **attractor**, which pulls the log rates to its pattern within about 0.3 s. In others the
# epochs move the rates just as far, in **steps** or **ramps**, and nothing attracts.


# %%
def simulated_signs(task, dynamics):
    study, n = task
    size = {"n_trials": kept[n].n_trials, "n_units": kept[n].n_units, "rate_hz": 10}
    session = simulate_task(**size, dynamics=dynamics, random_state=[seed, study, n, 1])
    return signs(session, with_escapes=study == 0) | {"study": study}


def simulated(dynamics, n_studies=n_studies):
    tasks = [(study, n) for study in range(n_studies) for n in range(len(kept))]
    return pd.DataFrame(run.map(simulated_signs, tasks, f"Simulated {dynamics}", dynamics=dynamics))


# %%
rows = {"the sessions": seen} | {f"simulated {name}": simulated(name, 1) for name in ("attractors", "steps", "ramps")}
table = pd.concat({name: each.reset_index(drop=True) for name, each in rows.items()}, names=["data", "session"])
labels = {"slope, minus the reversed slope": "slowing", f"escapes, order {order} minus order 1": "escapes"}
labels["variance ratio"] = "ratio"
panels = {label: table[sign].unstack("data", sort=False) for label, sign in labels.items()}
caption = (
    "Figs 6 and 7. Signs of attraction: each session, and the 95% interval of the mean. A useful test puts the "
    "attractors left of the dotted line, and the steps and ramps on it."
)
figure = figures.differences(panels, (0, 0, 1))
sources = [source, replace(SIMULATED, stamp="attractors, steps and ramps: SIMULATED")]
run.save(figure, "attraction", caption, source=sources, signs=table, sessions=seen)


# %% [markdown]
# A missing slowing counts against the paper only if at least 4 in 5 simulated studies with attractors show one.


# %%
def studies_that_pass(dynamics, sign):
    return simulated(dynamics).groupby("study")[sign].agg(p_below_zero) < 0.05


def without_attraction():
    return checks.surrogates(studies_that_pass("ramps", "slowing"), "simulated studies with ramps")


run.keep(slope_minus_reversed=seen["slowing"].mean(), escapes_change=seen["escapes"].mean())
power = checks.planted(studies_that_pass("attractors", "slowing"), "simulated studies with attractors")
controls = {"if_agrees": without_attraction, "if_differs": power}
judge_fall("bal-sessions-slowing", seen["slowing"], "On densities", seen_on_densities["slowing"], **controls)

# %%
cause = "the authors' program: escapes follow the error, and its solver may have raised that at order 1"
judge_fall("bal-sessions-escape-falls", seen["escapes"], "On densities", seen_on_densities["escapes"], cause=cause)

# %% [markdown]
# That verdict is about the expansion, and says nothing against attractors: in **B**, planted ones miss the rule too.
#
# Our own test is no claim of the paper's, but it speaks to the paper's title. To count as converging, the sessions must
# lie below 1, and below the simulated shifts too, in case those leave a trace.

# %%
ratios, planted = seen["ratio"], simulated("attractors")
shifted = pd.concat([rows["simulated steps"], rows["simulated ramps"]])["ratio"]


def converge(ratios):
    below_shifts = stats.ttest_ind(ratios, shifted, equal_var=False).confidence_interval().high < 0
    return max(mean_interval(ratios)) < 1 and below_shifts


# %%
(low, high), detected = mean_interval(ratios), planted.groupby("study")["ratio"].agg(converge)
run.keep(variance_ratio=ratios.mean(), variance_ratio_low=low, variance_ratio_high=high)
run.keep(planted_variance_ratio=planted["ratio"].mean(), shifted_variance_ratio=shifted.mean())
run.say(
    f"By our own test, visits {'do' if converge(ratios) else 'do not clearly'} converge: they end with "
    f"{ratios.mean():.2f} times the variance that they began with (95% interval over sessions {low:.2f} to "
    f"{high:.2f}). Mere shifts give {shifted.mean():.2f}. Planted attractors give {planted['ratio'].mean():.2f}, and "
    f"are detected in {detected.sum()} of {len(detected)} simulated studies.",
    at_top=True,
)

# %% [markdown]
# ## Where we depart from the paper
#
# - **Another species and task.** Epochs last 0.4 s, against the maze's 1 to 60 s, and there is no long delay. An
#   attractor that acts more slowly than our planted ones would have no time to show. The paper states no strength for
#   its attractors, so theirs is our choice.
# - **Two monkeys.** Eight sessions are Charlie's, so the intervals describe his sessions more than macaques. Jacob's
#   one session has 8 cingulate units, and 16 from prefrontal cortex.
# - **Epochs** stop early if the next event comes within 400 ms. Spikes are smoothed with an SD of 50 ms.
# - **The penalty** is the toolbox's 0.25. The paper tuned its own on one rat, and does not give the value.
# - **The Gaussians** come from the training trials. The toolbox fits them to the test bins.
# - **Worse choices** never earn the high reward, so they differ from better ones in more than skill.
# - **`standard`** keeps 80 trials a half, which gives four times the paper's 20 or so visits to an epoch. `paper` keeps
#   them all. The comparison of choices always uses every worse trial.

# %%
run.finish()
