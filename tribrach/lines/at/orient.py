"""The four classical problems, from tables of a name and its figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.table import read_table
from control.geodesy.crs import LOCAL
from control.messages import InputError, Notice, Text, listed
from control.standards import Check
from photogram import classical
from photogram.angles import ANGLE_NAMES, angles_from_camera
from photogram.formats.photos import PhotoIndex
from photogram.formats.positions import read_exposures
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job, coordinate_cells, points_json
from tribrach.lines.options.aerial import OrientOptions
from tribrach.reports.document import Facts, Section, Table, Words, number

_CENTRE = ("east", "north", "height")


def run_resection(options: OrientOptions, out: Path | str) -> dict[str, Any]:
    """Rows of name, x, y, then the ground's three coordinates."""
    job = Job("at resection", options, out)
    names, rows = _joined(job, options.files, (2, 3))
    estimate = classical.resection(
        rows[:, :2] - options.principal, _ground(options, rows[:, 2:]), _focal(options), options.angles
    )
    return _finish(
        job, Text("Resection", "空间后方交会"), (*_CENTRE, *ANGLE_NAMES[options.angles]), estimate, names, ("vx", "vy")
    )


def run_relative(options: OrientOptions, out: Path | str) -> dict[str, Any]:
    """Rows of name, x and y on the left photo, then on the right."""
    job = Job("at relative", options, out)
    names, rows = _joined(job, options.files, (2, 2))
    left, right = rows[:, :2] - options.principal, rows[:, 2:] - options.principal
    estimate = classical.relative_orientation(left, right, _focal(options), options.angles)
    return _finish(
        job,
        Text("Relative orientation", "相对定向"),
        (*ANGLE_NAMES[options.angles], "by/bx", "bz/bx"),
        estimate,
        names,
        ("q",),
    )


def run_absolute(options: OrientOptions, out: Path | str) -> dict[str, Any]:
    """Rows of name, the model's three coordinates, then the ground's."""
    job = Job("at absolute", options, out)
    names, rows = _joined(job, options.files, (3, 3))
    estimate = classical.absolute_orientation(rows[:, :3], _ground(options, rows[:, 3:]), options.angles)
    unknowns = (*_CENTRE, "scale", *ANGLE_NAMES[options.angles])
    return _finish(job, Text("Absolute orientation", "绝对定向"), unknowns, estimate, names, ("vE", "vN", "vH"))


def run_intersection(options: OrientOptions, out: Path | str) -> dict[str, Any]:
    """A table of name, x and y for each photo, called as the photo is in --pos."""
    job = Job("at intersection", options, out)
    remedy = Text(
        "Give --pos with a centre and three angles for each table, by its name.",
        "请用 --pos 按表名给出各像片的外方位元素。",
    )
    if options.pos is None:
        raise InputError(Text("The orientations are not given.", "没有给出外方位元素。"), remedy)
    exposures = read_exposures(options.pos, job.system or LOCAL, options.angles, is_oriented=True)
    job.system, index = exposures.points.system, PhotoIndex(exposures.points.names)
    sights: dict[str, list[np.ndarray]] = {}
    for path in options.files:
        found = index.find(path.stem)
        if len(found) != 1 or np.isnan(exposures.attitudes[found[0]]).any() or job.system.is_geographic:
            raise InputError(
                Text(f"{path.stem} has no orientation in a grid.", f"{path.stem} 没有平面坐标系下的外方位元素。"),
                remedy,
                options.pos,
            )
        pose = np.r_[
            exposures.points.coordinates[found[0]], angles_from_camera(exposures.attitudes[found[0]], options.angles)
        ]
        for name, at in _figures(job, path, 2).items():
            sights.setdefault(name, []).append(np.r_[np.subtract(at, options.principal), pose])
    rays = {name: np.array(rows) for name, rows in sights.items() if len(rows) > 1}
    _tell_unmatched(job, sights.keys() - rays.keys())
    if not rays:
        raise InputError(
            Text("No point is in two photos.", "没有同名点。"),
            Text("Check the names.", "请核对点名。"),
            options.files[0],
        )
    points = [
        classical.intersection(rows[:, :2], rows[:, 2:], _focal(options), options.angles) for rows in rays.values()
    ]
    coordinates, deviations = np.array([p.values for p in points]), np.array([p.deviations for p in points])
    job.write_points(list(rays), coordinates, deviations)
    job.data["points"] = points_json(list(rays), coordinates)
    table = [
        [name, *coordinate_cells(point.values, 3), number(point.sigma0, 4)]
        for name, point in zip(rays, points, strict=True)
    ]
    title = Text("Intersection", "空间前方交会")
    job.sections.append(Section(title, [Table((POINT, *COORDINATE_HEADINGS, "σ₀"), table)]))
    return _unjudged(job, title)


