import numpy as np
import pytest
import shapely

from control.geodesy import Grid
from mapping.dlg.features import Feature, geometries
from mapping.dlg.relief import MARGIN, broken, join_contours, spot_heights, trace_tile
from mapping.inspection.measure import relief_heights

TOP = np.array([39_500_040.25, 4_100_040.25])
GRID = Grid.covering((39_500_000, 4_100_000, 39_500_080, 4_100_080), 0.5)


def hill(plan):
    return 60.2 - 0.004 * ((plan - TOP) ** 2).sum(axis=-1)


def relief(tile_size, ground=hill):
    tiles = GRID.tiles(tile_size)
    pieces = [piece for tile in tiles for piece in trace_tile(ground(tile.grown(MARGIN).centres()), tile, 0.5, 500)]
    heights = [ground(tile.grown(60).centres()) for tile in tiles]
    spots = [spot_heights(h, np.ones(h.shape, bool), tile, 13, 0.5) for h, tile in zip(heights, tiles, strict=True)]
    return join_contours(pieces, 0.5, 500), np.vstack(spots)


def test_contours_lie_on_their_level_and_tiles_leave_no_joints():
    (whole, whole_spots), (tiled, spots) = relief(1000), relief(37)
    assert sorted((c.height, len(c.geometry.coords)) for c in tiled) == sorted(
        (c.height, len(c.geometry.coords)) for c in whole
    )
    assert sorted(spots.tolist()) == sorted(whole_spots.tolist())
    for contour in tiled:
        assert np.abs(hill(np.array(contour.geometry.coords)) - contour.height).max() < 0.025
        assert (contour.kind == "index_contour") == (contour.height % 2.5 == 0)
    ring = next(contour for contour in tiled if contour.height == 58)
    assert (ring.geometry.is_closed, shapely.is_ccw(ring.geometry), ring.attributes) == (True, True, {})


def test_spot_heights_mark_the_summit_and_help_the_map_read_true():
    contours, spots = relief(1000)
    assert spots[spots[:, 2].argmax()] == pytest.approx([*TOP, 60.2], abs=1e-6)
    drawn = contours + [Feature("spot_height", shapely.Point(east, north), height) for east, north, height in spots]
    plan = TOP + np.random.default_rng(0).uniform(-30, 30, (50, 2))
    assert np.abs(relief_heights(drawn, plan, 50) - hill(plan)).max() < 0.07
    assert np.isnan(relief_heights(drawn, TOP[None] + 500, 50)).all()


def test_a_saddle_gets_a_spot_height():
    spots = relief(1000, lambda plan: 60 + 0.01 * (plan - TOP - 2.5) ** 2 @ (1, -1))[1]
    assert np.linalg.norm(spots[:, :2] - TOP - 2.5, axis=1).min() < 0.1


def test_a_hollow_has_ticks_that_point_down_and_a_house_breaks_its_contours():
    house = Feature("building", shapely.box(*(TOP + 10), *(TOP + 20)))
    drawn = broken(relief(1000, lambda plan: 120 - hill(plan))[0], [house], 500)
    ticks = shapely.get_coordinates(geometries(one for one in drawn if one.kind == "depression_tick")).reshape(-1, 2, 2)
    assert len(ticks) > 5
    assert (hill(ticks[:, 1]) > hill(ticks[:, 0])).all()
    assert not shapely.intersects(geometries(drawn), house.geometry.buffer(-0.01)).any()


def test_only_flat_ground_gets_supplementary_contours():
    for slope, kinds in ((0.008, {"contour", "half_contour"}), (0.015, {"contour"})):
        assert {one.kind for one in relief(1000, lambda plan, s=slope: 61 + s * (plan - TOP)[..., 0])[0]} == kinds


def test_contours_keep_off_the_face_of_a_scarp_with_heights():
    scarp = Feature("scarp", shapely.LineString(np.add([*TOP, 70], [(-60, 15, 0), (60, 15, 0)])))
    drawn = geometries(broken(relief(1000, lambda plan: 120 - hill(plan))[0], [scarp], 500))
    behind = shapely.get_coordinates(drawn) - TOP - (0, 15)
    behind = behind[np.abs(behind[:, 0]) < 55, 1]
    assert (behind[behind < 0].max(), behind[behind > 0].min()) == pytest.approx((-1.75, 0.75), abs=0.01)
    assert not shapely.has_z(drawn).any()
