"""Find flat faces and their outlines."""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np
import shapely

from pointcloud.model.pool import Pool
from pointcloud.model.primitives import Plane, fit, unit

_LEAST_POINTS, _MOST_CELLS = 30, 3000


@dataclass(frozen=True)
class Face:
    plane: Plane
    outline: shapely.Geometry
    """In the plane's own frame."""

    @property
    def corners(self) -> np.ndarray:
        """Of the least rectangle round it, with a long side first."""
        corners = self.plane.raised(shapely.get_coordinates(shapely.oriented_envelope(self.outline))[:4])
        sides = np.linalg.norm(np.diff(corners[:3], axis=0), axis=1)
        return np.roll(corners, -int(sides.argmin() == 0), axis=0)

    @property
    def sides(self) -> np.ndarray:
        return np.linalg.norm(np.diff(self.corners[:3], axis=0), axis=1)

    @property
    def direction(self) -> np.ndarray:
        return unit(self.corners[1] - self.corners[0])


def find_faces(pool: Pool, cell: float, least_width: float, tolerance: float) -> list[Face]:
    """`cell` is the detail of the outlines. Gaps of a few cells are closed."""
    found, tried = [], np.zeros(len(pool.points), bool)
    for seed in pool.seeds(pool.is_flat, 4 * cell):
        if tried[seed]:
            continue
        plane, rows = _grown(pool, seed, cell, tolerance)
        tried[rows] = True
        if len(rows) < _LEAST_POINTS:
            continue
        flat, cosines = plane.flattened(pool.points[rows]), np.abs(pool.shapes.normals[rows] @ plane.normal)
        # The tops of pipes that lie side by side are in one plane, but are not flat.
        is_flat = pool.is_flat[rows].mean() > 0.5 and np.median(cosines) > 0.988
        if is_flat and 12 * np.linalg.eigvalsh(np.cov(flat.T))[0] > least_width**2:
            face = Face(plane, outline_of(flat, cell))
            if face.outline.area > 2 * least_width**2:
                take_face(pool, face, cell, tolerance)
                found.append(face)
    return found


def take_face(pool: Pool, face: Face, cell: float, tolerance: float) -> None:
    rows, margin = pool.within(tolerance, face.plane.distances), face.outline.buffer(1.5 * cell, 2)
    shapely.prepare(margin)
    pool.take(rows[shapely.contains_xy(margin, *face.plane.flattened(pool.points[rows]).T)], face.plane.distances)


def outline_of(flat: np.ndarray, cell: float) -> shapely.Geometry:
    image, _, corner, cell = _drawn(flat, cell)
    image = cv2.morphologyEx(image, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    contours, family = cv2.findContours(image, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    rings = [corner + cell * (contour[:, 0, ::-1] + 0.5) for contour in contours]
    parents = family[0, :, 3]
    parts = [
        shapely.Polygon(ring, [rings[hole] for hole in np.flatnonzero(parents == at) if len(rings[hole]) > 2]).buffer(0)
        for at, ring in enumerate(rings)
        if parents[at] < 0 and len(ring) > 2
    ]
    return shapely.union_all(parts).simplify(0.75 * cell)


def _drawn(flat: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """An image of the points, their pixels, its corner and its cell."""
    low, high = flat.min(axis=0), flat.max(axis=0)
    cell = max(cell, (high - low).max() / _MOST_CELLS)
    corner = low - 4.5 * cell
    pixels, image = ((flat - corner) / cell).astype(int), np.zeros(((high - low) / cell).astype(int) + 10, np.uint8)
    image[pixels[:, 0], pixels[:, 1]] = 1
    return image, pixels, corner, cell


def _grown(pool: Pool, seed: int, cell: float, tolerance: float) -> tuple[Plane, np.ndarray]:
    start, reach, rows = pool.points[seed], 5 * cell, np.zeros(0, int)
    plane = Plane(start, pool.shapes.normals[seed])
    for _ in range(10):
        before, rows = len(rows), pool.within(tolerance, partial(_from_disc, plane, start, reach - tolerance))
        rows = rows[pool.facing(rows, plane.normal, 0.9)]
        if len(rows) < 6:
            break
        image, pixels, *_ = _drawn(plane.flattened(np.vstack([start, pool.points[rows]])), 2 * cell)
        labels = cv2.connectedComponents(cv2.dilate(image, np.ones((2, 2), np.uint8)))[1][pixels[:, 0], pixels[:, 1]]
        rows = rows[labels[1:] == labels[0]]
        if len(rows) < max(6, 1.02 * before):
            break
        plane, reach = fit(Plane.through(pool.points[rows]), pool.points[rows], 3), 3 * reach
    return plane, rows


def _from_disc(plane: Plane, centre: np.ndarray, radius: float, points: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(plane.distances(points)), np.linalg.norm(points - centre, axis=1) - radius)
