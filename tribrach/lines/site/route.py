"""From a route's corners to its stakes, sections, earthwork and sheets."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from control.geodesy.crs import LOCAL
from control.messages import InputError, Notice, Text
from control.site.alignment import Alignment, Corner
from control.site.earthwork import Grade, stretches
from control.site.records import CHAINAGE as CHAINAGE_FIELD
from control.site.records import PLACE, Records, parse_chainage
from control.standards import Check
from mapping.dem.foreign import ForeignRaster
from mapping.dlg.features import load_catalogue
from mapping.dlg.files import read_map
from mapping.site.profiles import thinned
from mapping.site.route import LABEL_SPACING, Backdrop, Profile, RouteSheets
from tribrach.lines.options.site import RouteOptions
from tribrach.lines.site.beside import add_crossings, add_offsets, check_ground
from tribrach.lines.site.ground import Ground, open_ground
from tribrach.lines.site.sections import add_cross_sections
from tribrach.lines.site.work import AZIMUTH, CHAINAGE, EAST, HEIGHT, NAME, NORTH, Column, SiteJob, some, staked

_PRODUCTS = (
    "curves",
    "stakes",
    "profile",
    "sections",
    "earthwork",
    "offsets",
    "crossings",
    "bank",
    "route",
    "cross_sections",
)
_CORNERS = {
    "radius": "radius|r|(圆曲线|曲线)?半径r?",
    "spiral_in": "spiralin|ls1|l1|(第一|前)缓和曲线长?度?",
    "spiral_out": "spiralout|ls2|l2|(第二|后)缓和曲线长?度?",
    "spiral": "spiral|transition|ls|l0|缓和曲线长?度?(ls)?",
    "equation": "(chainage)?equations?|断链",
    "name": PLACE["name"] + " 交点号?|桩名|jd|pi",
}
_GRADE = {
    "chainage": CHAINAGE_FIELD,
    "height": "设计高程|design(height)? " + PLACE["height"],
    "radius": "radius|r|(竖曲线)?半径r?",
    "stretch": "stretch|(断链)?段号",
}
_STAKE = Column("stake", Text("Stake", "桩号"))
# In metres: stakes nearer than this are one; and the longest route, beyond which a coordinate has lost a digit.
_SAME, _LONGEST = 0.005, 2e6


def run_route(options: RouteOptions, out: Path | str) -> dict[str, Any]:
    _require_partners(options)
    job = SiteJob("route", options, out, _PRODUCTS)
    alignment = _read_alignment(job, options)
    grade = _read_grade(job, options.design, alignment) if options.design else None
    ground, earlier = (
        open_ground(job, path, options.longest, alignment.place(alignment.every(2.0)), options.reach) if path else None
        for path in (options.ground, options.earlier)
    )
    names = _stakes(alignment, options.step)
    stakes = np.array(list(names))
    profile = _profile(job, options, alignment, stakes, (ground, earlier), grade)

    data = job.data.setdefault("route", {"start": alignment.start, "end": float(alignment.staked(alignment.end))})
    data["length"] = alignment.end - alignment.start
    data["curves"] = _curves(job, options, alignment)
    data["stakes"] = _stake_list(job, alignment, names, profile)
    if ground:
        data["gaps"] = _gaps(job, options, alignment, profile)
        data |= add_cross_sections(job, options, alignment, stakes, (ground, earlier), grade)
    data |= add_offsets(job, options.points, alignment) if options.points else {}
    data["crossings"] = add_crossings(job, options.crossings, alignment, ground, grade) if options.crossings else []
    data |= check_ground(job, options, alignment, ground)

    overheads = [
        (one["name"], one.get("continuous", one["chainage"]), one["height"], one["clearance"])
        for one in data["crossings"]
    ]
    strip = max(job.rule("route_strip").value or 0, 1000 * options.reach / _scale(options))
    sheets = RouteSheets(
        alignment,
        profile,
        overheads,
        _backdrop(job, options),
        _scale(options),
        options.vertical_scale,
        strip,
        job.language,
    )
    job.draw("route", Text("Plan and profile", "线路平纵图"), sheets.drawings())
    return job.finish(Text("Route survey", "线路测量成果"))


def _scale(options: RouteOptions) -> int:
    return options.scale or 2000


def _require_partners(options: RouteOptions) -> None:
    needs = {"width": "design", "earlier": "ground", "bank_level": "earlier", "check": "ground"}
    for name, other in [*needs.items(), ("width", "ground")]:
        if getattr(options, name) is not None and getattr(options, other) is None:
            flag = name.replace("_", "-")
            cause = Text(f"--{flag} needs --{other}.", f"--{flag} 须与 --{other} 同时使用。")
            raise InputError(cause, Text("Give both, or neither.", "请同时给出，或都不给出。"))
    if options.width and (options.earlier or options.width >= 2 * options.reach):
        raise InputError(
            Text(
                "--width must be under twice --reach, and cannot go with --earlier.",
                "--width 须小于 --reach 的两倍，且不能与 --earlier 同用。",
            ),
            Text("Widen --reach, or make two runs.", "请加大 --reach，或分两次计算。"),
        )


def _read_alignment(job: SiteJob, options: RouteOptions) -> Alignment:
    records, points = job.records(options.route, _CORNERS, ("name",))
    both = records.metres("spiral")
    spirals = [np.where(np.isnan(own), both, own) for own in map(records.metres, ("spiral_in", "spiral_out"))]
    sizes = np.nan_to_num([records.metres("radius"), *spirals]).T.tolist()
    plan = points.coordinates[:, :2]
    records.require(
        np.r_[0, np.hypot(*np.diff(plan, axis=0).T).cumsum()] < _LONGEST,
        Text("This point is thousands of kilometres along the route.", "该点的里程达数千公里。"),
        Text("Look for a lost digit or a zone prefix.", "请检查是否漏位或带号不一致。"),
    )
    corners = [
        Corner(name, east, north, radius, before, after, line)
        for name, (east, north), (radius, before, after), line in zip(
            points.names, plan.tolist(), sizes, points.lines, strict=True
        )
    ]
    start = float(options.start) if _is_plain_number(options.start) else parse_chainage(options.start)
    if start is None:
        cause = Text(f'"{options.start}" is no chainage.', f"“{options.start}”不是里程。")
        raise InputError(cause, Text("Write --start 12340 or K12+340.", "请写成 --start 12340 或 K12+340。"))
    return _with_equations(Alignment.through(corners, start, options.route), records)


def _with_equations(alignment: Alignment, records: Records) -> Alignment:
    """Each is written back=ahead, in any row, in their order along the route."""
    for row, text in zip(records.layout.data, records.texts("equation"), strict=True):
        if not text:
            continue
        back, _, ahead = map(parse_chainage, text.replace("＝", "=").partition("="))
        if back is None or ahead is None or not (longer := alignment.equated(back, ahead)):
            cause = Text(f'"{text}" is no equation on this route.', f"“{text}”不是本线路上的断链。")
            remedy = Text(
                "Write K0+500=K0+480, where the first lies between the equation before and the end.",
                "请写成 K0+500=K0+480，断前里程须位于上一处断链与终点之间。",
            )
            raise records.table.error(row, cause, remedy)
        alignment = longer
    return alignment


def _is_plain_number(text: str) -> bool:
    return text.isascii() and text.replace(".", "", 1).isdigit()


def _read_grade(job: SiteJob, path: Path, alignment: Alignment) -> Grade:
    records = Records.read(path, _GRADE, ("chainage", "height"))
    job.notices += records.layout.notices
    places, stretch = alignment.unstaked(records.chainages()), records.numbers("stretch")[:, None]
    places[np.isfinite(stretch) & (stretch != 1 + np.arange(places.shape[1]))] = np.nan
    first, last = np.fmin.reduce(places, axis=1), np.fmax.reduce(places, axis=1)
    records.require(
        (last - first < _SAME) | np.isnan(records.chainages()),
        Text("An equation leaves this chainage out, or has it twice.", "因断链，该里程不存在或出现两次。"),
        Text(
            "Correct it; or add a column stretch, which is 1 before the first equation and 2 after it.",
            "请改正；或增加“段号”列：第一处断链之前为 1，其后为 2。",
        ),
    )
    grade = Grade(first, records.metres("height"), np.nan_to_num(records.metres("radius")))
    records.require(
        np.isfinite(grade.heights)
        & (grade.radii >= 0)
        & (np.diff(grade.chainages, prepend=-np.inf) > 0)
        & (len(records) > 1),
        Text(
            "A grade line needs two rows or more, each with a height and a greater chainage than the last.",
            "设计纵坡至少须有两行，每行须有高程，且里程递增。",
        ),
    )
    records.require(
        ~grade.overlaps,
        Text("The vertical curves here and at the row before overlap.", "该变坡点与前一点的竖曲线重叠。"),
        Text("Use a smaller radius.", "请减小半径。"),
    )
    return grade


def _stakes(alignment: Alignment, step: float) -> dict[float, str]:
    """The main points by name, and the round chainages between them. Every hundred metres has a stake."""
    names: dict[float, str] = {}
    for at, name in alignment.main_points():
        at = next((other for other in list(names)[-1:] if at - other < _SAME), at)
        names[at] = f"{names[at]} = {name}" if at in names else name
    main, rounds = np.array(list(names)), np.union1d(alignment.every(step).round(6), alignment.every(100).round(6))
    is_apart = np.searchsorted(main, rounds - _SAME) == np.searchsorted(main, rounds + _SAME)
    return dict(sorted((dict.fromkeys(rounds[is_apart].tolist(), "") | names).items()))


def _profile(
    job: SiteJob,
    options: RouteOptions,
    alignment: Alignment,
    stakes: np.ndarray,
    grounds: tuple[Ground | None, Ground | None],
    grade: Grade | None,
) -> Profile:
    millimetre = _scale(options) / 1000
    widest = job.rule("profile_spacing", scale=_scale(options)).value or math.inf
    rounds = alignment.every(min(options.step * math.ceil(LABEL_SPACING * millimetre / options.step), widest))
    chainages = np.unique(np.r_[stakes, rounds, alignment.every(options.spacing).round(6)[1:-1]])
    plan, nothing = alignment.place(chainages), np.full(len(chainages), np.nan)
    now, before = (ground(plan) if ground else nothing for ground in grounds)
    if grounds[0]:
        rows = np.union1d(
            np.searchsorted(chainages, stakes), thinned(chainages, now, (job.rule("profile_relief").value or 0) / 2)
        )
        table = np.column_stack([chainages, plan, now])[rows].tolist()
        columns, values = staked(alignment, (CHAINAGE, EAST, NORTH, HEIGHT), table)
        job.write_csv(
            "profile",
            [c.key for c in columns],
            ([c.written(v) for c, v in zip(columns, row, strict=True)] for row in values),
        )
    return Profile(chainages, now, grade(chainages) if grade else nothing, before, np.searchsorted(chainages, rounds))


def _curves(job: SiteJob, options: RouteOptions, alignment: Alignment) -> list[dict[str, Any]]:
    rows = []
    for curve, start in zip(alignment.curves, alignment.curve_starts, strict=True):
        corner = curve.corner
        middle = alignment.place(np.array(start + curve.length / 2))
        rows.append(
            [
                *(corner.name, start + curve.tangent_in, math.degrees(curve.deflection)),
                *(corner.radius, corner.spiral_in, corner.spiral_out, curve.tangent_in, curve.tangent_out),
                *(curve.length, math.dist(middle, (corner.east, corner.north))),
                curve.tangent_in + curve.tangent_out - curve.length,
            ]
        )
    if options.road:
        # Less than half a minute is no turn, since angles are taken to the minute.
        turning = [curve.corner for curve in alignment.curves if round(60 * math.degrees(curve.deflection))]
        for name, title, bare in (
            ("corners", Text("Corners with no curve", "未设平曲线的交点"), [c.name for c in turning if not c.radius]),
            (
                "curves",
                Text("Curves with no transition", "未设缓和曲线的交点"),
                [c.name for c in turning if not (c.spiral_in and c.spiral_out)],
            ),
        ):
            if (limit := job.rule(f"road_bare_{name}", options.road)).value is not None:
                check = Check.at_most(f"route.{name}", title, len(bare), limit)
                job.checks.append(check.at(some(bare)) if bare else check)
    lengths = {"radius": "R", "spiral_in": "Ls1", "spiral_out": "Ls2", "tangent_in": "T1", "tangent_out": "T2"}
    lengths |= {"length": "L", "external": "E", "saving": "J"}
    columns = (
        NAME,
        CHAINAGE,
        Column("deflection_deg", Text("Turn, right +", "转角（右正）"), 0),
        *map(Column, lengths, lengths.values()),
    )
    return job.table(Text("Corners and curves", "直线、曲线及转角表"), *staked(alignment, columns, rows), "curves")


def _stake_list(job: SiteJob, alignment: Alignment, names: dict[float, str], profile: Profile) -> list[dict[str, Any]]:
    stakes = np.array(list(names))
    rows, (east, north) = np.searchsorted(profile.chainages, stakes), alignment.place(stakes).T
    columns = (_STAKE, NAME, CHAINAGE, NORTH, EAST, AZIMUTH, HEIGHT, Column("design", Text("Design", "设计高程")))
    values = (stakes, north, east, np.degrees(alignment.azimuth(stakes)), profile.ground[rows], profile.design[rows])
    labels = [alignment.label(at, 3) for at in names]
    cells = zip(labels, names.values(), *(column.tolist() for column in values), strict=True)
    return job.table(Text("Stakes", "逐桩坐标表"), *staked(alignment, columns, cells), "stakes")


def _gaps(job: SiteJob, options: RouteOptions, alignment: Alignment, profile: Profile) -> list[list[float]]:
    gaps: list[list[float]] = profile.chainages[stretches(np.isnan(profile.ground))].tolist()
    places = some(f"{alignment.label(start)} – {alignment.label(end)}" for start, end in gaps)
    lacking = Text(f"The route leaves the ground data at {places}.", f"线路在 {places} 超出地面数据范围。")
    remedy = Text(
        "Those heights are left blank. Survey them, or check --crs and --axes.",
        "这些高程留空。请补测，或核对 --crs 和 --axes。",
    )
    job.require(
        "route.covered",
        Text("The whole route has ground", "全线均有地面高程"),
        lacking if gaps else None,
        remedy,
        options.ground,
    )
    return [alignment.staked(np.array(ends)).tolist() for ends in gaps]


def _backdrop(job: SiteJob, options: RouteOptions) -> Backdrop:
    catalogue, system, picture, features = load_catalogue(), job.system or LOCAL, None, ()
    if options.dom:
        raster = ForeignRaster.open(options.dom, system)
        if not raster.is_colour:
            raise InputError(
                Text("This raster is no picture.", "该栅格不是影像。"),
                Text("Give an orthophoto.", "请给出正射影像。"),
                options.dom,
            )
        picture = raster.read
        job.notices.append(
            Notice(
                Text(
                    "The orthophoto is in route.pdf, and not in route.dxf.",
                    "正射影像只绘入 route.pdf，不绘入 route.dxf。",
                )
            )
        )
    if options.dlg:
        drawn = read_map(options.dlg, catalogue, system)
        drawn = drawn if system.is_local else drawn.converted(system)
        job.notices += drawn.notices
        return Backdrop(picture, drawn.features, catalogue)
    return Backdrop(picture, features, catalogue)
