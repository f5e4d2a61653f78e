"""An orthophoto from an adjusted block and any surface."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.geodesy.grid import Grid
from control.messages import InputError, Text, listed
from mapping.dem.foreign import ForeignRaster
from mapping.inspection.accuracy import largest
from mapping.rasters import read_on, write_cog
from photogram.formats.photos import PhotoIndex
from photogram.formats.stored import read_block
from tribrach.lines.aerial.inputs import read_album, stamp_of
from tribrach.lines.aerial.orthophoto import make_orthophoto
from tribrach.lines.aerial.placed import Placed
from tribrach.lines.aerial.surfaces import store_pyramids
from tribrach.lines.job import staged
from tribrach.lines.maps.commands import UNCHECKED, overview
from tribrach.lines.options.maps import OrthoOptions
from tribrach.reports.document import Figure, Figures, Section
from tribrach.reports.maps import drawing, preview_grid
from tribrach.stages.files import digest, stamp


def run_dom(options: OrthoOptions, out: Path | str) -> dict[str, Any]:
    stored = read_block(options.job)
    with staged("map dom", options, out) as (job, space):
        job.system, files = stored.frame.system, read_album(options.photos, None, False, job.out).photos
        block, index = stored.block, PhotoIndex([photo.name for photo in files])
        photos = tuple(
            replace(files[next(iter(index.find(name)), 0)], name=name) for name in stored.photo_names.tolist()
        )
        views = ((photos[at], block.view(at).camera) for at in np.flatnonzero(block.oriented).tolist())
        if absent := listed(
            p.name for p, c in views if len(index.find(p.name)) != 1 or (p.width, p.height) != (c.width, c.height)
        ):
            cause = Text(
                f"The folder has no single photo of the right size for {absent}.",
                f"文件夹中没有与 {absent} 名称、像幅相符的唯一像片。",
            )
            raise InputError(cause, Text("Give the block's own photos.", "请给出该区域网的像片。"), options.photos)
        placed = Placed(block, stored.frame, photos, tuple(map(stamp_of, photos)))
        pixel = options.dom_resolution or float(f"{placed.ground_pixel:.2g}")
        surface = ForeignRaster.open(options.dem, job.system, 2 * pixel)
        seen = shapely.union_all([shapely.MultiPoint(one[:, :2]).convex_hull for one in placed.footprints.values()])
        outline = overview(surface)[0].intersection(seen)
        if not outline.area:
            raise InputError(
                Text("The surface is not under the photos.", "该表面不在像片覆盖范围内。"),
                Text("Check its system.", "请核对其坐标系。"),
                options.dem,
            )
        key = digest(stored, placed.stamps, stamp(options.dem), pixel)
        orthophoto = make_orthophoto(
            space, placed, store_pyramids(space, placed, pixel), surface, surface, outline, key, pixel
        )
        space.publish(
            Text("Writing products", "写出成果"), {"dom.tif": (key, partial(write_cog, orthophoto.dom, job.system))}
        )
        job.hold(
            "dom.seam",
            Text("Largest mismatch at the seams", "镶嵌处最大拼接误差"),
            [("px", largest(orthophoto.seams[:, 2]), job.limit("dom_seam"))],
        )
        job.unjudged("dom.accuracy", UNCHECKED)
        figures, grid = list[Figure](), preview_grid(Grid.covering(outline.bounds, pixel))
        with drawing(figures, Text("Orthophoto (dom.tif)", "数字正射影像图（dom.tif）"), grid.bounds) as sheet:
            sheet.raster(read_on(orthophoto.dom, grid), grid)
        job.sections.append(Section(Text("Products", "成果"), [Figures(figures)]))
        return job.finish(Text("Orthophoto", "数字正射影像图"))
