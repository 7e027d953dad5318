"""`trialwise report`: every question notebook that fits a recording, and one page of their answers."""

import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import joblib

from trialwise._base.files import sha256_of
from trialwise._base.parallel import progress
from trialwise._base.paths import shortened
from trialwise.plots._files import render
from trialwise.plots._recording import overview
from trialwise.readers._load import Reading
from trialwise.readers._summary import summary
from trialwise.reproduce._catalog import question_notebooks
from trialwise.reproduce._execute import execute_into
from trialwise.reproduce._identity import recording_in, recording_key, run_in
from trialwise.reproduce._keeping import (
    REPORT,
    alone_in,
    free_folder,
    install,
    report_in,
    results_in,
    staging,
    write_sealed,
)
from trialwise.reproduce._private_paths import without_folders
from trialwise.reproduce._report_page import Part, report_page
from trialwise.reproduce._results import read_results
from trialwise.reproduce._suitability import suitability


def write_report(
    reading: Reading, plans: Mapping[str, dict[str, Any]], out: Path, jobs: int | None, environment: Mapping[str, str]
) -> tuple[list[Part], Path]:
    """Run each notebook of `plans` with its parameters, if it fits, and return the parts and their page.

    A report that is not complete never displaces an earlier one: it goes to OUT/failedN.
    """
    about = summary(reading)
    fits = {name: suitability(name, about["sessions"]) for name in plans}
    cores = jobs or joblib.cpu_count()
    lanes = max(1, min(cores, 2, sum(fit["usable"] for fit in fits.values())))  # each holds a copy of the recording
    interrupted = Event()

    def answer(name: str, new: Path) -> Part:
        if not fits[name]["usable"]:
            return Part(name, skipped=fits[name]["remark"])
        try:
            parameters = plans[name] | {"jobs": cores // lanes}
            execute_into(name, parameters, new, environment=environment, quiet=True, unwanted=interrupted.is_set)
            return Part(name, new / name, read_results(new / name))
        except (ValueError, OSError) as error:
            print(error, file=sys.stderr)
            return Part(name, failed=without_folders(str(error), [plans[name], new / name]).splitlines()[0])

    hashes = {str(file): sha256_of(file) for file in reading.request.files}
    recording = recording_key(hashes, next(iter(plans.values())).get("read_options"))
    with staging(out) as new:
        with ThreadPoolExecutor(lanes) as pool:
            try:
                parts = list(progress(pool.map(partial(answer, new=new), plans), "Questions", len(plans)))
            finally:
                interrupted.set()
        fig, caption = overview(reading.sessions[0])
        picture = render(fig, with_pdf=False)["png"]
        with alone_in(out):
            earlier = {name: results for name in question_notebooks() if (results := results_in(out / name))}
            target = out
            if not is_complete(parts) and (earlier or report_in(out)):
                target, earlier = free_folder(out, "failed"), {}
            others = [name for name in earlier if recording_in(earlier[name]) != recording]
            shown = {name: Part(name, out / name, read_results(out / name)) for name in earlier if name not in others}
            shown |= {part.name: part for part in parts if part.results or part.name not in shown}
            in_order = [shown[name] for name in question_notebooks() if name in shown]
            runs = [run_in(part.results) for part in in_order if part.results]
            write_sealed(new / REPORT, report_page(about, picture, caption, in_order), runs)
            target.mkdir(exist_ok=True)
            install(new, target, also_aside=others)
    if target != out:
        print(f"This report is not complete, so the earlier results stay in {shortened(out)}.", file=sys.stderr)
    return parts, target / REPORT


def is_complete(parts: list[Part]) -> bool:
    return any(part.results for part in parts) and not any(part.failed for part in parts)
