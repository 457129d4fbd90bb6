"""Saved sites: what an aligner has learned, in a versioned NPZ file.

Version 1 holds `format`, `version`, `spacing`, `beams` and the arrays of `Engine.site`. Version 2
adds what is learned about the array, under names that begin with `array.`, and these:

- `device` and `response`, which say what array and calibration those names hold for;
- `origin`, which is `hardware`, `simulation` or `unknown`, for the run that saved the file;
- `simulated_episodes`, which says how many of its `episodes` were simulated.
"""

import logging
import zlib
from pathlib import Path

import numpy as np

from bsctl._support.bundle import Arrays, pack, unpack
from bsctl._support.output import replacing
from bsctl._support.text import first_bytes
from bsctl._support.types import Real
from bsctl.aligner import Aligner
from bsctl.antenna.geometry import Geometry
from bsctl.errors import InputError

FORMAT, VERSION = "bsctl site", 2
_SAME_SPACING = 0.01  # moves a direction at the edge of a 32×32's view by a sixth of a beam
_CORRECTED_SPACING = 0.1  # up to this, it is most likely the same array under a better profile
_OF_THE_ARRAY = "array."
# The name under which adaptive keeps the users' directions, for each kind of array model.
_DIRECTIONS = {"histograms": "without a steering table", "table.counts": "with a steering table"}
_ORIGINS = {None: "unknown", True: "simulation", False: "hardware"}
_NEVER_NEGATIVE = (
    "beams", "counts", "spacing", "version", "episodes", "simulated_episodes", "age", "heard",
)  # fmt: skip

log = logging.getLogger(__name__)


def save_site(
    aligner: Aligner, file: Path | str, *, device: str = "", simulated: bool | None = None
) -> None:
    """Write what `aligner` has learned. The file is written whole or not at all.

    Args:
        aligner: The aligner that has learned the site.
        file: A new file, or a saved site to replace.
        device: Any text that identifies the array, such as its serial number.
        simulated: Whether the measurements were simulated, if you want the file to say so.

    Raises:
        InputError: If `file` is not a site, or holds what this aligner could not put back.
        StorageError: If it cannot be written.
    """
    file = Path(file)
    _check_replaceable(aligner, file, _existing(file), simulated)
    _write(aligner, file, device, simulated, aligner.engine.episodes if simulated else 0)


def update_site(aligner: Aligner, file: Path, *, device: str, simulated: bool) -> None:
    """Save the site that a run started from, unless another run has taken it further since."""
    old = _existing(file)
    _check_replaceable(aligner, file, old, simulated)
    if np.any(old.get("episodes", 0) > aligner.engine.episodes):
        raise InputError(f"{file} has learned from more episodes than this run.")
    if simulated and old and _origin(old) == "unknown":
        copy = _keep_copy(file)
        log.warning(
            f"{file} did not say whether it was learned on real hardware, and now holds "
            f"simulated episodes too. The file as it was is kept as {copy}."
        )
    count = aligner.engine.episodes if simulated else _simulated_episodes(file, old)
    _write(aligner, file, device, simulated, count)


def load_site(
    aligner: Aligner, file: Path | str, *, device: str | None = None, simulated: bool | None = None
) -> None:
    """Make `aligner` start from a saved site.

    Args:
        aligner: An aligner for the same shape and spacing.
        file: The saved site.
        device: What identifies the array. If the site was saved with another text, what it knows
            about the array's elements is left out. With None, the array is taken to be the same.
        simulated: Pass False on real hardware, to have a simulated site logged as a warning.

    Raises:
        InputError: If the file cannot be used. The aligner is then as it was.
    """
    file, engine = Path(file), aligner.engine
    stored = read_site(aligner, file)
    site = {name: stored[name] for name in engine.site() if name in stored}
    _warn_of_differences(file, stored, engine.method.setting.geometry, simulated)
    if "counts" not in site and not site.keys() & _DIRECTIONS.keys():
        how = next(how for name, how in _DIRECTIONS.items() if name in stored)
        log.warning(f"{file} was learned {how}, so it cannot be used. Give --site a new file.")
        return

    about_array = [name for name in site if name.startswith(_OF_THE_ARRAY)]
    if about_array and (change := _change_of_array(aligner, stored, device)):
        log.warning(
            f"{file} was learned {change}. Its directions are used, but the array's elements are "
            "learned anew."
        )
        site = {name: value for name, value in site.items() if name not in about_array}
    before = engine.state()
    try:
        engine.start_from(site)
    except KeyError as error:
        engine.method.restore(before)
        raise InputError(f"{file} is damaged: it has no {error}.") from None


def read_site(aligner: Aligner, file: Path) -> Arrays:
    """Return all that `file` holds, having checked that `aligner` can start from it."""
    site, own = _read(file, aligner.engine.method.setting.geometry), aligner.engine.site()
    if "counts" in own:
        site["counts"] = site["beams"]
    elif "counts" in site:
        raise InputError(
            f"{file} was learned by one of the paper's methods; adaptive needs its own."
        )
    elif not site.keys() & _DIRECTIONS.keys():
        raise InputError(f"{file} is damaged: it has no directions.")
    _require(file, site, "episodes", ())
    for name in own.keys() & site.keys():
        _require(file, site, name, own[name].shape, like=own[name])
    return site


