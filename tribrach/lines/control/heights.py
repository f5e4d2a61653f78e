"""GNSS heights to normal heights."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from control.geodesy.anomalies import MODELS, extrapolated, fit_anomalies
from control.geodesy.geoid import geoid_heights
from control.messages import InputError, Notice, Text, listed
from control.standards import Check
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job, coordinate_cells, points_json
from tribrach.lines.options.control import HeightsOptions
from tribrach.reports.document import Section, Table, Words, number

_MODEL_NAMES = dict(zip(MODELS, ("常数", "带状直线", "平面", "带状二次曲线", "带状三次曲线", "二次曲面"), strict=True))


def run_heights(options: HeightsOptions, out: Path | str) -> dict[str, Any]:
    job = Job("control heights", options, out)
    points = job.in_job_system(job.read_points(options.points, partial=False, ellipsoidal=True))
    known = job.read_points(options.known)
    levelled = dict(zip(known.names, known.coordinates[:, 2], strict=True))
    names, plan = np.array(points.names), points.coordinates[:, :2]
    normal = np.array([levelled.get(name, np.nan) for name in points.names])
    is_check = np.isin(names, [*options.check, *known.checks]) & np.isfinite(normal)
    used = np.isfinite(normal) & ~is_check
    if strangers := listed(set(options.check) - set(names[is_check])):
        raise InputError(
            Text(f"{strangers} is not in both tables.", f"{strangers} 未同时出现在两个表中。"),
            Text("Correct --check.", "请改正 --check。"),
            options.known,
        )
    if not used.any():
        raise InputError(
            Text("No levelled point is left to fit to.", "没有可用于拟合的水准联测点。"),
            Text("Use the same names in both tables.", "请使两个表中的点名一致。"),
            options.known,
        )

    above_geoid = points.coordinates[:, 2] - (geoid_heights(options.geoid, plan, points.system) if options.geoid else 0)
    best, *others = fit_anomalies(plan[used], (above_geoid - normal)[used])
    fitted = above_geoid - best(plan)
    errors = fitted - normal
    errors[used] = -best.left_out

    parameters, new = len(MODELS[best.model]), int(np.isnan(normal).sum())
    job.checks.append(
        Check.at_least(
            "heights.levelled",
            Text("Levelled points", "联测点数"),
            int(used.sum()),
            job.limit("height_fit_points").times(parameters, "count"),
        )
    )
    least = job.limit("height_fit_checks")
    least = least.times(
        max(1, math.ceil((job.limit("height_fit_check_share").value or 0) * new - 1e-9) / (least.value or 1))
    )
    job.checks.append(
        Check.at_least("heights.checks", Text("Check points", "检查点数"), int(is_check.sum()) or None, least)
    )
    distances = np.maximum(cKDTree(plan[used]).query(plan[is_check])[0], 1000)
    cases = [
        (name, 1000 * error, job.limit("height_fit_error").over(d))
        for name, error, d in zip(names[is_check], errors[is_check], distances, strict=True)
    ]
    job.hold("heights.error", Text("Error at a check point", "检查点高程较差"), cases, required=True)
    outside = listed(names[extrapolated(plan, plan[used]) & np.isnan(normal)])
    lacking = (
        Text(f"These points lie outside the levelled ones: {outside}.", f"下列点超出联测点的范围：{outside}。")
        if outside
        else None
    )
    job.checks.append(Check.precondition("heights.covered", Text("No height is extrapolated", "没有外推的点"), lacking))
    job.notices += (
        [Notice(lacking, Text("Level a point beyond them.", "请在其外侧增加联测点。"), options.points)]
        if lacking
        else []
    )

    result = np.column_stack([plan, np.where(np.isfinite(normal), normal, fitted)])
    roles = [
        Text("levelled", "联测点") if a else Text("check", "检查点") if b else Text("fitted", "拟合点")
        for a, b in zip(used, is_check, strict=True)
    ]
    models: list[list[Words]] = [
        [Text(fit.model, _MODEL_NAMES[fit.model]), number(len(MODELS[fit.model]), 0), number(1000 * fit.rms, 1)]
        for fit in (best, *others)
    ]
    rows = [
        [name, role, *coordinate_cells(at, 3), number(1000 * error, 1, signed=True)]
        for name, role, at, error in zip(points.names, roles, result, errors, strict=True)
    ]
    job.sections += [
        Section(
            Text("Models, the chosen one first", "拟合模型（首行为选用模型）"),
            [
                Table(
                    (
                        Text("Model", "模型"),
                        Text("Parameters", "参数个数"),
                        Text("Leave-one-out RMS mm", "留一检验中误差 mm"),
                    ),
                    models,
                )
            ],
        ),
        Section(
            Text("Points", "成果"),
            [
                Table(
                    (
                        POINT,
                        Text("Role", "点别"),
                        *COORDINATE_HEADINGS,
                        Text("Predicted less levelled mm", "预测值减水准高程 mm"),
                    ),
                    rows,
                )
            ],
        ),
    ]
    deviations = np.full(result.shape, np.nan)
    deviations[:, :2], deviations[np.isnan(normal), 2] = points.deviations[:, :2], best.rms
    job.write_points(points.names, result, deviations)
    job.data |= {
        "fit": {"model": best.model, "leave_one_out_rms": best.rms},
        "points": points_json(points.names, result),
    }
    return job.finish(Text("GNSS height fitting report", "GNSS 拟合高程报告"))
