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
# for rows and columns, e for all elements in one axis, t for taps or subcarriers, a for a
# receiver's antennas.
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
    "t": "taps or subcarriers",
    "a": "receive antennas",
}
_EVEN = 0.8  # taps concentrate a channel's power, and subcarriers share it more evenly than this
_KINDS = ("taps", "subcarriers")  # an array of such a name is taken at its word


@dataclass(frozen=True)
class Matrices:
    """A file's channels, without the `empty` ones of all zeros.

    `values` is (channels, subcarriers, rows, columns). Without subcarriers, that axis holds one.
    """

    values: Complex
    empty: int
    origin: Origin


def read_matrices(file: Path, shape: Shape) -> Matrices:
    """Read the array named H, or else the only array of numbers, for an array of this shape."""
    name, array = _the_array(file)
    layout = _layout(file, array.shape, shape)
    notes = []
    if layout not in ("rc", "nrc", "rcn"):
        names = [_AXES[axis] for axis in layout]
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
        matrices = _over_the_band(array[:, 0], name, notes)
        largest = np.abs(matrices).max(axis=(1, 2, 3))
    for bad in np.flatnonzero(~(largest < 1e100))[:1]:
        raise InputError(f"{file}, channel {bad}: a value is NaN or infinite.")
    if not (heard := np.abs(matrices[:, 0]).max(axis=(1, 2)) > 1e-100).any():
        where = " on its first subcarrier" * (matrices.shape[1] > 1)
        raise InputError(f"{file} holds no channel that is not zero{where}.")
    if not np.imag(array).any():
        notes.append(
            "Warning: no value has an imaginary part, as when a script has dropped it. Each path "
            "then has a mirror image. Save the matrices as complex numbers."
        )
    origin = Origin(format="channel matrices", notes=tuple(notes))
    return Matrices(matrices[heard], int((~heard).sum()), origin)


def _the_array(file: Path) -> tuple[str, np.ndarray]:
    shapes = array_shapes(file)
    named = [name for name in _KINDS if len(shapes.get(name) or ()) > 1]  # and no list of them
    wanted = ["H"] if "H" in shapes else named or list(shapes)
    arrays = load_arrays(file, wanted)
    if len(arrays) > 1:  # single numbers, such as the carrier, are often saved alongside
        arrays = {name: array for name, array in arrays.items() if array.size > 1}
    if len(arrays) != 1:
        raise InputError(
            f"{file} needs one array of numbers, or one named H. "
            f"It has: {', '.join(shapes) or 'none':.200}."
        )
    return next(iter(arrays.items()))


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


def _over_the_band(array: np.ndarray, name: str, notes: list[str]) -> Complex:
    """Keep the subcarriers of (channels, taps or subcarriers, rows, columns), or sum its taps."""
    count = array.shape[1]
    if count > 1 and (name == "subcarriers" or (name != "taps" and _has_subcarriers(array))):
        notes.append(
            f"The axis of {count} was taken for {count} subcarriers, which span the receiver's "
            "band evenly, with the first as the carrier. If they are taps, name the array taps."
        )
        return np.asarray(array, np.result_type(array, np.complex64), order="C")
    if count > 1:
        notes.append(
            f"The {count} taps were summed, because the file does not state their spacing. "
            "If they are subcarriers, name the array subcarriers."
        )
    return np.ascontiguousarray(array.sum(axis=1, dtype=complex, keepdims=True))


def _has_subcarriers(array: np.ndarray) -> bool:
    """Whether the power is mostly even along axis 1, or far more so than in its transform.

    The second finds subcarriers with deep fades, whose few arrivals stand out over the delays.
    """

    def evenness(values: np.ndarray) -> np.ndarray:
        powers = np.sum(np.abs(values) ** 2, axis=(2, 3))
        return np.asarray(powers.mean(axis=1) ** 2 / np.mean(powers**2, axis=1))

    sample = array[:: len(array) // 50 + 1].astype(complex)
    own, bar = evenness(sample), np.minimum(2 * evenness(np.fft.ifft(sample, axis=1)), _EVEN)
    return bool(np.sum(own > bar) > np.sum(own <= bar))
