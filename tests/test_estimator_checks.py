"""scikit-learn's own checks, on every public estimator. Those of `ode_decoding` are with its tests."""

import importlib
import inspect

import pytest
from sklearn.base import BaseEstimator
from sklearn.utils import estimator_checks

from trialwise.kernel_space import KernelFisher

ESTIMATORS = [
    member
    for package in ("kernel_space", "latents", "spike_pairs", "tca", "velocity_field")
    for name, member in inspect.getmembers(importlib.import_module(f"trialwise.{package}"), inspect.isclass)
    if issubclass(member, BaseEstimator) and hasattr(member, "fit")
]
# The other checks feed a table of samples, which an estimator of tensors or of lists of series cannot take.
WITHOUT_DATA = [
    estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
    estimator_checks.check_estimator_cloneable,
    estimator_checks.check_estimator_repr,
    estimator_checks.check_estimator_tags_renamed,
    estimator_checks.check_get_params_invariance,
    estimator_checks.check_mixin_order,
    estimator_checks.check_no_attributes_set_in_init,
    estimator_checks.check_parameters_default_constructible,
    estimator_checks.check_set_params,
    estimator_checks.check_valid_tag_types,
]


@pytest.mark.filterwarnings("ignore:constant units")
@estimator_checks.parametrize_with_checks([KernelFisher()])
def test_an_estimator_of_tables_passes_every_check(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_set_output_transform_pandas,
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_an_estimator_of_tables_keeps_track_of_their_columns(check):
    check("KernelFisher", KernelFisher())


@pytest.mark.parametrize("check", WITHOUT_DATA)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_handles_its_parameters_as_scikit_learn_does(estimator, check):
    check(estimator.__name__, estimator())
