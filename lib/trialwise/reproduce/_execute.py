"""Running one notebook through papermill, in this interpreter."""

import logging
import os
import re
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from trialwise._files import write_atomically
from trialwise._paths import shortened
from trialwise.reproduce._catalog import parameters_of, read_notebook, with_stable_metadata
from trialwise.reproduce._parameters import check_parameters


class NotebookError(ValueError):
    """A cell raised an error, or the kernel died."""


def execute(
    name: str, parameters: Mapping[str, Any], out: Path, *, environment: Mapping[str, str] | None = None
) -> NotebookNode:
    """Run a notebook into OUT/NAME/, and return it executed, without the injected parameters."""
    check_parameters(parameters_of(name), parameters)
    out.mkdir(parents=True, exist_ok=True)
    failed = out / f"{name}.failed.ipynb"
    variables = {"TRIALWISE_PROGRESS": str(int(sys.stderr.isatty())), **os.environ, **(environment or {})}
    variables.pop("MPLBACKEND", None)
    logging.getLogger("papermill").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        source, executed = Path(scratch, "source.ipynb"), Path(scratch, "executed.ipynb")
        nbformat.write(read_notebook(name), source)
        try:
            notebook = papermill.execute_notebook(
                source,
                executed,
                {**parameters, "out_dir": str(out.resolve())},
                kernel_manager_class=_kernel_manager(scratch, variables),
                progress_bar=variables["TRIALWISE_PROGRESS"] != "0" and {"desc": name, "leave": False},
                request_save_on_cell_execute=False,
                stderr_file=sys.stderr,
                start_timeout=300,
            )
        except papermill.PapermillExecutionError as error:
            write_atomically(failed, executed.read_bytes())
            raise NotebookError(
                f"{error.ename}: {error.evalue}\n{name} failed in cell {error.exec_count}, which begins "
                f"`{error.source.strip().splitlines()[0]}`. The run so far is in {shortened(failed.resolve())}"
            ) from None
        except DeadKernelError:
            raise NotebookError(f"The kernel of {name} died, perhaps for lack of memory.") from None
    failed.unlink(missing_ok=True)
    _drop_progress_bars(notebook)
    write_atomically(out / name / f"{name}.ipynb", nbformat.writes(with_stable_metadata(notebook)) + "\n")
    notebook.cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", [])]
    return with_stable_metadata(notebook)


def _kernel_manager(scratch: str, variables: dict[str, str]) -> type[AsyncKernelManager]:
    class ThisInterpreter(AsyncKernelManager):
        """Ignores installed kernels, and uses socket files, which parallel runs cannot collide on."""

        def __init__(self, **options: Any) -> None:
            sockets = {"transport": "ipc", "ip": f"{scratch}/k"} if os.name == "posix" else {}
            super().__init__(**options, **sockets)

        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options | {"env": variables})

    return ThisInterpreter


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
