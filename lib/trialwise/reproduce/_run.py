"""What a notebook talks to: its settings, data, cache, figures, numbers and claims."""

import ast
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from IPython.display import Markdown, display
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from trialwise._paths import figures_dir
from trialwise._text import csv_text
from trialwise.plots._files import render
from trialwise.plots._style import stamp, use_style
from trialwise.reproduce._cache import cached_map, call, call_on_each
from trialwise.reproduce._catalog import parameters_of
from trialwise.reproduce._claims import published_claims
from trialwise.reproduce._fingerprint import versions
from trialwise.reproduce._parameters import DATA_KEYWORDS, check_names, check_parameters, declared_in
from trialwise.reproduce._rendering import show
from trialwise.reproduce._results import publish
from trialwise.reproduce._scorecard import claims_table
from trialwise.reproduce._sources import MODEL, Source, own_recording, public_or_simulated


class Run:
    """One run of the notebook `name`, whose parameters are read from `namespace` (its `globals()`).

    Outputs are held back until `finish`, so a run that fails leaves earlier ones whole.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        self._name = name
        self._parameters = _checked_parameters(name, namespace)
        self.jobs: int = self._parameters.pop("jobs", None) or joblib.cpu_count()
        self._out_dir = self._parameters.pop("out_dir", None)
        self._data = self._parameters.get("data")
        self._quick = self._parameters["profile"] == "quick"
        self._published = published_claims(name)
        self._sources: list[Source] = []
        self._metrics: dict[str, float] = {}
        self._claims: dict[str, dict[str, str]] = {}
        self._figures: dict[str, dict[str, str]] = {}
        self._files: dict[str, bytes] = {}
        # Tasks run side by side, each on one thread: rounding then does not depend on `jobs`.
        threadpool_limits(1)
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # for later imports
        use_style()

    @property
    def own_data(self) -> bool:
        """Whether `data` is the user's recording."""
        return self._data is not None and not (isinstance(self._data, str) and self._data in DATA_KEYWORDS)

    def choose(self, name: str, *, quick: Any, standard: Any, paper: Any) -> Any:
        """The parameter `name` if it was set, and otherwise the profile's value."""
        if self._parameters.get(name) is None:
            self._parameters[name] = {"quick": quick, "standard": standard, "paper": paper}[self._parameters["profile"]]
        return self._parameters[name]

    def load(
        self,
        dataset: str,
        *,
        recorded: Callable[[], Any],
        simulated: Callable[[], Any],
        own: Callable[[Any], Any] | None = None,
        evidence: str = "other recordings",
    ) -> tuple[Any, Source]:
        """What `data` asks for, and its source. `own` turns the user's recording into the same form.

        The first source loaded is the default for figures and claims.
        """
        if not self.own_data:
            loaded, source = public_or_simulated(self._data or "auto", dataset, recorded, simulated, evidence)
        elif own is None:
            raise ValueError(f"this part of {self._name} runs only on {dataset} or a simulation")
        else:
            recording, source = own_recording(self._data, self._parameters.get("read_options") or {})
            loaded = own(recording)
        print(source.stamp)
        return loaded, self._used(source)

    def _used(self, source: Source | None) -> Source:
        source = source or (self._sources[0] if self._sources else MODEL)
        if source not in self._sources and source.kind != "schematic":
            self._sources.append(source)
        return source

    def map(
        self, function: Callable[..., Any], items: Iterable[Any], label: str, *, batch: int = 1, **options: Any
    ) -> list[Any]:
        """`function(item, **options)` for each item: cached, in `jobs` processes, with a progress bar.

        Items that take only milliseconds are best sent and stored `batch` at a time.
        """
        items = list(items)
        batches = [items[start : start + batch] for start in range(0, len(items), batch)]
        results = cached_map(partial(call_on_each, partial(function, **options)), batches, self.jobs, label)
        return [result for part in results for result in part]

    def cached(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """`function(*arguments, **options)`, computed once for these inputs and this code."""
        return cached_map(call, [partial(function, *arguments, **options)], 1, None)[0]

    def save(
        self,
        fig: Figure,
        name: str,
        caption: str,
        *,
        source: Source | Sequence[Source] | None = None,
        **tables: pd.DataFrame,
    ) -> None:
        """Stamp and show a figure, and keep it with each table of plotted numbers (NAME_KEY.csv)."""
        sources = source if isinstance(source, Sequence) else [source]
        words = "; ".join(dict.fromkeys(self._used(each).stamp for each in sources))
        stamp(fig, words + (" (quick profile)" if self._quick else ""))
        self._files |= {f"{name}.{kind}": content for kind, content in render(fig).items()}
        show(self._files[f"{name}.png"], caption)
        self._figures[name] = {"name": name, "caption": caption, "source": words}
        for key, table in tables.items():
            self.save_table(table, f"{name}_{key}")

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        """Keep a table as NAME.csv. An index is written if it has a name."""
        self._files[f"{name}.csv"] = csv_text(table.reset_index() if any(table.index.names) else table).encode()

    def report(self, *, band: tuple[float, float] | None = None, **metrics: float) -> None:
        """Print numbers, rounded, and keep them for results.json. One that is undefined is left out.

        `band` is for results whose digits depend on the processor: the tests, which run `quick` on
        simulated data, then check that each lies in that range.
        """
        under_test = self._quick and not self.own_data and self._data in (None, "simulated")
        for name, value in metrics.items():
            number = int(value) if isinstance(value, Integral) else float(value)
            self._metrics.pop(name, None)
            if not math.isfinite(number):
                print(f"{name}: undefined on these data")
                continue
            self._metrics[name] = number
            shown = str(number) if isinstance(number, int) else f"{number:.3g}"
            if band and under_test:
                side = "within" if band[0] <= number <= band[1] else "OUTSIDE"
                shown = f"≈{shown} ({side} {band[0]:g} to {band[1]:g})"
            print(f"{name}: {shown}")

    def published(self, id: str) -> str:
        """The paper's value for a claim."""
        return self._published[id]["published"]

    def claim(self, id: str, ours: str, agrees: bool, *, source: Source | None = None) -> None:
        """Record our value for a published claim, and whether it meets the claim's rule."""
        self._record(id, ours, "agrees" if agrees else "differs", "", source)

    def untestable(self, id: str, reason: str, *, ours: str = "", source: Source | None = None) -> None:
        self._record(id, ours, "untestable", reason, source)

    def _record(self, id: str, ours: str, verdict: str, reason: str, source: Source | None) -> None:
        if id not in self._published:
            raise ValueError(f"{self._name} has no claim {id!r}")
        if self._quick:
            verdict, reason = "untestable", "the quick profile is too small to judge"
        evidence = self._used(source).evidence or ""
        self._claims[id] = self._published[id] | {
            "ours": ours,
            "evidence": evidence,
            "verdict": verdict,
            "reason": reason,
        }

    def finish(self) -> None:
        """Write every output, and show the claims table."""
        claims = []
        if not self.own_data:
            if missing := [id for id in self._published if id not in self._claims]:
                raise ValueError(f"these claims were neither judged nor called untestable: {', '.join(missing)}")
            claims = [self._claims[id] for id in self._published]
        main = self._used(None)
        if not isinstance(self._data, str | Path | None):
            self._parameters["data"] = "a recording made in Python"
        label = "recorded" if main.kind == "model" else main.kind
        out = Path(self._out_dir or figures_dir() / f"{label}-{self._parameters['profile']}").expanduser()
        results = {
            "notebook": self._name,
            "parameters": self._parameters,
            "data": {
                "source": main.kind,
                "description": [source.stamp for source in self._sources],
                "hashes": {file: digest for source in self._sources for file, digest in source.hashes.items()},
            },
            "versions": versions(),
            "metrics": self._metrics,
            "claims": claims,
            "figures": list(self._figures.values()),
        }
        publish(out / self._name, results, self._files)
        if not self._out_dir:
            print(f"Figures, tables and results.json are in {os.path.relpath(out / self._name)}")
        if self._published and (self.own_data or self._quick):
            print(
                f"The paper's claims are not judged {'on your recording' if self.own_data else 'in the quick profile'}."
            )
        elif claims:
            display(Markdown(claims_table(claims)))


def _checked_parameters(name: str, namespace: Mapping[str, Any]) -> dict[str, Any]:
    # IPython's history holds the parameters cell as the user edited it, and the cell that papermill
    # injected. Papermill itself only warns of a misspelt name.
    history = namespace.get("In", [])
    cells = [cell for cell in history if re.search(r"^profile: str =", cell, re.MULTILINE)]
    declared = declared_in(cells[-1]) if cells else parameters_of(name)
    for cell in history:
        if cell.startswith("# Parameters\n") and cell not in cells:
            assignments = [node for node in ast.parse(cell).body if isinstance(node, ast.Assign)]
            check_names(declared, [ast.unparse(node.targets[0]) for node in assignments])
    values = {key: namespace.get(key, parameter.default) for key, parameter in declared.items()}
    check_parameters(declared, values)
    return values
