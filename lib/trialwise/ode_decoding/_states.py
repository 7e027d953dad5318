"""Tuning, reliability and noise by stimulus, and decoding through two state variables (the paper's Fig. 5)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.validation import as_array
from trialwise.ode_decoding._estimators import DynamicalDiscriminator
from trialwise.ode_decoding._forest import predict_new
from trialwise.ode_decoding._splits import encode_classes, one_per_trial
from trialwise.ode_decoding._traces import Traces


def tuning_table(deflections: ArrayLike, labels: ArrayLike, *, circular: bool = False) -> pd.DataFrame:
    """A row per stimulus, in sorted order: mean `deflection`, its `sd`, and `reliability`, which is their ratio.

    `closeness` is minus the number of steps to the most or least preferred stimulus, whichever is nearer, over the
    number of stimuli; `from_preferred` counts steps to the most preferred. With `circular`, steps may wrap round.
    """
    deflections = as_array(deflections, "deflections", ("trial",))
    classes, codes = encode_classes(labels, np.arange(len(deflections)), minimum=2)
    mean, sd = _mean_and_sd(deflections, codes)
    steps = np.abs(np.arange(len(classes)) - np.array([[mean.argmax()], [mean.argmin()]]))
    steps = np.minimum(steps, len(classes) - steps) if circular else steps
    columns = {"deflection": mean, "sd": sd, "reliability": mean / sd, "rank": pd.Series(mean).rank().to_numpy()}
    columns |= {"closeness": -steps.min(axis=0) / len(classes), "from_preferred": steps[0]}
    return pd.DataFrame(columns, pd.Index(classes, name="label"))


def noise_table(responses: ArrayLike, labels: ArrayLike) -> pd.DataFrame:
    """A row per stimulus, from baseline-subtracted responses (trials x samples).

    `fluctuation` is a trial's SD over time, divided by its mean. `noise` is its mean absolute departure from the
    other trials of its stimulus, as a fraction of their mean at that moment. Both are medians over trials.
    """
    responses = as_array(responses, "responses", ("trial", "sample"))
    classes, codes = encode_classes(labels, np.arange(len(responses)), minimum=2)
    rows = []
    for code in range(len(classes)):
        own = responses[codes == code]
        others = (own.sum(axis=0) - own) / (len(own) - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            measures = own.std(axis=1) / np.abs(own.mean(axis=1)), np.abs(own / others - 1).mean(axis=1)
        rows.append(np.median(measures, axis=1))
    return pd.DataFrame(rows, pd.Index(classes, name="label"), ["fluctuation", "noise"])


def decode_states(model: DynamicalDiscriminator, deflections: ArrayLike, traces: Traces) -> pd.DataFrame:
    """For each new trace, the `deflection` and `reliability` of its stimulus, and the `label` from those two alone.

    `model` is fitted, and `deflections` are those of its training trials. Its templates are reused for regression.
    """
    new, codes = model._features(traces), model._targets
    deflections = as_array(one_per_trial(deflections, len(codes), "deflections"), "deflections", ("trial",))
    mean, sd = _mean_and_sd(deflections, codes)
    both = np.hstack([model._known, new])
    states = np.array([np.median(model._opinions(both, each[codes], 0), axis=0) for each in (mean, mean / sd)])
    known, asked = states[:, : len(codes)], states[:, len(codes) :]
    named = predict_new(known, codes, len(model.classes_), asked, model.vote_trees, model._seed)[0].astype(int)
    return pd.DataFrame({"deflection": asked[0], "reliability": asked[1], "label": model.classes_[named]})


def _mean_and_sd(deflections: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    by_class = pd.Series(deflections).groupby(codes)
    floor = 1e-6 * deflections.std() or 1.0  # keeps the reliability of identical trials finite
    return by_class.mean().to_numpy(), np.maximum(by_class.std().to_numpy(), floor)
