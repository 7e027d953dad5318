"""`trialwise cache`."""

from argparse import Namespace
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("cache", help="show what the cache holds, or clear it")
    parser.add_argument("--clear", action="store_true", help="remove cached steps and compiled code, not recordings")
    parser.set_defaults(run=_cache)


def _cache(given: Namespace) -> bool:
    from trialwise._base.paths import cache_dir
    from trialwise._cache_space import kernels, limit_bytes, remove, steps, steps_dir

    limit = limit_bytes()
    if given.clear:
        remove([*steps(), *kernels()])
    recordings = cache_dir() / "data"
    for what, sizes, folder in [
        ("cached steps", [entry.size for entry in steps()], steps_dir()),
        ("compiled code", [entry.size for entry in kernels()], cache_dir() / "numba"),
        ("recordings", [file.stat().st_size for file in recordings.rglob("*") if file.is_file()], recordings),
    ]:
        print(f"{what:<14}{sum(sizes) / 1e6:>9.1f} MB  {folder}")
    print(f"Steps and code are held to {limit / 1e9:g} GB (TRIALWISE_CACHE_LIMIT_GB). Recordings are never removed.")
    return True
