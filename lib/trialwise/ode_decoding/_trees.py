"""The kernels that grow forests. Read from `grow_forests`, at the end, upwards.

A node is never sorted. Its trials pass once through 32 lanes, each of which holds one candidate cut and adds up the
trials that fall on its left. The lanes are four slots of 8, and a slot belongs to one feature.
"""

import math
from typing import Any, NamedTuple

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
_NO_CUT = _LANES - 1  # the highest key of `_top` for a merit of 0

# Counting references to the arrays that a call passes would cost as much as splitting a node.
_step_of_kernel = kernel(error_model="numpy", forceinline=True, _nrt=False)


class Lesson(NamedTuple):
    """What all trees of one call share. `n_classes` is 0 to regress."""

    classes: np.ndarray
    targets: np.ndarray
    by_class: np.ndarray  # the trials, in order of class
    n_classes: int
    n_trees: int
    most_passes: int
    stop_at_majority: bool
    step: np.uint64  # 1, but LLVM cannot know it, and so does not unroll loops that run only a few times


class Workspace(NamedTuple):
    """Arrays that every tree overwrites."""

    values: np.ndarray  # features x trials
    untried: np.ndarray  # features, of which those tried at this node come first
    cuts: np.ndarray  # one for each lane
    known: np.ndarray  # the training trials
    asked: np.ndarray  # the trials to predict
    waiting: np.ndarray  # those of them that this tree must predict
    row_of: np.ndarray  # each asked trial's row in the tallies
    members: np.ndarray  # the drawn trials, in two halves: a node's children are written to the other
    draws: np.ndarray  # how often the bootstrap drew each trial
    drawn_sum: np.ndarray  # that times its centred target
    leaf_class: np.ndarray
    leaf_vote: np.ndarray
    lead: np.ndarray  # the votes of each asked trial's leading class
    class_draws: np.ndarray
    nodes: np.ndarray  # a stack of (start, stop) in `members`, (first, last) in `waiting`, seed, and draws
    penalty: np.ndarray  # 0 and infinity, which spare a branch

    @classmethod
    def of(cls, n_features: int, n_trials: int, n_classes: int) -> "Workspace":
        return cls(
            values=np.empty((n_features, n_trials), np.float32),
            untried=np.empty(n_features, np.uint32),
            cuts=np.empty(_LANES, np.float32),
            known=np.empty(n_trials + 1, np.uint32),
            asked=np.empty(n_trials + 1, np.uint32),
            waiting=np.empty(n_trials + 1, np.uint32),
            row_of=np.empty(n_trials, np.uint32),
            members=np.empty(2 * n_trials + 2, np.uint32),
            draws=np.empty(n_trials, np.int32),
            drawn_sum=np.empty(n_trials, np.float32),
            leaf_class=np.empty(n_trials, np.uint32),
            leaf_vote=np.empty(n_trials),
            lead=np.empty(n_trials),
            class_draws=np.empty(n_classes + 1, np.int64),
            nodes=np.empty((n_trials + 2, 6), np.uint64),
            penalty=np.array([0, np.inf], np.float32),
        )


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


@_step_of_kernel
def _mix(state: np.uint64) -> np.uint64:
    """SplitMix64. Each node hashes its parent's seed, so skipping a branch changes no other."""
    state += _U(0x9E3779B97F4A7C15)
    state = (state ^ (state >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> _U(27))) * _U(0x94D049BB133111EB)
    return state ^ (state >> _U(31))


@_step_of_kernel
def _next(state: np.uint64) -> np.uint64:
    return state * _U(6364136223846793005) + _U(1442695040888963407)


@_step_of_kernel
def _below(state: np.uint64, n: int) -> np.uint64:
    return ((state >> _U(32)) * _U(n)) >> _U(32)


@_step_of_kernel
def _slot_values(values: np.ndarray, slots: Any, trial: Any) -> Any:
    """One trial's value of each lane's feature."""
    return _by_slot(values[slots[0], trial], values[slots[1], trial], values[slots[2], trial], values[slots[3], trial])


@_step_of_kernel
def _gini_merits(lesson: Lesson, work: Workspace, slots: Any, start: Any, stop: Any, weight: int) -> Any:
    """For each lane, the sum over both sides of the squared class counts over the side's size."""
    limits, zero = _load(work.cuts, 0), _every(0)
    n_left = left_squares = right_squares = zero
    place = start
    while place < stop:  # a node's trials stay grouped by class
        label = lesson.classes[work.members[place]]
        left, count = zero, 0
        while place < stop and lesson.classes[work.members[place]] == label:
            trial = work.members[place]
            left = _if_at_most(_slot_values(work.values, slots, trial), limits, _counted(left, work.draws[trial]), left)
            count += work.draws[trial]
            place += _U(1)
        left = _counts(left)
        right = _every(count) - left
        n_left = n_left + left
        left_squares = left_squares + left * left
        right_squares = right_squares + right * right
    n_right = _every(weight) - n_left
    return _weighed(left_squares * n_right + right_squares * n_left, n_left, n_right, _every(1))


