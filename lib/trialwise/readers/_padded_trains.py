"""What fills the short rows of a matrix of spike times."""

import numpy as np

from trialwise.readers._request import Request


def without_padding(lists: list[np.ndarray], request: Request, *, zeros: bool = True) -> list[np.ndarray]:
    """Without NaN, or a sentinel such as -1. In a matrix (`zeros`), also without zeros or a repeated last spike."""
    trains = [each[~np.isnan(each)] for each in lists]
    trains = _without_sentinel(trains, request, at_end=True)
    if not zeros:
        return trains
    for place, train in enumerate(trains):
        trimmed = np.trim_zeros(train, "b")
        if len(train) - len(trimmed) > (0 if len(trimmed) and trimmed[-1] > 0 else 1):
            trains[place] = trimmed
            request.note("Zeros at the end of a list are padding, not spikes.")
    trains = _without_sentinel(trains, request, at_end=False)
    for place, train in enumerate(trains):
        if (n_equal := _n_equal_at_end(train)) > 1:
            trains[place] = train[: len(train) - n_equal + 1]
            request.note("A last time that is repeated to the end of its list is one spike.")
    return trains


def _without_sentinel(trains: list[np.ndarray], request: Request, *, at_end: bool) -> list[np.ndarray]:
    # Mirrored in time, the start of a rising list is the end of one.
    sign = 1 if at_end else -1
    mirrored = [sign * train[::sign] for train in trains]
    suspects = [train[-1] for train in mirrored if _ends_oddly(train)]
    if at_end and not suspects:
        suspects = [train[0] for train in trains if len(train) == 1 and train[0] == -1]  # in place of an empty list
    if not suspects or (at_end and not any(suspects)):
        return trains
    values, n_lists = np.unique(suspects, return_counts=True)
    sentinel = values[n_lists.argmax()]
    n_padded = [_n_equal_at_end(train) if len(train) and train[-1] == sentinel else 0 for train in mirrored]
    bodies = [train[: len(train) - n] for train, n in zip(mirrored, n_padded, strict=True)]
    spikes = np.concatenate(bodies)
    if not len(spikes) or n_lists.max() <= len(suspects) / 2:
        return trains
    gap = max(spikes.min() - sentinel, sentinel - spikes.max())
    is_impossible = sign * sentinel <= 0 <= (sign * spikes).min() and sentinel == np.round(sentinel)
    falls_back = [bool(n and len(body) and body[-1] > sentinel) for body, n in zip(bodies, n_padded, strict=True)]
    recurs = n_lists.max() > 1 and (max(n_padded) > 1 or sum(falls_back) > 1)
    is_usual = any(falls_back) and sign * sentinel == -1
    if not (recurs or is_usual or is_impossible or gap > np.ptp(spikes) > 0):
        return trains
    request.note(f"The value {sign * sentinel + 0:g} at the {'end' if at_end else 'start'} of a list is padding.")
    # Among true times, one that neither repeats nor breaks the order is a spike.
    is_spike = [gap <= 0 and n == 1 and not falls for n, falls in zip(n_padded, falls_back, strict=True)]
    return [train if keep else sign * body[::sign] for train, body, keep in zip(trains, bodies, is_spike, strict=True)]


def _ends_oddly(train: np.ndarray) -> bool:
    """Whether its last value repeats, or alone breaks the order."""
    if len(train) < 2 or train[-1] > train[-2]:
        return False
    return bool(train[-1] == train[-2] or (train[1:-1] >= train[:-2]).all())


def _n_equal_at_end(train: np.ndarray) -> int:
    if len(train) < 2 or train[-1] != train[-2]:
        return min(1, len(train))
    differs = train[::-1] != train[-1]
    return int(differs.argmax()) if differs.any() else len(train)
