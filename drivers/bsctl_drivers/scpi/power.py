"""A power meter or a spectrum analyser as the receiver. Its dialect is in the profile."""

import math

from bsctl.hardware import PowerMeter
from bsctl_drivers.scpi.options import PowerOptions
from bsctl_drivers.scpi.session import NOT_A_NUMBER, Session


class ScpiPowerMeter(Session, PowerMeter):
    """Triggers one measurement for each reading, so that none began before its beam was set."""

    _kind = "power meter"
    _options: PowerOptions

    def power_dbm(self) -> float:
        options = self._options
        self._reconnect()
        with self._talking():
            for command in options.trigger:  # each ends before the next, as a marker needs
                self._complete(command)
            reading = float(self._ask(options.fetch))
            self._check_errors()
            if not reading < NOT_A_NUMBER:
                raise ValueError("it sent a value that is not a number")
        return reading if reading > -NOT_A_NUMBER else -math.inf

    def _confirm(self) -> None:
        """Watts would pass for dBm, and make all beams look alike."""
        query = self._options.read_unit
        if query and (unit := self._ask(query).strip(' "\r')).upper() != "DBM":
            raise ValueError(f"it reads {unit[:20]!r}, not dBm; set the unit under setup")
