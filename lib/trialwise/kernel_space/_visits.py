"""A user's recording as one point per visit to a state, and the reason for whatever cannot be one."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trialwise._base.text import card, counted
from trialwise._base.validation import Seed, check_choice, generator
from trialwise._confounds import Schedule, schedule
from trialwise.kernel_space._windows import Container, Means, Timeline
from trialwise.recordings import Trajectories
from trialwise.recordings._conversions import Recording, as_session

MIN_VISITS = 5
N_FOLDS = 5
_MOST_LABELS = 100
_MOST_VISITS = 10_000
_MOST_MISSING = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Visits:
    """`points` (visits x units) is the mean activity of the units and visits whose `left_out` is "", in order.

    `kind` is "epoch" or "condition". `table` has every visit, and `units` every unit. Each point is from a window
    of `width_ms`. `obstacle` says why no test can be run, if none can.
    """

    recording: Container
    kind: str
    table: pd.DataFrame
    units: pd.DataFrame
    points: np.ndarray
    width_ms: float
    obstacle: str
    _schedule: Schedule = field(repr=False)
    _means: Means = field(repr=False)

    @property
    def used(self) -> pd.DataFrame:
        return self.table[self.table["left_out"] == ""]

    @property
    def window(self) -> str:
        if self.kind == "epoch":
            return f"the middle {self.width_ms:.4g} ms of each visit"
        start_ms = self.used["start_ms"].min()
        return f"{start_ms:z.6g} to {start_ms + self.width_ms:z.6g} ms"

    def __repr__(self) -> str:
        return f"<Visits: {len(self.table):,} visits of {len(self.units):,} units>"

    def _repr_markdown_(self) -> str:
        if self.obstacle:
            return card("Visits", {"no test can be run": self.obstacle})
        sizes = [f"{name} ({n})" for name, n in self.used["label"].value_counts(sort=False).items()]
        facts = {f"{self.kind}s": ", ".join(sizes[:8]) + ", …" * (len(sizes) > 8), "window": self.window}
        for name, table in (("visits", self.table), ("units", self.units)):
            reasons = table["left_out"][table["left_out"] != ""].value_counts()
            lost = "".join(f"; {n:,} left out: {reason}" for reason, n in reasons.items())
            facts[name] = f"{len(table) - reasons.sum():,} used{lost}"
        return card("Visits", facts)


def find_visits(
    recording: Recording,
    states: str = "auto",
    start_ms: float | None = None,
    stop_ms: float | None = None,
    random_state: Seed = 0,
) -> Visits:
    """A visit is one pass through an epoch, or one trial of a condition (from `start_ms` to `stop_ms`).

    `states` is "epochs", "conditions", or "auto" for the epochs if there are two. All windows are equally long:
    a longer one is less noisy, and a classifier would recognise that.
    """
    check_choice(states, "states", ("auto", "epochs", "conditions"))
    if start_ms is not None and stop_ms is not None and not start_ms < stop_ms:
        raise ValueError(f"start_ms must be below stop_ms, but they are {start_ms:g} and {stop_ms:g}")
    source = as_session(recording)
    line = Timeline.of(source)
    by_epoch = states == "epochs" or (states == "auto" and line.epochs["label"].nunique() > 1)
    if by_epoch and (start_ms is not None or stop_ms is not None):
        raise ValueError('start_ms and stop_ms apply to conditions, and epochs have their own: set states="conditions"')
    kind = "epoch" if by_epoch else "condition"
    table = line.epochs.copy() if by_epoch else line.whole_rows(conditions_of(source), start_ms, stop_ms)
    table["left_out"] = ""

    def leave_out(flags: np.ndarray | pd.Series, reason: str) -> pd.DataFrame:
        table.loc[flags & (table["left_out"] == ""), "left_out"] = reason
        return table[table["left_out"] == ""]

    def without_rare() -> pd.DataFrame:
        sizes = table["label"][table["left_out"] == ""].value_counts()
        rare = f"its {kind} has under {MIN_VISITS} {'visits' if by_epoch else 'trials'}"
        leave_out(table["label"].isin(sizes.index[sizes < MIN_VISITS]), rare)
        return leave_out(table["label"].isin(sizes.index[_MOST_LABELS:]), f"not among the {_MOST_LABELS} commonest")

    length = table["stop"] - table["start"]
    leave_out(length < 1, "nothing was recorded in its window")
    leave_out(generator(random_state).permutation(len(table)) >= _MOST_VISITS, f"not in the sample of {_MOST_VISITS:,}")
    rows = without_rare()
    rows = leave_out(length < length[rows.index].groupby(rows["label"]).median().min() / 2, "too short")
    width = int(length[rows.index].min()) if len(rows) else 1
    first = table["start"] + (length - width).clip(lower=0) // 2 * by_epoch
    points = np.full((len(table), len(source.unit_names)), np.nan)
    points[rows.index] = line.means(rows["row"].to_numpy(), first[rows.index].to_numpy(), width)

    # A trial that no unit saw is lost alone; a unit with many gaps would cost the others their trials.
    rows = leave_out(np.isnan(points).all(axis=1), "not observed")
    patchy = np.isnan(points[rows.index]).sum(axis=0) > _MOST_MISSING * len(rows)
    leave_out(np.isnan(points[:, ~patchy]).any(axis=1), "a unit was not observed")
    rows = without_rare()
    timing = schedule(rows["label"])
    rows = leave_out(table.index.isin(rows.index[~timing.usable]), f"its {kind} is confounded with time")
    flat = (points[rows.index] == points[rows.index[:1]]).all(axis=0) if len(rows) else np.zeros_like(patchy)
    reasons = np.select([patchy, flat], ["often not observed", "its activity never varies"], "")

    table["trial"], table["start_ms"] = source.trial_names[table["row"]], line.start_ms + line.tick_ms * first
    table["group"] = _groups(source, table)
    obstacle = timing.obstacle or _obstacle(table, kind, reasons)
    if obstacle:
        leave_out(table["left_out"] == "", "no test could be run")
    units = pd.DataFrame({"unit": source.unit_names, "left_out": reasons})
    points = points[table["left_out"] == ""][:, reasons == ""]

    def means(rows: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
        return line.means(rows, starts, width)[:, reasons == ""]

    return Visits(source, kind, table, units, points, width * line.tick_ms, obstacle, timing, means)


def conditions_of(recording: Container) -> np.ndarray:
    """As text, and "" where there is none."""
    labels = recording.trials.get("condition", recording.trials.get("label", ["all"] * len(recording.trials)))
    return np.array(["" if pd.isna(label) else str(label) for label in labels], dtype=object)


def trial_numbers(recording: Container) -> np.ndarray:
    """For each row of `trials`, its trial, counted from 0. Only the stretches of a spliced trial share one."""
    if isinstance(recording, Trajectories) and "trial" in recording.trials:
        return pd.factorize(recording.trials["trial"], use_na_sentinel=False)[0]
    return np.arange(len(recording.trials))


def _groups(recording: Container, table: pd.DataFrame) -> np.ndarray:
    """What is held out whole: the file's own groups, or trials, or else the visits within a few long trials."""
    own = pd.factorize(recording.trials.reindex(columns=["group"])["group"], use_na_sentinel=False)[0]
    for of_row in (own, trial_numbers(recording)):
        groups = of_row[table["row"]]
        if len(set(groups[table["left_out"] == ""])) >= N_FOLDS:
            return groups
    return np.arange(len(table))


def _obstacle(table: pd.DataFrame, kind: str, unit_reasons: np.ndarray) -> str:
    sizes, kept = table["label"].value_counts(), table["label"][table["left_out"] == ""]
    if len(sizes) < 2:
        return (
            f"There {'is only one' if len(sizes) else 'is no'} {kind}, so there are no states to tell apart. Give each "
            "trial a condition with the option `labels`, or mark parts of the trials with the option `epochs`."
        )
    if kept.nunique() < 2:
        noun = "visit" if kind == "epoch" else "trial"
        found = ", ".join(f"{name} has {counted(n, noun)}" for name, n in sizes.head(4).items())
        reason = table["left_out"][table["left_out"] != ""].mode()[0]
        return (
            f"The test needs two {kind}s with {MIN_VISITS} usable {noun}s each. Here {found}, and the commonest reason "
            f"for leaving one out is: {reason}. Try more trials, fewer and broader labels, or another window."
        )
    if (unit_reasons != "").all():
        return (
            "No unit is both observed on most trials and varies between them. Check the window and the unit of time, "
            "or choose trials on which the same units were recorded."
        )
    return ""
