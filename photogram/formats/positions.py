"""Read the positions and attitudes of photos: POS tables, `geo.txt`, DJI's `.MRK`, and other programs' orientations."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from control.formats.axes import AXES_REMEDY, AxisOrder
from control.formats.points import (
    PHOTO_NAME,
    POINT_FIELDS,
    POINT_NAME,
    PointList,
    declared_system,
    points_from,
    unsettled_axes,
)
from control.formats.table import Layout, Row, Table, lines_table, read_table
from control.geodesy.crs import CoordinateSystem, resolve_crs, wgs84
from control.messages import InputError, Notice, Text
from photogram.angles import ANGLE_NAMES, AngleSystem, camera_from_angles, camera_from_attitude

_FIELDS = POINT_FIELDS | {
    "name": f"{PHOTO_NAME} {POINT_NAME} nom",
    "omega": "omega|ω|o|旁向倾角",
    "phi": "phi|φ|p|航向倾角",
    "kappa": "kappa|κ|k|像片旋角",
    "yaw": "(gimbal)?yaw|heading|(偏航|航向|航偏)角?",
    "pitch": "(gimbal)?pitch|俯仰角?",
    "roll": "(gimbal)?roll|(横滚|翻滚|侧滚)角?",
    "date": "date|日期",
    "time": "time|时间",
}
_ATTITUDE = ("yaw", "pitch", "roll")
_GEO_COLUMNS = {"name": 0, "x": 1, "y": 2, "height": 3}
_GEO_ACCURACIES = {"sd_plan": 7, "sd_height": 8}
_PER_UNIT = {"rad": 1.0, "弧度": 1.0, "gon": np.pi / 200, "grad": np.pi / 200}
# The start of GPS time on the UTC clock, less the leap seconds since.
_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC).timestamp() - 18
_MRK_TAGS = {3: "N", 5: "E", 7: "V", 9: "Lat", 11: "Lon", 13: "Ellh", 18: "Q"}


@dataclass(frozen=True)
class Exposures:
    points: PointList
    attitudes: np.ndarray
    """`camera_from_world`, from the local level; NaN for none."""
    from_true_north: bool
    """Or else from the north of the file's grid."""
    times: np.ndarray
    """Seconds since 1970; NaN for none."""
    is_utc: bool = False


def read_exposures(
    path: Path, crs: CoordinateSystem | None, angles: AngleSystem = "opk", *, is_oriented: bool = False
) -> Exposures:
    """Angles that are all zero only fill their columns, unless the table is known to hold orientations."""
    if path.suffix.lower() == ".mrk":
        return _read_mrk(path)
    table = read_table(path)
    layout = table.layout(_FIELDS)
    is_geo = not layout.columns and bool(layout.preamble) and declared_system(table, layout) is not None
    if not layout.columns:
        width = max(len(row.cells) for row in layout.data)
        turns = {"yaw": 4, "pitch": 5, "roll": 6} if is_geo else dict(zip(ANGLE_NAMES[angles], (4, 5, 6), strict=True))
        is_turned = width >= 7 if is_geo else width == 7
        columns = _GEO_COLUMNS | (_GEO_ACCURACIES if is_geo else {}) | (turns if is_turned else {})
        layout = replace(layout, columns=columns, width=width)
    # Pix4D leaves the system beside its tables.
    beside = path.with_name(f"{path.name.partition('_calibrated_')[0]}_wkt.prj")
    crs = resolve_crs(str(beside)) if beside.is_file() else crs
    has_opk = {"omega", "phi", "kappa"} <= layout.columns.keys()
    try:
        every = points_from(table, layout, crs, None, east_first=is_geo or (has_opk and "nom" in layout.header.lower()))
        if every.order.evidence == "none":
            raise unsettled_axes(path)
    except InputError as error:
        if error.notice.remedy != AXES_REMEDY:
            raise
        remedy = Text(
            "Head the columns by what they hold: photo, east, north, height (or longitude, latitude).",
            "请按各列的实际内容写表头：像片、东坐标、北坐标、高程（或经度、纬度）。",
        )
        raise InputError(error.notice.cause, remedy, path) from error
    points = every.without_repeats()
    deviations = np.where(points.deviations > 0, points.deviations, np.nan)
    points = replace(points, deviations=deviations, notices=(points.order.notice(path), *points.notices))
    rows = (
        [layout.data[every.lines.index(line)] for line in points.lines] if points.lines != every.lines else layout.data
    )
    values = np.array([_angles(table, layout, row, ANGLE_NAMES[angles] if has_opk else _ATTITUDE) for row in rows])
    attitudes, given = (
        np.full((len(rows), 3, 3), np.nan),
        np.isfinite(values).all(axis=1) & (is_oriented or values.any()),
    )
    if given.any():
        is_gimbal = bool(np.median(values[given, 1]) < -np.radians(30))
        attitudes[given] = (
            camera_from_angles(values[given], angles)
            if has_opk
            else camera_from_attitude(values[given], is_gimbal=is_gimbal)
        )
    times = np.array([_time(layout, row) for row in rows])
    undated = (row for row, time in zip(rows, times, strict=True) if np.isnan(time))
    if unread := next((row for row in undated if row.cell(layout.columns.get("time"))), None):
        cause = Text("Times in this form are not used.", "此种格式的时间未予采用。")
        remedy = Text("If they matter, write 2025-06-01 08:30:05.", "如需使用，请写成 2025-06-01 08:30:05。")
        points = replace(points, notices=(*points.notices, Notice(cause, remedy, path, unread.line)))
    return Exposures(points, attitudes, not has_opk, times)


