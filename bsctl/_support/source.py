"""A hash of bsctl's own source, which names compiled kernels, cached results and recorded runs."""

import hashlib
import re
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from bsctl\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def source_digest(files: Iterable[Path] | None = None) -> str:
    """Return a hash of `files`, or of all of bsctl and its drivers.

    A program that outlives an edit may run the old text of a file or the new one. So both count,
    and its hash then matches that of neither version.
    """
    digest = hashlib.sha256()
    for file in sorted(_all_files() if files is None else files, key=Path.as_posix):
        now = _text(file)
        for text in dict.fromkeys((_AT_IMPORT.get(file, now), now)):
            digest.update(text)
    return digest.hexdigest()


def with_imports(file: Path) -> set[Path]:
    """Return `file` and all the modules that it imports from bsctl, directly or not."""
    found, waiting = {file}, [file]
    while waiting:
        for module, names in _IMPORT.findall(_text(waiting.pop()).decode()):
            place = PACKAGE.joinpath(*module.split("."))
            inside = (place / f"{name}.py" for name in re.findall(r"\w+", names))
            new = ({place.with_suffix(".py"), *inside} & _AT_IMPORT.keys()) - found
            found |= new
            waiting += new
    return found


def _all_files() -> list[Path]:
    drivers = find_spec("bsctl_drivers")
    folders = [PACKAGE, *map(Path, (drivers and drivers.submodule_search_locations) or ())]
    return [file for folder in folders for file in folder.rglob("*.py")]


def _text(file: Path) -> bytes:
    try:
        return file.read_bytes().replace(b"\r\n", b"\n")
    except OSError:  # an upgrade has just removed it
        return b""


_AT_IMPORT = {file: _text(file) for file in _all_files()}
