"""The checks of an aerial job."""

from dataclasses import replace

import numpy as np

from control.messages import Text, listed
from control.standards import Check
from mapping.dem.outline import count_holes
from mapping.inspection.accuracy import accuracy_checks, lacking_points, largest, rmse
from mapping.specification import Specification
from photogram.block import groups
from tribrach.lines.aerial.findings import NO_SCALE, datum_doubt, unoriented_photos
from tribrach.lines.aerial.points import HEIGHT, PLAN
from tribrach.lines.aerial.products import Products
from tribrach.lines.aerial.triangulation import Triangulation

_LEAST_SEAM_SAMPLES = 5
# In ground pixels.
_SAME_TARGET = 10


def block_checks(specification: Specification, triangulation: Triangulation) -> list[Check]:
    block, limit = triangulation.block, specification.limit
    # The coarsest photo decides, each at the usual level of its ground.
    pixels = block.ground_pixels()
    coarsest = max(float(np.median(pixels[rows])) for _, rows in groups(block.observations.photo))
    checks = [
        Check.precondition(
            "block.whole", Text("All photos form one block", "全部像片构成一个区域网"), _broken(triangulation)
        ),
        Check.precondition(
            "block.datum", Text("The block is firmly placed", "区域网定位可靠"), datum_doubt(triangulation)
        ),
        Check.at_most(
            "photos.gsd", Text("Ground resolution of the photos", "影像地面分辨率"), coarsest, limit("photo_gsd")
        ).if_regulated(),
    ]
    for role, subject in (("control", Text("Control points", "基本定向点")), ("check", Text("Check points", "检查点"))):
        for axis, name, title in (
            (PLAN, "plan", Text(f"{subject.en}, largest in plan", f"{subject.zh}平面最大误差")),
            (HEIGHT, "height", Text(f"{subject.en}, largest in height", f"{subject.zh}高程最大误差")),
        ):
            points = triangulation.points(role, axis)
            errors = np.array([np.hypot(*p.difference[:2]) if axis == PLAN else p.difference[2] for p in points])
            lacking = lacking_points([point.name for point in points], errors) or _repeated(triangulation)
            if role == "control":
                lacking = (
                    None if np.isfinite(errors).any() else Text("No control point was measured.", "没有可用的像控点。")
                )
            check = Check.at_most(f"{role}.{name}", title, largest(errors), limit(f"{role}_{name}"), lacking=lacking)
            # A block placed by its positions has no control to check; its check points carry the verdict.
            checks.append(replace(check, required=False) if role == "control" and not points else check)
            if role == "check" and limit(f"tie_{name}").clause:
                title = Text(
                    f"Triangulated points, RMSE in {name}", f"加密点{'平面' if axis == PLAN else '高程'}中误差"
                )
                checks.append(
                    Check.at_most(f"block.{name}_rmse", title, rmse(errors), limit(f"tie_{name}"), lacking=lacking)
                )
    return if_scaled([*checks, *_survey_checks(specification, triangulation)], triangulation)


