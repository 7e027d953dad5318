"""Helpers that every room may use: checks of arguments, wording, paths, files, parallel loops and compiled kernels."""
