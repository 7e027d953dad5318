"""The tables and the words of the whole answer."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise.findings import Finding
from trialwise.questions import Answer, Design
from trialwise.questions.spike_timing import _shift_finding, _stretch_finding
from trialwise.questions.spike_timing._shift import ShiftTest
from trialwise.questions.spike_timing._stretch import Stretch
from trialwise.questions.spike_timing._trials import obstacle
from trialwise.recordings import as_spikes
from trialwise.spike_pairs import PopulationShift

QUESTIONS = {"stretch": _stretch_finding.QUESTION, "shift": _shift_finding.QUESTION}
_CAVEATS = [
    "What moves many units at once may be a state of the brain, or a stimulus or movement that varies.",
    "Changes slower than about ten repeats of a condition are left out of the tests, adaptation or not.",
]


def no_answer(design: Design) -> Answer:
    """The answer for a recording that has an `obstacle`."""
    answer = Answer.cannot_tell(design, QUESTIONS, obstacle(design))
    return replace(answer, trials=answer.trials.assign(shift_ms=answer.trials.get("shift_ms", np.nan)))


def answer_of(findings: list[Finding], stretch: Stretch, test: ShiftTest, model: PopulationShift | None) -> Answer:
    """The findings with their tables, caveats and methods."""
    design = test.design
    caveats = [] if stretch.obstacle else _stretch_finding.CAVEATS
    caveats = caveats + ([] if test.obstacle else _shift_finding.CAVEATS)
    methods = f"{_stretch_finding.stretch_methods(stretch)} {_shift_finding.shift_methods(test)}".strip()
    trials = {
        "shift_ms": model.shifts_ms_ if model else np.nan,
        "shift_error_ms": model.errors_ms_ if model else np.nan,
        "state": stretch.state,
        "fold": stretch.responses.held_out.astype(int),
    }
    return Answer(
        findings=findings,
        units=_unit_table(design, stretch, test),
        trials=design.trial_table(trials),
        tables={"pairs": stretch.named_pairs},
        caveats=_CAVEATS + caveats if caveats else [],
        methods=" ".join([*(methods or "No test could be run.").split(), *design.remarks]),
    )


def _unit_table(design: Design, stretch: Stretch, test: ShiftTest) -> pd.DataFrame:
    """A unit counts as left out if neither test used it."""
    columns = _first_spike_columns(stretch)
    halves = pd.Series(test.halves.half, test.halves.spikes.units) if test.halves else pd.Series()
    columns["half"] = halves.astype("Int64")
    timed = (columns["not_timed"] == "") & (not stretch.obstacle)
    unused = (columns["half"].isna() & ~timed).to_numpy()
    silent = np.bincount(as_spikes(design.recording).unit, minlength=design.n_units) == 0
    design = design.without_units(silent, "no spikes")
    design = design.without_units(unused[~silent], "no response that could be used")
    return design.unit_table(columns[~unused])


def _first_spike_columns(stretch: Stretch) -> pd.DataFrame:
    """A row per unit. `not_timed` says why its first spikes were used in no condition."""
    responses = stretch.responses
    n_units = responses.design.n_units
    by_unit = responses.windows.groupby(level=0)
    spikes = pd.DataFrame(np.vstack([np.empty((0, n_units)), *(each.first_spikes_ms for each in responses.conditions)]))
    table = pd.DataFrame(
        {
            "window_start_ms": by_unit["start_ms"].min(),
            "window_stop_ms": by_unit["stop_ms"].max(),
            "responses": spikes.count(),
            "latency_ms": spikes.median(),
        },
        index=range(n_units),
    )
    reasons = by_unit["left_out"].agg(lambda own: "" if (own == "").any() else own.mode()[0])
    gains = stretch.gains.reindex(index=table.index, columns=["gain", "low", "high"])
    return table.join(gains).assign(not_timed=reasons.reindex(table.index, fill_value="too few trials"))
