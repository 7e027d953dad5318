"""Decoding from fitted equations, behind scikit-learn's interface."""

from typing import Any, Self

import joblib
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from trialwise._base.validation import Seed, as_array, check_choice, check_count, check_positive, generator
from trialwise.ode_decoding._equations import Equations, fit_equations
from trialwise.ode_decoding._forest import predict_new, votes_on_new
from trialwise.ode_decoding._hankel import HankelEmbedding
from trialwise.ode_decoding._holdout import Splitter
from trialwise.ode_decoding._inputs import Traces, as_varying_rows, encode_classes, group_numbers, one_per_trial
from trialwise.ode_decoding._search import DecodingObjective, Evolved, FitObjective, Objective, evolve
from trialwise.ode_decoding._sindy import Scaling, TrialFits, as_templates, term_names, variable_names

_VOTING_SHARE = 0.15  # 45 of 300
_GENERATIONS_PER_DIMENSION = 100 / 3
_REGRESSION = 0  # in place of a number of classes


class _GeneticSindy(BaseEstimator):
    """The embedding, the search and the coefficients, which the classifier and the regressor share."""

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
        terms = np.array(term_names(self.n_dimensions))
        n_printed = 0
        for name, used in zip(variable_names(self.n_dimensions), self.templates_[0].T, strict=True):
            parts = [f"c{number} {term}".removesuffix(" 1") for number, term in enumerate(terms[used], n_printed)]
            n_printed += len(parts)
            print(f"d{name}/dt = {' + '.join(parts)}")

    def _fit(self, traces: list[np.ndarray], targets: np.ndarray, n_classes: int, group: np.ndarray) -> None:
        self._check_parameters()
        rng = generator(self.random_state)

        # 1. Expand each trace into a trajectory, and prepare its least squares.
        embedding = self._new_embedding()
        fits = TrialFits(embedding.fit_transform(traces), embedding.rate_)
        scaling = fits.pooled_scaling() if self.zscore == "pooled" else None

        # 2. Choose the templates that will vote.
        if self.templates is None:
            found = self._search(fits, self._objective(fits, scaling, targets, n_classes, group), rng)
        else:
            given = as_templates(self.templates, self.n_dimensions)
            found = Evolved(templates=given, costs=np.full(len(given), np.nan), history=np.empty(0), converged=False)

        # 3. Keep the training trials' coefficients. Forests are grown from them when there are trials to predict.
        self._known, self._bounds = fits.coefficients(found.templates, scaling)
        self._scaling = scaling
        self._targets = targets
        self._seed = int(rng.integers(2**63))
        self.embedding_ = embedding
        self.n_features_in_ = embedding.n_features_in_
        self.templates_ = found.templates
        self.costs_ = found.costs
        self.history_ = found.history
        self.converged_ = found.converged

    def _objective(
        self, fits: TrialFits, scaling: Scaling | None, targets: np.ndarray, n_classes: int, group: np.ndarray
    ) -> Objective:
        n_threads = joblib.effective_n_jobs(self.n_jobs)
        if self.objective == "fit":
            return FitObjective(fits, n_threads)
        return DecodingObjective(
            fits=fits,
            scaling=scaling,
            targets=targets,
            n_classes=n_classes,
            splitter=Splitter(targets, group, classify=n_classes != _REGRESSION),
            n_splits=self.n_splits,
            n_trees=self.search_trees,
            n_threads=n_threads,
        )

    def _search(self, fits: TrialFits, objective: Objective, rng: np.random.Generator) -> Evolved:
        papers_generations = round(_GENERATIONS_PER_DIMENSION * self.n_dimensions)
        return evolve(
            fits.sparsest_templates(),
            objective,
            generations=papers_generations if self.generations is None else self.generations,
            population=self.population,
            n_best=max(round(_VOTING_SHARE * self.population), 2),
            sparseness=self.sparseness,
            rng=rng,
        )

    def _new_embedding(self) -> HankelEmbedding:
        return HankelEmbedding(self.sampling_rate, window_ms=self.window_ms, n_dimensions=self.n_dimensions)

    def _check_lengths(self, traces: Traces) -> None:
        self._new_embedding()._prepare(traces)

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
        """Coefficients x trials, for all voting templates."""
        return self._fits(traces).coefficients(self.templates_, self._scaling)[0]

    def _regress(self, targets: np.ndarray, features: np.ndarray) -> np.ndarray:
        """For each column of `features`, the median over templates of forests that learn the training `targets`."""
        opinions = predict_new(self._known, targets, _REGRESSION, features, self.vote_trees, self._seed, self._bounds)
        return np.median(opinions, axis=0)


