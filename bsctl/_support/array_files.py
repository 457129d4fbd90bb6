"""Loads the arrays of numbers in NumPy, MATLAB and HDF5 files. No user's file is ever unpickled.

MATLAB and HDF5 files are parsed by compiled libraries, which a damaged file can crash or send into
an endless loop. Those formats are therefore read in a helper process (see `isolation`).
"""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from bsctl._support.bundle import Arrays
from bsctl._support.isolation import call_isolated
from bsctl._support.text import MAX_FILE_BYTES, first_bytes
from bsctl._support.types import Integers, Real
from bsctl.errors import InputError

MAX_VALUES = 2**27
MAX_CELLS = 2_000_000

Result = TypeVar("Result")
Shapes = dict[str, tuple[int, ...]]

_NPY, _NPZ, _MATLAB, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", b"\x89HDF"
_MATLAB_HEADER_BYTES, _MATLAB_73_HEADER_BYTES, _MATLAB_COMPRESSED = 128, 512, 15
_NOT_NUMBERS = ("char", "struct", "object", "sparse", "function", "opaque", "unknown")
# The helper's allowance. Deflate packs at most about 1,000 bytes into one, and SciPy's cells and
# conversions need a few times the unpacked size.
_LEAST_SECONDS, _SECONDS_PER_BYTE = 10, 3e-6
_LEAST_MEMORY, _MEMORY_PER_BYTE, _MOST_MEMORY = 2**29, 4000, 4 * MAX_FILE_BYTES


class _OverLimitError(Exception):
    """The text continues a sentence that begins with the file's name."""


def holds_arrays(file: Path) -> bool:
    """Whether `file` begins as an NPY, NPZ, MATLAB or HDF5 file does."""
    return file.is_file() and _kind(first_bytes(file)) is not None


def array_shapes(file: Path) -> Shapes:
    """Return the shape of each array of numbers, and of each MATLAB cell array, by its name.

    No values are read. The one array of an NPY file is named "".
    """
    return _guarded(_shapes, file)


def load_arrays(file: Path, names: Collection[str] | None = None) -> Arrays:
    """Return each array of numbers by its name, or only those of them that `names` lists."""
    return _guarded(_arrays, file, None if names is None else tuple(names))


def load_cells(file: Path, name: str, field: str) -> tuple[Real, Integers]:
    """Read a MATLAB cell array of structs, in which `field` is a matrix.

    Returns:
        All the matrices side by side, and the number of columns that each of them has.
    """
    return _guarded(_cells, file, name, field)


def _kind(head: bytes) -> str | None:
    if head[_MATLAB_73_HEADER_BYTES:].startswith(_HDF5):  # its header does not always say 7.3
        return "MATLAB 7.3" if head.startswith(_MATLAB) else "HDF5"
    if head.startswith(_MATLAB):
        return "MATLAB" if head[126:128] in (b"IM", b"MI") or b"MAT-file" in head[:32] else None
    kinds = {_NPY: "NPY", _NPZ: "NPZ", _HDF5: "HDF5"}
    return next((kind for mark, kind in kinds.items() if head.startswith(mark)), None)


def _guarded(read: Callable[..., Result], file: Path, *arguments: object) -> Result:
    kind = _kind(first_bytes(file))
    if kind is None:
        raise InputError(
            f"{file} is not an NPY, NPZ, MATLAB or HDF5 file, or its start is damaged."
        )
    size = file.stat().st_size
    try:
        if kind in ("NPY", "NPZ"):
            return read(file, kind, *arguments)
        return call_isolated(
            read,
            (file.absolute(), kind, *arguments),
            seconds=_LEAST_SECONDS + _SECONDS_PER_BYTE * size,
            memory=min(_LEAST_MEMORY + _MEMORY_PER_BYTE * size, _MOST_MEMORY),
        )
    except _OverLimitError as error:
        raise InputError(f"{file} {error}. Save it in smaller parts.") from None
    except BrokenExecutor:
        raise InputError(
            f"{file} is damaged: the {kind} library crashed or hung on it. Save or fetch it again."
        ) from None
    except Exception as error:  # these libraries raise anything on a damaged file
        cause = f"{str(error) or type(error).__name__:.200}".rstrip(".")
        how = " (in MATLAB, with -v7 or -v7.3)" if kind.startswith("MATLAB") else ""
        raise InputError(
            f"{file} is damaged, or holds more than numbers: {cause}. Fetch or save it again{how}."
        ) from error


