"""A Wireless InSite study: a file for each transmitter and each set of receivers."""

import re
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from bsctl._support.text import numbered_lines
from bsctl.channels.origin import counted
from bsctl.channels.readers.insite import Link, read_link
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.table import Table

PATHS_FILE = re.compile(r".*\.paths\.t(\d+)_(\d+)\.r(\d+)\.p2m", re.IGNORECASE)
_SET_NAME = re.compile(r"#\W*(Transmitter|Receiver) Set:\s*(?:[TR]x:\s*\d+)?(.*?)[\s>]*")
_MAST_NAME = re.compile(r"(bs|mast|tx|ap|gnb|enb|base[ _-]?stations?)[ _-]?\d*", re.IGNORECASE)
_MOST_MASTS_IN_A_SET = 1  # for a set that only its name gives away
_SAME_PLACE_M = 1e-3


@dataclass(frozen=True, order=True)
class _Name:
    """The numbers in a file's name. InSite numbers its transmitter and receiver sets together."""

    transmitter_set: int
    transmitter_point: int
    receiver_set: int
    file: Path

    @property
    def transmitter(self) -> tuple[int, int]:
        return self.transmitter_set, self.transmitter_point


def read_file(file: Path, reading: Reading) -> None:
    reading.choose([_set_name(file, "Transmitter")])
    link = read_link(file, reading)
    _add_users({file: link} if link else {}, reading)


def read_study(files: list[Path], reading: Reading) -> None:
    """Read one transmitter's files. Transmitters count from 0, by set and then by point."""
    matches = [(PATHS_FILE.fullmatch(file.name), file) for file in files]
    names = sorted(_Name(int(m[2]), int(m[1]), int(m[3]), file) for m, file in matches if m)
    transmitters = {name.transmitter: name for name in names}
    labels = [
        _set_name(name.file, "Transmitter") or f"set {set_number}, point {point}"
        for (set_number, point), name in transmitters.items()
    ]
    chosen = list(transmitters)[reading.choose(labels)]
    own = {name: read_link(name.file, reading) for name in names if name.transmitter == chosen}
    links = {name: link for name, link in own.items() if link}
    transmitting = {name.transmitter_set for name in names}
    masts = [name for name, link in links.items() if _is_mast(name, link, transmitting)]
    if masts and any(len(link.table) for name, link in links.items() if name not in masts):
        sets = ", ".join(f"r{name.receiver_set:03}" for name in masts)
        paths = sum(len(links.pop(name).table) for name in masts)
        reading.note(
            f"Left out {counted(len(masts), 'receiver set')} with {counted(paths, 'path')} "
            f"({sets}), because masts are not users. To read such a set, name its file."
        )
    _add_users({name.file: link for name, link in links.items()}, reading)


def _is_mast(name: _Name, link: Link, transmitting_sets: set[int]) -> bool:
    named_so = _MAST_NAME.fullmatch(_set_name(name.file, "Receiver"))
    few = link.table.receivers <= _MOST_MASTS_IN_A_SET
    return name.receiver_set in transmitting_sets or bool(named_so and few)


def _add_users(links: dict[Path, Link], reading: Reading) -> None:
    """Add the links, without any receiver that stands where the transmitter does."""
    users = {file: _without_own_echo(link) for file, link in links.items()}
    echoes = sum(link.table.receivers - users[file].receivers for file, link in links.items())
    if echoes and not any(users.values()):
        users = {file: link.table for file, link in links.items()}
        reading.note("Warning: every receiver stands at the transmitter, so this is its own echo.")
    elif echoes:
        reading.note(
            f"Left out {counted(echoes, 'receiver')} at the mast, which hears its own echo."
        )
    for file, table in users.items():
        reading.add(file, table)


def _without_own_echo(link: Link) -> Table:
    table = link.table
    if table.positions_m is None:
        return table
    is_user = ~(np.abs(table.positions_m - link.transmitter_m).max(axis=1) < _SAME_PLACE_M)
    if is_user.all():
        return table
    kept = table.select(is_user[table.receiver])
    return replace(
        kept,
        receiver=(np.cumsum(is_user) - 1)[kept.receiver],
        receivers=int(is_user.sum()),
        positions_m=table.positions_m[is_user],
    )


def _set_name(file: Path, role: str) -> str:
    """Return what the file's first comments call its "Transmitter" or "Receiver" set."""
    matches = (_SET_NAME.fullmatch(line[:200]) for _, line in islice(numbered_lines(file), 3))
    return next((match[2].strip() for match in matches if match and match[1] == role), "")