@_step_of_kernel
def _variance_merits(lesson: Lesson, work: Workspace, slots: Any, start: Any, stop: Any, weight: int) -> Any:
    """For each lane, the fall in squared error."""
    limits = _load(work.cuts, 0)
    n_left = left_sum = _every(0)
    whole_sum = _F(0)
    place = start
    while place < stop:
        trial = work.members[place]
        place += lesson.step
        values = _slot_values(work.values, slots, trial)
        n_left = _if_at_most(values, limits, _counted(n_left, work.draws[trial]), n_left)
        left_sum = _if_at_most(values, limits, left_sum + _every(work.drawn_sum[trial]), left_sum)
        whole_sum += work.drawn_sum[trial]
    n_left = _counts(n_left)
    excess = left_sum - n_left * _every(whole_sum / _F(weight))
    return _weighed(excess * excess, n_left, _every(weight) - n_left, _every(_REGRESSION_LEAF))


@_step_of_kernel
def _weighed(merits: Any, n_left: Any, n_right: Any, fewest: Any) -> Any:
    """The merits over the product of the sides' sizes, or 0 where a side would be too small."""
    merits = _if_at_most(fewest, n_left, merits / (n_left * n_right), _every(0))
    return _if_at_most(fewest, n_right, merits, _every(0))


