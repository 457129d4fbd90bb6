"""The request ROUND of protocol version 2, and its reply. See docs/reference/protocol.md."""

import math
import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bsctl.arrays import Complex, Integers

REQUEST = struct.Struct("<IIHHBB")  # episode, the codebook's CRC, first probe, count, reading, taps
BEGINS_EPISODE = 0x80  # added to the reading
AS_LATCHED, CURVED, MATRIX = 0, 64, 128  # A beam's first byte is one of these, or counts its waves.
MOST_WAVES = 63
FLAT_WAVE, CURVED_WAVE = struct.Struct("<BBhh"), struct.Struct("<BBhhhhh")

_BEAMS = struct.Struct("<If")  # the checksum of the beams' codes, and the loss of the last
_FLOOR, _EXPONENT = struct.Struct("<f"), struct.Struct("<b")
_FULL_SCALE = 32_767


class Reading(IntEnum):
    """What is returned for each probe and beam."""

    SUM = 0
    SAMPLES = 1
    STRONGEST_TAPS = 2
    SAME_TAPS = 3  # those that the device chose last


class Reply(NamedTuple):
    """What a round measured.

    Attributes:
        values: (readings, width), where a reading is one sum, the samples, or the kept taps.
        taps: The numbers of the kept taps, if taps were asked for.
        floor: The mean power of the other taps.
        checksum: The CRC-32 of the codes that were latched for the beams, if there were any.
        loss_db: The loss of the last beam. Only an emulator knows it.
    """

    values: Complex
    taps: Integers | None = None
    floor: float = math.nan
    checksum: int | None = None
    loss_db: float = math.nan

    def encode(self) -> bytes:
        head = b"" if self.checksum is None else _BEAMS.pack(self.checksum, self.loss_db)
        if self.taps is not None:
            head += _FLOOR.pack(self.floor) + bytes(self.taps.tolist())
        parts = np.ascontiguousarray(self.values, np.complex64).view(np.float32)
        exponent = max(math.frexp(float(np.abs(parts).max()) / _FULL_SCALE)[1], -126)
        scaled = np.rint(parts * np.float32(2.0**-exponent)).astype("<i2")
        return head + _EXPONENT.pack(exponent) + bytes(scaled.data)


class Layout(NamedTuple):
    """What the replies to one kind of request look like. `width` counts a reading's values."""

    reading: Reading
    width: int

    @property
    def has_taps(self) -> bool:
        return self.reading >= Reading.STRONGEST_TAPS

    def reply_size(self, readings: int, has_beams: bool) -> int:
        head = _BEAMS.size * has_beams + (_FLOOR.size + self.width) * self.has_taps
        return head + _EXPONENT.size + 4 * self.width * readings

    def most_readings(self, most_payload: int) -> int:
        return (most_payload - self.reply_size(0, has_beams=True)) // (4 * self.width)

    def decode(self, payload: bytes, has_beams: bool) -> Reply:
        checksum, loss_db = _BEAMS.unpack_from(payload) if has_beams else (None, math.nan)
        at, taps, floor = _BEAMS.size * has_beams, None, math.nan
        if self.has_taps:
            (floor,) = _FLOOR.unpack_from(payload, at)
            taps = np.frombuffer(payload, np.uint8, self.width, at + _FLOOR.size).astype(np.int64)
            at += _FLOOR.size + self.width
        (exponent,) = _EXPONENT.unpack_from(payload, at)
        parts = np.frombuffer(payload, "<i2", offset=at + _EXPONENT.size) * 2.0**exponent
        return Reply(parts.view(complex).reshape(-1, self.width), taps, floor, checksum, loss_db)


def encode_waves(rounded: Integers) -> bytes:
    """Encode a beam from the result of `round_waves`. Curvatures are left out if all are zero."""
    rows = rounded.tolist()
    if any(any(row[4:]) for row in rows):
        return bytes([CURVED + len(rows)]) + b"".join(CURVED_WAVE.pack(*row) for row in rows)
    return bytes([len(rows)]) + b"".join(FLAT_WAVE.pack(*row[:4]) for row in rows)


def decode_waves(beam: bytes) -> Integers:
    """Return what `encode_waves` was given."""
    if beam[0] & CURVED:
        return np.array(list(CURVED_WAVE.iter_unpack(beam[1:])))
    return np.array([(*row, 0, 0, 0) for row in FLAT_WAVE.iter_unpack(beam[1:])])


def beam_size(form: int, matrix_size: int) -> int:
    """Return the bytes of a beam whose first byte is `form`."""
    wave = CURVED_WAVE if form & CURVED else FLAT_WAVE
    return 1 + (matrix_size if form == MATRIX else (form & MOST_WAVES) * wave.size)
