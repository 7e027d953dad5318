"""What every container offers a reader: the user's own names, and a card in Jupyter."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from trialwise._text import card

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

    @abstractmethod
    def _units(self) -> pd.DataFrame:
        """A row per unit."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """What only this kind of container has."""

    @property
    def unit_names(self) -> np.ndarray:
        """The user's name for each unit, as text. Units without one are numbered from 1."""
        units = self._units()
        return _as_text(units.get("name", range(1, len(units) + 1)))

    @property
    def trial_names(self) -> np.ndarray:
        """The user's name for each row of `trials`, as text. Trials without one are numbered from 1."""
        return _as_text(self.trials.get("trial_id", range(1, len(self.trials) + 1)))

    def _repr_markdown_(self) -> str:
        facts = {"units": _listed(self.unit_names.tolist()), "trials": f"{len(self.trials):,}"}
        if (labels := self.trials.get("condition", self.trials.get("label"))) is not None:
            facts["conditions"] = _listed([f"{name} ({n})" for name, n in labels.value_counts(sort=False).items()])
        return card(f"{type(self).__name__} {self.name}", facts | self._facts())


def _as_text(names: Sequence[object] | pd.Series) -> np.ndarray:
    return np.array([str(name) for name in names], dtype=object)


def _listed(names: list[str]) -> str:
    return f"{len(names):,}: {', '.join(names[:_LISTED])}{', …' * (len(names) > _LISTED)}"