def _shapes(file: Path, kind: str) -> Shapes:
    if kind == "NPY":
        return {"": np.load(file, mmap_mode="r").shape}
    if kind == "NPZ":
        with zipfile.ZipFile(file) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            headers = {name[:-4]: _npy_header(archive.open(name)) for name in members}
        return {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "iufc"}
    if kind == "MATLAB":
        from scipy.io import whosmat

        _check_unpacked_size(file)
        return {name: shape for name, shape, held in whosmat(file) if held not in _NOT_NUMBERS}
    import h5py

    order = -1 if kind == "MATLAB 7.3" else 1  # MATLAB stores the axes in reverse
    with h5py.File(file, "r") as stored:
        return {name: item.shape[::order] for name, item in _datasets(stored)}


def _arrays(file: Path, kind: str, names: tuple[str, ...] | None) -> Arrays:
    shapes = {k: v for k, v in _shapes(file, kind).items() if names is None or k in names}
    _check_count(sum(map(math.prod, shapes.values())))
    if kind == "NPY":
        arrays = {name: np.load(file, mmap_mode="r") for name in shapes}
    elif kind == "NPZ":
        with np.load(file) as archive:
            arrays = {name: archive[name] for name in shapes}
    elif kind == "MATLAB":
        from scipy.io import loadmat

        arrays = dict(loadmat(file, variable_names=list(shapes))) if shapes else {}
    else:
        import h5py

        with h5py.File(file, "r") as stored:
            arrays = {name: _hdf5_values(stored[name], kind) for name in shapes}
    return {
        name: np.asarray(array)
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "iufc"
    }


def _cells(file: Path, kind: str, name: str, field: str) -> tuple[Real, Integers]:
    if (cells := math.prod(_shapes(file, kind)[name])) > MAX_CELLS:
        raise _OverLimitError(f"holds {cells:,} cells; the limit is {MAX_CELLS:,}")
    if kind == "MATLAB":
        from scipy.io import loadmat

        structs = loadmat(file, variable_names=[name])[name].ravel()
        return _side_by_side(np.ravel(cell[field])[0] if cell.size else cell for cell in structs)
    if kind != "MATLAB 7.3":
        raise ValueError(f"{name} is not a MATLAB cell array")
    import h5py

    with h5py.File(file, "r") as stored:
        fields = (dict(_datasets(stored[cell])) for cell in stored[name][()].ravel())
        return _side_by_side(
            _hdf5_values(own[field], kind) if field in own else np.empty(0) for own in fields
        )


def _side_by_side(matrices: Iterable[np.ndarray]) -> tuple[Real, Integers]:
    filled, counts, total = [], [], 0
    for matrix in matrices:
        _check_count(total := total + matrix.size)
        counts.append(matrix.shape[1] if matrix.size else 0)
        if matrix.size:
            filled.append(matrix)
    rows = min(map(len, filled), default=0)
    columns = [matrix[:rows] for matrix in filled] or [np.empty((0, 0))]
    return np.concatenate(columns, axis=1, dtype=float), np.array(counts, int)


def _npy_header(member: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    with member:
        first = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            member
        )
    if min(shape, default=0) < 0:
        raise ValueError(f"an array has the shape {shape}")
    return shape, dtype


def _datasets(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield an HDF5 group's data sets, except text and any that would be read from other files."""
    import h5py

    for name in group if isinstance(group, h5py.Group) else ():
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            continue
        if item.attrs.get("MATLAB_class") in (b"char", "char") or item.attrs.get("MATLAB_empty"):
            continue
        numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
        if item.shape is not None and (numeric or h5py.check_ref_dtype(item.dtype)):
            yield name, item


def _hdf5_values(item: Any, kind: str) -> np.ndarray:
    _check_count(item.size)
    values = np.asarray(item[()])
    if values.dtype.names:  # MATLAB stores a complex number as a record of two fields
        values = values["real"] + 1j * values["imag"]
    return values.T if kind == "MATLAB 7.3" else values


def _check_unpacked_size(file: Path) -> None:
    """Add up the sizes that a MATLAB file's compressed variables state, without unpacking them."""
    with file.open("rb") as stream:
        tag = struct.Struct("<II" if stream.read(_MATLAB_HEADER_BYTES)[-2:] == b"IM" else ">II")
        total = 0
        while len(start := stream.read(tag.size)) == tag.size:
            element, size = tag.unpack(start)
            following = stream.tell() + size
            if element == _MATLAB_COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(stream.read(4096), tag.size))
                total += size
            stream.seek(following)
    if total > MAX_FILE_BYTES:
        raise _OverLimitError(f"unpacks to {total:,} bytes; the limit is {MAX_FILE_BYTES:,}")


def _check_count(values: int) -> None:
    if values > MAX_VALUES:
        raise _OverLimitError(f"holds {values:,} values; the limit is {MAX_VALUES:,}")
