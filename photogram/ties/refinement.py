"""Refine tie points by least-squares matching, down to full resolution, and carry them into more photos.

The work is cut by photo: each one first yields the templates of the points that it sees best, and then has
the templates of other photos matched in it.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial import cKDTree

from control.compiled import compiled
from photogram.block import Block, Observations, groups, rank_within

_RADIUS = 9
_MOST_RAYS = 10
_LEAST_CORRELATION = 0.75
# No match is trusted beyond this, in pixels: the camera model is no better.
_FLOOR = 0.25


@dataclass(frozen=True)
class Searches:
    """Where to look for points. `reference` gives one measurement for each point: the centre of its template."""

    reference: Observations
    start: Observations
    """The deviation is infinite where the place is only predicted."""
    affine: np.ndarray
    """Pixels of the searched photo for one pixel of the template, 2×2."""
    levels: int


def plan_searches(block: Block, reduction: float) -> Searches:
    seen = block.observations
    up = block.up()
    obliquity = block.directions(seen) @ up
    reference = seen[np.flatnonzero(rank_within(seen.point, obliquity) == 0)]
    reference = reference[np.argsort(reference.point)]
    others = seen[seen.photo != reference.photo[seen.point]]
    start = Observations.joined([others, _predictions(block)])

    # The ground near each point is taken as level; the matching then corrects the shape.
    corners = np.empty((len(reference), 3, 3))
    for photo, rows in groups(reference.photo):
        view = block.view(photo)
        rays = view.directions((reference.pixel[rows, None] + [[0, 0], [1, 0], [0, 1]]).reshape(-1, 2)).reshape(
            -1, 3, 3
        )
        drop = (block.points[rows] - view.centre) @ up
        corners[rows] = view.centre + rays * (drop[:, None] / (rays @ up))[..., None]
    affine = np.empty((len(start), 2, 2))
    for photo, rows in groups(start.photo):
        pixel = block.view(photo).pixels_from_world(corners[start.point[rows]])
        affine[rows] = (pixel[:, 1:] - pixel[:, :1]).transpose(0, 2, 1)
    return Searches(reference, start, np.nan_to_num(affine), max(2, 1 + round(np.log2(reduction))))


def _predictions(block: Block) -> Observations:
    """Where points fall in the photos that did not match them, the straightest views first."""
    seen, tree, up = block.observations, cKDTree(block.points), block.up()
    found, obliquities = [Observations.none()], [np.zeros(0)]
    for photo, rows in groups(seen.photo):
        view, own = block.view(photo), block.points[seen.point[rows]]
        depth = np.median((own - view.centre) @ view.camera_from_world[2])
        reach = 1.3 * depth * np.hypot(view.camera.width, view.camera.height) / 2 / view.camera.focal
        middle = view.centre + depth * view.camera_from_world[2]
        near = np.array(tree.query_ball_point(middle, reach, return_sorted=True), np.int64)
        near = near[~np.isin(near, seen.point[rows])]
        pixel = view.pixels_from_world(block.points[near])
        inside = view.camera.sees(pixel, 2 * _RADIUS)
        near, pixel = near[inside], pixel[inside]
        found.append(Observations(np.full(len(near), photo), near, pixel, np.full(len(near), np.inf)))
        rays = block.points[near] - view.centre
        obliquities.append(rays @ up / np.linalg.norm(rays, axis=1))
    predicted = Observations.joined(found)
    room = _MOST_RAYS - seen.rays(len(block.points))
    return predicted[rank_within(predicted.point, np.concatenate(obliquities)) < room[predicted.point]]


def cut_templates(grey: np.ndarray, pixels: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Templates shaped (points, levels, side, side), and each point's offset from their centre pixels.

    They are cut on whole pixels, since resampling would blur them. One that leaves the photo is blank.
    """
    steps = np.arange(-_RADIUS, _RADIUS + 1)
    templates = np.zeros((len(pixels), levels, len(steps), len(steps)), np.uint8)
    offsets = np.zeros((len(pixels), levels, 2), np.float32)
    for level, image in enumerate(_pyramid(grey, levels)):
        centre = np.round(pixels / 2**level).astype(int)
        offsets[:, level] = pixels / 2**level - centre
        inside = ((centre >= _RADIUS) & (centre < np.array(image.shape[::-1]) - _RADIUS)).all(axis=1)
        column, row = centre[inside].T
        templates[inside, level] = image[row[:, None, None] + steps[:, None], column[:, None, None] + steps]
    return templates, offsets


