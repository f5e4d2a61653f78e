"""Tunnel traverses held to their class, and their breakthrough."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.angles import ARCSECOND
from control.messages import Text
from control.site.tunnels import Book, Breakthrough, Traverse, end_variance
from control.standards import Check, Limit
from control.traverse.sheet import Sheet
from mapping.site.plans import tunnel_plan
from tribrach.lines.site.work import AZIMUTH, DISTANCE, EAST, HEIGHT, NAME, NORTH, Column, SiteJob

_TITLES = {
    "length": Text("Length of a traverse", "导线全长"),
    "horizon": Text("Left and right angles, less 360°", "左右角之和与 360° 之差"),
    "taping": Text("Two measurements of a side", "边长两次丈量互差"),
    "taping_ratio": Text("Forward less back, over the length", "往返较差与全长之比"),
    "azimuth": Text("Angular misclosure", "角度闭合差"),
    "closure": Text("Relative misclosure", "全长相对闭合差"),
    "end_point": Text("Expected error of the last point", "支导线终点点位中误差"),
    "end_height": Text("Error of the last height", "终点高程中误差"),
}


@dataclass(frozen=True)
class _Computed:
    traverse: Traverse
    sheet: Sheet
    grade: str
    heights: np.ndarray
    height_misclosure: float | None

    @property
    def places(self) -> np.ndarray:
        return self.sheet.coordinates[1 : len(self.traverse.stations) + 1]


def add_tunnels(job: SiteJob, book: Book, path: Path) -> dict[str, Any]:
    meeting = (book.breakthrough.between or ()) if book.breakthrough else ()
    found, cases = dict[str, _Computed](), defaultdict(list)
    for traverse in book.traverse:
        sheet = traverse.sheet(path)
        by_length = "short" if sheet.length <= (job.rule("tunnel_length", "short").value or 0) else "long"
        grade = "breakthrough" if traverse.name in meeting else traverse.grade or by_length
        found[traverse.name] = one = _Computed(traverse, sheet, grade, *traverse.heights())
        for name, place, value, limit in _cases(job, book, one):
            cases[name].append((f"{traverse.name} {place}".strip(), value, limit))
    for name, title in _TITLES.items():
        job.hold(f"tunnel.{name}", title, cases[name], required=True)
    rows = [
        (name, station.name, place.real, place.imag, height, math.degrees(azimuth), station.length)
        for name, one in found.items()
        for station, place, height, azimuth in zip(
            one.traverse.stations, one.places, one.heights, one.sheet.azimuths[1:], strict=False
        )
    ]
    columns = (Column("traverse", Text("Traverse", "导线")), NAME, NORTH, EAST, HEIGHT, AZIMUTH, DISTANCE)
    data: dict[str, Any] = {"stations": job.table(Text("Stations", "坑道导线点"), columns, rows, "stations")}
    if book.breakthrough:
        data["breakthrough"] = _breakthrough(job, book, book.breakthrough, [found[name] for name in meeting])
    plans = {
        name: ([station.name for station in one.traverse.stations], np.column_stack([one.places.imag, one.places.real]))
        for name, one in found.items()
    }
    job.draw(
        "tunnels",
        Text("Plan", "坑道导线平面图"),
        [tunnel_plan(plans, job.options.scale, job.language)] if plans else [],
    )
    return data


def _cases(job: SiteJob, book: Book, one: _Computed) -> Iterator[tuple[str, str, float | None, Limit]]:
    def limit(name: str) -> Limit:
        return job.rule(f"tunnel_{name}", one.grade)

    sheet, sides, is_open = one.sheet, one.traverse.stations[:-1], one.traverse.end is None
    if limit("length").value:
        yield "length", "", sheet.length, limit("length")
    for station in one.traverse.stations:
        if station.left is not None and station.right is not None:
            yield (
                "horizon",
                station.name,
                math.remainder(station.left + station.right, math.tau) / ARCSECOND,
                limit("horizon"),
            )
        elif is_open and station.distance:
            yield "horizon", station.name, None, limit("horizon")
    gaps = [(side.distance or math.nan) - (side.back or math.nan) for side in sides]
    # For a breakthrough the limit in millimetres is between readings, and that between the two ways is a ratio.
    for side, gap in zip(sides, gaps, strict=True):
        if limit("taping_ratio").value:
            yield "taping_ratio", side.name, gap / (side.length or math.nan), limit("taping_ratio")
        else:
            yield "taping", side.name, 1000 * gap, limit("taping")
    if is_open:
        angle_sd = (limit("angle_error").value or math.nan) * ARCSECOND
        error = math.sqrt(
            sum(end_variance(one.places, way, angle_sd, book.distance_sd / 1000) for way in (0, math.pi / 2))
        )
        yield "end_point", "", error, limit("end_plan") if limit("end_plan").value else limit("end_point")
    else:
        angular, linear = sheet.angular_misclosure, sheet.misclosure
        yield "azimuth", "", angular and angular / ARCSECOND, limit("azimuth").over(count=sheet.angles)
        yield "closure", "", None if linear is None else abs(linear) / sheet.length, limit("closure")
    if any(side.rise is not None for side in sides):
        # The mean of two runs, like the middle of a closed line, has half the error of the misclosure.
        grade = "short" if sheet.length <= (job.rule("tunnel_length", "short").value or 0) else "long"
        yield (
            "end_height",
            "",
            one.height_misclosure and one.height_misclosure / 2,
            job.rule("tunnel_end_height", grade),
        )


def _breakthrough(job: SiteJob, book: Book, plan: Breakthrough, headings: list[_Computed]) -> dict[str, Any]:
    lines = [one.places for one in headings] or [np.array([at.place for at in line]) for line in plan.planned or ()]
    angle_sd = (job.rule("tunnel_angle_error", "breakthrough").value or math.nan) * ARCSECOND
    variances = [
        end_variance(line, plan.azimuth, angle_sd, book.distance_sd / 1000, plan.orientation_sd * ARCSECOND)
        for line in lines
    ]
    kilometres = sum(np.abs(np.diff(line)).sum() for line in lines) / 1000
    factor = job.rule("largest_error").value or math.nan
    predicted = (
        factor * math.sqrt(sum(variances) + (plan.start_sd / 1000) ** 2),
        factor * plan.level_sd / 1000 * kilometres**0.5,
    )
    miss, rise = complex(math.nan, math.nan), math.nan
    if headings:
        miss = (lines[0][-1] - lines[1][-1]) * cmath.exp(-1j * plan.azimuth)
        rise = headings[0].heights[-1] - headings[1].heights[-1]
    facts = [(Column("along", Text("Actual, along the line m", "实际纵向偏差 m")), miss.real)]
    for name, way, expected, actual in zip(
        ("across", "height"),
        (Text("across the line", "横向"), Text("in height", "高程")),
        predicted,
        (miss.imag, rise),
        strict=True,
    ):
        limit, before, after = (
            job.rule(f"breakthrough_{name}"),
            Text(f"Predicted, {way.en}", f"预计{way.zh}偏差"),
            Text(f"Actual, {way.en}", f"实际{way.zh}偏差"),
        )
        # Once the headings have met, the prediction is only advice.
        job.checks.append(
            Check.at_most(f"breakthrough.predicted_{name}", before, expected, limit.as_advice() if headings else limit)
        )
        job.checks.append(Check.at_most(f"breakthrough.{name}", after, abs(actual), limit))
        facts += [
            (Column(key, Text(f"{title.en} m", f"{title.zh} m")), value)
            for key, title, value in ((f"predicted_{name}", before, expected), (name, after, actual))
        ]
    return job.facts(Text("Breakthrough", "贯通误差"), facts)
