"""Maps of displacements and of settlement."""

from collections.abc import Sequence

import numpy as np

from control.adjustment.quality import ellipses
from control.messages import Language, Text
from control.site.congruence import Comparison
from mapping.drawing import Drawing
from mapping.site.paper import BLUE, BROWN, GREY, RED, Plan, arrow, contours, round_up

_LEGEND = Text("Red: moved. △: carries the datum.", "红色：显著位移点；△：基准点。")
# In millimetres on the paper.
_LONGEST_ARROW = 22.0


def vector_map(plan: np.ndarray, found: Comparison, language: Language) -> Drawing:
    sheet = Plan(plan, Text("Displacements in plan", "平面位移矢量图").say(language))
    axes = ellipses(found.covariances)
    longest = max(np.hypot(*found.displacements.T).max(), 3 * axes[:, 0].max(), 1e-4)
    per_metre = 1000 / round_up(1000 * longest / _LONGEST_ARROW)
    turns = np.linspace(0, 2 * np.pi, 33)
    for place, shift, (major, minor, azimuth), moved in zip(plan, found.displacements, axes, found.moved, strict=True):
        arrow(sheet.drawing, sheet.paper(place), per_metre * shift, RED if moved else BLUE)
        rim = per_metre * (major * np.cos(turns) + 1j * minor * np.sin(turns)) * np.exp(1j * azimuth)
        sheet.drawing.line(sheet.paper(place) + np.column_stack([rim.imag, rim.real]), 0.15, GREY)
    _marks(sheet, plan, found, [f"{1000 * length:.1f}" for length in np.hypot(*found.displacements.T)])
    key = 10_000 / per_metre
    words = Text(
        f"Millimetres. An arrow of 1 cm is {key:g} mm, and so for the standard ellipses.",
        f"单位：mm。矢量及误差椭圆的图上 1 cm 代表 {key:g} mm。",
    )
    for note in (words, _LEGEND):
        sheet.note(note.say(language))
    return sheet.finished()


def settlement_map(plan: np.ndarray, found: Comparison, language: Language) -> Drawing:
    """`plan` is NaN for a point whose place is not known."""
    sheet = Plan(plan, Text("Contours of the change in height", "垂直形变等值线图").say(language))
    rises, placed = 1000 * found.displacements[:, 0], np.isfinite(plan[:, 0])
    # Contours closer than the noise would draw only the noise.
    interval = round_up(max(np.ptp(rises[placed]) / 12, 1000 * found.covariances.mean() ** 0.5, 0.1))
    _marks(sheet, plan, found, [f"{rise:+z.1f}" for rise in rises])
    for level, line in contours(np.column_stack([plan, rises])[placed], interval):
        sheet.line(line, 0.2, BROWN)
        sheet.along(line, f"{level:g}", BROWN)
    words = Text(
        f"Millimetres, up positive. Contours every {interval:g}.", f"单位：mm，上升为正。等值距 {interval:g}。"
    )
    for note in (words, _LEGEND):
        sheet.note(note.say(language))
    return sheet.finished()


def _marks(sheet: Plan, plan: np.ndarray, found: Comparison, figures: Sequence[str]) -> None:
    for row in np.argsort(~found.moved, kind="stable"):
        if np.isfinite(plan[row, 0]):
            name, colour = found.names[row], RED if found.moved[row] else "#000000"
            sheet.mark(plan[row], f"{name} {figures[row]}", colour, 3 if name in found.held else 16)
