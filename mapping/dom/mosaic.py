"""One tile of the true orthophoto, with the mismatch measured along its seams."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from control.geodesy.grid import Grid
from mapping.correlation import find_patch
from mapping.dom.rectify import Source
from mapping.dom.seamlines import NO_PHOTO
from mapping.rasters import resampled

MARGIN = 64
# In pixels. Detail changes photo at once, so nothing is doubled; tone changes gradually, so no edge shows.
_DETAIL_FEATHER, _TONE_BLUR, _TONE_FEATHER = 1.0, 8.0, 20.0
_FOLIAGE_HEIGHT = 0.5
# A rank worse than that of any ray that sees its cell, and the width in pixels of the narrowest ghost worth removing.
_HIDDEN, _GHOST = 100, 15
_ROUGH_SHARE = 0.1
_SEAM_SPACING, _SEAM_PATCH, _SEAM_SEARCH = 48, 20, 10


@dataclass(frozen=True)
class OrthoTile:
    colours: np.ndarray
    """RGBA."""
    seams: np.ndarray
    """A row for each place tried on a seam: east, north, and the mismatch in pixels (NaN if it has no texture)."""
    holes: int
    """Patches of the surface that no photo covers."""


@dataclass(frozen=True)
class Surroundings:
    """The surface over a tile and far enough round it to hold whatever could hide it."""

    grid: Grid
    surface: np.ndarray


def mosaic_tile(
    sources: Sequence[Source], tile: Grid, around: Surroundings, chosen: np.ndarray, terrain: np.ndarray
) -> OrthoTile:
    """`chosen` (each cell's photo) and `terrain` cover the tile with its margin."""
    grid = tile.grown(MARGIN)
    heights = _heights(around, grid)
    # A crown near the rim may lean out of every frame. It is laid on the ground there rather than left a hole.
    framed = np.any([source.frames(grid, heights) for source in sources], axis=0)
    heights = np.where(framed | np.isnan(heights), heights, terrain)
    level = float(np.nanmedian(heights)) if np.isfinite(heights).any() else 0.0

    labels, best = np.full(grid.shape, NO_PHOTO, np.int32), np.full(grid.shape, np.inf, np.float32)
    visible = {}
    for source in sources:
        inside = source.frames(grid, heights)
        if inside.any():
            visible[source.photo] = inside & ~source.hidden(around.surface, around.grid, grid)
            # A cell takes its chosen photo; if hidden there, the steepest that sees it; and failing all, the steepest.
            rank = np.where(chosen == source.photo, 0, source.obliquity(grid, heights))
            rank += _HIDDEN * ~visible[source.photo]
            better = inside & (rank < best)
            labels[better], best[better] = source.photo, rank[better]

    sums = np.zeros((2, *grid.shape, 3), np.float32)
    weights = np.full((2, *grid.shape, 1), 1e-12, np.float32)
    greys = {}
    for source in sources:
        own = labels == source.photo
        if not own.any():
            continue
        left, top, width, height = cv2.boundingRect(own.astype(np.uint8))
        part = Grid(grid.cell, grid.left + left, grid.top - top, width, height).grown(MARGIN).overlap(grid)
        assert part is not None
        at = grid.slices(part)
        colours = source.colours(source.pixels(part, heights[at]), part, level)
        usable, share = (visible[source.photo] | own)[at].astype(np.float32), own[at].astype(np.float32)
        tone = _blurred(colours * usable[..., None], _TONE_BLUR) / (_blurred(usable, _TONE_BLUR)[..., None] + 1e-6)
        for band, (values, feather) in enumerate(((colours - tone, _DETAIL_FEATHER), (tone, _TONE_FEATHER))):
            weight = (_blurred(share, feather) * usable)[..., None]
            sums[band][at] += weight * values
            weights[band][at] += weight
        greys[source.photo] = np.zeros(grid.shape, np.uint8)
        greys[source.photo][at] = cv2.convertScaleAbs(cv2.cvtColor(colours, cv2.COLOR_RGB2GRAY))

    inner = grid.slices(tile)
    covered = labels[inner] != NO_PHOTO
    above = np.nan_to_num(heights - terrain)
    is_foliage = (above > _FOLIAGE_HEIGHT) & (_blurred(np.abs(above - _blurred(above, 2)), 4) > 0.4 * around.grid.cell)
    is_seen, is_ground = best < _HIDDEN, (above < _FOLIAGE_HEIGHT) & (labels != NO_PHOTO)
    ghosts = _ghosts(is_ground & ~is_seen, above > _FOLIAGE_HEIGHT, is_foliage)
    rgb = _painted_over((sums / weights).sum(axis=0), ghosts, is_ground & is_seen)
    rgb = rgb[inner].round().clip(0, 255)
    colours = np.dstack([rgb, np.full(tile.shape, 255)]).astype(np.uint8) * covered[..., None]
    # Crowns sway and have no one surface, so seams are measured on the ground and on smooth roofs only.
    seams = _seam_mismatches(grid, chosen, greys, {photo: visible[photo] & ~is_foliage for photo in greys})
    # An empty patch that reaches the outline is a notch in the rim.
    _, patches = cv2.connectedComponents((labels == NO_PHOTO).astype(np.uint8))
    return OrthoTile(colours, seams, len(np.setdiff1d(patches[inner][~covered], patches[np.isnan(heights)])))


def _heights(around: Surroundings, grid: Grid) -> np.ndarray:
    """Interpolated on slopes but not across steps, where that would drape roof over wall."""
    nearest = resampled(around.surface, around.grid, grid, cv2.INTER_NEAREST)
    smooth = resampled(around.surface, around.grid, grid)
    return np.where(np.abs(smooth - nearest) < around.grid.cell, smooth, nearest)


def _ghosts(unseen: np.ndarray, is_raised: np.ndarray, is_foliage: np.ndarray) -> np.ndarray:
    """Ground that a roof hides from every photo, and that would show the roof a second time.

    Behind a crown, more leaves mislead nobody and look better than a plain patch.
    """
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (_GHOST, _GHOST))
    wide = (cv2.dilate(cv2.erode(unseen.astype(np.uint8), disc), disc, iterations=2) > 0) & unseen
    count, patches = cv2.connectedComponents(wide.astype(np.uint8))
    # Any step looks rough, so a roof is told by what lies a little way in from its edge.
    within = cv2.erode(is_raised.astype(np.uint8), disc, iterations=2) > 0
    nearby = cv2.dilate(patches.astype(np.float32), np.ones((MARGIN + 1,) * 2, np.uint8)).astype(int)
    raised, rough = (np.bincount(nearby[mask], minlength=count) for mask in (within, within & is_foliage))
    return wide & (rough < _ROUGH_SHARE * raised)[patches]


