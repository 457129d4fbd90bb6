"""bsctl check"""

from contextlib import suppress
from typing import Annotated, Any, get_args

import numpy as np
from typer import Option

from bsctl.cli import options as shared
from bsctl.cli.connect import check_ports, connected
from bsctl.cli.terminal import print_json, print_table
from bsctl.control.settings import RunSettings
from bsctl.control.trial import holdable_period_ms
from bsctl.errors import DeviceError, InputError
from bsctl.hardware.checks import PATTERNS, check_patterns, check_phase
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import driver_names, find_driver, load_profile
from bsctl.methods.base import Feedback
from bsctl.simulation.emulation import with_ports

_PHASE = {
    "coherent": "it is kept: use feedback: coherent",
    "cfo": "it turns steadily from probe to probe: use feedback: cfo",
    "power": "it is not kept: use feedback: power",
    None: "the signal is too weak or unsteady to tell",
}


def check(
    profile: Annotated[
        str | None, Option(metavar="NAME|FILE", show_default="serial-32x32", help="The device.")
    ] = None,
    port: shared.Port = None,
    receiver_port: shared.ReceiverPort = None,
    emulate: shared.Emulate = False,
    probes: Annotated[int, Option(help="Measurements an episode, for the period.")] = 25,
    json: shared.Json = False,
) -> None:
    """Test a device, and say which period and feedback it supports. Without a port, list them."""
    device = load_profile(profile or "serial-32x32")
    check_ports(device, emulate, port, receiver_port)
    device = with_ports(device, (port, receiver_port))
    if find_driver(device.array.driver).ports and not (device.array.port or emulate):
        _list_ports(json)
        return

    settings, rng = RunSettings(profile=device, probes=probes), np.random.default_rng(0)
    settings.aligner({})
    with connected(device, None, emulate=emulate) as bench:
        patterns = check_patterns(bench, rng)
        found: dict[str, Any] = {
            "device": bench.array.identity(),
            "read_back": patterns.read_back,
            "round_trip_ms": round(patterns.round_trip_s * 1e3, 3),
            "feedback": check_phase(bench.without_complements(), rng),
            "period_ms": holdable_period_ms(bench, settings),
        }
    if json:
        print_json(found)
    else:
        _print(found, device, probes)
    _judge(device, found["feedback"])


def _print(found: dict[str, Any], device: Profile, probes: int) -> None:
    read = "and read back" if found["read_back"] else "(the device cannot read them back)"
    period = f"it can hold {found['period_ms']:g} ms with {probes} probes"
    if 0 < device.loop.period_ms < found["period_ms"]:
        period += f"; the profile's {device.loop.period_ms:g} ms will miss deadlines"
    rows = [
        ("Device", f"{found['device'] or 'it'} answers as {device.name} describes"),
        ("Patterns", f"{PATTERNS} written {read}"),
        ("Round trip", f"{found['round_trip_ms']:.2f} ms for one matrix"),
        ("Phase", _PHASE[found["feedback"]]),
        ("Period", period),
    ]
    print_table(None, rows)


def _judge(device: Profile, supported: Feedback | None) -> None:
    order = get_args(Feedback)
    if supported is None:
        raise DeviceError(
            "No steady signal arrives. Check the receiver, its gain and the transmitter."
        )
    if order.index(supported) > order.index(device.receiver.feedback):
        raise DeviceError(
            f"{device.name} has feedback: {device.receiver.feedback}, which the bench lacks. "
            f"Change it to {supported}."
        )


def _list_ports(json: bool) -> None:
    ports: dict[str, str] = {}
    for name in driver_names():
        with suppress(InputError):  # `bsctl profiles` says why a driver does not load
            ports |= (find_driver(name).ports or dict)()
    if json:
        print_json({"ports": ports})
    elif ports:
        print_table(("port", "device"), sorted(ports.items()))
        print("To test one, run: bsctl check --profile NAME --port PORT")
    else:
        print("No serial port was found. To try without a device, run: bsctl check --emulate")
