"""Place a scanned map sheet by its grid crosses, and trace its lines."""

from dataclasses import dataclass

import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from mapping.dlg import tracing
from mapping.dlg.features import Feature

# In millimetres on the map: the half length of a cross's arm that is matched, and how far it is sought.
_ARM, _SEARCH, _SHORTEST = 4.0, 5.0, 6.0


@dataclass(frozen=True)
class Placement:
    """From millimetres on the true sheet to pixels of its scan."""

    nodes: np.ndarray
    pixels: np.ndarray
    degree: int

    def __call__(self, paper: np.ndarray) -> np.ndarray:
        return _terms(paper, self.degree) @ np.linalg.lstsq(_terms(self.nodes, self.degree), self.pixels)[0]

    @property
    def pixels_per_mm(self) -> float:
        return float(np.sqrt(abs(np.linalg.det(self(np.eye(2)) - self(np.zeros((1, 2)))))))

    def errors(self) -> np.ndarray:
        """Of each cross in millimetres, when it alone is left out of the fit."""
        terms = _terms(self.nodes, self.degree)
        redundancy = 1 - np.einsum("ij,ji->i", terms, np.linalg.pinv(terms))
        return (
            np.linalg.norm(self(self.nodes) - self.pixels, axis=1) / np.maximum(redundancy, 1e-9) / self.pixels_per_mm
        )


