"""Recordings that are tables or text."""
