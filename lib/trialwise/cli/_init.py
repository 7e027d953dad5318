"""`trialwise init`."""

from argparse import Namespace
from pathlib import Path
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("init", help="copy the notebooks into a folder, to edit")
    parser.add_argument("folder", type=Path, metavar="DIR", help="nothing in it is overwritten")
    parser.set_defaults(run=_init)


def _init(given: Namespace) -> bool:
    from trialwise.reproduce._workspace import copy_notebooks

    written, kept = copy_notebooks(given.folder.expanduser())
    print(f"Wrote {len(written)} files to {given.folder}. Open start_here.ipynb there in JupyterLab.")
    if kept:
        print(f"Left as they were: {', '.join(kept)}")
    return True
