"""Serving a profile's emulators to another program."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bsctl._support.output import require_new
from bsctl.api.channels import load_channels, site_advice
from bsctl.api.connect import emulation_of
from bsctl.channels.source import Source
from bsctl.hardware.profile import Profile
from bsctl.simulation.emulation import serve
from bsctl.simulation.window import window_warning

_log = logging.getLogger(__name__)


@contextmanager
def emulating(
    profile: Profile,
    source: Source,
    *,
    seed: int = 0,
    faults: Sequence[str] = (),
    use_socket: bool = False,
    log: Path | None = None,
) -> Iterator[list[str]]:
    """Serve while the context lasts. Yield the array's port, then any receiver's."""
    emulation = replace(emulation_of(faults, seed), use_socket=use_socket, log=log)
    if log:
        require_new(log)
        log.parent.mkdir(parents=True, exist_ok=True)
    source, channels = load_channels(source, profile)
    advice = site_advice(source, channels, profile.simulation.snr_db)
    for note in filter(None, [*advice, window_warning(channels, profile)]):
        _log.warning("%s", note)
    with serve(profile, channels, emulation) as ports:
        yield ports
