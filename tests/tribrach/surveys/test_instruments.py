"""The examples of GB 12898 Appendix B, with its misprints put right, and table E1 of GB/T 18341."""

import pytest

FIRST = """1239 5927 1239 5926 1238 5926 1447 6132 1448 6134 1447 6134 1650 6337 1649 6338 1650 6338
1244 5932 1245 5932 1245 5932 1453 6140 1453 6140 1453 6140 1654 6340 1655 6342 1655 6341
1257 5945 1256 5943 1256 5944 1466 6152 1466 6153 1465 6153 1667 6354 1666 6353 1667 6353"""
SECOND = """1239 6028 1239 6026 1239 6028 1447 6234 1448 6235 1448 6234 1651 6439 1651 6438 1649 6437
1245 6033 1245 6032 1245 6033 1453 6241 1454 6240 1454 6241 1655 6442 1654 6441 1655 6441
1257 6045 1257 6044 1257 6044 1467 6253 1466 6253 1466 6253 1667 6454 1667 6454 1667 6454"""
METRES = """1000.39 0.022 1000.27 0.022 1001.04 0.022 1001.15 0.022 1000.39 0.022 1000.12 0.022
1000.29 0.022 1000.15 0.024 1000.05 0.024 1000.03 0.024 1000.04 0.024 1000.21 0.024"""
COLLIMATION = "[collimation]\nnear = 6.8\nfar = 40.3\na1 = {}\nb1 = {}\na2 = {}\nb2 = {}"


def pairs(text):
    numbers = list(map(float, text.split()))
    return [list(pair) for pair in zip(numbers[::2], numbers[1::2], strict=True)]


@pytest.fixture
def work_out(command, write):
    return lambda text: command("control instrument --order third", write(text, "tests.toml"))


def test_table_b1(work_out):
    report = work_out(f"[rod_pair]\nfirst = {pairs(FIRST)}\nsecond = {pairs(SECOND)}")
    assert report["instrument"]["rod_zero"] == pytest.approx(0.4, abs=0.05)
    assert report["verdict"] == "pass"


def test_table_b2(work_out):
    assert work_out(f"[rod_metre]\nrods = [{pairs(METRES)}]")["instrument"]["metre"] == pytest.approx(
        1000.367, abs=5e-4
    )


def test_table_b4(work_out):
    near, far = [51, 51, 52, 51, 51, 51, 51, 52], [499, 499, 501, 501, 500, 501, 499, 500]
    found = work_out(f"[stadia]\nnear = 5.5\nfar = 50.45\nnear_intervals = {near}\nfar_intervals = {far}")["instrument"]
    figures = [found[name] for name in ("multiplier", "addend", "multiplier_deviation")]
    assert figures == pytest.approx([100.16, 0.37, 0.08], abs=0.01)


def test_table_b6(work_out):
    pegs = [[5, 1586.4, -67.3], [10, 1602.0, -83.0], [20, 1688.0, -169.6], [30, 1789.9, -273.3], [50, 1929.6, -414.6]]
    # The printed K follows from the table's row of Δ, whose rounding moves it by 0.003.
    printed = [[d, delta + 7.8e-5 * d**2, 0] for d, delta in ((5, 1.6), (10, 1.5), (20, 0.8), (30, -1.1), (50, -2.8))]
    slopes = [work_out(f"[focusing]\npegs = {rows}")["instrument"]["focusing_slope"] for rows in (printed, pegs)]
    assert slopes == pytest.approx([-0.1047, -0.1018], abs=0.0001)


def test_table_b7(work_out):
    readings = [1484, 1485, 1484, 1484], [1489, 1487, 1488, 1487], [1510, 1511, 1510, 1512], [1517, 1516, 1517, 1517]
    assert work_out(COLLIMATION.format(*readings))["instrument"]["collimation"] == pytest.approx(-8.45, abs=0.01)
    rounded = COLLIMATION.format([1484.2], [1487.8], [1510.8], [1516.8])
    assert work_out(rounded)["instrument"]["collimation"] == pytest.approx(-8.15, abs=0.01)
    assert work_out(rounded.replace("1516.8", "1526.8"))["verdict"] == "fail"


@pytest.mark.parametrize(
    ("instrument", "rounds", "first"),
    [
        ("J1", 9, ["0°00′03″", "20°04′10″", "40°08′17″", "60°12′23″"]),
        ("J2", 12, ["0°00′25″", "15°11′15″", "30°22′05″", "45°32′55″"]),
        ("J2", 3, ["0°01′40″", "60°15′00″", "120°28′20″"]),
        ("J6", 6, ["0°00′00″", "30°10′00″", "60°20′00″", "90°30′00″"]),
    ],
)
def test_table_e1(work_out, instrument, rounds, first):
    assert work_out(f'[circle]\ninstrument = "{instrument}"\nrounds = {rounds}')["circle"][:4] == first


def test_table_b3(work_out):
    part = "0.79 0 101.03 0.008 201.09 -0.014 301.04 -0.006 401.11 -0.018 501.22 -0.01 601.48 -0.012 701.51 -0.034"
    report = work_out(f"[rod_decimetres]\nparts = [{pairs(part + ' 801.74 -0.026 901.73 -0.008')}]")
    assert report["instrument"]["rod_decimetre"] == pytest.approx(0.93, abs=0.005)


def test_table_b12(work_out):
    first = [30, 22, 0, 42, 5, 25, 28, 13, 3, 7, 22, 49, 16, 60, 24, 12, 10, 34, 7, 36, 18, 21, 32, 28, 34]
    second = [13, 12, 20, 14, 14, 6, 8, 6, 23, 14, 10, 12, 12, 14, 21, 18, 23, 19, 18, 25, 13, 6, 26, 21, 22]
    report = work_out(f"[vertical_angle]\ndistance = 34.93\ndifferences = {[d / 100 for d in first + second]}")
    assert report["instrument"]["vertical_angle"] == pytest.approx(0.94, abs=0.02)


def test_the_tests_that_have_no_whole_example(work_out):
    text = "[rod_bend]\nmiddle = 19\nends = [9, 11]\n[micrometer_run]\nsettings = [[1, -1, 0], [2, 0, 1]]\n"
    report = work_out(text + "[station_error]\ngroups = [[134, 136], [133.6, 135.6]]")
    expected = {"rod_bend": 9, "station_error": 2**0.5, "vertical_axis": 0.2, "micrometer_run": 1.5}
    assert (report["instrument"], report["verdict"]) == (pytest.approx(expected), "fail")
