import numpy as np
import pytest
from pyproj import CRS, Geod, Transformer

from control import InputError
from control.geodesy import Grid, SiteFrame, resolve_crs
from control.geodesy.crs import convert


@pytest.mark.parametrize(
    ("spec", "code"),
    [
        ("cgcs2000:117", 4548),
        ("CGCS2000:zone=39", 4527),
        ("cgcs2000:20", 4498),
        ("西安80：117", 2384),
        ("beijing54:zone=39", 2415),
        ("WGS84 UTM 17N", 32617),
        ("PUWG1992", 2180),
        ("4548", 4548),
        (CRS.from_epsg(4548).to_wkt(), 4548),
    ],
)
def test_names_of_systems(spec, code):
    assert resolve_crs(spec).crs.to_epsg() == code


@pytest.mark.parametrize("spec", ["China", "EPSG:4978", "cgcs2000:zone=99", "", "Survey / 2024"])
def test_what_is_no_map_system(spec):
    with pytest.raises(InputError):
        resolve_crs(spec)


def test_a_projection_height_makes_grid_lengths_true_at_that_height():
    frame = SiteFrame(resolve_crs("cgcs2000:cm=103.5,height=2000"), (500000, 3000000))
    a, b = frame.site_from_grid(np.array([[499500, 3000000, 2000.0], [500500, 3000000, 2000]]))
    assert np.linalg.norm(a - b) == pytest.approx(1000, abs=0.001)


def test_the_site_frame_has_true_lengths_and_curvature():
    frame = SiteFrame(resolve_crs("EPSG:4548"), (640000, 4100000))
    grid = np.array([[640000, 4100000, 0.0], [643000, 4104000, 0]])
    site = frame.site_from_grid(grid)
    longitude, latitude = Transformer.from_crs(4548, 4490, always_xy=True).transform(*grid.T[:2])
    length = Geod(ellps="GRS80").line_length(longitude, latitude)
    assert 5000 - length > 1
    assert np.linalg.norm(site[1] - site[0]) == pytest.approx(length, abs=0.001)
    assert site[1, 2] == pytest.approx(-(length**2) / 2 / 6.371e6, abs=0.01)
    np.testing.assert_allclose(frame.grid_from_site(site), grid, rtol=0, atol=1e-5)
    near = grid[1] + (60, -70, 15)
    np.testing.assert_allclose(
        (frame.site_from_grid_near(grid[1]) @ [*near, 1])[:3], frame.site_from_grid(near[None])[0], atol=0.001
    )


def test_an_unknown_datum_shift_is_never_silent():
    plan, source, target = np.array([[500300.0, 4100200]]), resolve_crs("xian80:117"), resolve_crs("cgcs2000:117")
    with pytest.raises(InputError, match="No datum shift"):
        convert(plan, source, target, None)
    assert "100 m" in convert(plan, source, target, None, rough=True)[1][0].say("en")


def test_a_change_of_zone_is_exact_and_needs_no_warning():
    moved, notices = convert(np.array([[500300.0, 4100200]]), resolve_crs("EPSG:4548"), resolve_crs("EPSG:4527"), None)
    np.testing.assert_allclose(moved, [[39500300, 4100200]], rtol=0, atol=1e-6)
    assert notices[0].remedy is None


def test_tiles_cover_a_grid_exactly_once():
    grid = Grid.covering((39500000.02, -7.3, 39500051.4, 12.0), 0.05)
    counts = np.zeros(grid.shape, int)
    for tile in grid.tiles(100):
        assert max(tile.shape) <= 100
        counts[grid.slices(tile)] += 1
        np.testing.assert_array_equal(tile.centres(), grid.centres()[grid.slices(tile)])
    assert (counts == 1).all()
    assert grid.bounds == (39500000.0, -7.3, 39500051.4, 12.0)
