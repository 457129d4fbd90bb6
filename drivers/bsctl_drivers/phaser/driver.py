"""The Phaser as an array that is its own receiver, lit by the kit's source or by its Pluto."""

import logging
import re
from typing import Literal

from pydantic import Field, field_validator

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.arrays import Complex, PhaseCodes
from bsctl.hardware import Array, Receiver, Section, Setup
from bsctl_drivers.phaser import source
from bsctl_drivers.phaser.board import BITS, ELEMENTS, Board
from bsctl_drivers.pluto.framing import Framer
from bsctl_drivers.pluto.transceiver import QUIET_DB, Transceiver, Tuning

log = logging.getLogger(__name__)

_IF_HZ = 2.2e9
_BAND_HZ = (9.5e9, 11e9)  # generous: the kit is made for 10 to 10.7 GHz
_PLUTO_PORT = 50901  # where the Raspberry Pi forwards its Pluto
_CARRIER_TOLERANCE = 0.01  # this turns a direction 45° off broadside by 0.6°


class Options(Section):
    """The `options` of a Phaser in a profile. docs/reference/drivers.md explains each."""

    transmitter: Literal["source", "pluto"] = "source"
    search_hz: tuple[float, float] = (10e9, 10.7e9)
    rx_gain_db: float = Field(default=10, ge=-3, le=71)
    tx_gain_db: float = Field(default=-10, ge=QUIET_DB, le=0)
    frames: int = Field(default=4, ge=1, le=1024)
    timeout_ms: int = Field(default=1000, gt=0, le=60_000)

    @field_validator("search_hz")
    @classmethod
    def _within_the_band(cls, band_hz: tuple[float, float]) -> tuple[float, float]:
        if not _BAND_HZ[0] <= band_hz[0] < band_hz[1] <= _BAND_HZ[1]:
            raise ValueError("give a lower and a higher frequency between 9.5e9 and 11e9")
        return band_hz


def check(setup: Setup) -> None:
    """Raise a `ValueError` if the profile describes what no Phaser can be."""
    profile, array = setup.profile, setup.profile.array
    if (array.shape, array.bits) != ((1, ELEMENTS), BITS):
        raise ValueError(f"a Phaser has shape [1, {ELEMENTS}] and {BITS} bits")
    if not profile.one_device:
        raise ValueError("a Phaser is its own receiver: both drivers must be phaser, on one port")
    if not _BAND_HZ[0] <= array.carrier_hz <= _BAND_HZ[1]:
        raise ValueError("a Phaser's carrier_hz lies from about 10e9 to 10.7e9")
    if setup.options.transmitter == "source" and profile.receiver.feedback != "power":
        raise ValueError(
            "the Phaser's source runs free and gives no phase; set receiver.feedback to power, "
            "or array.options.transmitter to pluto"
        )


def uris_of(port: str) -> tuple[str, str]:
    """Return the URIs of the board and of its Pluto, from `ip:HOST` or from `BOARD,PLUTO`."""
    board, comma, pluto = (part.strip() for part in port.partition(","))
    if comma:
        return board, pluto
    if not re.fullmatch(r"ip:[^:]+", board):
        raise InputError(
            f"'{port}' does not say where the Phaser and its Pluto are.\n"
            "Write ip:HOST with the Raspberry Pi's address, or two URIs as BOARD,PLUTO."
        )
    return board, f"{board}:{_PLUTO_PORT}"


class Phaser(Array, Receiver):
    """It reads no codes back: Linux would answer from its own copy, and not from the chips."""

    def __init__(self, setup: Setup) -> None:
        profile, options = setup.profile, setup.options
        if not setup.port:
            raise InputError(
                "This profile needs the Phaser's address. Add --port ip:HOST, or --emulate."
            )
        board_uri, pluto_uri = uris_of(setup.port)
        coherent, carrier_hz = options.transmitter == "pluto", profile.array.carrier_hz
        self._framer = Framer(profile)
        tuning = Tuning(
            channels=2,
            lo_hz=_IF_HZ,
            rate_hz=profile.receiver.golay.chip_rate_hz if coherent else source.RATE_HZ,
            rx_gain_db=options.rx_gain_db,
            tx_gain_db=options.tx_gain_db,
            samples=options.frames * self._framer.frame.samples if coherent else source.SAMPLES,
            chips=self._framer.frame.chips if coherent else None,
            timeout_ms=options.timeout_ms,
        )
        self._radio = Transceiver(pluto_uri, tuning)
        self._board = Board(board_uri, coherent, carrier_hz + _IF_HZ, options.timeout_ms)
        self._source = None
        if not coherent:
            self._source = source.Source(self._board, self._radio, _IF_HZ, options.search_hz)
        try:
            self._connect(carrier_hz)
        except BaseException:  # also after Ctrl-C, since nobody else can close it yet
            self.close()
            raise

    def apply(self, codes: PhaseCodes) -> None:
        self._board.apply(codes)

    def start_episode(self, episode: int) -> None:
        self._framer.start_episode()
        self._board.require_oscillator()
        self._radio.start_episode(episode)

    def measure(self) -> complex | Complex:
        self._board.connect()  # after a failure, this latches the last codes again
        if self._source:
            return self._source.amplitude()
        # The oscillator lies above the carrier, so the mixers conjugate what the array received.
        return self._framer.cut(self._radio.capture().sum(axis=0).conj())

    def loss_db(self) -> float | None:
        return self._radio.loss_db()

    def identity(self) -> str:
        return f"ADALM-Phaser with Pluto {self._radio.serial_number}".strip()

    def close(self) -> None:
        self._radio.close()
        self._board.close()

    def _connect(self, carrier_hz: float) -> None:
        try:
            # Opening the board switches its transmit path on, so the Pluto must be set up first.
            self._radio.connect()
            self._board.connect()
        except EpisodeError as error:
            raise DeviceError(
                f"{error}\nCheck the address, and that the Raspberry Pi has finished starting."
            ) from error
        found_hz = self._source.find() if self._source else carrier_hz
        if abs(found_hz / carrier_hz - 1) > _CARRIER_TOLERANCE:
            log.warning(
                "The Phaser's source is at %.3f GHz, but the profile says %.3f GHz. Directions "
                "will be slightly off until you set array.carrier_hz to %.3fe9.",
                found_hz / 1e9,
                carrier_hz / 1e9,
                found_hz / 1e9,
            )
