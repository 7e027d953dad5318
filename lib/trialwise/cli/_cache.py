"""`trialwise cache`."""

from argparse import Namespace
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("cache", help="show what the cache holds, or clear it")
    parser.add_argument("--clear", action="store_true", help="remove cached steps and compiled code, not recordings")
    parser.set_defaults(run=_cache)


def _cache(given: Namespace) -> bool:
    from trialwise._base.paths import cache_dir, kernels_dir
    from trialwise.reproduce.cache._space import clear, compiled_files, limit_bytes, steps_dir

    limit = limit_bytes()
    if given.clear:
        clear()
    recordings = cache_dir() / "data"
    for what, folder, paths in [
        ("cached steps", steps_dir(), steps_dir().rglob("*")),
        ("compiled code", kernels_dir(), compiled_files()),
        ("recordings", recordings, recordings.rglob("*")),
    ]:
        size = sum(path.stat().st_size for path in paths if path.is_file())
        print(f"{what:<14}{size / 1e6:>9.1f} MB  {folder}")
    print(f"Steps are held to {limit / 1e9:g} GB (TRIALWISE_CACHE_LIMIT_GB). Recordings are never removed.")
    return True
