"""Find a map's features in a terrain model and a raster of what covers it.

Each tile is traced by itself. The traces are then joined and given their shapes, so nothing ends at a tile's edge.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntFlag
from functools import partial

import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from mapping.dlg import tracing
from mapping.dlg.features import Feature
from mapping.dlg.outlines import as_circle, squared
from mapping.rasters import resampled

# In metres, or square metres.
MARGIN = 20.0
_LEAST_BUILDING, _LEAST_COURT, _LEAST_CROWN = 8.0, 8.0, 12.0
_NARROWEST_ROAD, _SHORTEST_ROAD, _SHORTEST_WIRE = 2.5, 30.0, 15.0
# A scarp is this high and this steep, and a break of slope this sharp.
_LOWEST_SCARP, _SHEER, _BREAK = 0.6, 0.6, 0.3
# In millimetres on the map, or square ones.
_LEAST_WOOD, _SHORTEST_SCARP = 500.0, 15.0


class Cover(IntFlag):
    GROUND = 1
    BUILDING = 2
    TREE = 4
    WIRE = 8
    POLE = 16
    BRIDGE = 32
    PAVED = 64


@dataclass(frozen=True)
class Traces:
    areas: dict[str, bytes]
    steps: dict[str, np.ndarray]


def trace_tile(cover: np.ndarray, fine: Grid, terrain: np.ndarray, coarse: Grid, tile: Grid) -> Traces:
    """`cover` is on `fine` and `terrain` on `coarse`. Both reach a margin beyond the tile."""
    own = Grid.covering(tile.bounds, fine.cell)

    def has(flag: Cover) -> np.ndarray:
        return (cover & int(flag) > 0).view(np.uint8)

    def shaped(mask: np.ndarray, closing: float, opening: float) -> np.ndarray:
        for how, width in ((cv2.MORPH_CLOSE, closing), (cv2.MORPH_OPEN, opening)):
            mask = cv2.morphologyEx(
                mask, how, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (int(width / fine.cell) | 1,) * 2)
            )
        return mask

    roofs = shaped(has(Cover.BUILDING), 0.8, 0.8)
    paved = cv2.blur(has(Cover.PAVED).astype(np.float32), (int(1.5 / fine.cell) | 1,) * 2) > 0.5
    roads = shaped(paved.view(np.uint8), 3, _NARROWEST_ROAD) & ~roofs
    masks = {"building": roofs, "road": roads, "pole": has(Cover.POLE), "bridge": shaped(has(Cover.BRIDGE), 2, 2)}
    masks["wood"] = shaped(has(Cover.TREE), 3, 2.5) & ~roofs

    def on_coarse(mask: np.ndarray) -> np.ndarray:
        return resampled(mask, fine, coarse, cv2.INTER_NEAREST) > 0

    is_seen = on_coarse(shaped(has(Cover.GROUND), 3, 0)) & ~on_coarse(cv2.dilate(roofs, np.ones((5, 5), np.uint8)))
    scarps, breaks = _edges(terrain, coarse.cell)
    lines = {"scarp": scarps & is_seen, "breakline": breaks & is_seen, "road": on_coarse(roads)}
    if has(Cover.WIRE).any():
        lines["wire"] = on_coarse(cv2.dilate(has(Cover.WIRE), np.ones((int(4 / fine.cell) | 1,) * 2, np.uint8)))
    return Traces(
        {name: tracing.areas_of(mask[fine.slices(own)], own).wkb for name, mask in masks.items()},
        {name: tracing.centre_lines(mask, coarse, tile) for name, mask in lines.items()},
    )


def _edges(terrain: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Cells on a scarp, and cells where the slope changes sharply."""
    sharp, broad = (cv2.GaussianBlur(terrain.astype(float), (0, 0), sigma) for sigma in (0.7, max(3.0, 2 / cell)))
    slopes = [np.array(np.gradient(surface, cell)) for surface in (sharp, broad)]
    steepness, around = np.hypot(*slopes[0]), np.hypot(*slopes[1])
    size = (2 * max(2, round(1.5 / cell)) + 1,) * 2
    known = np.nan_to_num(sharp - broad)
    step = cv2.morphologyEx(known, cv2.MORPH_GRADIENT, np.ones(size, np.uint8))
    scarps = (steepness > _SHEER * min(1, 1 / cell)) & (steepness > 1.8 * around) & (step > 0.6 * _LOWEST_SCARP)
    bend = np.abs(cv2.Laplacian(cv2.GaussianBlur(sharp, (0, 0), 1.5), cv2.CV_64F)) / cell * 4
    return scarps, (bend > _BREAK) & ~(cv2.dilate(scarps.view(np.uint8), np.ones(size, np.uint8), iterations=2) > 0)


