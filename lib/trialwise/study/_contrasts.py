"""Tests of the difference between two levels of a column: within sessions, within animals or between animals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from trialwise._base.text import counted, listed, p_text
from trialwise.findings import Finding
from trialwise.questions.inference import LEVEL, Estimate
from trialwise.study._asking import EITHER_WAY, Asked
from trialwise.study._comparisons import Comparison, pairs_of
from trialwise.study._estimates import Topic, effect_of
from trialwise.study._pooling import influence_text, number, scope_text, size_text
from trialwise.study._statistics import FEWEST_ANIMALS, FEWEST_IN_A_GROUP, Replicates, group_test, holm, mean_test

WITHIN_SESSIONS, WITHIN_ANIMALS = "within sessions", "within animals"
BETWEEN_ANIMALS, BETWEEN_SESSIONS = "between animals", "between sessions"
_UNEQUAL_SIZES = np.log(1.2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pair:
    """One contrast: the effect at the second of two `levels` minus that at the first.

    `rows` has a row per session and level, with its `animal`, `label`, `level` and `effect`. `reason` says why there
    is no answer, and `p` is corrected for all the study's contrasts.
    """

    topic: Topic
    comparison: Comparison
    levels: tuple[str, str]
    made: str
    rows: pd.DataFrame
    reason: str = ""
    p: float = np.nan

    @property
    def id(self) -> str:
        return f"{self.topic.id}:{self.comparison.column}"

    @property
    def is_paired(self) -> bool:
        return self.made in (WITHIN_SESSIONS, WITHIN_ANIMALS)

    @property
    def is_by_animal(self) -> bool:
        """Whether the replicates are animals, and not the sessions of too few animals."""
        return self.made in (WITHIN_ANIMALS, BETWEEN_ANIMALS) or self.rows["animal"].nunique() >= FEWEST_ANIMALS

    def means(self, column: str = "effect") -> pd.DataFrame:
        """Replicates x the two levels."""
        grouped = self.rows.groupby(["animal" if self.is_by_animal else "label", "level"], sort=False)
        return grouped[column].mean().unstack().reindex(columns=list(self.levels))

    def test(self, column: str = "effect") -> Estimate:
        first, second = (values.dropna() for _, values in self.means(column).items())
        if not self.is_paired:
            return group_test(first, second)
        return mean_test(second - first if len(first) >= FEWEST_ANIMALS else [])

    @property
    def answer(self) -> str:
        if self.reason:
            return "cannot tell"
        return "found" if self.p <= LEVEL else "not found"


def contrasts_of(
    topics: Sequence[Topic], comparisons: Sequence[Comparison], asked: Sequence[Asked], estimates: pd.DataFrame
) -> list[Pair]:
    """Every pair of levels, for every finding and column. Holm's correction is over all that could be tested."""
    pairs = []
    for comparison in comparisons:
        for topic in topics:
            if comparison.of == "sessions":
                pairs += _of_sessions(topic, comparison, asked, estimates[estimates["id"] == topic.id])
            else:
                pairs += _within_sessions(topic, comparison, asked)
    corrected = holm([pair.test().p for pair in pairs])
    pairs = [replace(pair, p=p) for pair, p in zip(pairs, corrected, strict=True)]
    return [replace(pair, reason=_too_few(pair) if np.isnan(pair.p) else _due_to_size(pair)) for pair in pairs]


def _within_sessions(topic: Topic, comparison: Comparison, asked: Sequence[Asked]) -> list[Pair]:
    rows: dict[tuple[str, str], list[tuple]] = {}
    reasons: dict[tuple[str, str], str] = {}
    for each in asked:
        for matched in each.matched.get((topic.question, comparison.column), []):
            findings = [topic.among(part) for part in matched.findings]
            counting = rows.setdefault(matched.levels, [])
            unanswered = [finding for finding in findings if np.isnan(effect_of(finding))]
            if unanswered:
                reasons[matched.levels] = f"In {each.session.label}, for example: {unanswered[0].sentence}"
                continue
            names = each.session.animal, each.session.name, each.session.label
            for level, finding in zip(matched.levels, findings, strict=True):
                counting.append((*names, level, effect_of(finding), matched.n))
    in_order = [levels for levels in pairs_of(level for pair in rows for level in pair) if levels in rows]
    return [
        Pair(
            topic=topic,
            comparison=comparison,
            levels=levels,
            made=WITHIN_SESSIONS,
            rows=pd.DataFrame(rows.get(levels), columns=["animal", "session", "label", "level", "effect", "n"]),
            reason=reasons.get(levels, ""),
        )
        for levels in in_order or [("", "?")]  # no session could be asked
    ]


