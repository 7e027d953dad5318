"""Users' files as containers, one module per format. `trialwise.load` is the way in."""
