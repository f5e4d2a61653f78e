from itertools import product

import cv2
import numpy as np

from photogram.dense.patches import clear_specks
from photogram.dense.semiglobal import best_disparities, census
from photogram.dense.stereo import Rectified, match_stereo


def texture(shape, seed):
    noise = sum(cv2.GaussianBlur(np.random.default_rng(seed + s).normal(size=shape), (0, 0), s) * s for s in (1, 3))
    return (128 + 35 * noise / noise.std()).clip(0, 255).astype(np.float32)


def test_a_slope_is_matched_to_a_tenth_of_a_pixel_and_a_roof_keeps_its_edges():
    row, column = np.mgrid[:240, :400].astype(np.float32)
    right, roof = texture((240, 400), 0), texture((240, 400), 9)
    on_roof = (abs(row - 120) < 40) & (abs(column - 250) < 50)
    truth = np.where(on_roof, 60, 20 + 0.02 * column + 0.01 * row)
    left = np.where(on_roof, roof, cv2.remap(right, column - truth, row, cv2.INTER_CUBIC))
    right = np.where(np.roll(on_roof, -60, 1), np.roll(roof, -60, 1), right)
    images = [Rectified(cv2.convertScaleAbs(image), np.ones(image.shape, bool)) for image in (left, 0.8 * right + 10)]
    errors = match_stereo(*images, 0, 200)[0] - truth
    assert np.isfinite(errors[on_roof]).mean() > 0.9
    assert np.nanmedian(np.abs(errors)) < 0.1
    assert np.mean(np.abs(errors) > 1) < 0.01


def test_the_vector_kernel_equals_the_textbook_recurrence_on_ragged_ranges():
    random, shape = np.random.default_rng(0), (14, 91)
    greys = [random.integers(0, most, shape, np.uint8) for most in (30, 255)]
    is_seen = random.random((2, *shape)) < 0.95
    low = random.integers(-12, 5, (14, 3))
    high = low + random.integers(0, 14, (14, 3))
    left, right = (
        {(r, c): grey[r - 3 : r + 4, c - 3 : c + 4] < grey[r, c] for r, c in np.argwhere(seen[3:-3, 3:-3]) + 3}
        for grey, seen in zip(greys, is_seen, strict=True)
    )
    image = np.pad(greys[0].astype(int), ((0, 0), (0, 9)))

    def cost(r, c, d):
        return int((left[r, c] ^ right[r, c - d]).sum()) if (r, c) in left and (r, c - d) in right else 20

    costs = {
        (r, c): {d: cost(r, c, d) for d in range(low[r, c // 32], high[r, c // 32])}
        for r, c in product(range(3, 11), range(96))
    }
    totals = {cell: dict.fromkeys(of_cell, 0) for cell, of_cell in costs.items()}
    for down, across in product((1, -1), (-2, -1, 0, 1)):
        path = {}
        for r, c in sorted(costs, reverse=down < 0):
            last, path[r, c] = path.get((r - down, c + across)), dict(costs[r, c])
            penalties = (0, 7, max(110 - 4 * abs(image[r, c] - image[r - down, c + across]), 28))
            for d in path[r, c]:
                if last:
                    path[r, c][d] += min(v + penalties[min(abs(d - e), 2)] for e, v in last.items()) - min(
                        last.values()
                    )
                totals[r, c][d] += path[r, c][d]

    found = best_disparities(*map(census, greys, is_seen), low, high)
    best = {cell: min(totals[cell], key=totals[cell].get) for cell in left if totals[cell]}
    inner = {cell: d for cell, d in best.items() if min(totals[cell]) < d < max(totals[cell])}
    assert len(inner) > 100
    assert set(zip(*np.nonzero(np.isfinite(found)), strict=True)) == set(inner)
    assert max(abs(found[cell] - d) for cell, d in inner.items()) <= 0.5


def test_specks_are_those_that_opencv_finds():
    levels = np.random.default_rng(0).integers(0, 9, (60, 70)).astype(np.int16)
    values = np.where(levels > 0, levels, np.nan).astype(np.float32)
    sizes = clear_specks(values, 2, 12)
    cv2.filterSpeckles(levels, 0, 12, 2)
    assert 0.2 < levels.astype(bool).mean() < 0.8
    assert np.array_equal(np.nan_to_num(values), levels)
    assert np.array_equal(sizes > 12, levels > 0)
