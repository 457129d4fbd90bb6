"""Saved sites: what an aligner has learned, in a versioned NPZ file."""

from pathlib import Path

import numpy as np

from bsctl._support.bundle import Arrays, pack, unpack
from bsctl._support.output import replacing
from bsctl._support.text import first_bytes
from bsctl._support.types import Real
from bsctl.aligner import Aligner
from bsctl.antenna.geometry import Geometry
from bsctl.errors import InputError

FORMAT, VERSION = "bsctl site", 1
_SPACING_TOLERANCE = 0.01  # moves a direction at the edge of a 32×32's view by a sixth of a beam


def save_site(aligner: Aligner, file: Path | str) -> None:
    """Write what `aligner` has learned. It replaces only a site, whole or not at all."""
    method, state = aligner.engine.method, aligner.engine.site()
    if "histograms" in _existing(Path(file)).keys() - state.keys():
        raise InputError(f"{file} holds what adaptive learned, which the paper's methods cannot.")
    header = {"format": FORMAT, "version": VERSION, "spacing": method.setting.geometry.spacing}
    with replacing(Path(file)) as stream:
        stream.write(pack(header | {"beams": method.beam_counts()} | state))


def update_site(aligner: Aligner, file: Path) -> None:
    """Save, unless another run has taken the site further meanwhile."""
    if np.any(_existing(file).get("episodes", 0) > aligner.engine.episodes):
        raise InputError(f"{file} has learned from more episodes than this run.")
    save_site(aligner, file)


def load_site(aligner: Aligner, file: Path | str) -> None:
    """Make `aligner` start from a saved site. After an error it is as it was."""
    site, blank = _read(Path(file), aligner.engine.method.setting.geometry), aligner.engine.site()
    if "counts" in blank:
        site["counts"] = site["beams"]
    elif "histograms" not in site:
        raise InputError(
            f"{file} was learned by one of the paper's methods; adaptive needs its own."
        )
    for name, value in blank.items():
        if name in site:
            _require(file, site, name, value.shape)
    aligner.engine.start_from(site)


def site_prior(file: Path, geometry: Geometry) -> Real:
    """Return how often each DFT beam was the strongest."""
    return _read(file, geometry)["beams"]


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
        site["spacing"], geometry.spacing, rtol=_SPACING_TOLERANCE
    ):
        raise InputError(
            f"{file} is for {shape} elements, {site['spacing'].round(3)} wavelengths apart; "
            f"this array has {geometry.shape}, {np.round(geometry.spacing, 3)} apart."
        )
    _require(file, site, "beams", geometry.shape)
    return site


def _require(file: Path | str, site: Arrays, name: str, shape: tuple[int, ...]) -> None:
    value = site.get(name, np.array(None))
    signed = name not in ("beams", "counts", "spacing", "version", "episodes", "age", "heard")
    if not (
        value.shape == shape
        and value.dtype.kind in "iufc"
        and (np.abs(value) < 1e15).all()
        and (signed or (value.dtype.kind != "c" and (value >= 0).all()))
    ):
        raise InputError(f"{file} is damaged: its '{name}' cannot be used.")
