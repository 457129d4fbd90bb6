"""The payloads that both versions of the protocol share, and the readings of version 1.

docs/reference/protocol.md is the specification. The request ROUND of version 2 is in rounds.py.
"""

import struct
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from bsctl.arrays import Complex, Integers, PhaseCodes

VERSION = 2
REPLY, REFUSED = 0x80, 0xFF  # a reply's kind is its request's plus REPLY, or else REFUSED
SPARE_SLOT, ELEMENT_TABLE, SPARE_TRIMS = 0, 1, 2  # the areas that WRITE can fill

HELLO_REPLY = {1: struct.Struct("<BHHBBHHHHHf"), 2: struct.Struct("<BHHBBHHHHHfBB")}  # by version
WRITE = struct.Struct("<BI")  # area, offset; then the bytes
SWAP = struct.Struct("<II")  # the slot's length and CRC; then the CRC of the spare trims, if any
NUMBER = struct.Struct("<I")  # that CRC, or the watchdog's limit in milliseconds
PROBE = struct.Struct("<IIHHB")  # episode, the codebook's CRC, first probe, count, correlate
MEASURE = struct.Struct("<IB")  # episode, correlate
LOSS = struct.Struct("<f")
SLOT = struct.Struct("<HH")  # matrices, shifts; then the shifts; then the matrices
TABLE_ENTRY = np.dtype([("element", "<u2"), ("trim", "u1")])
_FULL_SCALE = 32_767


class Request(IntEnum):
    HELLO = 1
    WRITE = 2
    SWAP = 3
    PROBE = 4
    APPLY = 5
    MEASURE = 6
    READ = 7
    SAFE = 8
    ROUND = 9
    WATCHDOG = 10


class Refusal(IntEnum):
    RESTARTED = 1
    UNSUPPORTED = 2
    MALFORMED = 3
    WRONG_CODEBOOK = 4
    HARDWARE_FAULT = 5
    WATCHDOG_TRIPPED = 6


class Ability(IntFlag):
    SHIFTS = 1
    CORRELATION = 2
    RECEIVER = 4
    WATCHDOG = 8
    SPARE_TRIMS = 16


class Hello(NamedTuple):
    """What a device says about itself. Version 1 has neither waves nor taps."""

    version: int
    rows: int
    columns: int
    bits: int
    abilities: int
    beam_memory: int
    most_shifts: int
    most_payload: int
    golay_length: int
    golay_taps: int
    noise_variance: float
    most_waves: int = 0
    most_taps: int = 0
    identity: str = ""

    def encode(self) -> bytes:
        numbers = self[:-1] if self.version > 1 else self[:-3]
        return HELLO_REPLY[self.version].pack(*numbers) + self.identity.encode()

    @classmethod
    def decode(cls, payload: bytes) -> "Hello":
        layout = HELLO_REPLY[payload[0]]
        identity = payload[layout.size :].decode(errors="replace")
        return cls(*layout.unpack_from(payload))._replace(identity=identity)


def packed_size(elements: int, bits: int) -> int:
    return -(-elements * bits // 8)


def pack_codes(codes: PhaseCodes, bits: int) -> bytes:
    """Pack (..., elements), top bit first. Each matrix is padded to whole bytes."""
    digits = np.unpackbits(codes, axis=-1).reshape(*codes.shape, 8)[..., 8 - bits :]
    return np.packbits(digits.reshape(*codes.shape[:-1], -1), axis=-1).tobytes()


def unpack_codes(data: bytes, elements: int, bits: int) -> PhaseCodes:
    """Return (matrices, elements)."""
    packed = np.frombuffer(data, np.uint8).reshape(-1, packed_size(elements, bits))
    digits = np.unpackbits(packed, axis=-1, count=elements * bits).reshape(-1, elements, bits)
    return np.asarray(digits @ (1 << np.arange(bits, dtype=np.uint8)[::-1]), np.uint8)


def encode_slot(matrices: PhaseCodes, shifts: Integers, bits: int) -> bytes:
    header = SLOT.pack(len(matrices), len(shifts))
    return header + shifts.astype("<u2").tobytes() + pack_codes(matrices, bits)


def slot_size(matrices: int, shifts: int, matrix_size: int) -> int:
    return SLOT.size + 4 * shifts + matrices * matrix_size


def encode_table(elements: Integers, trim: PhaseCodes) -> bytes:
    table = np.empty(len(elements), TABLE_ENTRY)
    table["element"], table["trim"] = elements, trim
    return table.tobytes()


def reading(samples: int | None) -> np.dtype[np.generic]:
    """Return the layout of a reading in version 1: so many samples, or their sum if None."""
    return np.dtype("<c8" if samples is None else [("scale", "<f4"), ("iq", "<i2", 2 * samples)])


def encode_readings(values: Complex) -> bytes:
    """Encode measurements (probes,), or samples (probes, samples) at full scale."""
    if values.ndim == 1:
        return values.astype(reading(None)).tobytes()
    parts = values.astype(np.complex64).view(np.float32)
    readings = np.empty(len(values), reading(values.shape[1]))
    readings["scale"] = np.abs(parts).max(axis=1) / _FULL_SCALE + 1e-30
    readings["iq"] = np.rint(parts / readings["scale"][:, None])
    return readings.tobytes()


def decode_readings(data: bytes, samples: int | None) -> Complex:
    readings = np.frombuffer(data, reading(samples))
    if samples is None:
        return np.asarray(readings, np.complex64)
    with np.errstate(all="ignore"):
        return np.asarray(readings["iq"] * readings["scale"][:, None], np.float32).view("c8")
