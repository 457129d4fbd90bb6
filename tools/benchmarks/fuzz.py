"""Fuzz the reference firmware under the address and undefined-behaviour sanitizers.

Most input is a valid frame around a plausible request, a third of them then spoiled, so that it
reaches past the CRC and the first checks. The firmware must answer every frame, and as the emulator
does, except for what their different receivers hear.
"""

import argparse
import random
import subprocess
import time
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from bsctl.channels import Source
from bsctl.hardware import Emulation, Profile
from bsctl.hardware.registry import load_profile, setups
from bsctl.simulation.radio import Radio
from bsctl_drivers.emulation.faults import Faults
from bsctl_drivers.serial_array import protocol, rounds
from bsctl_drivers.serial_array.firmware import Firmware
from bsctl_drivers.serial_array.frames import Decoder, Message, encode
from bsctl_drivers.serial_array.protocol import REFUSED, REPLY, Refusal, Request
from tools.benchmarks.common import Verdicts

_FIRMWARE = Path(__file__).parents[1] / "firmware"
_FLAGS = "-std=c99 -pedantic -Wall -Wextra -Werror -O1 -g -fsanitize=address,undefined"
_SANITIZERS = {"ASAN_OPTIONS": "detect_leaks=0"}  # It has no heap, and leak checks need ptrace.
_BATCH = 2000  # requests to one process


@dataclass(frozen=True)
class Build:
    """A configuration of the firmware. One with `defines` has no emulator to be compared with."""

    shape: tuple[int, int]
    bits: int
    length: int = 128
    taps: int = 64
    defines: tuple[str, ...] = ()

    @property
    def profile(self) -> Profile:
        profile = load_profile("serial-32x32")
        profile = profile.changed("array", shape=self.shape, bits=self.bits, wiring={})
        return profile.changed("receiver", golay={"length": self.length, "taps": self.taps})

    def compile(self, binary: Path, *more_flags: str) -> Path:
        values = {"ROWS": self.shape[0], "COLUMNS": self.shape[1], "BITS": self.bits}
        values |= {"GOLAY_LENGTH": self.length, "GOLAY_TAPS": self.taps, "MOST_SHIFTS": 1024}
        defines = {f"BSCTL_{name}": str(value) for name, value in values.items()}
        defines |= dict(define.split("=") for define in self.defines)
        flags = [*_FLAGS.split(), "-fno-sanitize-recover=all", f"-I{_FIRMWARE}"]
        flags += [f"-D{name}={value}" for name, value in defines.items()]
        sources = _FIRMWARE / "bsctl.c", Path(__file__).with_name("fuzz_port.c")
        subprocess.run(["cc", *flags, *more_flags, *sources, "-o", binary], check=True)
        return binary


BUILDS = (
    Build((32, 32), 6),
    Build((3, 5), 3, length=32, taps=8),
    Build((1, 13), 8, length=64, taps=16),
    Build((7, 2), 1, taps=256, defines=("BSCTL_MOST_PAYLOAD=600", "BSCTL_MOST_TAPS=255")),
    Build((4, 4), 2, defines=("FLAKY=1", "BSCTL_MOST_WAVES=63", "BSCTL_MOST_PAYLOAD=128")),
    Build((4, 6), 5, defines=("BSCTL_MOST_SHIFTS=0", "BSCTL_CORRELATION=0", "BSCTL_VERSION_1=0")),
    Build((4, 6), 7, defines=("BSCTL_RECEIVER=0", "BSCTL_MOST_SHIFTS=0", "BSCTL_WATCHDOG=0")),
)


