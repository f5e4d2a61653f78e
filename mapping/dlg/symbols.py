"""How kinds of feature are drawn, in millimetres on the map. They follow common practice, and no standard's text."""

from dataclasses import dataclass

import numpy as np

BLACK, BROWN, BLUE, GREEN, RED = "#000000", "#a5601e", "#0079c1", "#1f8a3b", "#d0021b"
Mark = tuple[np.ndarray, ...]


def circle(radius: float, up: float = 0) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 17)
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles) + up])


def _lines(*lines: list[tuple[float, float]]) -> Mark:
    return tuple(np.array(line, float) for line in lines)


@dataclass(frozen=True)
class Symbol:
    colour: str = BLACK
    width: float = 0.15
    dashes: tuple[float, ...] = ()
    fill: str | None = None
    mark: Mark = ()
    """Drawn on a point; or along a line, turned with it; or over an area."""
    every: float = 0
    is_plotted: bool = True


_DOT = circle(0.12)
SYMBOLS = {
    "plain": Symbol(),
    "heavy": Symbol(width=0.3),
    "dashed": Symbol(dashes=(2, 1)),
    "dotted": Symbol(GREEN, 0.25, (0.25, 1.3)),
    "path": Symbol(width=0.3, dashes=(4, 1)),
    "railway": Symbol(width=0.4, mark=_lines([(0, -0.8), (0, 0.8)]), every=5),
    "building": Symbol(width=0.2, fill="#e6e2dc"),
    "shed": Symbol(dashes=(2, 1), fill="#f1efeb"),
    "tank": Symbol(width=0.3, fill="#e6e2dc"),
    "wall": Symbol(width=0.3, mark=_lines([(-0.25, 0), (-0.25, 0.5), (0.25, 0.5), (0.25, 0)]), every=10),
    "fence": Symbol(mark=(circle(0.5),), every=10),
    "water": Symbol(BLUE, 0.2),
    "lake": Symbol(BLUE, 0.2, fill="#d9eefa"),
    "pipe": Symbol(width=0.25, mark=(circle(0.5),), every=15),
    "buried": Symbol(width=0.25, dashes=(4, 1)),
    "power": Symbol(mark=_lines([(-2, 0.5), (-3, 0), (-2, -0.5)], [(2, 0.5), (3, 0), (2, -0.5)]), every=30),
    "scarp": Symbol(BROWN, 0.2, mark=_lines([(0, 0), (0, -1)]), every=2),
    "slope": Symbol(BROWN, 0.2, mark=_lines([(-1, 0), (-1, -3)], [(1, 0), (1, -1.2)]), every=4),
    "woodland": Symbol(GREEN, 0.25, (0.25, 1.3), "#eef7e8", (circle(0.8),), 10),
    "contour": Symbol(BROWN),
    "index": Symbol(BROWN, 0.3),
    "half": Symbol(BROWN, dashes=(6, 1)),
    "unplotted": Symbol(is_plotted=False),
    "unknown": Symbol(RED, mark=_lines([(-1, -1), (1, 1)], [(-1, 1), (1, -1)])),
    "label": Symbol(),
    "spot": Symbol(width=0.26, mark=(_DOT,)),
    "triangle": Symbol(mark=(_DOT, *_lines([(-1.5, -0.87), (1.5, -0.87), (0, 1.73), (-1.5, -0.87)]))),
    "square": Symbol(mark=(_DOT, *_lines([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]))),
    "ringed": Symbol(mark=(_DOT, circle(1))),
    "benchmark": Symbol(mark=(circle(1), *_lines([(-0.7, -0.7), (0.7, 0.7)], [(-0.7, 0.7), (0.7, -0.7)]))),
    "manhole": Symbol(mark=(circle(1), *_lines([(-1, 0), (1, 0)], [(0, -1), (0, 1)]))),
    "well": Symbol(
        BLUE,
        mark=_lines(
            [(-1.2, 0.5), (1.2, 0.5)],
            [(-1.2, -0.5), (1.2, -0.5)],
            [(0.5, -1.2), (0.5, 1.2)],
            [(-0.5, -1.2), (-0.5, 1.2)],
        ),
    ),
    "derrick": Symbol(mark=(circle(0.8), *_lines([(-0.7, 0.4), (0, 3.2), (0.7, 0.4)]))),
    "pole": Symbol(mark=(circle(0.5),)),
    "tree": Symbol(GREEN, mark=(circle(1, 2.4), *_lines([(0, 1.4), (0, 0), (1, 0)]))),
}
