import laspy
import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from scipy import ndimage
from scipy.spatial import cKDTree

from tribrach.demo import strips
from tribrach.demo.strips import ORIGIN, Survey
from tribrach.lines.lidar import LidarOptions, run_lidar
from tribrach.stages import clouds

SMALL = Survey(size=(70, 90), density=5, swath=50, side_overlap=0.25, errors=((0, 0, 0, 0),))


def table(points, prefix="JC"):
    return "name,east,north,height\n" + "\n".join(
        f"{prefix}{n},{e},{north},{h}" for n, (e, north, h) in enumerate(points)
    )


def layer(path, name):
    meta, _, shapes, columns = pyogrio.raw.read(path, layer=name)
    return shapely.from_wkb(shapes), dict(zip(meta["fields"], columns, strict=True))


def raster(path):
    with rasterio.open(path) as source:
        rows, columns = np.indices(source.shape)
        return (
            source.read(1, masked=True),
            source.bounds.left + (columns + 0.5) * source.res[0],
            source.bounds.top - (rows + 0.5) * source.res[0],
        )


@pytest.fixture
def flown(tmp_path):
    return lambda survey=SMALL: strips.fly(survey, tmp_path / "航带")[0].parent


def test_a_village_against_its_truth(tmp_path):
    survey = Survey()
    strips.fly(survey, tmp_path)
    (tmp_path / "points.csv").write_text(table(strips.check_points(survey)))
    out = tmp_path / "out"
    report = run_lidar(LidarOptions(clouds=[tmp_path], points=tmp_path / "points.csv", workers=1, eave=0), out)
    assert (report["verdict"], report["scale"], report["map"]["sheets"][-1]) == ("pass", 500, "4100.00-500.00")
    assert [one["share"] for one in report["strips"]["overlaps"]] == pytest.approx([0.3, 0.3], abs=0.02)

    classified = [laspy.read(path) for path in (out / "classified").iterdir()]
    found, truth = (np.concatenate([cloud[name] for cloud in classified]) for name in ("classification", "user_data"))
    recall = {kind: np.mean(found[truth == kind] == kind) for kind in (2, 5, 6, 7, 9, 14, 18)}
    assert min(recall.values()) > 0.85
    assert not np.isin(found[np.isin(truth, (14, 15))], (7, 18)).any()

    dem, east, north = raster(out / "dem.tif")
    assert np.sqrt(np.mean((dem - strips.terrain(east - ORIGIN[0], north - ORIGIN[1])) ** 2)) < 0.05
    pond = np.hypot(east - ORIGIN[0] - 48, north - ORIGIN[1] - 30) < 15
    assert (np.ptp(dem[pond]), dem[pond].mean()) == pytest.approx((0, strips.WATER_LEVEL), abs=0.06)
    assert raster(out / "chm.tif")[0][
        np.hypot(east - ORIGIN[0] - 160, north - ORIGIN[1] - 66) < 5
    ].mean() == pytest.approx(9, abs=0.1)

    buildings, fields = layer(out / "dlg.gpkg", "buildings")
    assert len(buildings) == len(strips.HOUSES)
    for e, n, length, width, turn, eaves, pitch in strips.HOUSES:
        (at,) = np.flatnonzero(shapely.contains_xy(buildings, ORIGIN[0] + e, ORIGIN[1] + n))
        corners = (shapely.get_coordinates(buildings[at])[:-1] - ORIGIN[:2]) @ (1, 1j)
        true = (
            e + 1j * n + np.exp(1j * turn) * np.array([a * length + 1j * b * width for a in (-1, 1) for b in (-1, 1)])
        )
        assert (len(corners), np.abs(true[:, None] - corners).min(axis=1).max() < 0.3) == (4, True)
        assert eaves - 0.3 < fields["height"][at] < eaves + pitch * width + 0.3
    assert sorted(np.sqrt(shapely.area(layer(out / "dlg.gpkg", "tanks")[0]) / np.pi)) == pytest.approx([5, 7], abs=0.15)
    vertices = shapely.get_coordinates(layer(out / "dlg.gpkg", "contours")[0], include_z=True) - ORIGIN
    misses = np.abs(strips.terrain(*vertices.T[:2]) - vertices[:, 2])
    assert np.percentile(misses, 99) < 0.5 / 6
    for name, place, length in (("power_lines", 108, 170), ("scarps", 30.6, 40)):
        lines = layer(out / "dlg.gpkg", name)[0]
        assert shapely.length(lines).sum() > length
        assert np.abs(shapely.get_coordinates(lines)[:, 1] - ORIGIN[1] - place).max() < 1.2
    edges = shapely.get_coordinates(layer(out / "dlg.gpkg", "roads")[0]) - ORIGIN[:2]
    assert np.median(np.abs(np.abs(edges - (98, 100)) - (3, 3.5)).min(axis=1)) < 0.4


