"""`trialwise data`."""

import sys
from argparse import Namespace
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("data", help="download the public recordings and check their hashes")
    parser.add_argument("names", nargs="*", metavar="DATASET", help="data sets (default: all)")
    parser.set_defaults(run=_data)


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
