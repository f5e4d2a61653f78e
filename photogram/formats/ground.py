"""Read control points with their marks."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from control.formats.axes import Axes
from control.formats.points import (
    PHOTO_NAME,
    POINT_FIELDS,
    POINT_NAME,
    PointList,
    points_from,
)
from control.formats.table import Layout, Row, Table, is_number, read_table
from control.geodesy.crs import CoordinateSystem
from control.messages import InputError, Notice, Text
from photogram.formats.metashape import read_markers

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
_OPTIONAL_FIELDS = {
    "deviation": "sd|sigma|σ|中误差",
    "camera": "camera|相机",
    "code": "code|编码|简码",
}
_GCP_LIST_COLUMNS = {"x": 0, "y": 1, "height": 2, "column": 3, "row": 4, "photo": 5, "name": 6}
_PHOTO_FILE = re.compile(r"\.(jpe?g|tiff?|png)$", re.IGNORECASE)


@dataclass(frozen=True)
class Mark:
    point: str
    photo: str
    pixel: tuple[float, float]
    line: int
    deviation: float | None = None
    camera: str = ""
    code: str = ""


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
    points, marks = _points_and_marks(path, crs, axes)
    if marks_path is None:
        return MarkedPoints(points, tuple(marks), path)
    cause = Text("The marks in this file give way to those of --marks.", "该文件中的刺点已由 --marks 的刺点取代。")
    replaced = [Notice(cause, None, path)] if marks else []
    marks, notices = read_marks(marks_path, points.names)
    return MarkedPoints(points, tuple(marks), marks_path, (*notices, *replaced))


def _points_and_marks(path: Path, crs: CoordinateSystem | None, axes: Axes | None) -> tuple[PointList, list[Mark]]:
    if path.suffix.lower() == ".xml":
        points, rows = read_markers(path, crs)
        return points, [Mark(*row) for row in rows]
    table = read_table(path)
    layout = table.layout(_PIXEL_FIELDS | POINT_FIELDS)
    is_gcp_list = not layout.columns and _looks_like_gcp_list(layout.data[0])
    if is_gcp_list:
        data = tuple(map(_with_whole_photo_name, layout.data))
        layout = replace(layout, data=data, columns=_GCP_LIST_COLUMNS, width=max(len(row.cells) for row in data))
    has_marks = _PIXEL_FIELDS.keys() <= layout.columns.keys()
    if has_marks:
        layout = _with_point_names(layout)
    east_first = is_gcp_list or "geo_x" in layout.header or "GCP measured" in layout.header or path.suffix == ".app"
    points = points_from(table, layout, crs, axes, east_first=east_first, partial=not is_gcp_list).without_repeats()
    marks = _marks(table, layout) if has_marks else []
    return points, marks


def read_marks(path: Path, point_names: Collection[str] = ()) -> tuple[list[Mark], tuple[Notice, ...]]:
    """A table of point, photo, column and row, or Metashape's markers. The names tell the order of bare columns."""
    if path.suffix.lower() == ".xml":
        return [Mark(*row) for row in read_markers(path, None)[1]], ()
    table = read_table(path)
    layout = _marks_layout(table, point_names)
    return _marks(table, layout), layout.notices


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


def _marks_layout(table: Table, point_names: Collection[str]) -> Layout:
    layout = table.layout(_MARK_FIELDS | _OPTIONAL_FIELDS)
    if not layout.columns:
        is_point = [sum(row.cell(column) in point_names for row in layout.data) for column in (0, 1)]
        name = int(is_point[1] > is_point[0])
        layout = replace(layout, columns={"name": name, "photo": 1 - name, "column": 2, "row": 3})
    if not layout.columns.keys() >= _MARK_FIELDS.keys():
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
            abs(table.number(row, at["deviation"])) if row.cell(at.get("deviation")) else None,
            row.cell(at.get("camera")),
            row.cell(at.get("code")),
        )
        for row in layout.data
    ]
