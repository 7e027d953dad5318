"""What a notebook talks to: its settings, data, cache, figures, numbers and claims."""

import io
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import joblib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from trialwise._base.files import check_output_folder
from trialwise._base.paths import figures_beside, from_here
from trialwise._base.text import csv_text, markdown_text
from trialwise.checks import Revision
from trialwise.findings import Finding
from trialwise.plots._census import census, only_notes
from trialwise.plots._files import render
from trialwise.plots._style import stamp, use_style
from trialwise.reproduce._cache import cached_map, call, call_on_each
from trialwise.reproduce._claims import Control, Ledger, published_claims
from trialwise.reproduce._fingerprint import versions
from trialwise.reproduce._named_files import parameter_files
from trialwise.reproduce._parameters import DATA_KEYWORDS
from trialwise.reproduce._private_paths import with_names
from trialwise.reproduce._rendering import Summary, browse, in_words, quiet_stop, show
from trialwise.reproduce._results import publish, stored_findings
from trialwise.reproduce._settings import Settings
from trialwise.reproduce._sources import MODEL, Source, own_recording, public_or_simulated
from trialwise.reproduce._verdicts import claims_table, sentence, summary

if TYPE_CHECKING:
    from trialwise.questions import Answer


class Run:
    """One run of the notebook `name`, whose parameters are read from `namespace` (its `globals()`).

    Outputs are held back until `finish`, so a run that fails leaves earlier ones whole.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        self._name = name
        self._settings = Settings(name, namespace)
        self._parameters = self._settings.values
        # JupyterLab starts a kernel in its notebook's folder. A script and VS Code say where their file is.
        file = namespace.get("__file__") or namespace.get("__vsc_ipynb_file__")
        self._default_out = figures_beside(Path(file).absolute().parent if file else Path.cwd())
        check_output_folder(Path(self._parameters.get("out_dir") or self._default_out).expanduser())
        self.jobs: int = self._parameters.get("jobs") or joblib.cpu_count()
        self._ledger = Ledger(name, published_claims(name))
        self._sources: list[Source] = []
        self._metrics: dict[str, float] = {}
        self._findings: dict[str, Finding] = {}
        self._methods = ""
        self._caveats: list[str] = []
        self._leads: list[str] = []
        self._summary = Summary()
        self._figures: dict[str, dict[str, Any]] = {}
        self._files: dict[str, bytes] = {}
        # Tasks run side by side, each on one thread: rounding then does not depend on `jobs`.
        threadpool_limits(1)
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")  # for later imports
        use_style()

    @property
    def _data(self) -> Any:
        return self._parameters.get("data")

    @property
    def _quick(self) -> bool:
        return self._parameters["profile"] == "quick"

    @property
    def own_data(self) -> bool:
        """Whether `data` is the user's recording."""
        self._settings.follow()
        return self._data is not None and not (isinstance(self._data, str) and self._data in DATA_KEYWORDS)

    def choose(self, name: str, *, quick: Any, standard: Any, paper: Any) -> Any:
        """The parameter `name` if it was set, and otherwise the profile's value."""
        self._settings.spend("profile")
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
        self._settings.spend("data", "read_options")
        if not self.own_data:
            loaded, source = public_or_simulated(self._data or "auto", dataset, recorded, simulated, evidence)
        elif own is None:
            raise ValueError(f"this part of {self._name} runs only on {dataset} or a simulation")
        else:
            recording, source = own_recording(self._data, self._parameters.get("read_options") or {})
            if any(each.kind == "own" and each != source for each in self._sources):
                self._settings.outdate("Your recording")
                self._settings.require_current()
            loaded = own(recording)
        print(source.stamp)
        return loaded, self._used(source)

    def _used(self, source: Source | None) -> Source:
        self._settings.note_result()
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
        words = self._stamp(fig, source)
        self._files |= {f"{name}.{kind}": content for kind, content in render(fig, draft=self._quick).items()}
        show(self._files[f"{name}.png"], caption, census(fig))
        self._figures[name] = {"name": name, "caption": caption, "source": words, "empty": only_notes(fig)}
        for key, table in tables.items():
            self.save_table(table, f"{name}_{key}")

    def show(self, fig: Figure, caption: str, *, source: Source | Sequence[Source] | None = None) -> None:
        """Stamp and show a picture that explains a step, and keep no file of it."""
        show(self._picture(fig, source), caption, census(fig))

    def browse(self, draw: Callable[[Any], Figure], items: Sequence[Any], caption: str, *, label: str = "item") -> None:
        """`draw(item)` under a slider over `items` in JupyterLab. Anywhere else, a still picture of the first."""
        if not len(items):
            return self.say(f"There is no {label} to show.")
        fig = draw(items[0])
        still = self._picture(fig, None)
        show(still, caption, census(fig), browse(lambda row: self._picture(draw(items[row]), None), len(items), label))

    def _picture(self, fig: Figure, source: Source | Sequence[Source] | None) -> bytes:
        self._stamp(fig, source)
        return render(fig, with_pdf=False)["png"]

    def _stamp(self, fig: Figure, source: Source | Sequence[Source] | None) -> str:
        sources = source if isinstance(source, Sequence) else [source]
        words = "; ".join(dict.fromkeys(self._used(each).stamp for each in sources))
        stamp(fig, words + (" (quick profile)" if self._quick else ""))
        return words

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        """Keep a table as NAME.csv. An index is written if it has a name."""
        self._settings.note_result()
        self._files[f"{name}.csv"] = csv_text(table.reset_index() if any(table.index.names) else table).encode()

    def save_arrays(self, name: str, **arrays: Any) -> None:
        """Keep arrays as NAME.npz, which opens without pickle."""
        self._settings.note_result()
        plain = {key: np.asarray(array) for key, array in arrays.items()}
        file = io.BytesIO()
        np.savez(file, **{key: a.astype(str) if a.dtype == object else a for key, a in plain.items()})  # type: ignore[arg-type]
        self._files[f"{name}.npz"] = file.getvalue()

    def say(self, text: str, *, at_top: bool = False) -> None:
        """Show a sentence that code wrote, and `at_top` in the summary too. Plain text: it may hold users' labels."""
        if at_top:
            self._leads.append(markdown_text(text))
        in_words(markdown_text(text))

    def keep(self, **metrics: float) -> None:
        """Keep numbers for results.json and for sweeps. One that is undefined is left out."""
        self._settings.note_result()
        for name, value in metrics.items():
            self._metrics.pop(name, None)
            if value is not None and math.isfinite(value):
                self._metrics[name] = int(value) if isinstance(value, Integral) else float(value)

    def report(self, *, band: tuple[float, float] | None = None, **metrics: float) -> None:
        """`keep` numbers, and print them. A quick, simulated run also says whether each lies within `band`."""
        self.keep(**metrics)
        under_test = self._quick and not self.own_data and self._data in (None, "simulated")
        for name in metrics:
            if (number := self._metrics.get(name)) is None:
                print(f"{name}: undefined on these data")
                continue
            shown = str(number) if isinstance(number, int) else f"{number:.3g}"
            if band and under_test:
                side = "within" if band[0] <= number <= band[1] else "OUTSIDE"
                shown = f"≈{shown} ({side} {band[0]:g} to {band[1]:g})"
            print(f"{name}: {shown}")

    def published(self, id: str) -> str:
        """The paper's value for a claim."""
        return self._ledger.published(id)["published"]

    def claim(
        self,
        id: str,
        ours: str,
        agrees: bool,
        *,
        source: Source | None = None,
        if_agrees: Control = None,
        if_differs: Control = None,
        cause: str = "unknown",
        revised: Revision | None = None,
    ) -> None:
        """Record and show our value for a published claim, whether it meets the rule, and the check of that outcome.

        `if_agrees` and `if_differs` are each a `checks.Check`, or a function that makes one only if it is needed.
        `cause` is the likeliest one, should a difference be conclusive: the paper's text, the authors' program,
        our stand-in data or unknown. An explanation may follow, after a colon.
        """
        control = None if self.own_data else if_agrees if agrees else if_differs
        self._ledger.judge(id, ours, bool(agrees), self._used(source).evidence or "", control, cause, revised)
        self._show_claim(id)

    def untestable(self, id: str, reason: str, *, ours: str = "", source: Source | None = None) -> None:
        self._ledger.leave_open(id, ours, self._used(source).evidence or "", reason)
        self._show_claim(id)

    def _show_claim(self, id: str) -> None:
        if self._quick:
            self._ledger.withhold(id, "the quick profile is too small to judge")
        if self._summary.shown:  # a notebook without one gets all its verdicts at the end
            in_words(sentence(self._ledger.claims[id], judged=not (self._quick or self.own_data)))

    def finding(self, finding: Finding) -> None:
        """Record and show an answer about the recording. The first is the headline."""
        self._settings.note_result()
        self._findings[finding.question] = finding
        in_words(finding._repr_markdown_())

    def methods(self, paragraph: str) -> None:
        """Record and show a methods paragraph in plain text, to which the software's versions are added."""
        used = versions()
        self._methods = (
            f"{' '.join(paragraph.split())} The analysis was run with trialwise {used['trialwise']}, which builds on "
            f"NumPy {used['numpy']} (Harris et al. 2020) and SciPy {used['scipy']} (Virtanen et al. 2020)."
        )
        self._files["methods.txt"] = f"{self._methods}\n".encode()
        in_words(f"> {markdown_text(self._methods)}")

    def answer(self, answer: "Answer") -> None:
        """Record a question's whole answer: its findings, tables, caveats and methods. The last two are shown."""
        self._findings = {finding.question: finding for finding in answer.findings}
        for name, table in {"units": answer.units, "trials": answer.trials, **answer.tables}.items():
            if len(table):
                self.save_table(table, name)
        self._caveats = [" ".join(caveat.split()) for caveat in answer.caveats]
        if self._caveats:
            in_words("**What this does not show**\n\n" + "\n".join(f"- {markdown_text(c)}" for c in self._caveats))
        in_words("**Methods, to paste**")
        self.methods(answer.methods)

    def stop_with(self, answer: "Answer") -> NoReturn:
        """Finish early with this answer, where the recording cannot support the steps below."""
        self.finding(answer.headline)
        self.answer(answer)
        self.stop()

    def stop(self) -> NoReturn:
        """`finish` here, and run none of the cells below."""
        self.finish()
        raise quiet_stop()

    def summary(self) -> None:
        """Leave a place here, which `finish` fills with what was found."""
        self._summary.reserve()

    def finish(self) -> None:
        """Write every output, and show what was found: in the place that `summary` left, or else here."""
        self._settings.finish()
        claims = [] if self.own_data else self._ledger.complete()
        main = self._used(None)
        parameters = {name: value for name, value in self._parameters.items() if name not in ("jobs", "out_dir")}
        if not isinstance(self._data, str | Path | None):
            parameters["data"] = "a recording made in Python"
        out_dir = self._parameters.get("out_dir")
        label = "recorded" if main.kind == "model" else main.kind
        out = Path(out_dir or self._default_out / f"{label}-{self._parameters['profile']}").expanduser()
        files = parameter_files(parameters)
        results = {
            "notebook": self._name,
            "parameters": with_names(parameters),
            **({"parameter_files": files} if files else {}),
            **({"changed_midway": with_names(self._settings.earlier)} if self._settings.earlier else {}),
            "data": {
                "source": main.kind,
                "description": [source.stamp for source in self._sources],
                "hashes": {file: digest for source in self._sources for file, digest in source.hashes.items()},
            },
            "versions": versions(),
            "metrics": self._metrics,
            "claims": claims,
            "findings": stored_findings(self._findings.values()),
            "caveats": self._caveats,
            "methods": self._methods,
            "figures": list(self._figures.values()),
        }
        publish(out / self._name, results, self._files)
        if not out_dir:
            print(f"Figures, tables and results.json are in {from_here(out / self._name)}")
        parts = [*dict.fromkeys(self._leads)] + [finding._repr_markdown_() for finding in self._findings.values()]
        if self._ledger.claims and (self.own_data or self._quick):
            where = "on your recording" if self.own_data else "in the quick profile"
            parts.append(f"The paper's claims are not judged {where}.")
        elif claims:
            parts.append(summary(claims) if self._summary.shown else claims_table(claims))
        self._summary.fill("\n\n".join(parts))
