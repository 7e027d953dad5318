"""What only the notebooks on Johnson et al. 2020 use: their figures, and the steps from a recording to its cells."""

from trialwise.recordings import Container


def obstacle(notebook: str, sessions: list[Container]) -> str:
    """Why the notebook cannot use these sessions. It can use any: each becomes a cell, with one trace a trial."""
    return ""


def shortfall(notebook: str, sessions: list[Container]) -> str:
    """What the notebook would have to leave out."""
    if all(len(set(session.conditions) - {""}) < 2 for session in sessions):
        return "decoding needs two conditions, from the option `labels`"
    return ""
