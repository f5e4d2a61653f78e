"""The examples of docs/site.md as they stand, and then with one fault each."""

import re
from pathlib import Path

import ezdxf
import pytest

from tribrach.lines.site.commands import SITE_LINES

MANUAL = (Path(__file__).parents[3] / "docs" / "site.md").read_text("utf-8")
FILES = dict(re.findall(r"^```\w+ (\S+)\n(.*?)^```", MANUAL, re.MULTILINE | re.DOTALL))
EXAMPLES = {
    words.split()[1]: (words, verdict)
    for words, verdict in re.findall(r"^tribrach (.*) -o \w+  # (\w+)$", MANUAL, re.MULTILINE)
}


@pytest.fixture
def example(command, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, file="", old="", new=""):
        assert not file or FILES[file].count(old) == 1
        for own, text in FILES.items():
            write(text.replace(old, new) if own == file else text, own)
        if name == "exploration":
            command(EXAMPLES["layout"][0])
            (tmp_path / "out").rename("design")
        return command(EXAMPLES[name][0])

    return run


@pytest.mark.parametrize("name", [line.split()[1] for line in SITE_LINES])
def test_each_example_has_the_verdict_shown_and_its_drawings(example, tmp_path, name):
    report = example(name)
    assert report["verdict"] == EXAMPLES[name][1]
    assert name == "deformation" or not [text for text in report["warnings"] if "design.csv" not in text]
    assert name != "deformation" or report["deformation"]["moved"] == ["BM1", "S3", "S4"]
    drawings = list((tmp_path / "out").glob("*.dxf"))
    assert drawings
    for path in drawings:
        assert len(ezdxf.readfile(path).modelspace()) > 10 and path.with_suffix(".pdf").is_file()


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "failed", "unchecked"),
    [
        ("deformation", "2025-09-01.in1", "0.0042", "0.0092", ["epoch.closure"], []),
        ("pipes", "dug.csv", "1062.38,2018.40,1.70", "1062.52,2018.45,1.30", ["pipes.position", "pipes.depth"], []),
        ("pipes", "dug.csv", "Y1-2", "Y9", [], ["points.matched"]),
        ("grid", "recheck.csv", "90.0004", "90.0021", ["grid.angle", "grid.angle_rmse"], []),
        (
            "grid",
            "recheck.csv",
            "F3,F1,F4,angle,89.5959,5\nF1,,F2,distance,200.003",
            "F1,,F2,distance,200.008",
            ["grid.distance"],
            ["grid.whole"],
        ),
        ("soundings", "depths.csv", "3.58,08:26", "3.98,08:26", ["soundings.difference", "soundings.rmse"], []),
        ("soundings", "gauge.csv", "08:00,12.40", "08:06,12.43", [], ["soundings.levels"]),
        ("exploration", "again.csv", "370643.61", "370643.91", ["works.plan"], []),
        ("exploration", "section.csv", "3194912.20", "3194914.20", ["works.set_out", "works.azimuth"], []),
        ("exploration", "section.csv", "borehole,,", "borehole,200,", [], ["sections.chainage"]),
        ("boundary", "corners2.csv", "1420.290", "1420.180", ["boundary.error", "boundary.side"], []),
        ("boundary", "corners2.csv", "J4,965.195,2330.512\n", "", [], ["boundary.error", "boundary.rmse"]),
        ("underground", "mine.toml", "between = 3.003", "between = 3.006", ["connection.wires", "connection.side"], []),
        ("underground", "mine.toml", 'angle = "90.0000"', 'angle = "90.0700"', ["orientation.repeat"], []),
        ("underground", "mine.toml", "north = 1030.06", "north = 1030.66", ["breakthrough.across"], []),
        ("underground", "mine.toml", "limit = 12", "", [], ["shaft.repeat"]),
    ],
)
def test_a_fault_is_no_pass(example, undrawn, name, file, old, new, failed, unchecked):
    report = example(name, file, old, new)
    assert report["verdict"] == ("fail" if failed else "incomplete")
    expected = dict.fromkeys(failed, "fail") | dict.fromkeys(unchecked, "not_checked")
    assert {id: report["checks"][id]["status"] for id in expected} == expected


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "words"),
    [
        ("route", "route.csv", "1080,300", "1080,1300", "The curve at JD1 runs"),
        ("route", "grade.csv", "61.0,4000", "n/a", "no row of data"),
        ("route", "route.csv", "name,east,north,radius,spiral\n", "", "lacks a column"),
        ("route", "grade.csv", "55.5,5000", "55.5,50000", "vertical curves"),
        ("boundary", "corners.csv", "J2,1420.315,2035.120", "J2,1100,2600", "sides cross"),
        ("soundings", "depths.csv", "08:13", "8.13", "time cannot be read"),
        ("grid", "grid.toml", "30.0000", "30.6100", "is no angle"),
        ("underground", "mine.toml", "tape_bottom = 0.820, ", "", "tape_top and tape_bottom"),
    ],
)
def test_bad_input_is_named(example, name, file, old, new, words):
    error = str(example(name, file, old, new)["error"])
    assert words in error and file in error


def test_a_gauge_typed_with_spaces(example, undrawn):
    text = FILES["gauge.csv"]
    assert example("soundings", "gauge.csv", text, text.replace(",", ", "))["verdict"] == "pass"
