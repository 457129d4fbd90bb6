"""WiSeCom's text: seven numbers for each path.

A line `<ue>` stands between receivers. Where there are several access points, a line `<ap>` stands
between their paths within each receiver's block.
"""

import re
from pathlib import Path

import numpy as np

from bsctl._support.numeric_text import number_or_nan
from bsctl._support.text import line_error
from bsctl._support.types import Real
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.rows import Block, blocks, first_rows, read_positions, split
from bsctl.channels.readers.table import Table, check_count
from bsctl.errors import InputError

COLUMNS = (
    "phase in degrees, delay in seconds, power in dBm, arrival azimuth and elevation, "
    "departure azimuth and elevation"
)
_WIDTH = 7
_PHASE, _DELAY, _POWER, _ARRIVAL_ELEVATION, _AZIMUTH, _ELEVATION = 0, 1, 2, 4, 5, 6
_PLAUSIBLE = {
    _PHASE: (-360, 360),
    _DELAY: (1e-11, 1e-3),
    _POWER: (-1000, -10),
    _ARRIVAL_ELEVATION: (-90, 90),
}
_OTHER_TABLES = re.compile(r"cluster|zenith|\bz[oa][ad]\b|theta", re.IGNORECASE)
_PATH, _NEXT_RECEIVER, _NEXT_ACCESS_POINT = 0, 1, 2
_SEPARATORS = {"<ue>": _NEXT_RECEIVER, "<ap>": _NEXT_ACCESS_POINT}


def recognizes(lines: list[str]) -> bool:
    """Other tables have seven columns too, so it takes a separator, or values that fit."""
    rows = first_rows(lines)
    if any(len(row) == 1 and row[0].lower() in _SEPARATORS for row in rows):
        return True
    rows = [row for row in rows if len(row) == _WIDTH] if rows and len(rows[0]) == _WIDTH else []
    if not rows or any(len(split(line)) == _WIDTH and _OTHER_TABLES.search(line) for line in lines):
        return False
    values = np.array([[number_or_nan(cell) for cell in row] for row in rows])
    numbered = len(values) > 1 and (np.diff(values[:, _PHASE]) == 1).all()
    misfits = [
        (values[:, n] < low) | (values[:, n] > high) for n, (low, high) in _PLAUSIBLE.items()
    ]
    return not numbered and np.any(misfits, axis=0).mean() <= 0.1


def read(file: Path, reading: Reading) -> None:
    kind_parts, line_parts, value_parts, paths = [], [], [], 0
    for block in blocks(file):
        kind_parts.append(_kinds(file, block))
        is_path = block.widths == _WIDTH
        check_count(file, paths := paths + int(is_path.sum()), block.lines[-1])
        line_parts.append(block.lines[is_path])
        value_parts.append(block.numbers(is_path, (_PHASE, _DELAY, _POWER, _AZIMUTH, _ELEVATION)))
    if not paths:
        raise InputError(f"{file} holds no paths. A WiSeCom path is a line of {COLUMNS}.")
    kinds, lines = np.concatenate(kind_parts), np.concatenate(line_parts)
    phase, delay_s, power, azimuth, elevation = np.concatenate(value_parts).T
    for bad in np.flatnonzero(np.abs(elevation) > 90)[:1]:
        cause = f"the elevation is {elevation[bad]:g}; expected -90 to 90 (not a zenith angle)"
        raise line_error(file, lines[bad], cause)

    receiver = np.cumsum(kinds == _NEXT_RECEIVER)
    access_point = np.cumsum(kinds == _NEXT_ACCESS_POINT)
    access_point -= np.maximum.accumulate(np.where(kinds == _NEXT_RECEIVER, access_point, 0))
    chosen = reading.choose(int(access_point.max()) + 1)
    if (kinds == _PATH).all():
        reading.note(f"The file has no <ue> line, so it is read as one receiver, with {COLUMNS}.")
    block_count, receiver = int(receiver[-1]) + 1, receiver[kinds == _PATH]
    positions = read_positions(file.with_name("UE_pos.txt"), reading)
    if positions is None or len(positions) != block_count:
        receiver -= receiver[0]  # a <ue> before the first receiver or after the last parts nothing
        block_count = int(receiver[-1]) + 1
    table = Table(
        receiver=receiver,
        gain_db=power,
        phase_deg=phase,
        delay_ns=delay_s * 1e9,
        azimuth_deg=azimuth,
        zenith_deg=90 - elevation,
        receivers=block_count,
        positions_m=_matching(positions, block_count, reading),
        lines=lines,
    )
    own = access_point[kinds == _PATH] == chosen
    reading.add(file, table if own.all() else table.select(own))


def _kinds(file: Path, block: Block) -> np.ndarray:
    kinds = np.full(len(block.widths), _PATH, np.int8)
    others = np.flatnonzero(block.widths != _WIDTH)
    kinds[others] = [_SEPARATORS.get(text.strip().lower(), _PATH) for text in block.texts(others)]
    for bad in others[kinds[others] == _PATH][:1]:
        cause = f"expected {_WIDTH} numbers, <ue> or <ap>, found {block.widths[bad]} cells"
        raise line_error(file, block.lines[bad], cause)
    return kinds


def _matching(positions: Real | None, receivers: int, reading: Reading) -> Real | None:
    if positions is None or len(positions) == receivers:
        return positions
    reading.note(
        f"UE_pos.txt has {len(positions):,} positions for {receivers:,} receivers, "
        "so they are left out."
    )
    return None
