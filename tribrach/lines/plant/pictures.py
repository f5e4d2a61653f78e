"""The pictures of the plant report."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib.collections import PolyCollection

from control.messages import Text
from mapping.plant.meshes import colour_of
from pointcloud.model.parts import Part
from pointcloud.model.primitives import across, unit
from pointcloud.model.tanks import Tank
from tribrach.lines.plant.merging import Merged
from tribrach.reports.document import Figure
from tribrach.reports.maps import Map, chart, drawing


@contextmanager
def plan_of(
    figures: list[Figure],
    caption: Text,
    cloud: Merged,
    millimetres: np.ndarray | None = None,
    span: tuple[float, float] = (0, 1),
    places: Iterable[np.ndarray] = (),
) -> Iterator[Map]:
    """The cloud from above, in grey by height, or coloured by a value for each sampled point. It takes in `places`."""
    points = cloud.points[cloud.sample] + cloud.origin
    corners = np.vstack([np.percentile(points, (0.05, 99.95), axis=0), *places])
    (west, south, low), (east, north, high) = corners.min(axis=0), corners.max(axis=0)
    order = np.argsort(points[:, 2])
    eastings, northings, heights = points[order].T
    with drawing(figures, caption, (west, south, east, north)) as plan:
        if millimetres is None:
            plan.axes.scatter(eastings, northings, 1, heights, cmap="Greys", vmin=low - (high - low) / 3, lw=0)
        else:
            dots = plan.axes.scatter(eastings, northings, 1, millimetres[order], cmap="turbo", clim=span, lw=0)
            plan.legend_bar(dots, "mm")
        yield plan


def draw_model(figures: list[Figure], parts: Sequence[Part]) -> None:
    """From two corners. Floors and walls are drawn first, so that they hide nothing."""
    corners = np.vstack([part.mesh.vertices[part.mesh.faces] for part in parts])
    counts = [len(part.mesh.faces) for part in parts]
    colours = np.repeat([colour_of(part.kind) for part in parts], counts, axis=0) / 255
    layers = np.repeat([{"floor": 0, "wall": 1}.get(part.kind, 2) for part in parts], counts)
    normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    for caption, eye in (
        (Text("The model from the south-east", "模型（自东南看）"), unit(np.array([0.8, -1, 0.7]))),
        (Text("The model from the north-west", "模型（自西北看）"), unit(np.array([-1, 0.8, 0.7]))),
    ):
        order = np.lexsort((corners.mean(axis=1) @ eye, layers))
        shaded = (colours * (0.45 + 0.55 * np.abs(normals @ eye))[:, None])[order]
        with chart(figures, caption, ("", ""), 4.2) as axes:
            axes.add_collection(PolyCollection(list(corners[order] @ across(eye).T), color=shaded, linewidth=0.1))
            axes.autoscale()
            axes.set(aspect="equal", position=(0, 0, 1, 1))
            axes.set_axis_off()


def draw_shell(figures: list[Figure], name: str, tank: Tank) -> None:
    caption = Text(
        f"{name} unrolled, clockwise from north; red is outward", f"{name} 罐壁偏差展开图（自北顺时针，红色为外凸）"
    )
    reach = max(5.0, 1000 * float(np.nanmax(np.abs(tank.deviations))))
    with chart(figures, caption, ("°", "h / m")) as axes:
        extent = (0, 360, 0, tank.height)
        image = axes.imshow(
            1000 * tank.deviations, "RdBu_r", aspect="auto", origin="lower", extent=extent, clim=(-reach, reach)
        )
        axes.set_facecolor("0.6")
        axes.figure.colorbar(image, ax=axes, label="mm")
