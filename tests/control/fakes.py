"""A clock, a bench and a method whose behaviour the tests of the loop can dictate."""

import numpy as np

from bsctl._support.state import About
from bsctl.antenna.status import ArrayStatus
from bsctl.codebook.rounds import Beam, Round, Waves
from bsctl.codebook.shifts import Codebook, random_shifts
from bsctl.hardware.bench import Outcome, RoundReadings
from bsctl.methods.base import Method, Request
from bsctl.models.values import Arrival, Decision, Design
from bsctl.sounding.taps import Measurements

MS = 1_000_000


class FakeClock:
    """It oversleeps, as real ones do."""

    now = 0

    def now_ns(self):
        return self.now

    def sleep_ns(self, duration_ns):
        self.now += duration_ns + 1000


class FakeBench:
    """A round takes `round_ms(episode, asked)`. `trouble` maps (episode, step) to an error."""

    def __init__(self, clock, round_ms=None, trouble=None, load_calls=1, watchdog_s=None):
        self.clock, self.round_ms = clock, round_ms or (lambda episode, asked: 1)
        self.trouble, self.load_calls, self.watchdog_s = trouble or {}, load_calls, watchdog_s
        self.calls, self.used, self.asked, self.applied, self.heard_at = 0, [], [], {}, []

    def load(self, codebook, budget_s=None):
        self.calls += 1
        if budget_s:
            self.clock.now += round(budget_s * 1e9)
            self._fail(len(self.used), "load")
        if done := budget_s is None or self.calls == self.load_calls:
            self.codebook, self.calls = codebook, 0
        return done

    def run_round(self, episode, asked, taps):
        self.heard_at.append(self.clock.now)
        self.asked.append((episode, asked))
        if not asked.number:
            self.used.append(self.codebook)
        self.clock.now += round(self.round_ms(episode, asked) * MS)
        self._fail(episode, asked.number)
        return RoundReadings(Measurements.of_sums(np.ones(len(asked), np.complex64)))

    def apply_beam(self, episode, beam):
        self._fail(episode, "apply")
        self.applied[episode] = beam
        return Outcome(0, float(episode))

    def keep_alive_s(self):
        return self.watchdog_s

    def keep_alive(self):
        self.heard_at.append(self.clock.now)

    def wire_bytes(self):
        return 7 * len(self.used)

    def take_faults(self):
        return []

    def _fail(self, episode, step):
        if (episode, step) in self.trouble:
            raise self.trouble[episode, step]


class Stepwise(Method):
    """Measures half of its codebook, tries a beam, and may do both once more.

    It aligns badly. But each beam depends on every bit that was measured and learned, and `adopt`
    changes what it knows, so a replay that is wrong in any way gives another beam.
    """

    takes_taps = takes_rounds = True

    def __init__(self, apparatus):
        super().__init__(apparatus)
        self.heard = self.declare("heard", 0j, About.PLACE)
        self.gains = self.declare("gains", np.ones(apparatus.geometry.shape, complex), About.PLACE)

    def design(self, state, probes, rng, codebook):
        response = self.apparatus.response
        base = rng.integers(0, 2**response.bits, (1, *response.shape), np.uint8)
        turned = np.exp(1j * np.angle(state["heard"]) * rng.random(response.shape))
        trim = response.nearest_state(state["gains"])
        shifts = random_shifts(response.shape, probes, rng)
        codebook = codebook or Codebook(base, shifts, trim, response.bits)
        flat = np.ones(response.shape)
        return Design(state, codebook, response.weights(codebook.codes), flat, flat, turned)

    def adopt(self, design):
        self.gains = self.gains * design.tables

    def decide(self, design, measurements):
        return self._decision(design, [measurements])

    def step(self, design, past):
        half, count = len(design.codebook) // 2, len(past)
        if not past:
            return Request(Round(range(half)))
        if count % 2:
            best = self._decision(design, [exchange.measurements for exchange in past])
            return Request(Round(range(0), (best.beam,), count, optional=True), best)
        best = past[-1].request.best
        if count == 4 or past[-1].measurements.sums[0].real < 0:
            return best
        return Request(Round(range(half, 2 * half - 1), (), count, optional=True), best)

    def learn(self, design, decision):
        self.heard = self.heard / 2 + decision.lesson

    def beam_counts(self):
        return np.zeros(self.apparatus.geometry.shape)

    def array_status(self):
        return ArrayStatus("grid with learned gains", 0.5, None, self.gains.copy(), ((1, 2),))

    def _decision(self, design, rounds):
        heard = sum(complex(np.sum(found.values * (1 + found.taps))) for found in rounds)
        floor = np.nansum([found.floor for found in rounds])
        learned = np.angle(self.gains.sum() + self.heard)
        slope = np.array([1e6 * (abs(heard) + floor), 1e6 * learned + len(rounds) / 7]) % 1 - 0.5
        rows, columns = shape = self.apparatus.geometry.shape
        row, column = np.indices(shape)
        turns = slope[0] * (row - rows // 2) + slope[1] * (column - columns // 2)
        response = self.apparatus.response
        codes = response.nearest_state(np.exp(2j * np.pi * turns))
        return Decision(
            Beam(
                (codes + design.codebook.trim) % 2**response.bits,
                Waves(np.ones(1, complex), slope[None], np.zeros((1, 3))),
            ),
            confidence=np.float32(0.5),
            distance_wavelengths=40.0,
            ambiguous=True,
            predicted_power=np.float32(100),
            arrivals=(Arrival(4.25, 0.75), Arrival(9.5, 0.25)),
            lesson=heard,
        )
