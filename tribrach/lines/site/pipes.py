"""Buried pipes: a table for each, the check of their location, and their map."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from control.messages import Text
from control.site.records import PLACE, Records
from control.standards import Limit
from mapping.site.plans import pipe_plan
from tribrach.lines.options.site import PipesOptions
from tribrach.lines.site.work import CHAINAGE, EAST, NAME, NORTH, Column, SiteJob, in_mm

_DEPTH = {"depth": "depth1?|埋深1?", "height": "ground(height)?|地面高程 " + PLACE["height"]}
_FIELDS = _DEPTH | {
    "pipe": "pipe|line|管线(名称?|编号|号)?",
    "again": "depth2|seconddepth|埋深2|复测埋深",
    "kind": "kind|type|类别|类型|介质|管线(种类|类型|性质)",
    "size": "size|diameter|管径|规格",
    "material": "material|材质",
    "feature": "feature|特征点?|附属物",
}
_WORDS = {"kind": Text("Kind", "类别"), "size": Text("Size", "管径"), "material": Text("Material", "材质")}


def run_pipes(options: PipesOptions, out: Path | str) -> dict[str, Any]:
    job = SiteJob("pipes", options, out, ("pipes", "pipe_map"))
    records, points = job.records(options.points, _FIELDS, ("pipe", "name", "depth"))
    first, again, pipes = _depths(records), records.metres("again"), np.array(records.texts("pipe"))
    records.require(pipes != "", Text("The point names no pipe.", "该点未写明所属管线。"))
    points.without_repeats()
    depths, (east, north, ground) = np.nanmean([first, again], axis=0), points.coordinates.T

    chainages, drawn, words = np.zeros(len(records)), [], {field: records.texts(field) for field in _WORDS}
    for pipe in dict.fromkeys(pipes.tolist()):
        line = points.coordinates[rows := np.flatnonzero(pipes == pipe), :2]
        chainages[rows[1:]] = np.hypot(*np.diff(line, axis=0).T).cumsum()
        kind, *rest = (next((cells[row] for row in rows if cells[row]), "") for cells in words.values())
        drawn.append((kind, " ".join([pipe, *rest]).strip(), line))
    columns = (
        *(
            Column("pipe", Text("Pipe", "管线")),
            NAME,
            Column("feature", Text("Feature", "特征")),
            CHAINAGE,
            NORTH,
            EAST,
        ),
        Column("ground", Text("Ground", "地面高程"), 2),
        Column("depth", Text("Depth m", "埋深 m"), 2),
        Column("height", Text("Pipe's height", "管线高程"), 2),
        *map(Column, _WORDS, _WORDS.values()),
    )
    cells = (
        pipes.tolist(),
        points.names,
        records.texts("feature"),
        chainages,
        north,
        east,
        ground,
        depths,
        ground - depths,
    )
    job.data["pipes"] = {
        "points": job.table(
            Text("Points of the pipes", "管线点成果表"), columns, zip(*cells, *words.values(), strict=True), "pipes"
        )
    }

    cases = zip(points.names, first - again, (_limit(job, "depth", depth) for depth in depths), strict=True)
    job.hold("pipes.readings", Text("Two readings of a depth", "埋深两次读数较差"), cases, required=True)
    if options.check:
        job.data["pipes"]["check"] = _check(job, options.check, points.names, np.column_stack([east, north, depths]))
    else:
        job.unjudged("pipes.position", Text("No points were given with --check.", "未用 --check 给出检查点。"))
    heights = (f" {height:.2f}" * math.isfinite(height) for height in (ground - depths).tolist())
    labels = {
        name + height: place for name, height, place in zip(points.names, heights, points.coordinates, strict=True)
    }
    job.draw("pipe_map", Text("Map", "综合管网图"), [pipe_plan(drawn, labels, options.scale, job.language)])
    return job.finish(Text("Buried pipes", "地下管网测量成果"))


def _depths(records: Records) -> np.ndarray:
    depths = records.metres("depth")
    records.require(depths >= 0, Text("The depth is missing or negative.", "埋深缺失或为负。"))
    return depths


def _limit(job: SiteJob, name: str, depth: float) -> Limit:
    return job.rule(f"pipe_{name}").times(max(float(depth), job.rule("pipe_least_depth").value or 0), "m")


def _check(job: SiteJob, path: Path, names: tuple[str, ...], located: np.ndarray) -> list[dict[str, Any]]:
    records, points = job.records(path, _DEPTH, ("name", "depth"))
    ours, theirs = job.matched(names, points)
    true = np.column_stack([points.coordinates[:, :2], _depths(records)])[theirs]
    errors, checked = located[ours] - true, [names[row] for row in ours]
    job.require_independent(errors)
    across = np.hypot(*errors.T[:2])
    for name, title, values in (
        ("position", Text("Error in place", "水平位置偏差"), across),
        ("depth", Text("Error in depth", "埋深较差"), errors[:, 2]),
    ):
        cases = zip(checked, values, (_limit(job, name, depth) for depth in true[:, 2]), strict=True)
        job.hold(f"pipes.{name}", title, cases, required=True)
    columns = (NAME, in_mm("d_plan", "In place", "水平位置偏差", 0), in_mm("d_depth", "In depth", "埋深较差", 0))
    return job.table(Text("Check points", "检查点"), columns, zip(checked, across, errors[:, 2], strict=True))
