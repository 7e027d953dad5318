"""Simulations, which can have any number of trials and so say how many an effect needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trialwise._base.text import card, listed
from trialwise.findings import Finding
from trialwise.intervals import proportion_interval


@dataclass(frozen=True)
class Study:
    """Our `headline(recording, rng)` beside a `rival(recording, rng)` from the paper, on the same simulated recordings.

    `nulls[name](rng)` lacks the effect. `planted(rng, n_trials, effect)` has it, and is tried at each of `trials` and
    `effects`. `design` says in a sentence what is simulated, and `effect_name` what `effect` measures.
    """

    design: str
    nulls: dict[str, Callable[[np.random.Generator], Any]]
    planted: Callable[[np.random.Generator, int, float], Any]
    trials: tuple[int, ...]
    effects: tuple[float, ...]
    effect_name: str
    headline: Callable[[Any, np.random.Generator], Finding]
    rival: Callable[[Any, np.random.Generator], bool]
    rival_name: str

    def on_null(self, task: tuple[str, int], seed: int = 0) -> tuple[str, bool]:
        """The headline's answer to a (null, repeat), and whether the rival fires."""
        name, repeat = task
        rng = np.random.default_rng([seed, repeat, *name.encode()])
        return self._both(self.nulls[name](rng), rng)

    def on_effect(self, task: tuple[int, float, int], seed: int = 0) -> tuple[str, bool]:
        """The same for (trials, effect, repeat)."""
        n_trials, effect, repeat = task
        rng = np.random.default_rng([seed, repeat, n_trials])
        return self._both(self.planted(rng, n_trials, effect), rng)

    def run(self, task: tuple[str, int], seed: int = 0) -> list[dict[str, Any]]:
        """A (null, repeat) as a row like those of `Bench.run`, for when the recordings are not at hand."""
        answer, rival = self.on_null(task, seed)
        about = {"case": task[0], "half": "simulated", "session": "simulated", "id": "headline", "planted": False}
        return [about | {"answer": answer, "rival": rival}]

    def trials_needed(self, power: pd.DataFrame, wanted: float) -> pd.DataFrame:
        """By effect, the fewest trials from which the headline's power, and its lower limit, stay at `wanted`."""

        def fewest(shares: pd.Series) -> str:
            enough = (shares.sort_index(ascending=False) >= wanted).cummin()
            return str(enough.index[enough].min()) if enough.any() else f"over {shares.index.max()}"

        ours = power[power["test"] == "ours"].set_index("trials").groupby("effect")[["share", "low"]].agg(fewest)
        ours = ours.rename(index=lambda effect: f"{self.effect_name}: {effect:g}")
        return ours.rename(columns={"share": "trials", "low": "sure_from"})

    def __repr__(self) -> str:
        return f"<Study: {self.design}>"

    def _repr_markdown_(self) -> str:
        planted = f"{self.effect_name} of {listed(self.effects)}, over {listed(self.trials)} trials"
        facts = {"design": self.design, "nulls": "; ".join(self.nulls), "planted": planted, "rival": self.rival_name}
        return card("A study", facts)

    def _both(self, recording: Any, rng: np.random.Generator) -> tuple[str, bool]:
        return self.headline(recording, rng).answer, bool(self.rival(recording, rng))


def shares(tasks: Sequence[tuple[Any, ...]], outcomes: Sequence[tuple[str, bool]], by: list[str]) -> pd.DataFrame:
    """How often each `test` (ours, paper) fired, from `on_null` or `on_effect` of tasks that are `(*by, repeat)`."""
    runs = pd.DataFrame(tasks, columns=[*by, "repeat"])
    runs["ours"], runs["paper"] = [answer == "found" for answer, _ in outcomes], [fired for _, fired in outcomes]
    runs = runs.melt([*by, "repeat"], var_name="test")
    fired = runs.groupby(["test", *by], sort=False)["value"]
    table = fired.agg(count="sum", repeats="size", share="mean").reset_index()
    table[["low", "high"]] = [proportion_interval(*row) for row in table[["count", "repeats"]].to_numpy()]
    return table
