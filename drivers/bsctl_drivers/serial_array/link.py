"""Requests and their replies, with deadlines and retries."""

import random
import time

from bsctl import EpisodeError
from bsctl_drivers.port import Port, wire_s
from bsctl_drivers.serial_array.frames import OVERHEAD, Decoder, Message, encode, frame_size
from bsctl_drivers.serial_array.protocol import REFUSED, REPLY, Refusal, Request

ATTEMPTS = 4


class Link:
    """A retry repeats the frame exactly, so the device answers without acting twice."""

    def __init__(self, port: Port, timeout_s: float) -> None:
        self.port = port
        self.faults: list[str] = []
        self._timeout_s, self._decoder = timeout_s, Decoder()
        self._sequence = random.randrange(
            2**16
        )  # an earlier host's replies may still be on their way

    def ask(
        self, kind: Request, payload: bytes = b"", reply_size: int = 0, work_s: float = 0
    ) -> bytes:
        """Return the reply's payload, which has `reply_size` bytes; only HELLO's may have more."""
        self._sequence = (self._sequence + 1) % 2**16
        frame = encode(Message(self._sequence, kind, payload))
        busy_s = wire_s(len(frame) + frame_size(reply_size), self.port.baud) + work_s
        started = time.monotonic()
        for attempt in range(ATTEMPTS):
            self.port.write(frame)
            if reply := self._reply(reply_size, busy_s + self._timeout_s * 2**attempt):
                if attempt:
                    self.faults.append("a request was sent again")
                return self._checked(kind, reply, reply_size)
        raise EpisodeError(
            f"{self.port.url} did not answer within {time.monotonic() - started:.1f} s "
            f"at {self.port.baud} baud."
        )

    def _reply(self, size: int, timeout_s: float) -> Message | None:
        deadline, missing = time.monotonic() + timeout_s, OVERHEAD + size
        while time.monotonic() < deadline:
            data = self.port.read(missing if missing > 0 else 1)
            missing -= len(data)
            for message in self._decoder.feed(data):
                if message.sequence == self._sequence and message.kind & REPLY:
                    return message
                missing = OVERHEAD + size  # that was the late answer to an earlier request
        return None

    def _checked(self, kind: Request, reply: Message, size: int) -> bytes:
        if reply.kind == REFUSED:
            known = {bytes([r]): r.name.lower().replace("_", " ") for r in Refusal}
            reason = known.get(reply.payload[:1], f"reason {reply.payload[:1].hex()}")
            raise EpisodeError(f"{self.port.url} refused {kind.name}: {reason}.")
        if reply.kind != kind | REPLY or (len(reply.payload) != size and kind != Request.HELLO):
            raise EpisodeError(
                f"{self.port.url} answered {kind.name} with {len(reply.payload)} bytes of kind "
                f"{reply.kind:#x}; expected {size} bytes."
            )
        return reply.payload
