"""The NIST Q-D channel model's text files, `Tx0Rx1.txt` and so on.

A file has a block of lines for each time step. If its nodes have several arrays, it has a block for
each pair of arrays within each time step, and the receiver's array changes fastest. The file itself
does not say how many arrays there are.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from bsctl._support.numeric_text import number_or_nan, numbers
from bsctl._support.text import line_error
from bsctl._support.types import Real
from bsctl.antenna.geometry import unit_vectors
from bsctl.channels.readers import nist_json
from bsctl.channels.readers.nist_links import Step, note_arrays, table_of
from bsctl.channels.readers.nist_scene import Scene
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.rows import count, first_rows, rows_of_numbers
from bsctl.channels.readers.table import check_count
from bsctl.errors import InputError

NAME = re.compile(r"Tx(\d+)Rx(\d+)\.txt", re.IGNORECASE)
_LINES = 7
_MOST_PAIRS = 256
_SAME_DIRECTION = 0.05  # between unit vectors: about 3°
_DELAY_SCALE_S = 1e-8  # 3 m of path weigh as much as a radian


def recognizes(lines: list[str]) -> bool:
    """A block is a count and then delays in seconds, where InSite has a receiver's number."""
    rows = first_rows(lines)
    if not (rows and len(rows[0]) == 1 and rows[0][0].isdecimal()):
        return False
    rows = [row for row in rows if row != ["0"]]
    if len(rows) < 2 or len(rows[0]) != 1:
        return not rows
    first = number_or_nan(",".join(rows[1]) if rows[0] == ["1"] else rows[1][0])
    return not abs(first) >= 1 or not rows[1][0].isdecimal()


def read_file(file: Path, reading: Reading) -> None:
    read_scene([file], reading)


def read_scene(files: list[Path], reading: Reading) -> None:
    """Read the files of one transmitting node."""
    links = sorted((*_nodes(file), file) for file in files)
    chosen = reading.choose({sender: "" for sender, _, _ in links})
    scene, named = Scene(files[0], reading), _arrays_in_json(files[0])
    for sender, receiver, file in links:
        if sender != chosen:
            continue
        steps = _blocks(file)
        sending, receiving = _count_arrays(steps, sender, receiver, named, scene, reading)
        note_arrays(sending, receiving, reading)
        for array in range(receiving):
            own = steps[array :: sending * receiving]
            node = receiver if receiver >= 0 else None
            reading.add(file, table_of(own, node, array, scene, reading))


def _nodes(file: Path) -> tuple[int, int]:
    """Return the transmitting and the receiving node, or 0 and −1 if the file was renamed."""
    name = NAME.fullmatch(file.name)
    return (int(name[1]), int(name[2])) if name else (0, -1)


def _blocks(file: Path) -> list[Step]:
    rows, steps, total = rows_of_numbers(file), [], 0
    for start, cells in rows:
        paths, block = count(file, start, " ".join(cells)), []
        for _ in range(_LINES if paths else 0):
            line, cells = next(rows, (start, []))
            if paths == 1 and len(cells) == 2:
                cells = [",".join(cells)]  # a lone number with a decimal comma
            if len(cells) != paths:
                cause = f"found {len(cells)} numbers" if cells else "the file is cut short"
                raise line_error(file, line, f"expected {paths} paths, but {cause}")
            block.append(numbers(file, line, cells))
        check_count(file, total := total + max(paths, 1), start)
        steps.append(Step(start, np.reshape(block, (_LINES, paths))))
    return steps


def _arrays_in_json(file: Path) -> dict[int, int]:
    """Return each node's number of arrays, if the scene has its JSON beside its text."""
    arrays: dict[int, int] = {}
    beside = file.with_name("qdOutput.json")
    with suppress(InputError):  # the file that was asked for can be read without it
        for link in nist_json.links(beside, skim=True) if beside.is_file() else ():
            for node, array in (
                (link.transmitter, link.transmitter_array),
                (link.receiver or 0, link.receiver_array),
            ):
                arrays[node] = max(arrays.get(node, 0), array + 1)
    return arrays


def _count_arrays(
    steps: list[Step],
    sender: int,
    receiver: int,
    named: dict[int, int],
    scene: Scene,
    reading: Reading,
) -> tuple[int, int]:
    """Return the numbers of transmitting and receiving arrays that the blocks go through."""
    sending, receiving = (named.get(node) or scene.arrays(node) for node in (sender, receiver))
    listed = (sending or 1) * (receiving or 1)
    stated = scene.time_steps or 0
    if sending and receiving and len(steps) % listed == 0 and listed <= len(steps):
        return sending, receiving
    if not stated or len(steps) <= stated:
        return 1, 1
    pairs = len(steps) // stated
    if len(steps) == listed * stated:
        return sending or 1, receiving or 1
    if len(steps) % stated == 0 and pairs <= _MOST_PAIRS:
        features = np.array([_features(step) for step in steps]).reshape(stated, pairs, -1)
        if _look_like_arrays(features, scene.states_carrier):
            reading.note(
                f"A link has {len(steps):,} blocks for {stated:,} time steps, so they were taken "
                f"for {pairs} pairs of arrays. The scene's qdOutput.json would name them."
            )
            receiving = _receiving_arrays(features)
            return pairs // receiving, receiving
    reading.note(
        f"The scene states {stated:,} time steps, but a link has {len(steps):,} blocks. "
        "Each block was read as a time step."
    )
    return 1, 1


def _features(step: Step) -> Real:
    """Return the strongest path's departure (xyz), its arrival (xyz) and its delay."""
    if not step.values.size:
        return np.full(7, np.nan)
    strongest = np.nan_to_num(step.values[1], nan=-np.inf).argmax()
    delay, _, _, zenith, azimuth, arrival_zenith, arrival_azimuth = step.values[:, strongest]
    departure, arrival = unit_vectors([azimuth, arrival_azimuth], [zenith, arrival_zenith])
    return np.array([*departure, *arrival, delay / _DELAY_SCALE_S])


def _look_like_arrays(features: Real, trust_settings: bool) -> bool:
    """Tell pairs of arrays from a route whose stated length is wrong, given (steps, pairs, 7).

    On a route, a block is most like its neighbours, and as much so across the end of a supposed
    time step as within one. Arrays repeat from step to step, or are all alike within a step.
    """
    within = _typical_distance(features[:, 1:], features[:, :-1])
    to_next_step = _typical_distance(features[1:], features[:-1])
    across_the_end = _typical_distance(features[1:, 0], features[:-1, -1])
    if not to_next_step + within > 0:  # nothing moves, or there is nothing to compare
        return trust_settings
    return to_next_step < within or across_the_end > 3 * within


def _receiving_arrays(features: Real) -> int:
    """Return the length of the runs of pairs that leave alike and arrive differently."""
    steps, pairs, _ = features.shape
    for size in (size for size in range(pairs, 1, -1) if pairs % size == 0):
        runs = features.reshape(steps, -1, size, 7)
        departure, arrival = (
            max(_typical_distance(runs[:, :, n, part], runs[:, :, 0, part]) for n in range(1, size))
            for part in (slice(0, 3), slice(3, 6))
        )
        if departure < _SAME_DIRECTION < arrival:
            return size
    return 1


def _typical_distance(first: Real, second: Real) -> float:
    distances = np.linalg.norm(first - second, axis=-1)
    known = distances[np.isfinite(distances)]
    return float(np.median(known)) if len(known) else np.nan
