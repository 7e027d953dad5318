"""The findings about behaviour, in words and tables."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise._base.text import counted, listed, p_text
from trialwise.findings import Finding
from trialwise.questions import inference
from trialwise.questions._answer import Answer, Measure
from trialwise.questions._design import Design
from trialwise.questions.behaviour._activity import Activity, numeric_variables, obstacle
from trialwise.questions.behaviour._carriers import Carriers
from trialwise.questions.behaviour._prediction import ACTIVITY_MEMORY, Prediction, correlation

QUESTIONS = {"behaviour": "Does activity predict behaviour on new trials, beyond the condition and slow drift?"}
MEASURES = {"behaviour": Measure("correlation with its held-out prediction")}

_RUN_LENGTH = 3
_INFLUENTIAL_SHARE = 0.05
_TIME_WORDS = {"ms", "s", "sec", "rt", "time", "latency", "onset", "duration"}


def cannot_tell(design: Design) -> Answer:
    """The answer where `obstacle` names one."""
    names = numeric_variables(design).columns if design.n_trials else []
    questions = {f"behaviour:{name}": _question(name) for name in names}
    return Answer.cannot_tell(design, questions or QUESTIONS, obstacle(design))


def findings(activity: Activity, predictions: list[Prediction]) -> list[Finding]:
    """One for each variable. Its p is against the best of all variables in each shuffle."""
    tested = [each for each in predictions if not each.obstacle]
    p = {}
    if tested:
        correlations = np.column_stack([each.correlations for each in tested])
        scores = (correlations - correlations.mean(axis=0)) / correlations.std(axis=0).clip(1e-12)
        p = dict(zip([each.name for each in tested], inference.corrected_p(scores[0], scores[1:]), strict=True))
    return [
        Finding(_question(each.name), "cannot tell", each.obstacle, id=f"behaviour:{each.name}")
        if each.obstacle
        else _finding(activity, each, p[each.name], len(tested))
        for each in predictions
    ]


def answer(
    activity: Activity,
    predictions: list[Prediction],
    results: list[Finding],
    carriers: Carriers,
    measures: pd.DataFrame,
) -> Answer:
    """The findings with their tables. `trials` has each variable's held-out prediction."""
    design = activity.design
    trials = measures.assign(fold=design.folds() if design.n_trials else [])
    units = pd.DataFrame(index=range(design.n_units))
    for prediction in predictions:
        trials[f"{prediction.name}_predicted"] = pd.Series(prediction.predicted, prediction.rows)
    for name, rows in carriers.units.groupby("variable", sort=False):
        units[[f"{name}_r", f"{name}_p"]] = rows[["r", "p"]].to_numpy()
    found = [each for each, result in zip(predictions, results, strict=True) if result.answer == "found"]
    sentences = {each.name: _carried_by(each.name, carriers) for each in found}
    return Answer(
        findings=[
            replace(result, sentence=f"{result.sentence} {sentences.get(each.name, '')}".strip())
            for each, result in zip(predictions, results, strict=True)
        ],
        units=design.unit_table(units),
        trials=design.trial_table(trials),
        tables={"by_unit": carriers.units, "by_time": carriers.times, "by_measure": carriers.measures},
        caveats=_caveats(activity),
        methods=_methods(activity, [each for each in predictions if not each.obstacle]),
    )


def _question(name: str) -> str:
    return f"Does activity predict {name} on new trials, beyond the condition and slow drift?"


def _finding(activity: Activity, prediction: Prediction, p: float, n_tested: int) -> Finding:
    runs = activity.design.runs(_RUN_LENGTH)[prediction.rows]
    whole = inference.correlation_over_runs(prediction.values, prediction.predicted, runs)
    beyond = inference.correlation_over_runs(prediction.surprises[:, 0], prediction.predicted_surprises[:, 0], runs)
    found = p <= inference.LEVEL and beyond.low > 0
    corrected = f", corrected for {n_tested} variables" if n_tested > 1 else ""
    sentence = (
        f"On {counted(len(prediction.rows), 'held-out trial')}, {prediction.name} correlates by {whole.value:z.2f} "
        f"with its prediction from activity (95% interval {whole.low:z.2f} to {whole.high:z.2f}; shuffles give "
        f"{prediction.chance:z.2f}). Beyond the condition and drift it is {beyond.value:z.2f} ({p_text(p)}{corrected})"
    )
    sentence += "." if found else f", and the data still allow up to {max(beyond.high, 0):.2f}."
    plain = correlation(prediction.values, prediction.plain)
    by_bins = [f"{correlation(prediction.surprises[:, 0], each):z.2f}" for each in prediction.by_bins.values()]
    return Finding(
        _question(prediction.name),
        "found" if found else "not found",
        " ".join([sentence, *_warnings(activity, prediction)]),
        estimate=whole.value,
        low=whole.low,
        high=whole.high,
        p=p,
        id=f"behaviour:{prediction.name}",
        chance=prediction.chance,
        rival=f"Plain ridge regression, with no control for drift, correlates by {plain:z.2f} on the same trials.",
        influence=_influence(prediction) if found else "",
        neighbours=f"With {listed(prediction.by_bins)} bins alone, the correlation beyond drift is {listed(by_bins)}.",
    )


