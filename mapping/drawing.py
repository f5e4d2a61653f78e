"""A drawing as lines and labels, written as PDF at true size or as DXF."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

import ezdxf
import matplotlib
import numpy as np
import pylopdf_fonts_zh_cn
import shapely
from ezdxf.enums import TextEntityAlignment
from matplotlib import font_manager
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from shapely.plotting import patch_from_polygon

CHINESE_STYLE = "HZ"
_POINTS = 72 / 25.4
# The height of a figure, as a share of its font's size.
_FIGURE = 0.73
Anchor = Literal["left", "center", "right"]


@dataclass(frozen=True)
class Pen:
    colour: str = "#000000"
    width: float = 0.15
    dashes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Label:
    text: str
    place: tuple[float, float]
    height: float = 2.0
    angle: float = 0.0
    """In degrees, anticlockwise."""
    anchor: Anchor = "center"
    colour: str = "#000000"

    @property
    def box(self) -> shapely.Geometry:
        width = self.height * sum(0.76 if letter.isascii() else 1.4 for letter in self.text)
        start = -width * {"left": 0, "center": 0.5, "right": 1}[self.anchor]
        corners = np.array([start, start + width]).repeat(2) + 0.62j * self.height * np.array([1, -1, -1, 1])
        corners = complex(*self.place) + corners * np.exp(1j * np.radians(self.angle))
        return shapely.polygons(np.column_stack([corners.real, corners.imag]))


@dataclass
class Drawing:
    """In millimetres on the paper, with y up."""

    lines: dict[Pen, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    fills: dict[str, list[shapely.Geometry]] = field(default_factory=lambda: defaultdict(list))
    labels: list[Label] = field(default_factory=list)
    pictures: list[tuple[np.ndarray, tuple[float, float, float, float]]] = field(default_factory=list)
    """Pixels, and their left, right, bottom and top. DXF leaves them out."""

    def line(self, points: Any, width: float = 0.15, colour: str = "#000000", dashes: tuple[float, ...] = ()) -> None:
        """A row of NaN breaks the line."""
        points = np.array(points, float).reshape(-1, 2)
        for part in np.split(points, np.flatnonzero(np.isnan(points).any(axis=1))):
            if len(part := part[np.isfinite(part).all(axis=1)]) > 1:
                self.lines[Pen(colour, width, dashes)].append(part)

    def box(self, left: float, bottom: float, right: float, top: float, width: float = 0.15) -> None:
        self.line([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)], width)

    def label(self, text: str, x: float, y: float, height: float = 2.5, **style: Any) -> None:
        self.labels.append(Label(text, (float(x), float(y)), height, **style))

    def add(self, other: "Drawing", scale: float = 1, shift: Sequence[float] = (0, 0)) -> "Drawing":
        for pen, lines in other.lines.items():
            self.lines[pen] += [scale * line + shift for line in lines]
        for colour, areas in other.fills.items():
            self.fills[colour] += list(shapely.transform(areas, lambda points: scale * points + shift))
        self.labels += [
            replace(label, place=tuple(np.multiply(scale, label.place) + shift), height=scale * label.height)
            for label in other.labels
        ]
        self.pictures += [
            (pixels, tuple(np.multiply(scale, edges) + np.repeat(shift, 2))) for pixels, edges in other.pictures
        ]
        return self

    @property
    def bounds(self) -> np.ndarray:
        """With a margin, to whole centimetres."""
        boxes = shapely.get_coordinates([label.box for label in self.labels])
        points = np.vstack([boxes, *(line for lines in self.lines.values() for line in lines)])
        return 10 * np.r_[np.floor(points.min(axis=0) / 10 - 0.8), np.ceil(points.max(axis=0) / 10 + 0.8)]


def without_collisions(choices: Iterable[Sequence[Label]], taken: Iterable[shapely.Geometry] = ()) -> list[Label]:
    """For each label, the first of its places that is free. One with no free place is left out."""
    placed, squares = [], defaultdict[tuple, list](list)
    obstacles = shapely.STRtree(list(taken))
    for places in choices:
        for label in places:
            box = label.box
            left, bottom, right, top = (int(edge // 20) for edge in box.bounds)
            near = [(x, y) for x in range(left, right + 1) for y in range(bottom, top + 1)]
            others = [other for square in near for other in squares[square]]
            if not len(obstacles.query(box, "intersects")) and not shapely.intersects(box, others).any():
                placed.append(label)
                for square in near:
                    squares[square].append(box)
                break
    return placed


@contextmanager
def plain_text() -> Iterator[None]:
    """Matplotlib with a font that has Chinese, and with users' text never read as mathematics."""
    style = {"font.family": _font(), "font.size": 8, "text.parse_math": False, "axes.unicode_minus": False}
    with matplotlib.rc_context(style):  # type: ignore[arg-type]
        yield


