"""Plan a flight of a camera or a LiDAR."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.messages import InputError, Notice, Text
from control.standards import Check
from mapping.shapes import read_shapes
from mapping.specification import Specification, figures, scale_for
from photogram.angles import angles_from_camera
from photogram.block import View
from photogram.calibration import NominalCamera
from photogram.formats.cameras import group_cameras, read_camera
from photogram.formats.exchange import csv_text
from photogram.formats.photos import read_photo
from photogram.planning.flight import Ground, Pattern, Strip, best_azimuth, lay_strips
from photogram.planning.quality import Flight
from tribrach.lines.aerial.flight import drone_checks, review_flight
from tribrach.lines.job import Job
from tribrach.lines.options.aerial import FlightOptions, FlightPlanOptions
from tribrach.lines.plan.kml import in_degrees, write_kml
from tribrach.lines.plan.site import ground_of, specify
from tribrach.reports.document import Facts, Figure, Figures, Section, Table, Words, number
from tribrach.reports.maps import drawing

# A plan stays this far inside the limits of resolution and density, for wind and for ground that the DEM misses.
_MARGIN = 0.9
# Forward and side overlap in per cent, for a drone and for a manned aircraft.
_USUAL_OVERLAPS = {False: (75, 60), True: (65, 30)}


@dataclass(frozen=True)
class Site:
    boundary: shapely.Geometry
    ground: Ground
    specification: Specification
    azimuth: float


def run_flight(options: FlightOptions, out: Path | str) -> dict[str, Any]:
    job = Job("plan flight", options, out)
    site = read_site(job, options)
    strips = _plan_lidar(job, options, site) if options.pulse_rate else plan_photos(job, options, site)[0]
    rows, described = [], []
    table: list[list[Words]] = []
    for count, strip in enumerate(strips, 1):
        centres = strip.centres if options.follow_terrain or not options.pulse_rate else strip.centres[[0, -1]]
        angles, clearance = (
            np.degrees(angles_from_camera(strip.camera_from_world, "opk")),
            (strip.centres[:, 2] - strip.high).min(),
        )
        for index, (centre, degrees) in enumerate(zip(centres, in_degrees(job, centres), strict=True), 1):
            place = ["" if np.isnan(part) else f"{part:.8f}" for part in degrees]
            rows.append([f"{count:02d}-{index:03d}", count, *(f"{v:z.3f}" for v in (*centre, *angles)), *place])
        figures_of = (len(centres), np.degrees(strip.azimuth), strip.length, strip.centres[:, 2].mean(), clearance)
        described.append(
            dict(zip(("exposures", "azimuth_deg", "length", "altitude", "clearance"), figures_of, strict=True))
        )
        table.append([str(count), *map(number, figures_of, (0, 1, 0, 1, 1))])
    headings = ("photo", "strip", "east", "north", "height", "omega", "phi", "kappa", "longitude", "latitude", "crs")
    rows[0].append(job.system.definition if job.system else "")
    job.write_text("exposures.csv", csv_text([headings, *rows]))
    lines = [(f"{count:02d}", strip.centres) for count, strip in enumerate(strips, 1)]
    points = [(str(row[0]), np.array(row[2:5], float)) for row in rows]
    write_kml(job, "flight.kml", {"strips": lines, "exposures": points}, is_aloft=True)

    length = float(np.linalg.norm(np.diff(np.vstack([strip.centres for strip in strips]), axis=0), axis=1).sum())
    job.data["plan"] |= {"exposures": len(rows), "length": length, "strips": described}
    facts = [
        (Text("Area", "摄区面积"), f"{site.boundary.area / 1e6:.3f} km²"),
        (Text("Flying height above the low ground", "相对最低地面的航高"), f"{job.data['plan']['height']:.1f} m"),
        (Text("Strips / exposures or waypoints", "航线数 / 曝光点或航点数"), f"{len(strips)} / {len(rows)}"),
        (Text("Length / time", "航程 / 时间"), f"{length / 1000:.2f} km / {length / options.speed / 60:.0f} min"),
    ]
    columns = (
        *(Text("Strip", "航线"), Text("Points", "点数"), Text("Azimuth °", "方位角 °"), Text("Length m", "长度 m")),
        *(Text("Altitude m", "绝对航高 m"), Text("Least clearance m", "距地面最小高度 m")),
    )
    job.sections.insert(
        0, Section(Text("Plan", "航摄设计"), [Facts(facts), Figures(_map(site, strips)), Table(columns, table)])
    )
    return job.finish(Text("Flight plan", "航摄设计书"))


def read_site(job: Job, options: FlightPlanOptions) -> Site:
    shapes = read_shapes(options.boundary, job.system, options.axes)
    system = job.system or shapes.system
    if system.is_geographic:
        in_own = shapes if shapes.system.is_geographic else shapes.converted(shapes.system.geographic)
        system = system.projected_at(*in_own.area().centroid.coords[0])
    job.system = system = system.in_metres()
    shapes = shapes.converted(system)
    job.notices += shapes.notices
    if options.dem is None and options.ground_height is None:
        cause = Text("The ground was taken as level, at height zero.", "地面按高程为零的水平面处理。")
        job.notices.append(
            Notice(
                cause,
                Text(
                    "Heights are then above the ground. Give --dem if it is not level.",
                    "所列高度即为相对航高；地面有起伏时请给出 --dem。",
                ),
            )
        )
    boundary, ground = shapes.area(), ground_of(options, system, 0.0)
    specification = specify(job, options, options.scale or scale_for(job.standard, options.gsd or 0), boundary, ground)
    return Site(
        boundary,
        ground,
        specification,
        best_azimuth(boundary) if options.heading is None else np.radians(options.heading),
    )


def camera_of(path: Path | None) -> NominalCamera:
    if path is None:
        cause = Text("The camera is not known.", "没有给出相机。")
        raise InputError(
            cause, Text("Give --camera: a camera file, or a photo from it.", "请用 --camera 给出相机文件或一张样片。")
        )
    if path.suffix.lower() not in (".jpg", ".jpeg", ".tif", ".tiff"):
        return read_camera(path)[0]
    camera = group_cameras([read_photo(path, path.parent)], None)[0][0]
    if camera.source == "guess":
        raise InputError(
            Text("The photo gives no focal length.", "样片中没有焦距。"),
            Text("Give a camera file.", "请改用相机文件。"),
            path,
        )
    return camera


def plan_photos(job: Job, options: FlightPlanOptions, site: Site) -> tuple[list[Strip], NominalCamera]:
    """The strips, checked as if they had been flown."""
    nominal, specification, standard = camera_of(options.camera), site.specification, job.standard
    camera, (forward, side) = nominal.camera, _USUAL_OVERLAPS[options.platform == "manned"]
    height = options.height or camera.focal * (
        options.gsd or _MARGIN * figures(standard, "photo_gsd", scale=specification.scale)[0]
    )
    pattern = Pattern(
        *(height, camera.width / camera.focal, camera.height / camera.focal),
        *((options.forward_overlap or forward) / 100, (options.side_overlap or side) / 100),
        *(figures(standard, "cover_along")[0], figures(standard, "cover_across")[0] / 100),
        options.follow_terrain,
    )
    strips = lay_strips(site.boundary, site.ground, pattern, site.azimuth)
    views = [View(camera, strip.camera_from_world, centre) for strip in strips for centre in strip.centres]
    members = np.split(np.arange(len(views)), np.cumsum([len(strip.centres) for strip in strips[:-1]]))
    unknown = np.full(len(views), np.nan)
    flight = Flight(
        dict(enumerate(views)), members, np.concatenate([strip.high for strip in strips]), True, unknown, unknown
    )
    names = [f"{count:02d}-{index + 1:03d}" for count, strip in enumerate(members, 1) for index in range(len(strip))]
    is_drone = options.platform and options.platform == "drone"
    title = Text("Ground resolution of the photos", "影像地面分辨率")
    job.checks.append(
        Check.at_most("photos.gsd", title, height / camera.focal, specification.limit("photo_gsd")).if_regulated()
    )
    job.add(review_flight(specification, flight, names, site.boundary, is_drone))
    job.checks += drone_checks(specification, height, camera.width * camera.height) if is_drone else []
    base = min(np.linalg.norm(strip.centres[1, :2] - strip.centres[0, :2]) for strip in strips)
    interval, shutter = base / options.speed, options.speed * camera.focal / height * 2
    cause = Text(
        f"At {options.speed:g} m/s, photos are {interval:.1f} s apart, "
        f"and 1/{shutter:.0f} s keeps blur under half a pixel.",
        f"航速 {options.speed:g} m/s 时，曝光间隔为 {interval:.1f} s；"
        f"快门不慢于 1/{shutter:.0f} s 可使像移小于半个像素。",
    )
    job.notices.append(Notice(cause))
    job.data["plan"] = {"height": height, "gsd": height / camera.focal, "base": base}
    return strips, nominal


def _plan_lidar(job: Job, options: FlightOptions, site: Site) -> list[Strip]:
    limit, half = site.specification.limit, np.radians(options.field_of_view) / 2
    across, per_metre = 2 * np.tan(half), (options.pulse_rate or 0) / options.speed
    density = figures(job.standard, "cloud_density", scale=site.specification.scale)[0]
    height = options.height or _MARGIN * min(
        per_metre / (density * across), (options.laser_range or np.inf) * np.cos(half)
    )
    side = (options.side_overlap or _USUAL_OVERLAPS[True][1]) / 100
    pattern = Pattern(height, across, across, 0.75, side, 1, side / 2, options.follow_terrain)
    strips = lay_strips(site.boundary, site.ground, pattern, site.azimuth)
    across_all = lay_strips(site.boundary, site.ground, pattern, site.azimuth + np.pi / 2)
    middle = np.array(site.boundary.centroid.coords[0])
    longest = max(strip.length for strip in across_all)
    crossing = min(
        (s for s in across_all if s.length > 0.9 * longest),
        key=lambda s: np.linalg.norm(s.centres[:, :2].mean(axis=0) - middle),
    )
    strips.append(crossing)
    change = max(np.ptp(strip.centres[:, 2]) for strip in strips) / height
    least = (
        (
            "cloud_density",
            Text("Density of one strip, on the low ground", "最低处单航线点云密度"),
            per_metre / (across * height),
        ),
        ("lidar_side_overlap", Text("Side overlap, on the high ground", "最高处旁向重叠度"), 100 * side),
    )
    most = (
        ("lidar_height_change", Text("Change of height in a strip", "航线内航高变化"), 100 * change),
        (
            "lidar_straight_time",
            Text("Longest straight run", "最长直线飞行时间"),
            max(s.length for s in strips) / options.speed / 60,
        ),
    )
    for compare, cases in ((Check.at_least, least), (Check.at_most, most)):
        job.checks += [
            compare(f"flight.{name.removeprefix('lidar_')}", title, value, limit(name)) for name, title, value in cases
        ]
    job.notices.append(Notice(Text("The last strip crosses the others, to tie them.", "最后一条为构架航线。")))
    if height / np.cos(half) > (options.laser_range or 0):
        cause = Text(
            f"The laser must reach {height / np.cos(half):.0f} m.",
            f"激光有效测程须达到 {height / np.cos(half):.0f} m。",
        )
        job.checks.append(
            Check.precondition("flight.range", Text("The laser reaches the ground", "激光测程足够"), cause)
        )
        job.notices.append(
            Notice(cause, Text("Give --laser-range, or a lower --height.", "请给出 --laser-range，或降低 --height。"))
        )
    job.data["plan"] = {"height": height, "swath": across * height}
    return strips


def _map(site: Site, strips: list[Strip]) -> list[Figure]:
    path, drawn = np.vstack([strip.centres for strip in strips]), list[Figure]()
    bounds = shapely.total_bounds([site.boundary, shapely.multipoints(path)]).tolist()
    with drawing(drawn, Text("The strips, numbered where they begin", "航线图，编号注于起点"), tuple(bounds)) as sheet:
        sheet.outline(site.boundary, color="k")
        sheet.axes.plot(*path.T[:2], ":", color="0.6", linewidth=0.6)
        for count, strip in enumerate(strips, 1):
            sheet.axes.plot(*strip.centres.T[:2], ".-", color="#1558b0", linewidth=0.6, markersize=2)
            if count == 1 or count % (1 + len(strips) // 30) == 0:
                sheet.axes.annotate(
                    str(count),
                    tuple(strip.centres[0, :2]),
                    ha="center",
                    va="center",
                    bbox={"fc": "w", "ec": "none", "pad": 1},
                )
    return drawn
