"""The options of a run: checking them, and turning them into the settings that a record keeps."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, ValidationError, field_validator

from bsctl._support.settings import Section, in_plain_words
from bsctl.api.connect import check_ports, emulation_of, is_simulated
from bsctl.channels.source import Source
from bsctl.control.settings import RunSettings
from bsctl.errors import InputError
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import load_profile
from bsctl.methods.base import Method
from bsctl.methods.loading import method_label
from bsctl.methods.own import Own
from bsctl.methods.schedule import Schedule
from bsctl.models.values import SHORTFALL_DB, Feedback
from bsctl.simulation.users import with_receiver

PROBES, MOST_PROBES = 25, 48  # the defaults, on arrays that have at least so many elements
DESIGN_SNR_DB = 10  # for the paper's mask on real hardware, whose SNR bsctl is not told

Decibels = Annotated[float, Field(ge=-50, le=100)]

_SITE_OPTIONS = ("channels", "transmitter", "carrier_hz", "bearing", "tilt")
_USER_OPTIONS = ("shuffle", "snr_per_user")
_AIR_OPTIONS = ("snr_db", "receiver_at", "move_to")
_FREE_ON_RESUME = (
    "resume", "episodes", "forever", "period_ms", "realtime", "port", "receiver_port", "method",
    "save_calibration",
)  # fmt: skip

log = logging.getLogger(__name__)


class RunOptions(Section):
    """What a user asked of a run. `bsctl.run` explains each option."""

    profile: str | Path | InstanceOf[Profile] = "sim-32x32"
    port: str | None = None
    receiver_port: str | None = None
    emulate: bool = False
    calibration: Path | None = None
    episodes: int | None = Field(default=None, ge=1, le=10**12)
    forever: bool = False
    period_ms: float | None = Field(default=None, ge=0, le=1e7)
    realtime: bool = False
    seed: int = Field(default=0, ge=0, lt=2**32)
    method: str | type[Any] = "adaptive"
    probes: int | Literal["auto"] | None = None
    most_probes: int | None = Field(default=None, ge=1)
    shortfall_db: float = Field(default=SHORTFALL_DB, gt=0, le=100)
    taps: bool | None = None
    bits: int | None = None
    feedback: Feedback | None = None
    site: Path | None = None
    save_calibration: Path | None = None
    exploration: float | None = None
    schedule: InstanceOf[Schedule] | None = None
    mask_solver: str = "water-filling"
    design_snr_db: Decibels | None = None
    channels: tuple[Path, ...] = ()
    transmitter: int | None = Field(default=None, ge=0)
    carrier_hz: float | None = Field(default=None, ge=1e6)
    bearing: Annotated[float, Field(ge=-360, le=360)] | Literal["auto"] = 90.0
    tilt: float = Field(default=0, ge=-90, le=90)
    shuffle: bool = False
    snr_db: Decibels | None = None
    snr_per_user: bool = False
    receiver_at: str | tuple[float, ...] | None = None
    move_to: str | tuple[float, ...] | None = None
    fault: tuple[str, ...] = ()
    out: Path | None = None
    resume: Path | None = None
    raw_samples: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Check the options that the user has `given`. The others keep their defaults."""
        try:
            return cls(**{name: value for name, value in given.items() if value is not None})
        except ValidationError as errors:
            name = str(errors.errors()[0]["loc"][0])
            causes = (e["msg"] for e in errors.errors() if e["loc"][0] == name)
            wanted = ", or ".join(dict.fromkeys(map(in_plain_words, causes)))
            wanted = wanted.replace(", or it should be", ", or")
            raise InputError(f"{flag(name)} cannot be {given[name]!r:.60}: {wanted}.") from None

    @field_validator("channels", "fault", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | Path) else value

    @field_validator("schedule", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return Schedule(*map(int, value.split(",")))
        except (TypeError, ValueError):
            raise ValueError("write START,EVERY,STEP, such as 300,100,20") from None

    def gave(self, name: str) -> bool:
        """Return whether the user gave this option. A flag that is off does not count."""
        return name in self.model_fields_set and getattr(self, name) is not False


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def new_settings(options: RunOptions, kind: type[Method[Any]]) -> RunSettings:
    """Return the settings of a new run, as far as they are known before a bench is opened."""
    if options.fault and not options.emulate:
        raise InputError("--fault is for emulators. Add --emulate, or give it to bsctl emulate.")
    emulation_of(options.fault, options.seed)
    profile = _profile(options)
    simulated = is_simulated(profile, options.emulate)
    source = Source(
        files=tuple(file.absolute() for file in options.channels),
        transmitter=options.transmitter,
        carrier_hz=options.carrier_hz,
        bearing_deg=options.bearing,
        tilt_deg=options.tilt,
        shuffle=options.seed if options.shuffle else None,
        snr_per_user=options.snr_per_user,
    )
    design_snr_db = options.design_snr_db
    if design_snr_db is None:
        design_snr_db = profile.simulation.snr_db if simulated else DESIGN_SNR_DB
    uses_site = options.site and not issubclass(kind, Own)
    settings = RunSettings(
        profile=profile,
        source=source if simulated or _channels_give_prior(options, kind) else None,
        method=method_label(options.method),
        probes=_probes(options, profile),
        in_rounds=options.probes == "auto" and kind.takes_rounds,
        shortfall_db=options.shortfall_db,
        seed=options.seed,
        exploration=options.exploration,
        schedule=options.schedule,
        mask_solver=options.mask_solver,
        design_snr_db=design_snr_db,
        emulate=options.emulate,
        simulated=simulated,
        faults=options.fault,
        raw_samples=options.raw_samples,
        site=options.site.absolute() if options.site and uses_site else None,
        calibration=options.calibration and options.calibration.absolute(),
    )
    return _with_pace(settings, options)


def resumed_settings(options: RunOptions, stored: RunSettings) -> RunSettings:
    """Return a record's settings with the few changes that a resumed run may make."""
    if options.channels and stored.source:  # they may have moved; their mark is checked later
        moved = replace(stored.source, files=tuple(file.absolute() for file in options.channels))
        stored = stored.model_copy(update={"source": moved})
    kept = _as_options(stored)
    for name in sorted(options.model_fields_set.difference(_FREE_ON_RESUME)):
        value = getattr(options, name)
        if name == "profile":
            value = value.name if isinstance(value, Profile) else Path(value).stem
        elif name == "channels":
            value = tuple(file.absolute() for file in value)
        elif isinstance(value, Path):
            value = value.absolute()
        if value != kept.get(name):
            raise InputError(
                f"A resumed run keeps its settings, so {flag(name)} cannot change. Leave it out."
            )
    return _with_pace(stored, options)


def note_idle_options(options: RunOptions, settings: RunSettings, kind: type[Method[Any]]) -> None:
    """Log a warning for the options that were given and have no effect. They are no error."""
    noted: set[str] = set()
    for names, reason in _idle_options(options, settings, kind):
        if given := [name for name in names if options.gave(name) and name not in noted]:
            noted.update(given)
            verb = "has" if len(given) == 1 else "have"
            log.warning(f"{', '.join(map(flag, given))} {verb} no effect, because {reason}.")


def _idle_options(
    options: RunOptions, settings: RunSettings, kind: type[Method[Any]]
) -> Iterator[tuple[tuple[str, ...], str]]:
    method, simulation = settings.method, settings.profile.simulation
    if not settings.is_simulated:
        site = () if _channels_give_prior(options, kind) else _SITE_OPTIONS
        yield (*site, *_USER_OPTIONS, *_AIR_OPTIONS), "real hardware has its own channel and noise"
    elif simulation.receiver or simulation.steering:
        what = "one receiver" if simulation.receiver else "the profile's simulation.steering"
        yield (*_SITE_OPTIONS, *_USER_OPTIONS), f"{what} takes the place of the site's users"
    elif not options.channels:
        yield ("carrier_hz",), "it is only for --channels that state no carrier"
    if is_simulated(settings.profile, emulate=False):
        yield ("emulate",), f"{settings.profile.name} is simulated already"
    if not kind.solves_mask:
        yield ("mask_solver", "design_snr_db"), f"{method} does not solve for the paper's mask"
    if kind.probes_every_beam:
        yield ("probes", "most_probes", "schedule"), f"{method} always probes every beam"
    if options.probes != "auto":
        yield ("most_probes", "shortfall_db"), "only --probes auto probes in rounds"
    elif issubclass(kind, Own):
        yield ("shortfall_db",), f"{method} decides by itself when to stop"
    elif not kind.takes_rounds:
        yield ("probes", "shortfall_db"), f"{method} always takes one round of {settings.probes}"
    if options.taps and not kind.takes_taps:
        yield ("taps",), f"{method} uses only the sum of the taps"
    if issubclass(kind, Own):
        yield ("site", "schedule"), f"{method} keeps its own state and chooses its own probes"


def _channels_give_prior(options: RunOptions, kind: type[Method[Any]]) -> bool:
    return bool(kind.needs_prior and options.channels and not options.site)


def _profile(options: RunOptions) -> Profile:
    given = options.profile
    profile = given if isinstance(given, Profile) else load_profile(given)
    if options.bits is not None:
        profile = profile.changed("array", bits=options.bits)
    if options.feedback:
        profile = profile.changed("receiver", feedback=options.feedback)
    if options.snr_db is not None:
        profile = profile.changed("simulation", snr_db=options.snr_db)
    return with_receiver(profile, options.receiver_at, options.move_to)


def _probes(options: RunOptions, profile: Profile) -> int:
    elements = profile.array.geometry.elements
    if options.probes == "auto":
        return min(MOST_PROBES, elements) if options.most_probes is None else options.most_probes
    return min(PROBES, elements) if options.probes is None else options.probes


def _with_pace(settings: RunSettings, options: RunOptions) -> RunSettings:
    """Apply the options that say where, how fast and for how long to run."""
    if options.forever and options.episodes:
        raise InputError("--forever and --episodes contradict each other. Leave out one of them.")
    check_ports(settings.profile, settings.emulate, options.port, options.receiver_port)
    profile = settings.profile.with_ports((options.port, options.receiver_port))
    if options.period_ms is not None:
        profile = profile.changed("loop", period_ms=options.period_ms)
    changes = {
        "profile": profile,
        "episodes": options.episodes or settings.episodes,
        "forever": options.forever or (settings.forever and not options.episodes),
        "realtime": options.realtime,
    }
    return settings.model_copy(update=changes)


def _as_options(settings: RunSettings) -> dict[str, Any]:
    """Return the options that would have given `settings`, which do no harm if given again."""
    profile, source = settings.profile, settings.source or Source()
    return dict(settings) | {
        "profile": profile.name,
        "probes": "auto" if settings.in_rounds else settings.probes,
        "most_probes": settings.probes,
        "bits": profile.array.bits,
        "feedback": profile.receiver.feedback,
        "snr_db": profile.simulation.snr_db,
        "fault": settings.faults,
        "channels": source.files,
        "transmitter": source.transmitter,
        "carrier_hz": source.carrier_hz,
        "bearing": source.bearing_deg,
        "tilt": source.tilt_deg,
        "shuffle": source.shuffle is not None,
        "snr_per_user": source.snr_per_user,
    }
