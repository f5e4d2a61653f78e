"""Tell roofs, vegetation, wires and poles apart, among the points that are not ground."""

import cv2
import numpy as np

from control.compiled import compiled
from pointcloud import classes
from pointcloud.cells import cell_keys, flat_cells, grid_over
from pointcloud.shapes import Neighbourhoods, components
from pointcloud.sorting import groups

# Lengths are in metres. Dense clouds are judged by one point in each cube, so that shapes are seen at one scale.
_CUBE = 0.3
_VEGETATION_TOPS = (0.5, 1.5)
_LOWEST_ROOF, _LEAST_FACET, _LEAST_ROOF, _ON_ROOF = 1.8, 1.0, 6.0, 0.2
# Below this height a clipped hedge is flat too, so a roof must be flatter.
_HEDGE = 4.0
_CHIMNEY, _VEHICLE = 4.0, 2.5
_LOWEST_WIRE, _SHORTEST_WIRE, _ON_WIRE = 3.5, 8.0, 0.25
_LOWEST_POLE, _POLE_AREA = 4.0, 2.0


def classify_objects(
    points: np.ndarray, above: np.ndarray, is_pierced: np.ndarray, is_clear: np.ndarray, spacing: float
) -> np.ndarray:
    """`is_pierced` marks returns that a later one followed, and `is_clear` those with others far beneath them."""
    first, cube, _ = groups(cell_keys(points, _CUBE))
    if len(first) < 12:
        return np.full(len(points), classes.OTHER, np.uint8)
    scene = _Scene(points[first] - points[0], above[first], np.bincount(cube, is_pierced) / np.bincount(cube), spacing)
    wires = scene.wires(is_clear[first])
    buildings = scene.buildings(wires)
    found = np.array(classes.VEGETATION, np.uint8)[np.digitize(scene.above, _VEGETATION_TOPS)]
    found[scene.vehicles(~buildings)] = classes.OTHER
    found[scene.poles(~buildings & ~wires)] = classes.POLE
    found[buildings], found[wires] = classes.BUILDING, classes.WIRE
    return found[cube]


