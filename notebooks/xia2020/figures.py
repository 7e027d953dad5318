"""Figs 1-5 of Xia et al. 2020, and ours beside them. Each gives its figure and the tables of what it draws.

Green is for consistent components, and red for inconsistent ones.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialwise import tca
from trialwise.datasets.fields import Field
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, figure, figure_text, histogram, note, short_names
from trialwise.plots.tca import component, cross_validation, factor_grid, factor_maps
from trialwise.tca import Decomposition, Factors, Overlap
from xia2020 import panels, schematics
from xia2020.verdicts import PUBLISHED_CONSTRAINT, PUBLISHED_CONSTRAINT_SD

Drawn = tuple[Figure, dict[str, pd.DataFrame]]

_MOST_PROFILES = 8


def by_field(fields: Sequence[Field], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A table for each field as one, under the recording's names."""
    named = [field.names(table) for field, table in zip(fields, tables, strict=True)]
    return pd.concat(dict(enumerate(named)), names=["field"]).droplevel(1)


def by_hand(ours: Factors, library: Factors, bin_s: float) -> Figure:
    """Two fits, from the most consistent component down. Every vector has length 1, since a fit leaves that open."""
    ours = tca.sort_by_consistency(ours)
    both = []
    for factors in (ours, tca.align(library, ours)):
        both.append([factor / np.linalg.norm(factor, axis=0).clip(1e-12) for factor in factors])
    return factor_grid(*both, bin_s=bin_s)


def one_neuron(field: Field, fit: Decomposition, neuron: int) -> Figure:
    """A neuron's trials, and what the factors make of them."""
    trials = tca.normalise(field.values[[neuron]])[0]
    fig, ax = figure("a b", height=1.8)
    panels.trials_map(ax["a"], trials, field.bin_s)
    panels.trials_map(ax["b"], _rebuilt(fit.factors, neuron), field.bin_s, "normalised", like=trials)
    ax["a"].set_title(_unit(field, neuron, fit))
    ax["b"].set_title(f"from the components: R² = {fit.neurons['r2'][neuron]:.2f}")
    return fig


def rank_in_words(field: Field, rank: int, by_entries: pd.DataFrame, by_trials: pd.DataFrame) -> str:
    """What two tables of held-out errors say of `rank`, with a warning if the field has too few neurons."""
    n = len(field.values)
    words = ""
    if rank >= n:
        words = f"Warning: {rank} components are too many for {n} neurons: each may be one neuron alone. "
    if by_entries.empty or by_trials.empty:
        return f"{words}There are too few entries to tell by held-out error whether {rank} components overfit."
    entries, trials = (table.groupby("rank")["test_error"].mean() for table in (by_entries, by_trials))
    return words + (
        f"Of the ranks tried up to {rank}, hidden entries are predicted best by rank {entries.idxmin()}, and hidden "
        f"trials by rank {trials.idxmin()}. There the error at rank {rank} is {trials[rank] / trials.min() - 1:.1%} "
        "above the lowest. Components beyond the best rank describe these trials, and need not recur in others."
    )


def reliability(
    field: Field, fit: Decomposition, unlocked: Decomposition, errors: Sequence[pd.DataFrame], few: Factors
) -> Drawn:
    """Fig. 1. `errors` has this field's table first, and `few` are the factors of a small fit."""
    order = _by_reliability(fit)
    low, high = order[len(order) // 4], order[-1]
    fig, ax = figure("A B1 B2; C E1 E2; F G H; I1 I2 I3; J1 J2 J3", height=7.4)
    schematics.latent_factors(ax["A"])
    variables = ("driven", "independent")
    schematics.wiring(ax["B1"], mixed=False, sources=variables, title="constrained: reliable\nand unreliable apart")
    schematics.wiring(ax["B2"], mixed=True, sources=variables, title="unconstrained: every\nneuron carries both")
    schematics.set_up(ax["C"])
    schematics.decomposition(ax["G"])
    for name, neuron in (("E1", high), ("E2", low)):
        panels.trials_map(ax[name], field.values[neuron], field.bin_s, field.signal)
        ax[name].set_title(_unit(field, neuron, fit))
    samples = {"as they are": fit.neurons["reliability"], "shifted in time": unlocked.neurons["reliability"]}
    histogram(ax["F"], samples, "reliability", "neurons", bins=30, colors=(BLUE, GREY))
    cross_validation(ax["H"], errors[0], fit.model.rank, others=errors[1:])
    if ax["H"].get_legend():
        ax["H"].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, columnspacing=0.8, borderaxespad=0)
    component([ax["I1"], ax["I2"], ax["I3"]], few, 0, bin_s=field.bin_s)
    factor_maps([ax["J1"], ax["J2"], ax["J3"]], few, bin_s=field.bin_s)
    examples = _traces(
        field, {"reliable": high, "unreliable": low}, reliable=field.values[high], unreliable=field.values[low]
    )
    return fig, {"examples": examples, "five_components": field.names(panels.factor_table(few))}


