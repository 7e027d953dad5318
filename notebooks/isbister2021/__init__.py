"""The figures, schematics and steps that only the notebook of Isbister et al. 2021 uses."""

from trialwise.recordings import Container, SpikeTrials


def obstacle(notebook: str, sessions: list[Container]) -> str:
    """Why the notebook cannot run on these sessions, or nothing."""
    if all(isinstance(session, SpikeTrials) for session in sessions):
        return ""
    return "it needs spike times, and these are sampled signals"
