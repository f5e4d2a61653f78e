"""Read lists of named points: control, check points and photo positions."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from control.formats.axes import AXES_REMEDY, Axes, AxisOrder, match_prefix, prefix_notices, settle_axes, zone_prefix
from control.formats.table import Layout, Row, Table, is_number, read_table
from control.formats.text import inert
from control.geodesy.crs import LOCAL, CoordinateSystem, convert, recognise_crs, resolve_crs, wgs84
from control.messages import InputError, Notice, Text, listed

POINT_NAME = (
    "点名|点号|点名称|(像控|控制|检查)点[名号]?|point(name|id|no|number)?|pt(id|no|name)?"
    "|gcp(name|id|label)?|marker|target "
    "id(gnss)? name|label|名称 编号|no|number"
)
PHOTO_NAME = "(image|photo|file|img|picture)(name|id|file|no)?|(像片|照片|影像|相片|图片|图像|文件)(名|号|名称|编号)?"
_ELLIPSOIDAL = "大地高h?|椭球高|ellh|ellipsoid(al)?height|altitudewgs84"
_SD = "(sd|sigma|std|σ|s|m|acc|accuracy)"
POINT_FIELDS = {
    "name": POINT_NAME,
    "east": "[xy]?(e|east|easting)(gnss)?|[xye]?(东|横)(坐标)?[xye]?|坐标e|e坐标",
    "north": "[xy]?(n|north|northing)(gnss)?|[xyn]?(北|纵)(坐标)?[xyn]?|坐标n|n坐标",
    "x": "(坐标|geo|gcpmeasured)?x(坐标|coord|coordinate)?",
    "y": "(坐标|geo|gcpmeasured)?y(坐标|coord|coordinate)?",
    "longitude": "(gps)?(lon|long|lng|longitude)|(大地)?经度l?|l",
    "latitude": "(gps)?(lat|latitude)|(大地)?纬度b?|b",
    "height": "(正常高|水准高程?|85高程|海拔)h?|altitudeamsl|orthometricheight "
    "[hz]?(高程|高度|标高)[hz]?|[hz](坐标|gnss)?|坐标[hz]|(geo|gcpmeasured)z"
    "|elev|elevation|height (gps|abs|absolute)?(alt|altitude) " + _ELLIPSOIDAL,
    "sd_east": f"{_SD}(e|east)",
    "sd_north": f"{_SD}(n|north)",
    "sd_x": f"{_SD}x",
    "sd_y": f"{_SD}y",
    "sd_plan": f"{_SD}(plan|xy|horizon|horizontal)|hrms|horizontalaccuracy|(平面|水平)(中误差|精度)",
    "sd_height": f"{_SD}(h|z|height|vertical)|vrms|verticalaccuracy|(高程|垂直)(中误差|精度)",
    "crs": "crs|坐标系",
    "code": "code|编码|简码|代码",
    "role": "role|type|usage|类型|点类型|用途|点别|类别",
}
METRES_PER = {"m": 1.0, "米": 1.0, "cm": 0.01, "厘米": 0.01, "mm": 0.001, "毫米": 0.001, "km": 1000.0}
METRES_PER |= dict.fromkeys(("ft", "feet", "英尺"), 0.3048) | dict.fromkeys(("ftus", "usft", "us ft"), 1200 / 3937)
_EARTH_RADII = (6.3e6, 6.7e6)
_FIXED_ROLE = re.compile(r"known|fixed|已知|起算", re.IGNORECASE)
_CONTROL_ROLE = re.compile(r"control|gcp|控制|像控", re.IGNORECASE)
_NO_COLUMN = 10_000
_PACKED = re.compile(r"dms|d+\.mm|度\.?分秒")
_CHECK_ROLE = re.compile(r"check|chk|检查|检核", re.IGNORECASE)
_CRS_LABEL = re.compile(r"^(crs|srs|coordinate ?system|坐标系统?)\s*[:=,;\t ]\s*", re.IGNORECASE)


@dataclass(frozen=True)
class PointList:
    """Named points in `system`: east, north and height in metres, or longitude and latitude in degrees."""

    path: Path
    names: tuple[str, ...]
    lines: tuple[int, ...]
    coordinates: np.ndarray
    deviations: np.ndarray
    """Standard deviations in east, north and height; NaN where the file gives none."""
    checks: frozenset[str]
    """The points that the file itself calls check points."""
    system: CoordinateSystem
    order: AxisOrder
    notices: tuple[Notice, ...]
    fixed: frozenset[str] = frozenset()
    """The points that the file calls known."""
    codes: tuple[str, ...] = ()
    controls: frozenset[str] = frozenset()
    """The points that the file calls control."""

    def converted(self, target: CoordinateSystem, *, rough: bool = False) -> "PointList":
        coordinates, placed = self.coordinates.copy(), np.isfinite(self.coordinates[:, 0])
        source = self.system if placed.any() else target
        coordinates[placed, :2], notices = convert(coordinates[placed, :2], source, target, self.path, rough=rough)
        return replace(self, coordinates=coordinates, system=target, notices=(*self.notices, *notices))

    def subset(self, rows: Sequence[int]) -> "PointList":
        names, lines = tuple(self.names[row] for row in rows), tuple(self.lines[row] for row in rows)
        picked, codes = list(rows), tuple(self.codes[row] for row in rows) if self.codes else ()
        return replace(
            self,
            names=names,
            lines=lines,
            codes=codes,
            coordinates=self.coordinates[picked],
            deviations=self.deviations[picked],
        )

    def without_repeats(self) -> "PointList":
        """One row for each name. A name with two different positions is an error."""
        first: dict[str, int] = {}
        for row, name in enumerate(self.names):
            earlier = first.setdefault(name, row)
            if not np.array_equal(self.coordinates[earlier], self.coordinates[row], equal_nan=True):
                raise InputError(
                    Text(
                        f"{name} has other coordinates on line {self.lines[earlier]}.",
                        f"{name} 在第 {self.lines[earlier]} 行已有不同的坐标。",
                    ),
                    Text("Rename one of them, or delete the wrong row.", "请给其中一个改名，或删除错误的一行。"),
                    self.path,
                    self.lines[row],
                )
        return self.subset(list(first.values()))


def read_points(
    path: Path | str,
    crs: CoordinateSystem | None = None,
    axes: Axes | None = None,
    *,
    partial: bool = False,
    repeated: bool = False,
    ellipsoidal: bool = False,
) -> PointList:
    """Read a point table. `crs` applies when the file names no system; `axes` overrules the file's column order.

    With `partial`, a point may lack its height or both plan coordinates, which are then NaN. With `repeated`, a name
    may have several rows. `ellipsoidal` prefers that height where the table has both.
    """
    table = read_table(Path(path))
    fields = POINT_FIELDS | ({"height": f"{_ELLIPSOIDAL} {POINT_FIELDS['height']}"} if ellipsoidal else {})
    points = points_from(table, table.layout(fields), crs, axes, partial=partial)
    points = points if repeated else points.without_repeats()
    if points.order.evidence == "none":
        raise unsettled_axes(points.path)
    return replace(points, notices=(points.order.notice(points.path), *points.notices))


def read_geocentric(path: Path) -> tuple[tuple[str, ...], np.ndarray]:
    """Names, and X, Y, Z."""
    points = read_points(path, LOCAL, "en")
    radii = np.linalg.norm(points.coordinates, axis=1)
    for row in np.flatnonzero((radii < _EARTH_RADII[0]) | (radii > _EARTH_RADII[1])):
        cause = Text(
            f"{points.names[row]} is not on the earth as geocentric X, Y, Z.",
            f"{points.names[row]} 不是地球表面的地心坐标 X、Y、Z。",
        )
        raise InputError(
            cause,
            Text("For grid coordinates, give --source and --crs.", "若为平面坐标，请给出 --source 和 --crs。"),
            path,
            points.lines[row],
        )
    return points.names, points.coordinates


def write_geocentric(path: Path, names: Sequence[str], coordinates: np.ndarray) -> None:
    _write_csv(
        path,
        [
            ["name", "X", "Y", "Z"],
            *([name, *(f"{v:.4f}" for v in at)] for name, at in zip(names, coordinates, strict=True)),
        ],
    )


def _write_csv(path: Path, rows: list[list[str]]) -> None:
    """Excel needs a byte-order mark to read Chinese; scripts are better off without one."""
    with path.open("w", encoding="utf-8" if all(row[0].isascii() for row in rows) else "utf-8-sig", newline="") as file:
        csv.writer(file).writerows([inert(name), *cells] for name, *cells in rows)


def write_points(
    path: Path,
    names: Sequence[str],
    coordinates: np.ndarray,
    system: CoordinateSystem,
    deviations: np.ndarray | None = None,
) -> None:
    """A table that `read_points` takes back whole. Its first row names the system."""
    plan, digits = (("longitude", "latitude"), 10) if system.is_geographic else (("east", "north"), 4)
    values = coordinates if deviations is None else np.hstack([coordinates, deviations])
    headings = (*plan, "height", "sd_east", "sd_north", "sd_height")[: values.shape[1]]
    rows = [["name", *headings, "crs"]]
    for name, row in zip(names, values.tolist(), strict=True):
        cells = ["" if np.isnan(v) else f"{v:z.{n}f}" for v, n in zip(row, (digits, digits, 4, 5, 5, 5), strict=False)]
        rows.append([name, *cells, system.definition if len(rows) == 1 else ""])
    _write_csv(path, rows)


def unsettled_axes(path: Path) -> InputError:
    cause = Text("Nothing tells which coordinate column is north.", "无法判断哪一列是北坐标。")
    return InputError(cause, AXES_REMEDY, path)


def declared_system(table: Table, layout: Layout) -> CoordinateSystem | None:
    """The system named above the data, or in a `.prj` file of the same name."""
    for row in layout.preamble:
        text = _CRS_LABEL.sub("", row.text).strip('"')
        if system := recognise_crs(text) or recognise_crs(" ".join(row.cells).strip()):
            return system
        if re.match(r"epsg:|\+proj|wgs ?84 utm", text, re.IGNORECASE):
            raise table.error(
                row,
                Text(f'"{text}" is not a known coordinate system.', f"无法识别坐标系“{text}”。"),
                Text("Write its EPSG code, such as EPSG:4548.", "请写成 EPSG 代码，如 EPSG:4548。"),
            )
    if named := {row.cell(layout.columns.get("crs")) for row in layout.data} - {""}:
        if len(named) > 1:
            raise InputError(
                Text("The rows name several coordinate systems.", "各行的坐标系不一致。"),
                Text("Keep one system to a file.", "每个文件只用一个坐标系。"),
                table.path,
            )
        return resolve_crs(named.pop())
    beside = table.path.with_suffix(".prj")
    return resolve_crs(str(beside)) if beside.is_file() else None


def points_from(
    table: Table,
    layout: Layout,
    crs: CoordinateSystem | None,
    axes: Axes | None,
    *,
    east_first: bool = False,
    partial: bool = False,
) -> PointList:
    """The points of a table, one for each data row. `east_first` is for formats that fix the order."""
    columns = layout.columns or _headless_columns(table, layout.data)
    rows = layout.data
    if partial:
        # An absent column is read as one of empty cells.
        has_plan = {"east", "x", "longitude"} & columns.keys()
        columns = {"height": _NO_COLUMN} | ({} if has_plan else {"east": _NO_COLUMN, "north": _NO_COLUMN + 1}) | columns
    first, second, stated = _plan_columns(table, layout, columns)
    if stated.is_guess and (east_first or table.path.suffix.lower() == ".dat"):
        stated = AxisOrder("en", "format")
    if axes is not None:
        stated = AxisOrder(axes, "flag")
    table.require_even_rows(layout)

    in_degrees = first in ("longitude", "latitude")
    is_placed = np.array([not partial or any(row.cell(columns[field]) for field in (first, second)) for row in rows])
    placed = [row for row, has_place in zip(rows, is_placed, strict=True) if has_place]
    packed = bool(_PACKED.search(layout.units.get(first, "")))
    pairs = np.array(
        [
            [
                table.degrees(row, columns[f], packed=packed) if in_degrees else table.number(row, columns[f])
                for f in (first, second)
            ]
            for row in placed
        ]
    ).reshape(-1, 2)
    system, notices = _system_of(table, layout, pairs, crs, in_degrees) if placed else (crs or LOCAL, [])

    def in_units(field: str, metres_per_unit: float) -> float:
        """How many of the system's units one unit of a column is. "ft" means whichever foot the system uses."""
        factor = METRES_PER.get(layout.units.get(field, ""), metres_per_unit) / metres_per_unit
        return 1.0 if abs(factor - 1) < 1e-5 else factor

    if not system.is_geographic:
        pairs = pairs * [in_units(field, system.metres_per_unit) for field in (first, second)]
    order, plan = AxisOrder(stated.axes, "format"), np.full((len(rows), 2), np.nan)
    if placed:
        order = settle_axes(pairs, stated, system, table.path)
        plan[is_placed] = match_prefix(order.east_first(pairs), system)
        notices += prefix_notices(order.east_first(pairs), plan[is_placed], table.path)
        _require_inside(table, placed, plan[is_placed], system)

    def lengths(field: str, *, optional: bool = True) -> np.ndarray:
        unit = system.metres_per_height_unit
        if field == "height" and field in layout.units and not layout.units[field] and not in_degrees:
            unit *= in_units(first, system.metres_per_unit)
        absent = [optional and not row.cell(columns.get(field)) for row in rows]
        values = [np.nan if gap else table.number(row, columns[field]) for row, gap in zip(rows, absent, strict=True)]
        return np.array(values) * in_units(field, unit) * unit

    x_is_east = (columns.get("x", 0) < columns.get("y", 1)) == (order.axes == "en")
    by_letter = [lengths("sd_x"), lengths("sd_y")][:: 1 if x_is_east else -1]
    deviations = [
        np.fmax(np.fmax(lengths(f), by_letter[i]), lengths("sd_plan")) for i, f in enumerate(("sd_east", "sd_north"))
    ]
    if system.metres_per_unit != 1 or system.metres_per_height_unit != 1:
        cause = Text("Feet were converted to metres, heights included.", "英尺已换算为米（含高程）。")
        notices.append(Notice(cause, None, table.path))
    names = tuple(table.name(row, columns["name"]) if "name" in columns else str(n) for n, row in enumerate(rows, 1))

    def with_role(role: re.Pattern[str]) -> frozenset[str]:
        return frozenset(
            name for name, row in zip(names, rows, strict=True) if role.match(row.cell(columns.get("role")))
        )

    controls, checks = with_role(_CONTROL_ROLE), with_role(_CHECK_ROLE)
    # A misspelt "check" would send a check point into the adjustment.
    unclear = with_role(re.compile(".")) - controls - checks - with_role(_FIXED_ROLE)
    if unclear and (controls or checks):
        cause = Text(
            f"The role of {listed(sorted(unclear))} is not understood, and was taken as not given.",
            f"无法识别 {listed(sorted(unclear))} 的点类型，已按未填写处理。",
        )
        notices.append(Notice(cause, Text("Write control or check.", "请写“控制”或“检查”。"), table.path))
    return PointList(
        table.path,
        names,
        tuple(row.line for row in rows),
        np.column_stack([plan * system.metres_per_unit, lengths("height", optional=partial)]),
        np.column_stack([*deviations, lengths("sd_height")]),
        checks,
        system.in_metres(),
        order,
        (*layout.notices, *notices),
        with_role(_FIXED_ROLE),
        tuple(row.cell(columns.get("code")) for row in rows),
        controls,
    )


