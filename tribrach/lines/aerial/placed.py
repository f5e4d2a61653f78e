"""Where the photos of an adjusted block lie on the ground."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from control.geodesy.frame import SiteFrame
from control.geodesy.grid import Grid
from photogram.block import Block, View, groups
from photogram.formats.photos import Photo


@dataclass(frozen=True)
class Placed:
    block: Block
    frame: SiteFrame
    photos: tuple[Photo, ...]
    stamps: tuple[str, ...]

    @cached_property
    def ground_pixel(self) -> float:
        return float(np.median(self.block.ground_pixels()))

    @cached_property
    def tie_points(self) -> np.ndarray:
        """In the grid."""
        return self.frame.grid_from_site(self.block.points)

    @cached_property
    def _tie_tree(self) -> cKDTree:
        return cKDTree(self.tie_points[:, :2])

    def ties_near(self, tile: Grid) -> np.ndarray:
        """The tie points in and round a tile, and never fewer than a few dozen."""
        west, south, east, north = tile.bounds
        middle = (west + east) / 2, (south + north) / 2
        rows = self._tie_tree.query_ball_point(middle, 0.75 * max(east - west, north - south), p=np.inf)
        nearest = self._tie_tree.query(middle, k=min(40, len(self.tie_points)))[1]
        return self.tie_points[np.union1d(rows, nearest).astype(int)]

    @cached_property
    def footprints(self) -> dict[int, np.ndarray]:
        """Each oriented photo's outline on the ground, in the grid, at the level of its lower tie points."""
        outlines = {}
        for photo, rows in groups(self.block.observations.photo):
            view, heights = self.block.view(photo), self.block.points[self.block.observations.point[rows], 2]
            outline = view.on_level(view.camera.outline(), np.percentile(heights, 10))
            outlines[photo] = self.frame.grid_from_site(outline)
        return outlines

    @cached_property
    def _boxes(self) -> np.ndarray:
        return np.array([[*one[:, :2].min(axis=0), *one[:, :2].max(axis=0)] for one in self.footprints.values()])

    def views_over(self, tile: Grid) -> dict[int, View]:
        """The photos that may see a tile, with their views in the grid."""
        west, south, east, north = tile.bounds
        slack = 0.15 * (self._boxes[:, 2:] - self._boxes[:, :2])
        near = ((self._boxes[:, :2] - slack < (east, north)) & (self._boxes[:, 2:] + slack > (west, south))).all(axis=1)
        middle = np.array([(west + east) / 2, (south + north) / 2, self.tie_points[0, 2]])
        site_from_grid = self.frame.site_from_grid_near(middle)
        return {
            photo: self.block.view(photo).in_frame(site_from_grid)
            for photo in np.array(list(self.footprints))[near].tolist()
        }
