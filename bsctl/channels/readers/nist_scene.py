"""What a NIST Q-D scene says beside its paths: its carrier, time steps, arrays and positions."""

from pathlib import Path

import numpy as np

from bsctl._support.numeric_text import number_or_nan
from bsctl._support.text import line_error, numbered_lines
from bsctl._support.types import Real
from bsctl.channels.readers.reading import Reading
from bsctl.channels.readers.rows import read_positions, rows_of_numbers, split

_SETTINGS = "paracfgcurrent.txt"


class Scene:
    """The `Input` folder of the scene that a file of paths lies in, at `Output/Ns3/QdFiles`.

    Attributes:
        time_steps: The number of time steps that the settings state. Old scenes can be wrong.
        states_carrier: Whether the settings state the carrier, which old scenes do not.
    """

    def __init__(self, file: Path, reading: Reading) -> None:
        self._reading = reading
        self.time_steps: int | None = None
        self.states_carrier = False
        self._duration_s: float | None = None
        self._inputs: dict[str, Path] = {}  # by their names in lower case
        for scene in file.resolve().parents[3:4]:
            self._inputs = {entry.name.lower(): entry for entry in scene.glob("[Ii]nput/*")}
        if _SETTINGS in self._inputs:
            self._read_settings(self._inputs[_SETTINGS])

    def arrays(self, node: int) -> int | None:
        """Return how many arrays a node has, if the scene has a file that lists them."""
        file = self._inputs.get(f"nodepaa{node}.dat") or self._inputs.get(f"node{node}paa.dat")
        return (sum(1 for _ in rows_of_numbers(file)) or None) if file else None

    def positions(self, node: int | None, steps: int) -> Real:
        """Return a node's position at each time step as (steps, xyz), or NaN if it is not known."""
        if node is not None:
            first = 0 if "nodeposition0.dat" in self._inputs else 1  # old scenes count from 1
            route = self._positions_in(f"nodeposition{node + first}.dat")
            if not len(route) and steps == 1:
                route = self._positions_in("nodes.dat")[node : node + 1]
            if len(route) == 1 or len(route) >= steps:
                return np.broadcast_to(route[:steps], (steps, 3))
        return np.full((steps, 3), np.nan)

    def times_s(self, steps: int) -> Real | None:
        """Return the time of each step, if the settings give a duration to just so many steps."""
        if self._duration_s and steps == self.time_steps:
            return np.arange(steps) * self._duration_s / steps
        self._reading.note(
            "The length of a time step is not known, so the channels have no times. It needs "
            "totalTimeDuration and the true numberOfTimeDivisions in Input/paraCfgCurrent.txt."
        )
        return None

    def _positions_in(self, name: str) -> Real:
        found = read_positions(self._inputs[name], self._reading) if name in self._inputs else None
        return np.empty((0, 3)) if found is None else found

    def _read_settings(self, settings: Path) -> None:
        for line, text in numbered_lines(settings):
            name, *cells = split(text) or [""]
            value = number_or_nan(cells[0]) if cells else np.nan
            if name.lower() == "carrierfrequency":
                if not 0 < value < np.inf:
                    raise line_error(settings, line, "expected the carrier in Hz")
                self.states_carrier = True
                self._reading.state_carrier(value)
            elif name.lower() == "numberoftimedivisions" and 1 <= value < np.inf:
                self.time_steps = int(value)
            elif name.lower() == "totaltimeduration" and 0 < value < 1e12:
                self._duration_s = value
