"""What follows from the held-out predictions: confusions, the worth of products, convergence and single units."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from trialwise._base.text import counted, p_text
from trialwise._base.validation import Seed
from trialwise.findings import Finding
from trialwise.kernel_space._convergence import Convergence, converging
from trialwise.kernel_space._held_out import N_SHUFFLES, RECOGNISED, HeldOut
from trialwise.kernel_space._nested import MOST_TRAINING, ORDERS, PENALTIES
from trialwise.kernel_space._visit_tables import trial_table, unit_table, visit_table
from trialwise.kernel_space._visits import N_FOLDS, Visits

EVERY_PAIR = "Is every state told from every other?"
BEYOND_LINEAR = "Do products of rates beat a linear classifier?"
CONVERGES = "Do trajectories converge on the states?"
UNITS_MATTER = "Do single units tell the states apart?"

_MOST_SILENCED = 50


@dataclass(frozen=True, eq=False)
class Recognition:
    """The headline `finding`, four that follow from it, a `methods` paragraph and the tables.

    `visits` has each visit's held-out prediction and its place in a picture, `settings` what each fold chose, and
    `shuffled` the error of each shuffle. `confusion` is true x predicted, in shares of the true state.
    `changes` holds the points of the convergence test. Without a test, only `units`, `trials` and `visits` have rows.
    """

    finding: Finding
    every_pair: Finding
    beyond_linear: Finding
    converges: Finding
    units_matter: Finding
    methods: str = field(repr=False)
    units: pd.DataFrame = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    visits: pd.DataFrame = field(repr=False)
    settings: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    shuffled: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    confusion: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    state_pairs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    orders: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    changes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def _repr_markdown_(self) -> str:
        return self.finding._repr_markdown_()


def recognise(visits: Visits, random_state: Seed = 0) -> Recognition:
    """Hold out each fifth of the trials in turn, choosing order, scaling and penalty on the rest."""
    if visits.obstacle:
        table, first = visit_table(visits, None), Finding(RECOGNISED, "cannot tell", visits.obstacle)
        reason = "This needs states that can be tested: see the first answer."
        a, b, c, d = (Finding(q, "cannot tell", reason) for q in (EVERY_PAIR, BEYOND_LINEAR, CONVERGES, UNITS_MATTER))
        methods = f"We meant to classify the {visits.kind}s on held-out trials, but ran no test. {visits.obstacle}"
        return Recognition(first, a, b, c, d, methods, unit_table(visits, None), trial_table(visits, table), table)
    held = HeldOut.of(visits, random_state)
    finding, pairs, table = held.headline(), _pairs(held), visit_table(visits, held)
    units = unit_table(visits, _unit_roles(held))
    convergence, changes = converging(visits.used, visits._means)
    counts = np.zeros((len(held.names),) * 2)
    np.add.at(counts, (held.truth, held.nested.predicted[0]), 1)
    return Recognition(
        finding,
        _every_pair(pairs, finding),
        _beyond_linear(held, finding),
        _converges(convergence, visits.kind),
        _units_matter(units),
        _methods(held),
        units,
        trial_table(visits, table),
        table,
        held.nested.chosen().assign(fold=lambda chosen: chosen["fold"] + 1).set_index("fold"),
        pd.DataFrame({"error": held.errors[1:]}),
        pd.DataFrame(counts / counts.sum(axis=1, keepdims=True), pd.Index(held.names, name="true state"), held.names),
        pairs,
        _by_order(held),
        changes,
    )


def tuned_orders(visits: Visits, random_state: Seed = 0) -> pd.DataFrame:
    """Each order's held-out error, at the scaling and penalty that its training trials favour. No shuffles are run."""
    if visits.obstacle:
        raise ValueError(visits.obstacle)
    return _by_order(HeldOut.of(visits, random_state, n_shuffles=0))


def _by_order(held: HeldOut) -> pd.DataFrame:
    rows = [(order, *held.balanced(_wrong(held, (order,)))) for order in ORDERS]
    return pd.DataFrame(rows, columns=["order", "error", "low", "high"])


def _wrong(held: HeldOut, orders: tuple[int, ...]) -> np.ndarray:
    return held.nested.scores(orders).argmax(axis=1) != held.truth


def _pairs(held: HeldOut) -> pd.DataFrame:
    """The error when the choice is between two states alone, the most confused first."""
    scores, rows = held.nested.scores(), []
    for a, b in combinations(range(len(held.names)), 2):
        wrong = (scores[:, a] >= scores[:, b]) != (held.truth == a)
        rows.append((held.names[a], held.names[b], *held.balanced(wrong, np.isin(held.truth, (a, b)))))
    pairs = pd.DataFrame(rows, columns=["first", "second", "error", "low", "high"])
    return pairs.sort_values("error", ascending=False, kind="stable", ignore_index=True)


def _every_pair(pairs: pd.DataFrame, headline: Finding) -> Finding:
    first, second, error, low, high = pairs.iloc[0]
    apart = int((pairs["high"] < 0.5).sum()) if headline.answer == "found" else 0
    sentence = (
        f"{apart} of {counted(len(pairs), 'pair')} of states {'is' if apart == 1 else 'are'} told apart. The most "
        f"confused are {first} and {second}, with a two-way error of {error:.1%} (95% interval {low:.1%} to "
        f"{high:.1%}), where chance is 50%."
    )
    allowed = "" if apart == len(pairs) else f" The data still allow them an error as low as {min(low, 0.5):.1%}."
    return Finding(EVERY_PAIR, "not found" if allowed else "found", sentence + allowed, error, low, high)


