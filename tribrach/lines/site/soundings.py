"""From depths and water levels to the heights of a bed, checked by cross lines and contoured with its banks."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.geodesy.crs import LOCAL
from control.messages import InputError, Notice, Text
from control.site.records import PLACE, UNDATED, Records
from control.site.soundings import gauge_shares, line_spacings, meetings, out_of_order, segments
from control.standards import Check, Limit
from mapping.dlg.features import Feature, load_catalogue
from mapping.dlg.geopackage import write_geopackage
from mapping.site.paper import contours
from mapping.site.plans import sounding_plan
from tribrach.lines.cloud.tool import require_one_of
from tribrach.lines.options.site import SoundingsOptions
from tribrach.lines.site.work import EAST, HEIGHT, NAME, NORTH, Column, SiteJob, rms, some

_TIME = {"time": "time|datetime|时间|时刻|观测时间"}
_FIELDS = _TIME | {"line": "line|测线(号|名)?|断面号?", "depth": "depth|水深", "role": "role|type|类型|用途"}
_GAUGE = _TIME | {"level": "level|waterlevel|水位|潮位|水面高程 " + PLACE["height"]}
_GAUGE |= {"gauge": "gauge|station|水尺[名号]?|(水位|验潮)站名?|站名"} | {
    key: PLACE[key] for key in ("east", "north", "x", "y")
}
_ROLES = {"main": "|main|主测线|测深(断面)?", "cross": "cross|check|检查(线|断面)?"}
_LINE, _DEPTH = Column("line", Text("Line", "测线")), Column("depth", Text("Depth m", "水深 m"), 2)


def run_soundings(options: SoundingsOptions, out: Path | str) -> dict[str, Any]:
    require_one_of(options, "levels", "level")
    job = SiteJob("soundings", options, out, ("bed", "cross_lines", "soundings"))
    records, points = job.records(options.soundings, _FIELDS, ("line", "depth", *["time"] * bool(options.levels)))
    scale, depths, lines = job.scale(1000), records.metres("depth") + options.draft, np.array(records.texts("line"))
    records.require(
        (depths >= options.draft) & (lines != ""),
        Text("The line or the depth is missing, or the depth is negative.", "缺少测线号或水深，或水深为负。"),
    )
    if unknown := some(name for name in options.cross_lines if name not in lines):
        raise InputError(
            Text(f"There is no line {unknown}.", f"没有测线 {unknown}。"),
            Text("Correct --cross-lines.", "请改正 --cross-lines。"),
        )
    marked = lines[np.array(records.choices("role", _ROLES)) == "cross"]
    is_cross = np.isin(lines, [*marked, *options.cross_lines])
    records.require(
        np.full(len(records), not is_cross.all()), Text("Every line is a cross line.", "全部测线均为检查断面。")
    )
    plan = points.coordinates[:, :2]
    levels = (
        _levels(job, options, records, plan, options.levels) if options.levels else np.full(len(records), options.level)
    )
    bed = np.column_stack([plan, levels - depths])

    rows_of = defaultdict(list)
    for row, line in enumerate(lines.tolist()):
        rows_of[line].append(row)
    main, cross = ([np.array(rows) for rows in rows_of.values() if is_cross[rows[0]] == way] for way in (False, True))
    data = job.data.setdefault("soundings", {"count": len(bed), "without_level": np.isnan(levels).sum()})
    _check_layout(job, scale, bed, main, cross)
    data |= _check_crossings(job, options, scale, bed, depths, lines, (main, cross))
    columns = (NAME, _LINE, EAST, NORTH, HEIGHT, _DEPTH, Column("level", ""))
    rows = zip(points.names, lines.tolist(), *bed.T.tolist(), depths.tolist(), levels.tolist(), strict=True)
    job.write_csv("bed", [one.key for one in columns], (list(map(Column.written, columns, row)) for row in rows))

    # Cross lines check the bed, so they are no part of it.
    measured = bed[~is_cross & np.isfinite(levels)]
    land = job.points(options.land, partial=False).coordinates if options.land else np.zeros((0, 3))
    if not options.land:
        job.notices.append(
            Notice(
                Text(
                    "With no --land, the contours stop at the outermost soundings.",
                    "未给出 --land，等高线止于最外侧测深点。",
                )
            )
        )
    if len(measured):
        interval = job.interval(options.interval, scale)
        traced = contours(np.vstack([land, measured]), interval, options.longest)
        _write_contours(job, traced, interval)
        data |= {"interval": interval, "lowest": measured[:, 2].min(), "highest": measured[:, 2].max()}
        water, tracks = float(np.nanmean(levels)), [bed[rows] for rows in cross]
        job.draw(
            "soundings",
            Text("Map", "水下地形图"),
            [sounding_plan(measured, land, tracks, traced, water, interval, scale, job.language)],
        )
    return job.finish(Text("Soundings", "水域地形测量成果"))


def _levels(job: SiteJob, options: SoundingsOptions, soundings: Records, plan: np.ndarray, path: Path) -> np.ndarray:
    """Straight between a gauge's readings, and between gauges. NaN where one that is needed was not being read."""
    gauge = Records.read(path, _GAUGE, ("time", "level"))
    job.notices += gauge.layout.notices
    read, asked = (
        np.array([(moment - UNDATED).total_seconds() for moment in one.moments("time")]) for one in (gauge, soundings)
    )
    levels, names = gauge.metres("level"), np.array(gauge.texts("gauge"))
    gauges = [np.flatnonzero(names == name) for name in dict.fromkeys(names)]
    gauge.require((names != "") | (len(gauges) == 1), Text("The gauge is not named.", "缺少水尺名。"))
    shares = gauge_shares(_gauge_places(job, gauge, gauges), plan) if len(gauges) > 1 else np.ones((1, len(plan)))
    found, longest = np.zeros(len(plan)), 0.0
    for rows, share in zip(gauges, shares, strict=True):
        times, needed = read[rows], asked[share > 0]
        is_late = np.isin(np.arange(len(gauge)), rows[1:][np.diff(times) <= 0])
        gauge.require(
            np.isfinite(levels) & ~is_late,
            Text("The level is missing, or the time is no later than the last.", "缺少水位，或时间不晚于上一行。"),
            Text(
                "Give each gauge's readings in order, with dates if they pass midnight.",
                "请按时间顺序给出各水尺的读数；跨日时须写日期。",
            ),
        )
        found[share > 0] += share[share > 0] * np.interp(needed, times, levels[rows], np.nan, np.nan)
        used = np.searchsorted(times, needed[(needed > times[0]) & (needed <= times[-1])])
        longest = (times[used] - times[used - 1]).max(initial=longest)
    lacking = None
    if outside := some(row.line for row, level in zip(soundings.layout.data, found, strict=True) if math.isnan(level)):
        lacking = Text(
            f"The soundings on lines {outside} were taken before or after the gauge was read.",
            f"第 {outside} 行的测深时间超出水位观测时段。",
        )
    remedy = Text(
        "They have no height. Add readings, or check the dates.", "这些点没有高程。请补充水位读数，或核对日期。"
    )
    job.require(
        "soundings.levels", Text("Every sounding has a level", "各测深点均有水位"), lacking, remedy, options.soundings
    )
    if options.tidal and longest:
        job.checks.append(
            Check.at_most(
                "soundings.tide",
                Text("Between readings of the tide", "潮位观测间隔"),
                longest / 60,
                job.rule("tide_interval"),
            )
        )
    return found


