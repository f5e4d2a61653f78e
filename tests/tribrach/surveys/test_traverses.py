"""Tables 5-10 and 5-11 are those of the textbook."""

import cmath
import math

import pytest

CLOSED = """点名,左角,边长,X,Y,方位角
1,,43.53,535.00,535.00,90.0000
2,81.4550,48.12,,,
3,101.5640,37.49,,,
4,85.2150,50.00,,,
1,90.5420,,,,
"""
CONNECTING = """name,left angle,distance,north,east,azimuth
M,,,,,237.5930
A,99.0100,225.85,2507.69,1215.63,
P2,167.4536,139.03,,,
P3,123.1124,172.57,,,
P4,189.2036,100.07,,,
P5,179.5918,102.48,,,
B,129.2724,,2166.74,1757.27,46.4524
N,,,,,
"""
ADJUSTED = {
    "P2": (2299.823, 1303.799),
    "P3": (2186.282, 1383.971),
    "P4": (2192.449, 1556.4),
    "P5": (2179.739, 1655.639),
}


def assert_at(points, expected, tolerance=0.001):
    found = {point["name"]: (point["north"], point["east"]) for point in points}
    for name, place in expected.items():
        assert found[name] == pytest.approx(place, abs=tolerance)


def test_table_5_10(command, write):
    report = command("control traverse --standard urban --order mapping", write(CLOSED, encoding="gbk"))
    sheet = report["traverse"]
    assert sheet["kind"] == "closed"
    assert sheet["angular_misclosure_arcsec"] == pytest.approx(-80)
    assert (sheet["d_north"], sheet["d_east"]) == pytest.approx((0.063, 0.025), abs=0.001)
    assert_at(sheet["points"], {"2": (534.985, 578.524), "3": (582.592, 571.628), "4": (585.011, 534.212)})
    assert report["checks"]["traverse.azimuth"]["limit"] == pytest.approx(120)


def test_table_5_11(command, write):
    report = command("control traverse --standard urban --order mapping --scale 1000", write(CONNECTING))
    sheet = report["traverse"]
    assert sheet["angular_misclosure_arcsec"] == pytest.approx(-36)
    assert (sheet["d_north"], sheet["d_east"]) == pytest.approx((-0.145, 0.136), abs=0.001)
    assert 1 / report["checks"]["traverse.closure"]["value"] == pytest.approx(3728, abs=1)
    assert report["checks"]["traverse.azimuth"]["limit"] == pytest.approx(147, abs=0.1)
    assert_at(sheet["points"], ADJUSTED)
    assert report["verdict"] == "pass"


def test_right_angles_give_the_same_points(command, write):
    text = CONNECTING.replace("left", "right")
    for left, right in zip(
        ("99.0100", "167.4536", "123.1124", "189.2036", "179.5918", "129.2724"),
        ("260.5900", "192.1424", "236.4836", "170.3924", "180.0042", "230.3236"),
        strict=True,
    ):
        text = text.replace(left, right)
    assert_at(command("control traverse", write(text))["traverse"]["points"], ADJUSTED)


@pytest.mark.parametrize(
    ("right", "wrong", "named"),
    [("189.2036", "189.4036", "angle at P4"), ("167.4536", "166.4536", "angle at P2"), ("172.57", "175.27", "P3 - P4")],
)
def test_a_failed_closure_names_its_cause(command, write, right, wrong, named):
    report = command("control traverse --order mapping", write(CONNECTING.replace(right, wrong)))
    assert report["verdict"] == "fail"
    assert any(named in warning for warning in report["warnings"])


def test_unoriented_and_open_traverses_cannot_pass(command, write):
    lines = CONNECTING.replace("99.0100", "").replace("129.2724", "").replace("46.4524", "").splitlines()
    report = command("control traverse --order mapping --scale 2000", write("\n".join([lines[0], *lines[2:-1]])))
    assert (report["traverse"]["kind"], report["verdict"]) == ("unoriented", "incomplete")
    assert_at(report["traverse"]["points"], ADJUSTED, 0.05)

    report = command("control traverse --order mapping", write("\n".join([*CONNECTING.splitlines()[:3], "P2,,,,,"])))
    assert (report["traverse"]["kind"], report["verdict"]) == ("open", "incomplete")
    assert_at(report["traverse"]["points"], {"P2": (2507.69 - 207.91, 1215.63 + 88.21)}, 0.01)


@pytest.mark.parametrize(
    "text", [CONNECTING.replace(",", ", "), CONNECTING.replace("237.5930", "2.37593E+02"), CONNECTING + "计算者：,,\n"]
)
def test_sheets_as_people_save_them(command, write, text):
    assert_at(command("control traverse", write(text))["traverse"]["points"], ADJUSTED)


