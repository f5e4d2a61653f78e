"""Recognise the usual causes of errors, and say them in plain words."""

from collections.abc import Iterator

import numpy as np
import shapely
from pyproj import Proj

from control.formats.axes import zone_prefix
from control.geodesy.crs import ZONE_STEP
from control.messages import Notice, Text

_FOOT = 0.3048
# In metres: height anomalies lie between these in size.
_ANOMALIES = (2.0, 110.0)
# A cause explains the errors when taking it out leaves this share of them.
_EXPLAINED, _LEAST_POINTS = 0.6, 5


def misplacement(plan: np.ndarray, area: shapely.Geometry) -> Notice | None:
    """Why most of the points miss the product, if some usual slip would bring them into it."""

    def share(moved: np.ndarray) -> float:
        return float(shapely.intersects_xy(area, *moved.T).mean())

    best = max(_slips(plan, area), key=lambda slip: share(slip[0]))
    return Notice(*best[1:]) if share(plan) < 0.5 < share(best[0]) else None


def _slips(plan: np.ndarray, area: shapely.Geometry) -> Iterator[tuple[np.ndarray, Text, Text]]:
    axes = Text("Correct the headings, or give --axes.", "请改正表头，或给出 --axes。")
    system = Text("Convert them with tribrach control convert.", "请用 tribrach control convert 转换。")
    own = ZONE_STEP * zone_prefix(np.array([area.centroid.x]))[0]
    for is_swapped, points in enumerate((plan, plan[:, ::-1])):
        bare = points - np.outer(ZONE_STEP * zone_prefix(points[:, 0]), (1, 0))
        if is_swapped:
            cause = Text(
                "East and north are swapped, in the points or in the product.", "检查点或成果的东、北坐标颠倒了。"
            )
            yield bare + np.array([own, 0]), cause, axes
            continue
        yield (
            bare + np.array([own, 0]),
            Text("The points carry another zone number than the product.", "检查点与成果的带号不同。"),
            system,
        )
        for factor, which in ((_FOOT, Text("points are", "检查点")), (1 / _FOOT, Text("product is", "成果"))):
            yield (
                points * factor,
                Text(f"The {which.en} in feet.", f"{which.zh}的坐标单位是英尺。"),
                Text("Name its system.", "请写明其坐标系。"),
            )
        zone = Proj(proj="tmerc", lon_0=0, x_0=500_000, ellps="GRS80")
        longitude, latitude = zone(bare[:, 0], bare[:, 1], inverse=True)
        for step in (-6, -3, 3, 6):
            cause = Text(
                "The points are in another zone: their central meridian is "
                f"{abs(step)}° {'east' if step > 0 else 'west'} of the product's.",
                f"检查点属于另一投影带：其中央子午线在成果的{'东' if step > 0 else '西'}侧 {abs(step)}°。",
            )
            yield np.column_stack(zone(longitude + step, latitude)) + np.array([own, 0]), cause, system


def causes(places: np.ndarray, errors: np.ndarray, allowed: float) -> list[Notice]:
    """`errors` has one column for heights, or two for plan. Gross ones count too: they may all have one cause."""
    known = np.isfinite(errors).all(axis=1)
    places, errors = places[known], errors[known]
    if len(errors) < _LEAST_POINTS or _size(errors) < allowed / 3:
        return []
    shift, found = np.median(errors, axis=0), []
    datum = Text("Check the datum and the control of both.", "请核对两者的基准和起算点。")
    if errors.shape[1] == 1:
        for factor, which in ((1 / _FOOT, Text("product's", "成果")), (_FOOT, Text("points'", "检查点"))):
            if _size(errors - (factor - 1) * places[:, 2:]) < min(
                0.05 * _size(errors), 2 * _size(errors - shift) + allowed
            ):
                cause = Text(f"The {which.en} heights are in feet.", f"{which.zh}的高程单位是英尺。")
                return [Notice(cause, Text("Convert them to metres.", "请换算为米。"))]
    design = np.column_stack([places[:, :2] - places[:, :2].mean(axis=0), np.ones(len(places))])
    slopes = np.linalg.lstsq(design, errors)[0]
    is_tilted = len(errors) > 7 and _size(errors - design @ slopes) < _EXPLAINED * _size(errors - shift) > allowed / 6
    if is_tilted and errors.shape[1] == 1:
        rise, azimuth = 100 * np.hypot(*slopes[:2, 0]), np.degrees(np.arctan2(*slopes[:2, 0])) % 360
        cause = Text(
            f"The product is tilted: it rises {rise:.3f} m in 100 m towards {azimuth:.0f}°.",
            f"成果有倾斜：沿方位角 {azimuth:.0f}° 每 100 m 升高 {rise:.3f} m。",
        )
        found.append(Notice(cause, datum))
    elif is_tilted:
        scale, turn = 5e5 * (slopes[0, 0] + slopes[1, 1]), 1800 * np.degrees(slopes[1, 0] - slopes[0, 1])
        cause = Text(
            f"The product is scaled by {scale:+.0f} ppm and turned by {turn:+.0f}″ against the points.",
            f"成果相对检查点有 {scale:+.0f} ppm 的尺度差和 {turn:+.0f}″ 的旋转。",
        )
        found.append(Notice(cause, datum))
    if _size(errors - shift) < _EXPLAINED * _size(errors):
        if errors.shape[1] == 2:
            east, north = shift
            cause = Text(
                f"The product has a constant shift: {east:+.3f} m east, {north:+.3f} m north.",
                f"成果有整体平移：东 {east:+.3f} m，北 {north:+.3f} m。",
            )
        else:
            cause = Text(
                f"The product has a constant shift in height, of {shift[0]:+.3f} m.",
                f"成果高程有 {shift[0]:+.3f} m 的整体平移。",
            )
            if _ANOMALIES[0] < abs(shift[0]) < _ANOMALIES[1]:
                cause = Text(
                    f"{cause.en} That is the size of ellipsoidal against normal heights.",
                    f"{cause.zh}该量级与大地高和正常高之差相当。",
                )
        found.append(Notice(cause, datum))
    return found


def spread(plan: np.ndarray, area: shapely.Geometry) -> float:
    """The share of the product that lies among the points, or near them."""
    if not len(plan) or not area.area:
        return float(len(plan) > 0)
    return float(
        shapely.multipoints(plan).convex_hull.buffer(0.08 * area.area**0.5).intersection(area).area / area.area
    )


def _size(errors: np.ndarray) -> float:
    """Little moved by a few blunders."""
    return float(np.percentile(np.linalg.norm(errors, axis=1), 75))
