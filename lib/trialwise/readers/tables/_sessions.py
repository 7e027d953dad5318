"""Which session, of which animal, each row of a table belongs to."""

import numpy as np
import pandas as pd

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.tables._columns import Kind, same_name, words
from trialwise.readers.tables._properties import varies_within
from trialwise.readers.tables._sources import read_table
from trialwise.readers.tables._table import Table

_ANIMALS = ("animal", "subject", "mouse", "rat", "monkey", "participant", "patient")


def animal_column(table: Table) -> int | None:
    """The position of the column that names the animal. The option `columns` may say which it is."""
    asked = (table.request.options.columns or {}).get("animal")
    places = [place for place in table.cells if not table.is_ignored(table.header[place])]
    for place in places:
        if asked and same_name(asked, table.header[place]):
            table.request.columns_found.add(asked)
            return place
    for animal in _ANIMALS:
        for place in places:
            if "".join(words(table.header[place])) in (animal, f"{animal}id", f"{animal}name"):
                return place
    return None


def sessions_of_rows(table: Table) -> pd.Categorical:
    """Where animals share the name of a session, all sessions are called `animal/session`."""
    sessions = table.names("session")
    table.refuse_rows(sessions.isna(), "the session is empty")
    place = animal_column(table)
    if place is None:
        return sessions
    animals = table.names_at(place)
    if not varies_within(sessions.codes, animals.codes):
        return sessions
    table.refuse_rows(animals.isna(), "the animal is empty")
    n_sessions = len(sessions.categories)
    codes, pairs = pd.factorize(animals.codes.astype(np.int64) * n_sessions + sessions.codes, sort=True)
    names = [f"{animals.categories[pair // n_sessions]}/{sessions.categories[pair % n_sessions]}" for pair in pairs]
    return pd.Categorical.from_codes(codes, names)


def names_of_session(table: Table) -> dict[str, str]:
    """The `animal` and the `session` of a table that holds one session, if it names one animal."""
    place = animal_column(table)
    if place is None:
        return {}
    animals = table.names_at(place).categories
    if len(animals) != 1:
        return {}
    if "session" not in table:
        return {"animal": animals[0]}
    return {"animal": animals[0], "session": table.names("session").categories[0]}


def table_of_session(option: str, kind: Kind, session: str | None, request: Request) -> Table:
    """The table that an option names. `session` is set where the recording has several."""
    table = read_table(getattr(request.options, option), kind, request)
    if "session" not in table and (session is None or request.options.session):
        return table
    table.require("session")
    sessions = table.full_names("session")
    wanted = session or request.options.session
    if wanted is None:
        if len(set(sessions)) > 1:
            raise ReadError(f"{table.name} has several sessions; set the option `session`. It lists: {_each(sessions)}")
        return table
    place = animal_column(table)
    if wanted not in sessions and place is not None:
        sessions = np.array([f"{animal}/{name}" for animal, name in zip(table.names_at(place), sessions, strict=True)])
    if wanted not in sessions:
        advice = ". Give it a column animal too." if place is None and "/" in wanted else ""
        raise ReadError(f"{table.name} has no rows for the session {wanted!r}. It lists: {_each(sessions)}{advice}")
    return table.rows(sessions == wanted)


def _each(names: np.ndarray) -> str:
    return listed(dict.fromkeys(names))
