"""The shipped notebooks, read from their .py sources.

jupytext and nbformat are imported where they are used: they take two seconds, which every kernel and worker would pay.
"""

from __future__ import annotations

import ast
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trialwise._base.modules import import_from
from trialwise._base.paths import NOTEBOOKS
from trialwise.datasets._registry import registry
from trialwise.reproduce._cells import as_python, cell_from
from trialwise.reproduce._parameters import COMMON, Parameter, declared_in

if TYPE_CHECKING:
    from nbformat import NotebookNode

STUDY = "your_study"

# By how their names begin: the tour, the questions and the papers. Any other comes last.
_KINDS = (r"start_", r"your_", r"[a-z]+\d{4}_")
# In each .ipynb's metadata, since a jupytext.toml would have to list our notebooks or else pair the user's too.
_PAIRING = {"formats": "ipynb,py:percent", "cell_metadata_filter": "tags,-all", "notebook_metadata_filter": "-all"}
_IMPORTS = (ast.Import, ast.ImportFrom)
# Without the blank lines between its cells, a newer .ipynb differs from its .py, and JupyterLab refuses to open it.
_CELL_METADATA = ("tags", "lines_to_next_cell")
_METADATA: dict[str, Any] = {
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def in_reading_order(names: list[str]) -> list[str]:
    def kind(name: str) -> int:
        return next((place for place, start in enumerate(_KINDS) if re.match(start, name)), len(_KINDS))

    return sorted(sorted(names), key=kind)


def notebook_names() -> list[str]:
    return in_reading_order([path.stem for path in NOTEBOOKS.glob("*.py")])


def question_notebooks() -> list[str]:
    """Those that `trialwise report` runs on one session."""
    return [name for name in notebook_names() if name.startswith("your_") and name != STUDY]


def is_users(notebook: str) -> bool:
    """Whether this is the path of a user's notebook, and not the name of one of ours."""
    return notebook.endswith((".py", ".ipynb"))


def name_of(notebook: str) -> str:
    """That of its output folder."""
    return Path(notebook).stem if is_users(notebook) else notebook


def environment_of(notebook: str) -> dict[str, str]:
    """Lets a user's notebook import the modules beside it, as it can in JupyterLab."""
    return {"_TRIALWISE_NOTEBOOK_FOLDER": str(Path(notebook).parent)} if is_users(notebook) else {}


def source_of(name: str) -> str:
    if name not in notebook_names():
        raise ValueError(f"There is no notebook {name!r}. The notebooks are {', '.join(notebook_names())}.")
    return (NOTEBOOKS / f"{name}.py").read_text(encoding="utf-8")


def read_notebook(name: str) -> NotebookNode:
    """One of ours by its name, or a user's by its path."""
    return read_notebook_file(Path(name)) if is_users(name) else notebook_from(source_of(name))


def notebook_from(source: str) -> NotebookNode:
    import jupytext

    return with_stable_metadata(jupytext.reads(source, fmt="py:percent"))


def with_stable_metadata(notebook: NotebookNode) -> NotebookNode:
    """Drop versions, timings and random cell ids, which would fill every diff."""
    from nbformat import NotebookNode

    notebook.metadata = NotebookNode({key: NotebookNode(value) for key, value in _METADATA.items()})
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        kept = {key: cell.metadata[key] for key in _CELL_METADATA if cell.metadata.get(key, []) != []}
        cell.metadata = NotebookNode(kept)
    return notebook


def paired(notebook: NotebookNode) -> NotebookNode:
    """Tie a notebook to the .py of its name, so that JupyterLab saves both."""
    notebook.metadata["jupytext"] = dict(_PAIRING)
    return notebook


def read_notebook_file(path: Path) -> NotebookNode:
    """A user's notebook, .ipynb or percent-format .py, without its outputs."""
    import jupytext
    from nbformat import ValidationError

    try:
        notebook = jupytext.read(path, fmt="py:percent" if path.suffix == ".py" else "ipynb")
    except (ValueError, AttributeError, ValidationError) as error:
        raise ValueError(f"{path} is not a notebook: {error}") from None
    notebook.cells = without_injected_parameters(notebook.cells)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.update(outputs=[], execution_count=None)
    notebook.nbformat_minor = max(notebook.nbformat_minor, 5)  # the first with cell ids
    return with_stable_metadata(notebook)


def without_injected_parameters(cells: list[NotebookNode]) -> list[NotebookNode]:
    return [cell for cell in cells if "injected-parameters" not in cell.metadata.get("tags", [])]


def parameters_of(name: str) -> dict[str, Parameter]:
    """Ours are read without jupytext, for the sake of a kernel's start."""
    if is_users(name):
        import_from(NOTEBOOKS)
        import_from(Path(name).parent)  # for its parameters cell, and the digest of its modules
        return parameters_in(read_notebook(name))
    cell = re.search(r'(?ms)^# %% tags=\["parameters"\]\n(.*?)(?=^# %%|\Z)', source_of(name))
    return declared_in(cell[1]) if cell else parameters_in(read_notebook(name))


def shipped_parameters(name: str) -> dict[str, Parameter]:
    """Empty for a notebook that is the user's own."""
    return parameters_of(name) if name in notebook_names() else {}


def parameters_in(notebook: NotebookNode) -> dict[str, Parameter]:
    """Of any notebook. A parameters cell that holds more than literals is run, after the imports above it."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    tagged = [place for place, cell in enumerate(code) if "parameters" in cell.metadata.get("tags", [])]
    if not tagged:
        raise ValueError("The notebook has no cell tagged `parameters`.")
    sources = [cell.source for cell in code]
    above, source, below = sources[: tagged[0]], sources[tagged[0]], sources[tagged[0] + 1 :]
    run_name = re.search(r"""\bRun\(\s*["'](\w+)""", "\n".join(below))
    inherited = (run_name and shipped_parameters(run_name[1])) or COMMON
    if cell_from(source).only_literals:
        return declared_in(source, inherited)
    return declared_in(source, inherited, _evaluated(tuple(above), source, Path.cwd()))


@cache
def _evaluated(above: tuple[str, ...], source: str, _folder: Path) -> dict[str, Any]:
    from unittest.mock import Mock

    variables: dict[str, Any] = {"get_ipython": Mock()}  # magics are for the kernel
    try:
        imports = [node for cell in above for node in ast.parse(as_python(cell)).body if isinstance(node, _IMPORTS)]
        for node in imports:
            with suppress(ImportError):  # it matters only if the cell needs it
                exec(ast.unparse(node), variables)
        exec(as_python(source), variables)
    except Exception as error:
        raise ValueError(f"The notebook's parameters cell fails by itself: {type(error).__name__}: {error}") from None
    return variables


def datasets_of(name: str) -> list[str]:
    return datasets_in(source_of(name))


def datasets_in(source: str) -> list[str]:
    return [dataset for dataset in registry() if f'"{dataset}"' in source]


def title_of(name: str) -> str:
    """A user's notebook goes by its name."""
    return read_notebook(name).cells[0].source.splitlines()[0].lstrip("# ") if name in notebook_names() else name