def _influence(prediction: Prediction) -> str:
    truth, predicted = prediction.surprises[:, 0], prediction.predicted_surprises[:, 0]
    n_dropped = int(np.ceil(_INFLUENTIAL_SHARE * len(truth)))
    kept = np.argsort(truth * predicted)[:-n_dropped]
    left = correlation(truth[kept], predicted[kept])
    return f"Without the {n_dropped} trials that help most, the correlation beyond drift is {left:z.2f}."


def _warnings(activity: Activity, prediction: Prediction) -> list[str]:
    name, values = prediction.name, prediction.values
    start_ms, stop_ms = activity.edges_ms[[0, -1]]
    advice = "To ask what precedes it, set `stop_ms` before the earliest."
    warnings = []
    ends_ms = activity.ends_ms[prediction.rows]
    if np.ptp(ends_ms) > 1e-3 and abs(correlation(values, ends_ms)) > 0.8:
        warnings.append(
            f"Trials end with {name}. All were cut at {stop_ms:z.6g} ms so that their length cannot tell it, but the "
            "shortest are then close to the act itself."
        )
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    if words & _TIME_WORDS:
        in_seconds = "ms" not in words and np.median(np.abs(values)) < 30
        times_ms = values * (1000 if in_seconds else 1)
        inside = np.mean((times_ms > start_ms) & (times_ms < stop_ms))
        if inside > 0.05:
            warnings.append(
                f"If {name} is a time from the event, the window contains it on {inside:.0%} of trials, so activity "
                f"may reflect the act itself. {advice}"
            )
    if name not in activity.design.recording.trials:
        warnings.append(f"The window contains {name} itself, so activity may follow it as well as lead it.")
    return warnings


def _carried_by(name: str, carriers: Carriers) -> str:
    units, times, measures = (
        table[(table["variable"] == name) & (table["p"] <= inference.LEVEL)]
        for table in (carriers.units, carriers.times, carriers.measures)
    )
    sentences = ["No unit carries it by itself."]
    if len(units):
        strongest = units.sort_values("r", key=abs, ascending=False)["unit"]
        sentences = [f"Units that carry it by themselves: {listed(strongest, most=4)}."]
    if len(times):
        best = times.loc[times["r2"].idxmax()]
        sentences.append(f"It shows most from {best['start_ms']:z.4g} to {best['stop_ms']:z.4g} ms.")
    followed = [f"{row.measure} (r = {row.r:z.2f})" for row in measures.itertuples()]
    tried = carriers.measures["measure"].unique()
    sentences.append(
        f"It follows the trial's {listed(followed)}." if followed else f"It follows none of {listed(tried)}."
    )
    return " ".join(sentences)


def _caveats(activity: Activity) -> list[str]:
    caveats = [
        "That these neurons cause the behaviour. Arousal or movement may drive both.",
        "A link through slow changes alone. It cannot be told from two unrelated drifts, and is taken out.",
        "That the variables are separate. Two that go together are both found, even if activity follows only one.",
    ]
    others = activity.design.behaviour.columns.difference(activity.variables.columns, sort=False)
    if len(others):
        caveats.append(
            f"Anything of {listed(others, most=20)}: not numbers, or set by the condition. They are in trials.csv."
        )
    return caveats


def _methods(activity: Activity, tested: list[Prediction]) -> str:
    design = activity.design
    if not tested:
        return " ".join(["No variable could be tested.", *design.remarks])
    n_shuffles = tested[0].surprises.shape[1] - 1
    window = "from {:z.6g} to {:z.6g} ms".format(*activity.edges_ms[[0, -1]])
    signal = "square roots of the spike counts" if activity.are_spikes else "mean signals"
    corrected = ", against the largest standardised correlation of all variables" if len(tested) > 1 else ""
    sentences = [
        f"We predicted {listed([each.name for each in tested], most=50)} from the {signal} of "
        f"{counted(design.n_units, 'unit')} on {counted(design.n_trials, 'trial')}, {window}, by ridge regression on "
        f"{listed(tested[0].by_bins)} time bins.",
        "Training values were held within 3 interquartile ranges of the middle half.",
        f"Each of {len(set(design.folds()))} consecutive parts of every condition was held out in turn. Penalties and "
        "the weights of the bin widths were chosen within the other parts.",
        "For the test, the variable's ranks were regressed on the condition and on its values in earlier trials, and "
        f"activity lost its condition's mean and a running mean of earlier trials (half-life {ACTIVITY_MEMORY}).",
        f"The held-out correlation of these residuals was compared with {n_shuffles} shuffles among nearby repeats of "
        f"a condition, each with the whole fit repeated (two-sided{corrected}).",
    ]
    return " ".join([*sentences, *design.remarks])
