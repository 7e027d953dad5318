"""`trialwise figures` and `trialwise verify`: many notebooks into one folder, with a scorecard."""