@_step_of_kernel
def _best_of_features(
    lesson: Lesson, work: Workspace, first: int, last: int, start: Any, stop: Any, weight: int
) -> Any:
    """The key, feature and value of the best cut among the features `untried[first : last + 1]`."""
    size = _I(stop - start)
    n_passes = min((size + CUTS_PER_PASS - 1) // CUTS_PER_PASS, lesson.most_passes)
    spacing = (size << 24) // CUTS_PER_PASS  # in fixed point
    best, feature, cut = _I(_NO_CUT), _U(0), _F(0)
    untried, values, cuts = work.untried, work.values, work.cuts
    offset = 0
    while first <= last:
        a, b = untried[_U(first)], untried[_U(min(first + 1, last))]
        c, d = untried[_U(min(first + 2, last))], untried[_U(min(first + 3, last))]
        # A pass takes its cuts from 8 evenly spaced trials, and the next from their neighbours.
        place = (start << _U(24)) + _U(offset * spacing // n_passes if offset else 0)
        for lane in range(CUTS_PER_PASS):
            trial = work.members[place >> _U(24)]
            place += _U(spacing)
            cuts[lane], cuts[lane + 8] = values[a, trial], values[b, trial]
            cuts[lane + 16], cuts[lane + 24] = values[c, trial], values[d, trial]
        if lesson.n_classes:
            key = _I(_top(_gini_merits(lesson, work, (a, b, c, d), start, stop, weight)))
        else:
            key = _I(_top(_variance_merits(lesson, work, (a, b, c, d), start, stop, weight)))
        if key > best:
            lane = _LANES - 1 - (key & (_LANES - 1))
            best = key | (_LANES - 1)
            feature = _U(untried[_U(min(first + (lane >> 3), last))])
            cut = cuts[_U(lane)]
        first, offset = (first + 4, 0) if offset == n_passes - 1 else (first, offset + 1)
    return best, feature, cut


@_step_of_kernel
def _best_cut(
    lesson: Lesson, work: Workspace, n_features: int, n_tries: int, start: Any, stop: Any, weight: int, state: Any
) -> Any:
    """Whether the node can be parted, and the feature and value to cut at. Random features are tried until it can."""
    is_pair = stop - start == _U(2) and lesson.n_classes > 0
    for feature in range(n_features):
        work.untried[feature] = feature
    n_tried = _I(0)
    while n_tried < n_features:
        first = n_tried
        n_tried += 1 if is_pair else min(n_tries, n_features - n_tried)
        place = _U(first)
        while place < _U(n_tried):
            state = _next(state)
            pick = place + _below(state, _U(n_features) - place)
            work.untried[place], work.untried[pick] = work.untried[pick], work.untried[place]
            place += lesson.step
        if is_pair:  # any feature in which the two differ makes two pure leaves
            chosen = _U(work.untried[_U(first)])
            one, other = work.values[chosen, work.members[start]], work.values[chosen, work.members[start + _U(1)]]
            if one != other:
                return True, chosen, min(one, other)
        else:
            key, chosen, cut = _best_of_features(lesson, work, first, n_tried - 1, start, stop, weight)
            if key > _NO_CUT:
                return True, chosen, cut
    return False, _U(0), _F(0)


@_step_of_kernel
def _is_mixed(lesson: Lesson, members: np.ndarray, start: Any, stop: Any, weight: int) -> bool:
    """Whether a node's trials differ in what is to be predicted, and are enough to part."""
    if lesson.n_classes:
        return lesson.classes[members[start]] != lesson.classes[members[stop - _U(1)]]
    place = start + _U(1) if weight >= 2 * _REGRESSION_LEAF else stop
    while place < stop and lesson.targets[members[place]] == lesson.targets[members[start]]:
        place += _U(1)
    return place < stop


@_step_of_kernel
def _leaf(lesson: Lesson, work: Workspace, start: Any, stop: Any, weight: int, mixed: bool) -> Any:
    """The commonest class with a vote of 1, or class 0 with the mean target."""
    members, draws, class_draws = work.members, work.draws, work.class_draws
    winner = _U(lesson.classes[members[start]])
    if not lesson.n_classes:
        base, excess = lesson.targets[members[start]], 0.0
        for place in range(start, stop):
            excess += draws[members[place]] * (lesson.targets[members[place]] - base)
        return winner, base + excess / weight
    if mixed:
        for label in range(lesson.n_classes):
            class_draws[label] = 0
        for place in range(start, stop):
            class_draws[lesson.classes[members[place]]] += draws[members[place]]
        for label in range(lesson.n_classes):
            winner = _U(label) if class_draws[label] > class_draws[winner] else winner
    return winner, 1.0


@_step_of_kernel
def _part_members(work: Workspace, feature: Any, cut: Any, start: Any, stop: Any, step: Any) -> Any:
    """Writes both children to the other half of `members`. Gives their borders, the left's draws, and a threshold."""
    half = _U(len(work.members) // 2)
    begin = start + half if start < half else start - half
    end = begin + (stop - start)
    middle, back = begin, end - _U(1)
    left_weight, least_right = 0, _F(np.inf)
    while start < stop:
        trial = work.members[start]
        start += step
        value = work.values[feature, trial]
        goes_left = value <= cut
        work.members[middle] = work.members[back] = trial  # both, since a branch would be mispredicted
        middle += _U(goes_left)
        back -= _U(1) - _U(goes_left)
        left_weight += work.draws[trial] * goes_left
        if_right = value + work.penalty[_U(goes_left)]
        least_right = if_right if if_right < least_right else least_right
    return begin, middle, end, left_weight, 0.5 * cut + 0.5 * least_right


@_step_of_kernel
def _part_waiting(work: Workspace, feature: Any, threshold: float, first: Any, last: Any, step: Any) -> Any:
    """Moves the waiting trials that go left to the front, and gives where the others start."""
    parting = place = first
    while place < last:
        trial = work.waiting[place]
        work.waiting[place] = work.waiting[parting]
        work.waiting[parting] = trial
        parting += _U(work.values[feature, trial] <= threshold)
        place += step
    return parting


@_step_of_kernel
def _push(nodes: np.ndarray, depth: int, start: Any, stop: Any, first: Any, last: Any, seed: Any, weight: int) -> int:
    """The stack's new depth. A node that no trial waits for is dropped."""
    top = _U(depth)
    nodes[top, 0], nodes[top, 1] = start, stop
    nodes[top, 2], nodes[top, 3] = first, last
    nodes[top, 4], nodes[top, 5] = seed, weight
    return depth + (last > first)


@_step_of_kernel
def _grow_from_root(lesson: Lesson, work: Workspace, n_features: int, n_tries: int) -> None:
    """Gives each waiting trial its `leaf_class` and `leaf_vote`."""
    nodes = work.nodes
    depth = _I(1)
    while depth:
        depth -= 1
        top = _U(depth)
        start, stop, first, last = nodes[top, 0], nodes[top, 1], nodes[top, 2], nodes[top, 3]
        seed, weight = _mix(nodes[top, 4]), _I(nodes[top, 5])
        mixed = _is_mixed(lesson, work.members, start, stop, weight)
        if mixed:
            can_part, feature, cut = _best_cut(lesson, work, n_features, n_tries, start, stop, weight, seed)
            if can_part:
                begin, middle, end, left_weight, threshold = _part_members(work, feature, cut, start, stop, lesson.step)
                parting = _part_waiting(work, feature, threshold, first, last, lesson.step)
                depth = _push(nodes, depth, begin, middle, first, parting, seed, left_weight)
                depth = _push(nodes, depth, middle, end, parting, last, ~seed, weight - left_weight)
                continue
        winner, vote = _leaf(lesson, work, start, stop, weight, mixed)
        while first < last:
            trial = work.waiting[first]
            first += lesson.step
            work.leaf_class[trial], work.leaf_vote[trial] = winner, vote


@_step_of_kernel
def _plant_root(work: Workspace, centred: np.ndarray, split: int, n_known: int, n_waiting: int, state: Any) -> None:
    """Draws a bootstrap sample of the known trials."""
    draws = work.draws
    for trial in range(len(draws)):
        draws[trial] = 0
    for _ in range(n_known):
        state = _next(state)
        draws[work.known[_below(state, n_known)]] += 1
    for trial in range(len(draws)):
        work.drawn_sum[trial] = _F(draws[trial]) * centred[split, trial]
    n_members = 0
    for place in range(n_known):
        work.members[_U(n_members)] = work.known[place]
        n_members += draws[work.known[place]] > 0
    _push(work.nodes, _I(0), _U(0), _U(n_members), _U(0), _U(n_waiting), state, n_known)


@_step_of_kernel
def _load_features(features: np.ndarray, first_row: int, n_features: int, values: np.ndarray) -> None:
    """A power of two brings any unit within single precision's range, and changes no cut."""
    for feature in range(n_features):
        largest = 0.0
        for trial in range(features.shape[1]):
            largest = max(largest, abs(features[first_row + feature, trial]))
        unit = math.ldexp(1.0, min(40 - math.frexp(largest)[1], 1000))
        for trial in range(features.shape[1]):
            values[feature, trial] = features[first_row + feature, trial] * unit


@_step_of_kernel
def _list_trials(lesson: Lesson, work: Workspace, train: np.ndarray, query: np.ndarray, split: int, row: int) -> Any:
    """Fills `known` and `asked` for one split, whose tallies start at `row`, and gives their numbers."""
    n_known = n_asked = _I(0)
    for trial in range(len(lesson.by_class)):
        work.known[_U(n_known)] = lesson.by_class[trial]
        n_known += _I(train[split, lesson.by_class[trial]])
        work.asked[_U(n_asked)] = trial
        work.row_of[trial] = row + n_asked
        work.lead[trial] = 0
        n_asked += _I(query[split, trial])
    return n_known, n_asked


@_step_of_kernel
def _list_waiting(work: Workspace, n_asked: int, n_trees: int) -> int:
    """Fills `waiting` with the asked trials for which no class has a majority yet."""
    n_waiting = _I(0)
    for place in range(n_asked):
        work.waiting[_U(n_waiting)] = work.asked[place]
        n_waiting += 2 * work.lead[work.asked[place]] <= n_trees
    return n_waiting


@kernel(error_model="numpy", _nrt=False)
def grow_forests(
    lesson: Lesson,
    work: Workspace,
    features: np.ndarray,
    bounds: np.ndarray,
    seeds: np.ndarray,
    train: np.ndarray,
    query: np.ndarray,
    centred: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """Adds each tree's vote, or the number that it predicts, to `tallies` (sets x queries x classes or 1).

    `centred` is splits x trials: the targets, near enough to 0 for single precision.
    """
    for feature_set in range(len(seeds)):
        n_features = bounds[feature_set + 1] - bounds[feature_set]
        n_tries = math.ceil(math.sqrt(n_features)) if lesson.n_classes else (n_features + 2) // 3
        _load_features(features, bounds[feature_set], n_features, work.values)
        seed = seeds[feature_set]
        first_row = _I(0)
        for split in range(len(train)):
            n_known, n_asked = _list_trials(lesson, work, train, query, split, first_row)
            first_row += n_asked
            for _ in range(lesson.n_trees):
                seed = _mix(seed)
                n_waiting = _list_waiting(work, n_asked, lesson.n_trees)
                if n_waiting == 0:
                    continue
                _plant_root(work, centred, split, n_known, n_waiting, seed)
                _grow_from_root(lesson, work, n_features, n_tries)
                for place in range(n_waiting):
                    trial = work.waiting[place]
                    cell = (feature_set, work.row_of[trial], work.leaf_class[trial])
                    tallies[cell] += work.leaf_vote[trial]
                    if lesson.stop_at_majority:
                        work.lead[trial] = max(work.lead[trial], tallies[cell])
