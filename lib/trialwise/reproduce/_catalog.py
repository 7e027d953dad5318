"""The shipped notebooks, read from their .py sources."""

from typing import Any

import jupytext
from nbformat import NotebookNode

from trialwise._paths import NOTEBOOKS
from trialwise.datasets._registry import registry
from trialwise.reproduce._parameters import Parameter, declared_in

_READING_ORDER = (
    "start_here",
    "isbister2021_spike_pairs",
    "xia2020_tensor",
    "xia2020_network",
    "johnson2020_decoding",
    "johnson2020_neuron_models",
    "zhao2016_theory",
    "zhao2016_cortex",
    "balaguer2011_attractors",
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


def source_of(name: str) -> str:
    if name not in notebook_names():
        raise ValueError(f"There is no notebook {name!r}. The notebooks are {', '.join(notebook_names())}.")
    return (NOTEBOOKS / f"{name}.py").read_text(encoding="utf-8")


def read_notebook(name: str) -> NotebookNode:
    notebook = jupytext.reads(source_of(name), fmt="py:percent")
    return with_stable_metadata(notebook)


def with_stable_metadata(notebook: NotebookNode) -> NotebookNode:
    """Drop versions, timings and random cell ids, which would fill every diff."""
    notebook.metadata = NotebookNode({key: NotebookNode(value) for key, value in _METADATA.items()})
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = NotebookNode({"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {})
    return notebook


def parameters_of(name: str) -> dict[str, Parameter]:
    cells = read_notebook(name).cells
    return declared_in(next(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])))


def datasets_of(name: str) -> list[str]:
    source = source_of(name)
    return [dataset for dataset in registry() if f'"{dataset}"' in source]


def title_of(name: str) -> str:
    return read_notebook(name).cells[0].source.splitlines()[0].lstrip("# ")