def _of_sessions(topic: Topic, comparison: Comparison, asked: Sequence[Asked], estimates: pd.DataFrame) -> list[Pair]:
    estimates = estimates.assign(level=_levels_of_sessions(comparison, asked))
    pairs = []
    for levels in pairs_of(estimates["level"]):
        rows = estimates[estimates["level"].isin(levels)].dropna(subset="effect")
        has_both = rows.groupby("animal")["level"].transform("nunique") == 2
        n_with_both = rows.loc[has_both, "animal"].nunique()
        n_with_one = min(rows.loc[~has_both & (rows["level"] == level), "animal"].nunique() for level in levels)
        if n_with_both and n_with_both >= n_with_one:
            # Too few animals leave only their sessions, and each animal's own mean is taken out of those.
            made, rows = WITHIN_ANIMALS if n_with_both >= FEWEST_ANIMALS else BETWEEN_SESSIONS, rows[has_both]
            rows = _centred_on_animals(rows) if made == BETWEEN_SESSIONS else rows
        else:
            made, rows = BETWEEN_ANIMALS, rows[~has_both]
        pairs.append(Pair(topic=topic, comparison=comparison, levels=levels, made=made, rows=rows))
    return pairs


def _levels_of_sessions(comparison: Comparison, asked: Sequence[Asked]) -> np.ndarray:
    """A number such as the day is halved within each animal, and one such as the age across animals."""
    values = pd.Series([comparison.value_of(each.session) if each.session.contents else "" for each in asked])
    by_animal = values.groupby([each.session.animal for each in asked])
    if comparison.halved and (by_animal.nunique() > 1).mean() > 0.5:
        return by_animal.transform(comparison.levels).to_numpy()
    return comparison.levels(values)


def _centred_on_animals(rows: pd.DataFrame) -> pd.DataFrame:
    """One animal may have given most sessions of one level, and its own level must not pass for theirs."""
    middles = rows.groupby(["animal", "level"])["effect"].mean().groupby("animal").mean()
    return rows.assign(effect=rows["effect"] - rows["animal"].map(middles) + middles.mean())


def _too_few(pair: Pair) -> str:
    first, second = pair.means().count()
    if pair.is_paired:
        shortage = f"Both levels could be asked in {counted(first, 'session')}, and a test needs {FEWEST_ANIMALS}."
        return f"{shortage} {pair.reason}".strip()
    return (
        f"There are estimates from {counted(first, _noun(pair))} for {pair.levels[0]} and {second} for "
        f"{pair.levels[1]}, and a test needs {FEWEST_IN_A_GROUP} of each."
    )


def _noun(pair: Pair) -> str:
    return "animal" if pair.made == BETWEEN_ANIMALS else "session"


def _due_to_size(pair: Pair) -> str:
    """Whole sessions cannot be matched in size. So a difference must outlast what their sizes explain."""
    if pair.made == WITHIN_SESSIONS or pair.p > LEVEL:
        return ""
    favoured = np.sign(pair.test().value * pair.topic.measure.direction)
    for column, what in (("n_units", "units"), ("n_trials", "trials")):
        rows = pair.rows.assign(size=np.log(pair.rows[column]))
        excess = replace(pair, rows=rows).test("size").value
        if abs(excess) < _UNEQUAL_SIZES or excess * favoured < 0:
            continue
        slope = np.polyfit(rows["size"], rows["effect"], 1)[0]
        if replace(pair, rows=rows.assign(effect=rows["effect"] - slope * rows["size"])).test().p > LEVEL:
            return (
                f"The sessions of {pair.levels[int(excess > 0)]} have {np.exp(abs(excess)):.1f} times the {what}, "
                f"which could explain the difference. Give both levels about the same number of {what}."
            )
    return ""


def contrast_findings(pairs: Sequence[Pair]) -> list[Finding]:
    """One for each finding and column. With more than two levels, its numbers are those of the clearest pair."""
    n_tests = sum(not np.isnan(pair.p) for pair in pairs)
    ids = dict.fromkeys(pair.id for pair in pairs)
    return [_finding([pair for pair in pairs if pair.id == id], n_tests) for id in ids]


