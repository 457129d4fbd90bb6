"""Measuring each element's phase and gain over the air, and the file that holds them."""

from bsctl.procedures.calibration.stored import Calibration, calibration_of_gains, read_calibration

__all__ = ["Calibration", "calibration_of_gains", "read_calibration"]