def _beyond_linear(held: HeldOut, headline: Finding) -> Finding:
    linear, products = _wrong(held, ORDERS[:1]), _wrong(held, ORDERS[1:])
    gain, low, high = held.balanced(linear.astype(int) - products)
    found = low > 0 and headline.answer == "found"
    sentence = (
        f"A linear classifier errs on {held.balanced(linear)[0]:.1%}, and the higher order that the training trials "
        f"favour on {held.balanced(products)[0]:.1%}: a gain of {100 * gain:z.1f} points (95% interval "
        f"{100 * low:z.1f} to {100 * high:z.1f})."
    )
    sentence += (
        " That need not mean that units interact: unequal variances would do it too."
        if found
        else f" The data still allow a gain of up to {100 * max(high, 0):.1f} points."
    )
    return Finding(BEYOND_LINEAR, "found" if found else "not found", sentence, gain, low, high)


def _converges(result: Convergence, kind: str) -> Finding:
    if not result.high < 100:
        reason = "Too few visits last two samples, or too few units vary, to compare starts with ends. Try more trials."
        return Finding(CONVERGES, "cannot tell", reason)
    sentence = (
        f"At equal mean activity, {'visits to an epoch' if kind == 'epoch' else 'trials of a condition'} end with "
        f"{result.ratio:.2f} times the variance that they began with (95% interval {result.low:.2f} to "
        f"{result.high:.2f}). A mere shift of the rates would give 1."
    )
    found = result.high < 1
    if found:
        sentence += " An attractor would do this, but so would an input that quenches variability."
    elif result.low < 1:
        sentence += f" The data still allow the variance to fall by up to {1 - result.low:.0%}."
    else:
        sentence += " The data allow no fall."
    answer = "found" if found else "not found"
    return Finding(CONVERGES, answer, sentence, result.ratio, result.low, result.high, result.p)


def _unit_roles(held: HeldOut) -> pd.DataFrame:
    points, sizes = held.visits.points, np.bincount(held.truth)
    scaled, columns = (points - points.mean(axis=0)) / points.std(axis=0), np.arange(len(points))

    def means(labels: np.ndarray) -> np.ndarray:
        return sparse.csr_array((1 / sizes[labels], (labels, columns))) @ scaled

    explained = np.array([sizes @ means(labels) ** 2 for labels in held.labellings]) / len(points)
    # Each unit is held against the best unit of each shuffle, which corrects for their number.
    p = (explained.max(axis=1, keepdims=True) >= explained[0] - 1e-12).mean(axis=0)
    rise = np.full(points.shape[1], np.nan)
    for unit in np.argsort(-explained[0], kind="stable")[:_MOST_SILENCED]:
        rise[unit] = held.balanced(held.nested.predict(points, without=unit) != held.truth)[0] - held.errors[0]
    highest = np.array(held.names, dtype=object)[means(held.truth).argmax(axis=0)]
    threshold = np.quantile(explained[1:].max(axis=1), 0.95)
    roles = {"highest_in": highest, "explained": explained[0], "p": p, "error_rise": rise.round(9) + 0.0}
    return pd.DataFrame(roles | {"explained_by_chance": threshold})


def _units_matter(units: pd.DataFrame) -> Finding:
    ranked = units.dropna(subset="explained").sort_values("explained", ascending=False, kind="stable")
    best, telling = ranked.iloc[0], ranked["unit"][ranked["p"] < 0.05]
    sentence = (
        f"{len(telling)} of {counted(len(ranked), 'unit')} differ{'s' * (len(telling) == 1)} between the states, "
        f"corrected for their number. The states explain {best['explained']:.1%} of the variance of the best, unit "
        f"{best['unit']} ({p_text(best['p'])}); with shuffled labels the best reaches "
        f"{best['explained_by_chance']:.1%} one time in 20."
    )
    if len(telling) > 1:
        sentence += f" The next {'is' if len(telling) == 2 else 'are'} {', '.join(telling.iloc[1:4])}."
    return Finding(UNITS_MATTER, "found" if len(telling) else "not found", sentence, best["explained"], p=best["p"])


def _methods(held: HeldOut) -> str:
    visits, chosen = held.visits, held.nested.chosen()
    choices = "; ".join(f"{row.order}, {row.scaling}, {row.penalty:g}" for row in chosen.itertuples())
    moved = "blocks of equal labels" if visits._schedule.blocked else "labels"
    return f"""We asked whether {len(held.names)} {visits.kind}s have distinct ensemble states, after Balaguer-Ballester
    et al. (2011, PLoS Comput Biol 7:e1002057). The activity of {counted(visits.points.shape[1], "unit")} was averaged
    over {visits.window}, which gave {len(visits.points):,} points. These were classified by a regularised Fisher
    discriminant with a polynomial kernel, a shared covariance and equal priors. Each of {N_FOLDS} consecutive parts of
    the session was held out in turn. The kernel's order ({", ".join(map(str, ORDERS))}), the scaling (z-scores, or
    one scale for all units) and the penalty ({", ".join(f"{each:g}" for each in PENALTIES)} times the total variance)
    were chosen by ten-fold cross-validation within the training points, of which at most {MOST_TRAINING:,} were used.
    The choices were: {choices}. We report the mean over {visits.kind}s of the held-out error, with a 95% t interval
    over {len(set(held.block))} runs of trials. Its p-value is from {N_SHUFFLES} repeats of the whole procedure,
    choices included, with {moved} shuffled within short stretches of the session. Single units were tested by the
    share of their variance that the labels explain, against the largest such share in each shuffle. To test
    convergence, each unit's variance among visits at their end was compared with that just before them (or in their
    first half, where too little time preceded them), at equal mean activity by a quadratic regression over units and
    {visits.kind}s, with a jackknife interval."""
