"""The shipped notebooks, read from their .py sources.

jupytext and nbformat are imported where they are used: they take two seconds, which every kernel and worker would pay.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from trialwise._paths import NOTEBOOKS
from trialwise.datasets._registry import registry
from trialwise.reproduce._parameters import Parameter, declared_in

if TYPE_CHECKING:
    from nbformat import NotebookNode

_READING_ORDER = (
    "start_here",
    "your_spike_timing",
    "your_ensembles",
    "your_decoding",
    "your_flow",
    "your_states",
    "isbister2021_spike_pairs",
    "xia2020_tensor",
    "xia2020_network",
    "johnson2020_decoding",
    "johnson2020_neuron_models",
    "zhao2016_theory",
    "zhao2016_cortex",
    "balaguer2011_attractors",
    "balaguer2011_sessions",
    "when_to_trust",
    "five_methods_one_recording",
)
_METADATA: dict[str, Any] = {
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def in_reading_order(names: list[str]) -> list[str]:
    return [name for name in _READING_ORDER if name in names] + sorted(set(names) - set(_READING_ORDER))


def notebook_names() -> list[str]:
    return in_reading_order([path.stem for path in NOTEBOOKS.glob("*.py")])


def question_notebooks() -> list[str]:
    return [name for name in notebook_names() if name.startswith("your_")]


def source_of(name: str) -> str:
    if name not in notebook_names():
        raise ValueError(f"There is no notebook {name!r}. The notebooks are {', '.join(notebook_names())}.")
    return (NOTEBOOKS / f"{name}.py").read_text(encoding="utf-8")


def read_notebook(name: str) -> NotebookNode:
    return notebook_from(source_of(name))


def notebook_from(source: str) -> NotebookNode:
    import jupytext

    return with_stable_metadata(jupytext.reads(source, fmt="py:percent"))


def with_stable_metadata(notebook: NotebookNode) -> NotebookNode:
    """Drop versions, timings and random cell ids, which would fill every diff."""
    from nbformat import NotebookNode

    notebook.metadata = NotebookNode({key: NotebookNode(value) for key, value in _METADATA.items()})
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = NotebookNode({"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {})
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
    return parameters_in(read_notebook(name))


def parameters_in(notebook: NotebookNode) -> dict[str, Parameter]:
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            return declared_in(cell.source)
    raise ValueError("The notebook has no cell tagged `parameters`.")


def datasets_of(name: str) -> list[str]:
    return datasets_in(source_of(name))


def datasets_in(source: str) -> list[str]:
    return [dataset for dataset in registry() if f'"{dataset}"' in source]


def title_of(name: str) -> str:
    return read_notebook(name).cells[0].source.splitlines()[0].lstrip("# ")
