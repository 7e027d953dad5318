"""Methods for single-trial neural dynamics, and the machinery that redoes their papers."""

# Nothing is imported here, so that the command line starts at once.
__version__ = "0.1.0"
