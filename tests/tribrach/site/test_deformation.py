"""Simulated epochs, written as users' files by code that shares nothing with the product."""

import math

import numpy as np
import pytest

from control.formats.books import Corrections
from control.formats.fieldwork import read_fieldwork
from control.site import Survey, compare
from control.site.epochs import adjust_free

NAMES = ["BM1", *(f"P{n}" for n in range(1, 9))]
PLACES = np.array([(200 * (n % 3) + 17 * n, 220 * (n // 3) - 11 * n, 50 + 0.37 * n) for n in range(9)], float)
PLACES += (500_000, 4_000_000, 0)
SIDES = [(a, b) for a in range(9) for b in range(a) if math.dist(PLACES[a, :2], PLACES[b, :2]) < 335]


def moved(**shifts):
    return PLACES + [np.divide(shifts.get(name, (0, 0, 0)), 1000) for name in NAMES]


def packed(radians):
    hundredths = round(math.degrees(radians) % 360 * 360_000) % (360 * 360_000)
    return f"{hundredths // 360_000}.{hundredths // 6000 % 60:02}{hundredths % 6000:04}"


def sections(at, random, sides=SIDES):
    for a, b in sides:
        km = math.dist(PLACES[a, :2], PLACES[b, :2]) / 1000
        yield f"{NAMES[a]},{NAMES[b]},{at[b, 2] - at[a, 2] + random.normal(0, 6e-4 * km**0.5):.5f},{km:.4f}"


def in1(at, random, known=(0,), sides=SIDES):
    return "\n".join([*(f"{NAMES[n]},{PLACES[n, 2]:.4f}" for n in known), *sections(at, random, sides)])


def in2(at, random, known=(0, 8), distances=True):
    lines = ["0.7,0.6,1", *(f"{NAMES[n]},{PLACES[n, 1]:.4f},{PLACES[n, 0]:.4f}" for n in known)]
    for here in range(9):
        lines.append(NAMES[here])
        zero = random.uniform(0, 6)
        for there in (a + b - here for a, b in SIDES if here in (a, b)):
            east, north = at[there, :2] - at[here, :2]
            lines.append(f"{NAMES[there]},L,{packed(math.atan2(east, north) - zero + random.normal(0, 0.7 / 206265))}")
            length = math.hypot(east, north)
            if distances:
                lines.append(f"{NAMES[there]},S,{length + random.normal(0, math.hypot(6e-4, length / 1e6)):.5f}")
    return "\n".join(lines)


def level_table(at, random):
    return "\n".join(["from,to,dh,length", *sections(at, random)])


def point_table(at, random, deviations=True):
    # As a crew would compute them: from BM1, wherever it has gone.
    seen = at - (at[0] - PLACES[0]) + random.normal(0, 7e-4, at.shape)
    head, tail = (",sd_east,sd_north,sd_height", ",0.0007" * 3) if deviations else ("", "")
    rows = (f"{name},{e:.4f},{n:.4f},{h:.4f}{tail}" for name, (e, n, h) in zip(NAMES, seen, strict=True))
    return "\n".join([f"name,east,north,height{head}", *rows])


@pytest.fixture
def run(command, write, undrawn):
    def run_epochs(form, suffix, epochs, *flags, seed=1):
        random = np.random.default_rng(seed)
        files = [write(form(at, random), f"epoch{n}.{suffix}") for n, at in enumerate(epochs)]
        return command("site deformation", *files, *flags)

    return run_epochs


SINKING = {"BM1": (0, 0, -9), "P4": (0, 0, -14), "P7": (0, 0, 6)}
SLIDING = {"BM1": (12, -9, 0), "P4": (-8, 7, 0), "P5": (0, 15, 0)}
BOTH = {"BM1": (12, -9, -9), "P4": (0, 0, -14), "P5": (0, 15, 0)}


@pytest.mark.parametrize(
    ("form", "suffix", "truth"),
    [
        (in1, "in1", SINKING),
        (level_table, "csv", SINKING),
        (in2, "in2", SLIDING),
        (point_table, "csv", BOTH),
        (lambda at, random: point_table(at, random, False), "txt", BOTH),
    ],
)
def test_the_points_that_moved_are_named_though_one_is_the_benchmark(run, form, suffix, truth):
    report = run(form, suffix, [PLACES, moved(**truth)], "--grade", "II")
    assert set(report["deformation"]["moved"]) == set(truth)
    for point in report["deformation"]["points"]:
        for key, true in zip(("d_east", "d_north", "d_height"), truth.get(point["name"], (0, 0, 0)), strict=True):
            assert (point[key] or 0) == pytest.approx(true / 1000, abs=0.004 if form is not in1 else 0.001)
    assert report["verdict"] == ("incomplete" if truth is BOTH else "pass")
    assert suffix[:2] != "in" or any("benchmark BM1" in warning for warning in report["warnings"])


def surveyed(write, text):
    work = read_fieldwork([write(text, "epoch.in2")], Corrections((0, 0), 0, 0, 0, None, 0))
    return adjust_free(work.network)[1]["plan"].of(NAMES)


@pytest.mark.parametrize("distances", [True, False])
def test_epochs_on_unrelated_axes_are_compared(write, distances):
    random = np.random.default_rng(2)
    first = surveyed(write, in2(PLACES, random, distances=distances))
    other = in2(moved(P4=(20, 0, 0)), random, known=(), distances=distances).split("\n")
    second = surveyed(write, "\n".join([other[0], "P1,0,0", "P2,-150,156", *other[1:]]))
    found = compare(first, second, 0.01)
    assert np.array(NAMES)[found.moved].tolist() == ["P4"]
    assert found.displacements[4] == pytest.approx((0.02, 0), abs=0.003)


def test_false_alarms_in_plane_networks_keep_to_the_stated_rate(write):
    random = np.random.default_rng(3)
    epochs = [surveyed(write, in2(PLACES, random)) for _ in range(200)]
    alarms = [compare(a, b, 0.2).moved.any() for a, b in zip(epochs[::2], epochs[1::2], strict=True)]
    # The binomial's 99% range for 100 trials at 0.2.
    assert 10 <= sum(alarms) <= 31


def test_benchmarks_that_agree_outweigh_a_building_that_settles_as_one(run, write):
    at = moved(**dict.fromkeys(NAMES[3:], (0, 0, -12)))
    report = run(lambda at, random: in1(at, random, (0, 1, 2)), "in1", [PLACES, at], "--work", "building")
    assert report["deformation"]["moved"] and set(report["deformation"]["moved"]) == set(NAMES[3:])
    assert report["deformation"]["height"]["datum"] == "fixed"
    assert report["checks"]["height.benchmarks"]["status"] == "pass"


def test_where_every_point_moves_the_datum_is_free_and_nothing_passes(run):
    at = moved(**{name: (0, 0, -8 * n) for n, name in enumerate(NAMES)})
    report = run(in1, "in1", [PLACES, at], "--grade", "II")
    assert (report["deformation"]["height"]["datum"], report["verdict"]) == ("free", "incomplete")
    assert sum(point["d_height"] for point in report["deformation"]["points"]) == pytest.approx(0, abs=1e-9)


def test_too_few_common_points_are_named(command, write):
    random = np.random.default_rng(4)
    other = in1(PLACES, random).replace("P", "Q").replace("Q1", "P1")
    report = command("site deformation", write(in1(PLACES, random), "a.in1"), write(other, "b.in1"))
    assert "a.in1 and b.in1 have too few common points: 2 (BM1, P1)" in str(report["error"])


def test_a_blunder_is_no_pass(run):
    def spoilt(at, random):
        lines = in2(at, random).split("\n")
        name, kind, value = lines[5].split(",")
        return "\n".join([*lines[:5], f"{name},{kind},{float(value) + 0.012:.5f}", *lines[6:]])

    report = run(spoilt, "in2", [PLACES, PLACES], "--grade", "II")
    assert report["checks"]["epoch.blunders"]["status"] == "not_checked"


@pytest.mark.parametrize(
    ("last", "dates", "status"), [(-10, "2025-12-31", "pass"), (-19, "2025-12-31", "warn"), (-10, "2025-04-14", None)]
)
def test_observation_may_end_only_when_a_slow_rate_is_shown(run, last, dates, status):
    epochs = [PLACES, moved(P4=(0, 0, -10)), moved(P4=(0, 0, last))]
    report = run(in1, "in1", epochs, "--dates", f"2025-01-01,2025-04-11,{dates}")
    assert report["deformation"]["settled"] == (status == "pass")
    assert status in (None, report["checks"]["height.rate"]["status"])
    if status == "warn":
        rate = next(one for one in report["deformation"]["rates"] if one["name"] == "P4")
        assert rate["last_height"] == pytest.approx(-0.009 / 264, rel=0.1)


def test_a_tank_and_a_tower(command, write):
    turns = np.radians(np.arange(0, 360, 30))
    east, north = 40 * np.sin(turns), 40 * np.cos(turns)
    sunk = -0.05 - 0.0005 * east + 0.002 * np.cos(2 * turns)

    def table(share):
        rows = [f"T{n},{east[n]:.4f},{north[n]:.4f},{10 + share * sunk[n]:.5f}" for n in range(12)]
        return "\n".join(["name,east,north,height", *rows, f"TOP,{40 + share * 0.03},0,40", ""])

    marks = ",".join(f"T{n}" for n in range(12))
    flags = ("--datum=given", "--work=tank", "--volume=100000", "--plumb=TOP:T3", "--height-sd=0.3", "--plan-sd=1")
    report = command(
        "site deformation", write(table(0), "a.csv"), write(table(1), "b.csv"), "--structure", marks, *flags
    )
    expected = {"mean": -0.05, "tilt": 0.0005, "azimuth_deg": 90, "out_of_plane": 0.002, "diameter": 80, "across": 0.04}
    assert {key: report["deformation"]["structure"][key] for key in expected} == pytest.approx(expected, rel=0.003)
    assert report["deformation"]["lean"][0]["tilt"] == pytest.approx(0.001)
    assert (report["checks"]["tank.marks"]["limit"], report["verdict"]) == (24, "fail")


def test_frost_heave_peaks_between_the_epochs(run):
    epochs = [moved(P3=(0, 0, rise)) for rise in (0, 20, 45, 8)]
    report = run(in1, "in1", epochs, "--work=frost", "--dates=2025-01-01,2025-01-11,2025-01-21,2025-02-21")
    heave = next(one for one in report["deformation"]["frost"] if one["name"] == "P3")
    assert (heave["heave"], heave["day"]) == pytest.approx((0.045, 20), abs=0.001)
    assert report["checks"]["frost.interval"]["status"] == "warn"


def test_false_alarms_in_levelling_keep_to_the_stated_rate():
    random, design = np.random.default_rng(5), np.array([np.eye(9)[b] - np.eye(9)[a] for a, b in SIDES])
    cofactors = np.linalg.pinv(design.T @ design)

    def epoch():
        rises = random.normal(0, 0.37, len(SIDES))
        heights = cofactors @ design.T @ rises
        squares = ((design @ heights - rises) ** 2).sum()
        return Survey(tuple(NAMES), heights[:, None], cofactors, "bound", squares, len(SIDES) - 8)

    # The binomial's 99% range for 400 trials at 0.1.
    assert 25 <= sum(compare(epoch(), epoch(), 0.1).moved.any() for _ in range(400)) <= 56


def test_marks_that_sink_together_have_not_settled(command, write, undrawn):
    rows = [f"M{n},{{:.4f}}" for n in range(5)]
    first, second = (
        write(
            "\n".join(["name,height", *(row.format(10 + n - drop * (1 + n / 400)) for n, row in enumerate(rows))]), name
        )
        for drop, name in ((0, "20250101.csv"), (0.04, "20251231.csv"))
    )
    report = command("site deformation", first, second, "--height-sd=0.3")
    assert report["deformation"]["settled"] is False
    assert any("--datum given" in warning for warning in report["warnings"])


def test_one_epoch_given_twice_is_no_pass(command, write, undrawn):
    epoch = write(in2(PLACES, np.random.default_rng(6), known=()), "a.in2")
    report = command("site deformation", epoch, epoch, "--grade=II")
    assert (report["deformation"]["moved"], report["verdict"]) == ([], "incomplete")


@pytest.mark.parametrize("is_stale", [False, True])
def test_a_book_left_over_in_a_copied_folder_shows_no_settling(command, write, undrawn, tmp_path, is_stale):
    random, folders = np.random.default_rng(6), [tmp_path / "20200101", tmp_path / "20250101"]
    old = in1(PLACES, random)
    for folder, levels in zip(
        folders, (old, old.replace("\n", "\r\n") if is_stale else in1(PLACES, random)), strict=True
    ):
        folder.mkdir()
        write(levels, f"{folder.name}/levels.in1")
        write(in2(PLACES, random), f"{folder.name}/plan.in2")
    report = command("site deformation", *folders, "--grade=II")
    assert ("epochs.distinct" in report["checks"], report["deformation"]["settled"]) == (is_stale, not is_stale)


def named_in_tables(random, count, width, moving, alpha):
    """With a noise of 0.7 mm that the tables do not state. The first points move by 15 to 30 mm."""
    places, shifts = random.uniform(0, 400, (count, width)), random.normal(size=(count, width))
    shifts *= random.uniform(0.015, 0.03, (count, 1)) / np.linalg.norm(shifts, axis=1, keepdims=True)
    shifts[moving:] = 0
    tables = ((at + random.normal(0, 7e-4, at.shape)).round(4) for at in (places, places + shifts))
    epochs = [Survey(tuple(map(str, range(count))), at, np.eye(at.size) * 5e-5**2, "rounding") for at in tables]
    return compare(*epochs, alpha).moved


@pytest.mark.parametrize(("count", "width", "moving"), [(9, 1, 2), (8, 2, 2), (24, 1, 7), (16, 2, 4)])
def test_tables_without_deviations_keep_to_the_stated_rate_and_show_what_moved(count, width, moving):
    random = np.random.default_rng(count)
    # The binomial's 99% bound for 60 trials at 0.1.
    assert sum(named_in_tables(random, count, width, 0, 0.1).any() for _ in range(60)) <= 12
    found = np.array([named_in_tables(random, count, width, moving, 0.01) for _ in range(10)])
    assert found[:, :moving].all() and found[:, moving:].any(axis=1).sum() <= 1


@pytest.mark.parametrize(
    ("errors", "back", "failed"),
    [
        ([(0, 2.8), (4, 4)], 0, None),
        ([(0, 3.2), (2, 2)], 0, "epoch.readings"),
        ([(0, 0), (4.4, 4.4)], 0, "epoch.round_spread"),
        ([(0, 0), (0, 0)], 6.2, "epoch.distance_two_way"),
        ([(0, 0)], 0, "epoch.distance_rounds"),
    ],
)
def test_distances_in_a_book_are_held_to_table_8_2_5(run, errors, back, failed):
    def book(at, _):
        rows = ["station,round,target,left,right,slope"]
        for here in (0, 1, 3):
            for number, readings in enumerate(errors, 1):
                for there in sorted({0, 1, 3} - {here}):
                    east, north = at[there, :2] - at[here, :2]
                    faces = ",".join(packed(math.atan2(east, north) + turn) for turn in (0, math.pi))
                    lengths = (math.hypot(east, north) + (error + back * (here > there)) / 1000 for error in readings)
                    rows += [f"{NAMES[here]},{number},{NAMES[there]},{faces},{length:.4f}" for length in lengths]
        return "\n".join(rows)

    checks = run(book, "csv", [PLACES, moved(P1=(1, 0, 0))], "--grade=II")["checks"]
    statuses = {id: check["status"] for id, check in checks.items() if check["clause"] == "8.2.5"}
    assert {id for id, status in statuses.items() if status != "pass"} == {failed} - {None}
    assert failed or len(statuses) == 4


def test_distances_alone_are_compared_though_one_epoch_comes_out_mirrored(run):
    random = np.random.default_rng(7)
    first, second = (at[:, :2] + random.normal(0, 5e-4, (9, 2)) for at in (PLACES, moved(P4=(20, 0, 0))))
    epochs = [Survey(tuple(NAMES), at, np.eye(18) * 5e-4**2, has_sense=False) for at in (first, second[:, ::-1])]
    assert compare(*epochs, 0.01).displacements[4] == pytest.approx((0.02, 0), abs=0.002)

    def table(at, random):
        pairs = [(a, b) for a in range(9) for b in range(a)]
        lengths = [math.dist(at[a, :2], at[b, :2]) + random.normal(0, 1e-3) for a, b in pairs]
        rows = (f"{NAMES[a]},{NAMES[b]},distance,{d:.4f},1" for (a, b), d in zip(pairs, lengths, strict=True))
        return "\n".join(["from,to,kind,value,sd", *rows])

    report = run(table, "csv", [PLACES, moved(P4=(20, 0, 0))])
    assert report["deformation"]["moved"] == ["P4"]
    assert any("not their directions" in warning for warning in report["warnings"])


def test_a_point_that_a_small_table_cannot_show_to_have_moved_is_a_suspect(command, write, undrawn):
    changes = {"A": 0.3, "B": -0.4, "C": 0.5, "D": -0.2, "E": -9, "F": -11}
    first, second = (
        write("\n".join(["name,height", *(f"{n},{10 + share * d / 1000:.4f}" for n, d in changes.items())]), name)
        for share, name in ((0, "a.csv"), (1, "b.csv"))
    )
    found = command("site deformation", first, second)["deformation"]
    assert (found["moved"], found["height"]["suspects"]) == ([], ["E", "F"])


def bare_rises(at, random):
    return "\n".join(["from,to,dh", *(row.rpartition(",")[0] for row in sections(at, random))])


def rises_with_units(at, random):
    return "\n".join(["from,to,height_difference,length_km", *sections(at, random)])


def bare_distances(at, random):
    rows = (
        f"{NAMES[a]},{NAMES[b]},{math.dist(at[a, :2], at[b, :2]) + random.normal(0, 7e-4):.4f}"
        for a in range(9)
        for b in range(a)
    )
    return "\n".join(["起点,终点,平距", *rows])


@pytest.mark.parametrize(
    ("form", "truth"), [(bare_rises, SINKING), (rises_with_units, SINKING), (bare_distances, SLIDING)]
)
def test_plain_tables_of_observations(run, form, truth):
    assert set(run(form, "csv", [PLACES, moved(**truth)])["deformation"]["moved"]) == set(truth)
