import random
from datetime import datetime, time

import numpy as np
import pytest
import xlsxwriter
import xlwt

from control import InputError
from control.formats.points import read_points
from control.formats.table import read_table
from control.geodesy import resolve_crs

CM117, ZONE39, LOCAL = resolve_crs("EPSG:4548"), resolve_crs("EPSG:4527"), resolve_crs("local")
TRUE = [[500300.125, 4100200.5, 52.25], [500410.75, 4100150.25, -3.5]]
CLEAN = "name,east,north,height\nP1,500300.125,4100200.5,52.25\nP2,500410.75,4100150.25,-3.5\n"
CHINESE = (
    "控制点成果表\n\n序号,点名,X坐标(m),Y坐标(m),高程\n"
    "1,P1,4100200.5,39500300.125,52.25\n,,,,\n2,P2,4100150.25,39500410.75,-3.5\n"
)


def assert_true(points):
    assert points.names == ("P1", "P2")
    np.testing.assert_allclose(points.coordinates, TRUE, rtol=0, atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|", "，", ", "])
def test_chinese_table_in_any_encoding_and_separator(write, encoding, separator):
    assert_true(read_points(write(CHINESE.replace(",", separator).replace("\n", "\r\n"), encoding=encoding), CM117))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("-", "−").replace("5", "５").replace(".", "．"),
        CLEAN + "测量：张 检查：李\n",
        "Survey of 2024 05 01\n" + CLEAN,
        "# " + CLEAN,
        CLEAN.replace("height", '"height\n(m)"'),
        CLEAN.replace("500300", "500 300").replace("4100", "4 100 ").replace("500410", "500 410"),
        CLEAN.replace("P2", "name,east,north,height\nP2"),
        'name,east,north,height\n"P1","500,300.125","4,100,200.5",52.25\n"P2","500,410.75","4,100,150.25",-3.5\n',
        "P1 4100200.5 500300.125 52.25\nP2\t4100150.25 500410.75\t-3.5\n",
        "P1,kz,4100200.5,500300.125,52.25\nP2,,4100150.25,500410.75,-3.5\n",
        "Name,Z,Y,X\nP1,52.25,4100200.5,500300.125\nP2,-3.5,4100150.25,500410.75\n",
        "点号,坐标,,高程\n,X,Y,\nP1,4100200.5,500300.125,52.25\nP2,4100150.25,500410.75,-3.5\n",
        "点名,大地高,北坐标,东坐标,正常高\nP1,45.1,4100200.5,500300.125,52.25\nP2,-10.6,4100150.25,500410.75,-3.5\n",
        "name,east,north,height (mm)\nP1,500300.125,4100200.5,52250\nP2,500410.75,4100150.25,-3500\n",
        CLEAN + "P1,500300.125,4100200.5,52.25\n",
    ],
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(write, text):
    assert_true(read_points(write(text), CM117))


def test_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "points.xlsx") as book:
        book.add_worksheet("封面").write(0, 0, "成果")
        sheet = book.add_worksheet()
        sheet.write(0, 1, "控制点成果表")
        sheet.write_row(2, 1, ["点名", "X", "Y", "H"])
        for row, (name, (east, north, height)) in enumerate(zip(("P1", "P2"), TRUE, strict=True), 3):
            sheet.write_row(row, 1, [name, north, east + 39e6, height])
    points = read_points(tmp_path / "points.xlsx", CM117)
    assert_true(points)
    assert points.lines == (4, 5)