def site_prior(file: Path, geometry: Geometry, simulated: bool | None = None) -> Real:
    """Return how often each DFT beam was the strongest."""
    site = _read(file, geometry)
    _warn_of_differences(file, site, geometry, simulated)
    return site["beams"]


def _write(
    aligner: Aligner, file: Path, device: str, simulated: bool | None, simulated_episodes: int
) -> None:
    method = aligner.engine.method
    header = {
        "format": FORMAT,
        "version": VERSION,
        "spacing": method.setting.geometry.spacing,
        "device": str(device),
        "response": _response_mark(aligner),
        "origin": _ORIGINS[simulated],
        "simulated_episodes": simulated_episodes,
        "beams": method.beam_counts(),
    }
    with replacing(file) as stream:
        stream.write(pack(header | aligner.engine.site()))


def _check_replaceable(aligner: Aligner, file: Path, old: Arrays, simulated: bool | None) -> None:
    own = aligner.engine.site()
    if lost := (old.keys() & _DIRECTIONS.keys()) - own.keys():
        how = _DIRECTIONS[min(lost)]
        raise InputError(f"{file} holds what adaptive learned {how}, which this run would erase.")
    if simulated and _origin(old) == "hardware":
        raise InputError(f"{file} was learned on real hardware, and this was a simulation.")


def _keep_copy(file: Path) -> Path:
    names = (f"{file.stem}.before{number or ''}{file.suffix}" for number in range(10**6))
    copy = next(path for path in map(file.with_name, names) if not path.exists())
    with replacing(copy) as stream:
        stream.write(file.read_bytes())
    return copy


def _origin(site: Arrays) -> str:
    return str(site.get("origin", "unknown"))


def _simulated_episodes(file: Path, site: Arrays) -> int:
    if "simulated_episodes" not in site:
        return 0
    _require(file, site, "simulated_episodes", ())
    return int(site["simulated_episodes"])


def _warn_of_differences(
    file: Path, site: Arrays, geometry: Geometry, simulated: bool | None
) -> None:
    if not np.allclose(site["spacing"], geometry.spacing, rtol=_SAME_SPACING):
        log.warning(
            f"{file} was learned with elements {site['spacing'].round(3)} wavelengths apart, and "
            f"these are {np.round(geometry.spacing, 3)} apart. It still holds if only the profile "
            "was corrected. For another array or carrier, give --site a new file."
        )
    if simulated is False and (count := _simulated_episodes(file, site)):
        _require(file, site, "episodes", ())
        if 2 * count >= site["episodes"]:  # later, what was measured outweighs them
            log.warning(
                f"{file} was learned in simulation ({count:,} of its {int(site['episodes']):,} "
                "episodes), and this is real hardware. Unless that simulation was of this very "
                "place, give --site a new file."
            )


def _response_mark(aligner: Aligner) -> str:
    """Return a checksum of the calibration that the array's gains were learned on top of."""
    elements = aligner.engine.method.setting.response.elements
    thousandths = np.rint(1e3 * np.stack([elements.real, elements.imag])).astype("<i8")
    return f"{zlib.crc32(thousandths.tobytes()):08x}"


def _change_of_array(aligner: Aligner, site: Arrays, device: str | None) -> str | None:
    if device is not None and device != str(site.get("device")):
        return "on another device, or with other settings of the array"
    if _response_mark(aligner) != str(site.get("response")):
        return "with another calibration"
    return None


def _existing(file: Path) -> Arrays:
    return _unpacked(file) if file.is_file() and file.stat().st_size else {}


def _unpacked(file: Path) -> Arrays:
    first_bytes(file)
    try:
        site = unpack(file.read_bytes())
    except ValueError as error:
        raise InputError(f"{file} is not a saved site, or is damaged: {error}.") from None
    if str(site.get("format")) != FORMAT:
        raise InputError(f"{file} is not a saved site. Check the path.")
    _require(file, site, "version", ())
    if site["version"] > VERSION:
        raise InputError(f"{file} has format version {site['version']}. Upgrade bsctl to read it.")
    return site


def _read(file: Path, geometry: Geometry) -> Arrays:
    site = _unpacked(file)
    _require(file, site, "spacing", (2,))
    if (shape := np.shape(site.get("beams", 0))) != geometry.shape or not np.allclose(
        site["spacing"], geometry.spacing, rtol=_CORRECTED_SPACING
    ):
        raise InputError(
            f"{file} is for {shape} elements, {site['spacing'].round(3)} wavelengths apart; "
            f"this array has {geometry.shape}, {np.round(geometry.spacing, 3)} apart."
        )
    _require(file, site, "beams", geometry.shape)
    return site


def _require(
    file: Path, site: Arrays, name: str, shape: tuple[int, ...], like: np.ndarray | None = None
) -> None:
    """Refuse a value that is not numbers of `shape`. It may be complex only if `like` is."""
    value = site.get(name, np.array(None))
    kinds = "biufc" if like is not None and np.iscomplexobj(like) else "biuf"
    # What is learned about the array may be in the receiver's units, which can be of any size.
    largest = np.inf if name.startswith(_OF_THE_ARRAY) else 1e15
    if not (
        value.shape == shape
        and value.dtype.kind in kinds
        and (np.abs(value) < largest).all()
        and (name not in _NEVER_NEGATIVE or (value >= 0).all())
    ):
        raise InputError(f"{file} is damaged: its '{name}' cannot be used.")
