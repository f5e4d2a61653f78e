import csv
import hashlib
import json
import shutil
import zipfile

import numpy as np
import pytest
from pypdfium2 import PdfDocument
from pyproj import Transformer
from python_calamine import CalamineWorkbook

from tests.tribrach.inspection.conftest import ORIGIN, scatter

UP = np.array([0, 0, 1])


def test_gross_errors_are_left_out_until_they_are_too_many(inspect, dem, places, listed):
    errors = scatter(0.1, 1)
    errors[3] = 0.335
    report = inspect(dem(), "--points", listed(places - errors * UP))
    assert (report["verdict"], report["accuracy"]["gross"], report["accuracy"]["used"]) == ("pass", ["P3"], 35)
    assert report["accuracy"]["rmse_height"] == pytest.approx(np.sqrt(np.mean(np.delete(errors, 3) ** 2)), abs=1e-4)
    errors[8] = -0.335
    assert inspect(dem(), "--points", listed(places - errors * UP))["verdict"] == "fail"


def test_a_check_of_equal_accuracy(inspect, dem, places, listed):
    (found,) = inspect(dem(), "--points", listed(places - scatter(0.2, 1) * UP), "--equal-accuracy")["accuracy"][
        "products"
    ]
    # The 2.5% and 97.5% points of chi-square with 36 degrees of freedom are 21.336 and 54.437.
    assert [found["rmse"], *found["interval"]] == pytest.approx(
        0.2 / 2**0.5 * np.sqrt(36 / np.array([36, 54.437, 21.336])), abs=1e-4
    )
    assert found["score"] == pytest.approx(60 + 40 / 0.7 * (1 - 6 * found["rmse"]))


def test_nothing_passes_without_enough_independent_points(inspect, dem, places, listed, write):
    path, roles = (
        dem(),
        "name,east,north,height,role\n" + "\n".join(f"P{n},{e},{y},{h},像控点" for n, (e, y, h) in enumerate(places)),
    )
    cases = {
        "none": lambda: (),
        "few": lambda: ("--points", listed(places[::4])),
        "bunched": lambda: ("--points", listed(ORIGIN + 50 * UP + (places - ORIGIN - 50 * UP) / 10)),
        "repeated": lambda: ("--points", listed(np.tile(places[[0, 5, 30, 35]], (9, 1)))),
        "outside": lambda: ("--points", listed(places + np.array([900, 0, 0]))),
        "control": lambda: (
            "--points",
            listed(places),
            "--gcp",
            listed(places[:30], "gcp.csv", [f"G{n}" for n in range(30)]),
        ),
        "called control": lambda: ("--points", write(roles)),
    }
    assert {name: inspect(path, *flags())["verdict"] for name, flags in cases.items()} == dict.fromkeys(
        cases, "incomplete"
    )
    assert inspect(path, "--points", listed(places + 3 * UP))["verdict"] == "fail"


def test_usual_slips_are_named(inspect, dem, places, listed):
    next_zone = np.column_stack(
        [*Transformer.from_crs(4548, 4549, always_xy=True).transform(*places.T[:2]), places[:, 2]]
    )
    cases = {
        "constant shift in height, of +0.200": places - 0.2 * UP,
        "ellipsoidal against normal": places - 9.7 * UP,
        "rises 0.200 m in 100 m towards 90°": places - 0.002 * (places[:, :1] - 500_100) * UP,
        "points' heights are in feet": places / (1, 1, 0.3048),
        "swapped": places[:, [1, 0, 2]],
        "3° east": next_zone,
    }
    for words, points in cases.items():
        report = inspect(dem(), "--points", listed(points))
        assert words in report.get("error", " ".join(report.get("warnings", ())))
        assert report.get("verdict") != "pass" or "rises" in words


def test_a_list_from_excel_reads_as_a_clean_one(inspect, dem, places, listed, write):
    points = (places - scatter(0.1, 1) * UP).round(3)
    rows = [f"P{n},{north:.3f},{east + 39e6:.3f},{height:.3f}" for n, (east, north, height) in enumerate(points)]
    saved = write("\r\n".join(["某测区检查点成果表,,,", "点名,X,Y,高程", *rows, ",,,"]), "检查点 1.csv", "gbk")
    for path in (dem(), dem("bare.tif", crs=None)):
        clean, other = (inspect(path, "--points", one)["accuracy"] for one in (listed(points), saved))
        assert (other["used"], other["rmse_height"]) == (36, pytest.approx(clean["rmse_height"]))


