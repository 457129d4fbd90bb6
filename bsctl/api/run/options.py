"""From the options of a run to the settings that its record keeps."""

import logging
from collections.abc import Iterator
from dataclasses import fields, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from bsctl._support.options import flag
from bsctl.api.connect import check_ports, emulation_of, is_simulated
from bsctl.api.run import book
from bsctl.channels.source import Source
from bsctl.control.options import (
    DESIGN_SNR_DB,
    MOST_PROBES,
    PROBES,
    RUN_OPTIONS,
    SIMULATION,
    KeptOptions,
    RunOptions,
)
from bsctl.control.settings import RunSettings
from bsctl.control.visits import takes_visits
from bsctl.errors import InputError
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import load_profile
from bsctl.methods.base import Method
from bsctl.methods.loading import method_label
from bsctl.methods.own import Own
from bsctl.simulation.users import with_receiver

_SITE_OPTIONS = ("channels", "transmitter", "carrier_hz", "bearing", "tilt")

log = logging.getLogger(__name__)


def profile_of(options: RunOptions) -> Profile:
    """Return the profile that `options` name, with the changes that they make to it."""
    given = options.profile
    profile = given if isinstance(given, Profile) else load_profile(given)
    if options.sweeps:
        profile = book.playing_sweeps(options, profile, options.sweeps)
    for key, value in _kept_under("profile.", options).items():
        section, name = key.split(".")
        profile = profile.changed(section, **{name: value})
    return with_receiver(profile, options.receiver_at, options.move_to, options.speed_m_per_s)


def source_of(options: RunOptions) -> Source:
    shuffle = options.seed if options.shuffle else None
    return Source(shuffle=shuffle, **_kept_under("source.", options))


def is_wideband(options: RunOptions, profile: Profile, has_taps: bool) -> bool:
    """Return whether to aim for the band: as asked, or else as --track or the profile implies."""
    if options.wideband is not None:
        return options.wideband
    has_taps &= options.taps is not False and profile.receiver.feedback != "power"
    in_profile = profile.simulation.wideband and is_simulated(profile, options.emulate)
    return in_profile or (options.track and has_taps)


def new_settings(options: RunOptions, kind: type[Method[Any]]) -> RunSettings:
    """Return the settings of a new run, as far as they are known before a bench is opened."""
    if options.fault and not options.emulate:
        raise InputError("--fault is for emulators. Add --emulate, or give it to bsctl emulate.")
    emulation_of(options.fault, options.seed)
    profile = profile_of(options)
    simulated = is_simulated(profile, options.emulate)
    kept = {field.name: _kept(options, field.name) for field in fields(KeptOptions)}
    kept["positions"] = options.positions or (options.uses_positions and simulated)
    if options.design_snr_db is None:
        kept["design_snr_db"] = profile.simulation.snr_db if simulated else DESIGN_SNR_DB
    if issubclass(kind, Own):
        kept["site"] = None
    settings = RunSettings(
        profile=profile,
        source=source_of(options) if simulated or _channels_give_prior(options, kind) else None,
        method=method_label(options.method),
        probes=_probes(options, profile, kind),
        in_rounds=_is_auto(options, kind) and kind.takes_rounds,
        schedule=options.schedule,
        simulated=simulated,
        faults=options.fault,
        **kept,
    )
    return _with_pace(
        book.for_book(settings, options) if profile.array.beams else settings, options
    )


