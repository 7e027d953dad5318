"""`trialwise data`."""

import sys
from argparse import Namespace
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("data", help="download the public recordings and check their hashes")
    parser.add_argument("names", nargs="*", metavar="DATASET", help="data sets (default: all)")
    parser.set_defaults(run=_data)


def _data(given: Namespace) -> bool:
    from trialwise.datasets._registry import fetch, registry

    succeeded = True
    for name in given.names or registry():
        try:
            paths = fetch(name).values()
        except (OSError, ValueError) as error:
            print(error, file=sys.stderr)
            succeeded = False
        else:
            print(f"{name}: {len(paths)} checked, {sum(path.stat().st_size for path in paths) / 1e6:.1f} MB")
    return succeeded
