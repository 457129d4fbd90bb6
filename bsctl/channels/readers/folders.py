"""Finds the site in a folder, where it may be spread over many files."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from bsctl.channels.readers import deepmimo, deepmimo_legacy, insite_study, nist_json, nist_text
from bsctl.channels.readers.reading import Reading
from bsctl.errors import InputError

MAX_FILES = 200_000
_SCENE = re.compile(r".*scene.*\d.*|\d+", re.IGNORECASE)


@dataclass(frozen=True)
class FileSet:
    """Files that are read together. `place` is what a user would name to get this site."""

    place: Path
    format: str
    files: list[Path]
    read: Callable[[list[Path], Reading], None]


# Formats that their makers' file names give away, and whether a folder of scenes is one site.
_NAMED = (
    ("DeepMIMO v4", deepmimo.FILE_NAME, deepmimo.read, True),
    ("DeepMIMO v3", deepmimo_legacy.V3_NAME, deepmimo_legacy.read_v3, True),
    ("DeepMIMO v1 or v2", deepmimo_legacy.V2_NAME, deepmimo_legacy.read_v2, True),
    ("Wireless InSite", insite_study.PATHS_FILE, insite_study.read_study, False),
    ("NIST Q-D text", nist_text.NAME, nist_text.read_scene, False),
)


def files_in(folder: Path) -> list[Path]:
    """Return the files in and under `folder` that are not hidden, with scene_2 before scene_10."""
    files: list[Path] = []
    entries = 0
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        files += [Path(parent, name) for name in names if not name.startswith(".")]
        if (entries := entries + len(folders) + len(names)) > MAX_FILES:
            raise InputError(f"{folder} holds over {MAX_FILES:,} files. Name the one to read.")
    return sorted(files, key=_natural_order)


def named_sites(folder: Path, files: list[Path]) -> Iterator[FileSet]:
    """Yield the sites among `files` whose names follow a ray tracer's own pattern."""
    with_json = {file.parent for file in files if file.name.lower() == nist_json.NAME}
    for name, pattern, read, has_scenes in _NAMED:
        places: dict[Path, list[Path]] = {}
        for parent, own in groupby(
            (f for f in files if pattern.fullmatch(f.name)), lambda f: f.parent
        ):
            if pattern is nist_text.NAME and parent in with_json:
                continue  # the JSON holds the same paths, and names the arrays too
            in_scenario = has_scenes and parent != folder and _is_scene(parent)
            places.setdefault(parent.parent if in_scenario else parent, []).extend(own)
        yield from (FileSet(place, name, own, read) for place, own in places.items())


def _is_scene(folder: Path) -> bool:
    """Whether `folder` is one moment of a dynamic scenario, whose parameters lie one level up."""
    parameters = (deepmimo.PARAMETERS, "params.mat")
    if any((folder.parent / name).is_file() for name in parameters):
        return True
    return bool(_SCENE.fullmatch(folder.name))


def _natural_order(file: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in file.parts]
