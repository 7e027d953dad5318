"""The public surface of whichever trialwise is on the path.

At a release, `python tests/released/surface.py` adds it to surface.json. Nothing is ever taken out of that record.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

import trialwise
from trialwise import cli
from trialwise._base.paths import CHECKOUT
from trialwise.reproduce._catalog import notebook_names, parameters_of
from trialwise.reproduce._claims import published_claims

RECORD = Path(__file__).with_name("surface.json")


def signature(function):
    """As `a, b=, *, c=`, without types or the values of defaults. A name that cannot be passed is left out."""
    parts = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        parts.append(stars + each.name + "=" * (each.default is not each.empty))
    return f"({', '.join(parts)})"


def is_ours(value):
    return getattr(value, "__module__", "").startswith("trialwise")


def describe(name, value):
    value = getattr(value, "py_func", value)
    has_signature = callable(value) and is_ours(value) and not (inspect.isclass(value) and issubclass(value, Exception))
    yield name, signature(value) if has_signature else ""
    if inspect.isclass(value) and is_ours(value):
        members = {key for base in value.__mro__ if is_ours(base) for key in vars(base)}
        members |= {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
        for key in sorted(members):
            if not key.startswith("_"):
                member = getattr(value, key, None)
                yield f"{name}.{key}", signature(member) if inspect.isroutine(member) and is_ours(member) else ""


def public_names(module):
    if hasattr(module, "__all__"):
        return module.__all__
    assigned = re.findall(r"(?m)^([A-Z]\w*)\b[^=\n]*= ", inspect.getsource(module))
    defined = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
    return [key for key in [*assigned, *defined] if not key.startswith("_")]


def python_names():
    found = dict(describe("trialwise.load", trialwise.load))
    for each in pkgutil.walk_packages(trialwise.__path__, "trialwise."):
        if "._" not in each.name:
            module = importlib.import_module(each.name)
            for key in public_names(module):
                found |= dict(describe(f"{each.name}.{key}", getattr(module, key)))
    return found


def flags():
    commands = argparse.ArgumentParser().add_subparsers()
    for module in pkgutil.iter_modules(cli.__path__):
        importlib.import_module(f"trialwise.cli.{module.name}").add_commands(commands)
    return [
        f"trialwise {name} {flag}"
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest.upper()]
    ]


def surface():
    """Each promised thing by name, with its signature, type or choices if it has any."""
    targets = re.findall(r"(?m)^([a-z][\w-]*):", (CHECKOUT / "Makefile").read_text())
    found = python_names() | dict.fromkeys([*flags(), *(f"make {target}" for target in targets)], "")
    for notebook in notebook_names():
        for name, parameter in parameters_of(notebook).items():
            found[f"{notebook} -p {name}"] = parameter.type
            found |= {f"{notebook} -p {name} {choice}": "" for choice in parameter.choices}
        found |= {f"{notebook} claim {id}": "" for id in published_claims(notebook)}
    return found


if __name__ == "__main__":
    earlier = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    RECORD.write_text(json.dumps(earlier | surface(), indent=0, sort_keys=True) + "\n")
