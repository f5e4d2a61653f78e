"""Crops of a stereo pair, turned so that the two images of a point lie on one row."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from photogram.block import View
from photogram.pictures import Picture, sample

# The base over the distance: eyes fuse a pair best near the first figure, and heights are poor under the second.
_BEST_BASE, _LEAST_BASE = 0.25, 0.03
_NEAREST_PHOTOS = 8


@dataclass(frozen=True)
class Stereoscope:
    """Two ideal cameras that look one way, with their x axis along the base."""

    pair_from_world: np.ndarray
    centres: np.ndarray
    """Left, then right."""
    focal: float
    principals: np.ndarray
    """In each crop, the pixel that lies straight ahead."""

    @classmethod
    def aimed(cls, left: View, right: View, point: np.ndarray, zoom: float, size: tuple[int, int]) -> "Stereoscope":
        """With the point in the middle of both crops, and `zoom` pixels for each of the photo's."""
        centres = np.array([left.centre, right.centre])
        along = _unit(centres[1] - centres[0])
        down = _unit(np.cross(left.camera_from_world[2] + right.camera_from_world[2], along))
        rotation, focal = np.array([along, down, np.cross(along, down)]), zoom * left.camera.focal
        rays = (point - centres) @ rotation.T
        return cls(rotation, centres, focal, (np.array(size) - 1) / 2 - focal * rays[:, :2] / rays[:, 2:])

    def pixels_from_world(self, side: int, points: np.ndarray) -> np.ndarray:
        rays = (points - self.centres[side]) @ self.pair_from_world.T
        return self.principals[side] + self.focal * rays[..., :2] / rays[..., 2:]

    def crop(self, side: int, view: View, picture: Picture, size: tuple[int, int]) -> np.ndarray:
        """RGB bytes, black beyond the photo."""
        plane = (np.dstack(np.meshgrid(*map(np.arange, size))) - self.principals[side]) / self.focal
        pixels = view.pixels_from_world(view.centre + np.dstack([plane, np.ones(size[::-1])]) @ self.pair_from_world)
        pixels[~view.camera.sees(pixels)] = np.nan
        return sample(picture, pixels, view.camera.focal / self.focal) * np.isfinite(pixels[..., :1])


def pairs_over(views: Mapping[int, View], point: np.ndarray) -> list[tuple[int, int]]:
    """The pairs that show a point, best first. The left photo is the western one."""
    off_centre = {}
    for photo, view in views.items():
        pixel, camera = view.pixels_from_world(point), view.camera
        if camera.sees(pixel):
            off_centre[photo] = np.abs(pixel / (camera.width, camera.height) - 0.5).max()
    costs = {}
    nearest = sorted(off_centre, key=off_centre.__getitem__)[:_NEAREST_PHOTOS]
    for left, right in combinations(sorted(nearest, key=lambda photo: views[photo].centre[0]), 2):
        base = np.linalg.norm(views[right].centre - views[left].centre) / np.linalg.norm(views[left].centre - point)
        if base > _LEAST_BASE:
            costs[left, right] = 3 * max(off_centre[left], off_centre[right]) + abs(np.log(base / _BEST_BASE))
    return sorted(costs, key=costs.__getitem__)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
