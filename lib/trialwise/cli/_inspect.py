"""`trialwise inspect`."""

import json
from argparse import Namespace
from functools import partial
from typing import Any

from trialwise.cli._recordings import (
    add_recording,
    flagged_options,
    read_and_warn,
    show,
    with_flags_in_errors,
)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("inspect", help="show how a recording is understood, and which notebooks can use it")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_recording(parser, runs_notebooks=False)
    parser.set_defaults(run=partial(with_flags_in_errors, _inspect))


def _inspect(given: Namespace) -> bool:
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._needs import fits, notebooks_for_recordings
    from trialwise.study._listing import lists_files

    options = dict(given.parameter) | flagged_options(given)
    if lists_files(given.file, options):
        return _inspect_files(given, options)
    reading, about = read_and_warn(given.file, options)
    notebooks = fits(notebooks_for_recordings(), reading.sessions)
    if given.json:
        about["notebooks"] = {name: vars(fit) for name, fit in notebooks.items()}
        print(json.dumps(about, indent=1))
        return True
    lines = [summary_text(about), "Notebooks:"]
    lines += [f"  {name:<28}{fit}" for name, fit in notebooks.items()]
    show("\n".join(lines))
    return True


def _inspect_files(given: Namespace, options: dict[str, Any]) -> bool:
    from trialwise.reproduce.studies import open_study

    study = open_study(given.file, options)
    table = study.table.drop(columns="report")
    if given.json:
        about = {"name": study.name, "format": "table of files", "sessions": table.to_dict("records")}
        print(json.dumps(about | {"notes": study.notes, "warnings": study.all_warnings}, indent=1))
    else:
        show(f"{study.description}\n{table.drop(columns='error').to_string(index=False)}")
    return len(study.readable) == len(study.sessions)