def _gauge_places(job: SiteJob, gauge: Records, gauges: list[np.ndarray]) -> np.ndarray:
    """A gauge's place need be written in only one of its rows."""
    given = np.full((len(gauge), 2), np.nan)
    if gauge.layout.columns.keys() & {"east", "x"}:
        given = job.in_job_system(gauge.points(job.system or LOCAL, job.options.axes)).coordinates[:, :2]
    places = [np.unique(given[rows][np.isfinite(given[rows, 0])], axis=0) for rows in gauges]
    for at, (rows, own) in enumerate(zip(gauges, places, strict=True)):
        if len(own) != 1 or any(np.array_equal(own, other) for other in places[:at]):
            cause = Text("Each of several gauges needs one place of its own.", "有多处水尺时，每处须有各自唯一的坐标。")
            remedy = Text("Give it in the columns east and north.", "请在东坐标、北坐标列中给出。")
            raise gauge.table.error(gauge.layout.data[rows[0]], cause, remedy)
    if (astray := out_of_order(np.vstack(places))) is not None:
        cause = Text(
            "The gauge nearest to this one is neither the one before it nor the next.",
            "距该水尺最近的水尺，在表中并不与其相邻。",
        )
        remedy = Text(
            "Unless the water bends back there, list the gauges in their order along it.",
            "若该处并非河湾，请按沿程顺序排列各水尺。",
        )
        job.notices.append(Notice(cause, remedy, gauge.table.path, gauge.layout.data[gauges[astray][0]].line))
    return np.vstack(places)


