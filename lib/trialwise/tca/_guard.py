"""What keeps a masked fit from predicting wildly where it cannot see.

Least squares puts no bound on a loading whose effect falls on masked entries, and a fast solver follows that freedom
far. Where observed entries are plentiful, and spread over every component, nothing here acts.
"""

import numpy as np

from trialwise._base.vectors import aligned
from trialwise.tca._bands import INNER, OUTER, Bands, contract_partial, for_kernels, single
from trialwise.tca._kernels import NEGLIGIBLE

_PLENTY = 10  # effective entries for each parameter
_EARLY, _FADING, _LASTING = 0.7, 0.85, 0.5  # the shrinking of weak components: at first, its decay, and what stays
_LEAST_COVERAGE = 0.3
_NOISY = 0.1  # below this error, the penalty on coverage fades: exact data pin down even what is barely seen
_OFTEN, _SELDOM = 4, 32  # steps between two looks at the coverage, which cost almost a step each
_FEW_ENTRIES = 100  # of any more, a random mask hides about its usual share


class Guard:
    """`ridges` gives a penalty for each loading, in units of its component's curvature.

    - A loading's *coverage* is the share of its squared effect that falls on observed entries. A ridge makes that up
      to 0.3 of what is usual for its neuron, bin or trial.
    - If entries are `scarce`, a component is also shrunk by how little it stands out from what noise would give.
      That is strong at first, so that large components are in place before small ones can split them.
    """

    def __init__(self, bands: Bands, rank: int, *, acts: bool, warm: bool) -> None:
        self.scarce = acts and bands.effective_entries < _PLENTY * rank * sum(bands.shape)
        self._bands = bands
        self._acts = acts
        self._early = 0 if warm else _EARLY
        self._n_steps = 0
        self._for_coverage = [for_kernels(np.zeros((n, rank))) for n in bands.shape]
        if acts:
            flat = [for_kernels(np.ones((n, 1))) for n in bands.shape]
            self._usual = [share[0] * ones[0] for share, ones in zip(_coverage(bands, flat), flat, strict=True)]

    def ridges(self, factors: list[np.ndarray], grams: list[np.ndarray], loss: float) -> list[np.ndarray]:
        """Call it once for each step."""
        self._n_steps += 1
        if not self._acts:
            return self._for_coverage
        energies = np.prod([np.diag(gram) for gram in grams], axis=0)[:, None]
        if self._time_to_look(factors):
            strength = min(1, loss / _NOISY) * (energies > 0)
            self._for_coverage = [
                single(strength * np.maximum(_LEAST_COVERAGE * usual - own, 0))
                for usual, own in zip(self._usual, _coverage(self._bands, factors), strict=True)
            ]
        if not self.scarce:
            return self._for_coverage
        for_weakness = self._for_weakness(energies, loss)
        return [ridge + for_weakness for ridge in self._for_coverage]

    def _for_weakness(self, energies: np.ndarray, loss: float) -> np.ndarray:
        bands = self._bands
        observed_share = bands.n_observed / np.prod(bands.shape)
        energy_of_noise = loss * bands.sum_of_squares * sum(bands.shape) / bands.n_observed
        weakness = energy_of_noise / (observed_share * energies).clip(1e-30)
        early = self._early * _FADING**self._n_steps * np.sqrt(weakness)
        return single(observed_share * np.minimum(early + _LASTING * weakness, 1))

    def _time_to_look(self, factors: list[np.ndarray]) -> bool:
        """Seldom, unless a loading is penalised already or rests on few entries."""
        if self._n_steps % _OFTEN != 2:
            return False
        if self._n_steps % _SELDOM == 2 + _OFTEN or any(ridge.any() for ridge in self._for_coverage):
            return True
        lengths = np.sort([_effective_length(factor) for factor in factors], axis=0)
        fewest_entries = lengths[0] * lengths[1]
        return bool(((fewest_entries > 0) & (fewest_entries < _FEW_ENTRIES)).any())


def _effective_length(factor: np.ndarray) -> np.ndarray:
    """For each component, how many equal loadings would spread its squares as evenly."""
    squares = factor.astype(float) ** 2
    return squares.sum(axis=1) ** 2 / (squares**2).sum(axis=1).clip(1e-300)


def _coverage(bands: Bands, factors: list[np.ndarray]) -> list[np.ndarray]:
    shares = [_shares_of_squares(factor) for factor in factors]
    partial = aligned(bands.shape[OUTER], *factors[INNER].shape)
    bands.contract_rows(shares, partial, of_mask=True)
    return [
        bands.contract_columns(shares, of_mask=True),
        contract_partial(partial, shares, OUTER),
        contract_partial(partial, shares, INNER),
    ]


def _shares_of_squares(factor: np.ndarray) -> np.ndarray:
    squares = factor.astype(float) ** 2
    shares = squares / squares.sum(axis=1, keepdims=True).clip(1e-300)
    return single(shares * (shares > NEGLIGIBLE))
