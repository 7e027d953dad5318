"""Keeping some of a recording's units and conditions, in the order that the user says they were recorded."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise.readers._axes import given_axes
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.tables._cells import clean_name
from trialwise.recordings._conversions import Container


def selected(sessions: list[Container], request: Request) -> list[Container]:
    """A session that has none of the wanted units or conditions is left out."""
    options = request.options
    # An array with an axis of conditions was put in order as it was read, before it got its labels.
    if options.order and "condition" not in given_axes(request):
        sessions = _in_stated_order(sessions, request)
    if options.units:
        masks = _are_wanted([unit_names(session) for session in sessions], options.units, "units")
        sessions = [each.select_units(mask) for each, mask in zip(sessions, masks, strict=True) if mask.any()]
    if options.conditions:
        masks = _are_wanted([conditions_of(session) for session in sessions], options.conditions, "conditions")
        sessions = [each.select_trials(mask) for each, mask in zip(sessions, masks, strict=True) if mask.any()]
    return sessions


def _are_wanted(names: list[pd.Series], asked: list[str], option: str) -> list[np.ndarray]:
    """For each session, a mask of its `names`."""
    wanted = [clean_name(name) for name in asked]
    known = list(dict.fromkeys(pd.concat(names)))
    absent = [name for name in wanted if name not in known]
    if absent:
        raise ReadError(f"The option `{option}` names {listed(absent)}, but there are only: {listed(known, 40)}")
    return [each.isin(wanted).to_numpy() for each in names]


def conditions_of(recording: Container) -> pd.Series:
    return pd.Series(recording.conditions).map(clean_name)


def unit_names(recording: Container) -> pd.Series:
    return pd.Series(recording.unit_names).map(clean_name)


def _in_stated_order(sessions: list[Container], request: Request) -> list[Container]:
    if any("event_ms" in session.trials for session in sessions):
        request.refuse("order", f"the times of its events give the order of the trials of {request.name}.")
    if not any(map(_is_sorted_by_condition, sessions)):
        request.refuse("order", f"the trials of {request.name} are not stored condition by condition.")
    if request.options.order == "interleaved":
        request.note("The trials of each condition are spread evenly over the session, and keep their own order.")
        sessions = [_interleaved(session) if _is_sorted_by_condition(session) else session for session in sessions]
    return [replace(session, order_known=True) for session in sessions]


def _is_sorted_by_condition(recording: Container) -> bool:
    codes = pd.factorize(recording.conditions)[0]
    return bool(codes.any() and (np.diff(codes) >= 0).all())


def _interleaved(recording: Container) -> Container:
    by_condition = pd.Series(recording.conditions).groupby(recording.conditions)
    places = (by_condition.cumcount() + 0.5) / by_condition.transform("size")
    return recording.take_trials(np.argsort(places.to_numpy(), kind="stable"))
