"""Frames on the wire: a sequence number, a kind, a payload and a CRC, in COBS between zeros."""

import struct
import zlib
from typing import NamedTuple

from cobs import cobs

MAX_PAYLOAD = 65_535
OVERHEAD = 10  # two zeros, the first byte of COBS, the header and the CRC
_HEADER, _CRC = struct.Struct("<HB"), struct.Struct("<I")
_LONGEST = OVERHEAD + MAX_PAYLOAD + MAX_PAYLOAD // 254 + 1


class Message(NamedTuple):
    sequence: int
    kind: int
    payload: bytes = b""


def encode(message: Message) -> bytes:
    """The zero in front ends whatever junk came before."""
    body = _HEADER.pack(message.sequence, message.kind) + message.payload
    return b"\0" + bytes(cobs.encode(body + _CRC.pack(zlib.crc32(body)))) + b"\0"


def frame_size(payload: int) -> int:
    """Return the most bytes that a payload of this size takes on the wire."""
    return OVERHEAD + payload + (payload + _HEADER.size + _CRC.size) // 254


class Decoder:
    """Takes bytes in any pieces. What is not a whole frame with a true CRC is dropped."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Message]:
        *frames, partial = (self._partial + data).split(b"\0")
        self._partial = partial[:_LONGEST]
        return [message for frame in frames if (message := _decode(frame))]


def _decode(frame: bytes) -> Message | None:
    try:
        decoded = cobs.decode(frame)
    except cobs.DecodeError:
        return None
    body, crc = decoded[: -_CRC.size], decoded[-_CRC.size :]
    if len(body) < _HEADER.size or crc != _CRC.pack(zlib.crc32(body)):
        return None
    sequence, kind = _HEADER.unpack_from(body)
    return Message(sequence, kind, body[_HEADER.size :])
