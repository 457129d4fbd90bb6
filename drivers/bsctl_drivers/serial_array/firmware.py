"""The emulated device's side of the protocol, on a simulated radio."""

import struct
import zlib

import numpy as np

from bsctl.arrays import Complex, PhaseCodes
from bsctl.codebook.quantize import added
from bsctl.codebook.shifts import shifted
from bsctl.hardware import Setup
from bsctl_drivers.emulation.faults import Faults
from bsctl_drivers.serial_array import protocol
from bsctl_drivers.serial_array.frames import MAX_PAYLOAD, Message
from bsctl_drivers.serial_array.options import Options, matrix_size
from bsctl_drivers.serial_array.protocol import Ability, Hello, Refusal, Request

_MOST_SHIFTS = 1024


class RefusedError(Exception):
    pass


def _require(holds: object, refusal: Refusal = Refusal.MALFORMED) -> None:
    if not holds:
        raise RefusedError(refusal)


class Firmware:
    """`busy_s` is how long the last request kept the array busy."""

    def __init__(self, setup: Setup, faults: Faults) -> None:
        options: Options = setup.options
        self._profile, self._radio, self._faults = setup.profile, setup.radio(), faults
        array, golay = setup.profile.array, setup.profile.receiver.golay
        self._frame, self._matrix_size = golay.frame, matrix_size(setup.profile)
        abilities = Ability.RECEIVER + sum(Ability[name.upper()] for name in set(options.abilities))
        self._is = Hello(
            protocol.VERSION,
            *array.shape,
            array.bits,
            abilities,
            options.beam_memory,
            _MOST_SHIFTS if "shifts" in options.abilities else 0,
            MAX_PAYLOAD,
            golay.length,
            golay.taps,
            self._radio.noise_variance,
            f"emulated array {setup.profile.simulation.impairments.seed}",
        )
        self.busy_s = 0.0
        self.reset()

    def reset(self) -> None:
        elements = self._profile.array.geometry.elements
        slot_size = protocol.slot_size(
            self._is.beam_memory, self._is.most_shifts, self._matrix_size
        )
        table = protocol.encode_table(np.arange(elements), np.zeros(elements, np.uint8))
        self._areas = {protocol.SPARE_SLOT: bytearray(slot_size)}
        if self._is.abilities & Ability.SHIFTS:
            self._areas[protocol.ELEMENT_TABLE] = bytearray(table)
        self._greeted, self._slot, self._episode = False, b"", -1
        self._probes: PhaseCodes | None = None
        self._last: tuple[Message, Message] | None = None
        self._radio.codes[:] = 0

    def answer(self, request: Message) -> Message:
        self.busy_s = 0
        if self._last is None or self._last[0] != request:
            try:
                kind, payload = request.kind | protocol.REPLY, self._act(request)
            except struct.error:
                kind, payload = protocol.REFUSED, bytes([Refusal.MALFORMED])
            except RefusedError as refusal:
                kind, payload = protocol.REFUSED, bytes(refusal.args)
            self._last = request, Message(request.sequence, kind, payload)
        return self._last[1]

    def _act(self, request: Message) -> bytes:
        _require(self._greeted or request.kind in (Request.HELLO, Request.SAFE), Refusal.RESTARTED)
        array = self._profile.array
        match request.kind:
            case Request.HELLO:
                _require(request.payload)
                self._greeted, self._episode = True, -1
                return self._is.encode()
            case Request.WRITE:
                area, offset = protocol.WRITE.unpack_from(request.payload)
                self._write(area, offset, request.payload[protocol.WRITE.size :])
            case Request.SWAP:
                self._swap(*protocol.SWAP.unpack(request.payload))
            case Request.PROBE:
                return self._probe(*protocol.PROBE.unpack(request.payload))
            case Request.APPLY:
                _require(len(request.payload) == self._matrix_size)
                self._radio.latch(self._unpack(request.payload)[0])
                self.busy_s = array.settle_us / 1e6
            case Request.MEASURE:
                episode, correlate = protocol.MEASURE.unpack(request.payload)
                self._check_reading(1, correlate)
                self._start(episode, again=False)
                reading = self._read(self._radio.weights(), correlate)
                return protocol.LOSS.pack(self._radio.loss_db()) + reading
            case Request.READ:
                return protocol.pack_codes(self._radio.latched(), array.bits)
            case Request.SAFE:
                self._radio.codes[:] = 0
            case _:
                raise RefusedError(Refusal.UNSUPPORTED)
        return b""

    def _write(self, area: int, offset: int, data: bytes) -> None:
        _require(area in self._areas, Refusal.UNSUPPORTED)
        _require(offset + len(data) <= len(self._areas[area]))
        self._areas[area][offset : offset + len(data)] = data
        if area == protocol.ELEMENT_TABLE:
            self._probes = None

    def _swap(self, length: int, crc: int) -> None:
        slot = bytes(self._areas[protocol.SPARE_SLOT][:length])
        _require(len(slot) == length and zlib.crc32(slot) == crc, Refusal.WRONG_CODEBOOK)
        matrices, shifts = protocol.SLOT.unpack_from(slot)
        _require(0 < matrices <= self._is.beam_memory and shifts <= self._is.most_shifts)
        _require(length == protocol.slot_size(matrices, shifts, self._matrix_size))
        self._slot, self._probes = slot, None

    def _probe(self, episode: int, tag: int, first: int, count: int, correlate: int) -> bytes:
        self._check_reading(count, correlate)
        _require(self._slot and tag == zlib.crc32(self._slot), Refusal.WRONG_CODEBOOK)
        if self._probes is None:
            self._probes = self._expand()
        _require(count > 0 and first + count <= len(self._probes))
        self._start(episode, again=first == 0)
        probes = self._probes[first : first + count]
        self._radio.codes[:] = probes[-1]
        return self._read(self._radio.weights(probes), correlate)

    def _expand(self) -> PhaseCodes:
        """Return the running slot's probes as the elements get them: (probes, rows, columns)."""
        array, (_, count) = self._profile.array, protocol.SLOT.unpack_from(self._slot)
        shifts = np.frombuffer(self._slot, "<u2", 2 * count, protocol.SLOT.size).reshape(-1, 2)
        wired = self._unpack(self._slot[protocol.SLOT.size + shifts.nbytes :])
        if count:
            table = np.frombuffer(self._areas[protocol.ELEMENT_TABLE], protocol.TABLE_ENTRY)
            rolled = [shifted(base.reshape(array.shape), shifts.astype(int)) for base in wired]
            flat = np.reshape(rolled, (-1, len(table)))
            wired = added(flat.take(table["element"], 1, mode="wrap"), table["trim"], array.bits)
        return wired[:, np.argsort(array.wire_order)].reshape(-1, *array.shape)

    def _unpack(self, data: bytes) -> PhaseCodes:
        return protocol.unpack_codes(data, self._is.rows * self._is.columns, self._is.bits)

    def _check_reading(self, count: int, correlate: int) -> None:
        _require(not correlate or self._is.abilities & Ability.CORRELATION, Refusal.UNSUPPORTED)
        size = protocol.reading(None if correlate else self._frame.samples).itemsize
        _require(count * size <= MAX_PAYLOAD)

    def _start(self, episode: int, again: bool) -> None:
        if again or episode != self._episode:
            self._episode = episode
            self._radio.start_episode(episode)
            self._faults.start_episode(episode)

    def _read(self, weights: Complex, correlate: int) -> bytes:
        self.busy_s = len(weights) * self._profile.probe_s
        samples = self._radio.samples(weights)
        measurements = self._frame.measure(samples)
        self._faults.log(measurements)
        return protocol.encode_readings(measurements if correlate else samples)
