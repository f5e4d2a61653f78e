"""Digitise a paper map."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.geodesy.crs import LOCAL
from control.geodesy.grid import Grid
from control.messages import InputError, Text
from control.standards import Check
from mapping import paper
from mapping.rasters import write_cog
from mapping.sheets.frame import GRID
from photogram.formats.photos import decode_photo, read_photo
from tribrach.lines.job import COORDINATE_HEADINGS, held_to, staged
from tribrach.lines.maps.publishing import publish_map
from tribrach.lines.maps.specify import specify_job
from tribrach.lines.options.maps import PaperOptions
from tribrach.reports.document import Section, Table, number

# The share of the grid's crossings that must be found.
_MOST_CROSSES = 0.8


@dataclass(frozen=True)
class _Picture:
    grid: Grid
    pixels: np.ndarray

    def read(self, window: Grid) -> np.ndarray:
        return np.pad(self.pixels[self.grid.slices(window)], ((0, 0), (0, 0), (0, 1)), constant_values=255)


def run_georeference(options: PaperOptions, out: Path | str) -> dict[str, Any]:
    if options.scale is None or options.sheet == "national" or len(options.corners) not in (0, 8):
        cause = Text("The sheet's scale or frame is not clear.", "图幅的比例尺或图廓不明确。")
        raise InputError(
            cause,
            Text(
                "Give --scale, a rectangular --sheet, and none or all of --corners.",
                "请给出 --scale 和矩形分幅 --sheet；--corners 须为 8 个数。",
            ),
        )
    with staged("map georeference", options, out) as (job, space):
        colours = decode_photo(read_photo(options.scan, options.scan.parent), colour=True)
        # Brown contours and blue water are bright in one band or another, and the black grid in none.
        grey, size, millimetre = (
            colours.max(axis=2),
            (500.0, 400.0 if options.sheet == "40x50" else 500.0),
            options.scale / 1000,
        )
        corners = np.reshape(options.corners, (4, 2)) if options.corners else paper.find_frame(grey, size)
        columns, rows = (
            np.arange(-start / millimetre % GRID, side + 1e-6, GRID)
            for start, side in zip(options.corner, size, strict=True)
        )
        nodes = np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)
        placement = None if corners is None else paper.place(grey, corners, size, nodes)
        if placement is None:
            cause = Text("The sheet's frame or its grid crosses were not found.", "未找到内图廓或坐标格网十字。")
            raise InputError(
                cause,
                Text(
                    "Check --sheet and --corner, or give --corners.", "请核对 --sheet 和 --corner，或给出 --corners。"
                ),
                options.scan,
            )
        specification, errors = specify_job(job, options, None), placement.errors()
        limit = job.standard.limit("paper_grid")
        few = Text(
            f"Only {len(errors)} of {len(nodes)} crosses were found.",
            f"{len(nodes)} 个格网点中只找到 {len(errors)} 个。",
        )
        title = Text("Grid crosses, each left out of the fit in turn", "格网检查（逐点留一）")
        job.checks.append(
            Check.at_most(
                "paper.grid",
                title,
                errors.max(),
                limit,
                lacking=few if len(errors) < _MOST_CROSSES * len(nodes) else None,
            )
        )
        bounds = (*options.corner, options.corner[0] + size[0] * millimetre, options.corner[1] + size[1] * millimetre)
        grid = Grid.covering(bounds, millimetre / max(4, min(round(placement.pixels_per_mm), 12)))
        picture = _Picture(grid, paper.rectified(colours, placement, grid, millimetre, options.corner))
        with job.writing("map.tif") as path:
            write_cog(picture, job.system or LOCAL, path)
        features = paper.trace(picture.pixels, grid, millimetre)
        publish_map(
            space,
            features,
            shapely.box(*bounds),
            job.system or LOCAL,
            specification,
            options.model_copy(update={"sheet": "none"}),
            job,
            {},
        )
        places = options.corner + millimetre * placement.nodes
        job.data["crosses"] = [
            {"east": e, "north": n, "error_mm": error} for (e, n), error in zip(places, errors, strict=True)
        ]
        table = [
            [number(n, 1), number(e, 1), held_to(error, limit, 2)] for (e, n), error in zip(places, errors, strict=True)
        ]
        job.sections.insert(
            0,
            Section(Text("Grid", "格网检查"), [Table((*COORDINATE_HEADINGS[:2], Text("Error, mm", "较差 mm")), table)]),
        )
        return job.finish(Text("Digitised paper map", "纸质地形图数字化报告"))
