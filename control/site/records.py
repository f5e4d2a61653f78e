"""The tables of site surveys: rows of named cells, with or without a place."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from control.formats.axes import Axes
from control.formats.points import POINT_FIELDS, PointList, points_from, unsettled_axes
from control.formats.table import Layout, Row, Table, read_table
from control.geodesy.crs import CoordinateSystem
from control.messages import InputError, Notice, Text, listed

PLACE = {field: POINT_FIELDS[field] for field in ("name", "east", "north", "x", "y", "height", "crs")}
CHAINAGE = "chainage|里程|桩号|累计平距 station"
_METRES_PER = {"": 1.0, "m": 1.0, "米": 1.0, "cm": 0.01, "厘米": 0.01, "mm": 0.001, "毫米": 0.001}
_METRES_PER |= {"km": 1000.0, "千米": 1000.0, "公里": 1000.0, "ft": 0.3048}
_KILOMETRES = re.compile(r"[A-Za-z]{0,3}(\d{1,9})\s*\+\s*(\d{1,3}(?:\.\d*)?)")
_MOMENT = re.compile(
    r"(?:(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?)?[ T]*(?:(\d\d?):(\d\d)(?::(\d\d)(\.\d+)?)?)?", re.ASCII
)
_TOTAL = re.compile("total|sum|合计|总计", re.IGNORECASE)
# The day of a time that names none.
UNDATED = datetime(1900, 1, 1)


def parse_moment(text: str) -> datetime | None:
    """A date with the year first, a time of day, or both."""
    parts = _MOMENT.fullmatch(text.strip())
    if not parts or not text.strip():
        return None
    year, month, day = map(int, parts.groups()[:3]) if parts[1] else UNDATED.timetuple()[:3]
    hour, minute, second = (int(part or 0) for part in parts.groups()[3:6])
    try:
        return datetime(year, month, day, hour, minute, second, int(1e6 * float(parts[7] or 0)))
    except ValueError:
        return None


def parse_chainage(text: str) -> float | None:
    """From K1+234.5."""
    parts = _KILOMETRES.fullmatch(text.strip())
    return 1000 * int(parts[1]) + float(parts[2]) if parts else None


@dataclass(frozen=True)
class Records:
    table: Table
    layout: Layout

    @classmethod
    def read(cls, path: Path, fields: Mapping[str, str], required: Sequence[str] = ()) -> "Records":
        table = read_table(path)
        layout = table.layout(fields)
        table.require_columns(layout, required)
        table.require_even_rows(layout)
        _require_every_row(table, layout)
        header = next((row for row in table.rows if row.text == layout.header), None)
        # A misspelt heading must not make an optional column vanish in silence.
        cells = enumerate(header.cells if header else ())
        if unread := listed(cell for at, cell in cells if cell and at not in layout.columns.values()):
            cause = Text(f"These columns were not read: {unread}.", f"下列各列未予读取：{unread}。")
            remedy = Text("If they matter, head them as in docs/site.md.", "如需使用，请按 docs/site.md 书写表头。")
            layout = replace(layout, notices=(*layout.notices, Notice(cause, remedy, path)))
        return cls(table, layout)

    def __len__(self) -> int:
        return len(self.layout.data)

    def points(self, crs: CoordinateSystem, axes: Axes | None) -> PointList:
        """One for each row, with NaN for what it lacks."""
        points = points_from(self.table, self.layout, crs, axes, partial=True)
        if points.order.evidence == "none":
            raise unsettled_axes(points.path)
        return replace(points, notices=(points.order.notice(points.path), *points.notices))

    def texts(self, field: str) -> list[str]:
        return [cell for _, cell in self._cells(field)]

    def numbers(self, field: str) -> np.ndarray:
        """NaN where a cell is empty."""
        column = self.layout.columns.get(field, 0)
        return np.array([self.table.number(row, column) if cell else np.nan for row, cell in self._cells(field)])

    def metres(self, field: str, usual_unit: str = "m") -> np.ndarray:
        return self.numbers(field) * self._metres_per(field, usual_unit)

    def chainages(self, field: str = "chainage") -> np.ndarray:
        found = np.full(len(self), np.nan)
        for at, (row, cell) in enumerate(self._cells(field)):
            if (written := parse_chainage(cell)) is not None:
                found[at] = written
            elif cell:
                found[at] = self.table.number(row, self.layout.columns[field]) * self._metres_per(field, "m")
        return found

    def moments(self, field: str) -> list[datetime]:
        found = [parse_moment(cell) for cell in self.texts(field)]
        self.require(
            np.array([moment is not None for moment in found]),
            Text("The time cannot be read.", "无法识别时间。"),
            Text("Write 2025-06-01 08:30, or 08:30.", "请写成 2025-06-01 08:30 或 08:30。"),
        )
        return [moment for moment in found if moment]

    def choices(self, field: str, patterns: Mapping[str, str]) -> list[str]:
        """The key of the pattern that each cell matches."""
        found = [
            next((key for key, pattern in patterns.items() if re.fullmatch(pattern, cell, re.IGNORECASE)), "")
            for cell in self.texts(field)
        ]
        self.require(
            np.array(found) != "",
            Text(f"The {field} in this row is not known.", f"无法识别该行的 {field}。"),
            Text(f"Write one of {listed(patterns)}.", f"请写 {listed(patterns)} 之一。"),
        )
        return found

    def require(self, is_sound: np.ndarray, cause: Text, remedy: Text | None = None) -> None:
        for at in np.flatnonzero(~is_sound):
            remedy = remedy or Text("Correct the row, or delete it.", "请改正或删除该行。")
            raise self.table.error(self.layout.data[at], cause, remedy)

    def _cells(self, field: str) -> Iterator[tuple[Row, str]]:
        return ((row, row.cell(self.layout.columns.get(field))) for row in self.layout.data)

    def _metres_per(self, field: str, usual_unit: str) -> float:
        unit = self.layout.units.get(field) or usual_unit
        if unit not in _METRES_PER:
            cause = Text(f'"{unit}" in the heading of {field} is no unit of length.', f"表头中的“{unit}”不是长度单位。")
            raise InputError(cause, Text("Write m, cm, mm or km.", "请写 m、cm、mm 或 km。"), self.table.path)
        return _METRES_PER[unit]


def _require_every_row(table: Table, layout: Layout) -> None:
    """In a list whose order matters, a row that is passed over changes the line, and so does a total that is not."""
    lines = {row.line for row in layout.data}
    first, last = min(lines), max(lines)
    for row in table.rows:
        is_lost = row.line not in lines and not row.is_comment and row.text != layout.header
        if (is_lost and (first < row.line < last or parse_chainage(row.cell(0)) is not None)) or (
            row.line in lines and _TOTAL.fullmatch(row.cell(0))
        ):
            cause = Text(f"This is no row of data: {row.text}", f"该行不是数据行：{row.text}")
            raise table.error(row, cause, Text("Complete it, or begin it with #.", "请补全，或在行首加 # 注释掉。"))
