"""Which notebooks can use a recording, judged from its summary so that no kernel need start."""

from typing import Any

from trialwise.reproduce._catalog import notebook_names, parameters_of

_NEED_SPIKE_TIMES = ("your_spike_timing", "isbister2021_spike_pairs", "five_methods_one_recording")
_TAKE_MANY_SESSIONS = (
    "isbister2021_spike_pairs",
    "xia2020_tensor",
    "johnson2020_decoding",
    "five_methods_one_recording",
)


def notebooks_for_recordings() -> list[str]:
    return [name for name in notebook_names() if "read_options" in parameters_of(name)]


def suitability(name: str, sessions: list[dict[str, Any]]) -> dict[str, Any]:
    """`usable`, and a `remark`: the reason if it is not, and otherwise what the notebook will have to leave out."""
    if obstacle := _obstacle(name, sessions):
        return {"usable": False, "remark": obstacle}
    return {"usable": True, "remark": _shortfall(name, max(sessions, key=lambda session: session["n_units"]))}


def _obstacle(name: str, sessions: list[dict[str, Any]]) -> str:
    if name in _NEED_SPIKE_TIMES and any(session["container"] != "SpikeTrials" for session in sessions):
        return "it needs spike times, and these are sampled signals"
    if name == "your_ensembles" and any(session["container"] == "Sweeps" for session in sessions):
        return "it needs several units, and this is one trace"
    if len(sessions) > 1 and name not in _TAKE_MANY_SESSIONS:
        return "it takes one session; choose it with the option `session`"
    return ""


def _shortfall(name: str, about: dict[str, Any]) -> str:
    one_condition = len(about["conditions"]) < 2
    match name:
        case "isbister2021_spike_pairs" if about["n_units"] < 2 or max(about["conditions"].values()) < 30:
            return "pairs need two units and 30 trials of a condition"
        case "your_spike_timing" if about["n_units"] < 3:
            return "a pair needs a third unit as its witness"
        case "johnson2020_decoding" | "your_decoding" if one_condition:
            return "decoding needs two conditions, from the option `labels`"
        case "balaguer2011_attractors" | "your_states" if one_condition and len(about["epochs"]) < 2:
            return "separating states needs two conditions, or the option `epochs`"
    return ""
