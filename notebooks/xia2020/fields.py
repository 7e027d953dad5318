"""The fields that `xia2020_tensor` analyses: public, simulated or your own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from trialwise.datasets.fields import Field, fields_of
from trialwise.questions import Design
from trialwise.recordings import Recording, TrialTensor
from trialwise.simulate.calcium import calcium_response, simulate_ensembles

_FREQUENCIES = {0.02, 0.04, 0.16}  # of the public gratings, in cycles per degree
_PAPERS_NEURONS = (545, 449, 366)
_MOST_ENTRIES = 8_000_000  # of one condition; any more, and trials are sampled


def imaged_field(
    spikes: TrialTensor, first: Sequence[float] = (0.04, 0.16), *, n_neurons: int | None = None, every: int = 1
) -> Field:
    """A public field as calcium. A trial is a repeat of all nine gratings, and a stimulus those of one frequency.

    The two frequencies `first` come first. `n_neurons` and `every` keep fewer neurons and bins.
    """
    if len(first) != 2 or len({*first} & _FREQUENCIES) != 2:
        raise ValueError(f"spatial_frequencies must be two of 0.02, 0.04 and 0.16, not {first}")
    calcium = calcium_response(spikes.values[:n_neurons], spikes.bin_s, every=every).astype(np.float32)

    def end_to_end(trials: pd.DataFrame) -> np.ndarray:
        return np.concatenate([calcium[:, :, rows] for rows in trials.groupby("condition").groups.values()], axis=1)

    by_frequency = dict(list(spikes.trials.groupby("cycles_per_degree")))
    stimuli = {f"{each:g} cycles/°": end_to_end(by_frequency[each]) for each in dict.fromkeys([*first, *by_frequency])}
    return Field(spikes.name, end_to_end(spikes.trials), spikes.bin_s * every, "calcium", stimuli)


def simulated_field(number: int, *, small: bool = False, random_state: int = 0) -> Field:
    """Planted ensembles in dF/F, of the size of the paper's first, second or third field, or a `small` part of that."""

    def shown(n_bins: int, n_trials: int, stimulus: int) -> np.ndarray:
        n_neurons, n_ensembles = _PAPERS_NEURONS[number], (8 if small else 20) // (2 if stimulus else 1)
        size = (n_neurons // 8, n_bins // 4, min(n_trials, 12)) if small else (n_neurons, n_bins, n_trials)
        rng = np.random.default_rng([random_state, number, stimulus])
        return simulate_ensembles(*size, n_ensembles=n_ensembles, random_state=rng)[0].values

    stimuli = {"stimulus 1": shown(240, 8, 1), "stimulus 2": shown(240, 8, 2)}
    return Field(f"simulated {number}", shown(350, 30, 0), 0.1, "ΔF/F", stimuli)


def own_fields(recording: Recording, conditions: Sequence[Any] | None, **binning: Any) -> list[Field]:
    """A field for each session, from what its design leaves: screened trials, over the span that they share."""
    fields = []
    for session in recording if isinstance(recording, Sequence) else [recording]:
        design = Design.of(session).shared_span()
        (field,) = fields_of(design.recording, conditions, most_entries=_MOST_ENTRIES, **binning)
        field.left_out["units that repeat another"] = len(session.unit_names) - design.n_units
        field.left_out["dead, wild or brief trials"] = len(session.trials) - design.n_trials
        fields.append(field)
    return fields


def stimulus_pairs(fields: Sequence[Field]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """A row for each `field` and each `pair` of its `stimuli`, and their joined trials."""
    rows, joined = [], []
    for field_number, field in enumerate(fields):
        for pair_number, pair in enumerate(field.pairs):
            rows.append((field_number, pair_number, " and ".join(pair)))
            joined.append(field.joined(pair))
    return pd.DataFrame(rows, columns=["field", "pair", "stimuli"]), joined
