"""Reading options as they are typed on the command line."""

import re

from trialwise.readers._options import OPTIONS


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def with_flags(message: str) -> str:
    return re.sub(rf"`({'|'.join(OPTIONS)})`", lambda found: flag(found[1]), message)
