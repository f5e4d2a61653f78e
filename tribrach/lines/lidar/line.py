"""The recipe."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import shapely

from control.formats.points import PointList
from control.messages import InputError, Text
from mapping.rasters import Raster, write_cog
from mapping.shapes import off_site, read_shapes
from mapping.specification import figures
from pointcloud import classes
from pointcloud.formats.las import Record
from pointcloud.formats.packing import repacked, widened
from pointcloud.formats.writing import write_cloud
from tribrach.lines.job import Job, staged
from tribrach.lines.lidar import review
from tribrach.lines.lidar.classes import classify_cloud
from tribrach.lines.lidar.coverage import Coverage, measure_coverage, open_clouds
from tribrach.lines.lidar.strips import adjusted_cloud, check_overlap, names_for
from tribrach.lines.lidar.surfaces import Derived, grid_cloud, layer, make_surfaces
from tribrach.lines.maps.drafting import Layers, draft
from tribrach.lines.maps.specify import specify_job
from tribrach.lines.options.clouds import LidarOptions, StripOptions, TerrainOptions
from tribrach.stages.budget import Cost
from tribrach.stages.clouds import PointValues
from tribrach.stages.edits import Edits
from tribrach.stages.workspace import Workspace

_POINTS_A_SECOND, _BYTES_A_POINT, _MAP_BYTES_A_POINT = 160_000, 115, 5


def run_lidar(options: LidarOptions, out: Path | str) -> dict[str, Any]:
    """Run the line into the folder `out`, and return the contents of its `report.json`.

    Workers start as new processes, so a script must call this under `if __name__ == "__main__"`.
    """
    with staged("lidar", options, out) as (job, space):
        map_cloud(job, space, options)
        return job.finish(Text("Airborne LiDAR report", "机载激光雷达成果报告"))


def run_dem(options: TerrainOptions, out: Path | str) -> dict[str, Any]:
    with staged("map dem", options, out) as (job, space):
        map_cloud(job, space, options, with_map=False)
        return job.finish(Text("Elevation models", "数字高程模型成果报告"))


def run_strips(options: StripOptions, out: Path | str) -> dict[str, Any]:
    with staged("cloud strips", options, out) as (job, space):
        files, job.system = open_clouds(options.clouds, job.system, options.axes, job.notices)
        control = _points(job, options.gcp)
        coverage = measure_coverage(space, files, job.system, job.notices)
        cloud = adjusted_cloud(job, options, coverage, control)
        check_overlap(job, coverage)
        if cloud.correction:
            values = PointValues(cloud, space.cache, (), np.array(0))
            space.publish(
                Text("Writing clouds", "写出点云"), _cloud_writers("adjusted", coverage, values, cloud.key, None)
            )
            space.withdraw("adjusted")
        lacking = Text("Strips that agree may still be wrong together.", "航带间相符并不说明绝对精度合格。")
        job.unjudged("strips.accuracy", lacking)
        return job.finish(Text("Strip adjustment", "航带平差报告"))


def map_cloud(job: Job, space: Workspace, options: TerrainOptions, *, with_map: bool = True) -> None:
    files, system = open_clouds(options.clouds, job.system, options.axes, job.notices)
    job.system, is_whole_line = system, isinstance(options, StripOptions)
    points, control = (
        _points(job, options.points),
        _points(job, options.gcp) if isinstance(options, StripOptions) else None,
    )
    given = _breaklines(job, options)
    breaklines = given + [
        shapely.get_coordinates(line, include_z=True) for line, _ in Edits(space.out).shapes("breakline")
    ]

    count = sum(file.rough_count for file in files)
    space.announce(Cost(count / _POINTS_A_SECOND, count * _BYTES_A_POINT, count * _MAP_BYTES_A_POINT))
    coverage = measure_coverage(space, files, system, job.notices)
    job.notices += off_site(options.breaklines, [shapely.LineString(line) for line in given], coverage.outline)
    cloud = adjusted_cloud(job, options, coverage, control) if isinstance(options, StripOptions) else coverage.cloud
    classified = classify_cloud(space, coverage, cloud, options, job.notices)
    waters = [one.geometry for one in classified.waters]
    if is_whole_line:
        check_overlap(job, coverage, waters)
    density = review.pulse_density(coverage, waters)
    scale = options.scale or review.scale_for_density(job.standard, density)
    cell = figures(job.standard, "dem_spacing", scale=scale)[0]

    final, gridded = grid_cloud(space, classified, cell, coverage.spacing, review.sampled_places(coverage, points))
    counts, samples = np.sum([tile.counts for tile in gridded], axis=0), np.vstack([tile.samples for tile in gridded])
    if not counts[list(classes.TERRAIN)].any():
        cause = Text("The cloud has no points of class 2, the ground.", "点云中没有地面点（类别 2）。")
        raise InputError(
            cause, Text("Classify it, or leave --keep-classes out.", "请先分类，或去掉 --keep-classes。"), files[0].path
        )
    surfaces = make_surfaces(
        space, final, layer(final, gridded, "tops", cell), coverage.outline, classified.waters, breaklines, scale
    )
    specification = specify_job(job, options, surfaces.slope, scale)

    rasters: dict[str, Raster] = {
        "dem": surfaces.dem,
        "dsm": surfaces.dsm,
        "intensity": replace(layer(final, gridded, "intensity", cell), grid=surfaces.dem.grid),
    }
    rasters |= {name: Derived(surfaces, name) for name in ("chm", "slope", "hillshade")}
    key = surfaces.dem.pieces.key
    highest = int(np.flatnonzero(counts)[-1])
    # The clouds take longest, so the rasters fill the workers' time after them.
    writers = _cloud_writers("classified", coverage, final, gridded.key, highest) if is_whole_line else {}
    writers |= {f"{name}.tif": (key, partial(write_cog, one, system)) for name, one in rasters.items()}
    space.publish(Text("Writing products", "写出成果"), writers)
    if is_whole_line:
        space.withdraw("classified")
    cover, tolerance = layer(final, gridded, "cover", cell), max(0.45, 1.8 * coverage.spacing, cell)
    layers = Layers(
        key, "lidar", system, coverage.outline, surfaces.dem, surfaces.dsm, cover, tolerance, classified.waters
    )
    features = draft(space, layers, specification, options, job) if with_map else []

    picture = review.review_cover(job, specification, coverage, classified, density)
    review.review_classes(job, coverage, counts, layer(final, gridded, "classes", cell), samples, picture)
    review.review_terrain(job, specification, coverage, surfaces, features, samples, points, control)


def write_classified(values: PointValues, file: int, header: laspy.LasHeader, highest: int | None, path: Path) -> None:
    """`highest` is the highest class, which old formats may have no room for. None leaves the classes alone."""
    if (highest or 0) > 31 and header.point_format.id < 6:
        header = widened(header, 7 if "red" in header.point_format.dimension_names else 6)

    def records() -> Iterator[Record]:
        for record, found in values.with_records(file):
            record = repacked(record, header)
            if highest is not None:
                record.classification = found
            yield record

    write_cloud(path, header, records())


def _cloud_writers(
    folder: str, coverage: Coverage, values: PointValues, key: str, highest: int | None
) -> dict[str, tuple[object, Callable[[Path], object]]]:
    names = names_for([file.path for file in coverage.files])
    return {
        f"{folder}/{name}.laz": (key, partial(write_classified, values, at, file.header, highest))
        for at, (name, file) in enumerate(zip(names, coverage.files, strict=True))
    }


def _points(job: Job, path: Path | None) -> PointList | None:
    return job.in_job_system(job.read_points(path)) if path else None


def _breaklines(job: Job, options: TerrainOptions) -> list[np.ndarray]:
    if options.breaklines is None or job.system is None:
        return []
    parts = shapely.get_parts(
        read_shapes(options.breaklines, job.system, options.axes).converted(job.system).geometries
    )
    lines = [
        shapely.get_coordinates(line, include_z=True)
        for line in (*parts[shapely.get_dimensions(parts) == 1], *shapely.get_rings(parts))
    ]
    if not lines or not all(np.nan_to_num(line[:, 2]).any() for line in lines):
        cause = Text("Not every breakline has heights.", "有的特征线没有高程。")
        raise InputError(cause, Text("Export them as 3D lines.", "请导出为三维线。"), options.breaklines)
    return lines
