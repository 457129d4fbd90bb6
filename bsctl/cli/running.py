"""What `bsctl run` does once its options are settled."""

import math
import shlex
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from types import FrameType

import typer

from bsctl._support.bundle import Arrays
from bsctl._support.output import require_writable
from bsctl._support.types import Real
from bsctl.channels.matrices import Channels
from bsctl.cli.connect import connected, is_simulated, load_channels
from bsctl.cli.terminal import on_stop_signals, print_json, print_table, say
from bsctl.control.settings import RunSettings
from bsctl.errors import DeviceError, InputError
from bsctl.hardware.bench import Bench, shortest_period_s
from bsctl.hardware.calibration import read_calibration
from bsctl.methods import METHODS
from bsctl.records import runs
from bsctl.records.sites import site_prior, update_site
from bsctl.records.writer import new_folder
from bsctl.reports.describe import STAGE_HEADER, headlines, stage_rows
from bsctl.reports.live import live_view


def start(
    out: Path | None, settings: RunSettings, episodes: int | None, json: bool, quiet: bool
) -> None:
    """Check all that can be checked before a device is touched or a record made."""
    new_folder(out)
    channels, profile = None, settings.profile
    if settings.source:
        source, channels = load_channels(settings.source, profile)
        settings = settings.model_copy(update={"source": source, "channels_mark": channels.mark()})
        if is_simulated(profile, settings.emulate):
            episodes = episodes or len(channels)
        else:
            say("The device has its own channel, so --channels serves only as a known prior.")
    arrays: Arrays = {}
    if settings.calibration:
        arrays["elements"] = read_calibration(settings.calibration, profile).elements
    if settings.method in METHODS and METHODS[settings.method].needs_prior:
        arrays["prior"] = _known_prior(settings, channels)
        settings = settings.model_copy(update={"site": None})
    if settings.site:
        require_writable(settings.site)
    _check_period(settings, runs.fresh_aligner(settings, arrays).engine.probes_at(0))

    with _connected(settings, channels) as bench:
        if settings.calibration:
            read_calibration(settings.calibration, profile, bench.array.identity())
        found = {"device": bench.array.identity(), "noise_variance": bench.noise_variance()}
        settings = settings.model_copy(update=found | {"episodes": episodes or settings.episodes})
        with runs.started(new_folder(out), settings, arrays) as run:
            _drive(run, bench, json, quiet)


def go_on(
    folder: Path, settings: RunSettings, episodes: int | None, json: bool, quiet: bool
) -> None:
    settings = settings.model_copy(update={"episodes": episodes or settings.episodes})
    with runs.resumed(folder, settings) as run:
        _check_period(settings, run.aligner.engine.probes_at(run.aligner.engine.episodes))
        with _connected(settings, _same_channels(folder, settings)) as bench:
            if (device := bench.array.identity()) != settings.device:
                raise InputError(
                    f"{folder} was recorded on '{settings.device}'; this is '{device}'."
                )
            _drive(run, bench, json, quiet)


def _same_channels(folder: Path, settings: RunSettings) -> Channels | None:
    if not (settings.source and is_simulated(settings.profile, settings.emulate)):
        return None
    for file in settings.source.files:
        if not file.exists():
            raise InputError(f"{file} does not exist. If it has moved, give it with --channels.")
    _, channels = load_channels(settings.source, settings.profile)
    if settings.channels_mark not in ("", channels.mark()):
        raise InputError(f"{folder} was recorded on other channels. Give those with --channels.")
    return channels


@contextmanager
def _connected(settings: RunSettings, channels: Channels | None) -> Iterator[Bench]:
    where = settings.profile, settings.source, settings.seed
    with connected(*where, settings.emulate, settings.faults, channels) as bench:
        yield bench


def _known_prior(settings: RunSettings, channels: Channels | None) -> Real:
    if settings.site:
        return site_prior(settings.site, settings.profile.array.geometry)
    if channels is None:
        raise InputError(f"{settings.method} needs a prior. Give a learned --site, or --channels.")
    return channels.known_prior(len(channels))


def _check_period(settings: RunSettings, probes: int) -> None:
    profile = settings.profile
    shifts = METHODS[settings.method].shifts and profile.receiver.feedback != "power"
    least_ms = math.ceil(shortest_period_s(profile, probes, 1 if shifts else probes) * 1e4) / 10
    if 0 < profile.loop.period_ms < least_ms:
        raise InputError(
            f"{profile.name} cannot hold {profile.loop.period_ms:g} ms with {probes} probes; "
            f"the shortest period that its wire and settling allow is {least_ms:g} ms.\n"
            "Use a longer --period-ms, or 0 to run free. 'bsctl check' measures what it holds."
        )


def _drive(run: runs.Run, bench: Bench, json: bool, quiet: bool) -> None:
    """However the run ends, the summary is shown and the site is saved."""
    with _gentle_stop() as stopping:
        try:
            with live_view(run, quiet) as show, closing(run.episodes(bench, stopping)) as episodes:
                for episode in episodes:
                    show(episode)
        finally:
            _summarize(run, json)
            if run.settings.site and run.done:
                try:
                    update_site(run.aligner, run.settings.site)
                except InputError as error:
                    say(f"{error}\nIt is left as it was.")
    if run.done < run.settings.episodes:
        say(f"Interrupted. To go on: bsctl run --resume {shlex.quote(str(run.folder))}")
        raise typer.Exit(130)
    if run.tally.summary().failed_episodes == run.done:
        raise DeviceError(
            f"Every episode failed. To see why: bsctl report {shlex.quote(str(run.folder))}"
        )


def _summarize(run: runs.Run, json: bool) -> None:
    summary = run.tally.summary()
    if json:
        print_json(asdict(summary) | {"record": str(run.folder)})
        return
    print_table(None, [*headlines(summary, run.settings), ("Record", str(run.folder))])
    print()
    print_table(STAGE_HEADER, stage_rows(summary))


@contextmanager
def _gentle_stop() -> Iterator[Callable[[], bool]]:
    """The first Ctrl-C ends the run after its episode; a second does not wait."""
    asked = threading.Event()

    def ask(number: int, frame: FrameType | None) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    with on_stop_signals(ask):
        yield asked.is_set
