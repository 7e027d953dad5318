"""Decoding the stimulus from equations fitted to one cell's trace (Johnson et al. 2020)."""

from trialwise.ode_decoding._baselines import (
    DeflectionDecoder,
    OccupancyDecoder,
    SpectralDecoder,
    SummaryDecoder,
    WelchDecoder,
)
from trialwise.ode_decoding._cells import (
    Cell,
    compare_over_cells,
    compare_rates,
    decode_states,
    noise_table,
    rates_by_cell,
    tuning_table,
)
from trialwise.ode_decoding._equations import Equations, FixedPoint, fit_equations
from trialwise.ode_decoding._estimators import DynamicalDiscriminator, DynamicalRegressor, best_fit_equations
from trialwise.ode_decoding._hankel import HankelEmbedding
from trialwise.ode_decoding._holdout import correct_rate, hold_outs, nested_hold_out, surrogate_labels, surrogate_test
from trialwise.ode_decoding._preprocessing import (
    baseline,
    cut_epoch,
    deflection,
    detect_onset,
    downsample,
    peak_window,
    remove_spikes,
    response_epoch,
)
from trialwise.ode_decoding._sindy import linear_template, term_names

__all__ = [
    "Cell",
    "DeflectionDecoder",
    "DynamicalDiscriminator",
    "DynamicalRegressor",
    "Equations",
    "FixedPoint",
    "HankelEmbedding",
    "OccupancyDecoder",
    "SpectralDecoder",
    "SummaryDecoder",
    "WelchDecoder",
    "baseline",
    "best_fit_equations",
    "compare_over_cells",
    "compare_rates",
    "correct_rate",
    "cut_epoch",
    "decode_states",
    "deflection",
    "detect_onset",
    "downsample",
    "fit_equations",
    "hold_outs",
    "linear_template",
    "nested_hold_out",
    "noise_table",
    "peak_window",
    "rates_by_cell",
    "remove_spikes",
    "response_epoch",
    "surrogate_labels",
    "surrogate_test",
    "term_names",
    "tuning_table",
]
