"""Reading a notebook's parameters cell, and refusing values that do not fit it.

A parameter is declared as `name: type = default  # help`. A default of None lets the profile
choose, and help that ends in `one of: a, b` lists the only values allowed. In a user's copy the cell may hold any
Python, and a line without its type or help inherits them from the shipped notebook.
"""

import ast
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from trialwise._base.text import suggestion
from trialwise._base.validation import check_choice, check_count
from trialwise.reproduce._cells import COMPUTED, Cell, cell_from

DATA_KEYWORDS = ("auto", "recorded", "simulated")

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TYPES: dict[str, Any] = {
    "int": Integral,
    "float": Real,
    "str": str,
    "bool": bool,
    "dict": dict,
    "list": (list, tuple),
}


@dataclass(frozen=True)
class Parameter:
    type: str  # empty for any
    default: Any
    choices: tuple[str, ...]
    optional: bool
    feeds: tuple[str, ...] = ()  # what the cell computes from it


def declared_in(
    source: str, inherited: Mapping[str, Parameter] | None = None, values: Mapping[str, Any] | None = None
) -> dict[str, Parameter]:
    """The parameters that a cell sets. `values` are its variables once it has run, for what is not a literal."""
    cell, inherited, values = cell_from(source), inherited or {}, values or {}
    declared = {}
    for name in [*cell.assigned, *sorted(cell.stores - set(cell.assigned))]:
        literal = cell.assigned[name].literal if name in cell.assigned else COMPUTED
        is_a_step = literal is COMPUTED or name in cell.reads or name.startswith("_")  # on the way to a parameter
        if is_a_step and name not in cell.annotated and name not in inherited:
            continue
        default = None if literal is COMPUTED else literal
        if not cell.only_literals:
            default = values.get(name, default)
        declared[name] = _described(cell, name, default, inherited.get(name))
    return declared


def _described(cell: Cell, name: str, default: Any, inherited: Parameter | None) -> Parameter:
    known = inherited or Parameter(type="", default=None, choices=(), optional=default is None)
    comments = "\n".join(each.comment for each in cell.assignments if each.name == name)
    choices = re.search(r"one of: (.+)", comments)
    type, optional = known.type, known.optional
    if name in cell.annotated:
        line = cell.annotated[name]
        type = _plain_type(line.annotation) or type
        optional = optional or line.literal is None or _or_none(line.annotation)
    return Parameter(
        type=type,
        default=default,
        choices=tuple(choices[1].strip().split(", ")) if choices else known.choices,
        optional=optional,
        feeds=tuple(each.name for each in cell.assignments if name in each.uses and each.name != name),
    )


def _plain_type(annotation: str) -> str:
    """Empty for one that we cannot check."""
    plain = re.sub(r"^(?:typing\.)?Optional\[(.*)\]$", r"\1", annotation).removesuffix(" | None")
    outer, _, inner = plain.removesuffix("]").partition("[")
    if outer not in _TYPES:
        return ""
    return f"list[{inner}]" if outer == "list" and inner and _plain_type(inner) == inner else outer


def _or_none(annotation: str) -> bool:
    return "None" in annotation or "Optional[" in annotation


COMMON = declared_in(
    'profile: str = "standard"  # one of: quick, standard, paper\ndata: str = "auto"\nread_options: dict = None\n'
    "seed: int = 0\nout_dir: str = None\njobs: int = None"
)


def is_path(data: Any) -> bool:
    """Whether a value of `data` is a path or a keyword, and not a recording that was made in Python."""
    return isinstance(data, str | Path)


def check_names(declared: Mapping[str, Parameter], names: list[str]) -> None:
    for name in names:
        if name not in declared:
            raise ValueError(f"There is no parameter {name!r}. {suggestion(name, declared, 'parameters')}")


def check_parameters(declared: Mapping[str, Parameter], given: Mapping[str, Any]) -> None:
    check_names(declared, list(given))
    for name, value in given.items():
        parameter = declared[name]
        if value is None and parameter.optional:
            continue
        if name == "data" and not isinstance(value, str | Path | Real | None):
            continue  # a recording made in Python
        if not _has_type(str(value) if isinstance(value, Path) else value, parameter.type):
            raise ValueError(f"{name} must be of type {parameter.type}, not {value!r}")
        if parameter.choices:
            check_choice(value, name, parameter.choices)
        if name in ("seed", "jobs"):
            check_count(value, name, minimum=int(name == "jobs"))
        if name == "data" and value not in DATA_KEYWORDS and not (value and Path(value).expanduser().exists()):
            raise ValueError(f"data must be {', '.join(DATA_KEYWORDS)} or a path, but {str(value)!r} does not exist")


def parse_value(declared: Mapping[str, Parameter], name: str, text: str) -> Any:
    """The value of `-p NAME TEXT`, in the parameter's declared type.

    A list is `1,2,3` or `[1, 2, 3]`, and a dict is JSON. `None` resets a parameter whose default is None.
    """
    check_names(declared, [name])
    parameter = declared[name]
    if parameter.optional and text in ("None", "null"):
        return None
    try:
        value = _parsed(text, parameter.type)
    except ValueError:
        example = """ (JSON, such as '{"key": 1}')""" if parameter.type == "dict" else ""
        raise ValueError(f"{name} must be of type {parameter.type}{example}, not {text!r}") from None
    check_parameters(declared, {name: value})
    return value


def _parsed(text: str, annotation: str) -> Any:
    outer, _, inner = annotation.removesuffix("]").partition("[")
    if outer == "str":
        return text
    text = text.strip()
    if outer == "bool":
        if text.lower() not in _TRUTHS:
            raise ValueError(text)
        return _TRUTHS[text.lower()]
    if outer in ("int", "float"):
        return _number(text, whole=outer == "int")
    if outer == "dict":
        return _structure(text)
    if outer == "list":
        return _list(text, inner)
    with suppress(SyntaxError, TypeError, ValueError):
        return ast.literal_eval(text)
    return text


def _number(text: str, *, whole: bool) -> float:
    if whole and re.fullmatch(r"[+-]?[\d_]+", text):
        return int(text)  # a float would round a large seed
    number = float(text)
    if not math.isfinite(number) or (whole and not number.is_integer()):
        raise ValueError(text)
    return int(number) if whole else number


def _structure(text: str) -> Any:
    """Written in JSON or in Python."""
    with suppress(ValueError):
        return json.loads(text)
    try:
        return ast.literal_eval(text)
    except (SyntaxError, TypeError):
        raise ValueError(text) from None


def _list(text: str, item_type: str) -> list[Any]:
    if text.startswith("["):
        with suppress(ValueError):
            return _structure(text)
    items = [item.strip() for item in text.removeprefix("[").removesuffix("]").split(",") if item.strip()]
    return [_parsed(item, item_type) if item_type else _number_or_text(item) for item in items]


def _number_or_text(text: str) -> Any:
    for annotation in ("int", "float"):
        with suppress(ValueError):
            return _parsed(text, annotation)
    return text


def _has_type(value: Any, annotation: str) -> bool:
    outer, _, inner = annotation.removesuffix("]").partition("[")
    if not outer:
        return True
    if not isinstance(value, _TYPES[outer]) or (isinstance(value, bool) and outer != "bool"):
        return False
    return outer != "list" or not inner or all(_has_type(item, inner) for item in value)
