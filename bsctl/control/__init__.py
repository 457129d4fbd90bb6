"""The timed loop, its clock and its budgets."""
