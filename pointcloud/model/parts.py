"""A model as named parts with triangles, which is what every file format takes."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from pointcloud.model.cylinders import Barrel
from pointcloud.model.faces import Face
from pointcloud.model.meshing import Mesh
from pointcloud.model.piping import nominal_size
from pointcloud.model.plant import Model
from pointcloud.model.primitives import across, unit
from pointcloud.model.rounds import Cap

# In metres: how far a facet may fall short of its surface, and the least width of a wall or floor.
_SAG, _LEAST_WALL = 0.001, 1.0


@dataclass(frozen=True)
class Part:
    kind: str
    mesh: Mesh
    figures: dict[str, float] = field(default_factory=dict)
    """Lengths in metres, but for `nominal_size`."""
    path: np.ndarray | None = None
    """The centre line."""
    run: int | None = None
    name: str = ""


def parts_of(model: Model) -> list[Part]:
    """They are numbered within each kind in the model's order, as in pipe-1."""
    parts, counts = [], Counter[str]()
    for part in _parts(model):
        counts[part.kind] += 1
        parts.append(replace(part, name=f"{part.kind}-{counts[part.kind]}"))
    return [part for part in parts if len(part.mesh.faces)]


def _parts(model: Model) -> Iterator[Part]:
    for pipe in model.pipes:
        figures = {"radius": pipe.radius, "length": pipe.length, "nominal_size": nominal_size(pipe.radius)[0]}
        path = np.array([pipe.start, pipe.end])
        yield Part("pipe", _tube(path, (pipe.radius,) * 2), figures, path, pipe.run)
    for one in model.fittings:
        figures = {"start_radius": one.radii[0], "end_radius": one.radii[1]} | ({"bend": one.bend} if one.bend else {})
        yield Part(one.kind, _tube(one.path, one.radii), figures, one.path, model.pipes[one.ends[0][0]].run)
    for tank in model.tanks:
        path = tank.base + np.outer((0, tank.height), tank.axis)
        yield Part("tank", _tube(path, (tank.radius,) * 2), {"radius": tank.radius, "length": tank.height}, path)
    yield from (_barrel("vessel", one) for one in model.vessels)
    yield from (_barrel("cone" if one.cone.slope else "cylinder", one) for one in model.barrels)
    yield from (Part("sphere", _cap(cap), {"radius": cap.sphere.radius}) for cap in model.caps)
    for member in model.members:
        path = np.array([member.start, member.end])
        figures = {"length": float(np.linalg.norm(path[1] - path[0])), "width": member.section[0]}
        kind = "column" if member.is_column else "beam"
        yield Part(kind, _flat(member.faces), figures | {"depth": member.section[1]}, path)
    for face in model.faces:
        rise = abs(face.plane.normal[2])
        kind = "plane" if face.sides[1] < _LEAST_WALL or 0.1 < rise < 0.98 else "floor" if rise > 0.5 else "wall"
        yield Part(kind, _flat([face]), {"length": float(face.sides[0]), "width": float(face.sides[1])})
    yield Part("mesh", model.rest)


def _barrel(kind: str, barrel: Barrel) -> Part:
    low, high = (max(barrel.cone.radius + barrel.cone.slope * end, 0) for end in (barrel.low, barrel.high))
    figures = {"radius": float(barrel.cone.radius), "length": barrel.length}
    return Part(kind, _tube(barrel.ends, (low, high)), figures, barrel.ends)


def _tube(path: np.ndarray, radii: tuple[float, float]) -> Mesh:
    ways = np.gradient(path, axis=0, edge_order=2 if len(path) > 2 else 1)
    return _swept(path, unit(ways), np.linspace(*radii, len(path)))


def _cap(cap: Cap) -> Mesh:
    angles, radius = np.linspace(cap.spread, 0, 13), cap.sphere.radius
    path = cap.sphere.centre + radius * np.outer(np.cos(angles), cap.pole)
    return _swept(path, np.tile(cap.pole, (len(path), 1)), radius * np.sin(angles))


def _swept(path: np.ndarray, ways: np.ndarray, radii: np.ndarray) -> Mesh:
    sides = max(16, int(np.pi * np.sqrt(radii.max() / (2 * _SAG))) + 1)
    angles, first, rings = np.arange(sides)[:, None] * 2 * np.pi / sides, across(ways[0])[0], []
    for centre, way, radius in zip(path, ways, radii, strict=True):
        first = unit(first - (first @ way) * way)
        rings.append(centre + radius * (np.cos(angles) * first + np.sin(angles) * np.cross(way, first)))
    here = np.arange((len(path) - 1) * sides).reshape(-1, sides)
    beside = np.roll(here, -1, axis=1)
    faces = np.stack([here, beside, beside + sides, here, beside + sides, here + sides], axis=-1)
    return Mesh(np.vstack(rings), faces.reshape(-1, 3))


def _flat(faces: Iterable[Face]) -> Mesh:
    corners = []
    for face in faces:
        triangles = shapely.get_coordinates(shapely.constrained_delaunay_triangles(face.outline)).reshape(-1, 4, 2)
        corners.append(face.plane.raised(triangles[:, :3].reshape(-1, 2)))
    vertices, rows = np.unique(np.vstack(corners), axis=0, return_inverse=True)
    return Mesh(vertices, rows.reshape(-1, 3))
