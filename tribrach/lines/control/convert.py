"""Convert points between systems, and advise on a project grid."""

from pathlib import Path
from typing import Any

import numpy as np

from control.formats.angles import format_angle
from control.formats.points import read_geocentric, write_geocentric
from control.geodesy.crs import convert, resolve_crs
from control.geodesy.geocentric import from_geocentric, geocentric_from
from control.geodesy.reductions import advise, distortion
from control.messages import InputError, Text
from control.standards import Check
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job, coordinate_cells, held_to, points_json
from tribrach.lines.options.control import ConvertOptions
from tribrach.reports.document import Section, Table, number

_TITLE = Text("Coordinate conversion", "坐标换算")
_CHOICES = (
    Text("The national 3° zone", "统一 3° 带"),
    Text("That zone, with a projection height", "3° 带、抵偿高程面"),
    Text("A meridian of its own", "任意带"),
    Text("Its own meridian and height", "任意带、抵偿高程面"),
)


def run_convert(options: ConvertOptions, out: Path | str) -> dict[str, Any]:
    job = Job("control convert", options, out)
    source = resolve_crs(options.source) if options.source else None
    if options.geocentric == "in":
        names, geocentric = read_geocentric(options.points)
        system = source or job.system
        coordinates = from_geocentric(geocentric, system.geographic) if system and not system.is_local else geocentric
        system, deviations = system and (system if system.is_local else system.geographic), None
    else:
        points = job.read_points(options.points, source)
        names, coordinates, system, deviations = points.names, points.coordinates, points.system, points.deviations
    if system is None or system.is_local or np.isnan(coordinates[:, :2]).any():
        cause = Text(
            "The points lack a position, or their system is not known.", "有的点缺少平面坐标，或不知道其坐标系。"
        )
        raise InputError(
            cause,
            Text(
                "Give --source. For a site grid, use tribrach control transform.",
                "请给出 --source；独立坐标系请用 tribrach control transform。",
            ),
            options.points,
        )
    job.system = (job.system or system).in_metres()
    plan, notices = convert(coordinates[:, :2], system, job.system, options.points)
    job.notices += notices
    result = np.column_stack([plan, coordinates[:, 2]])
    if options.geocentric == "out":
        if np.isnan(result).any():
            raise InputError(
                Text("A point has no height.", "有的点没有高程。"),
                Text("Geocentric coordinates need ellipsoidal heights.", "计算地心坐标需要大地高。"),
                options.points,
            )
        geocentric = geocentric_from(result, job.system)
        with job.writing("points.csv") as path:
            write_geocentric(path, names, geocentric)
        table = Table(
            (POINT, "X", "Y", "Z"),
            [[name, *(number(v, 4) for v in at)] for name, at in zip(names, geocentric, strict=True)],
        )
        job.data["geocentric"] = dict(zip(names, geocentric, strict=True))
    else:
        job.write_points(names, result, None if deviations is None or np.isnan(deviations).all() else deviations)
        table = Table(
            (POINT, *COORDINATE_HEADINGS),
            [[name, *coordinate_cells(at)] for name, at in zip(names, result, strict=True)],
        )
        if job.system.is_geographic:
            rows = [
                [name, *(format_angle(v, 5) for v in np.radians(at[1::-1])), number(at[2], 4)]
                for name, at in zip(names, result, strict=True)
            ]
            table = Table((POINT, Text("Latitude", "纬度"), Text("Longitude", "经度"), COORDINATE_HEADINGS[2]), rows)
        job.data["points"] = points_json(names, result)
    job.sections.append(Section(Text("Points", "成果"), [table]))

    limit, has_heights = job.limit("projection_distortion"), np.isfinite(result[:, 2]).all()
    if not job.system.is_geographic:
        # The conversion itself is exact, so a grid that suits the site badly is a warning.
        largest = 1e6 * float(np.abs(distortion(result, job.system)).max()) if has_heights else None
        job.checks.append(
            Check.at_most("grid.distortion", Text("Distortion of lengths", "投影长度变形"), largest, limit.as_advice())
        )
    if has_heights:
        advice = advise(np.column_stack([convert(plan, job.system, job.system.geographic, None)[0], result[:, 2]]))
        choices = [
            [name, f"cm={one.meridian:.6g},height={one.height:g}", held_to(1e6 * one.distortion, limit)]
            for name, one in zip(_CHOICES, advice, strict=True)
        ]
        job.sections.append(
            Section(
                Text("Grids for this site", "本测区可选的投影"),
                [
                    Table(
                        (Text("Choice", "方案"), "--crs cgcs2000:…", Text("Distortion mm/km", "长度变形 mm/km")),
                        choices,
                    )
                ],
            )
        )
        job.data["advice"] = [
            {"meridian": one.meridian, "height": one.height, "distortion_ppm": 1e6 * one.distortion} for one in advice
        ]
    return job.finish(_TITLE)
