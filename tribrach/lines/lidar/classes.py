"""Classify the cloud tile by tile, find its water, and obey the user's polygons."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from control.geodesy.crs import CoordinateSystem
from control.geodesy.grid import Grid
from control.messages import InputError, Notice, Text
from mapping.dlg.features import Feature, load_catalogue
from mapping.dlg.files import read_map
from mapping.dlg.tracing import areas_of, joined_areas, rounded
from mapping.shapes import off_site, read_shapes
from pointcloud import classes
from pointcloud.cells import cell_keys, cell_means
from pointcloud.classify import automatic, water
from pointcloud.classify.learning import Forest
from tribrach.lines.lidar.coverage import Coverage, cell_for
from tribrach.lines.options.clouds import ClassOptions
from tribrach.stages.clouds import PointValues, Returns, TiledCloud
from tribrach.stages.edits import Edits
from tribrach.stages.files import digest
from tribrach.stages.workspace import Pieces, Workspace

NOISE = np.array(classes.HIGH_NOISE, np.uint8)
_ANY_HEIGHT = (-np.inf, np.inf)
_TONES = np.geomspace(1, 65536, 257)


@dataclass(frozen=True)
class Relabelling:
    area: shapely.Geometry
    to: int
    only: tuple[int, ...] = ()
    """The classes to change; all if empty."""
    heights: tuple[float, ...] = _ANY_HEIGHT


@dataclass(frozen=True)
class Classified:
    key: str
    values: PointValues
    waters: tuple[Feature, ...]
    voids: tuple[shapely.Geometry, ...]
    """Blank areas that are not water."""
    relabellings: tuple[Relabelling, ...]
    paved_below: float
    """Ground that is darker is taken for pavement."""

    def near(self, tile: Grid) -> tuple[Relabelling, ...]:
        box = shapely.box(*tile.bounds)
        return tuple(one for one in self.relabellings if one.area.intersects(box))


@dataclass(frozen=True)
class _Tile:
    empty: shapely.Geometry
    blank: shapely.Geometry
    ground: np.ndarray
    tones: np.ndarray


def classify_cloud(
    space: Workspace, coverage: Coverage, cloud: TiledCloud, options: ClassOptions, notices: list[Notice]
) -> Classified:
    forest, cell = Forest.load(options.model) if options.model else None, cell_for(coverage.spacing)
    drawn = (
        read_shapes(options.water, coverage.system, options.axes).converted(coverage.system).areas()
        if options.water
        else []
    )
    asked = _read_relabellings(options.reclassify, coverage.system) if options.reclassify else []
    notices += off_site(options.water, drawn, coverage.outline)
    notices += off_site(options.reclassify, [one.area for one in asked], coverage.outline)
    asked += [
        Relabelling(area, own["class"], tuple(own["from"]), tuple(own.get("heights") or _ANY_HEIGHT))
        for area, own in Edits(space.out).shapes("class")
    ]
    inputs = (cloud.key, options.widest_building, options.keep_classes, forest, cell)
    values = PointValues(cloud, space.folder("classes", inputs), tuple(map(str, range(len(cloud.tiles)))), NOISE)
    pieces = space.pieces(
        "classes",
        Text("Classifying", "点云分类"),
        inputs,
        _classify,
        len(cloud.tiles),
        lambda at: (values, at, None if options.keep_classes else options.widest_building, forest, cell),
    )
    (waters, voids, tones), key = space.single(
        "water",
        Text("Finding water", "识别水面"),
        (pieces.key, drawn),
        lambda: _water(cloud, pieces, coverage.outline, drawn, cell),
    )
    flooding = [
        Relabelling(
            one.geometry,
            classes.WATER,
            (classes.GROUND, classes.OTHER, classes.LOW_VEGETATION),
            (-np.inf, (one.height or 0) + water.ON_WATER),
        )
        for one in waters
        if not options.keep_classes
    ]
    return Classified(digest(key), values, tuple(waters), tuple(voids), (*flooding, *asked), _paved_below(tones))


def relabelled(points: np.ndarray, found: np.ndarray, relabellings: Sequence[Relabelling]) -> np.ndarray:
    for one in relabellings:
        west, south, east, north = one.area.bounds
        rows = np.flatnonzero(
            (points[:, 0] >= west) & (points[:, 0] <= east) & (points[:, 1] >= south) & (points[:, 1] <= north)
        )
        rows = rows[
            (points[rows, 2] >= one.heights[0])
            & (points[rows, 2] <= one.heights[1])
            & (np.isin(found[rows], one.only) | (not one.only))
        ]
        found[rows[shapely.contains_xy(one.area, *points[rows, :2].T)]] = one.to
    return found


def surroundings(cloud: TiledCloud, tile: Grid, widest: float) -> tuple[Returns, np.ndarray]:
    """A tile with the margin that the ground needs, and the rows within the margin that objects need."""
    returns = cloud.read(tile.bounds, max(0.75 * widest, automatic.MARGIN))
    return returns, np.flatnonzero(returns.within(tile.bounds, automatic.MARGIN))


def _classify(values: PointValues, index: int, widest: float | None, forest: Forest | None, cell: float) -> _Tile:
    """With no `widest`, the points keep their classes."""
    tile = values.cloud.tiles[index]
    returns, wanted = surroundings(values.cloud, tile, widest or 0)
    near = returns[wanted]
    found, intensity = near.stored["given"].copy(), np.ascontiguousarray(near.stored["intensity"])
    if widest and len(near):
        if forest:
            found = automatic.classify_as_taught(
                forest,
                automatic.features(returns.points, returns.is_pierced, returns.stored["intensity"], widest, wanted),
            )
        else:
            found = automatic.classify(returns.points, returns.is_pierced, widest=widest, wanted=wanted)
        found[near.is_withheld] = classes.LOW_NOISE
    is_own = near.within(tile.bounds)
    values.save(index, near.keys[is_own], found[is_own])
    own = Grid.covering(tile.bounds, cell)
    grid = own.grown(int(np.ceil(automatic.MARGIN / cell)))
    empty, blank = (
        areas_of(mask[grid.slices(own)], own) for mask in water.blank_cells(near.points, found, intensity, grid)
    )
    is_low = is_own & np.isin(found, (*classes.TERRAIN, classes.WATER))
    ground = near.points[is_low]
    tones = np.histogram(intensity[is_low & near.is_first], _TONES)[0]
    return _Tile(empty, blank, cell_means(ground, cell_keys(ground[:, :2], cell)), tones)


def _water(
    cloud: TiledCloud, pieces: Pieces[_Tile], outline: shapely.Geometry, drawn: list[shapely.Polygon], cell: float
) -> tuple[list[Feature], list[shapely.Geometry], np.ndarray]:
    boxes = shapely.box(*np.array([tile.bounds for tile in cloud.tiles]).T)
    empty, blank, tones = zip(*((tile.empty, tile.blank, tile.tones) for tile in pieces), strict=True)
    unread = shapely.box(*cloud.grid.bounds).difference(shapely.union_all(boxes))
    free = outline.buffer(-cell, join_style="mitre").difference(shapely.union_all(drawn).buffer(cell))

    def joined(parts: Sequence[shapely.Geometry]) -> list[shapely.Geometry]:
        whole = shapely.MultiPolygon(joined_areas([*parts, *[unread] * (not unread.is_empty)])).intersection(free)
        return [area for area in shapely.get_parts(shapely.get_parts(whole)) if area.area >= water.LEAST_AREA]

    gaps, areas = joined(empty), [*drawn, *joined(blank)]
    first_gap, areas = len(areas), [*areas, *gaps]
    banks, near = shapely.buffer(areas, max(water.BANK, 3 * cell), quad_segs=2), [[np.zeros((0, 3))] for _ in areas]
    tree = shapely.STRtree(banks)
    for index, box in enumerate(boxes):
        ground = pieces[index].ground if len(rows := tree.query(box)) else np.zeros((0, 3))
        for row in rows:
            near[row].append(ground[shapely.contains_xy(banks[row], *ground.T[:2])])
    waters, voids = [], []
    for row, (area, ground) in enumerate(zip(areas, map(np.vstack, near), strict=True)):
        if row < len(drawn):
            heights = np.nan_to_num(shapely.get_coordinates(area, include_z=True)[:, 2])
            if heights.any() or len(ground):
                level = np.median(heights) if heights.any() else np.percentile(ground[:, 2], 5)
                waters.append(Feature("pond", shapely.force_2d(area), round(float(level), 2), source="user"))
        elif row >= first_gap and any(one.geometry.intersection(area).area > area.area / 2 for one in waters):
            continue
        elif (found := water.water_level(area, ground, cell)) is not None:
            waters.append(Feature("pond", rounded(area, 1.5 * cell), round(found, 2), source="lidar", confidence=0.6))
        elif row >= first_gap:
            voids.append(area)
    return waters, voids, np.sum(tones, axis=0)


def _paved_below(tones: np.ndarray) -> float:
    """Otsu's threshold of the ground's intensity, if the darker part is much darker and not most of it."""
    levels, dark = _TONES[:-1], tones.cumsum()
    with np.errstate(invalid="ignore", divide="ignore"):
        sums = (tones * levels).cumsum()
        low, high = sums / dark, (sums[-1] - sums) / (dark[-1] - dark)
        at = int(np.nan_to_num(dark * (dark[-1] - dark) * (high - low) ** 2, posinf=0).argmax())
    return float(_TONES[at + 1]) if low[at] < 0.65 * high[at] and dark[at] < 0.7 * dark[-1] else 0.0


def _read_relabellings(path: Path, system: CoordinateSystem) -> list[Relabelling]:
    found = []
    for number, feature in enumerate(read_map(path, load_catalogue(), system).converted(system).features, 1):
        fields = {name.lower(): str(value).removesuffix(".0") for name, value in feature.attributes.items()}
        words = [fields.get("class", fields.get("layer", "")), *fields.get("from", "").replace(",", " ").split()]
        area = shapely.Polygon(feature.geometry.coords) if feature.geometry.is_ring else feature.geometry
        if not area.area or not all(word.isascii() and word.isdigit() and int(word) < 256 for word in words):
            cause = Text(f"Shape {number} is no polygon with a class.", f"第 {number} 个图形不是带类别号的多边形。")
            remedy = Text(
                "Give each a field class; in DXF, name its layer by the class.",
                "请为其填写 class 字段；DXF 则以类别号作图层名。",
            )
            raise InputError(cause, remedy, path)
        found.append(Relabelling(area, int(words[0]), tuple(map(int, words[1:]))))
    return found