def match_templates(
    grey: np.ndarray, templates: np.ndarray, offsets: np.ndarray, start: np.ndarray, affine: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The refined pixels and their deviations, which are infinite where matching failed."""
    pixel, affine = start.copy(), affine.copy()
    deviation, correlation = np.full(len(start), np.inf), np.zeros(len(start))
    active = np.arange(len(start))
    for level, image in reversed(list(enumerate(_pyramid(grey, templates.shape[1])))):
        here, shape = pixel[active] / 2**level, affine[active]
        quality = _match(image, templates[active, level], offsets[active, level].astype(float), here, shape)
        moved = np.linalg.norm(here - pixel[active] / 2**level, axis=1)
        is_first = np.isinf(deviation[active])
        # A finer level counts only while it matches about as well: noise or compression may swamp it.
        good = (quality[:, 0] >= np.maximum(_LEAST_CORRELATION, correlation[active] - 0.12)) & (quality[:, 1] < 0.2)
        good &= moved < np.where(is_first, 3.0, 1.5)
        better = active[good]
        pixel[better], affine[better], correlation[better] = here[good] * 2**level, shape[good], quality[good, 0]
        deviation[better] = np.hypot(_FLOOR, 3 * quality[good, 1] * 2**level)
        active = active[good | (is_first & (level == templates.shape[1] - 1))]
    return pixel, deviation


def refined_block(block: Block, searches: Searches, pixel: np.ndarray, deviation: np.ndarray) -> Block:
    """The block with the matches in place of its features. A feature that could not be refined stays as it was."""
    matched = np.isfinite(deviation)
    found = replace(searches.start, pixel=pixel, deviation=np.where(matched, deviation, searches.start.deviation))
    found = found[np.isfinite(found.deviation)]
    best = searches.reference.deviation.copy()
    np.minimum.at(best, found.point, found.deviation)
    return replace(block, observations=Observations.joined([replace(searches.reference, deviation=best), found]))


def _pyramid(grey: np.ndarray, levels: int) -> list[np.ndarray]:
    """In this pyramid a pixel's coordinates are exactly halved from one level to the next."""
    images = [np.ascontiguousarray(grey)]
    while len(images) < levels:
        images.append(cv2.pyrDown(images[-1]))
    return [cv2.GaussianBlur(images[0], (0, 0), 0.7), *images[1:]]


@compiled
def _match(
    image: np.ndarray, templates: np.ndarray, offsets: np.ndarray, pixel: np.ndarray, affine: np.ndarray
) -> np.ndarray:
    """Move `pixel` and `affine` in place. Returns each match's correlation and its formal deviation in pixels.

    The steps are inverse compositional, so each template's normal equations are formed only once.
    """
    quality = np.zeros((len(pixel), 2))
    reach = _RADIUS - 1
    count = (2 * reach + 1) ** 2
    design, wanted, found = np.empty((6, count)), np.empty(count), np.empty(count)
    across, down, shares = np.empty(count), np.empty(count), np.full(count, 1 / count)
    normals, step = np.empty((6, 6)), np.empty(6)
    for at in range(len(pixel)):
        template, a = templates[at], affine[at]
        for k in range(count):
            row, column = 1 + k // (2 * reach + 1), 1 + k % (2 * reach + 1)
            across[k], down[k] = column - _RADIUS - offsets[at, 0], row - _RADIUS - offsets[at, 1]
            gx = (float(template[row, column + 1]) - float(template[row, column - 1])) / 2
            gy = (float(template[row + 1, column]) - float(template[row - 1, column])) / 2
            wanted[k], design[0, k], design[1, k] = template[row, column], gx, gy
            design[2, k], design[3, k], design[4, k], design[5, k] = (
                gx * across[k],
                gx * down[k],
                gy * across[k],
                gy * down[k],
            )
        energy = _centre(wanted, shares)
        if energy < count:
            continue
        for i in range(6):
            _centre(design[i], shares)
            for j in range(i + 1):
                normals[i, j] = normals[j, i] = design[i] @ design[j]
        for i in range(6):
            normals[i, i] += 1e-6 * energy if i < 2 else 0.5 * energy
        _invert(normals)
        for _ in range(12):
            inside = _resampled(image, pixel[at], a, across, down, found)
            gain = np.sqrt(energy / max(_centre(found, shares), 1e-9))
            correlation = gain * (found @ wanted) / energy if inside else 0.0
            quality[at, 0] = correlation
            quality[at, 1] = np.sqrt(2 * energy * max(1 - correlation, 0.0) / count * (normals[0, 0] + normals[1, 1]))
            if correlation < 0.2:
                break
            for k in range(count):
                found[k] = gain * found[k] - wanted[k]
            for i in range(6):
                step[i] = 0.0
            for j in range(6):
                pull = design[j] @ found
                for i in range(6):
                    step[i] += normals[i, j] * pull
            for axis in range(2):
                first, second = a[axis, 0], a[axis, 1]
                pixel[at, axis] -= first * step[0] + second * step[1]
                a[axis, 0] -= first * step[2] + second * step[4]
                a[axis, 1] -= first * step[3] + second * step[5]
            if abs(step[0]) + abs(step[1]) < 0.01:
                break
    return quality


@compiled
def _resampled(
    image: np.ndarray, pixel: np.ndarray, a: np.ndarray, across: np.ndarray, down: np.ndarray, found: np.ndarray
) -> bool:
    """Fill `found`, unless the window leaves the image."""
    x0, y0, xx, xy, yx, yy, one = pixel[0], pixel[1], a[0, 0], a[0, 1], a[1, 0], a[1, 1], np.uint64(1)
    right, bottom = image.shape[1] - 1.0, image.shape[0] - 1.0
    for k in range(len(found)):
        x, y = x0 + xx * across[k] + xy * down[k], y0 + yx * across[k] + yy * down[k]
        if not (0 <= x < right and 0 <= y < bottom):
            return False
        column, row = np.uint64(int(x)), np.uint64(int(y))
        x, y = x - np.floor(x), y - np.floor(y)
        upper = (1 - x) * image[row, column] + x * image[row, column + one]
        found[k] = (1 - y) * upper + y * ((1 - x) * image[row + one, column] + x * image[row + one, column + one])
    return True


@compiled
def _centre(values: np.ndarray, shares: np.ndarray) -> float:
    """Subtract the mean in place, and return the sum of squares that is left."""
    values -= values @ shares
    return values @ values


@compiled
def _invert(matrix: np.ndarray) -> None:
    """Invert a small positive definite matrix in place, by Gauss-Jordan."""
    for pivot in range(len(matrix)):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
        for column in range(len(matrix)):
            matrix[pivot, column] *= scale
        for row in range(len(matrix)):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]
