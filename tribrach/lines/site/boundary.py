"""A mine's boundary: its sides and area, and the check of its points."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.messages import InputError, Text
from control.site.frame import polar
from control.standards import Check
from mapping.site.plans import boundary_plan
from tribrach.lines.options.site import BoundaryOptions
from tribrach.lines.site.work import AZIMUTH, DISTANCE, EAST, HEIGHT, NAME, NORTH, Column, SiteJob, rms, some

_SQUARE_METRES_IN_A_MU = 2000 / 3


def run_boundary(options: BoundaryOptions, out: Path | str) -> dict[str, Any]:
    job = SiteJob("boundary", options, out, ("boundary", "boundary_map"))
    points = job.points(options.points)
    plan = points.coordinates[:, :2]
    shape = shapely.Polygon(plan - plan[0] if len(plan) > 2 else None)
    if not shape.area or not shape.is_valid:
        raise InputError(
            Text("The points enclose no area, or their sides cross.", "界址点不能围成面，或界址线自相交。"),
            Text("List them in order round the boundary.", "请沿界址线依次列出各点。"),
            options.points,
        )
    sides = [polar(*ends) for ends in zip(plan, np.roll(plan, -1, axis=0), strict=True)]
    facts = [
        (Column("area", Text("Area m²", "面积 m²"), 2), shape.area),
        (Column("area_mu", Text("In mu", "折合亩"), 3), shape.area / _SQUARE_METRES_IN_A_MU),
        (Column("perimeter", Text("Perimeter m", "周长 m")), shape.length),
    ]
    job.data["boundary"] = data = job.facts(Text("Area on the grid", "面积（投影面上）"), facts)
    rows = (
        (name, north, east, height, math.degrees(azimuth), length)
        for name, (east, north, height), (azimuth, length) in zip(points.names, points.coordinates, sides, strict=True)
    )
    columns = (NAME, NORTH, EAST, HEIGHT, AZIMUTH, DISTANCE)
    data["points"] = job.table(
        Text("Each point, and the side to the next", "界址点及其至下一点的边"), columns, rows, "boundary"
    )
    if options.check:
        _check(job, options.check, points.names, plan, "difficult" if options.difficult else "ordinary")
    else:
        job.unjudged("boundary.error", Text("No second survey was given with --check.", "未用 --check 给出复测坐标。"))
    job.draw(
        "boundary_map",
        Text("Map", "界址图"),
        [boundary_plan(points.names, plan, shape.area, options.scale, job.language)],
    )
    return job.finish(Text("Boundary survey", "矿区勘界测量成果"))


def _check(job: SiteJob, path: Path, names: tuple[str, ...], plan: np.ndarray, country: str) -> None:
    given, again = job.points(path), np.full(plan.shape, np.nan)
    ours, theirs = job.matched(names, given)
    again[ours] = given.coordinates[theirs, :2]
    job.require_independent(again - plan)
    errors = np.hypot(*(again - plan).T)
    first, second = (np.hypot(*(np.roll(one, -1, axis=0) - one).T) for one in (plan, again))
    ends = [f"{name} - {following}" for name, following in zip(names, (*names[1:], names[0]), strict=True)]
    for name, title, places, values in (
        ("error", Text("Two positions of a point", "界址点两组坐标较差"), names, errors),
        ("side", Text("Two lengths of a side", "界址点间距较差"), ends, first - second),
    ):
        limit = job.rule(f"boundary_{name}", country)
        job.hold(
            f"boundary.{name}",
            title,
            ((at, value, limit) for at, value in zip(places, values, strict=True)),
            required=True,
        )
    missing = some(name for row, name in enumerate(names) if row not in ours)
    lacking = Text(f"--check does not give {missing}.", f"--check 未给出 {missing}。") if missing else None
    # The two surveys are alike, so each holds half the variance of their difference.
    error, title = rms(errors[ours] / math.sqrt(2)), Text("Error of a point", "界址点点位中误差")
    job.checks.append(Check.at_most("boundary.rmse", title, error, job.rule("boundary_rmse", country), lacking=lacking))
