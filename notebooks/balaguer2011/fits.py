"""Many discriminants with one run's settings, each fitted once and kept in the step cache."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from trialwise import kernel_space as ks
from trialwise.recordings import Trajectories
from trialwise.reproduce import Run

__all__ = ["Fits", "best_order", "by_pair", "stacked"]


class Task(NamedTuple):
    """The arguments of `ks.segregation`. Without `test`, the error is in sample."""

    train: ks.States
    test: ks.States | None
    options: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Fits:
    """The `session` that is predicted across trials, the `rules` that turn it into states, and the fits' settings."""

    run: Run
    session: Trajectories
    rules: dict[str, Any]
    orders: list[int]
    order: int
    penalty: float
    max_bins: int
    n_bootstraps: int
    seed: int

    def splits(self, **changed: Any) -> dict[str, ks.Split]:
        """Forward and backward, with some of the rules changed."""
        return ks.split_trials(self.session, **self.rules | changed)

    def predicting(self, split: ks.Split, **changed: Any) -> Task:
        return Task(split.train.thinned(self.max_bins), split.test.thinned(self.max_bins), self.options(**changed))

    def in_sample(self, states: ks.States, **changed: Any) -> Task:
        return Task(states.thinned(self.max_bins), None, self.options(**changed))

    def options(self, **changed: Any) -> dict[str, Any]:
        return {"orders": self.orders, "penalty": self.penalty, "n_bootstraps": 0, "random_state": self.seed} | changed

    def errors(self, tasks: Mapping[Any, Task]) -> dict[Any, ks.Segregation]:
        results = self.run.map(_segregation, tasks.values(), "Discriminants", batch=4)
        return dict(zip(tasks, results, strict=True))

    def table(self, tasks: Mapping[Any, Task], *names: str) -> pd.DataFrame:
        """A row per task, order and pair of epochs. The tasks' keys go in the columns `names`."""
        return by_pair(self.errors(tasks), *names)

    def with_bootstraps(self, splits: Mapping[str, ks.Split]) -> dict[str, ks.Segregation]:
        return self.errors({way: self.predicting(each, n_bootstraps=self.n_bootstraps) for way, each in splits.items()})

    def fates(self, train: ks.States, test: ks.States, **changed: Any) -> pd.DataFrame:
        """Only the training bins are thinned, since a trajectory needs all of its own."""
        options = {"orders": self.orders, "penalty": self.penalty} | changed
        return self.run.cached(ks.trajectory_fates, train.thinned(self.max_bins), test, **options)

    def slowing(self, split: ks.Split, order: int) -> ks.Slowing:
        train = split.train.thinned(self.max_bins)
        return self.run.cached(ks.slowing, train, split.test, order=order, penalty=self.penalty)


def _segregation(task: Task) -> ks.Segregation:
    return ks.segregation(task.train, task.test, **task.options)


def by_pair(results: Mapping[Any, ks.Segregation], *names: str) -> pd.DataFrame:
    return stacked({key: result.by_pair() for key, result in results.items()}, *names)


def stacked(tables: Mapping[Any, pd.DataFrame], *names: str) -> pd.DataFrame:
    """One table from many, with their keys in the columns `names`. With none, it is one that the panels can skip."""
    if not tables:
        return pd.DataFrame(columns=list(dict.fromkeys(["order", "first", "second", "error", "shuffled", *names])))
    keyed = [
        table.assign(**dict(zip(names, key if len(names) > 1 else [key], strict=True))) for key, table in tables.items()
    ]
    return pd.concat(keyed, ignore_index=True)


def best_order(table: pd.DataFrame) -> int:
    """The order with the least mean error. Rounding gives a tie to the lower one."""
    return int(table.groupby("order")["error"].mean().round(9).idxmin())
