"""Finding a method by its name, or loading a user's own from a file or a module.

Loading runs the user's code. So only what the user has just named may be passed here, and never a
name that was read from a record.
"""

import difflib
import importlib
import inspect
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from bsctl.errors import InputError
from bsctl.methods import METHODS
from bsctl.methods.base import Method
from bsctl.methods.own import KEYWORDS, MethodError, Own, blamed_on


def resolve_method(method: str | type) -> type[Method[Any]]:
    """Return the method for a built-in name, `FILE.py:Class`, `module:Class` or a class.

    A user's class comes back wrapped in a subclass of `Own`, which cannot be pickled. Another
    process should resolve `method` again.

    Raises:
        InputError: If there is no such method, or the class lacks what a method needs.
        MethodError: If the user's file or module raises an exception as it is imported.
    """
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    found = named_class(method) if isinstance(method, str) else method
    if not isinstance(found, type):
        raise InputError(f"A method is a name or a class, and {found!r:.60} is neither.")
    if issubclass(found, Method):
        return found
    label = method_label(method)
    _check_class(found, label)
    takes_taps = getattr(found, "takes_taps", False) is True
    declared = {"user_class": found, "label": label, "takes_taps": takes_taps}
    return type(found.__name__, (Own,), declared)


def method_label(method: str | type) -> str:
    """Return the text by which records, tables and messages name a method."""
    if isinstance(method, str):
        return method
    for name, kind in METHODS.items():
        if kind is method:
            return name
    return str(vars(method).get("label")) if issubclass(method, Own) else _full_name(method)


def _full_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__name__}"


def named_class(name: str) -> object:
    place, _, class_name = name.rpartition(":")  # the last colon, as a Windows path has one too
    if not (place and class_name.isidentifier()):
        close = difflib.get_close_matches(name, METHODS, 1)
        raise InputError(
            f"Unknown method {name!r}.{f' Did you mean {close[0]}?' if close else ''} "
            f"Choose from: {', '.join(METHODS)}.\n"
            "Name a method of your own as FILE.py:Class or module:Class."
        )
    module = _from_file(Path(place)) if place.endswith(".py") else _from_module(place)
    if not hasattr(module, class_name):
        own = [
            name
            for name, kind in vars(module).items()
            if isinstance(kind, type) and kind.__module__ == module.__name__
        ]
        raise InputError(f"{place} has no class {class_name}. It has: {', '.join(own) or 'none'}.")
    return getattr(module, class_name)


def _from_file(file: Path) -> ModuleType:
    """Run the file as it is now. Python's cache of bytecode could miss an edit a moment ago."""
    try:
        file = file.expanduser()
        source = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check the path.") from None
    path = file.resolve()
    module = ModuleType(f"{path.stem.replace('.', '_')}_{zlib.crc32(bytes(path)):08x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and `inspect` look for it there
    with _searching(path.parent), blamed_on(str(file)):
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module


def _from_module(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name} is not the name of a module. A file's name must end in .py.")
    importlib.invalidate_caches()
    try:
        with _searching(Path.cwd()), blamed_on(name):
            return importlib.import_module(name)
    except MethodError as error:
        cause = error.__cause__
        if isinstance(cause, ModuleNotFoundError) and f"{name}.".startswith(f"{cause.name}."):
            raise InputError(
                f"There is no module {name}. Install it, or name its file as FILE.py:Class."
            ) from None
        raise


@contextmanager
def _searching(folder: Path) -> Iterator[None]:
    """Let imports find the modules in `folder`, as they would for a script there."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _check_class(kind: type, label: str) -> None:
    def has(name: str) -> bool:
        return callable(getattr(kind, name, None))

    if not (has("align") or (has("next_probes") and has("update"))):
        raise InputError(f"{label} needs either next_probes() and update(y), or align(measure).")
    try:
        inspect.signature(kind).bind(**dict.fromkeys(KEYWORDS))
    except TypeError as error:
        raise InputError(
            f"{label} cannot be built: {error}.\nbsctl passes the keywords {', '.join(KEYWORDS)}. "
            "End the arguments of __init__ with **rest to ignore those that you do not need."
        ) from None
