"""Routes over ground whose every height and volume is known from geometry."""

import csv
import math

import laspy
import numpy as np
import pytest
import rasterio

EAST, NORTH = 500_000, 4_000_000
STRAIGHT = f"name,east,north\nA,{EAST},{NORTH}\nB,{EAST + 200},{NORTH}\n"


@pytest.fixture
def dem(tmp_path):
    def write_dem(height, name="dem.tif", bounds=(-40, -60, 260, 260), cell=0.5):
        west, south, east, north = bounds
        x, y = np.meshgrid(np.arange(west + cell / 2, east, cell), np.arange(north - cell / 2, south, -cell))
        place = rasterio.Affine(cell, 0, EAST + west, 0, -cell, NORTH + north)
        shape = {"width": x.shape[1], "height": x.shape[0], "count": 1, "dtype": "float32", "nodata": -9999}
        with rasterio.open(tmp_path / name, "w", transform=place, crs="EPSG:4548", **shape) as file:
            file.write(np.nan_to_num(height(x, y) + 0 * x, nan=-9999), 1)
        return tmp_path / name

    return write_dem


@pytest.fixture
def route(command, write, undrawn):
    def run(ground, *flags, corners=STRAIGHT, grade=None):
        design = ("--design", write(f"chainage,height\n{grade}\n", "grade.csv")) if grade else ()
        return command(
            "site route", write(corners, "route.csv"), "--crs=EPSG:4548", "--ground", ground, *design, *flags
        )

    return run


def test_a_ramp_is_a_wedge_and_two_pyramids_on_each_side_of_its_grade_point(route, dem):
    report = route(dem(lambda x, y: 100), "--width=8", grade="K0+000,97\nK0+200,107")
    cut, fill = 60 * (8 * 3 / 2 + 1.0 * 3**2 / 3), 140 * (8 * 7 / 2 + 1.5 * 7**2 / 3)
    assert [report["route"]["earthwork"][key] for key in ("cut", "fill")] == pytest.approx([cut, fill], rel=1e-6)
    assert report["verdict"] == "incomplete"


def test_a_bench_round_a_conical_hill_is_a_solid_of_revolution(route, dem):
    corners = f"name,east,north,R\nA,{EAST},{NORTH}\nJD1,{EAST + 60},{NORTH},60\nB,{EAST + 60},{NORTH + 60}\n"
    ground = dem(lambda x, y: 100 + 0.25 * (60 - np.hypot(x, y - 60)))
    report = route(ground, "--width=20", corners=corners, grade="0,100\n100,100")
    # Each side is a triangle with corners on the centre line, at the edge and at the toe.
    inner, outer = 10 / (1 - 0.25), 10 / (1 - 0.25 * 1.5)
    cut, fill = (
        10 * 0.25 * toe / 2 * (60 + way * (10 + toe) / 3) * math.pi / 2 for way, toe in ((-1, inner), (1, outer))
    )
    assert [report["route"]["earthwork"][key] for key in ("cut", "fill")] == pytest.approx([cut, fill], rel=0.001)


def test_a_trench_with_upright_walls(route, dem):
    report = route(dem(lambda x, y: 100), "--width=1.2", "--cut-slope=0", grade="0,98\n200,98")
    assert report["route"]["earthwork"]["cut"] == pytest.approx(480)


def test_erosion_of_a_cone_and_the_retreat_of_a_bank(route, dem):
    def bank(x, y):
        return 100 + (y / 2).clip(-5, 5)

    mound = dem(lambda x, y: bank(x, y) + (6 - np.hypot(x - 93, y) / 4).clip(0), "before.tif")
    report = route(dem(lambda x, y: bank(x, y - 1.5 * (x > 150))), "--earlier", mound, "--bank-level=100")
    lost = sum(one["cut"] for one in report["route"]["earthwork"]["sections"] if one["chainage"] <= 140)
    assert lost == pytest.approx(math.pi * 24**2 * 6 / 3, rel=0.005)
    assert report["route"]["bank"][-1]["shift"] == pytest.approx(-1.5, abs=0.001)


def test_where_the_route_leaves_the_dem_is_named_and_no_height_is_invented(route, dem, tmp_path):
    ground = dem(lambda x, y: np.where(np.hypot(x - 50, y) < 3, np.nan, 100), bounds=(-40, -60, 170, 60))
    report = route(ground, "--width=8", grade="0,99\n200,99")
    assert report["route"]["gaps"] == [[47, 53], [171, 200]]
    assert any("K0+171.0 – K0+200.0" in warning for warning in report["warnings"])
    assert report["route"]["earthwork"]["gaps"] == [[40, 60], [160, 200]]
    assert report["route"]["earthwork"]["cut"] == pytest.approx(9 * 140)
    assert [stake["height"] for stake in report["route"]["stakes"][-3:]] == [100, None, None]
    with (tmp_path / "out" / "sections.csv").open() as file:
        assert {row["height"] for row in csv.DictReader(file) if float(row["chainage"]) > 170} == {""}
    assert report["checks"]["route.covered"]["status"] == "not_checked"


