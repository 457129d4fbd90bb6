"""Running the episodes of a run that is ready, and keeping what it learned however it ends."""

import logging
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import FrameType

from bsctl._support.types import PhaseCodes
from bsctl.aligner import Aligner
from bsctl.api.run.gains import learned_calibration
from bsctl.api.run.hearing import NoSignalError, SignalWatch
from bsctl.api.run.setup import ReadyRun, device_of, ready_run
from bsctl.codebook.stored import index_of, is_stored
from bsctl.control.clock import never
from bsctl.control.episode import Episode
from bsctl.control.options import RunOptions
from bsctl.control.settings import RunSettings
from bsctl.control.summary import Summary
from bsctl.errors import BsctlError, DeviceError, InputError
from bsctl.hardware.safety import exit_on_signal
from bsctl.records.recording import recorded_episodes, written_in_time
from bsctl.records.sites import update_site
from bsctl.reports.describe import summary_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EpisodeResult:
    """What one episode gave. What is not known is None, as is every result after a `failure`.

    Attributes:
        episode: Its number in the record, from 0.
        probes: How many probes it used.
        rounds: In how many rounds it sent them.
        power_db: What the applied beam measured, in the receiver's own units.
        loss_db: How far that beam falls short of the best. Only a simulation knows it.
        azimuth_deg: Of the strongest path. Broadside is 90°.
        elevation_deg: Of the strongest path, from the horizon.
        confidence: The probability that the beam loses under 3 dB.
        failure: The device's reason, if the episode could not be completed.
        user: With --track, who was aligned. `time_s` and `position_m` are as the method was told.
        tracked: Whether that user was followed from its last episode.
        search: If it was searched for instead, the reason.
        beam: The phase codes that the array applied, (rows, columns).
        beam_index: In its place, the stored beam that a beam book selected.
    """

    episode: int
    probes: int = 0
    rounds: int = 0
    power_db: float | None = None
    loss_db: float | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    confidence: float | None = None
    failure: str | None = None
    beam: PhaseCodes | None = field(default=None, repr=False, compare=False)
    user: str | int | None = None
    time_s: float | None = None
    position_m: tuple[float, ...] | None = None
    tracked: bool = False
    search: str | None = None
    beam_index: int | None = None


@dataclass(frozen=True)
class Ending:
    """How a run that began has ended. `error` is what ended it early, or made it a failure."""

    settings: RunSettings
    summary: Summary
    error: BaseException | None


def carry_out(
    options: RunOptions,
    show_progress: bool,
    on_episode: Callable[[EpisodeResult], object] | None = None,
    should_stop: Callable[[], bool] = never,
) -> Ending:
    """Do a whole run. By the time that this returns, the devices are safe and the site is saved.

    An error before the first episode is raised. A later one is returned, so that the caller can
    show the summary first. Ctrl-C counts as an error unless the run has no other end, and a signal
    that would have ended a script becomes a `SystemExit`.
    """
    error: BaseException | None = None
    with ready_run(options) as run, _deferred_signals() as stops:
        first = run.tally.episodes
        try:
            _run_episodes(run, show_progress, on_episode, lambda: bool(stops) or should_stop())
            if stops and not (run.settings.forever and isinstance(stops[0], KeyboardInterrupt)):
                raise stops[0]
        except BaseException as caught:
            error = caught
        run.bench.close()  # if the loop never began
        if isinstance(error, BsctlError) and first == run.tally.episodes and options.resume:
            raise error
        failed_to_keep = None
        if not isinstance(error, NoSignalError):
            failed_to_keep = _keep_what_was_learned(run, options.save_calibration)
        status = run.aligner.engine.method.array_status()
    summary = summary_of(run.tally, run.settings, status, run.folder, run.advice)
    if error and failed_to_keep:
        log.warning("%s", failed_to_keep)
    return Ending(run.settings, summary, error or failed_to_keep)


