"""The adaptive method, which learns both the site and the array."""

from bsctl.methods.adaptive.method import Adaptive
from bsctl.models.grid.parts import Parts

__all__ = ["Adaptive", "Parts"]
