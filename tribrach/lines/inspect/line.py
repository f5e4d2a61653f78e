"""The recipe."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.formats.points import METRES_PER
from control.formats.table import read_table
from control.formats.text import inert
from control.messages import InputError, Notice, Text, listed
from control.standards import Check
from mapping.dlg.features import CONTOURS
from mapping.inspection.accuracy import rmse
from mapping.specification import Specification
from photogram.formats.exchange import csv_text
from tribrach.lines.inspect.evidence import Evidence, check_points, located
from tribrach.lines.inspect.judging import Sample, judge
from tribrach.lines.inspect.products import KINDS, Cloud, Dem, Dlg, Model, Product, Reading, kind_of, sorted_files
from tribrach.lines.job import Job, staged
from tribrach.lines.jobs import input_paths
from tribrach.lines.maps.specify import specify_job
from tribrach.lines.options.inspection import InspectOptions
from tribrach.reports.document import Facts, Section
from tribrach.stages.files import content_digest
from tribrach.stages.workspace import Workspace

_COLUMNS = {"plan": [0, 1], "height": [2], "space": [0, 1, 2]}
_DISTANCE_FIELDS = {"from": "from|起点", "to": "to|终点", "distance": "distance|length|距离|边长|间距"}
_REFERENCE_SAMPLES = 1000
_SHEET_NAME = re.compile(r"(\d+\.\d+)-(\d+\.\d+)")


def run_inspect(options: InspectOptions, out: Path | str) -> dict[str, Any]:
    """Inspect into the folder `out`, and return the contents of its `report.json`."""
    if (
        Path(out).resolve() in (options.product.resolve(), options.product.resolve().parent)
        and (Path(out) / "dlg.gpkg").exists()
    ):
        cause = Text("The inspection would replace the job's own report.", "检查报告会覆盖该任务自己的报告。")
        raise InputError(cause, Text("Choose another folder with -o.", "请用 -o 另选文件夹。"), out)
    with staged("inspect", options, out) as (job, space):
        given = [path for path in input_paths(options) if path != options.product]
        files = sorted_files(options, {path.resolve() for path in given}, job.notices)
        products = [
            KINDS[kind](job, space, options, paths)
            for kind, paths in sorted(files.items(), key=lambda item: list(KINDS).index(item[0]))
        ]
        specification = _specify(job, options, products)
        area = shapely.union_all([product.area for product in products])
        evidence, samples = check_points(job, options, area), list[Sample]()
        for product in products:
            product.review(specification)
            _review_extents(job, product, specification)
            if options.points or not options.reference:
                samples += _samples(job, options, product, evidence, specification)
            if options.reference and product.key in ("dem", "dlg", "cloud", "model"):
                samples.append(_against_reference(job, space, options, product, specification))
        _review_agreement(job, products, specification)
        results = [judge(job, sample, specification, options.equal_accuracy) for sample in samples]
        if not results or (options.reference and not options.points and len(results) < len(products)):
            job.unjudged(
                "inspection.accuracy",
                Text("Nothing was given that could check the accuracy.", "没有可用于检验精度的数据。"),
            )
        job.data["accuracy"] = _overall(results) | {"products": results}
        job.write_text("errors.csv", csv_text(_error_rows(results)))
        hashes = {
            str(path): content_digest(path)
            for path in (*(one for own in files.values() for one in own), *given)
            if path.is_file()
        }
        job.data["inputs"] = [{"file": name, "sha256": value} for name, value in hashes.items()]
        job.sections.append(
            Section(Text("Inputs and their SHA-256", "输入文件及其 SHA-256"), [Facts(list(hashes.items()))])
        )
        return job.finish(Text("Inspection report", "测绘成果质量检查报告"))


def _specify(job: Job, options: InspectOptions, products: Sequence[Product]) -> Specification:
    """Where the products differ, the strictest holds."""
    slope = min((product.slope for product in products if product.slope is not None), default=None)
    if slope is None and options.terrain is None:
        job.notices.append(
            Notice(
                Text(
                    "No --terrain was given, so the limits are those of flat ground.",
                    "未指定 --terrain，限差按平地取用。",
                )
            )
        )
    scales = [
        scale
        for scale in (500, 1000, 2000, 5000)
        if job.standard.choices("contour_interval", scale=scale, terrain="flat")
    ] or [500]
    scale = max(min((product.scale for product in products if product.scale), default=0), scales[0])
    drawn = next((product.interval for product in products if isinstance(product, Dlg)), None)
    return specify_job(job, options.model_copy(update={"interval": options.interval or drawn}), slope, scale)


def _samples(
    job: Job, options: InspectOptions, product: Product, evidence: Evidence, specification: Specification
) -> list[Sample]:
    readings, samples = product.read(evidence.names, evidence.places, specification), []
    if options.picks and product.key != "dem":
        picks = located(job, options.picks, product.area)
        picked = dict(zip(picks.names, picks.coordinates, strict=True))
        if strangers := listed(sorted(picked.keys() - set(evidence.names))):
            job.notices.append(
                Notice(
                    Text(
                        f"These picks name no check point: {strangers}.", f"下列量测点没有对应的检查点：{strangers}。"
                    ),
                    Text("Correct their names.", "请改正点名。"),
                    picks.path,
                )
            )
        values = np.reshape([picked.get(name, [np.nan] * 3) for name in evidence.names], (-1, 3))
        axis = "space" if product.key == "model" else "plan"
        is_picked = np.isfinite(values[:, _COLUMNS[axis]]).all(axis=1)
        readings[axis] = Reading(values[:, _COLUMNS[axis]], np.asarray(is_picked))
    sheets = _sheets(product)
    for axis, reading in readings.items():
        surveyed = evidence.places[:, _COLUMNS[axis]]
        is_due = reading.is_due & np.isfinite(surveyed).all(axis=1)
        samples.append(
            Sample(
                product.key,
                product.name,
                axis,
                evidence,
                reading.values - surveyed,
                is_due,
                product.limit(axis, specification),
                sheets,
            )
        )
    if options.distances and (placed := readings.get("plan") or readings.get("space")):
        samples.append(_distances(job, options.distances, product, evidence, placed.values, specification))
    return samples


def _distances(
    job: Job, path: Path, product: Product, evidence: Evidence, found: np.ndarray, specification: Specification
) -> Sample:
    table = read_table(path)
    layout = table.layout(_DISTANCE_FIELDS)
    columns = table.require_columns(layout, _DISTANCE_FIELDS) if layout.columns else {"from": 0, "to": 1, "distance": 2}
    table.require_even_rows(layout)
    job.notices += layout.notices
    for row in (row for row in table.rows if row not in layout.data and not row.is_comment):
        # Its distance is empty or spoilt, and to pass over it would drop a check.
        if {row.cell(columns["from"]), row.cell(columns["to"])} <= set(evidence.names):
            table.number(row, columns["distance"])
    names, middles, errors = [], [], []
    unit = METRES_PER.get(layout.units.get("distance", ""), 1)
    for row in layout.data:
        ends = [table.name(row, columns[field]) for field in ("from", "to")]
        if not set(ends) <= set(evidence.names):
            cause = Text(f"{listed(ends)} are not both check points.", f"{listed(ends)} 不全是检查点。")
            raise table.error(
                row, cause, Text("List both in --points, at least roughly.", "请在 --points 中给出两点的概略坐标。")
            )
        rows = [evidence.names.index(end) for end in ends]
        names.append("–".join(ends))
        middles.append(evidence.places[rows].mean(axis=0))
        errors.append(np.linalg.norm(found[rows[0]] - found[rows[1]]) - unit * table.number(row, columns["distance"]))
    own = (
        specification.limit("scan_feature_distance")
        if product.key == "model"
        else product.limit("plan", specification).times(2**0.5)
    )
    taped = Evidence(tuple(names), np.array(middles), np.full((len(names), 3), np.nan))
    return Sample(
        product.key,
        product.name,
        "distance",
        taped,
        np.array(errors)[:, None],
        np.ones(len(names), bool),
        own,
        _sheets(product),
    )


def _against_reference(
    job: Job, space: Workspace, options: InspectOptions, product: Product, specification: Specification
) -> Sample:
    path = options.reference
    assert path is not None
    if any(path.is_file() and content_digest(path) == content_digest(own) for own in product.paths):
        raise InputError(
            Text("The reference is the product itself.", "参考数据就是被检成果。"),
            Text("Give an independent one.", "请给出独立的参考数据。"),
            path,
        )
    kind = Dem if path.is_file() and kind_of(path) == "dem" else Cloud
    reference, random = kind(job, space.within("reference"), options, [path]), np.random.default_rng(0)
    if isinstance(product, Model) and isinstance(reference, Cloud):
        cloud = reference.coverage.cloud
        places = np.vstack(
            [cloud.read(tile.bounds).points[:: 1 + cloud.count // _REFERENCE_SAMPLES] for tile in cloud.tiles]
        )
    else:
        shared = product.area.intersection(reference.area)
        plan = (
            random.uniform(shared.bounds[:2], shared.bounds[2:], (20 * _REFERENCE_SAMPLES, 2))
            if shared.area
            else np.zeros((0, 2))
        )
        plan = plan[shapely.contains_xy(shared, *plan.T)][:_REFERENCE_SAMPLES]
        places = np.column_stack([plan, reference.heights(plan)])
    places = places[np.isfinite(places[:, 2])]
    evidence = Evidence(tuple(f"R{n + 1}" for n in range(len(places))), places, np.full(places.shape, np.nan))
    axis = "space" if isinstance(product, Model) else "height"
    found = (
        product.read(evidence.names, places, specification)[axis].values
        if axis == "space"
        else product.heights(places)[:, None]
    )
    subject = Text(f"{product.name.en} against the reference,", f"{product.name.zh}与参考数据比较：")
    errors = found - places[:, _COLUMNS[axis]]
    return Sample(
        f"{product.key}_reference",
        subject,
        axis,
        evidence,
        errors,
        np.isfinite(errors[:, 0]),
        product.limit(axis, specification),
        _sheets(product),
    )


def _sheets(product: Product) -> list[tuple[str, shapely.Geometry]]:
    return [(path.name, area) for path, area in zip(product.paths, product.areas, strict=False)]


def _review_extents(job: Job, product: Product, specification: Specification) -> None:
    """Of sheets that are named by their corner."""
    side, wrong, named = specification.scale / 2, list[str](), False
    for name, area in _sheets(product) if product.key != "cloud" else ():
        if corner := _SHEET_NAME.search(name):
            north, east = (1000 * float(part) for part in corner.groups())
            # Names are rounded, eastings may lack their zone, and a sheet may be drawn a little beyond its frame.
            west, south, far_east, far_north = np.subtract(
                area.bounds, (east + round((area.centroid.x - east) / 1e6) * 1e6, north) * 2
            )
            named, wrong = (
                True,
                wrong + [name] * bool(min(west, south) < -0.12 * side or max(far_east, far_north) > 1.12 * side),
            )
    lacking = Text(
        f"These do not lie in the sheet that they name, at this scale: {listed(wrong)}.",
        f"下列图幅的范围与图号或比例尺不符：{listed(wrong)}。",
    )
    title = Text("Sheets lie where their names say", "图幅范围与图号相符")
    job.checks += [Check.precondition(f"{product.key}.extents", title, lacking if wrong else None)] * named


def _review_agreement(job: Job, products: Sequence[Product], specification: Specification) -> None:
    dem, dlg = (next((one for one in products if isinstance(one, kind)), None) for kind in (Dem, Dlg))
    for id, kinds, name in (
        ("contours", CONTOURS, Text("contours", "等高线")),
        ("spots", ("spot_height",), Text("spot heights", "高程点")),
    ):
        if (
            dem
            and isinstance(dlg, Dlg)
            and (drawn := [one for one in dlg.features if one.kind in kinds and one.height is not None])
        ):
            vertices, owner = shapely.get_coordinates([one.geometry for one in drawn], return_index=True)
            some = slice(None, None, 1 + len(vertices) // 20_000)
            errors = dem.heights(vertices[some]) - np.array([one.height for one in drawn], float)[owner[some]]
            title = Text(f"The DEM against the {name.en}, RMSE", f"DEM 与{name.zh}的套合中误差")
            job.checks.append(
                replace(
                    Check.at_most(f"dem.{id}", title, rmse(errors), specification.limit("height_rmse")), required=False
                )
            )


def _error_rows(results: Sequence[dict[str, Any]]) -> list[list[str]]:
    columns = ("d_east", "d_north", "d_height", "d_length")
    return [["product", "axis", "name", *columns, "gross"]] + [
        [
            one["product"],
            one["axis"],
            inert(point["name"]),
            *(f"{point[key]:.4f}" if key in point else "" for key in columns),
            "yes" * (point["name"] in one["gross"]),
        ]
        for one in results
        for point in one["points"]
    ]


def _overall(results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The worst of each axis, over the products."""
    worst = {
        axis: max((one["rmse"] for one in results if one["axis"] == axis and one["rmse"] is not None), default=None)
        for axis in _COLUMNS
    }
    gross = list(dict.fromkeys(name for one in results for name in one["gross"]))
    return {
        "used": max((one["used"] for one in results), default=0),
        **{f"rmse_{axis}": value for axis, value in worst.items()},
        "gross": gross,
    }
