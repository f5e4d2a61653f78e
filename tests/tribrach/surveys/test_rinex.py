import gzip
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from pyproj import Transformer

from control.gnss.sessions import find_sessions
from tests import satellites

PLACES = {
    "A": (117.0, 37.0, 40.0),
    "B": (117.03, 37.002, 55.0),
    "丙": (117.02, 37.025, 90.0),
    "D": (116.99, 37.02, 20.0),
}


@pytest.fixture
def observe(write):
    def files(*visits, systems="GC", noise=0.002):
        random, made = np.random.default_rng(3), [write(satellites.navigation(systems), "day.24p")]
        for index, (name, *minutes) in enumerate(visits):
            text = satellites.observations(name, PLACES[name], 1.2 + 0.1 * index, minutes, systems, random, noise)
            # Receivers pad a name by its bytes.
            made.append(write(text.replace("丙 ", "丙").replace("\n", "\r\n"), f"测站 {index}*.24o", "gbk"))
        return made

    return files


def assert_true_vectors(report):
    to_space, found = Transformer.from_crs(4979, 4978, always_xy=True).transform, report["gnss"]["geocentric"]
    for name, place in found.items():
        truth = np.subtract(to_space(*PLACES[name]), to_space(*PLACES["A"]))
        assert np.subtract(place, found["A"]) == pytest.approx(truth, abs=0.005)


@pytest.mark.parametrize("systems", ["G", "C"])
def test_a_baseline_runs_from_mark_to_mark(command, observe, systems, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = command("control gnss", *(path.name for path in observe(("A", 0, 30), ("B", 0, 30), systems=systems)))
    assert list(report["gnss"]["geocentric"]) == ["A", "B"]
    assert_true_vectors(report)


def test_a_campaign_of_three_sessions_passes(command, observe):
    visits = ("A", 0, 50), ("B", 1, 21), ("丙", 2, 48), ("D", 26, 80), ("B", 56, 79), ("A", 57, 80)
    files = observe(*visits)
    files[2] = files[2].with_suffix(".24o.gz")
    files[2].write_bytes(gzip.compress(files[2].with_suffix("").read_bytes()))
    report = command("control gnss --order grade1", *files)
    assert_true_vectors(report)
    assert report["checks"]["gnss.session_length"]["value"] == pytest.approx(19, abs=1)
    assert sum(loop["synchronous"] for loop in report["gnss"]["loops"]) == 3
    assert report["verdict"] == "pass"
    assert command("control gnss --order third", *files)["checks"]["gnss.session_length"]["status"] == "fail"


def test_a_baseline_that_is_not_fixed_is_never_used(command, observe):
    report = command("control gnss --order grade2", *observe(("A", 0, 12), ("B", 0, 12), noise=0.15))
    assert report["verdict"] == "incomplete"
    assert "no fixed solution" in report["warnings"][0]


def test_bad_sets_of_files_are_refused(command, observe, monkeypatch):
    orbits, first, second = observe(("A", 0, 5), ("A", 0, 5))
    assert "navigation file" in command("control gnss", first, second)["error"]
    assert "same mark" in command("control gnss", orbits, first, second)["error"]
    second.write_bytes(second.read_bytes().replace(b"1.3000", b"1,3000"))
    assert "line 3" in command("control gnss", orbits, first, second)["error"]
    monkeypatch.setitem(sys.modules, "pyrtklib", None)
    assert "tribrach[rinex]" in command("control gnss", *observe(("A", 0, 5), ("B", 0, 5)))["error"]


@pytest.mark.parametrize(
    ("spans", "members"),
    [
        ([(0, 600), (0, 600), (30, 70), (100, 140)], [(0, 1, 2), (0, 1, 3)]),
        ([(0, 60), (0, 64), (61, 120), (65, 120)], [(0, 1), (2, 3)]),
        ([(0, 60), (70, 120)], []),
    ],
)
def test_sessions(spans, members):
    times = [tuple(datetime(2024, 1, 1) + timedelta(minutes=minute) for minute in span) for span in spans]
    assert [session.members for session in find_sessions(times)] == members
