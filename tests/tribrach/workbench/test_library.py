"""What the workbench asks of the libraries, against known truth."""

import laspy
import numpy as np
import pytest
import rasterio
import shapely
from rasterio.transform import Affine
from scipy.spatial.transform import Rotation

from mapping.dem.measuring import volume
from mapping.screen import raster_tile, tile_grid
from photogram.block import View
from photogram.camera import Camera
from photogram.formats.ground import read_marked_points
from photogram.formats.photos import PhotoIndex
from photogram.stereoscope import Stereoscope
from pointcloud.formats.detail import DetailedCloud
from tribrach.lines.aerial.ground import with_edits
from tribrach.stages.edits import Edits
from tribrach.workbench.places import place_of


@pytest.mark.parametrize("zoom", [1, 3, 5])
def test_a_tile_shows_a_spot_where_it_is(tmp_path, zoom):
    west, north, cell, spot = 39_500_300.3, 4_100_200.7, 0.1, np.array([39_500_324.0, 4_100_168.0])
    eastings, northings = west + cell * (np.arange(501) + 0.5), north - cell * (np.arange(499)[:, None] + 0.5)
    glow = (255 * np.exp(-((eastings - spot[0]) ** 2 + (northings - spot[1]) ** 2) / 2)).astype(np.uint8)
    place = {"transform": Affine(cell, 0, west, 0, -cell, north), "count": 3, "dtype": "uint8"}
    with rasterio.open(tmp_path / "dom.tif", "w", "GTiff", 501, 499, **place) as target:
        target.write(np.stack([glow] * 3))
    tile = tile_grid(zoom, *(spot * (1, -1) * 2**zoom // 512).astype(int).tolist(), 512)
    weights = raster_tile(tmp_path / "dom.tif", tile)[..., 0].ravel()
    found = np.average(tile.centres().reshape(-1, 2) - spot, axis=0, weights=weights)
    assert np.abs(found).max() < max(0.15 * tile.cell, 0.01)


def test_the_volume_of_a_cone():
    found = volume(shapely.Point(0, 0).buffer(10, 256), lambda plan: 106 - 0.6 * np.hypot(*plan.T))
    assert (found.level, found.cut, found.fill) == pytest.approx((100, np.pi * 100 * 2, 0), abs=0.5)


def test_a_stereo_pair_shows_a_point_on_one_row():
    class Dot:
        levels = range(1)

        def __init__(self, pixel):
            self.pixel = pixel

        def read(self, level, rows, columns):
            distance = np.linalg.norm(np.dstack(np.mgrid[columns, rows]) - self.pixel, axis=2).T
            return np.dstack([255 * np.exp(-(distance**2) / 8)] * 3).astype(np.uint8)

    camera = Camera(1000, 750, 900, 505, 370, k1=-0.07)
    poses = (((183, -2, 80), (0, 0, 100)), ((178, 3, -95), (22, 9, 103)))
    views = [
        View(camera, Rotation.from_euler("xyz", turn, True).as_matrix(), np.array(at, float)) for turn, at in poses
    ]
    aim, roof, size = np.array([10.0, 5, 0]), np.array([13.0, 1, 12]), (301, 301)
    scope, found = Stereoscope.aimed(*views, aim, 1.5, size), []
    for side, view in enumerate(views):
        crop = scope.crop(side, view, Dot(view.pixels_from_world(roof)), size)[..., 0]
        found.append(np.average(np.mgrid[:301, :301].reshape(2, -1), axis=1, weights=crop.ravel())[::-1])
        assert found[side] == pytest.approx(scope.pixels_from_world(side, roof), abs=0.1)
        assert scope.pixels_from_world(side, aim) == pytest.approx((150, 150))
    assert found[0][1] == pytest.approx(found[1][1], abs=0.1)
    # What is nearer lies further right in the left picture.
    assert found[0][0] > found[1][0] + 20


def test_a_cloud_gives_more_detail_near_the_eye_and_all_of_a_slice(tmp_path):
    truth = np.random.default_rng(0).uniform((500_000, 4_100_000, 50), (500_400, 4_100_400, 51), (120_000, 3)).round(2)
    for at, part in enumerate(np.split(truth, 2)):
        las = laspy.create(point_format=1)
        las.header.offsets = truth[0].round()
        las.xyz = part
        las.write(tmp_path / f"{at}.laz")
    paths = sorted(tmp_path.glob("*.laz"))
    next(DetailedCloud(paths, tmp_path / "index").build())
    cloud = DetailedCloud(paths, tmp_path / "index")
    assert (cloud.built, len(cloud.glance) > 0) == (0, True)
    list(cloud.build())

    looking_east = np.array([[1.0, 0, 0, 100]])
    east = cloud.seen_from(np.array([-100.0, 0, 30]), looking_east, 20_000)["place"][:, 0]
    assert len(east) == pytest.approx(20_000, rel=0.02)
    behind, near, far = (((east > low) & (east < low + 40)).sum() for low in (-200, -90, 150))
    assert near > 3 * far > 9 * behind > 0

    area = shapely.LineString([(-150, -100), (120, 60)]).buffer(3.0001)
    inside = truth[shapely.contains_xy(area, *(truth - cloud.origin).T[:2])]
    assert np.sort(cloud.within(area, 100_000)["place"] + cloud.origin, 0) == pytest.approx(
        np.sort(inside, 0), abs=1e-3
    )


def test_edits_replace_marks_under_any_name_of_their_photo_and_switch_roles(tmp_path):
    rows = ("500000 4100000 50 10 10 a.jpg A", "500000 4100000 50 20 20 b.jpg A", "500050 4100050 50 30 30 a.jpg B")
    (tmp_path / "gcp_list.txt").write_text("\n".join(["EPSG:4548", *rows]))
    edits = Edits(tmp_path)
    moved, removed = {"photo": "day/A.JPG", "pixel": [11, 12]}, {"photo": "day/B.JPG", "pixel": None}
    marks = [("mark", one["photo"], one | {"point": "A"}) for one in (moved, removed)]
    edits.apply(0, [*marks, ("role", "A", "check"), ("role", "B", "control"), ("role", "gone", "check")])
    given, index = (
        read_marked_points(tmp_path / "gcp_list.txt", None, None, None),
        PhotoIndex(["day/A.JPG", "day/B.JPG"]),
    )
    marked, checks, notices = with_edits(given, ("B",), index, edits)
    assert {(mark.point, mark.pixel) for mark in marked.marks} == {("A", (11, 12)), ("B", (30, 30))}
    assert (checks, marked.points.checks, len(notices)) == ((), {"A"}, 3)
    edits.undo(1)
    assert with_edits(given, ("B",), index, edits) == (given, ("B",), [])


@pytest.mark.parametrize(
    ("check", "place"),
    [
        ({"id": "check.height"}, [3, 30]),
        ({"id": "control.plan"}, [1, 10]),
        ({"id": "dem.height_rmse"}, [2, 20]),
        ({"id": "flight.tilt", "title": "像片倾角（a.jpg）"}, [7, 70]),
        ({"id": "cloud.voids", "reason": "主要位于 X=4100044、Y=500098 附近。"}, [500098, 4100044]),
        ({"id": "cloud.voids", "reason": "most of it near north -44, east 98."}, [98, -44]),
        ({"id": "dem.spacing"}, None),
    ],
)
def test_a_check_leads_to_its_place(check, place):
    points = [
        {"name": "A", "role": "control", "east": 1, "north": 10, "d_east": 0.1, "d_height": 9},
        {"name": "B", "role": "check", "east": 2, "north": 20, "d_east": 0.5, "d_height": 0.1, "dem_d_height": 0.4},
        {"name": "C", "role": "check", "east": 3, "north": 30, "d_height": -0.3, "dem_d_height": None},
    ]
    report = {"orientations": [{"photo": "a.jpg", "east": 7, "north": 70}]}
    assert place_of({"title": "", "reason": None, "value": 1} | check, report, points) == place
