"""`trialwise report`."""

from argparse import Namespace
from functools import partial
from typing import Any

from trialwise._base import nursery
from trialwise.cli._recordings import (
    add_recording,
    jobs_of,
    no_session_failed,
    notebook_named,
    plans_and_options,
    read_and_warn,
    show,
    with_flags_in_errors,
)

Plans = dict[str, dict[str, Any]]


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("report", help="put every question to your recording or study, and answer on one page")
    several = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument("--only", **several, metavar="NAME", help="questions, or your notebooks' paths (default: all)")
    parser.add_argument(
        "--compare", **several, metavar="COLUMN", help="properties of a study's units, trials or animals"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the long loops on this Dask scheduler's workers")
    add_recording(parser, runs_notebooks=True)
    parser.set_defaults(run=partial(with_flags_in_errors, _report))


def _report(given: Namespace) -> bool:
    nursery.prepare()

    import matplotlib

    from trialwise._base.paths import shortened
    from trialwise.readers._summary import summary_text
    from trialwise.reproduce._catalog import STUDY, question_notebooks
    from trialwise.reproduce.execution._cluster import connected
    from trialwise.reproduce.report._report import is_complete, write_report
    from trialwise.study._listing import lists_files

    matplotlib.use("agg")
    chosen = _chosen(given.only)
    only = [name for name in chosen if name != STUDY]
    plans, options = plans_and_options(given, only or question_notebooks())
    environment = {}
    if given.scheduler is not None:
        with connected(given.scheduler):  # a wrong address is refused here, and not by each notebook
            environment["TRIALWISE_SCHEDULER"] = given.scheduler
    if STUDY in chosen or lists_files(given.file, options):
        return _report_on_study(given.file, given, only, plans, environment)
    reading, about = read_and_warn(given.file, options, if_one_session=True)
    if len(reading.sessions) > 1:
        return _report_on_study(reading, given, only, plans, environment)
    if given.compare:
        raise ValueError(f"--compare needs a study of several sessions, and {about['name']} holds one")
    show(summary_text(about))
    out = given.out.expanduser().resolve()
    parts, page = write_report(reading, plans, out, jobs=jobs_of(given), environment=environment)
    show(f"Open {shortened(page)}")
    return is_complete(parts)


def _chosen(typed: list[str]) -> list[str]:
    """The notebooks that --only names: ours with or without your_, and the user's by their paths."""
    from trialwise.reproduce._catalog import STUDY, is_users, name_of, question_notebooks

    ours = [*question_notebooks(), STUDY]
    chosen: dict[str, str] = {}
    for name in typed:
        notebook = notebook_named(name) if is_users(name) else f"your_{name.removeprefix('your_')}"
        if not is_users(name) and notebook not in ours:
            raise ValueError(f"--only takes {', '.join(ours)} or a notebook's path, not {name!r}")
        if is_users(name) and name_of(notebook) == STUDY:
            raise ValueError(f"--only takes questions. Run your copy of {STUDY} with `trialwise run`.")
        if chosen.setdefault(name_of(notebook), notebook) != notebook:
            raise ValueError(f"Two notebooks of --only would write to {name_of(notebook)}/. Rename yours.")
    return list(chosen.values())


def _report_on_study(source: Any, given: Namespace, only: list[str], plans: Plans, environment: dict[str, str]) -> bool:
    """What was typed for the questions' notebooks becomes the `settings` of the study's."""
    from trialwise._base.files import check_output_folder
    from trialwise._base.paths import shortened
    from trialwise.reproduce._parameters import COMMON
    from trialwise.reproduce.report._report import write_study_report
    from trialwise.reproduce.studies import open_study, questions_for
    from trialwise.study import comparisons_of

    typed = {key: value for plan in plans.values() for key, value in plan.items()}
    settings = {key: value for key, value in typed.items() if key not in COMMON}
    asked = {"only": only, "compare": given.compare, "settings": settings, "jobs": jobs_of(given)}
    plan = {key: typed[key] for key in COMMON if key in typed} | {key: value for key, value in asked.items() if value}
    out = given.out.expanduser().resolve()
    # A mistake is refused here, before the kernel starts. That will find the reading stored.
    check_output_folder(out)
    questions_for(only or None, settings)
    where = {"jobs": plan.get("jobs"), "scheduler": given.scheduler}
    study = open_study(source, plan["read_options"], pictures=True, **where)
    show(study.description)
    comparisons_of(study, given.compare)

    part, page = write_study_report(study, plan, out, environment=environment)
    for finding in part.results.get("findings", []):
        show(f"{finding['id']}: {finding['answer']}")
    show(f"Open {shortened(page)}")
    return not part.failed and no_session_failed(page.parent / part.name)
