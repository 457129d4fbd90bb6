"""The `simulation` section of a profile: how the simulated world differs from the ideal one.

The controller is told none of it, except the variance of the noise.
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
    """The errors of the array and the receiver.

    Attributes:
        phase_error_deg: Each element's phase is off by up to this. 180 makes it uniformly random.
        element_phase_deg: A phase delay that is added to each element, as a list in wiring order.
        gain_error_db: The standard deviation of the elements' gains.
        dead_share: This share of the elements, chosen at random, radiates nothing.
        dead_rows: These rows radiate nothing. They count from 0.
        dead_columns: These columns radiate nothing.
        state_error_deg: The standard deviation of each code's phase. All elements share these
            errors.
        coupling_db: Each element leaks into its four neighbours at this level, which is at most −6.
        pattern_exponent: An element's power gain is the cosine of the angle from broadside to this
            power. About 1.5 suits a patch. It needs ray paths, since matrices have no directions.
        drift_deg: Each element's phase swings slowly by up to this, starting from no drift.
        drift_episodes: One swing there and back takes from half to twice this long.
        frequency_offset_hz: The offset between transmitter and receiver. Each episode then starts
            at a random phase. With `cfo` feedback and no offset, every episode gets a random one.
        phase_noise_deg: The standard deviation of the receiver's step in phase from probe to probe.
        timing_error_chips: In each episode, the first path misses tap 4 by up to this.
        roll_off: The roll-off of the receiver's pulse, from 0.1 to 1.
        leak_db: The power that reaches the receiver whatever the codes, in dB over one element's
            mean power.
        packets: Whether each round has a random phase and a timing of its own, which is off by up
            to `timing_error_chips`, or else by up to one chip.
        compression_db: The receiver saturates at this power P₀, in dB over a usual probe. Its gain
            at the power P is 1/√(1 + P/P₀).
        burst_share: Another transmitter hits this share of the probes.
        burst_db: The level of that transmitter over a usual probe.
        seed: The seed from which these errors are drawn, so it stands for one physical array.
    """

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

    Each coordinate is a number, which holds it, or a pair, which it moves between.

    Attributes:
        azimuth_deg: From 0 to 180. Broadside is 90.
        elevation_deg: From −90 to 90.
        distance_m: From the middle of the array, where the SNR stays the same at any distance. Each
            element gets the phase and amplitude of a spherical wave. Without it, the receiver is
            far away.
        crossing_episodes: The episodes that it takes from the first numbers to the second, before
            it turns back. With `null`, it jumps to a random place in every episode.
        echo_db: Adds two echoes of the room, each at this level and 5 to 30 ns late.
        speed_m_per_s: It moves straight from end to end and back at this speed, also during an
            episode. This needs a distance, and replaces `crossing_episodes`. Episodes are a period
            apart, or without one as far as 25 single probes take.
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
    """A file of measured sweeps, which takes the place of the air.

    Attributes:
        file: Measured sweeps to play in the place of the air, as with `--sweeps`.
        unit: Whether they are in `db` or `linear`, if the file leaves it open.
        shuffle: A seed with which to put them in random order.
    """

    file: Path
    unit: Literal["db", "linear"] | None = None
    shuffle: NonNegativeInt | None = None


class Simulation(Section):
    """The `simulation` section of a profile.

    Attributes:
        snr_db: The SNR of a probe that forms no beam, as a mean over all users.
        street: The bundled users: `street` for cars that stand still, or `traffic` for moving ones.
        turnaround_ms: The time that the host takes before each further round, and before each probe
            that it asks for singly.
        wideband: Whether the loss is for the mean power over the band, as with `--wideband`.
        gps_error_m: The standard deviation that is added to a user's x and y. Each user has an
            error of its own, which wanders over about 20 s.
        steering: A steering table that is the true array. Each of 4,000 users is a random row of
            it, unless `receiver` chooses rows by their angles. The controller knows it only if
            `array.steering` names it too.
        actual: The true `wiring`, `phase_sign`, `feed` or `states`, where `array` is mistaken.
    """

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