def _angles(table: Table, layout: Layout, row: Row, names: tuple[str, ...]) -> list[float]:
    if not all(row.cell(layout.columns.get(name)) for name in names):
        return [np.nan] * 3
    units = [_PER_UNIT.get(layout.units.get(name, ""), np.pi / 180) for name in names]
    return [table.number(row, layout.columns[name]) * unit for name, unit in zip(names, units, strict=True)]


def _time(layout: Layout, row: Row) -> float:
    """Only a date and a time of day are of use, so anything else is no time."""
    text = " ".join(row.cell(layout.columns.get(field)) for field in ("date", "time"))
    found = re.search(r"(\d{4})\D(\d\d?)\D(\d\d?)\D+(\d\d?)\D(\d\d)\D(\d\d(?:\.\d+)?)", text)
    try:
        year, month, day, hour, minute = map(int, found.groups()[:5] if found else ())
        return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + float(found[6] if found else 0)
    except ValueError:
        return np.nan


def _read_mrk(path: Path) -> Exposures:
    """Its positions are those of the sensor: the offsets from the antenna are in them already."""
    table = lines_table(path, r"[\s,\[\]]+")
    rows = []
    for row in table.rows:
        if any(row.cell(column + 1) != tag for column, tag in _MRK_TAGS.items()):
            cause = Text("This is no whole record of an exposure.", "该曝光记录不完整。")
            raise table.error(row, cause, Text("Copy the file again from the card.", "请从存储卡重新拷贝。"))
        rows.append([table.number(row, column) for column in (0, 11, 9, 13, 16, 15, 17, 1, 2)])
    values = np.array(rows).reshape(-1, 9)
    kept = np.flatnonzero(values[:, 1:3].any(axis=1))
    if not len(kept):
        raise InputError(
            Text("The file holds no positions.", "文件中没有位置。"), Text("Check it.", "请检查文件。"), path
        )
    names, lines = tuple(f"{number:.0f}" for number in values[:, 0]), tuple(row.line for row in table.rows)
    notice = Notice(Text("Its heights are ellipsoidal.", "其高程为大地高。"), None, path)
    points = PointList(
        path, names, lines, values[:, 1:4], values[:, 4:7], frozenset(), wgs84(), AxisOrder("en", "format"), (notice,)
    )
    points = points.subset(kept.tolist()).without_repeats()
    times = (_GPS_EPOCH + values[:, 7] + 604_800 * values[:, 8])[[lines.index(line) for line in points.lines]]
    return Exposures(points, np.full((len(times), 3, 3), np.nan), True, times, is_utc=True)
