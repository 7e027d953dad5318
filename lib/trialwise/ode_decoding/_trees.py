"""The kernel that grows forests.

A node is never sorted. Its trials pass once through 32 lanes, each of which holds one candidate cut and adds up the
trials that fall on its left. The lanes are four slots of 8, and a slot belongs to one feature.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from trialwise._base.jit import kernel
from trialwise._base.vectors import Vector, filler, instruction, intrinsic, loader, spread

_U: Any = np.uint64  # unsigned indices spare numba its check for negative ones
_I: Any = np.int64
_F: Any = np.float32
CUTS_PER_PASS = 8  # one register of AVX2; with more, a regression's sums no longer fit in its 16
_LANES = 4 * CUTS_PER_PASS
_REGRESSION_LEAF = 5
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), _LANES), ir.VectorType(ir.IntType(32), _LANES)
_lanes = Vector(types.float32, _LANES)
_every, _load = filler(_lanes), loader(_LANES)


@intrinsic
def _by_slot(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return instruction(_lanes(*[types.float32] * 4), lambda builder, *numbers: spread(builder, _LANES, *numbers))


@intrinsic
def _counted(_: Any, counter: Any, count: Any) -> Any:
    """Adds to lanes whose bits are integers, which leaves the floating-point adders free."""

    def build(builder: Any, counter: Any, count: Any) -> Any:
        total = builder.add(builder.bitcast(counter, _INTEGERS), spread(builder, _LANES, count))
        return builder.bitcast(total, _FLOATS)

    return instruction(_lanes(_lanes, types.int32), build)


@intrinsic
def _counts(_: Any, counter: Any) -> Any:
    """The floats that `_counted` lanes stand for."""
    return instruction(_lanes(_lanes), lambda builder, bits: builder.sitofp(builder.bitcast(bits, _INTEGERS), _FLOATS))


@intrinsic
def _if_at_most(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return instruction(
        _lanes(*[_lanes] * 4), lambda builder, a, b, *either: builder.select(builder.fcmp_ordered("<=", a, b), *either)
    )


@intrinsic
def _top(_: Any, merits: Any) -> Any:
    """The bits of the greatest merit, which must not be negative, with the last five giving 31 minus its lane."""

    def build(builder: Any, merits: Any) -> Any:
        bits = builder.and_(builder.bitcast(merits, _INTEGERS), _INTEGERS([-_LANES] * _LANES))
        keys = builder.or_(bits, _INTEGERS(list(range(_LANES))[::-1]))
        greatest = ir.FunctionType(_INTEGERS.element, [_INTEGERS])
        name = f"llvm.vector.reduce.smax.v{_LANES}i32"
        return builder.call(cgutils.get_or_insert_function(builder.module, greatest, name), [keys])

    return instruction(types.int32(_lanes), build)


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
def grow_forests(
    features: np.ndarray,
    bounds: np.ndarray,
    classes: np.ndarray,
    by_class: np.ndarray,
    targets: np.ndarray,
    centred: np.ndarray,
    n_classes: int,
    train: np.ndarray,
    query: np.ndarray,
    n_trees: int,
    most_passes: int,
    stop_at_majority: bool,
    seeds: np.ndarray,
    most_features: int,
    tallies: np.ndarray,
) -> None:
    """Adds each tree's vote, or the number that it predicts, to `tallies` (sets x queries x classes or 1).

    `by_class` orders the trials. `centred` is splits x trials: the targets, near enough to 0 for single precision.
    """
    # One function, because passing arrays to a helper costs about as much as splitting a node.
    n, one = features.shape[1], _U(1)
    step = _U(min(n_trees, 1))  # 1, but LLVM cannot know it, and so does not unroll loops that run only a few times
    values = np.empty((most_features, n), np.float32)
    untried, cuts = np.empty(most_features, np.uint32), np.empty(_LANES, np.float32)
    known, asked = np.empty(n + 1, np.uint32), np.empty(n + 1, np.uint32)
    waiting, row_of = np.empty(n + 1, np.uint32), np.empty(n, np.uint32)
    members = np.empty(2 * n + 2, np.uint32)  # two halves: a node's children are written to the other
    draws, drawn_sum = np.empty(n, np.int32), np.empty(n, np.float32)
    leaf_class, leaf_vote = np.empty(n, np.uint32), np.empty(n)
    lead, total = np.empty(n), np.empty(n_classes + 1, np.int64)
    stack = np.empty((n + 2, 6), np.uint64)
    zero, penalty = _every(0), np.array([0, np.inf], np.float32)

    for which in range(len(seeds)):
        p = bounds[which + 1] - bounds[which]
        n_tries = int(np.ceil(np.sqrt(p))) if n_classes else (p + 2) // 3
        for f in range(p):  # a power of two brings any unit within single precision's range, and changes no cut
            row, largest = bounds[which] + f, 0.0
            for trial in range(n):
                largest = max(largest, abs(features[row, trial]))
            unit = math.ldexp(1.0, min(40 - math.frexp(largest)[1], 1000))
            for trial in range(n):
                values[f, trial] = features[row, trial] * unit
        tree_seed, written = seeds[which], 0
        for split in range(len(train)):
            n_known = n_asked = 0
            for i in range(n):
                known[_U(n_known)], asked[_U(n_asked)] = by_class[i], i
                row_of[i], lead[i] = written + n_asked, 0
                n_known += _I(train[split, by_class[i]])
                n_asked += _I(query[split, i])
            written += n_asked

            for _ in range(n_trees):
                n_waiting = 0
                for i in range(n_asked):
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
                for trial in range(n):
                    drawn_sum[trial] = _F(draws[trial]) * centred[split, trial]
                n_members = 0
                for i in range(n_known):
                    members[_U(n_members)] = known[i]
                    n_members += draws[known[i]] > 0
                stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, n_members, 0, n_waiting
                stack[0, 4], stack[0, 5] = state, n_known
                depth = 1

                while depth:
                    depth -= 1
                    top = _U(depth)
                    start, stop, first, last = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
                    state = node_seed = _mix(stack[top, 4])
                    weight, size = _I(stack[top, 5]), _I(stop - start)
                    if n_classes:  # a node's trials stay grouped by class
                        mixed = classes[members[start]] != classes[members[stop - one]]
                    else:
                        j = start + one if weight >= 2 * _REGRESSION_LEAF else stop
                        while j < stop and targets[members[j]] == targets[members[start]]:
                            j += one
                        mixed = j < stop

                    best, cut, chosen, tried = _LANES - 1, _F(0), _U(0), 0
                    if mixed:
                        for f in range(p):
                            untried[f] = f
                    while mixed and best < _LANES and tried < p:  # more features, if those tried cannot part the node
                        tries = 1 if size == 2 and n_classes else min(n_tries, p - tried)
                        j = _U(tried)
                        while j < _U(tried + tries):
                            state = _next(state)
                            pick = j + _below(state, _U(p) - j)
                            untried[j], untried[pick] = untried[pick], untried[j]
                            j += step
                        if size == 2 and n_classes:  # any feature in which they differ makes two pure leaves
                            chosen = _U(untried[_U(tried)])
                            low, high = values[chosen, members[start]], values[chosen, members[start + one]]
                            best, cut, tried = best + (low != high), min(low, high), tried + 1
                            continue

                        # A pass takes its cuts from 8 evenly spaced trials, and the next from their neighbours.
                        n_passes = min((size + CUTS_PER_PASS - 1) // CUTS_PER_PASS, most_passes)
                        f, offset, spacing = tried, 0, (size << 24) // CUTS_PER_PASS  # in fixed point
                        tried += tries
                        while f < tried:
                            a, b = untried[_U(f)], untried[_U(min(f + 1, tried - 1))]
                            c, d = untried[_U(min(f + 2, tried - 1))], untried[_U(min(f + 3, tried - 1))]
                            place = (start << _U(24)) + _U(offset * spacing // n_passes if offset else 0)
                            for lane in range(CUTS_PER_PASS):
                                trial, place = members[place >> _U(24)], place + _U(spacing)
                                cuts[lane], cuts[lane + 8] = values[a, trial], values[b, trial]
                                cuts[lane + 16], cuts[lane + 24] = values[c, trial], values[d, trial]
                            limits, n_left = _load(cuts, 0), zero

                            if n_classes:  # Gini: the sum over both sides of squared class counts, over the side's size
                                left_squares = right_squares = zero
                                j = start
                                while j < stop:
                                    label, left, count = classes[members[j]], zero, 0
                                    while j < stop and classes[members[j]] == label:
                                        trial = members[j]
                                        x = _by_slot(
                                            values[a, trial], values[b, trial], values[c, trial], values[d, trial]
                                        )
                                        left = _if_at_most(x, limits, _counted(left, draws[trial]), left)
                                        count += draws[trial]
                                        j += one
                                    left = _counts(left)
                                    right = _every(count) - left
                                    n_left = n_left + left
                                    left_squares = left_squares + left * left
                                    right_squares = right_squares + right * right
                                n_right = _every(weight) - n_left
                                merits, fewest = left_squares * n_right + right_squares * n_left, _every(1)
                            else:
                                left, whole, j = zero, _F(0), start
                                while j < stop:
                                    trial, j = members[j], j + step
                                    x = _by_slot(values[a, trial], values[b, trial], values[c, trial], values[d, trial])
                                    n_left = _if_at_most(x, limits, _counted(n_left, draws[trial]), n_left)
                                    left = _if_at_most(x, limits, left + _every(drawn_sum[trial]), left)
                                    whole += drawn_sum[trial]
                                n_left = _counts(n_left)
                                n_right, gap = _every(weight) - n_left, left - n_left * _every(whole / _F(weight))
                                merits, fewest = gap * gap, _every(_REGRESSION_LEAF)
                            merits = _if_at_most(fewest, n_left, merits / (n_left * n_right), zero)
                            key = _I(_top(_if_at_most(fewest, n_right, merits, zero)))
                            lane = _LANES - 1 - (key & (_LANES - 1))
                            if key > best:
                                best, cut = key | (_LANES - 1), cuts[_U(lane)]
                                chosen = _U(untried[_U(min(f + (lane >> 3), tried - 1))])
                            f, offset = (f + 4, 0) if offset == n_passes - 1 else (f, offset + 1)

                    if best < _LANES:
                        winner, vote = _U(classes[members[start]]), 1.0
                        if not n_classes:
                            base, vote = targets[members[start]], 0.0
                            for j in range(start, stop):
                                vote += draws[members[j]] * (targets[members[j]] - base)
                            vote = base + vote / weight
                        elif mixed:
                            for label in range(n_classes):
                                total[label] = 0
                            for j in range(start, stop):
                                total[classes[members[j]]] += draws[members[j]]
                            for label in range(n_classes):
                                winner = _U(label) if total[label] > total[winner] else winner
                        while first < last:
                            trial, first = waiting[first], first + step
                            leaf_class[trial], leaf_vote[trial] = winner, vote
                        continue

                    begin = start + _U(n + 1) if start <= _U(n) else start - _U(n + 1)
                    middle, end, left_weight, above = begin, begin + _U(size), 0, _F(np.inf)
                    back = end - one
                    while start < stop:
                        trial, start = members[start], start + step
                        value = values[chosen, trial]
                        goes_left = value <= cut
                        members[middle] = members[back] = trial
                        middle += _U(goes_left)
                        back -= one - _U(goes_left)
                        left_weight += draws[trial] * goes_left
                        beyond = value + penalty[_U(goes_left)]
                        above = beyond if beyond < above else above
                    threshold, parting, j = 0.5 * cut + 0.5 * above, first, first
                    while j < last:
                        trial = waiting[j]
                        waiting[j] = waiting[parting]
                        waiting[parting] = trial
                        parting += _U(values[chosen, trial] <= threshold)
                        j += step
                    stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3] = begin, middle, first, parting
                    stack[top, 4], stack[top, 5] = node_seed, left_weight
                    depth += parting > first
                    top = _U(depth)
                    stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3] = middle, end, parting, last
                    stack[top, 4], stack[top, 5] = ~node_seed, weight - left_weight
                    depth += last > parting

                for i in range(n_waiting):
                    trial = waiting[i]
                    tallies[which, row_of[trial], leaf_class[trial]] += leaf_vote[trial]
                    if stop_at_majority:
                        lead[trial] = max(lead[trial], tallies[which, row_of[trial], leaf_class[trial]])
