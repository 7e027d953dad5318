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
    parser.add_argument("file", metavar="FILE", help="a file, a folder (Kilosort, ALF, suite2p...) or a table of files")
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


def read_and_warn(file: str, options: dict[str, Any], *, if_one_session: bool = False) -> tuple[Any, dict[str, Any]]:
    """The reading and its summary. A study gives its own warnings, so those may wait `if_one_session`."""
    from trialwise.readers._load import read
    from trialwise.readers._summary import summary

    reading = read(file, options)
    about = summary(reading)
    for doubt in [] if if_one_session and len(reading.sessions) > 1 else about["warnings"]:
        print(f"Warning: {with_flags(doubt)}", file=sys.stderr)
    return reading, about


def plans_and_options(given: Namespace, names: list[str]) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Each notebook's parameters, and the reading options. A name that is both is the notebooks'."""
    from trialwise.reproduce._catalog import parameters_of
    from trialwise.reproduce._needs import notebooks_for_recordings
    from trialwise.reproduce._parameters import check_names, parse_value

    declared = {name: parameters_of(name) for name in names}
    known = {key: parameter for each in declared.values() for key, parameter in each.items()}
    unfit = [Path(name).name for name in names if not {"data", "read_options"} <= set(declared[name])]
    if unfit:
        raise ValueError(f"{unfit[0]} takes no recording. These do: {', '.join(notebooks_for_recordings())}")
    flagged = {"profile": given.profile, "jobs": given.jobs}
    texts = dict(given.parameter) | {key: text for key, text in flagged.items() if text}
    if "data" in texts or "out_dir" in texts:
        raise ValueError("data and out_dir are set by FILE and --out, not by -p")
    options = {key: texts.pop(key) for key in list(texts) if key in OPTIONS and key not in known}
    check_names(known, [key for key in texts if key != "jobs"])  # a study has cores, whatever its notebooks have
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


def jobs_of(given: Namespace) -> int | None:
    from trialwise.reproduce._parameters import COMMON, parse_value

    return parse_value(COMMON, "jobs", given.jobs or dict(given.parameter).get("jobs", "None"))


def notebook_named(typed: str) -> str:
    """A name of ours as it is, and a user's notebook by its full path."""
    from trialwise.reproduce._catalog import is_users

    if not is_users(typed):
        return typed
    if not Path(typed).expanduser().is_file():
        raise ValueError(f"There is no notebook {typed}")
    return str(Path(typed).expanduser().absolute())


def no_session_failed(folder: Path) -> bool:
    """Name any session that failed in the study whose results `folder` holds."""
    from trialwise.reproduce._results import read_table

    recordings = read_table(folder / "recordings.csv", as_text=True)
    failed = [row for row in recordings.to_dict("records") if row.get("error")]
    for row in failed:
        session = f"{row['animal']} {row['session']}".strip()
        print(with_flags(f"FAILED {session}: {row['error']}"), file=sys.stderr)
    return not failed


def show(text: str) -> None:
    print(with_flags(text), flush=True)
