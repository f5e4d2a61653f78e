"""Decide, on a coarse grid, which photo shows each part of the mosaic.

Each photo starts from the ground nearest its nadir and floods outwards, taking first what a seam must not
cross: buildings, trees, and whatever the photos disagree on. The floods meet on plain ground (Soille 2006).
"""

import heapq
from collections.abc import Sequence

import cv2
import numpy as np

from control.compiled import compiled
from control.geodesy.grid import Grid
from mapping.dom.rectify import Source

NO_PHOTO = -1
MARGIN = 64
# In metres above the terrain.
_OBJECT_HEIGHT = 1.5
# In grey levels of disagreement: what standing on an object costs, and leaning one unit of tangent further.
_OBJECT_COST, _LEAN_COST = 100.0, 60.0
# A photo may be used where it leans no more than this beyond the best one.
_MOST_LEAN = 0.3


def choose_photos(sources: Sequence[Source], grid: Grid, surface: np.ndarray, terrain: np.ndarray) -> np.ndarray:
    """The photo index of each cell."""
    if not sources or np.isnan(surface).all():
        return np.full(grid.shape, NO_PHOTO, np.int32)
    lean = np.empty((len(sources), *grid.shape), np.float32)
    for index, source in enumerate(sources):
        # The very edge of a frame leaves no room for blending.
        inside = source.view.camera.sees(source.pixels(grid, surface), 0.01 * source.view.camera.width)
        lean[index] = np.where(inside, source.obliquity(grid, np.fmin(terrain, surface)), np.inf)
    best, least = lean.argmin(axis=0), lean.min(axis=0)
    covered = np.isfinite(least)
    rivals = np.unique(best[covered])
    if len(rivals) == 0:
        return np.full(grid.shape, NO_PHOTO, np.int32)
    sources, lean = [sources[index] for index in rivals], lean[rivals]
    best = lean.argmin(axis=0)
    with np.errstate(invalid="ignore"):
        extra = np.nan_to_num(lean - least, nan=np.inf, posinf=np.inf)

    brightest, darkest = np.zeros((*grid.shape, 3), np.float32), np.full((*grid.shape, 3), 255, np.float32)
    for source, usable in zip(sources, extra <= _MOST_LEAN, strict=True):
        colours = source.colours(source.pixels(grid, surface), grid, float(np.nanmedian(surface)))
        np.maximum(brightest, colours, out=brightest, where=usable[..., None])
        np.minimum(darkest, colours, out=darkest, where=usable[..., None])
    raised = cv2.dilate((surface - terrain > _OBJECT_HEIGHT).astype(np.uint8), np.ones((5, 5), np.uint8))
    cost = cv2.blur((brightest - darkest).max(axis=2).clip(0), (3, 3)) + _OBJECT_COST * raised

    labels = np.full(grid.shape, NO_PHOTO, np.int32)
    for index in range(len(sources)):
        depth = cv2.distanceTransform(((best == index) & covered).astype(np.uint8), cv2.DIST_L2, 3).clip(0, MARGIN)
        labels[(depth > 0.7 * depth.max()) & (raised == 0) & (best == index) & covered] = index
    _flood(labels, cost.astype(np.float32), extra)
    labels = np.where(labels == NO_PHOTO, best, labels)
    return np.where(covered, np.array([source.photo for source in sources])[labels], NO_PHOTO).astype(np.int32)


@compiled
def _flood(labels: np.ndarray, cost: np.ndarray, extra_lean: np.ndarray) -> None:
    rows, columns = labels.shape
    queue = [(0.0, 0, 0, 0)][:0]
    for row in range(rows):
        for column in range(columns):
            if labels[row, column] != NO_PHOTO:
                queue.append((-1e9, len(queue), row * columns + column, 0 + labels[row, column]))
                labels[row, column] = NO_PHOTO
    pushed = len(queue)
    while queue:
        _, _, cell, label = heapq.heappop(queue)
        row, column = cell // columns, cell % columns
        if labels[row, column] != NO_PHOTO:
            continue
        labels[row, column] = label
        for r, c in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            if 0 <= r < rows and 0 <= c < columns and labels[r, c] == NO_PHOTO:
                lean = extra_lean[label, r, c]
                if lean <= _MOST_LEAN or (cost[r, c] >= _OBJECT_COST and np.isfinite(lean)):
                    pushed += 1
                    heapq.heappush(queue, (_LEAN_COST * lean - cost[r, c], pushed, r * columns + c, label))
