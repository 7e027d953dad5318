"""Running the question notebooks on a recording, and putting their folders and their page in place together."""

import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from typing import Any

import joblib

from trialwise._base.files import sha256_of
from trialwise._base.parallel import progress
from trialwise._base.paths import shortened
from trialwise.readers._load import Reading
from trialwise.reproduce._catalog import in_reading_order
from trialwise.reproduce._needs import ONE_SESSION
from trialwise.reproduce._results import read_results
from trialwise.reproduce.execution._notebook import execute_into
from trialwise.reproduce.outputs._identity import recording_in, recording_key, run_in
from trialwise.reproduce.outputs._keeping import (
    REPORT,
    alone_in,
    answers_in,
    free_folder,
    install,
    report_in,
    staging,
    write_sealed,
)
from trialwise.reproduce.outputs._private_paths import without_folders
from trialwise.reproduce.report._page import About, Part, about_recording, report_page
from trialwise.reproduce.run._sources import shared_with_kernels

_MOST_KERNELS = 2  # each holds a copy of the recording

Plans = Mapping[str, dict[str, Any]]  # each notebook's parameters, by its name


def write_report(
    reading: Reading, plans: Plans, out: Path, *, jobs: int | None, environment: Mapping[str, str]
) -> tuple[list[Part], Path]:
    """Ask each question of `plans`, and return the parts and the path of their page."""
    source = next(iter(plans.values()))
    data, options = source["data"], source["read_options"]
    recording = recording_key({str(file): sha256_of(file) for file in reading.request.files}, options)
    with staging(out) as new:
        if len(reading.sessions) > 1:
            parts = [Part(name, skipped=ONE_SESSION) for name in plans]
        else:
            with shared_with_kernels(reading, data, options) as shared:
                parts = run_parts(plans, new, jobs=jobs, environment={**environment, **shared})
        page = put_in_place(parts, new, out, about=about_recording(reading), recording=recording)
    return parts, page


def run_parts(plans: Plans, new: Path, *, jobs: int | None, environment: Mapping[str, str]) -> list[Part]:
    """Run each notebook into the staging folder `new`. One that fails does not cost the others."""
    cores = jobs or joblib.cpu_count()
    kernels = min(cores, _MOST_KERNELS, len(plans))
    interrupted = Event()

    def run(name: str) -> Part:
        parameters = plans[name] | {"jobs": cores // kernels}
        try:
            execute_into(name, parameters, new, environment=environment, quiet=True, unwanted=interrupted.is_set)
            return Part(name, folder=new / name, results=read_results(new / name))
        except (ValueError, OSError) as error:
            print(error, file=sys.stderr)
            return Part(name, failed=without_folders(str(error), [plans[name], new / name]).splitlines()[0])

    with ThreadPoolExecutor(kernels) as pool:
        try:
            return list(progress(pool.map(run, plans), "Questions", len(plans)))
        finally:
            interrupted.set()


def put_in_place(parts: list[Part], new: Path, out: Path, *, about: About, recording: str) -> Path:
    """Write the page, which keeps the other answers about this `recording` that `out` holds, and return its path.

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
        target.mkdir(exist_ok=True)
        install(new, target, also_aside=of_other_recordings)
    return target / REPORT


def is_complete(parts: list[Part]) -> bool:
    return any(part.results for part in parts) and not any(part.failed for part in parts)
