import ezdxf
import numpy as np
import pyogrio
import pytest
import shapely

from control.geodesy import Grid, resolve_crs
from mapping.dlg.files import write_dxf, write_geopackage
from mapping.dlg.relief import MARGIN, Relief, join_contours, spot_heights, trace_tile
from mapping.inspection.measure import relief_heights

TOP = np.array([39_500_040.25, 4_100_040.25])
GRID = Grid.covering((39_500_000, 4_100_000, 39_500_080, 4_100_080), 0.5)


def hill(plan):
    return 60.2 - 0.004 * ((plan - TOP) ** 2).sum(axis=-1)


def relief(tile_size):
    tiles = GRID.tiles(tile_size)
    pieces = [piece for tile in tiles for piece in trace_tile(hill(tile.grown(MARGIN).centres()), tile, 0.5)]
    heights = [hill(tile.grown(60).centres()) for tile in tiles]
    spots = [spot_heights(h, np.ones(h.shape, bool), tile, 13, 0.5) for h, tile in zip(heights, tiles, strict=True)]
    return Relief(join_contours(pieces, 0.5, 500), np.vstack(spots))


def test_contours_lie_on_their_level_and_tiles_leave_no_joints():
    whole, tiled = relief(1000), relief(37)
    assert sorted((c.height, len(c.line)) for c in tiled.contours) == sorted(
        (c.height, len(c.line)) for c in whole.contours
    )
    assert sorted(tiled.spot_heights.tolist()) == sorted(whole.spot_heights.tolist())
    for contour in tiled.contours:
        assert np.abs(hill(contour.line) - contour.height).max() < 0.01
        assert contour.is_index == (contour.height % 2.5 == 0)
    ring = next(contour for contour in tiled.contours if contour.height == 58)
    assert shapely.LineString(ring.line).is_closed
    assert shapely.LinearRing(ring.line).is_ccw


def test_spot_heights_mark_the_summit_and_help_the_map_read_true():
    drawn = relief(1000)
    assert drawn.spot_heights[drawn.spot_heights[:, 2].argmax()] == pytest.approx([*TOP, 60.2], abs=1e-6)
    plan = TOP + np.random.default_rng(0).uniform(-30, 30, (50, 2))
    assert np.abs(relief_heights(drawn, plan) - hill(plan)).max() < 0.07
    assert np.isnan(relief_heights(drawn, TOP[None] + 500)).all()


@pytest.mark.parametrize("drawn", [relief(1000), Relief((), np.zeros((0, 3)))], ids=["hill", "empty"])
def test_files(tmp_path, drawn):
    write_geopackage(drawn, resolve_crs("EPSG:4527"), tmp_path / "a.gpkg")
    write_dxf(drawn, 500, tmp_path / "a.dxf")
    meta, _, _, fields = pyogrio.raw.read(tmp_path / "a.gpkg", layer="contours")
    assert (meta["crs"], meta["fields"][0]) == ("EPSG:4527", "height")
    assert fields[0].tolist() == [contour.height for contour in drawn.contours]
    assert pyogrio.read_info(tmp_path / "a.gpkg", layer="spot_heights")["features"] == len(drawn.spot_heights)
    drawing = ezdxf.readfile(tmp_path / "a.dxf")
    assert not drawing.audit().has_errors
    lines = drawing.modelspace().query("LWPOLYLINE[layer=='DGX']")
    assert len(lines) == len(drawn.contours)
    for line in lines:
        assert np.abs(hill(np.array(line.get_points("xy"))) - line.dxf.elevation).max() < 0.01
