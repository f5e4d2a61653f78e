"""What the drawings of site surveys share: a plan at a round scale, a graph, and contours."""

import math
from collections.abc import Sequence
from dataclasses import replace

import contourpy
import numpy as np
import shapely

from control.geodesy.grid import Grid
from mapping.drawing import Drawing, Label, without_collisions
from pointcloud.tin import Tin

RED, BLUE, BROWN, GREEN, GREY = "#b3261e", "#1558b0", "#96552a", "#1b7a3d", "#9a9a9a"
COLOURS = (BLUE, RED, GREEN, BROWN, "#7b3fa0", "#d07a00", "#008b8b", "#c2408a")
DASHED = (2.0, 1.0)
# In millimetres: the usual room for a plan, and the most that one may take at a scale that the user chose.
_ROOM, _MOST = np.array([250.0, 170.0]), 2000.0
_CONTOUR_CELLS, _SLIVER = 600, math.radians(120)


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(max(value, 1e-9)))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value * (1 - 1e-9))


def multiples(low: float, high: float, step: float) -> np.ndarray:
    return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)


def ring(
    drawing: Drawing, place: Sequence[float], radius: float = 0.7, colour: str = "#000000", sides: int = 16
) -> None:
    """A circle, or with three sides a triangle."""
    turns = np.linspace(0, math.tau, sides + 1)
    drawing.line(np.add(place, radius * np.column_stack([np.sin(turns), np.cos(turns)])), 0.2, colour)


def arrow(drawing: Drawing, start: np.ndarray, step: np.ndarray, colour: str = "#000000") -> None:
    if (length := math.hypot(*step)) > 0:
        tip, way = complex(*(start + step)), complex(*step) / length * min(2, length / 2)
        head = [tip - way * (1 + 0.3j), tip, tip - way * (1 - 0.3j)]
        drawing.line([start, start + step], 0.3, colour)
        drawing.line([(point.real, point.imag) for point in head], 0.3, colour)


def beside(text: str, place: Sequence[float], colour: str = "#000000", height: float = 2.0) -> list[Label]:
    """The places round a point that its name may take."""
    x, y = place
    return [
        Label(text, (x + 1.4 * side, y + rise), height, anchor="left" if side > 0 else "right", colour=colour)
        for rise in (2, -2, 5, -5)
        for side in (1, -1)
    ]


def contours(points: np.ndarray, interval: float, longest: float = np.inf) -> list[tuple[float, np.ndarray]]:
    """Of the triangles between some points, and nowhere beyond them. With `longest`, the rim is trimmed too."""
    low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    cell = min(max((high - low).max(), 1e-3) / _CONTOUR_CELLS, max(longest / 8, (high - low).max() / 3000))
    grid = Grid.covering((*low, *high), cell).grown(1)
    tin = Tin.of(points) if math.isinf(longest) else _trimmed(Tin.of(points), longest)
    surface = np.ma.masked_invalid(tin.raster(grid, longest)[::-1])
    if not surface.count():
        return []
    tracer = contourpy.contour_generator(grid.eastings, grid.northings[::-1], surface + 1e-9, line_type="Separate")
    return [
        (round(level, 9) + 0.0, shapely.get_coordinates(shapely.linestrings(line).simplify(cell / 20)))
        for level in multiples(surface.min(), surface.max(), interval).tolist()
        for line in tracer.lines(level)
    ]


def _trimmed(tin: Tin, longest: float) -> Tin:
    """Without the slivers on its rim, which would join bank to bank and so dam a river at each end of its survey."""
    before, after = (
        (tin.vertices[np.roll(tin.triangles, way, axis=1)] - tin.vertices[tin.triangles]) @ (1, 1j, 0)
        for way in (1, -1)
    )
    is_wide = np.abs(np.angle(before / after)) > _SLIVER
    # The side opposite each corner, by number.
    ends = np.sort([np.roll(tin.triangles, way, axis=1) for way in (1, -1)], axis=0)
    sides = np.unique(ends[0] * len(tin.vertices) + ends[1], return_inverse=True)[1].reshape(-1, 3)
    kept = (np.abs(before) <= longest).all(axis=1)
    uses, slivers = np.bincount(sides[kept].ravel(), minlength=sides.size), np.flatnonzero(is_wide.any(axis=1))
    while len(outer := slivers[kept[slivers] & (uses[sides[is_wide]] == 1)]):
        kept[outer] = False
        np.subtract.at(uses, sides[outer].ravel(), 1)
    return Tin(tin.vertices, tin.triangles[kept])


