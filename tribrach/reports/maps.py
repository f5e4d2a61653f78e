"""Small maps for reports."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import MaxNLocator
from shapely.plotting import patch_from_polygon

from control.geodesy.grid import Grid
from control.messages import Text
from mapping.dem.terrain import hillshade
from mapping.drawing import plain_text
from tribrach.reports.document import Figure

_PREVIEW_CELLS, _MOST_NAMES = 1000, 60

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
        bar = self.axes.inset_axes((1.02, 0.15, 0.025, 0.7))
        self.axes.figure.colorbar(colours, cax=bar, **style).ax.set_title(unit, size=8, y=1.05)

    def relief(self, heights: np.ndarray, grid: Grid) -> None:
        low, high = np.nanpercentile(heights, (0.5, 99.5)) if np.isfinite(heights).any() else (0, 1)
        self.legend_bar(self.raster(heights, grid, cmap="turbo", vmin=low, vmax=high), "m")
        darkness = np.nan_to_num(1 - hillshade(heights, grid.cell) / 0.85).clip(0, 1)
        self.raster(np.dstack([np.zeros((*grid.shape, 3)), darkness]), grid)

    def errors(self, names: Sequence[str], plan: np.ndarray, arrows: np.ndarray, extent: float) -> None:
        """Arrows at named points, the longest a tenth of the extent."""
        longest = float(f"{max(np.hypot(*arrows.T).max(initial=0), 1e-3):.1g}")
        for name, (east, north) in zip(names, plan[:, :2], strict=False) if len(names) <= _MOST_NAMES else ():
            self.axes.annotate(name, (east, north), (4, -9), textcoords="offset points", size=6)
        style: dict[str, Any] = {
            "angles": "xy",
            "scale_units": "xy",
            "scale": 10 * longest / extent,
            "width": 0.004,
            "zorder": 3,
        }
        drawn = self.axes.quiver(*plan.T[:2], *arrows.T, **style)
        self.axes.quiverkey(drawn, 0.14, 0.04, longest, f"{longest:g} m", labelpos="E")


@contextmanager
def drawing(figures: list[Figure], caption: Text, bounds: Bounds) -> Iterator[Map]:
    """Yield a map of the bounds to draw on, and then add it to `figures`."""
    with plain_text():
        west, south, east, north = bounds
        height = float(np.clip(5.0 * (north - south) / max(east - west, 1e-9) + 0.35, 2.5, 7))
        # Fixed margins: finding them would draw everything twice.
        canvas = Canvas(figsize=(6, height))
        axes = canvas.add_axes((0.05, 0.27 / height, 0.83, 1 - 0.35 / height))
        yield Map(axes)
        pad = 0.03 * max(east - west, north - south, 1e-3)
        axes.set(xlim=(west - pad, east + pad), ylim=(south - pad, north + pad), aspect="equal")
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.tick_params(axis="y", labelrotation=90)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4))
        for label in axes.get_yticklabels():
            label.set_verticalalignment("center")
        figures.append(_photographed(canvas, caption))


@contextmanager
def chart(figures: list[Figure], caption: Text, labels: tuple[str, str], height: float = 2.8) -> Iterator[Axes]:
    """The same for a graph. Its axes are labelled by symbols and units, which need no language."""
    with plain_text():
        canvas = Canvas(figsize=(6, height))
        axes = canvas.add_axes((0.11, 0.42 / height, 0.86, 1 - 0.55 / height), xlabel=labels[0], ylabel=labels[1])
        yield axes
        figures.append(_photographed(canvas, caption))


def _photographed(canvas: Canvas, caption: Text) -> Figure:
    picture = io.BytesIO()
    canvas.savefig(picture, format="jpeg", dpi=170, pil_kwargs={"quality": 86, "subsampling": 0})
    return Figure(caption, picture.getvalue())
