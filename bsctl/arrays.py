"""Type aliases for the NumPy arrays that drivers and users' own methods handle."""

from bsctl._support.types import Complex, Integers, PhaseCodes, Real, Shape

__all__ = ["Complex", "Integers", "PhaseCodes", "Real", "Shape"]
