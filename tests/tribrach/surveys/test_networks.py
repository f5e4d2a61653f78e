import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

from tests.networks import cosa_text, grid
from tribrach.cli.commands import app
from tribrach.demo.control import write_field_books

MANUAL = Path(__file__).parents[3] / "docs" / "field-books.md"
RANDOM = np.random.default_rng(5)
PLACES, SIGHTS = grid(3, RANDOM)
COSA = cosa_text(PLACES, SIGHTS, ("P0_0", "P2_2"), RANDOM)
TRUTH = {name: np.array([39_500_000 + e, 4_100_000 + n, 300 + e / 200]) for name, (n, e) in PLACES.items()}


def coordinates(report):
    return {p["name"]: [p["east"], p["north"], p["height"]] for p in report["network"]["points"]}


@pytest.fixture
def books(tmp_path):
    files = write_field_books(TRUTH, ("P0_0", "P2_2", "P0_2"), tmp_path / "手簿", np.random.default_rng(6))
    flags = ["--crs", "EPSG:4527", "--order", "grade1", "--level-order", "fourth"]
    return [*files["files"], "--known", files["known"], *flags]


def test_field_books_give_the_true_points(command, books, tmp_path):
    report = command("control adjust", *books)
    assert report["verdict"] == "pass"
    for name, found in coordinates(report).items():
        assert found == pytest.approx(TRUTH[name], abs=0.004)
    assert "P1_1" in str(
        CalamineWorkbook.from_path(tmp_path / "out/report.xlsx").get_sheet_by_name("Points").to_python()
    )

    (tmp_path / "out/report.json").unlink()
    again = CliRunner().invoke(app, ["run", str(tmp_path / "out/job.toml"), "--json"])
    assert coordinates(json.loads(again.stdout)) == coordinates(report)


def test_a_misread_face_fails_at_its_station(command, books):
    rows = list(csv.reader(books[0].read_text("gbk").splitlines()))
    rows[2][5] = f"{float(rows[2][5]) + 1:.5f}"
    books[0].write_text("\n".join(map(",".join, rows)), "utf-8")
    check = command("control adjust", *books)["checks"]["rounds.2c"]
    assert check["status"] == "fail"
    assert rows[2][0] in check["title"]


def test_a_wrong_known_point_cannot_pass(command, books):
    north = f"{TRUTH['P0_2'][1]:.4f}"
    books[3].write_text(books[3].read_text("gbk").replace(north, f"{float(north) + 0.1:.4f}"), "gbk")
    assert command("control adjust", *books)["verdict"] != "pass"


def test_the_demo_passes(command, tmp_path):
    assert command("demo control")["verdict"] == "pass"
    assert "EPSG:4527" in (tmp_path / "out/points.csv").read_text("utf-8-sig")


def test_a_plan_predicts_what_the_adjustment_finds(command, write):
    sights = [(a, b) for a, targets in SIGHTS.items() for b in targets]
    rows = [f"{a},{b},direction,2" for a, b in sights] + [f"{a},{b},distance,3" for a, b in sights if a < b]
    design = [f"{name},{n},{e},{'known' if name in ('P0_0', 'P2_2') else ''}" for name, (n, e) in PLACES.items()]
    known = write("\n".join(["name,north,east,type", *design]), "design.csv")
    planned = command("plan network", write("\n".join(["station,target,kind,sd", *rows])), "--known", known)
    adjusted = command("control adjust --precision prior", write(COSA, "net.in2"))
    first, second = ({p["name"]: p["ellipse_major"] for p in r["network"]["points"]} for r in (planned, adjusted))
    assert first == pytest.approx(second, abs=1e-6)


def test_one_lucky_residual_proves_no_precision(command, write):
    book = write("station,target,kind,value,sd\nA,B,dh,2.0000,100\nA,B,dh,2.0001,100")
    report = command("control adjust --order fourth", book, "--known", write("name,height\nA,10", "known.csv"))
    assert report["checks"]["network.weakest_height"]["value"] == pytest.approx(0.1 / 2**0.5)


def test_weighted_known_points_give_way(command, write):
    known = write("name,height,sd_height\nA,10,0.01\nB,12,0.01", "known.csv")
    book = write("station,target,kind,value,sd\nA,B,dh,2.03,10")
    found = coordinates(command("control adjust --datum weighted", book, "--known", known))
    assert (found["A"][2], found["B"][2]) == pytest.approx((9.99, 12.01))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (re.sub(r"P2_2,[-\d.]+,[-\d.]+\n", "", COSA), "datum defect of 1"),
        (COSA + "X1\nX2,L,0\nX2,S,100\n", "X1, X2 is disconnected"),
        (COSA + "X1,L,10.0000\n", "X1 is under-observed"),
        (COSA + "X1,S,100\n", "X1 is under-observed"),
        (COSA.replace("\nP0_0\n", "\nP0_0,1,2\nP0_0\n"), "line 4: P0_0 is given twice"),
        (COSA + "P0_0,L,10.6100\n", f"line {COSA.count(chr(10)) + 1}"),
        (COSA + "P0_0,L", f"line {COSA.count(chr(10)) + 1}"),
    ],
    ids=["defect", "disconnected", "one direction", "one distance", "repeated", "61 minutes", "cut off"],
)
def test_faults_are_named(command, write, text, named):
    assert named in command("control adjust", write(text, "net.in2"))["error"]


