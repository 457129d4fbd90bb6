"""One reader a format. The format is recognized from the content."""

from collections.abc import Callable
from itertools import islice
from pathlib import Path

from bsctl._support.text import numbered_lines
from bsctl.channels.paths import Paths
from bsctl.channels.readers import deepmimo, insite, nist_qd, path_csv, wisecom
from bsctl.channels.readers.arrays import holds_arrays
from bsctl.channels.readers.table import ReadOptions
from bsctl.errors import InputError

Reader = Callable[[Path, ReadOptions], Paths]

_FORMATS: dict[str, tuple[Callable[[list[str]], bool], Reader]] = {
    "path CSV": (path_csv.recognizes, path_csv.read),
    "DeepMIMO v4": (deepmimo.recognizes, deepmimo.read),
    "NIST Q-D JSON": (nist_qd.recognizes_json, nist_qd.read_json),
    "Wireless InSite": (insite.recognizes, insite.read),
    "NIST Q-D text": (nist_qd.recognizes_text, nist_qd.read_text),
    "WiSeCom text": (wisecom.recognizes, wisecom.read),
}
_FIRST_LINES, _FIRST_CHARACTERS = 200, 2000
_SUFFIXES = (".csv", ".json", ".p2m", ".txt")
_MOST_FILES = 10_000


def read_paths(
    file: Path | str, transmitter: int | None = None, carrier_hz: float | None = None
) -> Paths:
    """Return the paths that leave `transmitter` (by default the first) in a file or a folder.

    `carrier_hz` is used only where the phases need a carrier and the file states none.
    """
    file, options = Path(file), ReadOptions(transmitter, carrier_hz)
    if file.is_dir():
        return _read_folder(file, options)
    if holds_arrays(file):
        raise InputError(f"{file} holds matrices, not paths. For DeepMIMO, give the whole folder.")
    if reader := _reader(file):
        return reader(file, options)
    if not any(numbered_lines(file)):
        raise InputError(f"{file} is empty. Check the path.")
    raise InputError(
        f"{file}, line 1: this is not a format that bsctl knows, or its start is damaged.\n"
        f"It reads {', '.join(_FORMATS)}, and matrices in NPY or MATLAB files."
    )


def _reader(file: Path) -> Reader | None:
    lines = [line[:_FIRST_CHARACTERS] for _, line in islice(numbered_lines(file), _FIRST_LINES)]
    return next((read for recognizes, read in _FORMATS.values() if recognizes(lines)), None)


def _read_folder(folder: Path, options: ReadOptions) -> Paths:
    if (folder / deepmimo.PARAMETERS).is_file():
        return deepmimo.read(folder / deepmimo.PARAMETERS, options)
    entries = list(islice(folder.rglob("*"), _MOST_FILES + 1))
    if len(entries) > _MOST_FILES:
        raise InputError(f"{folder} holds over {_MOST_FILES:,} files. Name the one to read.")
    files = sorted(
        f for f in entries if f.suffix.lower() in _SUFFIXES and f.is_file() and _reader(f)
    )
    if len(files) == 1:
        return read_paths(files[0], options.transmitter, options.carrier_hz)
    if len({file.parent for file in files}) == 1:
        for read_many in (insite.read_many, nist_qd.read_many):
            if paths := read_many(files, options):
                return paths
    if not files:
        raise InputError(f"{folder} holds no file of ray paths. Check the path.")
    raise InputError(
        "\n  ".join([f"{folder} holds several sites. Name one:", *map(str, files[:10])])
    )
