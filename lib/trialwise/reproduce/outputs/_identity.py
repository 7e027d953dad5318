"""Whether two sets of results are of the same recording, and of the same run."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from trialwise.reproduce.outputs._private_paths import with_names


def recording_key(hashes: Mapping[str, str], read_options: Mapping[str, Any] | None) -> str:
    """A recording is the content of its files and how they were read: one file can hold several."""
    return _digest([sorted(set(hashes.values())), with_names(read_options or {})])


def recording_in(results: Mapping[str, Any]) -> str:
    """The key of the user's recording that these results are about; else "simulated", or "public"."""
    data = results["data"]
    if data.get("source") == "own":
        return recording_key(data.get("hashes", {}), results["parameters"].get("read_options"))
    return "simulated" if data.get("source") == "simulated" else "public"


def run_in(results: Mapping[str, Any]) -> str:
    """Equal for the same data and parameters, whatever the recording's file is called. Empty without results."""
    if not results:
        return ""
    data, parameters = results["data"], dict(results["parameters"])
    parameters.pop("read_options", None)
    if data.get("hashes") or parameters.get("data") in ("auto", "recorded", "simulated"):
        parameters.pop("data", None)
    contents = [sorted(data.get("hashes", {}).values()), results.get("parameter_files", {})]
    settings = [with_names(parameters), results.get("changed_midway")]
    return _digest([results.get("notebook"), recording_in(results), contents, settings])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
