"""Many small random forests, each grown only as far as the trials to be predicted need.

The settings are MATLAB's defaults, which the paper uses. Trees see bootstrap samples. To classify, a split tries
ceil(sqrt(p)) features for the least Gini impurity, down to pure leaves. To regress, it tries ceil(p / 3) for the
least squared error, and a leaf holds at least five draws.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe import numbers

from trialwise._jit import kernel

_U: Any = np.uint64  # unsigned indices spare numba its check for negative ones
_I: Any = np.int64
_trailing_zeros: Any = numbers.trailing_zeros
_RANK_BITS = 15
_MAX_TRIALS = 2**_RANK_BITS - 1
_REGRESSION_LEAF = 5


def forest_predictions(
    features: np.ndarray,
    bounds: np.ndarray,
    targets: np.ndarray,
    n_classes: int,
    train: np.ndarray,
    query: np.ndarray,
    n_trees: int,
    seeds: np.ndarray,
) -> np.ndarray:
    """One forest per feature set and split. Returns sets x queries, in the order of `np.nonzero(query)`.

    `features` is features x trials, and set i is its rows `bounds[i]:bounds[i + 1]`. `train` and `query` are
    splits x trials. `targets` are class numbers, or real numbers if `n_classes` is 0; only those of training trials
    are used. A forest depends on its set's seed and its training trials, never on what it is asked.
    """
    if features.shape[1] > _MAX_TRIALS:
        raise ValueError(f"a forest takes at most {_MAX_TRIALS} trials at once, not {features.shape[1]}")
    predictions = np.empty((len(bounds) - 1, np.count_nonzero(query)))
    _forests(
        np.ascontiguousarray(features, dtype=np.float64),
        np.argsort(features, axis=1).astype(np.uint16, order="C"),
        np.array(bounds, dtype=np.int64),
        np.array(targets if n_classes else np.zeros(len(targets)), dtype=np.uint16),
        np.array(targets, dtype=np.float64),
        n_classes,
        np.array(train, dtype=np.uint8, order="C"),
        np.array(query, dtype=np.uint8, order="C"),
        n_trees,
        np.array(seeds, dtype=np.uint64),
        int(np.diff(bounds).max()),
        predictions,
    )
    return predictions


def predict_new(
    known: np.ndarray,
    targets: np.ndarray,
    n_classes: int,
    new: np.ndarray,
    n_trees: int,
    seed: int,
    bounds: np.ndarray | None = None,
) -> np.ndarray:
    """Sets x new trials, from forests grown on the known trials. Both are features x trials; one set by default."""
    bounds = np.array([0, len(known)]) if bounds is None else bounds
    seeds = np.random.default_rng(seed).integers(2**63, size=len(bounds) - 1)
    parts = []
    for batch in np.array_split(new, 1 + new.shape[1] // 4096, axis=1):
        train = (np.arange(known.shape[1] + batch.shape[1]) < known.shape[1])[None]
        padded = np.concatenate([targets, np.zeros(batch.shape[1])])
        features = np.hstack([known, batch])
        parts.append(forest_predictions(features, bounds, padded, n_classes, train, ~train, n_trees, seeds))
    return np.hstack(parts)


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """SplitMix64. Each node hashes its parent's seed, so skipping a branch changes no other."""
    state += _U(0x9E3779B97F4A7C15)
    state = (state ^ (state >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> _U(27))) * _U(0x94D049BB133111EB)
    return state ^ (state >> _U(31))


@kernel
def _next(state: np.uint64) -> np.uint64:
    return state * _U(6364136223846793005) + _U(1442695040888963407)


@kernel
def _below(state: np.uint64, n: int) -> np.uint64:
    return ((state >> _U(32)) * _U(n)) >> _U(32)


