"""Static HTML of the scorecard, the gallery, the executed notebooks and the docs. It needs no network or script."""
