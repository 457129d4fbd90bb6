"""The model for an array that is described by a measured table of responses."""
