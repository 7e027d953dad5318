"""Decoding from fitted equations, behind scikit-learn's interface."""

from typing import Any, Self

import joblib
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from trialwise._base.validation import Seed, as_array, check_choice, check_count, check_positive, generator
from trialwise.ode_decoding._equations import Equations, as_templates, fit_equations
from trialwise.ode_decoding._forest import predict_new, votes_on_new
from trialwise.ode_decoding._genetic import Evolved, evolve
from trialwise.ode_decoding._hankel import HankelEmbedding
from trialwise.ode_decoding._library import term_names, variable_names
from trialwise.ode_decoding._objectives import DecodingObjective, FitObjective
from trialwise.ode_decoding._sindy import TrialFits
from trialwise.ode_decoding._splits import Splitter, encode_classes, group_numbers, one_per_trial
from trialwise.ode_decoding._traces import Traces, as_traces

_VOTING_SHARE = 0.15  # 45 of 300


class _GeneticSindy(BaseEstimator):
    def __init__(
        self,
        sampling_rate: float = 1000.0,
        generations: int | None = None,
        population: int = 300,
        *,
        objective: str = "decoding",
        templates: ArrayLike | None = None,
        window_ms: float = 100.0,
        n_dimensions: int = 3,
        zscore: str = "pooled",
        sparseness: float = 0.2,
        n_splits: int = 10,
        search_trees: int = 5,
        vote_trees: int = 51,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.sampling_rate = sampling_rate
        self.generations = generations
        self.population = population
        self.objective = objective
        self.templates = templates
        self.window_ms = window_ms
        self.n_dimensions = n_dimensions
        self.zscore = zscore
        self.sparseness = sparseness
        self.n_splits = n_splits
        self.search_trees = search_trees
        self.vote_trees = vote_trees
        self.random_state = random_state
        self.n_jobs = n_jobs

    def coefficients(self, traces: Traces) -> np.ndarray:
        """Trials x terms x dimensions: the best template's coefficients of the z-scored library."""
        return self._fits(traces).matrices(self.templates_[0], self._scaling)

    def equations(self, traces: Traces) -> list[Equations]:
        """Each trial's equations under the best template. Printing one shows its coefficients."""
        check_is_fitted(self, "templates_")
        trajectories = self.embedding_.transform(traces)
        return [fit_equations(trajectory, self.embedding_.rate_, self.templates_[0]) for trajectory in trajectories]

    def print_equations(self) -> None:
        """The best template's form. Its coefficients c0, c1, ... are fitted to each trial, and are what is decoded."""
        check_is_fitted(self, "templates_")
        terms, count = np.array(term_names(self.n_dimensions)), 0
        for name, used in zip(variable_names(self.n_dimensions), self.templates_[0].T, strict=True):
            parts = [f"c{count + i} {term}".removesuffix(" 1") for i, term in enumerate(terms[used])]
            count += len(parts)
            print(f"d{name}/dt = {' + '.join(parts)}")

    def _fit(self, traces: list[np.ndarray], targets: np.ndarray, n_classes: int, group: np.ndarray) -> None:
        self._check_parameters()
        rng = generator(self.random_state)
        embedding = self._embedding()
        fits = TrialFits(embedding.fit_transform(traces), embedding.rate_)
        scaling = fits.pooled_scaling() if self.zscore == "pooled" else None
        if self.templates is not None:
            given = as_templates(self.templates, self.n_dimensions)
            found = Evolved(given, np.full(len(given), np.nan), np.empty(0), False)
        else:
            n_threads = joblib.effective_n_jobs(self.n_jobs)
            splitter = Splitter(targets, group, classify=n_classes > 0)
            sizes = (self.n_splits, self.search_trees, n_threads)
            found = evolve(
                fits.sparsest_templates(),
                DecodingObjective(fits, scaling, targets, n_classes, splitter, *sizes)
                if self.objective == "decoding"
                else FitObjective(fits, n_threads),
                generations=round(100 * self.n_dimensions / 3) if self.generations is None else self.generations,
                population=self.population,
                n_best=max(round(_VOTING_SHARE * self.population), 2),
                sparseness=self.sparseness,
                rng=rng,
            )
        self.embedding_, self.templates_, self.costs_ = embedding, found.templates, found.costs
        self.n_features_in_ = embedding.n_features_in_
        self.history_, self.converged_ = found.history, found.converged
        self._scaling, self._targets, self._seed = scaling, targets, int(rng.integers(2**63))
        self._known, self._bounds = fits.coefficients(found.templates, scaling)

    def _embedding(self) -> HankelEmbedding:
        return HankelEmbedding(self.sampling_rate, window_ms=self.window_ms, n_dimensions=self.n_dimensions)

    def _check_lengths(self, traces: Traces) -> None:
        self._embedding()._prepare(traces)

    def _check_parameters(self) -> None:
        check_choice(self.objective, "objective", ("decoding", "fit"))
        check_choice(self.zscore, "zscore", ("pooled", "trial"))
        check_count(self.population, "population", minimum=3)
        for name in ("n_splits", "search_trees", "vote_trees"):
            check_count(getattr(self, name), name)
        if self.generations is not None:
            check_count(self.generations, "generations", minimum=0)
        if check_positive(self.sparseness, "sparseness", allow_zero=True) >= 1:
            raise ValueError(f"sparseness must be below 1, not {self.sparseness!r}")

    def _fits(self, traces: Traces) -> TrialFits:
        check_is_fitted(self, "templates_")
        return TrialFits(self.embedding_.transform(traces), self.embedding_.rate_)

    def _features(self, traces: Traces) -> np.ndarray:
        return self._fits(traces).coefficients(self.templates_, self._scaling)[0]

    def _opinions(self, coefficients: np.ndarray, targets: np.ndarray, n_classes: int) -> np.ndarray:
        """Templates x trials: what each template's forest predicts."""
        return predict_new(self._known, targets, n_classes, coefficients, self.vote_trees, self._seed, self._bounds)


class DynamicalDiscriminator(ClassifierMixin, _GeneticSindy):
    """Names the stimulus from the coefficients of equations fitted to a single trace (Johnson et al. 2020).

    Each trace is embedded (`HankelEmbedding`), and cubic equations are fitted to its trajectory. A genetic search
    over `population` templates picks which terms to fit. The best 15% each grow a forest of `vote_trees`, and vote.

    generations: by default 100 for every three dimensions.
    objective: "decoding" seeks the best F1 of `search_trees` trees on `n_splits` held-out quarters of the training
        trials; "fit" seeks equations that follow the trajectories, whatever their labels.
    templates: templates x terms x dimensions, best first, to use instead of searching.
    zscore: whether the library is z-scored over all training trials ("pooled") or within each "trial".
    sparseness: the weight, in the cost, of the share of terms used.
    n_jobs: threads. The result does not depend on it.

    Traces are trials x samples, or trials x 1 x samples, and may differ in length.

    Fitted: `classes_`, `embedding_`, `templates_` and their `costs_` (best first), `history_` (the least cost in each
    generation) and `converged_` (whether the search stopped early).
    """

    def fit(self, traces: Traces, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """`traces` is trials x samples and `y` their labels. The search never parts trials that share a group."""
        traces = as_traces(traces)
        group = group_numbers(groups, len(traces))
        classes, codes = encode_classes(y, group, minimum=2)
        self._fit(traces, codes, len(classes), group)
        self.classes_ = classes
        return self

    def predict(self, traces: Traces) -> np.ndarray:
        named = self.predict_proba(traces).argmax(axis=1)
        return self.classes_[named]

    def predict_proba(self, traces: Traces) -> np.ndarray:
        """Trials x `classes_`: the share of all trees that name each class.

        The paper's decision is the commonest among the templates, which the trees' shares can narrowly contradict.
        Rival classes are then capped just below it, so that the likeliest class is always the one predicted.
        """
        new, n_classes = self._features(traces), len(self.classes_)
        votes = votes_on_new(self._known, self._targets, n_classes, new, self.vote_trees, self._seed, self._bounds)
        shares, named = votes.mean(axis=0), np.eye(n_classes, dtype=bool)[vote(votes.argmax(axis=2), n_classes)]
        shares = np.where(named, shares, np.minimum(shares, (1 - 1e-9) * shares[named][:, None]))
        return shares / shares.sum(axis=1, keepdims=True)


class DynamicalRegressor(RegressorMixin, _GeneticSindy):
    """`DynamicalDiscriminator` for a number. The search seeks the best R², and the vote is a median."""

    def fit(self, traces: Traces, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        traces = as_traces(traces)
        group = group_numbers(groups, len(traces))
        targets = as_array(one_per_trial(y, len(traces), "targets"), "targets", ("trial",)).copy()
        if group.max() < 3:
            raise ValueError(f"regression needs at least 4 trials or groups, not n_samples = {group.max() + 1}")
        if np.ptp(targets) == 0:
            raise ValueError(f"every trial has the target {targets[0]:g}; regression needs at least two values")
        self._fit(traces, targets, 0, group)
        return self

    def predict(self, traces: Traces) -> np.ndarray:
        return np.median(self._opinions(self._features(traces), self._targets, 0), axis=0)


class _Unlabelled(_GeneticSindy):
    def fit(self, traces: list[np.ndarray]) -> Self:
        self._fit(traces, np.zeros(len(traces)), 0, np.arange(len(traces)))
        return self


def best_fit_equations(traces: Traces, sampling_rate: float = 1000.0, **options: Any) -> list[Equations]:
    """Each trial's equations under the one template that fits all best. It needs no labels.

    Options are `DynamicalDiscriminator`'s.
    """
    traces = as_traces(traces)
    return _Unlabelled(sampling_rate, objective="fit", **options).fit(traces).equations(traces)


def vote(opinions: np.ndarray, n_classes: int) -> np.ndarray:
    """Each column's commonest class. A tie goes to the class that the highest row chose."""
    counts = (opinions[..., None] == np.arange(n_classes)).sum(axis=0)
    trials = np.arange(opinions.shape[1])
    return opinions[counts[trials, opinions].argmax(axis=0), trials]