@dataclass(frozen=True)
class Site:
    source: str
    scale: int
    tolerance: float
    """How ragged a traced outline is, in metres."""
    eave: float
    outline: shapely.Geometry
    terrain: Callable[[np.ndarray], np.ndarray]
    surface: Callable[[np.ndarray], np.ndarray]


def joined(tiles: Sequence[Traces], name: str) -> list[shapely.Geometry]:
    return tracing.joined_areas(shapely.from_wkb(tile.areas[name]) for tile in tiles)


def extract(tiles: Sequence[Traces], site: Site, water: Sequence[Feature], built: Iterable[Feature]) -> list[Feature]:
    """`built` is what `buildings` has made of the joined roofs, which is most of the work and can be shared out."""
    areas = partial(joined, tiles)

    def lines(name: str, shortest: float) -> list[shapely.Geometry]:
        return tracing.joined_lines(
            np.vstack([np.zeros((0, 2, 2)), *(t.steps[name] for t in tiles if name in t.steps)]), shortest
        )

    millimetre, wet = site.scale / 1000, shapely.union_all([feature.geometry for feature in water]).buffer(2)
    found = list(built)
    blocked = shapely.STRtree([wet, site.outline.boundary.buffer(3), *(one.geometry.buffer(1.5, 2) for one in found)])
    found += _roads(areas("road"), lines("road", 2 * _NARROWEST_ROAD), blocked, site)
    found += [
        Feature("bridge", squared(area, 2 * site.tolerance), source=site.source, confidence=0.5)
        for area in areas("bridge")
        if area.area > 30
    ]
    for area in areas("wood"):
        if area.area >= _LEAST_WOOD * millimetre**2:
            found.append(Feature("woodland", tracing.rounded(area, 2 * millimetre), source=site.source, confidence=0.8))
        elif area.area >= _LEAST_CROWN:
            found.append(Feature("tree", area.representative_point(), source=site.source, confidence=0.7))
    wires = [tracing.smoothed(line, 2).simplify(1) for line in lines("wire", _SHORTEST_WIRE)]
    found += [Feature("power_line", wire, source=site.source, confidence=0.7) for wire in wires]
    for pole in shapely.centroid(areas("pole")):
        found.append(
            Feature("pole", pole, source=site.source, confidence=0.9 if shapely.dwithin(pole, wires, 3).any() else 0.4)
        )
    for name in ("scarp", "breakline"):
        for line in lines(name, _SHORTEST_SCARP * millimetre * (1 if name == "scarp" else 2)):
            parts = Feature(name, line).pieces(_outside(tracing.smoothed(line, 2 * millimetre), blocked))
            found += filter(
                None, (_on_terrain(part, site) for part in parts if part.geometry.length > _SHORTEST_SCARP * millimetre)
            )
    return found


