"""Opening a record's file without changing it, and saying what is wrong with a bad one."""

import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import fields
from pathlib import Path, PurePath

import numpy as np
from pydantic import ValidationError

from bsctl._support.bundle import Arrays
from bsctl._support.text import first_bytes, printable
from bsctl._support.types import Shape
from bsctl.antenna.steering import SteeringTable
from bsctl.control.settings import RunSettings
from bsctl.errors import InputError
from bsctl.records import schema

_HEADER = struct.Struct(">16sH10xI28xI4xI")  # magic, page size, pages, user_version, application_id
_OF_BAD_DATA = (sqlite3.Error, struct.error, zlib.error, LookupError, TypeError, ValueError)


@contextmanager
def snapshot(file: Path) -> Iterator[sqlite3.Connection]:
    """Yield the tables as they stand now, in the form of the current version."""
    _check_header(file)
    with reading(file):
        database = sqlite3.connect(read_only_uri(file.absolute()), uri=True)
    with closing(database):
        with reading(file):
            database.executescript("PRAGMA temp_store = MEMORY; BEGIN")
            _check_version(file, schema.version_of(database))
            if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise ValueError(verdict.splitlines()[-1])
            schema.view_as_current(database)
        yield database


@contextmanager
def reading(file: Path) -> Iterator[None]:
    """Blame `file` for what bad data raises. Only code that decodes the file belongs in here."""
    try:
        yield
    except InputError:
        raise
    except _OF_BAD_DATA as error:
        if schema.is_busy(error):
            raise InputError(
                f"Another program holds {file}. Close it or let it finish, then try again."
            ) from error
        raise damaged(file, str(error)) from error


def damaged(file: Path, cause: str) -> InputError:
    cause = printable(cause.partition("\n")[0]).rstrip(".")
    return InputError(f"{file} is damaged: {cause}. It has been left as it is.")


def settings_in(file: Path, text: str) -> RunSettings:
    """Return stored settings. A name or a choice that is unknown here is from a later bsctl."""
    try:
        return RunSettings.model_validate_json(text)
    except ValidationError as failure:
        errors = failure.errors()
    later = [error for error in errors if error["type"] in ("extra_forbidden", "literal_error")]
    name = printable(".".join(map(str, (later or errors)[0]["loc"])))
    if not later:
        raise damaged(file, f"its settings cannot be read, at '{name}': {errors[0]['msg']}")
    raise InputError(
        f"{file} was made by a newer bsctl: this one does not know its setting {name} = "
        f"{later[0]['input']!r:.40}. Upgrade bsctl; the record has been left as it is."
    )


def check_arrays(arrays: Arrays, shape: Shape) -> None:
    """Check what the aligner does not check by itself when it is built from `arrays`."""
    table = {name.partition(".")[2] for name in arrays if name.startswith("steering.")}
    if table and not {"responses"} <= table <= {field.name for field in fields(SteeringTable)}:
        raise ValueError("its steering table has parts that are missing or unknown")
    elements = arrays.get("elements", np.ones(shape))
    if elements.shape != shape or not np.isfinite(elements).all():
        raise ValueError("its calibration does not suit its array")


def read_only_uri(file: PurePath) -> str:
    r"""Return the URI of an absolute path. SQLite refuses the usual one for \\server\share."""
    path = file.as_uri().removeprefix("file://")
    return f"file://{path if path.startswith('/') else '//' + path}?mode=ro"


def _check_header(file: Path) -> None:
    """Look before SQLite does, because it would make files beside a stranger's database."""
    head = first_bytes(file, limit=2**62).ljust(_HEADER.size, b"\0")
    magic, page_size, pages, version, application = _HEADER.unpack_from(head)
    if (magic, application) != (b"SQLite format 3\0", schema.APPLICATION_ID):
        raise InputError(
            f"{file} is not a bsctl record, or is cut short. It has been left as it is."
        )
    _check_version(file, version)
    if not Path(f"{file}-wal").exists() and file.stat().st_size < pages * page_size:
        raise InputError(f"{file} is cut short. Copy it again; it has been left as it is.")


def _check_version(file: Path, version: int) -> None:
    if version > schema.VERSION:
        raise InputError(
            f"{file} has format version {version}, and this bsctl reads up to {schema.VERSION}. "
            "Upgrade bsctl; the record has been left as it is."
        )