@pytest.mark.parametrize("form", ["points", "cloud"])
def test_sections_from_points_and_from_a_clouds_ground(route, write, tmp_path, form):
    x, y = np.random.default_rng(0).uniform((-20, -50), (220, 50), (5000, 2)).T
    x, y = x[np.abs(x - 100) > 15], y[np.abs(x - 100) > 15]
    z, is_tree = 50 + 0.05 * x - 0.1 * y, np.arange(len(x)) % 4 == 0
    if form == "cloud":
        cloud = laspy.create(point_format=6)
        cloud.header.offsets, cloud.header.scales = (EAST, NORTH, 0), (0.001,) * 3
        cloud.x, cloud.y, cloud.z, cloud.classification = x + EAST, y + NORTH, z + 9 * is_tree, np.where(is_tree, 5, 2)
        cloud.write(path := tmp_path / "ground.las")
    else:
        rows = (f"{n},{EAST + x[n]:.3f},{NORTH + y[n]:.3f},{z[n]:.3f}" for n in range(len(x)))
        path = write("\n".join(["name,east,north,height", *rows]))
    report = route(path, "--longest=25")
    chainage, offset, *_, height = np.genfromtxt(tmp_path / "out" / "sections.csv", delimiter=",", skip_header=1).T
    assert height == pytest.approx(
        np.where(chainage == 100, np.nan, 50 + 0.05 * chainage + 0.1 * offset), abs=0.002, nan_ok=True
    )
    assert len(report["route"]["gaps"]) == 1


@pytest.mark.parametrize(
    ("error", "again", "needed", "verdict"),
    [(0.19, 0.1, 7, "pass"), (0.21, 0.1, 7, "fail"), (0, 0.3, 7, "fail"), (0, 0.1, 8.1, "fail")],
)
def test_check_points_and_crossings_decide_the_verdict(route, dem, write, error, again, needed, verdict):
    check = write(f"name,east,north,height\nC1,{EAST + 40},{NORTH - 20},{100 + error}\n", "check.csv")
    wires = write(
        f"name,east,north,height,again,required\n10kV,{EAST + 75},{NORTH},108,{108 + again},{needed}\n", "wires.csv"
    )
    report = route(dem(lambda x, y: 100), "--road=first", "--check", check, "--crossings", wires)
    assert report["verdict"] == verdict
    assert report["route"]["crossings"][0]["clearance"] == pytest.approx(8 + again / 2)


def test_a_misspelt_heading_is_told_and_a_road_needs_its_curves(command, write):
    corners = write("name,east,north,radios\nA,0,0\nJD1,0,300,100\nB,300,300\n")
    report = command("site route", corners, "--road=second")
    assert any("not read: radios" in warning for warning in report["warnings"])
    assert report["checks"]["route.corners"]["status"] == "fail"


def with_equations(first, second=""):
    return f"name,east,north,断链\nA,{EAST},{NORTH},{first}\nB,{EAST + 200},{NORTH},{second}\n"


def test_equations_change_the_figures_on_the_stakes_and_not_the_lengths(route, dem, write):
    corners, ground = with_equations("K0+050=K0+030", "K0+105=K1+000"), dem(lambda x, y: 100)
    spot = write(f"name,east,north\nP,{EAST + 150},{NORTH - 3}\n", "spot.csv")
    found = route(ground, "--width=8", "--points", spot, corners=corners, grade="0,99\nK1+075,99")["route"]
    expected = [(0, 0), (20, 20), (40, 40), (30, 50), (40, 60), (60, 80), (80, 100), (100, 120), (1000, 125)]
    expected += [(1020, 145), (1040, 165), (1060, 185), (1075, 200)]
    assert np.array([(one["chainage"], one["east"] - EAST) for one in found["stakes"]]) == pytest.approx(
        np.array(expected)
    )
    assert (found["stakes"][3]["stake"], found["stakes"][3]["name"]) == ("K0+030.000", "K0+050.000=K0+030.000")
    assert (found["length"], found["end"], found["earthwork"]["cut"]) == pytest.approx((200, 1075, 9 * 200))
    assert (found["points"][0]["chainage"], found["points"][0]["continuous"]) == pytest.approx((1025, 150))

    for chainage in ("K0+040", "K0+500"):
        refused = route(ground, corners=corners, grade=f"0,99\n{chainage},98\nK1+075,99")
        assert "leaves this chainage out, or has it twice" in str(refused["error"])
    design = write("chainage,height,stretch\n0,99,\n40,93,2\n1075,99,\n", "design.csv")
    assert route(ground, "--design", design, corners=corners)["route"]["stakes"][2]["design"] == pytest.approx(95)


@pytest.mark.parametrize("equation", ["K0+250=K0+300", "K0+050", "50=60"])
def test_an_equation_that_cannot_be_placed_is_named(command, write, equation):
    assert "no equation on this route" in str(command("site route", write(with_equations(equation)))["error"])


@pytest.mark.parametrize(("offset", "status"), [(20.29, "pass"), (20.32, "fail")])
def test_a_section_point_surveyed_again_is_held_to_its_distance(route, write, offset, status):
    rows = [f"{x}/{y},{EAST + x},{NORTH + y},100" for x in range(-20, 240, 20) for y in (-40, -20, 0, 20, 40)]
    check = write(f"name,east,north,height\n40/20,{EAST + 40},{NORTH + offset},100.02\n", "check.csv")
    report = route(write("\n".join(["name,east,north,height", *rows])), "--road=first", "--check", check)
    assert (report["checks"]["sections.distance"]["status"], report["verdict"]) == (status, status)