class Plan:
    """A framed plan with north up. Its methods take east and north."""

    def __init__(self, extent: np.ndarray, title: str, scale: float | None = None) -> None:
        low, high = np.nanmin(extent[:, :2], axis=0), np.nanmax(extent[:, :2], axis=0)
        fitting = round_up(max(1000 * ((high - low) / _ROOM).max(), 10))
        self.scale = scale if scale and 1000 * (high - low).max() / scale < _MOST else fitting
        self.size = np.maximum(1000 * (high - low) / self.scale + 50, (150, 80))
        self._origin = (low + high) / 2 - self.size * self.scale / 2000
        self.drawing, self._title = Drawing(), title
        self._names: list[list[Label]] = []
        self._taken: list[shapely.Geometry] = []
        self._notes = 0

    def paper(self, plan: np.ndarray) -> np.ndarray:
        return 1000 * (np.asarray(plan)[..., :2] - self._origin) / self.scale

    def line(self, plan: np.ndarray, width: float = 0.2, colour: str = "#000000", dashes: tuple = ()) -> None:
        self.drawing.line(self.paper(plan), width, colour, dashes)

    def mark(self, place: np.ndarray, name: str, colour: str = "#000000", sides: int = 16, radius: float = 0.7) -> None:
        at = self.paper(place).tolist()
        ring(self.drawing, at, radius * (1.8 if sides == 3 else 1), colour, sides)
        self._taken.append(shapely.Point(at).buffer(radius, 2))
        self._names += [beside(name, at, colour)] if name else []

    def figure(self, place: np.ndarray, text: str, colour: str = "#000000") -> None:
        """Small, on its place, and left out where there is no room."""
        self._names.append([Label(text, tuple(self.paper(place).tolist()), 1.6, colour=colour)])

    def along(self, line: np.ndarray, text: str, colour: str = "#000000") -> None:
        """A label beside a line, at the first free place."""
        shape, choices = shapely.linestrings(self.paper(line)), []
        for share in (0.5, 0.3, 0.7, 0.15, 0.85) if shape.length > 12 else ():
            before, after = (complex(*shape.interpolate(share * shape.length + d).coords[0]) for d in (-1, 1))
            angle = (np.angle(after - before, deg=True) + 90) % 180 - 90
            at = (before + after) / 2 + 1.6j * np.exp(1j * np.radians(angle))
            choices.append(Label(text, (at.real, at.imag), 1.8, float(angle), colour=colour))
        self._names.append(choices)

    def note(self, text: str, colour: str = "#000000") -> float:
        """A line of the legend, under the frame. Returns its y."""
        self._notes += 1
        self.drawing.label(text, 0, y := -9.0 - 4.5 * self._notes, 2.2, anchor="left", colour=colour)
        return y

    def finished(self) -> Drawing:
        drawing, (width, height) = self.drawing, self.size
        lines = shapely.STRtree([shapely.linestrings(line) for pen in drawing.lines.values() for line in pen])
        # A name may lie over a line, but only where it has no better place.
        choices = [
            sorted(places, key=lambda one: len(lines.query(one.box, "intersects")) > 0) for places in self._names
        ]
        drawing.labels += without_collisions(choices, self._taken)
        drawing.box(0, 0, width, height, 0.4)
        drawing.label(self._title, width / 2, height + 7, 4.5)
        drawing.label(f"1:{self.scale:.0f}", width, -9, 3, anchor="right")
        step, far = round_up(0.04 * self.scale), self._origin + self.size * self.scale / 1000
        for axis, letter in enumerate("YX"):
            for value in multiples(self._origin[axis], far[axis], step):
                at = 1000 * (value - self._origin[axis]) / self.scale
                for tick in ((0, 2.5), (self.size[1 - axis] - 2.5, self.size[1 - axis])):
                    drawing.line([(at, end)[:: 1 - 2 * axis] for end in tick])
                label = Label(f"{letter} {value:z.10g}", (at, -2.5), 1.8)
                drawing.labels.append(replace(label, place=(-2.5, at), angle=90) if axis else label)
        arrow(drawing, np.array([width + 6, height - 18]), np.array([0, 12.0]))
        drawing.label("N", width + 6, height - 3, 2.5)
        return drawing


def graph(title: str, units: tuple[str, str], along: np.ndarray, curves: dict[str, np.ndarray]) -> Drawing:
    """Named curves over one axis. NaN breaks a curve."""
    drawing, size = Drawing(), np.array([220.0, 120.0])
    values = np.array(list(curves.values()))
    limits = [(along.min(), along.max()), (np.nanmin(values), np.nanmax(values))]
    steps = np.array([round_up(max(high - low, 1) / 8) for low, high in limits])
    low, high = (way(np.array(limits)[:, end] / steps) * steps for end, way in enumerate((np.floor, np.ceil)))
    factors = size / np.maximum(high - low, steps)
    for value in multiples(low[0], high[0], steps[0]):
        drawing.line([(x := (value - low[0]) * factors[0], 0), (x, size[1])], 0.1, GREY)
        drawing.label(f"{value:zg}", x, -3, 2)
    for value in multiples(low[1], high[1], steps[1]):
        drawing.line([(0, y := (value - low[1]) * factors[1]), (size[0], y)], 0.1, GREY)
        drawing.label(f"{value:zg}", -1.5, y, 2, anchor="right")
    names = []
    for index, (name, curve) in enumerate(curves.items()):
        points, colour = (np.column_stack([along, curve]) - low) * factors, COLOURS[index % len(COLOURS)]
        drawing.line(points, 0.3, colour)
        for point in (known := points[np.isfinite(curve)].tolist()):
            ring(drawing, point, 0.5, colour, 8)
        places = [(size[0] + 2 + 10 * column, known[-1][1]) for column in range(5)] if known else []
        names.append([Label(name, place, 2, anchor="left", colour=colour) for place in places])
    drawing.labels += without_collisions(names)
    drawing.box(0, 0, size[0], size[1], 0.4)
    drawing.label(title, size[0] / 2, size[1] + 7, 4.5)
    drawing.label(units[0], size[0] / 2, -8)
    drawing.label(units[1], -13, size[1] / 2, angle=90)
    return drawing
