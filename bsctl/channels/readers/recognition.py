"""Recognizes the format of a file or folder of ray paths, or says what it lacks."""

import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from bsctl._support.array_files import array_shapes, holds_arrays
from bsctl._support.text import first_bytes, numbered_lines
from bsctl.channels.readers import (
    deepmimo,
    deepmimo_legacy,
    insite,
    insite_study,
    nist_json,
    nist_text,
    path_csv,
    raymobtime,
    sionna,
    wisecom,
)
from bsctl.channels.readers.folders import FileSet, files_in, named_sites
from bsctl.channels.readers.reading import Reading
from bsctl.errors import InputError

_TEXT_FORMATS = (
    ("path CSV", path_csv.recognizes, path_csv.read),
    ("NIST Q-D JSON", nist_json.recognizes, nist_json.read),
    ("Wireless InSite", insite.recognizes, insite_study.read_file),
    ("NIST Q-D text", nist_text.recognizes, nist_text.read_file),
    ("WiSeCom text", wisecom.recognizes, wisecom.read),
)
_FIRST_LINES, _FIRST_CHARACTERS = 200, 2000
_TEXT_SUFFIXES = (".csv", ".json", ".p2m", ".txt")
_ARRAY_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5")
_OTHER_INSITE_OUTPUT = re.compile(r".*\.(?!paths\.)\w+\.t\d+_\d+\.r\d+\.p2m", re.IGNORECASE)
_DEEPMIMO_COMPANION = re.compile(r"(.+\.)?params\.mat|.+\.(DoA|LoS|PL|Loc|TX_Loc)\.mat")
_PICKLE, _SQLITE = re.compile(rb"\x80[\x02-\x05]"), b"SQLite format 3"
_INSITE_ADVICE = (
    "In InSite, request the output Propagation Paths, and give its *.paths.*.p2m files."
)


def holds_matrices(file: Path) -> bool:
    """Whether `file` is a file of arrays that belongs to no format of ray paths."""
    if not holds_arrays(file):
        return False
    return not (_is_part_of_deepmimo(file) or _site_by_content(file))


def site_of_file(file: Path) -> FileSet:
    if holds_arrays(file) and (name := deepmimo.FILE_NAME.fullmatch(file.name)):
        link = [file.with_name(f"power{name[2]}.{name[6]}")]
        return FileSet(file, "DeepMIMO v4", link, deepmimo.read)
    if holds_arrays(file) and (named := next(named_sites(file.parent, [file]), None)):
        return named
    if site := _site_by_content(file):
        return site
    if _DEEPMIMO_COMPANION.fullmatch(file.name) or deepmimo.recognizes(_first_lines(file)):
        return site_in_folder(file.parent)
    raise InputError(_why_unreadable(file))


def _site_by_content(file: Path) -> FileSet | None:
    if holds_arrays(file):
        shapes = array_shapes(file)
        if raymobtime.ARRAY in shapes:
            return FileSet(file, "Raymobtime", [file], raymobtime.read)
        if sionna.recognizes(shapes):
            return _single(file, "Sionna RT arrays", sionna.read)
        has_cells = "rx_locs" in shapes and len(shapes.get("channels", ())) == 2
        if has_cells and not deepmimo_legacy.BETWEEN_MASTS.fullmatch(file.name):
            return FileSet(file, "DeepMIMO v3", [file], deepmimo_legacy.read_v3)
        return None
    if _OTHER_INSITE_OUTPUT.fullmatch(file.name):
        return None
    lines = _first_lines(file)
    found = (_single(file, name, read) for name, fits, read in _TEXT_FORMATS if fits(lines))
    return next(found, None)


def _single(file: Path, name: str, read: Callable[[Path, Reading], None]) -> FileSet:
    return FileSet(file, name, [file], lambda files, reading: read(files[0], reading))