def product_checks(specification: Specification, triangulation: Triangulation, products: Products) -> list[Check]:
    limit, surfaces, orthophoto = specification.limit, products.surfaces, products.orthophoto
    factor = limit("largest_error")
    in_plan, in_height = (
        np.array([p.has(axis) for p in triangulation.points("check")], bool) for axis in (PLAN, HEIGHT)
    )
    placed, levelled = ([point.name for point in triangulation.points("check", axis)] for axis in (PLAN, HEIGHT))
    mismatches = orthophoto.seams[:, 2]
    few = Text("Too little of the seams has the texture to be measured.", "镶嵌线上有纹理可供量测的位置太少。")
    holes = count_holes(surfaces.outline)
    widest = replace(limit("contour_interval"), value=max(specification.intervals, default=None))
    form = [
        Check.at_most(
            "dem.spacing", Text("DEM grid spacing", "DEM 格网间距"), surfaces.dem.grid.cell, limit("dem_spacing")
        ),
        Check.at_most(
            "dem.holes", Text("Holes in the DEM", "DEM 漏洞"), holes + bool(surfaces.empty_cells), limit("dem_holes")
        ),
        Check.at_most(
            "dom.resolution",
            Text("DOM resolution", "DOM 地面分辨率"),
            orthophoto.dom.grid.cell,
            limit("dom_resolution"),
        ),
        Check.at_most(
            "dom.seam",
            Text("Largest mismatch at the seams", "镶嵌处最大拼接误差"),
            largest(mismatches),
            limit("dom_seam"),
            lacking=few if np.isfinite(mismatches).sum() < _LEAST_SEAM_SAMPLES else None,
        ),
        Check.at_most("dom.holes", Text("Holes in the DOM", "DOM 漏洞"), holes + orthophoto.holes, limit("dom_holes")),
        Check.at_most("dlg.interval", Text("Contour interval", "基本等高距"), specification.interval, widest),
    ]
    checks = [
        *accuracy_checks(
            "dem.height",
            Text("DEM heights", "DEM 高程"),
            levelled,
            products.dem_errors[in_height],
            limit("height_rmse"),
            factor,
        ),
        *accuracy_checks(
            "dom.plan",
            Text("DOM positions", "DOM 平面位置"),
            placed,
            np.hypot(*products.dom_errors[in_plan].T),
            limit("feature_plan_rmse"),
            factor,
        ),
        *accuracy_checks(
            "dlg.height",
            Text("Heights from contours", "等高线插求点高程"),
            levelled,
            products.contour_errors[in_height],
            limit("height_rmse"),
            factor,
        ),
        *(check.if_regulated() for check in form),
    ]
    return if_scaled(sorted(checks, key=lambda check: ["dem", "dom", "dlg"].index(check.id[:3])), triangulation)


def _survey_checks(specification: Specification, triangulation: Triangulation) -> list[Check]:
    """Whether the points were surveyed well enough for this map, where their file says how well."""
    ground, limit = triangulation.survey.ground, specification.limit
    if ground is None or np.isnan(ground.points.deviations).all():
        return []
    east, north, height = ground.points.deviations.T
    in_plan = limit("photo_control_plan").times(limit("feature_plan_rmse").value, "m")
    in_plan = in_plan if in_plan.clause else limit("photo_control_rmse")
    return [
        Check.at_most(
            "survey.plan",
            Text("Deviation of the surveyed points in plan", "像控点平面位置中误差"),
            largest(np.hypot(east, north)),
            in_plan,
        ).if_regulated(),
        Check.at_most(
            "survey.height",
            Text("Deviation of the surveyed points in height", "像控点高程中误差"),
            largest(height),
            limit("photo_control_height"),
        ).if_regulated(),
    ]


def _broken(triangulation: Triangulation) -> Text | None:
    missing = [*triangulation.survey.unreadable, *unoriented_photos(triangulation)]
    if missing:
        return Text(f"Coverage is in doubt without {listed(missing)}.", f"缺少 {listed(missing)}，无法确认覆盖完整。")
    if len(triangulation.weak_photos):
        return Text("Some photos are not firmly oriented.", "部分像片定向不可靠。")
    if len(triangulation.solution.parts) > 1:
        return Text(
            "The block is split, and one set of checks cannot speak for every part.",
            "区域网已断开，一组检查不能代表各部分。",
        )
    return None


def _repeated(triangulation: Triangulation) -> Text | None:
    """A check point that is another point under a second name checks nothing."""
    points = triangulation.solution.points
    for check in triangulation.points("check"):
        for other in (point for point in points if point is not check and (point.used or point.role == "check")):
            if np.linalg.norm(check.surveyed - other.surveyed) < _SAME_TARGET * triangulation.ground_pixel:
                return Text(
                    f"The check point {check.name} is the same target as {other.name}.",
                    f"检查点 {check.name} 与 {other.name} 是同一目标。",
                )
    return None


def if_scaled(checks: list[Check], triangulation: Triangulation) -> list[Check]:
    """In a frame of no scale, a length in metres means nothing, whether it would pass or fail."""
    if triangulation.has_scale:
        return checks
    return [replace(c, value=None, status="not_checked", reason=NO_SCALE) if c.unit == "m" else c for c in checks]
