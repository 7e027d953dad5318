"""The numbers behind each finding. Every prediction is of a held-out visit."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from trialwise import kernel_space
from trialwise._base.validation import Seed, spawn_seeds
from trialwise.questions import inference
from trialwise.questions._classifying import (
    N_SHUFFLES,
    PLAIN,
    Candidate,
    Classification,
    balanced_rate,
    classify,
    in_bins,
    plain_candidates,
    rates_without,
)
from trialwise.questions.states._timeline import Timeline
from trialwise.questions.states._visits import Visits

PRODUCTS = "products"
ORDERS = (2, 3, 5)
_N_MOMENTS = 10
_PENALTIES_OF_A_MOMENT = (10.0, 0.3)
_N_PARTS = 5  # of the window, in which single units are tested too
_MOST_SILENCED = 50
_MOST_INFLUENTIAL = 3


def candidates(activity: np.ndarray, *, spikes: bool) -> list[Candidate]:
    """The plain linear model at each width of bin, and the paper's products of rates, now and at other times."""
    plain = plain_candidates(activity, spikes=spikes)
    whole_window, all_widths = plain[0], plain[-1]
    products = [replace(whole_window, name="order 2, 1 bin", family=PRODUCTS, order=2)]
    products += [replace(all_widths, name=f"order {order}", family=PRODUCTS, order=order) for order in ORDERS]
    return plain + products


def recognise(visits: Visits, *, n_shuffles: int = N_SHUFFLES, random_state: Seed = 0) -> Classification:
    """Name the state of each visit while its fold is held out, and do it all again with shuffled labels."""
    models = candidates(visits.activity, spikes=visits.spikes)
    return classify(models, visits.contrast, n_shuffles=n_shuffles, random_state=random_state)


def time_course(visits: Visits, *, random_state: Seed = 0) -> pd.DataFrame:
    """The plain model on each tenth of the window alone.

    Returns
    -------
    DataFrame
        Each bin's `start_ms`, `stop_ms`, and balanced `error` with its interval (`low`, `high`). Its `p` is against the
        best bin of each shuffle, and so is corrected for their number. An error below `band` has p ≤ 0.05.
    """
    n_fine = visits.activity.shape[1]
    n_bins = min(_N_MOMENTS, n_fine)
    moments = in_bins(visits.activity, n_bins, spikes=visits.spikes)
    (seed,) = spawn_seeds(random_state, 1)  # every bin must meet the same shuffles
    results = []
    for moment in range(n_bins):
        model = Candidate("one bin", moments[:, moment], standardise=not visits.spikes)
        results.append(classify([model], visits.contrast, penalties=_PENALTIES_OF_A_MOMENT, random_state=seed))

    rates = pd.DataFrame([result.rate for result in results])
    shuffled = np.column_stack([result.shuffled for result in results])
    edges_ms = _edges_ms(visits, n_bins)
    return pd.DataFrame(
        {
            "start_ms": edges_ms[:-1],
            "stop_ms": edges_ms[1:],
            "error": 1 - rates["value"],
            "low": 1 - rates["high"],
            "high": 1 - rates["low"],
            "p": inference.corrected_p(rates["value"], shuffled),
            "chance": 1 - rates["chance"],
            "band": 1 - np.quantile(shuffled.max(axis=1), 1 - inference.LEVEL / 2, method="higher"),
        }
    )


def _edges_ms(visits: Visits, n_bins: int) -> np.ndarray:
    """Of the bins that `in_bins` makes."""
    firsts = [part[0] for part in np.array_split(np.arange(visits.activity.shape[1]), n_bins)]
    return visits.edges_ms[[*firsts, -1]]


def state_pairs(result: Classification) -> pd.DataFrame:
    """The error, with its interval, when the choice is between two states alone. The most confused come first."""
    contrast, scores = result.contrast, result.scores
    rows = []
    for first, second in combinations(range(len(contrast.names)), 2):
        among = np.isin(contrast.codes, (first, second))
        is_second = contrast.codes[among] == second
        names = [contrast.names[first], contrast.names[second]]
        pair = replace(
            contrast, names=names, codes=is_second.astype(int), pieces=pd.factorize(contrast.pieces[among])[0]
        )
        rate = balanced_rate((scores[among, second] > scores[among, first]) == is_second, pair)
        rows.append((*names, 1 - rate.value, 1 - rate.high, 1 - rate.low))
    pairs = pd.DataFrame(rows, columns=["first", "second", "error", "low", "high"])
    return pairs.sort_values("error", ascending=False, kind="stable", ignore_index=True)


def model_errors(result: Classification) -> pd.DataFrame:
    """Each candidate's held-out error had it been the only one, and the number of folds that chose it."""
    rows = []
    for candidate in result.candidates:
        rate = result.rate_of(candidate.name)
        n_folds = int((result.choices["candidate"] == candidate.name).sum())
        rows.append((candidate.name, candidate.family, 1 - rate.value, 1 - rate.high, 1 - rate.low, n_folds))
    return pd.DataFrame(rows, columns=["model", "family", "error", "low", "high", "folds_that_chose_it"])


