"""Plans of grids, pipes, soundings, boundaries and tunnels."""

from collections.abc import Mapping, Sequence

import numpy as np

from control.messages import Language, Text
from mapping.drawing import Drawing
from mapping.site.paper import BLUE, BROWN, COLOURS, DASHED, RED, Plan, arrow, round_up

# Past this many, points are drawn without their names.
_MOST_NAMES = 3000


def grid_plan(
    title: str,
    lines: Sequence[np.ndarray],
    points: Mapping[str, np.ndarray],
    stations: Mapping[str, np.ndarray],
    corrections: Mapping[str, np.ndarray],
    language: Language,
) -> Drawing:
    sheet = Plan(np.array([place[:2] for place in (*points.values(), *stations.values())]), title)
    for line in lines:
        sheet.line(line, 0.25, BLUE)
    for name, place in stations.items():
        sheet.mark(place, name, sides=3)
    for name, place in points.items() if len(points) <= _MOST_NAMES else ():
        sheet.mark(place, name)
    if corrections:
        key = round_up(1000 * max(np.hypot(*step) for step in corrections.values()) / 1.5 + 0.1)
        for name, step in corrections.items():
            arrow(sheet.drawing, sheet.paper(points[name]), 10_000 * step / key, RED)
        sheet.note(
            Text(f"Corrections: 1 cm is {key:g} mm.", f"点位改正量：图上 1 cm 代表 {key:g} mm。").say(language), RED
        )
    return sheet.finished()


def pipe_plan(
    pipes: Sequence[tuple[str, str, np.ndarray]],
    points: Mapping[str, np.ndarray],
    scale: int | None,
    language: Language,
) -> Drawing:
    """Each pipe is its kind, its label and its line."""
    sheet = Plan(np.vstack([line for _, _, line in pipes]), Text("Buried pipes", "综合管网图").say(language), scale)
    colours = {kind: COLOURS[n % len(COLOURS)] for n, kind in enumerate(dict.fromkeys(pipe[0] for pipe in pipes))}
    for label, place in points.items():
        sheet.mark(place, label)
    for kind, label, line in pipes:
        sheet.line(line, 0.4, colours[kind])
        if len(line) > 1:
            sheet.along(line, label, colours[kind])
    sheet.note(
        Text("At each point: its name, and the pipe's height in metres.", "点位注记：点号、管线高程（m）。").say(
            language
        )
    )
    for kind, colour in colours.items():
        if kind:
            sheet.note(f"—— {kind}", colour)
    return sheet.finished()


def sounding_plan(
    bed: np.ndarray,
    land: np.ndarray,
    cross_lines: Sequence[np.ndarray],
    contours: Sequence[tuple[float, np.ndarray]],
    water: float,
    interval: float,
    scale: int,
    language: Language,
) -> Drawing:
    sheet = Plan(np.vstack([bed, land]), Text("The bed and its banks", "水下地形图").say(language), scale)
    for level, line in contours:
        colour, is_index = BLUE if level < water else BROWN, round(level / interval) % 5 == 0
        sheet.line(line, 0.3 if is_index else 0.15, colour)
        if is_index or len({height for height, _ in contours}) < 15:
            sheet.along(line, f"{level:g}", colour)
    for line in cross_lines:
        sheet.line(line, 0.15, RED, DASHED)
    for points, colour in ((land, "#000000"), (bed, "#555555")):
        # One figure in each centimetre of the paper: the shoalest.
        points = points[np.argsort(-points[:, 2])]
        for point in points[np.unique(sheet.paper(points) // 10 @ (1, 1j), return_index=True)[1]]:
            sheet.figure(point, f"{point[2]:z.1f}", colour)
    words = Text(
        f"Heights in metres; contours every {interval:g}, blue under the water at {water:.2f}. Red: cross lines.",
        f"高程单位：m；等高距 {interval:g}，水面 {water:.2f} 以下为蓝色。红色为检查断面。",
    )
    sheet.note(words.say(language))
    return sheet.finished()


def boundary_plan(
    names: Sequence[str], plan: np.ndarray, area: float, scale: int | None, language: Language
) -> Drawing:
    sheet = Plan(plan, Text("Boundary of the mine", "矿区界址图").say(language), scale)
    sheet.line(np.vstack([plan, plan[:1]]), 0.3, RED)
    for name, place in zip(names, plan, strict=True):
        sheet.mark(place, name, radius=0.4)
    for side in np.stack([plan, np.roll(plan, -1, axis=0)], axis=1):
        sheet.along(side, f"{np.linalg.norm(side[1] - side[0]):.2f}")
    sheet.note(Text(f"Area {area:.1f} m²", f"面积 {area:.1f} m²").say(language))
    return sheet.finished()


def tunnel_plan(
    traverses: Mapping[str, tuple[Sequence[str], np.ndarray]], scale: int | None, language: Language
) -> Drawing:
    title = Text("Tunnel traverses", "坑道导线平面图").say(language)
    sheet = Plan(np.vstack([plan for _, plan in traverses.values()]), title, scale)
    for index, (name, (stations, plan)) in enumerate(traverses.items()):
        colour = COLOURS[index % len(COLOURS)]
        sheet.line(plan, 0.4, colour)
        for row, station in enumerate(stations):
            sheet.mark(plan[row], station, sides=16 if row else 3)
        sheet.note(f"—— {name}", colour)
    return sheet.finished()
