"""Contours and spot heights from a DEM."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import contourpy
import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from mapping.dlg.features import Feature, geometries

MARGIN = 24
_INDEX_EVERY = 5
# Smoothing may move the surface by no more than this share of the interval.
_SMOOTHING = 1 / 16
# In millimetres on the map: shorter lines and smaller rings cannot be drawn legibly.
_SHORTEST, _SHORTEST_RING = 6.0, 15.0
# Where contours are further apart than this, a supplementary one is drawn if it is as long.
_FAR_APART = 80.0
# Contours stop at these, and so far from the top of a scarp: behind it, and down its face.
_BREAKING, _BEHIND_SCARPS, _DOWN_SCARPS = ("building", "tank", "pond", "lake", "bridge", "scarp"), 1.5, 3.5


def trace_tile(heights: np.ndarray, tile: Grid, interval: float, scale: int) -> list[tuple[int, np.ndarray]]:
    """Pieces of contours, by their number of half intervals. `heights` covers the tile with its margin.

    All are levels of one surface, so none can cross. Higher ground lies to their left.
    """
    known = np.isfinite(heights)
    values, weight = np.nan_to_num(heights).astype(float), known.astype(float)

    def blurred(image: np.ndarray, cells: float) -> np.ndarray:
        size = (2 * int(3 * cells) + 1,) * 2
        return cv2.GaussianBlur(image, size, cells) / np.maximum(cv2.GaussianBlur(weight, size, cells), 1e-9)

    # On gentle ground a ripple moves a contour far, so there the smoothing is broad.
    broad = blurred(values, 4)
    gentleness = 1 / (1 + (np.hypot(*np.gradient(broad)) / (0.03 * interval)) ** 2)
    smooth = gentleness * broad + (1 - gentleness) * blurred(values, 1.2)
    # What smoothing takes from a whole neighbourhood is the shape of the ground and not noise, so it is given back.
    smooth += blurred((values - smooth) * weight, 2)
    # Rounding, and the small offset that keeps nodes off the levels, make neighbouring tiles meet exactly.
    surface = np.round(values + (smooth - values).clip(-_SMOOTHING * interval, _SMOOTHING * interval), 5) + 1e-6
    is_flat = np.hypot(*np.gradient(blurred(values, 7), tile.cell)) < interval / (_FAR_APART * scale / 1000)
    nodes, found = Grid(tile.cell, tile.left, tile.top, tile.columns + 1, tile.rows + 1), []
    for is_half, mask in enumerate((known, known & is_flat)):
        shown = np.ma.array(surface, mask=~mask)[tile.grown(MARGIN).slices(nodes)]
        if shown.count():
            tracer = contourpy.contour_generator(
                nodes.eastings, nodes.northings[::-1], shown[::-1], line_type="Separate"
            )
            steps = range(int(np.ceil(2 * shown.min() / interval)), int(np.floor(2 * shown.max() / interval)) + 1)
            found += [
                (n, np.asarray(line).round(4))
                for n in steps
                if n % 2 == is_half
                for line in tracer.lines(n * interval / 2)
            ]
    return found


def join_contours(pieces: Iterable[tuple[int, np.ndarray]], interval: float, scale: int) -> list[Feature]:
    by_step, millimetre, found = defaultdict(list), scale / 1000, []
    for step, line in pieces:
        by_step[step].append(line)
    for step in sorted(by_step):
        kind = "half_contour" if step % 2 else "contour" if step % (2 * _INDEX_EVERY) else "index_contour"
        for line in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(by_step[step]), directed=True)):
            if line.length >= millimetre * (
                _FAR_APART if step % 2 else _SHORTEST_RING if line.is_closed else _SHORTEST
            ):
                sinks = {"depression": True} if line.is_closed and not shapely.is_ccw(line) else {}
                found.append(Feature(kind, line, round(step * interval / 2, 6), source="dem", attributes=sinks))
    return found


def broken(contours: Sequence[Feature], features: Sequence[Feature], scale: int) -> list[Feature]:
    """The contours without their parts in buildings, in water and on scarps; and ticks on those of depressions."""
    millimetre, found = scale / 1000, []
    shapes = shapely.force_2d(geometries(one for one in features if one.kind in _BREAKING and one.geometry.is_valid))
    areas, scarps = shapes[shapely.area(shapes) > 0], shapes[shapely.area(shapes) == 0]
    faces = shapely.buffer(scarps, -_DOWN_SCARPS * millimetre, quad_segs=2, single_sided=True)
    tree = shapely.STRtree([*areas, *faces, *shapely.buffer(scarps, _BEHIND_SCARPS * millimetre, quad_segs=2)])
    for contour in contours:
        parts = [contour]
        if len(over := tree.query(contour.geometry, "intersects")):
            rest = shapely.line_merge(
                contour.geometry.difference(shapely.union_all(tree.geometries[over])), directed=True
            )
            parts = [part for part in contour.pieces(rest) if part.geometry.length >= _SHORTEST * millimetre]
        found += parts
        for part in parts if contour.attributes.get("depression") else ():
            before, after = (
                complex(*part.geometry.interpolate(share, normalized=True).coords[0]) for share in (0.49, 0.51)
            )
            start = complex(*part.geometry.interpolate(0.5, normalized=True).coords[0])
            end = start - 1j * millimetre * np.exp(1j * np.angle(after - before))
            found.append(
                Feature(
                    "depression_tick",
                    shapely.LineString([(start.real, start.imag), (end.real, end.imag)]),
                    source="dem",
                )
            )
    return found


def spot_heights(heights: np.ndarray, measured: np.ndarray, tile: Grid, spacing: float, interval: float) -> np.ndarray:
    """One point in each square of `spacing` metres: its summit, hollow or saddle, or else ground near its middle.

    The arrays cover the tile with a margin of one square. Only measured ground is used.
    """
    side = max(1, round(spacing / tile.cell))
    grid = tile.grown((heights.shape[0] - tile.rows) // 2)
    window = np.ones((side | 1, side | 1), np.uint8)
    highest = cv2.dilate(np.nan_to_num(heights, nan=1e9), window)
    lowest = cv2.erode(np.nan_to_num(heights, nan=-1e9), window)
    is_extreme = ((heights == highest) | (heights == lowest)) & (highest - lowest > interval / 2)
    sound = cv2.erode(measured.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
    rows, columns = np.nonzero(sound & np.isfinite(heights))
    north, east = grid.top - rows - 1, grid.left + columns
    square = (north // side - north.min(initial=0) // side) * (1 << 31) + east // side
    from_middle = np.hypot(north % side - side / 2, east % side - side / 2)
    order = np.lexsort(
        (from_middle, ~_saddles(heights, side // 2, interval)[rows, columns], ~is_extreme[rows, columns], square)
    )
    best = order[np.unique(square[order], return_index=True)[1]]
    points = np.column_stack(
        [grid.eastings[columns[best]], grid.northings[rows[best]], heights[rows[best], columns[best]]]
    )
    return points[tile.contains(points)]


def _saddles(heights: np.ndarray, reach: int, interval: float) -> np.ndarray:
    """Level places from which the ground rises one way and falls the other."""
    south, east = np.gradient(cv2.GaussianBlur(heights.astype(float), (reach | 1,) * 2, 0))
    (by_south, across), by_east = np.gradient(south), np.gradient(east, axis=1)
    steepness = np.nan_to_num(np.hypot(south, east), nan=1e9)
    is_level = steepness == cv2.erode(steepness, np.ones((reach | 1,) * 2, np.uint8))
    twist = across**2 - by_south * by_east
    return is_level & (twist * reach**4 > (interval / 4) ** 2) & (steepness**2 < twist)
