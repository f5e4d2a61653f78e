"""Straighten traced outlines, and square them where they are square."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from mapping.dlg.tracing import points_along

# Walls within this of the building's axes are taken to lie on them, in radians.
_SQUARE = np.radians(14)


@dataclass
class _Wall:
    points: np.ndarray
    """As complex numbers."""
    way: complex
    is_square: bool = False

    @property
    def place(self) -> complex:
        turned = self.points / self.way
        return complex(turned.real.mean(), np.median(turned.imag)) * self.way

    @property
    def length(self) -> float:
        return float(abs(self.points[-1] - self.points[0]))


def squared(area: shapely.Geometry, tolerance: float) -> shapely.Geometry:
    """`tolerance` is how ragged the outline is. Where straight walls do not fit it, it is only simplified."""
    origin = complex(*area.bounds[:2])
    runs = [_runs(ring, tolerance, origin) for ring in shapely.get_rings(area)]
    if len(runs[0]) < 3:
        return area.oriented_envelope
    axis = _axis(runs[0])
    outlines = [_outline(walls, axis, tolerance) + origin for walls in runs]
    shell, *holes = (np.column_stack([ring.real, ring.imag]) for ring in outlines)
    if len(shell) >= 3:
        shape = shapely.Polygon(shell, [hole for hole in holes if len(hole) >= 3]).simplify(1e-6)
        shape = (
            shape
            if shape.is_valid
            else max(shapely.get_parts(shapely.make_valid(shape, method="structure")), key=shapely.area, default=area)
        )
        if isinstance(shape, shapely.Polygon) and shape.symmetric_difference(area).area < 0.5 * tolerance * area.length:
            return shape
    return area.simplify(tolerance)


def as_circle(area: shapely.Geometry, tolerance: float) -> tuple[shapely.Geometry, float] | None:
    """The circle and its radius, if the outline is one."""
    if area.area < 0.68 * area.envelope.area or area.area > 0.86 * area.oriented_envelope.area:
        return None
    points = shapely.get_coordinates(area.exterior.segmentize(tolerance / 3)) - area.centroid.coords[0]
    x, y, rest = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], (points**2).sum(axis=1))[0]
    radius = float(np.sqrt(rest + x * x + y * y))
    if np.std(np.hypot(*(points - (x, y)).T)) > min(0.4 * tolerance, 0.06 * radius) or radius < 2.5 * tolerance:
        return None
    return shapely.Point(np.add(area.centroid.coords[0], (x, y))).buffer(radius, 16), radius


def _runs(ring: shapely.Geometry, tolerance: float, origin: complex) -> list[_Wall]:
    count = max(int(5 * ring.length / tolerance), 12)
    points = points_along(ring, np.arange(count) * ring.length / count) @ (1, 1j) - origin
    points = np.roll(points, -np.abs(points - points.mean()).argmax())
    points = np.r_[points, points[0]]
    numbered = shapely.LineString(np.column_stack([points.real, points.imag, np.arange(len(points))]))
    corners = shapely.get_coordinates(numbered.simplify(tolerance, preserve_topology=False), include_z=True)[
        :, 2
    ].astype(int)
    return [_fitted(points[first : last + 1]) for first, last in pairwise(corners) if last > first]


def _fitted(points: np.ndarray) -> _Wall:
    """Corners are blunt, so the ends have no say in the direction."""
    inner = points[len(points) // 8 : len(points) - len(points) // 8]
    way = np.exp(0.5j * np.angle(((inner - inner.mean()) ** 2).sum()))
    return _Wall(points, complex(way if ((points[-1] - points[0]) / way).real >= 0 else -way))


def _axis(walls: list[_Wall]) -> complex:
    turns, weights = np.array([wall.way**4 for wall in walls]), np.array([wall.length**2 for wall in walls])
    agree = np.abs(np.angle(turns / turns[:, None])) < 4 * _SQUARE
    best = agree[(agree @ weights).argmax()]
    return complex(np.exp(0.25j * np.angle(turns[best] @ weights[best])))


def _outline(walls: list[_Wall], axis: complex, tolerance: float) -> np.ndarray:
    kept: list[_Wall] = []
    for wall in walls:
        quarter = axis * 1j ** round(np.angle(wall.way / axis) / (np.pi / 2))
        # The shorter a wall, the less its direction is known.
        is_square = abs(np.angle(wall.way / quarter)) < max(_SQUARE, min(2 * tolerance / max(wall.length, 1e-9), 0.55))
        if wall.length > (1.5 if is_square else 5) * tolerance:
            kept.append(_Wall(wall.points, quarter, True) if is_square else wall)
    at = 0
    while at < len(kept) > 1:
        first, second = kept[at - 1], kept[at]
        if (first.way / second.way).real > np.cos(_SQUARE) and abs(
            ((second.place - first.place) / first.way).imag
        ) < tolerance:
            both = np.r_[first.points, second.points]
            kept[at - 1] = _Wall(both, first.way, True) if first.is_square else _fitted(both)
            del kept[at]
        else:
            at += 1
    corners: list[complex] = []
    for first, second in zip(kept[-1:] + kept, kept, strict=False):
        joint, sine = (first.points[-1] + second.points[0]) / 2, (second.way / first.way).imag
        meeting = first.place + first.way * ((first.place - second.place) / second.way).imag / (sine or 1e-9)
        feet = [wall.place + wall.way * ((joint - wall.place) / wall.way).real for wall in (first, second)]
        cut_off = abs((feet[0] - meeting) * (feet[1] - meeting)) / 2
        is_near = abs(meeting - joint) < 3 * tolerance + abs(first.points[-1] - second.points[0])
        corners += [meeting] if is_near or cut_off < (2 * tolerance) ** 2 else feet
    return np.array(corners, complex)
