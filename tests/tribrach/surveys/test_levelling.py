"""Tables 5-n are those of the textbook, and the lettered ones those of GB 12898 Appendices C and D."""

import numpy as np
import pytest

BOOK = """后视点,前视点,后尺下丝,后尺上丝,前尺下丝,前尺上丝,后黑,后红,前黑,前红
BM1,TP1,1526,1095,0901,0471,1311,6098,0686,5373
TP1,TP2,1912,1396,0670,0152,1654,6341,0411,5197
TP2,TP3,0989,0607,1813,1433,0798,5586,1623,6310
TP3,BM2,1791,1425,0658,0290,1608,6296,0474,5261
"""
LINE = "起点,终点,高差,距离\nIII062,N1,0.483,0.561\nN1,N2,-5.723,1.253\nN2,N3,0.875,0.825\nN3,IV001,7.142,1.370\n"
TWO_WAY = """from,to,forward,backward,length,from latitude,to latitude
A,1,20.3444,-20.3463,5.8,24.28,24.25
1,2,77.3042,-77.3028,5.6,24.25,24.22
2,3,55.5761,-55.5776,5.0,24.22,24.19
3,4,73.4502,-73.4518,6.0,24.19,24.16
4,5,17.0947,-17.0941,5.4,24.16,24.14
5,6,32.7706,-32.7729,5.7,24.14,24.11
6,B,80.5485,-80.5470,5.9,24.11,24.09
"""


@pytest.fixture
def level(command, write):
    def run(text, known, flags=""):
        heights = write("name,height\n" + "\n".join(f"{name},{height}" for name, height in known.items()), "known.csv")
        return command(f"control level {flags}", write(text, "book.csv"), "--known", heights)

    return run


def heights(report):
    return {point["name"]: point["height"] for point in report["network"]["points"]}


def runs(report):
    return [rise for section in report["levelling"]["sections"] for rise in section["runs"]]


def test_table_5_13(level):
    report = level(BOOK, {"BM1": 0}, "--standard urban --order fourth")
    rises = np.diff([0, *(station["height"] for station in report["stations"])])
    assert rises == pytest.approx([0.625, 1.2435, -0.8245, 1.1345])
    assert report["levelling"]["sections"][0]["length"] == pytest.approx(339.1)
    assert {check["status"] for id, check in report["checks"].items() if id.startswith("stations")} == {"pass"}
    assert report["verdict"] == "incomplete"  # The line is run once and closes on nothing.


@pytest.mark.parametrize(
    ("right", "wrong", "check"),
    [("6341", "6441", "faces"), ("5197", "5191", "faces"), ("1912", "1992", "imbalance")],
)
def test_a_bad_station_fails_at_its_line(level, right, wrong, check):
    found = level(BOOK.replace(right, wrong), {"BM1": 0}, "--order fourth")["checks"][f"stations.{check}"]
    assert found["status"] == "fail"
    assert "book.csv:3" in found["title"]


def test_table_5_14(level):
    report = level(LINE, {"III062": 73.702, "IV001": 76.470}, "--standard urban --order mapping")
    (closure,) = report["levelling"]["closures"]
    assert abs(closure["misclosure"]) == pytest.approx(0.009)
    assert closure["limit_mm"] == pytest.approx(80, abs=0.1)
    assert [heights(report)[name] for name in ("N1", "N2", "N3")] == pytest.approx([74.184, 68.458, 69.331], abs=0.001)


def test_tables_d4_and_d6(level):
    known, flags = {"A": 424.876, "B": 781.960}, "--standard gb12898 --order third --rod-scale -0.04"
    report = level(TWO_WAY, known, flags)
    corrections = [1000 * (s["rise"] - np.mean(s["runs"])) for s in report["levelling"]["sections"]]
    assert corrections == pytest.approx([1.51, 1.68, 1.90, 2.13, 1.52, 2.37, 1.70], abs=0.01)
    assert report["levelling"]["random_error_mm"] == pytest.approx(0.34, abs=0.01)
    (closure,) = report["levelling"]["closures"]
    assert closure["misclosure"] * (1 if closure["points"][0] == "A" else -1) == pytest.approx(0.0051, abs=0.0001)
    assert closure["limit_mm"] == pytest.approx(75, abs=0.5)
    assert report["verdict"] == "pass"


def test_table_5_16(level):
    book = """station,target,slope,vertical angle,instrument height,target height
III10,401,577.157,3.2415,1.565,1.695
401,III10,577.137,-3.2247,1.537,1.680
401,402,703.485,-0.4723,1.611,1.590
402,401,703.490,0.4656,1.592,1.610
402,III12,417.653,0.2732,1.581,1.713
III12,402,417.697,-0.2558,1.601,1.708
"""
    assert runs(level(book, {"III10": 0})) == pytest.approx([34.163, 34.145, -9.642, -9.619, 3.225, 3.250], abs=0.001)


def test_table_d2(level):
    book = """测站,照准点,斜距,垂直角,仪器高,觇标高
N2,N1,724.2310,-0°51′15.0″,1.5590,1.5750
N2,N3,855.1442,0°33′43.6″,1.5590,1.5530
N3,N2,855.1385,-0°34′07.3″,1.5530,1.5590
N3,N4,871.1830,-1°10′56.8″,1.6250,1.5452
N4,N3,871.1892,1°10′31.8″,1.5452,1.6250
"""
    report = level(book, {"N1": 0}, "--refraction 0 --standard gb12898 --order fourth")
    assert runs(report) == pytest.approx([-10.7713, 8.4528, 8.4362, -17.8384, -17.8521], abs=0.0001)
    assert report["checks"]["sections.reciprocal"]["status"] == "not_checked"


