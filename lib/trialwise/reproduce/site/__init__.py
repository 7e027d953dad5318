"""Static HTML of the scorecard, the gallery, the executed notebooks, the docs and the API, built by Sphinx."""
