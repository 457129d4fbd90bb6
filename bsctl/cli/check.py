"""bsctl check"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bsctl.cli import options as shared
from bsctl.cli.terminal import print_json, print_table
from bsctl.errors import DeviceError

if TYPE_CHECKING:
    from bsctl.api.check import Findings
    from bsctl.hardware.profile import Profile

_PHASE = {
    "coherent": "it is kept: use feedback: coherent",
    "cfo": "it turns steadily from probe to probe: use feedback: cfo",
    "power": "it is not kept: use feedback: power",
    None: "the signal is too weak or unsteady to tell",
}
_SIGN = {
    "right": "phases turn as the profile says",
    "reversed": "it is reversed",
    "conjugated": "it is reversed in the receiver",
    None: "this test cannot tell; bsctl calibrate can, with the receiver off broadside",
}


def check(
    profile: Annotated[
        str,
        Option(
            metavar="NAME|FILE", help="Test the array and receiver that this profile describes."
        ),
    ] = "serial-32x32",
    port: shared.Port = None,
    receiver_port: shared.ReceiverPort = None,
    emulate: shared.Emulate = False,
    probes: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Find the shortest period that episodes of this many probes can hold.",
            show_default="25, or one for each element of a smaller array",
        ),
    ] = None,
    contract: Annotated[
        bool, Option("--contract", help="Also run the tests that every driver must pass.")
    ] = False,
    json: shared.Json = False,
) -> None:
    """Test an array and its receiver for the usual mistakes, and find how fast they can run.

    It also says whether the receiver keeps the phase, which is the profile's feedback. Without a
    port, it lists the serial ports. Without the receiver's port, it tests the array alone.

    bsctl check --profile serial-32x32 --emulate
    """
    from bsctl.api import check as api
    from bsctl.api.connect import profile_on_ports

    device = profile_on_ports(profile, emulate, port, receiver_port)
    if api.lacks_port(device, emulate):
        _print_ports(api.list_ports(), json)
        return
    found = api.check(device, emulate, probes, contract)
    if json:
        print_json(asdict(found))
    else:
        _print_findings(found, device)
    if found.problems:
        raise DeviceError("\n".join(found.problems))


def _print_findings(found: "Findings", device: "Profile") -> None:
    from bsctl.procedures.checks import PATTERNS

    read = "and read back" if found.read_back else "(the device cannot read them back)"
    is_book = bool(device.array.beams)
    rows = [
        ("Device", f"{found.device or 'it'} answers as {device.name} describes"),
        ("Beams", f"{PATTERNS} selected {read}")
        if is_book
        else ("Patterns", f"{PATTERNS} written {read}"),
        ("Round trip", f"{found.round_trip_ms:.2f} ms for one {'beam' if is_book else 'matrix'}"),
    ]
    if found.array_only:
        rows.append(("Receiver", "not tested; to test the signal too, add --receiver-port"))
    elif is_book:
        rows.append(("Signal", f"the strongest beam reads {found.range_db:g} dB over a weak one"))
    else:
        sign = _SIGN[found.sign] if found.feedback else "not tested"
        rows += [("Phase", _PHASE[found.feedback]), ("Sign", sign)]
    if found.period_ms is not None:
        period = f"it can hold {found.period_ms:g} ms with {found.probes} probes"
        if 0 < device.loop.period_ms < found.period_ms:
            period += f"; the profile's {device.loop.period_ms:g} ms will miss deadlines"
        rows.append(("Period", period))
    if speeds := found.speeds:
        motion = (
            f"the phase holds up to {speeds.within_round_m_per_s:g} m/s within a round, "
            f"and {speeds.between_rounds_m_per_s:g} m/s between rounds"
        )
        if speeds.too_slow_for:
            motion += f"; too slow to keep it for {speeds.too_slow_for}"
        rows.append(("Motion", motion))
    print_table(None, rows)
    if found.contract:
        print()
        verdicts = [(v.clause, f"{v.result}: {v.reason}".rstrip(": ")) for v in found.contract]
        print_table(("the driver contract", "result"), verdicts)


def _print_ports(ports: dict[str, str], json: bool) -> None:
    if json:
        print_json({"ports": ports})
    elif ports:
        print_table(("port", "device"), sorted(ports.items()))
        print("To test one, run: bsctl check --profile NAME --port PORT")
    else:
        print("No serial port was found. To try without a device, run: bsctl check --emulate")
