"""A recording as equally long visits to its states, and the reason for whatever cannot be one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialwise._base.text import card, counted, listed
from trialwise._base.validation import check_choice, generator
from trialwise.questions._classifying import BIN_COUNTS
from trialwise.questions._contrast import Contrast
from trialwise.questions._design import Design
from trialwise.questions._tables import used_and_lost
from trialwise.questions.states._timeline import Timeline
from trialwise.recordings import Recording, SpikeTrials, Trajectories

FEWEST_VISITS = 5
_MOST_LABELS = 100
_MOST_VISITS = 10_000
_MOST_VALUES = 12_000_000  # visits x bins x units; a larger recording gets wider bins
_MOST_MISSING = 0.2  # of the visits, before a unit is left out instead of them


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Visits:
    """Passes through an epoch, or trials of a condition, each as a window of the same length.

    Attributes
    ----------
    design : Design
        Without the units that cannot be used, and for conditions cut to the window.
    kind : str
        "epoch" or "condition".
    table : DataFrame
        Every visit's `row` of the design, its `label`, its window's `start_ms`, and why it is `left_out`, if it is.
    activity : array of shape (n_visits, n_bins, n_units)
        Of the visits that are not left out, in spikes/s or the signal's own unit.
    edges_ms : array of shape (n_bins + 1,)
        Of the bins: for conditions from the event, and for epochs from the window's start.
    contrast : Contrast
        The folds and shuffles of those visits. If its labels are confounded with time, they are still in `activity`.
    obstacle : str
        Why no test can be run, if none can.
    uncut : Design
        As it was given, with the time before the window.
    """

    design: Design
    kind: str
    table: pd.DataFrame
    activity: np.ndarray
    edges_ms: np.ndarray
    contrast: Contrast
    obstacle: str
    uncut: Design

    @property
    def used(self) -> pd.DataFrame:
        """The rows of `table` that are in `activity`."""
        return self.table[self.table["left_out"] == ""]

    @property
    def spikes(self) -> bool:
        return isinstance(self.design.recording, SpikeTrials)

    @property
    def noun(self) -> str:
        return "visit" if self.kind == "epoch" else "trial"

    @property
    def window(self) -> str:
        if self.kind == "epoch":
            return f"the middle {self.edges_ms[-1]:.4g} ms of each visit"
        return f"{self.edges_ms[0]:z.6g} to {self.edges_ms[-1]:z.6g} ms"

    def __repr__(self) -> str:
        return f"<Visits: {counted(len(self.table), 'visit')} of {counted(self.design.n_units, 'unit')}>"

    def _repr_markdown_(self) -> str:
        if self.obstacle:
            return card("Visits", {"no test can be run": self.obstacle})
        sizes = [f"{name} ({n})" for name, n in self.used["label"].value_counts(sort=False).items()]
        facts = {
            f"{self.kind}s": listed(sizes, most=8),
            "window": f"{self.window}, in {counted(self.activity.shape[1], 'bin')}",
            "visits": used_and_lost(self.table),
            "units": used_and_lost(self.design.unit_table()),
        }
        return card("Visits", facts)


def find_visits(
    recording: Recording | Design, states: str = "auto", start_ms: float | None = None, stop_ms: float | None = None
) -> Visits:
    """Cut a recording into visits. The settings are those of `ask`.

    All windows are equally long, and were observed throughout. Otherwise a classifier could tell a long trial by its
    lower noise, or a short one by its silence.
    """
    check_choice(states, "states", ("auto", "epochs", "conditions"))
    if start_ms is not None and stop_ms is not None and not start_ms < stop_ms:
        raise ValueError(f"start_ms must be below stop_ms, but they are {start_ms:g} and {stop_ms:g}")
    uncut = design = Design.of(recording)
    kind = "epoch" if states == "epochs" or (states == "auto" and _n_epochs(design) > 1) else "condition"
    if kind == "epoch" and (start_ms is not None or stop_ms is not None):
        raise ValueError(
            "`start_ms` and `stop_ms` apply to conditions, and epochs have their own: set `states` to conditions"
        )
    if kind == "condition":
        start_ms = _default_start(design, stop_ms) if start_ms is None else start_ms
        design = design.shared_span(start_ms, stop_ms)

    timeline = Timeline.of(design.recording)
    table = (timeline.epochs() if kind == "epoch" else timeline.trials()).assign(left_out="")
    table = table[table["row"] < design.n_trials]  # a design with no trials left still holds its container
    edges = _choose_windows(table, kind, timeline)
    table["start_ms"] = timeline.start_ms + timeline.tick_ms * table["window_start"]
    if isinstance(design.recording, Trajectories) and kind == "condition":
        table["start_ms"] += max(start_ms or 0, 0)  # a stretch that was cut counts from 0 again

    kept = _kept(table)
    activity = timeline.binned(kept["row"].to_numpy(), kept["window_start"].to_numpy(), edges)
    design, activity = _without_gaps(design, table, activity)
    obstacle = _too_few_visits(table, kind)
    contrast, activity = _contrast(design, table, activity, kind)
    flat = (activity == activity[:1]).all(axis=(0, 1)) & (len(activity) > 0)
    design = design.without_units(flat, "its activity never varies")
    first_ms = table["start_ms"].iloc[0] if kind == "condition" and len(table) else 0.0
    return Visits(
        design=design,
        kind=kind,
        table=table,
        activity=activity[:, :, ~flat],
        edges_ms=(first_ms + timeline.tick_ms * edges).round(6),
        contrast=contrast,
        obstacle=obstacle or _no_units(design) or contrast.obstacle,
        uncut=uncut,
    )


def _n_epochs(design: Design) -> int:
    epochs = design.recording.epochs
    if epochs is None:
        return 0
    labels = epochs["epoch"].dropna() if isinstance(epochs, pd.DataFrame) else np.concatenate(epochs)
    return len(set(map(str, pd.unique(labels))) - {""})


def _default_start(design: Design, stop_ms: float | None) -> float | None:
    """The event, if the window would then hold any time."""
    usual_end = np.median(design.recording.observed_ms[:, 1])
    return 0.0 if min(usual_end, np.inf if stop_ms is None else stop_ms) > 0 else None


def _kept(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["left_out"] == ""]


def _leave_out(table: pd.DataFrame, lost: np.ndarray | pd.Series, reason: str) -> None:
    """`lost` is a mask of the visits that were still kept."""
    table.loc[_kept(table).index[np.asarray(lost, dtype=bool)], "left_out"] = reason


def _choose_windows(table: pd.DataFrame, kind: str, timeline: Timeline) -> np.ndarray:
    """Give the table each `window_start`, and leave out visits that cannot have a window. Gives the bins' edges."""
    table["length"] = table["stop"] - table["start"]
    _leave_out(table, table["label"] == "", "it has no label")
    _leave_out(table, _kept(table)["length"] < 1, "nothing was observed in its window")
    drawn = generator(0).permutation(len(_kept(table)))
    _leave_out(table, drawn >= _MOST_VISITS, f"not in the sample of {_MOST_VISITS:,}")
    sizes = _kept(table)["label"].value_counts()
    _leave_out(table, _kept(table)["label"].isin(sizes.index[sizes < FEWEST_VISITS]), f"its {kind} is too rare")
    _leave_out(table, _kept(table)["label"].isin(sizes.index[_MOST_LABELS:]), f"not among the {_MOST_LABELS} commonest")
    briefest_usual = _kept(table).groupby("label")["length"].median().min()
    _leave_out(table, _kept(table)["length"] < briefest_usual / 2, "too short")

    kept = _kept(table)
    width = int(kept["length"].min()) if len(kept) else 1
    table["window_start"] = table["start"] + (table["length"] - width).clip(lower=0) // 2
    affordable = [count for count in BIN_COUNTS if count * len(kept) * timeline.n_units <= _MOST_VALUES]
    n_bins = min(max(affordable, default=1), width)
    return np.arange(n_bins + 1) * width // n_bins


