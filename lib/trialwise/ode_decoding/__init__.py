"""Decoding the stimulus from equations fitted to one cell's trace (Johnson et al. 2020)."""

from trialwise.ode_decoding._baselines import (
    DeflectionDecoder,
    OccupancyDecoder,
    SpectralDecoder,
    SummaryDecoder,
    WelchDecoder,
)
from trialwise.ode_decoding._cells import Cell
from trialwise.ode_decoding._comparison import compare_over_cells, compare_rates, rates_by_cell
from trialwise.ode_decoding._deflection import baseline, deflection, peak_window
from trialwise.ode_decoding._equations import Equations, FixedPoint, fit_equations
from trialwise.ode_decoding._estimators import DynamicalDiscriminator, DynamicalRegressor, best_fit_equations
from trialwise.ode_decoding._hankel import HankelEmbedding
from trialwise.ode_decoding._headline import decoding_test
from trialwise.ode_decoding._holdout import correct_rate, hold_outs, nested_hold_out, surrogate_labels, surrogate_test
from trialwise.ode_decoding._labelled import labelled_traces
from trialwise.ode_decoding._preprocessing import cut_epoch, detect_onset, downsample, remove_spikes, response_epoch
from trialwise.ode_decoding._rivals import compare_decoders, contest_entries, held_out_guesses
from trialwise.ode_decoding._states import decode_states, noise_table, tuning_table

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
    "compare_decoders",
    "compare_over_cells",
    "compare_rates",
    "contest_entries",
    "correct_rate",
    "cut_epoch",
    "decode_states",
    "decoding_test",
    "deflection",
    "detect_onset",
    "downsample",
    "fit_equations",
    "held_out_guesses",
    "hold_outs",
    "labelled_traces",
    "nested_hold_out",
    "noise_table",
    "peak_window",
    "rates_by_cell",
    "remove_spikes",
    "response_epoch",
    "surrogate_labels",
    "surrogate_test",
    "tuning_table",
]
