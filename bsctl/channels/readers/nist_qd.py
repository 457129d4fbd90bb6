"""The NIST Q-D channel model's JSON and text. A channel is one link at one time step."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bsctl._support.text import line_error, numbered_lines, open_text
from bsctl._support.types import Real
from bsctl.channels.paths import Paths, joined
from bsctl.channels.readers.table import (
    ReadOptions,
    Table,
    carrier_term_deg,
    count,
    first_rows,
    numbers,
    rows_of_numbers,
    split,
)
from bsctl.errors import InputError

_KEYS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ")  # AODEL is a zenith angle
_TEXT_LINES = 7
_TEXT_NAME = re.compile(r"Tx(\d+)Rx(\d+)\.txt", re.IGNORECASE)
_SPACE = re.compile(r"[\s,\[\]\x1a\ufeff]*")


def recognizes_json(lines: list[str]) -> bool:
    start = "".join(lines)
    return start.lstrip("[ ").startswith("{") and ('"TX"' in start or '"AOAAZ"' in start)


def recognizes_text(lines: list[str]) -> bool:
    rows = first_rows(lines)
    if not (rows and len(rows[0]) == 1 and rows[0][0].isdecimal()):
        return False
    rows = rows[next((at for at, row in enumerate(rows) if row != ["0"]), 0) :]
    # A block begins with delays in seconds, where InSite would have a receiver's number.
    return rows[0] == ["0"] or (len(rows) > 1 and not rows[1][0].isdecimal())


def read_json(file: Path, options: ReadOptions) -> Paths:
    senders = [(link["TX"], link.get("PAA_TX", 0)) for _, link in _links(file, skim=True)]
    node = options.choose(file, list(dict.fromkeys(node for node, _ in senders)))
    chosen = next(sender for sender in senders if sender[0] == node)
    table, carrier_hz, channels = Table(file), _carrier_hz(file, options), 0
    for line, link in _links(file):
        if (link["TX"], link.get("PAA_TX", 0)) == chosen:
            for step in _steps(file, line, link):
                _add(table, line, channels, step, carrier_hz)
                channels += 1
    return table.paths(channels)


def read_text(file: Path, options: ReadOptions) -> Paths:
    name = _TEXT_NAME.fullmatch(file.name)
    options.choose(file, [int(name[1]) if name else 0])
    table, carrier_hz, channels = Table(file), _carrier_hz(file, options), 0
    rows = rows_of_numbers(file)
    for start, cells in rows:
        paths, block = count(file, start, " ".join(cells)), []
        for _ in range(_TEXT_LINES if paths else 0):
            line, cells = next(rows, (start, []))
            if paths == 1 and len(cells) == 2:
                cells = [",".join(cells)]  # a lone number with a decimal comma
            if len(cells) != paths:
                cause = f"found {len(cells)} numbers" if cells else "the file is cut short"
                raise line_error(file, line, f"expected {paths} paths, but {cause}")
            block.append(numbers(file, line, cells))
        if block:
            _add(table, start, channels, np.array(block[: len(_KEYS)]), carrier_hz)
        channels += 1
    return table.paths(channels)


def read_many(files: list[Path], options: ReadOptions) -> Paths | None:
    """Read one node's text files of a scene, if that is what `files` are."""
    names = [(file, _TEXT_NAME.fullmatch(file.name)) for file in files]
    links = sorted((int(name[1]), int(name[2]), file) for file, name in names if name)
    if not links:
        return None
    chosen = options.choose(files[0].parent, sorted({sender for sender, _, _ in links}))
    return joined([read_text(file, options) for sender, _, file in links if sender == chosen])


def _add(table: Table, line: int, channel: int, step: Real, carrier_hz: float) -> None:
    """Add (quantity, paths), without the paths that have no gain."""
    delay_s, gain, phase, zenith, azimuth = step[:, step[1] > -np.inf]
    with np.errstate(all="ignore"):
        phase_deg = np.degrees(phase) + carrier_term_deg(delay_s * 1e9, carrier_hz)
        table.extend(
            line, channel, np.column_stack([gain, phase_deg, delay_s * 1e9, azimuth, zenith])
        )


def _links(file: Path, skim: bool = False) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each JSON object with its line. To `skim` is to leave the decimals unread."""
    with open_text(file) as stream:
        text = stream.read()
    decoder, line, end = json.JSONDecoder(parse_float=len if skim else float), 1, 0
    while (start := _after_space(text, end)) < len(text):
        line += text.count("\n", end, start)
        try:
            link, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            cause = f"not valid JSON: {getattr(error, 'msg', 'it is nested too deeply')}"
            raise line_error(file, getattr(error, "lineno", line), cause) from None
        if not (isinstance(link, dict) and isinstance(link.get("TX"), int)):
            raise line_error(file, line, "expected a link with the number of its node under TX")
        yield line, link
        line += text.count("\n", start, end)


def _after_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _steps(file: Path, line: int, link: dict[str, Any]) -> list[Real]:
    try:
        steps = [
            np.array(step, float).reshape(len(_KEYS), -1)
            for step in zip(*(link[key] for key in _KEYS), strict=True)
        ]
    except (KeyError, TypeError, ValueError, OverflowError):
        cause = f"{', '.join(_KEYS)} must be lists, over time, of equally long lists of numbers"
        raise line_error(file, line, cause) from None
    if len(steps) > 1 and not any(isinstance(step, list) for step in link["Delay"]):
        raise line_error(file, line, "Delay is a flat list, which could be over time or over paths")
    return steps


def _carrier_hz(file: Path, options: ReadOptions) -> float:
    """Look in the scene's settings: its results are in Output/Ns3/QdFiles, beside Input."""
    for scene in file.resolve().parents[3:4]:
        settings = scene / "Input" / "paraCfgCurrent.txt"
        for line, text in numbered_lines(settings) if settings.is_file() else ():
            name, *cells = split(text) or [""]
            if name.lower() == "carrierfrequency":
                if len(cells) != 1 or not 0 < (value := numbers(settings, line, cells)[0]) < 1e15:
                    raise InputError(f"{settings}, line {line}: expected the carrier in Hz.")
                return value
    return options.carrier(file)
