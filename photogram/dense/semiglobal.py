"""Semi-global matching on census costs, where each run of `LANES` pixels in a row has its own range of disparities.

Hirschmüller (2008), with the coarse-to-fine ranges of Rothermel et al. (2012). Every path comes from the last row,
so that the pixels of a run are independent and fill one vector.
"""

import threading
from itertools import product
from typing import Any

import numpy as np
from numpy import uint8, uint16

from control.compiled import compiled
from photogram.dense.lanes import (
    LANES,
    any_set,
    as_bytes,
    as_words,
    bit_counts,
    least,
    load,
    prefetch,
    spread,
    store,
    where_less,
)

_RADIUS = 3
_NEIGHBOURS = np.array([step for step in product(range(-_RADIUS, _RADIUS + 1), repeat=2) if any(step)])
# The planes of a census: its bytes, then these two.
_SEEN, _GREY, _PLANES = 6, 7, 8
# How many columns each path moves from row to row.
_SLANTS = (-2, -1, 0, 1)
# A cost and a jump fit in a byte. A sum has the cost in its high bits, over the penalties of all paths.
_UNSEEN_COST, _STEP_PENALTY, _JUMP_PENALTY, _LEAST_JUMP_PENALTY, _FAR = 20, 7, 110, 28, 255
_PENALTY_BITS, _PENALTY_MASK, _AHEAD = 9, 511, 32 * LANES
_kept = threading.local()


