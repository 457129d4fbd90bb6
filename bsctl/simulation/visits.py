"""What a controller may be told about an episode: who the user is, when, and roughly where."""

import zlib
from functools import lru_cache

import numpy as np

from bsctl._support.types import Real
from bsctl.channels.matrices import Channels
from bsctl.hardware.profile import Profile
from bsctl.simulation.users import own_users
from bsctl.tracking.visits import Visit

_GPS_MEMORY_S = 20.0
_GPS_WAVES = 32
_UNTIMED_STEP_S = 0.04  # from episode to episode, for the error of users whose times are not known


class Visits:
    """Each episode's user, time and position, the last with the profile's `gps_error_m`.

    A visit depends only on the episode's number and the seed. So a host knows it without asking
    the emulator, and a resumed run gets the same ones.
    """

    def __init__(self, profile: Profile, channels: Channels, seed: int = 0) -> None:
        self._channels, self._seed = own_users(profile) or channels, seed
        self._error_m = profile.simulation.gps_error_m

    def at(self, episode: int) -> Visit:
        visit = self._channels.visit(episode)
        if visit.position_m is None or not self._error_m:
            return visit
        who = (
            episode if visit.user is None else zlib.crc32(str(visit.user).encode(errors="replace"))
        )
        time_s = episode * _UNTIMED_STEP_S if visit.time_s is None else visit.time_s
        paces, starts = _gps_waves(self._seed, who)
        east, north = (
            self._error_m * (2 / _GPS_WAVES) ** 0.5 * np.cos(paces * time_s + starts).sum(1)
        )
        x, y, z = visit.position_m
        return visit._replace(position_m=(x + float(east), y + float(north), z))


@lru_cache(maxsize=1024)
def _gps_waves(seed: int, user: int) -> tuple[Real, Real]:
    """Return the frequencies and phases (x or y, waves) of the cosines whose sum is a user's error.

    With frequencies from a Cauchy distribution, two errors that are t apart have the correlation
    exp(−t / memory), as in the usual model of GPS, and no state has to be kept between them.
    """
    rng, shape = np.random.default_rng([seed, 5, user]), (2, _GPS_WAVES)
    return rng.standard_cauchy(shape) / _GPS_MEMORY_S, rng.uniform(0, 2 * np.pi, shape)
