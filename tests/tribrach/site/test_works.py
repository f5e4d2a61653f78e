"""The worked examples of GB/T 18341, and works whose truth is simulated."""

import cmath
import math
import re

import ezdxf
import numpy as np
import pyogrio
import pytest
import shapely

from control.site.shafts import Connection, GyroRun, Shaft
from control.site.tunnels import end_variance
from mapping.site.paper import contours

# The rows of table H1 that have coordinates. The eastings carry their zone, as in table K1.
LINE_22 = """点名,类型,累计平距,X,Y,高程
22线东,端点,2441.78,3195388.84,41372616.16,562.47
ZK33,钻孔,1891.82,3195259.90,41372081.30,407.77
22-1,剖控点,1590.05,3195168.47,41371793.43,442.75
基22,剖控点,1132.79,3195050.20,41371351.73,519.93
ZK32,钻孔,1088.25,3195038.68,41371308.71,522.94
22线西,端点,0,3194757.08,41370257.52,872.02
"""


def test_tables_j1_and_k1(command, write):
    found = command("site exploration", write(LINE_22), "--scale=5000")["exploration"]
    points = {point["name"]: point for point in found["points"]}
    for name, offset, along in (("ZK33", 13.84, 301.73), ("22线东", 0, 851.74)):
        assert points[name]["offset"] == pytest.approx(offset, abs=0.02)
        assert points[name]["chainage"] - points["22-1"]["chainage"] == pytest.approx(along, abs=0.011)
    assert found["lines"][0]["length"] == pytest.approx(2441.78, abs=0.005)
    assert found["lines"][0]["azimuth_deg"] == pytest.approx(75 + 19 / 3600, abs=0.5 / 3600)
    crossings = {(one["axis"], one["value"]): one["chainage"] for one in found["crossings"]}
    # The table adds up a step that it rounded down from 517.626, and so is 0.02 m short by its last line.
    printed = {("Y", 41_370_500 + 500 * n): 251.03 + 517.626 * n for n in range(5)} | {("X", 3_195_000): 938.89}
    assert crossings == pytest.approx(printed, abs=0.011)


def test_table_h1_draws_as_a_section(command, write, data, tmp_path):
    text = next(data("../standards").glob("004_*.txt")).read_text("utf-8")
    table = text[text.index("表 H1 剖面测量成果表") : text.index("摘录者")]
    rows = [re.sub(r"<.*?>| ", "", row).split("\t") for row in table.split("\n")]
    ground = [
        (cells[1], float(cells[3]), float(cells[5].replace("-", ".")))
        for cells in rows
        if len(cells) > 5 and re.fullmatch(r"[\d.]+", cells[2]) and re.fullmatch(r"[\d.]+", cells[3])
    ]
    assert len(ground) > 50
    book = LINE_22 + "".join(f"{name},,{along},,,{height}\n" for name, along, height in ground)
    report = command("site exploration", write(book, "22.csv"), "--scale=5000")
    assert "sections.chainage" not in report["checks"]
    sheet = ezdxf.readfile(tmp_path / "out" / "sections.dxf").modelspace()
    line = np.array(max(sheet.query("LWPOLYLINE"), key=len).get_points("xy"))
    drawn = 5 * (line - line[0]) + (0, 872.02)
    assert drawn[-1] == pytest.approx((2441.78, 562.47), abs=0.01)
    assert all(np.abs(drawn - point[1:]).sum(axis=1).min() < 0.01 for point in ground)
    assert {"ZK33 407.77", "X 3195000", "Y 41372500"} <= {label.dxf.text for label in sheet.query("TEXT")}


def test_site_coordinates_follow_formula_7_2_7_and_a_radial_grid_its_errors(command, write):
    design = write("north = 5000\neast = 3000\nazimuth = 30.3\na = [0, 200]\nb = [0, 100]\n", "grid.toml")
    turn = math.radians(30.5)

    def world(a, b):
        return a * math.sin(turn) + b * math.cos(turn) + 3000, a * math.cos(turn) - b * math.sin(turn) + 5000

    rows = [f"A{a}B{b},{','.join(map(str, world(a + 0.003, b - 0.004)))}" for a in (0, 200) for b in (0, 100)]
    marks = write("\n".join(["name,east,north", *rows]))
    known = write("name,east,north\nK1,3000,4900\nK2,4000,4900\n", "known.csv")
    flags = ("--measured", marks, "--check", marks, "--known", known, "--method=radial", "--grade=I")
    report = command("site grid", design, *flags)
    grid = report["grid"]
    assert (grid["points"][3]["east"], grid["points"][3]["north"]) == pytest.approx(world(200, 100), abs=1e-6)
    assert (grid["corrections"][0]["d_a"], grid["corrections"][0]["d_b"]) == pytest.approx((-0.003, 0.004))
    assert grid["accuracy"] == pytest.approx({"m_a": 0.003, "m_b": 0.004, "m": 0.005})
    assert report["checks"]["grid.side_ratio"]["value"] == pytest.approx(0.005 / 150)
    assert (grid["stake_out"][0]["angle_deg"], grid["stake_out"][0]["distance"]) == pytest.approx((270, 100))
    assert report["checks"]["grid.angle"]["status"] == "not_checked"


