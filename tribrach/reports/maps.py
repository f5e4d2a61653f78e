"""Small maps for reports."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
import pylopdf_fonts_zh_cn
import shapely
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import MaxNLocator
from shapely.plotting import patch_from_polygon

from control.geodesy.grid import Grid
from control.messages import Text
from tribrach.reports.document import Figure

_PREVIEW_CELLS = 1000

Bounds = tuple[float, float, float, float]


def preview_grid(grid: Grid, cells: int = _PREVIEW_CELLS) -> Grid:
    return Grid.covering(grid.bounds, grid.cell * max(1, -(-max(grid.shape) // cells)))


class Map:
    def __init__(self, axes: Axes) -> None:
        self.axes = axes

    def raster(self, values: np.ndarray, grid: Grid, **style: Any) -> ScalarMappable:
        west, south, east, north = grid.bounds
        image: ScalarMappable = self.axes.imshow(values, extent=(west, east, south, north), **style)
        return image

    def outline(self, areas: shapely.Geometry | None, color: str, *, fill: bool = False) -> None:
        for part in shapely.get_parts(areas):
            if isinstance(part, shapely.Polygon) and not part.is_empty:
                self.axes.add_patch(
                    patch_from_polygon(part, edgecolor=color, facecolor=color, fill=fill, linewidth=0.8)
                )

    def legend_bar(self, colours: ScalarMappable, unit: str, **style: Any) -> None:
        self.axes.figure.colorbar(colours, ax=self.axes, shrink=0.6, aspect=30, pad=0.02, **style).ax.set_title(
            unit, size=8
        )


@contextmanager
def drawing(figures: list[Figure], caption: Text, bounds: Bounds) -> Iterator[Map]:
    """Yield a map of the bounds to draw on, and then add it to `figures`."""
    style = {"font.family": _font(), "font.size": 8, "text.parse_math": False, "axes.unicode_minus": False}
    with matplotlib.rc_context(style):  # type: ignore[arg-type]
        west, south, east, north = bounds
        canvas = Canvas(figsize=(6, float(np.clip(5.2 * (north - south) / (east - west), 3, 7))), layout="compressed")
        axes = canvas.add_subplot()
        yield Map(axes)
        pad = 0.03 * max(east - west, north - south)
        axes.set(xlim=(west - pad, east + pad), ylim=(south - pad, north + pad), aspect="equal")
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.tick_params(axis="y", labelrotation=90)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4))
        for label in axes.get_yticklabels():
            label.set_verticalalignment("center")
        picture = io.BytesIO()
        canvas.savefig(picture, format="jpeg", dpi=170, pil_kwargs={"quality": 86, "subsampling": 0})
    figures.append(Figure(caption, picture.getvalue()))


@cache
def _font() -> str:
    """A font that travels with us, since point names are often Chinese."""
    path = str(pylopdf_fonts_zh_cn.sans_path())
    font_manager.fontManager.addfont(path)
    return font_manager.FontProperties(fname=path).get_name()
