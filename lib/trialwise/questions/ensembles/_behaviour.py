"""Whether units still vary together once the recorded behaviour is accounted for."""

from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.text import counted, listed
from trialwise._base.validation import Seed, generator
from trialwise.findings import Finding
from trialwise.questions import Design
from trialwise.questions.ensembles._covariation import Covariation, checks_of, covariation_of
from trialwise.questions.ensembles._population import too_few_trials

_QUESTION = "Do they still vary together once behaviour is accounted for?"
_ID = "covariation_beyond_behaviour"
_MOST_LEVELS = 6
_LEAST_KNOWN = 0.5  # of the trials
_TRIALS_PER_TERM, _TRIALS_PER_TERM_IF_CURVED = 5, 10
_MOST_TERMS_IF_CURVED = 12
_MOST_ENTRIES = 100_000_000  # terms x units x trials


@dataclass(frozen=True, kw_only=True)
class BeyondBehaviour:
    """The `finding`, or None if the recording has no behaviour, and the `method` in a sentence if a test ran."""

    finding: Finding | None
    method: str = ""


def variables_of(design: Design) -> pd.DataFrame:
    """The behaviour as numbers, with a column for each level of a label. What the condition fixes is left out."""
    variables = {}
    for name, column in design.behaviour.items():
        if (column.groupby(design.strata).nunique() < 2).all():
            continue
        if pd.api.types.is_numeric_dtype(column):
            variables[str(name)] = column.astype(float).where(np.isfinite)
            continue
        labels = column.map(str, na_action="ignore")
        levels = sorted(labels.dropna().unique())
        if len(levels) <= _MOST_LEVELS:
            for level in levels[1:] if len(levels) == 2 else levels:
                variables[f"{name} = {level}"] = labels.eq(level).astype(float).where(labels.notna())
    return pd.DataFrame(variables, index=design.behaviour.index)


def beyond_behaviour(covariation: Covariation, *, random_state: Seed = 0) -> BeyondBehaviour:
    """The headline's test again, on what the behaviour leaves of each unit's responses."""
    population = covariation.population
    if not len(population.design.behaviour.columns):
        return BeyondBehaviour(finding=None)
    variables = variables_of(population.design)
    variables = variables.loc[:, variables.notna().mean() >= _LEAST_KNOWN]
    known = variables.notna().all(axis=1).to_numpy()
    variables = variables.loc[:, variables[known].nunique() > 1]
    population = population.without_trials(~known) if known.any() else population
    reason = _obstacle(variables[known], population.design)
    if reason:
        return BeyondBehaviour(finding=Finding(_QUESTION, "cannot tell", reason, id=_ID))

    rng = generator(random_state)
    terms = _terms(variables[known], population.design)
    baseline = population.baseline.with_covariates(terms)
    remaining = covariation_of(population, baseline=baseline, random_state=rng)
    estimate, names = remaining.estimate, listed(variables.columns)
    before = covariation.estimate if known.all() else covariation_of(population, random_state=rng).estimate
    sentence = (
        f"Once each unit's dependence on {names} is removed, two units correlate by {estimate.value:z.3f} "
        f"({estimate.interval_text('z.3f')}), against {before.value:z.3f} before, on "
        f"{counted(int(known.sum()), 'trial')}."
    )
    if not estimate.found:
        sentence += f" The data still allow up to {max(estimate.high, 0):.2g}."
    beside = checks_of(remaining, rng, terms) if estimate.found else {}
    curves = ", and polynomials of them," if len(terms) > variables.shape[1] else ""
    return BeyondBehaviour(
        finding=Finding(_QUESTION, estimate.answer, sentence, id=_ID, **estimate.numbers, **beside),
        method=f"The test of covariation was repeated with {names}{curves} in each unit's baseline, both added to its "
        "response and scaling its mean.",
    )


def _terms(variables: pd.DataFrame, design: Design) -> np.ndarray:
    """Terms x trials: the variables, and as many of their powers and products as there is room for.

    A gain is seldom straight in a behaviour, and what a straight line left of it would be found.
    """
    scores = stats.zscore(variables.to_numpy(), axis=0).T
    graded = scores[variables.nunique().to_numpy() > 2]
    squares = list(graded**2)
    products = [one * other for one, other in combinations(graded, 2)]
    cubic = [np.prod(three, axis=0) for three in combinations_with_replacement(graded[:_MOST_TERMS_IF_CURVED], 3)]
    for curves in (squares + products + cubic, squares + products, squares):
        n_terms = len(scores) + len(curves)
        most = min(design.n_trials // _TRIALS_PER_TERM_IF_CURVED, _MOST_TERMS_IF_CURVED)
        if n_terms <= most and _fits_in_memory(n_terms, design):
            return np.vstack([scores, *curves])
    return scores


def _fits_in_memory(n_terms: int, design: Design) -> bool:
    return 2 * n_terms * design.n_units * design.n_trials <= _MOST_ENTRIES


def _obstacle(variables: pd.DataFrame, design: Design) -> str:
    n_trials, n_variables = variables.shape
    if not n_variables:
        return (
            f"There is nothing more to account for. Each of {listed(design.behaviour.columns)} is fixed by the "
            f"condition, missing on most trials, or text with over {_MOST_LEVELS} levels."
        )
    if n_trials < _TRIALS_PER_TERM * n_variables or too_few_trials(design):
        return (
            f"The behaviour is known on {counted(n_trials, 'trial')}, which is too few to allow for "
            f"{counted(n_variables, 'variable')}. Try fewer columns, or more trials."
        )
    if not _fits_in_memory(n_variables, design):
        return f"{n_variables} variables are too many for a recording of this size. Try fewer columns."
    return ""
