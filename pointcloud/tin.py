"""Triangulated surfaces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pythoncdt
from scipy.spatial import cKDTree

from control.compiled import compiled
from control.geodesy.grid import Grid
from pointcloud.cells import plan_bounds
from pointcloud.sorting import groups, order_of

# In metres. Points closer than this are one vertex.
_SAME = 1e-3


@dataclass(frozen=True)
class Tin:
    vertices: np.ndarray
    triangles: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, breaklines: Sequence[np.ndarray] = ()) -> "Tin":
        """Delaunay's, but that no triangle crosses a breakline. Its vertices outrank points in their place."""
        every = np.vstack([*breaklines, points])
        if len(every) < 3:
            return cls(every, np.zeros((0, 3), np.int64))
        origin = np.array(plan_bounds(every)[:2])
        steps = ((every[:, :2] - origin) / _SAME).round().astype(np.int64)
        first, vertex_of, _ = groups(steps[:, 0] << 32 | steps[:, 1])
        vertices, strategy = every[first], pythoncdt.IntersectingConstraintEdges.TRY_RESOLVE
        mesh = pythoncdt.Triangulation(pythoncdt.VertexInsertionOrder.AUTO, strategy, _SAME / 10)
        mesh.insert_vertices(np.ascontiguousarray(vertices[:, :2] - origin))
        if breaklines:
            ends = np.cumsum(list(map(len, breaklines)))
            starts = np.setdiff1d(np.arange(ends[-1]), ends - 1)
            edges = np.column_stack([vertex_of[starts], vertex_of[starts + 1]])
            edges = edges[edges[:, 0] != edges[:, 1]]
            mesh.insert_edges(np.ascontiguousarray(edges, np.uintc))
        mesh.erase_super_triangle()
        if breaklines and len(crossings := mesh.vertices_array()[len(vertices) :]):
            plan = np.column_stack([crossings["x"], crossings["y"]]) + origin
            vertices = np.vstack([vertices, np.column_stack([plan, _along(vertices[edges], plan)])])
        return cls(vertices, mesh.triangles_array()["vertices"].astype(np.int64).reshape(-1, 3))

    def raster(self, grid: Grid, longest: float = np.inf) -> np.ndarray:
        """Heights at the cells' centres. NaN outside, and in triangles with a side longer than `longest`."""
        heights = np.full(grid.shape, np.nan)
        if len(self.triangles):
            _paint(
                *grid.locate(self.vertices), self.vertices[:, 2].copy(), self.triangles, longest / grid.cell, heights
            )
        return heights

    def heights(self, plan: np.ndarray, longest: float = np.inf) -> np.ndarray:
        """The same at any points."""
        found = np.full(len(plan), np.nan)
        if len(self.triangles) and len(plan):
            low, high = np.reshape(plan_bounds(plan), (2, 2))
            cell = max(float((high - low).max() / np.sqrt(len(plan) / 2)), _SAME)
            places, size = (plan[:, :2] - low) / cell, ((high - low) / cell).astype(int) + 1
            keys = places[:, 0].astype(np.int64) * size[1] + places[:, 1].astype(np.int64)
            order, starts = order_of(keys), np.r_[0, np.bincount(keys, minlength=size.prod()).cumsum()]
            corners = np.column_stack([(self.vertices[:, :2] - low) / cell, self.vertices[:, 2]])
            found[order] = _sample(corners, self.triangles, longest / cell, places.take(order, axis=0), starts, size[1])
        return found

    def heights_or_nearest(self, plan: np.ndarray) -> np.ndarray:
        found = self.heights(plan)
        if (outside := np.isnan(found)).any() and len(self.vertices):
            tree = cKDTree(self.vertices[:, :2], balanced_tree=False)
            found[outside] = self.vertices[tree.query(plan[outside, :2])[1], 2]
        return found


def _along(segments: np.ndarray, plan: np.ndarray) -> np.ndarray:
    """The height at each place on the nearest of some segments."""
    starts, steps, heights = segments[:, 0], segments[:, 1] - segments[:, 0], []
    for place in plan:
        share = (((place - starts[:, :2]) * steps[:, :2]).sum(axis=1) / (steps[:, :2] ** 2).sum(axis=1)).clip(0, 1)
        nearest = starts + share[:, None] * steps
        heights.append(nearest[np.linalg.norm(nearest[:, :2] - place, axis=1).argmin(), 2])
    return np.array(heights)


@compiled
def _height(u: tuple, v: tuple, z: tuple, at_u: float, at_v: float) -> float:
    """NaN outside the triangle."""
    area = (u[1] - u[0]) * (v[2] - v[0]) - (u[2] - u[0]) * (v[1] - v[0])
    second = ((at_u - u[0]) * (v[2] - v[0]) - (u[2] - u[0]) * (at_v - v[0])) / area
    third = ((u[1] - u[0]) * (at_v - v[0]) - (at_u - u[0]) * (v[1] - v[0])) / area
    if second >= -1e-7 and third >= -1e-7 and second + third <= 1 + 1e-7:
        return z[0] + second * (z[1] - z[0]) + third * (z[2] - z[0])
    return np.nan


@compiled
def _is_long(u: tuple, v: tuple, longest: float) -> bool:
    sides = np.hypot(u[0] - u[1], v[0] - v[1]), np.hypot(u[1] - u[2], v[1] - v[2]), np.hypot(u[2] - u[0], v[2] - v[0])
    return max(sides) > longest


@compiled
def _paint(
    rows: np.ndarray, columns: np.ndarray, zs: np.ndarray, triangles: np.ndarray, longest: float, heights: np.ndarray
) -> None:
    for a, b, c in triangles:
        u, v, z = (rows[a], rows[b], rows[c]), (columns[a], columns[b], columns[c]), (zs[a], zs[b], zs[c])
        if longest < np.inf and _is_long(u, v, longest):
            continue
        for row in range(max(int(np.ceil(min(u) - 1e-7)), 0), min(int(max(u) + 1e-7) + 1, heights.shape[0])):
            for column in range(max(int(np.ceil(min(v) - 1e-7)), 0), min(int(max(v) + 1e-7) + 1, heights.shape[1])):
                height = _height(u, v, z, row, column)
                if not np.isnan(height):
                    heights[row, column] = height


@compiled
def _sample(
    corners: np.ndarray, triangles: np.ndarray, longest: float, places: np.ndarray, starts: np.ndarray, width: int
) -> np.ndarray:
    """`places` are sorted by unit cell, and `starts` says where each cell's begin."""
    found = np.full(len(places), np.nan)
    for a, b, c in triangles:
        u, v = (corners[a, 0], corners[b, 0], corners[c, 0]), (corners[a, 1], corners[b, 1], corners[c, 1])
        first, last = max(int(min(v)), 0), min(int(max(v)) + 1, width)
        if first >= last or (longest < np.inf and _is_long(u, v, longest)):
            continue
        for row in range(max(int(min(u)), 0), min(int(max(u)) + 1, (len(starts) - 1) // width)):
            for at in range(starts[row * width + first], starts[row * width + last]):
                if np.isnan(found[at]):
                    found[at] = _height(
                        u, v, (corners[a, 2], corners[b, 2], corners[c, 2]), places[at, 0], places[at, 1]
                    )
    return found