def test_without_an_order_nothing_passes(command, write):
    assert command("control traverse", write(CONNECTING))["verdict"] == "incomplete"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (CONNECTING.replace("123.1124", "123.6124"), "line 5"),
        (CONNECTING.replace("237.5930", "n/a"), "line 2"),
        (CONNECTING.replace("P4", "P2"), "P2 is a repeated name"),
        (CONNECTING[: CONNECTING.index("B,")], "P5 is followed by no point"),
    ],
)
def test_bad_sheets_are_refused(command, write, text, named):
    assert named in command("control traverse", write(text))["error"]


def test_krumms_traverse_by_least_squares(command, write):
    """Each fixed azimuth and the angle on it make one observed azimuth."""
    book = """station,back,target,kind,value,sd
B,,C,distance,281.832,16
C,,D,distance,271.300,16
D,,E,distance,274.100,16
C,B,D,angle,185.2214,10
D,C,E,angle,208.2619,10
B,,C,azimuth,241.08547,10
E,,D,azimuth,94.57395,10
"""
    known = write("name,east,north\nB,8478.139,2483.826\nE,7709.336,2263.411", "known.csv")
    points = command("control adjust", write(book), "--known", known)["network"]["points"]
    assert_at(points, {"C": (2347.8218, 8231.2745), "D": (2239.7178, 7982.4237)}, 0.0001)
    deviations = {point["name"]: (point["sd_east"], point["sd_north"]) for point in points}
    assert deviations["C"] + deviations["D"] == pytest.approx((0.01403, 0.00999, 0.01503, 0.0086), abs=2e-5)


def test_a_backsight_may_stand_at_the_origin(command, write):
    sheet = "name,angle,distance,north,east\nM,,,0,0\nA,90,50,100,0\nP,,,,"
    assert_at(command("control traverse", write(sheet))["traverse"]["points"], {"P": (100, -50)})


def test_the_traverses_of_a_network_are_found_and_closed(command, write):
    """Tables 5-11 and 5-10 as COSA files, with M and N set out along the given azimuths."""
    ends = {"A": 2507.69 + 1215.63j, "B": 2166.74 + 1757.27j}
    ends["M"] = ends["A"] - cmath.rect(900, math.radians(237 + 59.5 / 60))
    ends["N"] = ends["B"] + cmath.rect(900, math.radians(46 + 45.4 / 60))
    rows = [line.split(",") for line in CONNECTING.splitlines()[1:]]
    lines = ["20,20,0", *(f"{name},{at.real:.5f},{at.imag:.5f}" for name, at in ends.items())]
    for back, (name, angle, distance, *_), fore in zip(rows, rows[1:], rows[2:], strict=False):
        lines += [name, f"{back[0]},L,0", f"{fore[0]},L,{angle}", f"{fore[0]},S,{distance}" * bool(distance)]
    flags = "control adjust --standard urban --order mapping --scale 1000"
    checks = command(flags, write("\n".join(lines), "route.in2"))["checks"]
    assert checks["traverse.azimuth"]["value"] == pytest.approx(36, abs=0.01)
    assert 1 / checks["traverse.closure"]["value"] == pytest.approx(3728, abs=1)

    loop = "20,20,0\n1,535,535\n1\n2,A,90,0\n4,L,0\n2,L,90.5420\n2,S,43.53\n2\n1,L,0\n3,L,81.4550\n3,S,48.12\n"
    loop += "3\n2,L,0\n4,L,101.5640\n4,S,37.49\n4\n3,L,0\n1,L,85.2150\n1,S,50.00\n"
    assert command(flags, write(loop, "loop.in2"))["checks"]["traverse.azimuth"]["value"] == pytest.approx(80)
    assert command(flags, write(loop.replace("81.4550", "81.4350"), "loop.in2"))["verdict"] == "fail"


@pytest.mark.parametrize(("standard", "status"), [("gbt50537", "warn"), ("gbt18341", "fail")])
def test_uneven_sides_warn_or_fail_as_the_standard_says(command, write, standard, status):
    sheet = "name,angle,distance,north,east,azimuth\nA,,100,0,0,0\nP,180,400,,,\nB,180,,500,0,0\nN,,,,,"
    check = command(f"control traverse --order grade1 --standard {standard}", write(sheet))["checks"][
        "traverse.side_ratio"
    ]
    assert (check["value"], check["status"]) == (4, status)


def test_a_network_with_an_unoriented_traverse_cannot_pass(command, write):
    text = "5,5,0\nA,0,0\nB,300,300\nP\nA,L,0\nB,L,270\nA,S,300\nB,S,300\n"
    report = command("control adjust --order grade2", write(text, "route.in2"))
    assert (report["checks"]["traverse.azimuth"]["status"], report["verdict"]) == ("not_checked", "incomplete")
