"""Gather long narrow faces into beams and columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from pointcloud.model.faces import Face
from pointcloud.model.primitives import unit
from pointcloud.shapes import components

# In metres: the widest face and the shortest length of a member.
_WIDEST, _SHORTEST = 0.6, 0.8
_STEP = 0.01


@dataclass(frozen=True)
class Member:
    start: np.ndarray
    end: np.ndarray
    section: tuple[float, float]
    """The sides of the rectangle round what was seen of it."""
    faces: tuple[Face, ...]

    @property
    def is_column(self) -> bool:
        return bool(abs(self.end[2] - self.start[2]) > 0.95 * np.linalg.norm(self.end - self.start))


def find_members(faces: Sequence[Face]) -> tuple[list[Member], list[Face]]:
    """The members, and the faces that are in none. One face alone is not a member."""
    faces = [strip for face in faces for strip in _strips(face)]
    sides = np.array([face.sides for face in faces]).reshape(-1, 2)
    strips = np.flatnonzero((sides[:, 1] < _WIDEST) & (sides[:, 0] > np.maximum(_SHORTEST, 3 * sides[:, 1])))
    if not len(strips):
        return [], list(faces)
    ways = np.array([faces[at].direction for at in strips])
    middles, (lengths, widths) = np.array([faces[at].corners.mean(axis=0) for at in strips]), sides[strips].T
    offsets = middles - middles[:, None]
    along = np.abs((offsets * ways).sum(axis=2))
    is_beside = np.linalg.norm(np.cross(offsets, ways), axis=2) < 1.3 * np.maximum.outer(widths, widths) + 0.05
    joins = is_beside & (np.abs(ways @ ways.T) > 0.995) & (along < np.maximum.outer(lengths, lengths) / 2)
    labels = components(len(strips), *np.nonzero(joins))
    groups = [strips[labels == label] for label in np.flatnonzero(np.bincount(labels) > 1)]
    used = {at for group in groups for at in group}
    members = [_member([faces[at] for at in group]) for group in groups]
    return members, [face for at, face in enumerate(faces) if at not in used]


def _strips(face: Face) -> list[Face]:
    """Members that are flush with each other make one face, shaped like their frame. Cut it into its bars."""
    outline = face.outline
    if face.sides[1] < _SHORTEST or not outline.buffer(-_WIDEST / 2).is_empty:
        return [face]
    rectangle = face.plane.flattened(face.corners)
    frame = unit(np.diff(rectangle[:3], axis=0))
    steps = np.stack(np.meshgrid(*(np.arange(0, side, _STEP) for side in face.sides), indexing="ij"), axis=-1)
    flat = rectangle[0] + steps @ frame
    inside, bars = shapely.contains_xy(outline, flat[..., 0], flat[..., 1]), []
    for shape in ((round(_SHORTEST / _STEP), 1), (1, round(_SHORTEST / _STEP))):
        labels, count = ndimage.label(ndimage.binary_opening(inside, np.ones(shape, bool)))
        bars += [shapely.multipoints(flat[labels == label]).convex_hull for label in range(1, count + 1)]
    bars = [bar for bar in bars if bar.area > 2 * _STEP * _SHORTEST]
    is_frame = 0.8 < sum(bar.area for bar in bars) / outline.area < 1.3
    return [Face(face.plane, bar) for bar in bars] if is_frame else [face]


def _member(faces: list[Face]) -> Member:
    main = max(faces, key=lambda face: face.outline.area)
    frame = np.array([main.direction, np.cross(main.plane.normal, main.direction), main.plane.normal])
    corners = np.vstack([face.corners for face in faces]) @ frame.T
    low, high = corners.min(axis=0), corners.max(axis=0)
    start, end = (np.r_[along, (low + high)[1:] / 2] @ frame for along in (low[0], high[0]))
    return Member(start, end, (float(high[1] - low[1]), float(high[2] - low[2])), tuple(faces))
