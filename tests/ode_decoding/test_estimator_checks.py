"""scikit-learn's own checks. Their trials have a handful of samples, so each is lengthened before its analysis."""

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from trialwise import ode_decoding as od
from trialwise.ode_decoding import _baselines, _estimators, _hankel, _inputs

SEARCH = {"generations": 1, "population": 12, "n_splits": 2, "vote_trees": 15, "window_ms": 4, "random_state": 0}
ESTIMATORS = [
    od.DynamicalDiscriminator(**SEARCH),
    od.DynamicalRegressor(**SEARCH),
    od.DeflectionDecoder(random_state=0),
    od.SpectralDecoder(random_state=0),
    od.WelchDecoder(),
    od.SummaryDecoder(random_state=0),
    od.OccupancyDecoder(window_ms=4),
    od.HankelEmbedding(window_ms=4),
]


def long_trace(row):
    """Two rhythms, whose frequencies and sizes grow with the first and the last number."""
    time, (first, last) = np.arange(80), np.tanh(row[[0, -1]] / 4)
    return (2 + first) * np.sin((0.5 + 0.3 * first) * time) + (2 + last) * np.sin((1.5 + 0.5 * last) * time)


@pytest.fixture(autouse=True)
def lengthen(monkeypatch):
    for module in (_baselines, _estimators):  # a short row that is flat will not be so once it is long
        monkeypatch.setattr(module, "as_varying_rows", _inputs.as_rows)
    monkeypatch.setattr(_baselines, "_WELCH_PARTS", _baselines._WELCH_PARTS[:1])  # each is cross-validated in every fit
    welch = _baselines.log_welch
    monkeypatch.setattr(_baselines, "log_welch", lambda x, parts: welch(np.array(list(map(long_trace, x))), parts))
    prepare, features = _hankel.HankelEmbedding._prepare, _baselines.SpectralDecoder._features
    monkeypatch.setattr(
        _hankel.HankelEmbedding, "_prepare", lambda self, x: prepare(self, list(map(long_trace, _inputs.as_rows(x))))
    )
    monkeypatch.setattr(
        _baselines.SpectralDecoder, "_features", lambda self, x: features(self, np.array(list(map(long_trace, x))))
    )


def exceptions(estimator):
    reasons = {
        "check_dtype_object": "all bad input raises ValueError, not TypeError",
        "check_classifiers_regression_target": "a stimulus such as a size of 2.4 degrees is a class",
    }
    if "window_ms" in estimator.get_params():
        ragged = ["check_n_features_in_after_fitting", "check_classifiers_train"]
        reasons |= dict.fromkeys(ragged, "new traces may be of another length")
    if isinstance(estimator, od.HankelEmbedding):
        tabular = [f"check_transformer_{name}" for name in ("general", "data_not_an_array", "preserve_dtypes")]
        reasons |= dict.fromkeys(tabular, "it gives a list of trajectories, not a table")
    return reasons


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=exceptions)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
