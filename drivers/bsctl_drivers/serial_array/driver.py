"""An array, and its receiver, behind bsctl's serial protocol."""

import math
import time
from contextlib import closing, suppress

import numpy as np

from bsctl import DeviceError, EpisodeError
from bsctl.arrays import Complex, Integers, PhaseCodes
from bsctl.hardware import (
    Abilities,
    Array,
    Beam,
    Codebook,
    Measurements,
    Receiver,
    Round,
    RoundSequencer,
    Setup,
    Watchdog,
    build_codes,
    leave_safe,
    round_waves,
)
from bsctl_drivers.port import Port
from bsctl_drivers.serial_array import protocol, rounds
from bsctl_drivers.serial_array.handshake import first_hello, hello
from bsctl_drivers.serial_array.link import Link, WatchdogError
from bsctl_drivers.serial_array.loader import LONGEST_WRITE, Loader
from bsctl_drivers.serial_array.measuring import Version1, Version2, WireBeam, WireRound
from bsctl_drivers.serial_array.options import Options, matrix_size
from bsctl_drivers.serial_array.protocol import Ability, Request
from bsctl_drivers.serial_array.rounds import Reply

_IDLE_SHARE = 1 / 8  # of the watchdog's limit must pass in silence before it is worth feeding


class SerialArray(Array, Receiver, RoundSequencer, Watchdog):
    """Speaks the highest protocol version that the device does.

    After any failure, the next call shakes hands and loads the codebook again.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._profile = setup, setup.profile
        self._options: Options = setup.options
        self._correlates = self._options.raw_samples(setup.profile) is None
        self._episode, self._loss_db = 0, math.nan
        self._in_step, self._is_closed = True, False
        self._held: PhaseCodes | None = None  # the codes that the array should hold, as wired
        self._dropped = False  # whether it has gone to its safe state since
        port = Port(setup.port, self._options.baud, 2 * matrix_size(setup.profile) + LONGEST_WRITE)
        self._link = Link(port, self._options.timeout_ms / 1e3)
        try:
            self._hello = first_hello(self._link, setup)
            if self._hello.most_waves and self._profile.one_device:
                # Have the kernels compiled now, so that no episode waits for them.
                build_codes(np.zeros((1, 7), np.int64), np.zeros((1, 1), np.uint8), 1)
            self._feed_watchdog()
        except BaseException:
            self._turn_away()
            raise
        self._link.faults.clear()  # A board that was still starting is no fault.
        self._loader = Loader(setup, self._hello, self._ask)
        version = Version1 if self._hello.version == 1 else Version2
        self._measuring = version(setup, self._hello, self._ask)
        fitting = (self._hello.most_payload - rounds.REQUEST.size - 1) // rounds.CURVED_WAVE.size
        self._most_waves = min(self._hello.most_waves, rounds.MOST_WAVES, max(fitting, 0))

    def abilities(self) -> Abilities:
        has_taps = self._measuring.kept_taps > 0 or not self._correlates
        return Abilities(taps=has_taps, waves=self._most_waves)

    def load(self, codebook: Codebook, budget_s: float | None) -> bool:
        self._recover()
        return self._loader.load(codebook, budget_s)

    def probe(self, episode: int) -> Complex:
        running = self._loader.running
        whole = Round(range(len(running.codebook) if running else 1))
        return self._plain(self._run(episode, whole, taps=False))

    def run_round(self, episode: int, asked: Round, taps: bool) -> Complex | Measurements:
        reply = self._run(episode, asked, taps)
        if reply.taps is None:
            return self._plain(reply)
        return Measurements(reply.values, reply.taps, self._hello.golay_taps, reply.floor)

    def start_episode(self, episode: int) -> None:
        self._recover()
        self._episode = episode % 2**32

    def apply(self, codes: PhaseCodes) -> None:
        self._recover()
        self._held = None
        matrix = protocol.pack_codes(codes, self._hello.bits)
        self._ask(Request.APPLY, matrix, work_s=self._profile.probe_s)
        self._held, self._dropped = codes.copy(), False

    def measure(self) -> Complex:
        self._restore_beam()
        beam = WireBeam(bytes([rounds.AS_LATCHED]), self._held)
        reply = self._measured(WireRound(self._episode, False, 0, range(0), [beam]), taps=False)
        return np.asarray(self._plain(reply)[0])

    def read_back(self) -> PhaseCodes:
        self._recover()
        reply = self._ask(Request.READ, reply_size=matrix_size(self._profile))
        elements = self._profile.array.geometry.elements
        return protocol.unpack_codes(reply, elements, self._hello.bits).ravel()

    def watchdog_s(self) -> float | None:
        if not (self._hello.abilities & Ability.WATCHDOG and self._options.watchdog_ms):
            return None
        # With a separate receiver, the host is silent while the array settles.
        return self._options.watchdog_ms / 1e3 + self._profile.array.settle_us / 1e6

    def keep_alive(self) -> None:
        if self._restore_beam():
            raise EpisodeError(
                f"{self._link.port.url} had gone to its safe state, and holds its beam again.\n"
                "If a slow receiver keeps causing this, raise the profile's option watchdog_ms."
            )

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
        if not self._is_closed:
            leave_safe(self._setup.name, self._switch_off)
        self._link.port.close()
        self._in_step, self._is_closed, self._held = True, True, None

    def _switch_off(self) -> None:
        self._link.port.reopen(patience_s=0)
        self._link.ask(Request.SAFE)

    def _turn_away(self) -> None:
        """End a failed handshake with SAFE, since HELLO switches older firmware's watchdog off."""
        if self._link.asked_at:
            self.close()
            return
        # Perhaps only the replies are lost. More likely nothing is there, so there is no warning.
        with closing(self._link.port), suppress(DeviceError):
            self._link.ask(Request.SAFE)

    def _run(self, episode: int, asked: Round, taps: bool) -> Reply:
        self.start_episode(episode)
        running, part = self._loader.running, asked.part
        beams = [self._wire_beam(beam) for beam in asked.beams]
        if part and running is None:
            raise DeviceError("No codebook has been loaded.")
        if part and running and not running.slot:
            beams[:0] = [self._wire_beam(Beam(running.codebook.codes[probe])) for probe in part]
            part = range(0)
        slot_crc, self._held = running.crc if running else 0, None
        begins = asked.number == 0
        wire_round = WireRound(self._episode, begins, slot_crc, part, beams, asked.most_taps)
        reply = self._measured(wire_round, taps)
        self._held, self._dropped = beams[-1].codes if asked.beams else None, False
        return reply

    def _measured(self, asked: WireRound, taps: bool) -> Reply:
        try:
            reply = self._measuring.run(asked, taps)
        except EpisodeError:
            self._in_step = False  # A wrong checksum may come from a spoiled element table.
            raise
        self._loss_db = reply.loss_db
        return reply

    def _plain(self, reply: Reply) -> Complex:
        """Return sums as (probes,), or samples as (probes, samples)."""
        return reply.values[:, 0] if self._correlates else reply.values

    def _wire_beam(self, beam: Beam) -> WireBeam:
        wired = self._loader.wired(beam.codes)
        if (rounded := self._as_waves(beam)) is not None:
            return WireBeam(rounds.encode_waves(rounded), wired)
        matrix = protocol.pack_codes(wired, self._hello.bits)
        return WireBeam(bytes([rounds.MATRIX]) + matrix, wired)

    def _as_waves(self, beam: Beam) -> Integers | None:
        """Return the beam's waves in integers, if the device will build exactly its codes."""
        trim = self._loader.trim
        if not (beam.waves and trim is not None and len(beam.waves.gain) <= self._most_waves):
            return None
        if beam.recipe and beam.recipe.trim.tobytes() == trim.tobytes():
            return beam.recipe.rounded
        with suppress(ValueError, ArithmeticError):  # waves that are all zero, or not finite
            rounded = round_waves(beam.waves)
            built = build_codes(rounded, trim, self._hello.bits) if len(rounded) else None
            if built is not None and built.tobytes() == beam.codes.tobytes():
                return rounded
        return None

    def _restore_beam(self) -> bool:
        """Latch the held codes again if the array has dropped them, and return whether it had."""
        self._recover()
        limit_s = self.watchdog_s()
        if limit_s and time.perf_counter() - self._link.asked_at > _IDLE_SHARE * limit_s:
            self._feed_watchdog()
        if not self._dropped or (held := self._held) is None:
            return False
        try:
            self.apply(held)
        finally:
            self._held = held
        return True

    def _feed_watchdog(self) -> None:
        if limit_s := self.watchdog_s():
            self._ask(Request.WATCHDOG, protocol.NUMBER.pack(round(1e3 * limit_s)))

    def _ask(
        self, kind: Request, payload: bytes = b"", reply_size: int = 0, work_s: float = 0
    ) -> bytes:
        try:
            try:
                return self._link.ask(kind, payload, reply_size, work_s)
            except WatchdogError:
                # The device has lost only its beam, and has not acted on the request.
                self._dropped = True
                # A host may take long over its first codebook, and loses nothing by that.
                if kind != Request.WRITE or self._loader.running:
                    self._link.faults.append("the watchdog had put the array in its safe state")
                return self._link.ask(kind, payload, reply_size, work_s)
        except EpisodeError:
            self._in_step = False
            raise

    def _recover(self) -> None:
        if self._in_step:
            return
        self._link.port.reopen()
        if self.watchdog_s():  # HELLO switches it off, and older firmware then stays on its beam.
            self._dropped = True
            self._link.ask(Request.SAFE)
        found, url = hello(self._link, self._setup), self._link.port.url
        if found.identity != self._hello.identity:
            raise DeviceError(f"{url} is now '{found.identity}', not '{self.identity()}'.")
        if found._replace(noise_variance=0) != self._hello._replace(noise_variance=0):
            raise DeviceError(f"{url} came back with other firmware.\nStart bsctl again.")
        self._dropped = True
        self._feed_watchdog()
        self._loader.restore()
        self._in_step = True
        self._link.faults.append("the device was connected again")
