"""From a terrain model and what covers it, to a line map."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import cv2
import numpy as np
import shapely
import shapely.geometry

from control.geodesy.crs import CoordinateSystem
from control.geodesy.grid import Grid
from control.messages import Text
from mapping.dlg import extraction, relief
from mapping.dlg.extraction import Cover, Site, Traces
from mapping.dlg.features import Feature, geometries
from mapping.inspection.measure import raster_heights
from mapping.rasters import Raster, cells_inside, resampled
from mapping.specification import Specification, figures
from tribrach.lines.maps.publishing import publish_map
from tribrach.lines.options.common import SheetOptions
from tribrach.reports.document import Findings
from tribrach.stages.edits import Edits
from tribrach.stages.files import digest
from tribrach.stages.workspace import Workspace

_TILE, _SLIVER, _ROOFS = 640, 3.0, 50
# In millimetres on the map: a feature this near one that a user replaced is taken for it, after a rerun.
_SAME = 3.0


@dataclass(frozen=True)
class Layers:
    key: str
    source: str
    system: CoordinateSystem
    outline: shapely.Geometry
    dem: Raster
    dsm: Raster | None = None
    cover: Raster | None = None
    tolerance: float = 0.5
    """How ragged the edges of roofs are, in metres."""
    given: Sequence[Feature] = ()
    """Features that are known already, such as water."""


def draft(
    space: Workspace,
    layers: Layers,
    specification: Specification,
    options: SheetOptions,
    found: Findings,
    dom: Raster | None = None,
) -> list[Feature]:
    """Make the map, with the user's edits, and write it and its sheets."""
    interval, scale = specification.interval, specification.scale
    spacing = 0.1 * scale / np.sqrt(np.mean(figures(specification.standard, "spot_height_density")))
    tiles = [tile for tile in layers.dem.grid.tiles(_TILE) if layers.outline.intersects(shapely.box(*tile.bounds))]
    inputs = (layers.key, interval, scale, spacing)
    pieces = space.pieces(
        "traces",
        Text("Tracing the map", "提取地物与等高线"),
        inputs,
        _trace,
        len(tiles),
        lambda at: (layers, tiles[at], interval, scale, spacing),
    )

    lines, spots, traces = zip(*pieces, strict=True)
    site, built = None, list[list[Feature]]()
    if layers.cover and layers.dsm:
        heights = partial(raster_heights, layers.dem), partial(raster_heights, layers.dsm)
        site = Site(layers.source, scale, layers.tolerance, options.eave, layers.outline, *heights)
        roofs = extraction.joined(traces, "building")
        built += space.pieces(
            "buildings",
            Text("Squaring the buildings", "规整房屋轮廓"),
            (pieces.key, options.eave),
            extraction.buildings,
            -(-len(roofs) // _ROOFS),
            lambda at: (roofs[at * _ROOFS : (at + 1) * _ROOFS], site),
        )

    def join() -> list[Feature]:
        features = list(layers.given)
        if site:
            features += extraction.extract(traces, site, layers.given, chain.from_iterable(built))
        contours = relief.join_contours((line for of_tile in lines for line in of_tile), interval, scale)
        marked = [
            Feature("spot_height", shapely.Point(east, north), height, source="dem")
            for east, north, height in np.vstack(spots).round(3).tolist()
        ]
        covered = shapely.STRtree(
            geometries(f for f in features if (f.geometry.area and f.kind != "woodland") or f.kind == "spot_height")
        )
        hidden = set(covered.query(geometries(marked), "dwithin", scale / 1000)[0].tolist())
        spotted = (replace(one, height=round(one.height or 0, 2)) for at, one in enumerate(marked) if at not in hidden)
        return [*features, *relief.broken(contours, features, scale), *spotted]

    features, _ = space.single(
        "shapes", Text("Shaping the features", "整理地图要素"), (pieces.key, options.eave, layers.given), join
    )
    features = list(edited(features, Edits(space.out).current("feature"), scale).values())
    rasters = {"dem": (layers.dem, layers.key)} | ({"dom": (dom, layers.key)} if dom else {})
    # A sliver of the outline is not worth a sheet.
    inner = layers.outline.buffer(-_SLIVER * scale / 1000, join_style="mitre")
    publish_map(space, features, inner or layers.outline, layers.system, specification, options, found, rasters)
    return features


def edited(features: Iterable[Feature], edits: dict[str, Any], scale: int) -> dict[str, Feature]:
    """By key. An edit has a feature `was`, which it replaces, and one that is there `now`; either may be None."""
    kept = {
        digest(feature.kind, shapely.force_2d(feature.geometry)): feature
        for feature in features
        if feature.source != "workbench"
    }
    keys, tree = list(kept), shapely.STRtree(geometries(kept.values()))
    for key, edit in edits.items():
        if edit["was"] and kept.pop(key, None) is None:
            was = feature_from_json(edit["was"])
            for other in (keys[at] for at in tree.query(was.geometry, "dwithin", _SAME * scale / 1000)):
                if (
                    other in kept
                    and other not in edits
                    and kept[other].kind == was.kind
                    and kept[other].geometry.hausdorff_distance(was.geometry) < _SAME * scale / 1000
                ):
                    del kept[other]
                    break
        if edit["now"]:
            kept[key] = replace(feature_from_json(edit["now"]), source="workbench", confidence=1.0)
    return kept


def feature_from_json(value: dict[str, Any]) -> Feature:
    return Feature(**value | {"geometry": shapely.geometry.shape(value["geometry"])})


def feature_json(feature: Feature) -> dict[str, Any]:
    return vars(feature) | {"geometry": shapely.geometry.mapping(feature.geometry)}


def _trace(
    layers: Layers, tile: Grid, interval: float, scale: int, spacing: float
) -> tuple[list[tuple[int, np.ndarray]], np.ndarray, Traces | None]:
    wide = tile.grown(max(2 * int(spacing / tile.cell) + 2, relief.MARGIN, int(extraction.MARGIN / tile.cell)))
    terrain, traces = layers.dem.read(wide), None
    is_seen = cells_inside(layers.outline, wide)
    if layers.cover:
        fine = Grid.covering(wide.bounds, layers.cover.grid.cell)
        cover = layers.cover.read(fine)
        traces = extraction.trace_tile(cover, fine, terrain, wide, tile)
        ground = resampled(cover & int(Cover.GROUND), fine, wide, cv2.INTER_NEAREST)
        is_seen &= cv2.morphologyEx(ground, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8)) > 0
    contours = relief.trace_tile(terrain[wide.slices(tile.grown(relief.MARGIN))], tile, interval, scale)
    return contours, relief.spot_heights(terrain, is_seen, tile, spacing, interval), traces
