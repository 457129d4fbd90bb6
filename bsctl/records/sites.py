"""Saving what an aligner has learned, and starting from it. See docs/reference/records.md."""

import logging
import zlib
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from bsctl._support.bundle import Arrays, pack
from bsctl._support.output import keep_copy, replacing
from bsctl._support.state import About
from bsctl._support.types import Real
from bsctl.aligner import Aligner
from bsctl.antenna.geometry import Geometry
from bsctl.errors import InputError
from bsctl.methods.selecting import Selecting
from bsctl.records.site_file import FORMAT, VERSION, checked, existing, read_for, read_for_book
from bsctl.selector import BeamSelector

Learning: TypeAlias = Aligner | BeamSelector

_SAME_SPACING = 0.01  # moves a direction at the edge of a 32×32's view by a sixth of a beam
_OF_THE_ARRAY = "array."  # begins the name of each piece that is about the device
# The name under which adaptive keeps the users' directions, for each kind of array model.
_DIRECTIONS = {
    "histograms": "without a steering table",
    "table.counts": "with a steering table",
    "book.sweeps": "on a radio with stored beams",
}
_ORIGINS = {None: "unknown", True: "simulation", False: "hardware"}

log = logging.getLogger(__name__)


def save_site(
    aligner: Learning, file: Path | str, *, device: str = "", simulated: bool | None = None
) -> None:
    """Write what `aligner` has learned. The file is written whole or not at all.

    What a saved site holds beyond that is kept. If the save would replace knowledge that the
    aligner did not build on, the old file is first copied, and a logged warning says where to.

    Args:
        aligner: The `Aligner` or `BeamSelector` that has learned the site.
        file: A new file, or a saved site to replace.
        device: Any text that identifies the array, such as its serial number.
        simulated: Whether the measurements were simulated, if you want the file to say so.

    Raises:
        InputError: If `file` is not a site, or holds what this aligner could not put back.
        StorageError: If it cannot be written.
    """
    file = Path(file)
    _check_replaceable(aligner, file, old := existing(file), simulated)
    _write(aligner, file, old, device, simulated, aligner.engine.episodes if simulated else 0)


def update_site(aligner: Learning, file: Path, *, device: str, simulated: bool) -> None:
    """Save the site that a run started from, unless another run has taken it further since."""
    old = existing(file)
    _check_replaceable(aligner, file, old, simulated)
    if old and old["episodes"] > aligner.engine.episodes:
        raise InputError(f"{file} has learned from more episodes than this run.")
    count = aligner.engine.episodes if simulated else int(old.get("simulated_episodes", 0))
    _write(aligner, file, old, device, simulated, count)


def load_site(
    aligner: Learning, file: Path | str, *, device: str | None = None, simulated: bool | None = None
) -> None:
    """Make `aligner` start from a saved site.

    Args:
        aligner: An aligner for the same shape and spacing, or a selector for the same beams.
        file: The saved site.
        device: What identifies the array. If the site was saved with another text, what it knows
            about the array's elements is left out. With None, the array is taken to be the same.
        simulated: Pass False on real hardware, to have a simulated site logged as a warning.

    Raises:
        InputError: If the file cannot be used. The aligner is then as it was.
    """
    file, engine = Path(file), aligner.engine
    site, change = read_site(aligner, file, device)
    _warn_of_differences(file, site, engine.method.apparatus.geometry, simulated)
    if not site.keys() & engine.pieces().keys() & {"counts", *_DIRECTIONS}:
        how = next(how for name, how in _DIRECTIONS.items() if name in site)
        log.warning(f"{file} was learned {how}, so it cannot be used. Give --site a new file.")
        return
    if change and any(piece.about is About.DEVICE for piece in engine.pieces().values()):
        log.warning(
            f"{file} was learned {change}. Its directions are used, but the array's elements are "
            "learned anew."
        )
    engine.start_from(site)


def read_site(
    aligner: Learning, file: Path, device: str | None = None
) -> tuple[Arrays, str | None]:
    """Return what `aligner` can start from in `file`, and why it left the elements out, if so."""
    method, pieces = aligner.engine.method, aligner.engine.pieces()
    if isinstance(method, Selecting):
        site = read_for_book(file, method.beams)
        if not np.array_equal(site.get("book.mark", ()), pieces["book.mark"].blank):
            raise InputError(
                f"{file} was learned with other weights of the beams, or with none. "
                "Give the same weights, or a new file."
            )
    else:
        site = read_for(file, method.apparatus.geometry)
    if "counts" in pieces:
        site["counts"] = site["beams"]
    elif "counts" in site:
        raise InputError(
            f"{file} was learned by one of the paper's methods; adaptive needs its own."
        )
    elif not site.keys() & _DIRECTIONS.keys():
        raise InputError(f"{file} is damaged: it has no directions.")
    if change := _change_of_array(aligner, site, device):
        site = _without_array(site)
    for piece in pieces.values():
        if piece.about is not About.RUN:
            checked(file, site, piece)
    return site, change


def site_prior(file: Path, geometry: Geometry, simulated: bool | None = None) -> Real:
    """Return how often each DFT beam was the strongest."""
    site = read_for(file, geometry)
    _warn_of_differences(file, site, geometry, simulated)
    return site["beams"]


