"""How a recording was made, and so which of it may be used, and how it may be split and shuffled."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.text import card, counted, listed
from trialwise._base.validation import Seed, generator
from trialwise.questions import _screening, _splits, _tables
from trialwise.questions._contrast import Contrast
from trialwise.recordings import Container, Recording, Trajectories, as_session

_ROUNDING_MS = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The usable part of a recording, with the folds and shuffles that respect how it was made.

    Every question starts here. A design never changes: `without_trials`, `without_units` and `shared_span` give a
    narrower one, and remember what they set aside and why.

    Attributes
    ----------
    recording : container
        The usable units and trials, in the order of recording, each trial over its own observed span. Every array
        "per trial" or "per unit" has an entry for each of these.
    remarks : tuple of str
        Sentences on what was cut or assumed, for the answer to repeat.

    Examples
    --------
    >>> from trialwise.recordings import TrialTensor
    >>> trials = pd.DataFrame({"condition": ["left", "right"] * 4, "group": [1, 1, 2, 2, 3, 3, 4, 4]})
    >>> counts = np.random.default_rng(0).poisson(5, (3, 10, 8))
    >>> Design.of(TrialTensor(counts, 0.1, trials=trials)).folds(2)
    array([0, 0, 0, 0, 1, 1, 1, 1])
    """

    recording: Container
    remarks: tuple[str, ...]
    _trials: _tables.Roll
    _units: _tables.Roll

    @classmethod
    def of(cls, recording: "Recording | Design", *, screen: bool = True) -> "Design":
        """The design of one session, from `trialwise.load` or a container of your own.

        Screening sets aside a dead or wild trial and a unit that was sorted twice, and starts a new block at a step in
        many units' rates. Only a reproduction of a paper's own analysis should go without it.
        """
        if isinstance(recording, Design):
            return recording
        session = as_session(recording)
        design = cls(session, (), _tables.roll_of_trials(session), _tables.roll_of_units(session))
        if "event_ms" in session.trials and not isinstance(session, Trajectories):
            design = design._with_trials(np.argsort(session.trials["event_ms"].to_numpy(), kind="stable"))
        begins, ends = design.recording.observed_ms.T
        design = design.without_trials(ends <= begins, "nothing was observed")
        unnamed = design.conditions == ""
        if not unnamed.all():  # they would pass for a condition of their own, which is mixed or silent
            design = design.without_trials(unnamed, "the file gives it no condition")
        if screen and design.n_trials and design.n_units:
            design = design._without_doubles()._without_wild_trials()._with_steps_as_borders()
        return design

    def _without_doubles(self) -> "Design":
        names, design = self.recording.unit_names, self
        doubles = _screening.doubled_units(self.recording, self.conditions)
        for unit in sorted(doubles, reverse=True):
            design = design.without_units(np.arange(design.n_units) == unit, f"it repeats {names[doubles[unit]]}")
        if doubles:
            design = design.remarking(f"Units left out as copies of others: {listed(names[sorted(doubles)])}.")
        return design

    def _without_wild_trials(self) -> "Design":
        sizes = _screening.response_sizes(self.recording)
        dead, wild = _screening.wild_trials(self.recording, sizes, self.strata)
        if not (dead | wild).any():
            return self
        design = self.without_trials(dead, "dead: far less activity than in its condition's other trials")
        design = design.without_trials(wild[~dead], "wild: far more activity than in its condition's other trials")
        return design.remarking(f"Trials left out as dead or wild: {listed(self.recording.trial_names[dead | wild])}.")

    def _with_steps_as_borders(self) -> "Design":
        borders = _screening.steps(_screening.response_sizes(self.recording), self.strata)
        if not borders:
            return self
        blocks = _splits.combined(self.blocks, np.searchsorted(borders, np.arange(self.n_trials), side="right"))
        design = replace(self, recording=replace(self.recording, trials=self.recording.trials.assign(block=blocks)))
        names = listed(self.recording.trial_names[borders])
        return design.remarking(f"Many units' rates step at trial {names}, so a new block starts there.")

    # What is known of each trial

    @property
    def n_trials(self) -> int:
        return len(self._trials.rows)

    @property
    def n_units(self) -> int:
        return len(self._units.rows)

    @property
    def rows(self) -> np.ndarray:
        """Per trial, its row in the file, which stays the same in a narrower design."""
        return self._trials.rows

    @property
    def conditions(self) -> np.ndarray:
        """Per trial, as text."""
        return self.recording.conditions[: self.n_trials]

    @property
    def order_known(self) -> bool:
        """If not, trials are stored condition by condition, and nothing may rest on their order across conditions."""
        return self.recording.order_known

    @property
    def groups(self) -> np.ndarray:
        """Per trial, a number from 0 that is shared by trials which no split may part.

        These are the trials of one `group`, or the stretches of one spliced trial. Any other trial is on its own.
        """
        trials = self.recording.trials.head(self.n_trials)
        spliced = isinstance(self.recording, Trajectories) and "trial" in trials
        own = pd.factorize(trials["trial"])[0] if spliced else np.arange(self.n_trials)
        named = pd.factorize(trials.reindex(columns=["group"])["group"])[0]
        return pd.factorize(np.where(named >= 0, named, self.n_trials + own))[0]

    @property
    def blocks(self) -> np.ndarray:
        """Per trial, its `block`, numbered from 0. Rates may step between blocks, so no control reaches across one."""
        named = self.recording.trials.reindex(columns=["block"])["block"].head(self.n_trials)
        return pd.factorize(named, use_na_sentinel=False)[0]

    @property
    def strata(self) -> np.ndarray:
        """Per trial, a number that is shared by the repeats of one condition in one block."""
        return _splits.combined(self.conditions, self.blocks)

    @property
    def behaviour(self) -> pd.DataFrame:
        """Trials x variables: each further column of the trials, and each tracked behaviour's or input's mean."""
        return _tables.behaviour_of(self.recording).head(self.n_trials)

    @property
    def shared_ms(self) -> tuple[float, float]:
        """The span around the event that was observed on every trial."""
        begins, ends = self.recording.observed_ms.T
        return float(begins.max()), float(ends.min())

    # Narrower designs

    def without_trials(self, lost: ArrayLike, reason: str) -> "Design":
        """Set aside the trials in the mask `lost`. They keep their rows in `trial_table`, with the `reason`."""
        lost = np.asarray(lost, dtype=bool)
        if not lost.any():
            return self
        recording = self.recording if lost.all() else self.recording.select_trials(~lost)  # no container is empty
        return replace(self, recording=recording, _trials=self._trials.without(lost, reason))

    def without_units(self, lost: ArrayLike, reason: str) -> "Design":
        """Set aside the units in the mask `lost`. They keep their rows in `unit_table`, with the `reason`."""
        lost = np.asarray(lost, dtype=bool)
        if not lost.any():
            return self
        recording = self.recording if lost.all() else self.recording.select_units(~lost)
        return replace(self, recording=recording, _units=self._units.without(lost, reason))

    def shared_span(self, start_ms: float | None = None, stop_ms: float | None = None) -> "Design":
        """Every trial cut to the part of this window that all of them have, so that its length can tell nothing.

        A trial that would cost the others much of the usual span is set aside instead: one that stops in its first
        half, or starts after its first quarter.
        """
        if not self.n_trials:
            return self
        asked = (-np.inf if start_ms is None else start_ms, np.inf if stop_ms is None else stop_ms)
        begins, ends = self.recording.observed_ms.clip(*asked).T
        usual_begin, usual_end = np.median(begins), np.median(ends)
        if not usual_begin < usual_end:
            first, last = np.median(self.recording.observed_ms, axis=0)
            raise ValueError(f"The window must lie within the trials, which run from {first:g} to {last:g} ms.")
        length = usual_end - usual_begin
        brief = (begins > usual_begin + length / 4) | (ends < usual_begin + length / 2)
        design = self.without_trials(brief, "too little of it was observed")
        if not design.n_trials:
            return design
        start, stop = begins[~brief].max(), ends[~brief].min()
        design = replace(design, recording=design.recording.cut(start, stop))
        if max(np.ptp(begins[~brief]), np.ptp(ends[~brief])) > _ROUNDING_MS:
            design = design.remarking(f"Trials were cut to the span that they share, {start:z.6g} to {stop:z.6g} ms.")
        return design

    def interleaved(self) -> "Design":
        """On the user's word that conditions were mixed in time: each one's trials spread evenly over the session."""
        by_condition = pd.Series(self.groups).groupby(self.conditions)
        places = (by_condition.rank(method="dense") - 0.5) / by_condition.transform("nunique")
        design = self._with_trials(np.argsort(places.to_numpy(), kind="stable"))
        design = replace(design, recording=replace(design.recording, order_known=True))
        return design.remarking("The order of trials is not known: conditions were taken to be interleaved.")

    def remarking(self, sentence: str) -> Self:
        return replace(self, remarks=(*self.remarks, sentence))

    def _with_trials(self, order: np.ndarray) -> "Design":
        if (order == np.arange(self.n_trials)).all():
            return self
        return replace(self, recording=self.recording.take_trials(order), _trials=self._trials.in_order(order))

    # Splits and shuffles. None parts a group.

    def folds(self, n_folds: int = 5) -> np.ndarray:
        """Per trial, its fold: the consecutive parts of each condition. There are fewer if groups are fewer."""
        return _splits.consecutive_folds(self.groups, self.conditions, n_folds)

    def runs(self, length: int) -> np.ndarray:
        """Per trial, its run of about `length` successive repeats of a condition. Runs are nearly independent."""
        return _splits.runs(self.groups, self.conditions, length)[0]

    def held_out(self, length: int = 1, every: int = 2) -> np.ndarray:
        """A mask of one run in `every`. What is chosen on the rest can be tested on these trials."""
        return _splits.runs(self.groups, self.conditions, length)[1] % every == every - 1

    def shuffles(self, n_shuffles: int, random_state: Seed = 0, *, whole_groups: bool = True) -> np.ndarray:
        """Shuffles x trials: orders in which a trial changes places only with nearby repeats of its condition.

        They break what belongs to the single trial, and keep the conditions, the blocks and a slow drift. A group
        moves whole, and only to the place of one with the same conditions. If there is none, `whole_groups=False` moves
        single trials, and the test must then allow for what a group's trials share.
        """
        groups = self.groups if whole_groups else np.arange(self.n_trials)
        return _splits.local_orders(groups, self.strata, n_shuffles, generator(random_state))

    def contrast(self, labels: ArrayLike | None = None, trial: ArrayLike | None = None, *, fewest: int = 5) -> Contrast:
        """The folds and shuffles for telling labels apart, by default the conditions.

        For things within trials, such as visits to epochs, give their `labels` and each one's `trial`, in order of
        time. A label that has under `fewest` independent repeats is left out.
        """
        rows = np.arange(self.n_trials) if trial is None else np.asarray(trial, dtype=int)
        groups = self.groups[rows]
        if trial is not None and "group" not in self.recording.trials and len(set(groups)) < fewest:
            groups = np.arange(len(rows))  # a few long trials, in which the visits are the repeats
        return Contrast.of(
            self.conditions if labels is None else np.asarray(labels),
            groups,
            self.blocks[rows],
            fewest=fewest,
            order_known=self.order_known or trial is not None,
        )

    # Tables for the user

    def trial_table(self, columns: Mapping[str, Any] | pd.DataFrame | None = None) -> pd.DataFrame:
        """A row for every trial of the file under the user's name, with `columns` (given per trial) and `left_out`."""
        return _tables.one_row_per_trial(self._trials.table_with(columns), self.recording)

    def unit_table(self, columns: Mapping[str, Any] | pd.DataFrame | None = None) -> pd.DataFrame:
        """A row for every unit under the user's name, with `columns` (given per unit) and `left_out`."""
        return self._units.table_with(columns)

    def __repr__(self) -> str:
        return f"<Design: {counted(self.n_units, 'unit')}, {counted(self.n_trials, 'trial')}>"

    def _repr_markdown_(self) -> str:
        facts = {
            "units": _tables.used_and_lost(self.unit_table()),
            "trials": _tables.used_and_lost(self.trial_table()),
            "conditions": f"{len(set(self.conditions)):,}",
            "observed on every trial": "{:z.6g} to {:z.6g} ms".format(*self.shared_ms),
            "order of recording": "known" if self.order_known else "not known",
        }
        if len(set(self.groups)) < self.n_trials:
            facts["never parted"] = counted(len(set(self.groups)), "group")
        if len(set(self.blocks)) > 1:
            facts["blocks"] = f"{len(set(self.blocks)):,}"
        if len(self.behaviour.columns):
            facts["behaviour"] = ", ".join(self.behaviour.columns)
        return card("What is analysed", facts)
