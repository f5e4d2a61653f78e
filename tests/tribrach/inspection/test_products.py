"""Each kind of product, with planted errors just inside and just outside its limit."""

import cv2
import ezdxf
import laspy
import numpy as np
import pytest
import rasterio
import trimesh
from scipy.spatial import cKDTree

from tests.tribrach.inspection.conftest import ORIGIN, ground, scatter

EITHER_SIDE = pytest.mark.parametrize(("share", "verdict"), [(0.98, "pass"), (1.02, "fail")])


def outcome(report, axis):
    return report["verdict"], report["accuracy"]["used"], report["accuracy"][f"rmse_{axis}"]


@pytest.mark.parametrize(
    ("name", "driver", "share", "verdict"),
    [("a.tif", "GTiff", 0.999, "pass"), ("a.img", "HFA", 1.001, "fail"), ("a.asc", "AAIGrid", 0.999, "pass")],
)
def test_a_dem(inspect, dem, places, listed, name, driver, share, verdict):
    errors = scatter(share / 6, 1)
    report = inspect(dem(name, driver=driver), "--points", listed(places - errors * (0, 0, 1)))
    assert outcome(report, "height") == (verdict, 36, pytest.approx(share / 6, abs=2e-5))
    assert [one["d_height"] for one in report["accuracy"]["products"][0]["points"]] == pytest.approx(
        errors[:, 0], abs=1e-4
    )


@EITHER_SIDE
def test_a_cloud(inspect, places, listed, tmp_path, share, verdict):
    plan, header = ORIGIN[:2] + np.random.default_rng(0).uniform(0, 50, (45_000, 2)), laspy.LasHeader(point_format=1)
    header.offsets, header.scales = ORIGIN, np.full(3, 1e-4)
    cloud = laspy.LasData(header)
    is_tree = np.arange(len(plan)) % 9 == 0
    cloud.xyz, cloud.classification = np.column_stack([plan, ground(*plan.T) + 5 * is_tree]), np.where(is_tree, 5, 2)
    cloud.write(tmp_path / "a.laz")
    near = ORIGIN[:2] + (places - ORIGIN)[:, :2] / 4
    points = np.column_stack([near, ground(*near.T) - scatter(0.15 * share, 1)[:, 0]])
    report = inspect(tmp_path / "a.laz", "--points", listed(points))
    assert outcome(report, "height") == (verdict, 36, pytest.approx(0.15 * share, abs=1e-4))


@EITHER_SIDE
def test_a_dom_with_a_world_file(inspect, places, listed, write, tmp_path, share, verdict):
    shown = (places - ORIGIN)[:, :2] / 4
    fine = np.full((4000, 4000), 110, np.uint8)
    for column, row in np.round((shown * (1, -1) + (0, 50)) * 80).astype(int):
        fine[row - 40 : row + 40, column - 40 : column + 40] = np.kron([[20, 240], [240, 20]], np.ones((40, 40)))
    picture = cv2.GaussianBlur(cv2.resize(fine, (1000, 1000), interpolation=cv2.INTER_AREA), (0, 0), 0.7)
    cv2.imwrite(str(tmp_path / "dom.png"), np.dstack([picture] * 3))
    write("0.05\n0\n0\n-0.05\n500000.025\n4100049.975\n", "dom.pgw")
    points = listed(ORIGIN[:2] + shown - scatter(0.4 * share, 2))
    found = outcome(inspect(tmp_path / "dom.png", "--points", points), "plan")
    assert found == (verdict, 36, pytest.approx(0.4 * share, abs=0.003))
    picked = inspect(tmp_path / "dom.png", "--points", points, "--picks", listed(ORIGIN[:2] + shown, "picks.csv"))
    assert outcome(picked, "plan") == (verdict, 36, pytest.approx(0.4 * share, abs=1e-5))


@EITHER_SIDE
def test_a_drawing_from_cad(inspect, places, listed, write, tmp_path, share, verdict):
    document = ezdxf.new()
    for east, north, _ in places:
        corners = [(east, north), (east + 12, north), (east + 12, north + 8), (east, north + 8)]
        document.modelspace().add_lwpolyline(corners, close=True, dxfattribs={"layer": "JMD"})
    for level in np.arange(49.5, 57, 0.5):
        ends = [(ORIGIN[0] + east, ORIGIN[1] + (level - 50 - 0.01 * east) / 0.02) for east in (0, 200)]
        document.modelspace().add_lwpolyline(ends, dxfattribs={"layer": "DGX", "elevation": level})
    document.saveas(tmp_path / "a.dxf")
    plan = places[:, :2] - scatter(0.4 * share, 2)
    points = listed(np.column_stack([plan, ground(*plan.T) - scatter(0.1, 1)[:, 0]]))
    tapes = write("from,to,distance(mm)\n" + "\n".join(f"P{n},P{n + 6},32200" for n in range(30)), "tapes.csv")
    report = inspect(tmp_path / "a.dxf", "--points", points, "--distances", tapes)
    assert outcome(report, "plan") == (verdict, 36, pytest.approx(0.4 * share, abs=1e-5))
    assert report["accuracy"]["rmse_height"] == pytest.approx(0.1, abs=1e-4)
    assert report["checks"]["dlg.distance_rmse"]["value"] == pytest.approx(0.2)


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!"])
def test_a_distance_that_is_no_number_is_not_passed_over(inspect, places, listed, write, tmp_path, cell):
    document = ezdxf.new()
    for east, north, _ in places:
        document.modelspace().add_lwpolyline([(east, north), (east + 12, north)], dxfattribs={"layer": "JMD"})
    document.saveas(tmp_path / "a.dxf")
    points, tapes = listed(places[:, :2]), write(f"from, to, distance\nP0, P6, 32\nP1, P7, {cell}\n", "tapes.csv")
    report = inspect(tmp_path / "a.dxf", "--points", points, "--picks", points, "--distances", tapes)
    assert "line 3: Column 3 should hold a number" in report["error"]


