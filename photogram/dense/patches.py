"""Patches of cells that are joined by small steps."""

import numpy as np

from control.compiled import compiled


@compiled
def clear_specks(values: np.ndarray, step: float, speck: int) -> np.ndarray:
    """Set to NaN, in place, the patches of at most `speck` cells. Returns the size of each cell's patch."""
    rows, columns = values.shape
    labels = np.zeros((rows, columns), np.int32)
    # Each run of joined cells in a row gets a label, and points to an earlier one of its patch. Label 0 is the gaps.
    parents, sizes = np.empty(rows * columns + 1, np.int32), np.empty(rows * columns + 1, np.int32)
    sizes[0], label, reach = 0, 0, np.float32(step)

    def root(own: int) -> int:
        while parents[own] != own:
            parents[own] = own = parents[parents[own]]
        return own

    for row in range(rows):
        last, joined, length = np.float32(np.nan), 0, 0
        above = np.uint64(max(row - 1, 0))
        for column in range(columns):
            value = values[row, column]
            if not np.isnan(value):
                if not abs(value - last) <= reach:
                    label, joined, length = label + 1, 0, 0
                    parents[label] = label
                length += 1
                labels[row, column], sizes[np.uint64(label)] = label, length
                if labels[above, column] != joined and abs(value - values[above, column]) <= reach:
                    joined = labels[above, column]
                    a, b = root(joined), root(label)
                    parents[max(a, b)] = min(a, b)
            last = value
    for own in range(label, 0, -1):
        if parents[own] != own:
            sizes[parents[own]] += sizes[own]
    for own in range(1, label + 1):
        sizes[own] = sizes[parents[own]]
    for row in range(rows):
        for column in range(columns):
            labels[row, column] = size = sizes[np.uint32(labels[row, column])]
            if 0 < size <= speck:
                values[row, column] = np.nan
    return labels
