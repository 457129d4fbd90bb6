"""Getting a run ready: its channels, its bench, its aligner and its record.

Everything that can be checked is checked before a device is touched or a record is made.
"""

import logging
import math
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bsctl._support.bundle import Arrays
from bsctl._support.output import require_distinct, require_new, require_writable
from bsctl._support.types import Real
from bsctl.antenna.steering_files import read_steering
from bsctl.api.channels import load_channels, site_advice
from bsctl.api.connect import is_simulated
from bsctl.api.run import book
from bsctl.api.run.connecting import bench_of, check_same_bench, new_bench, with_bench
from bsctl.api.run.options import new_settings, note_idle_options, resumed_settings
from bsctl.channels.matrices import Channels
from bsctl.control.options import RunOptions
from bsctl.control.settings import RunSettings, steering_arrays
from bsctl.control.tally import Tally
from bsctl.control.visits import VisitOf, visit_advice, visits_of_run
from bsctl.errors import InputError
from bsctl.hardware.bench import Bench, shortest_period_s
from bsctl.hardware.book import book_weights
from bsctl.methods.base import Method
from bsctl.methods.loading import resolve_method
from bsctl.procedures.calibration import read_calibration
from bsctl.records import writer
from bsctl.records.checkpoints import Checkpoint
from bsctl.records.reader import open_record
from bsctl.records.recording import written_in_time
from bsctl.records.replay import restored
from bsctl.records.schema import FILE_NAME
from bsctl.records.sites import Learning, load_site, read_site, site_prior
from bsctl.simulation.window import window_warning

