"""Building the site in a scratch folder, and putting it in place without touching a user's files."""

import io
import json
import os
import sys
import tempfile
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util.console import strip_escape_sequences
from sphinx.util.docutils import docutils_namespace, patch_docutils

from trialwise._base.files import check_output_folder, write_atomically
from trialwise._base.paths import shortened
from trialwise.reproduce._catalog import notebook_names
from trialwise.reproduce.site._sources import write_sources

_CONFIGURATION = Path(__file__).parent
_LIST = ".trialwise-site.json"  # the files that are ours to replace


def build_site(figures: Path, out: Path) -> bool:
    """Write the site of the notebooks run into `figures`. Returns whether every link and equation is whole."""
    names = _notebooks_in(figures)
    earlier = _earlier_files(out)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder).resolve()
        write_sources(scratch / "sources", figures, names)
        problems = _run_sphinx(scratch)
        _put_in_place(scratch / "html", out, earlier)
    print(problems, end="", file=sys.stderr)
    print(f"Open {shortened(out / 'index.html')}")
    return not problems


def _notebooks_in(figures: Path) -> list[str]:
    names = [name for name in notebook_names() if (figures / name / "results.json").is_file()]
    if not names:
        others = sorted({shortened(path.parents[1]) for path in figures.glob("*/*/results.json")})
        hint = f"Name one of {', '.join(others)}." if others else "Run `trialwise figures` first."
        raise ValueError(f"{shortened(figures)} holds no notebook's results. {hint}")
    return names


def _earlier_files(out: Path) -> set[str]:
    if (out / _LIST).is_file():
        return set(json.loads((out / _LIST).read_text(encoding="utf-8")))
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise ValueError(f"{out} is neither empty nor an earlier site: choose another --out")
    check_output_folder(out)
    return set()


def _run_sphinx(scratch: Path) -> str:
    """Turn scratch/sources into scratch/html. Returns Sphinx's warnings."""
    warnings = io.StringIO()
    with patch_docutils(_CONFIGURATION), docutils_namespace():
        sphinx = Sphinx(
            srcdir=scratch / "sources",
            confdir=_CONFIGURATION,
            outdir=scratch / "html",
            doctreedir=scratch / "doctrees",
            buildername="html",
            status=None,
            warning=warnings,
        )
        sphinx.build()
    return strip_escape_sequences(warnings.getvalue()).replace(f"{scratch / 'sources'}{os.sep}", "")


def _put_in_place(built: Path, out: Path, earlier: set[str]) -> None:
    files = {path.relative_to(built).as_posix() for path in built.rglob("*") if path.is_file()}
    for file in sorted(files - earlier):
        if (out / file).exists():
            raise ValueError(f"The site would replace your file {out / file}: move it, or choose another --out")
    write_atomically(out / _LIST, json.dumps(sorted(earlier | files)))  # whole even if we are cut short
    for file in files:
        write_atomically(out / file, (built / file).read_bytes())
    for file in earlier - files:
        if (out / file).resolve().is_relative_to(out.resolve()):
            (out / file).unlink(missing_ok=True)
    write_atomically(out / _LIST, json.dumps(sorted(files)))
