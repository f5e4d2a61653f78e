"""Read a product's heights and positions at check points."""

import cv2
import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError, cKDTree

from control.geodesy.grid import Grid
from mapping.correlation import find_patch
from mapping.dlg.relief import Relief
from mapping.rasters import Raster
from photogram.block import View
from photogram.pictures import Picture, sample
from pointcloud.surfaces import heights_at

# In pixels of the orthophoto.
_TARGET_PATCH, _TARGET_SEARCH = 12, 48
_NEAREST_VERTICES, _NEAREST_SPOTS = 3000, 12


def raster_heights(raster: Raster, plan: np.ndarray) -> np.ndarray:
    """NaN for a point outside the raster's data."""
    windows = [Grid.covering((east, north, east, north), raster.grid.cell).grown(2) for east, north in plan[:, :2]]
    return np.array([heights_at(raster.read(w), w, point[None])[0] for w, point in zip(windows, plan, strict=True)])


def relief_heights(relief: Relief, plan: np.ndarray) -> np.ndarray:
    """Heights as a reader of the map would interpolate them, between its contours and spot heights."""
    lines = [np.column_stack([c.line, np.full(len(c.line), c.height)]) for c in relief.contours]
    sets = [(np.vstack([np.zeros((0, 3)), *lines]), _NEAREST_VERTICES), (relief.spot_heights, _NEAREST_SPOTS)]
    trees = [(vertices, cKDTree(vertices[:, :2]), min(most, len(vertices))) for vertices, most in sets if len(vertices)]
    heights = np.full(len(plan), np.nan)
    for index, point in enumerate(plan[:, :2] if trees else []):
        near = np.vstack([vertices[tree.query(point, k=count)[1]] for vertices, tree, count in trees])
        try:
            heights[index] = LinearNDInterpolator(near[:, :2] - point, near[:, 2])(0, 0)
        except QhullError:
            continue
    return heights


def find_in_orthophoto(orthophoto: Raster, view: View, picture: Picture, mark: np.ndarray, height: float) -> np.ndarray:
    """Where the orthophoto shows the spot that is marked in a photo: east and north, or NaN if it is not found.

    `height` is the spot's intersected height; its surveyed coordinates play no part.
    """
    cell = orthophoto.grid.cell
    spot = view.on_level(mark[None], height)[0]
    steps = cell * np.arange(-_TARGET_PATCH, _TARGET_PATCH + 1)
    ground = spot + np.stack(np.broadcast_arrays(steps[None, :], -steps[:, None], 0), axis=-1)
    patch = sample(
        picture, view.pixels_from_world(ground), cell * view.camera.focal / (view.centre[2] - height), grey=True
    )
    east, north = (np.floor(spot[:2] / cell) + 0.5) * cell
    window = Grid.covering((east, north, east, north), cell).grown(_TARGET_PATCH + _TARGET_SEARCH)
    shift = find_patch(cv2.cvtColor(orthophoto.read(window), cv2.COLOR_RGBA2GRAY), patch)
    return np.full(2, np.nan) if shift is None else np.array([east + shift[0] * cell, north - shift[1] * cell])
