"""Running one notebook through papermill."""

import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.translators import translate_parameters

from trialwise._base.files import write_atomically
from trialwise._base.paths import shortened
from trialwise.reproduce._catalog import (
    environment_of,
    name_of,
    parameters_of,
    read_notebook,
    with_stable_metadata,
    without_injected_parameters,
)
from trialwise.reproduce._parameters import check_parameters
from trialwise.reproduce.execution._kernel import with_kernel
from trialwise.reproduce.outputs._keeping import alone_in, install, seal, staging, write_sealed
from trialwise.reproduce.outputs._private_paths import map_texts, with_names, without_folders


class NotebookError(ValueError):
    """A cell raised an error, or the kernel died. `so_far` is the notebook up to the error, if there is one."""

    so_far: bytes | None = None


def execute(
    name: str,
    parameters: Mapping[str, Any],
    out: Path,
    *,
    environment: Mapping[str, str] | None = None,
    unwanted: Callable[[], bool] = lambda: False,
    committed: Collection[Path] = (),
) -> NotebookNode:
    """Run a notebook, by name or path, into OUT/NAME/. Return it executed, without the injected parameters."""
    check_parameters(parameters_of(name), parameters)
    out = out.resolve()
    with staging(out) as new:
        try:
            notebook = execute_into(name, parameters, new, environment=environment or {}, unwanted=unwanted)
        except NotebookError as error:
            if error.so_far is None:
                raise
            with alone_in(out):
                install(new, out)
            raise NotebookError(f"{error} The run so far is in {shortened(out / name_of(name))}.failed.ipynb") from None
        with alone_in(out):
            install(new, out, committed=committed)
    notebook.cells = without_injected_parameters(notebook.cells)
    return with_stable_metadata(notebook)


def execute_into(
    source: str,
    parameters: Mapping[str, Any],
    new: Path,
    *,
    environment: Mapping[str, str],
    quiet: bool = False,
    unwanted: Callable[[], bool],
) -> NotebookNode:
    """Leave either a whole NAME/ in the staging folder `new`, or only NAME.failed.ipynb."""
    name, environment = name_of(source), {**environment, **environment_of(source)}
    # A copy that was renamed still writes under its original's name, which another notebook may be using.
    with staging(new) as own:
        try:
            given = {**parameters, "out_dir": str(own)}
            notebook = run_notebook(read_notebook(source), name, given, environment, quiet=quiet, unwanted=unwanted)
        except NotebookError as error:
            if error.so_far is not None:
                write_sealed(new / f"{name}.failed.ipynb", error.so_far)
            raise
        written = [file.parent for file in own.glob("*/results.json")]
        if len(written) != 1:
            raise NotebookError(
                f"{name} wrote {len(written)} results.json files, not one. Does it end with `run.finish()`?"
            )
        for path in set(own.iterdir()) - set(written):  # what a user's own cells saved in `out_dir`
            path.rename(written[0] / path.name)
        write_atomically(written[0] / f"{name}.ipynb", nbformat.writes(notebook) + "\n")
        seal(written[0])
        written[0].rename(new / name)
    return notebook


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
            raise _failure(name, error, nbformat.read(executed, 4), parameters) from None
        except DeadKernelError:
            raise NotebookError(f"The kernel of {name} died, perhaps for lack of memory.") from None
    _drop_progress_bars(notebook)
    _drop_paths(notebook, parameters)
    return with_stable_metadata(notebook)


def _failure(
    name: str, error: papermill.PapermillExecutionError, so_far: NotebookNode, parameters: Mapping[str, Any]
) -> NotebookError:
    first_line = error.source.strip().splitlines()[0]
    failure = NotebookError(
        f"{error.ename}: {without_folders(error.evalue, parameters)}\n"
        f"{name} failed in cell {error.exec_count}, which begins `{first_line}`."
    )
    _drop_paths(so_far, parameters)
    failure.so_far = (nbformat.writes(with_stable_metadata(so_far)) + "\n").encode()
    return failure


def _drop_paths(notebook: NotebookNode, parameters: Mapping[str, Any]) -> None:
    """Leave only the names of files in the injected parameters, printed text, warnings and tracebacks."""
    shown = with_names({name: value for name, value in parameters.items() if name != "out_dir"})
    shorten = partial(without_folders, parameters=dict(parameters))
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):
            cell.source = translate_parameters("python3", "python", shown)
        for output in cell.get("outputs", []):
            for key in output.keys() & {"text", "evalue", "traceback"}:
                output[key] = map_texts(output[key], shorten)
            for kind in output.get("data", {}):
                if kind.startswith("text/"):
                    output.data[kind] = shorten(output.data[kind])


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
