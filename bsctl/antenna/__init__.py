"""The geometry of an array, what each phase code applies, and the array models."""
