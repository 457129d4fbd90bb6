"""Which bsctl ran the episodes of a record. Another one may decide differently."""

import hashlib
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bsctl.records.schema import Part

_DECIDING_PACKAGES = ("antenna", "codebook", "estimation", "learning", "methods", "sounding")


@cache
def code_mark() -> str:
    """Return a hash of the source that turns measurements into probes and beams.

    The version number would not do, since the source also changes between releases.
    """
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in _DECIDING_PACKAGES:
        for file in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def new_part(first_episode: int) -> Part:
    """Return the mark of episodes that this bsctl is about to run."""
    started = datetime.now(UTC).isoformat(timespec="seconds")
    return Part(first_episode, started, version("bsctl"), code_mark())
