"""Cut and fill between two surfaces."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.geodesy.crs import LOCAL
from control.geodesy.grid import Grid
from control.messages import InputError, Notice, Text
from mapping.dem.foreign import RASTER_SUFFIXES, ForeignRaster
from mapping.rasters import cells_inside
from mapping.shapes import read_shapes
from pointcloud.cells import grid_over
from pointcloud.tin import Tin
from tribrach.lines.cloud.tool import require_one_of
from tribrach.lines.job import Job
from tribrach.lines.options.maps import VolumeOptions
from tribrach.reports.document import Facts, Figure, Figures, Section, number
from tribrach.reports.maps import drawing, preview_grid

# An area is summed over at least this many cells a side, so that its edge costs little.
_LEAST_CELLS = 1000


def run_volume(options: VolumeOptions, out: Path | str) -> dict[str, Any]:
    require_one_of(options, "base", "level")
    job = Job("map volume", options, out)
    later, whole = _surface(job, options.surface)
    earlier, other = (
        _surface(job, options.base) if options.base else (lambda grid: np.full(grid.shape, options.level), whole)
    )
    system = job.system or LOCAL
    area = (
        read_shapes(options.boundary, system, options.axes).converted(system).area()
        if options.boundary
        else shapely.box(*whole.bounds)
    )
    grid = Grid.covering(area.bounds, min(whole.cell, other.cell))
    grid = Grid.covering(area.bounds, grid.cell / -(-_LEAST_CELLS // max(grid.shape)))

    def rise(tile: Grid) -> tuple[np.ndarray, np.ndarray]:
        heights = later(tile)
        inside = cells_inside(area, tile) & (bool(options.boundary) | np.isfinite(heights))
        return np.where(inside, heights.astype(float) - earlier(tile), np.nan), inside

    sums = np.zeros(4)
    for rises, inside in map(rise, grid.tiles(2048)):
        sums += (
            -rises[rises < 0].sum(),
            rises[rises > 0].sum(),
            np.isfinite(rises).sum(),
            (inside & np.isnan(rises)).sum(),
        )
    cut, fill, measured, missing = sums * grid.cell**2
    if not measured:
        cause = Text("No place has a height in both surfaces.", "没有一处在两个表面上都有高程。")
        remedy = Text(
            "Check that the surfaces and --boundary overlap, and are in one system.",
            "请检查两个表面与 --boundary 是否重叠、坐标系是否一致。",
        )
        raise InputError(cause, remedy, options.boundary or options.base or options.surface)
    job.data["volume"] = {
        "cut": cut,
        "fill": fill,
        "net": fill - cut,
        "area": measured,
        "area_without_heights": missing,
    }
    if missing:
        cause = Text(
            f"{missing:.1f} m² has no height in one of the surfaces, and is not counted.",
            f"有 {missing:.1f} m² 在某一表面上没有高程，未计入。",
        )
        job.notices.append(Notice(cause, Text("Survey it, or narrow --boundary.", "请补测，或缩小 --boundary。")))
    figures, small = list[Figure](), preview_grid(grid)
    with drawing(
        figures, Text("The later surface less the earlier: fill is red", "后期减前期的高差，红色为填方"), grid.bounds
    ) as sheet:
        rises = rise(small)[0]
        most = np.abs(np.nan_to_num(rises)).max() or 1
        sheet.legend_bar(sheet.raster(rises, small, cmap="coolwarm", vmin=-most, vmax=most), "m")
        sheet.outline(area, "k")
    names = (
        Text("Cut, m³", "挖方 m³"),
        Text("Fill, m³", "填方 m³"),
        Text("Fill less cut, m³", "填方减挖方 m³"),
        Text("Area, m²", "面积 m²"),
    )
    facts = Facts(
        [(name, number(value, 1)) for name, value in zip(names, (cut, fill, fill - cut, measured), strict=True)]
    )
    job.sections.append(Section(Text("Volumes", "土方量"), [facts, Figures(figures)]))
    job.unjudged(
        "volume.accuracy",
        Text(
            "A volume is as good as its surfaces, which were not checked.", "土方量的精度取决于两期表面，本次未作检验。"
        ),
    )
    return job.finish(Text("Cut and fill", "土方量计算"))


def _surface(job: Job, path: Path) -> tuple[Callable[[Grid], np.ndarray], Grid]:
    if path.suffix.lower() in RASTER_SUFFIXES:
        raster = ForeignRaster.open(path, job.system)
        job.system = raster.system
        return raster.read, raster.grid
    points = job.in_job_system(job.read_points(path, partial=False)).coordinates
    return Tin.of(points).raster, grid_over(
        points, float(f"{max(np.ptp(points[:, :2], axis=0).max(), 1) / _LEAST_CELLS:.1g}")
    )
