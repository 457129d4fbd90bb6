"""Whole jobs, such as opening a bench or running the loop, as public functions."""
