"""The handshake, which settles the protocol's version and holds a device to its profile."""

import logging

from bsctl import DeviceError
from bsctl.hardware import Setup
from bsctl_drivers.serial_array import protocol, rounds
from bsctl_drivers.serial_array.link import Link
from bsctl_drivers.serial_array.options import Options, matrix_size
from bsctl_drivers.serial_array.protocol import Ability, Hello, Request

_log = logging.getLogger(__name__)


def first_hello(link: Link, setup: Setup) -> Hello:
    """Shake hands with a device that may still be starting."""
    return link.port.once_started(
        lambda: hello(link, setup),
        f"Check the cable and the baud rate in the profile {setup.profile.name}, then run: "
        "bsctl check --profile PROFILE --port PORT",
    )


def hello(link: Link, setup: Setup) -> Hello:
    """Offer the highest version that the profile allows; the device may answer with a lower one."""
    offered = setup.options.protocol
    payload = link.ask(Request.HELLO, bytes([offered]), protocol.HELLO_REPLY[1].size)
    version = int.from_bytes(payload[:1])
    if not 1 <= version <= offered or len(payload) < protocol.HELLO_REPLY[version].size:
        raise DeviceError(
            f"{link.port.url} speaks protocol version {version} ({len(payload)} bytes of HELLO), "
            f"but bsctl offered at most version {offered}.\n"
            "Update bsctl or the firmware, or check the profile's option `protocol`."
        )
    found = Hello.decode(payload)
    if differences := _differences(found, setup):
        raise DeviceError(
            f"{link.port.url} is not the device of the profile {setup.profile.name}:\n"
            f"{differences}Correct the profile, or choose another."
        )
    _log.info("%s speaks protocol version %d.", link.port.url, version)
    return found


def least_payload(setup: Setup, version: int) -> int:
    """Return the size of the longest payload that cannot be split."""
    options: Options = setup.options
    request, reply = matrix_size(setup.profile), protocol.HELLO_REPLY[version].size
    if setup.is_receiver and version == 1:
        reading = protocol.reading(options.raw_samples(setup.profile))
        reply = max(reply, protocol.LOSS.size + reading.itemsize)
    elif setup.is_receiver:
        request += rounds.REQUEST.size + 1
        reply = max(reply, options.plain_layout(setup.profile).reply_size(1, has_beams=True))
    return max(request, reply)


def _differences(found: Hello, setup: Setup) -> str:
    profile, options = setup.profile, setup.options
    abilities = [a for a in ("correlation", "shifts") if found.abilities & Ability[a.upper()]]
    pairs: dict[str, tuple[object, object]] = {
        "shape": ([found.rows, found.columns], list(profile.array.shape)),
        "bits": (found.bits, profile.array.bits),
        "abilities": (abilities, sorted(set(options.abilities))),
        "beam_memory": (found.beam_memory, options.beam_memory),
    }
    if setup.is_receiver:
        golay = profile.receiver.golay
        pairs["a receiver"] = (bool(found.abilities & Ability.RECEIVER), True)
        pairs["golay.length"] = (found.golay_length, golay.length)
        pairs["golay.taps"] = (found.golay_taps, golay.taps)
    needed = least_payload(setup, found.version)
    pairs["longest payload"] = (min(found.most_payload, needed), needed)
    return "".join(
        f"  {name}: the device has {has}, the profile {wants}\n"
        for name, (has, wants) in pairs.items()
        if has != wants
    )