def unit_roles(visits: Visits, result: Classification, *, random_state: Seed = 0) -> pd.DataFrame:
    """Each unit alone, and in the classifier.

    Returns
    -------
    DataFrame
        The share of a unit's variance that the states explain, where that is greatest: in the whole window or in a
        fifth of it (`from_ms`, `to_ms`); and the state that it is `highest_in` there. Its `p` is against the best unit
        and window of each shuffle. For the 50 most selective, `error_rise` is what holding it at its mean costs.
    """
    n_parts = min(_N_PARTS, visits.activity.shape[1])
    edges_ms = _edges_ms(visits, n_parts)
    windows = np.concatenate([in_bins(visits.activity, count) for count in (1, n_parts)], axis=1)
    flat = windows.reshape(len(windows), -1)
    scores = (flat - flat.mean(axis=0)) / np.where(np.ptp(flat, axis=0) > 0, flat.std(axis=0), np.inf)

    contrast = visits.contrast
    means, explained = _explained(scores, contrast.codes)
    shuffled = np.array([_explained(scores, codes)[1].max() for codes in contrast.shuffles(N_SHUFFLES, random_state)])
    by_window = explained.reshape(1 + n_parts, -1)
    best_window, units = by_window.argmax(axis=0), np.arange(visits.design.n_units)
    highest = means.argmax(axis=0).reshape(by_window.shape)[best_window, units]
    explained = by_window.max(axis=0)

    selective = np.argsort(-explained, kind="stable")[:_MOST_SILENCED]
    error_rise = np.full(len(units), np.nan)
    error_rise[selective] = result.rate.value - rates_without(result, selective.tolist())
    return pd.DataFrame(
        {
            "highest_in": np.array(contrast.names, dtype=object)[highest],
            "from_ms": np.r_[edges_ms[0], edges_ms[:-1]][best_window],
            "to_ms": np.r_[edges_ms[-1], edges_ms[1:]][best_window],
            "explained": explained,
            "p": inference.corrected_p(explained, shuffled[:, None]),
            "error_rise": error_rise.round(9) + 0.0,  # and no minus zero
            "explained_by_chance": np.quantile(shuffled, 1 - inference.LEVEL / 2, method="higher"),
        }
    )


def _explained(scores: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For visits x columns of z-scores: each state's mean, and the share of the variance between those means."""
    sizes = np.bincount(codes)
    means = sparse.csr_array((1 / sizes[codes], (codes, np.arange(len(codes))))) @ scores
    return means, sizes @ means**2 / len(codes)


@dataclass(frozen=True)
class Robustness:
    """The plain model's rate `without_units` that matter most (by name), and in each of the narrower `windows`."""

    units: list[str]
    without_units: inference.Estimate | None
    windows: dict[str, inference.Estimate]


def robustness(visits: Visits, roles: pd.DataFrame) -> Robustness:
    """Fit the plain model again without the few units that matter most, and without each end of the window."""
    activity, edges_ms = visits.activity, visits.edges_ms
    _, n_bins, n_units = activity.shape

    def refitted(part: np.ndarray) -> inference.Estimate:
        plain = plain_candidates(part, spikes=visits.spikes)
        return classify([plain[0], plain[-1]], visits.contrast, n_shuffles=0).rate_of(PLAIN)

    n_dropped = min(_MOST_INFLUENTIAL, -(-n_units // 10), n_units - 1)
    dropped = roles.sort_values(["error_rise", "explained"], ascending=False, kind="stable").index[:n_dropped]
    trimmed = -(-n_bins // 4)
    spans = [(0, n_bins - trimmed), (trimmed, n_bins)] if n_bins > 1 else []
    return Robustness(
        units=visits.design.recording.unit_names[dropped].tolist(),
        without_units=refitted(np.delete(activity, dropped, axis=2)) if n_dropped else None,
        windows={f"{edges_ms[a]:z.4g} to {edges_ms[b]:z.4g} ms": refitted(activity[:, a:b]) for a, b in spans},
    )


def convergence(visits: Visits, *, before: bool = True) -> kernel_space.Convergence:
    """Whether visits to a state end closer together than they began, at equal mean activity.

    Their start is the time just `before` them, if there is enough. Otherwise it is their first half.
    """
    if visits.kind == "epoch":
        timeline = Timeline.of(visits.design.recording)
        spans = visits.used.assign(group=visits.contrast.groups)
    else:
        unused = ~np.isin(visits.uncut.recording.unit_names, visits.design.recording.unit_names)
        uncut = visits.uncut.without_units(unused, "it was not classified")
        timeline = Timeline.of(uncut.recording)
        spans = timeline.trials(visits.edges_ms[0], visits.edges_ms[-1]).assign(group=uncut.groups)
        spans = spans[spans["label"].isin(visits.contrast.names)]
    return kernel_space.convergence_of_visits(spans if before else spans.assign(free=0), timeline.means)
