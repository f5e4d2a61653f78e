"""Semi-global matching on census costs, where every pixel has its own range of disparities.

Hirschmüller (2008), with the coarse-to-fine ranges of Rothermel et al. (2012).
"""

import numpy as np

from control.compiled import compiled
from photogram.dense.lanes import LANES, extend_path

_RADIUS = 3
_UNSEEN_COST = 20
_JUMP_PENALTY, _LEAST_JUMP_PENALTY = 110, 28
_FAR = 4000


@compiled
def census(image: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """For each pixel, one bit for each neighbour that is darker. It is -1 where the photo has no pixel."""
    rows, columns = image.shape
    codes = np.full((rows, columns), -1, np.int64)
    width = columns - 2 * _RADIUS
    # One byte for each row of the window, so that the comparisons vectorise.
    bytes_ = np.zeros((2 * _RADIUS + 1, width), np.uint8)
    for row in range(_RADIUS, rows - _RADIUS):
        centre = image[row, _RADIUS:]
        for down in range(2 * _RADIUS + 1):
            other, line = image[row + down - _RADIUS], bytes_[down]
            for column in range(width):
                bits = 0
                for across in range(2 * _RADIUS + 1):
                    bits |= (other[np.uint64(column + across)] < centre[column]) << across
                line[column] = bits
        for column in range(width):
            if seen[row, column + _RADIUS]:
                code = np.int64(0)
                for down in range(2 * _RADIUS + 1):
                    code |= np.int64(bytes_[down, column]) << (8 * down)
                codes[row, column + _RADIUS] = code
    return codes


@compiled
def best_disparities(
    image: np.ndarray, left: np.ndarray, right: np.ndarray, low: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """Each left pixel tries `count` disparities from `low`; its match is at `column - disparity`. NaN for none.

    Every count is a multiple of `LANES`.
    """
    rows, columns = left.shape
    starts = np.zeros(rows * columns + 1, np.int64)
    for at in range(rows * columns):
        starts[at + 1] = starts[at] + count[at // columns, at % columns]
    costs = np.empty(starts[-1], np.int16)
    for row in range(rows):
        for column in range(columns):
            start, own, last = starts[row * columns + column], left[row, column], column - low[row, column]
            for step in range(count[row, column]):
                there = np.uint64(last - step)
                code = right[row, there] if there < np.uint64(columns) else -1
                costs[np.uint64(start + step)] = _UNSEEN_COST if code < 0 else _bits(code ^ own)
    totals = np.zeros(starts[-1], np.int16)
    for direction in (1, -1):
        _aggregate(image, costs, starts, low, count, direction, totals)

    disparities = np.full((rows, columns), np.nan, np.float32)
    for row in range(rows):
        for column in range(columns):
            start, ranked = starts[row * columns + column], 1 << 30
            for step in range(count[row, column]):
                ranked = min(ranked, (totals[np.uint64(start + step)] << 16) + step)
            best = ranked & 0xFFFF
            if 0 < best < count[row, column] - 1:
                before, here, after = totals[start + best - 1], totals[start + best], totals[start + best + 1]
                fraction = (before - after) / (2.0 * max(max(before, after) - here, 1))
                disparities[row, column] = low[row, column] + best + fraction
    return disparities


@compiled
def _bits(code: int) -> int:
    count = 0
    while code:  # LLVM turns this loop into one instruction.
        code &= code - 1
        count += 1
    return count


@compiled
def _aggregate(
    image: np.ndarray,
    costs: np.ndarray,
    starts: np.ndarray,
    low: np.ndarray,
    count: np.ndarray,
    direction: int,
    totals: np.ndarray,
) -> None:
    """Add the four paths that arrive from above and behind (`direction` 1) or from below and ahead (-1)."""
    rows, columns = image.shape
    widest = 0
    for row in range(rows):
        widest = max(widest, starts[(row + 1) * columns] - starts[row * columns])
    # Two rows of each path are kept. Two far values stand round every pixel's run, so no step tests its bounds.
    span = widest + 2 * columns + 2 * LANES + 4
    paths = np.full(8 * span, _FAR, np.int16)
    lowest = np.zeros((8, columns), np.int16)
    for row in range(0 if direction > 0 else rows - 1, rows if direction > 0 else -1, direction):
        for column in range(0 if direction > 0 else columns - 1, columns if direction > 0 else -1, direction):
            size = count[row, column]
            if size == 0:
                continue
            start = starts[row * columns + column]
            place = LANES + 2 + start - starts[row * columns] + 2 * column
            for path in range(4):
                last_row = row - direction if path else row
                last_column = column - (direction if path == 0 else path - 2)
                line, last_line = 2 * path + (row & 1), 2 * path + (last_row & 1)
                out = line * span + place
                first = stop = source = floor = jump = 0
                if 0 <= last_row < rows and 0 <= last_column < columns and count[last_row, last_column]:
                    shift = low[row, column] - low[last_row, last_column]
                    source = last_line * span + starts[last_row * columns + last_column] - starts[last_row * columns]
                    source += LANES + 2 + 2 * last_column + shift
                    first, stop = -1 - shift, count[last_row, last_column] + 1 - shift
                    floor = lowest[last_line, last_column]
                    # Depth is allowed to jump where brightness does, which puts edges on edges.
                    contrast = abs(np.int32(image[row, column]) - np.int32(image[last_row, last_column]))
                    jump = max(_JUMP_PENALTY - 4 * int(contrast), _LEAST_JUMP_PENALTY)
                least, step = _FAR, 0
                while step < size:
                    # Lanes that share no disparity with the last pixel are masked, but must read inside the array.
                    read = source + step if first < step + LANES and step < stop else out
                    new = extend_path(
                        paths, costs, totals, read, out + step, start + step, first - step, stop - step, floor, jump
                    )
                    least, step = min(least, new), step + LANES
                lowest[line, column] = least
                paths[out - 2] = paths[out - 1] = paths[out + size] = paths[out + size + 1] = _FAR
