"""Find holes in the cloud: places where a surface is known to be, and has no points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import cKDTree

from pointcloud.model.faces import Face
from pointcloud.model.piping import SeenEmpty
from pointcloud.model.tanks import Tank

# In square metres.
_LEAST = 0.1


@dataclass(frozen=True)
class Hole:
    centre: np.ndarray
    area: float


def holes_in_face(face: Face, tanks: Sequence[Tank], cloud: cKDTree, seen_empty: SeenEmpty) -> Iterator[Hole]:
    """A gap is no hole if something stands in it, or if it is an opening that a scanner saw through."""
    plane = face.plane
    standing = [tank for tank in tanks if abs(plane.normal @ tank.axis) > 0.9 and abs(plane.distances(tank.base)) < 1]
    covered = shapely.union_all([shapely.Point(plane.flattened(one.base)).buffer(one.radius + 0.1) for one in standing])
    gaps = [shapely.Polygon(ring) for part in shapely.get_parts(face.outline) for ring in part.interiors]
    for gap in shapely.get_parts([gap.difference(covered) for gap in gaps]) if gaps else ():
        if gap.area >= _LEAST:
            rim = plane.raised(
                shapely.get_coordinates(gap.exterior.interpolate(np.linspace(0, 1, 40), normalized=True))
            )
            centre = plane.raised(np.array(gap.representative_point().coords[0]))
            rises = [cloud.query(rim + side * plane.normal)[0] < 0.12 for side in (-0.2, 0.2)]
            if np.any(rises, axis=0).mean() < 0.6 and seen_empty((rim + centre) / 2).mean() < 0.3:
                yield Hole(centre, gap.area)


def holes_in_tank(tank: Tank) -> Iterator[Hole]:
    rings, columns = tank.deviations.shape
    # Unrolled from where it was seen best, so that the seam cuts no hole in two.
    seam = int(np.isnan(tank.deviations).sum(axis=0).argmin())
    unseen = ndimage.binary_opening(np.roll(np.isnan(tank.deviations), -seam, axis=1), np.ones((3, 3), bool))
    labels, count = ndimage.label(unseen)
    for label in range(1, count + 1):
        cells = np.argwhere(labels == label)
        up, bearing = (cells.mean(axis=0) + np.array([0.5, seam + 0.5])) * (tank.height / rings, 2 * np.pi / columns)
        centre = tank.base + up * tank.axis + tank.radius * np.array([np.sin(bearing), np.cos(bearing), 0])
        if (area := len(cells) / labels.size * 2 * np.pi * tank.radius * tank.height) >= _LEAST:
            yield Hole(centre, area)
