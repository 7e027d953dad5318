"""Advice names an option between backticks. Here it is made typeable where it is read."""

import re

from trialwise.readers._options import OPTIONS

_OPTION = re.compile(rf"`({'|'.join(OPTIONS)})`")
_PARAMETER = re.compile("`(start_ms|stop_ms|bin_ms|states)`")  # of the question notebooks


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def with_flags(message: str) -> str:
    """For the command line and the report."""
    return _PARAMETER.sub(r"-p \1", _OPTION.sub(lambda found: flag(found[1]), message))


def where_to_type(message: str) -> str:
    """For a notebook: a sentence on the first reading option that `message` names, or else nothing."""
    found = _OPTION.search(message)
    return f'Reading options go in the parameters cell: `read_options = {{"{found[1]}": ...}}`.' if found else ""
