"""Reading the file of a saved site, and checking what every site holds, whatever its method."""

from pathlib import Path

import numpy as np

from bsctl._support.bundle import Arrays, unpack
from bsctl._support.state import About, Piece, Stored
from bsctl._support.text import first_bytes, printable
from bsctl.antenna.geometry import Geometry
from bsctl.errors import InputError

FORMAT, VERSION = "bsctl site", 3
_CORRECTED_SPACING = 0.1  # up to this, it is most likely the same array under a better profile
_TEXTS = ("format", "device", "response", "origin")


def existing(file: Path) -> Arrays:
    """Return the site that is about to be saved over, which is empty if there is none."""
    return _read(file) if file.is_file() and file.stat().st_size else {}


def read_for(file: Path, geometry: Geometry) -> Arrays:
    """Return all that `file` holds, having checked that it is a site of such an array."""
    site = _read(file)
    if "book.sweeps" in site:
        raise InputError(f"{file} is for {_radio(site)}, and this array has none. Check the path.")
    if (shape := np.shape(site.get("beams", 0))) != geometry.shape or not np.allclose(
        site["spacing"], geometry.spacing, rtol=_CORRECTED_SPACING
    ):
        raise InputError(
            f"{file} is for {shape} elements, {site['spacing'].round(3)} wavelengths apart; "
            f"this array has {geometry.shape}, {np.round(geometry.spacing, 3)} apart."
        )
    site["beams"] = checked(file, site, Piece("beams", np.zeros(shape), About.PLACE, least=0))
    return site


def read_for_book(file: Path, beams: int) -> Arrays:
    """Return all that `file` holds, having checked that it is a site of so many stored beams."""
    site = _read(file)
    if np.shape(site.get("beams", 0)) != (beams,):
        raise InputError(f"{file} is for {_radio(site)}; this one has {beams:,} stored beams.")
    return site


def checked(file: Path, site: Arrays, piece: Piece) -> Stored:
    try:
        return piece.read(site)
    except InputError as error:
        raise InputError(f"{file} is damaged: {error}.") from None


def _read(file: Path) -> Arrays:
    first_bytes(file)
    try:
        site = unpack(file.read_bytes())
    except ValueError as error:
        raise InputError(f"{file} is not a saved site, or is damaged: {error}.") from None
    if str(site.get("format")) != FORMAT:
        raise InputError(f"{file} is not a saved site. Check the path.")
    if checked(file, site, _count("version")) > VERSION:
        raise InputError(f"{file} has format version {site['version']}. Upgrade bsctl to read it.")
    if missing := {"version", "spacing", "episodes"} - site.keys():
        raise InputError(f"{file} is damaged: it has no '{min(missing)}'.")
    for name, value in site.items():
        if name not in _TEXTS and value.dtype.kind not in "biufc":
            raise InputError(f"{file} is damaged: its '{printable(name)}' does not hold numbers.")
    spacing = Piece("spacing", np.zeros(2), About.DEVICE, least=0)
    for piece in (spacing, *map(_count, ("episodes", "simulated_episodes", "bits"))):
        checked(file, site, piece)
    return site


def _radio(site: Arrays) -> str:
    if "book.sweeps" in site:
        return f"a radio with {np.size(site.get('beams', ())):,} stored beams"
    return "an array whose elements are set one by one"


def _count(name: str) -> Piece:
    return Piece(name, np.array(0), About.PLACE, least=0)
