"""Golay frames, and the taps that correlating them gives."""
