"""Check, join, convert and cut line maps that exist."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.geodesy.crs import LOCAL
from control.messages import Notice, Text, listed
from control.standards import Check
from mapping.dem.foreign import ForeignRaster
from mapping.dlg import editing
from mapping.dlg.features import CONTOURS, Catalogue, Feature, geometries, load_catalogue
from mapping.dlg.files import read_map
from mapping.dlg.geopackage import write_geojson, write_geopackage, write_shapefiles
from mapping.rasters import Raster
from mapping.sheets.layout import SheetSize, sheets_over
from mapping.specification import Specification
from tribrach.lines.job import COORDINATE_HEADINGS, Job, staged
from tribrach.lines.maps.publishing import publish_map
from tribrach.lines.maps.specify import specify_job
from tribrach.lines.options.maps import CutOptions
from tribrach.reports.document import Section, Table, Words, number
from tribrach.stages.files import stamp

# In millimetres on the map: the least that shows, and the least that counts as a change.
_VISIBLE, _CHANGE = 0.2, 1.0


def run_sheets(options: CutOptions, out: Path | str) -> dict[str, Any]:
    with staged("map sheets", options, out) as (job, space):
        catalogue = load_catalogue(options.catalogue)
        maps = read_maps(job, [*options.maps, *filter(None, [options.since])], catalogue)
        older = maps.pop() if options.since else []
        system = job.system or LOCAL
        drawn = options.model_copy(
            update={"interval": options.interval or interval_of([f for own in maps for f in own])}
        )
        specification = specify_job(job, drawn, None)
        scale = specification.scale
        features = [
            feature
            for own in match_edges(job, maps, specification, "50x50" if options.sheet == "none" else options.sheet)
            for feature in own
        ]
        features = editing.repair(features, catalogue, _VISIBLE * scale / 1000) if options.repair else features
        outline = shapely.union_all(shapely.envelope(geometries(features))).buffer(0, 1)
        outline = shapely.geometrycollections(
            [outline, *geometries(f for f in features if not f.geometry.envelope.area)]
        )
        rasters: dict[str, tuple[Raster, str]] = {
            name: (ForeignRaster.open(path, system), stamp(path, system))
            for name in ("dem", "dom")
            if (path := getattr(options, name))
        }
        publish_map(space, features, outline, system, specification, options, job, rasters)
        review_faults(job, features, catalogue, scale)
        if "geojson" in options.to:
            with job.writing("dlg.geojson") as path:
                write_geojson(features, catalogue, system, path)
        if "shp" in options.to:
            folder = space.folder("shp", ())
            write_shapefiles(features, catalogue, system, folder)
            for made in list(folder.iterdir()):
                with job.writing(f"shp/{made.name}") as path:
                    made.replace(path)
        if options.since:
            changed = editing.changes(older, features, _CHANGE * scale / 1000)
            with job.writing("changes.gpkg") as path:
                write_geopackage(changed, catalogue, system, path)
            words = [feature.attributes["change"] for feature in changed]
            job.data["changes"] = counts = {word: words.count(word) for word in ("added", "removed", "changed")}
            told = Text(
                "changes.gpkg has {} added, {} removed and {} changed.",
                "changes.gpkg：新增 {} 个，消失 {} 个，变化 {} 个。",
            )
            job.notices.append(Notice(Text(told.en.format(*counts.values()), told.zh.format(*counts.values()))))
        job.unjudged("dlg.accuracy", Text("Cutting a map does not check its accuracy.", "分幅不检验精度。"))
        return job.finish(Text("Map sheets", "地形图分幅"))


def read_maps(job: Job, paths: Sequence[Path], catalogue: Catalogue) -> list[list[Feature]]:
    """The first map to name a system gives it to the job, unless --crs has."""
    maps = [read_map(path, catalogue, job.system) for path in paths]
    if job.system is None and (first := next((one for one in maps if one.is_declared), None)):
        job.system = first.system
        if first.system.is_geographic:
            job.system = first.system.projected_at(*shapely.get_coordinates(geometries(first.features))[0])
        taken = Text(
            f"It names no system, so that of {first.path.name} was taken.",
            f"文件未注明坐标系，已按 {first.path.name} 的坐标系处理。",
        )
        job.notices += [Notice(taken, None, one.path) for one in maps if not one.is_declared]
        maps = [one if one.is_declared else read_map(one.path, catalogue, job.system) for one in maps]
    job.system = (job.system or maps[0].system).in_metres()
    maps = [one.converted(job.system) for one in maps]
    job.notices += [notice for one in maps for notice in one.notices]
    return [list(one.features) for one in maps]


def interval_of(features: Sequence[Feature]) -> float | None:
    levels = np.unique([round(f.height, 3) for f in features if f.kind in CONTOURS[:2] and f.height is not None])
    return float(np.median(np.diff(levels)).round(3)) if len(levels) > 1 else None


def match_edges(
    job: Job, maps: list[list[Feature]], specification: Specification, size: SheetSize
) -> list[list[Feature]]:
    """Where maps are single sheets that adjoin, hold their edges to the standard and join them."""
    factor, frames, cases = specification.limit("edge_match"), {}, []
    limit = factor.times(specification.limit("feature_plan_rmse").value, "m")
    for at, features in enumerate(maps if len(maps) > 1 else []):
        inner = shapely.box(*shapely.total_bounds(geometries(features))).buffer(-0.01)
        if not inner.is_empty and len(own := sheets_over(inner, specification.scale, size, job.system or LOCAL)) == 1:
            frames[at] = own[0]
    for a, b in combinations(frames, 2):
        if isinstance(edge := frames[a].frame.intersection(frames[b].frame), shapely.LineString) and edge.length:
            maps[a], maps[b], meetings = editing.match_edge(maps[a], maps[b], edge, limit.value or 0)
            cases += [(f"{north:.1f}, {east:.1f}", miss) for (east, north), miss in meetings]
    title = Text("Mismatch across sheet edges", "图幅接边差")
    job.hold("dlg.edges", title, [(place, miss, limit) for place, miss in cases if miss is not None])
    if loose := [place for place, miss in cases if miss is None]:
        cause = Text(
            f"{len(loose)} features end at a sheet's edge with no partner, as at north, east {loose[0]}.",
            f"有 {len(loose)} 处要素在图边没有对应，如 {loose[0]}。",
        )
        job.checks.append(
            Check.precondition("dlg.edges_whole", Text("Every feature crosses its edge", "要素接边完整"), cause)
        )
    return maps


def review_faults(job: Job, features: Sequence[Feature], catalogue: Catalogue, scale: int) -> None:
    faults = editing.find_faults(features, catalogue, _VISIBLE * scale / 1000)
    job.data["faults"] = [
        {"fault": f.kind, "kind": features[f.feature].kind, "east": f.place[0], "north": f.place[1]} for f in faults
    ]
    lacking = Text(
        f"Faults of topology or code: {len(faults)}. The features are listed, and kept.",
        f"有 {len(faults)} 处拓扑或编码问题，已列出并原样保留。",
    )
    check = Check.precondition(
        "dlg.topology", Text("Topology and codes are sound", "拓扑与编码正确"), lacking if faults else None
    )
    job.checks.append(replace(check, value=len(faults), unit="count"))
    if codes := listed(
        sorted(
            {str(f.attributes.get("code") or f.attributes.get("layer", "")) for f in features if f.kind == "unknown"}
        )
    ):
        cause = Text(
            f"These codes or layers are not in the catalogue: {codes}.", f"下列编码或图层不在要素表中：{codes}。"
        )
        job.notices.append(
            Notice(cause, Text("Correct them, or add them with --catalogue.", "请改正，或用 --catalogue 补充。"))
        )
    rows: list[list[Words]] = [
        [
            editing.FAULTS[f.kind],
            catalogue[features[f.feature].kind].name,
            str(features[f.feature].attributes.get("code", "")),
            *(number(v, 2) for v in f.place[::-1]),
        ]
        for f in faults
    ]
    headings = (Text("Fault", "问题"), Text("Feature", "要素"), Text("Code", "编码"), *COORDINATE_HEADINGS[:2])
    job.sections += [Section(Text("Faults", "拓扑与编码问题"), [Table(headings, rows)])] if rows else []
