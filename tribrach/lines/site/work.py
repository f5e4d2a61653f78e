"""What the site commands share: reading their tables, and giving each table and drawing to the report and to a file."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.angles import format_angle
from control.formats.books import Corrections
from control.formats.points import PointList
from control.formats.text import inert
from control.geodesy.crs import LOCAL
from control.messages import InputError, Notice, Text, listed
from control.site.alignment import Alignment
from control.site.records import PLACE, Records
from control.standards import Check, Limit
from mapping.drawing import Drawing, as_figure, plain_text, write_drawings_dxf, write_pdf
from tribrach.language import choose_language
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job
from tribrach.lines.options import JobOptions
from tribrach.reports.document import Facts, Figure, Figures, Paragraph, Section, Table, Words, number

# The usual rods, and an instrument whose constants are applied already.
USUAL_CORRECTIONS = Corrections((4.687, 4.787), 0.14, 0.0, 0.0, None, 0.85)
_MOST_NAMED, _MOST_PREVIEWS, _PREVIEW_PIXELS = 20, 3, 1500


@dataclass(frozen=True)
class Column:
    key: str
    """Its name in JSON and CSV, where lengths are metres and angles, whose keys end in `_deg`, are degrees."""
    heading: Words
    digits: int = 3
    factor: float = 1.0
    """For the report alone, which may show millimetres."""

    def shown(self, value: Any) -> Words:
        if isinstance(value, bool | np.bool_):
            return Text("yes", "是") if value else Text("no", "否")
        if isinstance(value, str):
            return value
        if value is not None and math.isfinite(value) and self.key.endswith("_deg"):
            return format_angle(math.radians(value), self.digits)
        return number(None if value is None else value * self.factor, self.digits)

    def written(self, value: Any) -> str:
        if isinstance(value, str | bool | np.bool_):
            return inert(value) if isinstance(value, str) else str(value).lower()
        digits = 7 if self.key.endswith("_deg") else max(self.digits + round(math.log10(self.factor)), 0)
        return "" if value is None or not math.isfinite(value) else f"{value:z.{digits}f}"


def in_mm(key: str, en: str, zh: str, digits: int = 1) -> Column:
    return Column(key, Text(f"{en} mm", f"{zh} mm"), digits, 1000)


NAME = Column("name", POINT)
NORTH, EAST, HEIGHT = map(Column, ("north", "east", "height"), COORDINATE_HEADINGS)
CHAINAGE = Column("chainage", Text("Chainage m", "里程 m"))
_CONTINUOUS = Column("continuous", Text("Continuous m", "连续里程 m"))
AZIMUTH = Column("azimuth_deg", Text("Azimuth", "方位角"), 1)
DISTANCE = Column("distance", Text("Distance m", "距离 m"))


def some(names: Iterable[object]) -> str:
    names = list(names)
    return listed(names[:_MOST_NAMED]) + (f" … ({len(names)})" if len(names) > _MOST_NAMED else "")


def staked(
    alignment: Alignment, columns: Sequence[Column], rows: Iterable[Sequence[Any]]
) -> tuple[Sequence[Column], Iterable[Sequence[Any]]]:
    """A table with its chainages as the stakes read. Past an equation one may repeat, so the unbroken one is added."""
    if not alignment.equations:
        return columns, rows
    at = columns.index(CHAINAGE)
    return (*columns, _CONTINUOUS), ([*r[:at], float(alignment.staked(r[at])), *r[at + 1 :], r[at]] for r in rows)


def rms(values: Any) -> float | None:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else None


class SiteJob(Job):
    def __init__(self, command: str, options: JobOptions, out: Path | str, products: Sequence[str]) -> None:
        """`products` are the stems of its tables and drawings. Those of an earlier run must not pass for this one's."""
        super().__init__(f"site {command}", options, out)
        self.language = choose_language(options.lang)
        for path in (self.out / f"{stem}.{suffix}" for stem in products for suffix in ("csv", "pdf", "dxf")):
            if path.resolve() not in self._inputs and (self.out / "job.toml").is_file():
                path.unlink(missing_ok=True)

    def rule(self, name: str, case: str = "", **more: Any) -> Limit:
        """A limit of one class or kind of work."""
        site = {"scale": self.options.scale or 500, "terrain": self.options.terrain or "flat"}
        return self.standard.limit(name, order=case, **site | more)

    def graded(self, name: str, grade: str | None) -> Limit:
        lacking = Text("No --grade was given, so there is no limit to meet.", "未指定 --grade，没有可对照的限差。")
        found = self.rule(name, grade or "")
        return found if grade else Limit(found.standard, found.clause, None, found.unit, found.force, lacking)

    def interval(self, given: float | None, scale: int) -> float:
        """Of contours."""
        usual = self.rule("contour_interval", scale=scale).value
        if not (given or usual):
            cause = Text(
                f"The standard has no contour interval at 1:{scale}.", f"该规范未规定 1:{scale} 的基本等高距。"
            )
            raise InputError(
                cause, Text("Give --interval, or another --scale.", "请给出 --interval，或改用其他 --scale。")
            )
        return given or usual or 0

    def scale(self, usual: int) -> int:
        if self.options.scale is None:
            self.notices.append(
                Notice(Text(f"No --scale was given, so 1:{usual} was used.", f"未指定 --scale，已按 1:{usual} 处理。"))
            )
        return self.options.scale or usual

    def require(self, id: str, title: Text, lacking: Text | None, remedy: Text, file: Path | None = None) -> None:
        """A condition of any pass. When it is not met, the user is also told what to do."""
        self.checks.append(Check.precondition(id, title, lacking))
        self.notices += [Notice(lacking, remedy, file)] if lacking else []

    def at_least(self, id: str, title: Text, cases: Iterable[tuple[str, float | None, Limit]]) -> None:
        self.checks += Check.worst_of(Check.at_least(id, title, value, limit).at(at) for at, value, limit in cases)

    def points(self, path: Path, *, partial: bool = True) -> PointList:
        points = self.in_job_system(self.read_points(path))
        for row in np.flatnonzero(np.isnan(points.coordinates[:, : 2 if partial else 3]).any(axis=1)):
            raise _incomplete(points, int(row))
        return points

    def records(
        self, path: Path, fields: Mapping[str, str], required: Sequence[str] = (), *, placed: bool = True
    ) -> tuple[Records, PointList]:
        """A table of points with more columns. Unless `placed`, a row may lack its coordinates."""
        records = Records.read(path, {**fields, **{k: v for k, v in PLACE.items() if k not in fields}}, required)
        points = self.in_job_system(records.points(self.system or LOCAL, self.options.axes))
        for row in np.flatnonzero(np.isnan(points.coordinates[:, 0])) if placed else ():
            raise _incomplete(points, int(row))
        return records, points

    def matched(self, names: Sequence[str], other: PointList) -> tuple[list[int], list[int]]:
        """The rows, in each, of the points that a second table repeats. Its other points are named."""
        row_of = {name: row for row, name in reversed(list(enumerate(names)))}
        theirs = [row for row, name in enumerate(other.names) if name in row_of]
        if strangers := some(name for name in other.names if name not in row_of):
            cause = Text(
                f"These points match none, and were not used: {strangers}.",
                f"下列点没有同名点，未予采用：{strangers}。",
            )
            self.require(
                "points.matched",
                Text("Every name is known", "点名均能对应"),
                cause,
                Text("Make the names agree.", "请使点名一致。"),
                other.path,
            )
        return [row_of[other.names[row]] for row in theirs], theirs

    def require_independent(self, differences: np.ndarray) -> None:
        """A copy of the points checks nothing."""
        if np.isfinite(differences).any() and np.nanmax(np.abs(differences)) < 1e-6:
            same = Text("The check only repeats the figures that it checks.", "检查数据与被检查的数据完全相同。")
            self.checks.append(
                Check.precondition("check.independent", Text("The check is independent", "检查数据独立"), same)
            )

    def table(
        self, title: Text, columns: Sequence[Column], rows: Iterable[Sequence[Any]], file: str = ""
    ) -> list[dict[str, Any]]:
        """Into the report, and into `file` if one is named. Returns the rows for JSON."""
        rows = [list(zip(columns, row, strict=True)) for row in rows]
        if rows:
            shown = [[column.shown(value) for column, value in row] for row in rows]
            self.sections.append(Section(title, [Table([column.heading for column in columns], shown)]))
        if rows and file:
            self.write_csv(file, [column.key for column in columns], ([c.written(v) for c, v in row] for row in rows))
        return [{column.key: value for column, value in row} for row in rows]

    def facts(self, title: Text, values: Sequence[tuple[Column, Any]]) -> dict[str, Any]:
        self.sections.append(Section(title, [Facts([(one.heading, one.shown(value)) for one, value in values])]))
        return {column.key: value for column, value in values}

    def write_csv(self, stem: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(headings)
        writer.writerows(rows)
        self.write_text(f"{stem}.csv", text.getvalue())

    def draw(self, stem: str, title: Text, drawings: Sequence[Drawing]) -> None:
        if not drawings:
            return
        for suffix, write in (("pdf", write_pdf), ("dxf", write_drawings_dxf)):
            with self.writing(f"{stem}.{suffix}") as path:
                write(drawings, path)
        figures = [
            Figure(f"{stem}.pdf  {page}", _preview(one)) for page, one in enumerate(drawings[:_MOST_PREVIEWS], 1)
        ]
        where = Text(
            f"At true size in {stem}.pdf and {stem}.dxf. Sheets: {len(drawings)}.",
            f"原尺寸图见 {stem}.pdf 和 {stem}.dxf，共 {len(drawings)} 幅。",
        )
        self.sections.append(Section(title, [Figures(figures), Paragraph(where)]))


def _preview(drawing: Drawing) -> bytes:
    picture = io.BytesIO()
    with plain_text():
        figure = as_figure(drawing)
        figure.savefig(picture, format="jpeg", dpi=_PREVIEW_PIXELS / max(figure.get_size_inches()))
    return picture.getvalue()


def _incomplete(points: PointList, row: int) -> Exception:
    name = points.names[row]
    cause = Text(f"{name} lacks a coordinate.", f"{name} 的坐标不全。")
    return InputError(
        cause, Text("Fill it in, or delete the row.", "请补全或删除该行。"), points.path, points.lines[row]
    )
