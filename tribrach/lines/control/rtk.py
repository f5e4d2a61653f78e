"""RTK control: repeated occupations, and checks on known points."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.fieldwork import format_of
from control.formats.points import read_points
from control.geodesy.crs import LOCAL
from control.messages import Text
from control.standards import Check
from tribrach.lines.control.network import adjust_fieldwork
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job, coordinate_cells, held_to, points_json
from tribrach.lines.options import NetworkOptions
from tribrach.reports.document import Section, Table, number


def run_gnss(options: NetworkOptions, out: Path | str) -> dict[str, Any]:
    job = Job("control gnss", options, out)
    if any(format_of(path) != "points" for path in options.files):
        return adjust_fieldwork(job, options, Text("GNSS network report", "GNSS 控制网报告"))
    # A row that is copied is no second occupation, so equal rows count once.
    visits: dict[str, dict[tuple[float, ...], None]] = defaultdict(dict)
    for path in options.files:
        points = read_points(path, job.system or LOCAL, options.axes, repeated=True)
        job.notices += points.notices
        points = job.in_job_system(replace(points, notices=()))
        for name, at in zip(points.names, points.coordinates.tolist(), strict=True):
            visits[name][tuple(at)] = None
    known = job.in_job_system(job.read_points(options.known)) if options.known else None
    given = dict(zip(known.names, known.coordinates, strict=True)) if known else {}
    names, occupations = list(visits), [np.array(list(rows)) for rows in visits.values()]
    means = np.array([rows.mean(axis=0) for rows in occupations])
    in_plan = [
        float(np.linalg.norm(rows[:, None, :2] - rows[:, :2], axis=2).max()) if len(rows) > 1 else None
        for rows in occupations
    ]
    in_height = [float(np.ptp(rows[:, 2])) if len(rows) > 1 else None for rows in occupations]
    errors = means - np.array([given.get(name, np.full(3, np.nan)) for name in names])

    plan, height, check = (job.limit(name) for name in ("rtk_plan_repeat", "rtk_height_repeat", "rtk_check"))
    count, place = min(
        ((len(rows), name) for name, rows in zip(names, occupations, strict=True) if name not in given),
        default=(None, ""),
    )
    job.checks.append(
        Check.at_least(
            "rtk.occupations",
            Text("Independent occupations", "独立观测次数"),
            count,
            job.limit("rtk_observations"),
        ).at(place)
    )
    job.hold(
        "rtk.plan",
        Text("Occupations apart in plan", "独立观测平面较差"),
        ((n, v, plan) for n, v in zip(names, in_plan, strict=True)),
    )
    job.hold(
        "rtk.height",
        Text("Occupations apart in height", "独立观测高程较差"),
        ((n, v, height) for n, v in zip(names, in_height, strict=True)),
    )
    misses = [
        (name, float(miss), check)
        for name, miss in zip(names, np.hypot(*errors.T[:2]), strict=True)
        if np.isfinite(miss)
    ]
    job.checks.append(
        Check.at_least(
            "rtk.known_points",
            Text("Known points checked", "检核的已知点数"),
            len(misses) or None,
            job.limit("rtk_known_points"),
        )
    )
    job.hold("rtk.check", Text("Error at a known point", "已知点检核较差"), misses, required=True)

    rows = [
        [
            name,
            number(len(seen), 0),
            *coordinate_cells(mean, 3),
            held_to(a, plan, 3),
            held_to(b, height, 3),
            held_to(float(np.hypot(*error[:2])), check, 3),
            number(error[2], signed=True),
        ]
        for name, seen, mean, a, b, error in zip(names, occupations, means, in_plan, in_height, errors, strict=True)
    ]
    headings = (
        POINT,
        Text("Times", "次数"),
        *COORDINATE_HEADINGS,
        Text("Apart in plan", "平面较差"),
        Text("In height", "高程较差"),
        Text("Off known, plan", "与已知点平面差"),
        Text("Height", "高程差"),
    )
    job.sections.append(Section(Text("Points", "RTK 成果"), [Table(headings, rows)]))
    job.write_points(names, np.where(np.isfinite(errors), means - errors, means))
    job.data["points"] = points_json(names, means)
    return job.finish(Text("RTK control report", "RTK 控制测量报告"))
