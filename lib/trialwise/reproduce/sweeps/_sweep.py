"""A whole sweep: check, run what is missing, then tabulate and plot."""

import itertools
import os
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import joblib
import pandas as pd
from nbformat import NotebookNode
from tqdm import tqdm

from trialwise._base.paths import shortened
from trialwise._base.text import csv_text, suggestion
from trialwise._base.validation import check_count
from trialwise.reproduce._catalog import environment_of, parameters_in, read_notebook
from trialwise.reproduce.cache._named_files import parameter_files
from trialwise.reproduce.execution._cluster import connected
from trialwise.reproduce.sweeps._folder import (
    FinishedRun,
    check_free_for,
    finished_run,
    remove_plots,
    run_ids,
    store,
    store_plot,
    store_table,
    write_manifest,
)
from trialwise.reproduce.sweeps._grid import Grid
from trialwise.reproduce.sweeps._plan import PlannedRun, code_digest, plan
from trialwise.reproduce.sweeps._plot import plot_metric
from trialwise.reproduce.sweeps._table import read_sweep
from trialwise.reproduce.sweeps._workers import run_locally, run_on_cluster

_MOST_UNCHOSEN_PLOTS = 8


def sweep(
    grid: Grid,
    out: Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    refresh: bool = False,
    check_only: bool = False,
) -> bool:
    """Returns whether every run succeeded."""
    cores = joblib.cpu_count() if jobs is None else check_count(jobs, "jobs")
    check_free_for(out, grid.notebook)
    notebook = read_notebook(grid.notebook)
    runs, code = plan(grid, notebook, out), code_digest(notebook)
    todo = []
    for run in runs:
        done = finished_run(out, run.id)
        if not done or not _has_same_files(run, done) or (refresh and done.code != code):
            todo.append(run)
    print(f"Runs: {len(runs) - len(todo)} done already, {len(todo)} to do.", flush=True)
    if check_only:
        return True
    with ExitStack() as stack:
        client = stack.enter_context(connected(scheduler)) if scheduler is not None and todo else None
        remove_plots(out)
        write_manifest(
            out,
            notebook=grid.notebook,
            grid=grid.axes,
            parameters=grid.fixed,
            metrics=grid.metrics,
            runs=[{"id": run.id, "parameters": run.asked} for run in runs],
        )
        try:
            failures = _execute(grid, notebook, todo, out, code, cores, client) if todo else 0
        finally:
            table = read_sweep(out)
            store_table(out, csv_text(table), list(table["run"]))
    _say_how_it_went(table, out, code, failures)
    _plot(grid, table, out)
    return not failures


def _has_same_files(run: PlannedRun, done: FinishedRun) -> bool:
    """A run's id covers the recording's content, but only the path of a file that another parameter names."""
    before = done.results.get("parameter_files", {})
    given = parameter_files({name: value for name, value in run.parameters.items() if name in before})
    return given.items() <= before.items()


def _execute(
    grid: Grid, notebook: NotebookNode, todo: list[PlannedRun], out: Path, code: str, cores: int, client: object
) -> int:
    """Store each run as it ends, and return how many failed."""
    name = Path(grid.notebook).stem
    each = grid.fixed.get("jobs") or (1 if client else max(1, cores // len(todo)))
    given = [run.parameters | ({"jobs": each} if "jobs" in parameters_in(notebook) else {}) for run in todo]
    if client:
        outcomes = run_on_cluster(client, notebook, name, given, environment_of(grid.notebook))
    else:
        outcomes = run_locally(notebook, name, given, environment_of(grid.notebook), max(1, cores // each))
    failures = 0
    hidden = os.environ.get("TRIALWISE_PROGRESS") == "0"
    with closing(outcomes), tqdm(total=len(todo), desc=name, unit="run", disable=hidden) as bar:
        for index, outcome in outcomes:
            store(out, todo[index].id, outcome, parameters=todo[index].parameters, code=code)
            if outcome.error is not None:
                failures += 1
                bar.write(f"FAILED {todo[index].id}: {outcome.error}", file=sys.stderr)
            bar.update()
    return failures


def _say_how_it_went(table: pd.DataFrame, out: Path, code: str, failures: int) -> None:
    done = table[table["status"] == "done"]
    print(f"Done: {len(done)} of {len(table)}. The table is {shortened(out / 'results.csv')}", flush=True)
    notes = []
    if failures:
        notes.append(f"{failures} failed; each one's folder has its error.txt. Run again to retry them.")
    outdated = int((done["code"] != code).sum())
    if outdated:
        notes.append(
            f"{outdated} were made by OTHER CODE than today's notebook and library (see the column `code`). "
            "They are kept: add --refresh to redo them."
        )
    others = len(set(run_ids(out)) - set(table["run"]))
    if others:
        notes.append(f"{others} earlier runs with other settings are kept in runs/, and are not in the table.")
    print("".join(f"{note}\n" for note in notes), end="", file=sys.stderr)


def _plot(grid: Grid, table: pd.DataFrame, out: Path) -> None:
    done, columns = table[table["status"] == "done"], table.attrs["metrics"]
    if done.empty:
        return
    varying = [name for name, column in columns.items() if done[column].nunique(dropna=False) > 1] or list(columns)
    chosen = [name for name in grid.metrics or varying[:_MOST_UNCHOSEN_PLOTS] if name in columns]
    points = pd.DataFrame(itertools.product(*(range(len(axis)) for axis in grid.axes.values())), columns=[*grid.axes])
    source = "; ".join(done["source"].unique())
    if "profile" in done and (done["profile"] == "quick").any():
        source += " (quick profile)"
    for name in chosen:
        store_plot(out, name, plot_metric(name, table[columns[name]].astype(float), points, grid.axes, source))
    if chosen:
        more = f" Choose among all {len(columns)} metrics with --metric." if not grid.metrics else ""
        print(f"Plots of {', '.join(chosen)} are in {shortened(out / 'plots')}.{more}")
    for name in grid.metrics:
        if name not in columns:
            hint = suggestion(name, columns, "metrics")
            raise ValueError(f"No run reported the metric {name!r}. {hint} The runs are kept.")