def _finding(pairs: list[Pair], n_tests: int) -> Finding:
    pair = min(pairs, key=lambda pair: (pair.answer != "found", np.nan_to_num(pair.test().p, nan=2)))
    column, (first, second) = pair.comparison.column, pair.levels
    question = f"{pair.topic.text} Does that differ with {column}?"
    if np.isnan(pair.p):
        return Finding(question, "cannot tell", pair.reason, id=pair.id)
    test = pair.test()
    correction = f"corrected for {n_tests} contrasts by Holm's method" if n_tests > 1 else "the only contrast tested"
    sentences = [
        pair.reason or _which_is_stronger(pair),
        f"The difference, {second} minus {first}, is {number(test.value)} (95% interval {number(test.low)} to "
        f"{number(test.high)}; {p_text(pair.p)}, {correction}).",
        _how_it_was_made(pair),
        _other_pairs(pair, pairs),
        scope_text(pair.rows),
    ]
    return Finding(
        question,
        pair.answer,
        " ".join(filter(None, sentences)),
        test.value,
        test.low,
        test.high,
        pair.p,
        id=pair.id,
        chance=0,
        influence=_influence(pair),
    )


def _which_is_stronger(pair: Pair) -> str:
    oriented = pair.test().value * pair.topic.measure.direction
    if pair.answer != "found" or not oriented:
        return ""
    weaker, stronger = pair.levels if oriented > 0 else pair.levels[::-1]
    return f"The effect is stronger for {stronger} than for {weaker}."


def _how_it_was_made(pair: Pair) -> str:
    sessions = pair.rows.drop_duplicates("label")
    if pair.made == WITHIN_SESSIONS:
        return (
            f"It was taken within each session, across {size_text(sessions)}, with equal numbers of "
            f"{pair.comparison.of} at both levels (median {sessions['n'].median():g})."
        )
    if pair.made == WITHIN_ANIMALS:
        return f"It was taken within each animal, across {size_text(sessions)}."
    first, second = pair.means().count()
    return f"It was taken {pair.made}: {second} against {first}."


def _other_pairs(shown: Pair, pairs: list[Pair]) -> str:
    if len(pairs) == 1:
        return ""
    others = [" and ".join(pair.levels) for pair in pairs if pair.answer == "found" and pair is not shown]
    also = f" These differ too: {listed(others, 15)}." if others else ""
    return f"It is the clearest of {len(pairs)} pairs of levels.{also}"


def _influence(pair: Pair) -> str:
    found = pair.answer == "found"
    if pair.is_paired:
        owner = "label" if pair.made == WITHIN_SESSIONS else "animal"
        effects = pair.rows.groupby([owner, "level"], sort=False)["effect"].mean().unstack()
        rows = pair.rows.drop_duplicates(owner)
        rows = rows.assign(effect=rows[owner].map(effects[pair.levels[1]] - effects[pair.levels[0]]))
        spread = Replicates.of(rows)
        sentence = f"The difference varies between {spread.noun}s by {number(spread.values.std())} (SD)."
        return f"{sentence} {influence_text(rows, EITHER_WAY, mean_test, found=found)}"
    means = pair.means().stack().dropna()
    differences = [means.drop(left_out).groupby("level").mean() for left_out in means.index]
    differences = [each[pair.levels[1]] - each[pair.levels[0]] for each in differences]
    return f"Without any one {_noun(pair)}, the difference is {number(min(differences))} to {number(max(differences))}."


def contrast_table(pairs: Sequence[Pair]) -> pd.DataFrame:
    """A row per pair of levels. `estimate` is `second` minus `first`."""
    columns = ["id", "first", "second", "made", "answer", "estimate", "low", "high", "p_uncorrected", "p", "reason"]
    rows = []
    for pair in pairs:
        test = pair.test()
        numbers = (test.value, test.low, test.high, test.p, pair.p)
        rows.append((pair.id, *pair.levels, pair.made, pair.answer, *numbers, pair.reason))
    return pd.DataFrame(rows, columns=columns)


def level_table(pairs: Sequence[Pair]) -> pd.DataFrame:
    """What went into each contrast: a row per session, pair and level."""
    columns = ["animal", "session", "id", "first", "second", "level", "effect", "n"]
    parts = [pair.rows.assign(id=pair.id, first=pair.levels[0], second=pair.levels[1]) for pair in pairs]
    parts = [part.reindex(columns=columns) for part in parts if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
