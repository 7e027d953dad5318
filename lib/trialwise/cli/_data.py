"""`trialwise data` and `trialwise example`."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("data", help="download the public recordings and check their hashes")
    parser.add_argument("names", nargs="*", metavar="DATASET", help="data sets (default: all)")
    parser.set_defaults(run=_data)

    parser = commands.add_parser("example", help="write a public recording as a table, to try the report on")
    parser.add_argument("file", type=Path, help="a new CSV file")
    parser.set_defaults(run=_example)


def _example(given: Namespace) -> bool:
    from trialwise.datasets.v1_gratings import STIMULUS_MS, load_v1_gratings

    if given.file.exists():
        raise ValueError(f"{given.file} exists. Name a new file.")
    spikes = load_v1_gratings().cut(0, STIMULUS_MS)
    rows = spikes.trials.iloc[spikes.trial].assign(
        trial=spikes.trial + 1, unit=spikes.unit_names[spikes.unit], time_ms=spikes.times_ms.round(3)
    )
    given.file.parent.mkdir(parents=True, exist_ok=True)
    rows.sort_values(["trial", "time_ms"]).to_csv(
        given.file, columns=["trial", "condition", "unit", "time_ms"], index=False
    )
    print(f"{given.file}: macaque V1 under drifting gratings, a row for each spike")
    return True


def _data(given: Namespace) -> bool:
    from trialwise.datasets._registry import fetch_each, registry

    succeeded = True
    for name, outcome in fetch_each(given.names or registry()):
        if isinstance(outcome, Exception):
            print(outcome, file=sys.stderr)
            succeeded = False
        else:
            size = sum(path.stat().st_size for path in outcome.values())
            print(f"{name}: {len(outcome)} checked, {size / 1e6:.1f} MB", flush=True)
    return succeeded
