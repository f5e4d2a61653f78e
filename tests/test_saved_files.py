"""Files as people name, type and save them."""

import os
import sys

import numpy as np
import pytest

from control.formats.points import read_points
from control.formats.table import read_table
from control.geodesy.crs import LOCAL
from control.geodesy.grid import Grid
from control.messages import InputError
from mapping.dem.foreign import ForeignRaster
from mapping.moving import move_file
from mapping.rasters import write_cog
from pointcloud.formats.files import open_cloud
from pointcloud.formats.writing import WRITTEN, write_cloud
from tests import samples
from tests.samples import GRID, PLACES, made

FOLDER = "测区 甲#1 (50%)"
HEADER = "name,east,north,height,role\n"


def warnings(notices):
    return [(notice.line, notice.cause.en) for notice in notices if notice.remedy]


@pytest.mark.parametrize("suffix", [*WRITTEN, ".copc.laz"])
def test_a_cloud_is_written_and_read_under_a_chinese_name(tmp_path, suffix):
    cloud, path = open_cloud(made("cloud.laz", tmp_path / FOLDER)[0]), tmp_path / FOLDER / f"点云 一{suffix}"
    write_cloud(path, cloud.header, cloud.records())
    assert np.sort(np.vstack(samples.cloud(path)), axis=0) == pytest.approx(np.sort(PLACES, axis=0), abs=1e-3)


def test_a_raster_is_written_and_read_under_a_chinese_name(tmp_path):
    path = tmp_path / FOLDER / "高程 一.tif"
    write_cog(ForeignRaster.open(made("dem.tif", path.parent)[0], None), GRID, path)
    assert ForeignRaster.open(path, None).read(Grid(2, 250_000, 2_050_000, 4, 4)).tolist() == [[1] * 4] * 4


@pytest.mark.parametrize("name", ["map.gpkg", "map.dxf"])
def test_a_map_is_moved_under_a_chinese_name(tmp_path, name):
    path, read = made(name, tmp_path / FOLDER)
    move_file(path, out := path.with_stem("地形 图"), lambda points: points + np.array([10, 0, 0]), GRID, GRID)
    assert min(feature.geometry.bounds[0] for feature in read(out).features) == pytest.approx(PLACES[0, 0] + 10)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
@pytest.mark.parametrize("name", ["map.gpkg", "dem.tif", "cloud.e57", "photo.tif"])
def test_a_folder_named_in_gbk_is_refused_for_what_it_is(tmp_path, name):
    read = made(name, tmp_path / "plain")[1]
    folder = (tmp_path / "plain").rename(tmp_path / os.fsdecode("测区".encode("gbk")))
    with pytest.raises(InputError, match="not in UTF-8"):
        read(folder / name)


@pytest.mark.skipif(sys.platform == "win32", reason="a path with a drive is not taken for a URI")
def test_a_map_is_never_written_to_another_path_than_its_own(tmp_path):
    with pytest.raises(InputError, match="with ! or ;"):
        made("map.gpkg", tmp_path / "最终!版")


@pytest.mark.parametrize("separator", [", ", "; ", "，", " , "])
@pytest.mark.parametrize("rows", [[("time", "level"), ("2024-05-01 08:00", "1.5")], [("A", "1.5"), ("BM 2", "2")]])
def test_two_columns(write, rows, separator):
    table = read_table(write("".join(separator.join(row) + "\n" for row in rows)))
    assert [row.cells for row in table.rows] == rows


@pytest.mark.parametrize("separator", [", ", " ,"])
def test_names_with_one_number_and_a_space_beside_each_comma(write, separator):
    table = read_table(write("from,to,distance\nA,B,12.345\n".replace(",", separator)))
    assert [row.cells for row in table.rows] == [("from", "to", "distance"), ("A", "B", "12.345")]


@pytest.mark.parametrize("row", ["#A,1.5,2.5,3.5", "#塔,1.5,2.5,3.5", "#,1.5,2.5,3.5", "#REF!,1.5,2.5,3.5"])
@pytest.mark.parametrize("before", ["", HEADER, HEADER + "B,4.5,5.5,6.5\n"])
def test_a_name_that_begins_with_a_hash_is_not_dropped_without_a_warning(write, row, before):
    points = read_points(write(f"{before}{row}\nC,7.5,8.5,9.5\n"), LOCAL, "en")
    assert warnings(points.notices) == [(before.count("\n") + 1, f"Not read as data: {row}")]


def test_a_numbered_name_is_read_and_a_comment_is_no_warning(write):
    points = read_points(write(f"#{HEADER}#1,1.5,2.5,3.5\n# B,4.5,5.5,6.5\n#checked\n"), LOCAL)
    assert points.names == ("#1",)
    assert warnings(points.notices) == []


@pytest.mark.parametrize(
    ("name", "text"), [("a.in2", "1,2,2\nA\nB,L,0\n#C\nD,L,10\n"), ("a.in1", "A,1.5\nA,B,1,1\nB,C,1,1\n#C,D,1,1\n")]
)
def test_a_hash_in_a_cosa_file_is_a_warning(write, name, text):
    assert [line for line, _ in warnings(samples.fieldwork(write(text, name)).network.notices)] == [4]


def test_a_misspelt_role_is_a_warning(write):
    points = read_points(write(HEADER + "A,1.5,2.5,3.5,控制\nB,4.5,5.5,6.5,检察\nC,7.5,8.5,9.5,\n"), LOCAL)
    assert warnings(points.notices) == [(None, "The role of B is not understood, and was taken as not given.")]


def test_times_that_a_spreadsheet_has_rewritten_are_a_warning(write):
    text = samples.SAMPLES["pos.csv"][1].replace("2024-05-01 08:00:02", "5/1/2024 8:00")
    assert warnings(samples.exposures(write(text)).points.notices) == [(3, "Times in this form are not used.")]


def test_kml_in_gbk(write):
    saved = write(samples.KML.replace("UTF-8", "GB2312"), "gbk.kml", "gbk")
    assert samples.drawing(saved).features[0].attributes["Name"] == "测区"
    assert samples.boundary(saved) == samples.boundary(write(samples.KML, "clean.kml"))