def _check_layout(job: SiteJob, scale: int, bed: np.ndarray, main: list[np.ndarray], cross: list[np.ndarray]) -> None:
    steps, cross_steps = (
        np.concatenate([[], *(np.hypot(*np.diff(bed[rows, :2], axis=0).T) for rows in lines)])
        for lines in (main, cross)
    )
    share = 100 * cross_steps.sum() / steps.sum() if len(cross_steps) and steps.sum() else None
    job.checks += [
        Check.at_least(
            "soundings.share", Text("Cross lines, by length", "检查断面长度占比"), share, job.rule("cross_line_share")
        ),
        Check.at_most(
            "soundings.spacing",
            Text("Usual step along a line", "测点间距"),
            np.median(steps) if len(steps) else None,
            job.rule("sounding_spacing", scale=scale),
        ),
        Check.at_most(
            "soundings.lines",
            Text("Between lines", "断面间距"),
            line_spacings(main, bed[:, :2]).max(),
            job.rule("sounding_line_spacing", scale=scale),
        ),
    ]


def _check_crossings(
    job: SiteJob,
    options: SoundingsOptions,
    scale: int,
    bed: np.ndarray,
    depths: np.ndarray,
    names: np.ndarray,
    lines: tuple[list[np.ndarray], list[np.ndarray]],
) -> dict[str, Any]:
    main, cross = (segments(rows, bed, options.longest) for rows in lines)
    met = (
        meetings(bed, main, cross, job.rule("cross_line_reach", scale=scale).value or 0)
        if len(main) and len(cross)
        else None
    )
    if met is None or not len(met.main):
        job.unjudged("soundings.difference", Text("No cross line meets a main line.", "没有与测深断面相交的检查断面。"))
        return {}
    job.require_independent(met.differences)
    deep, there = job.rule("sounding_deep").value or math.inf, np.minimum(depths[met.main], depths[met.cross])
    limits = [
        job.rule("cross_line_difference")
        if depth <= deep
        else job.rule("cross_line_difference_deep").times(depth / 100, "m")
        for depth in there.tolist()
    ]
    places = [f"{first} × {second}" for first, second in zip(names[met.main], names[met.cross], strict=True)]
    job.hold(
        "soundings.difference",
        Text("Difference at a crossing", "深度检查较差"),
        zip(places, met.differences, limits, strict=True),
        required=True,
    )

    def limit(name: str) -> Limit:
        return job.rule(name, instrument=options.instrument)

    # Both lines err alike, so a difference has twice the variance of a depth.
    errors, shallow = met.differences / math.sqrt(2), limit("sounding_shallow").value or 0
    bands = (
        (f"≤ {shallow:g} m", errors[there <= shallow], limit("sounding_rmse")),
        (f"{shallow:g} – {deep:g} m", errors[(there > shallow) & (there <= deep)], limit("sounding_rmse_middle")),
        (f"> {deep:g} m", 100 * errors[there > deep] / there[there > deep], limit("sounding_rmse_deep")),
    )
    cases = ((band, rms(values), allowed) for band, values, allowed in bands if len(values))
    job.hold("soundings.rmse", Text("Error of a depth", "测点深度中误差"), cases, required=True)
    columns = (
        *(NAME, NORTH, EAST, _DEPTH, Column("difference", Text("Difference m", "较差 m"), 2)),
        *(Column("limit", Text("Limit m", "限差 m"), 2), Column("interpolated", Text("Interpolated", "内插"))),
    )
    rows = zip(
        places,
        *bed[met.cross].T[1::-1],
        there,
        met.differences,
        (one.value for one in limits),
        met.is_interpolated,
        strict=True,
    )
    return {
        "rmse": rms(errors),
        "crossings": job.table(Text("Crossings", "检查断面比对"), columns, rows, "cross_lines"),
    }


def _write_contours(job: SiteJob, traced: list[tuple[float, np.ndarray]], interval: float) -> None:
    features = [
        Feature(
            "contour" if round(level / interval) % 5 else "index_contour",
            shapely.linestrings(line),
            level,
            source="soundings",
        )
        for level, line in traced
    ]
    with job.writing("contours.gpkg") as path:
        write_geopackage(features, load_catalogue(), job.system or LOCAL, path)
