"""Reading a notebook's parameters cell, and refusing values that do not fit it.

A parameter is declared as `name: type = default  # help`. A default of None lets the profile
choose, and help that ends in `one of: a, b` lists the only values allowed. In a user's copy the cell may hold any
Python, and a line without its type or help inherits them from the shipped notebook.
"""

import ast
import difflib
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from trialwise._base.validation import check_choice, check_count
from trialwise.reproduce._cells import COMPUTED, cell_from

DATA_KEYWORDS = ("auto", "recorded", "simulated")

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
    for name in [*cell.last, *sorted(cell.stores - set(cell.last))]:
        annotated, known = cell.annotated.get(name), inherited.get(name)
        literal = cell.last[name].literal if name in cell.last else COMPUTED
        if not (annotated or known) and (literal is COMPUTED or name in cell.reads or name.startswith("_")):
            continue  # a step on the way to a parameter
        default = literal if cell.only_literals else values.get(name, None if literal is COMPUTED else literal)
        known = known or Parameter("", None, (), default is None)
        comment = "".join(each.comment + "\n" for each in cell.assignments if each.name == name)
        choices = re.search(r"one of: (.+)", comment)
        declared[name] = Parameter(
            (annotated and _plain_type(annotated.annotation)) or known.type,
            default,
            tuple(choices[1].strip().split(", ")) if choices else known.choices,
            known.optional or bool(annotated and (annotated.literal is None or _or_none(annotated.annotation))),
            tuple(each.name for each in cell.assignments if name in each.uses and each.name != name),
        )
    return declared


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


def check_names(declared: Mapping[str, Parameter], names: list[str]) -> None:
    for name in names:
        if name not in declared:
            close = difflib.get_close_matches(str(name), declared, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"The parameters are {', '.join(declared)}."
            raise ValueError(f"There is no parameter {name!r}. {hint}")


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
    if not outer:
        with suppress(SyntaxError, TypeError, ValueError):
            return ast.literal_eval(text)
        return text
    if outer == "bool":
        return bool(["false", "true", "0", "1", "no", "yes"].index(text.lower()) % 2)
    if outer == "int" and re.fullmatch(r"[+-]?[\d_]+", text):
        return int(text)
    if outer in ("int", "float"):
        number = float(text)
        if not math.isfinite(number) or (outer == "int" and not number.is_integer()):
            raise ValueError(text)
        return int(number) if outer == "int" else number
    if outer == "dict" or text.startswith("["):
        try:
            return json.loads(text)
        except ValueError:
            with suppress(SyntaxError, TypeError, ValueError):
                return ast.literal_eval(text)
            if outer == "dict":
                raise
    items = [item.strip() for item in text.removeprefix("[").removesuffix("]").split(",") if item.strip()]
    return [_parsed(item, inner) if inner else _number_or_text(item) for item in items]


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
