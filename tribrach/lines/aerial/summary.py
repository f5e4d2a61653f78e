"""The aerial line's keys of `report.json`."""

from typing import Any

import numpy as np

from mapping.inspection.accuracy import largest, rmse
from mapping.specification import Specification
from photogram.camera import PARAMETERS
from tribrach.lines.aerial.findings import unoriented_photos
from tribrach.lines.aerial.products import Products
from tribrach.lines.aerial.triangulation import Triangulation

_AXES = ("d_east", "d_north", "d_height")


def summary(specification: Specification, triangulation: Triangulation, products: Products | None) -> dict[str, Any]:
    document = {
        "crs": triangulation.survey.system.name,
        "standard": specification.standard.key,
        "scale": specification.scale,
        "terrain": specification.terrain,
        "interval": specification.interval,
        "block": _block(triangulation),
    }
    if products is None:
        return document
    mismatches = products.orthophoto.seams[:, 2]
    errors = (products.dem_errors, products.dsm_errors, products.contour_errors, *products.dom_errors.T)
    keys = ("name", "dem_d_height", "dsm_d_height", "contours_d_height", "dom_d_east", "dom_d_north")
    names = [point.name for point in triangulation.points("check")]
    return document | {
        "seams": {
            "tried": len(mismatches),
            "measured": np.isfinite(mismatches).sum(),
            "rms_px": rmse(mismatches),
            "largest_px": largest(mismatches),
        },
        "product_errors": [dict(zip(keys, row, strict=True)) for row in zip(names, *errors, strict=True)],
    }


def plan_and_height_rmse(differences: list[np.ndarray]) -> dict[str, float | None]:
    errors = np.array(differences).reshape(-1, 3)
    return {"plan": rmse(np.hypot(errors[:, 0], errors[:, 1])), "height": rmse(errors[:, 2])}


def _block(triangulation: Triangulation) -> dict[str, Any]:
    survey, block, solution = triangulation.survey, triangulation.block, triangulation.solution
    measured = [point for point in solution.points if point.is_measured]
    control = triangulation.points("control")
    return {
        "photos": len(survey.photos) + len(survey.unreadable),
        "oriented": block.oriented.sum(),
        "not_oriented": [*survey.unreadable, *unoriented_photos(triangulation)],
        "has_scale": triangulation.has_scale,
        "gsd": triangulation.ground_pixel if triangulation.has_scale else None,
        "tie_points": len(block.points),
        "sigma0": solution.final.sigma0,
        "redundancy": solution.final.redundancy,
        "reprojection_rms_px": rmse(block.errors()),
        "points": [
            {"name": point.name, "role": point.role, "rays": len(point.good_marks), "adjusted": point.used}
            | dict(zip(_AXES, point.difference, strict=True))
            | dict(zip(("sd_east", "sd_north", "sd_height"), point.deviation, strict=True))
            | {"left_out": point.left_out, "redundancy": point.redundancy, "score": point.score}
            for point in measured
        ],
        "unmeasured": [point.name for point in solution.points if not point.is_measured],
        "rejected": [
            {"point": point.name, "photo": survey.photos[mark.photo].name}
            for point in solution.points
            for mark in point.marks
            if mark.status == "wrong"
        ],
        "rmse": {
            "control": plan_and_height_rmse([point.difference for point in control]),
            "check": plan_and_height_rmse([point.difference for point in triangulation.points("check")]),
            "leave_one_out": plan_and_height_rmse([point.left_out for point in control]),
        },
        "cameras": [
            {"name": nominal.name, "width": camera.width, "height": camera.height}
            | dict(zip(PARAMETERS, camera.values, strict=True))
            | {
                "readout": block.shutter.readouts[index] if block.shutter else None,
                "sd_readout": triangulation.solution.final.precision.readouts[index],
                "held": np.array(PARAMETERS)[held],
            }
            for index, (nominal, camera, held) in enumerate(
                zip(survey.cameras, block.cameras, solution.final.undetermined, strict=True)
            )
        ],
    }
