"""The pictures of the aerial report."""

import cv2
import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm

from control.geodesy.grid import Grid
from control.messages import Text
from mapping.rasters import read_on
from photogram.formats.photos import Photo, decode_photo
from tribrach.lines.aerial.products import Products
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.lines.maps.figures import draw_contours
from tribrach.reports.document import Figure
from tribrach.reports.maps import Bounds, drawing, preview_grid

_CROP_RADIUS, _CROP_ZOOM = 38, 3
_MOST_OVERLAP = 9
ROLE_STYLES = {"control": ("^", "#b3261e"), "check": ("o", "#1558b0")}


def product_figures(products: Products, seam_limit: float | None) -> list[Figure]:
    surfaces, orthophoto = products.surfaces, products.orthophoto
    figures: list[Figure] = []
    grid = preview_grid(orthophoto.dom.grid)
    colours, bounds = read_on(orthophoto.dom, grid), grid.bounds
    with drawing(figures, Text("Orthophoto (dom.tif)", "数字正射影像图（dom.tif）"), bounds) as sheet:
        sheet.raster(colours, grid)

    for raster, caption in (
        (surfaces.dsm, Text("Surface model (dsm.tif)", "数字表面模型（dsm.tif）")),
        (surfaces.dem, Text("DEM and contours; it is interpolated where pale", "数字高程模型与等高线，浅色处为内插")),
    ):
        with drawing(figures, caption, bounds) as sheet:
            cells = preview_grid(raster.grid)
            sheet.relief(read_on(raster, cells), cells)
            if raster is surfaces.dem:
                is_ground = read_on(surfaces.is_ground, cells, cv2.INTER_NEAREST)
                sheet.raster(np.dstack([np.ones((*cells.shape, 3)), 0.45 * (is_ground == 0)]), cells)
                draw_contours(sheet, products.features)

    caption = Text(
        "Mismatch along the seamlines; grey places could not be measured", "镶嵌线上的拼接误差，灰点处无法量测"
    )
    with drawing(figures, caption, bounds) as sheet:
        sheet.raster(colours, grid, alpha=0.45)
        east, north, mismatch = orthophoto.seams[np.argsort(orthophoto.seams[:, 2])].T
        sheet.axes.scatter(east[np.isnan(mismatch)], north[np.isnan(mismatch)], 3, "0.35", linewidths=0)
        dots = sheet.axes.scatter(
            east, north, 12, mismatch, cmap="RdYlGn_r", vmin=0, vmax=seam_limit, edgecolors="k", linewidths=0.2
        )
        sheet.legend_bar(dots, "px", extend="max")
    return figures


def block_figures(triangulation: Triangulation) -> list[Figure]:
    block, figures = triangulation.block, list[Figure]()
    outlines = np.vstack(list(triangulation.footprints.values()))[:, :2]
    bounds: Bounds = (*outlines.min(axis=0).tolist(), *outlines.max(axis=0).tolist())
    extent = float(np.ptp(outlines, axis=0).max())

    with drawing(
        figures,
        Text("Overlap: photos that see each place, and their centres", "重叠度：各处的像片数及摄站位置"),
        bounds,
    ) as sheet:
        grid = Grid.covering(bounds, extent / 600)
        counts = np.zeros(grid.shape)
        for outline in triangulation.footprints.values():
            corners = np.column_stack(grid.locate(outline)[::-1]).round().astype(np.int32)
            counts += cv2.fillPoly(np.zeros(grid.shape, np.uint8), [corners], 1)
        steps = BoundaryNorm(np.arange(0.5, _MOST_OVERLAP + 1), 256, extend="max")
        image = sheet.raster(
            np.where(counts > 0, counts, np.nan), grid, cmap=colormaps["RdYlGn"], norm=steps, interpolation="nearest"
        )
        sheet.legend_bar(image, "", ticks=range(1, _MOST_OVERLAP + 1))
        centres = triangulation.solution.frame.grid_from_site(block.centres[block.oriented])
        sheet.axes.plot(centres[:, 0], centres[:, 1], "k.-", linewidth=0.4, markersize=4)

    with drawing(figures, Text("Reprojection error of the tie points", "连接点的重投影误差"), bounds) as sheet:
        # By point, since hexbin takes its values one at a time.
        seen, plan = block.observations, triangulation.tie_points
        totals = np.column_stack([np.bincount(seen.point, block.errors() ** 2, len(plan)), seen.rays(len(plan))])
        cells = sheet.axes.hexbin(
            plan[:, 0],
            plan[:, 1],
            np.arange(len(plan)),
            gridsize=45,
            reduce_C_function=lambda rows: np.sqrt(np.divide(*totals[np.array(rows, int)].sum(axis=0))),
            cmap="viridis",
            vmin=0,
        )
        sheet.legend_bar(cells, "px")

    points = [point for point in triangulation.solution.points if point.is_measured]
    for axes, caption in (
        ((0, 1), Text("Errors in plan at control (▲) and check points (●)", "像控点（▲）与检查点（●）的平面误差")),
        ((2,), Text("Errors in height; an arrow up means too high", "高程误差，箭头向上表示偏高")),
    )[: 2 * bool(points)]:
        with drawing(figures, caption, bounds) as sheet:
            arrows = np.zeros((len(points), 2))
            arrows[:, -len(axes) :] = np.nan_to_num([point.difference[list(axes)] for point in points])
            sheet.axes.add_collection(
                LineCollection(
                    [np.vstack([o, o[:1]])[:, :2] for o in triangulation.footprints.values()],
                    colors="0.88",
                    linewidths=0.5,
                    zorder=0,
                )
            )
            for point in points:
                marker, colour = ROLE_STYLES[point.role]
                sheet.axes.plot(*point.surveyed[:2], marker, color=colour, markersize=5)
            sheet.errors(
                [point.name for point in points], np.array([point.surveyed for point in points]), arrows, extent
            )
    return figures


def mark_crops(photo: Photo, marks: list[tuple[np.ndarray, np.ndarray]]) -> list[bytes]:
    """A crop round each mark, with a cross on the mark and a ring where the surveyed coordinates fall."""
    pixels = decode_photo(photo, colour=True)
    size, crops = 2 * _CROP_RADIUS * _CROP_ZOOM + 1, []
    for mark, predicted in marks:
        left, top = np.maximum(mark - _CROP_RADIUS - 4, 0).clip(max=(photo.width - 1, photo.height - 1)).astype(int)
        window = pixels[top : top + 2 * _CROP_RADIUS + 8, left : left + 2 * _CROP_RADIUS + 8]
        crop_from_window = np.column_stack([np.eye(2) * _CROP_ZOOM, size // 2 - _CROP_ZOOM * (mark - (left, top))])
        crop = cv2.warpAffine(
            cv2.cvtColor(window, cv2.COLOR_RGB2BGR), crop_from_window, (size, size), flags=cv2.INTER_CUBIC
        )
        middle = np.full(2, size // 2)
        for way in np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]):
            cv2.line(crop, (middle + 6 * way).tolist(), (middle + 30 * way).tolist(), (0, 0, 255), 2)
        if np.abs(predicted - mark).max() < _CROP_RADIUS:
            ring = np.round(middle + _CROP_ZOOM * (predicted - mark)).astype(int)
            cv2.circle(crop, ring.tolist(), 12, (0, 255, 255), 2, cv2.LINE_AA)
        crops.append(cv2.imencode(".jpg", crop, (cv2.IMWRITE_JPEG_QUALITY, 80))[1].tobytes())
    return crops
