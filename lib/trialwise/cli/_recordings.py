"""What the commands that take a recording share: their arguments, and reading it."""

import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from trialwise.readers._flags import flag, with_flags
from trialwise.readers._options import OPTIONS, TABLE_OPTIONS


def add_recording(parser: ArgumentParser, *, runs_notebooks: bool) -> None:
    """FILE and how to read it; and, for a command that runs notebooks, where and how they run."""
    parser.add_argument("file", metavar="FILE", help="a file, or a folder (Kilosort, ALF, suite2p, a file per unit)")
    if runs_notebooks:
        parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
        parser.add_argument("--profile", help="quick, standard (default) or paper")
        parser.add_argument("--jobs", metavar="N", help="cores to use (default: all)")
    what = "a notebook's parameter, or a reading option" if runs_notebooks else "a reading option"
    parser.add_argument(
        "-p", "--parameter", action="append", nargs=2, default=[], metavar=("KEY", "VALUE"), help=f"set {what}"
    )
    _add_reading_options(parser)


def _add_reading_options(parser: ArgumentParser) -> None:
    # Without this, argparse takes the value in `--window-ms -100,500` for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group = parser.add_argument_group("reading options")
    for name, about in OPTIONS.items():
        group.add_argument(flag(name), metavar=about["metavar"], help=about["help"])


def with_flags_in_errors(command: Callable[[Namespace], bool], given: Namespace) -> bool:
    try:
        return command(given)
    except ValueError as error:
        raise ValueError(with_flags(str(error))) from None


def flagged_options(given: Namespace) -> dict[str, Any]:
    return {name: getattr(given, name) for name in OPTIONS if getattr(given, name) is not None}


def read_and_warn(file: str, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The reading and its summary."""
    from trialwise.readers._load import read
    from trialwise.readers._summary import summary

    reading = read(file, options)
    about = summary(reading)
    for doubt in about["warnings"]:
        print(f"Warning: {with_flags(doubt)}", file=sys.stderr)
    return reading, about


def plans_and_options(given: Namespace, names: list[str]) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Each notebook's parameters, and the reading options. A name that is both is the notebooks'."""
    from trialwise.reproduce._catalog import parameters_of
    from trialwise.reproduce._needs import notebooks_for_recordings
    from trialwise.reproduce._parameters import check_names, parse_value

    declared = {name: parameters_of(name) for name in names}
    known = {key: parameter for each in declared.values() for key, parameter in each.items()}
    if "read_options" not in known:
        raise ValueError(f"{names[0]} takes no recording. These do: {', '.join(notebooks_for_recordings())}")
    flagged = {"profile": given.profile, "jobs": given.jobs}
    texts = dict(given.parameter) | {key: text for key, text in flagged.items() if text}
    if "data" in texts or "out_dir" in texts:
        raise ValueError("data and out_dir are set by FILE and --out, not by -p")
    options = {key: texts.pop(key) for key in list(texts) if key in OPTIONS and key not in known}
    check_names(known, list(texts))
    options = (parse_value(known, "read_options", texts.pop("read_options", "None")) or {}) | options
    options |= flagged_options(given)
    for key in TABLE_OPTIONS:
        if isinstance(options.get(key), str) and Path(options[key]).expanduser().is_file():
            options[key] = str(Path(options[key]).expanduser().absolute())
    source = {"data": str(Path(given.file).expanduser().absolute()), "read_options": options}
    plans = {}
    for name, parameters in declared.items():
        values = {key: parse_value(parameters, key, text) for key, text in texts.items() if key in parameters}
        plans[name] = values | source
    return plans, options


def show(text: str) -> None:
    print(with_flags(text), flush=True)
