"""The cases that compare ways to choose among stored beams, on measured sweeps or a simulation."""

import hashlib
import logging
from dataclasses import dataclass, replace
from typing import cast

from bsctl._support.bundle import Arrays
from bsctl._support.options import flag
from bsctl.channels.matrices import Channels
from bsctl.channels.sweeps import Sweeps
from bsctl.control.clock import SystemClock
from bsctl.control.designers import Redesigner
from bsctl.control.loop import Loop
from bsctl.control.options import RunOptions
from bsctl.control.visits import visits_on
from bsctl.errors import InputError
from bsctl.evaluation.cases import SWEEP, Case, figures_of, scored_of
from bsctl.evaluation.grid import labelled
from bsctl.evaluation.options import EvaluateOptions
from bsctl.hardware.bench import open_bench
from bsctl.hardware.book import book_weights
from bsctl.hardware.profile import LoopSection, Profile
from bsctl.methods import METHODS
from bsctl.methods.engine import Engine
from bsctl.methods.loading import named_class
from bsctl.methods.plain_selectors import EvenlySpaced, Neighbours, OwnSelector
from bsctl.methods.selecting import AdaptiveSelecting, Selecting
from bsctl.models.book.model import SHORTFALL_DB
from bsctl.simulation.book import PlayedSweeps, radio_for
from bsctl.simulation.radio import Radio

ADAPTIVE, EVEN, NEIGHBOURS = "adaptive", "evenly-spaced", "neighbours"
_PLAIN_PROBES = {EVEN: 8, NEIGHBOURS: 3}  # unless --probes says otherwise
_BUILT_IN = (ADAPTIVE, EVEN, NEIGHBOURS, SWEEP)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BookSite:
    """A radio with stored beams, and the measured sweeps or the channels that it is tried on."""

    air: Channels | Sweeps
    profile: Profile
    episodes: int

    @property
    def beams(self) -> int:
        return self.profile.array.beams or 0

    @property
    def scored(self) -> int:
        return scored_of(self.episodes)

    def measured_digest(self) -> str:
        """Return a digest of the beams' weights, and of any sweeps."""
        digest = hashlib.sha256(book_weights(self.profile.array).tobytes())
        if isinstance(air := self.air, Sweeps):
            digest.update(
                air.power_db.tobytes() + ascii([*map(air.visit, range(len(air)))]).encode()
            )
        return digest.hexdigest()

    def method(self, case: Case) -> Selecting:
        if case.own:
            kind = named_class(case.own) if isinstance(case.own, str) else case.own
            return OwnSelector(self.beams, cast(type, kind), case.method, case.seed)
        if case.shortfall_db is not None:
            weights = book_weights(self.profile.array) if self.profile.array.weights else None
            return AdaptiveSelecting(self.beams, weights, case.shortfall_db, case.seed)
        return (Neighbours if case.method == NEIGHBOURS else EvenlySpaced)(self.beams, case.probes)

    def play(self, case: Case) -> Arrays:
        """Return the `figures_of` the episodes."""
        profile, channels = self.profile.changed("simulation", snr_db=case.snr_db), None
        if isinstance(self.air, Sweeps):
            played = profile.simulation.sweeps
            radio = cast(Radio, PlayedSweeps(self.air, played.shuffle if played else None))
        else:
            radio, channels = radio_for(profile, self.air, case.seed), self.air
        engine = Engine(self.method(case), 1, None, case.seed)
        with open_bench(profile, lambda: radio) as bench:
            visits = visits_on(bench, channels, case.seed, case.track, case.positions)
            loop = Loop(engine, bench, Redesigner(), SystemClock(), LoopSection(), visits=visits)
            return figures_of(loop.run(range(self.episodes)), radio, self.episodes)


def book_cases(site: BookSite, options: EvaluateOptions, common: RunOptions) -> list[Case]:
    """Return the cases of the methods that were named, and of the plain ways."""
    given = options.given | common.given
    idle = ["bits", "shape", "taps", "most_probes", "wideband"]
    for name in idle + ["snr_db", "speed_m_per_s"] * isinstance(site.air, Sweeps):
        if name in given:
            _log.warning("%s has no effect on these stored beams.", flag(name))
    named = options.methods if "methods" in given else [ADAPTIVE]
    counts = [count for count in options.probes if count != "auto"] if "probes" in given else []
    if any(count > site.beams for count in counts):
        raise InputError(f"--probes cannot exceed the {site.beams:,} beams. Use fewer.")
    cases = []
    for label, method in labelled(dict.fromkeys([*named, *_BUILT_IN[1:]])).items():
        case = Case(label, site.beams, track=common.track, positions=common.uses_positions)
        if label == ADAPTIVE:
            shortfalls_db = options.shortfall_db if "shortfall_db" in given else [SHORTFALL_DB]
            cases += [replace(case, shortfall_db=own) for own in shortfalls_db]
        elif label in _PLAIN_PROBES:
            usual = min(_PLAIN_PROBES[label], site.beams)
            cases += [replace(case, probes=count) for count in counts or [usual]]
        elif label == SWEEP:
            cases.append(case)
        elif label in METHODS or (isinstance(method, str) and ":" not in method):
            raise InputError(
                f"{label} is no way to choose among stored beams. Choose from: "
                f"{', '.join(_BUILT_IN)}; or name a class of your own as FILE.py:Class."
            )
        else:
            cases.append(replace(case, own=method))
    snrs_db = () if isinstance(site.air, Sweeps) else options.snr_db
    return [
        replace(case, snr_db=snr_db, speed_m_per_s=speed, seed=seed)
        for speed in dict.fromkeys(options.speed_m_per_s or [None])
        for snr_db in dict.fromkeys(snrs_db or [site.profile.simulation.snr_db])
        for case in dict.fromkeys(cases)
        for seed in range(options.seeds)
    ]
