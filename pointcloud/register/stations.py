"""Clean a scan, and boil it down to what registration needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from pointcloud.cells import cell_keys, cell_means, one_per_cube
from pointcloud.model.primitives import unit
from pointcloud.register.rays import free_ranges
from pointcloud.register.targets import Target, find_checkers, find_spheres
from pointcloud.shapes import Neighbourhoods, tree_of

# In metres: the side of a patch, and the least spacing of the points that vote.
_PATCH, _VOTER = 0.04, 0.15
_VOTERS, _PROBES, _FINE = 1000, 3000, 10000
_UPRIGHT = 0.75


@dataclass(frozen=True)
class View:
    """A scan stood on one of its main planes."""

    level_from_scan: np.ndarray
    voters: np.ndarray
    """Rows of patches that do not face up or down, evenly spread."""
    cell: float


@dataclass(frozen=True)
class Station:
    patches: np.ndarray
    normals: np.ndarray
    """They face the scanner."""
    probes: np.ndarray
    """Rows of patches, evenly spread and shuffled, so that a share of them is a share of the area."""
    smooth: np.ndarray
    """Rows of patches whose planes are well defined."""
    views: tuple[View, ...]
    free: np.ndarray | None
    """From `free_ranges`. None when the scanner's place is unknown."""
    targets: tuple[Target, ...]

    @cached_property
    def tree(self) -> cKDTree:
        return tree_of(self.patches)

    @cached_property
    def is_telling(self) -> np.ndarray:
        """For each probe, whether it is off the floor. Any two floors match."""
        return np.abs(self.normals[self.probes] @ self.views[0].level_from_scan[2]) < _UPRIGHT


def describe(
    points: np.ndarray,
    shades: np.ndarray | None = None,
    kept: np.ndarray | None = None,
    *,
    has_viewpoint: bool = True,
    sphere_radius: float | None = None,
) -> Station:
    """`shades` are intensities. `kept` are the rows of a thinned copy, in which targets are sought."""
    random, columns = np.random.default_rng(0), points if shades is None else np.c_[points, shades]
    means = cell_means(columns, cell_keys(points, _PATCH))
    patches = np.ascontiguousarray(means[:, :3])
    shapes = Neighbourhoods.of(patches, 10)
    normals = shapes.normals * np.where((shapes.normals * patches).sum(axis=1) > 0, -1, 1)[:, None]
    # Patches along one scan line have no plane.
    is_spread = shapes.spreads[:, 1] > 0.2 * shapes.spreads[:, 2]
    usable, smooth = (
        np.flatnonzero(is_spread & (shapes.spreads[:, 0] < share * shapes.spreads[:, 1])) for share in (0.5, 0.2)
    )
    usable = random.permutation(usable if len(usable) else np.arange(len(patches)))
    probes = random.permutation(_spread(patches, usable, _PROBES)[0])
    views = tuple(_view(patches, normals, usable, up) for up in _main_directions(normals[probes]))

    rows = slice(None) if kept is None else kept
    tree = tree_of(points[rows])
    targets = find_spheres(tree, patches, shapes, sphere_radius) if has_viewpoint else []
    if shades is not None:
        targets += find_checkers(tree, shades[rows], patches, means[:, 3], shapes)
    free = free_ranges(points) if has_viewpoint else None
    smooth = _spread(patches, random.permutation(smooth), _FINE, _PATCH)[0]
    return Station(patches, normals, probes, smooth, views, free, tuple(targets))


def _spread(patches: np.ndarray, rows: np.ndarray, most: int, cell: float = _VOTER) -> tuple[np.ndarray, float]:
    """One of the rows in each cube, with cubes large enough to leave no more than `most`."""
    while len(rows := rows[one_per_cube(patches[rows], cell)]) > most:
        cell *= max(np.sqrt(len(rows) / most) * 0.9, 1.1)
    return rows, cell


def _main_directions(normals: np.ndarray) -> list[np.ndarray]:
    """The three ways that most surfaces face. One near the scanner's own vertical comes first."""
    directions, left = list[np.ndarray](), normals
    while len(directions) < 3 and len(left):
        tried = left[:300]
        way = tried[((tried @ left.T > 0.99).sum(axis=1) * np.where(tried[:, 2] > 0.85, 4, 1)).argmax()]
        for _ in range(4):
            # Walls, which are square to it, fix the vertical better than sloping ground does.
            cosines = normals @ way
            flat, walls = normals[np.abs(cosines) > 0.99], normals[np.abs(cosines) < 0.12]
            better = np.linalg.eigh(flat.T @ flat - 4 * walls.T @ walls)[1][:, 2]
            way = better * np.sign(better @ way) if abs(better @ way) > 0.98 else way
        directions.append(way)
        left = left[left @ way < 0.9]
    return directions


def _view(patches: np.ndarray, normals: np.ndarray, usable: np.ndarray, up: np.ndarray) -> View:
    first = unit(np.cross(np.eye(3)[np.abs(up).argmin()], up))
    rows = usable[np.abs(normals[usable] @ up) < _UPRIGHT]
    return View(np.array([first, np.cross(up, first), up]), *_spread(patches, rows, _VOTERS))
