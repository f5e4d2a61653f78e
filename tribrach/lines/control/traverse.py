"""The traverse sheet."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from control.formats import books
from control.formats.angles import ARCSECOND, format_angle
from control.formats.fieldwork import format_of
from control.formats.table import read_table
from control.messages import InputError, Notice, Text
from control.traverse.sheet import Sheet, compute_traverse
from tribrach.lines.control.closures import check_shapes, likely_fault, sheet_checks
from tribrach.lines.control.network import adjust_fieldwork
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job, points_json
from tribrach.lines.options import NetworkOptions
from tribrach.reports.document import Facts, Figure, Figures, Section, Table, Words, number, ratio
from tribrach.reports.maps import drawing

_TITLE = Text("Traverse report", "导线测量报告")
_KINDS = {
    "closed": Text("closed", "闭合导线"),
    "connecting": Text("connecting", "附合导线"),
    "unoriented": Text("unoriented", "无定向导线"),
    "open": Text("open", "支导线"),
}


def run_traverse(options: NetworkOptions, out: Path | str) -> dict[str, Any]:
    job, path = Job("control traverse", options, out), options.files[0]
    if len(options.files) > 1 or format_of(path) != "traverse":
        return adjust_fieldwork(job, options, _TITLE)
    table = read_table(path)
    layout = table.layout(books.FIELDS["traverse"])
    rows, says_right = books.read_traverse(table, layout)
    if options.known or (options.angles and says_right not in (None, options.angles == "right")):
        cause = Text(
            "--known or --angles contradicts the sheet, which states those itself.",
            "计算表本身已给出已知点和左右角，与 --known 或 --angles 冲突。",
        )
        raise InputError(cause, Text("Leave the flag out.", "请去掉该选项。"), path)
    is_right = says_right or options.angles == "right"
    side = (
        Text("Angles were read as on the right.", "观测角按右角计算。")
        if is_right
        else Text("Angles were read as on the left.", "观测角按左角计算。")
    )
    sheet = compute_traverse(rows, right_angles=is_right, file=path)
    job.notices += [notice for notice in layout.notices if notice.line not in {row.line for row in rows}] + [
        Notice(side, None, path)
    ]
    angular, linear, length = sheet_checks(job, sheet)
    job.checks += [angular, linear, length]
    check_shapes(job, [sheet])
    job.notices += likely_fault(sheet, angular, linear, path)

    placed = {
        row.name: (at.imag, at.real, math.nan)
        for row, at in zip(sheet.rows, sheet.coordinates, strict=True)
        if np.isfinite(at)
    }
    coordinates = np.array(list(placed.values()))
    job.sections.append(_section(sheet))
    job.write_points(list(placed), coordinates)
    miss = sheet.misclosure
    job.data["traverse"] = {
        "kind": sheet.kind,
        "angular_misclosure_arcsec": None if sheet.angular_misclosure is None else sheet.angular_misclosure / ARCSECOND,
        "d_east": None if miss is None else miss.imag,
        "d_north": None if miss is None else miss.real,
        "length": sheet.length,
        "points": points_json(list(placed), coordinates),
    }
    return job.finish(_TITLE)


def _section(sheet: Sheet) -> Section:
    def angle(value: float | None) -> str:
        return "" if value is None or math.isnan(value) else format_angle(value)

    def pair(value: complex) -> list[str]:
        return [number(value.real), number(value.imag)] if np.isfinite(value) else ["", ""]

    rows: list[list[Words]] = [
        [
            row.name,
            angle(row.angle),
            "" if math.isnan(v) else number(v / ARCSECOND, 1, signed=True),
            angle(azimuth),
            "" if row.distance is None else number(row.distance),
            *pair(step),
            *pair(spread),
            *pair(at),
        ]
        for row, v, azimuth, step, spread, at in zip(
            sheet.rows,
            sheet.angle_corrections,
            sheet.azimuths,
            sheet.increments,
            sheet.increment_corrections,
            sheet.coordinates,
            strict=True,
        )
    ]
    headings = (
        POINT,
        Text("Angle", "观测角"),
        Text("v ″", "改正数 ″"),
        Text("Azimuth on", "至下点方位角"),
        Text("Distance on", "至下点边长"),
        "Δx",
        "Δy",
        "vx",
        "vy",
        *COORDINATE_HEADINGS[:2],
    )
    miss = complex(math.nan, math.nan) if sheet.misclosure is None else sheet.misclosure
    facts = Facts(
        [
            (Text("Kind", "导线形式"), _KINDS[sheet.kind]),
            ("fβ", "—" if sheet.angular_misclosure is None else f"{sheet.angular_misclosure / ARCSECOND:+.1f}″"),
            (
                "fx / fy / f",
                f"{number(miss.real, signed=True)} / {number(miss.imag, signed=True)} / {number(abs(miss))} m",
            ),
            ("ΣD / K", f"{sheet.length:.3f} m / {ratio(abs(miss) / sheet.length)}"),
        ]
    )
    figures, at = list[Figure](), sheet.coordinates[np.isfinite(sheet.coordinates)]
    pad = 0.1 * max(np.ptp(at.real), np.ptp(at.imag))
    with drawing(
        figures,
        Text("The traverse; ▲ is known", "导线略图，▲ 为已知点"),
        (at.imag.min() - pad, at.real.min() - pad, at.imag.max() + pad, at.real.max() + pad),
    ) as plot:
        plot.axes.plot(at.imag, at.real, "k.-", linewidth=0.7)
        for row, place in zip(sheet.rows, sheet.coordinates, strict=True):
            plot.axes.annotate(row.name, (place.imag, place.real), (4, 4), textcoords="offset points")
            plot.axes.plot(*([place.imag, place.real] if row.known is not None else [[], []]), "^", color="#b3261e")
    return Section(Text("Traverse sheet", "导线坐标计算表"), [Table(headings, rows), facts, Figures(figures)])
