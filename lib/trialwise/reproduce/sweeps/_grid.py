"""What a sweep is asked to do, from flags, a YAML file or an earlier sweep's folder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from trialwise._base.text import suggestion
from trialwise.readers._options import OPTIONS, TABLE_OPTIONS, checked_options
from trialwise.reproduce._catalog import is_users, parameters_of
from trialwise.reproduce._parameters import DATA_KEYWORDS, Parameter, check_names, check_parameters, parse_value
from trialwise.reproduce.sweeps._folder import read_request

_FILE_KEYS = ("notebook", "grid", "parameters", "metrics")
_READING_OPTION = Parameter(type="", default=None, choices=(), optional=True)


@dataclass
class Grid:
    """`notebook` is a shipped name or an absolute path. Every combination of `axes` runs, with `fixed`."""

    notebook: str
    axes: dict[str, list[Any]] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)
    metrics: list[str] = field(default_factory=list)


def read_grid(
    what: str, axes: Sequence[str] = (), fixed: Sequence[Sequence[str]] = (), metrics: Sequence[str] = ()
) -> Grid:
    """The checked grid that `what` names, changed by the texts of `--grid`, `-p` and `--metric`."""
    path = Path(what).expanduser()
    if path.suffix in (".yaml", ".yml"):
        stored, base = _read_yaml(path), path.parent
    elif (path / "sweep.json").is_file():
        stored, base = read_request(path), path
    else:
        stored, base = {"notebook": what}, Path.cwd()
    grid = Grid(stored["notebook"], metrics=list(dict.fromkeys(metrics or stored.get("metrics") or [])))
    if is_users(grid.notebook):
        grid.notebook = str((base / Path(grid.notebook).expanduser()).resolve())
    declared = parameters_of(grid.notebook)
    declared |= dict.fromkeys(reading_options_of(declared), _READING_OPTION)

    flagged_axes = [_split_axis(text) for text in axes]
    flagged = [name for name, _ in flagged_axes] + [name for name, _ in fixed]
    _refuse_repeats(flagged)
    _refuse_repeats([*(stored.get("grid") or {}), *(stored.get("parameters") or {})])
    for folder, new_axes, new_fixed in [
        (base, _without(stored.get("grid"), flagged), _without(stored.get("parameters"), flagged)),
        (Path.cwd(), flagged_axes, fixed),
    ]:
        grid.axes |= {name: _axis(declared, name, values, folder) for name, values in new_axes}
        grid.fixed |= {name: _value(declared, name, value, folder) for name, value in new_fixed}
    _check_that_it_can_run(grid, declared)
    return grid


def reading_options_of(declared: dict[str, Parameter]) -> list[str]:
    """Those that a sweep can set by their own names. A name that is also a parameter is the notebook's."""
    return [name for name in OPTIONS if name not in declared] if "read_options" in declared else []


def _check_that_it_can_run(grid: Grid, declared: dict[str, Parameter]) -> None:
    if not grid.axes:
        raise ValueError("There is nothing to sweep: give --grid KEY=A,B,C, or a YAML file with a `grid`.")
    given = grid.axes | grid.fixed
    for name in given:
        behind = [each for each in declared[name].feeds if each not in given]
        if behind:
            raise ValueError(
                f"The parameters cell computes {behind[0]} from {name}, and a sweep sets {name} only after that cell. "
                f"Move the line that sets {behind[0]} to the next cell."
            )
    if "out_dir" not in declared:
        raise ValueError(f"{grid.notebook} cannot be swept: its parameters cell lacks `out_dir: str = None`")


def _without(entries: dict[str, Any] | None, names: list[str]) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in (entries or {}).items() if name not in names]


def _refuse_repeats(names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name} is given twice")


def _split_axis(text: str) -> tuple[str, list[str]]:
    """Commas inside brackets belong to a value: `ranks=[1,2],[3,4]`."""
    name, equals, rest = text.partition("=")
    values, depth = [""], 0
    for character in rest:
        if character in "[{":
            depth += 1
        elif character in "]}":
            depth -= 1
        if character == "," and depth == 0:
            values.append("")
        else:
            values[-1] += character
    if not equals or not all(value.strip() for value in values):
        raise ValueError(f"--grid takes KEY=A,B,C with no empty value, not {text!r}")
    return name.strip(), [value.strip() for value in values]


def _axis(declared: dict[str, Parameter], name: str, given: Any, base: Path) -> list[Any]:
    check_names(declared, [name])
    if name == "jobs":
        raise ValueError("jobs does not change a result, so it cannot be swept")
    if not isinstance(given, list) or not given:
        raise ValueError(f"the grid must give {name} a list of values, not {given!r}")
    values = [_value(declared, name, value, base) for value in given]
    for value in values:
        if values.count(value) > 1:
            raise ValueError(f"the grid gives {name} the value {value!r} twice")
    return values


def _value(declared: dict[str, Parameter], name: str, value: Any, base: Path) -> Any:
    check_names(declared, [name])
    if name == "out_dir":
        raise ValueError("A sweep sets out_dir for each run: use --out")
    if declared[name] is _READING_OPTION:
        return _reading_option(name, value, base)
    if name == "data" and isinstance(value, str) and value and value not in DATA_KEYWORDS:
        value = str((base / Path(value).expanduser()).resolve())
    if not isinstance(value, str):
        if name == "data":
            raise ValueError(f"data must be {', '.join(DATA_KEYWORDS)} or a path, not {value!r}")
        check_parameters(declared, {name: value})
        value = repr(value)
    # Through text, so that a file and a flag give one value. It also mends YAML, which reads 1e-3 as text.
    value = parse_value(declared, name, value)
    if name == "read_options" and value:
        value |= {key: _table(value[key], base) for key in TABLE_OPTIONS if key in value}
    return value


def _reading_option(name: str, value: Any, base: Path) -> Any:
    """In the form that reading gives it, so that a file and a flag give one value."""
    if value in (None, "None"):
        return None
    if name in TABLE_OPTIONS:
        return _table(value, base)
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):  # a list within --grid
        value = value[1:-1]
    value = checked_options({name: value}).peek(name)
    return list(value) if isinstance(value, tuple) else value


def _table(value: Any, base: Path) -> Any:
    """A file by its full path. Any other text names a table inside the recording."""
    is_file = isinstance(value, str) and (base / Path(value).expanduser()).is_file()
    return str((base / Path(value).expanduser()).resolve()) if is_file else value


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        text = path.read_text(encoding="utf-8")
        content = yaml.safe_load(text)
        _refuse_repeated_keys(yaml.compose(text, yaml.SafeLoader))
    except (yaml.YAMLError, ValueError) as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(content, dict) or not isinstance(content.get("notebook"), str):
        raise ValueError(f"{path} must name a notebook, as in `notebook: xia2020_tensor`")
    for key, value in content.items():
        if key not in _FILE_KEYS:
            raise ValueError(f"{path} has the unknown key {key!r}. {suggestion(key, _FILE_KEYS, 'keys')}")
        if key in ("grid", "parameters") and not isinstance(value, dict | None):
            raise ValueError(f"{path}: `{key}` must hold lines of the form `name: ...`")
    names = content.get("metrics") or []
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{path}: `metrics` must be a list of names")
    return content


def _refuse_repeated_keys(node: yaml.Node | None) -> None:
    """PyYAML would keep the last in silence."""
    if isinstance(node, yaml.MappingNode):
        _refuse_repeats([key.value for key, _ in node.value])
        for _, value in node.value:
            _refuse_repeated_keys(value)
