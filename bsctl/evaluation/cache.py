"""Finished cases on disk, each named after all that its result depends on."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bsctl._support.bundle import Arrays, pack, unpack
from bsctl._support.output import replacing
from bsctl._support.source import source_digest
from bsctl.channels.sweeps import Sweeps
from bsctl.evaluation.book import BookSite
from bsctl.evaluation.cases import FIGURES, Case, Site, SiteKey

Sites = Mapping[SiteKey, Site]
AnySites = Mapping[SiteKey, Site | BookSite]


def site_digest(site: Site | BookSite) -> str:
    """Return a digest of the profile, the steering table, and every user and ray that is played."""
    digest = hashlib.sha256(f"{site.profile.model_dump_json()} {site.episodes}".encode())
    if isinstance(site, BookSite):
        digest.update(site.measured_digest().encode())
    elif site.steering:
        digest.update(site.steering.responses.tobytes())
    if isinstance(channels := site.air if isinstance(site, BookSite) else site.channels, Sweeps):
        return digest.hexdigest()
    for episode in range(min(site.episodes, len(channels))):
        digest.update(ascii(channels.visit(episode)).encode())
        for part in channels.rays(episode):
            digest.update(b"" if part is None else np.asarray(part, np.complex64).tobytes())
    return digest.hexdigest()


class CaseCache:
    """Keeps the cases of built-in methods in a folder.

    A user's own method may depend on other modules, a notebook's variables or files of weights.
    There is no way to know that none of them has changed, so its cases are never kept.
    """

    def __init__(self, folder: Path, site_digests: Mapping[SiteKey, str]) -> None:
        self._folder, self._site_digests = folder, site_digests
        libraries = map(version, ("numpy", "scipy", "numba"))
        self._code = " ".join([source_digest(), *libraries])

    def get(self, case: Case) -> Arrays | None:
        with suppress(OSError, ValueError):
            if not case.own and set(FIGURES) <= set(found := unpack(self._file(case).read_bytes())):
                return found
        return None

    def put(self, case: Case, result: Arrays) -> None:
        if not case.own:
            with replacing(self._file(case)) as stream:
                stream.write(pack(result))

    def _file(self, case: Case) -> Path:
        key = f"{self._code} {self._site_digests[case.site]} {case}"
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.npz"
