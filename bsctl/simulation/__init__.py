"""The simulated radio, its impairments and scoring. No other code knows the true channel."""
