import re

import ezdxf
import laspy
import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely

# A quarter turn clockwise and a shift: (east, north) becomes (1000 + north, 5000 - east).
SAVED = 'format = 1\nmodel = "plane"\nshift = [1000, 5000, 0]\nscale_ppm = 0\nrotation_arcsec = [0, 0, 324000]\n'


@pytest.mark.parametrize(
    ("old", "new", "flags", "scale", "rotation", "sigma0"),
    [
        ("beijing54.txt", "xian80.txt", "--axes ne", 3.6835, [0, 0, 0.2581], 9.32),
        ("beijing54.txt", "city.txt", "--axes ne", -109.4045, [0, 0, -1241.9872], 159.49),
        ("local8.xyz", "zone36_8.xyz", "--axes ne", -11.7214, [0, 0, 1705.0365], 24.42),
        ("ecef6_from.xyz", "ecef6_to.xyz", "--model space", 0.5960, [2.8612, 3.4219, -4.6774], 27.5),
    ],
)
def test_real_common_points(command, data, old, new, flags, scale, rotation, sigma0):
    report = command(f"control transform {flags}", *(data(f"control/common-points/{name}") for name in (old, new)))
    assert report["transformation"]["scale_ppm"] == pytest.approx(scale, abs=2e-4)
    assert report["transformation"]["rotation_arcsec"] == pytest.approx(rotation, abs=2e-4)
    assert 1000 * report["fit"]["sigma0"] == pytest.approx(sigma0, abs=0.05)


def test_a_bad_common_point_is_named(command, data, write):
    old, new = (data(f"control/common-points/{name}.txt") for name in ("beijing54", "xian80"))
    report = command("control transform --axes ne", old, write(new.read_text().replace("422112.671", "422112.971")))
    assert (report["fit"]["bad"][0], report["verdict"]) == ("C2", "fail")


@pytest.mark.parametrize("flags", ["", "--model space --source EPSG:4548 --crs EPSG:4548"])
def test_a_file_far_from_the_common_points_cannot_pass(command, write, tmp_path, flags):
    def table(name, places, shift=0):
        rows = (f"P{at},{500_000 + east + shift},{4_000_000 + north},1500" for at, (east, north) in enumerate(places))
        return write("\n".join(["name,east,north,height", *rows]), name)

    common = [(-300, -400), (300, -400), (300, 400), (-300, 400), (0, 0), (0, 100)]
    ends = table("old.csv", common), table("new.csv", common, 2)
    near, far = table("near.csv", [(0, 900)]), table("far.csv", [(0, 0), (0, 5017)])
    assert command(f"control transform {flags}", *ends, "--apply", near)["verdict"] == "pass"
    report = command(f"control transform {flags}", *ends, "--apply", far)
    assert report["verdict"] == "incomplete"
    assert re.search(r"far\.csv: It reaches 5,00\d m", report["warnings"][0])
    saved = write((tmp_path / "out/transformation.toml").read_text("utf-8"), "saved.toml")
    assert command("control transform", saved, "--apply", far)["warnings"] == report["warnings"]


@pytest.fixture
def apply(command, write, tmp_path):
    def run(path):
        assert "error" not in command("control transform", write(SAVED, "saved.toml"), "--apply", path)
        return tmp_path / "out" / path.name

    return run


def test_points_move(apply, write):
    assert "A,1020.0000,4990.0000,3.0000" in apply(write("name,east,north,height\nA,10,20,3")).read_text("utf-8-sig")


def test_a_cloud_moves_with_its_attributes(apply, tmp_path):
    cloud = laspy.create(point_format=6, file_version="1.4")
    cloud.x, cloud.y, cloud.z, cloud.classification = np.array([[10, 11], [20, 22], [3, 4], [2, 6]])
    cloud.write(tmp_path / "cloud.laz")
    moved = laspy.read(apply(tmp_path / "cloud.laz"))
    assert moved.xyz == pytest.approx(np.array([[1020, 4990, 3], [1022, 4989, 4]]))
    assert (list(moved.classification), list(moved.header.maxs)) == ([2, 6], [1022, 4990, 4])


def test_a_raster_moves(apply, tmp_path):
    place = {"transform": rasterio.Affine(1, 0, 0, 0, -1, 30), "dtype": "float32"}
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 40, 30, 1, **place) as raster:
        raster.write(np.add.outer(100 * (29.5 - np.arange(30)), np.arange(40) + 0.5), 1)
    with rasterio.open(apply(tmp_path / "dem.tif")) as moved:
        assert next(moved.sample([(1020.5, 4989.5)])) == pytest.approx(100 * 20.5 + 10.5, abs=0.01)


def test_vectors_and_drawings_move(apply, tmp_path):
    geometry = shapely.to_wkb([shapely.Point(10, 20, 3)])
    names = [np.array(["井"], object)]
    pyogrio.raw.write(tmp_path / "map.gpkg", geometry, names, ["name"], geometry_type="Point Z", crs="EPSG:4548")
    _, _, moved, fields = pyogrio.raw.read(apply(tmp_path / "map.gpkg"))
    assert (shapely.from_wkb(moved[0]).coords[0], fields[0][0]) == (pytest.approx((1020, 4990, 3)), "井")

    drawing = ezdxf.new()
    drawing.modelspace().add_circle((10, 20, 3), 2)
    drawing.saveas(tmp_path / "map.dxf")
    (circle,) = ezdxf.readfile(apply(tmp_path / "map.dxf")).modelspace()
    assert (*circle.dxf.center, circle.dxf.radius) == pytest.approx((1020, 4990, 3, 2))


def test_conversions_agree_with_dynadjust(command, write):
    points = write("name,X,Y,Z\nA,-4250323.8170,2871048.6836,-3778696.0452")
    (point,) = command("control convert --geocentric in --crs EPSG:4490", points)["points"]
    published = (145 + 57 / 60 + 41.00692 / 3600, -(36 + 33 / 60 + 48.25351 / 3600))
    assert (point["east"], point["north"]) == pytest.approx(published, abs=3e-9)
    assert point["height"] == pytest.approx(181.3005, abs=2e-4)


def test_advice_on_a_grid_holds_when_it_is_taken(command, write):
    points = write("name,longitude,latitude,height\nA,103.30,36.05,1520\nB,103.40,36.10,1580")
    report = command("control convert --source EPSG:4490 --crs cgcs2000:102", points)
    assert report["checks"]["grid.distortion"]["status"] == "warn"
    best = report["advice"][-1]
    taken = command(
        f"control convert --source EPSG:4490 --crs cgcs2000:cm={best['meridian']},height={best['height']}", points
    )
    assert taken["checks"]["grid.distortion"]["value"] == pytest.approx(best["distortion_ppm"], abs=0.5)
    assert taken["checks"]["grid.distortion"]["status"] == "pass"
