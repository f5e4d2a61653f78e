"""The layouts of control that the standards prescribe. Coordinates run along the strips and across them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from scipy.spatial import cKDTree

Scheme = Literal["strip", "block", "pos", "full-field"]


@dataclass(frozen=True)
class Spans:
    """The most that control may span. Zero bases means that every model has its own."""

    strips: float
    plan_bases: float
    height_bases: float
    corner_bases: float
    """A re-entrant corner further than this from its neighbours needs a full point, and not only a height."""


def prescribe(
    scheme: Scheme, outline: shapely.Geometry, offsets: np.ndarray, base: float, spans: Spans
) -> tuple[np.ndarray, np.ndarray]:
    """Places, and whether each is a full point. `offsets` are those of the strips."""
    first, right, last, left = outline.bounds
    spacing = float(np.median(np.diff(offsets))) if len(offsets) > 1 else left - right
    # Control lies in the side overlaps, and on the two outer edges.
    seams = np.unique(np.r_[right, (offsets[1:] + offsets[:-1]) / 2, left].clip(right, left))
    corners, is_convex, gaps = _corners(outline, min(spacing, left - right) / 4)

    def rows(lines: np.ndarray, bases: float) -> np.ndarray:
        places = np.stack(np.meshgrid(_divided(first, last, max(bases, 1) * base), lines), axis=-1).reshape(-1, 2)
        return places[shapely.dwithin(outline, shapely.points(places), base / 2)]

    heights = np.zeros((0, 2))
    if scheme == "full-field" or (scheme != "pos" and spans.plan_bases == 0):
        full = rows(seams, 0)
    elif scheme == "pos":
        full = np.vstack([corners[is_convex], shapely.get_coordinates(shapely.maximum_inscribed_circle(outline))[:1]])
        middle = shapely.get_coordinates(outline.centroid)
        full[-1:] = middle if outline.contains(outline.centroid) else full[-1:]
    elif scheme == "strip":
        count = int(1 + round((last - first) / base) / 2)
        between = np.column_stack([np.linspace(first, last, count + 2)[1:-1], np.resize([right, left], count)])
        full = np.vstack([[(along, across) for along in (first, last) for across in (right, left)], between])
    else:
        blocks = int(np.ceil(len(offsets) / spans.strips))
        borders = seams[np.linspace(0, len(seams) - 1, blocks + 1).round().astype(int)[1:-1]]
        edge = _along_edges(
            outline, spacing / 4, min(spans.plan_bases * base, (last - first) / 2), spans.strips * spacing
        )
        needs_plan = is_convex | (gaps > spans.corner_bases * base)
        full = np.vstack([corners[needs_plan], edge, rows(borders, spans.plan_bases)])
        heights = np.vstack([corners[~needs_plan], rows(seams, spans.height_bases)])
    # A height is not wanted where a full point serves.
    room = np.array([max(spans.height_bases, 1) * base, spacing]) / 2
    heights = heights[cKDTree(full / room).query(heights / room, p=np.inf)[0] >= 1]
    return np.vstack([full, heights]), np.arange(len(full) + len(heights)) < len(full)


def _divided(first: float, last: float, longest: float) -> np.ndarray:
    return np.linspace(first, last, int(np.ceil((last - first) / longest - 1e-6)) + 1)


def _rings(outline: shapely.Geometry, tolerance: float) -> list[np.ndarray]:
    parts = shapely.get_parts(shapely.orient_polygons(outline.simplify(tolerance)))
    return [shapely.get_coordinates(part.exterior) for part in parts]


def _corners(outline: shapely.Geometry, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The corners, whether each juts out, and how far it is from the further of its neighbours."""
    found = []
    for ring in _rings(outline, tolerance):
        onward = np.diff(ring, axis=0) @ (1, 1j)
        before = np.roll(onward, 1)
        found.append((ring[:-1], np.angle(onward / before) > 0, np.maximum(np.abs(onward), np.abs(before))))
    corners, is_convex, gaps = map(np.concatenate, zip(*found, strict=True))
    return corners, is_convex, gaps


def _along_edges(outline: shapely.Geometry, tolerance: float, along: float, across: float) -> np.ndarray:
    places = [np.zeros((0, 2))]
    for ring in _rings(outline, tolerance):
        for start, step in zip(ring, np.diff(ring, axis=0), strict=False):
            places.append(start + np.outer(_divided(0, 1, 1 / (np.abs(step) / (along, across)).max())[1:-1], step))
    return np.vstack(places)


def spread_checks(places: np.ndarray, control: np.ndarray, count: int) -> np.ndarray:
    """Each check point goes as far as it can from the control and from the others."""
    distances, chosen = cKDTree(control[:, :2]).query(places[:, :2])[0], []
    for _ in range(min(count, len(places))):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(places[:, :2] - places[chosen[-1], :2], axis=1))
    return places[chosen]
