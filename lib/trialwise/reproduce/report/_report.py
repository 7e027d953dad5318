"""Running the question notebooks on a recording, and putting their folders and their page in place together."""

import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from threading import Event
from typing import Any

import joblib
import pandas as pd
from tqdm import tqdm

from trialwise._base.files import sha256_of
from trialwise._base.parallel import progress
from trialwise._base.paths import shortened
from trialwise._base.text import csv_text
from trialwise.questions import Design
from trialwise.readers._load import Reading
from trialwise.reproduce._catalog import STUDY, in_reading_order, name_of, parameters_of
from trialwise.reproduce._results import read_results, read_table
from trialwise.reproduce.execution._notebook import execute_into
from trialwise.reproduce.outputs._identity import recording_in, recording_key, run_in
from trialwise.reproduce.outputs._keeping import (
    REPORT,
    TABLES,
    alone_in,
    answers_in,
    free_folder,
    install,
    report_in,
    staging,
    table_name,
    write_sealed,
)
from trialwise.reproduce.outputs._private_paths import without_folders
from trialwise.reproduce.report._page import About, Part, about_recording, about_study, report_page
from trialwise.reproduce.run._sources import shared_with_kernels
from trialwise.study import Study
from trialwise.study._tables import joined

_MOST_KERNELS = 2  # each holds a copy of the recording

Plans = Mapping[str, dict[str, Any]]  # each notebook's parameters, by its name or path


def write_report(
    reading: Reading, plans: Plans, out: Path, *, jobs: int | None, environment: Mapping[str, str]
) -> tuple[list[Part], Path]:
    """Ask each question of `plans` of one session, and return the parts and the path of their page."""
    source = next(iter(plans.values()))
    data, options = source["data"], source["read_options"]
    recording = recording_key({str(file): sha256_of(file) for file in reading.request.files}, options)
    design = Design.of(reading.sessions[0])
    own = {"trials.csv": design.trial_table(), "units.csv": design.unit_table()}
    with staging(out) as new:
        with shared_with_kernels(reading, data, options) as shared:
            parts = run_parts(plans, new, jobs=jobs, environment={**environment, **shared})
        page = put_in_place(parts, new, out, about=about_recording(reading), recording=recording, own=own)
    return parts, page


def write_study_report(
    study: Study, plan: dict[str, Any], out: Path, *, environment: Mapping[str, str]
) -> tuple[Part, Path]:
    """Run the study's notebook with the parameters `plan`, and return its part and the path of its page."""
    recording = recording_key({str(file): digest for file, digest in study.hashes.items()}, plan["read_options"])
    with staging(out) as new:
        (part,) = run_parts({STUDY: plan}, new, jobs=plan.get("jobs"), environment=environment)
        page = put_in_place([part], new, out, about=about_study(study), recording=recording, own={})
    return part, page


def run_parts(plans: Plans, new: Path, *, jobs: int | None, environment: Mapping[str, str]) -> list[Part]:
    """Run each notebook into the staging folder `new`. Each answer is printed as it comes.

    One that fails does not cost the others.
    """
    cores = jobs or joblib.cpu_count()
    kernels = min(cores, _MOST_KERNELS, len(plans))
    interrupted = Event()

    def run(notebook: str) -> Part:
        name, parameters = name_of(notebook), plans[notebook]
        if "jobs" in parameters_of(notebook):
            parameters = parameters | {"jobs": cores // kernels}
        quiet = notebook != STUDY  # whose own bar counts the sessions
        try:
            execute_into(notebook, parameters, new, environment=environment, quiet=quiet, unwanted=interrupted.is_set)
            return Part(name, folder=new / name, results=read_results(new / name))
        except (ValueError, OSError) as error:
            print(error, file=sys.stderr)
            return Part(name, failed=without_folders(str(error), [parameters, new / name]).splitlines()[0])

    with ThreadPoolExecutor(kernels) as pool:
        try:
            running = [pool.submit(run, notebook) for notebook in plans]
            for finished in progress(as_completed(running), "Questions" if len(plans) > 1 else None, len(plans)):
                part = finished.result()
                if part.name != STUDY:
                    tqdm.write(f"{part.name}: {part.outcome}")
                    sys.stdout.flush()
            return [each.result() for each in running]
        finally:
            interrupted.set()
            pool.shutdown(cancel_futures=True)


def put_in_place(
    parts: list[Part], new: Path, out: Path, *, about: About, recording: str, own: Mapping[str, pd.DataFrame]
) -> Path:
    """Write the page, which keeps the other answers about this `recording` that `out` holds, and return its path.

    `own` has the recording's tables, to which the answers' columns are joined. A study has joined its own.
    A report that is not complete never displaces an earlier one: it goes to OUT/failedN.
    """
    with alone_in(out):
        target = out
        if not is_complete(parts) and (answers_in(out) or report_in(out)):
            target = free_folder(out, "failed")
            print(f"This report is not complete, so the earlier results stay in {shortened(out)}.", file=sys.stderr)
        earlier = answers_in(target)
        of_other_recordings = [name for name, results in earlier.items() if recording_in(results) != recording]
        shown = {part.name: part for part in parts}
        for name in earlier.keys() - shown.keys() - set(of_other_recordings):
            shown[name] = Part(name, folder=target / name, results=read_results(target / name))
        in_order = [shown[name] for name in in_reading_order(list(shown))]
        runs = [run_in(part.results) for part in in_order if part.results]
        write_sealed(new / REPORT, report_page(about, in_order), runs)
        for name in TABLES if runs else ():
            write_sealed(new / table_name(target, name), _joined_table(name, own.get(name), in_order), runs)
        target.mkdir(exist_ok=True)
        install(new, target, also_aside=of_other_recordings)
    return target / REPORT


def _joined_table(name: str, own: pd.DataFrame | None, parts: list[Part]) -> str | bytes:
    folders = {part.name.removeprefix("your_"): part.folder for part in parts if part.results}
    if own is None:
        return (folders["study"] / name).read_bytes()
    return csv_text(joined(own, {question: read_table(folder / name) for question, folder in folders.items()}))


def is_complete(parts: list[Part]) -> bool:
    return any(part.results for part in parts) and not any(part.failed for part in parts)
