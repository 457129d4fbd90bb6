"""The order in which a device takes its elements."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from bsctl._support.settings import Section
from bsctl._support.types import Integers, Shape


class Wiring(Section):
    """Flips come first. Tiles, and the elements in a tile, then follow `order` and `serpentine`.

    Attributes:
        order: Whether the device takes its elements by `rows` or by `columns`.
        flip_rows: Whether it counts from the top. Flips apply before the other keys.
        flip_columns: Whether it counts from the right.
        serpentine: Whether every second row or column runs backwards.
        tile: The `[rows, columns]` of a tile, if the device takes one tile after another. The
            tiles, and the elements in each, follow `order` and `serpentine`.
        map: A list that replaces the other keys. For each position on the wire, it gives that
            element's `row × columns + column`.
    """

    order: Literal["rows", "columns"] = "rows"
    flip_rows: bool = False
    flip_columns: bool = False
    serpentine: bool = False
    tile: tuple[PositiveInt, PositiveInt] | None = None
    map: tuple[int, ...] | None = None

    def elements(self, shape: Shape) -> Integers:
        """Return, for each position on the wire, its element's index: row × columns + column."""
        if self.map is not None:
            if self != Wiring(map=self.map):
                raise ValueError("wiring takes either a map or the other keys")
            if sorted(self.map) != list(range(shape[0] * shape[1])):
                raise ValueError(
                    f"wiring.map must hold each of 0 to {shape[0] * shape[1] - 1} once"
                )
            return np.array(self.map)
        height, width = self.tile or shape
        if shape[0] % height or shape[1] % width:
            raise ValueError(
                f"tiles of {height}×{width} do not fill {shape[0]}×{shape[1]} elements"
            )
        index = np.arange(shape[0] * shape[1]).reshape(shape)
        index = index[:: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]
        tiles = index.reshape(-1, height, shape[1] // width, width).transpose(1, 3, 0, 2)
        return self._walk(self._walk(tiles).transpose(1, 2, 0)).ravel()

    def _walk(self, grid: Integers) -> Integers:
        """Merge the first two axes of `grid` into one."""
        lines = np.array(grid if self.order == "rows" else grid.swapaxes(0, 1))
        if self.serpentine:
            lines[1::2] = lines[1::2, ::-1]
        return lines.reshape(-1, *lines.shape[2:])
