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
                os.ftruncate(self.descriptor, size)
            weakref.finalize(self, os.close, self.descriptor)
            self.view = memoryview(mmap.mmap(self.descriptor, size))

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedMemory, (len(self.view), self.descriptor, self._name)


def _nameless_file() -> int:
    if hasattr(os, "memfd_create"):
        return int(os.memfd_create("bsctl"))
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
