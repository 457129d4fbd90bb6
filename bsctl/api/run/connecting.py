"""Opening the bench of a run, and what only the open bench can tell."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from bsctl.api.connect import connected
from bsctl.api.run.options import is_wideband
from bsctl.channels.matrices import Channels
from bsctl.control.options import RunOptions
from bsctl.control.settings import RunSettings
from bsctl.control.visits import takes_visits
from bsctl.errors import InputError
from bsctl.hardware.bench import Bench
from bsctl.methods.base import Method
from bsctl.procedures.calibration import read_calibration

log = logging.getLogger(__name__)


def bench_of(settings: RunSettings, channels: Channels | None) -> AbstractContextManager[Bench]:
    log.info("Opening the bench %s.", settings.profile.name)
    return connected(
        settings.profile,
        settings.source,
        seed=settings.seed,
        emulate=settings.emulate,
        faults=settings.faults,
        channels=channels,
    )


@contextmanager
def new_bench(
    settings: RunSettings, channels: Channels | None, options: RunOptions, kind: type[Method[Any]]
) -> Iterator[tuple[Bench, RunSettings]]:
    """Open the bench of a new run, and settle whether the run is for the band.

    --track implies that only with taps, which only the open bench can tell. But a simulation is
    told which loss to give as it starts, so one that turns out to have no taps is started again.
    """
    with_taps = is_wideband(options, settings.profile, has_taps=takes_visits(kind))
    with ExitStack() as stack:
        profile, settings = settings.profile, settings.with_wideband(with_taps)
        bench = stack.enter_context(bench_of(settings, channels))
        if with_taps and not is_wideband(options, profile, bench.abilities().taps):
            settings = settings.with_wideband(False)
            if settings.is_simulated:
                stack.close()
                bench = stack.enter_context(bench_of(settings, channels))
        yield bench, settings


def with_bench(
    settings: RunSettings, bench: Bench, options: RunOptions, kind: type[Method[Any]]
) -> RunSettings:
    """Complete the settings with what only the open bench can tell."""
    if settings.raw_samples:
        bench.want_samples()
    abilities, identity, simulated = bench.abilities(), bench.array.identity(), bench.is_rehearsal()
    log.info("The array is '%s', with %s.", identity, abilities)
    if settings.calibration:
        read_calibration(settings.calibration, settings.profile, identity, simulated)
    has_taps = abilities.taps and settings.profile.receiver.feedback != "power"
    if options.taps and kind.takes_taps and not has_taps:
        log.warning("--taps has no effect, because this receiver gives one number for each probe.")
    return settings.changed(
        device=identity,
        noise_variance=bench.noise_variance(),
        simulated=simulated,
        taps=has_taps and kind.takes_taps and options.taps is not False,
        waves=abilities.waves,
    )


def check_same_bench(folder: Path, settings: RunSettings, bench: Bench) -> None:
    if (device := bench.array.identity()) != settings.device:
        raise InputError(f"{folder} was recorded on '{settings.device}'; this is '{device}'.")
    if settings.raw_samples:
        bench.want_samples()
    abilities = bench.abilities()
    if (settings.taps and not abilities.taps) or settings.waves > abilities.waves:
        raise InputError(
            f"{folder} was recorded with taps or waves that this bench does not offer now. "
            "Restore its firmware and settings, or start a new run."
        )
    if settings.is_simulated and not bench.is_rehearsal():
        raise InputError(f"{folder} is a rehearsal, and this is real hardware. Start a new run.")
