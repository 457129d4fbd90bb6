"""Named arrays as the bytes of an NPZ file. Nothing is ever pickled."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np

MAX_BYTES = 2**31

Arrays = dict[str, np.ndarray[Any, Any]]


def pack(arrays: Mapping[str, Any], compressed: bool = False) -> bytes:
    """Return `arrays` as the bytes of an NPZ file. Compression is of the fastest kind."""
    stream = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
    with zipfile.ZipFile(stream, "w", method, compresslevel=1) as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(value), allow_pickle=False)
    return stream.getvalue()


def unpack(data: bytes) -> Arrays:
    """Return the arrays in `data`, or raise ValueError."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to over {MAX_BYTES:,} bytes")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        MemoryError,
        RuntimeError,
        TokenError,
    ) as error:
        raise ValueError(str(error)) from error
