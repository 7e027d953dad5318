"""`trialwise run`."""

import sys
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from trialwise.cli._recordings import (
    add_recording,
    no_session_failed,
    notebook_named,
    plans_and_options,
    read_and_warn,
    show,
    with_flags_in_errors,
)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("run", help="run a notebook on your own recording")
    parser.add_argument("name", metavar="NAME", help="the notebook, or the path of your own")
    add_recording(parser, runs_notebooks=True)
    parser.set_defaults(run=partial(with_flags_in_errors, _run))


def _run(given: Namespace) -> bool:
    from trialwise._base.paths import shortened
    from trialwise.reproduce._catalog import name_of
    from trialwise.reproduce.build._scorecard import write_scorecard
    from trialwise.reproduce.execution._notebook import execute

    notebook = notebook_named(given.name)
    plans, _ = plans_and_options(given, [notebook])
    out = given.out.expanduser().resolve()
    with _reading_for(notebook, given.file, plans[notebook]) as environment:
        execute(notebook, plans[notebook], out, environment=environment)
    folder = out / name_of(notebook)
    show(f"Figures, tables and results.json are in {shortened(folder)}")
    try:
        show(f"Start with {shortened(write_scorecard(out))}")
    except ValueError as error:
        print(f"Warning: {error}", file=sys.stderr)
    return no_session_failed(folder)


def _reading_for(notebook: str, file: str, plan: dict[str, Any]) -> AbstractContextManager[dict[str, str]]:
    """Read the recording, and give the environment that hands it to the kernel. A study reads its own files."""
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._catalog import STUDY, is_users
    from trialwise.reproduce._needs import refusal
    from trialwise.reproduce.run._sources import shared_with_kernels
    from trialwise.study._listing import lists_files

    if lists_files(file, plan["read_options"]):
        if notebook != STUDY and not is_users(notebook):
            raise ValueError(f"{Path(file).name} lists files, and {notebook} takes one. Try `trialwise report`.")
        return nullcontext({})
    reading, about = read_and_warn(file, plan["read_options"])
    reason = refusal(notebook, reading.sessions)
    if reason:
        raise ValueError(f"{notebook} cannot use {about['name']}: {reason}")
    show(summary_text(about))
    return shared_with_kernels(reading, plan["data"], plan["read_options"])