def _without_gaps(design: Design, table: pd.DataFrame, activity: np.ndarray) -> tuple[Design, np.ndarray]:
    """A visit that no unit saw is lost alone. A unit with many gaps would cost the others their visits."""
    missing = np.isnan(activity).any(axis=1)
    unseen = missing.all(axis=1)
    patchy = missing[~unseen].sum(axis=0) > _MOST_MISSING * np.count_nonzero(~unseen)
    lost = unseen | missing[:, ~patchy].any(axis=1)
    _leave_out(table, lost, "not every unit was observed throughout it")
    return design.without_units(patchy, "often not observed"), activity[~lost][:, :, ~patchy]


def _contrast(design: Design, table: pd.DataFrame, activity: np.ndarray, kind: str) -> tuple[Contrast, np.ndarray]:
    """The contrast of the kept visits, and the activity of those that it can use, or at least describe."""
    kept = _kept(table)
    if kind == "epoch":
        contrast = design.contrast(kept["label"], kept["row"], fewest=FEWEST_VISITS)
    else:
        contrast = design.without_trials(table["left_out"] != "", "no visit").contrast(fewest=FEWEST_VISITS)
    reasons = contrast.left_out
    if contrast.confounded:
        reasons = np.where(contrast.confounded_items, "", reasons)
    table.loc[kept.index, "left_out"] = reasons
    return contrast, activity[reasons == ""]


def _too_few_visits(table: pd.DataFrame, kind: str) -> str:
    if (_kept(table)["label"].value_counts() >= FEWEST_VISITS).sum() >= 2:
        return ""
    if table.empty and kind == "condition":
        return "No trial was observed over enough of the window. Try another one, with `start_ms` and `stop_ms`."
    sizes = table["label"][table["label"] != ""].value_counts()
    if len(sizes) < 2:
        return (
            f"There {'is only one' if len(sizes) else 'is no'} {kind}, so there are no states to tell apart. Give each "
            "trial a condition with the option `labels`, or mark parts of the trials with the option `epochs`."
        )
    noun = "visit" if kind == "epoch" else "trial"
    found = listed([f"{name} has {counted(n, noun)}" for name, n in sizes.items()], most=4)
    reason = table["left_out"][table["left_out"] != ""].mode()[0]
    return (
        f"The test needs two {kind}s with {FEWEST_VISITS} usable {noun}s each. Here {found}, and the commonest "
        f"reason for leaving one out is: {reason}. Try more trials, fewer and broader labels, or another window."
    )


def _no_units(design: Design) -> str:
    if design.n_units:
        return ""
    return (
        "No unit is both observed on most trials and varies between them. Check the window and the unit of time, "
        "or choose trials on which the same units were recorded."
    )
