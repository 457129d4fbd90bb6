"""What the firmware costs on a Cortex-M4, beside the released firmware of protocol version 1.

It needs arm-none-eabi-gcc. The counts do not depend on the computer that runs it.
"""

import zlib
from functools import partial
from pathlib import Path

import numpy as np

from bsctl.channels import Source
from bsctl.hardware import Emulation, Waves, round_waves
from bsctl.hardware.registry import load_profile, setups
from bsctl.simulation.radio import Radio
from bsctl_drivers.emulation.faults import Faults
from bsctl_drivers.serial_array import protocol, rounds
from bsctl_drivers.serial_array.firmware import Firmware
from bsctl_drivers.serial_array.frames import Message
from bsctl_drivers.serial_array.protocol import Request
from bsctl_drivers.serial_array.rounds import Reading
from tools.benchmarks.common import Verdicts
from tools.benchmarks.cortex import Cortex, sizes

_ROOT = Path(__file__).parents[2]
_CURRENT, _RELEASED = _ROOT / "tools/firmware", _ROOT / "tests/fixtures/firmware-v1"
_PROFILE = load_profile("serial-32x32-mcu")
_PROBES, _MHZ = 25, 168
_DRIFT = 0.1  # the share by which the emulator's cycles may differ from the counted ones
_ABILITIES = ("MOST_WAVES", "MOST_TAPS", "SPARE_TRIMS", "WATCHDOG", "VERSION_1", "MOST_SHIFTS")

_rng = np.random.default_rng(0)
_BASE, _TRIM = _rng.integers(0, 64, (2, 1024), np.uint8)
_SLOT = protocol.encode_slot(_BASE[None], _rng.integers(0, 32, (_PROBES, 2)), 6)
_TABLE = protocol.encode_table(_PROFILE.array.wire_order, _TRIM)
_SET_UP = [
    (Request.HELLO, b"\2"),
    (Request.WRITE, protocol.WRITE.pack(protocol.ELEMENT_TABLE, 0) + _TABLE[:1536]),
    (Request.WRITE, protocol.WRITE.pack(protocol.ELEMENT_TABLE, 1536) + _TABLE[1536:]),
    (Request.WRITE, protocol.WRITE.pack(protocol.SPARE_SLOT, 0) + _SLOT),
    (Request.SWAP, protocol.SWAP.pack(len(_SLOT), zlib.crc32(_SLOT))),
]


def round_request(probes: int, taps: int = 0, beam: bytes = b"") -> bytes:
    reading = Reading.STRONGEST_TAPS if taps else Reading.SUM
    return rounds.REQUEST.pack(0, zlib.crc32(_SLOT), 0, probes, reading, taps) + beam


def beam_of(waves: int) -> bytes:
    gain = np.exp(7j * _rng.random(waves))
    slope, curvature = _rng.uniform(-0.5, 0.5, (waves, 2)), np.zeros((waves, 3))
    return rounds.encode_waves(round_waves(Waves(gain, slope, curvature)))


def loaded(source: Path) -> Cortex:
    core = Cortex(source)
    for kind, payload in _SET_UP:
        core.ask(kind, payload)
    return core


def compare_with_the_release(verdicts: Verdicts, current: Cortex) -> None:
    """Both counts are of the first request after a swap, with its frames and its unpacking."""
    probe = protocol.PROBE.pack(0, zlib.crc32(_SLOT), 0, _PROBES, True)
    _, before = loaded(_RELEASED).ask(Request.PROBE, probe)
    _, now = current.ask(Request.ROUND, round_request(_PROBES))
    verdicts.check(
        now.instructions <= before.instructions / 3,
        f"a summed probe: {now.instructions // _PROBES:,} instructions, "
        f"{now.instructions / before.instructions:.2f} of the released firmware's "
        f"{before.instructions // _PROBES:,} "
        f"({now.cycles // _PROBES:,} cycles against {before.cycles // _PROBES:,})",
    )


def compare_with_the_emulator(verdicts: Verdicts, current: Cortex) -> None:
    channels = Source(direction_deg=(60, -10)).load(_PROFILE.array.geometry)
    ((_, setup),) = setups(_PROFILE, partial(Radio, _PROFILE, channels))
    emulated = Firmware(setup, Faults(Emulation()))
    for kind, payload in _SET_UP:
        emulated.answer(Message(0, kind, payload))
    matrix = bytes([rounds.MATRIX]) + protocol.pack_codes(_BASE, 6)
    requests = {
        "25 probes, summed": round_request(_PROBES),
        "25 probes, 8 taps": round_request(_PROBES, taps=8),
        "4 probes, 8 taps": round_request(4, taps=8),
        "the latched beam, summed": round_request(0, beam=bytes([rounds.AS_LATCHED])),
        "a beam of 1 wave, summed": round_request(0, beam=beam_of(1)),
        "a beam of 3 waves, summed": round_request(0, beam=beam_of(3)),
        "a beam of 3 waves, 8 taps": round_request(0, taps=8, beam=beam_of(3)),
        "a beam of 12 waves, summed": round_request(0, beam=beam_of(12)),
        "a beam as a matrix, summed": round_request(0, beam=matrix),
    }
    for name, payload in requests.items():
        _, cost = current.ask(Request.ROUND, payload)
        emulated.answer(Message(0, Request.ROUND, payload))
        verdicts.check(
            abs(emulated.cycles / cost.cycles - 1) < _DRIFT,
            f"{name}: {cost.instructions:,} instructions, {cost.cycles:,} cycles, "
            f"{cost.cycles / _MHZ:,.0f} µs at {_MHZ} MHz; "
            f"the emulator charges {emulated.cycles / cost.cycles:.2f} of that",
        )


def report_sizes() -> None:
    without_all = [f"{name}=0" for name in _ABILITIES]
    builds = {"the released firmware": sizes(_RELEASED), "every ability": sizes(_CURRENT)}
    for define in [*without_all, "CORRELATION=0", "RECEIVER=0"]:
        builds[f"BSCTL_{define}"] = sizes(_CURRENT, define)
    builds["no ability"] = sizes(_CURRENT, *without_all, "RECEIVER=0")
    for name, (flash, ram) in builds.items():
        print(f"     {name}: {flash / 1e3:.1f} kB of flash, {ram / 1e3:.1f} kB of RAM")


if __name__ == "__main__":
    results, firmware = Verdicts(), loaded(_CURRENT)
    compare_with_the_release(results, firmware)
    compare_with_the_emulator(results, firmware)
    report_sizes()
    results.exit()
