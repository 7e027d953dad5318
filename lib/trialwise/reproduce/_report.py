"""`trialwise report`: every question notebook that fits a recording, and one page of their answers."""

import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from typing import Any

import joblib

from trialwise._parallel import progress
from trialwise.plots._files import render
from trialwise.plots._recording import overview
from trialwise.readers._load import Reading
from trialwise.readers._summary import summary
from trialwise.reproduce._execute import execute
from trialwise.reproduce._report_folder import make_way_for_report, store_report
from trialwise.reproduce._report_page import Part, report_page
from trialwise.reproduce._results import read_results
from trialwise.reproduce._suitability import suitability


def write_report(
    reading: Reading, plans: Mapping[str, dict[str, Any]], out: Path, jobs: int | None, environment: Mapping[str, str]
) -> list[Part]:
    """Run each notebook of `plans` with its parameters, if it fits, and write OUT/report.html."""
    about = summary(reading)
    fits = {name: suitability(name, about["sessions"]) for name in plans}
    cores = jobs or joblib.cpu_count()
    lanes = max(1, min(cores, 2, sum(fit["usable"] for fit in fits.values())))  # each holds a copy of the recording
    interrupted = Event()

    def answer(name: str) -> Part:
        if not fits[name]["usable"]:
            return Part(name, skipped=fits[name]["remark"])
        try:
            parameters = plans[name] | {"jobs": cores // lanes}
            execute(name, parameters, out, environment=environment, quiet=True, unwanted=interrupted.is_set)
            return Part(name, out / name, read_results(out / name))
        except (ValueError, OSError) as error:
            print(error, file=sys.stderr)
            return Part(name, failed=str(error).splitlines()[0])

    with make_way_for_report(reading, plans, out), ThreadPoolExecutor(lanes) as pool:
        try:
            parts = list(progress(pool.map(answer, plans), "Questions", len(plans)))
        finally:
            interrupted.set()
        fig, caption = overview(reading.sessions[0])
        store_report(report_page(about, render(fig, with_pdf=False)["png"], caption, parts, out), out)
    return parts