def test_table_d3(level):
    book = """station,target,slope,vertical angle,target height
A1,N1,167.9871,1.07323,1.5842
A1,N2,108.8523,0.19118,2.1480
A1,N1,167.9583,1.08336,1.5842
A1,N2,108.8120,0.20324,2.1480
A2,N2,457.5964,1.19208,2.1480
A2,N3,471.7165,-0.24414,1.5842
A2,N2,457.6064,1.19429,2.1480
A2,N3,471.7284,-0.24189,1.5842
"""
    found = runs(level(book, {"N1": 0}, "--refraction 0"))
    assert found == pytest.approx([-3.2573, -3.2644, -13.3839, -13.3817], abs=0.0001)


def test_tables_c1_and_c2(level):
    report = level("from,to,outward,return,width\nb1,b2,1.664,-1.657,200", {"b1": 0})
    assert heights(report)["b2"] == pytest.approx(1.660, abs=0.001)


def test_mixed_orders_add_their_limits_as_squares(level):
    report = level("from,to,rise,length,order\nA,1,1,9,三等\n1,B,1.05,4,四等", {"A": 0, "B": 2}, "--standard gb12898")
    assert report["levelling"]["closures"][0]["limit_mm"] == pytest.approx((12**2 * 9 + 20**2 * 4) ** 0.5)


def test_loops_are_found_and_name_the_section_to_run_again(level):
    def grid(blunder):
        lines = [
            (f"P{r}{c}", f"P{r + dr}{c + dc}", dr + 2 * dc) for r, c in np.ndindex(4, 4) for dr, dc in ((0, 1), (1, 0))
        ]
        rows = [f"{a},{b},{rise + blunder * ((a, b) == ('P11', 'P12'))},1" for a, b, rise in lines if "4" not in b]
        return level("\n".join(["from,to,rise,length", *rows]), {"P00": 10}, "--order fourth")

    sound, spoilt = grid(0), grid(0.1)
    assert [len(closure["points"]) for closure in sound["levelling"]["closures"]] == [5] * 9
    assert (sound["verdict"], heights(sound)["P33"]) == ("pass", pytest.approx(19))
    assert (spoilt["verdict"], spoilt["levelling"]["repeat"]) == ("fail", [["P11", "P12"]])


def test_lines_to_nodes_and_spurs_have_their_own_lengths(level):
    book = "from,to,forward,backward,length\nA,1,1,-1,10\n1,N,1,-1,8\nB,N,1,-1,3\nC,N,1,-1,3\nN,S,1,-1,16"
    checks = level(book, {"A": 0, "B": 1, "C": 1}, "--order fourth")["checks"]
    assert [checks["closures.node_line"][key] for key in ("value", "limit", "status")] == [
        18,
        pytest.approx(16.8),
        "fail",
    ]
    checks = level(book, {"A": 0, "B": 1, "C": 1}, "--order fourth --standard gbt18341")["checks"]
    assert (checks["closures.node_line"]["status"], checks["closures.spur"]["status"]) == ("pass", "fail")


@pytest.mark.parametrize(("method", "spread", "rounds"), [("", 16, 2), ("微动觇板法", 40, 4), ("angle", 35.78, 8)])
def test_each_method_of_crossing_has_its_limits(level, method, spread, rounds):
    book = f"from,to,outward,return,width,method\nA,B,1.66,-1.65,800,{method}\nA,B,1.67,-1.66,800,{method}"
    checks = level(book, {"A": 0}, "--standard gb12898 --order fourth")["checks"]
    assert checks["sections.discrepancy"]["limit"] == pytest.approx(spread, abs=0.01)
    assert checks["sections.river_rounds"]["limit"] == rounds
    assert checks["sections.river_sight"]["status"] == ("pass" if method else "fail")


def test_a_steep_and_uneven_leapfrog_fails(level):
    book = "station,target,slope,vertical angle,target height\nS,A,100,16.3,1.5\nS,B,300,1,1.5"
    checks = level(book, {"A": 0}, "--standard gb12898 --order fourth")["checks"]
    assert (checks["sections.inclination"]["value"], checks["sections.imbalance"]["status"]) == (16.5, "fail")


def test_cosa_levelling_is_weighted_by_its_stations(command, write):
    report = command("control level", write("A,10.0\nB,12.0\nA,P,1.004,1.0,10\nP,B,1.000,1.0,30\n", "net.in1"))
    assert heights(report)["P"] == pytest.approx(11.003)


@pytest.mark.parametrize(
    ("name", "stations", "tolerance"),
    [
        ("070801.gsi", 32, 2e-5),
        ("dna_data.gsi", 1, 1e-4),
        ("PUSH0809.DAT", 130, 1e-4),
        ("251219.DAT", 58, 1e-4),
        ("dini_rec500.txt", 37, 1.5e-4),
    ],
)
def test_level_files_give_the_heights_that_the_instruments_recorded(command, data, name, stations, tolerance):
    found = [
        s for s in command("control level", data(f"control/levels/{name}"))["stations"] if s["recorded"] is not None
    ]
    assert len(found) >= stations
    assert [s["height"] for s in found] == pytest.approx([s["recorded"] for s in found], abs=tolerance)


@pytest.mark.parametrize(("name", "size"), [("070801.gsi", 7000), ("251219.DAT", 20000)])
def test_a_cut_off_level_file_names_its_line(command, data, tmp_path, name, size):
    (tmp_path / name).write_bytes(data(f"control/levels/{name}").read_bytes()[:size])
    assert ", line " in command("control level", tmp_path / name)["error"]