class Requests:
    """Makes requests that a host might send, and remembers enough to make later ones valid."""

    def __init__(self, build: Build, seed: int) -> None:
        self._random, self._elements = random.Random(seed), build.shape[0] * build.shape[1]
        self._matrix_size = protocol.packed_size(self._elements, build.bits)
        self._slot_crc = 0

    def frames(self) -> Iterator[bytes]:
        draw = self._random
        sequences = count()
        while True:
            for kind, payload in self._plausible():
                if draw.random() < 1 / 3:
                    kind, payload = self._spoiled(kind, payload)
                frame = encode(Message(next(sequences) % 2**16, kind, payload))
                between = [b"", bytes(40), draw.randbytes(draw.randrange(300)), frame]
                yield frame + draw.choices(between, [30, 1, 1, 1])[0]

    def _plausible(self) -> list[tuple[int, bytes]]:
        draw = self._random
        first, probes, correlate = draw.randrange(3), draw.randrange(12), draw.random() < 0.8
        match kind := draw.choice([*Request, *[Request.ROUND] * 8]):
            case Request.HELLO:
                payload = bytes([draw.randrange(4)])
            case Request.WRITE:
                offset = draw.randrange(3 * self._elements)
                data = draw.randbytes(draw.randrange(min(3 * self._elements - offset + 2, 2000)))
                payload = protocol.WRITE.pack(protocol.ELEMENT_TABLE, offset) + data
            case Request.SWAP:
                return self._upload()
            case Request.PROBE:
                payload = protocol.PROBE.pack(0, self._slot_crc, first, probes, correlate)
            case Request.APPLY:
                payload = draw.randbytes(self._matrix_size)
            case Request.MEASURE:
                payload = protocol.MEASURE.pack(0, correlate)
            case Request.ROUND:
                reading, taps = draw.choice([0, 1, 2, 2, 3, 0x82]), draw.choice([1, 8, 8, 8, 16])
                probes = draw.choice([0, 1, probes])
                payload = rounds.REQUEST.pack(0, self._slot_crc, first, probes, reading, taps)
                payload += b"".join(self._beam() for _ in range(draw.randrange(3)))
            case Request.WATCHDOG:
                payload = protocol.NUMBER.pack(draw.randrange(60))
            case _:
                payload = b""
        return [(kind, payload)]

    def _upload(self) -> list[tuple[int, bytes]]:
        draw = self._random
        matrices, shifts = draw.randint(1, 2), draw.choice([0, 1, 5, 20])
        size = protocol.slot_size(matrices, shifts, self._matrix_size) - protocol.SLOT.size
        slot = protocol.SLOT.pack(matrices, shifts) + draw.randbytes(size)
        trims, self._slot_crc = draw.randbytes(self._matrix_size), zlib.crc32(slot)
        swap = protocol.SWAP.pack(len(slot), self._slot_crc)
        return [
            (Request.WRITE, protocol.WRITE.pack(protocol.SPARE_SLOT, 0) + slot),
            (Request.WRITE, protocol.WRITE.pack(protocol.SPARE_TRIMS, 0) + trims),
            (Request.SWAP, swap + draw.choice([b"", protocol.NUMBER.pack(zlib.crc32(trims))])),
        ]

    def _beam(self) -> bytes:
        draw = self._random
        waves = draw.choice([1, 1, 2, 3, 6, 16, 17, 63])
        form = draw.choice([rounds.AS_LATCHED, rounds.MATRIX, waves, rounds.CURVED + waves])
        beam = bytearray([form]) + draw.randbytes(rounds.beam_size(form, self._matrix_size) - 1)
        if form & rounds.MOST_WAVES:
            for at in range(1, len(beam), len(beam[1:]) // waves):
                beam[at] = draw.choice([255 // waves, beam[at] // waves])
        return bytes(beam)

    def _spoiled(self, kind: int, payload: bytes) -> tuple[int, bytes]:
        draw = self._random
        at = draw.randrange(draw.choice([16, len(payload) + 1]))
        value = bytes([draw.choice([0, 1, 64, 127, 128, 255, draw.randrange(256)])])
        return draw.choice(
            [
                (kind, payload[:at] + value + payload[at + 1 :]),
                (kind, payload[:at] + value * 4 + payload[at + 4 :]),
                (kind, payload[:at]),
                (kind, payload + draw.randbytes(draw.choice([1, 4, 2100]))),
                (draw.choice([draw.randrange(12), draw.randrange(256)]), payload),
            ]
        )


def run_binary(binary: Path, data: bytes) -> list[Message]:
    """Return the firmware's replies. A sanitizer's report goes to standard error, and raises."""
    done = subprocess.run(
        binary, input=data, stdout=subprocess.PIPE, env=_SANITIZERS, check=True, timeout=300
    )
    return Decoder().feed(done.stdout)


def run_emulator(profile: Profile, data: bytes) -> list[Message]:
    """Return the emulator's replies, on the clock of fuzz_port.c."""
    channels = Source(direction_deg=(60, -10)).load(profile.array.geometry)
    ((_, setup),) = setups(profile, partial(Radio, profile, channels))
    firmware, replies = Firmware(setup, Faults(Emulation())), []
    for now_ms, piece in enumerate(data.split(b"\0")[:-1]):
        replies += [firmware.answer(request) for request in _requests(piece + b"\0", 2048)]
        firmware.poll(now_ms)
    return replies


def _requests(data: bytes, most_payload: int) -> list[Message]:
    """Return the frames in `data` that a device must answer."""
    messages = Decoder().feed(data)
    return [m for m in messages if not m.kind & REPLY and len(m.payload) <= most_payload]


def _comparable(request: Message, reply: Message) -> tuple[object, ...]:
    """Leave out the device's identity and what its receiver heard."""
    payload = reply.payload
    if reply.kind == REPLY + Request.HELLO:
        hello = protocol.Hello.decode(payload)
        return reply.kind, hello._replace(noise_variance=0, identity="")
    if reply.kind - REPLY in (Request.PROBE, Request.MEASURE, Request.ROUND):
        has_checksum = request.kind == Request.ROUND and len(request.payload) > rounds.REQUEST.size
        return reply.kind, len(payload), payload[:4] if has_checksum else None
    return reply.kind, payload


def fuzz(build: Build, binary: Path, seed: int, size: int = _BATCH) -> Counter[str]:
    """Send one batch. Return how often each request was done and each refusal given."""
    data = b"".join(islice(Requests(build, seed).frames(), size)) + b"\0"
    (hello,) = run_binary(binary, encode(Message(0, Request.HELLO, b"\2")))
    requests = _requests(data, protocol.Hello.decode(hello.payload).most_payload)
    replies = run_binary(binary, data)
    if [reply.sequence for reply in replies] != [request.sequence for request in requests]:
        raise AssertionError(f"{build}, seed {seed}: not every request had one reply")
    if not build.defines:
        emulated = run_emulator(build.profile, data)
        for request, ours, theirs in zip(requests, replies, emulated, strict=True):
            if _comparable(request, ours) != _comparable(request, theirs):
                raise AssertionError(f"{build}, seed {seed}: {request} got {ours}, not {theirs}")
    return Counter(
        Refusal(reply.payload[0]).name
        if reply.kind == REFUSED
        else Request(reply.kind - REPLY).name
        for reply in replies
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="How long to fuzz.")
    parser.add_argument("--seed", type=int, default=0, help="The seed of the first batch.")
    options, verdicts, outcomes = parser.parse_args(), Verdicts(), Counter[str]()
    with TemporaryDirectory() as folder:
        binaries = [build.compile(Path(folder, str(n))) for n, build in enumerate(BUILDS)]
        deadline, seed = time.perf_counter() + options.seconds, options.seed
        while time.perf_counter() < deadline:
            for build, binary in zip(BUILDS, binaries, strict=True):
                outcomes += fuzz(build, binary, seed)
                seed += 1
    print(
        f"     {outcomes.total():,} requests to {len(BUILDS)} builds in {options.seconds:g} s: no "
        "sanitizer's report, no missing reply and no difference from the emulator"
    )
    for title, names in (("done", Request.__members__), ("refused", Refusal.__members__)):
        counts = ", ".join(f"{name} {outcomes[name]:,}" for name in names)
        verdicts.check(all(outcomes[name] for name in names), f"{title}: {counts}")
    verdicts.exit()


if __name__ == "__main__":
    main()
