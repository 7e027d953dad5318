"""Each question's finding for the whole study, in numbers and in words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise._base.text import counted, listed, p_text
from trialwise.findings import Finding
from trialwise.questions.inference import LEVEL, Estimate
from trialwise.study._asking import EITHER_WAY
from trialwise.study._estimates import Topic
from trialwise.study._statistics import FEWEST_ANIMALS, Replicates, Test, chosen_test, holm, share_beyond_noise


def tests_of(topics: Sequence[Topic], estimates: pd.DataFrame) -> dict[Topic, Test]:
    """The test of each finding that has enough sessions for one."""
    counting = estimates.dropna(subset="effect")
    sizes = {topic: len(Replicates.of(counting[counting["id"] == topic.id]).values) for topic in topics}
    testable = [topic for topic in topics if sizes[topic] >= FEWEST_ANIMALS]
    families = Counter(topic.family for topic in testable)
    return {topic: chosen_test(sizes[topic], families[topic.family]) for topic in testable}


def pooled_findings(topics: Sequence[Topic], estimates: pd.DataFrame) -> list[Finding]:
    rows = {topic: estimates[estimates["id"] == topic.id] for topic in topics}
    tests = tests_of(topics, estimates)
    findings = {topic: _without_test(topic, rows[topic]) for topic in topics if topic not in tests}
    for family in {topic.family for topic in tests}:
        members = [topic for topic in tests if topic.family == family]
        outcomes = [tests[topic](Replicates.of(rows[topic].dropna(subset="effect")).values) for topic in members]
        for topic, outcome, p in zip(members, outcomes, holm([each.p for each in outcomes]), strict=True):
            findings[topic] = _finding(topic, rows[topic], replace(outcome, p=p), tests[topic], len(members))
    return [findings[topic] for topic in topics]


def _is_effect(test: Estimate, direction: int) -> bool:
    return bool(test.p <= LEVEL and test.value * direction >= 0)


def _finding(topic: Topic, rows: pd.DataFrame, test: Estimate, method: Test, n_tests: int) -> Finding:
    counting = rows.dropna(subset="effect")
    if not counting["effect"].any():  # as when no session has a stable point: an interval of width 0 would mislead
        sentence = f"Across {size_text(counting)}, none shows any of it, so there is no size to estimate."
        return Finding(topic.text, "not found", f"{sentence} {_uncounted_text(rows)}".strip(), id=topic.id)
    replicates = Replicates.of(counting)
    direction = topic.measure.direction
    chance = Replicates.of(counting, "chance").values.mean()
    estimate, low, high = chance + np.array([test.value, test.low, test.high])
    found = _is_effect(test, direction)

    correction = f", corrected for {n_tests} variables" if n_tests > 1 else ""
    sentences = [
        f"Across {size_text(counting)}, the estimate is {number(estimate)} (95% interval {number(low)} to "
        f"{number(high)}), where chance gives {number(chance)} ({p_text(test.p)}{correction}).",
        f"The measure is the {topic.measure.name}." if direction != EITHER_WAY else "",
    ]
    n_found = int((counting["answer"] == "found").sum())
    answer = "found" if found else "not found"
    if not found and n_found == len(counting):
        answer = "cannot tell"
        sentences.append(f"Every session finds it, but the {replicates.noun}s are too few or too unlike to say more.")
    elif test.p <= LEVEL and not found:
        sentences.append("That is on the wrong side of chance, so the test's assumptions may not hold for these data.")
    elif not found and direction != EITHER_WAY:
        sentences.append(f"The data still allow {number(high if direction > 0 else low)}.")
    sentences += [scope_text(counting), _uncounted_text(rows)]
    return Finding(
        topic.text,
        answer,
        " ".join(filter(None, sentences)),
        estimate,
        low,
        high,
        test.p,
        id=topic.id,
        chance=chance,
        rival=f"Taken one at a time, {n_found} of {counted(len(counting), 'session')} find it.",
        influence=f"{_spread_text(counting, replicates)} {influence_text(counting, direction, method, found=found)}",
    )


def _without_test(topic: Topic, rows: pd.DataFrame) -> Finding:
    """One or two sessions have no scatter to go by, so their own answers stand, if they agree."""
    answered = rows[rows["answer"] != "cannot tell"]
    counting = rows.dropna(subset="effect")
    if answered.empty:
        reason = rows["sentence"].mode()[0]
        sentence = reason if len(rows) == 1 else f"No session can tell. The commonest reason: {reason}"
        return Finding(topic.text, "cannot tell", sentence, id=topic.id)
    if len(answered) >= FEWEST_ANIMALS:
        sentence = (
            f"{(answered['answer'] == 'found').sum()} of {len(answered)} sessions find it. To be pooled, each one's "
            "finding needs an `estimate`, and the `chance` value that it has without an effect."
        )
        return Finding(topic.text, "cannot tell", sentence, id=topic.id)
    answer = answered["answer"].iloc[0] if answered["answer"].nunique() == 1 else "cannot tell"
    sentences = [f"{row.label} ({row.answer}): {row.sentence}" for row in answered.itertuples()]
    sentences += [f"This speaks of {listed(answered['label'])} alone: a test across sessions needs {FEWEST_ANIMALS}."]
    return Finding(
        topic.text,
        answer,
        " ".join([*sentences, _uncounted_text(rows)]).strip(),
        counting["estimate"].mean(),
        counting["low"].min(),
        counting["high"].max(),
        counting["p"].max(),
        id=topic.id,
        chance=counting["chance"].mean(),
    )


def number(value: float) -> str:
    return f"{value:z.3g}"


def size_text(rows: pd.DataFrame) -> str:
    """Such as "4 animals (9 sessions)"."""
    sessions, n_animals = counted(len(rows), "session"), len(set(rows["animal"]) - {""})
    if n_animals >= FEWEST_ANIMALS:
        return f"{n_animals} animals ({sessions})"
    return f"{sessions} of {counted(n_animals, 'animal')}" if n_animals else sessions


def scope_text(rows: pd.DataFrame) -> str:
    """What the answer speaks of, where that is not animals in general."""
    animals = list(dict.fromkeys(rows["animal"]))
    if animals == [""]:
        return "No animals are named, so this speaks of sessions, and not of animals."
    if len(animals) < FEWEST_ANIMALS:
        return f"With fewer than {FEWEST_ANIMALS} animals, this speaks of {' and '.join(animals)} alone."
    return ""


def _uncounted_text(rows: pd.DataFrame) -> str:
    n = int(rows["effect"].isna().sum())
    return f"{counted(n, 'more session')} cannot tell." if n else ""


def _spread_text(counting: pd.DataFrame, replicates: Replicates) -> str:
    values = replicates.values
    sentence = (
        f"{replicates.noun.capitalize()}s differ by {number(values.std())} (SD), and lie from {number(values.min())} "
        f"to {number(values.max())} from chance."
    )
    share = share_beyond_noise(counting, replicates)
    return (
        sentence if np.isnan(share) else f"{sentence} Of that variance, {share:.0%} is beyond the noise of trials (I²)."
    )


def influence_text(counting: pd.DataFrame, direction: int, test: Test, *, found: bool) -> str:
    """Whether leaving one animal out changes the answer. Its p is not corrected."""
    replicates = Replicates.of(counting)
    outcomes = replicates.left_out_in_turn(test)
    changed = [name for name, outcome in outcomes.items() if _is_effect(outcome, direction) != found]
    means = [outcome.value for outcome in outcomes.values()]
    noun = replicates.noun
    sentence = f"Without any one {noun}, the mean effect is {number(min(means))} to {number(max(means))}"
    if not changed:
        sentence += f", and the answer stays{f': no single {noun} carries it' if found else ''}."
    elif found:
        sentence += f". It is no longer found without {'one of ' if len(changed) > 1 else ''}{listed(changed)}."
    else:
        sentence += (
            f". Its uncorrected p is at most {LEVEL} without {'one of ' if len(changed) > 1 else ''}{listed(changed)}."
        )
    by_animal = counting.groupby("animal", sort=False)["effect"].agg(["mean", "size"])
    if noun == "session" and len(by_animal) > 1:
        each = [f"{number(mean)} in {animal} ({counted(n, 'session')})" for animal, mean, n in by_animal.itertuples()]
        sentence += f" It is {' and '.join(each)}."
    return sentence
