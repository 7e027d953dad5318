"""`trialwise report`: every question about one recording, on one page."""