def test_a_rising_tide_leaves_straight_contours_across_the_shore(command, write, tmp_path):
    def row(line, east, north, minute):
        return f"{line},{east},{north},{10 + 0.01 * minute - (9 - north / 10) - 0.4:.3f},2025-06-01 09:{minute:02}"

    rows = [row(line, 20 * line, north, 10 * line + north // 10) for line in range(5) for north in range(0, 61, 10)]
    rows += [row("X", east, 35, 55) for east in range(-5, 90, 10)]
    soundings = write("\n".join(["line,east,north,depth,time", *rows]))
    gauge = write("time,level\n2025-06-01 09:00,10.00\n2025-06-01 10:00,10.60\n", "gauge.csv")
    land = write("name,east,north,height\nA,0,-28,11.8\nB,40,-28,11.8\nC,80,-28,11.8\n", "land.csv")
    command("site soundings", soundings, "--levels", gauge, "--land", land, "--draft=0.4", "--cross-lines=X")
    meta, _, shapes, fields = pyogrio.raw.read(tmp_path / "out" / "contours.gpkg", layer="contours")
    heights = fields[list(meta["fields"]).index("height")]
    assert set(heights) >= set(np.arange(3.5, 12, 0.5))
    for shape, height in zip(shapely.from_wkb(shapes), heights, strict=True):
        assert shapely.get_coordinates(shape)[:, 1] == pytest.approx(90 - 10 * height, abs=0.02)


def test_an_area_keeps_its_digits_in_a_zone(command, write):
    corners = "".join(
        f"J{n},{39_500_000 + e},{4_000_000 + north}\n"
        for n, (e, north) in enumerate([(0, 0), (300, 400), (-100, 700), (-400, 300)])
    )
    assert command("site boundary", write(f"name,east,north\n{corners}"))["boundary"]["area"] == pytest.approx(
        250_000, abs=1e-6
    )


def packed(radians):
    minutes, seconds = divmod(round(math.degrees(radians) % 360 * 3600, 6), 60)
    return f"{minutes // 60:.0f}°{minutes % 60:.0f}′{seconds:.6f}″"


@pytest.mark.parametrize("below", [9 + 0.2j, -6 - 0.1j, 1 + 4j, -0.2 - 5j])
def test_a_connection_triangle_carries_the_true_azimuth(below):
    a, b, top, backsight, onward = 0j, 3 + 0j, -5 + 0.15j, 40 - 70j, 30 + 25j

    def triangle(station, other):
        sights = {
            "angle": packed(cmath.phase((a - station) / (other - station))),
            "gamma": packed(cmath.phase((b - station) / (a - station))),
        }
        return sights | {"to_a": abs(a - station), "to_b": abs(b - station), "between": 3}

    known = {"north": top.real, "east": top.imag, "azimuth": packed(cmath.phase(backsight - top))}
    found = Connection(side="s", surface=triangle(top, backsight), below=triangle(below, onward), **known).carried()
    assert found == pytest.approx((below, cmath.phase(onward - below) % math.tau), abs=1e-8)


def test_a_damped_swing_about_the_circles_zero():
    north = math.radians(359.99)
    reversals = [packed(north + math.radians(1.5 - 0.01 * n) * (-1) ** n) for n in range(5)]
    assert GyroRun(line=["40", "40"], reversals=reversals).azimuth == pytest.approx(math.radians(40.01), abs=1e-9)


def test_a_warm_and_laden_tape_makes_the_shaft_deeper():
    run = {"rod_top": 1.5, "rod_bottom": 1.2, "tape_top": 101, "tape_bottom": 1, "temperature": 30}
    shaft = Shaft(name="s", height=200, runs=[run], tape_error=0.05, weight=15, standard_weight=10, section=2.5)
    # In SI units: E = 196.13 GPa and 7,800 kg/m³.
    stretch = 7800 * 9.80665 * 100**2 / (2 * 196.133e9) + 5 * 9.80665 * 100 / (196.133e9 * 2.5e-6)
    assert shaft.height_below(shaft.runs[0]) == pytest.approx(100.3 - 0.012 - 0.005 - stretch, abs=1e-7)


def test_the_predicted_error_is_that_of_simulated_traverses():
    random, lengths, azimuths = np.random.default_rng(0), np.array([40, 80, 60, 120.0]), np.radians([10, 70, 100, 85])
    turned = azimuths + random.normal(0, 1e-4, (20_000, 4)).cumsum(axis=1) + random.normal(0, 2e-4, (20_000, 1))
    ends = ((lengths + random.normal(0, 0.03, (20_000, 4))) * np.exp(1j * turned)).sum(axis=1)
    places = np.r_[0, (lengths * np.exp(1j * azimuths)).cumsum()]
    assert end_variance(places, 1.5, 1e-4, 0.03, 2e-4) ** 0.5 == pytest.approx(
        (ends * cmath.exp(-1.5j)).imag.std(), rel=0.02
    )


def test_a_closed_tunnel_traverse_and_a_breakthrough_that_is_only_planned(command, write):
    book = """
    [[traverse]]
    name = "t"
    start = { north = 0, east = 0, azimuth = 180 }
    end = { north = 100, east = 100.02, azimuth = 90 }
    stations = [
      { name = "A", left = 180.0030, distance = 100, back = 100.004 },
      { name = "B", left = 270, distance = 100, back = 100 },
      { name = "C", left = 180 },
    ]
    [breakthrough]
    azimuth = 0
    orientation_sd = 0
    planned = [
      [{ north = 0, east = 0 }, { north = 300, east = 0 }],
      [{ north = 700, east = 0 }, { north = 300, east = 0 }],
    ]
    """
    report = command("site underground", write(book, "book.toml"))
    assert (report["checks"]["tunnel.azimuth"]["value"], report["checks"]["tunnel.azimuth"]["limit"]) == pytest.approx(
        (30, 90 * 3**0.5)
    )
    assert report["underground"]["stations"][-1]["east"] == pytest.approx(100.02)
    assert report["underground"]["breakthrough"]["predicted_across"] == pytest.approx(2 * 500 * 20 / 206_264.8)
    assert report["verdict"] == "incomplete"


def test_contours_do_not_dam_a_river_where_its_survey_ends():
    bed = [(east, north, 5 + abs(north) / 4) for east in (0, 20) for north in range(-15, 16, 10)]
    banks = [(east, north, 10.5) for east in (-3, 23) for north in (-22, 22)]
    traced = contours(np.array(bed + banks, float), 1.0, 50.0)
    assert {level for level, _ in traced} == {7, 8, 9, 10}
    assert all(np.ptp(line[:, 1]) < 0.1 for _, line in traced)


def test_the_level_slopes_between_gauges_and_is_never_carried_past_their_readings(command, write, undrawn, tmp_path):
    places = [(-50, "08:30"), (250, "08:30"), (1500, "08:30"), (-50, "09:30"), (250, "09:30")]
    rows = (f"{n},{east},{10 * n},2,{time}" for n, (east, time) in enumerate(places))
    soundings = write("\n".join(["line,east,north,depth,time", *rows]))
    readings = "gauge,time,level,east,north\nU,08:00,12,0,0\nD,08:00,11,1000,0\nD,09:00,11.2,,\nU,10:00,12.4,,\n"
    report = command("site soundings", soundings, "--levels", write(readings, "gauges.csv"))
    levels = np.genfromtxt(tmp_path / "out" / "bed.csv", delimiter=",", skip_header=1)[:, -1]
    assert levels == pytest.approx([12.1, 11.85, 11.1, 12.3, np.nan], nan_ok=True)
    assert report["checks"]["soundings.levels"]["status"] == "not_checked"
    for east, is_doubted in ((2000, False), (400, True)):
        third = write(f"{readings}E,08:00,11,{east},0\n", "gauges.csv")
        assert ("their order" in str(command("site soundings", soundings, "--levels", third)["warnings"])) == is_doubted
    unplaced = write("gauge,time,level\nU,08:00,12\nD,08:10,11\n", "gauges.csv")
    assert "one place of its own" in str(command("site soundings", soundings, "--levels", unplaced)["error"])