def test_planted_shifts_and_tilts_are_recovered_on_control(command, flown, write):
    errors = ((0.15, -0.1, 0.3, 1e-3), (-0.15, 0.1, 0.1, -8e-4))
    survey = Survey(size=(200, 150), density=6, swath=110, side_overlap=0.6, errors=errors)
    lines = command("cloud strips --workers 1", flown(survey), "--gcp", write(table(strips.check_points(survey))))[
        "strips"
    ]["lines"]
    found = -np.array([[line[key] for key in ("d_east", "d_north", "d_height", "tilt_north")] for line in lines])
    assert (np.abs(found - errors) < (0.05, 0.05, 0.012, 3e-4)).all()


def test_a_boresight_is_found_with_a_trajectory(command, flown):
    folder = flown(
        Survey(
            size=(200, 190),
            density=6,
            swath=110,
            side_overlap=0.6,
            errors=((0, 0, 0, 0),),
            boresight=(2e-3, -1.5e-3, 0),
        )
    )
    found = command("cloud strips --workers 1", folder, "--trajectory", folder / "trajectory.csv")["strips"]
    assert found["boresight_deg"][:2] == pytest.approx(np.degrees([-2e-3, 1.5e-3]), abs=0.02)
    assert max(pair["rms_after"] for pair in found["pairs"]) < 0.01


def test_delft(command, data, tmp_path):
    report = command("lidar --crs EPSG:7415 --scale 500 --sheet none --workers 1", data("cloud/als_ahn3_delft"))
    (pair,) = (pair for pair in report["strips"]["pairs"] if (pair["first"], pair["second"]) == ("57138", "57139"))
    assert (pair["offset_before"], report["verdict"]) == (pytest.approx(-0.030, abs=0.004), "fail")
    before, after = (
        laspy.read(folder / "ahn3_cropped_1.laz")
        for folder in (data("cloud/als_ahn3_delft"), tmp_path / "out/classified")
    )
    first, second = (after.xyz[(before.classification == 2) & (before.point_source_id == n)] for n in (57138, 57139))
    distances, near = cKDTree(first[:, :2]).query(second[:, :2])
    assert abs(np.median((second[:, 2] - first[near, 2])[distances < 0.2])) < 0.005
    assert overlap_with_roofs(data("cloud/als_ahn3_delft"), tmp_path / "out") >= 0.85


def overlap_with_roofs(folder, out):
    """The IoU of our outlines with the half-metre cells whose nearest building or ground point is a building's."""
    given = [laspy.read(path) for path in folder.glob("*.laz")]
    points, kinds = np.vstack([one.xyz for one in given]), np.concatenate([one.classification for one in given])
    cells = ((points[:, :2] - points[:, :2].min(axis=0)) / 0.5).astype(int)
    roofs = np.zeros(cells.max(axis=0) + 1, bool)
    roofs[tuple(cells[kinds == 6].T)] = True
    roofs |= ndimage.binary_closing(roofs)
    east, north = (np.indices(roofs.shape).T * 0.5 + 0.25 + points[:, :2].min(axis=0)).T
    ours = shapely.contains_xy(shapely.union_all(layer(out / "dlg.gpkg", "buildings")[0]), east, north)
    return (ours & roofs).sum() / (ours | roofs).sum()


def test_tiles_and_one_shuffled_file_give_the_same_result(data, tmp_path, monkeypatch):
    folder = data("cloud/als_ign_urban")
    tiles = [laspy.read(path) for path in sorted(folder.glob("*.laz"))]
    merged, order = laspy.LasData(tiles[0].header), np.random.default_rng(0).permutation(sum(map(len, tiles)))
    merged.points = laspy.ScaleAwarePointRecord(
        np.concatenate([tile.points.array for tile in tiles])[order],
        tiles[0].point_format,
        merged.header.scales,
        merged.header.offsets,
    )
    merged.xyz = np.vstack([tile.xyz for tile in tiles])[order]
    merged.write(tmp_path / "all.laz")
    run_lidar(LidarOptions(clouds=[folder], sheet="none", workers=1), tmp_path / "a")
    assert overlap_with_roofs(folder, tmp_path / "a") >= 0.85
    apart = np.concatenate([laspy.read(path).classification for path in sorted((tmp_path / "a/classified").iterdir())])
    # Parameters follow the density of each working tile, so other working tiles may change a few classes.
    for tile, least in ((clouds._POINTS_IN_A_TILE, 0.999), (300_000, 0.995)):
        monkeypatch.setattr(clouds, "_POINTS_IN_A_TILE", tile)
        out = tmp_path / str(tile)
        run_lidar(LidarOptions(clouds=[tmp_path / "all.laz"], sheet="none", workers=2), out)
        same = np.mean(apart[order] == laspy.read(out / "classified/all.laz").classification)
        first, second = (raster(folder / "dem.tif")[0] for folder in (tmp_path / "a", out))
        assert same >= least
        assert not second.mask[2:-2, 2:-2].any()
        assert np.percentile(np.abs(first - second).compressed(), 99) < 0.01


