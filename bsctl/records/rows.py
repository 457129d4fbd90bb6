"""An episode as rows of the record's tables, and what is read back from them."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import Any

import numpy as np

from bsctl._support.types import PhaseCodes
from bsctl.codebook.rounds import Beam, Round
from bsctl.control.episode import STAGES, Episode, MeasuredRound
from bsctl.control.tally import Facts
from bsctl.hardware.bench import Outcome, RoundReadings
from bsctl.models.values import Arrival, Decision, Design
from bsctl.records.schema import EpisodeRow
from bsctl.records.store import Rows
from bsctl.sounding.taps import MOST_TAPS, Measurements

VALUE, TAP, SHIFT = np.dtype("<c8"), np.dtype("<u4"), np.dtype("<u2")
ARRIVAL = struct.Struct("<2f")
# The part's first probe and its count, the beams, the taps kept, all taps, and their floor.
_ROUND = struct.Struct("<5Id")
_MOST_BEAM_BYTES = 2**30  # of one episode, so that a damaged row cannot fill the memory
_UNFINISHED = (None,) * len(STAGES)
_NO_RESULTS = tuple(EpisodeRow._field_defaults.values())


def rows_of(episode: Episode, time_s: float, raw_samples: bool) -> Rows:
    """Return the rows for an episode. This runs between two slots, so it only copies bytes."""
    rounds, beams, samples = [], [], []
    for asked, readings in episode.exchanges:
        rounds.append(_encoded(asked, readings.measurements))
        for beam in asked.beams:
            beams.append(beam.codes.tobytes())
        if raw_samples and readings.samples is not None:
            samples.append(readings.samples.astype(VALUE, copy=False).tobytes())
    if episode.alignment:
        beams.append(episode.alignment.decision.beam.codes.tobytes())
    blobs = b"".join(rounds), b"".join(beams), b"".join(samples) or None
    return Rows(
        _episode_row(episode, time_s),
        (episode.number, *blobs) if rounds or beams else None,
        _codebook_row(episode.number, episode.adopted) if episode.adopted else None,
    )


def decoded_rounds(data: bytes, beams: PhaseCodes) -> Iterator[MeasuredRound]:
    """Yield the rounds in `data`. Those that tried beams take them from `beams`, in order."""
    offset = number = tried = 0
    while offset < len(data):
        first, probes, count, kept, window, floor = _ROUND.unpack_from(data, offset)
        offset += _ROUND.size
        taps = np.frombuffer(data, TAP, kept, offset)
        values = np.frombuffer(data, VALUE, (probes + count) * kept, offset + taps.nbytes)
        offset += taps.nbytes + values.nbytes
        if tried + count > len(beams):
            raise ValueError("a round lacks its beams")
        if kept > MOST_TAPS or not (values.size and np.isfinite(values).all()):
            raise ValueError("a round has no measurements, too many taps or a value that is NaN")
        asked = Round(
            range(first, first + probes), tuple(map(Beam, beams[tried : tried + count])), number
        )
        # Copies can be written to, as a bench's values can, and so use the same compiled code.
        found = Measurements(values.reshape(-1, kept).copy(), taps.astype(np.int64), window, floor)
        yield MeasuredRound(asked, RoundReadings(found))
        number, tried = number + 1, tried + count


def facts_of(row: EpisodeRow, new_codebooks: int) -> Facts:
    times = row.load_ns, row.probe_ns, row.decide_ns, row.apply_ns
    return Facts(
        stage_ns=[took_ns for took_ns in times if took_ns is not None],
        missed=bool(row.missed),
        skipped_slots=row.skipped_slots,
        faults=len(fault_lines(row.faults)),
        wire_bytes=row.wire_bytes,
        probes=row.probes,
        power_db=row.power_db,
        loss_db=row.loss_db,
        rounds=row.rounds,
        cut_short=bool(row.cut_short),
        codebooks=new_codebooks,
        late_codebooks=row.late_codebooks,
        ambiguous=bool(row.ambiguous),
        predicted_db=row.predicted_db,
        tracked=bool(row.tracked),
        search=None if row.search is None else str(row.search),
        has_position=row.x_m is not None,
    )


def fault_lines(text: str) -> list[str]:
    return text.split("\n") if text else []


def only_round(data: bytes) -> MeasuredRound:
    """Return the measurements of version 1, which were sums in double precision."""
    sums = np.frombuffer(bytearray(data), "<c16")
    if not (sums.size and np.isfinite(sums).all()):
        raise ValueError("an episode has no measurements, or one that is NaN")
    return MeasuredRound(Round(range(len(sums))), RoundReadings(Measurements.of_sums(sums)))


def inflated(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    plain = stream.decompress(data, _MOST_BEAM_BYTES)
    if not stream.eof:
        raise ValueError("the beams of an episode are cut short")
    return plain


def _encoded(asked: Round, found: Measurements) -> bytes:
    part = asked.part
    header = _ROUND.pack(
        part.start, len(part), len(asked.beams), len(found.taps), found.window, found.floor
    )
    values = found.values.astype(VALUE, copy=False)
    return header + found.taps.astype(TAP).tobytes() + values.tobytes()


def _episode_row(episode: Episode, time_s: float) -> tuple[Any, ...]:
    """Return the values of an `EpisodeRow`, in order. Naming them takes three times as long."""
    visit, failure = episode.visit, episode.failure
    return (
        episode.number,
        time_s,
        episode.missed,
        episode.skipped_slots,
        episode.wire_bytes,
        failure and _storable(failure),
        "\n".join(map(_one_line, episode.faults)),
        episode.cut_short,
        episode.round_lost,
        episode.late_codebooks,
        *[*episode.stage_ns, *_UNFINISHED][: len(STAGES)],
        visit.user,
        visit.time_s,
        *[*(visit.position_m or ()), None, None, None][:3],
        *(_results(episode, *episode.alignment) if episode.alignment else _NO_RESULTS),
    )


def _results(episode: Episode, decision: Decision, outcome: Outcome) -> tuple[Any, ...]:
    predicted = decision.predicted_power
    return (
        episode.probes,
        episode.rounds,
        float(outcome.power_db),
        _plain(outcome.loss_db),
        float(decision.azimuth_deg),
        float(decision.elevation_deg),
        _plain(decision.confidence),
        _plain(decision.distance_wavelengths),
        bool(decision.ambiguous),
        10 * math.log10(predicted) if predicted and predicted > 0 else None,
        _arrivals(decision.arrivals),
        bool(decision.tracked),
        decision.search,
    )


def _plain(value: float | None) -> float | None:
    """SQLite would store one of NumPy's single-precision numbers as a blob."""
    return None if value is None else float(value)


def _storable(text: str) -> str:
    """A port's name or a device's reply may hold bytes that are not text."""
    return text.encode(errors="replace").decode()


def _one_line(fault: str) -> str:
    return _storable(fault).replace("\n", " ")


def _arrivals(arrivals: Sequence[Arrival]) -> bytes | None:
    return b"".join(starmap(ARRIVAL.pack, arrivals)) if arrivals else None


def _codebook_row(first_episode: int, design: Design[Any]) -> tuple[int, int, bytes, bytes, bytes]:
    codebook, designed_after = design.codebook, int(design.state["episodes"])
    shifts = codebook.shifts.astype(SHIFT).tobytes()
    return first_episode, designed_after, codebook.bases.tobytes(), shifts, codebook.trim.tobytes()
