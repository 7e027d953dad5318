"""`trialwise figures` and `trialwise verify`."""

from argparse import Namespace
from pathlib import Path
from typing import Any


def add_commands(commands: Any) -> None:
    figures = commands.add_parser("figures", help="run the notebooks and write their figures and scorecard")
    verify = commands.add_parser("verify", help="rerun the default build and compare it with the committed one")
    for parser in (figures, verify):
        parser.add_argument("names", nargs="*", metavar="NAME", help="notebooks (default: all)")
        parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: all)")
    figures.add_argument("--data", default="auto", help="auto (default), recorded, simulated or a path")
    figures.add_argument("--profile", default="standard", choices=("quick", "standard", "paper"))
    figures.add_argument("--out", type=Path, metavar="DIR", help="where to write (default: under figures/)")
    figures.add_argument("--force", action="store_true", help="run notebooks that are up to date too")
    figures.set_defaults(run=_figures)
    verify.add_argument("--tolerance", type=float, default=0.01, help="relative change allowed in a metric")
    verify.set_defaults(run=_verify)


def _figures(given: Namespace) -> bool:
    from trialwise.reproduce._catalog import notebook_names
    from trialwise.reproduce.build._build import build

    names = given.names or notebook_names()
    out = given.out and given.out.expanduser()
    return build(names, data=given.data, profile=given.profile, out=out, jobs=given.jobs, force=given.force)


def _verify(given: Namespace) -> bool:
    from trialwise.reproduce._catalog import notebook_names
    from trialwise.reproduce.build._verify import verify

    return verify(given.names or notebook_names(), jobs=given.jobs, tolerance=given.tolerance)