def test_names_stay_text_and_inputs_are_hashed(inspect, dem, places, listed, tmp_path):
    names = ["=1+1", "<b>", "a#emph[x]", *(f"P{n}" for n in range(33))]
    report, out = inspect(dem(), "--points", path := listed(places, names=names)), tmp_path / "out"
    assert report["inputs"][1] == {"file": str(path), "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
    assert "&lt;b&gt;" in (page := (out / "report.html").read_text("utf-8"))
    assert "<b><" not in page
    printed = " ".join(page.get_textpage().get_text_range() for page in PdfDocument(out / "report.pdf"))
    book = CalamineWorkbook.from_path(out / "report.xlsx")
    cells = {cell for name in book.sheet_names for row in book.get_sheet_by_name(name).to_python() for cell in row}
    assert [(name in printed, name in cells) for name in names[:3]] == [(True, True)] * 3
    with zipfile.ZipFile(out / "report.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
    assert [row[2] for row in csv.reader((out / "errors.csv").open(encoding="utf-8-sig"))][1:3] == ["'=1+1", "<b>"]


def test_our_own_job_is_inspected_without_its_control(command, finished, site):
    report = command("inspect --scale 1000", finished.out / "dem.tif", "--points", site.folder / "points.csv")
    roles = {point["name"]: point["role"] for point in finished.report["block"]["points"]}
    assert set(report["not_used"]["control"]) == {name for name, role in roles.items() if role == "control"}
    assert report["accuracy"]["rmse_height"] == pytest.approx(finished.check("dem.height_rmse")["value"], abs=2e-3)
    whole = command("inspect --scale 1000", finished.out, "--points", site.folder / "points.csv")
    assert {one["product"] for one in whole["accuracy"]["products"]} == {"dem", "dom", "dlg", "cloud", "at"}


def test_a_delivery_lists_what_it_lacks(command, finished, write, tmp_path):
    job = shutil.copytree(finished.out, tmp_path / "job", ignore=shutil.ignore_patterns("*.????????????????"))
    report = command("deliver", job, "--design", write("设计", "设计书.doc"))
    assert (report["verdict"], report["delivery"]["missing"]) == ("incomplete", ["Control survey", "Technical summary"])
    folders = sorted(path.name for path in (tmp_path / "out").glob("0*"))
    assert folders[:4] == ["01 Technical design", "03 DEM", "04 DOM", "05 DLG"]
    for name, _, digest in list(csv.reader((tmp_path / "out/manifest.csv").open(encoding="utf-8-sig")))[1:]:
        assert hashlib.sha256((tmp_path / "out" / name).read_bytes()).hexdigest() == digest
    (job / "dlg.dxf").write_text("edited")
    assert "dlg.dxf" in command("deliver", job)["checks"]["delivery.unchanged"]["reason"]
    assert not (tmp_path / "out/01 Technical design/设计书.doc").exists()
    assert json.loads((job / "report.json").read_text("utf-8"))["verdict"] == "pass"


def test_a_control_job_checks_a_dem_and_is_delivered(command, inspect, dem, places, listed, tmp_path):
    command("control convert --source EPSG:4548 --crs cgcs2000:zone=39", listed(places))
    job = (tmp_path / "out").rename(tmp_path / "control")
    assert inspect(dem(), "--points", job / "points.csv")["accuracy"]["rmse_height"] < 1e-3
    command("deliver", job)
    assert len(PdfDocument(next((tmp_path / "out").glob("*Descriptions*/draft.pdf")))) == 36


def test_a_delivery_names_the_systems_of_its_jobs(command, places, listed, tmp_path):
    jobs = []
    for code in (4527, 4498):
        command(f"control convert --source EPSG:4548 --crs EPSG:{code}", listed(places))
        jobs.append((tmp_path / "out").rename(tmp_path / str(code)))
    report = command("deliver", jobs[0])
    assert "EPSG:4527" in report["crs"]
    assert "System: local" not in (tmp_path / "out/report.html").read_text("utf-8")
    assert not any("different systems" in warning for warning in report["warnings"])
    assert any("different systems" in warning for warning in command("deliver", *jobs)["warnings"])
