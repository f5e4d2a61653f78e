"""The check points: read them, bring them to the product, and set aside those that cannot check it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import cKDTree

from control.formats.axes import AXES_REMEDY, zone_prefix
from control.formats.points import PointList, read_points
from control.formats.settings import read_document
from control.geodesy.crs import LOCAL, ZONE_STEP
from control.messages import InputError, Notice, Text, listed
from mapping.inspection.diagnosis import misplacement
from photogram.formats.stored import FILE_NAME, read_block
from tribrach.lines.job import Job
from tribrach.lines.options.inspection import InspectOptions

# In metres: points this near are one spot.
_SAME_SPOT = 0.2


@dataclass(frozen=True)
class Evidence:
    names: tuple[str, ...]
    places: np.ndarray
    deviations: np.ndarray

    @classmethod
    def of(cls, points: PointList) -> "Evidence":
        return cls(points.names, points.coordinates, points.deviations)


def located(job: Job, path: Path, area: shapely.Geometry) -> PointList:
    """Where the file leaves its axes or its zone prefix open, the product settles them."""

    def inside(points: PointList) -> float:
        return float(shapely.intersects_xy(area, *points.coordinates.T[:2]).mean())

    def prefixed(points: PointList) -> PointList:
        prefixes, own = (
            zone_prefix(np.nan_to_num(points.coordinates[:, 0])),
            zone_prefix(np.array([area.centroid.x]))[0],
        )
        is_same_zone = points.system.is_local and not (prefixes.any() and own)
        return replace(
            points, coordinates=points.coordinates + np.outer((own - prefixes) * ZONE_STEP * is_same_zone, (1, 0, 0))
        )

    system = job.system or LOCAL
    try:
        points = prefixed(read_points(path, system, job.options.axes, partial=True))
    except InputError as error:
        either = [prefixed(read_points(path, LOCAL, axes, partial=True)) for axes in ("en", "ne")]
        best, worst = sorted(either, key=inside, reverse=True)
        if system.is_local and error.notice.remedy == AXES_REMEDY and inside(best) > 0.5 > 5 * inside(worst):
            points = replace(best, notices=(replace(best.order, evidence="magnitudes").notice(path),))
        else:
            slips = (misplacement(np.nan_to_num(one.coordinates[:, :2]), area) for one in either)
            if error.notice.remedy != AXES_REMEDY and (slip := next(filter(None, slips), None)) and slip.remedy:
                raise InputError(slip.cause, slip.remedy, path) from error
            raise
    if not (system.is_local or points.system.is_local):
        points = points.converted(system)
    elif points.system.is_geographic:
        cause = Text(
            "The points are in degrees, and the product names no system.", "检查点为经纬度，而成果未写明坐标系。"
        )
        raise InputError(cause, Text("Give the product's system as --crs.", "请用 --crs 给出成果的坐标系。"), path)
    job.notices += points.notices
    return points


def check_points(job: Job, options: InspectOptions, area: shapely.Geometry) -> Evidence:
    if options.points is None:
        return Evidence((), np.zeros((0, 3)), np.zeros((0, 3)))
    points = located(job, options.points, area)
    plan, names = points.coordinates[:, :2], np.array(points.names)
    is_placed = np.isfinite(plan[:, 0])
    if is_placed.any() and (slip := misplacement(plan[is_placed], area)):
        job.notices.append(replace(slip, file=points.path))
    # In a list that marks its check points, the others are control.
    is_control = np.isin(names, list(set(points.names) - points.checks if points.checks else points.controls))
    is_control[is_placed] |= cKDTree(_control_places(job, options, area)).query(plan[is_placed])[0] < _SAME_SPOT
    is_repeat = np.zeros(len(names), bool)
    pairs = cKDTree(np.nan_to_num(points.coordinates[is_placed])).query_pairs(_SAME_SPOT / 10, output_type="ndarray")
    is_repeat[np.flatnonzero(is_placed)[pairs.max(axis=1, initial=0)]] = True
    job.data["not_used"] = {
        "control": names[is_control],
        "repeated": names[is_repeat],
        "without_plan": names[~is_placed],
    }
    for rows, why in (
        (is_control, Text("These served as control, and cannot check the product", "下列点曾用作控制点，不能用于检查")),
        (is_repeat, Text("These repeat another point, and count once", "下列点与其他点重复，只计一次")),
        (~is_placed, Text("These have no position, and were not used", "下列点没有平面坐标，未予使用")),
    ):
        if rows.any():
            cause = Text(f"{why.en}: {listed(names[rows])}.", f"{why.zh}：{listed(names[rows])}。")
            job.notices.append(Notice(cause, Text("Survey points of their own.", "请另测检查点。"), points.path))
    return Evidence.of(points.subset(np.flatnonzero(is_placed & ~is_control & ~is_repeat).tolist()))


def _control_places(job: Job, options: InspectOptions, area: shapely.Geometry) -> np.ndarray:
    """From --gcp, and from the job that made the product, if it lies in that job's folder."""
    places, files = [np.zeros((0, 2))], [options.gcp] if options.gcp else []
    product = options.product.resolve()
    for folder in (product, product.parent, product.parent.parent):
        if (folder / FILE_NAME).is_file():
            stored = read_block(folder)
            places.append(np.where(np.isnan(stored.surveyed), stored.computed, stored.surveyed)[~stored.is_check, :2])
        elif (folder / "job.toml").is_file() and folder != job.out.resolve():
            saved = read_document(folder / "job.toml").get("options")
            used = folder / str(saved.get("gcp", "") if isinstance(saved, dict) else "")
            files += [used] if used.is_file() else []
    every = np.vstack([*places, *(located(job, path, area).coordinates[:, :2] for path in files)])
    return every[np.isfinite(every[:, 0])]
