"""The errors that bsctl raises on purpose. Each message names the thing, cause and next step."""

import importlib
import re
import sys
from typing import Any


class BsctlError(Exception):
    """The root of every expected error."""


class InputError(BsctlError, ValueError):
    """An argument, option or file cannot be used. Nothing has changed."""


class DeviceError(BsctlError):
    """A device is absent, broken or not the one that its profile describes."""


class EpisodeError(DeviceError):
    """This episode is lost, but the device may well serve the next one."""


class StorageError(BsctlError):
    """Something could not be written. What was written before is intact."""


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Return an optional module, or raise an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}).\n"
            f"Install it with: {_install_command(extra)}"
        ) from error


def _install_command(extra: str) -> str:
    """Name the extra's own packages, so that the command needs no checkout of bsctl."""
    from importlib.metadata import requires

    marker = re.compile(rf"""(.*?)\s*;\s*extra == ["']{re.escape(extra)}["']""")
    packages = [found[1] for line in requires("bsctl") or () if (found := marker.fullmatch(line))]
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f"{python} -m pip install " + " ".join(f'"{package}"' for package in packages)
