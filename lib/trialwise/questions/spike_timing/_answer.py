"""The tables and the words of the whole answer."""

import numpy as np
import pandas as pd

from trialwise.findings import Finding
from trialwise.questions import Answer
from trialwise.questions.spike_timing import _stretch_finding
from trialwise.questions.spike_timing._stretch import Stretch

_CAVEATS = [
    "What moves many units at once may be a state of the brain, or a stimulus or movement that varies.",
    "Changes slower than about ten trials are left out of the tests, whether or not they are adaptation.",
]


def answer_of(findings: list[Finding], stretch: Stretch) -> Answer:
    """The findings with their tables, caveats and methods."""
    design = stretch.responses.design
    methods = [_stretch_finding.stretch_methods(stretch) or "No test could be run.", *design.remarks]
    return Answer(
        findings=findings,
        units=design.unit_table(_first_spike_columns(stretch)),
        trials=design.trial_table({"state": stretch.state, "fold": stretch.responses.held_out.astype(int)}),
        tables={"pairs": stretch.named_pairs},
        caveats=[] if stretch.obstacle else _CAVEATS + _stretch_finding.CAVEATS,
        methods=" ".join(" ".join(methods).split()),
    )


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
