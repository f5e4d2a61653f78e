"""A building grid: its design, the corrections of its marks, and its acceptance."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from control.adjustment.network import Kind
from control.formats.angles import ARCSECOND
from control.formats.fieldwork import read_fieldwork
from control.messages import InputError, Text
from control.site.lattice import Departure, departures, loop_closures
from control.standards import Check
from mapping.site.plans import grid_plan
from tribrach.lines.options.site import GridOptions
from tribrach.lines.site.layout import PRODUCTS, Laid, lay_out, read_either
from tribrach.lines.site.work import NAME, USUAL_CORRECTIONS, Column, SiteJob, in_mm, rms, some


def run_grid(options: GridOptions, out: Path | str) -> dict[str, Any]:
    job, title = SiteJob("grid", options, out, (*PRODUCTS, "corrections")), Text("Building grid", "建筑方格网")
    laid = lay_out(job, options)
    job.data["grid"] = data = laid.data
    _check_design(job, options, laid)
    corrections = {}
    if options.measured:
        names, errors = _errors(job, laid, options.measured)
        corrections = dict(zip(names, -errors, strict=True))
        frame = laid.lattice.frame
        along = frame.site_from_world(np.array([frame.east, frame.north]) - errors)
        columns = (NAME, in_mm("d_a", "Move in A", "A 向改正"), in_mm("d_b", "Move in B", "B 向改正"))
        rows = zip(names, *along.T, strict=True)
        data["corrections"] = job.table(Text("Corrections", "点位改正"), columns, rows, "corrections")
    if options.check or options.method == "radial":
        data["accuracy"] = _check_points(job, options, laid)
    data |= _check_observations(job, options, laid)
    lines = [*laid.lines, *laid.lines.swapaxes(0, 1)]
    job.draw(
        "grid",
        title,
        [grid_plan(title.say(job.language), lines, laid.points, laid.stations, corrections, job.language)],
    )
    return job.finish(title)


def _sides(laid: Laid) -> np.ndarray:
    a, b = laid.lattice.a, laid.lattice.b
    return np.r_[np.tile(np.diff(a), len(b)), np.tile(np.diff(b), len(a))]


def _check_design(job: SiteJob, options: GridOptions, laid: Laid) -> None:
    sides, limit, bounds = _sides(laid), job.rule("grid_side"), job.standard.choices("grid_side")
    if options.method in ("traverse", "radial", "axes") and len(sides) and bounds:
        job.checks += [
            Check.at_least("grid.shortest", Text("Shortest side", "最短边"), sides.min(), limit),
            Check.at_most(
                "grid.longest", Text("Longest side", "最长边"), sides.max(), limit.times(bounds[-1] / bounds[0])
            ),
        ]
    if options.method == "radial":
        cases = (
            (one["name"], one["distance"], job.rule("grid_stake_distance")) for one in laid.data.get("stake_out", ())
        )
        job.hold("grid.stake_distance", Text("Distance staked out", "放样边长"), cases)


def _errors(job: SiteJob, laid: Laid, path: Path) -> tuple[list[str], np.ndarray]:
    points = read_either(job, path, laid.lattice.frame)
    rows = job.matched(list(laid.points), points)[1]
    names = [points.names[row] for row in rows]
    return names, points.coordinates[rows, :2] - np.reshape([laid.points[name] for name in names], (-1, 2))


def _check_points(job: SiteJob, options: GridOptions, laid: Laid) -> dict[str, Any]:
    names, errors = _errors(job, laid, options.check) if options.check else ([], np.zeros((0, 2)))
    frame, sides, lacking = laid.lattice.frame, _sides(laid), None
    along, across = frame.site_from_world(errors + np.array([frame.east, frame.north])).T
    if missing := some(name for name in laid.points if name not in names):
        lacking = Text(f"--check does not give {missing}.", f"--check 未给出 {missing}。")
    job.require_independent(errors.round(3))
    error = rms(np.hypot(along, across))
    relative = error / sides.mean() if error is not None and len(sides) else None
    for id, title, value in (
        ("point_rmse", Text("Error of a point", "点位中误差"), error and 1000 * error),
        ("side_ratio", Text("Relative error of a side", "边长相对中误差"), relative),
    ):
        job.checks.append(
            Check.at_most(f"grid.{id}", title, value, job.graded(f"grid_{id}", options.grade), lacking=lacking)
        )
    largest = job.graded("grid_point_rmse", options.grade).times(job.rule("largest_error").value)
    cases = ((name, 1000 * math.hypot(*one), largest) for name, one in zip(names, errors, strict=True))
    job.hold("grid.point", Text("Largest error of a point", "最大点位误差"), cases)
    facts = [
        (in_mm("m_a", "mA", "mA"), rms(along)),
        (in_mm("m_b", "mB", "mB"), rms(across)),
        (in_mm("m", "M", "M"), error),
    ]
    return job.facts(Text("Accuracy of the points", "点位精度"), facts)


def _observed(job: SiteJob, path: Path, laid: Laid) -> tuple[list[Departure], list[Departure]]:
    work, places = read_fieldwork([path], USUAL_CORRECTIONS), laid.stations | laid.points
    job.notices += work.network.notices
    places = {name: point.coordinates[:2] for name, point in work.network.points.items() if point.fixed[0]} | places
    usable = (Kind.DIRECTION, Kind.ANGLE, Kind.DISTANCE)
    if not work.network.observations or any(seen.kind not in usable for seen in work.network.observations):
        cause = Text("The check takes only directions, angles and level distances.", "复查只接受方向、角度和平距。")
        raise InputError(
            cause, Text("Give an .in2 file or a table of observations.", "请给出 .in2 文件或观测值表。"), path
        )
    for seen in work.network.observations:
        if unknown := some(name for name in seen.names if name not in places):
            cause = Text(f"{unknown} is neither in the grid nor known.", f"{unknown} 既不是方格网点，也不是已知点。")
            raise InputError(cause, Text("Make the names agree.", "请使点名一致。"), path, seen.line)
    return departures(work.network.observations, places)


def _check_observations(job: SiteJob, options: GridOptions, laid: Laid) -> dict[str, Any]:
    angles, sides = _observed(job, options.observed, laid) if options.observed else ([], [])
    turned = [(" - ".join(angle.names), angle.error / ARCSECOND) for angle in angles]
    absent: list[tuple[str, Any]] = [("--observed", None)]
    title, limit = Text("An angle less its design", "实测角与设计角较差"), job.rule("grid_angle", options.method)
    job.hold("grid.angle", title, ((at, error, limit) for at, error in turned or absent), required=True)
    for name, title, errors in (
        ("distance", Text("A side less its design", "实测边与设计边较差"), [1000 * side.error for side in sides]),
        ("distance_ratio", Text("The same, as a ratio", "边长相对较差"), [side.error / side.design for side in sides]),
    ):
        if (limit := job.rule(f"grid_{name}", options.method)).value is not None:
            cases = [(" - ".join(side.names), error) for side, error in zip(sides, errors, strict=True)]
            job.hold(f"grid.{name}", title, ((at, error, limit) for at, error in cases or absent), required=True)
    if options.method in ("traverse", "radial"):
        value, limit = rms([error for _, error in turned]), job.graded("grid_angle_rmse", options.grade)
        job.checks.append(Check.at_most("grid.angle_rmse", Text("Error of an angle", "测角中误差"), value, limit))
        seen = {name for angle in angles for name in (angle.names if options.method == "radial" else angle.names[1:2])}
        missed = some(name for name in laid.points if name not in seen)
        lacking = Text(f"No angle checks {missed}.", f"{missed} 未作角度复查。") if missed else None
        job.checks.append(Check.precondition("grid.whole", Text("Every point is checked", "各点均已复查"), lacking))
    limit = job.rule("grid_loop", "small" if options.method == "small" else options.grade or "").over(count=4)
    loops = ((" - ".join(cell), error / ARCSECOND, limit) for cell, error in loop_closures(laid.lattice, angles))
    job.hold("grid.loop", Text("Closure of a rectangle", "矩形环线角度闭合差"), loops)
    of_angles = (
        NAME,
        Column("design_deg", Text("Design", "设计值"), 1),
        Column("error_arcsec", Text("Error ″", "较差 ″"), 1),
    )
    of_sides = (NAME, Column("design", Text("Design m", "设计值 m"), 4), in_mm("error", "Error", "较差"))
    rows = ((at, math.degrees(angle.design), error) for angle, (at, error) in zip(angles, turned, strict=True))
    return {
        "angles": job.table(Text("Angles", "角度复查"), of_angles, rows),
        "sides": job.table(
            Text("Sides", "边长复查"), of_sides, ((" - ".join(s.names), s.design, s.error) for s in sides)
        ),
    }
