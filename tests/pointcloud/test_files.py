import struct

import copclib
import laspy
import numpy as np
import pye57
import pytest
from scipy.spatial.transform import Rotation

from control import InputError
from control.geodesy.crs import resolve_crs
from pointcloud import open_cloud, write_cloud


def points(path, **options):
    return np.vstack([chunk.points for chunk in open_cloud(path, **options).chunks()])


def copy(source, target):
    cloud = open_cloud(source)
    write_cloud(target, cloud.header, cloud.records())
    return target


def test_every_sample_reads_and_keeps_its_precision(data, tmp_path):
    counts = {}
    for path in sorted(data("cloud/formats").glob("*/*")):
        found = points(path)
        counts[path.name] = len(found)
        step = max(1.1e-9, np.ptp(found, axis=0).max() * 3e-9)
        assert np.abs(laspy.read(copy(path, tmp_path / "copy.laz")).xyz - found).max() <= step, path
    stated = {
        "bunnyInt32.e57": 30571,
        "A_B.e57": 6,
        "tiny_spherical.e57": 360 // 2,
        "source.ply": 69792,
        "test.pts": 19,
    }
    stated |= {"autzen-utm.pcd": 1065, "bunny_part1.xyz": 20702, "utm17_1.txt": 10, "lone-star.copc.laz": 518862}
    assert counts.items() >= stated.items()


def test_las_keeps_every_byte_of_its_points_and_records(data, tmp_path):
    for path in [*data("cloud/formats/las").iterdir(), *data("cloud/als_feet").iterdir()]:
        before, after = laspy.read(path), laspy.read(copy(path, tmp_path / "copy.las"))
        assert after.points.array.tobytes() == before.points.array.tobytes(), path
        assert after.point_format == before.point_format
        assert (after.header.scales.tolist(), after.header.offsets.tolist()) == (
            before.header.scales.tolist(),
            before.header.offsets.tolist(),
        )
        kept, given = (
            [
                (v.user_id, v.record_id, v.record_data_bytes())
                for v in (*one.vlrs, *(one.evlrs or ()))
                if v.user_id != "copc" and v.record_id != 4
            ]
            for one in (after, before)
        )
        assert kept == given, path


@pytest.mark.parametrize("name", ["a.ply", "a.pcd", "a.txt", "a.csv"])
def test_plain_formats_go_there_and_back(data, tmp_path, name):
    source = laspy.read(path := data("cloud/formats/las/simple.las"))
    back = laspy.read(copy(copy(path, tmp_path / name), tmp_path / "back.laz"))
    assert back.xyz == pytest.approx(source.xyz, abs=1e-6)
    for field in ("intensity", "classification", "return_number", "point_source_id"):
        assert np.array_equal(back[field], source[field])
    assert back.gps_time == pytest.approx(source.gps_time, abs=1e-6)


def test_copc_is_read_by_two_other_libraries(data, tmp_path):
    source = laspy.read(path := data("cloud/als_forest/bcts_1.laz"))
    written = copy(path, tmp_path / "a.copc.laz")
    reader = copclib.FileReader(str(written))
    nodes = reader.GetAllNodes()
    assert (sum(node.point_count for node in nodes), reader.ValidateSpatialBounds()) == (len(source), True)
    assert max(node.key.d for node in nodes) >= 2
    low = source.header.mins[:2] + 40
    with laspy.CopcReader.open(written) as copc:
        assert copc.header.parse_crs().sub_crs_list[0].to_epsg() == 3005
        part = copc.query(laspy.copc.Bounds(low + 0.005, low + 50.005))
    inside = ((source.xyz[:, :2] > low + 0.005) & (source.xyz[:, :2] < low + 50.005)).all(axis=1)
    assert np.isin(source.gps_time[inside], part.gps_time).all()
    assert len(part) == pytest.approx(inside.sum(), rel=0.002)


