"""`trialwise run`."""

import sys
from argparse import Namespace
from functools import partial
from typing import Any

from trialwise.cli._recordings import add_recording, plans_and_options, read_and_warn, show, with_flags_in_errors


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("run", help="run a notebook on your own recording")
    parser.add_argument("name", metavar="NAME", help="the notebook")
    add_recording(parser, runs_notebooks=True)
    parser.set_defaults(run=partial(with_flags_in_errors, _run))


def _run(given: Namespace) -> bool:
    from trialwise._base.paths import shortened
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._needs import refusal
    from trialwise.reproduce.build._scorecard import write_scorecard
    from trialwise.reproduce.execution._notebook import execute
    from trialwise.reproduce.run._sources import shared_with_kernels

    plans, options = plans_and_options(given, [given.name])
    reading, about = read_and_warn(given.file, options)
    reason = refusal(given.name, reading.sessions)
    if reason:
        raise ValueError(f"{given.name} cannot use {about['name']}: {reason}")
    show(summary_text(about))
    out = given.out.expanduser().resolve()
    with shared_with_kernels(reading, plans[given.name]["data"], options) as environment:
        execute(given.name, plans[given.name], out, environment=environment)
    show(f"Figures, tables and results.json are in {shortened(out / given.name)}")
    try:
        show(f"Start with {shortened(write_scorecard(out))}")
    except ValueError as error:
        print(f"Warning: {error}", file=sys.stderr)
    return True
