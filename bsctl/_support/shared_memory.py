"""Memory that a helper process shares with its parent.

The standard library's kind lives in /dev/shm, which many containers limit to 64 MB, and needs a
further process to remove it after a kill. This kind goes away with the last process that uses it.
"""

import mmap
import os
import sys
import tempfile
import uuid
import weakref
from typing import Any

from bsctl.errors import StorageError


class SharedMemory:
    """`size` bytes that start as zeros, as `view`. Give it to `started_helper` as an argument.

    A page takes up memory only once it is touched.
    """

    def __init__(self, size: int, descriptor: int = -1, name: str = "") -> None:
        self.descriptor, self._name = descriptor, name or f"bsctl-{uuid.uuid4()}"
        if sys.platform == "win32":
            self.view = memoryview(mmap.mmap(-1, size, self._name))
        else:
            if descriptor < 0:
                self.descriptor = _nameless_file()
            weakref.finalize(self, os.close, self.descriptor)
            if descriptor < 0:
                _resize(self.descriptor, size)
            self.view = memoryview(mmap.mmap(self.descriptor, size))

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedMemory, (len(self.view), self.descriptor, self._name)


def _nameless_file() -> int:
    if hasattr(os, "memfd_create"):
        return int(os.memfd_create("bsctl"))
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def _resize(descriptor: int, size: int) -> None:
    try:
        os.ftruncate(descriptor, size)
    except OSError as error:
        raise StorageError(
            f"A timed run shares {size / 1e6:.0f} MB with a helper process, and the system "
            f"refused: {error.strerror}.\nRaise the limit on the size of files (ulimit -f), or "
            "use --period-ms 0."
        ) from error