def buildings(areas: Sequence[shapely.Geometry], site: Site) -> list[Feature]:
    found = []
    for area in (area for area in areas if area.area >= _LEAST_BUILDING):
        area = shapely.Polygon(
            area.exterior, [ring for ring in area.interiors if shapely.Polygon(ring).area > _LEAST_COURT]
        )
        circle = as_circle(area, site.tolerance)
        shape = circle[0] if circle else squared(area, site.tolerance)
        fit = shape.intersection(area).area / shape.union(area).area
        west, south, east, north = area.bounds
        plan = np.stack(np.meshgrid(np.linspace(west, east, 14), np.linspace(south, north, 14)), axis=-1).reshape(-1, 2)
        plan = np.vstack([plan[shapely.contains_xy(area, *plan.T)], area.representative_point().coords])
        heights = site.surface(plan) - site.terrain(plan)
        height = round(float(np.nanpercentile(heights, 75)), 1) if np.isfinite(heights).any() else None
        is_cut = not site.outline.contains(area.buffer(1, 1))
        confidence = round(fit * min(1, 0.5 + area.area / 60) * (0.7 if is_cut else 1), 2)
        walls = shape if circle or not site.eave else shape.buffer(-site.eave, join_style="mitre")
        feature = Feature(
            "tank" if circle else "building",
            shape,
            height,
            "",
            site.source,
            confidence,
            {"radius": round(circle[1], 2)} if circle else {},
        )
        found += feature.pieces(walls) or [feature]
    return found


def _roads(
    areas: list[shapely.Geometry], middles: list[shapely.Geometry], blocked: shapely.STRtree, site: Site
) -> list[Feature]:
    found, tree = [], shapely.STRtree(middles)
    for area in (area for area in areas if area.length > 2 * _SHORTEST_ROAD and area.length**2 > 50 * area.area):
        edges = shapely.line_merge(_outside(tracing.rounded(area, 1.5).boundary, blocked))
        found += [
            Feature("road", edge, source=site.source, confidence=0.5)
            for edge in shapely.get_parts(edges)
            if edge.length > _SHORTEST_ROAD / 2
        ]
        own = tree.geometries[tree.query(area, "intersects")]
        ends = shapely.get_coordinates(shapely.get_point(own[shapely.length(own) > _SHORTEST_ROAD / 2, None], [0, -1]))
        nodes, meeting = np.unique(ends, axis=0, return_counts=True)
        for node, height in zip(nodes[meeting > 2], site.terrain(nodes[meeting > 2]), strict=True):
            found += [Feature("spot_height", shapely.Point(node), round(height, 2), source="crossing")] * bool(
                np.isfinite(height)
            )
    return found


def _outside(line: shapely.Geometry, blocked: shapely.STRtree) -> shapely.Geometry:
    return line.difference(shapely.union_all(blocked.geometries[blocked.query(line, "intersects")]))


def _on_terrain(feature: Feature, site: Site) -> Feature | None:
    """With its heights. A scarp is moved to its top, and turned so that the top is on its left."""
    plan = shapely.get_coordinates(feature.geometry.segmentize(2))
    leftward = np.gradient(plan, axis=0)[:, ::-1] * (-1, 1)
    leftward /= np.linalg.norm(leftward, axis=1, keepdims=True).clip(1e-9)
    left, here, right = site.terrain(np.vstack([plan + way * leftward for way in (1.5, 0, -1.5)])).reshape(3, -1)
    rise = float(np.median(left - right))
    if not np.isfinite([*left, *here, *right]).all() or (feature.kind == "scarp" and abs(rise) < _LOWEST_SCARP):
        return None
    if feature.kind == "breakline":
        return Feature("breakline", shapely.LineString(np.c_[plan, here]), source=site.source, confidence=0.7)
    top = np.c_[plan + np.sign(rise) * site.tolerance * leftward, left if rise > 0 else right][:: 1 if rise > 0 else -1]
    return Feature(
        "scarp",
        shapely.LineString(top),
        round(abs(rise), 1),
        source=site.source,
        confidence=round(min(0.9, 0.4 + abs(rise) / 4), 2),
    )
