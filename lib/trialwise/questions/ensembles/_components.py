"""The groups of units that vary together, and each trial's strength of each group and of a shared gain."""

from dataclasses import dataclass

import numpy as np

from trialwise import tca
from trialwise._base.validation import Seed
from trialwise.questions.ensembles._covariation import Covariation
from trialwise.questions.ensembles._population import Population

_SOFTENING = 0.2  # of the median unit's noise: keeps a nearly silent unit's few spikes from ruling the fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Components:
    """The `ensembles` of a `population`. They are `sought` only if its units covary.

    Attributes
    ----------
    scales : array of units
        A unit departs by its scale, times the sum over ensembles of weight, time course and strength.
    strengths, activity : arrays of trials x ensembles
        Around the condition's mean response, and around the mean of all trials. Both keep slow drift.
    """

    population: Population
    sought: bool
    ensembles: tca.Ensembles
    scales: np.ndarray
    strengths: np.ndarray
    activity: np.ndarray

    def __repr__(self) -> str:
        return f"<Components: {len(self.ensembles)}>"


def find_components(covariation: Covariation, *, random_state: Seed = 0) -> Components:
    """Tensor components of what the condition and drift leave, kept only where their members repeat across halves."""
    population = covariation.population
    n_units, n_bins, n_trials = population.values.shape
    noise = np.sqrt(np.nanmean(population.departures**2, axis=1))
    scales = np.maximum(noise, _SOFTENING * np.median(noise))
    ensembles = tca.Ensembles.none(n_units, n_bins)
    if covariation.estimate.found:
        values = population.values / scales[:, None, None]
        departures = np.stack([population.baseline.departures(values[:, time]) for time in range(n_bins)], axis=1)
        ensembles = tca.repeating_ensembles(
            departures,
            covariation.scores,
            population.in_second_half,
            freedom=covariation.freedom,
            random_state=random_state,
        )
    return Components(
        population=population,
        sought=covariation.estimate.found,
        ensembles=ensembles,
        scales=scales,
        strengths=_strengths(population, ensembles, scales, population.design.strata),
        activity=_strengths(population, ensembles, scales, np.zeros(n_trials, int)),
    )


def _strengths(population: Population, ensembles: tca.Ensembles, scales: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Trials x ensembles, by least squares on what the mean response of each trial's label leaves."""
    if not len(ensembles):
        return np.empty((len(labels), 0))
    residuals = (population.values - tca.means_by_label(population.values, labels)) / scales[:, None, None]
    observed = ~np.isnan(residuals)
    observed |= ~observed.any(axis=(0, 1))  # a trial on which only other units were observed
    return tca.trial_factors(ensembles.weights, ensembles.courses, np.nan_to_num(residuals), observed, signed=True)


def shared_gain(population: Population) -> np.ndarray:
    """Per trial, the factor by which the mean response of its condition and block best matches it. 1 is usual."""
    if population.signed:
        values = population.values
        expected = tca.means_by_label(values, population.design.strata)
        sensitivity = expected
    else:
        # For counts the noise grows with the mean, so that every condition of a unit has the same say.
        values = population.responses[:, None]
        expected = population.baseline.means[:, None]
        sensitivity = expected.mean(axis=2, keepdims=True)
    noise = np.nanmean((values - expected) ** 2, axis=(1, 2), keepdims=True)
    weights = np.where(np.isnan(values), np.nan, sensitivity / noise)
    usual = np.nansum(weights * expected, axis=(0, 1))
    return np.nansum(weights * values, axis=(0, 1)) / np.where(usual > 0, usual, np.nan)
