"""Lay out control: as the standard prescribes it, and with the fewest points that the predicted error allows."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import cKDTree
from shapely.affinity import translate

from control.geodesy.grid import Grid
from control.messages import InputError, Notice, Text
from control.standards import Check
from mapping.rasters import cells_inside
from mapping.shapes import off_site, read_shapes
from mapping.specification import Specification, figures
from photogram.formats.exchange import csv_text
from photogram.planning.flight import Strip, axes_of
from photogram.planning.prediction import Deviations, Layout, PlannedBlock
from photogram.planning.schemes import Scheme, Spans, prescribe, spread_checks
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job, coordinate_cells
from tribrach.lines.options.aerial import LayoutOptions
from tribrach.lines.plan.flight import Site, plan_photos, read_site
from tribrach.lines.plan.kml import in_degrees, write_kml
from tribrach.reports.document import Figure, Figures, Section, Table, Words, number
from tribrach.reports.maps import drawing, preview_grid

# In metres, from the edge of a place to avoid.
_CLEARANCE = 2.0
_LEAST_CHECKS, _MOST_CHECKS = 5, 30
_NAMES = {"prescribed": Text("As prescribed", "规范布点"), "optimised": Text("Optimised", "优化布点")}
_SCHEMES = {
    "strip": Text("one strip", "航线网"),
    "block": Text("a block", "区域网"),
    "pos": Text("with POS", "POS 辅助"),
    "full-field": Text("control in every model", "全野外"),
}
_KINDS = {
    "full": ("PG", "^", Text("full", "平高点")),
    "height": ("G", ".", Text("height", "高程点")),
    "check": ("JC", "o", Text("check", "检查点")),
}


def run_layout(options: LayoutOptions, out: Path | str) -> dict[str, Any]:
    job = Job("plan layout", options, out)
    site = read_site(job, options)
    strips, camera = plan_photos(job, options, site)
    origin = np.r_[np.round(site.boundary.centroid.coords[0]), 0]
    strips, boundary = (
        [replace(strip, centres=strip.centres - origin) for strip in strips],
        translate(site.boundary, *-origin[:2]),
    )
    assert job.system is not None
    areas = [read_shapes(path, job.system, options.axes).converted(job.system).area() for path in options.avoid]
    for path, area in zip(options.avoid, areas, strict=True):
        job.notices += off_site(path, [area], site.boundary.buffer(_CLEARANCE))
    avoided = translate(shapely.union_all(areas), *-origin[:2])
    positions = (options.pos_sd, options.pos_sd, 1.5 * options.pos_sd) if options.pos_sd else None
    deviations = Deviations(
        options.tie_sd, options.mark_sd, (options.gcp_sd_plan, options.gcp_sd_plan, options.gcp_sd_height), positions
    )
    block = PlannedBlock(strips, camera, lambda plan: site.ground(plan + origin[:2]), boundary, deviations)
    allowed = boundary.difference(avoided.buffer(_CLEARANCE))
    if allowed.is_empty or len(places := block.markable(allowed, 4000)[0]) < 10:
        cause = Text(
            "No place for control is left in stereo, outside the areas to avoid.",
            "禁区之外的立体重叠范围内没有可布点的位置。",
        )
        raise InputError(cause, Text("Check --avoid and the overlaps.", "请核对 --avoid 和重叠度。"), options.boundary)

    limits = site.specification.allowed_rmse()
    scheme, prescribed = _prescribed(job, options, site, strips, boundary, places)
    layouts = {"prescribed": prescribed, "optimised": block.optimised(allowed, np.nan_to_num(limits, nan=np.inf))}
    errors = {name: block.errors(layout) for name, layout in layouts.items()}
    for axis, (name, title) in enumerate(
        (
            ("plan", Text("Predicted RMSE in plan", "平面中误差预测值")),
            ("height", Text("Predicted RMSE in height", "高程中误差预测值")),
        )
    ):
        limit = site.specification.rmse_limit(name)
        job.checks.append(Check.at_most(f"layout.{name}", title, errors["optimised"][:, axis].max(), limit))
    departs = _tell_departure(job, layouts, scheme, job.data["plan"]["base"])
    if (errors["optimised"] > limits).any():
        cause = Text("No layout meets the limits with these photos.", "按此航摄方案，任何布点都达不到精度要求。")
        job.notices.append(Notice(cause, Text("Fly lower, or with more overlap.", "请降低航高或加大重叠度。")))

    job.data["layout"] = {"scheme": scheme, "departs": departs}
    folders, drawn, lists = {}, list[Figure](), []
    summary: list[list[Words]] = []
    for name, layout in layouts.items():
        count = int(np.clip(len(layout.points) // 4, _LEAST_CHECKS, _MOST_CHECKS))
        kinds = {"full": layout.points[layout.is_full], "height": layout.points[~layout.is_full]}
        kinds = {
            kind: at + origin for kind, at in (kinds | {"check": spread_checks(places, layout.points, count)}).items()
        }
        points = [
            (f"{_KINDS[kind][0]}{n}", kind, at) for kind, of_kind in kinds.items() for n, at in enumerate(of_kind, 1)
        ]
        worst, typical = errors[name].max(axis=0), np.sqrt((errors[name] ** 2).mean(axis=0))
        job.data["layout"][name] = {
            "worst": dict(zip(("plan", "height"), worst, strict=True)),
            "rmse": dict(zip(("plan", "height"), typical, strict=True)),
            "points": [
                {"name": label, "kind": kind, "east": e, "north": n, "height": h} for label, kind, (e, n, h) in points
            ],
        }
        _write_list(job, f"{name}.csv", points)
        folders[name] = [(label, at) for label, _, at in points]
        summary.append([_NAMES[name], *(number(len(at), 0) for at in kinds.values()), *map(number, (*typical, *worst))])
        _draw(
            drawn,
            _NAMES[name],
            site,
            translate(avoided, *origin[:2]),
            block.samples + origin,
            errors[name] / limits,
            kinds,
        )
        rows = [[label, _KINDS[kind][2], *coordinate_cells(at, 1)] for label, kind, at in points]
        lists.append(Section(_NAMES[name], [Table((POINT, Text("Kind", "点别"), *COORDINATE_HEADINGS), rows)]))
    write_kml(job, "layout.kml", folders, is_aloft=False)
    headings = (
        *(
            Text(f"Scheme: {_SCHEMES[scheme].en}", f"方案：{_SCHEMES[scheme].zh}"),
            *(kind[2] for kind in _KINDS.values()),
        ),
        *(
            Text("RMSE in plan", "平面中误差"),
            Text("In height", "高程"),
            Text("Worst place, plan", "最弱处平面"),
            Text("In height", "高程"),
        ),
    )
    job.sections[:0] = [
        Section(Text("Layouts", "布点方案对比"), [Table(headings, summary), Figures(drawn)]),
        *lists[::-1],
    ]
    return job.finish(Text("Layout of photo control", "像控点布设方案"))


def _prescribed(
    job: Job, options: LayoutOptions, site: Site, strips: list[Strip], boundary: shapely.Geometry, places: np.ndarray
) -> tuple[Scheme, Layout]:
    """Each point is moved to the nearest place that is allowed and in stereo."""
    axes, base = axes_of(site.azimuth), job.data["plan"]["base"]
    offsets, spans = (
        np.unique([round(strip.centres[0, :2] @ axes[1], 2) for strip in strips]),
        _spans(site.specification, base),
    )
    usual: Scheme = "full-field" if spans.plan_bases == 0 else "strip" if len(offsets) == 1 else "block"
    scheme = options.scheme or ("pos" if options.pos_sd else usual)
    plan, is_full = prescribe(scheme, shapely.transform(boundary, lambda at: at @ axes.T), offsets, base, spans)
    nearest = cKDTree(places[:, :2]).query(plan @ axes)[1]
    kept = np.sort(np.unique(nearest, return_index=True)[1])
    return scheme, Layout(places[nearest[kept]], is_full[kept])


def _spans(specification: Specification, base: float) -> Spans:
    standard, case = specification.standard, {"scale": specification.scale, "terrain": specification.terrain}
    if photo_base := standard.limit("control_photo_base").value:
        # This table goes by the scale of film that would have the same base on the ground.
        scales = range(1000 * int(np.ceil(base / photo_base)), 26_000, 1000)
        row = next((at for at in scales if standard.choices("control_bases_plan", photo_scale=at, **case)), 0)
        plan, height = (
            standard.limit(f"control_bases_{name}", photo_scale=row, **case).value or 0 for name in ("plan", "height")
        )
    else:
        plan, height = (figures(standard, f"control_bases_{name}", **case)[0] for name in ("plan", "height"))
    return Spans(
        figures(standard, "control_strips", **case)[0], plan, height, figures(standard, "control_bases_corner")[0]
    )


def _tell_departure(job: Job, layouts: dict[str, Layout], scheme: Scheme, base: float) -> bool:
    prescribed, optimised = (layout.points[:, :2] for layout in layouts.values())
    missing = int((cKDTree(optimised).query(prescribed)[0] > base).sum())
    if missing:
        cause = Text(
            f"The optimised layout departs from the standard's scheme ({_SCHEMES[scheme].en}): "
            f"it has no point within a base of {missing} of the {len(prescribed)} that are prescribed.",
            f"优化布点偏离规范的{_SCHEMES[scheme].zh}布点方案："
            f"规定的 {len(prescribed)} 个点中，有 {missing} 个在一条基线内没有对应点。",
        )
        job.notices.append(
            Notice(
                cause,
                Text(
                    "Have it approved in the technical design, or use prescribed.csv.",
                    "请在技术设计中报批，或采用 prescribed.csv。",
                ),
            )
        )
    return bool(missing)


def _write_list(job: Job, name: str, points: list[tuple[str, str, np.ndarray]]) -> None:
    degrees = in_degrees(job, np.array([at for _, _, at in points]))
    rows = [
        [label, kind, *(f"{value:.2f}" for value in at), *("" if np.isnan(part) else f"{part:.7f}" for part in place)]
        for (label, kind, at), place in zip(points, degrees, strict=True)
    ]
    rows[0].append(job.system.definition if job.system else "")
    job.write_text(name, csv_text([("name", "type", "east", "north", "height", "longitude", "latitude", "crs"), *rows]))


def _draw(
    drawn: list[Figure],
    name: Text,
    site: Site,
    avoided: shapely.Geometry,
    samples: np.ndarray,
    shares: np.ndarray,
    kinds: dict[str, np.ndarray],
) -> None:
    caption = Text(
        f"{name.en}: ▲ full, • height, ○ check. Colour is the predicted error over its limit",
        f"{name.zh}：▲ 平高点，• 高程点，○ 检查点。颜色为预测中误差与限差之比",
    )
    with drawing(drawn, caption, site.boundary.bounds) as sheet:
        grid = preview_grid(Grid.covering(site.boundary.bounds, site.boundary.length / 4000), 400)
        values = np.fmax.reduce(shares, axis=1)[cKDTree(samples[:, :2]).query(grid.centres())[1]]
        image = sheet.raster(
            np.where(cells_inside(site.boundary, grid), values, np.nan), grid, cmap="YlOrRd", vmin=0, vmax=1.25
        )
        sheet.legend_bar(image, "", extend="max")
        sheet.outline(avoided, color="#8fb8de", fill=True)
        sheet.outline(site.boundary, color="k")
        for kind, at in kinds.items():
            style: dict[str, Any] = {
                "markerfacecolor": "w" if kind == "check" else "k",
                "markersize": 3 if len(at) > 60 else 6,
            }
            sheet.axes.plot(*at.T[:2], _KINDS[kind][1], color="k", **style)
