"""Lay one photo on a surface, knowing which cells it cannot see."""

from dataclasses import dataclass

import cv2
import numpy as np

from control.compiled import compiled
from control.geodesy.grid import Grid
from mapping.dom.balance import Tone
from mapping.rasters import resampled
from photogram.block import View
from photogram.camera import project
from photogram.pictures import Picture, sample

# Bumps lower than this many cells are noise, and hide nothing.
_BUMP = 5


@dataclass(frozen=True)
class Source:
    """A photo ready for mosaicking. Its view is in the map's grid."""

    photo: int
    view: View
    picture: Picture
    tone: Tone

    def pixels(self, grid: Grid, heights: np.ndarray) -> np.ndarray:
        """Where each cell lies in the photo; NaN outside the frame."""
        camera, (east, north, height) = self.view.camera, self.view.centre
        offsets = grid.eastings - east, grid.northings - north, (heights - height).astype(np.float32)
        return _cell_pixels(
            *offsets, self.view.camera_from_world, camera.values, camera.reach, camera.width, camera.height
        )

    def frames(self, grid: Grid, heights: np.ndarray) -> np.ndarray:
        return np.isfinite(self.pixels(grid, heights)[..., 0])

    def obliquity(self, grid: Grid, heights: np.ndarray) -> np.ndarray:
        """The tangent of each ray's angle from the vertical."""
        east, north, height = self.view.centre
        distance = np.hypot(
            (grid.eastings - east).astype(np.float32), (grid.northings - north).astype(np.float32)[:, None]
        )
        return distance / np.maximum(np.float32(height) - heights, 1e-3)

    def colours(self, pixels: np.ndarray, grid: Grid, height: float) -> np.ndarray:
        """Balanced RGB, as floats, at the pixels of a grid that lies at about this height."""
        spacing = grid.cell * self.view.camera.focal / max(self.view.centre[2] - height, 1e-3)
        return self.tone.corrected(sample(self.picture, pixels, spacing), pixels, self.view.camera)

    def hidden(self, surface: np.ndarray, surface_grid: Grid, grid: Grid) -> np.ndarray:
        """The cells of `grid` that the surface hides from the camera."""
        row, column = surface_grid.locate(self.view.centre)
        bump = _BUMP * surface_grid.cell
        mask = _shadowed(surface, float(row), float(column), float(self.view.centre[2]), bump)
        # Specks are not worth a change of photo. The rest is widened, since edges are not exact, but not up on to
        # the roof that casts it.
        mask = cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
        near = cv2.dilate(np.where(mask > 0, surface, np.float32(-np.inf)), np.ones((7, 7), np.uint8))
        mask = (surface < near + bump).astype(np.uint8)
        return resampled(mask, surface_grid, grid, cv2.INTER_NEAREST) > 0


@compiled
def _cell_pixels(
    east: np.ndarray,
    north: np.ndarray,
    up: np.ndarray,
    rotation: np.ndarray,
    lens: np.ndarray,
    reach: float,
    width: int,
    height: int,
) -> np.ndarray:
    pixels = np.full((len(north), len(east), 2), np.nan, np.float32)
    for row in range(len(north)):
        for column in range(len(east)):
            e, n, u = east[column], north[row], up[row, column]
            x = rotation[0, 0] * e + rotation[0, 1] * n + rotation[0, 2] * u
            y = rotation[1, 0] * e + rotation[1, 1] * n + rotation[1, 2] * u
            across, down = project(lens, reach, x, y, rotation[2, 0] * e + rotation[2, 1] * n + rotation[2, 2] * u)
            if 0 <= across <= width - 1 and 0 <= down <= height - 1:
                pixels[row, column, 0], pixels[row, column, 1] = across, down
    return pixels


@compiled
def _shadowed(surface: np.ndarray, nadir_row: float, nadir_column: float, camera: float, bump: float) -> np.ndarray:
    """Sweep outwards from the nadir, carrying the height of the line of sight from cell to cell."""
    rows, columns = surface.shape
    sight = np.empty((rows, columns), np.float32)
    hidden = np.zeros((rows, columns), np.uint8)
    middle_row, middle_column = min(max(round(nadir_row), 0), rows - 1), min(max(round(nadir_column), 0), columns - 1)
    for r in range(rows):
        row = middle_row + r if r < rows - middle_row else rows - 1 - r
        down = row - nadir_row
        inner_row = row if row == middle_row else row - (1 if row > middle_row else -1)
        for c in range(columns):
            column = middle_column + c if c < columns - middle_column else columns - 1 - c
            across = column - nadir_column
            inner_column = column if column == middle_column else column - (1 if column > middle_column else -1)
            height = -1e9 if np.isnan(surface[row, column]) else surface[row, column]
            sight[row, column] = height
            is_steep = abs(down) >= abs(across)
            steps = max(abs(down), abs(across))
            if steps < 2 or (inner_row == row if is_steep else inner_column == column):
                continue
            straight = sight[inner_row, column] if is_steep else sight[row, inner_column]
            diagonal, share = sight[inner_row, inner_column], min(abs(down), abs(across)) / steps
            inner = (
                max(straight, diagonal) if min(straight, diagonal) < -1e8 else straight + share * (diagonal - straight)
            )
            line = inner - (camera - inner) / (steps - 1)
            sight[row, column] = max(height, line)
            hidden[row, column] = line > height + bump
    return hidden
