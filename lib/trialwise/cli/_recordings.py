"""`trialwise inspect`, `trialwise report` and `trialwise run`."""

import json
import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from trialwise.readers._flags import flag, with_flags
from trialwise.readers._options import OPTIONS, TABLE_OPTIONS


def add_commands(commands: Any) -> None:
    inspect = commands.add_parser("inspect", help="show how a recording is understood, and which notebooks can use it")
    inspect.add_argument("--json", action="store_true", help="print JSON")
    inspect.set_defaults(run=partial(_with_flags_in_errors, _inspect))
    report = commands.add_parser("report", help="answer the questions that fit your recording, on one page")
    report.add_argument("--only", action="extend", nargs="+", metavar="NAME", help="question notebooks (default: all)")
    report.add_argument("--scheduler", metavar="ADDRESS", help="run the long loops on this Dask scheduler's workers")
    report.set_defaults(run=partial(_with_flags_in_errors, _report))
    run = commands.add_parser("run", help="run a notebook on your own recording")
    run.add_argument("name", metavar="NAME", help="the notebook")
    run.set_defaults(run=partial(_with_flags_in_errors, _run))
    for parser in (report, run):
        parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
        parser.add_argument("--profile", help="quick, standard (default) or paper")
        parser.add_argument("--jobs", metavar="N", help="cores to use (default: all)")
    for parser in (inspect, report, run):
        what = "a reading option" if parser is inspect else "a notebook's parameter, or a reading option"
        parser.add_argument(
            "file", metavar="FILE", help="a file, or a folder (Kilosort, ALF, suite2p, a file per unit)"
        )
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


def _with_flags_in_errors(command: Callable[[Namespace], bool], given: Namespace) -> bool:
    try:
        return command(given)
    except ValueError as error:
        raise ValueError(with_flags(str(error))) from None


def _flagged_options(given: Namespace) -> dict[str, Any]:
    return {name: getattr(given, name) for name in OPTIONS if getattr(given, name) is not None}


def _read(file: str, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The reading and its summary."""
    from trialwise.readers._load import read
    from trialwise.readers._summary import summary

    reading = read(file, options)
    about = summary(reading)
    for doubt in about["warnings"]:
        print(f"Warning: {with_flags(doubt)}", file=sys.stderr)
    return reading, about


def _inspect(given: Namespace) -> bool:
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._needs import fits, notebooks_for_recordings

    reading, about = _read(given.file, dict(given.parameter) | _flagged_options(given))
    notebooks = fits(notebooks_for_recordings(), reading.sessions)
    if given.json:
        about["notebooks"] = {name: vars(fit) for name, fit in notebooks.items()}
        print(json.dumps(about, indent=1))
        return True
    lines = [summary_text(about), "Notebooks:"]
    lines += [f"  {name:<28}{fit}" for name, fit in notebooks.items()]
    _show("\n".join(lines))
    return True


def _report(given: Namespace) -> bool:
    import matplotlib

    from trialwise._base.paths import shortened
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._catalog import question_notebooks
    from trialwise.reproduce.execution._cluster import connected
    from trialwise.reproduce.report._report import is_complete, write_report

    matplotlib.use("agg")
    names = list(dict.fromkeys(given.only or question_notebooks()))
    for name in names:
        if name not in question_notebooks():
            raise ValueError(f"--only takes {', '.join(question_notebooks())}, not {name!r}")
    plans, options = _settings(given, names)
    environment = {}
    if given.scheduler is not None:
        with connected(given.scheduler):  # a wrong address is refused here, and not by each notebook
            environment["TRIALWISE_SCHEDULER"] = given.scheduler
    reading, about = _read(given.file, options)
    _show(summary_text(about))
    out = given.out.expanduser().resolve()
    parts, page = write_report(reading, plans, out, jobs=plans[names[0]].get("jobs"), environment=environment)
    for part in parts:
        _show(f"{part.name}: {part.outcome}")
    _show(f"Open {shortened(page)}")
    return is_complete(parts)


def _run(given: Namespace) -> bool:
    from trialwise._base.paths import shortened
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._needs import refusal
    from trialwise.reproduce.build._scorecard import write_scorecard
    from trialwise.reproduce.execution._notebook import execute
    from trialwise.reproduce.run._sources import shared_with_kernels

    plans, options = _settings(given, [given.name])
    reading, about = _read(given.file, options)
    reason = refusal(given.name, reading.sessions)
    if reason:
        raise ValueError(f"{given.name} cannot use {about['name']}: {reason}")
    _show(summary_text(about))
    out = given.out.expanduser().resolve()
    with shared_with_kernels(reading, plans[given.name]["data"], options) as environment:
        execute(given.name, plans[given.name], out, environment=environment)
    _show(f"Figures, tables and results.json are in {shortened(out / given.name)}")
    try:
        _show(f"Start with {shortened(write_scorecard(out))}")
    except ValueError as error:
        print(f"Warning: {error}", file=sys.stderr)
    return True


def _settings(given: Namespace, names: list[str]) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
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
    options |= _flagged_options(given)
    for key in TABLE_OPTIONS:
        if isinstance(options.get(key), str) and Path(options[key]).expanduser().is_file():
            options[key] = str(Path(options[key]).expanduser().absolute())
    source = {"data": str(Path(given.file).expanduser().absolute()), "read_options": options}
    plans = {}
    for name, parameters in declared.items():
        values = {key: parse_value(parameters, key, text) for key, text in texts.items() if key in parameters}
        plans[name] = values | source
    return plans, options


def _show(text: str) -> None:
    print(with_flags(text), flush=True)
