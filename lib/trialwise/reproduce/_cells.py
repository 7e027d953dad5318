"""What a notebook's cell assigns and reads, from its syntax tree.

`papermill.inspect_notebook` cannot stand in: it skips a line with a second `=` or a type such as `str | None`, and it
needs a saved file, which a kernel's history is not.
"""

import ast
import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

COMPUTED: Any = object()  # in place of a value that is not a literal
_SPELLS_A_VALUE = {"Path", "pathlib", "os", "np", "numpy", "str", "int", "float", "list", "tuple", "dict", "range"}
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """`name: annotation = expression  # comment`, outside any block. `uses` are the variables in the expression."""

    name: str
    annotation: str
    literal: Any
    uses: set[str]
    comment: str

    @property
    def spells_a_value(self) -> bool:
        """Whether it depends on no other variable."""
        return self.uses <= _SPELLS_A_VALUE


@dataclass
class Cell:
    source: str
    assignments: list[Assignment] = field(default_factory=list)
    stores: set[str] = field(default_factory=set)  # every variable that it may set, in blocks too
    reads: set[str] = field(default_factory=set)  # in its functions too
    needs: set[str] = field(default_factory=set)  # read as it runs, before it sets them
    only_literals: bool = False

    @property
    def assigned(self) -> dict[str, Assignment]:
        """The last assignment to each name."""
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
    python = as_python(source)
    try:
        with warnings.catch_warnings(action="ignore"):  # they were shown when it ran
            statements = ast.parse(python).body
    except (SyntaxError, ValueError):
        return Cell(source)
    cell = Cell(source, only_literals=True)
    cell.reads |= set(re.findall(r"""\.choose\(\s*["'](\w+)""", python))
    for statement in statements:
        assignments = list(_assignments(statement, python.split("\n")))
        cell.assignments += assignments
        if not assignments or any(assignment.literal is COMPUTED for assignment in assignments):
            cell.only_literals = False
        _note_variables(cell, statement)
    return cell


def as_python(source: str) -> str:
    """With `%magic` and `!command` lines turned into the calls that they stand for."""
    if not re.search(r"(?m)(^\s*|=\s*)[%!]", source):
        return source
    from IPython.core.inputtransformer2 import TransformerManager

    return TransformerManager().transform_cell(source)


def cells_in_file(path: Path) -> list[Cell]:
    """Of a .py or .ipynb as it was last saved, or none if it cannot be read. jupytext is too slow to import here."""
    try:
        text = path.read_text(encoding="utf-8")
        if path.suffix == ".py":
            return [cell_from(source.strip()) for source in re.split(r"(?m)^# %%.*$", text)]
        return [cell_from("".join(cell["source"])) for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _note_variables(cell: Cell, statement: ast.stmt) -> None:
    nodes = list(_outside_functions(statement))
    loaded, stored = _variables(nodes, ast.Load), _variables(nodes, ast.Store)
    # A loop reads the variable that it has just set, but `fit = refine(fit)` reads an earlier one.
    value = statement.value if isinstance(statement, ast.Assign) else statement
    set_first = _variables(list(_outside_functions(value)), ast.Store)
    cell.needs |= loaded - set_first - cell.stores
    cell.stores |= stored
    cell.reads |= loaded
    for function in nodes:
        if isinstance(function, _FUNCTIONS):
            inside = list(ast.walk(function))
            arguments = {node.arg for node in inside if isinstance(node, ast.arg)}
            cell.reads |= _variables(inside, ast.Load) - _variables(inside, ast.Store) - arguments


def _outside_functions(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    if not isinstance(node, _FUNCTIONS):
        for child in ast.iter_child_nodes(node):
            yield from _outside_functions(child)


def _variables(nodes: list[ast.AST], context: type) -> set[str]:
    return {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, context)}


def _assignments(statement: ast.stmt, lines: list[str]) -> Iterator[Assignment]:
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    for target in targets:
        for name, value in _paired(target, statement.value):
            yield Assignment(
                name=name,
                annotation=ast.unparse(statement.annotation) if isinstance(statement, ast.AnnAssign) else "",
                literal=_literal(value),
                uses=_variables(list(ast.walk(value)), ast.Load),
                comment=lines[statement.lineno - 1].partition("#")[2],
            )


def _paired(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    """`a, b = 1, 2` is two assignments."""
    if isinstance(target, ast.Name):
        yield target.id, value
    elif isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple) and len(target.elts) == len(value.elts):
        for pair in zip(target.elts, value.elts, strict=True):
            yield from _paired(*pair)


def _literal(value: ast.expr) -> Any:
    try:
        return ast.literal_eval(value)
    except (ValueError, TypeError):
        return COMPUTED
