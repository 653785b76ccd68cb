"""Testing a user's solver: the regimes, the trials, shrinking and timing."""
