"""What every format of imaged regions shares: the curator's choice, and checks of plausibility."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise.readers._request import Request, listed
from trialwise.readers.assembly._signals import signal_on_clock
from trialwise.readers.tables._units import kept_by_quality
from trialwise.recordings import TrialTensor

_FRAME_RATES_HZ = (0.2, 5000)


def curated_regions(names: Iterable[object], accepted: np.ndarray | None, request: Request) -> pd.DataFrame:
    """The regions that are kept, indexed by their rows in the file."""
    regions = pd.DataFrame({"name": [str(name) for name in names]})
    if accepted is not None:
        regions["quality"] = np.where(accepted, "accepted", "rejected")
    return regions[kept_by_quality(regions, request)]


def regions_on_clock(
    values: np.ndarray,
    regions: pd.DataFrame,
    timing: float | np.ndarray,
    signal: str,
    request: Request,
    *,
    start_ms: float = 0.0,
    delays: np.ndarray | None = None,
) -> TrialTensor:
    """`values` is regions x frames."""
    doubt_flat_traces(values, regions["name"], request)
    tensor = signal_on_clock(values, timing, signal, request, start_ms=start_ms, delays=delays)
    request.doubt_rate(1 / tensor.bin_s, _FRAME_RATES_HZ, "imaging")
    return replace(tensor, neurons=regions)


def doubt_flat_traces(values: np.ndarray, names: pd.Series, request: Request) -> None:
    for what, flat in (("0", [not row.any() for row in values]), ("NaN", [np.isnan(row).all() for row in values])):
        if any(flat):
            subject = f"region {names[flat].iloc[0]} is" if sum(flat) == 1 else f"regions {listed(names[flat])} are"
            request.doubt(f"The {subject} {what} throughout. The option `units` names those to keep.")
