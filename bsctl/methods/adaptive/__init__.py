"""The adaptive method, which learns both the site and the array."""

from bsctl.methods.adaptive.method import Adaptive

__all__ = ["Adaptive"]
