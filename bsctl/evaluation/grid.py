"""From the options of `evaluate` to its cases."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

from bsctl._support.options import flag
from bsctl._support.types import Shape
from bsctl.control.options import MOST_PROBES, RunOptions
from bsctl.errors import InputError
from bsctl.evaluation.cases import SWEEP, Case
from bsctl.evaluation.options import EvaluateOptions
from bsctl.hardware.profile import Profile
from bsctl.methods import METHODS
from bsctl.methods.arguments import MAX_WEIGHTS
from bsctl.methods.base import Method
from bsctl.methods.loading import method_label, resolve_method
from bsctl.methods.own import Own
from bsctl.models.values import SHORTFALL_DB, Feedback

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Grid:
    """The values of each condition. Every combination that a method can run is a case.

    Attributes:
        methods: Each method as it was given, by its label.
        shapes: None stands for the profile's, here and in `speeds_m_per_s`.
        x_axis: The field of `Case` that was given the most values.
    """

    methods: Mapping[str, str | type]
    probes: Sequence[int | Literal["auto"]]
    most_probes: int
    shortfalls_db: Sequence[float]
    taps: Sequence[bool]
    bits: Sequence[int]
    snrs_db: Sequence[float]
    shapes: Sequence[Shape | None]
    speeds_m_per_s: Sequence[float | None]
    feedback: Feedback
    wideband: bool
    track: bool
    positions: bool
    over_episodes: bool
    x_axis: str

    @classmethod
    def of(
        cls, profile: Profile, options: EvaluateOptions, common: RunOptions, wideband: bool
    ) -> "Grid":
        """Complete the conditions that a user gave with the profile's."""
        for name in ("most_probes", "shortfall_db"):
            if name in options.given | common.given and "auto" not in options.probes:
                _log.warning("%s does nothing without --probes auto.", flag(name))

        has_taps = profile.receiver.feedback != "power"
        if any(options.taps) and not (has_taps or common.track):
            _log.warning("--taps has no effect, because power feedback is one number a probe.")
        return cls(
            methods=labelled(dict.fromkeys([*options.methods, SWEEP])),
            probes=options.probes,
            most_probes=common.most_probes or MOST_PROBES,
            shortfalls_db=options.shortfall_db,
            taps=options.taps if has_taps else [False],
            bits=options.bits or [profile.array.bits],
            snrs_db=options.snr_db or [profile.simulation.snr_db],
            shapes=list(dict.fromkeys(options.shape)) or [None],
            speeds_m_per_s=list(dict.fromkeys(options.speed_m_per_s)) or [None],
            feedback=profile.receiver.feedback,
            wideband=wideband,
            track=common.track,
            positions=common.uses_positions,
            over_episodes=options.over_episodes,
            x_axis=most_varied(options, ("probes", "shape", "snr_db", "bits", "speed_m_per_s")),
        )

    def cases(self, default_shape: Shape, seeds: int) -> list[Case]:
        """Return the cases, and log which combinations were left out."""
        notes: list[str] = []
        cases: list[Case] = []
        for label, method in self.methods.items():
            kind, own = resolve_method(method), None if label in METHODS else method
            if any(self.taps) and not (kind.takes_taps or kind.probes_every_beam):
                remedy = " To get them, set takes_taps = True in its class." if own else ""
                notes.append(f"{label} cannot use taps, so it is given their sum.{remedy}")
            benches = product(self.shapes, self.speeds_m_per_s, self.bits, self.snrs_db)
            for shape, speed, bits, snr_db in benches:
                case = Case(label, 0, bits, snr_db, self.feedback, shape=shape, own=own)
                case = replace(case, speed_m_per_s=speed)
                variants = self._variants(case, kind, shape or default_shape, notes)
                cases += (self._told(variant, kind, notes) for variant in variants)
        if len(self.methods) > 1 and all(case.method == SWEEP for case in cases):
            raise InputError(" ".join(["There is nothing to compare.", *dict.fromkeys(notes)]))
        for note in dict.fromkeys(notes):
            _log.warning("%s", note)
        return [replace(case, seed=seed) for case in dict.fromkeys(cases) for seed in range(seeds)]

    def _told(self, case: Case, kind: type[Method[Any]], notes: list[str]) -> Case:
        """Return `case` with the loss that all cases share, and with all that it can be told."""
        case = replace(
            case, wideband=self.wideband, plays_all=self.over_episodes and not kind.learns
        )
        if case.in_rounds or (issubclass(kind, Own) and _can_stop_early(kind)):
            return replace(case, track=self.track, positions=self.positions)
        if (self.track or self.positions) and not case.is_sweep:
            notes.append(f"With a fixed number of probes, {case.method} is not told its users.")
        return case

    def _variants(
        self, case: Case, kind: type[Method[Any]], shape: Shape, notes: list[str]
    ) -> Iterator[Case]:
        """Yield `case` with each choice of probes and taps that its method and array allow."""
        elements, fewest = math.prod(shape), kind.fewest_probes(shape)
        if kind.probes_every_beam:
            if fewest * elements <= MAX_WEIGHTS:
                yield replace(case, probes=fewest)
            else:
                notes.append(f"A sweep of {fewest:,} beams is too large, so it is left out.")
            return
        for probes, taps in product(self.probes, self.taps):
            variant = replace(case, taps=taps and kind.takes_taps)
            if probes == "auto" and _can_stop_early(kind):
                most = min(self.most_probes, elements)
                shortfalls_db = self.shortfalls_db if kind.takes_rounds else [SHORTFALL_DB]
                yield from (replace(variant, probes=most, shortfall_db=s) for s in shortfalls_db)
            elif probes == "auto":
                notes.append(f"{case.method} cannot stop early, so it has no --probes auto.")
            elif probes < fewest:
                notes.append(
                    f"{case.method} needs {fewest} probes or more on {elements:,} elements."
                )
            elif probes > max(elements, fewest):
                notes.append(f"{probes} probes are too many for {elements} elements.")
            else:
                yield replace(variant, probes=probes)


def most_varied(options: EvaluateOptions, names: Iterable[str]) -> str:
    """Return the first of those conditions that the user gave the most values."""
    return max(names, key=lambda n: len(set(getattr(options, n))) if n in options.given else 1)


def labels_for(cases: Sequence[Case], given: Iterable[tuple[str | type, str]]) -> dict[str, str]:
    """Return the user's texts by `Case.method`, having refused those that name no case."""
    names = {key: case.method for case in cases for key in (case.method, case.own) if key}
    labels = {}
    for method, text in given:
        if method not in names:
            raise InputError(
                f"--label names {method!r:.60}, which is not compared here. Choose from: "
                f"{', '.join(dict.fromkeys(names.values()))}."
            )
        labels[names[method]] = text
    shown = [labels.get(name, name) for name in set(names.values())]
    if repeated := [text for text in shown if shown.count(text) > 1]:
        raise InputError(f"Two methods would be called {repeated[0]!r}. Change a --label.")
    return labels


def _can_stop_early(kind: type[Method[Any]]) -> bool:
    return hasattr(kind.user_class, "align") if issubclass(kind, Own) else kind.takes_rounds


def labelled(methods: Iterable[str | type]) -> dict[str, str | type]:
    """Label a class by its name, and number the labels of different classes that share one."""
    by_label: dict[str, str | type] = {}
    for method in methods:
        label = name = method_label(method)
        if isinstance(method, type) and label not in METHODS:
            label = name = method.__name__
            number = 1
            while label in by_label or label in METHODS:
                label = f"{name} ({(number := number + 1)})"
        by_label[label] = method
    return by_label
