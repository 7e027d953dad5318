"""Running one notebook through papermill."""

import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from trialwise._paths import shortened
from trialwise.reproduce._catalog import (
    parameters_of,
    read_notebook,
    with_stable_metadata,
    without_injected_parameters,
)
from trialwise.reproduce._keeping import alone_in, discard, keep_in
from trialwise.reproduce._kernel import with_kernel
from trialwise.reproduce._parameters import check_parameters


class NotebookError(ValueError):
    """A cell raised an error, or the kernel died. `so_far` is the notebook up to the error, if there is one."""

    so_far: bytes | None = None


def execute(
    name: str,
    parameters: Mapping[str, Any],
    out: Path,
    *,
    environment: Mapping[str, str] | None = None,
    quiet: bool = False,
    unwanted: Callable[[], bool] = lambda: False,
) -> NotebookNode:
    """Run a notebook into OUT/NAME/, and return it executed, without the injected parameters."""
    check_parameters(parameters_of(name), parameters)
    if out.exists() and not out.is_dir():
        raise ValueError(f"{shortened(out)} is a file, so it cannot be the output folder")
    out.mkdir(parents=True, exist_ok=True)
    failed = out / f"{name}.failed.ipynb"
    given = {**parameters, "out_dir": str(out.resolve())}
    with alone_in(out / name / f"{name}.ipynb", briefly=False, unwanted=unwanted):
        try:
            notebook = run_notebook(read_notebook(name), name, given, environment or {}, quiet=quiet, unwanted=unwanted)
        except NotebookError as error:
            if error.so_far is None:
                raise
            with alone_in(out):
                keep_in(out, {failed.name: error.so_far})
            raise NotebookError(f"{error} The run so far is in {shortened(failed.resolve())}") from None
        with alone_in(out):
            discard(failed)
        keep_in(out / name, {f"{name}.ipynb": (nbformat.writes(notebook) + "\n").encode()})
    notebook.cells = without_injected_parameters(notebook.cells)
    return with_stable_metadata(notebook)


def run_notebook(
    notebook: NotebookNode,
    name: str,
    parameters: Mapping[str, Any],
    environment: Mapping[str, str],
    *,
    quiet: bool = False,
    unwanted: Callable[[], bool] = lambda: False,
) -> NotebookNode:
    """An executed copy of `notebook`. Its kernel is ended as soon as `unwanted()` is true."""
    bars = not quiet and os.environ.get("TRIALWISE_PROGRESS", str(int(sys.stderr.isatty()))) != "0"
    variables = {**os.environ, "TRIALWISE_PROGRESS": str(int(bars)), **environment}
    variables.pop("MPLBACKEND", None)
    logging.getLogger("papermill").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        source, executed = Path(scratch, "source.ipynb"), Path(scratch, "executed.ipynb")
        variables["JPY_SESSION_NAME"] = str(source)  # as JupyterLab tells a kernel its notebook
        nbformat.write(notebook, source)
        run = partial(
            papermill.execute_notebook,
            source,
            executed,
            dict(parameters),
            progress_bar=bars and {"desc": name, "leave": False},
            request_save_on_cell_execute=False,
            stderr_file=None if quiet else sys.stderr,
            start_timeout=300,
        )
        try:
            notebook = with_kernel(lambda manager: run(kernel_manager_class=manager), variables, unwanted)
        except papermill.PapermillExecutionError as error:
            failure = NotebookError(
                f"{error.ename}: {error.evalue}\n{name} failed in cell {error.exec_count}, which begins "
                f"`{error.source.strip().splitlines()[0]}`."
            )
            failure.so_far = executed.read_bytes()
            raise failure from None
        except DeadKernelError:
            raise NotebookError(f"The kernel of {name} died, perhaps for lack of memory.") from None
    _drop_progress_bars(notebook)
    return with_stable_metadata(notebook)


def _drop_progress_bars(notebook: NotebookNode) -> None:
    """Also joins printed text, which the kernel sends in pieces that depend on timing."""
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        kept: list[NotebookNode] = []
        for output in cell.outputs:
            stream = output.get("name")
            if stream == "stderr" and "\r" in output.text:
                output.text = re.sub(r"\r[^\n]*?(?=\r|\Z)", "", output.text).lstrip("\r")
                if not output.text:
                    continue
            if stream and kept and kept[-1].get("name") == stream:
                kept[-1].text += output.text
            else:
                kept.append(output)
        cell.outputs = kept
