"""bsctl point"""

import math
import sys
from typing import Annotated

from typer import Option

from bsctl.cli import options as shared
from bsctl.cli.terminal import print_json, say
from bsctl.errors import InputError

_TERMINAL_PERIOD_S, _PIPE_PERIOD_S = 0.2, 1.0


def point(
    profile: shared.ProfileName = shared.DEFAULT_PROFILE,
    port: shared.Port = None,
    receiver_port: shared.ReceiverPort = None,
    emulate: shared.Emulate = False,
    calibration: shared.CalibrationFile = None,
    azimuth: Annotated[
        float, Option(metavar="DEG", help="Point at this azimuth. Broadside is 90.")
    ] = 90,
    elevation: Annotated[float, Option(metavar="DEG", help="Point this far above broadside.")] = 0,
    distance_m: Annotated[
        float | None,
        Option(
            metavar="M",
            help="Focus this many metres from the middle of the array.",
            show_default="the far field",
        ),
    ] = None,
    element: Annotated[
        tuple[int, int] | None,
        Option(
            metavar="ROW COLUMN",
            help="In place of a beam, turn only this element by 180°, to follow the wiring.",
        ),
    ] = None,
    beam: Annotated[
        int | None,
        Option(metavar="N", help="On a radio with stored beams, hold this one. Count from 0."),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            metavar="S",
            callback=shared.within(0),
            help="Stop after this many seconds. With 0, measure once.",
            show_default="until Ctrl-C",
        ),
    ] = None,
    json: shared.Json = False,
    receiver_at: shared.ReceiverAt = None,
    move_to: shared.MoveTo = None,
) -> None:
    """Hold a beam in one direction, and show the received power until Ctrl-C.

    A simulated receiver stands at azimuth 70°, unless you give --receiver-at.

    bsctl point --azimuth 70 --elevation 0 --seconds 2
    """
    from bsctl.api.connect import profile_on_ports
    from bsctl.api.point import Target, held
    from bsctl.procedures.wavefronts import Place

    place = Place(azimuth, elevation, distance_m)
    if element and place != Place():
        raise InputError("--element holds no beam, so leave out the direction and the distance.")
    if beam is not None and (element or place != Place()):
        raise InputError("--beam names a stored beam, so leave out the direction and --element.")
    target: Target = (element or place) if beam is None else beam
    device = profile_on_ports(profile, emulate, port, receiver_port, receiver_at, move_to)
    on_terminal = sys.stdout.isatty() and not json
    period_s = _TERMINAL_PERIOD_S if on_terminal else _PIPE_PERIOD_S
    count, power_db, peak_db = 0, None, -math.inf
    try:
        with held(device, target, emulate, calibration, seconds, period_s) as powers_db:
            what = (
                f"element {element}"
                if element
                else f"azimuth {azimuth:g}°, elevation {elevation:g}°"
            )
            what = what if beam is None else f"beam {beam}"
            say(f"Holding {what}. Ctrl-C stops, and leaves the array in its safe state.")
            for power_db in powers_db:
                count, peak_db = count + 1, max(peak_db, power_db)
                line = f"Power {power_db:7.2f} dB   highest {peak_db:7.2f} dB"
                if not json:
                    print(f"\r{line}" if on_terminal else f"{line}\n", end="", flush=True)
    except KeyboardInterrupt:
        if not count:
            raise  # Once the beam is held, Ctrl-C is the usual way to end.
    finally:
        if on_terminal and count:
            print()
    if json:
        highest_db = peak_db if count else None
        print_json({"power_db": power_db, "highest_db": highest_db, "readings": count})
