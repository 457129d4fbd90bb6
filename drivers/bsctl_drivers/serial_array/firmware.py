"""The emulated device's side of the protocol, on a simulated radio."""

import math
import struct
import zlib

import numpy as np

from bsctl.arrays import Complex, PhaseCodes
from bsctl.hardware import Setup
from bsctl_drivers.emulation.faults import Faults
from bsctl_drivers.port import wire_s
from bsctl_drivers.serial_array import protocol, rounds
from bsctl_drivers.serial_array.cycles import Cycles
from bsctl_drivers.serial_array.frames import MAX_PAYLOAD, Message, frame_size
from bsctl_drivers.serial_array.handshake import least_payload
from bsctl_drivers.serial_array.memory import Memory, RefusedError, require
from bsctl_drivers.serial_array.options import Options
from bsctl_drivers.serial_array.protocol import Ability, Hello, Refusal, Request
from bsctl_drivers.serial_array.rounds import Layout, Reading, Reply

_MOST_SHIFTS = 1024
# These are the reference firmware's defaults. It chooses its taps from the first few readings.
_MOST_PAYLOAD, _MOST_WAVES, _MOST_TAPS, _PREVIEW = 2048, 16, 16, 8


class Firmware:
    """Answers requests as the device that a profile describes would.

    Attributes:
        cycles: What the last request would have cost the reference firmware on a Cortex-M4.
        busy_s: How long it kept this device busy, with latching, settling and air time.
    """

    def __init__(self, setup: Setup, faults: Faults) -> None:
        self._options: Options = setup.options
        self._profile, self._radio, self._faults = setup.profile, setup.radio(), faults
        self._is_array, self._costs = setup.is_array, Cycles.of(setup.profile)
        self._hello = _description(setup, setup.options.protocol, self._radio.noise_variance)
        self._old_hello = _description(setup, 1, self._radio.noise_variance)
        self._unwired = np.argsort(setup.profile.array.wire_order)
        self.cycles = self.busy_s = self._heard_ms = 0.0
        self.reset()
        if self._hello.most_waves:
            self._memory.build(np.zeros((1, 7), np.int64))  # Compile before time counts.

    def reset(self) -> None:
        self._memory = Memory(self._hello)
        self._greeted = self._was_fed = self._has_tripped = False
        self._episode, self._watchdog_ms = -1, 0
        self._kept: list[int] = []
        self._last: tuple[Message, Message] | None = None
        self._be_safe()

    def poll(self, now_ms: float) -> None:
        """Run the watchdog."""
        if self._was_fed:
            self._was_fed, self._heard_ms = False, now_ms
        if 0 < self._watchdog_ms < now_ms - self._heard_ms and not self._has_tripped:
            self._has_tripped, self._last = True, None
            self._be_safe()

    def answer(self, request: Message) -> Message:
        self.cycles, self.busy_s, self._was_fed = 0, 0, True
        self._reading_cycles = 0.0
        is_new = self._last is None or self._last[0] != request
        # The host's own clock decides on repeats and keep-alives, so they take no modelled time.
        counts = is_new and request.kind != Request.WATCHDOG
        self._radio.wait(counts * wire_s(frame_size(len(request.payload)), self._options.baud))
        if self._last is None or is_new:
            try:
                kind, payload = request.kind | protocol.REPLY, self._act(request)
            except struct.error:
                kind, payload = protocol.REFUSED, bytes([Refusal.MALFORMED])
            except RefusedError as refusal:
                kind, payload = protocol.REFUSED, bytes(refusal.args)
            self._last = request, Message(request.sequence, kind, payload)
        self.cycles += self._costs.exchange(len(request.payload), len(self._last[1].payload))
        self.busy_s += self._options.computing_s(self.cycles)
        reply_s = wire_s(frame_size(len(self._last[1].payload)), self._options.baud)
        reply_s += self._options.computing_s(self.cycles - self._reading_cycles)
        self._radio.wait(counts * reply_s)
        return self._last[1]

    def _act(self, request: Message) -> bytes:
        kind, payload = request.kind, request.payload
        if kind not in (Request.HELLO, Request.SAFE):
            require(self._greeted, Refusal.RESTARTED)
            has_tripped, self._has_tripped = self._has_tripped, False
            require(not has_tripped, Refusal.WATCHDOG_TRIPPED)
        match kind:
            case Request.HELLO:
                require(payload)
                if self._watchdog_ms:  # No watchdog will guard the last host's beam from now on.
                    self._be_safe()
                self._greeted, self._has_tripped = True, False
                self._episode, self._watchdog_ms = -1, 0
                return (self._hello if payload[0] > 1 else self._old_hello).encode()
            case Request.WRITE:
                self._memory.write(payload)
            case Request.SWAP:
                self._memory.swap(payload)
                self.cycles += self._costs.checksum() + self._costs.unpack()
            case Request.PROBE:
                return self._probe(*protocol.PROBE.unpack(payload))
            case Request.APPLY:
                require(len(payload) == self._memory.matrix_size)
                self._radio.latch(self._codes_of(bytes([rounds.MATRIX]) + payload))
                self.busy_s = self._profile.array.settle_us / 1e6
            case Request.MEASURE:
                return self._measure(*protocol.MEASURE.unpack(payload))
            case Request.READ:
                return protocol.pack_codes(self._radio.latched(), self._hello.bits)
            case Request.SAFE:
                self._watchdog_ms = 0
                self._be_safe()
            case Request.ROUND if self._hello.version > 1:
                return self._round(payload)
            case Request.WATCHDOG if self._hello.version > 1:
                self._watchdog_ms = protocol.NUMBER.unpack(payload)[0]
            case _:
                raise RefusedError(Refusal.UNSUPPORTED)
        return b""

    def _round(self, payload: bytes) -> bytes:
        episode, slot_crc, first, count, reading, taps = rounds.REQUEST.unpack_from(payload)
        layout = self._layout(reading & ~rounds.BEGINS_EPISODE, taps)
        beams = self._beams(payload[rounds.REQUEST.size :])
        require(count or beams)
        require(layout.reply_size(count + len(beams), bool(beams)) <= self._hello.most_payload)
        wired = list(self._probes(slot_crc, first, count)) if count else []
        preparing = [self.cycles / max(count, 1)] * count
        for beam in beams:
            before = self.cycles
            if beam[0] == rounds.AS_LATCHED:
                wired.append(wired[-1] if wired else self._radio.latched())
            else:
                wired.append(self._codes_of(beam))
            preparing.append(self.cycles - before)
        self._start(episode, again=reading >= rounds.BEGINS_EPISODE)
        reply = Reply(self._read(np.array(wired), layout, preparing))
        if layout.has_taps:
            reply = self._keep_taps(reply.values, layout)
        if beams:
            self.cycles += len(beams) * self._costs.checksum()
            checksum = zlib.crc32(b"".join(codes.tobytes() for codes in wired[count:]))
            reply = reply._replace(checksum=checksum, loss_db=self._radio.loss_db())
        encoded = reply.encode()
        if self._faults.logs:
            self._log(layout.decode(encoded, bool(beams)), layout, wired)
        return encoded

    def _layout(self, reading: int, taps: int) -> Layout:
        require(reading <= Reading.SAME_TAPS, Refusal.UNSUPPORTED)
        if reading == Reading.SAMPLES:
            return Layout(Reading.SAMPLES, self._costs.samples)
        require(self._hello.abilities & Ability.CORRELATION, Refusal.UNSUPPORTED)
        if reading == Reading.SUM:
            return Layout(Reading.SUM, 1)
        require(taps <= self._hello.most_taps, Refusal.UNSUPPORTED)
        require(0 < taps <= self._hello.golay_taps)
        require(reading == Reading.STRONGEST_TAPS or taps == len(self._kept))
        return Layout(Reading(reading), taps)

    def _beams(self, data: bytes) -> list[bytes]:
        """Split the end of a request into its beams, and check each."""
        beams = []
        while data:
            form = data[0]
            size = rounds.beam_size(form, self._memory.matrix_size)
            require(form <= rounds.MATRIX and form != rounds.CURVED and size <= len(data))
            if waves := form & rounds.MOST_WAVES:
                require(waves <= self._hello.most_waves, Refusal.UNSUPPORTED)
                require(sum(data[1 : size : (size - 1) // waves]) <= 255)
            beams.append(data[:size])
            data = data[size:]
        return beams

    def _codes_of(self, beam: bytes) -> PhaseCodes:
        if beam[0] == rounds.MATRIX:
            self.cycles += self._costs.unpack()
            return np.asarray(self._memory.unpack(beam[1:])[0])
        self.cycles += self._costs.build(beam[0] & rounds.MOST_WAVES)
        return self._memory.build(rounds.decode_waves(beam))

    def _probes(self, slot_crc: int, first: int, count: int) -> PhaseCodes:
        probes = self._memory.probes(slot_crc, first, count)
        each = self._costs.shift() if self._memory.has_shifts else self._costs.unpack()
        self.cycles += count * each
        return probes

    def _keep_taps(self, taps: Complex, layout: Layout) -> Reply:
        def energies(readings: Complex) -> list[float]:
            return list(np.vecdot(readings.T, readings.T).real.tolist())

        energy, window = energies(taps), self._hello.golay_taps
        if layout.reading == Reading.STRONGEST_TAPS:
            preview = min(max(self._hello.most_payload // 4 // window, 1), _PREVIEW)
            early = energies(taps[:preview]) if len(taps) > preview else energy
            strongest = sorted(range(window), key=early.__getitem__, reverse=True)
            self._kept = sorted(strongest[: layout.width])
        for tap in self._kept:
            energy[tap] = 0
        dropped, kept = len(taps) * (window - layout.width), np.array(self._kept)
        return Reply(taps.take(kept, axis=1), kept, sum(energy) / dropped if dropped else math.nan)

    def _probe(self, episode: int, slot_crc: int, first: int, count: int, correlate: int) -> bytes:
        layout = self._old_layout(count, correlate)
        wired = self._probes(slot_crc, first, count)
        self._start(episode, again=first == 0)
        return self._old_readings(wired, layout)

    def _measure(self, episode: int, correlate: int) -> bytes:
        layout = self._old_layout(1, correlate)
        self._start(episode, again=False)
        readings = self._old_readings(self._radio.latched()[None], layout)
        return protocol.LOSS.pack(self._radio.loss_db()) + readings

    def _old_layout(self, count: int, correlate: int) -> Layout:
        layout = self._layout(Reading.SUM if correlate else Reading.SAMPLES, taps=0)
        size = protocol.reading(None if correlate else layout.width).itemsize
        require(count * size <= self._hello.most_payload)
        return layout

    def _old_readings(self, wired: PhaseCodes, layout: Layout) -> bytes:
        values = self._read(wired, layout, [self.cycles / len(wired)] * len(wired))
        if self._faults.logs:
            self._log(Reply(values), layout, list(wired))
        return protocol.encode_readings(values[:, 0] if layout.reading == Reading.SUM else values)

    def _read(self, wired: PhaseCodes, layout: Layout, preparing: list[float]) -> Complex:
        """Latch and measure each of `wired`. Return (readings, 1), all samples, or all taps.

        Before each reading, the device has spent the cycles `preparing` on its codes, and has
        correlated the reading before.
        """
        self.busy_s = len(wired) * self._profile.probe_s
        self.cycles += self._costs.readings(layout, len(wired))
        correlating = self._costs.readings(layout, 1) - self._costs.readings(layout, 0)
        cycles = [preparing[0], *(own + correlating for own in preparing[1:])]
        self._reading_cycles = sum(cycles)
        busy_s = np.array([self._options.computing_s(own) for own in cycles])
        codes = wired.take(self._unwired, axis=1).reshape(-1, *self._profile.array.shape)
        self._radio.codes[:] = codes[-1]
        weights = self._radio.weights(codes)
        self._radio.start_round()
        if layout.reading == Reading.SUM:
            return self._radio.summed(weights, busy_s)[:, None]
        return (self._radio.taps if layout.has_taps else self._radio.samples)(weights, busy_s)

    def _log(self, sent: Reply, layout: Layout, wired: list[PhaseCodes]) -> None:
        """Log what was sent, and under `codes` the CRC of what was latched for each reading."""
        if layout.reading == Reading.SAMPLES:
            sums = self._profile.receiver.golay.frame.measure(sent.values)
        else:
            sums = sent.values.sum(axis=1)
        details: dict[str, object] = {"codes": [zlib.crc32(codes.tobytes()) for codes in wired]}
        if sent.taps is not None:
            details |= {"taps": sent.taps.tolist(), "values": sent.values.view(float).tolist()}
        self._faults.log(sums, **details)

    def _start(self, episode: int, again: bool) -> None:
        if again or episode != self._episode:
            self._episode = episode
            self._radio.start_episode(episode)
            self._faults.start_episode(episode)

    def _be_safe(self) -> None:
        # A device that is only the receiver shares the radio, but not the array.
        if self._is_array:
            self._radio.codes[:] = 0


def _description(setup: Setup, version: int, noise_variance: float) -> Hello:
    """Return what the profile's device answers to HELLO."""
    options: Options = setup.options
    array, golay = setup.profile.array, setup.profile.receiver.golay
    abilities = Ability.RECEIVER + sum(Ability[name.upper()] for name in set(options.abilities))
    is_new, needed = version > 1, max(least_payload(setup, either) for either in (1, 2))
    return Hello(
        version=version,
        rows=array.shape[0],
        columns=array.shape[1],
        bits=array.bits,
        abilities=abilities + is_new * (Ability.WATCHDOG + Ability.SPARE_TRIMS),
        beam_memory=options.beam_memory,
        most_shifts=_MOST_SHIFTS if "shifts" in options.abilities else 0,
        most_payload=min(max(_MOST_PAYLOAD, needed), MAX_PAYLOAD),
        golay_length=golay.length,
        golay_taps=golay.taps,
        noise_variance=noise_variance,
        most_waves=_MOST_WAVES if is_new else 0,
        most_taps=_MOST_TAPS if is_new and "correlation" in options.abilities else 0,
        identity=f"emulated array {setup.profile.simulation.impairments.seed}",
    )
