"""Read control points with their marks, and the positions of photos."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from control.formats.axes import AXES_REMEDY, Axes
from control.formats.points import (
    PHOTO_NAME,
    POINT_FIELDS,
    POINT_NAME,
    PointList,
    declared_system,
    points_from,
    unsettled_axes,
)
from control.formats.table import Layout, Row, Table, is_number, read_table
from control.geodesy.crs import CoordinateSystem
from control.messages import InputError, Notice, Text

_PIXEL_FIELDS = {
    "photo": PHOTO_NAME,
    "column": "col|column|u|sample|(im|img|image|pixel|px)x|x(px|pixel)|列号?|像[素点](坐标)?x",
    "row": "row|v|line|(im|img|image|pixel|px)y|y(px|pixel)|行号?|像[素点](坐标)?y",
}
_MARK_FIELDS = _PIXEL_FIELDS | {
    "column": _PIXEL_FIELDS["column"] + " x",
    "row": _PIXEL_FIELDS["row"] + " y",
    "name": POINT_NAME,
}
_GCP_LIST_COLUMNS = {"x": 0, "y": 1, "height": 2, "column": 3, "row": 4, "photo": 5, "name": 6}
_GEO_COLUMNS = {"name": 0, "x": 1, "y": 2, "height": 3}
_GEO_ACCURACIES = {"sd_plan": 7, "sd_height": 8}
_PHOTO_FILE = re.compile(r"\.(jpe?g|tiff?|png)$", re.IGNORECASE)


@dataclass(frozen=True)
class Mark:
    point: str
    photo: str
    pixel: tuple[float, float]
    line: int


@dataclass(frozen=True)
class MarkedPoints:
    points: PointList
    marks: tuple[Mark, ...]
    marks_file: Path
    notices: tuple[Notice, ...] = ()


def read_marked_points(
    path: Path, marks_path: Path | None, crs: CoordinateSystem | None, axes: Axes | None
) -> MarkedPoints:
    """Read an OpenDroneMap `gcp_list.txt`, a table with points and marks together, or one table of each.

    The order of the axes may be left a guess: the photos settle it.
    """
    table = read_table(path)
    layout = table.layout(_PIXEL_FIELDS | POINT_FIELDS)
    is_gcp_list = not layout.columns and _looks_like_gcp_list(layout.data[0])
    if is_gcp_list:
        rows = tuple(map(_with_whole_photo_name, layout.data))
        layout = replace(layout, data=rows, columns=_GCP_LIST_COLUMNS, width=max(len(row.cells) for row in rows))
    has_marks = _PIXEL_FIELDS.keys() <= layout.columns.keys()
    if has_marks:
        layout = _with_point_names(layout)
    points = points_from(
        table, layout, crs, axes, east_first=is_gcp_list or "geo_x" in layout.header, partial=not has_marks
    )
    points = points.without_repeats()
    marks = _marks(table, layout) if has_marks else []
    if marks_path is None and not has_marks:
        raise InputError(
            Text("The file gives points, but not where they are in the photos.", "文件中只有点位坐标，没有刺点位置。"),
            Text(
                "Add --marks with a table of point, photo, column and row, or use a gcp_list.txt.",
                "请用 --marks 给出刺点表（点名、像片、列号、行号），或改用 gcp_list.txt。",
            ),
            path,
        )
    if marks_path is None:
        return MarkedPoints(points, tuple(marks), path)
    table = read_table(marks_path)
    layout = _marks_layout(table, set(points.names))
    cause = Text("The marks in this file give way to those of --marks.", "该文件中的刺点已由 --marks 的刺点取代。")
    notices = (*layout.notices, *([Notice(cause, None, path)] if has_marks else []))
    return MarkedPoints(points, tuple(_marks(table, layout)), marks_path, notices)


def read_positions(path: Path, crs: CoordinateSystem | None) -> PointList:
    """Read an OpenDroneMap `geo.txt`, or a table of photo name, two plan coordinates and height."""
    table = read_table(path)
    layout = table.layout(POINT_FIELDS | {"name": f"{PHOTO_NAME} {POINT_NAME}"})
    is_geo = not layout.columns and bool(layout.preamble) and declared_system(table, layout) is not None
    if not layout.columns:
        columns = _GEO_COLUMNS | (_GEO_ACCURACIES if is_geo else {})
        layout = replace(layout, columns=columns, width=max(len(row.cells) for row in layout.data))
    try:
        positions = points_from(table, layout, crs, None, east_first=is_geo).without_repeats()
        if positions.order.evidence == "none":
            raise unsettled_axes(path)
    except InputError as error:
        if error.notice.remedy != AXES_REMEDY:
            raise
        remedy = Text(
            "Head the columns by what they hold: photo, east, north, height (or longitude, latitude).",
            "请按各列的实际内容写表头：像片、东坐标、北坐标、高程（或经度、纬度）。",
        )
        raise InputError(error.notice.cause, remedy, path) from error
    deviations = np.where(positions.deviations > 0, positions.deviations, np.nan)
    return replace(positions, deviations=deviations, notices=(positions.order.notice(path), *positions.notices))


def _looks_like_gcp_list(row: Row) -> bool:
    return (
        len(row.cells) >= 6 and sum(map(is_number, row.cells[:5])) >= 4 and any(map(_PHOTO_FILE.search, row.cells[5:]))
    )


def _with_whole_photo_name(row: Row) -> Row:
    """Put together a file name that spaces have split."""
    last = next((at for at in range(5, len(row.cells)) if _PHOTO_FILE.search(row.cells[at])), 5)
    if last > 5 and is_number(row.cells[5]):
        return row
    return replace(row, cells=(*row.cells[:5], " ".join(row.cells[5 : last + 1]), *row.cells[last + 1 :]))


def _with_point_names(layout: Layout) -> Layout:
    """Rows with no name take that of a row with the same coordinates, or are numbered as they come."""
    column = layout.columns.get("name", layout.width)
    ground = [at for field, at in layout.columns.items() if field not in ("name", *_PIXEL_FIELDS)]
    places = [tuple(row.cell(at) for at in ground) for row in layout.data]
    names = {place: row.cell(column) for place, row in zip(places, layout.data, strict=True) if row.cell(column)}
    rows = []
    for place, row in zip(places, layout.data, strict=True):
        name = row.cell(column) or names.setdefault(place, f"GCP-{len(names) + 1}")
        rows.append(replace(row, cells=(*map(row.cell, range(column)), name, *row.cells[column + 1 :])))
    return replace(
        layout, data=tuple(rows), columns=layout.columns | {"name": column}, width=max(layout.width, column + 1)
    )


def _marks_layout(table: Table, point_names: set[str]) -> Layout:
    layout = table.layout(_MARK_FIELDS)
    if not layout.columns:
        is_point = [sum(row.cell(column) in point_names for row in layout.data) for column in (0, 1)]
        name = int(is_point[1] > is_point[0])
        layout = replace(layout, columns={"name": name, "photo": 1 - name, "column": 2, "row": 3})
    if layout.columns.keys() != _MARK_FIELDS.keys():
        raise InputError(
            Text(
                f"The header lacks a column of the marks table: {layout.header}",
                f"刺点表的表头缺少必需的列：{layout.header}",
            ),
            Text("Head the columns point, photo, column, row.", "请将各列命名为：点名、像片、列号、行号。"),
            table.path,
        )
    table.require_even_rows(layout)
    return layout


def _marks(table: Table, layout: Layout) -> list[Mark]:
    at = layout.columns
    return [
        Mark(
            table.name(row, at["name"]),
            table.name(row, at["photo"]),
            (table.number(row, at["column"]), table.number(row, at["row"])),
            row.line,
        )
        for row in layout.data
    ]
