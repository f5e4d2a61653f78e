"""Settle what a map must meet, and say so."""

from typing import Any

from control.messages import Notice, Text
from control.standards import Standard
from mapping.specification import AREA_NAMES, TERRAIN_NAMES, Specification, terrain_for
from tribrach.lines.job import Job
from tribrach.lines.options.common import MapOptions


def specified(
    options: MapOptions, standard: Standard, scale: int, slope: float | None, notices: list[Notice]
) -> Specification:
    measured = terrain_for(standard, slope)
    if slope is not None and options.terrain != measured:
        name = TERRAIN_NAMES[measured]
        cause = Text(
            f"The median slope is {slope:.1f}°, which is {name.en} terrain.",
            f"地面坡度中位数为 {slope:.1f}°，属{name.zh}。",
        )
        remedy = Text("The limits follow --terrain; check that it is right.", "限差按 --terrain 取用，请核实。")
        notices.append(Notice(cause, remedy if options.terrain else None))
    return Specification.of(standard, scale, options.terrain or measured, options.area, options.interval)


def specify_job(job: Job, options: MapOptions, slope: float | None, usual_scale: int = 500) -> Specification:
    if options.scale is None:
        job.notices.append(
            Notice(
                Text(
                    f"No --scale was given, so 1:{usual_scale} was used.",
                    f"未指定 --scale，已按 1:{usual_scale} 处理。",
                )
            )
        )
    specification = specified(options, job.standard, options.scale or usual_scale, slope, job.notices)
    job.conditions = conditions(specification)
    job.data |= as_json(specification)
    return specification


def conditions(specification: Specification) -> Text:
    """To follow the standard's title."""
    terrain, area = TERRAIN_NAMES[specification.terrain], AREA_NAMES[specification.area]
    scale, interval = specification.scale, specification.interval
    return Text(
        f" at 1:{scale}: {terrain.en} terrain, {area.en} area, {interval:g} m contours",
        f"：比例尺 1:{scale}，{terrain.zh}，{area.zh}，基本等高距 {interval:g} m",
    )


def as_json(specification: Specification) -> dict[str, Any]:
    return {"scale": specification.scale, "terrain": specification.terrain, "interval": specification.interval}
