"""Loads the arrays of numbers in NumPy's and MATLAB's files. Nothing is ever unpickled."""

import math
from pathlib import Path

import numpy as np

from bsctl._support.bundle import Arrays, unpack
from bsctl._support.text import first_bytes
from bsctl.errors import InputError

MAX_VALUES = 2**27
_NPY, _NPZ, _MATLAB, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", b"\x89HDF"


def holds_arrays(file: Path) -> bool:
    """Whether `file` begins as an NPY, NPZ or MATLAB file does."""
    return file.is_file() and first_bytes(file).startswith((_NPY, _NPZ, _MATLAB))


def load_arrays(file: Path) -> Arrays:
    """Return each array of numbers by its name. The one array of an NPY file is named ""."""
    try:
        arrays = _load(file, first_bytes(file))
    except InputError:
        raise
    except Exception as error:  # SciPy's reader raises anything on a damaged file
        raise InputError(f"{file} is damaged, or holds more than numbers: {error}.") from error
    numeric = {
        name: array
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "iufc"
    }
    for array in numeric.values():
        _check_size(file, array.shape)
    return numeric


def _load(file: Path, head: bytes) -> Arrays:
    if head.startswith(_NPY):
        return {"": np.load(file, mmap_mode="r")}
    if head.startswith(_NPZ):
        return unpack(file.read_bytes())
    if head[512:].startswith(_HDF5):  # the header of such a file does not always say 7.3
        return _load_hdf5(file)
    from scipy.io import loadmat, whosmat

    for _, shape, _ in whosmat(file):
        _check_size(file, shape)
    return dict(loadmat(file))


def _load_hdf5(file: Path) -> Arrays:
    """MATLAB 7.3 stores the axes in reverse, and complex numbers as records of two fields."""
    import h5py

    arrays = {}
    with h5py.File(file, "r") as stored:
        for name in stored:
            if not isinstance(stored.get(name, getlink=True), h5py.HardLink):
                continue  # a link could lead to another file
            item = stored[name]
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                continue
            if item.attrs.get("MATLAB_class") == b"char" or item.attrs.get("MATLAB_empty"):
                continue
            _check_size(file, item.shape)
            values = np.asarray(item)
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            arrays[name] = values.T
    return arrays


def _check_size(file: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"{file} holds {math.prod(shape):,} values; the limit is {MAX_VALUES:,}.")
