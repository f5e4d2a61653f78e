"""Heights near a line from a DEM, a cloud or a table of points. Where there is no ground, there is NaN."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from control.formats.points import PointList
from control.geodesy.crs import LOCAL
from control.messages import InputError, Text
from mapping.dem.foreign import RASTER_SUFFIXES, ForeignDem, declared_system, is_picture, opened
from pointcloud import open_cloud
from pointcloud.classes import TERRAIN
from pointcloud.formats import las
from pointcloud.formats.files import SUFFIXES
from pointcloud.tin import Tin
from tribrach.lines.site.work import SiteJob

Ground = Callable[[np.ndarray], np.ndarray]
# In metres: a cloud is thinned to one point in each such square, and kept this far beyond the sections.
_CELL, _BEYOND = 0.25, 10.0


@dataclass(frozen=True)
class SurveyedGround:
    """A table's points have names, by which a check can find them again."""

    points: PointList
    heights: Ground

    def __call__(self, plan: np.ndarray) -> np.ndarray:
        return self.heights(plan)


def open_ground(job: SiteJob, path: Path, longest: float, line: np.ndarray, reach: float) -> Ground:
    """`line` is places a metre or so apart. Only a cloud's points within `reach` of them are kept."""
    if path.suffix.lower() in RASTER_SUFFIXES:
        with opened(path) as source:
            own = declared_system(source)
            if (
                is_picture(source)
                or source.transform.is_identity
                or (own and own.is_geographic and not _is_placed(job))
            ):
                raise InputError(
                    Text("This is no DEM that can be placed under the line.", "该文件不是能与线路套合的 DEM。"),
                    Text("Give a georeferenced raster of heights, and --crs.", "请给出带定位信息的高程栅格及 --crs。"),
                    path,
                )
        return ForeignDem(path, job.system or LOCAL)
    if path.suffix.lower() in SUFFIXES:
        return partial(Tin.of(_corridor(job, path, cKDTree(line), reach + _BEYOND)).heights, longest=longest)
    points = job.points(path, partial=False)
    return SurveyedGround(points, partial(Tin.of(points.coordinates).heights, longest=longest))


def _is_placed(job: SiteJob) -> bool:
    return job.system is not None and not job.system.is_local


def _corridor(job: SiteJob, path: Path, line: cKDTree, reach: float) -> np.ndarray:
    cloud = open_cloud(path, job.system, job.options.axes)
    job.notices += cloud.notices
    place = cloud.georeference(job.system if _is_placed(job) else None)
    kept, is_classified = [np.zeros((0, 3))], False
    for record in cloud.records():
        points, is_ground = place(las.points_of(record)), np.isin(record.classification, TERRAIN)
        if is_ground.any() and not is_classified:
            kept, is_classified = kept[:1], True
        points = points[is_ground] if is_classified else points
        kept.append(_thinned(points[line.query(points[:, :2], distance_upper_bound=reach)[0] <= reach]))
    lacking = Text(
        "The cloud has no ground class, so roofs and trees may have been taken for ground.",
        "点云没有地面类，屋顶和树木可能被当作地面。",
    )
    remedy = Text("Run tribrach cloud classify first.", "请先运行 tribrach cloud classify。")
    job.require(
        "ground.classified",
        Text("The cloud is ground", "点云为地面点"),
        None if is_classified else lacking,
        remedy,
        path,
    )
    return _thinned(np.vstack(kept))


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[np.unique(np.floor(points[:, :2] / _CELL) @ (1, 1j), return_index=True)[1]]
