"""Fit a transformation to common points, save it, and apply it to files."""

from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from control.formats.points import read_geocentric, write_geocentric, write_points
from control.formats.settings import read_settings
from control.geodesy.crs import LOCAL, CoordinateSystem, resolve_crs
from control.geodesy.geocentric import geocentric_from
from control.geodesy.transformations import Transformation, fit_transformation
from control.messages import InputError, Notice, Text, listed
from control.standards import Check
from tribrach.lines.job import POINT, Job, held_to
from tribrach.lines.options.control import TransformOptions
from tribrach.reports.document import Facts, Flagged, Section, Table, number

# In radii of the common points. The error of the scale and the rotation grows with the distance.
_FARTHEST = 2.0


def run_transform(options: TransformOptions, out: Path | str) -> dict[str, Any]:
    job = Job("control transform", options, out)
    if len(options.files) == 2:
        transformation = _fit(job, options)
        job.write_text("transformation.toml", tomli_w.dumps(transformation.model_dump(mode="json", exclude_none=True)))
    elif len(options.files) == 1 and options.files[0].suffix.lower() == ".toml":
        transformation = read_settings(options.files[0], Transformation)
        job.unjudged(
            "transformation.checked",
            Text(
                "A saved transformation is not checked again: its verdict is in the report of its fit.",
                "已保存的转换参数不再检核，结论见求解时的报告。",
            ),
        )
    else:
        cause = Text(
            "Give two tables of common points, or one saved transformation.",
            "请给出两个公共点文件，或一个已保存的转换参数文件。",
        )
        raise InputError(cause, Text("Files to be transformed follow --apply.", "待转换的文件写在 --apply 之后。"))
    job.system = CoordinateSystem(transformation.target_wkt)
    if len({path.name for path in options.apply}) < len(options.apply):
        raise InputError(
            Text("Two files of --apply have one name.", "--apply 中有同名文件。"),
            Text("Transform them in separate runs.", "请分次转换。"),
        )
    for path in options.apply:
        _apply(job, transformation, path)
    parameters = Facts(
        [
            (
                Text("Shift, m: east and north, or X, Y, Z", "平移（m）：东、北，或 X、Y、Z"),
                listed(number(v, 4) for v in transformation.shift),
            ),
            (Text("Scale, ppm", "尺度（ppm）"), number(transformation.scale_ppm, 4)),
            (Text("Rotation, ″", "旋转（″）"), listed(number(v, 4) for v in transformation.rotation_arcsec)),
        ]
    )
    job.sections.insert(0, Section(Text("Parameters", "转换参数"), [parameters]))
    job.data["transformation"] = transformation.model_dump(include={"model", "shift", "scale_ppm", "rotation_arcsec"})
    return job.finish(Text("Coordinate transformation report", "坐标转换报告"))


