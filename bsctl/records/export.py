"""A record as arrays, and as files for other programs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from bsctl._support.bundle import Arrays
from bsctl._support.output import replacing, require_new, without_link, write_csv
from bsctl.codebook.stored import index_of
from bsctl.control.episode import MeasuredRound
from bsctl.errors import InputError
from bsctl.records.checkpoints import status_arrays
from bsctl.records.reader import FIRST_NUMBERS, Record, open_record

# For each array over episodes and what they measured: its type, its padding and its axes.
_MEASURED = {
    "measurements": (complex, np.nan, 2),
    "measurement_round": (np.int16, -1, 2),
    "measurement_probe": (np.int16, -1, 2),
    "tap_values": (np.complex64, np.nan, 3),
    "tap_delays": (np.int32, -1, 3),
    "samples": (np.complex64, np.nan, 3),
}
_ONLY_IF_PRESENT = ("tap_values", "tap_delays", "samples")


def load_record(folder: Path | str) -> Arrays:
    """Return a record's arrays by name, as docs/reference/records.md lists them.

    Raises:
        InputError: If `folder` holds no record that can be read.
    """
    with open_record(folder) as record:
        return arrays(record)


def arrays(record: Record) -> Arrays:
    is_book = bool(record.settings.profile.array.beams)  # which has no codebook
    found = record.numbers() | record.texts() | _episode_arrays(record)
    found |= {} if is_book else _codebook_arrays(record)
    delays, shares = record.arrivals()
    found |= {"arrival_delay_taps": delays, "arrival_share": shares}
    checkpoint = record.checkpoint(latest=True)
    if checkpoint.prior is not None and checkpoint.mask is not None and not is_book:
        found |= {"prior": checkpoint.prior, "mask": checkpoint.mask}
    if checkpoint.status:
        found |= status_arrays(checkpoint.status)
    return found | {
        "simulated": np.array(record.settings.is_simulated),
        "settings": np.array(record.settings.model_dump_json()),
    }


def export(record: Record, folder: Path | None, episode: int | None) -> list[Path]:
    """Write the files, with the codebook in effect at `episode` or else the last. Return them.

    Nothing in a given `folder` is overwritten. Without one, the record's `export` is refreshed.
    """
    if episode is not None and not 0 <= episode < record.episodes:
        raise InputError(f"{record.folder} has no episode {episode}; it has {record.episodes}.")
    stored = record.codebook_at(record.episodes if episode is None else episode)
    if stored is None:
        raise InputError(f"{record.folder} had no codebook yet, so there is nothing to export.")
    last_name = "beams.csv" if record.settings.profile.array.beams else "codebook.csv"
    names = ("episodes.csv", "run.npz", "run.mat", last_name)
    table, numpy_file, matlab_file, last = files = [
        (folder or record.folder / "export") / name for name in names
    ]
    for file in files:
        (require_new if folder else without_link)(file)

    found = arrays(record)  # a damaged record shows here, before anything is written
    _write_episodes(record, table)
    with replacing(numpy_file) as stream:
        np.savez(stream, allow_pickle=False, **found)
    with replacing(matlab_file) as stream:
        from scipy.io import savemat

        savemat(cast(Any, stream), found, oned_as="column")
    if record.settings.profile.array.beams:
        chosen = found["episode"][~found["failed"]], found["beams"][~found["failed"]]
        write_csv(last, ["episode", "beam"], np.transpose(chosen).tolist())
        return files
    order, codes = record.settings.profile.array.wire_order, stored.codebook.codes
    wired = codes.reshape(len(codes), -1)[:, order]
    write_csv(last, [f"position_{position}" for position in range(len(order))], wired.tolist())
    return files


def _episode_arrays(record: Record) -> Arrays:
    """Return what the completed episodes measured, tried and applied."""
    shape, _ = record.settings.profile.array.beam_form
    beams = np.zeros((record.episodes, *shape), np.uint8)
    parts: dict[str, dict[int, np.ndarray]] = {name: {} for name in _MEASURED}
    tried, tried_in = [], []
    for stored in record.stored_episodes():
        if stored.beam is None:
            continue
        beams[stored.number] = stored.beam
        for name, values in _measured(stored.rounds).items():
            parts[name][stored.number] = values
        if stored.samples is not None:
            parts["samples"][stored.number] = stored.samples
        codes = [beam.codes for done in stored.rounds for beam in done.asked.beams]
        tried += codes
        tried_in += [stored.number] * len(codes)
    found = {
        name: _stacked(parts[name], record.episodes, kind, padding, axes)
        for name, (kind, padding, axes) in _MEASURED.items()
        if parts[name] or name not in _ONLY_IF_PRESENT
    }
    applied = {"beams": beams, "tried_beams": np.array(tried, np.uint8).reshape(-1, *shape)}
    if record.settings.profile.array.beams:
        applied = {name: np.array([*map(index_of, codes)], int) for name, codes in applied.items()}
    return found | applied | {"tried_beam_episode": np.array(tried_in, int)}


def _measured(rounds: Sequence[MeasuredRound]) -> Arrays:
    """Return the arrays of one episode, with a row for each matrix that it measured."""
    sums, numbers, probes, values, delays = [], [], [], [], []
    for number, (asked, readings) in enumerate(rounds):
        found = readings.measurements
        sums += found.sums.tolist()
        numbers += [number] * len(asked)
        probes += [*asked.part, *[-1] * len(asked.beams)]
        values.append(found.values)
        delays.append(np.broadcast_to(found.taps, found.values.shape))
    arrays = {
        "measurements": np.array(sums),
        "measurement_round": np.array(numbers),
        "measurement_probe": np.array(probes),
    }
    if any(readings.measurements.window > 1 for _, readings in rounds):
        arrays |= {"tap_values": _joined(values, np.nan), "tap_delays": _joined(delays, -1)}
    return arrays


def _codebook_arrays(record: Record) -> Arrays:
    if not (stored := list(record.codebooks())):
        return {}
    bases = dict(enumerate(entry.codebook.bases for entry in stored))
    shifts = dict(enumerate(entry.codebook.shifts for entry in stored))
    return {
        "codebook_first_episode": np.array([entry.first_episode for entry in stored]),
        "codebook_bases": _stacked(bases, len(stored), np.uint8, padding=0, axes=4),
        "codebook_shifts": _stacked(shifts, len(stored), np.int32, padding=-1, axes=3),
        "codebook_trims": np.array([entry.codebook.trim for entry in stored]),
        "trim": stored[-1].codebook.trim,
    }


def _write_episodes(record: Record, file: Path) -> None:
    """Write the columns of version 1 first, so that each keeps its position."""
    numbers = {
        name: (column.astype(int) if column.dtype == bool else column).tolist()
        for name, column in (record.numbers() | record.texts()).items()
    }
    failures, faults = [""] * record.episodes, [""] * record.episodes
    for episode, failure, overcome in record.faults():
        failures[episode], faults[episode] = failure or "", "; ".join(overcome)
    columns = {name: numbers[name] for name in FIRST_NUMBERS}
    columns |= {"failure": failures, "faults": faults} | numbers
    write_csv(file, list(columns), zip(*columns.values(), strict=True))


def _stacked(
    parts: Mapping[int, np.ndarray], count: int, kind: type, padding: float, axes: int
) -> np.ndarray:
    """Return `count` rows that each hold their part, if they have one, and then `padding`."""
    shapes = {part.shape for part in parts.values()} | {(0,) * (axes - 1)}
    stack: np.ndarray = np.full((count, *map(max, zip(*shapes, strict=True))), padding, kind)
    for row, part in parts.items():
        stack[row][tuple(slice(size) for size in part.shape)] = part
    return stack


def _joined(parts: Sequence[np.ndarray], padding: float) -> np.ndarray:
    """Return the rows of all `parts`, each padded to the longest."""
    if len(parts) == 1:
        return parts[0]
    width = max(part.shape[1] for part in parts)
    rows, start = np.full((sum(map(len, parts)), width), padding, parts[0].dtype), 0
    for part in parts:
        rows[start : start + len(part), : part.shape[1]] = part
        start += len(part)
    return rows
