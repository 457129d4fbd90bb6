"""A network analyser as the receiver."""

import logging

import numpy as np

from bsctl.arrays import Complex
from bsctl.hardware import Setup, TapReceiver
from bsctl_drivers.scpi.options import Options
from bsctl_drivers.scpi.session import NOT_A_NUMBER, Session
from bsctl_drivers.scpi.taps import TapWindow

log = logging.getLogger(__name__)

_FREQUENCY_TOLERANCE = 1e-6  # of the carrier; analysers round to their own resolution


class Analyser(Session, TapReceiver):
    """Measures one frequency, or sweeps a band and turns it into taps."""

    _kind = "analyser"
    _options: Options

    def __init__(self, setup: Setup) -> None:
        self._window = TapWindow(setup.options.points)
        super().__init__(setup)
        if not (self._options.read_band or self._is_emulated):
            log.warning(
                "The profile does not read the analyser's frequency back, and may rely on settings "
                "that its last user changed. Compare it with: bsctl profiles open-source-ris --show"
            )

    def start_episode(self, episode: int) -> None:
        self._window.start_episode()
        super().start_episode(episode)

    def measure(self) -> complex:
        sweep = self._sweep()
        return complex(sweep[len(sweep) // 2] if self._options.span_hz else sweep.mean())

    def tap_count(self) -> int:
        return self._options.points if self._options.span_hz else 0

    def measure_taps(self) -> Complex:
        return self._window.taps(self._sweep())

    def _sweep(self) -> Complex:
        """Trigger one sweep, and return its points."""
        options = self._options
        self._reconnect()
        with self._talking():
            self._complete(";:".join(command.lstrip(":") for command in options.trigger))
            if options.data == "ascii":
                values = np.array(self._ask(options.fetch).split(","), float)
            else:
                big_endian = options.data == "real64"
                self._last_command = options.fetch
                values = np.array(
                    self._instrument.query_binary_values(options.fetch, "d", big_endian)
                )
                log.debug("%s: %s -> %d numbers", self._address, options.fetch, len(values))
            self._check_errors()
            if len(values) != 2 * options.points:
                raise ValueError(f"it sent {len(values)} numbers, not {2 * options.points}")
            if not (np.abs(values) < NOT_A_NUMBER).all():
                raise ValueError("it sent a value that is not a number")
        return values.view(complex)

    def _confirm(self) -> None:
        if not (queries := self._options.read_band):
            return
        found = [float(self._ask(query)) for query in queries]
        wanted = self._options.band_hz(self._carrier_hz)
        if not np.allclose(found, wanted, rtol=_FREQUENCY_TOLERANCE):
            raise ValueError(
                f"it sweeps from {found[0] / 1e9:.9g} to {found[1] / 1e9:.9g} GHz, not from "
                f"{wanted[0] / 1e9:.9g} to {wanted[1] / 1e9:.9g} GHz, which may be out of its range"
            )