def find_frame(grey: np.ndarray, size: tuple[float, float]) -> np.ndarray | None:
    """The corners of the inner frame, from the south-west anticlockwise. The scan must be roughly upright."""
    step = max(1, min(grey.shape) // 2500)
    ink = cv2.dilate(
        _ink(cv2.resize(grey, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA), 25),
        np.ones((3, 3), np.uint8),
    )
    # Seen from the blank band round it, the inner frame is an outline. So is the border, from outside.
    boxes = []
    for outline in cv2.findContours(ink, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
        if cv2.contourArea(outline) > 0.25 * ink.size:
            solid = cv2.drawContours(np.zeros_like(ink), [outline], 0, 1, -1)
            rows, columns = np.nonzero(
                cv2.morphologyEx(solid, cv2.MORPH_OPEN, np.ones((len(ink) // 20 | 1,) * 2, np.uint8))
            )
            points = np.column_stack([columns, rows])
            boxes += (
                [points[(points @ np.array([(-1, 1), (1, 1), (1, -1), (-1, -1)]).T).argmax(axis=0)]]
                if len(points)
                else []
            )
    shape = size[0] / size[1]
    boxes = [
        box
        for box in boxes
        if abs(np.linalg.norm(box[1] - box[0]) / np.linalg.norm(box[3] - box[0]) / shape - 1) < 0.04
    ]
    return (min(boxes, key=lambda box: cv2.contourArea(box.astype(np.float32))) + 0.5) * step - 0.5 if boxes else None


def place(grey: np.ndarray, corners: np.ndarray, size: tuple[float, float], nodes: np.ndarray) -> Placement | None:
    """`nodes` are the grid's crossings in millimetres. The fit is the simplest that serves about as well as any."""
    (width, height), found = size, np.zeros((0, 4))
    placement = Placement(np.array([(0, 0), (width, 0), (width, height), (0, height)], float), corners, 1)
    for reach in (_SEARCH, 1.5):
        rows = [(*node, *pixel) for node in nodes if (pixel := _cross(grey, placement, node, reach, size)) is not None]
        if len(found := np.reshape(rows, (-1, 4))) < 6:
            return None
        for _ in range(len(found) // 6):
            fits = [
                Placement(found[:, :2], found[:, 2:], degree)
                for degree, least in ((1, 6), (2, 12), (3, 22))
                if len(found) >= least
            ]
            placement = min(
                fits, key=lambda fit: np.sqrt(np.mean(fit.errors() ** 2)) * 1.1**fit.degree, default=placement
            )
            # Only a first rough fit may shed crosses. In the last, a bad one must show.
            if reach != _SEARCH or placement.errors().max() < 1:
                break
            found = np.delete(found, placement.errors().argmax(), axis=0)
    return placement


def rectified(
    pixels: np.ndarray, placement: Placement, grid: Grid, millimetre: float, corner: tuple[float, float]
) -> np.ndarray:
    """The scan on a grid. `corner` is the sheet's south-west one."""
    result = np.empty((*grid.shape, *pixels.shape[2:]), np.uint8)
    for tile in grid.tiles(1024):
        at = placement(((tile.centres() - corner) / millimetre).reshape(-1, 2)).reshape(*tile.shape, 2)
        result[grid.slices(tile)] = cv2.remap(
            pixels, at.astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )
    return result


def trace(colours: np.ndarray, grid: Grid, millimetre: float) -> list[Feature]:
    """Lines by the colour of their ink. Brown ones are contours that still need their heights."""
    per_mm = millimetre / grid.cell
    ink = _ink(colours.min(axis=2), int(1.5 * per_mm) | 1)
    rim = int(0.5 * per_mm) + 1
    ink = np.pad(ink[rim:-rim, rim:-rim], rim)
    lines, found = tracing.joined_lines(tracing.centre_lines(ink, grid), 1.2 * millimetre), []
    tree = shapely.STRtree(lines)
    for line in lines:
        # Short strokes are letters and symbols, unless they link longer lines.
        if (
            line.length < _SHORTEST * millimetre
            and not (shapely.length(tree.geometries[tree.query(line, "touches")]) > _SHORTEST * millimetre).any()
        ):
            continue
        red, _, blue = np.median(colours[grid.cell_of(shapely.get_coordinates(line))], axis=0)
        kind = "contour" if red - blue > 35 else "river" if blue - red > 35 else "line"
        found.append(
            Feature(kind, line.simplify(max(0.08 * millimetre, 0.9 * grid.cell)), source="scan", confidence=0.5)
        )
    return found


def _ink(grey: np.ndarray, width: int) -> np.ndarray:
    """Darker than the paper round it, and at least half as dark as the line's own middle."""
    darkness = cv2.morphologyEx(grey, cv2.MORPH_BLACKHAT, np.ones((width, width), np.uint8))
    return ((darkness > 30) & (darkness > 0.5 * cv2.dilate(darkness, np.ones((5, 5), np.uint8)))).view(np.uint8)


def _terms(paper: np.ndarray, degree: int) -> np.ndarray:
    x, y = (paper / 250 - 1).T
    return np.column_stack([x**a * y**b for a in range(degree + 1) for b in range(degree + 1 - a)])


def _cross(
    grey: np.ndarray, placement: Placement, node: np.ndarray, reach: float, size: tuple[float, float]
) -> np.ndarray | None:
    """Each stroke is found by the median darkness along it, so detail that crosses it does no harm."""
    per_mm = max(placement.pixels_per_mm, 10)
    arm, span = round(_ARM * per_mm), round(reach * per_mm)
    steps = np.arange(-arm - span, arm + span + 1) / per_mm
    at = placement(node + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)).reshape(len(steps), -1, 2)
    patch = cv2.remap(grey, at.astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    shift, strokes = np.zeros(2), []
    for axis, image in enumerate((patch, patch.T)):
        darkness = cv2.morphologyEx(image, cv2.MORPH_BLACKHAT, np.ones((1, int(1.2 * per_mm) | 1), np.uint8)).astype(
            np.float32
        )
        # On the frame, only the inward arm is sure to be drawn.
        inward = int(node[1 - axis] < 1) - int(node[1 - axis] > size[1 - axis] - 1)
        length = arm if inward else 2 * arm
        along = cv2.blur(np.sqrt(darkness), (1, length | 1)) ** 2
        strokes.append((np.roll(along, -inward * arm // 2, axis=0)[arm:-arm, arm:-arm], darkness, inward))
    score = np.minimum(strokes[0][0], strokes[1][0].T)
    peak = np.array(np.unravel_index(score.argmax(), score.shape))[::-1] + arm
    if score.max() < 15:
        return None
    for axis, (_, darkness, inward) in enumerate(strokes):
        near, middle = round(0.4 * per_mm), peak[1 - axis]
        rows = slice(middle - arm * (inward <= 0), middle + arm * (inward >= 0))
        profile = np.median(darkness[rows, peak[axis] - near : peak[axis] + near + 1], axis=0)
        if profile.max() < 10:
            return None
        shift[axis] = np.average(
            steps[peak[axis] - near : peak[axis] + near + 1], weights=(profile - profile.max() / 2).clip(0)
        )
    return placement((node + shift)[None])[0]