class _Scene:
    def __init__(self, points: np.ndarray, above: np.ndarray, pierced: np.ndarray, spacing: float) -> None:
        self.points, self.above, self.pierced, self.step = points, above, pierced, max(spacing, _CUBE)
        self.shape = Neighbourhoods.of(points, 12 if spacing < 1 else 8)
        self.near, self.leafy = self.shape.near, _mean_near(pierced, self.shape.near)
        self.flatness = 0.045 + 0.2 * (self.step - _CUBE)
        self.grid = grid_over(points, max(0.5, 1.2 * self.step))
        self.cells = flat_cells(points, self.grid)

    def buildings(self, wires: np.ndarray) -> np.ndarray:
        roofs, cores, walls = self._roofs(wires)
        tops = np.full(self.grid.shape, -1e9, np.float32)
        np.maximum.at(tops.ravel(), self.cells[roofs], self.points[roofs, 2].astype(np.float32))
        covered = (
            cv2.morphologyEx((tops > -1e8).astype(np.uint8), cv2.MORPH_CLOSE, self._disc(1.5)).flat[self.cells] > 0
        )
        over_eaves, over = (self.points[:, 2] - cv2.dilate(tops, self._disc(r)).flat[self.cells] for r in (1, 2))
        rough = _mean_near(self.shape.spreads[:, 0] / np.maximum(self.shape.spreads[:, 1], 1e-6), self.near)
        found = roofs | (covered & (((over < 0.3) & (self.leafy < 0.8)) | ((over < 2) & (self.leafy < 0.3))))
        found |= (over_eaves < 0.3) & (self.above > 1.5) & (walls | ((self.leafy < 0.5) & (rough < 0.4)))
        # A chimney lies wholly over its roof, and a tree reaches beyond.
        piece = self._pieces(~found, 3 * self.step)
        found |= (_share(over_eaves < _CHIMNEY, piece) > 0.8) & (self.above > _LOWEST_ROOF)
        for _ in range(2):
            found = (_mean_near(found.astype(float), self.near) > 0.5) | cores
        return found

    def _roofs(self, wires: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Roofs, their flat parts, and walls."""
        thin, wide, long = self.shape.spreads.T
        flat = (thin < np.minimum(self.flatness, 0.3 * wide)) & (wide > 0.25 * long) & (self.leafy < 0.4) & ~wires
        plane = components(len(flat), *_coplanar(self.points, self.near, self.shape.normals, flat))
        count, height = np.bincount(plane)[plane], _share(self.above, plane)
        area, upright = count * self.step**2, _share(np.abs(self.shape.normals[:, 2]), plane) < 0.3
        facets = flat & ~upright & (area >= _LEAST_FACET) & (count >= 4) & (_share(self.pierced, plane) < 0.15)
        facets &= (height > _HEDGE) | ((height > _LOWEST_ROOF) & (_share(thin, plane) < 0.6 * self.flatness))
        whole = self._pieces(_spread(self.points, self.near, self.shape.normals, facets, 1), np.inf)
        cores = facets & (np.bincount(whole, facets)[whole] * self.step**2 >= _LEAST_ROOF)
        return _spread(self.points, self.near, self.shape.normals, cores, 2), cores, flat & upright & (area > 2)

    def vehicles(self, free: np.ndarray) -> np.ndarray:
        """Low things that stand alone and are partly smooth."""
        stands = free & (self.above > 0.3) & (self.above < _HEDGE)
        piece = self._patches(stands)
        smooth = (self.shape.spreads[:, 0] < 0.05) & (self.leafy < 0.3)
        return stands & (_share(smooth, piece) > 0.15) & (_share(self.above > _VEHICLE, piece) < 0.05)

    def poles(self, free: np.ndarray) -> np.ndarray:
        stands = free & (self.above > 1)
        piece = self._patches(stands)
        cells = np.bincount(
            piece[np.unique(np.where(stands, self.cells, -1), return_index=True)[1]], minlength=piece.max() + 1
        )
        extent = np.sqrt(np.maximum(_share(self.above**2, piece) - _share(self.above, piece) ** 2, 0))
        is_slender = (cells[piece] * self.grid.cell**2 <= _POLE_AREA) & (np.bincount(piece)[piece] >= 4)
        return stands & is_slender & (extent > _LOWEST_POLE / 4)

    def wires(self, is_clear: np.ndarray) -> np.ndarray:
        is_thin = self.shape.spreads[:, 0] < 0.2 * self.shape.spreads[:, 2]
        directions = _row_directions(self.points, self.near, is_clear & is_thin & (self.above > _LOWEST_WIRE))
        rows = np.flatnonzero(directions[:, 0] ** 2 + directions[:, 1] ** 2 > 0.75)
        offsets = self.points[self.near[rows]] - self.points[rows, None]
        in_line = np.linalg.norm(np.cross(offsets, directions[rows, None]), axis=2) < _ON_WIRE
        line = components(len(self.points), rows[np.nonzero(in_line)[0]], self.near[rows][in_line])
        variance = sum(_share(axis**2, line) - _share(axis, line) ** 2 for axis in self.points.T)
        return (
            (12 * variance > _SHORTEST_WIRE**2)
            & (_share(np.abs(directions).sum(axis=1) > 0, line) > 0.4)
            & (np.bincount(line)[line] >= 6)
        )

    def _pieces(self, members: np.ndarray, reach: float) -> np.ndarray:
        links = members[:, None] & members[self.near] & (self.shape.distances < reach)
        return components(len(members), np.nonzero(links)[0], self.near[links])

    def _patches(self, members: np.ndarray) -> np.ndarray:
        """Labels by what touches in plan. Zero for the rest."""
        occupied = np.zeros(self.grid.shape, np.uint8)
        occupied.flat[self.cells[members]] = 1
        patches: np.ndarray = cv2.connectedComponents(occupied)[1].flat[self.cells] * members
        return patches

    def _disc(self, radius: float) -> np.ndarray:
        return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * max(1, round(radius / self.grid.cell)) + 1,) * 2)


def _share(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each point, the mean of the values under its label."""
    return (np.bincount(labels, values) / np.bincount(labels).clip(1))[labels]


@compiled
def _row_directions(points: np.ndarray, near: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Along the longest straight row of four or more through each point, or zero. A wire beside it does no harm."""
    directions, offsets = np.zeros_like(points), np.empty((near.shape[1], 3))
    for at in np.flatnonzero(wanted):
        for n in range(len(offsets)):
            offsets[n] = points[near[at, n]] - points[at]
        best = 3
        for end in offsets:
            length, count = np.sqrt(_dot(end, end)), 0
            for offset in offsets[: len(offsets) * (length > 3 * _CUBE)]:
                count += _dot(offset, offset) - (_dot(offset, end) / length) ** 2 < (_ON_WIRE / 2) ** 2
            if count > best:
                best, directions[at] = count, end / length
    return directions


@compiled
def _mean_near(values: np.ndarray, near: np.ndarray) -> np.ndarray:
    means = np.zeros(len(near))
    for at in range(len(near)):
        for other in near[at]:
            means[at] += values[other]
    return means / near.shape[1]


@compiled
def _coplanar(
    points: np.ndarray, near: np.ndarray, normals: np.ndarray, flat: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first, second = [], []
    for at in np.flatnonzero(flat):
        for other in near[at, 1:7]:
            if flat[other] and abs(_dot(normals[at], normals[other])) > 0.94 and _is_on(points, normals, at, other):
                first.append(at)
                second.append(other)
    return np.array(first), np.array(second)


@compiled
def _spread(points: np.ndarray, near: np.ndarray, normals: np.ndarray, seeds: np.ndarray, rounds: int) -> np.ndarray:
    """The seeds, and the points beside them that lie on their planes."""
    anchor = np.where(seeds, np.arange(len(points)), -1)
    for _ in range(rounds):
        last = anchor.copy()
        for at in np.flatnonzero(last < 0):
            for other in near[at]:
                if last[other] >= 0 and _is_on(points, normals, last[other], at):
                    anchor[at] = last[other]
                    break
    return anchor >= 0


@compiled
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def _is_on(points: np.ndarray, normals: np.ndarray, at: np.integer, other: np.integer) -> bool:
    return abs(_dot(normals[at], points[other]) - _dot(normals[at], points[at])) < _ON_ROOF