class DynamicalDiscriminator(ClassifierMixin, _GeneticSindy):
    """Name the stimulus from the coefficients of equations fitted to a single trace.

    Each trace is embedded (`HankelEmbedding`), and cubic equations are fitted to its trajectory. A genetic search picks
    which terms to fit. The best 15% of its templates each grow a random forest on their coefficients, and vote. The
    defaults are those of Johnson et al. 2020, Scientific Reports 10:15997.

    Parameters
    ----------
    sampling_rate : float
        In Hz. Faster traces are averaged down to about 1 kHz.
    generations : int, optional
        Of the search. By default 100 for every three dimensions.
    population : int
        Templates in a generation.
    objective : {"decoding", "fit"}
        The search seeks the best F1 on held-out quarters of the training trials, or equations that follow the
        trajectories whatever their labels.
    templates : array of bool, templates x terms x dimensions, optional
        Best first, to use instead of searching.
    window_ms, n_dimensions : float, int
        The embedding's longest delay, and how many axes it keeps.
    zscore : {"pooled", "trial"}
        Whether the library is z-scored over all training trials, or within each.
    sparseness : float
        The weight, in a template's cost, of the share of terms used.
    n_splits, search_trees : int
        Quarters held out in each generation, and trees in each of their forests.
    vote_trees : int
        Trees in each voting template's forest.
    random_state : int, optional
    n_jobs : int, optional
        Threads. The result does not depend on it.

    Attributes
    ----------
    classes_ : array
    embedding_ : HankelEmbedding
    templates_, costs_ : array
        The voting templates and their costs, best first. The search flatters these costs.
    history_ : array
        The least cost in each generation.
    converged_ : bool
        Whether the search stopped early.

    Examples
    --------
    >>> from trialwise.simulate.visual_cortex import simulate_oscillator
    >>> hz = np.tile([10, 60], 10)
    >>> traces = simulate_oscillator(hz, random_state=0)
    >>> decoder = DynamicalDiscriminator(1000, generations=2, population=20, window_ms=30, random_state=0)
    >>> decoder.fit(traces[:16], hz[:16]).predict(traces[16:])
    array([10, 60, 10, 60])
    """

    def fit(self, traces: Traces, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """`traces` is trials x samples, of any lengths, and `y` their labels. The search never parts a group."""
        traces = as_varying_rows(traces)
        group = group_numbers(groups, len(traces))
        classes, codes = encode_classes(y, group, minimum=2)
        self._fit(traces, codes, len(classes), group)
        self.classes_ = classes
        return self

    def predict(self, traces: Traces) -> np.ndarray:
        likeliest = self.predict_proba(traces).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, traces: Traces) -> np.ndarray:
        """Trials x `classes_`: the share of all trees that name each class.

        The paper's decision is the commonest among the templates, which the trees' shares can narrowly contradict.
        Rival classes are then capped just below it, so that the likeliest class is always the one predicted.
        """
        features = self._features(traces)
        n_classes = len(self.classes_)
        votes = votes_on_new(self._known, self._targets, n_classes, features, self.vote_trees, self._seed, self._bounds)
        shares = votes.mean(axis=0)
        is_elected = np.eye(n_classes, dtype=bool)[vote(votes.argmax(axis=2), n_classes)]
        cap = (1 - 1e-9) * shares[is_elected][:, None]
        shares = np.where(is_elected, shares, np.minimum(shares, cap))
        return shares / shares.sum(axis=1, keepdims=True)


class DynamicalRegressor(RegressorMixin, _GeneticSindy):
    """`DynamicalDiscriminator` for a number, with the same parameters. It seeks the best R², and votes by the median.

    Examples
    --------
    >>> from trialwise.simulate.visual_cortex import simulate_oscillator
    >>> hz = np.linspace(10, 60, 60)
    >>> traces = simulate_oscillator(hz, random_state=0)
    >>> model = DynamicalRegressor(1000, generations=2, population=20, window_ms=30, random_state=0)
    >>> model.fit(traces[::2], hz[::2]).score(traces[1::2], hz[1::2]) > 0.7
    True
    """

    def fit(self, traces: Traces, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """`traces` is trials x samples, of any lengths, and `y` a number for each."""
        traces = as_varying_rows(traces)
        group = group_numbers(groups, len(traces))
        targets = as_array(one_per_trial(y, len(traces), "targets"), "targets", ("trial",)).copy()
        if group.max() < 3:
            raise ValueError(f"regression needs at least 4 trials or groups, not n_samples = {group.max() + 1}")
        if np.ptp(targets) == 0:
            raise ValueError(f"every trial has the target {targets[0]:g}; regression needs at least two values")
        self._fit(traces, targets, _REGRESSION, group)
        return self

    def predict(self, traces: Traces) -> np.ndarray:
        features = self._features(traces)
        return self._regress(self._targets, features)


def best_fit_equations(traces: Traces, sampling_rate: float = 1000.0, **options: Any) -> list[Equations]:
    """Each trial's equations under the one template that fits all trials best. It needs no labels.

    `traces` is trials x samples, and the options are `DynamicalDiscriminator`'s.

    >>> from trialwise.simulate.visual_cortex import simulate_oscillator
    >>> traces = simulate_oscillator(np.full(4, 20), random_state=0)
    >>> best_fit_equations(traces, 1000, generations=2, population=20, random_state=0)[0].coefficients.shape
    (20, 3)
    """
    traces = as_varying_rows(traces)
    model = _GeneticSindy(sampling_rate, objective="fit", **options)
    model._fit(traces, np.zeros(len(traces)), _REGRESSION, np.arange(len(traces)))
    trajectories = model.embedding_.transform(traces)
    return [fit_equations(trajectory, model.embedding_.rate_, model.templates_[0]) for trajectory in trajectories]


def vote(opinions: np.ndarray, n_classes: int) -> np.ndarray:
    """Each trial's commonest class in templates x trials. A tie goes to the class that the best template chose."""
    counts = (opinions[..., None] == np.arange(n_classes)).sum(axis=0)
    trials = np.arange(opinions.shape[1])
    support = counts[trials, opinions]
    return opinions[support.argmax(axis=0), trials]
