"""An episode for a user with a name or a position: follow the path, and search only if need be."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bsctl._support.types import Real
from bsctl.codebook.rounds import FEW_TAPS, Beam, Round
from bsctl.methods.adaptive.glance import ReceiverFacts, glance_at
from bsctl.methods.adaptive.rounds import BEST_CONFIDENCE, MOST_ROUNDS, Start
from bsctl.methods.adaptive.track import Track
from bsctl.methods.adaptive.tracker import Followed, Tracker
from bsctl.methods.base import RunRound
from bsctl.models.base import NEW_SITE
from bsctl.models.following import Follower, Sighting
from bsctl.models.values import Decision, Design
from bsctl.tracking.visits import Visit

HOPELESS_DB = 7.0  # of expected loss by pointing for each probe of a search, which is then cheaper
# A beam that lags by less stays as it was measured, so that the episode is one request and one
# reply. A track's next beam makes up for it, but a user who was only pointed at may have none.
WORTH_MOVING_DB, WORTH_MOVING_POINTED_DB = 1.0, 0.18
FAR_DB = 3.0  # if the beam seems to lag by more, it may have heard another path by a side lobe
FADED, LOST = 0.7, 2.0  # nats, or 3 and 9 dB, that a path's power falls in one episode
LOOKS_WITHOUT_TAPS = 2  # on a weak path, since one sum shows a rival less surely than taps do
SAME_PLACE = 0.5  # the overlap above which a path has not moved
# A weak path may have a stronger rival that the looks have missed, and an array that is still being
# learned may not gather what it should.
WEAK_CONFIDENCE, WEAK_CONFIDENCE_WITHOUT_TAPS = 0.96, 0.85
LEARNING_CONFIDENCE, LOST_CONFIDENCE = 0.7, 0.3
REPEAT_EVERY = 25  # episodes, or a codebook, between the lessons of a user who stands still
EAGER, EAGER_LESSON = 0.5, 12  # the curiosity above which a lesson has so many probes
AUDIBLE = 10.0  # times the noise of its taps that a beam on a path must measure
LOOK_TAPS = 6  # that a device has to send for a round with a look


class Means(NamedTuple):
    """What the adaptive method lends to an episode of the tracker."""

    follower: Follower[Any]
    design: Design[Any]  # the follower's own
    search: Callable[[Start], Decision]
    receiver: ReceiverFacts
    has_taps: bool
    in_phase: bool  # whether the phase holds within a round
    curiosity: float
    first_round: int  # the probes that a search begins with


def follow_user(tracker: Tracker, visit: Visit, means: Means, run_round: RunRound) -> Decision:
    """Choose a beam. The `tracker` does not change until it learns from the decision."""
    episode = _Episode(tracker, visit, means, run_round)
    if reason := episode.why_not_to_follow():
        return episode.search(reason)
    episode.follow()
    if reason := episode.why_to_search():
        return episode.search(reason)
    return episode.decision()


class _Episode:
    """One episode of the tracker. `track` is what is believed so far, if anything."""

    def __init__(self, tracker: Tracker, visit: Visit, means: Means, run_round: RunRound) -> None:
        self._tracker, self._visit, self._means, self._run_round = tracker, visit, means, run_round
        self._follower, self._budget = means.follower, len(means.design.codebook)
        self._rounds = self._probes = 0
        self._lesson = Followed(visit, None)
        self._aimed: Decision | None = None
        self._lag_db = self._drop = 0.0
        self._nearby = tracker.places.near(visit.position_m, self._follower.kind)
        self._is_silent = False
        self.track: Track | None = None
        if recalled := tracker.tracks.recall(visit):
            track, elapsed_s = Track.of(recalled.row), recalled.elapsed_s
            self._is_silent = track.is_stale(elapsed_s) and track.turn > 0
            if track.kind == self._follower.kind and not self._is_silent:
                path = self._follower.advanced(track.path, elapsed_s)
                self.track = track._replace(path=path, interval_s=elapsed_s)
        self._is_known = self.track is not None
        if self.track is None and self._nearby:
            self.track = tracker.pointed_at(self._nearby, self._follower)

    def why_not_to_follow(self) -> str | None:
        if self.track is None:
            return "long silence" if self._is_silent else "new user"
        if not self._follower.can_scout:
            return "array not known well enough"
        if self.track.is_lost:
            return "path lost"
        if self._follower.doubt_db(self.track.path) > HOPELESS_DB * self._means.first_round:
            return "heading unknown"
        return "too few probes" if self._budget < 4 else None

    def follow(self) -> None:
        """Measure the path. A beam that has to move far is tried, and one that fades is scouted."""
        track = self.track
        assert track is not None
        doubt_db = self._follower.doubt_db(track.path)
        has_scouts = track.needs_scouts(doubt_db)
        part = self._lesson_part(track) or self._look_part(track, has_scouts)
        if part and has_scouts and not self._tracker.has_room(len(part) + 2):  # so they take turns
            has_scouts = track.unscouted >= track.unlooked or doubt_db > WORTH_MOVING_DB
            part = range(0) if has_scouts else part
        self._glance(track, part, has_scouts)
        if self._drop > LOST or self._budget - self._probes < 4:
            return
        if self._lag_db > FAR_DB:
            self._confirm()
        elif self._drop > FADED and not has_scouts:
            self._glance(track, range(0), has_scouts=True)

    def why_to_search(self) -> str | None:
        assert self.track is not None
        if not self._is_known:
            is_there = self._drop < FADED and self._tracker.is_usual(self.track.log_power)
            return None if is_there else "new user"
        if self._drop > LOST:
            return "path lost"
        return "stronger path" if self.track.suspects_rival() else None

    def decision(self, unsearched: str | None = None) -> Decision:
        """Return the beam on the path. `unsearched` is the reason for a search that cannot be."""
        is_lost, is_named = unsearched is not None, self._visit.user is not None
        track, aimed = self.track, self._aimed
        assert track is not None
        assert aimed is not None
        power = math.exp(track.log_power)
        worth_moving_db = WORTH_MOVING_DB if self._is_known else WORTH_MOVING_POINTED_DB
        if self._lag_db > (FAR_DB if self._tracker.hurried else worth_moving_db):
            aimed = self._follower.aim(self._means.design, track.path)
        lesson = self._lesson_with(track._replace(is_lost=is_lost), bool(self._lesson.teaching))
        return aimed._replace(
            confidence=LOST_CONFIDENCE if is_lost else self._confidence(track),
            predicted_power=power,
            tracked=is_named and not is_lost,
            search=unsearched if is_named else None,
            lesson=lesson._replace(pointed=None if self._is_known else not is_lost),
        )

    def search(self, reason: str) -> Decision:
        """Search, and keep the path that has been followed if nothing stronger is found."""
        fallback = self.decision(unsearched=reason) if self._aimed else None
        if fallback and (self._probes >= self._budget or self._rounds >= MOST_ROUNDS):
            return fallback
        is_named = self._visit.user is not None
        start = Start(self._rounds, self._probes, fallback, self._favour(), is_followed=is_named)
        found = self._means.search(start)
        if found is fallback:
            return found
        track = self._track_of(found)
        if fallback and self.track and track and track.log_power < self.track.log_power - FADED / 2:
            track = self.track.after_false_alarm()._replace(rival=1)
            found = self.decision()._replace(confidence=found.confidence, lesson=found.lesson)
        pointed = False if self._aimed and not self._is_known else None
        lesson = self._lesson_with(track, True)
        lesson = lesson._replace(searched=found.lesson, teaching=0, pointed=pointed)
        return found._replace(tracked=False, search=reason if is_named else None, lesson=lesson)

    def _confirm(self) -> None:
        """Measure a beam on the path where it has just been located."""
        located = self.track
        assert located is not None
        self._glance(located, range(0), has_scouts=False)
        self.track, self._drop = located, math.inf if self._drop > FADED else 0.0

    def _confidence(self, track: Track) -> float:
        if self._means.curiosity > EAGER:
            return LEARNING_CONFIDENCE
        if track.is_weak(self._tracker.log_power):
            return WEAK_CONFIDENCE if self._means.has_taps else WEAK_CONFIDENCE_WITHOUT_TAPS
        return BEST_CONFIDENCE

    def _glance(self, track: Track, part: range, has_scouts: bool) -> None:
        """Measure one round on `track`, and put what follows from it in its place."""
        means, turn = self._means, int(track.turn)
        aimed = self._follower.aim(means.design, track.path)
        beams: tuple[Beam, ...] = (aimed.beam,)
        if has_scouts:
            sparing = self._is_known and not (self._rounds or track.has_slipped())
            scouts = self._follower.scouts(means.design, track.path, turn, means.in_phase, sparing)
            beams = *scouts, *beams
        if not self._tracker.has_room(len(part) + len(beams)):
            beams = beams[-self._tracker.room :]
            part = part[: self._tracker.room - len(beams)]
        part = part[: self._budget - self._probes - len(beams)]
        taps = LOOK_TAPS if len(part) == 1 else None if part else FEW_TAPS
        measured = self._run_round(Round(part, beams, self._rounds, self._rounds > 0, taps))
        if measured is None:
            return
        self._aimed, self._rounds = aimed, self._rounds + 1
        self._probes += len(measured)
        if len(measured) < len(part) + len(beams):  # the slot had time only for the last beams
            self._lesson = self._lesson._replace(too_long=len(part) + len(beams))
            part, beams = range(0), beams[-len(measured) :]
            track = track._replace(unlooked=0)  # or a look that never fits keeps the scouts out
        wide = means.design.weights[part.start : part.stop]
        glance = glance_at(measured, wide, aimed.beam, means.receiver)
        track = self._located(track, Sighting(beams, glance.values, glance.noise, means.in_phase))
        if math.exp(track.log_power) < AUDIBLE * glance.noise * len(measured.taps) + 1e-290:
            self._drop = math.inf
        if part:
            usual = math.exp(self._tracker.log_probe + track.log_power) + 1e-300
            track = track.with_look(glance.elsewhere / usual)
        elif self.track and self._rounds > 1:  # the first round's look still counts
            track = track._replace(rival=self.track.rival)
        if len(part) >= means.first_round > 1:
            self._lesson = self._lesson._replace(measured=measured, teaching=len(part))
        self.track = track

    def _located(self, track: Track, sighting: Sighting) -> Track:
        """Return `track` after a sighting, and note how far its power and its beam are off."""
        has_scouts, power = len(sighting.beams) > 1, abs(sighting.values[-1]) ** 2
        fix = (
            self._follower.locate(self._means.design, track.path, sighting) if has_scouts else None
        )
        best = fix.power if fix else power
        self._drop, self._lag_db = track.log_power - math.log(best + 1e-300), 0.0
        if has_scouts and not fix:
            self._drop = math.inf
        if fix is None or self._drop > LOST:
            return track.with_power(power)
        self._lag_db = fix.lag_db
        return track.with_power(best)._replace(path=fix.path, unscouted=0, turn=track.turn + 1)

    def _lesson_part(self, track: Track) -> range:
        """Return the probes of the codebook for a lesson, if one is due and has room."""
        tracker, means = self._tracker, self._means
        count = max(means.first_round + 1, EAGER_LESSON * (means.curiosity > EAGER))
        if tracker.owed <= means.first_round or not tracker.has_room(count + 2):
            return range(0)
        # A user who stands still tells nothing new of the site, but may of the array.
        may_repeat = means.curiosity > NEW_SITE and track.untaught >= REPEAT_EVERY
        return range(count if may_repeat or not self._is_repeat(track) else 0)

    def _look_part(self, track: Track, has_scouts: bool) -> range:
        tracker, means = self._tracker, self._means
        if not track.needs_look(tracker.log_power, has_scouts):
            return range(0)
        count = 1 if means.has_taps or not track.is_weak(tracker.log_power) else LOOKS_WITHOUT_TAPS
        first = tracker.followed * count % (self._budget - count + 1)  # each probe has its nulls
        return range(first, first + count)

    def _is_repeat(self, track: Track) -> bool:
        places = np.array([track.taught])
        overlap = self._follower.overlaps(places, self._follower.place(track.path))[0]
        return self._is_known and overlap > SAME_PLACE

    def _lesson_with(self, track: Track | None, teaches: bool) -> Followed:
        if track is None or not (teaches or self._visit.position_m):
            return self._lesson._replace(track=track)
        is_repeat = self._is_repeat(track)
        if teaches:
            taught = track.taught if is_repeat else self._follower.place(track.path)
            track = track._replace(taught=taught, untaught=0)
        return self._lesson._replace(track=track, is_repeat=is_repeat)

    def _favour(self) -> Real | None:
        if self._nearby is None:
            return None
        return self._follower.favour(self._means.design, self._nearby.places, self._nearby.chances)

    def _track_of(self, found: Decision) -> Track | None:
        """Return the track after a search, which goes on from the last one where it can."""
        last = self.track if self._is_known else None
        path = self._follower.begin(found.lesson.aimed, last and last.path)
        if path is None or not (power := found.lesson.power):
            return None
        if last is None:
            return Track(path, self._follower.place(path), self._follower.kind, math.log(power))
        track = last.with_power(power)._replace(path=path, rival=0, unscouted=0, is_lost=False)
        is_same = abs(track.log_power - last.log_power) < FADED / 2 and last.suspects_rival()
        return track.after_false_alarm()._replace(rival=1) if is_same else track
