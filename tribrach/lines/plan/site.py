"""The ground under a flight, and the specification that follows from it."""

import numpy as np
import shapely

from control.geodesy.crs import CoordinateSystem
from control.messages import InputError, Notice, Text
from mapping.dem.foreign import ForeignDem
from mapping.specification import TERRAIN_NAMES, Specification, terrain_for
from photogram.planning.flight import Ground
from photogram.planning.prediction import lattice
from tribrach.lines.job import Job
from tribrach.lines.options.aerial import GroundOptions
from tribrach.lines.options.common import MapOptions


def ground_of(options: GroundOptions, system: CoordinateSystem, level: float) -> Ground:
    """`level` serves when the options give neither a DEM nor a height."""
    if options.dem is None:
        return lambda plan: np.full(len(plan), level if options.ground_height is None else options.ground_height)
    dem = ForeignDem(options.dem, system)

    def heights(plan: np.ndarray) -> np.ndarray:
        found = dem(plan)
        if np.isnan(found).any() and options.ground_height is None:
            east, north = plan[np.isnan(found)][0, :2]
            cause = Text(
                f"The DEM has no height at north {north:.0f}, east {east:.0f}, which is under the flight.",
                f"DEM 在航摄范围内的 X={north:.0f}、Y={east:.0f} 处没有高程。",
            )
            remedy = Text(
                "Give a wider DEM, or --ground-height for where it has none.", "请扩大 DEM，或用 --ground-height 填补。"
            )
            raise InputError(cause, remedy, options.dem)
        return np.nan_to_num(found, nan=options.ground_height or 0)

    return heights


def specify(job: Job, options: MapOptions, scale: int, area: shapely.Geometry, ground: Ground) -> Specification:
    spacing = max(np.sqrt(area.area / 900), area.length / 900, 1)
    places, step = lattice(area.buffer(0.01), spacing), min(spacing / 2, 15.0)
    rises = [ground(places + shift) - ground(places - shift) for shift in step * np.eye(2)]
    terrain = options.terrain or terrain_for(
        job.standard, float(np.degrees(np.arctan(np.median(np.hypot(*rises)) / (2 * step))))
    )
    name = TERRAIN_NAMES[terrain]
    job.conditions = Text(f" at 1:{scale}, {name.en} terrain", f"，比例尺 1:{scale}，{name.zh}")
    if options.scale is None:
        job.notices.append(
            Notice(Text(f"No --scale was given, so 1:{scale} was used.", f"未指定 --scale，已按 1:{scale} 处理。"))
        )
    job.data |= {"scale": scale, "terrain": terrain}
    return Specification.of(job.standard, scale, terrain, options.area, options.interval)
