"""The contest of decoders: which trials are held out, and what each decoder says of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

from trialwise import ode_decoding as od
from trialwise.reproduce import Run

DECODERS = ["dynamical", "deflection", "two states", "best fit", "occupancy", "spectral"]

Split = tuple[np.ndarray, np.ndarray, np.ndarray]  # every trial's label, the training rows and the held-out rows
Plan = Callable[[od.Cell, np.random.Generator], list[Split]]


class Round(NamedTuple):
    cell: od.Cell
    labels: np.ndarray
    train: np.ndarray
    test: np.ndarray
    seed: int


def in_turn(n_hold_outs: int, column: str = "label") -> Plan:
    """The paper's plan: one trial, or group, of each stimulus is held out at a time."""

    def plan(cell: od.Cell, rng: np.random.Generator) -> list[Split]:
        labels = cell.trials[column].to_numpy()
        return [(labels, *split) for split in od.hold_outs(labels, cell.groups, n_hold_outs, random_state=rng)]

    return plan


def scrambled(n_hold_outs: int) -> Plan:
    """The same, with the labels scrambled afresh for each hold-out."""

    def plan(cell: od.Cell, rng: np.random.Generator) -> list[Split]:
        versions = list(islice(od.surrogate_labels(cell.labels, cell.groups, random_state=rng), n_hold_outs))
        return [(labels, *od.hold_outs(labels, cell.groups, 1, random_state=rng)[0]) for labels in versions]

    return plan


def in_five_folds(cell: od.Cell, rng: np.random.Generator) -> list[Split]:
    return [(cell.labels, train, test) for train, test in StratifiedKFold(5).split(cell.labels, cell.labels)]


@dataclass(frozen=True)
class Contest:
    """`search` has the options of the genetic search, which `method` carries out."""

    run: Run
    search: Mapping[str, Any]
    seed: int
    method: type[od.DynamicalDiscriminator] = od.DynamicalDiscriminator

    def hold_out(
        self, category: str, cells: Sequence[od.Cell], plan: Plan, also: Sequence[str] = ()
    ) -> tuple[pd.DataFrame, Sequence[np.ndarray]]:
        """Every held-out prediction, and each cell's best template in its first hold-out.

        The method, deflection and the spectrum always take part. `also` names further decoders.
        """
        rounds = {}
        for number, cell in enumerate(cells):
            rng = np.random.default_rng([self.seed, number])
            for repeat, split in enumerate(plan(cell, rng)):
                rounds[category, number, repeat] = Round(cell, *split, int(rng.integers(2**32)))
        options: dict[str, Any] = {"method": self.method, "search": self.search, "also": also}
        tables, templates = zip(*self.run.map(_decode, rounds.values(), f"Decoding {category}", **options), strict=True)
        predictions = pd.concat(tables, keys=list(rounds), names=["category", "cell", "repeat", None]).droplevel(-1)
        return predictions, templates[:: len(templates) // len(cells)]

    def stimuli(
        self, cells: Sequence[od.Cell], predictions: pd.DataFrame, templates: Sequence[np.ndarray], n_trials: int | None
    ) -> pd.DataFrame:
        """A row for each stimulus of each cell. Fixed points are found for `n_trials` of its trials."""
        keys, parts = zip(*predictions.groupby(["category", "cell"], sort=False), strict=True)
        tables = self.run.map(_describe, zip(cells, parts, templates, strict=True), "Fixed points", n_trials=n_trials)
        return pd.concat(tables, keys=keys, names=["category", "cell", None]).droplevel(-1)


def _decode(
    turn: Round, method: type[od.DynamicalDiscriminator], search: Mapping[str, Any], also: Sequence[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    cell, labels, train, test, seed = turn
    model = method(**cell.embedding, **search, random_state=seed)
    model.fit(cell.responses[train], labels[train], cell.groups[train])
    table = pd.DataFrame({"name": cell.name, "trial": cell.trials["trial"].to_numpy()[test], "label": labels[test]})
    table["dynamical"] = model.predict(cell.responses[test])
    for name in ("deflection", "spectral", *also):
        if name == "two states":
            states = od.decode_states(model, cell.deflections(train), cell.responses[test])
            table[name] = states.pop("label")
            table = table.join(states.add_prefix("predicted_"))
        else:
            table[name] = _rivals_guesses(name, turn, search)
    return table, model.templates_[0]


def _rivals_guesses(name: str, turn: Round, search: Mapping[str, Any]) -> np.ndarray:
    cell, labels, train, test, seed = turn
    before_onset = cell.traces[:, : round(cell.onset_ms * cell.rate / 1000)]
    best_fit = od.DynamicalDiscriminator(objective="fit", **cell.embedding, **search, random_state=seed)
    entries: dict[str, tuple[Any, np.ndarray]] = {
        "deflection": (od.DeflectionDecoder(cell.rate, cell.onset_ms, cell.epoch_ms, random_state=seed), cell.traces),
        "best fit": (best_fit, cell.responses),
        "occupancy": (od.OccupancyDecoder(**cell.embedding), cell.responses),
        "spectral": (od.SpectralDecoder(cell.rate, random_state=seed), cell.responses),
        "Welch spectrum": (od.WelchDecoder(), cell.responses),
        "Welch, before onset": (od.WelchDecoder(), before_onset),
    }
    decoder, traces = entries[name]
    return decoder.fit(traces[train], labels[train]).predict(traces[test])


def _describe(item: tuple[od.Cell, pd.DataFrame, np.ndarray], n_trials: int | None) -> pd.DataFrame:
    cell, predictions, template = item
    return cell.stimuli(predictions, template, n_trials)
