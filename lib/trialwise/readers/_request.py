"""One reading of one recording: its options, the files it opened, and what it has to tell the user."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._options import Options
from trialwise.recordings._limits import TooLargeError


class ReadError(ValueError):
    """The recording cannot be read as asked. The message says why, and what would settle it."""

    def _render_traceback_(self) -> list[str]:
        """Jupyter shows this in place of a traceback, which would only hide the message."""
        return [str(self)]


@dataclass
class Request:
    """`notes` say what was understood, and `doubts` what the user should check.

    `embedded` holds tables inside the recording's own file, which a table option may name.
    `invalid_ms` has a start and a stop for each stretch of the clock that the file marks as invalid.
    """

    options: Options
    name: str
    format: str = ""
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    embedded: dict[str, Any] = field(default_factory=dict)
    columns_found: set[str] = field(default_factory=set)
    invalid_ms: Any = None
    left_out: dict[str | None, list[pd.DataFrame]] = field(default_factory=dict)
    order_known: bool = True

    def assume(self, **options: Any) -> None:
        """Set those of these options that the user did not."""
        unset = {name: value for name, value in options.items() if self.options.peek(name) is None}
        self.options = self.options.changed(**unset)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, text: str) -> None:
        if text not in self.doubts:
            self.doubts.append(text)

    def leave_out(self, trials: pd.DataFrame, lost: np.ndarray, reason: str, session: str | None = None) -> None:
        """Keep a row for each of the `lost` trials, which the session's container will have in `left_out`."""
        if lost.any():
            rows = trials.assign(trial_id=trial_names(trials), left_out=reason)[lost]
            self.left_out.setdefault(session, []).append(rows)

    @contextmanager
    def reading(self, path: Path, kind: str) -> Iterator[None]:
        """Record the file, and turn whatever its library raises into one plain message."""
        if not path.is_file():
            raise ReadError(f"There is no file {path}")
        if path.stat().st_size == 0:
            raise ReadError(f"{path.name} is empty")
        if path not in self.files:
            self.files.append(path)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except (ReadError, TooLargeError, PermissionError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise ReadError(f"{path.name} is truncated, damaged or not {kind} ({cause})") from None

    def choose(self, option: str, candidates: list[str], what: str) -> str:
        """The only candidate, or the one that the option names, in full or by its last part."""
        wanted = getattr(self.options, option)
        if wanted is None and len(candidates) == 1:
            return candidates[0]
        if wanted in candidates:
            return wanted
        endings = [name for name in candidates if wanted and name.endswith((f"/{wanted}", f".{wanted}"))]
        if len(endings) == 1:
            return endings[0]
        problem = f"has several {what}s" if wanted is None or endings else f"has no {what} {wanted!r}"
        raise ReadError(f"{self.name} {problem}. Set the option `{option}` to one of: {listed(candidates, 40)}")

    def sampling_rate_hz(self, reason: str) -> float:
        if self.options.sampling_rate_hz is None:
            raise ReadError(f"{reason} Give the sampling rate with the option `sampling_rate_hz`.")
        return self.options.sampling_rate_hz

    def rate_stated(self, stated_hz: float, source: str, *, binding: bool = False) -> float:
        """The rate that `source` states. The user's overrides it, with a warning, or is refused if it is `binding`."""
        given_hz = self.options.sampling_rate_hz
        if given_hz is None:
            self.note(f"The sampling rate is {stated_hz:.10g} Hz, from {source}.")
        elif abs(given_hz - stated_hz) > 1e-6 * stated_hz:
            conflict = f"The option `sampling_rate_hz` is {given_hz:.10g}, but {source} says {stated_hz:.10g}."
            if binding:
                raise ReadError(f"{conflict} Leave the option out.")
            self.doubt(f"{conflict} {given_hz:.10g} Hz is used.")
        return stated_hz if binding or given_hz is None else given_hz

    def stated(self, option: str, value: Any) -> Any:
        """`value`, which the file states. An option that says the same is not refused."""
        if self.options.peek(option) == value:
            self.options.used.add(option)
        return value

    def time_unit(self, stated: str | None) -> str | None:
        """The unit that the file states, or else the user's."""
        return self.stated("time_unit", stated) if stated else self.options.time_unit

    def doubt_rate(self, rate_hz: float, usual_hz: tuple[float, float], what: str) -> None:
        if not usual_hz[0] <= rate_hz <= usual_hz[1]:
            self.doubt(f"A sampling rate of {rate_hz:g} Hz is implausible for {what}. Check its unit.")

    def refuse(self, option: str, reason: str) -> None:
        """An option that would have no effect is a misunderstanding."""
        if getattr(self.options, option) is not None:
            raise ReadError(f"The option `{option}` does not apply: {reason}")


def listed(items: Iterable[object], most: int = 12) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def trial_names(trials: pd.DataFrame) -> np.ndarray:
    """The user's name for each trial, or else its number from 1."""
    return trials["trial_id"].to_numpy() if "trial_id" in trials else np.arange(1, len(trials) + 1).astype(str)
