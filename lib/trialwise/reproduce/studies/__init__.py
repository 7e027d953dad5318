"""Running a study: its sessions are read and asked in worker processes, and stored as they finish."""

from trialwise.reproduce.studies._asking import ask, ask_sessions, questions_for
from trialwise.reproduce.studies._opening import open_study
from trialwise.reproduce.studies._pages import session_pages

__all__ = ["ask", "ask_sessions", "open_study", "questions_for", "session_pages"]
