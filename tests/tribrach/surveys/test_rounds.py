import cmath
import math

import pytest

# A centred triangle, as north + i·east.
FIGURE = {"O": 0j, **{name: cmath.rect(1000, at * math.tau / 3) for at, name in enumerate("ABC")}}


@pytest.fixture
def triangulation(command, write):
    def run(turn=0.0, stretch=0.0):
        """`turn` is in seconds, on the direction from A to O; `stretch` is in metres, on the side O - B."""
        rows = ["station,target,kind,value(deg),sd"]
        for station, here in FIGURE.items():
            for target in [name for name in FIGURE if name != station]:
                degrees = math.degrees(cmath.phase(FIGURE[target] - here)) + turn / 3600 * (station + target == "AO")
                rows.append(f"{station},{target},direction,{degrees % 360:.9f},2")
        rows += ["O,A,distance,1000,3", f"O,B,distance,{1000 + stretch},3"]
        # CASS puts a code, then east, before north.
        known = "".join(f"{name},,{FIGURE[name].imag:.4f},{FIGURE[name].real:.4f},0\n" for name in "AC")
        flags = "control adjust --standard gbt18341 --order fourth"
        return command(flags, write("\n".join(rows)), "--known", write(known, "known.dat"))

    return run


def test_a_true_figure_meets_its_conditions(triangulation):
    report = triangulation()
    assert [report["checks"][f"conditions.{id}"]["value"] for id in ("pole", "side")] == pytest.approx([0, 0], abs=1e-3)
    point = next(point for point in report["network"]["points"] if point["name"] == "B")
    assert (point["north"], point["east"]) == pytest.approx((-500, 866.0254), abs=2e-4)


def test_a_wrong_direction_breaks_the_pole_condition(triangulation):
    check = triangulation(turn=8)["checks"]["conditions.pole"]
    # Two angles of 30° change by 8″ each; six such angles carry the length, each good to 2.5″.
    assert check["value"] == pytest.approx(2 * 3**0.5 * 8 / 0.206265, rel=1e-3)
    assert (check["limit"], check["status"]) == (pytest.approx(2 * 2.5 * 18**0.5 / 0.206265, rel=1e-3), "fail")


def test_a_wrong_side_breaks_the_side_condition(triangulation):
    check = triangulation(stretch=0.1)["checks"]["conditions.side"]
    assert (check["value"], check["status"]) == (pytest.approx(100, abs=0.1), "fail")


def sights(report):
    return {(sight["station"], sight["target"]): sight for sight in report["sights"]}


def test_an_instrument_off_its_mark_is_brought_back_to_it(command, write):
    """The instrument stands 3 m south of the mark; B is 4 m east of the instrument, and C 10 m north of it."""
    book = "station,target,left,slope,offset,offset angle\nA,C,0,10,3,0\nA,B,90,4,3,90"
    sight = sights(command("control traverse", write(book)))["A", "B"]
    assert (sight["slope"], sight["direction_deg"]) == pytest.approx((5, 90 + math.degrees(math.atan(3 / 4))))


def test_warm_air_lengthens_a_distance_by_about_a_ppm_for_each_degree(command, write):
    """Leica's red laser needs no correction at 12 °C and 1013.25 hPa."""
    book = "station,target,left,slope,temperature,pressure\nA,B,0,1000,12,1013.25\nA,C,90,1000,32,1013.25"
    found = sights(command("control traverse --reference-index 286.34 --wavelength 658 --addend -30", write(book)))
    assert (found["A", "B"]["slope"], found["A", "C"]["slope"]) == pytest.approx((999.970, 999.989), abs=6e-4)
    assert "--reference-index" in command("control traverse", write(book))["error"]


def test_traverses_have_their_own_number_of_rounds(command, write):
    rounds = [f"A,{n},{target},{angle},{angle + 180},500" for n in "123" for target, angle in (("B", 0), ("C", 90))]
    book = "\n".join(["station,round,target,left,right,slope", *rounds])
    flags = "control traverse --standard gbt18341 --order grade1"
    checks = command(flags, write(book))["checks"]
    assert (checks["rounds.number"]["limit"], checks["rounds.distance_number"]["value"]) == (4, 3)
    assert command(flags, write(book.replace(",500", ",")))["checks"]["rounds.number"]["status"] == "pass"


def test_sdr33_is_read_in_decimal_degrees(command, data):
    found = sights(command("control traverse", data("control/total-station/20151125.sdr")))
    far, near = found["STLEV", "KRYSHA"], found["STLEV", "4"]
    assert (far["slope"], near["slope"], near["zenith_deg"]) == (None, 79.323, pytest.approx(122.85694444))
    assert near["direction_deg"] - far["direction_deg"] == pytest.approx(212.36416667 - 201.27666667)
