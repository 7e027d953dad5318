"""The whole answer: its tables under the user's names, its caveats and its methods."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise._base.text import counted, listed
from trialwise.findings import Finding
from trialwise.questions import Answer, inference
from trialwise.questions.ensembles._behaviour import BeyondBehaviour
from trialwise.questions.ensembles._components import Components, shared_gain
from trialwise.questions.ensembles._covariation import Covariation
from trialwise.questions.ensembles._followed import Link
from trialwise.questions.ensembles._shared_variance import SharedVariance

_NAMED_UNITS = 5


def answer_of(
    headline: Finding,
    covariation: Covariation,
    shared: SharedVariance,
    remaining: BeyondBehaviour,
    components: Components,
    links: list[Link],
) -> Answer:
    """Gather the steps' results. Components are numbered from 1, the largest first."""
    population, ensembles = components.population, components.ensembles
    design = population.design
    names = [f"component_{number + 1}" for number in range(len(ensembles))]
    member_of = pd.Series(ensembles.members @ np.arange(1, len(ensembles) + 1), dtype="Int64")
    units = pd.DataFrame({"shared_variance": shared.r2, "main_component": member_of.where(member_of > 0)})
    units[names] = ensembles.weights
    units["scale"] = components.scales
    trials = pd.DataFrame({"fold": shared.folds, "gain": shared_gain(population)})
    trials[names] = components.strengths
    courses = pd.DataFrame(ensembles.courses, columns=names)
    courses.insert(0, "time_s", ((population.edges_ms[:-1] + population.edges_ms[1:]) / 2000).round(9))

    tables = {"time_courses": courses, "components": _component_table(components, courses["time_s"], links)}
    findings = [headline, shared.finding, remaining.finding, *(link.finding for link in links)]
    if components.sought:
        findings[0] = replace(headline, sentence=f"{headline.sentence} {_in_words(components)}")
    return Answer(
        findings=[finding for finding in findings if finding],
        units=design.unit_table(units),
        trials=design.trial_table(trials),
        tables=tables if len(ensembles) else {},
        caveats=_caveats(components, remaining),
        methods=" ".join(_methods(covariation, shared, remaining, components, links)),
    )


def _in_words(components: Components) -> str:
    sizes = components.ensembles.members.sum(axis=0)
    if not len(sizes):
        return "No group of units has the same members in both halves of the trials, so none is named."
    return f"Both halves of the trials agree on {counted(len(sizes), 'ensemble')}, of {listed(sizes, 12)} units."


def _component_table(components: Components, time_s: pd.Series, links: list[Link]) -> pd.DataFrame:
    ensembles, unit_names = components.ensembles, components.population.unit_names
    rows = []
    for number, (weights, members) in enumerate(zip(ensembles.weights.T, ensembles.members.T, strict=True)):
        strongest_first = unit_names[members][np.argsort(-weights[members], kind="stable")]
        row = {
            "members": members.sum(),
            "top_units": ", ".join(strongest_first[:_NAMED_UNITS]),
            "peak_s": time_s[ensembles.courses[:, number].argmax()],
            "stability": ensembles.stability[number],
            "follows": "; ".join(link.variable.name for link in links if link.p[number] <= inference.LEVEL),
        }
        for link in links:
            row |= {f"r: {link.variable.name}": link.r[number], f"p: {link.variable.name}": link.p[number]}
        rows.append(row)
    return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="component"))


def _caveats(components: Components, remaining: BeyondBehaviour) -> list[str]:
    caveats = [
        "Why units vary together. Brain motion, shared neuropil, a stimulus that the labels miss, or calcium left from "
        "the previous trial would all be found.",
        f"A shared change that is straight over about {components.population.window_length} trials. It looks like "
        "independent drifts, so the test leaves it out.",
        "Anything that cancels within a trial, such as a response that only shifts in time. A response is the mean "
        "over the whole window.",
    ]
    if remaining.method:
        caveats.append(
            "That what remains is unrelated to behaviour. Only the recorded variables were removed, each by its mean "
            "in the trial. Noise in measuring them, or a sharply curved dependence, leaves part of their effect."
        )
    if len(components.ensembles):
        caveats.append(
            "That an ensemble is a circuit, or that a unit which is not named is outside it. Where an ensemble follows "
            "a behaviour, this does not say which drives which."
        )
    return caveats


def _methods(
    covariation: Covariation,
    shared: SharedVariance,
    remaining: BeyondBehaviour,
    components: Components,
    links: list[Link],
) -> list[str]:
    population = covariation.population
    weighting = "a constant" if population.signed else "the product of the two units' ratios of mean to noise"
    sentences = [
        f"A unit's response was its mean activity from {population.edges_ms[0]:z.6g} to "
        f"{population.edges_ms[-1]:z.6g} ms.",
        *population.design.remarks,
        "The mean of each condition and block was removed, together with an additive and a multiplicative linear drift "
        f"within windows of about {population.window_length} trials. These departures were standardised and limited to "
        "4 SD, and a trial's population sum to 2.5 robust SD. They were correlated between units in each half of the "
        f"trials, and each pair was signed and weighted by its correlation in the other half plus {weighting}. The "
        f"weighted mean was compared with {len(covariation.null)} shuffles of each unit's trials among nearby repeats "
        "of the same condition, whose spread was corrected for serial correlation. The interval combines that spread "
        "with a chi-squared interval for the shared variance.",
    ]
    if shared.finding.answer != "cannot tell":
        sentences.append(
            f"In each of {shared.folds.max() + 1} consecutive folds, each unit's residual from its condition's mean "
            "was predicted from the other units', by a blend of factor and ridge models that was chosen on the "
            "training folds alone. Chance was the R² less the part due to the departures, whose interval is from "
            "the scatter between runs of trials."
        )
    if remaining.method:
        sentences.append(remaining.method)
    if components.sought:
        sentences.append(
            "Departures in up to four parts of the trial were decomposed by tensor component "
            "analysis with non-negative unit and time factors (Williams et al. 2018, Neuron 98:1099; Xia et al. 2020, "
            "J Neurophysiol 124:1505), in each half of the trials by itself. A unit was a member of a component if "
            "both halves assigned it there and, in each, it correlated (z > 2) with the units that the other half "
            "had assigned. An ensemble needed three members, and the lowest rank with the most distinct ensembles was "
            f"kept. Time courses were then fitted in bins of {np.diff(population.edges_ms)[0]:.4g} ms."
        )
    tested = [link.variable for link in links if link.tested]
    sentences += [f"To compare the ensembles with {variable.name}, {variable.control}." for variable in tested]
    if tested:
        sentences.append(
            "Those p-values were corrected over ensembles by the maximum statistic, and over any behaviours by "
            "Bonferroni's method."
        )
    return sentences
