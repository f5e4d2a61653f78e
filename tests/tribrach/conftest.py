"""One small rendered block, run once. Tests of faults copy its cache, so each costs only what it changes."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tribrach.cli.commands import app
from tribrach.demo.flight import CHECK_NAMES, CRS, Flight, FlownBlock, fly


@dataclass
class Outcome:
    status: int
    report: dict
    stderr: str
    out: Path

    def check(self, name):
        return next(check for check in self.report["checks"] if check["id"] == name)

    def warning(self, *words):
        """The one warning that has all these words."""
        (found,) = (text for text in self.report["warnings"] if all(word in text for word in words))
        assert "Remedy: " in found
        return found

    def point(self, name):
        return next(point for point in self.report["block"]["points"] if point["name"] == name)


@dataclass
class Site:
    flight: Flight
    flown: FlownBlock
    folder: Path

    def arguments(self, out, **changes):
        flags = {"gcp": self.folder / "points.csv", "marks": self.folder / "marks.csv", "check": ",".join(CHECK_NAMES)}
        flags |= {"crs": CRS, "scale": 1000, "lang": "en", "workers": 1, "until": "at"} | changes
        photos = flags.pop("photos", self.folder / "photos")
        words = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in flags.items()
            if value is not None
        ]
        return ["aerial", str(photos), "-o", str(out), "--json", *words]

    def run(self, out, **changes):
        result = CliRunner().invoke(app, self.arguments(out, **changes))
        assert result.exit_code != 1, result.stderr
        return Outcome(result.exit_code, json.loads(result.stdout), result.stderr, out)


@pytest.fixture(scope="session")
def render(tmp_path_factory):
    def render_site(flight):
        folder = tmp_path_factory.mktemp("测区 one")
        return Site(flight, fly(flight, folder), folder)

    return render_site


@pytest.fixture(scope="session")
def site(render):
    return render(Flight(strips=3, photos_per_strip=6, width=720, ground_pixel=0.08, relief=1.8, seed=2))


@pytest.fixture(scope="session")
def finished(site):
    return site.run(site.folder / "成果 out", until="all", workers=2)


@pytest.fixture
def rerun(site, finished, tmp_path):
    def run(**changes):
        if not (tmp_path / "out").exists():
            shutil.copytree(finished.out, tmp_path / "out")
        return site.run(tmp_path / "out", **changes)

    return run


@pytest.fixture
def command(tmp_path):
    """Run a command as a user types it. Returns its JSON, with the checks by id."""

    def run(words, *arguments):
        given = [*words.split(), *map(str, arguments), "-o", str(tmp_path / "out"), "--json", "--lang", "en"]
        result = CliRunner().invoke(app, given, catch_exceptions=False)
        report = json.loads(result.stdout)
        print(result.stderr)
        assert result.exit_code == (2 if "error" in report else 3 if report["verdict"] == "fail" else 0), result.stderr
        return report | {"checks": {check["id"]: check for check in report.get("checks", [])}}

    return run
