"""bsctl emulate"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from bsctl._support.output import require_new
from bsctl.channels.source import Source
from bsctl.cli import options as shared
from bsctl.cli.connect import emulation_of, load_channels, source_of
from bsctl.cli.terminal import say
from bsctl.hardware.registry import load_profile
from bsctl.simulation.emulation import serve


def emulate(
    profile: shared.ProfileName = "serial-32x32",
    socket: Annotated[
        bool, Option("--socket", help="Serve on loopback, not a pseudo-terminal.")
    ] = False,
    log: Annotated[
        Path | None, Option(metavar="FILE", help="Write each measurement sent, as lines of JSON.")
    ] = None,
    seed: shared.Seed = 0,
    channels: shared.ChannelFiles = None,
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
    bearing: shared.Bearing = 90,
    tilt: shared.Tilt = 0,
    shuffle: shared.Shuffle = False,
    direction: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="AZIMUTH ELEVATION",
            help="One fixed receiver in place of channels, to calibrate on.",
        ),
    ] = None,
    snr_db: shared.SnrDb = None,
    fault: shared.Faults = None,
) -> None:
    """Serve a profile's devices until Ctrl-C. Prints the array's port, then any receiver's."""
    device = load_profile(profile)
    if snr_db is not None:
        device = device.changed("simulation", snr_db=snr_db)
    if log:
        require_new(log)
        log.parent.mkdir(parents=True, exist_ok=True)
    emulation = replace(emulation_of(fault or (), seed), use_socket=socket, log=log)
    source = source_of(channels, transmitter, carrier_hz, bearing, tilt, seed if shuffle else None)
    if direction:
        source = Source(direction_deg=shared.direction_of(*direction))
    with serve(device, load_channels(source, device)[1], emulation) as ports:
        print(*ports, sep="\n", flush=True)
        say(f"Emulating {device.name}. Ctrl-C ends it.")
        while True:
            time.sleep(3600)
