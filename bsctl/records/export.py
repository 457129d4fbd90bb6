"""A record as arrays, and as files for other programs."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from bsctl._support.bundle import Arrays
from bsctl._support.output import replacing, require_new, write_csv
from bsctl.errors import InputError
from bsctl.records.reader import Record, open_record


def load_record(folder: Path | str) -> Arrays:
    """Return a record's arrays by name, as docs/records.md lists them."""
    with open_record(folder) as record:
        return arrays(record)


def arrays(record: Record) -> Arrays:
    found, shape = record.numbers(), record.settings.profile.array.shape
    found["measurements"] = np.full(
        (record.episodes, found["probes"].max(initial=0)), np.nan, complex
    )
    found["beams"] = np.zeros((record.episodes, *shape), np.uint8)
    samples = {}
    for stored in record.alignments():
        found["measurements"][stored.episode, : len(stored.measurements)] = stored.measurements
        found["beams"][stored.episode] = stored.beam
        if stored.samples is not None:
            samples[stored.episode] = stored.samples
    if samples:
        found["samples"] = _stacked([samples.get(n) for n in range(record.episodes)], np.nan, "c8")
    if books := list(record.codebooks()):
        found["codebook_first_episode"] = np.array([book.first_episode for book in books])
        found["codebook_bases"] = _stacked([book.codebook.bases for book in books], 0, "u1")
        found["codebook_shifts"] = _stacked([book.codebook.shifts for book in books], -1, "i4")
        found["trim"] = books[-1].codebook.trim
    checkpoint = record.checkpoint(latest=True)
    if checkpoint.prior is not None and checkpoint.mask is not None:
        found |= {"prior": checkpoint.prior, "mask": checkpoint.mask}
    return found | {"settings": np.array(record.settings.model_dump_json())}


def export(record: Record, folder: Path | None, episode: int | None) -> list[Path]:
    """Write the files, with the codebook in effect at `episode` or else the last. Return them.

    Nothing in a given `folder` is overwritten. Without one, the record's `export` is refreshed.
    """
    if episode is not None and episode >= record.episodes:
        raise InputError(f"{record.folder} has no episode {episode}; it has {record.episodes}.")
    stored = record.codebook_at(record.episodes if episode is None else episode)
    if stored is None:
        raise InputError(f"{record.folder} had no codebook yet, so there is nothing to export.")
    names = ("episodes.csv", "run.npz", "run.mat", "codebook.csv")
    table, numpy_file, matlab_file, codebook = files = [
        (folder or record.folder / "export") / name for name in names
    ]
    for file in files if folder else ():
        require_new(file)

    found = arrays(record)  # a damaged record shows here, before anything is written
    _write_episodes(record, table)
    with replacing(numpy_file) as stream:
        np.savez(stream, allow_pickle=False, **found)
    with replacing(matlab_file) as stream:
        from scipy.io import savemat

        savemat(cast(Any, stream), found, oned_as="column")
    order, codes = record.settings.profile.array.wire_order, stored.codebook.codes
    wired = codes.reshape(len(codes), -1)[:, order]
    write_csv(codebook, [f"position_{position}" for position in range(len(order))], wired.tolist())
    return files


def _write_episodes(record: Record, file: Path) -> None:
    numbers = record.numbers()
    trouble = {
        episode: (failure, "; ".join(faults)) for episode, failure, faults in record.faults()
    }
    columns = (
        column.astype(int) if column.dtype == bool else column for column in numbers.values()
    )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    write_csv(
        file,
        [*numbers, "failure", "faults"],
        ((*row, *trouble.get(row[0], ("", ""))) for row in rows),
    )


def _stacked(parts: list[np.ndarray | None], padding: float, dtype: str) -> np.ndarray:
    longest = max((part for part in parts if part is not None), key=len)
    stack = np.full((len(parts), *longest.shape), padding, dtype)
    for row, part in zip(stack, parts, strict=True):
        if part is not None:
            row[: len(part)] = part
    return stack
