"""Ready-made channel matrices in a NumPy, MATLAB or HDF5 file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsctl._support.array_files import array_shapes, load_arrays
from bsctl._support.types import Complex, Shape
from bsctl.channels.origin import Origin
from bsctl.channels.readers.sionna import HOW_TO_SAVE
from bsctl.errors import InputError

# The layouts that are tried, in this order. Each letter is an axis: n for the channels, r and c
# for rows and columns, e for all elements in one axis, t for taps, a for a receiver's antennas.
_LAYOUTS = (
    "rc",
    "nrc",
    "rcn",
    "e",
    "ne",
    "en",
    "nrct",
    "ntrc",
    "rctn",
    "net",
    "nte",
    "etn",
    "naet",
)
_AXES = {
    "n": "channels",
    "r": "rows",
    "c": "columns",
    "e": "elements",
    "t": "taps",
    "a": "receive antennas",
}
_EVEN = 0.8  # taps concentrate a channel's power, and subcarriers share it more evenly than this


@dataclass(frozen=True)
class Matrices:
    """A file's channels as (channels, rows, columns), without the `empty` ones of all zeros."""

    values: Complex
    empty: int
    origin: Origin


def read_matrices(file: Path, shape: Shape) -> Matrices:
    """Read the array named H, or else the only array of numbers, for an array of this shape."""
    array = _the_array(file)
    layout = _layout(file, array.shape, shape)
    notes = []
    if layout not in ("rc", "nrc", "rcn"):
        names = [_AXES[axis] for axis in layout.replace("aet", "ae")]
        names += ["subcarriers or taps"] * (layout == "naet")
        notes.append(f"The array of shape {array.shape} was read as ({', '.join(names)}).")
    if "e" in layout and min(shape) > 1:
        notes.append(
            "The elements were taken row by row, from the lowest row. If the array comes from "
            "DeepMIMO, its columns run the other way, which mirrors the azimuths but not the loss."
        )
    array = _in_order(array, layout, shape)
    if array.shape[1] > 1:
        notes.append(f"The first of {array.shape[1]} receive antennas was read.")
    with np.errstate(all="ignore"):
        matrices = _narrowband(array[:, 0], layout, notes)
        largest = np.abs(matrices).max(axis=(1, 2))
    for bad in np.flatnonzero(~(largest < 1e100))[:1]:
        raise InputError(f"{file}, channel {bad}: a value is NaN or infinite.")
    if not (heard := largest > 1e-100).any():
        raise InputError(f"{file} holds no channel that is not zero.")
    origin = Origin(format="channel matrices", notes=tuple(notes))
    return Matrices(matrices[heard], int((~heard).sum()), origin)


def _the_array(file: Path) -> np.ndarray:
    shapes = array_shapes(file)
    wanted = ["H"] if "H" in shapes else list(shapes)
    arrays = load_arrays(file, wanted)
    if len(arrays) > 1:  # single numbers, such as the carrier, are often saved alongside
        arrays = {name: array for name, array in arrays.items() if array.size > 1}
    if len(arrays) != 1:
        raise InputError(
            f"{file} needs one array of numbers, or one named H. "
            f"It has: {', '.join(shapes) or 'none':.200}."
        )
    return next(iter(arrays.values()))


def _layout(file: Path, found: tuple[int, ...], shape: Shape) -> str:
    sizes = {"r": shape[0], "c": shape[1], "e": shape[0] * shape[1]}
    fitting = [
        layout
        for layout in _LAYOUTS
        if len(layout) == len(found)
        and all(sizes.get(axis, size) == size > 0 for axis, size in zip(layout, found, strict=True))
    ]
    if not fitting:
        raise InputError(_no_layout(file, found, shape))
    # Rows and columns are better evidence than one axis that is as long as their product.
    fitting = [layout for layout in fitting if "r" in layout] or fitting
    if len(fitting) > 1 and 1 not in (*shape, *found):
        raise InputError(
            f"{file}: any axis of {found} could be the channels. Add or drop a channel, "
            "so that their number differs from the array's size."
        )
    return fitting[0]


def _no_layout(file: Path, found: tuple[int, ...], shape: Shape) -> str:
    cause = (
        f"{file} holds an array of shape {found}; expected {shape} or a flat axis of "
        f"{shape[0] * shape[1]} elements, with the channels before or after, and optionally taps."
    )
    if len(found) > 4:
        return (
            f"{cause}\nReshape it to (channels, rows, columns). If it is from Sionna, save the "
            f"paths instead, since gains alone hold no directions. {HOW_TO_SAVE}"
        )
    return (
        f"{cause}\nIf it was made for another array, give a --profile with that array's rows and "
        "columns. Otherwise reshape it to (channels, rows, columns)."
    )


def _in_order(array: np.ndarray, layout: str, shape: Shape) -> np.ndarray:
    """Return `array` as (channels, receive antennas, taps, rows, columns)."""
    array = array.transpose([layout.index(axis) for axis in "naterc" if axis in layout])
    lengths = dict(zip((axis for axis in "naterc" if axis in layout), array.shape, strict=True))
    return array.reshape(*(lengths.get(axis, 1) for axis in "nat"), *shape)


def _narrowband(taps: np.ndarray, layout: str, notes: list[str]) -> Complex:
    """Return H, the sum of the taps, from (channels, taps or subcarriers, rows, columns)."""
    count = taps.shape[1]
    if count > 1:
        powers = np.sum(np.abs(taps[:: len(taps) // 200 + 1].astype(complex)) ** 2, axis=(2, 3))
        evenness = powers.mean(axis=1) ** 2 / np.mean(powers**2, axis=1)
        is_even = np.sum(evenness > _EVEN) > np.sum(evenness <= _EVEN)
        if is_even and layout == "naet":
            notes.append(
                f"The power is even along the last axis, so it was taken for {count} subcarriers, "
                "and the first was read. If they are taps, save their sum."
            )
            return np.array(taps[:, 0], complex, order="C")
        notes.append(
            f"The {count} taps were summed, because the file does not state their spacing."
        )
        if is_even:
            notes.append(
                "Warning: the power is even over the taps, so they look like subcarriers. "
                "If they are, save just one of them."
            )
    return np.ascontiguousarray(taps.sum(axis=1, dtype=complex))
