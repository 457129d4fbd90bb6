"""The payloads of protocol version 1. docs/protocol.md is the specification."""

import struct
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from bsctl.arrays import Complex, Integers, PhaseCodes

VERSION = 1
REPLY, REFUSED = 0x80, 0xFF  # a reply's kind is its request's plus REPLY, or else REFUSED
SPARE_SLOT, ELEMENT_TABLE = 0, 1

HELLO_REPLY = struct.Struct("<BHHBBHHHHHf")
WRITE = struct.Struct("<BI")  # area, offset; then the bytes
SWAP = struct.Struct("<II")  # the slot's length and CRC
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


class Refusal(IntEnum):
    RESTARTED = 1
    UNSUPPORTED = 2
    MALFORMED = 3
    WRONG_CODEBOOK = 4
    HARDWARE_FAULT = 5


class Ability(IntFlag):
    SHIFTS = 1
    CORRELATION = 2
    RECEIVER = 4


class Hello(NamedTuple):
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
    identity: str

    def encode(self) -> bytes:
        return HELLO_REPLY.pack(*self[:-1]) + self.identity.encode()

    @classmethod
    def decode(cls, payload: bytes) -> "Hello":
        identity = payload[HELLO_REPLY.size :].decode(errors="replace")
        return cls._make((*HELLO_REPLY.unpack_from(payload), identity))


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
    """Return the layout of one probe's result: of so many raw samples, or correlated if None."""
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
