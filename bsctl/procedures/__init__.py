"""What is done with a bench outside a run: checking, calibrating, sweeping and pointing."""
