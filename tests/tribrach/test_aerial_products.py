import csv
import json
import re

import laspy
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from scipy import ndimage

from tests import truth
from tribrach.demo.flight import CHECK_NAMES, ORIGIN, Flight

TARGETS = {"check plan": 0.5, "check height": 1, "dsm": 2, "dem": 3, "dem under buildings": 3, "dom targets": 1}


def assert_accurate(site, out):
    errors = truth.all_errors(out, site.flight, site.flown)
    assert {name: error for name, error in errors.items() if not 0.01 < error <= TARGETS[name]} == {}


def test_the_block_passes_and_is_as_accurate_as_promised(site, finished):
    assert (finished.status, finished.report["verdict"], finished.report["warnings"]) == (0, "pass", [])
    assert_accurate(site, finished.out)


def test_steep_ground_flown_irregularly_with_no_positions(render):
    site = render(
        Flight(strips=3, photos_per_strip=5, width=720, ground_pixel=0.08, relief=3, wander=3, has_gps=False, seed=5)
    )
    outcome = site.run(site.folder / "out", until="all", workers=2)
    assert outcome.report["block"]["oriented"] == 15
    assert_accurate(site, outcome.out)


def test_flat_ground_in_shuffled_order_with_no_positions(render):
    site = render(
        Flight(strips=3, photos_per_strip=5, width=640, ground_pixel=0.03, relief=0, wander=4, has_gps=False, seed=7)
    )
    marks = (site.folder / "marks.csv").read_text("gbk")
    photos = sorted((site.folder / "photos").iterdir())
    for photo, number in zip(photos, np.random.default_rng(0).permutation(15), strict=True):
        marks = marks.replace(photo.name, photo.rename(photo.with_name(f"{number}.jpg")).name)
    (site.folder / "marks.csv").write_text(marks, "gbk")
    outcome = site.run(site.folder / "out", gcp_sd_plan=0.004, gcp_sd_height=0.004)
    assert outcome.report["block"]["oriented"] == 15
    errors = truth.check_point_errors(outcome.out, site.flight)
    assert errors["check plan"] < 0.5
    assert errors["check height"] < 1


def test_the_json_keeps_its_contract(finished):
    report = finished.report
    assert report == json.loads((finished.out / "report.json").read_text("utf-8"))
    assert report.keys() >= {"format", "verdict", "checks", "warnings", "block"}
    assert report["block"].keys() >= {"photos", "oriented", "sigma0", "reprojection_rms_px", "points", "rejected"}
    assert all(
        check.keys() >= {"id", "standard", "clause", "value", "limit", "unit", "status"} for check in report["checks"]
    )
    assert {check["clause"] for check in report["checks"]} >= {"9.2.1-1", "9.5.3", "9.5.4", "9.5.5", "5.1.6"}
    assert tuple(point["name"] for point in report["block"]["points"] if point["role"] == "check") == CHECK_NAMES


@pytest.mark.parametrize(("name", "cell"), [("dem.tif", 1.0), ("dom.tif", 0.1), ("dsm.tif", 0.1)])
def test_rasters_are_cogs_at_the_standards_spacing_with_no_holes(finished, name, cell):
    with rasterio.open(finished.out / name) as raster:
        assert (raster.res, raster.crs.to_epsg()) == ((cell, cell), 4527)
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        covered = raster.dataset_mask() > 0
    assert covered.mean() > 0.6
    assert (ndimage.binary_fill_holes(covered) == covered).all()


def test_the_cloud_is_coloured_classified_and_true(site, finished):
    cloud = laspy.read(finished.out / "dense.laz")
    east, north, height = (cloud.xyz - ORIGIN).T
    assert cloud.header.parse_crs().to_epsg() == 4527
    assert np.median(np.abs(height - site.flown.scene.surface(east, north))) < site.flight.ground_pixel / 2
    assert np.mean((cloud.classification == 2) == (height - site.flown.scene.terrain(east, north) < 0.3)) > 0.99
    assert np.mean(cloud.green) > np.mean(cloud.blue) > 256 * 40


def test_contours_follow_the_true_terrain(site, finished):
    for layer in ("contours", "spot_heights"):
        geometry = pyogrio.raw.read(finished.out / "dlg.gpkg", layer=layer)[2]
        east, north, height = (shapely.get_coordinates(shapely.from_wkb(geometry), include_z=True) - ORIGIN).T
        assert truth.rms(height - site.flown.scene.terrain(east, north)) < site.flight.ground_pixel


def test_orientation_and_calibration_are_true_and_can_be_fed_back(site, finished, rerun):
    with (finished.out / "orientation.csv").open(encoding="utf-8-sig") as file:
        centres = [[float(row[axis]) for axis in ("east", "north", "height")] for row in csv.DictReader(file)]
    assert np.abs(centres - ORIGIN - site.flown.centres).max() < 0.1
    camera = finished.report["block"]["cameras"][0]
    assert (camera["focal"], camera["k1"]) == pytest.approx(
        (site.flown.lens.matrix[0, 0], site.flown.lens.distortion[0]), rel=0.01
    )

    files = {"pos": finished.out / "orientation.csv", "camera": finished.out / "calibration.toml"}
    outcome = rerun(**files, check=",".join(site.flown.targets))
    assert outcome.report["verdict"] == "pass"
    assert truth.check_point_errors(outcome.out, site.flight)["check plan"] < 0.5


def test_the_page_is_self_contained_and_in_one_language(finished, rerun):
    english = (finished.out / "report.html").read_text("utf-8")
    chinese = (rerun(lang="zh", until="all").out / "report.html").read_text("utf-8")
    for page in (english, chinese):
        assert not re.search(r"""(src|href)="(?!data:)|<script""", page)
        assert page.count("<img") > 50
    assert english.index(">Pass<") < english.index("<h2>")
    assert "合格" in chinese
    assert "Pass" not in re.sub(r'src="[^"]*"', "", chinese)
