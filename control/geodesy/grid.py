"""North-up grids of square cells, and the one way of cutting them into tiles."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np


@dataclass(frozen=True)
class Grid:
    """A window on the endless lattice of cells of one size. Edges are whole cells from the system's origin."""

    cell: float
    left: int
    top: int
    columns: int
    rows: int

    @classmethod
    def covering(cls, bounds: tuple[float, float, float, float], cell: float) -> "Grid":
        """The smallest grid over (west, south, east, north)."""
        west, south, east, north = (round(edge / cell, 4) for edge in bounds)
        left, top = math.floor(west), math.ceil(north)
        return cls(cell, left, top, max(1, math.ceil(east) - left), max(1, top - math.floor(south)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        edges = (self.left, self.top - self.rows, self.left + self.columns, self.top)
        west, south, east, north = (round(edge * self.cell, 9) for edge in edges)
        return west, south, east, north

    @property
    def eastings(self) -> np.ndarray:
        """Of the centre of each column."""
        return (self.left + np.arange(self.columns) + 0.5) * self.cell

    @property
    def northings(self) -> np.ndarray:
        """Of the centre of each row, from the north."""
        return (self.top - np.arange(self.rows) - 0.5) * self.cell

    def centres(self) -> np.ndarray:
        """East and north of every cell, shaped (rows, columns, 2)."""
        return np.stack(np.meshgrid(self.eastings, self.northings), axis=-1)

    def locate(self, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional row and column of points. The centre of the top-left cell is (0, 0)."""
        return self.top - plan[..., 1] / self.cell - 0.5, plan[..., 0] / self.cell - self.left - 0.5

    def contains(self, plan: np.ndarray) -> np.ndarray:
        row, column = self.locate(plan)
        return (row >= -0.5) & (row < self.rows - 0.5) & (column >= -0.5) & (column < self.columns - 0.5)

    def cell_of(self, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column of the cell that holds each point, or of the nearest cell."""
        row, column = (np.floor(index + 0.5).astype(np.int64) for index in self.locate(plan))
        return row.clip(0, self.rows - 1), column.clip(0, self.columns - 1)

    def grown(self, margin: int) -> "Grid":
        return Grid(self.cell, self.left - margin, self.top + margin, self.columns + 2 * margin, self.rows + 2 * margin)

    def tiles(self, size: int) -> list["Grid"]:
        """Cut into nearly equal tiles of at most `size` cells a side."""
        columns, rows = (np.linspace(0, n, -(-n // size) + 1).round().astype(int).tolist() for n in self.shape[::-1])
        return [
            Grid(
                self.cell,
                self.left + first_column,
                self.top - first_row,
                last_column - first_column,
                last_row - first_row,
            )
            for first_row, last_row in pairwise(rows)
            for first_column, last_column in pairwise(columns)
        ]

    def overlap(self, other: "Grid") -> "Grid | None":
        left, top = max(self.left, other.left), min(self.top, other.top)
        columns = min(self.left + self.columns, other.left + other.columns) - left
        rows = top - max(self.top - self.rows, other.top - other.rows)
        return Grid(self.cell, left, top, columns, rows) if columns > 0 and rows > 0 else None

    def slices(self, inner: "Grid") -> tuple[slice, slice]:
        """Where a window of the same lattice lies in this grid's arrays."""
        row, column = self.top - inner.top, inner.left - self.left
        return slice(row, row + inner.rows), slice(column, column + inner.columns)
