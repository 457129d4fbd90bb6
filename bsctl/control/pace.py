"""How long rounds take on this bench, so that none is started that would overrun its slot."""

from collections import deque
from typing import TypeVar

from bsctl.codebook.rounds import Round

Kind = TypeVar("Kind")

_KEPT = 5  # times of each kind; their median ignores two that the system interrupted
_STALE_EPISODES = 100  # so that a slow spell of the machine does not rule a round out for long
_MARGIN = 1.15  # the times of one kind of round differ by about this much
_LEAST_PROBES = 3  # a path has two complex unknowns, and one probe more tests it


class Typical:
    """The median of the last few times, and the episode of the last."""

    def __init__(self) -> None:
        self._recent: deque[int] = deque(maxlen=_KEPT)
        self.ns = self.episode = 0

    def is_reliable(self, episode: int) -> bool:
        """Return whether the times are fresh, and too many for one interruption to matter."""
        return len(self._recent) > 2 and episode - self.episode <= _STALE_EPISODES

    def add(self, took_ns: int, episode: int) -> None:
        if episode - self.episode > _STALE_EPISODES and took_ns < self.ns:
            self._recent.clear()
        self._recent.append(took_ns)
        self.ns, self.episode = sorted(self._recent)[(len(self._recent) - 1) // 2], episode


class Pace:
    """Learns the time of each kind of round, and of the close of an episode.

    Rounds are of one kind if they have as many probes of the codebook, and as many beams. A
    round's time includes the method's step after it. The close is applying the beam and learning.
    """

    def __init__(self) -> None:
        self._rounds: dict[tuple[int, int], Typical] = {}
        self._closes: dict[bool, Typical] = {}
        self._estimate = Typical()  # the method's step after probes of the codebook
        self._first_probe = Typical()  # a search's first round, over its probes
        self._episode = 0

    def note_round(self, asked: Round, bench_ns: int, step_ns: int) -> None:
        self._note(self._rounds, (len(asked.part), len(asked.beams)), bench_ns + step_ns)
        if not asked.beams:
            self._estimate.add(step_ns, self._episode)
        if not (asked.beams or asked.number):
            self._first_probe.add((bench_ns + step_ns) // len(asked), self._episode)

    def note_close(self, sent_beam: bool, took_ns: int) -> None:
        """Note the end of an episode. Its beam need not be sent if the last round ended on it."""
        self._note(self._closes, sent_beam, took_ns)
        self._episode += 1

    def fits(self, asked: Round, left_ns: int) -> bool:
        """Return whether `asked` and the close of the episode are expected within `left_ns`."""
        needed_ns = self._round_ns(len(asked.part), len(asked.beams)) + self._close_ns()
        if asked.beams:  # a beam is usually accepted at once, but one that is not needs an estimate
            needed_ns += self._estimate.ns
        return needed_ns * _MARGIN <= left_ns

    def fits_as_only_round(self, asked: Round, left_ns: int) -> bool:
        """Return whether an episode of that one round, which ends on its last beam, would fit."""
        probes, beams = len(asked.part), len(asked.beams)
        round_ns = self._known_ns(probes, beams)
        if round_ns is None:
            round_ns = self._round_ns(0, beams) + probes * self._first_probe.ns
        return (round_ns + self._close_without_beam_ns()) * _MARGIN <= left_ns

    def probes_that_fit(self, wanted: int, left_ns: int) -> int:
        """Return how many of the `wanted` probes a first round has time for, down to half of them.

        It keeps them all if the episode would clearly be late even then, or if most of the round's
        time goes to the method's step, which fewer probes would hardly shorten.
        """
        if not self._first_probe.is_reliable(self._episode):
            return wanted
        probe_ns, close_ns = max(self._first_probe.ns, 1), self._close_ns()
        least = max(wanted // 2, _LEAST_PROBES)
        is_hopeless = least * probe_ns + close_ns > left_ns * _MARGIN
        if is_hopeless or 2 * self._estimate.ns > wanted * probe_ns:
            return wanted
        return min(max(int((left_ns / _MARGIN - close_ns) / probe_ns), least), wanted)

    def _known_ns(self, probes: int, beams: int) -> float | None:
        known = self._rounds.get((probes, beams))
        return known.ns if known and known.is_reliable(self._episode) else None

    def _round_ns(self, probes: int, beams: int) -> float:
        if (known_ns := self._known_ns(probes, beams)) is not None:
            return known_ns
        return self._scaled_ns(probes, of_beams=False) + self._scaled_ns(beams, of_beams=True)

    def _scaled_ns(self, count: int, of_beams: bool) -> float:
        """Bound the time of `count` probes or beams by that of the rounds that are known."""
        if not count:
            return 0
        bounds = [
            typical.ns * max(count / kind[of_beams], 1)
            for kind, typical in self._rounds.items()
            if kind[of_beams]
        ]
        if of_beams and (close := self._closes.get(True)):
            bounds.append(close.ns * count)
        return min(bounds, default=0)

    def _close_ns(self) -> float:
        """Allow for sending a beam, since the one that is chosen may not be the last one tried."""
        if close := self._closes.get(True):
            return close.ns
        return self._round_ns(0, 1) + self._close_without_beam_ns()

    def _close_without_beam_ns(self) -> float:
        return close.ns if (close := self._closes.get(False)) else 0

    def _note(self, times: dict[Kind, Typical], kind: Kind, took_ns: int) -> None:
        if kind not in times:
            times[kind] = Typical()
        times[kind].add(took_ns, self._episode)
