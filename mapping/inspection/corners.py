"""Find surveyed points in a line map."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import cKDTree

from mapping.dlg.features import CONTOURS, Feature
from mapping.dlg.plotting import rings

_INDISTINCT = (*CONTOURS, "spot_height", "depression_tick", "label", "breakline", "woodland", "tree", "pond", "scarp")
_LEAST_TURN = np.radians(30)


def corners_of(features: Sequence[Feature]) -> np.ndarray:
    """The places that a surveyor could find again: points, corners, and the ends of lines."""
    found = [np.zeros((0, 2))]
    for feature in (one for one in features if one.kind not in _INDISTINCT):
        for line in (ring for part in shapely.get_parts(shapely.get_parts(feature.geometry)) for ring in rings(part)):
            steps = np.diff(line, axis=0) @ (1, 1j)
            is_closed = len(line) > 3 and (line[0] == line[-1]).all()
            turns = np.abs(np.angle(steps * np.roll(steps, 1).conj())) > _LEAST_TURN
            found.append(line[:-1][turns] if is_closed else line[np.r_[True, turns[1:], True][: len(line)]])
    return np.vstack(found)


def by_name(features: Sequence[Feature], names: Sequence[str], corners: np.ndarray, reach: float) -> np.ndarray:
    """East, north and height of the one point that has each name; NaN for none. A label names the corner beside it."""
    named: dict[str, list[Feature]] = {}
    for feature in (one for one in features if isinstance(one.geometry, shapely.Point) and not one.geometry.is_empty):
        words = [
            feature.text,
            *(
                str(value)
                for key, value in feature.attributes.items()
                if key.lower() in ("name", "id", "points", "点名", "点号")
            ),
        ]
        for word in set(words):
            named.setdefault(word, []).append(feature)
    found, tree = np.full((len(names), 3), np.nan), cKDTree(corners)
    for row, name in enumerate(names):
        own = [one for one in named.get(name, []) if one.kind != "label"] or named.get(name, [])
        if len(own) == 1 and own[0].kind != "label":
            found[row] = shapely.get_coordinates(own[0].geometry, include_z=True)[0]
            found[row, 2] = found[row, 2] if own[0].height is None else own[0].height
        elif len(own) == 1 and not name.isdigit() and (near := tree.query(own[0].geometry.coords[0][:2]))[0] < reach:
            found[row, :2] = corners[near[1]]
    return found


def by_nearness(corners: np.ndarray, plan: np.ndarray, reach: float) -> np.ndarray:
    rows = cKDTree(corners).query(plan[:, :2], distance_upper_bound=reach)[1]
    return np.vstack([corners, (np.nan, np.nan)])[rows]
