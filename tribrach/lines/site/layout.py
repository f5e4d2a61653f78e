"""A designed grid's points, and how to stake them out."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.axes import match_prefix
from control.formats.points import PointList
from control.formats.settings import read_settings
from control.formats.table import read_table
from control.geodesy.crs import LOCAL
from control.messages import InputError, Text
from control.site.frame import SiteFrame, polar
from control.site.lattice import Lattice
from control.site.records import PLACE, Records
from mapping.site.plans import grid_plan
from tribrach.lines.options.site import LatticeOptions, LayoutOptions
from tribrach.lines.site.work import AZIMUTH, DISTANCE, EAST, NAME, NORTH, Column, SiteJob

PRODUCTS = ("design", "stake_out", "converted", "grid")
_SITE = {"a": "a(坐标)?", "b": "b(坐标)?", "name": PLACE["name"]}
_COORDINATES = (NAME, Column("a", "A"), Column("b", "B"), NORTH, EAST)
# In metres. A station further from the grid is in another zone or system.
_FURTHEST = 50_000


@dataclass(frozen=True)
class Laid:
    lattice: Lattice
    points: dict[str, np.ndarray]
    stations: dict[str, np.ndarray]
    data: dict[str, Any]

    @property
    def lines(self) -> np.ndarray:
        return self.lattice.frame.world_from_site(self.lattice.site)


def run_layout(options: LayoutOptions, out: Path | str) -> dict[str, Any]:
    job, title = SiteJob("layout", options, out, PRODUCTS), Text("Exploration grid", "勘探网设计")
    laid = lay_out(job, options)
    job.data["layout"] = laid.data
    job.unjudged(
        "layout.accuracy",
        Text(
            "This is a design. Check the marks with site exploration --design.",
            "本次为设计坐标，请用 site exploration --design 检查布设点位。",
        ),
    )
    job.draw(
        "grid",
        title,
        [grid_plan(title.say(job.language), list(laid.lines), laid.points, laid.stations, {}, job.language)],
    )
    return job.finish(title)


def lay_out(job: SiteJob, options: LatticeOptions) -> Laid:
    lattice = read_settings(options.design, Lattice)
    known = job.points(options.known) if options.known else None
    east = match_prefix(np.array([[lattice.east, lattice.north]]), job.system or LOCAL)[0, 0]
    lattice = lattice.model_copy(update={"east": float(east)})
    site, frame = lattice.site.reshape(-1, 2), lattice.frame
    points = dict(zip(lattice.point_names, frame.world_from_site(site), strict=True))
    facts = [(NORTH, frame.north), (EAST, frame.east), (AZIMUTH, math.degrees(frame.azimuth))]
    data: dict[str, Any] = {"frame": job.facts(Text("The origin and the axis A", "坐标原点与 A 轴方位角"), facts)}
    data["points"] = _listed(job, Text("Design", "设计坐标"), list(points), site, frame, "design")
    if options.points:
        given = read_either(job, options.points, frame)
        site = frame.site_from_world(given.coordinates)
        data["converted"] = _listed(job, Text("Converted points", "坐标换算"), given.names, site, frame, "converted")
    stations = dict(zip(known.names, known.coordinates[:, :2], strict=True)) if known else {}
    if known:
        data["stake_out"] = _stake_out(job, known, points, frame)
    return Laid(lattice, points, stations, data)


def read_either(job: SiteJob, path: Path, frame: SiteFrame) -> PointList:
    """A table in the map's coordinates, or in A and B."""
    if not all(read_table(path).has_column(_SITE, axis) for axis in "ab"):
        return job.points(path)
    records = Records.read(path, _SITE, ("name",))
    site = np.column_stack([records.metres("a"), records.metres("b")])
    records.require(np.isfinite(site).all(axis=1), Text("The point lacks A or B.", "该点缺少 A 或 B 坐标。"))
    job.notices += records.layout.notices
    placed = np.column_stack([frame.world_from_site(site), np.full(len(site), np.nan)])
    return replace(records.points(LOCAL, "en"), coordinates=placed).without_repeats()


def _listed(
    job: SiteJob, title: Text, names: Any, site: np.ndarray, frame: SiteFrame, file: str
) -> list[dict[str, Any]]:
    return job.table(title, _COORDINATES, zip(names, *site.T, *frame.world_from_site(site).T[::-1], strict=True), file)


def _stake_out(job: SiteJob, known: PointList, points: dict[str, np.ndarray], frame: SiteFrame) -> list[dict[str, Any]]:
    """Each point from its nearest station, which sights the station furthest from it."""
    places, rows = known.coordinates[:, :2], []
    for name, place in points.items():
        at = int(np.linalg.norm(places - place, axis=1).argmin())
        back = int(np.linalg.norm(places - places[at], axis=1).argmax())
        (azimuth, distance), (zero, base) = polar(places[at], place), polar(places[at], places[back])
        if not base or distance > _FURTHEST:
            raise InputError(
                Text("Staking out needs two known points near the grid.", "放样须有两个位于测区附近的已知点。"),
                Text("Check their axes and zone against the design's.", "请核对已知点与设计的坐标轴顺序和带号。"),
                known.path,
            )
        turns = np.degrees([azimuth, azimuth - frame.azimuth, azimuth - zero]) % 360
        rows.append([name, known.names[at], known.names[back], *turns, distance])
    columns = (
        *(NAME, Column("station", Text("Station", "测站")), Column("backsight", Text("Backsight", "后视")), AZIMUTH),
        Column("site_azimuth_deg", Text("From the axis A", "建筑方位角"), 1),
        Column("angle_deg", Text("Angle to turn", "放样角"), 1),
        replace(DISTANCE, digits=4),
    )
    return job.table(Text("Staking out", "放样元素"), columns, rows, "stake_out")
