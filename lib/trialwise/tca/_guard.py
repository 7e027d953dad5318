"""What keeps a masked fit from predicting wildly where it cannot see.

Least squares puts no bound on a loading whose effect falls on masked entries, and a fast solver follows that freedom
far. Where observed entries are plentiful, and spread over every component, nothing here acts.
"""

import numpy as np

from trialwise._base.vectors import aligned
from trialwise.tca._bands import Bands, contract_partial, for_kernels, single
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

    def __init__(self, bands: Bands, rank: int, acts: bool, warm: bool) -> None:
        self._bands, self._acts, self._early, self._steps = bands, acts, 0 if warm else _EARLY, 0
        flat = [for_kernels(np.ones((n, 1))) for n in bands.shape]
        self._hidden = [np.zeros_like(for_kernels(np.ones((n, rank)))) for n in bands.shape]
        self.scarce = acts and bands.effective_entries < _PLENTY * rank * sum(bands.shape)
        if acts:
            self._usual = [share[0] * ones[0] for share, ones in zip(_coverage(bands, flat), flat, strict=True)]

    def ridges(self, factors: list[np.ndarray], grams: list[np.ndarray], loss: float) -> list[np.ndarray]:
        """Call it once for each step."""
        bands, self._steps = self._bands, self._steps + 1
        if not self._acts:
            return self._hidden
        energies = np.prod([np.diag(gram) for gram in grams], axis=0)[:, None]
        if self._steps % _OFTEN == 2 and (self._steps % _SELDOM == 2 + _OFTEN or self._at_risk(factors)):
            strength = min(1, loss / _NOISY) * (energies > 0)
            pairs = zip(self._usual, _coverage(bands, factors), strict=True)
            self._hidden = [single(strength * np.maximum(_LEAST_COVERAGE * usual - own, 0)) for usual, own in pairs]
        if not self.scarce:
            return self._hidden
        share = bands.count / np.prod(bands.shape)
        by_chance = loss * bands.sum_of_squares * sum(bands.shape) / bands.count
        weakness = by_chance / (share * energies).clip(1e-30)
        shrink = np.minimum(self._early * _FADING**self._steps * np.sqrt(weakness) + _LASTING * weakness, 1)
        return [ridge + single(share * shrink) for ridge in self._hidden]

    def _at_risk(self, factors: list[np.ndarray]) -> bool:
        """Whether a loading is penalised already, or rests on few entries."""
        squares = [factor.astype(float) ** 2 for factor in factors]
        counts = np.sort([each.sum(axis=1) ** 2 / (each**2).sum(axis=1).clip(1e-300) for each in squares], axis=0)
        fewest = counts[0] * counts[1]
        return any(ridge.any() for ridge in self._hidden) or bool(((fewest > 0) & (fewest < _FEW_ENTRIES)).any())


def _coverage(bands: Bands, factors: list[np.ndarray]) -> list[np.ndarray]:
    squares = [factor.astype(float) ** 2 for factor in factors]
    shares = [each / each.sum(axis=1, keepdims=True).clip(1e-300) for each in squares]
    shares = [single(each * (each > NEGLIGIBLE)) for each in shares]
    partial = aligned(bands.shape[1], *factors[2].shape)
    bands.contract_rows(shares, partial, impute=False, of_mask=True)
    return [bands.contract_columns(shares, of_mask=True), *(contract_partial(partial, shares, keep) for keep in (1, 2))]
