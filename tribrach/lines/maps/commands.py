"""Make a line map from a DEM, a classified cloud, coded points or marks in photos."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.formats.points import read_points
from control.geodesy.crs import LOCAL
from control.geodesy.grid import Grid
from control.messages import InputError, Text, listed
from mapping.dem.foreign import ForeignRaster
from mapping.dem.terrain import typical_slope
from mapping.dlg import relief
from mapping.dlg.features import Feature, geometries, load_catalogue
from mapping.dlg.field_codes import join_points
from mapping.dlg.tracing import areas_of
from mapping.rasters import Raster
from photogram.block import Observations
from photogram.formats.ground import read_marks
from photogram.formats.photos import PhotoIndex
from photogram.formats.stored import read_block
from photogram.intersection import intersect
from pointcloud.cells import grid_over
from pointcloud.formats.files import SUFFIXES
from pointcloud.tin import Tin
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job, coordinate_cells, staged
from tribrach.lines.lidar.line import map_cloud
from tribrach.lines.maps.drafting import Layers, draft
from tribrach.lines.maps.publishing import publish_map
from tribrach.lines.maps.sheets import review_faults
from tribrach.lines.maps.specify import specify_job
from tribrach.lines.options.clouds import TerrainOptions
from tribrach.lines.options.common import SheetOptions
from tribrach.lines.options.maps import ContourOptions, FeatureOptions, MeasureOptions
from tribrach.reports.document import Section, Table, number
from tribrach.stages.files import stamp
from tribrach.stages.workspace import Workspace

UNCHECKED = Text(
    "No check points were measured. tribrach inspect does that.", "未经检查点检验，可用 tribrach inspect 检查。"
)
_TITLE = Text("Line map", "数字线划图")
# Features whose points are on the ground. In millimetres on the map: no contour crosses a wider gap between them.
_ON_GROUND, _WIDEST_GAP = (
    ("spot_height", "scarp", "retained_scarp", "slope", "road", "highway", "track", "path", "breakline"),
    150.0,
)
# In pixels.
_WORST_MISS = 3.0


def run_contours(options: ContourOptions, out: Path | str) -> dict[str, Any]:
    with staged("map contours", options, out) as (job, space):
        dem = ForeignRaster.open(options.dem, job.system)
        job.system, (outline, slope) = dem.system, overview(dem)
        specification = specify_job(job, options, slope)
        draft(
            space, Layers(stamp(options.dem, dem.system), "dem", dem.system, outline, dem), specification, options, job
        )
        job.unjudged("dlg.accuracy", UNCHECKED)
        return job.finish(_TITLE)


def overview(raster: ForeignRaster) -> tuple[shapely.Geometry, float | None]:
    """Where it has data, and its usual slope."""
    grid = Grid.covering(raster.grid.bounds, raster.grid.cell * (1 + max(raster.grid.shape) // 1000))
    values = raster.read(grid)
    outline = areas_of(values[..., 3] > 0 if raster.is_colour else np.isfinite(values), grid)
    if outline.is_empty:
        raise InputError(
            Text("The raster holds no data.", "栅格中没有有效数据。"),
            Text("Export it again.", "请重新导出。"),
            raster.path,
        )
    step = 1 + max(grid.shape) // 700
    return outline, None if raster.is_colour else typical_slope(values[::step, ::step], step * grid.cell, 10)


def run_features(options: FeatureOptions, out: Path | str) -> dict[str, Any]:
    with staged("map features", options, out) as (job, space):
        if all(path.is_dir() or path.suffix.lower() in SUFFIXES for path in options.files):
            given = {name: value for name, value in options if name != "files"}
            map_cloud(job, space, TerrainOptions(clouds=options.files, keep_classes=True, **given))
            return job.finish(_TITLE)
        catalogue, features = load_catalogue(options.catalogue), list[Feature]()
        for path in options.files:
            points = job.in_job_system(read_points(path, job.system or LOCAL, options.axes, repeated=True))
            features += join_points(points.names, points.codes, points.coordinates, catalogue)
        return _finish(job, space, options, features)


def run_measure(options: MeasureOptions, out: Path | str) -> dict[str, Any]:
    stored, (marks, notices) = read_block(options.job), read_marks(options.marks)
    with staged("map measure", options, out) as (job, space):
        job.system, block, index = stored.frame.system, stored.block, PhotoIndex(stored.photo_names.tolist())
        job.notices += notices
        for mark in (
            mark for mark in marks if len(found := index.find(mark.photo)) != 1 or not block.oriented[found[0]]
        ):
            cause = Text(f"The block has no oriented photo {mark.photo}.", f"区域网中没有已定向的像片 {mark.photo}。")
            raise InputError(cause, Text("Correct its name.", "请改正像片名。"), options.marks, mark.line)
        codes = dict.fromkeys((mark.point for mark in marks), "") | {
            mark.point: mark.code for mark in marks if mark.code
        }
        names = list(codes)
        photos, owners = np.array([(index.find(mark.photo)[0], names.index(mark.point)) for mark in marks]).T
        seen = Observations(photos, owners, np.array([mark.pixel for mark in marks]), np.ones(len(marks)))
        places, misses = intersect(block, seen, len(names)), np.zeros(len(names))
        np.maximum.at(misses, owners, replace(block, points=places, observations=seen).errors())
        if wrong := listed(np.array(names)[misses > _WORST_MISS]):
            cause = Text(
                f"These have one mark, or rays that do not meet: {wrong}.",
                f"下列点只有一个像点，或光线不相交：{wrong}。",
            )
            raise InputError(cause, Text("Mark each in two or more photos.", "请在两张以上像片上量测。"), options.marks)
        points = stored.frame.grid_from_site(places)
        job.write_points(names, points)
        rows = [
            [name, *coordinate_cells(at, 3), number(miss, 2)]
            for name, at, miss in zip(names, points, misses, strict=True)
        ]
        job.sections.append(
            Section(
                Text("Points", "量测点"), [Table((POINT, *COORDINATE_HEADINGS, Text("Miss, px", "残差（像素）")), rows)]
            )
        )
        features = join_points(names, list(codes.values()), points, load_catalogue(options.catalogue))
        return _finish(job, space, options, [replace(feature, source="photos") for feature in features])


def _finish(job: Job, space: Workspace, options: SheetOptions, features: Sequence[Feature]) -> dict[str, Any]:
    """With contours from a TIN of the points on the ground, which keeps to their lines."""
    ground = [
        shapely.get_coordinates(f.geometry, include_z=True)
        for f in features
        if f.kind in _ON_GROUND and f.geometry.has_z
    ]
    tin = Tin.of(np.vstack([np.zeros((0, 3)), *ground]), [line for line in ground if len(line) > 1])
    millimetre, rasters = (options.scale or 500) / 1000, dict[str, tuple[Raster, str]]()
    tiles = grid_over(tin.vertices, millimetre).tiles(1000) if len(tin.triangles) else []
    slopes = [typical_slope(tin.raster(tile, _WIDEST_GAP * millimetre), tile.cell, 10) for tile in tiles]
    specification = specify_job(
        job, options, float(np.median([one for one in slopes if one is not None] or [0])) if tiles else None
    )
    interval, scale = specification.interval, specification.scale
    pieces = (
        one
        for t in tiles
        for one in relief.trace_tile(tin.raster(t.grown(relief.MARGIN), _WIDEST_GAP * millimetre), t, interval, scale)
    )
    features = [*features, *relief.broken(relief.join_contours(pieces, interval, scale), features, scale)]
    outline = shapely.multipoints(shapely.get_coordinates(geometries(features))).convex_hull.buffer(0.01)
    publish_map(space, features, outline, job.system or LOCAL, specification, options, job, rasters)
    review_faults(job, features, load_catalogue(options.catalogue), scale)
    job.unjudged("dlg.accuracy", UNCHECKED)
    return job.finish(_TITLE)
