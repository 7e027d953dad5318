"""The paper's whole method and its rivals, on the headline's folds. They are too slow to refit to every shuffle."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from trialwise._base.text import markdown_table, markdown_text
from trialwise.ode_decoding import DeflectionDecoder, DynamicalDiscriminator, term_names
from trialwise.ode_decoding._equations import right_hand_sides
from trialwise.ode_decoding._sindy import TrialFits, variable_names
from trialwise.questions._classifying import Classification, balanced_rate, paired_gain
from trialwise.questions._contrast import Contrast
from trialwise.questions.decoding import _candidates
from trialwise.questions.decoding._responses import Responses
from trialwise.questions.inference import Estimate

DEFLECTION, EQUATIONS, MINIROCKET = "deflection", "equations", "MiniRocket"
BEST_PLAIN = "best plain model"
SIMPLEST_FIRST = (
    DEFLECTION,
    "time bins",
    _candidates.SUMMARY,
    _candidates.SPECTRUM,
    _candidates.LINEAR_EQUATIONS,
    EQUATIONS,
)
GENERATIONS, POPULATION = 10, 100

_PILOT_POPULATION = 30
_BASELINE_MS = 200
_MOST_SHOWN = 8

Entry = tuple[str, int]  # a decoder and a fold


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Guesses:
    """One decoder's predictions, as codes, for the trials of one fold. Searched equations also keep their `model`."""

    decoder: str
    fold: int
    predicted: np.ndarray
    model: DynamicalDiscriminator | None = None


def entries(responses: Responses, *, minirocket: bool = False) -> list[Entry]:
    """What runs beside the headline's candidates. That is nothing, unless there is one sampled trace a trial."""
    traces = responses.trace[responses.contrast.used]
    if responses.is_population or responses.is_spikes or not _candidates.delays_within(traces.shape[1]):
        return []
    decoders = [DEFLECTION]
    if np.ptp(traces, axis=1).all():  # the paper's embedding takes no flat trial
        decoders.append(EQUATIONS)
    if minirocket and importlib.util.find_spec("sktime"):
        decoders.append(MINIROCKET)
    return [(decoder, int(fold)) for decoder in decoders for fold in np.unique(responses.contrast.folds())]


def held_out_guesses(
    entry: Entry,
    responses: Responses,
    before: Responses,
    *,
    generations: int = GENERATIONS,
    population: int = POPULATION,
    random_state: int = 0,
) -> Guesses:
    """Learn everything from the other folds, and predict this one. Deflection takes its baseline from `before`."""
    decoder, fold = entry
    contrast = responses.contrast
    traces = responses.trace[contrast.used]
    test = contrast.folds() == fold
    train = _learnable(contrast, ~test)
    codes = contrast.codes[train]
    if len(set(codes)) < 2:
        commonest = np.bincount(contrast.codes[~test]).argmax()
        return Guesses(decoder=decoder, fold=fold, predicted=np.full(test.sum(), commonest))
    seed = int(np.random.default_rng([random_state, fold]).integers(2**31))

    if decoder == EQUATIONS:
        window_ms = _best_delay_ms(traces[train], codes, contrast.groups[train], responses.rate_hz, seed)
        model = DynamicalDiscriminator(responses.rate_hz, generations, population, window_ms=window_ms)
        model.set_params(random_state=seed).fit(traces[train], codes, contrast.groups[train])
        return Guesses(decoder=decoder, fold=fold, predicted=model.predict(traces[test]), model=model)
    rival: Any
    if decoder == DEFLECTION:
        baseline = _baseline(responses, before)
        features = np.hstack([baseline, traces])
        onset_ms, end_ms = 1000 * np.array([baseline.shape[1], features.shape[1]]) / responses.rate_hz
        rival = DeflectionDecoder(responses.rate_hz, onset_ms, (onset_ms, end_ms), random_state=seed)
    else:
        features = _minirocket(traces, train, seed)
        rival = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(-3, 5, 17), class_weight="balanced"))
    return Guesses(decoder=decoder, fold=fold, predicted=rival.fit(features[train], codes).predict(features[test]))


