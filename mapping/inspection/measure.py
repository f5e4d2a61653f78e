"""Read a product's heights and positions at check points."""

from collections.abc import Sequence

import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from mapping.correlation import find_patch
from mapping.dlg.features import CONTOURS, Feature, geometries
from mapping.rasters import Raster
from photogram.block import View
from photogram.pictures import Picture, sample
from pointcloud.cells import grid_over
from pointcloud.surfaces import heights_at
from pointcloud.tin import Tin

# In pixels of the orthophoto.
_TARGET_PATCH, _TARGET_SEARCH = 12, 48
_WINDOW = 512


def raster_heights(raster: Raster, plan: np.ndarray) -> np.ndarray:
    """NaN for a point outside the raster's data."""
    heights = np.full(len(plan), np.nan)
    squares, square_of = np.unique(plan[:, :2] // (_WINDOW * raster.grid.cell), axis=0, return_inverse=True)
    for rows in (np.flatnonzero(square_of == square) for square in range(len(squares))):
        window = grid_over(plan[rows], raster.grid.cell).grown(1)
        heights[rows] = heights_at(raster.read(window), window, plan[rows])
    return heights


def relief_heights(features: Sequence[Feature], plan: np.ndarray, reach: float) -> np.ndarray:
    """Heights as a reader of the map would interpolate them, between the contours and spot heights within reach."""
    relief = [f for f in features if f.kind in (*CONTOURS, "spot_height") and f.height is not None]
    tree, heights = shapely.STRtree(geometries(relief)), np.full(len(plan), np.nan)
    for index, point in enumerate(plan[:, :2]):
        window = (*(point - reach), *(point + reach))
        rows = tree.query(shapely.box(*window))
        parts = shapely.segmentize(shapely.clip_by_rect(tree.geometries[rows], *window), reach / 100)
        vertices, owner = shapely.get_coordinates(parts, return_index=True)
        levels = np.array([relief[row].height for row in rows], float)[owner]
        heights[index] = Tin.of(np.column_stack([vertices, levels])).heights(point[None])[0]
    return heights


def find_in_orthophoto(orthophoto: Raster, view: View, picture: Picture, mark: np.ndarray, height: float) -> np.ndarray:
    """Where the orthophoto shows the spot that is marked in a photo: east and north, or NaN if it is not found.

    `height` is the spot's intersected height; its surveyed coordinates play no part.
    """
    cell = orthophoto.grid.cell
    spot = view.on_level(mark[None], height)[0]
    steps = cell * np.arange(-_TARGET_PATCH, _TARGET_PATCH + 1)
    ground = spot + np.stack(np.broadcast_arrays(steps[None, :], -steps[:, None], 0), axis=-1)
    patch = sample(picture, view.pixels_from_world(ground), cell * view.camera.focal / (view.centre[2] - height))
    east, north = (np.floor(spot[:2] / cell) + 0.5) * cell
    window = Grid.covering((east, north, east, north), cell).grown(_TARGET_PATCH + _TARGET_SEARCH)
    shift = find_patch(
        cv2.cvtColor(orthophoto.read(window), cv2.COLOR_RGBA2GRAY), cv2.cvtColor(patch, cv2.COLOR_RGB2GRAY)
    )
    return np.full(2, np.nan) if shift is None else np.array([east + shift[0] * cell, north - shift[1] * cell])