@compiled
def census(image: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """For each row, planes with a bit for each darker neighbour. The image starts `LANES` columns in."""
    rows, columns = image.shape
    # An odd number of vectors, so that rows do not compete for one place in the processor's cache.
    width = LANES * (((columns + LANES - 1) // LANES + 2) | 1)
    codes = np.zeros((rows, _PLANES, width), uint8)
    for row in range(rows):
        greys, is_seen = codes[row, _GREY, LANES:], codes[row, _SEEN, LANES:]
        for column in range(columns):
            greys[column] = image[row, column]
            is_seen[column] = seen[row, column] & (_RADIUS <= row < rows - _RADIUS)
        is_seen[:_RADIUS] = is_seen[max(columns - _RADIUS, 0) : columns] = 0
    offsets, one = _NEIGHBOURS[:, 0] * _PLANES * width + _NEIGHBOURS[:, 1], spread(uint8(1))
    for row in range(_RADIUS, rows - _RADIUS):
        for column in range(LANES, LANES + columns, LANES):
            at = (row * _PLANES + _GREY) * width + column
            if not any_set(load(codes, at + (_SEEN - _GREY) * width)):
                continue
            centre = load(codes, at)
            for plane in range(_SEEN):
                bits = spread(uint8(0))
                for bit in range(8):
                    bits = (bits + bits) | least(centre - load(codes, at + offsets[8 * plane + bit]), one)
                store(codes, at + (plane - _GREY) * width, bits)
    return codes


def best_disparities(left: np.ndarray, right: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each run of the left census tries `range(low, high)`. A match is at `column - disparity`; NaN for none."""
    lowest, first, count, starts = _layout(left, low, high)
    sums, disparities = _room(starts[-1, -1] + LANES * count[-1, -1]), np.empty((low.size, LANES), np.float32)
    disparities[count.ravel() == 0] = np.nan
    for direction in (1, -1):
        _sweep(left, right, lowest, first, count, starts, direction, sums, disparities)
    return disparities.reshape(len(low), -1)


@compiled
def _layout(left: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """The lowest disparity; and for each run its first one above that, their number, and the start of its sums."""
    first, count, starts = np.zeros(low.shape, np.int64), np.zeros(low.shape, np.int64), np.empty(low.shape, np.int64)
    lowest, at = 1 << 30, 0
    for row, run in np.ndindex(*low.shape):
        starts[row, run] = at
        if high[row, run] > low[row, run] and any_set(
            load(left, (row * _PLANES + _SEEN) * left.shape[2] + LANES * (run + 1))
        ):
            first[row, run], count[row, run] = low[row, run], high[row, run] - low[row, run]
            lowest, at = min(lowest, int(low[row, run])), at + LANES * int(count[row, run])
    return lowest, (first - lowest) * (count > 0), count, starts


def _room(size: int) -> np.ndarray:
    """Kept from call to call, since fresh memory costs more than the matching."""
    if len(getattr(_kept, "sums", ())) < size + 32:
        _kept.sums = np.empty(2 * size + 64, uint16)
    return np.asarray(_kept.sums[-_kept.sums.ctypes.data % 64 // 2 :])


@compiled
def _sweep(
    left: np.ndarray,
    right: np.ndarray,
    lowest: int,
    first: np.ndarray,
    count: np.ndarray,
    starts: np.ndarray,
    direction: int,
    sums: np.ndarray,
    disparities: np.ndarray,
) -> None:
    """Follow four paths down the image (`direction` 1), finding the costs on the way; or up it, and choose."""
    (rows, runs), width, depth = first.shape, left.shape[2], (first + count).max() + 2
    # For this row and the last: the cost of each path at each disparity and column, and the least over the disparities.
    paths, floors = np.full((2, 4, depth, width), _FAR, uint8), np.zeros((2, 4, width), uint8)
    totals, ranking = np.empty((depth, LANES), uint16), np.empty((4, LANES), uint16)
    far, zero, bits = spread(uint8(_FAR)), spread(uint8(0)), spread(uint16(_PENALTY_BITS))

    def costs(row: int, column: int, disparity: int) -> Any:
        line, differing = row * _PLANES * width, zero
        own, other = line + column, line + min(max(column - disparity, 0), width - LANES)
        for plane in range(_SEEN):
            differing = differing + bit_counts(load(left, own + plane * width) ^ load(right, other + plane * width))
        is_seen = load(left, own + _SEEN * width) & load(right, other + _SEEN * width)
        return where_less(zero, is_seen, differing, spread(uint8(_UNSEEN_COST)))

    def arriving(path: int, row: int, column: int, low: int) -> Any:
        """Where the path's last costs lie, the first two of them, their least, and the penalty of a jump."""
        line, grey = 4 * (1 - (row & 1)) + path, (row * _PLANES + _GREY) * width + column
        source = (line * depth + low) * width + column + _SLANTS[path]
        # Depth is allowed to jump where brightness does, which puts edges on edges.
        own, other = load(left, grey), load(left, grey - direction * _PLANES * width + _SLANTS[path])
        contrast = (own - other) | (other - own)
        eased = spread(uint8(_JUMP_PENALTY - _LEAST_JUMP_PENALTY)) - (contrast + contrast + contrast + contrast)
        floor, jump = load(floors, line * width + column + _SLANTS[path]), eased + spread(uint8(_LEAST_JUMP_PENALTY))
        return source + 2 * width, load(paths, source), load(paths, source + width), floor, jump

    def stepped(arrival: Any, level: int) -> Any:
        """The penalty at this disparity, and the arrival at the next."""
        source, below, here, floor, jump = arrival
        above = load(paths, source + level * width)
        penalty = least(least(here, least(below, above) + spread(uint8(_STEP_PENALTY))) - floor, jump)
        return penalty, (source, here, above, floor, jump)

    def kept(new: Any, path: int, at: int, floor: Any) -> Any:
        store(paths, at + path * depth * width, new)
        return least(floor, new)

    for row in range(0 if direction > 0 else rows - 1, rows if direction > 0 else -1, direction):
        line, overwritten = 4 * (row & 1), row - 2 * direction
        for run in range(runs):
            column, low, size = LANES * (run + 1), first[row, run], count[row, run]
            out = (line * depth + 1) * width + column
            if 0 <= overwritten < rows:
                old, old_end = first[overwritten, run], first[overwritten, run] + count[overwritten, run]
                for start, stop in ((old, min(old_end, low)), (max(old, low + size), old_end)):
                    for level in range(start, stop):
                        for path in range(4):
                            store(paths, out + (path * depth + level) * width, far)
            if size == 0:
                continue
            from_a, from_b = arriving(0, row, column, low), arriving(1, row, column, low)
            from_c, from_d = arriving(2, row, column, low), arriving(3, row, column, low)
            floor_a = floor_b = floor_c = floor_d = far
            start = starts[row, run]
            for level in range(size):
                (a, from_a), (b, from_b) = stepped(from_a, level), stepped(from_b, level)
                (c, from_c), (d, from_d) = stepped(from_c, level), stepped(from_d, level)
                penalties, at = as_words(a + b) + as_words(c + d), start + LANES * level
                prefetch(sums, at + _AHEAD)
                if direction > 0:
                    cost = costs(row, column, lowest + low + level)
                    store(sums, at, (as_words(cost) << bits) | penalties)
                else:
                    packed = load(sums, at)
                    cost, penalties = as_bytes(packed >> bits), penalties + (packed & spread(uint16(_PENALTY_MASK)))
                    store(totals, LANES * level, ((packed >> bits) << spread(uint16(3))) + penalties)
                at = out + (low + level) * width
                floor_a, floor_b = kept(cost + a, 0, at, floor_a), kept(cost + b, 1, at, floor_b)
                floor_c, floor_d = kept(cost + c, 2, at, floor_c), kept(cost + d, 3, at, floor_d)
            store(floors, line * width + column, floor_a)
            store(floors, (line + 1) * width + column, floor_b)
            store(floors, (line + 2) * width + column, floor_c)
            store(floors, (line + 3) * width + column, floor_d)
            if direction < 0:
                store(ranking, 3 * LANES, as_words(load(left, (row * _PLANES + _SEEN) * width + column)))
                _choose(totals, size, lowest + low, ranking, disparities, row * runs + run)


@compiled
def _choose(totals: np.ndarray, size: int, low: int, ranking: np.ndarray, disparities: np.ndarray, run: int) -> None:
    """The least total of each pixel, to a fraction by its two neighbours. At the end of a range it is no match.

    `ranking` is room to work in, and its last row marks the pixels that are seen.
    """
    best = former_best = before = after = previous = spread(uint16(0xFFFF))
    chosen = spread(uint16(0))
    for level in range(size):
        total = load(totals, LANES * level)
        after, before = where_less(previous, former_best, total, after), where_less(total, best, previous, before)
        chosen = where_less(total, best, spread(uint16(level)), chosen)
        previous, former_best, best = total, best, least(best, total)
    store(ranking, 0, chosen)
    store(ranking, LANES, before - best)
    store(ranking, 2 * LANES, after - best)
    for lane in range(LANES):
        level, fall, rise = ranking[0, lane], np.float32(ranking[1, lane]), np.float32(ranking[2, lane])
        found = np.float32(level) + np.float32(low) + (fall - rise) / (np.float32(2) * max(fall, rise))
        is_match = (level > 0) & (level < uint16(size - 1)) & (ranking[3, lane] > 0)
        disparities[np.uint64(run), lane] = found if is_match else np.float32(np.nan)