def _learnable(contrast: Contrast, train: np.ndarray) -> np.ndarray:
    """Without the conditions that have a single group here, on which a search could not both learn and score."""
    n_groups = pd.Series(contrast.groups[train]).groupby(contrast.codes[train]).nunique()
    return train & np.isin(contrast.codes, n_groups.index[n_groups >= 2])


def _best_delay_ms(traces: np.ndarray, codes: np.ndarray, groups: np.ndarray, rate_hz: float, seed: int) -> float:
    """The longest delay at which a first generation of templates does best."""

    def cost(window_ms: float) -> float:
        pilot = DynamicalDiscriminator(rate_hz, 0, _PILOT_POPULATION, window_ms=window_ms, random_state=seed)
        return pilot.fit(traces, codes, groups).costs_.mean()

    return min((1000 * delay / rate_hz for delay in _candidates.delays_within(traces.shape[1])), key=cost)


def _baseline(responses: Responses, before: Responses) -> np.ndarray:
    """Used trials x samples, just before the event. A trial that has none gets its own first sample."""
    used = responses.contrast.used
    baseline = responses.trace[used, :1]
    if before.obstacle or before.rate_hz != responses.rate_hz:
        return baseline
    recorded = before.trace[:, -max(round(_BASELINE_MS * before.rate_hz / 1000), 1) :]
    baseline = baseline.repeat(recorded.shape[1], axis=1)
    rows = pd.Index(before.design.rows).get_indexer(responses.design.rows[used])
    baseline[rows >= 0] = recorded[rows[rows >= 0]]
    return baseline


def _minirocket(traces: np.ndarray, train: np.ndarray, seed: int) -> np.ndarray:
    from sktime.transformations.rocket import MiniRocket

    scaled = ((traces - traces[train].mean()) / traces[train].std())[:, None]  # it works in single precision
    return np.asarray(MiniRocket(random_state=seed).fit(scaled[train]).transform(scaled), dtype=float)