def _figures(job: Job, path: Path, count: int) -> dict[str, list[float]]:
    table = read_table(path)
    layout, found = table.layout({}), dict[str, list[float]]()
    job.notices += layout.notices
    for row in layout.data:
        if len(row.cells) != count + 1 or row.cell(0) in found:
            cause = Text(
                f"Each row must have a name of its own and {count} figures.",
                f"每行须为一个不重复的点名和 {count} 个数。",
            )
            raise table.error(row, cause, Text("Correct the row, or delete it.", "请改正或删除该行。"))
        found[table.name(row, 0)] = [table.number(row, column + 1) for column in range(count)]
    return found


def _joined(job: Job, files: Sequence[Path], counts: tuple[int, int]) -> tuple[list[str], np.ndarray]:
    """One table with both groups of figures, or a table for each."""
    if len(files) > 2:
        raise InputError(
            Text("There are too many tables.", "文件过多。"),
            Text("Give one or two.", "请给出一个或两个文件。"),
            files[2],
        )
    tables = [
        _figures(job, path, count)
        for path, count in zip(files, counts if len(files) == 2 else [sum(counts)], strict=True)
    ]
    names = [name for name in tables[0] if name in tables[-1]]
    _tell_unmatched(job, tables[0].keys() ^ tables[-1].keys())
    return names, np.reshape(
        [[value for table in tables for value in table[name]] for name in names], (-1, sum(counts))
    )


def _tell_unmatched(job: Job, names: set[str]) -> None:
    if alone := listed(sorted(names)):
        job.notices.append(
            Notice(Text(f"In one table only, so not used: {alone}.", f"下列点只出现在一个表中，未予使用：{alone}。"))
        )


def _ground(options: OrientOptions, points: np.ndarray) -> np.ndarray:
    return points[:, [1, 0, 2]] if options.axes == "ne" else points


def _focal(options: OrientOptions) -> float:
    if options.focal is None:
        raise InputError(
            Text("The focal length is not given.", "没有给出焦距。"), Text("Give --focal.", "请给出 --focal。")
        )
    return options.focal


def _finish(
    job: Job,
    title: Text,
    unknowns: Sequence[str],
    estimate: classical.Estimate,
    names: list[str],
    residuals: Sequence[str],
) -> dict[str, Any]:
    rows: list[list[Words]] = []
    for name, value, deviation in zip(unknowns, estimate.values, estimate.deviations, strict=True):
        digits, is_angle = 4 if name in _CENTRE else 7, name in ANGLE_NAMES["opk"]
        rows.append(
            [name, number(value, digits), number(deviation, digits), number(np.degrees(value), 5) if is_angle else ""]
        )
    misses: list[list[Words]] = [
        [name, *(number(v, 4) for v in row)] for name, row in zip(names, estimate.residuals, strict=True)
    ]
    headings = (
        Text("Unknown", "未知数"),
        Text("Value; angles in radians", "平差值（角度为弧度）"),
        "σ",
        Text("Degrees", "度"),
    )
    job.sections.append(
        Section(
            title,
            [Table(headings, rows), Facts([("σ₀", number(estimate.sigma0, 4))]), Table((POINT, *residuals), misses)],
        )
    )
    job.data["orientation"] = {
        "values": dict(zip(unknowns, estimate.values, strict=True)),
        "sd": dict(zip(unknowns, estimate.deviations, strict=True)),
        "sigma0": estimate.sigma0,
        "residuals": dict(zip(names, estimate.residuals, strict=True)),
    }
    return _unjudged(job, title)


def _unjudged(job: Job, title: Text) -> dict[str, Any]:
    lacking = Text("One computation has no check points, so it has no verdict.", "单项计算没有检查点，不作结论。")
    job.checks.append(Check.precondition("orientation.checked", Text("The result is checked", "成果有检核"), lacking))
    return job.finish(title)
