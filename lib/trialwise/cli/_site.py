"""`trialwise site`."""

from argparse import Namespace
from pathlib import Path
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("site", help="write the scorecard, gallery, notebooks, docs and API as offline HTML")
    parser.add_argument("figures", nargs="?", type=Path, metavar="FIGURES", help="a build's folder (default: figures)")
    parser.add_argument("--out", type=Path, default=Path("site"), metavar="DIR", help="where to write (default: site)")
    parser.set_defaults(run=_site)


def _site(given: Namespace) -> bool:
    from trialwise._base.paths import figures_dir
    from trialwise.reproduce.site._site import build_site

    return build_site((given.figures or figures_dir()).expanduser().resolve(), given.out.expanduser().resolve())
