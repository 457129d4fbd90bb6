"""Replaying and exporting a record, as whole jobs."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from bsctl.records.export import export
from bsctl.records.reader import open_record
from bsctl.records.replay import replay

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


def replay_record(folder: Path, method: str | type | None, progress: Progress) -> int:
    """Check that a record's probes and beams come out again, and return how many episodes it has.

    Args:
        method: The user's own method, if the run had one.
        progress: Given a label and a total, it yields a function to call with the count done.

    Raises:
        MismatchError: At the first probe or beam that differs.
    """
    with open_record(folder) as record, progress("Episodes", record.episodes) as show:
        replay(record, show, method)
        return record.episodes


def export_record(folder: Path, out: Path | None, episode: int | None) -> list[Path]:
    """Write a record as CSV, NPZ and MATLAB files, and return their paths."""
    with open_record(folder) as record:
        return export(record, out, episode)
