"""Draw a sheet: its map, frame, grid, index of neighbours, scale, notes and legend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from control.messages import Language, Text
from mapping.dlg.features import Catalogue, Feature
from mapping.dlg.plotting import plot
from mapping.drawing import Drawing
from mapping.sheets.layout import Sheet

# In millimetres.
GRID, _CROSS, _BORDER = 100.0, 5.0, 12.0


@dataclass(frozen=True)
class Marginalia:
    scale: int
    system: str
    heights: str
    interval: float
    title: str
    language: Language


def draw_sheet(sheet: Sheet, features: Sequence[Feature], catalogue: Catalogue, notes: Marginalia) -> Drawing:
    """The origin is the south-west corner of the frame's bounds."""
    frame = _on_paper(sheet.frame, sheet, notes)
    border = draw_frame(sheet, notes)
    grid = [shapely.LineString(line) for lines in border.lines.values() for line in lines if len(line) == 2]
    drawing = plot([f.shaped(_on_paper(f.geometry, sheet, notes)) for f in features], catalogue, frame, grid)
    drawing.add(border)
    left, top = frame.bounds[2] + _BORDER + 10, frame.bounds[3]
    drawing.label(Text("Legend", "图　例").say(notes.language), left + 20, top, 4)
    shown = {feature.kind for feature in features} - {"label", "breakline", "depression_tick"}
    for row, key in enumerate(key for key in catalogue.kinds if key in shown):
        y = top - 12 - 9 * row
        samples = {"point": shapely.Point(left + 7, y), "area": shapely.box(left, y - 3, left + 14, y + 3)}
        drawing.add(
            plot(
                [Feature(key, samples.get(catalogue[key].shape, shapely.LineString([(left, y), (left + 14, y)])))],
                catalogue,
            )
        )
        drawing.label(catalogue[key].name.say(notes.language), left + 18, y, 2.4, anchor="left")
    return drawing


def draw_frame(sheet: Sheet, notes: Marginalia) -> Drawing:
    drawing, frame, millimetre = Drawing(), _on_paper(sheet.frame, sheet, notes), notes.scale / 1000
    _, _, width, height = frame.bounds
    drawing.line(frame.exterior.coords)
    drawing.box(-_BORDER, -_BORDER, width + _BORDER, height + _BORDER, 0.6)
    corner = np.array(sheet.frame.bounds[:2]) / millimetre
    columns, rows = (
        np.arange(-start % GRID, size + 1e-6, GRID) for start, size in zip(corner, (width, height), strict=True)
    )
    for x, y in ((x, y) for x in columns for y in rows):
        for arm in (
            shapely.LineString([(x - _CROSS, y), (x + _CROSS, y)]),
            shapely.LineString([(x, y - _CROSS), (x, y + _CROSS)]),
        ):
            drawing.line(shapely.get_coordinates(arm.intersection(frame)))

    def kilometres(at: float) -> str:
        return f"{at * millimetre / 1000:.{2 if notes.scale == 500 else 1}f}"

    for x, (edge, way) in ((x, side) for x in columns for side in ((0, -1), (height, 1))):
        drawing.line([(x, edge), (x, edge + way * 4)])
        drawing.label(kilometres(corner[0] + x), x, edge + way * 7.5, 2.2)
    for y, (edge, way) in ((y, side) for y in rows for side in ((0, -1), (width, 1))):
        drawing.line([(edge, y), (edge + way * 4, y)])
        drawing.label(kilometres(corner[1] + y), edge + way * 7.5, y, 2.2, angle=90)

    top, bottom = height + _BORDER, -_BORDER
    drawing.label(notes.title or Text("Topographic map", "地　形　图").say(notes.language), width / 2, top + 19, 6)
    drawing.label(sheet.name, width / 2, top + 7, 4)
    for at, name in enumerate(sheet.neighbours):
        x, y = 24 * (at % 3), top + 19 - 8 * (at // 3)
        drawing.box(x, y, x + 24, y + 8)
        if at == 4:
            drawing.fills["#c8c8c8"].append(shapely.box(x, y, x + 24, y + 8))
        elif name:
            drawing.label(name, x + 12, y + 4, 1.7)
    drawing.label(f"1 : {notes.scale}", width / 2, bottom - 8, 4)
    drawing.line([(width / 2 - 50, bottom - 16), (width / 2 + 50, bottom - 16)], 0.3)
    for step in range(0, 101, 20):
        drawing.line([(width / 2 - 50 + step, bottom - 16), (width / 2 - 50 + step, bottom - 14)])
        drawing.label(f"{step * millimetre:g}" + " m" * (step == 100), width / 2 - 50 + step, bottom - 19.5, 2)
    heights = notes.heights or Text("as in the source data", "同原始资料").say(notes.language)
    lines = (
        Text(f"System: {notes.system[:70]}", f"坐标系：{notes.system[:70]}"),
        Text(f"Height datum: {heights}", f"高程基准：{heights}"),
        Text(f"Contour interval: {notes.interval:g} m", f"基本等高距：{notes.interval:g} m"),
    )
    signatures = (Text("Surveyed:", "测量员："), Text("Drawn:", "绘图员："), Text("Checked:", "检查员："))
    for row, (note, signature) in enumerate(zip(lines, signatures, strict=True)):
        drawing.label(note.say(notes.language), 0, bottom - 7 - 6 * row, anchor="left")
        drawing.label(signature.say(notes.language), width - 50, bottom - 7 - 6 * row, anchor="left")
    return drawing


def _on_paper(shape: shapely.Geometry, sheet: Sheet, notes: Marginalia) -> shapely.Geometry:
    return shapely.transform(shape, lambda plan: (plan - sheet.frame.bounds[:2]) * 1000 / notes.scale)
