"""What was understood of a recording, as plain values and as text."""

from typing import Any

import numpy as np

from trialwise.readers._load import Reading
from trialwise.readers._request import listed
from trialwise.readers._selection import conditions_of, unit_names
from trialwise.readers.assembly._spikes import mean_rate_hz
from trialwise.readers.tables._cells import clean_name
from trialwise.recordings import SpikeTrials, Sweeps, Trajectories
from trialwise.recordings._conversions import Container
from trialwise.recordings._spans import SPAN_COLUMNS


def summary(reading: Reading) -> dict[str, Any]:
    return {
        "name": reading.request.name,
        "format": reading.format,
        "sessions": [_described(session) for session in reading.sessions],
        "notes": reading.request.notes,
        "warnings": reading.request.doubts,
    }


def summary_text(about: dict[str, Any]) -> str:
    lines = [f"{about['name']}: {about['format']}"]
    for session in about["sessions"]:
        if len(about["sessions"]) > 1:
            lines.append(f"session {session['name']}")
        lines += [f"  {label:<12}{text}" for label, text in _rows(session)]
    return "\n".join([*lines, *(f"Note: {note}" for note in about["notes"])])


def _described(recording: Container) -> dict[str, Any]:
    names = unit_names(recording)
    about: dict[str, Any] = {
        "name": recording.name,
        "container": type(recording).__name__,
        "n_units": len(names),
        "unit_names": names.tolist(),
        "n_trials": len(recording.trials),
        "left_out": {str(why): int(n) for why, n in recording.left_out["left_out"].value_counts(sort=False).items()},
        "conditions": {name: int(n) for name, n in conditions_of(recording).value_counts(sort=False).items()},
    }
    units = getattr(recording, "units", getattr(recording, "neurons", {}))
    about["known_of_units"] = [name for name in ("channel", "depth", "area", "quality") if name in units]
    areas = units["area"].map(clean_name).value_counts(sort=False) if "area" in units else {}
    about["areas"] = {name or "unknown": int(n) for name, n in areas.items()}
    if isinstance(recording, Trajectories):
        longest_ms = 1000 * recording.bin_s * max(map(len, recording.series))
        about |= _sampled(np.concatenate(recording.series), 1 / recording.bin_s, recording.signal, 0, longest_ms)
        epochs = np.unique(np.concatenate(recording.epochs or [np.array([""])]))
        inputs = range(np.shape(recording.inputs[0])[-1] if recording.inputs else 0)
        return about | {"epochs": [str(name) for name in epochs if name], "inputs": [str(i + 1) for i in inputs]}
    if isinstance(recording, SpikeTrials):
        about |= {
            "n_spikes": len(recording.times_ms),
            "n_silent_trials": int(np.sum(np.bincount(recording.trial, minlength=recording.n_trials) == 0)),
            "mean_rate_hz": mean_rate_hz(recording),
            "window_ms": [float(edge) for edge in recording.window_ms],
            "unit": "ms",
            "range": _range(recording.times_ms),
        }
    elif isinstance(recording, Sweeps):
        rate_hz, n_samples = recording.sampling_rate_hz, recording.traces.shape[1]
        about |= _sampled(recording.traces, rate_hz, recording.unit, -recording.onset_s, 1000 * n_samples / rate_hz)
    else:
        length_ms = 1000 * recording.bin_s * recording.values.shape[1]
        about |= _sampled(recording.values, 1 / recording.bin_s, recording.signal, recording.start_s, length_ms)
    return about | {
        "epochs": [] if recording.epochs is None else [str(name) for name in recording.epochs["epoch"].unique()],
        "inputs": [] if recording.inputs is None else list(recording.inputs.columns.drop(SPAN_COLUMNS)),
    }


def _sampled(values: np.ndarray, rate_hz: float, unit: str, start_s: float, length_ms: float) -> dict[str, Any]:
    return {
        "n_samples": round(length_ms * rate_hz / 1000),
        "sampling_rate_hz": float(f"{rate_hz:.12g}"),
        "n_missing": int(np.isnan(values).sum()),
        "window_ms": [round(1000 * start_s, 6) + 0.0, round(1000 * start_s + length_ms, 6)],
        "unit": unit,
        "range": _range(values),
    }


def _range(values: np.ndarray) -> list[float]:
    return [] if np.isnan(values).all() else [float(np.nanmin(values)), float(np.nanmax(values))]


def _rows(about: dict[str, Any]) -> list[tuple[str, str]]:
    extent = " to ".join(f"{value:g}" for value in about["range"])
    n_silent = about.get("n_silent_trials")
    rows = [
        ("read as", about["container"]),
        ("units", f"{about['n_units']:,}: {listed(about['unit_names'], 8)}"),
        ("trials", f"{about['n_trials']:,}" + (f" ({n_silent} silent)" if n_silent else "")),
        ("conditions", listed(f"{name or 'none'} ({n})" for name, n in about["conditions"].items())),
        ("window", "{:g} to {:g} ms".format(*about["window_ms"])),
    ]
    if about["left_out"]:
        rows.insert(3, ("left out", listed(f"{n} {why}" for why, n in about["left_out"].items())))
    if about["areas"]:
        rows.insert(2, ("areas", listed(f"{name} ({n})" for name, n in about["areas"].items())))
    if about["known_of_units"]:
        rows.insert(2, ("each has", listed(about["known_of_units"])))
    if "n_spikes" in about:
        rows += [("spikes", f"{about['n_spikes']:,}, from {extent} ms")]
        rows += [("mean rate", f"{about['mean_rate_hz']:.3g} spikes/s per unit")]
    else:
        rows += [("samples", f"{about['n_samples']:,} per trial, at {about['sampling_rate_hz']:g} Hz")]
        missing = f"; {about['n_missing']:,} missing" if about["n_missing"] else ""
        rows += [("values", f"{extent} {about['unit']}{missing}")]
    return rows + [(name, listed(about[name])) for name in ("epochs", "inputs") if about[name]]
