"""A made-up site whose every height is known: hills, fields, a road, buildings, trees and targets.

Coordinates are metres east and north of the site's middle. Nothing here uses the code that it tests.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

_BASE_HEIGHT = 52.0
_ROAD_HALF_WIDTH = 3.0
_ROOF_COLOURS = ((165, 85, 65), (95, 120, 165), (165, 165, 160), (135, 105, 90))
_FIELD_COLOURS = ((104, 132, 70), (150, 140, 92), (88, 122, 66), (138, 116, 84), (122, 142, 78))
# Towards the sun: east, north, up.
SUN = np.array([0.35, -0.45, 0.82])


@dataclass(frozen=True)
class Scene:
    half_size: np.ndarray
    hills: np.ndarray
    """East, north, width and height of each."""
    buildings: np.ndarray
    """East, north, half length, half width, turn, height of the eaves above the datum, and slope of the roof."""
    trees: np.ndarray
    """East, north, height of the crown's centre above the datum, and its radius."""
    targets: np.ndarray
    """East and north."""

    def terrain(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        bumps = (
            top * np.exp(-((east - e) ** 2 + (north - n) ** 2) / (2 * width**2)) for e, n, width, top in self.hills
        )
        return _BASE_HEIGHT + 0.02 * east + sum(bumps)

    def roof(self, building: np.ndarray, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """Its height at each point; minus infinity off the building."""
        along, across = _in_building(building, east, north)
        inside = (np.abs(along) <= building[2]) & (np.abs(across) <= building[3])
        return np.where(inside, building[5] + building[6] * (building[3] - np.abs(across)), -np.inf)

    def crown(self, tree: np.ndarray, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        left = tree[3] ** 2 - (east - tree[0]) ** 2 - (north - tree[1]) ** 2
        return np.where(left > 0, tree[2] + np.sqrt(np.abs(left)), -np.inf)

    def surface(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        heights = self.terrain(east, north)
        for building in self.buildings:
            heights = np.maximum(heights, self.roof(building, east, north))
        for tree in self.trees:
            heights = np.maximum(heights, self.crown(tree, east, north))
        return heights


def make_scene(half_size: np.ndarray, targets: np.ndarray, random: np.random.Generator, relief: float) -> Scene:
    """`relief` scales the hills; 0 leaves a plane."""
    area = 4 * half_size.prod()
    count = max(3, int(area / 3000))
    hills = np.column_stack(
        [
            random.uniform(-half_size, half_size, (count, 2)),
            random.uniform(17, 30, count),
            relief * random.uniform(-2.5, 5, count),
        ]
    )
    bare = Scene(half_size, hills, np.zeros((0, 7)), np.zeros((0, 4)), targets)
    taken = [(*target, 4.0) for target in targets]

    def site_for(radius: float) -> np.ndarray | None:
        for place in random.uniform(-half_size + 4, half_size - 4, (60, 2)):
            is_clear = all(np.hypot(place[0] - e, place[1] - n) > radius + other + 1 for e, n, other in taken)
            if is_clear and abs(_from_road(place[0], place[1])) > radius + _ROAD_HALF_WIDTH:
                taken.append((place[0], place[1], radius))
                return place
        return None

    buildings, trees = [], []
    for index in range(int(area / 1300)):
        length, width = random.uniform(5, 9), random.uniform(3, 5)
        if (place := site_for(np.hypot(length, width))) is not None:
            eaves = float(bare.terrain(*place)) + random.uniform(4, 8)
            buildings.append([*place, length, width, random.uniform(0, np.pi), eaves, 0.45 * (index % 2)])
    for radius in random.uniform(1.5, 3.2, int(area / 500)):
        if (place := site_for(radius)) is not None:
            trees.append([*place, float(bare.terrain(*place)) + 1.6 * radius, radius])
    return Scene(half_size, hills, np.array(buildings).reshape(-1, 7), np.array(trees).reshape(-1, 4), targets)


def paint(scene: Scene, cell: float, random: np.random.Generator) -> np.ndarray:
    """The site from straight above, twice: the lit ground, and the tops of what stands on it.

    Row 0 is the south edge, and the first cell's centre is the south-west corner.
    """
    east, north = (np.arange(-half, half, cell, dtype=np.float32) for half in scene.half_size)
    east, north = east[None, :], north[:, None]
    shape = (north.size, east.size)

    def noise(metres: float) -> np.ndarray:
        coarse = random.standard_normal([int(side * cell / metres) + 2 for side in shape], np.float32)
        return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)

    def window(centre: np.ndarray, radius: float) -> tuple[slice, slice]:
        low, high = (
            np.maximum((centre[:2] + scene.half_size + reach) / cell, 0).astype(int) for reach in (-radius, radius)
        )
        return slice(low[1], high[1]), slice(low[0], high[0])

    plots = ((east + 0.3 * north + 900) // 31 * 3 + (north - 0.3 * east + 900) // 23 * 7).astype(np.int32)
    ground = np.array(_FIELD_COLOURS, np.float32)[plots % len(_FIELD_COLOURS)]
    grain = 1 + 0.06 * noise(3.5 * cell) + 0.06 * noise(9 * cell) + 0.045 * noise(25 * cell) + 0.03 * noise(4)
    off_road = np.abs(_from_road(east, north))
    ground[off_road < _ROAD_HALF_WIDTH + 0.25] = 185
    ground[off_road < _ROAD_HALF_WIDTH] = (104, 104, 108)
    ground[(off_road < 0.1) & (east % 6 < 3)] = 225
    ground *= np.where(off_road < _ROAD_HALF_WIDTH, 0.5 + grain / 2, grain)[..., None]
    for target in scene.targets:
        rows, columns = window(target, 16 * cell)
        e, n = (east[:, columns] - target[0]) / cell, (north[rows] - target[1]) / cell
        cover = (13 - np.maximum(np.abs(e), np.abs(n))).clip(0, 1)[..., None]
        chequer = 130 + 105 * (e.clip(-1, 1) * n.clip(-1, 1))[..., None]
        ground[rows, columns] += cover * (chequer - ground[rows, columns])

    tops = np.array((62, 98, 52), np.float32) * (grain**2.5)[..., None]
    for index, building in enumerate(scene.buildings):
        rows, columns = window(building, np.hypot(*building[2:4]) + 0.5)
        along, across = _in_building(building, east[:, columns], north[rows])
        near = (np.abs(along) < building[2] + 0.4) & (np.abs(across) < building[3] + 0.4)
        shade = (0.4 + 0.6 * grain[rows, columns]) * (1 + 0.3 * building[6] * np.sign(across))
        tops[rows, columns][near] = shade[near][:, None] * _ROOF_COLOURS[index % len(_ROOF_COLOURS)]
    ground *= cv2.resize(_sunlight(scene), shape[::-1])[..., None]
    return np.stack([cv2.convertScaleAbs(cv2.GaussianBlur(layer.clip(0), (0, 0), 0.7)) for layer in (ground, tops)])


def _sunlight(scene: Scene, cell: float = 0.25) -> np.ndarray:
    east, north = np.meshgrid(*(np.arange(-half + cell / 2, half, cell) for half in scene.half_size))
    surface, terrain = scene.surface(east, north), scene.terrain(east, north)
    lit = np.ones(east.shape, bool)
    for distance in np.arange(0.5, 16, 0.4):
        lit &= ndimage.shift(surface, -SUN[1::-1] * distance / cell, order=0) < terrain + SUN[2] * distance
    northward, eastward = np.gradient(terrain, cell)
    facing = 1 - eastward * SUN[0] - northward * SUN[1]
    return cv2.GaussianBlur(facing * np.where(lit, 1, 0.58), (0, 0), 0.8).astype(np.float32)


def _from_road(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return north - 0.25 * east - 7 * np.sin(east / 30) + 6


def _in_building(building: np.ndarray, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cosine, sine = np.cos(building[4]), np.sin(building[4])
    e, n = east - building[0], north - building[1]
    return e * cosine + n * sine, n * cosine - e * sine
