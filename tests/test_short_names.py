from hypothesis import given
from hypothesis import strategies as st

from trialwise.plots import short_names


@given(st.lists(st.text("ab", max_size=40), unique=True), st.integers(8, 24))
def test_different_names_stay_different_and_short(names, longest):
    names = [f"the same start {name} and the same end" if len(name) % 2 else name for name in names]
    short = short_names(names, longest)
    assert len(set(short)) == len(names)
    assert all(len(text) <= longest + 5 for text in short)
    assert all(text == name for text, name in zip(short, names, strict=True) if len(name) <= longest)
