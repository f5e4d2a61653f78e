"""Close the gaps of a matched surface without blunting its roof edges."""

import cv2
import numpy as np

from control.compiled import compiled

# How far, in cells, a gap looks for heights. A tile needs this margin.
REACH = 160
_BROAD = 8
# In metres: what lies this far below all the terrain round it is a mismatch.
_PIT_DEPTH, _PIT_WIDTH = 1.5, 4.0


def closed_surface(measured: np.ndarray, terrain: np.ndarray, cell: float) -> np.ndarray:
    """Most gaps are ground that a wall or a crown hid, so they take the heights of their lower side."""
    around = np.ones((int(_PIT_WIDTH / cell) | 1,) * 2, np.uint8)
    measured = np.where(measured < cv2.erode(terrain, around) - _PIT_DEPTH, np.float32(np.nan), measured)
    gaps = np.isnan(measured)
    above = _from_lower_side(measured - terrain, 6 * cell)
    # Far from any height, the eight directions show as streaks; a wide median takes them out.
    broad = cv2.medianBlur(cv2.medianBlur(np.ascontiguousarray(above[::_BROAD, ::_BROAD]), 5), 5)
    broad = cv2.resize(broad, None, fx=_BROAD, fy=_BROAD, interpolation=cv2.INTER_LINEAR)[: len(gaps), : gaps.shape[1]]
    is_far = cv2.distanceTransform(gaps.astype(np.uint8), cv2.DIST_L2, 3) > _BROAD
    filled = np.where(gaps, terrain + np.where(is_far, broad, cv2.medianBlur(above, 5)), measured)
    return cv2.medianBlur(filled, 3)


@compiled
def _from_lower_side(above: np.ndarray, tolerance: float) -> np.ndarray:
    """Fill heights above the terrain from the nearest known cell in each of eight directions."""
    rows, columns = above.shape
    found = np.zeros((8, rows, columns), np.float32)
    distance = np.full((8, rows, columns), REACH, np.int16)
    directions = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))
    for way in range(8):
        down, across = directions[way]
        for r in range(rows):
            row = r if down >= 0 else rows - 1 - r
            for c in range(columns):
                column = c if across >= 0 else columns - 1 - c
                last_row, last_column = row - down, column - across
                if not np.isnan(above[row, column]):
                    found[way, row, column], distance[way, row, column] = above[row, column], 0
                elif (
                    0 <= last_row < rows
                    and 0 <= last_column < columns
                    and distance[way, last_row, last_column] < REACH - 1
                ):
                    found[way, row, column] = found[way, last_row, last_column]
                    distance[way, row, column] = distance[way, last_row, last_column] + 1

    filled = above.copy()
    for row in range(rows):
        for column in range(columns):
            if not np.isnan(above[row, column]):
                continue
            # The third lowest of the eight is ground beside a wall, and roof within a roof.
            anchor, known = np.inf, 0
            for way in range(8):
                known += distance[way, row, column] < REACH
            for way in range(8):
                lower = 0
                for other in range(8):
                    lower += (
                        distance[other, row, column] < REACH and found[other, row, column] <= found[way, row, column]
                    )
                if distance[way, row, column] < REACH and 8 * lower >= 3 * known:
                    anchor = min(anchor, found[way, row, column])
            # Hidden ground tends to the terrain, which is smoother than the rim of the gap.
            total, weights = 0.0, 1.0 if abs(anchor) < tolerance else 1e-9
            for way in range(8):
                steps = distance[way, row, column]
                if steps < REACH and abs(found[way, row, column] - anchor) <= tolerance * (1 + steps / 20):
                    total, weights = total + found[way, row, column] / steps, weights + 1 / steps
            filled[row, column] = total / weights
    return filled
