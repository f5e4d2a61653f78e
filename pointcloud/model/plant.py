"""The order of modelling: large shapes on a coarse copy, then pipes, then small shapes, then a mesh of the rest."""

from dataclasses import dataclass

import numpy as np

from pointcloud.cells import one_per_cube
from pointcloud.model import cylinders
from pointcloud.model.cylinders import Barrel
from pointcloud.model.faces import Face, find_faces, take_face
from pointcloud.model.holes import Hole, holes_in_face, holes_in_tank
from pointcloud.model.meshing import Mesh, mesh_points
from pointcloud.model.piping import Fitting, Pipe, SeenEmpty, join
from pointcloud.model.pool import Pool, noise_of
from pointcloud.model.rounds import Cap, find_caps_and_cones, find_shells, take_cap
from pointcloud.model.steel import Member, find_members
from pointcloud.model.tanks import Tank, measure_tank
from pointcloud.shapes import tree_of

# In metres: the spacing of the coarse copy, how uneven a floor may be, and the least radius of a tank or vessel.
_COARSE, _UNEVEN, _LEAST_VESSEL = 0.05, 0.015, 0.4


@dataclass(frozen=True)
class Model:
    pipes: list[Pipe]
    fittings: list[Fitting]
    tanks: list[Tank]
    vessels: list[Barrel]
    barrels: list[Barrel]
    """Other cylinders and cones."""
    caps: list[Cap]
    members: list[Member]
    faces: list[Face]
    rest: Mesh
    holes: list[Hole]
    misses: np.ndarray
    """Each point's distance from its shape; NaN if it is on none."""


def model_plant(
    points: np.ndarray,
    colours: np.ndarray | None = None,
    eyes: np.ndarray | None = None,
    seen_empty: SeenEmpty = lambda points: np.zeros(len(points), bool),
) -> Model:
    """The points must be near the origin, with the height last. `eyes` are where each was seen from."""
    whole = Pool(points, noise_of(points))
    coarse = Pool(points[one_per_cube(points, _COARSE)], whole.noise)
    uneven = max(_UNEVEN, whole.tolerance)
    shells = find_shells(coarse)
    coarse.misses[:] = np.nan
    tanks = [measure_tank(coarse, one, whole) for one in shells if _is_vessel(one) and _is_upright(one)]
    taken = shells + [tank.shell for tank in tanks]
    for barrel in taken:
        cylinders.take(coarse, barrel)
    caps, cones = find_caps_and_cones(coarse, 0.17)
    faces = find_faces(coarse, _COARSE, 0.5, uneven)
    for barrel in taken + cones:
        cylinders.take(whole, barrel)
    for cap in caps:
        take_cap(whole, cap)
    for face in faces:
        take_face(whole, face, _COARSE, uneven)
    cloud = tree_of(coarse.points)
    holes = [hole for face in faces for hole in holes_in_face(face, tanks, cloud, seen_empty)]
    holes += [hole for tank in tanks for hole in holes_in_tank(tank)]

    left = np.flatnonzero(whole.is_free)
    fine, has_enough = Pool(points[left], whole.noise), len(left) > 50
    barrels = [one for one in shells if not (_is_vessel(one) and _is_upright(one))]
    barrels += cylinders.find_pipes(fine) if has_enough else []
    vessels = [one for one in barrels if _is_vessel(one)]
    straights = [one for one in barrels if not _is_vessel(one)]
    pipes, fittings, stubs = join(fine, straights, seen_empty) if straights else ([], [], [])
    if has_enough:
        small_caps, small_cones = find_caps_and_cones(fine, 0.35)
        caps, cones = caps + small_caps, cones + small_cones
        faces += find_faces(fine, 0.02, 0.06, fine.tolerance)
    members, faces = find_members(faces)
    whole.misses[left] = fine.misses

    free = whole.is_free
    rest = mesh_points(points[free], None if eyes is None else eyes[free], None if colours is None else colours[free])
    holes.sort(key=lambda hole: -hole.area)
    return Model(pipes, fittings, tanks, vessels, stubs + cones, caps, members, faces, rest, holes, whole.misses)


def _is_vessel(barrel: Barrel) -> bool:
    radius = barrel.cone.radius
    return radius > _LEAST_VESSEL and (barrel.length < 16 * radius or radius > 0.75 or _is_upright(barrel))


def _is_upright(barrel: Barrel) -> bool:
    return bool(abs(barrel.cone.axis[2]) > 0.98)
