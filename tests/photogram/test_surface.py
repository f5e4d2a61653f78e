from types import SimpleNamespace

import numpy as np

from control.geodesy.grid import Grid
from photogram.dense import surface
from photogram.dense.fusion import fuse
from photogram.dense.pair import MatchedPair

GRID = Grid.covering((0, 0, 20, 20), 0.125)


def seen(heights, correlation, cell=GRID.cell):
    """As a pair would give them from so high that each pixel falls on its own cell."""
    disparity, origin = (1e4 / (1e4 - heights)).astype(np.float32), np.array([cell / 2, 20 - cell / 2, 1e4])
    return MatchedPair(disparity, np.full_like(disparity, correlation), np.diag([cell, -cell, -1e4]), origin, 2 * cell)


def test_a_crown_outvotes_the_ground_under_it_but_a_false_match_of_a_road_dash_does_not():
    ground, raised = np.zeros((2, *GRID.shape))
    raised[20:50, 20:50] = raised[100:108, 60:90] = 8
    heights = fuse([seen(ground, 0.9)] * 3 + [seen(raised, 0.9)] * 2, GRID, sure=0.75, speck=80)
    assert np.allclose(heights[20:50, 20:50], 8, atol=0.01)
    assert np.allclose(heights[60:], 0, atol=0.01)


def test_the_fine_pass_searches_the_height_of_a_crown_that_one_rough_pair_saw(monkeypatch):
    def match_pair(views, pictures, volume, pixel):
        from_middle = np.linalg.norm(Grid.covering(GRID.bounds, pixel).centres() - 10, axis=2)
        heights = np.where(from_middle < 3, 8 if volume[:, 2].max() > 8 else np.nan, 0)
        is_island = (heights > 0) & (pixel > GRID.cell)
        return seen(heights, np.where(is_island, 0.4, 0.9), pixel)

    monkeypatch.setattr(surface, "match_pair", match_pair)
    monkeypatch.setattr(surface, "choose_pairs", lambda views, ground, times: [(0, 1, np.ones(len(ground), bool))])
    views, ties = [SimpleNamespace(centre=np.array([10, 10, 100]))] * 2, np.array([(2, 2, 0), (18, 18, 0)])
    heights = surface.match_tile(views, [None] * 2, GRID, ties, GRID.cell)
    assert np.allclose(heights[70:90, 70:90], 8, atol=0.01)


def test_rough_heights_stand_in_for_a_crown_but_not_for_the_blur_of_a_roof():
    rough_grid = Grid.covering(GRID.bounds, 4 * GRID.cell)
    fine, rough = np.zeros(GRID.shape, np.float32), np.zeros(rough_grid.shape, np.float32)
    # The ground behind a roof is hidden, and the rough roof reaches 28 cells into it.
    fine[:64, :40], fine[:64, 40:80], rough[:16, :17] = 6, np.nan, 6
    fine[112:144, 96:128], rough[28:36, 24:32] = np.nan, 8
    heights = surface._with_foliage(fine, rough, GRID, rough_grid)
    assert np.isnan(heights[:64, 40:80]).all()
    assert (heights[120:136, 104:120] == 8).all()