def _headless_columns(table: Table, rows: Sequence[Row]) -> dict[str, int]:
    """`name, a, b, height`, or with a code after the name as CASS has it, or three bare coordinates."""
    start = min(next((at for at, cell in enumerate(row.cells) if cell), 0) for row in rows)
    width = int(np.median([len(row.cells) for row in rows])) - start
    if width == 3 and all(row.numbers == 3 for row in rows) and any("." in row.cell(start) for row in rows):
        return {"x": start, "y": start + 1, "height": start + 2}
    second = [row.cell(start + 1) for row in rows]
    is_code = not any(is_number(cell) and not cell.isdigit() for cell in second) and (
        not all(map(is_number, second)) or any(not row.cell(start + 2).isdigit() for row in rows)
    )
    first = start + (2 if width >= 5 and (is_code or table.path.suffix.lower() == ".dat") else 1)
    return {"name": start, "x": first, "y": first + 1, "height": first + 2} | (
        {"code": start + 1} if first > start + 1 else {}
    )


def _plan_columns(table: Table, layout: Layout, columns: dict[str, int]) -> tuple[str, str, AxisOrder]:
    """The two plan fields in file order, and the order that their headings suggest."""
    for east, north in (("east", "north"), ("y", "x"), ("longitude", "latitude")):
        if east in columns and north in columns and "height" in columns:
            first, second = sorted((east, north), key=columns.__getitem__)
            axes: Axes = "en" if first == east else "ne"
            if east != "y":
                return first, second, AxisOrder(axes, "header")
            is_chinese = re.search(r"[\u4e00-\u9fff]", layout.header)
            return first, second, AxisOrder(axes, "custom" if is_chinese else "none")
    raise InputError(
        Text(
            f"The header does not name two plan coordinates and a height: {layout.header}",
            f"表头中找不到两列平面坐标和一列高程：{layout.header}",
        ),
        Text("Head the columns name, east, north, height.", "请将各列命名为：点名、北坐标、东坐标、高程。"),
        table.path,
    )