@kernel(error_model="numpy")
def _forests(
    features: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    classes: np.ndarray,
    targets: np.ndarray,
    n_classes: int,
    train: np.ndarray,
    query: np.ndarray,
    n_trees: int,
    seeds: np.ndarray,
    most_features: int,
    predictions: np.ndarray,
) -> None:
    # One function, because passing arrays to a helper costs about as much as splitting a node.
    n = features.shape[1]
    rank = np.empty((most_features, n), np.uint16)
    at_rank = np.empty((most_features, n + 1), np.uint16)
    untried, tied = np.empty(most_features, np.uint16), np.empty(most_features, np.uint16)
    known, asked = np.empty(n + 1, np.uint16), np.empty(n + 1, np.uint16)
    members, waiting = np.empty(n + 1, np.uint16), np.empty(n + 1, np.uint16)
    draws, lead = np.empty(n, np.int64), np.empty(n, np.int64)
    votes = np.empty((n, max(n_classes, 1)), np.float64)
    total, left = np.empty(n_classes + 1, np.int64), np.empty(n_classes + 1, np.int64)
    excess_of, leverage = np.empty(n), np.empty(n)  # to regress: by trial, and by the draws left of a cut
    words = np.empty(n // 64 + 1, np.uint64)
    stack = np.empty((n + 2, 5), np.uint64)
    inverse = np.empty(n + 1, np.int64)  # fixed point, so that a split's merit and place fit in one integer
    inverse[0] = 0
    for count in range(1, n + 1):
        inverse[count] = (1 << 32) // count

    for which in range(len(seeds)):
        values = features[bounds[which] : bounds[which + 1]]
        by_value = order[bounds[which] : bounds[which + 1]]
        p = len(values)
        n_tries = int(np.ceil(np.sqrt(p))) if n_classes else (p + 2) // 3
        tree_seed, written = seeds[which], 0
        for f in range(p):
            tied[f] = False
            for i in range(1, n):
                tied[f] |= values[f, by_value[f, i]] == values[f, by_value[f, i - 1]]
        for split in range(len(train)):
            n_known = n_asked = 0
            for trial in range(n):
                known[_U(n_known)] = asked[_U(n_asked)] = trial
                n_known += _I(train[split, trial])
                n_asked += _I(query[split, trial])
                lead[trial] = 0
            for i in range(n_asked):
                for c in range(votes.shape[1]):
                    votes[asked[i], c] = 0.0
            for f in range(p):
                place = _U(0)
                for i in range(n):
                    trial = by_value[f, i]
                    rank[f, trial], at_rank[f, place] = place, trial
                    place += _U(train[split, trial])
            n_words = (n_known + 63) // 64
            small = n_words == 1 and 0 < n_classes <= 8

            for _ in range(n_trees):
                n_waiting = 0
                for i in range(n_asked):  # a trial that has a majority needs no more votes
                    waiting[_U(n_waiting)] = asked[i]
                    n_waiting += 2 * lead[asked[i]] <= n_trees
                state = tree_seed = _mix(tree_seed)
                if n_waiting == 0:
                    continue
                for trial in range(n):
                    draws[trial] = 0
                for _ in range(n_known):
                    state = _next(state)
                    draws[known[_below(state, n_known)]] += 1
                n_members = 0
                for i in range(n_known):
                    members[_U(n_members)] = known[i]
                    n_members += draws[known[i]] > 0
                stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3], stack[0, 4] = 0, n_members, 0, n_waiting, state
                depth = 1

                while depth:
                    depth -= 1
                    top = _U(depth)
                    start, stop, first, last = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
                    state = node_seed = _mix(stack[top, 4])
                    weight, squares, mean, origin, mixed = 0, 0, 0.0, targets[members[start]], False
                    total_bytes = 0
                    if n_classes:
                        for c in range(n_classes):
                            total[c] = 0
                        for j in range(start, stop):
                            w, label = draws[members[j]], classes[members[j]]
                            squares += w * (2 * total[label] + w)
                            total[label] += w
                            total_bytes += w << (_I(label & 7) << 3)
                            weight += w
                        mixed = squares < weight * weight
                    else:
                        for j in range(start, stop):
                            weight += draws[members[j]]
                            mean += draws[members[j]] * (targets[members[j]] - origin)
                            mixed |= targets[members[j]] != origin
                        mean = origin + mean / weight
                        mixed &= weight >= 2 * _REGRESSION_LEAF
                        if mixed:
                            for j in range(start, stop):
                                excess_of[members[j]] = draws[members[j]] * (targets[members[j]] - mean)
                            for count in range(weight):
                                allowed = min(count, weight - count) >= _REGRESSION_LEAF
                                leverage[_U(count)] = allowed * (inverse[_U(count)] + inverse[_U(weight - count)])

                    best_merit, best_gain, cut, chosen = 0, 0.0, 0, _U(0)
                    if mixed:
                        for f in range(p):
                            untried[f] = f
                        both_pure = (weight << 32) - (1 << 31)  # any impurity costs at least 1 << 32
                        tries = 1 if n_classes and stop - start == 2 else n_tries  # any feature parts two trials
                        for tried in range(p):
                            if (tried >= tries and cut) or best_merit > both_pure:
                                break
                            state = _next(state)
                            pick = _U(tried) + _below(state, p - tried)
                            g = _U(untried[pick])
                            untried[pick] = untried[tried]

                            # A bit per rank: reading the bits in turn visits the node's trials in sorted order.
                            if n_words == 1:
                                bits = _U(0)
                                for j in range(start, stop):
                                    bits |= _U(1) << _U(rank[g, members[j]])
                                words[0] = bits
                            elif n_words == 2:
                                low = high = _U(0)
                                for j in range(start, stop):
                                    place = _U(rank[g, members[j]])
                                    low |= (_U(1) - (place >> _U(6))) << (place & _U(63))
                                    high |= (place >> _U(6)) << (place & _U(63))
                                words[0], words[1] = low, high
                            else:
                                for word in range(n_words):
                                    words[word] = 0
                                for j in range(start, stop):
                                    place = _U(rank[g, members[j]])
                                    words[place >> _U(6)] |= _U(1) << (place & _U(63))

                            n_left, previous = 0, np.inf
                            left_squares, right_squares, top_key = 0, squares, 0
                            if small and not tied[g]:  # the paper's case, with a byte per class count
                                bits, left_bytes, right_bytes, n_right = words[0], 0, total_bytes, weight
                                while bits & (bits - _U(1)):
                                    trial = at_rank[g, _U(_trailing_zeros(bits))]
                                    bits &= bits - _U(1)
                                    w, shift = draws[trial], _I(classes[trial]) << 3
                                    left_squares += w * (2 * (left_bytes >> shift & 255) + w)
                                    right_squares -= w * (2 * (right_bytes >> shift & 255) - w)
                                    left_bytes += w << shift
                                    right_bytes -= w << shift
                                    n_left += w
                                    n_right -= w
                                    merit = left_squares * inverse[_U(n_left)] + right_squares * inverse[_U(n_right)]
                                    top_key = max(top_key, merit << _RANK_BITS | _I(_trailing_zeros(bits)))
                            elif n_classes:
                                for c in range(n_classes):
                                    left[c] = 0
                                for word in range(n_words):
                                    bits = words[word]
                                    while bits:
                                        place = _U(64 * word) + _U(_trailing_zeros(bits))
                                        bits &= bits - _U(1)
                                        trial = at_rank[g, place]
                                        merit = left_squares * inverse[_U(n_left)]
                                        merit += right_squares * inverse[_U(weight - n_left)]
                                        key = merit << _RANK_BITS | _I(place)
                                        top_key = max(top_key, key * (values[g, trial] > previous))
                                        previous = values[g, trial]
                                        w, label = draws[trial], classes[trial]
                                        left_squares += w * (2 * left[label] + w)
                                        right_squares -= w * (2 * (total[label] - left[label]) - w)
                                        left[label] += w
                                        n_left += w
                            else:
                                excess, top_place, has_ties = 0.0, _U(0), tied[g]
                                for word in range(n_words):
                                    bits = words[word]
                                    while bits:
                                        place = _U(64 * word) + _U(_trailing_zeros(bits))
                                        bits &= bits - _U(1)
                                        trial = at_rank[g, place]
                                        gain = excess * excess * leverage[_U(n_left)]
                                        if has_ties:
                                            gain *= values[g, trial] > previous
                                            previous = values[g, trial]
                                        top_place = place if gain > best_gain else top_place
                                        best_gain = gain if gain > best_gain else best_gain
                                        excess += excess_of[trial]
                                        n_left += draws[trial]
                                if top_place:
                                    cut, chosen = _I(top_place), g
                            if top_key >> _RANK_BITS > best_merit:
                                best_merit, cut, chosen = top_key >> _RANK_BITS, top_key & _MAX_TRIALS, g

                    if cut == 0:
                        if n_classes:
                            winner = _U(classes[members[start]])
                            if mixed:
                                for c in range(n_classes):
                                    if total[c] > total[winner]:
                                        winner = _U(c)
                            for j in range(first, last):
                                votes[waiting[j], winner] += 1.0
                                lead[waiting[j]] = max(lead[waiting[j]], _I(votes[waiting[j], winner]))
                        else:
                            for j in range(first, last):
                                votes[waiting[j], 0] += mean
                        continue

                    middle, below_cut = start, 0
                    for j in range(start, stop):
                        trial = members[j]
                        position = _I(rank[chosen, trial])
                        members[j] = members[middle]
                        members[middle] = trial
                        middle += _U(position < cut)
                        below_cut = max(below_cut, position * (position < cut))
                    lower = values[chosen, at_rank[chosen, _U(below_cut)]]
                    threshold = 0.5 * lower + 0.5 * values[chosen, at_rank[chosen, _U(cut)]]
                    parting = first
                    for j in range(first, last):
                        trial = waiting[j]
                        waiting[j] = waiting[parting]
                        waiting[parting] = trial
                        parting += _U(values[chosen, trial] <= threshold)
                    stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3] = start, middle, first, parting
                    stack[top, 4] = node_seed
                    depth += parting > first
                    top = _U(depth)
                    stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3] = middle, stop, parting, last
                    stack[top, 4] = ~node_seed
                    depth += last > parting

            for i in range(n_asked):
                favourite = 0
                for c in range(1, n_classes):
                    if votes[asked[i], c] > votes[asked[i], favourite]:
                        favourite = c
                predictions[which, written] = favourite if n_classes else votes[asked[i], 0] / n_trees
                written += 1
