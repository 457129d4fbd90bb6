"""Reads ray paths from a file or folder. Each format has a module of its own."""

import logging
import os
from pathlib import Path

import numpy as np

from bsctl.channels.origin import notes_of
from bsctl.channels.paths import Paths
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.recognition import site_in_folder, site_of_file
from bsctl.errors import InputError

log = logging.getLogger(__name__)


def read_paths(
    file: Path | str, transmitter: int | None = None, carrier_hz: float | None = None
) -> Paths:
    """Return the ray paths in a file, or in a folder that holds one site.

    Whatever was dropped or looks wrong is logged as a warning, and kept in the result's `origins`.

    Args:
        file: The file or folder. Its format is recognized from its content.
        transmitter: Which transmitter's paths to read. By default it is the first.
        carrier_hz: The carrier, used only where the phases need one and the file states none.

    Raises:
        InputError: The file is damaged, holds too little, or is of no known format.
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be the path of a file or a folder; got {file!r:.60}.")
    paths = read_quietly(Path(file), transmitter, carrier_hz)
    for note in notes_of(paths.origins):
        log.warning("%s", note)
    return paths


def read_quietly(file: Path, transmitter: int | None, carrier_hz: float | None) -> Paths:
    """Do what `read_paths` does, but leave it to the caller to show the notes."""
    site = site_in_folder(file) if file.is_dir() else site_of_file(file)
    reading = Reading(file, transmitter, carrier_hz)
    with np.errstate(all="ignore"):  # NaN and overflow are found by checking the values
        site.read(site.files, reading)
        return reading.finish(site.format)