def test_the_cells_of_an_old_workbook_read_as_those_of_a_new_one(tmp_path):
    cells = ["甲", 12.5, 7, True, datetime(2024, 5, 1, 8, 30), datetime(2024, 5, 1), time(8, 30)]
    old = xlwt.Workbook()
    sheet = old.add_sheet("点")
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "yyyy-mm-dd hh:mm"}) as new:
        new.add_worksheet().write_row(1, 0, cells)
    for column, cell in enumerate(cells):
        sheet.write(1, column, cell, xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm" if column > 3 else "General"))
    old.save(tmp_path / "a.xls")
    for name in ("a.xls", "a.xlsx"):
        (row,) = read_table(tmp_path / name).rows
        assert (row.line, row.cells) == (
            2,
            ("甲", "12.5", "7", "True", "2024-05-01 08:30:00", "2024-05-01", "08:30:00"),
        )


@pytest.mark.parametrize(("value", "shown"), [("#REF!", "#REF!"), ("", "#N/A")])
def test_a_formula_without_a_result_is_no_empty_cell(tmp_path, value, shown):
    with xlsxwriter.Workbook(tmp_path / "points.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([("name", "east", "north", "height"), ("A", 1, 2, 3), ("B", 4, 5)]):
            sheet.write_row(row, 0, cells)
        sheet.write_formula(2, 3, "=D2+1", None, value)
    with pytest.raises(InputError, match=shown) as refusal:
        read_points(tmp_path / "points.xlsx", LOCAL, partial=True)
    assert refusal.value.notice.line == 3


def test_cass_dat_is_east_first_even_in_a_site_grid(write):
    points = read_points(write("1,,100.5,200.5,3\n2,7,110.5,210.5,4\n", "site.dat"), LOCAL)
    assert points.coordinates.tolist() == [[100.5, 200.5, 3], [110.5, 210.5, 4]]


def test_the_choice_of_axes_is_said(write):
    said = [notice.say("en") for notice in read_points(write(CHINESE), CM117).notices]
    assert "north, east" in said[0]
    assert any("zone prefix (39)" in text for text in said)


def test_axes_that_nothing_tells_need_the_flag(write):
    path = write("name,x,y,z\nA,100.5,200.5,3\n")
    with pytest.raises(InputError, match="--axes"):
        read_points(path, LOCAL)
    assert read_points(path, LOCAL, "ne").coordinates.tolist() == [[200.5, 100.5, 3]]


def test_a_prefix_is_added_for_a_system_that_has_one_and_names_the_zone_of_a_bare_datum(write):
    assert read_points(write(CLEAN), ZONE39).coordinates[0, 0] == 39500300.125
    assert "EPSG:4527" in read_points(write(CHINESE), resolve_crs("cgcs2000")).system.name


def test_feet_become_metres_heights_included(write):
    points = read_points(write("EPSG:2251\nname,east,north,height\nA,26607594,-26813,1000\n"))
    np.testing.assert_allclose(points.coordinates[0], np.array([26607594, -26813, 1000]) * 0.3048)
    assert points.system.metres_per_unit == 1


def test_deviations_and_roles(write):
    text = "点名,X,Y,H,mx,my,mh(mm),类型\nA,4100200,500300,5,0.01,0.02,30,检查点\nB,4100210,500310,5,,,,像控点\n"
    points = read_points(write(text), CM117)
    np.testing.assert_allclose(points.deviations, [[0.02, 0.01, 0.03], [np.nan] * 3])
    assert points.checks == {"A"}


def test_degrees_minutes_and_seconds(write):
    points = read_points(write("点名,纬度,经度,高程\nA,37°01′30″,117°00′36″,5\n"))
    np.testing.assert_allclose(points.coordinates[0], [117.01, 37.025, 5])


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (CLEAN.replace("410.75", "41O.75"), 3, "should hold a number"),
        (CLEAN.replace(",-3.5", ""), 3, "should hold a number"),
        (CLEAN.replace("-3.5", "-3,5"), 3, "more numbers"),
        (CLEAN.replace("-3.5", "nan"), 3, "should hold a number"),
        (CLEAN.replace("P2", "P1"), 3, "other coordinates on line 2"),
        (CLEAN + "P3,4100150.25,500410.75,1\n", 4, "outside"),
        ("name;east;north;height\nA;500300;4100200;52,250\n", 2, "decimals or thousands"),
        (CLEAN.replace("east,north", "north,east"), None, "swapped"),
        (CHINESE.replace("39500", "38500"), None, "another coordinate system or zone"),
        ("name,east,north\nA,500300.1,4100200.1\n", None, "height"),
        ("EPSG:999999\n" + CLEAN, 1, "not a known coordinate system"),
        ("", None, "no rows"),
    ],
)
def test_bad_input_names_the_file_the_line_and_the_cause(write, text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_points(write(text), CM117)
    notice = caught.value.notice
    assert (notice.file.name, notice.line) == ("points.csv", line)
    assert notice.remedy.en
    assert notice.remedy.zh


def test_any_bytes_give_points_or_our_own_error(tmp_path):
    generator, path, outcomes = random.Random(1), tmp_path / "points.csv", set()
    for _ in range(400):
        content = bytearray(generator.choice([CLEAN, CHINESE]).encode())
        for _ in range(generator.randint(1, 6)):
            at = generator.randrange(len(content))
            content[at : at + generator.randint(0, 9)] = bytes(
                generator.choices(b',;"\n\0 -.e9#\xff', k=generator.randint(0, 3))
            )
        path.write_bytes(content)
        try:
            outcomes.add(bool(np.isfinite(read_points(path, CM117).coordinates).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_a_name_alone_keeps_none_of_its_separators(write):
    assert read_table(write("name,x,y\nA,1,2\nB,,\n")).rows[-1].cells == ("B",)
