"""`trialwise report`."""

from argparse import Namespace
from functools import partial
from typing import Any

from trialwise.cli._recordings import add_recording, plans_and_options, read_and_warn, show, with_flags_in_errors


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("report", help="put every question to your recording, and answer on one page")
    parser.add_argument("--only", action="extend", nargs="+", metavar="NAME", help="question notebooks (default: all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the long loops on this Dask scheduler's workers")
    add_recording(parser, runs_notebooks=True)
    parser.set_defaults(run=partial(with_flags_in_errors, _report))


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
    plans, options = plans_and_options(given, names)
    environment = {}
    if given.scheduler is not None:
        with connected(given.scheduler):  # a wrong address is refused here, and not by each notebook
            environment["TRIALWISE_SCHEDULER"] = given.scheduler
    reading, about = read_and_warn(given.file, options)
    show(summary_text(about))
    out = given.out.expanduser().resolve()
    parts, page = write_report(reading, plans, out, jobs=plans[names[0]].get("jobs"), environment=environment)
    for part in parts:
        show(f"{part.name}: {part.outcome}")
    show(f"Open {shortened(page)}")
    return is_complete(parts)
