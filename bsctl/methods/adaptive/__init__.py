"""The adaptive method, which learns both the site and the array."""

from bsctl.methods.adaptive.method import Adaptive, compile_tracking

__all__ = ["Adaptive", "compile_tracking"]
