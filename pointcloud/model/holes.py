"""Find holes in the cloud: places where a surface is known to be, and has no points."""

from collections.abc import Iterator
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


def holes_in_face(face: Face, cloud: cKDTree, seen_empty: SeenEmpty) -> Iterator[Hole]:
    """A gap is no hole if something stands in it, or if it is an opening that a scanner saw through."""
    for part in shapely.get_parts(face.outline):
        for gap in map(shapely.Polygon, part.interiors):
            if gap.area >= _LEAST:
                flat = shapely.get_coordinates(gap.exterior.interpolate(np.linspace(0, 1, 40), normalized=True))
                rim, centre = face.plane.raised(flat), face.plane.raised(np.array(gap.representative_point().coords[0]))
                rises = [cloud.query(rim + side * face.plane.normal)[0] < 0.12 for side in (-0.2, 0.2)]
                if np.any(rises, axis=0).mean() < 0.6 and seen_empty((rim + centre) / 2).mean() < 0.3:
                    yield Hole(centre, gap.area)


def holes_in_tank(tank: Tank) -> Iterator[Hole]:
    rings, columns = tank.deviations.shape
    unseen = ndimage.binary_opening(np.isnan(tank.deviations), np.ones((3, 3), bool))
    labels, count = ndimage.label(unseen)
    for label in range(1, count + 1):
        cells = np.argwhere(labels == label)
        up, bearing = (cells.mean(axis=0) + 0.5) * (tank.height / rings, 2 * np.pi / columns)
        centre = tank.base + up * tank.axis + tank.radius * np.array([np.sin(bearing), np.cos(bearing), 0])
        if (area := len(cells) / labels.size * 2 * np.pi * tank.radius * tank.height) >= _LEAST:
            yield Hole(centre, area)
