"""Reading a notebook's parameters cell, and refusing values that do not fit it.

A parameter is declared as `name: type = default  # help`. A default of None lets the profile
choose, and help that ends in `one of: a, b` lists the only values allowed.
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

from trialwise._checks import check_choice, check_count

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
    type: str
    default: Any
    choices: tuple[str, ...]


def declared_in(cell: str) -> dict[str, Parameter]:
    declared = {}
    for node in ast.parse(cell).body:
        if isinstance(node, ast.AnnAssign) and node.value is not None:
            choices = re.search(r"#.*one of: (.+)", cell.splitlines()[node.lineno - 1])
            declared[ast.unparse(node.target)] = Parameter(
                ast.unparse(node.annotation),
                ast.literal_eval(node.value),
                tuple(choices[1].strip().split(", ")) if choices else (),
            )
    return declared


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
        if value is None and parameter.default is None:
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
    if parameter.default is None and text in ("None", "null"):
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
    if not isinstance(value, _TYPES[outer]) or (isinstance(value, bool) and outer != "bool"):
        return False
    return outer != "list" or not inner or all(_has_type(item, inner) for item in value)
