"""Which code is running: the libraries' versions, and a digest of our own."""

import hashlib
import importlib.metadata
import platform
from functools import cache

import trialwise
from trialwise._base.paths import DATA, PACKAGE, paper_files

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "statsmodels", "pandas", "matplotlib")


@cache
def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"trialwise": trialwise.__version__, "python": platform.python_version(), **libraries}


@cache
def library_digest() -> str:
    """Covers the library's code, the papers' packages, the registry and the claims, alike in a clone and a wheel."""
    code = [file for file in PACKAGE.rglob("*.py") if "_shipped" not in file.relative_to(PACKAGE).parts]
    files = [*code, *paper_files(), *DATA.glob("*.toml"), *DATA.glob("claims/*.csv")]
    return hashlib.sha1(b"".join(sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files))).hexdigest()
