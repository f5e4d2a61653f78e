"""Exploration lines: where the works lie on them, their sections, and the checks of their points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.angles import ARCSECOND
from control.messages import InputError, Notice, Text
from control.site.earthwork import stretches
from control.site.exploration import GROUND_KINDS, LineSection, grid_crossings, left_to_right
from control.site.frame import polar
from control.site.records import CHAINAGE as CHAINAGE_FIELD
from control.standards import Limit
from mapping.site.exploration import section_sheet
from mapping.site.profiles import thinned
from tribrach.lines.options.site import ExplorationOptions
from tribrach.lines.site.ground import open_ground
from tribrach.lines.site.work import AZIMUTH, CHAINAGE, EAST, HEIGHT, NAME, NORTH, Column, SiteJob, rms, some

_FIELDS = {
    "line": "line|勘探线号?|线号|剖面(编号|号)?",
    "kind": "kind|type|类型|类别",
    "chainage": CHAINAGE_FIELD,
    "depth": "depth|孔深|深度",
}
_KINDS = {
    "end": "end|端点",
    "control": "control|剖控点|剖面控制点",
    "station": "station|测站点?",
    "ground": "|ground|剖面点|地形点",
    "borehole": "borehole|钻孔",
    "major": "major|trench|pit|adit|探槽|探井|坑口|井口|重要地质点",
    "minor": "minor|(一般)?地质点",
}
_LINE = Column("line", Text("Line", "勘探线"))
# In metres. A longer line has lost a digit or a zone prefix.
_LONGEST = 100_000


@dataclass(frozen=True)
class _Surveyed:
    """The points of all lines that have coordinates of their own."""

    names: list[str]
    kinds: list[str]
    coordinates: np.ndarray


def run_exploration(options: ExplorationOptions, out: Path | str) -> dict[str, Any]:
    job = SiteJob("exploration", options, out, ("section_points", "grid_crossings", "sections"))
    scale = job.scale(2000)
    sections, surveyed = _read(job, options, scale)
    if options.ground:
        sections = list(_with_ground(job, options, options.ground, sections, scale))
    crossings = [grid_crossings(s.frame, s.chainages[0], s.chainages[-1], options.grid or scale / 10) for s in sections]

    lines = ((s.name, math.degrees(s.frame.azimuth), s.length) for s in sections)
    columns = (_LINE, replace(AZIMUTH, digits=0), Column("length", Text("Length m", "全长 m"), 2))
    job.data["exploration"] = data = {"lines": job.table(Text("Lines", "勘探线"), columns, lines)}
    data["points"] = _points(job, sections)
    rows = ((section.name, *one) for section, found in zip(sections, crossings, strict=True) for one in found)
    of_grid = (
        _LINE,
        Column("axis", Text("Grid line", "方格网线")),
        Column("value", Text("Its value", "坐标值"), 0),
        CHAINAGE,
    )
    data["crossings"] = job.table(
        Text("Where the map's grid crosses", "与方格网线的交点"), of_grid, rows, "grid_crossings"
    )
    if options.design:
        data["design"] = _check_design(job, options.design, scale, sections, surveyed)
    if options.check:
        data["check"] = _check_again(job, options, options.check, scale, surveyed)
    else:
        job.unjudged("works.plan", Text("No points were surveyed again for --check.", "未用 --check 给出复测点。"))
    drawn = [(s, found) for s, found in zip(sections, crossings, strict=True) if np.isfinite(s.ground[:, 1]).any()]
    job.draw("sections", Text("Sections", "勘探线剖面图"), [section_sheet(*one, scale, job.language) for one in drawn])
    return job.finish(Text("Exploration survey", "地质勘探工程测量成果"))


def _read(job: SiteJob, options: ExplorationOptions, scale: int) -> tuple[list[LineSection], _Surveyed]:
    records, points = job.records(options.points, _FIELDS, ("name", "kind"), placed=False)
    kinds, names, given = np.array(records.choices("kind", _KINDS)), np.array(points.names), records.chainages()
    lines = np.array(
        records.texts("line") if "line" in records.layout.columns else [options.points.stem] * len(records)
    )
    is_placed, depths = np.isfinite(points.coordinates[:, 0]), records.metres("depth")
    records.require(
        (lines != "") & (is_placed | (np.abs(given) < _LONGEST) & (kinds != "end")) & ~(depths < 0),
        Text(
            "A point needs its line, and coordinates or a chainage. An end needs coordinates. No depth is negative.",
            "各点须有线号，以及坐标或累计平距；端点须有坐标；孔深不得为负。",
        ),
    )
    near, sections = job.rule("section_plotting", scale=scale).value or 0, []
    for line in dict.fromkeys(lines.tolist()):
        ends = points.coordinates[(lines == line) & (kinds == "end")]
        if len(ends) != 2 or not 0 < (length := polar(*ends)[1]) < _LONGEST:
            cause = Text(
                f"Line {line} does not have two ends a sound distance apart.",
                f"勘探线 {line} 的端点不是两个，或间距不合理。",
            )
            raise InputError(
                cause, Text("Give two of its points the kind end.", "请将其两个点的类型写为“端点”。"), options.points
            )
        frame = left_to_right(*ends)
        along, right = frame.site_from_world(points.coordinates).T
        records.require(
            ~((lines == line) & (np.hypot(along, right) > 2 * _LONGEST)),
            Text("This point is far from its line.", "该点远离其勘探线。"),
        )
        if astray := some(names[(lines == line) & (np.abs(along - given) > near)]):
            cause = Text(
                f"The chainage of {astray} disagrees with the coordinates, which were used.",
                f"{astray} 的累计平距与坐标不符，已采用坐标。",
            )
            remedy = Text(
                "Chainages start at the west end, or at the north.", "累计平距应从西端（南北向时为北端）起算。"
            )
            job.require(
                "sections.chainage", Text("Chainages agree", "累计平距与坐标一致"), cause, remedy, options.points
            )
        chainages, offsets = np.where(is_placed, along, given), np.where(is_placed, -right, 0)
        rows = np.flatnonzero(lines == line)
        rows = rows[np.argsort(chainages[rows], kind="stable")]
        heights = points.coordinates[rows, 2]
        is_ground = (np.isin(kinds[rows], GROUND_KINDS) | (np.abs(offsets[rows]) <= near)) & np.isfinite(heights)
        # Ends and works alone do not show the ground between them.
        is_ground &= np.isin(kinds[rows], ("ground", "station")).any()
        ground = np.column_stack([chainages[rows], heights])[is_ground]
        sections.append(
            LineSection(
                line,
                frame,
                length,
                tuple(names[rows].tolist()),
                kinds[rows],
                chainages[rows],
                offsets[rows],
                heights,
                depths[rows],
                ground,
            )
        )
    if not options.ground and (bare := some(section.name for section in sections if not len(section.ground))):
        cause = Text(
            f"Line {bare} has no ground points, so it has no section.", f"勘探线 {bare} 没有剖面点，未绘剖面图。"
        )
        job.notices.append(Notice(cause, Text("Add them, or give --ground.", "请补充剖面点，或给出 --ground。")))
    return sections, _Surveyed(names[is_placed].tolist(), kinds[is_placed].tolist(), points.coordinates[is_placed])


def _with_ground(
    job: SiteJob, options: ExplorationOptions, path: Path, sections: list[LineSection], scale: int
) -> Iterator[LineSection]:
    steps = [np.linspace(s.chainages[0], s.chainages[-1], math.ceil(np.ptp(s.chainages)) + 1) for s in sections]
    plans = [s.frame.world_from_site(np.outer(along, (1, 0))) for s, along in zip(sections, steps, strict=True)]
    ground = open_ground(job, path, options.longest, np.vstack(plans), 0)
    for section, along, plan in zip(sections, steps, plans, strict=True):
        if len(section.ground):
            yield section
            continue
        heights = ground(plan)
        if gaps := some(f"{start:.0f} – {end:.0f} m" for start, end in along[stretches(np.isnan(heights))]):
            cause = Text(
                f"Line {section.name} leaves the ground data at {gaps}.",
                f"勘探线 {section.name} 在 {gaps} 超出地面数据范围。",
            )
            job.require(
                "sections.covered",
                Text("The whole line has ground", "全线均有地面高程"),
                cause,
                Text("It is left blank there.", "该处留空。"),
                path,
            )
        yield replace(section, ground=np.column_stack([along, heights])[thinned(along, heights, scale / 20_000)])


def _points(job: SiteJob, sections: list[LineSection]) -> list[dict[str, Any]]:
    rows = [
        (s.name, *row)
        for s in sections
        for east, north in [s.frame.world_from_site(np.column_stack([s.chainages, -s.offsets])).T]
        for row in zip(s.names, s.kinds.tolist(), s.chainages, s.offsets, s.heights, north, east, strict=True)
    ]
    columns = (
        *(_LINE, NAME, Column("kind", Text("Kind", "类型")), Column("chainage", Text("Along m", "累计平距 m"), 2)),
        *(Column("offset", Text("Offset, left + m", "偏离距（左正）m"), 2), replace(HEIGHT, digits=2), NORTH, EAST),
    )
    return job.table(Text("Points of the sections", "剖面测量成果表"), columns, rows, "section_points")


def _check_design(
    job: SiteJob, path: Path, scale: int, sections: list[LineSection], surveyed: _Surveyed
) -> list[dict[str, Any]]:
    design = job.points(path)
    # A design may hold points that were never staked out.
    planned = dict(zip(design.names, design.coordinates[:, :2], strict=True))
    actual = dict(zip(surveyed.names, surveyed.coordinates[:, :2], strict=True))
    factor = job.rule("works_set_out")
    cases = [
        (name, math.dist(place[:2], planned[name]), factor.times(job.rule("works_plan", kind, scale=scale).value, "m"))
        for name, kind, place in zip(surveyed.names, surveyed.kinds, surveyed.coordinates, strict=True)
        if name in planned
    ]
    job.hold(
        "works.set_out",
        Text("A mark from its design", "布设点位与设计位置之差"),
        cases or [(path.name, None, factor)],
        required=True,
    )
    turns = []
    for section in sections:
        marks = [
            n
            for n, kind in zip(section.names, section.kinds, strict=True)
            if kind in ("end", "control") and n in planned and n in actual
        ]
        for first, last in dict.fromkeys([*pairwise(marks), *pairwise(marks[:1] + marks[1:][-1:])]):
            azimuth, length = polar(actual[first], actual[last])
            turn = math.remainder(azimuth - polar(planned[first], planned[last])[0], math.tau)
            limit = job.rule("line_azimuth", scale=scale).times(1 / length / ARCSECOND if length else None, "arcsec")
            turns.append((f"{first} - {last}", turn / ARCSECOND, limit))
    job.hold("works.azimuth", Text("An azimuth less its design", "方位与设计值之差"), turns, required=True)
    columns = (
        NAME,
        Column("d_plan", Text("From its design m", "点位差 m")),
        Column("limit", Text("Limit m", "限差 m")),
    )
    return job.table(
        Text("Against the design", "布设检查"), columns, ((name, miss, limit.value) for name, miss, limit in cases)
    )


def _check_again(
    job: SiteJob, options: ExplorationOptions, path: Path, scale: int, surveyed: _Surveyed
) -> list[dict[str, Any]]:
    again = job.points(path)
    ours, theirs = job.matched(surveyed.names, again)
    errors, kinds = surveyed.coordinates[ours] - again.coordinates[theirs], np.array(surveyed.kinds)[ours]
    job.require_independent(errors)
    # A wider interval than the standard offers earns no looser limit.
    offered = job.standard.choices("contour_interval", scale=scale, terrain=options.terrain or "flat")
    interval = min(job.interval(options.interval, scale), max(offered, default=math.inf))
    names, across = [surveyed.names[row] for row in ours], np.hypot(*errors.T[:2])
    for axis, values, of_all, of_one in (
        ("plan", across, Text("Error in plan", "平面位置中误差"), Text("Largest error in plan", "最大平面位置误差")),
        (
            "height",
            errors[:, 2],
            Text("Error in height", "高程中误差"),
            Text("Largest error in height", "最大高程误差"),
        ),
    ):
        limits: dict[str, Limit] = {
            kind: job.rule(f"works_{axis}", kind, scale=scale, interval=interval) for kind in kinds
        }
        cases = ((kind, rms(values[(kinds == kind) & np.isfinite(values)]), limit) for kind, limit in limits.items())
        job.hold(f"works.{axis}", of_all, cases, required=True)
        largest = (limits[kind].times(job.rule("largest_error").value) for kind in kinds)
        job.hold(
            f"works.largest_{axis}",
            of_one,
            (c for c in zip(names, values, largest, strict=True) if math.isfinite(c[1])),
        )
    columns = (
        NAME,
        Column("d_plan", Text("In plan m", "平面较差 m")),
        Column("d_height", Text("In height m", "高程较差 m")),
    )
    return job.table(Text("Check points", "检查点"), columns, zip(names, across, errors[:, 2], strict=True))