def _write(
    aligner: Learning, file: Path, old: Arrays, device: str, simulated: bool | None, count: int
) -> None:
    """Write the site, of whose episodes `count` were simulated, over the `old` one."""
    engine, apparatus = aligner.engine, aligner.engine.method.apparatus
    new: dict[str, Any] = engine.site() | {
        "format": FORMAT,
        "version": VERSION,
        "spacing": apparatus.geometry.spacing,
        "device": str(device),
        "bits": apparatus.response.bits,
        "response": _response_mark(aligner),
        "origin": _ORIGINS[simulated],
        "simulated_episodes": count,
        "beams": engine.method.beam_counts(),
    }
    if old and (reason := _why_replaced(aligner, old, new)):
        log.warning(f"{file} {reason}. The file as it was is kept as {keep_copy(file)}.")
    # What this aligner has no model for stays, as long as the new header is true of it.
    if np.shape(old.get("beams", ())) != apparatus.geometry.shape:
        old = {}
    elif _change_of_array(aligner, old, device):
        old = _without_array(old)
    others = {name: old[name] for name in old.keys() - engine.pieces().keys() - {"counts"}}
    with replacing(file) as stream:
        stream.write(pack(dict(sorted((others | new).items()))))


def _why_replaced(aligner: Learning, old: Arrays, new: dict[str, Any]) -> str | None:
    """Return why writing `new` does not merely add to `old`, if it does not."""
    if change := _change_of_array(aligner, old, new["device"]):
        return f"was learned {change}, so what it knew of the elements is replaced"
    if not np.array_equal(old.get("table.mark", ()), new.get("table.mark", ())):
        return "was learned with another steering table or none, so it is replaced"
    if not np.array_equal(old.get("book.mark", ()), new.get("book.mark", ())):
        return "was learned with other weights of the beams or none, so it is replaced"
    lengths, probes = "array.learned.lengths", aligner.engine.method.apparatus.probes
    if lengths in new and np.any(old.get(lengths, 0) > probes):
        return f"remembers episodes of over {probes} probes, which this run has cut short"
    if (
        np.shape(old.get("beams", ())) != new["beams"].shape
        or ("counts" in old and "counts" not in new)
        or old["episodes"] > new["episodes"]
    ):
        return "holds a site that this aligner did not start from, so it is replaced"
    if new["origin"] == "simulation" and _origin(old) == "unknown":
        return (
            "did not say whether it was learned on real hardware, "
            "and now holds simulated episodes too"
        )
    return None


def _check_replaceable(aligner: Learning, file: Path, old: Arrays, simulated: bool | None) -> None:
    own = aligner.engine.site()
    if lost := (old.keys() & _DIRECTIONS.keys()) - own.keys():
        how = _DIRECTIONS[min(lost)]
        raise InputError(f"{file} holds what adaptive learned {how}, which this run would erase.")
    if simulated and _origin(old) == "hardware":
        raise InputError(f"{file} was learned on real hardware, and this was a simulation.")


def _origin(site: Arrays) -> str:
    return str(site.get("origin", "unknown"))


def _warn_of_differences(
    file: Path, site: Arrays, geometry: Geometry, simulated: bool | None
) -> None:
    if not np.allclose(site["spacing"], geometry.spacing, rtol=_SAME_SPACING):
        log.warning(
            f"{file} was learned with elements {site['spacing'].round(3)} wavelengths apart, and "
            f"these are {np.round(geometry.spacing, 3)} apart. It still holds if only the profile "
            "was corrected. For another array or carrier, give --site a new file."
        )
    count = int(site.get("simulated_episodes", 0))
    if simulated is False and count and 2 * count >= site["episodes"]:  # later, they weigh little
        log.warning(
            f"{file} was learned in simulation ({count:,} of its {int(site['episodes']):,} "
            "episodes), and this is real hardware. Unless that simulation was of this very "
            "place, give --site a new file."
        )


def _response_mark(aligner: Learning) -> str:
    """Return a checksum of the calibration that the array's gains were learned on top of."""
    elements = aligner.engine.method.apparatus.response.elements
    thousandths = np.rint(1e3 * np.stack([elements.real, elements.imag])).astype("<i8")
    return f"{zlib.crc32(thousandths.tobytes()):08x}"


def _change_of_array(aligner: Learning, site: Arrays, device: str | None) -> str | None:
    """Return why what `site` knows of an array's elements does not hold for this one, if so."""
    bits = aligner.engine.method.apparatus.response.bits
    if len(_without_array(site)) == len(site):
        return None
    # Version 2 does not say how many bits its array had, but its stored probes may show it.
    if site.get("bits", bits) != bits or np.any(site.get("array.learned.codes", 0) >= 2**bits):
        return "with another number of bits"
    if device is not None and device != str(site.get("device")):
        return "on another device, or with other settings of the array"
    if _response_mark(aligner) != str(site.get("response")):
        return "with another calibration"
    return None


def _without_array(site: Arrays) -> Arrays:
    return {name: value for name, value in site.items() if not name.startswith(_OF_THE_ARRAY)}
