"""What only the notebooks on Xia et al. 2020 use: their fields, panels, schematics and figure layouts."""

from trialwise.recordings import Container


def obstacle(notebook: str, sessions: list[Container]) -> str:
    """Why the notebook cannot run on these sessions, or nothing. Each session becomes a field."""
    if any(len(session.trials) < 2 for session in sessions):
        return "Reliability needs at least 2 trials."
    return ""