def write_pdf(drawings: Iterable[Drawing], path: Path) -> None:
    with plain_text(), PdfPages(path, metadata={"Creator": "Tribrach", "CreationDate": None}) as pages:
        for drawing in drawings:
            pages.savefig(as_figure(drawing), dpi=200)


def as_figure(drawing: Drawing) -> Figure:
    left, bottom, right, top = drawing.bounds
    figure = Figure(((right - left) / 25.4, (top - bottom) / 25.4))
    paper = Affine2D().translate(-left, -bottom).scale(1 / 25.4) + figure.dpi_scale_trans
    for pixels, (west, east, south, north) in drawing.pictures:
        place = np.divide((west - left, south - bottom, east - west, north - south), (right - left, top - bottom) * 2)
        figure.add_axes(tuple(place), zorder=0, frameon=False, xticks=[], yticks=[]).imshow(pixels, aspect="auto")
    for colour, areas in drawing.fills.items():
        paths = [patch_from_polygon(area).get_path() for area in shapely.orient_polygons(areas)]
        figure.add_artist(PathCollection(paths, facecolors=colour, edgecolors="none", transform=paper, zorder=1))
    for pen, lines in drawing.lines.items():
        dashes = (0, tuple(length / pen.width for length in pen.dashes)) if pen.dashes else "solid"
        style: dict[str, Any] = {"colors": pen.colour, "linewidths": pen.width * _POINTS, "linestyles": [dashes]}
        figure.add_artist(LineCollection(lines, transform=paper, zorder=2, joinstyle="round", **style))
    for label in drawing.labels:
        down = label.height / 2 * np.exp(1j * np.radians(label.angle - 90))
        style = {"size": label.height / _FIGURE * _POINTS, "color": label.colour, "ha": label.anchor, "va": "baseline"}
        x, y = label.place
        figure.text(
            x + down.real,
            y + down.imag,
            label.text,
            transform=paper,
            rotation=label.angle,
            rotation_mode="anchor",
            **style,
        )
    return figure


def new_dxf() -> Any:
    """R2000 in GBK, which old and new programs read alike. GDAL garbles the UTF-8 of later versions."""
    document = ezdxf.new("R2000", units=ezdxf.units.M)
    document.encoding = "gbk"
    document.styles.add(CHINESE_STYLE, font="simsun.ttc").set_extended_font_data("SimSun")
    return document


def add_label(sheet: Any, label: Label, layer: str) -> Any:
    text = sheet.add_text(
        label.text.replace("\n", " "),
        height=label.height,
        rotation=label.angle,
        dxfattribs={"layer": layer, "style": CHINESE_STYLE},
    )
    return text.set_placement(label.place, align=TextEntityAlignment[f"MIDDLE_{label.anchor.upper()}"])


def add_to_dxf(sheet: Any, drawing: Drawing, layer: str) -> list[Any]:
    document, entities = sheet.doc, []
    if layer not in document.layers:
        document.layers.add(layer)
    for pen, lines in drawing.lines.items():
        style: dict[str, Any] = {
            "layer": layer,
            "lineweight": 15 if pen.width < 0.25 else 30 if pen.width < 0.5 else 50,
        }
        style |= {} if pen.colour == "#000000" else {"true_color": int(pen.colour[1:], 16)}
        if pen.dashes:
            style["linetype"] = name = "DASH_{:g}_{:g}".format(*pen.dashes).replace(".", "")
            if name not in document.linetypes:
                document.linetypes.add(name, [sum(pen.dashes), pen.dashes[0], -pen.dashes[1]])
        for line in lines:
            entities.append(sheet.add_lwpolyline([], dxfattribs=style))
            entities[-1].lwpoints.extend(np.pad(line, ((0, 0), (0, 3))))
    return entities + [add_label(sheet, label, layer) for label in drawing.labels]


def write_drawings_dxf(drawings: Iterable[Drawing], path: Path) -> None:
    """In millimetres, one page under another."""
    document, top, width = new_dxf(), 0.0, 0.0
    document.units = ezdxf.units.MM
    for drawing in drawings:
        left, bottom, right, upper = drawing.bounds
        add_to_dxf(document.modelspace(), Drawing().add(drawing, 1, (-left, top - upper)), "DRAWING")
        top, width = top - upper + bottom, max(width, right - left)
    document.set_modelspace_vport(max(-top, 0.7 * width, 1), (width / 2, top / 2))
    document.saveas(path)


@cache
def _font() -> str:
    """A font that travels with us, since names are often Chinese."""
    path = str(pylopdf_fonts_zh_cn.sans_path())
    font_manager.fontManager.addfont(path)
    return font_manager.FontProperties(fname=path).get_name()