def test_nothing_passes_without_sound_check_points(command, flown, write, tmp_path):
    folder, points = flown(), strips.check_points(SMALL, 8)

    def run(rows, *more):
        return command(
            "lidar --scale 1000 --terrain flat --sheet none --workers 1", folder, "--points", write(table(rows)), *more
        )

    assert run(points)["verdict"] == "pass"
    first = (tmp_path / "out/dem.tif").read_bytes()
    assert run(points + np.array([0, 0, 0.17]))["checks"]["cloud.height_rmse"]["status"] == "fail"
    assert (tmp_path / "out/dem.tif").read_bytes() == first
    assert run(np.vstack([points, points[0] + 500]))["verdict"] == "incomplete"
    assert (
        run(points, "--gcp", write(table(points[:3], "G"), "gcp.csv"))["checks"]["check.independent"]["status"]
        == "not_checked"
    )


def test_a_void_and_a_stray_point_are_named(command, flown):
    folder = flown(Survey(size=(120, 60), density=5, swath=60, errors=((0, 0, 0, 0),)))
    cloud = laspy.read(folder / "strip1.laz")
    cloud.points = cloud.points[np.hypot(cloud.x - ORIGIN[0] - 98, cloud.y - ORIGIN[1] - 35) > 14]
    cloud.X[7] += 1_000_000_000
    cloud.write(folder / "strip1.laz")
    report = command("map dem --scale 500 --workers 1", folder)
    assert report["checks"]["cloud.voids"]["status"] == "not_checked"
    assert any("strip1.laz" in warning and "1 stray" in warning for warning in report["warnings"])
    assert [one["area"] for one in report["cloud"]["voids"]] == pytest.approx([np.pi * 14**2], rel=0.2)


def test_breaklines_water_and_polygons_are_obeyed(command, flown, write, tmp_path):
    def drawn(name, shape, fields="{}"):
        shape = shapely.to_geojson(shapely.transform(shape, lambda at: at + ORIGIN[: at.shape[1]], include_z=None))
        return write(f'{{"type": "Feature", "properties": {fields}, "geometry": {shape}}}', f"{name}.geojson")

    files = (
        "--breaklines",
        drawn("a", shapely.LineString([(5.5, 5, 55), (5.5, 50, 55)])),
        "--water",
        drawn("b", shapely.box(55, 52, 68, 60)),
    )
    command(
        "lidar --scale 1000 --sheet none --workers 1",
        flown(),
        *files,
        "--reclassify",
        drawn("c", shapely.box(20, 60, 60, 85), '{"class": 2, "from": 6}'),
    )
    dem, east, north = raster(tmp_path / "out/dem.tif")

    def at(e, n):
        return dem[(np.abs(east - ORIGIN[0] - e) < 0.3) & (np.abs(north - ORIGIN[1] - n) < 0.3)][0]

    assert (at(5.5, 20.5), at(40.5, 72.5) - strips.terrain(40, 72)) == pytest.approx((55, 9), abs=0.05)
    assert at(57.5, 54.5) == at(66.5, 58.5)


def test_degrees_are_refused_or_projected(command, flown, tmp_path):
    from pyproj import CRS, Transformer

    source = laspy.read(flown() / "strip1.laz")
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = np.array([1e-8, 1e-8, 1e-3]), np.array([117, 37, 0])
    header.add_crs(CRS("EPSG:4490"))
    cloud = laspy.LasData(header)
    cloud.xyz = np.column_stack(
        [*Transformer.from_crs(4548, 4490, always_xy=True).transform(source.x, source.y), source.z]
    )
    cloud.write(tmp_path / "度.laz")
    assert "度.laz" in command("lidar", tmp_path / "度.laz")["error"]
    assert command("map dem --crs EPSG:4548 --workers 1", tmp_path / "度.laz")["cloud"]["area"] == pytest.approx(
        70 * 50, rel=0.12
    )


def test_drawings_that_miss_the_cloud_are_named(command, flown, write):
    shape = shapely.force_3d(shapely.box(*ORIGIN[:2] - 1700, *ORIGIN[:2] - 1600), 50)
    text = f'{{"type": "Feature", "properties": {{"class": 6}}, "geometry": {shapely.to_geojson(shape)}}}'
    names = ("water", "breaklines", "reclassify")
    files = [word for name in names for word in (f"--{name}", write(text, f"{name}.geojson"))]
    warnings = command("map dem --scale 1000 --workers 1", flown(), *files)["warnings"]
    for name in names:
        assert any(f"{name}.geojson: Nothing in it touches the site" in warning for warning in warnings)
