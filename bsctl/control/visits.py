"""Who each episode's user is, when, and where: from the driver, or else from the simulation."""

import time
from collections.abc import Callable
from typing import Any, TypeAlias

from bsctl.channels.matrices import Channels
from bsctl.control.settings import RunSettings
from bsctl.errors import EpisodeError, InputError
from bsctl.hardware.bench import Bench
from bsctl.hardware.devices import KnowsUsers
from bsctl.methods.base import Method
from bsctl.methods.own import Own
from bsctl.simulation.visits import Visits
from bsctl.tracking.visits import STRANGER, User, Visit, checked_visit

VisitOf: TypeAlias = Callable[[int], Visit]  # by the number of the episode

ONLY_USER = "receiver"  # of a bench that names none


def strangers(episode: int) -> Visit:
    return STRANGER


def takes_visits(kind: type[Method[Any]]) -> bool:
    """Return whether a method can be told of its users, which only one that can stop early is."""
    return kind.takes_rounds or issubclass(kind, Own)


def visits_on(
    bench: Bench, channels: Channels | None, seed: int, track: bool = True, positions: bool = True
) -> VisitOf:
    """Return what a bench says of its users. `channels` and `seed` are those of a rehearsal.

    The user and the time are given only with `track`, and the position only with `positions`. The
    result raises `EpisodeError` if a driver says something that cannot be used.
    """
    if not (track or positions):
        return strangers
    unnamed: str | None = ONLY_USER
    if drivers := [one for one in (bench.receiver, bench.array) if isinstance(one, KnowsUsers)]:
        ask = drivers[0].visit
    elif channels is not None:
        ask = Visits(bench.profile, channels, seed).at
        unnamed = ONLY_USER if ask(0).user is None else None
    else:
        ask = strangers

    def visit_of(episode: int) -> Visit:
        if not isinstance(said := ask(episode), Visit):
            raise EpisodeError(f"A driver's visit() must return a Visit; got {said!r:.60}.")
        user = unnamed if said.user is None else said.user
        try:
            told = (user, said.time_s) if track else (None, None)
            visit = checked_visit(*told, said.position_m if positions else None)
        except InputError as error:
            raise EpisodeError(f"The driver's visit() cannot be used: {error}") from None
        return visit._replace(user=_storable(visit.user))

    return visit_of


def visits_of_run(settings: RunSettings, bench: Bench, channels: Channels | None) -> VisitOf:
    """Return what a run tells its method of each user.

    On real hardware, a timed run fills in the time where the driver gives none, so that a track
    allows for skipped slots and for a pause before resuming. No other run reads a clock.
    """
    rehearsed = channels if settings.is_simulated else None  # others are only for a known prior
    visit_of = visits_on(bench, rehearsed, settings.seed, settings.track, settings.positions)
    if settings.is_simulated or not (settings.track and settings.profile.loop.period_ms):
        return visit_of
    offset_s = time.time() - time.perf_counter()  # the second never steps back

    def with_time(episode: int) -> Visit:
        visit = visit_of(episode)
        now_s = time.perf_counter() + offset_s
        return visit._replace(time_s=now_s) if visit.time_s is None else visit

    return with_time


def visit_advice(channels: Channels, track: bool, positions: bool) -> list[str]:
    """Return what simulated channels lack for --track and --positions."""
    first, advice = channels.visit(0), []
    if track and first.user is None:
        advice.append(
            "These channels name no users, so --track takes them all for one user. To follow cars "
            "on a bundled street, use --channels traffic."
        )
    if positions and all(channels.visit(n).position_m is None for n in range(len(channels))):
        advice.append("These channels have no positions, so --positions has no effect.")
    return advice


def _storable(user: User | None) -> User | None:
    """Return a user that SQLite gives back unchanged: valid text, or a number of 64 bits."""
    if user is None or (isinstance(user, int) and abs(user) < 2**63):
        return user
    return str(user).encode(errors="backslashreplace").decode()
