"""What a sweep is asked to do, from flags, a YAML file or an earlier sweep's folder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from nbformat import NotebookNode

from trialwise._base.modules import import_from
from trialwise._base.paths import NOTEBOOKS
from trialwise._base.text import suggestion
from trialwise.readers._options import TABLE_OPTIONS
from trialwise.reproduce._catalog import parameters_in, read_notebook, read_notebook_file
from trialwise.reproduce._parameters import DATA_KEYWORDS, Parameter, check_names, check_parameters, parse_value
from trialwise.reproduce.sweeps._folder import read_request

_FILE_KEYS = ("notebook", "grid", "parameters", "metrics")
_NOTEBOOK_SUFFIXES = (".py", ".ipynb")


@dataclass
class Grid:
    """`notebook` is a shipped name or an absolute path. Every combination of `axes` runs, with `fixed`."""

    notebook: str
    axes: dict[str, list[Any]] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)
    metrics: list[str] = field(default_factory=list)

    @property
    def shipped(self) -> bool:
        return not self.notebook.endswith(_NOTEBOOK_SUFFIXES)

    @property
    def environment(self) -> dict[str, str]:
        """Lets a user's notebook import the modules beside it, as it can in JupyterLab."""
        return {} if self.shipped else {"_TRIALWISE_NOTEBOOK_FOLDER": str(Path(self.notebook).parent)}

    def read_notebook(self) -> NotebookNode:
        return read_notebook(self.notebook) if self.shipped else read_notebook_file(Path(self.notebook))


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
    if not grid.shipped:
        grid.notebook = str((base / Path(grid.notebook).expanduser()).resolve())
        import_from(NOTEBOOKS)
        import_from(Path(grid.notebook).parent)  # for its parameters cell, and the digest of its modules
    declared = parameters_in(grid.read_notebook())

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
        tables = {key: base / Path(value[key]).expanduser() for key in TABLE_OPTIONS if isinstance(value.get(key), str)}
        value |= {key: str(table.resolve()) for key, table in tables.items() if table.is_file()}
    return value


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