def overfitting(ways: Mapping[str, Sequence[pd.DataFrame]]) -> Drawn:
    """For three named tests, each field's held-out error by rank, as a percentage above its lowest."""
    fig, axes = figure("a b c", height=2.1)
    for ax, (name, tables) in zip(axes.values(), ways.items(), strict=True):
        if all(table.empty for table in tables):
            note(ax, "too few entries to hold any out")
            continue
        for table in tables:
            errors = table.groupby("rank")["test_error"].mean()
            ax.plot(100 * (errors / errors.min() - 1), ".-", color=BLUE, linewidth=0.6)
        ax.axhline(1, color=INK, linestyle=":", linewidth=0.8, label="the rule's 1%")
        ax.set(title=name, xlabel="components", ylabel="error above its lowest (%)")
        ax.locator_params(axis="x", integer=True)
        ax.legend()
    by_test = {name: pd.concat(dict(enumerate(tables)), names=["field"]) for name, tables in ways.items()}
    return fig, {"errors": pd.concat(by_test, names=["test"]).droplevel(2)}


def shared(
    field: Field, fit: Decomposition, neurons: pd.DataFrame, pairs: Mapping[str, np.ndarray], per_field: pd.DataFrame
) -> Drawn:
    """Fig. 2. `neurons` has `r2_shuffled`; `pairs` are by test, and `per_field` has each test's percent of pairs."""
    percents = pd.DataFrame({test: per_field[f"coactive_percent_{test}"] for test in pairs})
    tensor, order = tca.normalise(field.values), _by_reliability(fit)
    low, high = neurons["r2"][order[: (len(order) + 1) // 2]].fillna(-np.inf).idxmax(), order[-1]
    fig, ax = figure(
        "A1 A1 A2 A2; A3 A3 A4 A4; B C D E", height=5, height_ratios=[1, 1, 1.2], width_ratios=[5, 5, 5, 4]
    )
    views: dict[str, np.ndarray] = {}
    for top, bottom, name, neuron in (("A1", "A3", "low", low), ("A2", "A4", "high", high)):
        views |= {name: tensor[neuron], f"{name}_rebuilt": _rebuilt(fit.factors, neuron)}
        panels.trials_map(ax[top], views[name], field.bin_s, "normalised")
        panels.trials_map(ax[bottom], views[f"{name}_rebuilt"], field.bin_s, "normalised", like=tensor[neuron])
        ax[top].set_title(_unit(field, neuron, fit))
        ax[bottom].set_title(f"rebuilt from {fit.model.rank} components: R² = {neurons['r2'][neuron]:.2f}")
    panels.fit_against(ax["B"], neurons, "reliability")
    panels.fit_against(ax["C"], neurons, "r2_shuffled")
    _partners(ax["D"], neurons["reliability"].to_numpy()[pairs["published"]])
    ax["E"].plot(["published\ntest", "trials\npermuted"], percents.T.to_numpy(), "o-", color=BLUE, linewidth=0.5)
    ax["E"].set(ylabel="coactive pairs (%)", xlim=(-0.4, 1.4), ylim=(-1, None))
    listed = {test: field.names(pd.DataFrame(found, columns=["first", "second"])) for test, found in pairs.items()}
    return fig, {
        "examples": _traces(field, {"low": low, "high": high}, **views),
        "neurons": field.names(neurons),
        "coactive": pd.concat(listed, names=["test"]).droplevel(1),
        "coactive_percent": percents,
    }


def _partners(ax: Axes, reliabilities: np.ndarray) -> None:
    """The median and quartiles of the partners' reliability, in ten equally large groups."""
    if not len(reliabilities):
        return note(ax, "no pair is coactive")
    both = pd.DataFrame(np.concatenate([reliabilities, reliabilities[:, ::-1]]), columns=["own", "partner"])
    both["own"] = both.groupby(np.ceil(10 * both["own"].rank(pct=True)))["own"].transform("median")
    sns.lineplot(both, x="own", y="partner", estimator="median", errorbar=("pi", 50), marker="o", mew=0, ax=ax)
    limits = both["own"].min(), both["own"].max()
    ax.plot(limits, limits, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel="reliability", ylabel="partner's reliability")


def components(field: Field, fit: Decomposition) -> Drawn:
    """Fig. 3."""
    tensor, top, order = tca.normalise(field.values), fit.top, _by_reliability(fit)
    in_order = (fit.factors[0][order], *fit.factors[1:])
    layout = "A1 A2 A3; B B B; C1 C2 C3; C4 C5 C6; D1 D2 D3; D4 D5 D6"
    fig, ax = figure(layout, height=8.6, height_ratios=[2, 2, 1, 1, 1, 1])
    maps = [ax["A1"], ax["A2"], ax["A3"]]
    factor_maps(maps, in_order, bin_s=field.bin_s, neuron_label="neuron, by rising reliability")
    panels.top_neurons(ax["B"], top)
    drawn = {}
    for letter, index, end, color in (("C", top["component"].min(), 0, GREEN), ("D", top["component"].max(), -1, RED)):
        neuron = top[top["component"] == index].sort_values("reliability")["neuron"].iloc[end]
        row = [ax[f"{letter}{n}"] for n in range(1, 7)]
        component(row[:3], in_order, index, bin_s=field.bin_s, color=color, marked=list(order).index(neuron))
        row[1].set_title(f"component {index}", color=color)
        for each in maps:
            each.axhspan(index - 0.5, index + 0.5, fill=False, color=color, linewidth=0.9)
        views = {
            _unit(field, neuron, fit): tensor[neuron],
            "from all components": _rebuilt(fit.factors, neuron),
            f"from component {index}": _rebuilt([factor[:, [index]] for factor in fit.factors], neuron),
        }
        for each, (title, view) in zip(row[3:], views.items(), strict=True):
            panels.trials_map(each, view, field.bin_s, "normalised" if each is row[-1] else "", like=tensor[neuron])
            each.set_title(title)
            drawn[f"{letter} {title}"] = view
    factors = field.names(panels.factor_table(fit.factors))
    return fig, {"factors": factors, "top_neurons": field.names(top), "examples": _traces(field, {}, **drawn)}


def constraint(fits: Sequence[Decomposition], by_reading: pd.DataFrame, constrained: pd.Series) -> Figure:
    """Fig. 4. `by_reading` has a column of Spearman's r for each reading; `constrained` is the first one's opposite."""
    names = [f"B{number + 1}" for number in range(min(len(fits), _MOST_PROFILES))]
    n_columns = (len(names) + 1) // 2
    upper = names[:n_columns]
    lower = names[n_columns:] + upper[len(names) - n_columns :]  # with an odd number, the last is twice as tall
    layout = f"A1 {' '.join(upper)} C; A2 {' '.join(lower)} C"
    fig, ax = figure(layout, height=3.8, width_ratios=[1, *[4 / n_columns] * n_columns, 1.5])
    schematics.expected_profiles(ax["A1"], constrained=True)
    schematics.expected_profiles(ax["A2"], constrained=False)
    for number, (name, fit) in enumerate(zip(names, fits, strict=False)):
        panels.reliability_profile(ax[name], fit.top, fit.neurons["reliability"])
        ax[name].set_title(f"field {number}")
        if number % n_columns:
            ax[name].set(ylabel="", yticklabels=[])
    if by_reading.isna().all(axis=None):
        note(ax["C"], "too few components or neurons")
        return fig
    low, high = PUBLISHED_CONSTRAINT - PUBLISHED_CONSTRAINT_SD, PUBLISHED_CONSTRAINT + PUBLISHED_CONSTRAINT_SD
    ax["C"].axhspan(low, high, color=ORANGE, alpha=0.3, linewidth=0, label="published")
    ax["C"].plot([name.replace(" ", "\n", 1) for name in by_reading], by_reading.T, "o-", color=BLUE, linewidth=0.5)
    if len(constrained):
        ax["C"].plot(np.full(len(constrained), -0.25), constrained, "s", color=RED, label="constrained\nnetworks")
    ax["C"].set(ylabel="Spearman's r", xlim=(-0.5, 1.5), ylim=(min(0, by_reading.min(axis=None) - 0.05), 1.02))
    ax["C"].legend(loc="lower right")
    return fig


def ranks(by_rank: pd.DataFrame) -> Figure:
    """The tables of `controls.at_ranks`, with a column `field`."""
    labels = {
        "fit_reliability_r": "r of fit and reliability",
        "r2_gain": "gain in R² over shuffles",
        "constraint_r_by_neuron": "r of reliability\nand consistency",
    }
    fig, axes = figure("a b c", height=2.1)
    for ax, (column, label) in zip(axes.values(), labels.items(), strict=True):
        values = by_rank.pivot(index="rank", columns="field", values=column)
        if values.isna().all(axis=None):
            note(ax, "too few components or neurons")
            continue
        ax.plot(values, color=GREY, linewidth=0.6)
        ax.plot(values.mean(axis=1), "o-", color=BLUE)
        ax.axhline(0, color=INK, linestyle=":", linewidth=0.8)
        ax.set(xlabel="components", ylabel=label, xticks=values.index)
    return fig


def two_stimuli(
    fields: Sequence[Field], pairs: pd.DataFrame, neurons: Sequence[pd.DataFrame], overlaps: Sequence[Overlap]
) -> Drawn:
    """Fig. 5, for each field's first pair in `stimulus_pairs`. The field with the most neurons is drawn bold."""
    if pairs.empty:
        return _only_note("this needs two conditions with two trials each"), {}
    numbers = pairs.query("pair == 0")["field"]
    fields = [fields[number] for number in numbers]
    neurons, overlaps = [neurons[row] for row in numbers.index], [overlaps[row] for row in numbers.index]
    lead = int(np.argmax([len(table) for table in neurons]))
    field, own, joint = fields[lead], neurons[lead], overlaps[lead].factors
    names, pooled = [figure_text(name) for name in field.pairs[0]], pd.concat(neurons)
    fig, ax = figure("A B C D; E1 E2 E3 E3; F F G G", height=6.2)
    for spread, scatter, what in (("A", "B", "activity"), ("C", "D", "reliability")):
        label = figure_text(f"mean {field.signal}" if what == "activity" else what)
        for n, color in enumerate((BLUE, ORANGE)):
            for table in neurons:
                style: Any = {"linewidth": 1.3, "label": names[n]} if table is own else {"alpha": 0.25, "lw": 0.6}
                ax[spread].ecdf(table[f"{what}_{n}"].fillna(0), color=color, **style)
        ax[spread].set(xlabel=label, ylabel="cumulative share of neurons")
        ax[spread].legend(loc="lower right")
        for rows, color in ((pooled, GREY), (own, INK)):
            ax[scatter].plot(rows[f"{what}_0"], rows[f"{what}_1"], ".", color=color, ms=2.5, mew=0)
        ax[scatter].set(xlabel=names[0], ylabel=names[1], title=label)
    panels.sorted_maps([ax["E1"], ax["E2"], ax["E3"]], joint, field.bin_s)
    ax["E3"].axvline(len(joint[2]) / 2 - 0.5, color=BLUE, linewidth=0.8)
    panels.correlation_matrix(ax["F"], overlaps[lead].pairs, joint[0].shape[1])
    others = [each.pairs for number, each in enumerate(overlaps) if number != lead]
    panels.correlation_groups(ax["G"], [overlaps[lead].pairs, *others], len(own))
    named = [each.joined_names()(table) for each, table in zip(fields, neurons, strict=True)]
    return fig, {
        "neurons": pd.concat(named, keys=list(numbers), names=["field"]).droplevel(1),
        "factors": field.joined_names()(panels.factor_table(joint)),
        "correlations": pd.concat([each.pairs for each in overlaps], keys=list(numbers), names=["field"]).droplevel(1),
    }


def readings(carried: pd.DataFrame, overlaps: pd.DataFrame) -> Figure:
    """Fig. 5's numbers with a dot for each field: by pair of `stimuli`, and in `overlaps` also by `scaling`."""
    if carried.empty:
        return _only_note("this needs two conditions with two trials each")
    fig, ax = figure("a b c d", height=2.4)
    for letter, table, column, label, published in (
        ("a", carried, "activity", "r of mean activity", 0.07),
        ("b", carried, "reliability", "r of reliability", 0.09),
        ("c", overlaps, "within_r", "mean r of neuron factors,\nwithin a stimulus", None),
        ("d", overlaps, "across_r", "mean r of neuron factors,\nacross stimuli", None),
    ):
        if table[column].isna().all():
            note(ax[letter], "too few neurons or components")
            continue
        rows = table.assign(stimuli=[figure_text(pair).replace(" and ", "\n", 1) for pair in table["stimuli"]])
        colors: Any = (
            {"hue": "scaling", "palette": [BLUE, GREEN], "dodge": True} if "scaling" in rows else {"color": INK}
        )
        sns.stripplot(rows, x=column, y="stimuli", size=3, jitter=False, legend=letter == "d", ax=ax[letter], **colors)
        ax[letter].axvline(0, color=GREY, linewidth=0.5, zorder=0)
        if published:
            ax[letter].axvline(published, color=ORANGE, linewidth=1, zorder=0)
        ax[letter].set(xlabel=label, ylabel="")
        ax[letter].tick_params(labelleft=letter == "a")
    if ax["d"].get_legend():
        sns.move_legend(ax["d"], "upper left", bbox_to_anchor=(1, 1))
    return fig


def behaviour_links(field: Field, factors: Factors) -> tuple[dict[str, tca.BehaviourLink], str]:
    """For each behaviour that can be tested, and sentences on why the others cannot."""
    links, untested = {}, ""
    for name, series in field.behaviour.items():
        try:
            links[name] = tca.behaviour_link(factors, series, blocks=field.blocks)
        except ValueError as error:
            untested += f" Left out is {name}: {error}."
    return links, untested


def behaviour(field: Field, factors: Factors, links: Mapping[str, tca.BehaviourLink]) -> Drawn:
    """The components, and a row for each of the first four behaviours."""
    if not links:
        return _only_note("this recording has no behaviour to compare"), {}
    rows = dict(zip("BCDE", links, strict=False))
    fig, ax = figure("A1 A2 A3" + "".join(f"; {row}1 {row}2 {row}2" for row in rows), height=1.9 + 1.6 * len(rows))
    panels.sorted_maps([ax["A1"], ax["A2"], ax["A3"]], factors, field.bin_s)
    courses = {
        name: _link(ax[f"{row}1"], ax[f"{row}2"], field, factors, name, links[name]) for row, name in rows.items()
    }
    each = {name: pd.DataFrame({"r": link.r, "p": link.p}).rename_axis("component") for name, link in links.items()}
    return fig, {
        "correlations": pd.concat(each, names=["variable"]),
        "courses": pd.concat(courses, names=["variable"]).droplevel(1),
        "factors": field.names(panels.factor_table(factors)),
    }


def _link(
    every: Axes, course: Axes, field: Field, factors: Factors, name: str, link: tca.BehaviourLink
) -> pd.DataFrame:
    rank = len(link.r)
    colors = np.where(np.arange(rank) < rank / 2, GREEN, RED)
    limit, best = np.quantile(np.abs(link.null).max(axis=1), 0.95), int(np.argmax(np.abs(link.r)))
    every.axhspan(-limit, limit, color=GREY, alpha=0.2, linewidth=0)
    every.bar(np.arange(rank), link.r, color=colors)
    every.set(xlabel="component, by consistency", ylabel="r", ylim=(-1, 1), xticks=range(0, rank, 5))
    every.set_title(figure_text(name))
    _, time, trials = (factor[:, best] for factor in factors)
    during = time @ field.behaviour[name] / time.sum()
    course.plot(during, ".-", color=INK)
    course.set(xlabel="trial, in order", ylabel=figure_text(name), title=f"beside component {best}")
    course.locator_params(axis="x", integer=True)
    twin = course.twinx()
    twin.plot(trials, ".-", color=colors[best])
    twin.spines["right"].set_visible(True)
    twin.set_ylabel("trial factor", color=colors[best])
    return field.names(pd.DataFrame({"behaviour": during, "trial_factor": trials}).rename_axis("trial"))


def _only_note(reason: str) -> Figure:
    fig, ax = figure("A", height=1)
    note(ax["A"], reason)
    return fig


def _by_reliability(fit: Decomposition) -> np.ndarray:
    return fit.neurons["reliability"].sort_values(kind="stable", na_position="first").index.to_numpy()


def _rebuilt(factors: Sequence[np.ndarray], neuron: int) -> np.ndarray:
    return tca.reconstruct((factors[0][[neuron]], *factors[1:]))[0]


def _unit(field: Field, neuron: int, fit: Decomposition) -> str:
    return f"unit {short_names(field.names.units)[neuron]}: reliability {fit.neurons['reliability'][neuron]:.2f}"


def _traces(field: Field, neurons: Mapping[str, int], **views: np.ndarray) -> pd.DataFrame:
    """Arrays of time x trials as the columns of one table, with the names of the `neurons` that they show."""
    columns = {name: pd.DataFrame(view.astype(np.float32)).stack() for name, view in views.items()}
    table = field.names(pd.DataFrame(columns).rename_axis(["bin", "trial"]))
    return table.assign(**{f"{name}_unit": field.names.units[neuron] for name, neuron in neurons.items()})
