"""Where compiled kernels are kept between runs.

Numba's own cache looks only at the file that defines a kernel, so it returns stale code after a
change to a callee or a named tuple elsewhere. It also raises where no folder is writable, and its
index can be torn by processes that start together. Here each result is one file, which is written
whole and named by all the source that its kernel can depend on.
"""

import hashlib
import logging
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, compiler, serialize

from bsctl._support.source import PACKAGE

_log = logging.getLogger(__name__)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Takes the place of a Numba dispatcher's cache."""

    def __init__(self, name: str, key: str) -> None:
        self._name, self._key = name, key

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Unlike Numba's, this leaves out `context.refresh`, which only compiling needs."""
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                stored = pickle.loads((folder / name).read_bytes())
                return compiler.CompileResult._rebuild(context, *stored)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        name, data = self._file_name(signature, result.codegen), serialize.dumps(result._reduce())
        for folder in _folders():
            draft = folder / f"{name}.{os.getpid()}.part"
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(data)
                draft.replace(folder / name)
                return
            with suppress(OSError):
                draft.unlink()
        _log.info("No folder can keep the kernel %s. Set NUMBA_CACHE_DIR to one that can.", name)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = f"{self._key} {signature} {codegen.magic_tuple()} {sys.implementation.cache_tag}"
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"


def _folders() -> list[Path]:
    """Return the folders to try, in order. A shared temporary one could hold another's code."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "bsctl")]
    folders = [PACKAGE / "__pycache__"]
    with suppress(RuntimeError):  # there is no home folder
        own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folders.append(Path(own or Path.home() / ".cache", "bsctl"))
    return folders
