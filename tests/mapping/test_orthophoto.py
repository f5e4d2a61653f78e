"""Two ideal photos of a known ground, so that each property of the mosaic can be provoked alone."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
import pytest

from control.geodesy import Grid
from mapping.correlation import find_patch
from mapping.dem.outline import count_holes, site_outline
from mapping.dom.balance import Tone, balance_tones
from mapping.dom.mosaic import MARGIN, Surroundings, mosaic_tile
from mapping.dom.rectify import Source
from mapping.dom.seamlines import choose_photos
from photogram import Block, Camera, Observations
from photogram.block import View

CAMERA, DOWN, CELL = Camera.ideal(1001, 1001, 500), np.diag([1.0, -1, -1]), 0.1
NOISE = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(1001, 1400)), (0, 0), 1.5)
GROUND = np.dstack([(120 + 25 * NOISE / NOISE.std()).astype(np.uint8)] * 3)
TILE = Grid.covering((-15, -15, 15, 15), CELL)


@dataclass
class InMemory:
    pixels: np.ndarray
    levels = range(1)

    def read(self, level, rows, columns):
        return self.pixels[rows, columns]


def sources(slip=0):
    """At 50 m above level ground, 10 m west and east of the origin. The second may be misplaced by `slip` pixels."""
    pictures = GROUND[:, 100:1101], GROUND[:, 300 + slip : 1301 + slip]
    views = (View(CAMERA, DOWN, np.array([east, 0, 50.0])) for east in (-10, 10))
    return [
        Source(i, view, InMemory(p), Tone(np.zeros((4, 3))))
        for i, (view, p) in enumerate(zip(views, pictures, strict=True))
    ]


def mosaic(photos):
    grid = TILE.grown(MARGIN)
    level = np.zeros(grid.shape, np.float32)
    return mosaic_tile(photos, TILE, Surroundings(grid, level), (grid.centres()[..., 0] > 0).astype(np.int32), level)


@pytest.mark.parametrize("slip", [0, 3, 9])
def test_the_seam_mismatch_is_measured(slip):
    mismatches = mosaic(sources(slip)).seams[:, 2]
    assert len(mismatches) >= 6
    np.testing.assert_allclose(mismatches, slip, atol=0.1)


def test_a_step_in_brightness_is_blended_away_without_blurring():
    first, second = sources()
    even = mosaic([first, second]).colours[..., 0].astype(float)
    difference = mosaic([first, replace(second, picture=InMemory(second.picture.pixels + 30))]).colours[..., 0] - even
    assert np.abs(np.diff(difference.mean(axis=0))).max() < 2
    assert even[:, 145:155].std() > 0.9 * even.std()


def test_ground_behind_a_wall_is_hidden_as_far_as_geometry_says():
    east, north = TILE.centres().transpose(2, 0, 1)
    surface = np.where((abs(east) < 2) & (abs(north) < 8), 10, 0).astype(np.float32)
    hidden = east[150][sources()[0].hidden(surface, TILE, TILE)[150]]
    assert (hidden.min(), hidden.max()) == pytest.approx((2, 2 + 12 * 10 / 40), abs=0.3)


def test_the_seamline_goes_round_a_building():
    grid = Grid.covering((-25, -25, 25, 25), 0.5)
    east, north = grid.centres().transpose(2, 0, 1)
    roofed = (abs(east - 0.5) < 4) & (abs(north) < 6)
    chosen = choose_photos(sources(), grid, (6 * roofed).astype(np.float32), np.zeros(grid.shape, np.float32))
    assert len(np.unique(chosen[roofed])) == 1
    assert (chosen[50, 20], chosen[50, 80]) == (0, 1)


def test_exposure_and_vignetting_are_balanced():
    random = np.random.default_rng(0)
    centres = np.array([(25.0 * a, 30.0 * b, 50) for a in range(4) for b in range(3)])
    points = np.column_stack([random.uniform(-20, 90, (3000, 2)), np.zeros(3000)])
    pixels = np.array([View(CAMERA, DOWN, centre).pixels_from_world(points) for centre in centres])
    photo, point = np.nonzero(CAMERA.sees(pixels))
    seen = Observations(photo, point, pixels[photo, point], np.ones(len(photo)))
    falloff = 1 - 0.3 * ((seen.pixel - 500) ** 2).sum(axis=1, keepdims=True) / 5e5
    colours = random.uniform(60, 140, (3000, 3))[point] * random.uniform(0.8, 1.25, (12, 3))[photo] * falloff
    tones = balance_tones(
        Block((CAMERA,), np.zeros(12, int), np.tile(DOWN, (12, 1, 1)), centres, points, seen), colours
    )
    corrected = np.array(
        [tones[p].corrected(c, at, CAMERA) for p, c, at in zip(photo, colours, seen.pixel, strict=True)]
    )

    def disagreement(values):
        return np.std(values[:, 1] - (np.bincount(point, values[:, 1]) / np.bincount(point).clip(1))[point])

    assert disagreement(corrected) < 0.2 * disagreement(colours)


def test_a_straight_edge_is_no_match():
    edge = np.tile(np.where(np.arange(61) < 30, 50, 200).astype(np.uint8), (61, 1))
    assert find_patch(edge, edge[10:-10, 10:-10]) is None


def test_a_lake_is_filled_but_a_gap_in_the_flight_stays_a_hole():
    grid = Grid(1.0, 0, 200, 200, 200)
    gap = np.hypot(*(grid.centres() - 100).transpose(2, 0, 1)) < 40
    matched, everywhere = (~gap).astype(np.float32), np.ones(grid.shape, bool)
    assert count_holes(site_outline(matched, everywhere, everywhere, grid)) == 0
    assert count_holes(site_outline(matched, ~gap, ~gap, grid)) == 1


def test_ground_that_no_photo_sees_shows_no_second_roof():
    """A white roof 10 m up, from 2 m west to 2 m east, which the western photo shows over the ground from 0 to 5 m."""
    grid, (source, _) = TILE.grown(MARGIN), sources()
    east, north = grid.centres().transpose(2, 0, 1)
    surface = np.where((abs(east) < 2) & (abs(north) < 8), 10, 0).astype(np.float32)
    picture = source.picture.pixels.copy()
    picture[400:601, 600:651] = 255
    photos, first = [replace(source, picture=InMemory(picture))], np.zeros(grid.shape, np.int32)
    colours = mosaic_tile(photos, TILE, Surroundings(grid, surface), first, 0 * surface).colours
    assert colours[100:200, 135:165, 0].min() > 240
    assert colours[100:200, 173:198, 0].astype(float) == pytest.approx(120, abs=25)
    assert colours[..., 3].all()
