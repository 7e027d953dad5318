"""The public recordings. Each module loads one data set into containers."""

from trialwise.datasets._registry import DataUnavailableError, fetch

__all__ = ["DataUnavailableError", "fetch"]
