"""Photograph the scene by ray tracing. The lens is OpenCV's, so that it is no copy of ours."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from control.compiled import compiled
from tribrach.demo.scene import SUN, Scene

_TERRAIN_CELL = 0.25
_PLASTER = np.array((205, 195, 178), np.float32)


@dataclass(frozen=True)
class Lens:
    width: int
    height: int
    matrix: np.ndarray
    distortion: np.ndarray

    @cached_property
    def rays(self) -> np.ndarray:
        pixels = np.stack(np.meshgrid(np.arange(self.width), np.arange(self.height)), axis=-1).astype(float)
        return cv2.undistortPoints(pixels.reshape(-1, 1, 2), self.matrix, self.distortion).reshape(pixels.shape)

    def project(self, point: np.ndarray, camera_from_world: np.ndarray, centre: np.ndarray) -> np.ndarray | None:
        """The pixel of a point, if it is well inside the frame."""
        ray = camera_from_world @ (point - centre)
        pixel = cv2.projectPoints(ray[None], np.zeros(3), np.zeros(3), self.matrix, self.distortion)[0].ravel()
        is_inside = (pixel > 20).all() and (pixel < (self.width - 20, self.height - 20)).all()
        return pixel if is_inside and np.abs(ray[:2] / ray[2]).max() < 1 else None


class Studio:
    def __init__(self, scene: Scene, painting: np.ndarray, cell: float) -> None:
        self._scene, self._painting, self._cell = scene, painting, cell
        axes = (np.arange(-half, half + 1, _TERRAIN_CELL) for half in scene.half_size)
        self._terrain = scene.terrain(*np.meshgrid(*axes))

    def photograph(
        self, lens: Lens, camera_from_world: np.ndarray, centre: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """RGB bytes, with vignetting, an exposure of its own, and noise."""
        scene = self._scene
        directions = lens.rays @ camera_from_world[:2] + camera_from_world[2]
        hits = np.empty((lens.height, lens.width, 4), np.float32)
        _trace(directions, centre, self._terrain, scene.half_size, scene.buildings, scene.trees, hits)
        cells = ((hits[..., :2] + scene.half_size) / self._cell).astype(np.float32)
        ground, top = (
            cv2.remap(layer, cells, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT) for layer in self._painting
        )
        kind, light = hits[..., 2:3], hits[..., 3:]
        colours = np.where(kind == _GROUND, ground, np.where(kind == _TOP, top, _PLASTER)) * light
        colours *= (1 - 0.3 * (lens.rays**2).sum(axis=2, keepdims=True)).astype(np.float32)
        colours *= (random.uniform(0.9, 1.2) * random.uniform(0.97, 1.03, 3)).astype(np.float32)
        colours = cv2.GaussianBlur(colours, (0, 0), 0.45) + 1.5 * random.standard_normal(light.shape, np.float32)
        return colours.round().clip(0, 255).astype(np.uint8)

    def is_hidden(self, point: np.ndarray, centre: np.ndarray) -> bool:
        scene, hit = self._scene, np.empty((1, 1, 4), np.float32)
        _trace((point - centre)[None, None], centre, self._terrain, scene.half_size, scene.buildings, scene.trees, hit)
        return bool(hit[0, 0, 2] != _GROUND)


_GROUND, _TOP, _WALL = 0, 1, 2


@compiled
def _trace(
    directions: np.ndarray,
    centre: np.ndarray,
    terrain: np.ndarray,
    half_size: np.ndarray,
    buildings: np.ndarray,
    trees: np.ndarray,
    hits: np.ndarray,
) -> None:
    """For each ray: east and north of what it meets first, which kind that is, and how bright."""
    x, y, z = centre[0], centre[1], centre[2]
    height = terrain[0, 0]
    for row in range(directions.shape[0]):
        for column in range(directions.shape[1]):
            dx, dy, dz = directions[row, column, 0], directions[row, column, 1], directions[row, column, 2]
            nearest, kind, light = 0.0, _GROUND, 1.0
            for _ in range(30):
                nearest = (height - z) / dz
                u = min(max((x + nearest * dx + half_size[0]) / _TERRAIN_CELL, 0), terrain.shape[1] - 2)
                v = min(max((y + nearest * dy + half_size[1]) / _TERRAIN_CELL, 0), terrain.shape[0] - 2)
                i, j, before = int(v), int(u), height
                south = terrain[i, j] + (u - j) * (terrain[i, j + 1] - terrain[i, j])
                north = terrain[i + 1, j] + (u - j) * (terrain[i + 1, j + 1] - terrain[i + 1, j])
                height = south + (v - i) * (north - south)
                if abs(height - before) < 2e-4:
                    break
            foot_x, foot_y = x + nearest * dx, y + nearest * dy
            for at in range(len(buildings)):
                if abs(buildings[at, 0] - foot_x) < 22 and abs(buildings[at, 1] - foot_y) < 22:
                    distance, wall = _enter_building(buildings[at], x, y, z, dx, dy, dz)
                    if distance < nearest:
                        nearest, kind, light = distance, _WALL if wall else _TOP, wall if wall else 1.0
            for at in range(len(trees)):
                ox, oy, oz, radius = x - trees[at, 0], y - trees[at, 1], z - trees[at, 2], trees[at, 3]
                a, b = dx * dx + dy * dy + dz * dz, ox * dx + oy * dy + oz * dz
                room = b * b - a * (ox * ox + oy * oy + oz * oz - radius * radius)
                distance = (-b - np.sqrt(room)) / a if room > 0 else np.inf
                if distance < nearest:
                    facing = (
                        (ox + distance * dx) * SUN[0] + (oy + distance * dy) * SUN[1] + (oz + distance * dz) * SUN[2]
                    )
                    nearest, kind, light = distance, _TOP, 0.75 + 0.4 * facing / radius
            hit = hits[row, column]
            hit[0], hit[1], hit[2], hit[3] = x + nearest * dx, y + nearest * dy, kind, light


@compiled
def _enter_building(
    building: np.ndarray, x: float, y: float, z: float, dx: float, dy: float, dz: float
) -> tuple[float, float]:
    """How far along a ray enters a building, and the brightness of the wall there (0 for the roof)."""
    cosine, sine, slope = np.cos(building[4]), np.sin(building[4]), building[6]
    x, y = x - building[0], y - building[1]
    x, y, dx, dy = x * cosine + y * sine, y * cosine - x * sine, dx * cosine + dy * sine, dy * cosine - dx * sine
    ridge = building[5] + slope * building[3]
    faces = (
        (1.0, 0.0, 0.0, building[2]),
        (-1.0, 0.0, 0.0, building[2]),
        (0.0, 1.0, 0.0, building[3]),
        (0.0, -1.0, 0.0, building[3]),
        (0.0, slope, 1.0, ridge),
        (0.0, -slope, 1.0, ridge),
    )
    enter, leave, entered = 0.0, np.inf, 0
    for face in range(6):
        nx, ny, nz, offset = faces[face]
        closing, gap = nx * dx + ny * dy + nz * dz, offset - nx * x - ny * y - nz * z
        if closing < 0 and gap / closing > enter:
            enter, entered = gap / closing, face
        elif closing >= 0:
            leave = min(leave, gap / closing)
    if enter >= leave:
        return np.inf, 0.0
    along, below = x + y + enter * (dx + dy), building[5] - z - enter * dz
    is_window = along % 2.4 < 1.1 and 0.8 < below % 3 < 2
    return enter, 0.0 if entered >= 4 else (0.3 if is_window else 0.6 + 0.08 * entered)
