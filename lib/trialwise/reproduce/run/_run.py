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
from trialwise.readers._flags import where_to_type
from trialwise.reproduce._claims import Claim, Control, Ledger, published_claims
from trialwise.reproduce._parameters import DATA_KEYWORDS
from trialwise.reproduce._results import publish, stored_findings
from trialwise.reproduce._verdicts import claims_table, sentence, summary
from trialwise.reproduce._versions import versions
from trialwise.reproduce.cache._calls import call, call_on_each
from trialwise.reproduce.cache._named_files import parameter_files
from trialwise.reproduce.cache._space import trim
from trialwise.reproduce.cache._steps import cached_map
from trialwise.reproduce.outputs._private_paths import with_names
from trialwise.reproduce.run._display import Summary, browse, in_words, plain_errors, quiet_stop, show
from trialwise.reproduce.run._settings import Settings
from trialwise.reproduce.run._sources import MODEL, Source, own_recording, own_study, public_or_simulated

if TYPE_CHECKING:
    from trialwise.questions import Answer


class Run:
    """One run of a notebook: it checks the parameters, caches the steps, and keeps what is found.

    Outputs are held back until `finish`, so a run that fails leaves earlier ones whole.

    Parameters
    ----------
    name : str
        The notebook's name, which its output folder gets. A copy keeps the name, and so the claims, of its original.
    namespace : mapping
        The notebook's `globals()`, from which the parameters are read.

    Attributes
    ----------
    jobs : int
        How many cores the notebook may use.

    Raises
    ------
    ValueError
        If a parameter has a wrong name, type or value, or the output folder cannot be written.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        self._name = name
        # JupyterLab starts a kernel in its notebook's folder. A script and VS Code say where their file is.
        file = namespace.get("__file__") or namespace.get("__vsc_ipynb_file__")
        self._default_out = figures_beside(Path(file).absolute().parent if file else Path.cwd())
        with plain_errors():
            self._settings = Settings(name, namespace)
            self._parameters = self._settings.values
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
        self._settings.compare()
        return self._data is not None and not (isinstance(self._data, str) and self._data in DATA_KEYWORDS)

    def choose(self, name: str, *, quick: Any, standard: Any, paper: Any) -> Any:
        """Let the profile choose a size, unless the user has.

        Parameters
        ----------
        name : str
            A parameter whose default is None.
        quick, standard, paper : object
            Its value under each profile.

        Returns
        -------
        object
            The value to use, which results.json records.
        """
        self._settings.fix("profile")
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
        study: Callable[[Any, dict[str, Any]], Any] | None = None,
    ) -> tuple[Any, Source]:
        """Get the data that the parameter `data` asks for.

        Parameters
        ----------
        dataset : str
            The public recording's name in data/registry.toml. It is downloaded if need be.
        recorded, simulated : callable
            They load that recording, and make a simulation in the same form.
        own : callable, optional
            Turns the user's recording, as `trialwise.load` gives it, into that form.
        evidence : str
            What claims on the public recording count as: "authors' data" or "other recordings".
        study : callable, optional
            In place of `own`: opens `data` with `read_options` as a study, like `studies.open_study`.

        Returns
        -------
        data : object
            What one of these functions gave.
        source : Source
            The first one loaded is the default for figures and claims.
        """
        with plain_errors():
            self._settings.fix("data", "read_options")
        if not self.own_data:
            loaded, source = public_or_simulated(self._data or "auto", dataset, recorded, simulated, evidence)
        elif own is None and study is None:
            raise ValueError(f"this part of {self._name} runs only on {dataset} or a simulation")
        else:
            with plain_errors():
                data, options = self._data, self._parameters.get("read_options") or {}
                loaded, source = own_study(study(data, options), data) if study else own_recording(data, options)
                if any(each.kind == "own" and each != source for each in self._sources):
                    self._settings.outdate("Your recording")
                    self._settings.require_current()
            loaded = own(loaded) if own else loaded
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
        """Compute `function(item, **options)` for each item, once, in `jobs` processes or on a cluster.

        Parameters
        ----------
        function : callable
            It is computed again when its code, or anything that it reads, changes.
        items : iterable
            Each must carry its own seed, so that results do not depend on `jobs`.
        label : str
            For the progress bar.
        batch : int
            How many items are sent and stored together. Raise it for items that take only milliseconds.

        Returns
        -------
        list
            The results, in the order of the items.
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
        """Stamp a figure with its source, show it, and keep it.

        Parameters
        ----------
        fig : Figure
            It is closed.
        name : str
            Of the files NAME.png and NAME.pdf.
        caption : str
            In plain text.
        source : Source or sequence of Source, optional
            By default, the first that was loaded.
        **tables : DataFrame
            The plotted numbers, each kept as NAME_KEY.csv.
        """
        words = self._stamp(fig, source)
        self._files |= {f"{name}.{kind}": content for kind, content in render(fig).items()}
        show(self._files[f"{name}.png"], caption, census(fig))
        self._figures[name] = {"name": name, "caption": caption, "source": words, "empty": only_notes(fig)}
        for key, table in tables.items():
            self.save_table(table, f"{name}_{key}")

    def show(self, fig: Figure, caption: str, *, source: Source | Sequence[Source] | None = None) -> None:
        """Stamp and show a picture that explains a step, and keep no file of it."""
        show(self._picture(fig, source), caption, census(fig))

    def browse(self, draw: Callable[[Any], Figure], items: Sequence[Any], caption: str, *, label: str = "item") -> None:
        """`draw(item)` with a slider over `items` in JupyterLab. Anywhere else, a still picture of the first."""
        if not len(items):
            return self.say(f"There is no {label} to show.")
        fig = draw(items[0])
        still = self._picture(fig, None)

        def picture_of(row: int) -> bytes:
            return self._picture(draw(items[row]), None) if row else still

        browse(picture_of, len(items), label=label, caption=caption, panels=census(fig))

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
        plain: dict[str, Any] = {}
        for key, values in arrays.items():
            array = np.asarray(values)
            plain[key] = array.astype(str) if array.dtype == object else array
        file = io.BytesIO()
        np.savez(file, **plain)
        self._files[f"{name}.npz"] = file.getvalue()

    def save_files(self, files: Mapping[str, bytes]) -> None:
        """Keep other files, by their paths within the notebook's folder."""
        self._settings.note_result()
        self._files |= files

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

    def report(self, **metrics: float) -> None:
        """`keep` numbers, and print them."""
        self.keep(**metrics)
        for name in metrics:
            number = self._metrics.get(name)
            if number is None:
                print(f"{name}: undefined on these data")
            else:
                print(f"{name}: {number if isinstance(number, int) else format(number, '.3g')}")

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
        """Judge a published claim, and show the verdict.

        Parameters
        ----------
        id : str
            The claim's, in data/claims/NOTEBOOK.csv.
        ours : str
            Our value, in words.
        agrees : bool
            Whether it meets the claim's rule.
        source : Source, optional
            By default, the first that was loaded.
        if_agrees, if_differs : Check or callable, optional
            The control of each outcome, or a function that makes it only if it is needed. Without a conclusive one,
            the verdict is inconclusive.
        cause : str
            The likeliest cause of a difference: the paper's text, the authors' program, our stand-in data or unknown.
            An explanation may follow, after a colon.
        revised : Revision, optional
            What was decided after a result had been seen.
        """
        control = if_agrees if agrees else if_differs
        if self.own_data:
            control = None  # the paper's claims are not judged there, so no time is spent on controls
        self._ledger.judge(id, ours, bool(agrees), self._used(source).evidence or "", control, cause, revised)
        self._show_claim(id)

    def untestable(self, id: str, reason: str, *, ours: str = "", source: Source | None = None) -> None:
        """Leave a claim open, because for this `reason` its rule cannot be applied."""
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
        in_words(self._with_advice(finding))

    def _with_advice(self, finding: Finding) -> str:
        advice = where_to_type(finding.sentence) if self.own_data else ""
        return f"{finding._repr_markdown_()}\n\n{advice}" if advice else finding._repr_markdown_()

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
        """Write every output, and show what was found: in the place that `summary` left, or else here.

        Raises
        ------
        ValueError
            If a claim was not judged, or the parameters were edited and only some cells were run again.
        """
        with plain_errors():
            self._settings.finish()
            results = self._results()
            folder = self._out_dir(results["data"]["source"]) / self._name
            publish(folder, results, self._files)
        trim(at_once=True)
        if not self._parameters.get("out_dir"):
            print(f"Figures, tables and results.json are in {from_here(folder)}")
        self._summary.fill(self._what_was_found(results["claims"]))

    def _out_dir(self, source: str) -> Path:
        label = "recorded" if source == "model" else source
        default = self._default_out / f"{label}-{self._parameters['profile']}"
        return Path(self._parameters.get("out_dir") or default).expanduser()

    def _results(self) -> dict[str, Any]:
        """The content of results.json."""
        parameters = {name: value for name, value in self._parameters.items() if name not in ("jobs", "out_dir")}
        if not isinstance(self._data, str | Path | None):
            parameters["data"] = "a recording made in Python"
        only_if_any = {
            "parameter_files": parameter_files(parameters),
            "changed_midway": with_names(self._settings.earlier),
        }
        return {
            "notebook": self._name,
            "parameters": with_names(parameters),
            **{key: value for key, value in only_if_any.items() if value},
            "data": {
                "source": self._used(None).kind,
                "description": [source.stamp for source in self._sources],
                "hashes": {file: digest for source in self._sources for file, digest in source.hashes.items()},
            },
            "versions": versions(),
            "metrics": self._metrics,
            "claims": [] if self.own_data else self._ledger.complete(),
            "findings": stored_findings(self._findings.values()),
            "caveats": self._caveats,
            "methods": self._methods,
            "figures": list(self._figures.values()),
        }

    def _what_was_found(self, claims: list[Claim]) -> str:
        parts = list(dict.fromkeys(self._leads))
        parts += [self._with_advice(finding) for finding in self._findings.values()]
        if self._ledger.claims and (self.own_data or self._quick):
            where = "on your recording" if self.own_data else "in the quick profile"
            parts.append(f"The paper's claims are not judged {where}.")
        elif claims:
            parts.append(summary(claims) if self._summary.shown else claims_table(claims))
        return "\n\n".join(parts)
