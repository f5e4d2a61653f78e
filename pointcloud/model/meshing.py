"""Mesh the points that no shape explains: surface nets on the distance to their tangent planes."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from pointcloud.cells import cell_keys, cell_means, one_per_cube
from pointcloud.model.primitives import unit
from pointcloud.shapes import Neighbourhoods, components, tree_of

_FINEST, _MOST_CUBES, _LEAST_FACES, _LONGEST_RIM = 0.025, 80_000, 40, 24
_TEXELS = 4


@dataclass(frozen=True)
class Mesh:
    vertices: np.ndarray
    faces: np.ndarray
    texture: np.ndarray | None = None
    """An image in red, green and blue, with a small square for each face."""

    def texels(self) -> np.ndarray:
        """Where the corners of each face are in the texture, as shares of its side: across, and down."""
        row, column = np.divmod(np.arange(len(self.faces)), _squares_across(len(self.faces)))
        inside = 0.5 + (_TEXELS - 1) * np.array([[0, 0], [1, 0], [0, 1]])
        return (np.c_[column, row][:, None] + inside / _TEXELS) / _squares_across(len(self.faces))


def mesh_points(points: np.ndarray, eyes: np.ndarray | None = None, colours: np.ndarray | None = None) -> Mesh:
    """`eyes` are where each point was seen from. Without them, surfaces are taken to be convex."""
    if len(points) < _LEAST_FACES:
        return Mesh(np.zeros((0, 3)), np.zeros((0, 3), int))
    cell = _FINEST
    while len(one_per_cube(points, cell)) > _MOST_CUBES:
        cell *= 1.4
    rows = one_per_cube(points, cell / 2)
    points, tree = points[rows], tree_of(points[rows])
    normals = Neighbourhoods.of(points, 12).normals
    if eyes is None:
        middles = cell_means(points, cell_keys(points, 4 * cell))
        outward = points - middles[tree_of(middles).query(points, list(range(1, min(12, len(middles)) + 1)))[1]].mean(1)
    else:
        outward = eyes[rows] - points
    normals *= np.where((normals * outward).sum(axis=1) < 0, -1, 1)[:, None]

    vertices, faces = _nets(points, normals, cell)
    faces = _filled(faces[(tree.query(vertices)[0] < 0.9 * cell)[faces].all(axis=1)], len(vertices))
    vertices, faces = _simplified(vertices, faces, cell)
    return Mesh(vertices, faces, None if colours is None else _baked(vertices[faces], tree, colours[rows]))


def _squares_across(faces: int) -> int:
    return int(np.sqrt(faces)) + 1


def _baked(triangles: np.ndarray, tree: cKDTree, colours: np.ndarray) -> np.ndarray:
    """Each texel takes the colour of the nearest point."""
    side, (a, b, c) = _squares_across(len(triangles)), triangles.transpose(1, 0, 2)
    squares = np.zeros((side**2, _TEXELS, _TEXELS, 3), np.uint8)
    for row, column in product(range(_TEXELS), repeat=2):
        squares[: len(a), row, column] = colours[tree.query(a + (column * (b - a) + row * (c - a)) / (_TEXELS - 1))[1]]
    return squares.reshape(side, side, _TEXELS, _TEXELS, 3).swapaxes(1, 2).reshape(side * _TEXELS, -1, 3)


def _nets(points: np.ndarray, normals: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """A vertex in each cube that the surface crosses, and a quad round each edge that it crosses."""
    corner = points.min(axis=0) - 3 * cell
    steps = ((points - corner) / cell).astype(np.int64)
    shape = steps.max(axis=0) + 4
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    keys = np.unique(np.unique(steps @ strides)[:, None] + np.array(list(product((-1, 0, 1, 2), repeat=3))) @ strides)
    nodes = corner + cell * np.column_stack(np.unravel_index(keys, shape))
    distances, near = tree_of(points).query(nodes, min(4, len(points)), distance_upper_bound=2 * cell)
    known = np.isfinite(distances[:, 0])
    keys, nodes, near = keys[known], nodes[known], near[known].clip(max=len(points) - 1)
    weights = 1 / (distances[known] + cell / 4) ** 2
    values = (((nodes[:, None] - points[near]) * normals[near]).sum(axis=2) * weights).sum(axis=1) / weights.sum(axis=1)
    crossings, quads = [], []
    for axis in range(3):
        after = np.searchsorted(keys, keys + strides[axis]).clip(max=len(keys) - 1)
        is_cut = (keys[after] == keys + strides[axis]) & ((values < 0) != (values[after] < 0))
        # A leap is where two surfaces that face apart meet, and is no surface itself.
        cut = np.flatnonzero(is_cut & (np.abs(values - values[after]) < 1.5 * cell))
        crossings.append(
            nodes[cut] + np.outer(cell * values[cut] / (values[cut] - values[after[cut]]), np.eye(3)[axis])
        )
        u, v = strides[(axis + 1) % 3], strides[(axis + 2) % 3]
        cubes = keys[cut, None] - np.array([u + v, v, 0, u])
        quads.append(np.where(values[cut, None] < 0, cubes, cubes[:, ::-1]))
    cubes = np.vstack(quads).ravel()
    corners = np.unique(cubes, return_inverse=True)[1].reshape(-1, 4)
    return cell_means(np.vstack(crossings).repeat(4, axis=0), cubes), corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _filled(faces: np.ndarray, count: int) -> np.ndarray:
    """Without specks, and with small holes closed by fans."""
    pieces = components(count, faces[:, :2].ravel(), faces[:, 1:].ravel())[faces[:, 0]]
    faces = faces[np.bincount(pieces)[pieces] >= _LEAST_FACES]
    first, second = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    is_open = ~np.isin(first * count + second, second * count + first)
    first, second = first[is_open], second[is_open]
    _, leaders, rim, sizes = np.unique(components(count, first, second)[first], True, True, True)
    is_small = sizes[rim] <= _LONGEST_RIM
    return np.vstack([faces, np.c_[second, first, first[leaders][rim]][is_small]])


def _simplified(vertices: np.ndarray, faces: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """The vertices in a larger cube become one where they all face the same way."""
    a, b, c = vertices[faces].transpose(1, 0, 2)
    normals = np.zeros_like(vertices)
    np.add.at(normals, faces, np.cross(b - a, c - a)[:, None])
    keys, cube = np.unique(cell_keys(vertices, 2.5 * cell), return_inverse=True)
    is_flat = np.linalg.norm(cell_means(unit(normals), cube), axis=1) > 0.97
    groups = np.unique(np.where(is_flat[cube], cube, len(keys) + np.arange(len(cube))), return_inverse=True)[1]
    faces = groups[faces]
    used, faces = np.unique(faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)], return_inverse=True)
    return cell_means(vertices, groups)[used], faces.reshape(-1, 3)
