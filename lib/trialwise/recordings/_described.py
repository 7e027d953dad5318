"""What every container offers: the user's own names, what was observed, selections, and a card in Jupyter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.text import card

_LISTED = 8


def _no_trials() -> pd.DataFrame:
    return pd.DataFrame(columns=["trial_id", "condition", "left_out"], dtype=object)


@dataclass(eq=False, repr=False, kw_only=True)
class History:
    """What is known of how the trials were recorded.

    `left_out` has a row for each trial of the file that is not in the container: its `trial_id`, its `condition` if
    known, and the reason in `left_out`. `order_known` is false if the trials may not be in the order of recording.
    """

    left_out: pd.DataFrame = field(default_factory=_no_trials)
    order_known: bool = True

    @property
    def history(self) -> dict[str, Any]:
        """The keywords that hand this on to another container."""
        return {"left_out": self.left_out, "order_known": self.order_known}


class Described(History, ABC):
    trials: pd.DataFrame
    name: str

    @property
    @abstractmethod
    def unit_table(self) -> pd.DataFrame:
        """A row per unit."""

    @property
    @abstractmethod
    def observed_ms(self) -> np.ndarray:
        """Trials x 2: when each trial's observed span starts and stops, in ms from its event."""

    @abstractmethod
    def take_trials(self, rows: np.ndarray) -> Self:
        """The trials in these distinct `rows`, in that order. They keep their names."""

    @abstractmethod
    def select_units(self, keep: np.ndarray) -> Self:
        """The units in the boolean mask `keep`."""

    @abstractmethod
    def cut(self, start_ms: float, stop_ms: float) -> Self:
        """The part of each trial that lies in this window."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """What only this kind of container has."""

    def select_trials(self, chosen: ArrayLike) -> Self:
        """The trials picked by a boolean mask or by row numbers, in recording order. They keep their names."""
        keep = np.zeros(len(self.trials), dtype=bool)
        keep[np.asarray(chosen)] = True
        return self.take_trials(np.flatnonzero(keep))

    @property
    def unit_names(self) -> np.ndarray:
        """The user's name for each unit, as text. Units without one are numbered from 1."""
        units = self.unit_table
        return _as_text(units.get("name", range(1, len(units) + 1)))

    @property
    def trial_names(self) -> np.ndarray:
        """The user's name for each row of `trials`, as text. Trials without one are numbered from 1."""
        return _as_text(self.trials.get("trial_id", range(1, len(self.trials) + 1)))

    @property
    def conditions(self) -> np.ndarray:
        """Each trial's condition or label, as text: "all" if the recording has none, and "" if one trial lacks it."""
        labels = self.trials.get("condition", self.trials.get("label", ["all"] * len(self.trials)))
        return np.where(pd.isna(labels), "", _as_text(labels))

    def _named_trials(self, rows: np.ndarray) -> pd.DataFrame:
        named = self.trials if "trial_id" in self.trials else self.trials.assign(trial_id=self.trial_names)
        return named.iloc[rows]

    def _declared_ms(self, start_ms: ArrayLike, stop_ms: ArrayLike) -> np.ndarray:
        """Trials x 2: the window, narrowed by each trial's own `begin_ms` and `end_ms`."""
        begin, end = self.trials.reindex(columns=["begin_ms", "end_ms"]).to_numpy(float).T
        return np.column_stack([np.fmax(begin, start_ms), np.fmin(end, stop_ms)])

    def _repr_markdown_(self) -> str:
        facts = {"units": _listed(self.unit_names.tolist()), "trials": f"{len(self.trials):,}"}
        if len(self.left_out):
            facts["trials"] += f", and {len(self.left_out):,} left out"
        labels = self.trials.get("condition", self.trials.get("label"))
        if labels is not None:
            facts["conditions"] = _listed([f"{name} ({n})" for name, n in labels.value_counts(sort=False).items()])
        return card(f"{type(self).__name__} {self.name}", facts | self._facts())


def samples_within(start_ms: float, stop_ms: float, first_ms: float, step_ms: float) -> slice:
    """The samples that start within the window, of those that come every `step_ms` from `first_ms`."""
    first, last = np.ceil((np.array([start_ms, stop_ms]) - first_ms) / step_ms - 1e-6).clip(0, 2**62)
    return slice(int(first), int(last))


def _as_text(names: Sequence[object] | pd.Series) -> np.ndarray:
    return np.array([str(name) for name in pd.Series(names).tolist()], dtype=object)


def _listed(names: list[str]) -> str:
    more = ", …" if len(names) > _LISTED else ""
    return f"{len(names):,}: {', '.join(names[:_LISTED])}{more}"
