"""The part of the live view that shows each user's direction and power over time."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from rich.text import Text

from bsctl._support.text import printable

# The user, an angle in degrees, the power in dB, and whether the user had to be searched for.
Sighting: TypeAlias = tuple[str, float, float, bool]

_WIDTH, _HEIGHT = 36, 12
_NAME_WIDTH, _BARS_WIDTH, _MOST_ROWS = 14, 54, 4
_PRESENT = 50  # episodes; a user who has had none of them has left
_COLOURS = ("cyan", "yellow", "green", "magenta", "blue", "red")
_BARS, _SEARCH = "▁▂▃▄▅▆▇█", "x"
_LEAST_SPAN_DEG, _LEAST_SPAN_DB = 12, 8


def directions(sightings: Sequence[Sighting], angle: str) -> Text:
    """Return a plot of every user's `angle` against time, in which the latest is on the right."""
    known_deg = [degrees for _, degrees, _, _ in sightings if not math.isnan(degrees)] or [0]
    low, high = _limits(known_deg, _LEAST_SPAN_DEG)
    marks = [[(" ", "")] * _WIDTH for _ in range(_HEIGHT)]
    for index, (user, degrees, _, searched) in enumerate(sightings):
        if not math.isnan(degrees):
            line = marks[min(int((high - degrees) / (high - low) * _HEIGHT), _HEIGHT - 1)]
            column = index * _WIDTH // len(sightings)
            if line[column][0] != _SEARCH:
                line[column] = _SEARCH if searched else "•", _colour(user)
    text, labels = Text(no_wrap=True), {0: f"{high}°", _HEIGHT - 1: f"{low}°"}
    for number, line in enumerate(marks):
        text.append(labels.get(number, "").rjust(4) + "│", "dim")
        text.append_tokens([*line, ("\n", "")])
    legend = f"{angle} in the last {len(sightings)} episodes\n     • a user   {_SEARCH} a search"
    return text.append(f"     {legend}", "dim")


def powers(sightings: Sequence[Sighting]) -> Text:
    """Return a line of bars for each of the newest users, with its name and its last power."""
    users = [*dict.fromkeys(user for user, *_ in sightings)]
    present = {user for user, *_ in sightings[-_PRESENT:]}
    shown = [user for user in users if user in present][-_MOST_ROWS:]
    low, high = _limits([db for user, _, db, _ in sightings if user in shown], _LEAST_SPAN_DB)
    lines = [Text(f"power of {len(shown)} of {len(users)} users, from {low} to {high} dB", "dim")]
    for user in shown:
        own = np.array([(db, searched) for name, _, db, searched in sightings if name == user])
        line = Text(printable(user).replace("\n", " "), _colour(user), no_wrap=True)
        line.truncate(_NAME_WIDTH, overflow="ellipsis", pad=True)
        line.append(" ")
        for group in np.array_split(own, min(len(own), _BARS_WIDTH)):
            level = round((group[:, 0].mean() - low) / (high - low) * (len(_BARS) - 1))
            line.append(_SEARCH if group[:, 1].any() else _BARS[level])
        lines.append(line.append(f" {own[-1, 0]:.0f} dB"))
    return Text("\n").join(lines)


def _limits(values: Sequence[float], least_span: int) -> tuple[int, int]:
    margin = max(least_span - (max(values) - min(values)), 0) / 2
    return math.floor(min(values) - margin), math.ceil(max(values) + margin)


def _colour(user: str) -> str:
    """Give a user the same colour in every frame, and users numbered in turn different ones."""
    return _COLOURS[sum(map(ord, user)) % len(_COLOURS)]
