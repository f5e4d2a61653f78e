"""Points beside a route: their chainage and offset, the clearance under them, and the check of its sections."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.points import PointList
from control.messages import Notice, Text
from control.site.alignment import Alignment
from control.site.earthwork import Grade
from control.standards import Limit
from mapping.dem.foreign import RASTER_SUFFIXES
from tribrach.lines.options.site import RouteOptions
from tribrach.lines.site.ground import Ground, SurveyedGround
from tribrach.lines.site.work import CHAINAGE, HEIGHT, NAME, Column, SiteJob, some, staked

_OFFSET = Column("offset", Text("Offset, right + m", "偏距（右正）m"))
_CROSSINGS = {
    "again": "secondheight|height2|again|复测高程",
    "ground": "ground(height)?|地面高程",
    "required": "required(clearance)?|要求净空|最小净空",
}


def _located(job: SiteJob, points: PointList, alignment: Alignment) -> tuple[np.ndarray, np.ndarray]:
    chainages, offsets = alignment.locate(points.coordinates)
    if beyond := some(np.array(points.names)[np.isnan(chainages)]):
        cause = Text(f"These points lie beyond the route's ends: {beyond}.", f"下列点位于线路起终点之外：{beyond}。")
        job.notices.append(
            Notice(cause, Text("They have no chainage; check them.", "其里程留空，请核对。"), points.path)
        )
    return chainages, offsets


def add_offsets(job: SiteJob, path: Path, alignment: Alignment) -> dict[str, Any]:
    points = job.points(path)
    rows = zip(points.names, *_located(job, points, alignment), points.coordinates[:, 2], strict=True)
    return {
        "points": job.table(
            Text("Chainage and offset", "里程与偏距"),
            *staked(alignment, (NAME, CHAINAGE, _OFFSET, HEIGHT), rows),
            "offsets",
        )
    }


def add_crossings(
    job: SiteJob, path: Path, alignment: Alignment, ground: Ground | None, grade: Grade | None
) -> list[dict[str, Any]]:
    records, points = job.records(path, _CROSSINGS, ("height",))
    first, again = points.coordinates[:, 2], records.metres("again")
    records.require(np.isfinite(first), Text("The crossing has no height.", "该跨越点没有高程。"))
    chainages, offsets = _located(job, points, alignment)
    heights, below = np.nanmean([first, again], axis=0), records.metres("ground")
    below = np.where(np.isnan(below), ground(points.coordinates[:, :2]), below) if ground else below
    clearances, finished = heights - below, heights - (grade(chainages) if grade else np.nan)
    errors = [(name, gap, job.rule("clearance_error")) for name, gap in zip(points.names, first - again, strict=True)]
    job.hold("crossings.error", Text("Two measurements of a clearance", "净空高两次测定较差"), errors, required=True)
    own = Text("The limit is the table's own.", "限值由跨越表给出。")
    job.at_least(
        "crossings.clearance",
        Text("Clearance", "净空高"),
        (
            (name, clearance if np.isfinite(clearance) else None, Limit("user", "", least, "m", note=own))
            for name, clearance, least in zip(
                points.names, finished if grade else clearances, records.metres("required"), strict=True
            )
            if np.isfinite(least)
        ),
    )
    if bare := some(np.array(points.names)[np.isnan(below)]):
        cause = Text(
            f"There is no ground under {bare}, and so no clearance.", f"{bare} 下方没有地面高程，无法计算净空。"
        )
        job.require(
            "crossings.ground",
            Text("Every crossing has ground", "各跨越点均有地面高程"),
            cause,
            Text("Fill in the column ground.", "请填写地面高程列。"),
            path,
        )
    columns = (
        *(NAME, CHAINAGE, _OFFSET, HEIGHT),
        Column("clearance", Text("Over the ground m", "距地面净空 m"), 2),
        Column("design_clearance", Text("Over the grade line m", "距设计线净空 m"), 2),
    )
    rows = zip(points.names, chainages, offsets, heights, clearances, finished, strict=True)
    return job.table(Text("Crossings", "交叉跨越"), *staked(alignment, columns, rows), "crossings")


def check_ground(job: SiteJob, options: RouteOptions, alignment: Alignment, ground: Ground | None) -> dict[str, Any]:
    if not (options.check and ground):
        job.unjudged(
            "sections.height", Text("No ground points were given with --check.", "未用 --check 给出地面检查点。")
        )
        return {}
    points, road = job.points(options.check, partial=False), options.road or "third"
    chainages, offsets = _located(job, points, alignment)
    surveyed, on_line = points.coordinates[:, 2], np.isfinite(chainages)
    errors = np.where(on_line, ground(points.coordinates[:, :2]) - surveyed, np.nan)
    # The rise is the ground data's own, so that a check point's error does not widen its limit.
    rises = np.nan_to_num(surveyed + errors - ground(alignment.place(np.nan_to_num(chainages, nan=alignment.start))))
    least = job.rule("section_error")
    per_rise, per_offset = (job.rule(f"section_height_per_{name}", road).value or 0 for name in ("rise", "offset"))
    limits = [
        replace(least, value=least.value and least.value + per_rise * abs(rise) + per_offset * abs(offset))
        for rise, offset in zip(rises.tolist(), np.nan_to_num(offsets).tolist(), strict=True)
    ]
    job.hold(
        "sections.height",
        Text("Error of a section's height", "横断面高程误差"),
        zip(points.names, errors, limits, strict=True),
        required=True,
    )
    if isinstance(ground, SurveyedGround):
        _check_distances(job, options, alignment, ground.points, points)
    if options.ground and options.ground.suffix.lower() not in RASTER_SUFFIXES:
        job.require_independent(errors)
    columns = (
        NAME,
        CHAINAGE,
        _OFFSET,
        Column("d_height", Text("Error m", "较差 m")),
        Column("limit", Text("Limit m", "限差 m")),
    )
    rows = zip(points.names, chainages, offsets, errors, (limit.value for limit in limits), strict=True)
    return {"check": job.table(Text("Check points", "检查点"), *staked(alignment, columns, rows))}


def _check_distances(
    job: SiteJob, options: RouteOptions, alignment: Alignment, first: PointList, again: PointList
) -> None:
    """Of the points that the check names again on the same section. A DEM or a cloud has none to find again."""
    row_of = {name: row for row, name in enumerate(first.names)}
    if not (rows := [row for row, name in enumerate(again.names) if name in row_of]):
        return
    names = [again.names[row] for row in rows]
    along, offsets = alignment.locate(again.coordinates[rows])
    along_first, offsets_first = alignment.locate(first.coordinates[[row_of[name] for name in names]])
    least, share = (
        job.rule("section_error"),
        job.rule("section_distance_per_offset", options.road or "third").value or 0,
    )
    cases = (
        (name, own - offset, replace(least, value=least.value and least.value + share * abs(offset)))
        for name, own, offset, apart in zip(names, offsets_first, offsets, np.abs(along - along_first), strict=True)
        if apart < options.step / 2
    )
    job.hold("sections.distance", Text("Error of a section's distance", "横断面距离误差"), cases)
