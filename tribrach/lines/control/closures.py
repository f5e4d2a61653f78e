"""The closures of traverses: of one sheet, and of all those in a network."""

import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from statistics import fmean

from control.adjustment.network import Network
from control.formats.angles import ARCSECOND
from control.messages import Notice, Text
from control.standards import Check
from control.traverse.closures import find_traverses
from control.traverse.sheet import Sheet
from tribrach.lines.job import LEAST_CLOSURES, Job
from tribrach.reports.document import Flagged, Section, Table, Words, number, ratio


def sheet_checks(job: Job, sheet: Sheet) -> tuple[Check, Check, Check]:
    """Of the angles, the coordinates and the length."""
    seconds = None if sheet.angular_misclosure is None else abs(sheet.angular_misclosure) / ARCSECOND
    no_angle = Text("No known azimuth closes the angles.", "没有已知方位角可供角度闭合。") if seconds is None else None
    of_angles = job.limit("traverse_azimuth").over(count=sheet.angles)
    longest, miss = job.limit("traverse_length"), None if sheet.misclosure is None else abs(sheet.misclosure)
    no_end = Text("The traverse ends on no known point.", "导线未附合到已知点。") if miss is None else None
    if sheet.length / 1000 < (job.limit("short_traverse_share").times(longest.value).value or 0):
        title, name = Text("Misclosure of a short traverse", "短导线全长闭合差"), "short_traverse_closure"
    else:
        title, name = Text("Relative misclosure", "全长相对闭合差"), "traverse_closure"
        miss = miss and miss / sheet.length
    return (
        Check.at_most(
            "traverse.azimuth", Text("Angular misclosure", "方位角闭合差"), seconds, of_angles, lacking=no_angle
        ),
        Check.at_most("traverse.closure", title, miss, job.limit(name), lacking=no_end),
        Check.at_most("traverse.length", Text("Length", "导线长度"), sheet.length / 1000, longest),
    )


def check_shapes(job: Job, sheets: Sequence[Sheet]) -> None:
    sides = [
        (there.name, max(here.distance / there.distance, there.distance / here.distance), job.limit("side_ratio"))
        for sheet in sheets
        for here, there in pairwise(sheet.rows)
        if here.distance and there.distance
    ]
    job.hold("traverse.side_ratio", Text("Ratio of adjacent sides", "相邻边长之比"), sides)
    counts = ((sheet.stations[0], len(sheet.stations) - 1, job.limit("traverse_sides")) for sheet in sheets)
    job.hold("traverse.sides", Text("Number of sides", "导线边数"), counts)
    spurs = ((s.stations[0], len(s.stations) - 1, job.limit("open_traverse_sides")) for s in sheets if s.kind == "open")
    job.hold("traverse.open_sides", Text("Sides of an open traverse", "支导线边数"), spurs)


def likely_fault(sheet: Sheet, angular: Check, linear: Check, path: Path) -> list[Notice]:
    if angular.status == "fail":
        cause = Text(
            f"The angle at {sheet.likely_angle} is likely wrong.", f"{sheet.likely_angle} 点的转折角最可能有错。"
        )
    elif linear.status == "fail" and sheet.likely_side and sheet.misclosure:
        name, miss = " - ".join(sheet.likely_side), abs(sheet.misclosure)
        cause = Text(f"The side {name} is likely wrong, by {miss:.2f} m.", f"边 {name} 最可能有错，约 {miss:.2f} m。")
    else:
        return []
    return [
        Notice(cause, Text("Check that figure in the book, then measure it again.", "请先核对手簿，再重测。"), path)
    ]


def check_traverses(job: Job, network: Network) -> None:
    """The adjustment's own test names a wrong observation better than any one closure can, so none is named here."""
    sheets, chains = find_traverses(network) if job.limit("traverse_closure").value is not None else ([], [])
    places = [" - ".join(sheet.stations) for sheet in sheets]
    checks = [sheet_checks(job, sheet) for sheet in sheets]
    # A route without orientation is sound where closed loops check all its angles.
    closed = {name for sheet in sheets if sheet.angular_misclosure is not None for name in sheet.stations}
    for of_kind in zip(*checks, strict=True):
        job.checks += Check.worst_of(
            check.at(place)
            for place, sheet, check in zip(places, sheets, of_kind, strict=True)
            if check.limit is not None and (check.value is not None or not closed.issuperset(sheet.stations[1:-1]))
        )
    to_node = job.limit("node_share").times(job.limit("traverse_length").value, "km")
    job.hold(
        "traverse.node_line",
        Text("Length of a line to a node", "结点间导线长度"),
        ((chain.place, chain.length / 1000, to_node) for chain in chains if chain.kind == "node"),
    )
    # A triangle has rules of its own for its shape.
    check_shapes(job, [sheet for sheet in sheets if not (sheet.kind == "closed" and sheet.angles == 3)])
    squares = [sheet.angular_misclosure**2 / sheet.angles for sheet in sheets if sheet.angular_misclosure is not None]
    if len(squares) >= LEAST_CLOSURES:
        error = math.sqrt(fmean(squares)) / ARCSECOND
        job.hold(
            "traverse.angle_error", Text("Error of an angle", "测角中误差"), [("mβ", error, job.limit("angle_error"))]
        )

    def flagged(text: str, check: Check) -> Words | Flagged:
        return Flagged(text, "fail") if check.status == "fail" else text

    rows = [
        [
            place,
            flagged(number(length.value), length),
            flagged(number(angular.value, 1), angular),
            number(angular.limit, 1),
            flagged(number(abs(sheet.misclosure or 0)), linear),
            flagged(ratio(abs(sheet.misclosure or 0) / sheet.length), linear),
        ]
        for place, sheet, (angular, linear, length) in zip(places, sheets, checks, strict=True)
    ]
    headings = (Text("Traverse", "导线"), Text("Length km", "长度 km"), "fβ ″", Text("Limit ″", "限差 ″"), "f m", "K")
    job.sections += [Section(Text("Traverse closures", "导线闭合差"), [Table(headings, rows)])] if rows else []
