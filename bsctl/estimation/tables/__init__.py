"""Probes, channel estimates and beams for an array that is described by a table of responses."""
