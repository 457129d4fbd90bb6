"""Which bsctl ran the episodes of a record. Another one may decide differently."""

from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version

from bsctl._support.source import PACKAGE, source_digest
from bsctl.control.settings import RunSettings
from bsctl.records.schema import Part

_DECIDING_PACKAGES = ("antenna", "codebook", "methods", "models", "sounding", "tracking")


@cache
def code_mark() -> str:
    """Return a hash of the source that turns measurements into probes and beams.

    The version number would not do, since the source also changes between releases.
    """
    files = (file for name in _DECIDING_PACKAGES for file in (PACKAGE / name).rglob("*.py"))
    return source_digest(files)[:16]


def new_part(first_episode: int, settings: RunSettings) -> Part:
    """Return the mark of episodes that this bsctl is about to run."""
    started = datetime.now(UTC).isoformat(timespec="seconds")
    return Part(first_episode, started, version("bsctl"), code_mark(), settings.model_dump_json())
