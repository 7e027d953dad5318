"""The `trialwise` command. Each module adds its subcommands, and imports the library only to run one."""

import argparse
import gc
import importlib
import io
import pkgutil
import sys
from collections.abc import Sequence

import trialwise


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="trialwise", description=trialwise.__doc__)
    parser.add_argument("--version", action="version", version=f"trialwise {trialwise.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        if hasattr(module, "add_commands"):
            module.add_commands(commands)
    arguments = parser.parse_args(argv)
    gc.set_threshold(50_000)  # by default, a third of the time of importing goes into looking for garbage
    # If it is installed, nbformat's jsonschema spends a second on this checker of addresses, which notebooks never use.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    if isinstance(sys.stdout, io.TextIOWrapper):  # redirected on Windows, it cannot take every letter of a label
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return 0 if arguments.run(arguments) else 1
    except (ValueError, OSError) as error:
        print(f"trialwise: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("trialwise: interrupted; finished steps are kept", file=sys.stderr)
        return 130
