"""The results of expensive steps, kept on disk under a key of their inputs and code."""
