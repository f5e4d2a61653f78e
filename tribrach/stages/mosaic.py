"""Read any window of a raster that a stage has left as tiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from control.geodesy.grid import Grid
from tribrach.stages.workspace import Pieces


@dataclass(frozen=True)
class TiledRaster:
    """One field of a stage's tile records. A tile may be None where there is nothing to store."""

    grid: Grid
    tiles: tuple[Grid, ...]
    pieces: Pieces[Any]
    field: str
    empty: np.ndarray
    """The value of one cell with no data; it gives the type and the bands."""

    def read(self, window: Grid) -> np.ndarray:
        values = np.empty((*window.shape, *self.empty.shape), self.empty.dtype)
        values[:] = self.empty
        for index, tile in enumerate(self.tiles):
            if (shared := tile.overlap(window)) and (record := self.pieces[index]) is not None:
                values[window.slices(shared)] = getattr(record, self.field)[tile.slices(shared)]
        return values
