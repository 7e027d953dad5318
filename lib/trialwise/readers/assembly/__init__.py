"""Spikes or samples, with their trials and what was observed, become a container."""
