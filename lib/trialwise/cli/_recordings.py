"""`trialwise inspect` and `trialwise run`."""

import json
import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from trialwise.readers._options import OPTIONS, TABLE_OPTIONS


def add_commands(commands: Any) -> None:
    inspect = commands.add_parser("inspect", help="show how a recording is understood, and which notebooks can use it")
    inspect.add_argument("file", metavar="FILE", help="a file, or a Kilosort, suite2p or Isbister folder")
    inspect.add_argument("--json", action="store_true", help="print JSON")
    inspect.set_defaults(run=partial(_with_flags_in_errors, _inspect))
    run = commands.add_parser("run", help="run a notebook on your own recording")
    run.add_argument("name", metavar="NAME", help="the notebook")
    run.add_argument("file", metavar="FILE", help="a file, or a Kilosort, suite2p or Isbister folder")
    run.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    run.add_argument("--profile", help="quick, standard (default) or paper")
    run.add_argument("--jobs", metavar="N", help="cores to use (default: all)")
    run.set_defaults(run=partial(_with_flags_in_errors, _run))
    for parser, what in ((inspect, "a reading option"), (run, "a parameter of the notebook, or a reading option")):
        parser.add_argument(
            "-p", "--parameter", action="append", nargs=2, default=[], metavar=("KEY", "VALUE"), help=f"set {what}"
        )
        _add_reading_options(parser)


def _add_reading_options(parser: ArgumentParser) -> None:
    # Without this, argparse takes the value in `--window-ms -100,500` for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group = parser.add_argument_group("reading options")
    for name, about in OPTIONS.items():
        group.add_argument(_flag(name), metavar=about["metavar"], help=about["help"])


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _with_flags(message: str) -> str:
    return re.sub(rf"`({'|'.join(OPTIONS)})`", lambda found: _flag(found[1]), message)


def _with_flags_in_errors(command: Callable[[Namespace], None], given: Namespace) -> bool:
    try:
        command(given)
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from None
    return True


def _flagged_options(given: Namespace) -> dict[str, Any]:
    return {name: getattr(given, name) for name in OPTIONS if getattr(given, name) is not None}


def _summary_of(file: str, options: dict[str, Any]) -> dict[str, Any]:
    from trialwise.readers._load import read
    from trialwise.readers._summary import summary

    about = summary(read(file, options))
    for doubt in about["warnings"]:
        print(f"Warning: {_with_flags(doubt)}", file=sys.stderr)
    return about


def _inspect(given: Namespace) -> None:
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._suitability import notebooks_for_recordings, suitability

    about = _summary_of(given.file, dict(given.parameter) | _flagged_options(given))
    about["notebooks"] = {name: suitability(name, about["sessions"]) for name in notebooks_for_recordings()}
    if given.json:
        print(json.dumps(about, indent=1))
        return
    lines = [summary_text(about), "Notebooks:"]
    for name, fit in about["notebooks"].items():
        verdict = "no: " if not fit["usable"] else "in part: " if fit["remark"] else "yes"
        lines.append(f"  {name:<28}{verdict}{fit['remark']}")
    _show("\n".join(lines))


def _run(given: Namespace) -> None:
    from trialwise._paths import shortened
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._own_run import run_into
    from trialwise.reproduce._scorecard import write_scorecard
    from trialwise.reproduce._suitability import suitability

    parameters, options = _settings(given)
    about = _summary_of(given.file, options)
    if not (fit := suitability(given.name, about["sessions"]))["usable"]:
        raise ValueError(f"{given.name} cannot use {about['name']}: {fit['remark']}")
    _show(summary_text(about))
    for name in TABLE_OPTIONS:
        if isinstance(options.get(name), str) and (table := Path(options[name]).expanduser()).is_file():
            options[name] = str(table.absolute())
    parameters |= {"data": str(Path(given.file).expanduser().absolute()), "read_options": options}
    out = run_into(given.name, parameters, given.out.expanduser().resolve())
    _show(f"Figures, tables and results.json are in {shortened(out / given.name)}")
    try:
        _show(f"Start with {shortened(write_scorecard(out))}")
    except ValueError as error:
        print(f"Warning: {error}", file=sys.stderr)


def _settings(given: Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """The notebook's parameters and the reading options. A name that is both is the notebook's."""
    from trialwise.reproduce._catalog import parameters_of
    from trialwise.reproduce._parameters import parse_value
    from trialwise.reproduce._suitability import notebooks_for_recordings

    declared = parameters_of(given.name)
    if "read_options" not in declared:
        raise ValueError(f"{given.name} takes no recording. These do: {', '.join(notebooks_for_recordings())}")
    texts = dict(given.parameter) | {name: text for name in ("profile", "jobs") if (text := getattr(given, name))}
    if "data" in texts or "out_dir" in texts:
        raise ValueError("data and out_dir are set by FILE and --out, not by -p")
    options = {name: text for name, text in texts.items() if name in OPTIONS and name not in declared}
    parameters = {name: parse_value(declared, name, text) for name, text in texts.items() if name not in options}
    return parameters, (parameters.pop("read_options", None) or {}) | options | _flagged_options(given)


def _show(text: str) -> None:
    """A label that the terminal cannot show must not end the command."""
    encoding = sys.stdout.encoding or "utf-8"
    print(_with_flags(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
