"""Numeric arrays in NumPy's and MATLAB's files."""

import math
from pathlib import Path

import numpy as np

from bsctl._support.bundle import Arrays, unpack
from bsctl._support.text import first_bytes
from bsctl._support.types import Complex, Shape
from bsctl.errors import InputError

MAX_VALUES = 2**27
_NPY, _NPZ, _MATLAB = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB"


def holds_arrays(file: Path) -> bool:
    return file.is_file() and first_bytes(file).startswith((_NPY, _NPZ, _MATLAB))


def read_array(file: Path, name: str) -> np.ndarray:
    """Return the numbers called `name` in `file`, or else its only array of numbers."""
    try:
        arrays = _load(file, first_bytes(file))
    except InputError:
        raise
    except Exception as error:  # SciPy's reader raises anything on a damaged file
        raise InputError(f"{file} is damaged, or holds more than numbers: {error}.") from error
    numeric = {
        k: v for k, v in arrays.items() if isinstance(v, np.ndarray) and v.dtype.kind in "iufc"
    }
    if name not in numeric and len(numeric) != 1:
        found = ", ".join(numeric) or "none"
        raise InputError(
            f"{file} needs one array of numbers, or one named {name}. It has: {found}."
        )
    array = numeric[name] if name in numeric else next(iter(numeric.values()))
    _check_size(file, array.shape)
    return np.asarray(array)


def read_matrices(file: Path, shape: Shape) -> tuple[Complex, int]:
    """Return matrices (channels, rows, columns), and how many were left out as all zero."""
    array = read_array(file, "H")
    array = array[None] if array.shape == shape else array
    first, last = array.shape[1:] == shape, array.ndim == 3 and array.shape[:2] == shape
    if not (first or last):
        raise InputError(
            f"{file} holds an array of shape {array.shape}; expected {shape} with the channels "
            "before or after. For another array, give its --profile."
        )
    if first and last and len(array) > 1:
        raise InputError(
            f"{file}: any axis of {array.shape} could be the channels. Add or drop one."
        )
    matrices = np.array(array if first else np.moveaxis(array, -1, 0), complex, order="C")
    largest = np.abs(matrices).max(axis=(1, 2))
    if len(bad := np.flatnonzero(~(largest < 1e100))):
        raise InputError(f"{file}, channel {bad[0]}: a value is NaN or infinite.")
    if not (heard := largest > 1e-100).any():
        raise InputError(f"{file} holds no channel that is not zero.")
    return matrices[heard], int((~heard).sum())


def _load(file: Path, head: bytes) -> Arrays:
    if head.startswith(_NPY):
        return {"": np.load(file, mmap_mode="r")}
    if head.startswith(_NPZ):
        return unpack(file.read_bytes())
    if head.startswith(_MATLAB + b" 7.3"):
        raise InputError(f"{file} is in MATLAB's HDF5 format. Save it with: save(..., '-v7')")
    from scipy.io import loadmat, whosmat

    for _, shape, _ in whosmat(file):
        _check_size(file, shape)
    return dict(loadmat(file))


def _check_size(file: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"{file} holds {math.prod(shape):,} values; the limit is {MAX_VALUES:,}.")
