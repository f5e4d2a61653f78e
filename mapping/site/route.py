"""The sheets of a route: plan over profile, and cross sections."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from control.messages import Language, Text
from control.site.alignment import Alignment
from control.site.frame import SiteFrame
from mapping.dlg.features import Catalogue, Feature, geometries
from mapping.dlg.plotting import plot
from mapping.drawing import Drawing, Label, without_collisions
from mapping.site.paper import BLUE, DASHED, GREY, RED, arrow, beside, multiples, ring, round_up
from mapping.site.profiles import thinned

# All in millimetres on the paper.
SHEET_LENGTH = 700.0
LABEL_SPACING, _LABEL_WIDTH = 20.0, 2.6
# The ground, the design, and the ground as it was.
_STYLES = ((0.35, "#000000", ()), (0.35, RED, ()), (0.25, BLUE, DASHED))
_PROFILE_HEIGHT, _BAND, _MARGIN, _PIXEL = 160.0, 17.0, 20.0, 0.2
_PAGE = (400.0, 260.0)
_BANDS = (Text("Chainage", "里程"), Text("Ground", "地面高程"), Text("Design", "设计高程"), Text("Fill +", "填挖高"))


@dataclass(frozen=True)
class Profile:
    """Heights along the centre line. Each is NaN where it is not known."""

    chainages: np.ndarray
    ground: np.ndarray
    design: np.ndarray
    earlier: np.ndarray
    noted: np.ndarray
    """The indices whose figures are written under the profile."""


@dataclass(frozen=True)
class Backdrop:
    picture: Callable[[Grid], np.ndarray] | None
    """Red, green, blue and opacity on a grid."""
    features: Sequence[Feature]
    catalogue: Catalogue


@dataclass(frozen=True)
class RouteSheets:
    alignment: Alignment
    profile: Profile
    overheads: Sequence[tuple[str, float, float, float]]
    """The name, chainage, height and clearance of what crosses above."""
    backdrop: Backdrop
    scale: int
    vertical_scale: int | None
    strip: float
    """Half the width of the plan, in millimetres."""
    language: Language

    def drawings(self) -> list[Drawing]:
        cuts = replace(self.alignment, equations=()).every(SHEET_LENGTH * self.scale / 1000)
        # A scrap at either end joins its neighbour.
        is_scrap = np.minimum(cuts - cuts[0], cuts[-1] - cuts) < 0.1 * SHEET_LENGTH * self.scale / 1000
        cuts = np.r_[cuts[0], cuts[~is_scrap], cuts[-1]]
        tree = shapely.STRtree(geometries(self.backdrop.features))
        return [self._sheet(cuts[n], cuts[n + 1], f"{n + 1}/{len(cuts) - 1}", tree) for n in range(len(cuts) - 1)]

    def _sheet(self, start: float, end: float, page: str, tree: shapely.STRtree) -> Drawing:
        sheet, top, vertical = self._profile(start, end)
        plan, (left, bottom, right, upper) = self._plan(start, end, tree)
        sheet.add(plan, 1, (0, top + 8 - bottom))
        top, right = top + 8 + upper - bottom, max(right, 1000 * (end - start) / self.scale) + 12
        left, foot = min(left - 6, -_MARGIN - 8), -_BAND * self._band_count - 6
        sheet.box(left, foot, right, top + 4, 0.5)
        title = Text("Plan and profile", "线路平纵图").say(self.language)
        sheet.label(
            f"{title}  {self.alignment.label(start)} – {self.alignment.label(end)}", (left + right) / 2, top + 11, 5
        )
        scales = Text(f"Horizontal 1:{self.scale}", f"横 1:{self.scale}").say(self.language)
        scales += Text(f", vertical 1:{vertical}", f"，纵 1:{vertical}").say(self.language) if vertical else ""
        sheet.label(f"{scales}    {page}", right, foot - 5, 3, anchor="right")
        return sheet

    @property
    def _band_count(self) -> int:
        return 4 if np.isfinite(self.profile.design).any() else 2

    def _profile(self, start: float, end: float) -> tuple[Drawing, float, int | None]:
        drawing, profile, per_metre = Drawing(), self.profile, 1000 / self.scale
        first, last = np.searchsorted(profile.chainages, (start - 1e-6, end + 1e-6))
        along, width = per_metre * (profile.chainages - start), per_metre * (end - start)
        overheads = [one for one in self.overheads if start <= one[1] <= end]
        lines = [heights[first:last] for heights in (profile.ground, profile.design, profile.earlier)]
        known = np.r_[*lines, [one[2] for one in overheads]]
        known, top, vertical = known[np.isfinite(known)], 0.0, None
        noted = profile.noted[(profile.noted >= first) & (profile.noted < last)]
        # An end that falls just beside a round chainage takes its place.
        inset = np.minimum(along[noted] - along[0], along[-1] - along[noted])
        noted = noted[(inset == 0) | (inset > _LABEL_WIDTH)]
        for at, _ in self.alignment.equations:
            apart = per_metre * np.abs(profile.chainages[noted] - at)
            noted = noted[(apart < 1e-3) | (apart > _LABEL_WIDTH)]
            if start <= at <= end:
                drawing.line([(x := per_metre * (at - start), 0), (x, 8)], 0.35, BLUE)
                drawing.label(
                    dict(self.alignment.main_points())[at], x - 1.5, 1, 1.8, angle=90, anchor="left", colour=BLUE
                )
        if len(known):
            vertical = self.vertical_scale or int(round_up(max(1000 * np.ptp(known) / _PROFILE_HEIGHT, 100)))
            step, up = vertical / 100, 1000 / vertical
            base = step * (math.floor(known.min() / step) - 1)
            top = up * (known.max() - base) + 12
            for level in multiples(base + step, known.max() + step, step):
                drawing.line([(-1.5, y := up * (level - base)), (0, y)])
                drawing.label(f"{level:zg}", -2.5, y, 2, anchor="right")
            drawing.line([(0, 0), (0, top)], 0.3)
            for heights, style in zip(lines, _STYLES, strict=True):
                kept = thinned(along[first:last], heights, 0.05 / up)
                drawing.line(np.column_stack([along[first:last], up * (heights - base)])[kept], *style)
            for row in noted:
                drawing.line([(along[row], 0), (along[row], up * (profile.ground[row] - base))], 0.1, GREY)
            for name, chainage, height, clearance in overheads:
                x, y = per_metre * (chainage - start), up * (height - base)
                ring(drawing, (x, y), 0.9, BLUE)
                drawing.line([(x, y), (x, y - up * clearance)], 0.2, BLUE, DASHED)
                gap = Text(f", clear {clearance:.1f}", f"，净空 {clearance:.1f}").say(self.language) * math.isfinite(
                    clearance
                )
                drawing.label(f"{name} {height:.1f}{gap}", x, y + 3, 2, colour=BLUE)
        columns = (profile.ground, profile.design, profile.design - profile.ground)
        for band, heading in enumerate(_BANDS[: self._band_count]):
            y = -_BAND * (self._band_count - band)
            drawing.box(-_MARGIN - 4, y, width + 4, y + _BAND)
            drawing.label(heading.say(self.language), -_MARGIN / 2 - 4, y + _BAND / 2, 2.2)
            for row in noted:
                if not band or math.isfinite(value := columns[band - 1][row]):
                    text = f"{value:z.1f}" if band else self.alignment.label(profile.chainages[row])
                    drawing.label(text, along[row], y + _BAND / 2, 1.8, angle=90)
        drawing.line([(-4, 0), (-4, -_BAND * self._band_count)])
        return drawing, top, vertical

    def _plan(self, start: float, end: float, tree: shapely.STRtree) -> tuple[Drawing, tuple[float, ...]]:
        """In its true shape, and turned so that the stretch runs from left to right."""
        alignment, per_metre = self.alignment, 1000 / self.scale
        inner = alignment.bounds[(alignment.bounds > start) & (alignment.bounds < end)]
        centre = alignment.place(np.union1d(np.linspace(start, end, 500), inner))
        frame, flip = SiteFrame.along(centre[0], centre[-1]), per_metre * np.array([1, -1])

        def paper(plan: np.ndarray) -> np.ndarray:
            return frame.site_from_world(plan) * flip

        def world(points: np.ndarray) -> np.ndarray:
            return frame.world_from_site(points / flip)

        line = shapely.linestrings(paper(centre)).simplify(0.01)
        strip, drawing = line.buffer(self.strip, cap_style="square"), Drawing()
        if self.backdrop.picture:
            drawing.pictures.append(_picture(self.backdrop.picture, strip, world, _PIXEL / per_metre))
        near = [
            self.backdrop.features[index] for index in sorted(tree.query(shapely.transform(strip, world), "intersects"))
        ]
        shapes = shapely.intersection(shapely.make_valid(shapely.transform(geometries(near), paper)), strip)
        if pieces := [piece for feature, shape in zip(near, shapes, strict=True) for piece in feature.pieces(shape)]:
            drawing.add(plot(pieces, self.backdrop.catalogue))
        drawing.line(shapely.get_coordinates(strip.exterior.simplify(0.05)), 0.1, GREY)
        drawing.line(shapely.get_coordinates(line), 0.5, RED)

        choices = []
        jumps, step = dict(alignment.equations), max(100, round_up(0.02 * self.scale))
        marks = [
            (at, name if at in jumps else f"{name} {alignment.label(at)}", -1)
            for at, name in alignment.main_points()
            if start <= at <= end
        ]
        hundreds = [
            at for at in alignment.every(step) if start <= at <= end and not alignment.staked(at).round(3) % step
        ]
        for at, text, side in marks + [(at, alignment.label(at, 0), 1) for at in hundreds]:
            foot, tip = (complex(*paper(alignment.place(np.array(at), side * mm / per_metre))) for mm in (0, 2.5))
            drawing.line([(foot.real, foot.imag), (tip.real, tip.imag)], 0.2, RED)
            place, angle = foot + 1.3 * (tip - foot), float(np.angle(side * (foot - tip), deg=True))
            choices.append([Label(text, (place.real, place.imag), 1.8, angle, "right" if side > 0 else "left", RED)])
        for curve, at in zip(alignment.curves, alignment.curve_starts, strict=True):
            corner = curve.corner
            apex = paper(np.array([corner.east, corner.north]))
            if curve.pieces and start <= at + curve.length / 2 <= end and strip.contains(shapely.Point(apex)):
                ring(drawing, apex.tolist(), 0.7, RED)
                for touch in (at, at + curve.length):
                    if start <= touch <= end:
                        drawing.line([apex, paper(alignment.place(np.array(touch)))], 0.15, RED, DASHED)
                choices.append(beside(f"{corner.name} R={corner.radius:g}", (apex[0], apex[1] - 4), RED))
        drawing.labels += without_collisions(choices)
        left, bottom, right, top = strip.bounds
        north = np.array([math.cos(frame.azimuth), math.sin(frame.azimuth)])
        arrow(drawing, (middle := np.array([left - 12, (top + bottom) / 2])) - 5 * north, 10 * north)
        drawing.label("N", *(middle + 8 * north))
        return drawing, (left - 18, bottom, right, top)


def _picture(
    read: Callable[[Grid], np.ndarray], strip: shapely.Geometry, world: Callable[[np.ndarray], np.ndarray], cell: float
) -> tuple[np.ndarray, tuple[float, float, float, float]]:
    left, bottom, right, top = strip.bounds
    size = round((right - left) / _PIXEL), round((top - bottom) / _PIXEL)
    paper = np.stack(
        np.meshgrid(left + _PIXEL * (np.arange(size[0]) + 0.5), top - _PIXEL * (np.arange(size[1]) + 0.5)), -1
    )
    parts = []
    # In short lengths, since a slanting strip fills little of its own bounds.
    for part in np.array_split(paper, -(-size[0] // 512), axis=1):
        plan = world(part)
        grid = Grid.covering((*plan.min(axis=(0, 1)), *plan.max(axis=(0, 1))), cell).grown(1)
        rows, columns = (index.astype(np.float32) for index in grid.locate(plan))
        parts.append(cv2.remap(read(grid), columns, rows, cv2.INTER_LINEAR))
    pixels, mask = np.hstack(parts), np.zeros(size[::-1], np.uint8)
    outline = (shapely.get_coordinates(strip.exterior) - (left, top)) / (_PIXEL, -_PIXEL)
    # Paled, so that the lines over it can be read.
    pixels[..., 3] = 0.7 * pixels[..., 3] * cv2.fillPoly(mask, [outline.round().astype(np.int32)], 1)
    return pixels, (left, left + _PIXEL * size[0], top - _PIXEL * size[1], top)


@dataclass(frozen=True)
class CrossSection:
    stake: str
    ground: np.ndarray
    earlier: np.ndarray
    formation: np.ndarray
    """Offsets and heights."""
    areas: np.ndarray


def cross_section_sheets(offsets: np.ndarray, sections: Sequence[CrossSection], language: Language) -> list[Drawing]:
    """Seen in the direction of the route, in columns from the top left."""
    scale = max(200, round_up(1000 * np.ptp(offsets) / (_PAGE[0] - 30)))
    per_metre, pages = 1000 / scale, list[Drawing]()
    width, x, y = per_metre * np.ptp(offsets) + 20, math.inf, 0.0
    for section in sections:
        known = np.r_[section.ground, section.earlier, section.formation[:, 1]]
        if not np.isfinite(section.ground).any():
            continue
        low, height = np.nanmin(known), per_metre * (np.nanmax(known) - np.nanmin(known)) + 18
        if y and y + height > _PAGE[1]:
            x, y = x + width, 0.0
        if x + width > _PAGE[0]:
            pages.append(Drawing())
            x, y = 0.0, 0.0
            pages[-1].box(0, -max(_PAGE[1], height), across := width * (_PAGE[0] // width), 0, 0.5)
            pages[-1].label(f"{Text('Cross sections', '横断面图').say(language)}  1:{scale:g}", across / 2, 7, 4.5)
        y += height
        page, origin = pages[-1], np.array([x + width / 2, 12 - y - per_metre * low])
        for heights, style in ((section.ground, _STYLES[0]), (section.earlier, _STYLES[2])):
            kept = thinned(offsets, heights, 0.05 / per_metre)
            page.line(origin + per_metre * np.column_stack([offsets, heights])[kept], *style)
        page.line(origin + per_metre * section.formation, 0.35, RED)
        page.line([(origin[0], 8 - y), (origin[0], height - 3 - y)], 0.1, GREY, DASHED)
        middle, (cut, fill) = section.ground[np.abs(offsets).argmin()], section.areas
        text = section.stake + f"   H {middle:.2f}" * math.isfinite(middle)
        if math.isfinite(cut):
            text += Text(f"   cut {cut:.1f} m²   fill {fill:.1f} m²", f"   挖 {cut:.1f} m²   填 {fill:.1f} m²").say(
                language
            )
        page.label(text, origin[0], 5 - y, 2.2)
    return pages
