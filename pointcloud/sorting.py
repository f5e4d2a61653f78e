"""Sort and group by whole-number keys, in time that grows only with their count."""

from typing import NamedTuple

import numpy as np

from control.compiled import compiled

_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS


class Groups(NamedTuple):
    """Of equal keys, in rising order."""

    first: np.ndarray
    """The first row of each."""
    of_row: np.ndarray
    sizes: np.ndarray


def order_of(keys: np.ndarray) -> np.ndarray:
    """Equal keys keep their order."""
    return _radix_sorted(keys)[1]


def groups(keys: np.ndarray) -> Groups:
    ordered, order = _radix_sorted(keys)
    starts = np.flatnonzero(np.diff(ordered, prepend=-1, append=-1))
    sizes, of_row = np.diff(starts), np.empty(len(keys), np.int64)
    of_row[order] = np.arange(len(sizes)).repeat(sizes)
    return Groups(order[starts[:-1]], of_row, sizes)


def _radix_sorted(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys less their least, and their rows."""
    keys = np.subtract(keys, keys.min() if len(keys) else 0, dtype=np.int64)
    order = np.arange(len(keys), dtype=np.uint32)
    spare, used, shift = (np.empty_like(keys), np.empty_like(order)), int(np.bitwise_or.reduce(keys)) % 2**64, 0
    while used >> shift:
        while not used >> shift & 1:
            shift += 1
        _distribute(keys, order, shift, *spare)
        (keys, order), spare, shift = spare, (keys, order), shift + _DIGIT_BITS
    return keys, order.astype(np.int64)


@compiled
def _distribute(keys: np.ndarray, rows: np.ndarray, shift: int, new_keys: np.ndarray, new_rows: np.ndarray) -> None:
    counts = np.zeros(_DIGITS, np.int64)
    for key in keys:
        counts[key >> shift & _DIGITS - 1] += 1
    places = counts.cumsum() - counts
    for at in range(len(keys)):
        digit = keys[at] >> shift & _DIGITS - 1
        new_keys[places[digit]], new_rows[places[digit]] = keys[at], rows[at]
        places[digit] += 1
