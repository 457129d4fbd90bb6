"""bsctl emulate"""

import time
from pathlib import Path
from typing import Annotated

from typer import Option

from bsctl.cli import options as shared
from bsctl.cli.terminal import say
from bsctl.errors import InputError


def emulate(
    profile: shared.ProfileName = "serial-32x32",
    socket: Annotated[
        bool, Option("--socket", help="Serve on a loopback socket, and not on a pseudo-terminal.")
    ] = False,
    log: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write each measurement to this new file, as a line of JSON."),
    ] = None,
    seed: shared.Seed = 0,
    channels: shared.ChannelFiles = None,
    transmitter: shared.Transmitter = None,
    carrier_hz: shared.CarrierHz = None,
    bearing: shared.Bearing = 90,
    tilt: shared.Tilt = 0,
    shuffle: shared.Shuffle = False,
    snr_per_user: shared.SnrPerUser = False,
    direction: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="AZ EL",
            help="Simulate one distant receiver in this direction, as --receiver-at AZ,EL does.",
            rich_help_panel=shared.SIMULATION_PANEL,
        ),
    ] = None,
    receiver_at: shared.ReceiverAt = None,
    move_to: shared.MoveTo = None,
    speed_m_per_s: Annotated[float | None, shared.as_in_run("speed_m_per_s")] = None,
    snr_db: shared.SnrDb = None,
    wideband: Annotated[
        bool,
        Option("--wideband", help="Report each beam's loss over the band, and not at the carrier."),
    ] = False,
    fault: shared.Faults = None,
) -> None:
    """Serve emulators of a profile's devices until Ctrl-C.

    Any program can then connect to them as it would to the devices. The command prints the array's
    port, and then the receiver's if that is a device of its own.

    bsctl emulate --profile serial-32x32 --socket
    """
    from bsctl.api.connect import profile_on_ports
    from bsctl.api.emulate import emulating
    from bsctl.channels.source import Source
    from bsctl.simulation.users import with_receiver

    if direction and receiver_at:
        raise InputError("--direction and --receiver-at both place the receiver. Give one.")
    place = shared.direction_of(*direction) if direction else receiver_at
    device = profile_on_ports(profile, True, None, None, receiver_at=place, move_to=move_to)
    device = with_receiver(device, None, None, speed_m_per_s)
    if wideband:
        device = device.changed("simulation", wideband=True)
    if snr_db is not None:
        device = device.changed("simulation", snr_db=snr_db)
    source = Source(
        files=tuple(channels or ()),
        transmitter=transmitter,
        carrier_hz=carrier_hz,
        bearing_deg=bearing,
        tilt_deg=tilt,
        shuffle=seed if shuffle else None,
        snr_per_user=snr_per_user,
    )
    if direction:
        source = Source()  # the receiver takes the place of any file
    faults = fault or ()
    with emulating(device, source, seed=seed, faults=faults, use_socket=socket, log=log) as ports:
        print(*ports, sep="\n", flush=True)
        say(f"Emulating {device.name}. Press Ctrl-C to stop.")
        while True:
            time.sleep(3600)
