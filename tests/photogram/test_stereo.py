import cv2
import numpy as np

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
    random, shape = np.random.default_rng(0), (14, 40)
    image = np.full(shape, 100, np.uint8)
    left, right = (census(random.integers(0, 255, shape, np.uint8), np.ones(shape, bool)) for _ in range(2))
    low = random.integers(-25, 10, shape).astype(np.int32)
    count = (16 * random.integers(0, 3, shape) * (left >= 0)).astype(np.int32)

    costs = {}
    for (r, c), size in np.ndenumerate(count):
        codes = {d: right[r, c - d] if 0 <= c - d < 40 else -1 for d in range(low[r, c], low[r, c] + size)}
        costs[r, c] = {d: 20 if code < 0 else int(code ^ left[r, c]).bit_count() for d, code in codes.items()}
    totals = {cell: dict.fromkeys(of_cell, 0) for cell, of_cell in costs.items()}
    for down, across in [(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b]:
        path = {}
        for r, c in sorted(costs, reverse=(down, across) < (0, 0)):
            last = path.get((r - down, c - across))
            path[r, c] = dict(costs[r, c])
            for d in path[r, c]:
                if last:
                    path[r, c][d] += min(v + (0, 12, 110)[min(abs(d - e), 2)] for e, v in last.items()) - min(
                        last.values()
                    )
                totals[r, c][d] += path[r, c][d]

    found = best_disparities(image, left, right, low, count)
    assert np.isfinite(found).sum() > 100
    for r, c in zip(*np.nonzero(np.isfinite(found)), strict=True):
        assert abs(found[r, c] - min(totals[r, c], key=totals[r, c].get)) <= 0.5