def test_poses_are_applied(data, tmp_path):
    assert points(data("cloud/formats/ptx/multiple-and-transform.ptx"))[0] == pytest.approx(
        (637012.24, 849028.31, 431.66)
    )
    turn, local = Rotation.from_rotvec([0.1, -0.2, 1.3]), np.array([[1.0, 2, 3], [4, 5, 7]])
    with pye57.E57(str(tmp_path / "站 1.e57"), "w") as file:
        columns = {f"cartesian{axis}": values.copy() for axis, values in zip("XYZ", local.T, strict=True)}
        file.write_scan_raw(columns, rotation=turn.as_quat(scalar_first=True), translation=np.array([5e5, 4e6, 9]))
    assert points(tmp_path / "站 1.e57") == pytest.approx(turn.apply(local) + np.array([5e5, 4e6, 9]), abs=1e-6)
    assert len(np.unique(points(data("cloud/tls_room/room_scan1.pcd")), axis=0)) == 56_159


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("autzen_trim.laz", 0.3048),
        ("4_6_crop.las", 1200 / 3937),
        ("file_with_both_wkt_and_geotiff_vlrs.las", 1200 / 3937),
    ],
)
def test_feet_become_metres(data, name, unit):
    path = data(f"cloud/als_feet/{name}")
    assert next(open_cloud(path).points())[0] == pytest.approx(laspy.read(path).xyz[0] * unit, abs=1e-6)


@pytest.mark.parametrize("name", ["las14_pdrf6.laz", "lone-star.copc.laz", "1.2-with-color.copc.laz", "simple.las"])
def test_a_missing_or_broken_system_is_said(data, name):
    (notice,) = open_cloud(data(f"cloud/formats/las/{name}")).notices
    assert notice.remedy and "system" in notice.say("en")


def test_crs_supplies_a_system_that_fits(data):
    path = data("cloud/als_ahn3_delft/ahn3_cropped_2.laz")
    assert open_cloud(path, resolve_crs("EPSG:28992")).header.parse_crs().to_epsg() == 28992
    with pytest.raises(InputError, match="outside"):
        open_cloud(path, resolve_crs("EPSG:4548"))


@pytest.mark.parametrize(
    "name",
    [
        "las/simple.las",
        "las/simple.laz",
        "ply/source.ply",
        "pcd/autzen-utm.pcd",
        "e57/bunnyInt32.e57",
        "ptx/1.2-with-color.ptx",
        "pts/test.pts",
    ],
)
@pytest.mark.parametrize("share", [0, 0.005, 0.6])
def test_a_cut_off_file_is_refused_by_name(data, tmp_path, name, share):
    whole = data(f"cloud/formats/{name}").read_bytes()
    (cut := tmp_path / name[4:]).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=cut.name):
        points(cut)


@pytest.mark.parametrize(
    ("name", "count"), [("simple.las", 4 * 10**9), ("simple.las", 500), ("simple.laz", 10**9), ("simple.laz", 2000)]
)
def test_a_header_that_lies_about_its_size(data, tmp_path, name, count):
    content = bytearray(data(f"cloud/formats/las/{name}").read_bytes())
    struct.pack_into("<I", content, 107, count)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        points(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "500100.5 4100200.25 31\n500101.5 4100201.25 32\n",
        "X,Y,Z\r\n4100200.25,500100.5,31\r\n4100201.25,500101.5,32\r\n\r\n",
        "1,,500100.5,4100200.25,31\n2,,500101.5,4100201.25,32\n",
        "1 500100.5 4100200.25 31\n2 500101.5 4100201.25 32\n",
        "点名,北坐标,东坐标,高程\nA,4100200.25,500100.5,31\nB,4100201.25,500101.5,32\n",
        "x;y;z\n500100,5;4100200,25;31\n500101,5;4100201,25;32\n",
    ],
)
def test_text_as_people_save_it(write, text):
    assert points(write(text, "a.txt", "gbk")).tolist() == [[500100.5, 4100200.25, 31], [500101.5, 4100201.25, 32]]


def test_a_bad_line_is_named(write):
    with pytest.raises(InputError, match="line 61"):
        points(write("1.5 2 3\n" * 60 + "1.5 2\n" + "1.5 2 3\n", "a.xyz"))
