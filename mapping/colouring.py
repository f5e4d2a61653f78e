"""Give points the colours of an orthophoto or of a photo. The fourth byte is zero where there is none."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.optimize import minimize_scalar

from mapping.rasters import Raster
from photogram.block import View, groups
from photogram.camera import Camera
from pointcloud.cells import cell_keys, grid_over

_WINDOW, _DEPTH_CELLS = 2048, 400


def from_orthophoto(points: np.ndarray, orthophoto: Raster) -> np.ndarray:
    colours, inside = np.zeros((len(points), 4), np.uint8), np.flatnonzero(orthophoto.grid.contains(points))
    for _, rows in groups(cell_keys(points[inside, :2], _WINDOW * orthophoto.grid.cell)):
        window = grid_over(own := points[inside[rows]], orthophoto.grid.cell)
        colours[inside[rows]] = orthophoto.read(window)[window.cell_of(own)]
    return colours


def oriented(points: np.ndarray, pixels: np.ndarray, size: tuple[int, int], focal: float | None) -> View | None:
    """From four or more pairs. Without a focal length, that takes six."""

    def view_with(focal: float) -> View | None:
        camera, middle = Camera.ideal(*size, focal), points.mean(axis=0)
        pairs = (points - middle, (pixels - (camera.cx, camera.cy)) / focal, np.eye(3), None)
        try:
            _, turn, shift = cv2.solvePnP(*pairs, flags=cv2.SOLVEPNP_SQPNP)
            turn, shift = cv2.solvePnPRefineLM(*pairs, turn, shift)
        except cv2.error:
            return None
        rotation = cv2.Rodrigues(turn)[0]
        return View(camera, rotation, middle - shift.ravel() @ rotation)

    def miss(power: float) -> float:
        view = view_with(max(size) * 2**power)
        return float(np.nan_to_num(np.linalg.norm(view.pixels_from_world(points) - pixels), nan=1e9)) if view else 1e9

    if focal is None and len(points) >= 6:
        focal = max(size) * 2 ** minimize_scalar(miss, bounds=(-2.5, 2.5)).x
    return view_with(focal) if focal and len(points) >= 4 else None


@dataclass(frozen=True)
class Projector:
    """A photo, and how far it sees each way, so that what is hidden takes no colour."""

    view: View
    pixels: np.ndarray
    depths: np.ndarray

    @classmethod
    def of(cls, view: View, pixels: np.ndarray, cloud: Iterable[np.ndarray]) -> "Projector":
        depths = np.full((_DEPTH_CELLS + 1,) * 2, np.inf, np.float32)
        for points in cloud:
            _, _, cells, distances = _sighted(view, points)
            np.minimum.at(depths, cells, distances)
        return cls(view, pixels, cv2.erode(depths, np.ones((3, 3), np.uint8)))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        colours, (rows, at, cells, distances) = np.zeros((len(points), 4), np.uint8), _sighted(self.view, points)
        shows = distances < 1.04 * self.depths[cells] + 0.05
        colours[rows[shows]] = np.pad(self.pixels[at[shows, 1], at[shows, 0]], ((0, 0), (0, 1)), constant_values=255)
        return colours


def _sighted(view: View, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...], np.ndarray]:
    pixels = view.pixels_from_world(points)
    rows = np.flatnonzero(view.camera.sees(pixels, 0.5))
    at = pixels[rows].round().astype(int)
    cells = tuple((at * _DEPTH_CELLS // max(view.camera.width, view.camera.height)).T)
    return rows, at, cells, np.linalg.norm(points[rows] - view.centre, axis=1).astype(np.float32)
