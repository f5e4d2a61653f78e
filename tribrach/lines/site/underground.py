"""Orientation and heights down a shaft, and the tunnels that start from them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.angles import ARCSECOND
from control.formats.settings import read_settings
from control.messages import Text
from control.site.shafts import Connection, Gyro, GyroRun, Shaft, Triangle, angle_spread, mean_angle
from control.site.tunnels import Book
from control.standards import Check, Limit
from tribrach.lines.options.site import UndergroundOptions
from tribrach.lines.site.tunnels import add_tunnels
from tribrach.lines.site.work import AZIMUTH, EAST, HEIGHT, NAME, NORTH, Column, SiteJob, in_mm

_SIDE = Column("side", Text("Side", "定向边"))


def run_underground(options: UndergroundOptions, out: Path | str) -> dict[str, Any]:
    job, book = SiteJob("underground", options, out, ("stations", "tunnels")), read_settings(options.book, Book)
    job.data["underground"] = data = {"connections": _connections(job, book.connection), "gyro": _gyro(job, book.gyro)}
    data["sides"] = _sides(job, [*data["connections"], *data["gyro"]])
    data |= _shafts(job, book.shaft) | add_tunnels(job, book, options.book)
    return job.finish(Text("Underground survey", "勘探坑道测量成果"))


def _seconds(angles: Sequence[float]) -> float | None:
    spread = angle_spread(angles)
    return spread and spread / ARCSECOND


def _connections(job: SiteJob, connections: Sequence[Connection]) -> list[dict[str, Any]]:
    placed = [(f"{one.side} #{count}", one) for count, one in enumerate(connections, 1)]
    triangles = [(f"{at} {mark}", t) for at, one in placed for mark, t in (("↑", one.surface), ("↓", one.below))]
    cases = ((at, 1000 * (one.surface.between - one.below.between), job.rule("plumb_spacing")) for at, one in placed)
    job.hold(
        "connection.wires", Text("Between the wires, above less below", "两垂线间距井上下较差"), cases, required=True
    )
    cases = ((at, 1000 * triangle.misclosure, job.rule("triangle_side")) for at, triangle in triangles)
    job.hold(
        "connection.side",
        Text("The same, measured less computed", "两垂线间距丈量值与计算值之差"),
        cases,
        required=True,
    )
    job.checks += Check.worst_of(check.at(at) for at, triangle in triangles for check in _shape(job, triangle))
    rows = [
        (one.side, place.real, place.imag, math.degrees(azimuth))
        for one in connections
        for place, azimuth in [one.carried()]
    ]
    return job.table(Text("Connection triangles", "连接三角形"), (_SIDE, NORTH, EAST, AZIMUTH), rows)


def _shape(job: SiteJob, triangle: Triangle) -> list[Check]:
    """Either long and thin, or wide at the station."""
    gamma, at_a = abs(math.degrees(math.remainder(triangle.gamma, math.tau))), abs(math.degrees(triangle.at_a))
    wide = Check.at_least(
        "connection.shape", Text("Angle at the station", "测站角 γ"), gamma, job.rule("triangle_wide_angle")
    )
    sharp, reach = min(at_a, abs(180 - gamma - at_a)), min(triangle.to_a, triangle.to_b) / triangle.between
    thin = [
        Check.at_most(
            "connection.shape", Text("Angle at the far wire", "远垂线处的角度"), sharp, job.rule("triangle_sharp_angle")
        ),
        Check.at_most(
            "connection.shape",
            Text("Near side over the wires' spacing", "近边与垂线间距之比"),
            reach,
            job.rule("triangle_side_ratio"),
        ),
    ]
    return [wide] if wide.status == "pass" else thin


def _gyro(job: SiteJob, gyros: Sequence[Gyro]) -> list[dict[str, Any]]:
    runs = [
        (one.side, run) for one in gyros for run in (*one.before, *one.below, *one.after) if isinstance(run, GyroRun)
    ]
    for name, title, spreads in (
        ("constant_spread", Text("Range of the constants", "仪器常数互差"), [(g.side, g.constants) for g in gyros]),
        ("spread", Text("Range of the azimuths below", "井下陀螺方位互差"), [(g.side, g.azimuths) for g in gyros]),
        (
            "line_repeat",
            Text("The line before and after", "测前测后测线方向互差"),
            [(at, list(run.line)) for at, run in runs],
        ),
        ("swing_spread", Text("Range of a swing's middles", "摆动中值互差"), [(at, run.middles) for at, run in runs]),
    ):
        job.hold(
            f"gyro.{name}",
            title,
            ((at, _seconds(angles), job.rule(f"gyro_{name}")) for at, angles in spreads),
            required=True,
        )
    for name, title, counts in (
        # Half of them must come before the work below, and half after.
        (
            "constants",
            Text("Constants, before and after", "测前测后仪器常数个数"),
            [(g.side, 2.0 * min(len(g.before), len(g.after))) for g in gyros],
        ),
        ("runs", Text("Runs below", "井下测量次数"), [(g.side, len(g.below)) for g in gyros]),
        ("side", Text("Length of the side", "定向边长度"), [(g.side, g.length) for g in gyros]),
        ("reversals", Text("Reversals in a run", "逆转点个数"), [(at, len(run.reversals)) for at, run in runs]),
    ):
        job.at_least(f"gyro.{name}", title, ((at, count, job.rule(f"gyro_{name}")) for at, count in counts))
    rows = [
        (
            one.side,
            math.remainder(mean_angle(one.constants), math.tau) / ARCSECOND,
            math.degrees(mean_angle(one.azimuths)),
        )
        for one in gyros
    ]
    return job.table(
        Text("Gyro azimuths", "陀螺定向"),
        (_SIDE, Column("constant_arcsec", Text("Constant ″", "仪器常数 ″"), 1), AZIMUTH),
        rows,
    )


def _sides(job: SiteJob, found: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    azimuths = defaultdict(list)
    for one in found:
        azimuths[one["side"]].append(math.radians(one["azimuth_deg"]))
    cases = ((side, _seconds(angles), job.rule("orientation_repeat")) for side, angles in azimuths.items())
    job.hold("orientation.repeat", Text("Two orientations of a side", "两次定向方位角较差"), cases, required=True)
    for angles in azimuths.values():
        job.require_independent(np.diff(angles) / ARCSECOND)
    rows = ((side, len(angles), math.degrees(mean_angle(angles))) for side, angles in azimuths.items())
    return job.table(
        Text("Oriented sides", "定向成果"), (_SIDE, Column("count", Text("Orientations", "定向次数"), 0), AZIMUTH), rows
    )


def _shafts(job: SiteJob, shafts: Sequence[Shaft]) -> dict[str, Any]:
    heights, runs = [[shaft.height_below(run) for run in shaft.runs] for shaft in shafts], job.rule("shaft_runs")
    own = Text(
        "Formula 57 cannot be read in our copy, so the limit is the book's own.",
        "所据文本中式（57）缺失，限差须由手簿的 limit 给出。",
    )
    base = Limit(runs.standard, runs.clause, None, "mm", note=own)
    cases = (
        (shaft.name, 1000 * np.ptp(found) if len(found) > 1 else None, replace(base, value=shaft.limit))
        for shaft, found in zip(shafts, heights, strict=True)
    )
    job.hold("shaft.repeat", Text("Two heights down a shaft", "两次高程传递较差"), cases, required=True)
    job.at_least(
        "shaft.runs", Text("Times carried down", "高程传递次数"), ((s.name, len(set(s.runs)), runs) for s in shafts)
    )
    columns = (
        *(NAME, Column("length", Text("Length m", "尺段长 m")), in_mm("heat", "Heat", "温度改正")),
        *(
            in_mm("tape", "Tape", "比长改正"),
            in_mm("own_weight", "Own weight", "自重改正"),
            in_mm("load", "Load", "加重改正"),
        ),
        replace(HEIGHT, digits=4),
    )
    rows = ((shaft.name, *shaft.corrections(run), shaft.height_below(run)) for shaft in shafts for run in shaft.runs)
    means = ((shaft.name, np.mean(found)) for shaft, found in zip(shafts, heights, strict=True))
    return {
        "hangings": job.table(Text("Heights down the shafts", "竖井高程传递"), columns, rows),
        "shafts": job.table(Text("Benchmarks below", "井下水准点"), (NAME, HEIGHT), means),
    }
