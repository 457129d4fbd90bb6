"""The `simulation` section of a profile: how the simulated world differs from the ideal one.

docs/reference/simulation.md explains each key. The controller is told none of them.
"""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, model_validator

from bsctl._support.settings import Section

Decibels = Annotated[float, Field(ge=-100, le=100)]

# The keys of `array` that the simulator shares with the controller, so they cannot be mistaken.
_SHARED_KEYS = {
    "driver", "port", "options", "shape", "bits", "carrier_hz", "pitch_mm", "settle_us",
    "complement", "steering", "beams", "weights",
}  # fmt: skip


def _as_pair(value: Any) -> Any:
    """Take one number for a range that begins and ends with it."""
    return tuple(value) if isinstance(value, list | tuple) else (value, value)


def _between(least: float, most: float) -> AfterValidator:
    def check(pair: tuple[float, float]) -> tuple[float, float]:
        if not all(least < value < most for value in pair):
            raise ValueError(f"must be over {least:g} and under {most:g}")
        return pair

    return AfterValidator(check)


Range = Annotated[tuple[float, float], BeforeValidator(_as_pair)]


class Impairments(Section):
    """The errors of the array and the receiver. `seed` draws them, so it names one device."""

    phase_error_deg: float = Field(default=0, ge=0, le=180)
    element_phase_deg: tuple[float, ...] = ()
    gain_error_db: float = Field(default=0, ge=0, le=20)
    dead_share: float = Field(default=0, ge=0, lt=1)
    dead_rows: tuple[NonNegativeInt, ...] = ()
    dead_columns: tuple[NonNegativeInt, ...] = ()
    state_error_deg: float = Field(default=0, ge=0, le=180)
    coupling_db: float | None = Field(default=None, ge=-100, le=-6)
    pattern_exponent: float = Field(default=0, ge=0, le=20)
    drift_deg: float = Field(default=0, ge=0, le=180)
    drift_episodes: int = Field(default=10_000, ge=4)
    frequency_offset_hz: float = Field(default=0, ge=-1e9, le=1e9)
    phase_noise_deg: float = Field(default=0, ge=0, le=360)
    timing_error_chips: float = Field(default=0, ge=0, le=2)
    roll_off: float = Field(default=0.5, ge=0.1, le=1)
    leak_db: Decibels | None = None
    packets: bool = False
    compression_db: Decibels | None = None
    burst_share: float = Field(default=0, ge=0, le=1)
    burst_db: Decibels = 10
    seed: int = Field(default=0, ge=0)


class OneReceiver(Section):
    """One receiver in line of sight, which takes the place of a site's users.

    Each coordinate is a number, which holds it, or a pair, which it moves between. It crosses from
    the first values to the second in `crossing_episodes` and then returns. If that is None, it
    jumps to a random place in every episode. Without a distance it is in the far field. With
    `speed_m_per_s` it goes straight from end to end and back, also during an episode.
    """

    azimuth_deg: Annotated[Range, _between(0, 180)] = (90, 90)
    elevation_deg: Annotated[Range, _between(-90, 90)] = (0, 0)
    distance_m: Annotated[Range, _between(0.001, 1e6)] | None = None
    crossing_episodes: int | None = Field(default=200, ge=1, le=10**6)
    echo_db: float | None = Field(default=None, ge=-100, le=0)
    speed_m_per_s: float | None = Field(default=None, gt=0, le=1000)

    @model_validator(mode="after")
    def _has_a_way_to_go(self) -> Self:
        ends = self.azimuth_deg, self.elevation_deg, self.distance_m or (1, 1)
        if self.speed_m_per_s and not (self.distance_m and any(a != b for a, b in ends)):
            raise ValueError("speed_m_per_s needs a distance_m, and two places to move between")
        return self


class Played(Section):
    """A file of measured sweeps, which takes the place of the air. `shuffle` is a seed."""

    file: Path
    unit: Literal["db", "linear"] | None = None
    shuffle: NonNegativeInt | None = None


class Simulation(Section):
    """`actual` holds keys of `array`, such as `wiring` or `feed`, with their true values."""

    snr_db: Decibels = 10
    street: Literal["street", "traffic"] = "street"
    turnaround_ms: float = Field(default=0.5, ge=0, le=1e7)
    wideband: bool = False
    gps_error_m: float = Field(default=0, ge=0, le=1e4)
    impairments: Impairments = Impairments()
    receiver: OneReceiver | None = None
    steering: Path | None = None
    sweeps: Played | None = None
    actual: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if shared := _SHARED_KEYS & self.actual.keys():
            raise ValueError(f"actual cannot differ from array in {min(shared)}")
        receiver = self.receiver
        if self.steering and receiver and (receiver.distance_m or receiver.echo_db is not None):
            raise ValueError("a steering table has no distances or echoes; leave those keys out")
        return self
