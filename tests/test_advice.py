"""Advice can be typed where it is read."""

from trialwise.readers._flags import where_to_type, with_flags

ADVICE = "Lower `bin_ms`, or read a longer `window_ms` than that of `unit 3`."


def test_on_the_command_line():
    assert with_flags(ADVICE) == "Lower -p bin_ms, or read a longer --window-ms than that of `unit 3`."


def test_in_a_notebook():
    assert '`read_options = {"window_ms": ...}`' in where_to_type(ADVICE)
    assert where_to_type("Lower `bin_ms`.") == ""
