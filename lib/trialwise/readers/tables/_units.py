"""What a file says of its units: where they were, and which of them the curator kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.tables._cells import clean_name
from trialwise.readers.tables._columns import words

_OTHER_NAMES = {
    "channel": "ch chan channel_id peak_channel peak_channel_id max_channel best_channel max_waveform_ch1 electrode",
    "depth": "depths depth_um",
    "area": "brain_area region brain_region acronym structure structure_acronym location",
    "quality": "unit_quality cluster_quality sorting_quality cluster_group ks_label ks2_label kilosort2_label",
}
_LEFT_OUT = ["noise", "rejected", "bad", "artifact", "artefact"]


def usual_name(column: object) -> str | None:
    """Our name for a unit's property, if this is one of the names that it goes by."""
    name = "".join(words(column))
    for ours, others in _OTHER_NAMES.items():
        if name == ours or name in others.replace("_", "").split():
            return ours
    return None


def with_usual_names(units: pd.DataFrame) -> pd.DataFrame:
    """With the columns channel, depth, area and quality, where the file has them under any name."""
    units = units.reset_index(drop=True)
    # The curator's group comes before the sorter's label.
    for column in ("group", "label"):
        if column in units and "quality" not in units and _groups(units[column]).isin(["good", "mua", "noise"]).any():
            units["quality"] = units[column]
    for column in list(units):
        name = usual_name(column)
        if name and name not in units:
            units[name] = units[column]
    return units


def units_table(names: Any, properties: Mapping[str, Any]) -> pd.DataFrame:
    """Of `properties`, those with one number or text for each unit."""
    units = pd.DataFrame({"name": [clean_name(name) for name in names]})
    plain = {
        name: list(values)
        for name, values in properties.items()
        if name != "name"
        and isinstance(values, np.ndarray | list | pd.Series)
        and len(values) == len(units)
        and all(map(pd.api.types.is_scalar, values))
    }
    return pd.concat([units, pd.DataFrame(plain, index=units.index)], axis=1)


def kept_by_quality(units: pd.DataFrame, request: Request) -> np.ndarray:
    if "quality" not in units:
        request.refuse("quality", f"{request.name} does not say which units are good.")
        return np.ones(len(units), dtype=bool)
    quality = _groups(units["quality"])
    wanted = [name.lower() for name in request.options.quality or []]
    keep = (quality.isin(wanted) if wanted else ~quality.isin(_LEFT_OUT)).to_numpy()

    def counted(groups: pd.Series) -> str:
        return listed(f"{count} {group}" for group, count in groups.value_counts().sort_index().items()) or "none"

    if len(keep) and not keep.any():
        raise ReadError(
            f"No unit of {request.name} is left by its curation. There are: {counted(quality)}. "
            f"To keep them, set `quality` to {','.join(sorted(set(quality)))}"
        )
    request.note(
        f"Units kept: {counted(quality[keep])}. Left out: {counted(quality[~keep])}. The option `quality` chooses."
    )
    return keep


def _groups(quality: pd.Series) -> pd.Series:
    return pd.Series([clean_name(group).lower() or "unsorted" for group in quality], dtype=object)
