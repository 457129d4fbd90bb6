"""Requests and their replies, with deadlines and retries."""

import logging
import random
import time

from bsctl import EpisodeError
from bsctl_drivers.port import Port, SilenceError, wire_s
from bsctl_drivers.serial_array.frames import OVERHEAD, Decoder, Message, encode, frame_size
from bsctl_drivers.serial_array.protocol import REFUSED, REPLY, Refusal, Request

ATTEMPTS = 4
_log = logging.getLogger(__name__)


class WatchdogError(EpisodeError):
    """The device refused a request, only to say that its watchdog has tripped."""


class Link:
    """Sends one request at a time, and waits for its reply.

    A retry repeats the frame exactly, so the device answers it without acting twice.

    Attributes:
        faults: The faults that were overcome, until the driver takes them.
        asked_at: When the last request that was answered was sent, by `time.perf_counter`. It is
            0 until the device has answered one.
    """

    def __init__(self, port: Port, timeout_s: float) -> None:
        self.port = port
        self.faults: list[str] = []
        self._timeout_s, self._decoder = timeout_s, Decoder()
        self.asked_at = 0.0
        # The start is random because replies to an earlier host may still be on their way.
        self._sequence = random.randrange(2**16)

    def ask(
        self, kind: Request, payload: bytes = b"", reply_size: int = 0, work_s: float = 0
    ) -> bytes:
        """Return the reply's payload, which has `reply_size` bytes; only HELLO's may have more."""
        self._sequence = (self._sequence + 1) % 2**16
        frame = encode(Message(self._sequence, kind, payload))
        busy_s = wire_s(len(frame) + frame_size(reply_size), self.port.baud) + work_s
        started = time.perf_counter()
        for attempt in range(ATTEMPTS):
            _log.debug("%s %d, attempt %d", kind.name, self._sequence, attempt + 1)
            self.port.write(frame)
            if reply := self._reply(reply_size, busy_s + self._timeout_s * 2**attempt):
                self.asked_at = started
                if attempt:
                    self.faults.append("a request was sent again")
                return self._checked(kind, reply, reply_size)
        raise SilenceError(
            f"{self.port.url} did not answer within {time.perf_counter() - started:.1f} s "
            f"at {self.port.baud} baud."
        )

    def _reply(self, size: int, timeout_s: float) -> Message | None:
        deadline, missing = time.perf_counter() + timeout_s, OVERHEAD + size
        while time.perf_counter() < deadline:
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
            tripped = reply.payload == bytes([Refusal.WATCHDOG_TRIPPED])
            error = WatchdogError if tripped else EpisodeError
            raise error(f"{self.port.url} refused {kind.name}: {reason}.")
        if reply.kind != kind | REPLY or (len(reply.payload) != size and kind != Request.HELLO):
            raise EpisodeError(
                f"{self.port.url} answered {kind.name} with {len(reply.payload)} bytes of kind "
                f"{reply.kind:#x}; expected {size} bytes."
            )
        return reply.payload
