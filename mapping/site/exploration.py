"""An exploration section, over the projected plan of its line."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from control.formats.angles import format_angle
from control.messages import Language, Text
from control.site.exploration import GridCrossing, LineSection
from mapping.drawing import Drawing, Label, without_collisions
from mapping.site.paper import BLUE, BROWN, DASHED, GREY, RED, beside, multiples, ring, round_up

# In millimetres on the paper.
_PLAN_HEIGHT, _GAP, _MARGIN = 50.0, 14.0, 18.0


def section_sheet(section: LineSection, crossings: Sequence[GridCrossing], scale: int, language: Language) -> Drawing:
    sheet, per_metre = Drawing(), 1000 / scale
    heights = np.r_[section.ground[:, 1], section.heights, section.heights - section.depths]
    step = round_up(0.01 * scale)
    base, top = step * math.floor(np.nanmin(heights) / step - 0.5), step * math.ceil(np.nanmax(heights) / step + 1)
    left, right = per_metre * section.chainages.min() - _MARGIN, per_metre * section.chainages.max() + _MARGIN
    upper, middle = per_metre * (top - base), -_GAP - _PLAN_HEIGHT / 2
    for level in multiples(base, top, step):
        sheet.line([(left, y := per_metre * (level - base)), (right, y)], 0.1, GREY)
        sheet.label(f"{level:zg}", left - 1.5, y, 2, anchor="right")
        sheet.label(f"{level:zg}", right + 1.5, y, 2, anchor="left")
    sheet.box(left, 0, right, upper, 0.4)
    sheet.box(left, -_GAP - _PLAN_HEIGHT, right, -_GAP, 0.4)
    sheet.line([(left + _MARGIN, middle), (right - _MARGIN, middle)], 0.3)
    sheet.line(per_metre * (section.ground - (0, base)), 0.35, BROWN)

    choices = []
    for axis, value, chainage in crossings:
        x, text = per_metre * chainage, f"{axis} {value:.10g}"
        sheet.line([(x, 0), (x, upper)], 0.15, BLUE, DASHED if axis == "X" else ())
        choices.append([Label(text, (x, y), 2, colour=BLUE) for y in (-3, -6.5, -10)])
        # On the plan, north lies at the line's azimuth, anticlockwise from the line.
        way = 1e4 * np.exp(1j * (section.frame.azimuth + (math.pi / 2 if axis == "X" else 0)))
        line = shapely.linestrings([(x - way.real, middle - way.imag), (x + way.real, middle + way.imag)])
        inside = shapely.clip_by_rect(line, left, -_GAP - _PLAN_HEIGHT, right, -_GAP)
        sheet.line(shapely.get_coordinates(inside), 0.15, BLUE, DASHED if axis == "X" else ())
        angle = (np.angle(way, deg=True) + 90) % 180 - 90
        places = (complex(x, middle) + (along + 1.6j) * np.exp(1j * np.radians(angle)) for along in (13, -13))
        choices.append([Label(text, (at.real, at.imag), 1.8, float(angle), colour=BLUE) for at in places])

    names = []
    for row in np.flatnonzero((section.kinds != "ground") & (section.kinds != "station")):
        name, kind, x = section.names[row], section.kinds[row], per_metre * section.chainages[row]
        y, colour = per_metre * (section.heights[row] - base), "#000000" if kind in ("end", "control") else RED
        sides = {"end": 3, "control": 3, "borehole": 16}.get(kind, 4)
        if math.isfinite(y):
            ring(sheet, (x, y), 1.0, colour, sides)
            text = f"{name} {section.heights[row]:.2f}"
            names.append([Label(text, (x, y + rise), 2, colour=colour) for rise in (5, 8.5, 12, -5)])
            if math.isfinite(foot := y - per_metre * section.depths[row]):
                sheet.line([(x, y), (x, foot), (x - 1, foot), (x + 1, foot)], 0.35, colour)
                names.append(beside(f"{section.depths[row]:g} m", (x, foot), colour))
        # A work too far from the line for the plan is drawn at its edge, with its offset.
        offset, edge = per_metre * section.offsets[row], _PLAN_HEIGHT / 2 - 2
        ring(sheet, place := (x, middle + float(np.clip(offset, -edge, edge))), 1.0, colour, sides)
        names.append(beside(name + f" ({section.offsets[row]:+.0f} m)" * bool(abs(offset) > edge), place, colour))
    sheet.labels += without_collisions(names + choices)
    title = Text(f"Section of line {section.name}", f"{section.name} 勘探线剖面图").say(language)
    facts = Text(f"Horizontal and vertical 1:{scale}    Azimuth", f"水平、垂直比例尺 1:{scale}    方位角").say(language)
    sheet.label(title, (left + right) / 2, upper + 14, 5)
    sheet.label(f"{facts} {format_angle(section.frame.azimuth)}", (left + right) / 2, upper + 6, 3)
    return sheet
