"""Lines of heights, thinned for drawing."""

import numpy as np
import shapely

from control.site.earthwork import stretches


def thinned(along: np.ndarray, heights: np.ndarray, tolerance: float) -> np.ndarray:
    """The indices of the points that keep a profile within a tolerance, and one of NaN after each stretch."""
    kept = []
    for first, last in stretches(np.isfinite(heights)).tolist():
        rows = np.arange(first, last + 1)
        if len(rows) > 2:
            # Stretched lengthways, so that the tolerance is one of height alone.
            line = shapely.linestrings(1000 * along[rows], heights[rows], rows)
            rows = shapely.get_coordinates(line.simplify(tolerance, preserve_topology=False), include_z=True)[:, 2]
        kept += [*rows, *[last + 1] * (last + 1 < len(heights))]
    return np.array(kept, int)
