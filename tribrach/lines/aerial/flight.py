"""Hold a flight, flown or planned, to the standard's rules for aerial photography."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from matplotlib.collections import PolyCollection

from control.geodesy.crs import CoordinateSystem, convert
from control.messages import Notice, Text
from control.standards import Check, Limit
from mapping.specification import Specification
from photogram.planning.quality import Flight, Quality, measure_flight, sun_height
from tribrach.lines.aerial.exposures import Log
from tribrach.lines.aerial.inputs import Album
from tribrach.lines.options.aerial import FlownOptions
from tribrach.reports.document import Figure, Figures, Findings, Section, Table, Words, number
from tribrach.reports.maps import drawing

_FOR_DRONES = Text(
    "Drone flights follow SY/T 7344, so this limit only warns.", "无人机航摄执行 SY/T 7344，本限差仅作提示。"
)
_UNKNOWN = Text("This only warns unless --platform is manned.", "未指定 --platform manned，本限差仅作提示。")
# Name, title, whether the limit is a least value, and what the figure is multiplied by.
_FIGURES = (
    ("forward", "forward_overlap", Text("Forward overlap", "航向重叠度"), True, 100),
    ("side", "side_overlap", Text("Side overlap", "旁向重叠度"), True, 100),
    ("tilt", "tilt", Text("Tilt", "像片倾斜角"), False, 1),
    ("swing", "swing", Text("Swing", "像片旋偏角"), False, 1),
    ("curvature", "strip_curvature", Text("Curvature of a strip", "航线弯曲度"), False, 100),
    ("height_step", "height_step", Text("Change of height between photos", "相邻像片航高差"), False, 1),
    ("height_range", "height_range", Text("Range of height in a strip", "航线内最大航高差"), False, 1),
)
# Motion of more than this many pixels shows.
_BLURRED = 1.0


def review_flight(
    specification: Specification,
    flight: Flight,
    names: Sequence[str],
    boundary: shapely.Geometry | None,
    is_drone: bool | None,
) -> Findings:
    found, quality = Findings(), measure_flight(flight, boundary)
    data = found.data["flight"] = {"strips": len(flight.strips), "gap_area": quality.gaps.area}

    def hold(name: str, title: Text, value: float | None, place: str, is_least: bool) -> None:
        """To the limit that binds, and if that is met, to the one that is advised."""
        compare = Check.at_least if is_least else Check.at_most
        limits = (_binding(specification.limit(name), is_drone), specification.limit(f"{name}_advised"))
        checks = [compare(f"flight.{name}", title, value, limit) for limit in limits if limit.clause]
        check = next((check for check in checks if check.status != "pass"), next(iter(checks), None))
        found.checks += [check.at(place) if place else check] if check else []

    for field, name, title, is_least, factor in _FIGURES:
        values = factor * getattr(quality, field)
        if np.isfinite(values).any():
            worst = int(np.nanargmin(values) if is_least else np.nanargmax(values))
            data[name] = values[worst]
            hold(name, title, float(values[worst]), names[worst], is_least)
        elif field != "side" or len(flight.strips) != 1:
            hold(name, title, None, "", is_least)
    holes = shapely.get_parts(quality.gaps)
    hold("flight_gaps", Text("Gaps in the stereo cover", "航摄漏洞"), len(holes[shapely.area(holes) > 0]), "", False)
    if quality.bases_beyond is not None and quality.frames_beyond is not None:
        hold(
            "cover_along",
            Text("Cover beyond the boundary, in bases", "航向覆盖超出边界的基线数"),
            quality.bases_beyond,
            "",
            True,
        )
        hold(
            "cover_across", Text("Cover beside the boundary", "旁向覆盖超出边界"), 100 * quality.frames_beyond, "", True
        )
    if quality.gaps.area:
        at = max(holes, key=lambda hole: hole.area).representative_point()
        cause = Text(
            f"{quality.gaps.area:.0f} m² is in no two photos, most of it near north {at.y:.0f}, east {at.x:.0f}.",
            f"有 {quality.gaps.area:.0f} m² 没有立体覆盖，主要位于 X={at.y:.0f}、Y={at.x:.0f} 附近。",
        )
        found.notices.append(Notice(cause, Text("Fly it again.", "请补飞。")))
        found.checks.append(Check.precondition("flight.stereo", Text("Stereo covers the area", "立体覆盖完整"), cause))
    if np.isfinite(quality.blur).any():
        data["blur_px"] = blur = float(np.nanmax(quality.blur))
        cause = Text(
            f"The image moves by up to {blur:.2f} px while the shutter is open.",
            f"曝光期间像点位移最大为 {blur:.2f} 像素。",
        )
        found.notices.append(
            Notice(
                cause,
                Text("Fly slower, or shorten the exposure.", "请降低航速或提高快门速度。") if blur > _BLURRED else None,
            )
        )
    blocks: list[Figures | Table] = [Figures(_map(flight, quality, boundary)), _strips(flight, quality, names)]
    found.sections.append(Section(Text("Flight", "飞行质量"), blocks))
    return found


def check_photography(
    specification: Specification,
    flight: Flight,
    album: Album,
    options: FlownOptions,
    log: Log,
    system: CoordinateSystem,
) -> tuple[Findings, bool | None]:
    """The sun, and a drone's equipment. Also whether it was a drone, if that is known."""
    found, photos, limit = Findings(), album.photos, specification.limit
    height = max(view.centre[2] - flight.ground[photo] for photo, view in flight.views.items())
    is_drone: bool | None = any(photo.is_drone for photo in photos) or None
    if options.platform or (is_drone is None and height > (limit("drone_height").value or np.inf)):
        is_drone = options.platform == "drone"
    if limit("sun_height").clause:
        lowest = None
        if np.isfinite(log.times).any() and not system.is_local:
            middle = np.mean([view.centre[:2] for view in flight.views.values()], axis=0)[None]
            longitude, latitude = convert(middle, system, system.geographic, None)[0][0]
            offset = options.utc_offset if log.utc_offset is None else log.utc_offset
            if offset is None:
                # All China keeps Beijing's time.
                offset = 8 if 73 < longitude < 135 and 18 < latitude < 54 else round(longitude / 15)
                cause = Text(
                    f"The clock was taken as UTC{offset:+d}. See --utc-offset.",
                    f"相机时钟按 UTC{offset:+d} 处理，参见 --utc-offset。",
                )
                found.notices.append(Notice(cause))
            lowest = float(np.nanmin(sun_height(longitude, latitude, log.times - 3600 * offset)))
        found.checks.append(
            Check.at_least(
                "flight.sun_height",
                Text("Height of the sun", "太阳高度角"),
                lowest,
                _binding(limit("sun_height"), is_drone),
            )
        )
    if is_drone:
        lenses = {(photo.model, photo.unit[:1], photo.focal_mm) for photo in photos if photo.focal_mm}
        zooms = max((sum(other[:2] == lens[:2] for other in lenses) for lens in lenses), default=None)
        slowest = np.fmax.reduce(flight.shutter)
        found.checks += drone_checks(specification, height, min(photo.width * photo.height for photo in photos))
        title = Text("Focal lengths of one camera", "同一相机的焦距个数")
        cases = (
            ("shutter", Text("Slowest shutter", "最慢快门"), slowest),
            ("focal_lengths", title, None if options.rig else zooms),
        )
        for name, title, value in cases:
            if limit(f"drone_{name}").clause and (name == "shutter" or value):
                found.checks.append(Check.at_most(f"drone.{name}", title, value, limit(f"drone_{name}")))
    return found, is_drone


