"""Join coded detail points into features, as CASS's simple codes have it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely
from scipy.interpolate import CubicSpline

from mapping.dlg.features import Catalogue, Feature

_SIMPLE = re.compile(r"([A-Z])(\d{0,2})-?(.*)")
_JOIN = re.compile(r"(\d*)([+-])")
_CURVED = "UQB"


@dataclass
class _Run:
    kind: str
    code: str
    text: str
    rows: list[int] = field(default_factory=list)


def join_points(names: Sequence[str], codes: Sequence[str], points: np.ndarray, catalogue: Catalogue) -> list[Feature]:
    """A code starts a feature. `+` adds a point to the end of the last point's feature and `-` to its start.

    `2+` skips back over two points first. A point with no code is a spot height.
    """
    simple = {code: key for key, kind in catalogue.kinds.items() for code in kind.field}
    runs: list[_Run] = []
    for row, code in enumerate(codes):
        join, parts = _JOIN.fullmatch(code), _SIMPLE.fullmatch(code.upper())
        if join and (earlier := row - 1 - int(join[1] or 0)) >= 0 and runs[earlier].kind != "spot_height":
            run = runs[earlier]
        elif kind := catalogue.find(code):
            run = _Run(kind, "", "")
        elif parts and (short := f"{parts[1]}{int(parts[2] or 0)}") in simple:
            run = _Run(simple[short], short, code[parts.start(3) :])
        else:
            run = _Run("unknown" if code else "spot_height", code, "")
        run.rows.insert(0 if join and join[2] == "-" else len(run.rows), row)
        runs.append(run)
    distinct = {id(run): run for run in runs}.values()
    return [feature for run in distinct for feature in _features(run, names, points[run.rows], catalogue)]


def _features(run: _Run, names: Sequence[str], points: np.ndarray, catalogue: Catalogue) -> list[Feature]:
    shape = catalogue[run.kind].shape
    attributes = {"points": " ".join(names[row] for row in run.rows)} | (
        {"code": run.code} if run.kind == "unknown" else {}
    )
    if shape == "point" or len(points) == 1:
        text = run.text or (names[run.rows[0]] if catalogue[run.kind].group == "control_points" else "")
        return [
            Feature(run.kind, shapely.Point(point), float(point[2]), text, "field", 1, attributes) for point in points
        ]
    if run.kind == "tank":
        geometry = _circle(points[:, :2], is_centred=run.code == "Y0")
    elif shape == "area" and len(points) > 2:
        # Three corners of a house give the fourth.
        corners = (
            [*points, points[0] + points[2] - points[1]] if len(points) == 3 and run.kind == "building" else points
        )
        geometry = shapely.Polygon(np.array(corners)[:, :2])
    else:
        geometry = shapely.LineString(
            _curve(points) if run.code[:1] in tuple(_CURVED) and run.kind != "unknown" else points
        )
    return [Feature(run.kind, geometry, None, run.text, "field", 1, attributes)]


def _circle(plan: np.ndarray, is_centred: bool) -> shapely.Geometry:
    """From its centre and a point on it, from a diameter, or from three or more points on it."""
    offsets = plan - plan[0]
    if len(plan) > 2:
        centre = np.linalg.lstsq(np.c_[2 * offsets, np.ones(len(plan))], (offsets**2).sum(axis=1))[0][:2]
    else:
        centre = offsets[1] * (0 if is_centred else 0.5)
    return shapely.Point(plan[0] + centre).buffer(np.linalg.norm(offsets[1:] - centre, axis=1).mean(), 16)


def _curve(points: np.ndarray) -> np.ndarray:
    along = np.r_[0, np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1).clip(1e-6).cumsum()]
    return CubicSpline(along, points, bc_type="natural")(
        np.interp(np.arange(8 * len(along) - 7) / 8, range(len(along)), along)
    )