def _system_of(
    table: Table, layout: Layout, pairs: np.ndarray, crs: CoordinateSystem | None, in_degrees: bool
) -> tuple[CoordinateSystem, list[Notice]]:
    declared = declared_system(table, layout)
    system = declared or crs
    looks_like_degrees = np.abs(pairs).max() <= 180 and np.ptp(pairs, axis=0).max() < 1
    if in_degrees or (looks_like_degrees and declared is None and not (crs and crs.is_local)):
        if declared is not None and not declared.is_local:
            return declared.geographic, []
        if crs is not None and crs.is_geographic:
            return crs, []
        cause = Text(
            "The file names no datum for its latitudes and longitudes; WGS 84 was assumed.",
            "文件未写明经纬度的基准，已按 WGS 84 处理。",
        )
        return wgs84(), [Notice(cause, None, table.path)]
    if system is not None and system.is_geographic and system.is_chinese_datum and not looks_like_degrees:
        zone = int(zone_prefix(np.median(pairs, axis=0)).max())
        system = system.zone_of_prefix(zone) if zone else crs if crs and not crs.is_geographic else None
    if system is None:
        raise InputError(
            Text("The coordinate system of the points is not known.", "不知道这些点的坐标系。"),
            Text(
                "Give --crs, such as cgcs2000:117, EPSG:4548 or local, or name the system on the file's first line.",
                "请用 --crs 指定（如 cgcs2000:117、EPSG:4548 或 local），或写在文件首行。",
            ),
            table.path,
        )
    return system, []


def _require_inside(table: Table, rows: Sequence[Row], plan: np.ndarray, system: CoordinateSystem) -> None:
    outside = [] if system.is_local else np.flatnonzero(~system.covers(plan)).tolist()
    if len(outside):
        raise table.error(
            rows[outside[0]],
            Text(f"This point lies outside {system.name}.", f"该点不在 {system.name} 范围内。"),
            Text(
                "Look for swapped axes, another zone or a lost digit.", "请检查东北是否颠倒、带号是否有误、是否漏位。"
            ),
        )
