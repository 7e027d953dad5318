"""What a notebook's cell assigns and reads, found without running it."""

import ast
import dis
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

COMPUTED: Any = object()  # in place of a value that is not a literal
_SPELLS_A_VALUE = {"Path", "pathlib", "os", "np", "numpy", "str", "int", "float", "list", "tuple", "dict", "range"}


@dataclass(frozen=True)
class Assignment:
    """`name = expression  # comment`, outside any block. `uses` are the variables in the expression."""

    name: str
    annotation: str
    expression: str
    literal: Any
    uses: frozenset[str]
    comment: str

    @property
    def typed(self) -> bool:
        """Whether it spells a value out, and depends on no other variable."""
        return self.uses <= _SPELLS_A_VALUE


@dataclass
class Cell:
    source: str
    assignments: list[Assignment] = field(default_factory=list)
    stores: set[str] = field(default_factory=set)  # every global that it may set, in blocks too
    reads: set[str] = field(default_factory=set)
    needs: set[str] = field(default_factory=set)  # read before it is set
    only_literals: bool = False

    @property
    def last(self) -> dict[str, Assignment]:
        return {assignment.name: assignment for assignment in self.assignments}

    @property
    def annotated(self) -> dict[str, Assignment]:
        return {assignment.name: assignment for assignment in self.assignments if assignment.annotation}

    @property
    def starts_a_run(self) -> bool:
        return bool(re.search(r"(?m)^[^#\n]*\bRun\(", self.source))


@cache
def cell_from(source: str) -> Cell:
    """A cell that is not valid Python does nothing."""
    cell, python = Cell(source), as_python(source)
    try:
        with warnings.catch_warnings(action="ignore"):  # they were shown when it ran
            tree = ast.parse(python)
            code = compile(tree, "<cell>", "exec", flags=ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    except (SyntaxError, ValueError):
        return cell
    found = [list(_assignments(node, python.split("\n"))) for node in tree.body]
    cell.assignments = [assignment for each in found for assignment in each]
    cell.only_literals = all(found) and all(assignment.literal is not COMPUTED for assignment in cell.assignments)
    cell.needs = set(re.findall(r"""\.choose\(\s*["'](\w+)""", python))
    for operation in _operations(code):
        if operation.opname in ("LOAD_NAME", "LOAD_GLOBAL"):
            cell.reads.add(operation.argval)
            cell.needs |= {operation.argval} - cell.stores
        elif operation.opname in ("STORE_NAME", "STORE_GLOBAL"):
            cell.stores.add(operation.argval)
    return cell


def as_python(source: str) -> str:
    """With `%magic` and `!command` lines turned into the calls that they stand for."""
    if not re.search(r"(?m)(^\s*|=\s*)[%!]", source):
        return source
    from IPython.core.inputtransformer2 import TransformerManager

    return TransformerManager().transform_cell(source)


def cells_in_script(source: str) -> list[Cell]:
    """Of a percent-format .py. jupytext would take two seconds to import."""
    return [cell_from(text.strip()) for text in re.split(r"(?m)^# %%.*$", source)]


def cells_in_file(path: Path) -> list[Cell]:
    """Of a .py or .ipynb as it was last saved. None if it cannot be read."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        text = path.read_text(encoding="utf-8")
        if path.suffix == ".py":
            return cells_in_script(text)
        return [cell_from("".join(cell["source"])) for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    return []


def _assignments(node: ast.stmt, lines: list[str]) -> Iterator[Assignment]:
    if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
        return
    annotation = ast.unparse(node.annotation) if isinstance(node, ast.AnnAssign) else ""
    comment = lines[node.lineno - 1].partition("#")[2]
    for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
        for name, value in _paired(target, node.value):
            literal = COMPUTED
            with suppress(ValueError, TypeError):
                literal = ast.literal_eval(value)
            uses = frozenset(each.id for each in ast.walk(value) if isinstance(each, ast.Name))
            yield Assignment(name, annotation, ast.unparse(value), literal, uses, comment)


def _paired(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    """`a, b = 1, 2` is two assignments."""
    if isinstance(target, ast.Name):
        yield target.id, value
    elif isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple) and len(target.elts) == len(value.elts):
        for pair in zip(target.elts, value.elts, strict=True):
            yield from _paired(*pair)


def _operations(code: CodeType) -> Iterator[dis.Instruction]:
    """In order, with those of a function where it is defined."""
    for operation in dis.get_instructions(code):
        yield operation
        if isinstance(operation.argval, CodeType):
            yield from _operations(operation.argval)
