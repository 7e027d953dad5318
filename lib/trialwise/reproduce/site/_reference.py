"""The API reference: a page for each public module that has an `__all__`."""

import importlib
import inspect
from collections.abc import Iterator
from types import ModuleType

from trialwise._base.paths import PACKAGE


def reference_pages() -> dict[str, str]:
    """Each page's reStructuredText, by its path on the site."""
    indexed: set[type] = set()
    pages = {f"reference/{module.__name__}.rst": _page(module, indexed) for module in public_modules()}
    contents = ".. toctree::\n   :glob:\n   :maxdepth: 1\n\n   *\n"
    return pages | {"reference/index.rst": f"API reference\n=============\n\n{contents}"}


def public_modules() -> Iterator[ModuleType]:
    """Those with an `__all__`, and with no underscore at the start of any part of their name."""
    for file in sorted(PACKAGE.rglob("*.py")):
        parts = [part for part in file.relative_to(PACKAGE.parent).with_suffix("").parts if part != "__init__"]
        is_private = any(part.startswith("_") for part in parts)
        if not is_private and "\n__all__" in file.read_text(encoding="utf-8"):
            yield importlib.import_module(".".join(parts))


def _page(module: ModuleType, indexed: set[type]) -> str:
    """A class that an earlier page has `indexed` is described again, but links lead to the first."""
    title = module.__name__
    parts = [f"{title}\n{'=' * len(title)}", f".. automodule:: {title}"]
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.isclass(member):
            parts.append(f".. autoclass:: {name}\n   :members:" + ("\n   :no-index:" if member in indexed else ""))
            indexed.add(member)
        elif inspect.isroutine(inspect.unwrap(member)):
            parts.append(f".. autofunction:: {name}")
        elif not inspect.ismodule(member):
            parts.append(f".. py:data:: {name}")
    return "\n\n".join(parts) + "\n"
