"""Whatever a program written against a release can name, it can still name and call. surface.json is the record."""

import json
import runpy
from pathlib import Path

import pytest

from trialwise.reproduce._catalog import notebook_names
from trialwise.reproduce._claims import published_claims

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(Path(__file__).with_name("surface.py")))["surface"]()


def arguments(signature):
    """The names that go by position, and for each name whether it is optional."""
    parts = [part for part in signature.strip("()").split(", ") if part]
    n_positional = next((number for number, part in enumerate(parts) if part.startswith("*")), len(parts))
    optional = {part.rstrip("="): part.endswith("=") for part in parts if not part.startswith("*")}
    return (
        list(optional)[:n_positional],
        optional,
        {part.count("*") for part in parts if part.strip("*") != part != "*"},
    )


def takes_every_old_call(old, new):
    (old_order, old_optional, old_stars), (new_order, new_optional, new_stars) = arguments(old), arguments(new)
    by_keyword = set(new_optional) - set(new_order)
    # A renamed argument keeps its place, and its old name as a keyword.
    in_place = [
        was == now or (was in by_keyword and now not in old_optional)
        for was, now in zip(old_order, new_order, strict=False)
    ]
    return (
        sum(in_place) == len(old_order)
        and old_stars <= new_stars
        and all(name in new_optional or 2 in new_stars for name in old_optional)
        and all(optional or old_optional.get(name) is False for name, optional in new_optional.items())
    )


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("(a, b=, d=, *, c=, e=)", True),
        ("(a=, b=, c=)", True),
        ("(a, b, *, c=)", False),
        ("(a, d=, b=, *, c=)", False),
        ("(a, *, b=, c=)", False),
        ("(a, y=, *, b=, c=)", True),
        ("(a, y=, *, c=)", False),
        ("(a, b=)", False),
        ("(a, b=, *, c=, d)", False),
    ],
)
def test_the_comparison_of_signatures(new, fits):
    assert takes_every_old_call("(a, b=, *, c=)", new) == fits


def test_every_released_name_is_still_there(today):
    assert sorted(set(RELEASED) - set(today)) == []


def test_every_released_call_and_type_still_fits(today):
    def fits(old, new):
        return takes_every_old_call(old, new) if old.startswith("(") and new else old in ("", new)

    assert {name: (old, today[name]) for name, old in RELEASED.items() if not fits(old, today.get(name, old))} == {}


def test_a_claim_that_a_released_notebook_does_not_know_is_marked_as_added():
    unmarked = [
        f"{notebook} claim {id}"
        for notebook in notebook_names()
        for id, row in published_claims(notebook).items()
        if f"{notebook} -p profile" in RELEASED and not row.get("added")
    ]
    assert [claim for claim in unmarked if claim not in RELEASED] == []