def drone_checks(specification: Specification, height: float, pixels: int) -> list[Check]:
    checks = (
        Check.at_most("drone.height", Text("Flying height", "相对航高"), height, specification.limit("drone_height")),
        Check.at_least(
            "drone.sensor", Text("Size of the sensor", "成像面阵"), pixels / 1e6, specification.limit("drone_sensor")
        ),
    )
    return [check for check in checks if check.clause]


def _binding(limit: Limit, is_drone: bool | None) -> Limit:
    return limit if is_drone is False else replace(limit.as_advice(), note=_FOR_DRONES if is_drone else _UNKNOWN)


def _strips(flight: Flight, quality: Quality, names: Sequence[str]) -> Table:
    rows: list[list[Words]] = [
        [
            f"{names[strip[0]]} – {names[strip[-1]]}",
            number(len(strip), 0),
            *(
                number(factor * (np.fmin if least else np.fmax).reduce(getattr(quality, field)[strip]), 1)
                for field, _, _, least, factor in _FIGURES
            ),
            number(np.fmax.reduce(quality.blur[strip]), 2),
        ]
        for strip in flight.strips
    ]
    headings = (
        *(
            Text("Strip, at its worst", "航线（最差值）"),
            Text("Photos", "片数"),
            Text("Forward %", "航向重叠 %"),
            Text("Side %", "旁向重叠 %"),
        ),
        *(Text("Tilt °", "倾角 °"), Text("Swing °", "旋偏角 °"), Text("Curvature %", "弯曲度 %")),
        *(Text("Height step m", "相邻航高差 m"), Text("Range m", "最大航高差 m"), Text("Blur px", "像移 px")),
    )
    return Table(headings, rows)


def _map(flight: Flight, quality: Quality, boundary: shapely.Geometry | None) -> list[Figure]:
    figures, photos = list[Figure](), list(flight.views)
    bounds = shapely.total_bounds([*quality.frames.values(), boundary]).tolist()
    centres = np.array([view.centre[:2] for view in flight.views.values()])
    for values, name in ((quality.forward, _FIGURES[0][2]), (quality.side, _FIGURES[1][2])):
        caption = Text(f"{name.en} of each photo; gaps are red", f"各像片的{name.zh}，红色为漏洞")
        with drawing(figures, caption, tuple(bounds)) as sheet:
            sheet.axes.add_collection(
                PolyCollection([frame.exterior.coords for frame in quality.frames.values()], facecolors="0.93")
            )
            sheet.outline(quality.gaps, color="#b3261e", fill=True)
            sheet.outline(boundary, color="k")
            for strip in flight.strips:
                sheet.axes.plot(
                    *np.array([flight.views[photo].centre[:2] for photo in strip]).T, color="0.5", linewidth=0.5
                )
            size = float(np.clip(4000 / len(photos), 2, 30))
            sheet.axes.scatter(centres[:, 0], centres[:, 1], s=size / 4, c="0.4", linewidths=0)
            sheet.legend_bar(
                sheet.axes.scatter(
                    centres[:, 0],
                    centres[:, 1],
                    s=size,
                    c=100 * values[photos],
                    cmap="viridis",
                    vmin=0,
                    vmax=100,
                    zorder=3,
                ),
                "%",
            )
    return figures
