"""The NIST Q-D channel model's `qdOutput.json`: one JSON object for each pair of arrays."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bsctl._support.text import line_error, open_text
from bsctl.channels.origin import counted
from bsctl.channels.readers.nist_links import Step, note_arrays, table_of
from bsctl.channels.readers.nist_scene import Scene
from bsctl.channels.readers.reading import Reading

NAME = "qdoutput.json"
_KEYS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ")  # AODEL is a zenith angle
_QUOTED_KEY = re.compile(r'"([\w -]{1,12})"\s*:')
_SPACE = re.compile(r"[\s,\[\]\x1a\ufeff]*")
_UNEQUAL = f"{', '.join(_KEYS)} must be lists, over time, of equally long lists of numbers"


@dataclass(frozen=True)
class Link:
    """One JSON object. The keys of `fields` are in lower case, without underscores."""

    line: int
    transmitter: int
    transmitter_array: int
    receiver: int | None
    receiver_array: int
    fields: dict[str, Any]


def recognizes(lines: list[str]) -> bool:
    """The visualizer's files name TX too, but they hold no delays or angles."""
    start = "".join(lines)
    keys = set(map(_plain, _QUOTED_KEY.findall(start)))
    of_paths = keys & {"aodaz", "aodel", "aoaaz", "aoael"} or (
        "tx" in keys and keys & {"delay", "gain", "phase"}
    )
    return start.lstrip("[ ").startswith("{") and bool(of_paths)


def read(file: Path, reading: Reading) -> None:
    arrays: dict[int, set[int]] = {}
    for link in links(file, skim=True):
        arrays.setdefault(link.transmitter, set()).add(link.transmitter_array)
    node = reading.choose(dict.fromkeys(arrays or [0], ""))
    scene, unequal, found = Scene(file, reading), [], False
    for link in links(file):
        if link.transmitter == node and link.transmitter_array == min(arrays[node]):
            steps = [_step(link, quantities) for quantities in _over_time(file, link, scene)]
            unequal += [link.line] * sum(step is None for step in steps)
            empty = Step(link.line, np.empty((len(_KEYS), 0)))
            route = [step or empty for step in steps]
            table = table_of(route, link.receiver, link.receiver_array, scene, reading)
            found |= len(table) > 0
            reading.add(file, table)
            note_arrays(len(arrays[node]), link.receiver_array + 1, reading)
    if unequal and not found:
        raise line_error(file, unequal[0], _UNEQUAL)
    if unequal:
        # Q-D's writer deletes a NaN from its list, after which the lists cannot be matched up.
        reading.note(
            f"Dropped {counted(len(unequal), 'time step')} whose lists are not all numbers or "
            f"differ in length, first on line {unequal[0]}."
        )


def links(file: Path, skim: bool = False) -> Iterator[Link]:
    """Yield each JSON object. To `skim` is to leave the decimals unread, which is faster."""
    with open_text(file) as stream:
        text = stream.read()
    decoder, line, end = json.JSONDecoder(parse_float=str if skim else float), 1, 0
    while (start := _after_space(text, end)) < len(text):
        line += text.count("\n", end, start)
        try:
            found, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            cause = f"not valid JSON: {getattr(error, 'msg', 'it is too deep or too long')}"
            raise line_error(file, getattr(error, "lineno", line), cause) from None
        fields = {_plain(k): v for k, v in found.items()} if isinstance(found, dict) else {}
        if (transmitter := _index(fields.get("tx"))) is None:
            raise line_error(file, line, "expected a link with the number of its node under TX")
        yield Link(
            line=line,
            transmitter=transmitter,
            transmitter_array=_index(fields.get("paatx")) or 0,
            receiver=_index(fields.get("rx")),
            receiver_array=_index(fields.get("paarx")) or 0,
            fields=fields,
        )
        line += text.count("\n", start, end)


def _over_time(file: Path, link: Link, scene: Scene) -> Iterator[tuple[Any, ...]]:
    """Yield the five quantities of each time step."""
    if missing := [key for key in _KEYS if key.lower() not in link.fields]:
        raise line_error(file, link.line, f"the link lacks {', '.join(missing)}")
    lists = [link.fields[key.lower()] for key in _KEYS]
    lists = [values if isinstance(values, list) else [values] for values in lists]
    if len(set(map(len, lists))) > 1:
        raise line_error(file, link.line, _UNEQUAL)
    delays = lists[0]
    if len(delays) > 1 and not any(isinstance(step, list) for step in delays):
        if scene.time_steps == 1:
            lists = [[values] for values in lists]
        elif scene.time_steps != len(delays):
            cause = "Delay is a flat list, which could be over time or over paths"
            raise line_error(file, link.line, cause)
    return zip(*lists, strict=True)


def _step(link: Link, quantities: tuple[Any, ...]) -> Step | None:
    try:
        return Step(link.line, np.array(quantities, float).reshape(len(_KEYS), -1))
    except (TypeError, ValueError, OverflowError):
        return None


def _index(value: object) -> int | None:
    """Return the number of a node or an array, which may be written 1, 1.0 or "1"."""
    match = (
        re.fullmatch(r"(\d{1,9})(\.0*)?", str(value))
        if isinstance(value, int | float | str)
        else None
    )
    return int(match[1]) if match else None


def _plain(key: str) -> str:
    return re.sub(r"[\s_-]", "", key).lower()


def _after_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at