def _run_episodes(
    run: ReadyRun,
    show_progress: bool,
    on_episode: Callable[[EpisodeResult], object] | None,
    should_stop: Callable[[], bool],
) -> None:
    settings, engine, tally = run.settings, run.aligner.engine, run.tally
    first, failures, trouble = tally.episodes, 0, None
    awaits_samples, hearing = settings.raw_samples, SignalWatch(run.bench)

    @contextmanager
    def closing_the_bench() -> Iterator[None]:
        with closing(run.bench):
            yield
            hearing.require_a_signal()

    log.info("Recording to %s.", run.folder)
    with ExitStack() as stack:
        show = None
        if show_progress:
            from bsctl.reports.live import live_view

            show = stack.enter_context(live_view(settings, engine, tally))
        episodes = recorded_episodes(
            run.folder,
            settings,
            engine,
            run.bench,
            tally,
            should_stop,
            closing_the_bench,
            run.visits,
        )
        for episode in stack.enter_context(closing(episodes)):
            hearing.add(episode)
            failures = failures + 1 if episode.failure else 0
            if episode.failure or episode.faults:
                trouble = episode.number, episode.failure or episode.faults[-1]
                log.info("Episode %d: %s", *trouble)
            if awaits_samples and episode.alignment:
                awaits_samples = False
                if all(readings.samples is None for _, readings in episode.exchanges):
                    log.warning("--raw-samples has no effect, because the receiver gives none.")
            if show:
                show(episode)
            if on_episode:
                on_episode(_result_of(episode))
    # The loop gives up on a long row of failures by itself. A short run may end before that.
    if trouble and 2 * failures > tally.episodes - first:
        which = f"The last {failures} episodes" if failures > 1 else "The last episode"
        raise DeviceError(f"{which} failed. {trouble[1]}\nTo test the bench, run: bsctl check")
    if trouble:
        log.warning("The last trouble was in episode %d: %s", *trouble)


def _result_of(episode: Episode) -> EpisodeResult:
    def known(value: float | None) -> float | None:
        return None if value is None or math.isnan(value) else float(value)

    if (done := episode.alignment) is None:
        return EpisodeResult(episode.number, failure=episode.failure, **episode.visit._asdict())
    beam = done.decision.beam
    return EpisodeResult(
        episode=episode.number,
        probes=episode.probes,
        rounds=episode.rounds,
        power_db=known(done.outcome.power_db),
        loss_db=known(done.outcome.loss_db),
        azimuth_deg=known(done.decision.azimuth_deg),
        elevation_deg=known(done.decision.elevation_deg),
        confidence=known(done.decision.confidence),
        beam=None if is_stored(beam) else beam.codes.copy(),
        beam_index=index_of(beam.codes) if is_stored(beam) else None,
        tracked=done.decision.tracked,
        search=done.decision.search,
        **episode.visit._asdict(),
    )


def _keep_what_was_learned(run: ReadyRun, calibration: Path | None) -> BsctlError | None:
    """Save the site and the calibration. Return the error, if one could not be written."""
    failure = None
    advice = "What this run has learned is not saved there.\nOnce the disk answers, use --resume."
    for file, save in ((run.settings.site, _save_site), (calibration, _save_calibration)):
        try:
            if file:
                written_in_time(partial(save, run, file), str(file), advice)
        except BsctlError as error:
            if failure:
                log.warning("%s", failure)
            failure = error
    return failure


def _save_site(run: ReadyRun, file: Path) -> None:
    settings = run.settings
    if not run.tally.completed:
        return
    try:
        device, simulated = device_of(settings), settings.is_simulated
        update_site(run.aligner, file, device=device, simulated=simulated)
        log.info("Saved the site to %s.", file)
    except InputError as error:
        log.warning("%s It is left as it was.", error)


def _save_calibration(run: ReadyRun, file: Path) -> None:
    if not isinstance(run.aligner, Aligner):
        return
    settings = run.settings
    try:
        calibration = learned_calibration(
            run.aligner, settings.profile, settings.device, settings.is_simulated
        )
    except InputError as error:
        log.warning("%s is not written. %s", file, error)
        return
    calibration.save(file)
    log.info("Saved the learned gains to %s.", file)


@contextmanager
def _deferred_signals() -> Iterator[list[BaseException]]:
    """Note a first Ctrl-C, so that the episode can be completed. A second one raises at once.

    This covers every signal whose handler only raises, and yields a list of what they would have
    raised. A program's own handlers stay.
    """
    stops: list[BaseException] = []

    def defer(handler: Callable[..., object], number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except (KeyboardInterrupt, SystemExit) as stop:
            stops.append(stop)
            if len(stops) > 1:
                raise

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in signal.Signals:
                handler = signal.getsignal(number)
                if callable(handler) and handler in (signal.default_int_handler, exit_on_signal):
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, partial(defer, handler))
        yield stops
