"""What is remembered of users who have a name or a position, and what their episodes teach."""

import math
from typing import Any, NamedTuple

import numpy as np

from bsctl._support.state import About, Learner
from bsctl.methods.adaptive.rounds import Lesson
from bsctl.methods.adaptive.track import TRACK_NUMBERS, Track
from bsctl.models.following import PLACE_NUMBERS, Follower
from bsctl.models.values import Decision, Design
from bsctl.sounding.taps import Measurements
from bsctl.tracking.places import Nearby, Places
from bsctl.tracking.visits import Tracks, Visit

LEAST_TEACHING, MOST_TEACHING = 0.25, 6.0  # probes an episode, which are saved up for a lesson
POINTED = 1.2  # nats under the site's usual path, beyond which a position alone is not enough
MEMORY = 100  # episodes
LEAST_ROOM = 2  # measurements: the beam, and a scout or a look
# A position is probed directly while that succeeds four times in five.
POINTED_WELL, POINTED_BADLY = 0.01, -0.04


class Followed(NamedTuple):
    """The lesson of a decision of the tracker.

    Attributes:
        track: The user's, after this episode. It is None if nothing was found.
        searched: The lesson of the search, if there was one.
        measured: A round that began with `teaching` probes, from which the model is to learn.
        pointed: Whether the user was where its position pointed, if that was tried.
        too_long: The measurements of a round that had to be shortened for lack of time, or 0.
    """

    visit: Visit
    track: Track | None
    searched: Lesson | None = None
    measured: Measurements | None = None
    teaching: int = 0
    pointed: bool | None = None
    is_repeat: bool = False
    too_long: int = 0


class Tracker(Learner):
    """Keeps the tracks and the places, and a few numbers about all users.

    Attributes:
        followed: How many episodes these numbers rest on.
        log_power: Of a beam on the site's usual path, in the receiver's units.
        log_probe: What a probe of the codebook usually measures of a path, over its beam.
        log_reach: The expected loss in dB up to which a position is probed directly.
        owed: The probes that have been saved up since an episode last taught the model.
        room: The most measurements that a round is planned with, since a longer one had no time.
        hurried: For how many more episodes that holds.
        idle: The share of recent episodes that taught the model nothing.
    """

    def __init__(self, elements: int) -> None:
        self.tracks, self.places = Tracks(TRACK_NUMBERS), Places(PLACE_NUMBERS)
        self.followed = self.declare("tracker.followed", 0, About.RUN, least=0)
        self.log_power = self.declare("tracker.log_power", 0.0, About.RUN, most=700)
        self.log_probe = self.declare("tracker.log_probe", -math.log(elements), About.RUN, most=99)
        self.log_reach = self.declare("tracker.log_reach", 0.5, About.PLACE, most=10)
        self.owed = self.declare("tracker.owed", 0.0, About.RUN)
        self.room = self.declare("tracker.room", LEAST_ROOM, About.RUN, least=LEAST_ROOM)
        self.hurried = self.declare("tracker.hurried", 0, About.RUN, least=0)
        self.idle = self.declare("tracker.idle", 0.0, About.RUN)

    def predict(
        self, visit: Visit, follower: Follower[Any], design: Design[Any]
    ) -> Decision | None:
        """Return the beam for a known user, or None if another model has taken over since."""
        row, elapsed_s = self.tracks.require(visit)
        if (track := Track.of(row)).kind != follower.kind:
            return None
        elapsed_s = 0 if track.is_stale(elapsed_s) else elapsed_s
        return follower.aim(design, follower.advanced(track.path, elapsed_s))

    def has_room(self, measurements: int) -> bool:
        return not self.hurried or measurements <= self.room

    def is_usual(self, log_power: float) -> bool:
        """Whether a path is so strong that no other is likely to be stronger."""
        return log_power > self.log_power - POINTED

    def pointed_at(self, nearby: Nearby, follower: Follower[Any]) -> Track | None:
        """Return a track from a position alone, if that is likely to find the strongest path."""
        log_power = self.log_power + float(np.average(nearby.strengths, weights=nearby.chances))
        if not (self.followed and self.is_usual(log_power)):
            return None
        path = follower.interpolated(nearby.places, nearby.chances, nearby.offsets_m)
        if path is None or follower.doubt_db(path) > math.exp(self.log_reach):
            return None
        return Track(path, follower.place(path), follower.kind, log_power)

    def learn(self, followed: Followed, follower: Follower[Any], curiosity: float) -> None:
        visit, track = followed.visit, followed.track
        has_taught = bool(followed.searched or followed.teaching)
        self.owed = (
            0.0 if has_taught else self.owed + max(curiosity * MOST_TEACHING, LEAST_TEACHING)
        )
        self.hurried = max(self.hurried - 1, 0)
        if followed.too_long:
            self.room, self.hurried = max(followed.too_long // 2, LEAST_ROOM), 2 * MEMORY
        self.idle += ((not has_taught) - self.idle) / MEMORY
        if followed.pointed is not None:
            change = POINTED_WELL if followed.pointed else POINTED_BADLY
            self.log_reach = min(max(self.log_reach + change, -1), 2.5)
        if track is None:
            if visit.user is not None:
                self.tracks.forget(visit.user)
            return
        self.tracks.note(visit, track.row())
        self.followed += 1
        self.log_power += (track.log_power - self.log_power) / min(self.followed, 10 * MEMORY)
        if visit.position_m is not None and not (followed.is_repeat or track.is_lost):
            strength, place = track.log_power - self.log_power, follower.place(track.path)
            self.places.note(visit.position_m, follower.kind, strength, place, follower.overlaps)

    def note_stranger(self) -> None:
        """Count an episode with neither a name nor a position, which is always a search."""
        self.idle -= self.idle / MEMORY

    def note_probes(self, lesson: Lesson) -> None:
        """Learn from a confirmed guess what the codebook's probes measure of a path."""
        values = lesson.heard.arrivals[0, : lesson.heard.probes]
        ratio = float((abs(values) ** 2).mean()) / (
            lesson.guess.decision.predicted_power or math.inf
        )
        if 1e-9 < ratio < 1e9:
            self.log_probe += (math.log(ratio) - self.log_probe) / (MEMORY / 5)
