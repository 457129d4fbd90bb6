"""An array, and its receiver, behind bsctl's serial protocol."""

import math
import zlib
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bsctl import DeviceError, EpisodeError
from bsctl.arrays import Complex, PhaseCodes
from bsctl.hardware import Array, Codebook, Receiver, Sequencer, Setup
from bsctl_drivers.port import Port, wire_s
from bsctl_drivers.serial_array import protocol
from bsctl_drivers.serial_array.handshake import first_hello, hello
from bsctl_drivers.serial_array.link import Link
from bsctl_drivers.serial_array.options import Options, Way, matrix_size
from bsctl_drivers.serial_array.protocol import Request

_LONGEST_WRITE = 1024  # bytes: a damaged frame is sent again whole
_SHORTEST_WRITE = 32
_BUDGET_SHARE = 0.6  # of the load budget goes to payload; the rest is framing and turnaround


@dataclass
class Upload:
    """A codebook in the device's terms. Without a `slot`, it goes one matrix a probe."""

    codebook: Codebook
    slot: bytes = b""
    table: bytes = b""
    sent: int = 0


class SerialArray(Array, Receiver, Sequencer):
    """After any failure, the next episode shakes hands and loads the codebook again."""

    def __init__(self, setup: Setup) -> None:
        self._profile = setup.profile
        self._options: Options = setup.options
        self._order = setup.profile.array.wire_order
        self._samples = self._options.raw_samples(setup.profile)
        self._reading_size = protocol.reading(self._samples).itemsize
        port = Port(setup.port, self._options.baud, matrix_size(setup.profile) + _LONGEST_WRITE)
        self._link = Link(port, self._options.timeout_ms / 1e3)
        try:
            self._hello = first_hello(self._link, self._profile, self._options)
        except BaseException:
            port.close()
            raise
        self._link.faults.clear()  # a board that was still starting is no fault
        self._in_step = True
        self._table = b""
        self._running: Upload | None = None
        self._next: Upload | None = None
        self._episode, self._loss_db = 0, math.nan

    def load(self, codebook: Codebook, budget_s: float | None) -> bool:
        self._recover()
        if self._next is None or self._next.codebook is not codebook:
            self._next = self._encode(codebook)
        if not self._send(self._next, budget_s):
            return False
        self._running, self._next = self._next, None
        return True

    def probe(self, episode: int) -> Complex:
        self.start_episode(episode)
        if self._running is None:
            raise DeviceError("No codebook has been loaded.")
        if not self._running.slot:
            return np.array(
                [self._step(codes) for codes in self._wired(self._running.codebook.codes)]
            )
        probes, tag = len(self._running.codebook), zlib.crc32(self._running.slot)
        at_once, replies = self._hello.most_payload // self._reading_size, b""
        for first in range(0, probes, at_once):
            count = min(at_once, probes - first)
            request = protocol.PROBE.pack(self._episode, tag, first, count, self._samples is None)
            replies += self._ask(Request.PROBE, request, count * self._reading_size, count)
        return protocol.decode_readings(replies, self._samples)

    def start_episode(self, episode: int) -> None:
        self._recover()
        self._episode = episode % 2**32

    def apply(self, codes: PhaseCodes) -> None:
        self._recover()
        self._ask(Request.APPLY, protocol.pack_codes(codes, self._hello.bits), probes=1)

    def measure(self) -> Complex:
        request = protocol.MEASURE.pack(self._episode, self._samples is None)
        reply = self._ask(Request.MEASURE, request, protocol.LOSS.size + self._reading_size, 1)
        (self._loss_db,) = protocol.LOSS.unpack_from(reply)
        return np.asarray(protocol.decode_readings(reply[protocol.LOSS.size :], self._samples)[0])

    def read_back(self) -> PhaseCodes:
        reply = self._ask(Request.READ, reply_size=matrix_size(self._profile))
        return protocol.unpack_codes(reply, len(self._order), self._hello.bits).ravel()

    def loss_db(self) -> float | None:
        return self._loss_db if math.isfinite(self._loss_db) else None

    def noise_variance(self) -> float | None:
        return self._hello.noise_variance if 0 < self._hello.noise_variance < math.inf else None

    def identity(self) -> str:
        return self._hello.identity

    def wire_bytes(self) -> int:
        return self._link.port.moved

    def take_faults(self) -> list[str]:
        faults, self._link.faults = self._link.faults, []
        return faults

    def close(self) -> None:
        with suppress(DeviceError):
            if not self._in_step:
                self._link.port.reopen(patience_s=0)
            self._link.ask(Request.SAFE)
        self._link.port.close()
        self._in_step = True

    def _step(self, codes: PhaseCodes) -> Complex:
        self.apply(codes)
        return self.measure()

    def _wired(self, codes: PhaseCodes) -> PhaseCodes:
        return codes.reshape(*codes.shape[:-2], -1)[..., self._order]

    def _encode(self, codebook: Codebook) -> Upload:
        """Take the cheapest way that the device offers."""
        way = self._options.way(len(codebook), len(codebook.bases))
        if way is Way.SHIFTS and len(codebook.shifts) <= self._hello.most_shifts:
            bases = codebook.bases.reshape(len(codebook.bases), -1)
            slot = protocol.encode_slot(bases, codebook.shifts, codebook.bits)
            return Upload(
                codebook, slot, protocol.encode_table(self._order, self._wired(codebook.trim))
            )
        if len(codebook) <= self._options.beam_memory:
            matrices = self._wired(codebook.codes)
            return Upload(
                codebook, protocol.encode_slot(matrices, codebook.shifts[:0], codebook.bits)
            )
        return Upload(codebook)

    def _send(self, upload: Upload, budget_s: float | None) -> bool:
        """Write more of the spare slot, and swap once it is whole. Return whether that is done."""
        if upload.table not in (b"", self._table):
            # There is only one element table, so the old codebook cannot run beside a new one.
            self._write(protocol.ELEMENT_TABLE, upload.table, 0)
            self._table, budget_s = upload.table, None
        end = len(upload.slot)
        if budget_s is not None:
            affordable = int(_BUDGET_SHARE * budget_s / wire_s(1, self._options.baud))
            end = min(upload.sent + max(affordable, _SHORTEST_WRITE), end)
        self._write(protocol.SPARE_SLOT, upload.slot[:end], upload.sent)
        upload.sent = end
        if upload.slot and end == len(upload.slot):
            self._ask(Request.SWAP, protocol.SWAP.pack(end, zlib.crc32(upload.slot)))
        return end == len(upload.slot)

    def _write(self, area: int, data: bytes, start: int) -> None:
        size = min(self._hello.most_payload - protocol.WRITE.size, _LONGEST_WRITE)
        for offset in range(start, len(data), size):
            self._ask(
                Request.WRITE, protocol.WRITE.pack(area, offset) + data[offset : offset + size]
            )

    def _ask(
        self, kind: Request, payload: bytes = b"", reply_size: int = 0, probes: int = 0
    ) -> bytes:
        try:
            return self._link.ask(kind, payload, reply_size, probes * self._profile.probe_s)
        except EpisodeError:
            self._in_step = False
            raise

    def _recover(self) -> None:
        if self._in_step:
            return
        self._link.port.reopen()
        identity = hello(self._link, self._profile, self._options).identity
        if identity != self._hello.identity:
            raise DeviceError(
                f"{self._link.port.url} is now '{identity}', not '{self.identity()}'."
            )
        self._in_step, self._table, self._next = True, b"", None
        if self._running:
            self._running.sent = 0
            self._send(self._running, None)
        self._link.faults.append("the device was connected again")
