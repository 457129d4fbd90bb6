"""An ADALM-Pluto that sends the Golay frame without pause, and hears it through the array."""

from pydantic import Field

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.arrays import Complex
from bsctl.hardware import Receiver, Section, Setup
from bsctl_drivers.pluto.framing import Framer
from bsctl_drivers.pluto.transceiver import QUIET_DB, Transceiver, Tuning


class Options(Section):
    """The `options` of a Pluto in a profile. docs/reference/drivers.md explains each."""

    lo_hz: float | None = Field(default=None, ge=70e6, le=6e9)
    tx_gain_db: float = Field(default=-30, ge=QUIET_DB, le=0)
    rx_gain_db: float = Field(default=30, ge=-10, le=73)
    frames: int = Field(default=4, ge=1, le=1024)
    timeout_ms: int = Field(default=1000, gt=0, le=60_000)


class Pluto(Receiver):
    """Returns the samples of one frame, from which bsctl correlates the taps."""

    def __init__(self, setup: Setup) -> None:
        if not setup.port:
            raise InputError(
                "This profile needs the Pluto's URI. Add --receiver-port ip:HOST, or --emulate."
            )
        options: Options = setup.options
        self._framer = Framer(setup.profile)
        tuning = Tuning(
            channels=1,
            lo_hz=options.lo_hz or setup.profile.array.carrier_hz,
            rate_hz=setup.profile.receiver.golay.chip_rate_hz,
            rx_gain_db=options.rx_gain_db,
            tx_gain_db=options.tx_gain_db,
            samples=options.frames * self._framer.frame.samples,
            chips=self._framer.frame.chips,
            timeout_ms=options.timeout_ms,
        )
        self._radio = Transceiver(setup.port, tuning)
        try:
            self._radio.connect()
        except BaseException as error:  # also after Ctrl-C, since nobody else can close it yet
            self.close()
            if isinstance(error, EpisodeError):
                raise DeviceError(f"{error}\nCheck the URI, the cable and the profile.") from error
            raise

    def start_episode(self, episode: int) -> None:
        self._framer.start_episode()
        self._radio.start_episode(episode)

    def measure(self) -> Complex:
        return self._framer.cut(self._radio.capture()[0])

    def loss_db(self) -> float | None:
        return self._radio.loss_db()

    def identity(self) -> str:
        return f"ADALM-Pluto {self._radio.serial_number}".strip()

    def close(self) -> None:
        self._radio.close()
