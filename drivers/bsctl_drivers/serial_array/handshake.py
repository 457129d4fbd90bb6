"""The handshake, and holding a device to its profile."""

import time

from bsctl import DeviceError, EpisodeError
from bsctl.hardware import Profile
from bsctl_drivers.serial_array import protocol
from bsctl_drivers.serial_array.link import Link
from bsctl_drivers.serial_array.options import Options, matrix_size
from bsctl_drivers.serial_array.protocol import Ability, Hello, Request

_BOOT_S = 2.0  # opening a port restarts some boards


def first_hello(link: Link, profile: Profile, options: Options) -> Hello:
    started = time.monotonic()
    while True:
        try:
            return hello(link, profile, options)
        except EpisodeError as error:
            if (waited := time.monotonic() - started) > _BOOT_S or not link.port.is_open:
                silent = (
                    f"{link.port.url} did not answer within {waited:.1f} s at {options.baud} baud."
                )
                raise DeviceError(
                    f"{silent if 'did not answer' in str(error) else error}\n"
                    f"Check the cable and the baud rate in the profile {profile.name}, then run: "
                    "bsctl check --profile PROFILE --port PORT"
                ) from error


def hello(link: Link, profile: Profile, options: Options) -> Hello:
    payload = link.ask(Request.HELLO, bytes([protocol.VERSION]), protocol.HELLO_REPLY.size)
    if payload[:1] != bytes([protocol.VERSION]) or len(payload) < protocol.HELLO_REPLY.size:
        raise DeviceError(
            f"{link.port.url} speaks protocol version {int.from_bytes(payload[:1])} "
            f"({len(payload)} bytes of HELLO); bsctl speaks version {protocol.VERSION}.\n"
            "Update one of them."
        )
    found = Hello.decode(payload)
    if differences := _differences(found, profile, options):
        raise DeviceError(
            f"{link.port.url} is not the device of the profile {profile.name}:\n"
            f"{differences}Correct the profile, or choose another."
        )
    return found


def _differences(found: Hello, profile: Profile, options: Options) -> str:
    abilities = [a for a in ("correlation", "shifts") if found.abilities & Ability[a.upper()]]
    pairs: dict[str, tuple[object, object]] = {
        "shape": ([found.rows, found.columns], list(profile.array.shape)),
        "bits": (found.bits, profile.array.bits),
        "abilities": (abilities, sorted(set(options.abilities))),
        "beam_memory": (found.beam_memory, options.beam_memory),
    }
    needed = max(matrix_size(profile), protocol.HELLO_REPLY.size)
    if profile.one_device:
        golay = profile.receiver.golay
        pairs["a receiver"] = (bool(found.abilities & Ability.RECEIVER), True)
        pairs["golay.length"] = (found.golay_length, golay.length)
        pairs["golay.taps"] = (found.golay_taps, golay.taps)
        reading = protocol.reading(options.raw_samples(profile)).itemsize
        needed = max(needed, protocol.LOSS.size + reading)
    pairs["longest payload"] = (min(found.most_payload, needed), needed)
    return "".join(
        f"  {name}: the device has {has}, the profile {wants}\n"
        for name, (has, wants) in pairs.items()
        if has != wants
    )
