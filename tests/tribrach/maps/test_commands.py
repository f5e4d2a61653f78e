import cv2
import numpy as np
import pypdfium2
import pytest
import rasterio
import shapely
from shapely import LineString, box

from control.formats.points import read_points
from control.geodesy.crs import resolve_crs
from mapping.dlg.features import Feature, load_catalogue
from mapping.dlg.files import read_map
from mapping.dlg.geopackage import write_geopackage
from tribrach.demo.flight import CRS

ORIGIN = np.array([500_000.0, 4_100_000.0])


def features_of(path):
    return read_map(path, load_catalogue()).features


@pytest.fixture
def drawn(tmp_path):
    def save(name, *features):
        placed = [f.shaped(shapely.transform(f.geometry, lambda plan: plan + ORIGIN)) for f in features]
        write_geopackage(placed, load_catalogue(), resolve_crs("EPSG:4548"), tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture
def cone(save_raster):
    """Of radius 80 m and height 8 m, on a plain at 50.2 m."""
    distances = np.hypot(*(np.mgrid[:400, :400] - 199.5)) / 2
    return save_raster("cone.tif", (50.2 + (8 - distances / 10).clip(0)).astype("f4"), 500_000, 4_100_200, 0.5)


def test_contours_of_a_foreign_dem(command, cone, tmp_path):
    report = command("map contours --scale 500 --interval 1 --workers 1", cone)
    assert (report["verdict"], report["map"]["sheets"]) == ("incomplete", ["4100.00-500.00"])
    contours = [f for f in features_of(tmp_path / "out/dlg.gpkg") if f.kind in ("contour", "index_contour")]
    assert {f.height for f in contours} >= set(range(51, 58))
    for contour in contours:
        radii = np.hypot(*(shapely.get_coordinates(contour.geometry) - ORIGIN - 100).T)
        assert np.abs(58.2 - radii / 10 - contour.height).max() < 1 / 6


def test_volumes(command, cone, write):
    assert command("map volume --level 50.2", cone)["volume"]["fill"] == pytest.approx(np.pi * 80**2 * 8 / 3, rel=1e-3)
    corners = [f"{e}{n},{ORIGIN[0] + e},{ORIGIN[1] + n},60" for e in (0, 100) for n in (0, 200)]
    found = command("map volume", cone, "--base", write("\n".join(["name,east,north,height", *corners])))["volume"]
    expected = (9.8 * 20_000 - np.pi * 80**2 * 8 / 6, 0, 20_000)
    assert (found["cut"], found["fill"], found["area_without_heights"]) == pytest.approx(expected, rel=3e-3)


def test_coded_points_from_cass(command, write, tmp_path):
    rows = [("F2", 10, 10), ("+", 30, 10), ("+", 30, 20), ("Z9", 40, 40)]
    rows += [("", east, north) for east in range(0, 61, 15) for north in range(0, 61, 15)]
    text = "\n".join(
        f"{n},{code},{ORIGIN[0] + e},{ORIGIN[1] + y},{50.1 + e / 20}" for n, (code, e, y) in enumerate(rows)
    )
    report = command("map features --scale 500 --interval 1 --workers 1", write(text, "碎部.dat", "gbk"))
    features = features_of(tmp_path / "out/dlg.dxf")
    assert [f.geometry.area for f in features if f.kind == "building"] == [200]
    levels = {f.height: 50.1 + (f.geometry.centroid.x - ORIGIN[0]) / 20 for f in features if f.kind == "contour"}
    assert levels == pytest.approx({51: 51, 52: 52, 53: 53}, abs=1 / 6)
    assert [(one["fault"], one["east"]) for one in report["faults"]] == [("unknown", ORIGIN[0] + 40)]


@pytest.mark.parametrize(("miss", "status"), [(1.1, "pass"), (1.2, "fail")])
def test_two_sheets_are_joined_at_their_edge(command, drawn, tmp_path, miss, status):
    """2√2 times 0.8 mm at 1:500 is 1.13 m."""
    west = drawn("a.gpkg", Feature("wall", LineString([(100, 90), (250, 100)])))
    east = drawn("b.gpkg", Feature("wall", LineString([(250, 100 + miss), (300, 90)])))
    report = command("map sheets --scale 500 --workers 1 --to shp,geojson", west, east, "--since", west)
    assert (report["checks"]["dlg.edges"]["status"], report["changes"]["added"] + report["changes"]["changed"] > 0) == (
        status,
        True,
    )
    first, second = (features_of(path)[0].geometry for path in sorted((tmp_path / "out/sheets").glob("*.dxf")))
    assert first.distance(second) == pytest.approx(0 if status == "pass" else miss, abs=0.05)


def test_a_printed_sheet_comes_back_from_a_warped_scan(command, drawn, tmp_path):
    waves = np.linspace(10, 240, 200)
    lines = [box(30, 30, 70, 55), box(160, 170, 185, 215), LineString(np.c_[waves, 120 + 15 * np.sin(waves / 20)])]
    path = drawn("a.gpkg", *(Feature("building", one) for one in lines[:2]), Feature("contour", lines[2], 51))
    command("map sheets --scale 500 --workers 1", path)
    page = pypdfium2.PdfDocument(tmp_path / "out/sheets/4100.00-500.00.pdf")[0].render(200 / 72).to_numpy()[..., :3]
    v, u = np.mgrid[-1 : 1 : page.shape[0] * 1j, -1 : 1 : page.shape[1] * 1j]
    # Turned, shrunk unevenly, and bowed by about a millimetre.
    bent = [(1.004 * u + 0.012 * v + 0.003 * v**2 + 0.002 * u * v), (0.997 * v - 0.012 * u + 0.003 * u**2)]
    maps = [((one + 1) / 2 * (size - 1)).astype("f4") for one, size in zip(bent, page.shape[1::-1], strict=True)]
    scan = cv2.GaussianBlur(cv2.remap(page, *maps, cv2.INTER_LINEAR, borderValue=(255,) * 3), (0, 0), 0.9)
    cv2.imwrite(
        str(tmp_path / "scan.jpg"),
        (0.9 * scan + np.random.default_rng(0).normal(0, 4, scan.shape)).clip(0, 255).astype("u1"),
    )
    report = command("map georeference --scale 500 --corner 500000,4100000 --workers 1", tmp_path / "scan.jpg")
    assert (report["checks"]["paper.grid"]["status"], len(report["crosses"])) == ("pass", 36)
    traced = shapely.union_all([f.geometry for f in features_of(tmp_path / "out/dlg.gpkg")])
    truth = shapely.points(shapely.get_coordinates(shapely.segmentize(lines, 1)) + ORIGIN)
    assert shapely.distance(truth, traced).max() < 0.3 * 0.5


def test_points_measured_in_photos(command, finished, site, tmp_path):
    report = command(
        "map measure --scale 1000 --sheet none --workers 1", finished.out, "--marks", site.folder / "marks.csv"
    )
    assert report["map"]["features"]["spot_height"] == len(finished.report["block"]["points"])
    found, true = (read_points(folder / "points.csv", resolve_crs(CRS)) for folder in (tmp_path / "out", site.folder))
    order = [true.names.index(name) for name in found.names]
    assert np.abs(found.coordinates - true.coordinates[order]).max() < 0.15


def test_an_orthophoto_on_another_surface(command, finished, site, tmp_path):
    command(
        "map dom --dom-resolution 0.1 --workers 1",
        finished.out,
        "--photos",
        site.folder / "photos",
        "--dem",
        finished.out / "dsm.tif",
    )
    with rasterio.open(tmp_path / "out/dom.tif") as again, rasterio.open(finished.out / "dom.tif") as first:
        east, north = first.xy(first.height // 2, first.width // 2)
        patches = [
            one.read(2, window=one.window(east - 20, north - 20, east + 20, north + 20), out_shape=(400, 400))
            for one in (again, first)
        ]
    assert np.corrcoef(*np.reshape(patches, (2, -1)))[0, 1] > 0.9


def test_a_drawing_takes_the_system_of_a_later_map(command, drawn, tmp_path):
    old = drawn("old.gpkg", Feature("building", box(10, 10, 30, 20)))
    command("map sheets --scale 500 --sheet none --workers 1", old)
    drawing = (tmp_path / "out").rename(tmp_path / "first") / "dlg.dxf"
    other = drawn("other.gpkg", Feature("building", box(50, 10, 70, 20)))
    report = command("map sheets --scale 500 --sheet none --workers 1", drawing, other)
    assert "EPSG:4548" in report["crs"]
    assert any("dlg.dxf" in note and "other.gpkg" in note for note in report["notes"])
    found = sorted(f.geometry.bounds[0] - ORIGIN[0] for f in features_of(tmp_path / "out/dlg.gpkg"))
    assert found == pytest.approx([10, 50])
    report = command("map sheets --scale 500 --sheet none --workers 1", drawing, "--since", old)
    assert report["changes"] == {"added": 0, "removed": 0, "changed": 0}


def test_an_input_is_left_as_it_is_also_among_earlier_products(command, drawn, tmp_path):
    old = drawn("old.gpkg", Feature("building", box(10, 10, 30, 20)))
    command("map sheets --scale 500 --workers 1", old)
    assert list(tmp_path.glob("old.*")) == [old]
    (sheet,) = (tmp_path / "out/sheets").glob("*.dxf")
    before = sheet.read_bytes()
    command("map sheets --scale 1000 --workers 1", sheet)
    assert sheet.read_bytes() == before


def test_no_volume_is_given_where_nothing_was_measured(command, cone, write):
    corners = [f"{e}{n},{ORIGIN[0] + e},{ORIGIN[1] - n},60" for e, n in ((0, 900), (50, 900), (50, 950))]
    far = write("\n".join(["name,east,north,height", *corners]))
    assert "No place has a height" in command("map volume --level 50 --boundary", far, cone)["error"]
    assert "No place has a height" in command("map volume --base", far, cone)["error"]
    assert "--crs" in command("map volume --base", write("EPSG:4548\n" + far.read_text(), "named.csv"), far)["error"]