def site_in_folder(folder: Path) -> FileSet:
    files = files_in(folder)
    sites = list(named_sites(folder, files))
    sites += _sites_by_content([file for file in files if file.name.lower() == nist_json.NAME])
    for suffixes in (_TEXT_SUFFIXES, _ARRAY_SUFFIXES):
        sites = sites or _sites_by_content([f for f in files if f.suffix.lower() in suffixes])
    if len(sites) == 1:
        return sites[0]
    if sites:
        listed = [f"{site.place} ({site.format})" for site in sites[:10]]
        raise InputError("\n  ".join([f"{folder} holds several sites. Name one:", *listed]))
    raise InputError(f"{folder} holds no file of ray paths. {_advice_on_folder(files)}")


def _sites_by_content(files: list[Path]) -> list[FileSet]:
    sites: dict[Path, FileSet] = {}
    for file in files:
        if file.is_file() and (site := _site_by_content(file)):
            if site.read is raymobtime.read:  # the episodes in one folder are one site
                site = sites.get(file.parent, FileSet(file.parent, site.format, [], site.read))
                site.files.append(file)
            sites[site.place] = site
    return list(sites.values())


def _is_part_of_deepmimo(file: Path) -> bool:
    patterns = (
        deepmimo.FILE_NAME,
        deepmimo_legacy.V3_NAME,
        deepmimo_legacy.V2_NAME,
        deepmimo_legacy.BETWEEN_MASTS,
    )
    if any(pattern.fullmatch(file.name) for pattern in patterns):
        return True
    return bool(_DEEPMIMO_COMPANION.fullmatch(file.name)) and "H" not in array_shapes(file)


def _first_lines(file: Path) -> list[str]:
    return [line[:_FIRST_CHARACTERS] for _, line in islice(numbered_lines(file), _FIRST_LINES)]


def _advice_on_folder(files: list[Path]) -> str:
    names = [file.name for file in files]
    if any(map(_OTHER_INSITE_OUTPUT.fullmatch, names)):
        return f"Its p2m files hold too little. {_INSITE_ADVICE}"
    if deepmimo.PARAMETERS in names or any(map(_DEEPMIMO_COMPANION.fullmatch, names)):
        return (
            "A DeepMIMO scenario needs files such as power_t001_tx000_r000.npz (v4), "
            "BS1_UE_0-100.mat (v3), or O1.1.DoD.mat and O1.1.CIR.mat (v1 and v2)."
        )
    if any(name.lower().startswith("paracfg") for name in names):
        return "Run the Q-D scene first, so that it has Output/Ns3/QdFiles."
    return "Check the path. For channel matrices, name the file itself."


def _why_unreadable(file: Path) -> str:
    """Say what a file lacks if it is of a known kind, and otherwise what bsctl can read."""
    head, lines = first_bytes(file), _first_lines(file)
    if deepmimo_legacy.BETWEEN_MASTS.fullmatch(file.name):
        return f"{file} holds links between masts, and no users. Give the scenario's folder."
    if holds_arrays(file):
        return f"{file} holds matrices, not paths. Give it to bsctl run --channels as it is."
    if _OTHER_INSITE_OUTPUT.fullmatch(file.name) or head.startswith(_SQLITE):
        return f"{file} is not a paths file, and holds too little. {_INSITE_ADVICE}"
    if _PICKLE.match(head):
        return f"{file} is a pickle, which could run code and is never opened. {sionna.HOW_TO_SAVE}"
    if not lines:
        return f"{file} is empty. Check the path."
    if insite_study.PATHS_FILE.fullmatch(file.name):
        return f"{file} holds no paths, or its start is damaged. Try the study's folder."
    if file.name in ("Mpc.json", "NodePositions.json", "PAAPosition.json"):
        return f"{file} is for Q-D's visualizer, and holds no gains. Give the scene's folder."
    return (
        f"{file}, line 1: this is not a format that bsctl knows, or its start is damaged.\n"
        f"A table needs a header with the columns {', '.join(path_csv.COLUMNS)}.\n"
        "bsctl also reads Wireless InSite, NIST Q-D, DeepMIMO, Raymobtime, WiSeCom, Sionna RT's "
        "arrays, and channel matrices. Seven columns count as WiSeCom only with <ue> lines, or "
        "with values that fit its order."
    )