@dataclass(frozen=True, eq=False, repr=False)
class Contest:
    """Every decoder's predictions for the contrast's trials, as codes, and the searched equations of each fold."""

    contrast: Contrast
    predicted: dict[str, np.ndarray]
    models: dict[int, DynamicalDiscriminator]

    @classmethod
    def of(cls, result: Classification, guesses: Sequence[Guesses]) -> "Contest":
        """From each family of the headline's candidates, and from the `held_out_guesses` of the `entries`."""
        predicted = {
            "time bins" if family == _candidates.TIME_BINS else family: result.predicted_with(family)
            for family in result.tried["family"].unique()
        }
        for each in guesses:
            predicted.setdefault(each.decoder, np.zeros_like(result.fold))[result.fold == each.fold] = each.predicted
        predicted[BEST_PLAIN] = result.predicted_with(*_candidates.PLAIN_FAMILIES)
        order = [name for name in (*SIMPLEST_FIRST, MINIROCKET, BEST_PLAIN) if name in predicted]
        models = {each.fold: each.model for each in guesses if each.model is not None}
        return cls(result.contrast, {name: predicted[name] for name in order}, models)

    @property
    def equations(self) -> str:
        """The decoder that stands for the paper's method: the searched equations if they ran. Empty if none did."""
        return next((name for name in (EQUATIONS, _candidates.LINEAR_EQUATIONS) if name in self.predicted), "")

    def rate(self, decoder: str) -> Estimate:
        return balanced_rate(self.predicted[decoder] == self.contrast.codes, self.contrast)

    def gain(self, decoder: str, over: str) -> Estimate:
        codes = self.contrast.codes
        return paired_gain(self.predicted[decoder] == codes, self.predicted[over] == codes, self.contrast)

    @property
    def table(self) -> pd.DataFrame:
        """A row per decoder: its `rate`, and the `equations_gain` over it, with their 95% intervals."""
        rows = {}
        for decoder in self.predicted:
            rate = self.rate(decoder)
            rows[decoder] = {"rate": rate.value, "low": rate.low, "high": rate.high}
            if self.equations not in ("", decoder):
                gain = self.gain(self.equations, decoder)
                rows[decoder] |= {"equations_gain": gain.value, "gain_low": gain.low, "gain_high": gain.high}
        columns = ["rate", "low", "high", "equations_gain", "gain_low", "gain_high"]
        return pd.DataFrame(rows.values(), pd.Index(list(rows), name="decoder"), columns)

    @property
    def simplest_good(self) -> str:
        """Of our own decoders, the simplest that is within a standard error of the best."""
        ours = [name for name in SIMPLEST_FIRST if name in self.predicted]
        best = max(ours, key=lambda name: self.rate(name).value)
        gains = {name: self.gain(best, name) for name in ours}
        return next(name for name, gain in gains.items() if gain.value <= (gain.high - gain.low) / 4)

    def __repr__(self) -> str:
        return f"<Contest: {', '.join(self.predicted)}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Terms:
    """What one fold's best template says of that fold's held-out trials. All is empty if there was no search.

    Attributes
    ----------
    table : DataFrame
        A row per term. `separation` is the share of its coefficient's rank variance that the condition explains.
    values : DataFrame
        Each held-out trial's `condition` and coefficients.
    typical : dict
        Each condition's median coefficients, terms x dimensions.
    arrays : dict
        Every used trial's `coefficients` (trials x terms x dimensions, per second), and the embedding's `basis`.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    values: pd.DataFrame = field(default_factory=pd.DataFrame)
    typical: dict[str, np.ndarray] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, responses: Responses, contest: Contest) -> "Terms":
        if not contest.models:
            return cls()
        contrast = responses.contrast
        fold, model = next(iter(contest.models.items()))
        fits = TrialFits(model.embedding_.transform(responses.trace[contrast.used]), model.embedding_.rate_)
        coefficients = fits.matrices(model.templates_[0], fits.no_scaling())
        held_out = contrast.folds() == fold
        codes, tested = contrast.codes[held_out], coefficients[held_out]

        terms, variables = term_names(model.n_dimensions), variable_names(model.n_dimensions)
        values = pd.DataFrame({"condition": pd.Categorical.from_codes(codes, pd.Index(contrast.names))})
        rows = []
        for term, dimension in np.argwhere(model.templates_[0]):
            equation = f"d{variables[dimension]}/dt"
            values[f"{terms[term]} in {equation}"] = tested[:, term, dimension]
            rows.append({"equation": equation, "term": terms[term], **_separation(tested[:, term, dimension], codes)})
        table = pd.DataFrame(rows).sort_values("p", ignore_index=True)
        return cls(
            table=table.assign(q=stats.false_discovery_control(table["p"])),
            values=values,
            typical={contrast.names[code]: np.median(tested[codes == code], axis=0) for code in np.unique(codes)},
            arrays={
                "coefficients": coefficients,
                "trial": responses.design.recording.trial_names[contrast.used],
                "held_out": held_out,
                "term": np.array(terms),
                "basis": model.embedding_.basis_,
            },
        )

    def __repr__(self) -> str:
        return f"<Terms: {len(self.table)}>"

    def _repr_markdown_(self) -> str:
        if not self.typical:
            return "No terms were searched for: that takes one sampled trace a trial."
        shown = list(self.typical.items())[:_MOST_SHOWN]
        rows = [[markdown_text(name), *right_hand_sides(coefficients)] for name, coefficients in shown]
        return markdown_table(["condition", *(f"d{name}/dt" for name in variable_names(len(rows[0]) - 1))], rows)


def _separation(values: np.ndarray, codes: np.ndarray) -> dict[str, float]:
    if len(set(codes)) < 2 or not np.ptp(values):
        return {"separation": 0.0, "p": 1.0}
    test = stats.kruskal(*(values[codes == code] for code in np.unique(codes)))
    return {"separation": test.statistic / (len(values) - 1), "p": test.pvalue}