def resumed_settings(options: RunOptions, stored: RunSettings) -> RunSettings:
    """Return a record's settings with the few changes that a resumed run may make."""
    given = set(options.given)
    if options.channels and stored.source:  # they may have moved; their mark is checked later
        given.remove("channels")
        stored = stored.changed(source=replace(stored.source, files=_kept(options, "channels")))
    if played := stored.profile.simulation.sweeps:
        given -= {"sweeps", "sweeps_unit"} | ({"shuffle"} if played.shuffle is not None else set())
        moved = played.model_dump() | {"file": _kept(options, "sweeps") or played.file}
        stored = stored.changed(profile=stored.profile.changed("simulation", sweeps=moved))
    receiver, period_ms = stored.profile.simulation.receiver, stored.profile.loop.period_ms
    walks = stored.is_simulated and receiver and receiver.speed_m_per_s
    if walks and options.period_ms not in (None, period_ms):
        raise InputError(
            "The period says how far this run's receiver moves between episodes, so --period-ms "
            "cannot change. Leave it out, or begin a new run."
        )
    for name in sorted(given):
        if not (RUN_OPTIONS[name].may_change or _is_as_before(name, _kept(options, name), stored)):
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
    if not options.sweeps:
        yield ("sweeps_unit",), "it is only for --sweeps"
    if settings.profile.array.beams:
        yield from book.idle_on_book(options, settings.profile)
    if not settings.is_simulated:
        used = _SITE_OPTIONS if _channels_give_prior(options, kind) else ()
        simulated = (name for name, option in RUN_OPTIONS.items() if option.panel == SIMULATION)
        idle = tuple(name for name in simulated if name not in used)
        yield idle, "real hardware has its own channel and noise"
    elif simulation.receiver or simulation.steering:
        what = "one receiver" if simulation.receiver else "the profile's simulation.steering"
        idle = (*_SITE_OPTIONS, "shuffle", "snr_per_user")
        yield idle, f"{what} takes the place of the site's users"
    elif not options.channels:
        yield ("carrier_hz",), "it is only for --channels that state no carrier"
    if is_simulated(settings.profile, emulate=False):
        yield ("emulate",), f"{settings.profile.name} is simulated already"
    if not kind.solves_mask:
        yield ("mask_solver", "design_snr_db"), f"{method} does not solve for the paper's mask"
    if settings.profile.array.beams:
        return
    if kind.probes_every_beam:
        yield ("probes", "most_probes", "schedule"), f"{method} always probes every beam"
    if not takes_visits(kind):
        yield ("track", "positions", "gps_error_m"), f"{method} is told nothing of its users"
    elif options.track and options.probes != "auto" and kind.takes_rounds:
        yield ("probes",), "--track implies --probes auto, whose limit is --most-probes"
    if not _is_auto(options, kind):
        visits = () if kind.always_in_rounds else ("positions", "gps_error_m")
        yield ("most_probes", "shortfall_db", *visits), "only --probes auto probes in rounds"
    elif issubclass(kind, Own):
        yield ("shortfall_db",), f"{method} decides by itself when to stop"
    elif not kind.takes_rounds:
        yield (
            ("probes", "shortfall_db"),
            f"{method} cannot stop early, so it gets {settings.probes} probes",
        )
    if not (settings.is_simulated or kind.takes_taps):
        yield ("wideband",), f"{method} uses only the sum of the taps"
    if options.taps and not kind.takes_taps:
        yield ("taps",), f"{method} uses only the sum of the taps"
    if issubclass(kind, Own):
        yield ("site", "schedule"), f"{method} keeps its own state and chooses its own probes"


def _channels_give_prior(options: RunOptions, kind: type[Method[Any]]) -> bool:
    return bool(kind.needs_prior and options.channels and not options.site)


def _kept(options: RunOptions, name: str) -> Any:
    """Return an option's value as a record keeps it, with paths that hold in any folder."""

    def absolute(value: Any) -> Any:
        return value.absolute() if isinstance(value, Path) else value

    value = getattr(options, name)
    return tuple(map(absolute, value)) if isinstance(value, tuple) else absolute(value)


def _kept_under(prefix: str, options: RunOptions) -> dict[str, Any]:
    """Return the options whose `kept_in` begins with `prefix`, by the rest of it."""
    return {
        option.kept_in.removeprefix(prefix): _kept(options, name)
        for name, option in RUN_OPTIONS.items()
        if option.kept_in.startswith(prefix) and getattr(options, name) is not None
    }


def _is_auto(options: RunOptions, kind: type[Method[Any]]) -> bool:
    if options.probes is None:
        return takes_visits(kind) and (options.track or options.uses_positions)
    return options.probes == "auto" or (options.track and kind.takes_rounds)


def _probes(options: RunOptions, profile: Profile, kind: type[Method[Any]]) -> int:
    is_auto, geometry = _is_auto(options, kind), profile.array.geometry
    if isinstance(given := options.most_probes if is_auto else options.probes, int):
        return given
    usual = min(MOST_PROBES if is_auto else PROBES, geometry.elements)
    return max(usual, kind.fewest_probes(geometry.shape))


def _with_pace(settings: RunSettings, options: RunOptions) -> RunSettings:
    """Apply the options that say where, how fast and for how long to run."""
    if options.forever and options.episodes:
        raise InputError("--forever and --episodes contradict each other. Leave out one of them.")
    check_ports(settings.profile, settings.emulate, options.port, options.receiver_port)
    profile = settings.profile.with_ports((options.port, options.receiver_port))
    if options.period_ms is not None:
        profile = profile.changed("loop", period_ms=options.period_ms)
    return settings.changed(
        profile=profile,
        episodes=options.episodes or settings.episodes,
        forever=options.forever or (settings.forever and not options.episodes),
        realtime=options.realtime,
    )


def _is_as_before(name: str, value: Any, stored: RunSettings) -> bool:
    """Return whether an option has the value that gave the `stored` settings."""
    source = stored.source or Source()
    if name == "profile":
        return stored.profile.name == (Path(value).stem if isinstance(value, str) else value.name)
    if name == "probes":
        return bool(value == ("auto" if stored.in_rounds else stored.probes))
    if name == "shuffle":
        return bool(value == (source.shuffle is not None))
    try:
        return bool(
            value == attrgetter(RUN_OPTIONS[name].kept_in or name)(stored.changed(source=source))
        )
    except AttributeError:  # the settings do not keep it
        return False