def _painted_over(colours: np.ndarray, ghosts: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """With the plain tone of the ground nearby."""
    if not ghosts.any() or not seen.any():
        return colours
    known = seen[..., None].astype(np.float32)
    tone = colours[seen].mean(axis=0)
    for sigma in (MARGIN / 2, MARGIN / 8):
        tone = (_blurred(colours * known, sigma) + 0.01 * tone) / (_blurred(known[..., 0], sigma)[..., None] + 0.01)
    return np.where(ghosts[..., None], tone, colours)


def _blurred(values: np.ndarray, sigma: float) -> np.ndarray:
    if sigma < 3:
        return cv2.GaussianBlur(values, (0, 0), sigma)
    box = (round(2.4 * sigma) | 1,) * 2
    return cv2.blur(cv2.blur(values, box), box).clip(0)


def _seam_mismatches(
    grid: Grid, chosen: np.ndarray, greys: dict[int, np.ndarray], usable: dict[int, np.ndarray]
) -> np.ndarray:
    """Match the two photos against each other at intervals along every seam in the tile."""
    inner = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    east, south = np.roll(chosen, -1, axis=1), np.roll(chosen, -1, axis=0)
    other = np.where(east != chosen, east, south)
    rows, columns = (index + MARGIN for index in np.nonzero(((other != chosen) & (other >= 0) & (chosen >= 0))[inner]))
    _, spaced = np.unique(rows // _SEAM_SPACING * grid.columns + columns // _SEAM_SPACING, return_index=True)
    results = []
    for row, column in zip(rows[spaced], columns[spaced], strict=True):
        first, second = chosen[row, column], other[row, column]
        patch, search = (
            np.s_[row - reach : row + reach + 1, column - reach : column + reach + 1]
            for reach in (_SEAM_PATCH, _SEAM_PATCH + _SEAM_SEARCH)
        )
        shift = None
        if {first, second} <= greys.keys() and min(usable[first][patch].mean(), usable[second][search].mean()) > 0.97:
            shift = find_patch(greys[second][search], greys[first][patch])
        results.append([grid.eastings[column], grid.northings[row], np.nan if shift is None else np.hypot(*shift)])
    return np.array(results).reshape(-1, 3)