_FIRST_ROUND = 4  # probes; an episode in rounds fits its slot if so many do
_NOT_OF_THE_ELEMENTS = {"port", "options", "settle_us", "steering"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReadyRun:
    """A run whose bench is open and whose record is locked. `channels` are a rehearsal's."""

    folder: Path
    settings: RunSettings
    bench: Bench
    aligner: Learning
    tally: Tally
    channels: Channels | None

    @property
    def visits(self) -> VisitOf:
        return visits_of_run(self.settings, self.bench, self.channels)

    @property
    def advice(self) -> list[str]:
        """What makes a result on these channels misleading."""
        settings, channels, profile = self.settings, self.channels, self.settings.profile
        if not (settings.source and channels and is_simulated(profile, settings.emulate)):
            return []
        snr_db, episodes = profile.simulation.snr_db, settings.last_episode
        return [
            *site_advice(settings.source, channels, snr_db, episodes),
            *visit_advice(channels, settings.track, settings.positions),
            *filter(None, [window_warning(channels, profile)]),
        ]


def ready_run(options: RunOptions) -> AbstractContextManager[ReadyRun]:
    """Return a context for a new or resumed run. However it ends, the devices are left safe."""
    return _resumed(options, options.resume) if options.resume else _started(options)


def device_of(settings: RunSettings) -> str:
    """Return what a site ties its knowledge of the elements to: one array, set up in one way."""
    array = settings.profile.array
    setup = array.model_dump_json(exclude=_NOT_OF_THE_ELEMENTS, exclude_defaults=True)
    world = "simulated" if settings.is_simulated else "real"
    return f"{settings.device} ({world}, {zlib.crc32(setup.encode()):08x})"


@contextmanager
def _started(options: RunOptions) -> Iterator[ReadyRun]:
    kind = resolve_method(options.method)
    settings = new_settings(options, kind)
    writer.require_free(options.out)
    channels, episodes = None, options.episodes or settings.profile.loop.episodes
    if settings.source:
        source, channels = load_channels(settings.source, settings.profile)
        settings = settings.changed(source=source, channels_mark=channels.mark())
        settings = settings.changed(has_routes=channels.visit(0)[:2] != (None, None))
        if settings.is_simulated and not settings.profile.simulation.receiver:
            episodes = episodes or len(channels)
    settings = book.with_sweeps(settings.changed(episodes=episodes or settings.episodes), options)
    arrays = _arrays(settings, kind, channels)
    if kind.needs_prior:
        settings = settings.changed(site=None)  # it only reads the site
    _check_outputs(options, settings, kind)
    if not settings.has_own_method:  # a user's class is built only once
        _check_aligner(settings, arrays)
    note_idle_options(options, settings, kind)

    with new_bench(settings, channels, options, kind) as (bench, settings):
        settings = with_bench(settings, bench, options, kind)
        aligner = settings.aligner(arrays, kind)
        folder, lock = written_in_time(
            lambda: _begin_record(options.out, settings, arrays, aligner),
            f"a new record in {options.out or 'runs'}",
            "No episode was run, and nothing is saved.\nCheck the disk, or choose another --out.",
        )
        with lock:
            tally = Tally(settings.profile.loop.budgets_ms)
            yield ReadyRun(folder, settings, bench, aligner, tally, channels)


def _begin_record(
    out: Path | None, settings: RunSettings, arrays: Arrays, aligner: Learning
) -> tuple[Path, ExitStack]:
    """Start `aligner` from the site, and make its record. Return the folder and the lock on it."""
    if settings.site and settings.site.exists():
        device, simulated = device_of(settings), settings.is_simulated
        load_site(aligner, settings.site, device=device, simulated=simulated)
        log.info("Starting from the %d episodes of %s.", aligner.engine.episodes, settings.site)
    folder = out or writer.dated_folder()
    with ExitStack() as stack:
        stack.enter_context(writer.locked(folder))
        writer.create(folder, settings, arrays, Checkpoint.of(aligner.engine, 0))
        return folder, stack.pop_all()


@contextmanager
def _resumed(options: RunOptions, folder: Path) -> Iterator[ReadyRun]:
    with open_record(folder) as record:
        folder, settings = record.folder, resumed_settings(options, record.settings)
    kind = settings.method_class(options.method if options.gave("method") else None)
    _check_outputs(options, settings, kind)
    channels = _same_channels(folder, settings)
    book.check_same_sweeps(folder, settings)
    with writer.locked(folder):
        with open_record(folder) as record:
            if record.episodes > settings.last_episode:
                raise InputError(
                    f"{folder} has {record.episodes} episodes already; --episodes counts them too."
                )
            log.info("Going on after the %d episodes of %s.", record.episodes, folder)
            aligner, tally = restored(record, kind), record.tally()
        _check_period(settings, aligner)
        with bench_of(settings, channels) as bench:
            check_same_bench(folder, settings, bench)
            settings = settings.changed(simulated=bench.is_rehearsal())
            yield ReadyRun(folder, settings, bench, aligner, tally, channels)


def _arrays(settings: RunSettings, kind: type[Method[Any]], channels: Channels | None) -> Arrays:
    """Read what the aligner needs from files. The record keeps it, so it needs no other file."""
    profile = settings.profile
    arrays: Arrays = {}
    if profile.array.weights:
        arrays["weights"] = book_weights(profile.array)
    if settings.calibration:
        arrays["elements"] = read_calibration(settings.calibration, profile).elements
    if kind.needs_prior:
        arrays["prior"] = _known_prior(settings, channels)
    if profile.array.steering and kind.takes_steering:
        shape, carrier_hz = profile.array.shape, profile.array.carrier_hz
        table = read_steering(profile.array.steering, shape, carrier_hz=carrier_hz)
        arrays |= steering_arrays(table)
    elif profile.array.steering:
        log.warning(f"{settings.method} cannot use the profile's steering table. Try adaptive.")
    return arrays


def _known_prior(settings: RunSettings, channels: Channels | None) -> Real:
    if settings.site:
        return site_prior(settings.site, settings.profile.array.geometry, settings.is_simulated)
    if channels is None:
        raise InputError(f"{settings.method} needs a prior. Give a learned --site, or --channels.")
    return channels.known_prior(len(channels))


def _check_aligner(settings: RunSettings, arrays: Arrays) -> None:
    """Build an aligner and read the site, only to find bad input while no device is open."""
    aligner = settings.aligner(arrays)
    if settings.site and settings.site.exists():
        read_site(aligner, settings.site)
    _check_period(settings, aligner)


def _check_outputs(options: RunOptions, settings: RunSettings, kind: type[Method[Any]]) -> None:
    folder = options.resume or options.out
    record = {"the record's folder": folder, "the record": folder and folder / FILE_NAME}
    learned = {"--site": settings.site, "--save-calibration": options.save_calibration}
    require_distinct(learned | record)
    if settings.site:
        require_writable(settings.site)
    if options.save_calibration:
        if kind.array_status is Method.array_status:
            raise InputError(
                f"{settings.method} does not learn the array's elements, so there will be nothing "
                "for --save-calibration. Use adaptive, or run: bsctl calibrate"
            )
        if settings.profile.array.steering:
            raise InputError(
                f"{settings.profile.name} has a steering table, which already holds its elements' "
                "errors, so there will be nothing for --save-calibration. Leave it out."
            )
        require_new(options.save_calibration)


def _check_period(settings: RunSettings, aligner: Learning) -> None:
    profile, engine = settings.profile, aligner.engine
    probes = engine.probes_at(engine.episodes)
    if engine.in_rounds:
        probes = max(min(probes, _FIRST_ROUND), engine.method.fewest_probes(profile.array.shape))
    one_matrix = engine.method.shifts and profile.receiver.feedback != "power"
    least_s = shortest_period_s(profile, probes, 1 if one_matrix else probes)
    least_ms = math.ceil(least_s * 1e4) / 10
    # A user's own method says only in each episode how many probes it takes.
    if 0 < profile.loop.period_ms < least_ms and not settings.has_own_method:
        raise InputError(
            f"{profile.name} cannot hold {profile.loop.period_ms:g} ms with {probes} probes; "
            f"the shortest period that its wire and settling allow is {least_ms:g} ms.\n"
            "Use a longer --period-ms, or 0 to run free. 'bsctl check' measures what it holds."
        )


def _same_channels(folder: Path, settings: RunSettings) -> Channels | None:
    if not (settings.source and is_simulated(settings.profile, settings.emulate)):
        return None
    for file in settings.source.files:
        if not file.exists():
            raise InputError(f"{file} does not exist. If it has moved, give it with --channels.")
    _, channels = load_channels(settings.source, settings.profile)
    if not channels.has_mark(settings.channels_mark):
        raise InputError(f"{folder} was recorded on other channels. Give those with --channels.")
    return channels
