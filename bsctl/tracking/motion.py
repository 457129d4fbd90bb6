"""A Kalman filter on the direction of one path, with its speed and its acceleration.

A direction is two cosines, one for each axis of the array. Seen from a mast, a user who drives
straight on speeds up and slows down again. With u the unit vector, v its rate, Ω = |v| and ρ the
rate of the logarithm of the distance, geometry gives

    acceleration = −Ω²·u − 2ρ·v        jerk = 6ρΩ²·u + (6ρ² − 3Ω²)·v.

The filter reads ρ from the acceleration and so predicts the jerk. An echo from a flat wall obeys
the same law. How much further jerk to expect is learned for each path, as its *agility*.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

USUAL_SPEED, MOST_SPEED = 0.3, 2.0  # rad/s: a car at 15 m/s, seen from 50 m and from 7 m
GEOMETRY_ERROR = 2.0  # of the predicted jerk, in units of Ω·(Ω² + ρ²)
JERK_LASTS_S = 0.3
MOST_AGILITY = 2000.0
USUAL_SURPRISE, USUAL_ON_ONE_AXIS = 1.0, 0.28  # the geometric means of χ² with 2 and 1 degrees
_FARTHEST_STEP = 0.35  # Ω or ρ times a step, beyond which a cubic does not describe it
_FASTEST_APPROACH = 4.0  # ρ over Ω; a user who comes more directly at the mast hardly turns


class Axis(NamedTuple):
    """One cosine, its two derivatives, and the six distinct entries of their covariance."""

    place: float
    speed: float
    acceleration: float
    pp: float
    ps: float
    pa: float
    ss: float
    sa: float
    aa: float

    def advanced(self, t: float, jerk: float, noise: float) -> "Axis":
        """Return it `t` seconds later, under a known `jerk` and a white one of density `noise`."""
        place, speed, acceleration, pp, ps, pa, ss, sa, aa = self
        half = t * t / 2
        with_a, with_s = pa + t * sa + half * aa, ps + t * ss + half * sa
        return Axis(
            place + t * speed + half * (acceleration + jerk * t / 3),
            speed + t * acceleration + half * jerk,
            acceleration + t * jerk,
            pp + t * (ps + with_s) + half * (pa + with_a) + noise * t**5 / 20,
            with_s + t * with_a + noise * t**4 / 8,
            with_a + noise * t**3 / 6,
            ss + t * (2 * sa + t * aa) + noise * t**3 / 3,
            sa + t * aa + noise * half,
            aa + noise * t,
        )

    def corrected(self, offset: float, variance: float) -> "Axis":
        """Return it after a measurement that lay `offset` from its place, with that `variance`."""
        place, speed, acceleration, pp, ps, pa, ss, sa, aa = self
        of_p, of_s, of_a = (own / (abs(pp) + variance) for own in (pp, ps, pa))
        return Axis(
            place + of_p * offset,
            speed + of_s * offset,
            acceleration + of_a * offset,
            *(pp - of_p * pp, ps - of_p * ps, pa - of_p * pa),
            *(abs(ss - of_s * ps), sa - of_s * pa, abs(aa - of_a * pa)),
        )


class Motion(NamedTuple):
    up: Axis
    along: Axis
    agility: float

    @classmethod
    def begin(
        cls, place: Sequence[float], variances: Sequence[float], speed: float = 0
    ) -> "Motion":
        """Return a path at `place` whose speed is not known, but may well be as high as `speed`."""
        speed = min(max(speed, USUAL_SPEED), MOST_SPEED)
        up, along = (
            Axis(own, 0, 0, variance, 0, 0, speed**2, 0, 4 * speed**4)
            for own, variance in zip(place, variances, strict=True)
        )
        return cls(up, along, 1.0)

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Motion":
        return cls(Axis(*numbers[:9]), Axis(*numbers[9:18]), numbers[18])

    def numbers(self) -> tuple[float, ...]:
        return (*self.up, *self.along, self.agility)

    @property
    def speed(self) -> float:
        return math.hypot(self.up.speed, self.along.speed)

    @property
    def has_heading(self) -> bool:
        """Whether more is known of its speed than of a new path's.

        Wrong directions can make it so unsure that any direction fits. It would never recover.
        """
        return max(self.up.ss, self.along.ss) < MOST_SPEED**2

    def advanced(self, elapsed_s: float, creep: float) -> "Motion":
        """Return where the path is expected `elapsed_s` later.

        At an agility of 1, unforeseen jerk moves it by about `creep` in one step, however long.
        """
        up, along = self.up, self.along
        ahead = math.sqrt(max(1 - up.place**2 - along.place**2, 0.1))
        turning = self.speed**2 + ((up.place * up.speed + along.place * along.speed) / ahead) ** 2
        fastest = _FARTHEST_STEP / (elapsed_s + 1e-6)
        turning = min(turning, fastest**2)
        pull = sum(own.speed * (own.acceleration + turning * own.place) for own in (up, along))
        limit = min(_FASTEST_APPROACH * math.sqrt(turning), fastest)
        rho = min(max(-pull / (2 * (self.speed**2 + up.ss + along.ss) + 1e-30), -limit), limit)
        unsure = GEOMETRY_ERROR * self.speed * (turning + rho**2)
        noise = (
            unsure**2 * JERK_LASTS_S + 20 * (self.agility * creep) ** 2 / (elapsed_s + 1e-4) ** 5
        )
        by_place, by_speed = 6 * rho * turning, 6 * rho**2 - 3 * turning
        up, along = (
            own.advanced(elapsed_s, by_place * own.place + by_speed * own.speed, noise)
            for own in (up, along)
        )
        return Motion(up, along, self.agility)

    def surprise(self, offsets: Sequence[float], variances: Sequence[float]) -> float:
        """Return the squared distance of a measurement, in standard deviations."""
        pairs = zip((self.up, self.along), offsets, variances, strict=True)
        return sum(offset**2 / (abs(own.pp) + variance) for own, offset, variance in pairs)

    def corrected(self, offsets: Sequence[float], variances: Sequence[float]) -> "Motion":
        """Return it after a measurement. A surprise raises the agility, and none lowers it.

        An axis that was not measured has an infinite variance.
        """
        usual = USUAL_ON_ONE_AXIS if math.inf in variances else USUAL_SURPRISE
        surprise = self.surprise(offsets, variances)
        agility = self.agility * min(max(surprise / usual, 0.1), 100) ** 0.4
        return Motion(
            self.up.corrected(offsets[0], variances[0]),
            self.along.corrected(offsets[1], variances[1]),
            min(max(agility, 1.0), MOST_AGILITY),
        )