def _fit(job: Job, options: TransformOptions) -> Transformation:
    ends, systems = [], list[CoordinateSystem]()
    for path, named in zip(options.files, (options.source, options.crs), strict=True):
        if options.model == "space" and not (options.source or options.crs):
            names, coordinates = read_geocentric(path)
        else:
            points = job.read_points(path, resolve_crs(named) if named else LOCAL)
            names, coordinates = points.names, points.coordinates
            systems.append(points.system)
            is_usable = not points.system.is_geographic if options.model == "plane" else not points.system.is_local
            if not is_usable or np.isnan(coordinates[:, : 2 if options.model == "plane" else 3]).any():
                cause = Text(
                    "Four parameters need grid coordinates; seven need both systems and heights.",
                    "四参数须用平面坐标；七参数须给出两端的坐标系和高程。",
                )
                raise InputError(
                    cause, Text("Check --model, --source and --crs.", "请检查 --model、--source 和 --crs。"), path
                )
            coordinates = geocentric_from(coordinates, points.system) if options.model == "space" else coordinates
        ends.append(dict(zip(names, coordinates, strict=True)))
    common = [name for name in ends[0] if name in ends[1]]
    source, target = (np.array([end[name] for name in common]).reshape(-1, 3) for end in ends)
    fit = fit_transformation(source, target, options.model)
    misses, limit = np.linalg.norm(fit.residuals, axis=1), job.limit("transformation_residual")
    job.checks.append(
        Check.at_least(
            "transformation.points",
            Text("Common points", "公共点数"),
            int(fit.used.sum()),
            job.limit("transformation_points"),
        )
    )
    job.hold(
        "transformation.residual",
        Text("Residual", "转换残差"),
        ((n, m if fit.sigma0 is not None else None, limit) for n, m in zip(common, misses, strict=True)),
        required=True,
    )
    if bad := [name for name, used in zip(common, fit.used, strict=True) if not used]:
        cause = Text(
            f"The other common points contradict {listed(bad)}, which was left out of the fit.",
            f"公共点 {listed(bad)} 与其余各点不符，未参加求解。",
        )
        job.notices.append(
            Notice(
                cause, Text("Check its coordinates in both files.", "请核对其在两个文件中的坐标。"), options.files[1]
            )
        )
    rows = [
        [
            name if used else Flagged(name, "fail"),
            *(number(1000 * v, 1, signed=True) for v in residual),
            held_to(miss, limit, 4),
        ]
        for name, used, residual, miss in zip(common, fit.used, fit.residuals, misses, strict=True)
    ]
    axes = (
        (Text("East mm", "东 mm"), Text("North mm", "北 mm")) if options.model == "plane" else ("X mm", "Y mm", "Z mm")
    )
    job.sections.append(
        Section(
            Text("Residuals", "公共点残差"),
            [Table((POINT, *axes, Text("Whole m", "点位 m")), rows), Facts([("σ₀ m", number(fit.sigma0, 4))])],
        )
    )
    job.data["fit"] = {"sigma0": fit.sigma0, "bad": bad, "residuals": dict(zip(common, fit.residuals, strict=True))}
    return fit.transformation.model_copy(
        update=dict(zip(("source_wkt", "target_wkt"), (system.wkt for system in systems), strict=False))
    )


def _apply(job: Job, transformation: Transformation, path: Path) -> None:
    source, target, suffix = (
        CoordinateSystem(transformation.source_wkt),
        CoordinateSystem(transformation.target_wkt),
        path.suffix.lower(),
    )
    is_geocentric, reaches = transformation.model == "space" and source.is_local, [0.0]

    def move(points: np.ndarray) -> np.ndarray:
        reaches.append(transformation.farthest(points))
        return transformation(points)

    if suffix in (".las", ".laz", ".tif", ".tiff", ".img", ".gpkg", ".shp", ".geojson", ".dxf") and not is_geocentric:
        from mapping.moving import move_file

        with job.writing(
            {".shp": path.stem + ".gpkg", ".geojson": path.stem + ".gpkg", ".img": path.stem + ".tif"}.get(
                suffix, path.name
            )
        ) as moved:
            move_file(path, moved, move, source, target)
    elif is_geocentric:
        names, coordinates = read_geocentric(path)
        with job.writing(f"{path.stem}.csv") as moved:
            write_geocentric(moved, names, move(coordinates))
    else:
        points = job.read_points(path, source)
        points = points if source.is_local else points.converted(source)
        with job.writing(f"{path.stem}.csv") as moved:
            write_points(moved, points.names, move(points.coordinates), target)
    if transformation.radius and max(reaches) > _FARTHEST * transformation.radius:
        far, near = f"{max(reaches):,.0f} m", f"{transformation.radius:,.0f} m"
        cause = Text(
            f"It reaches {far} from the middle of the common points, which lie within {near}.",
            f"该文件距公共点中心最远 {far}，而公共点仅分布在 {near} 以内。",
        )
        remedy = Text(
            "Check its system and axes, or add common points round it.",
            "请核对其坐标系和东北顺序，或在其周围增加公共点。",
        )
        job.notices.append(Notice(cause, remedy, path))
        job.unjudged(
            "transformation.cover",
            Text(f"{path.name} lies outside the common points.", f"{path.name} 超出公共点的控制范围。"),
        )
    if not is_geocentric:
        job.notices.append(
            Notice(Text("Transformed in plan; heights are unchanged.", "已转换平面坐标，高程不变。"), None, path)
        )
