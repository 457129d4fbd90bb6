"""A round as the requests of each protocol version, split to fit the device's buffers."""

import logging
import math
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bsctl import EpisodeError
from bsctl.arrays import PhaseCodes
from bsctl.hardware import Setup
from bsctl_drivers.port import wire_s
from bsctl_drivers.serial_array import protocol, rounds
from bsctl_drivers.serial_array.cycles import Cycles
from bsctl_drivers.serial_array.options import Options
from bsctl_drivers.serial_array.protocol import Hello, Request
from bsctl_drivers.serial_array.rounds import Layout, Reading, Reply

# Sends a request, given its payload, the size of its reply and the seconds of work that it causes.
Ask = Callable[[Request, bytes, int, float], bytes]
_log = logging.getLogger(__name__)


class WireBeam(NamedTuple):
    """A beam as it is sent, and the codes that it must latch, in wiring order, if known."""

    encoded: bytes
    codes: PhaseCodes | None


class WireRound(NamedTuple):
    """A round in the device's terms: `part` of the slot whose CRC is `slot_crc`, then `beams`."""

    episode: int
    begins_episode: bool
    slot_crc: int
    part: range
    beams: Sequence[WireBeam]
    most_taps: int | None = None


class Version1:
    """Measures with PROBE, APPLY and MEASURE. Every beam is a matrix, and there are no taps."""

    kept_taps = 0

    def __init__(self, setup: Setup, hello: Hello, ask: Ask) -> None:
        self._ask, self._probe_s = ask, setup.profile.probe_s
        self._samples = setup.options.raw_samples(setup.profile)
        self._size = protocol.reading(self._samples).itemsize
        self._at_once = hello.most_payload // self._size

    def run(self, asked: WireRound, taps: bool) -> Reply:
        readings, loss_db, correlate = b"", math.nan, self._samples is None
        for first in asked.part[:: self._at_once]:
            count = min(self._at_once, asked.part.stop - first)
            request = protocol.PROBE.pack(asked.episode, asked.slot_crc, first, count, correlate)
            readings += self._ask(Request.PROBE, request, count * self._size, count * self._probe_s)
        for beam in asked.beams:
            if beam.encoded[0] == rounds.MATRIX:
                self._ask(Request.APPLY, beam.encoded[1:], 0, self._probe_s)
            request = protocol.MEASURE.pack(asked.episode, correlate)
            size = protocol.LOSS.size + self._size
            reply = self._ask(Request.MEASURE, request, size, self._probe_s)
            (loss_db,) = protocol.LOSS.unpack_from(reply)
            readings += reply[protocol.LOSS.size :]
        values = protocol.decode_readings(readings, self._samples)
        return Reply(values.reshape(len(values), -1), loss_db=loss_db)