def test_cut_off_xml_names_its_line(command, data, write):
    text = data("control/cosa/bridge6.gkf").read_text()
    assert ", line " in command("control adjust", write(text[:1500], "net.gkf"))["error"]


def test_xml_entities_are_not_expanded(command, data, write):
    secret = write("SECRET", "secret.txt")
    body = data("control/cosa/bridge6.gkf").read_text().replace("DQ1", "&name;")
    text = f'<!DOCTYPE gama-local [<!ENTITY name SYSTEM "{secret.as_uri()}">]>' + body[body.index("<gama-local") :]
    error = command("control adjust", write(text, "net.gkf"))["error"]
    assert "entit" in error
    assert "SECRET" not in error


def test_names_stay_text(command, write, tmp_path):
    command("control adjust", write(COSA.replace("P1_1", "=1+1").replace("P1_2", "<b>"), "net.in2"))
    assert "<b>" not in (tmp_path / "out/report.html").read_text("utf-8")
    rows = CalamineWorkbook.from_path(tmp_path / "out/report.xlsx").get_sheet_by_name("Points").to_python()
    assert "=1+1" in [row[0] for row in rows]


@pytest.mark.parametrize(
    ("name", "station", "target", "zenith", "slope"),
    [
        ("jkv.gts7", "1001", "101", 87 + 49 / 60 + 49 / 3600, 3.243),
        ("leica_gsi8_ertola.gsi", "leica_gsi8_ertola", "2", 94.4259 * 0.9, 30.596),
    ],
)
def test_total_station_files(command, data, name, station, target, zenith, slope):
    sights = command("control traverse", data(f"control/total-station/{name}"))["sights"]
    sight = next(sight for sight in sights if (sight["station"], sight["target"]) == (station, target))
    assert (sight["zenith_deg"], sight["slope"]) == pytest.approx((zenith, slope))


def test_a_real_network_of_rounds_adjusts_freely(command, data):
    report = command("control adjust --datum free --order grade1", data("control/total-station/network.GSI"))
    assert report["network"]["redundancy"] > 100
    assert report["verdict"] == "pass"
    assert max(point["ellipse_major"] for point in report["network"]["points"]) < 0.005


@pytest.mark.parametrize("template", re.findall(r"```csv\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL))
def test_the_manuals_templates_are_read(command, write, template):
    known = write("name,east,north,height\nA,39560000,4100000,80\nBM1,,,10\nb1,,,10", "known.csv")
    flags = ["--known", known, "--crs", "EPSG:4527", "--datum", "fixed" if "dx" in template else "free"]
    words = ["control traverse"] if "左角" in template else ["control adjust", *flags]
    assert "error" not in command(*words, write(template, "book.csv"))


def test_each_demo_keeps_to_a_folder_of_its_own(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, ["demo", "control"]).exit_code == 0
    (tmp_path / "tribrach-demo-control").rename(tmp_path / "out")
    assert "holds a job of tribrach control adjust" in command("demo lidar")["error"]
    assert command("demo control")["verdict"] == "pass"


def test_levelling_with_no_benchmark_asks_for_one(command, write):
    error = command("control level", write("from,to,forward,length\nA,B,1.5,2"))["error"]
    assert "benchmark's height with --known" in error


@pytest.mark.parametrize(
    ("words", "name", "text", "told"),
    [
        ("gnss --order mapping", "rtk.csv", "name,east,north,height\nA,1,2,3\nA,1.01,2,3", "(Known points checked"),
        ("instrument", "tests.toml", 'circle = { rounds = 4, instrument = "J2" }', "holds no test"),
        (
            "transform",
            "saved.toml",
            'model = "plane"\nshift = [1, 2, 0]\nscale_ppm = 0\nrotation_arcsec = [0, 0, 0]',
            "not checked again",
        ),
    ],
)
def test_the_terminal_says_why_a_verdict_is_incomplete(write, tmp_path, words, name, text, told):
    given = ["control", *words.split(), str(write(text, name)), "-o", str(tmp_path / "out"), "--lang", "en"]
    printed = CliRunner().invoke(app, given).stdout
    assert "Verdict: Incomplete" in printed
    assert told in printed


def test_a_folder_is_not_taken_for_a_locked_file(command, tmp_path):
    (tmp_path / "books").mkdir()
    assert "This is a folder" in command("control gnss", tmp_path / "books")["error"]