@EITHER_SIDE
def test_a_model(inspect, places, listed, tmp_path, share, verdict):
    trimesh.creation.box((200, 200, 10)).apply_translation((100, 100, 5)).export(tmp_path / "a.obj")
    points = np.column_stack([(places - ORIGIN)[:, :2], 10 + scatter(0.05 * share, 1)])
    report = inspect(tmp_path / "a.obj", "--points", listed(points), "--crs", "local")
    assert outcome(report, "space") == (verdict, 36, pytest.approx(0.05 * share, abs=1e-5))


@EITHER_SIDE
def test_a_table_of_triangulated_points(inspect, places, listed, share, verdict):
    errors = np.hstack([scatter(0.175 / 2 * share, 2), scatter(0.03, 1)])
    report = inspect(listed(places + errors, "at.csv"), "--points", listed(places))
    assert outcome(report, "plan") == (verdict, 36, pytest.approx(0.175 / 2 * share, abs=1e-5))


def test_a_folder_of_sheets_with_a_step_a_hole_and_a_spike(inspect, dem, places, listed):
    def flawed(heights):
        heights[100:104, 100:104], heights[200, 200] = np.nan, 90
        return heights + 0.3

    dem("sheets/4100.00-500.00.tif", size=(250, 250))
    folder = dem("sheets/4100.00-500.25.tif", flawed, 250, (250, 250)).parent
    dem("sheets/4100.00-501.00.tif", west=500, size=(50, 50))
    report = inspect(folder, "--points", listed(places))
    checks = report["checks"]
    assert (checks["dem.edges"]["value"], checks["dem.edges"]["status"]) == (pytest.approx(0.3, abs=1e-3), "fail")
    assert (checks["dem.holes"]["value"], checks["dem.spikes"]["value"]) == (1, 1)
    assert (report["spikes"][0]["east"], report["spikes"][0]["north"]) == (500_350.25, 4_100_149.75)
    assert "4100.00-501.00.tif" in checks["dem.extents"]["reason"]


def test_a_better_surface_as_the_reference(inspect, dem):
    product, better = dem(change=lambda heights: heights + 0.12), dem("better.tif")
    assert inspect(product, "--reference", better)["accuracy"]["rmse_height"] == pytest.approx(0.12, abs=1e-4)
    assert "the product itself" in inspect(product, "--reference", product)["error"]


def test_a_foreign_dem(command, data, listed):
    with rasterio.open(data("aerial/ngi/dem.tif")) as source:
        heights = source.read(1)
        rows, columns = np.argwhere(np.isfinite(heights))[:: np.isfinite(heights).sum() // 36][:36].T
        points = np.column_stack([*source.xy(rows, columns), heights[rows, columns] - scatter(1.5, 1)[:, 0]])
    report = command("inspect --scale 5000", data("aerial/ngi/dem.tif"), "--points", listed(points))
    assert (report["accuracy"]["used"], report["accuracy"]["rmse_height"]) == (36, pytest.approx(1.5, abs=1e-3))
    assert (report["checks"]["dem.spacing"]["value"], report["verdict"]) == (24, "fail")


@pytest.mark.parametrize("name", ["cloud/als_ahn3_delft", "aerial/brighton_beach/model.laz"])
def test_foreign_clouds(command, data, listed, name):
    """The points are the cloud's own, on smooth ground, with errors added."""
    clouds = [laspy.read(path) for path in ([data(name)] if data(name).is_file() else data(name).glob("*.laz"))]
    points, kinds = np.vstack([one.xyz for one in clouds]), np.concatenate([one.classification for one in clouds])
    points = points[kinds == 2] if (kinds == 2).any() else points[points[:, 2] < np.percentile(points[:, 2], 40)]
    some = np.random.default_rng(0).choice(points, 400)
    smooth = some[np.argsort(points[cKDTree(points[:, :2]).query(some[:, :2], 30)[1], 2].std(axis=1))[:200:5][:36]]
    report = command(
        "inspect --scale 1000 --terrain flat --workers 1",
        data(name),
        "--points",
        listed(smooth - scatter(0.1, 1) * (0, 0, 1)),
    )
    assert report["accuracy"]["used"] >= 34
    assert report["accuracy"]["rmse_height"] == pytest.approx(0.1, abs=0.01)