class Version2:
    """Measures with ROUND, which usually takes one request.

    Attributes:
        kept_taps: How many taps the device is asked for; 0 if it cannot give any.
    """

    def __init__(self, setup: Setup, hello: Hello, ask: Ask) -> None:
        self._options: Options = setup.options
        self._ask, self._port, self._most_payload = ask, setup.port, hello.most_payload
        self._probe_s, self._cycles = setup.profile.probe_s, Cycles.of(setup.profile)
        self._period_s, self._has_warned = setup.profile.loop.period_ms / 1e3, False
        self._plain = self._options.plain_layout(setup.profile)
        self.kept_taps = min(self._options.most_taps, hello.most_taps, hello.golay_taps)
        while self.kept_taps and not self._with_taps.most_readings(hello.most_payload) > 0:
            self.kept_taps -= 1

    @property
    def _with_taps(self) -> Layout:
        return Layout(Reading.STRONGEST_TAPS, self.kept_taps)

    def run(self, asked: WireRound, taps: bool) -> Reply:
        width = min(self.kept_taps, asked.most_taps or self.kept_taps) if taps else 0
        layout = Layout(Reading.STRONGEST_TAPS, width) if width else self._plain
        most = layout.most_readings(self._most_payload)
        part, beams = asked.part, asked.beams
        if part and layout.has_taps and asked.begins_episode and not self._has_warned:
            self._warn_of_slow_taps(layout, len(part))
        replies: list[Reply] = []
        while part or beams:
            probes = part[:most]
            fitting = self._fitting(beams[: most - len(probes)])
            begins = asked.begins_episode and not replies
            piece = WireRound(asked.episode, begins, asked.slot_crc, probes, beams[:fitting])
            replies.append(self._request(piece, layout))
            part, beams = part[most:], beams[fitting:]
            if layout.has_taps:
                layout = Layout(Reading.SAME_TAPS, layout.width)
        return replies[0] if len(replies) == 1 else self._joined(replies)

    def _warn_of_slow_taps(self, layout: Layout, probes: int) -> None:
        """The profile's shortest period assumes no taps, since a device may have none to give."""
        needed_s = wire_s(layout.reply_size(probes, has_beams=False), self._options.baud)
        cycles = probes * self._cycles.shift() + self._cycles.readings(layout, probes)
        needed_s += probes * self._probe_s + self._options.computing_s(cycles)
        if 0 < self._period_s < needed_s:
            self._has_warned = True
            _log.warning(
                "%d probes with %d taps each take %.0f ms on this device, and the period is %g ms. "
                "To hold it, use fewer probes, --no-taps or a longer --period-ms.",
                probes,
                layout.width,
                1e3 * needed_s,
                1e3 * self._period_s,
            )

    def _fitting(self, beams: Sequence[WireBeam]) -> int:
        """Return how many of `beams` fit into one request."""
        size = rounds.REQUEST.size
        for count, beam in enumerate(beams):
            size += len(beam.encoded)
            if size > self._most_payload:
                return count
        return len(beams)

    def _request(self, asked: WireRound, layout: Layout) -> Reply:
        count, has_beams = len(asked.part) + len(asked.beams), bool(asked.beams)
        request = rounds.REQUEST.pack(
            asked.episode,
            asked.slot_crc,
            asked.part.start if asked.part else 0,
            len(asked.part),
            layout.reading + rounds.BEGINS_EPISODE * asked.begins_episode,
            layout.width if layout.has_taps else 0,
        )
        request += b"".join(beam.encoded for beam in asked.beams)
        cycles = len(asked.part) * self._cycles.shift() + self._cycles.readings(layout, count)
        cycles += sum(self._cycles.build(b.encoded[0] & rounds.MOST_WAVES) for b in asked.beams)
        work_s = count * self._probe_s + self._options.computing_s(cycles)
        payload = self._ask(Request.ROUND, request, layout.reply_size(count, has_beams), work_s)
        reply = layout.decode(payload, has_beams)
        self._check(reply, asked.beams)
        return reply

    def _check(self, reply: Reply, beams: Sequence[WireBeam]) -> None:
        if reply.taps is not None:
            taps = reply.taps.tolist()
            if taps != sorted(set(taps)) or taps[-1] >= self._cycles.taps:
                raise EpisodeError(f"{self._port} returned the impossible taps {taps}.")
        known = [beam.codes.tobytes() for beam in beams if beam.codes is not None]
        if beams and len(known) == len(beams) and zlib.crc32(b"".join(known)) != reply.checksum:
            raise EpisodeError(
                f"{self._port} latched other codes than it was sent: their checksum differs.\n"
                "If this keeps happening, check the firmware's arithmetic with: bsctl check"
            )

    def _joined(self, replies: list[Reply]) -> Reply:
        first, counts = replies[0], [len(reply.values) for reply in replies]
        if first.taps is not None and any(np.any(r.taps != first.taps) for r in replies):
            raise EpisodeError(f"{self._port} changed its taps within a round.")
        return replies[-1]._replace(
            values=np.concatenate([reply.values for reply in replies]),
            floor=float(np.average([reply.floor for reply in replies], weights=counts)),
        )
