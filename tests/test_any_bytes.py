"""Whatever bytes a parser is given, it returns a result or raises our own input error."""

import filecmp
import io
import os
import random
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

from control.formats.angles import parse_angle
from control.geodesy.crs import resolve_crs
from control.messages import InputError
from control.site.records import parse_chainage, parse_moment
from tests.samples import SAMPLES, made

SEEDS = int(os.environ.get("TRIBRACH_SEEDS", "40"))
TOKENS = [b"", b"0", b"-1", b"nan", b"inf", b"-inf", b"1e308", b"1e999", b"1e-320", b"99", b"4294967296", b"9" * 400]
TOKENS += [
    b"9" * 5000,
    b'"',
    b"#",
    b"#1",
    b"\0",
    b"[]",
    b"{}",
    b"null",
    b"true",
    b"x",
    "²".encode(),
    "点".encode("gbk"),
]


def mutated(data, chance):
    if data.startswith(b"PK") and chance.random() < 0.6:
        with suppress(Exception):
            return with_mutated_member(data, chance)
    at, kind = chance.randrange(len(data) + 1), chance.randrange(12)
    if kind == 0:
        return data[:at]
    if kind == 1:
        return data[:at] + chance.randbytes(chance.choice([1, 8, 200])) + data[at + chance.choice([0, 8]) :]
    if kind < 4:
        # Headers are at the start, and most of a binary file is not header.
        at = chance.choice([at, at % 400])
        patch = chance.choice([chance.randbytes(1), b"\xff" * 4, b"\0" * 4, b"\xff\x7f"])
        return data[:at] + patch + data[at + len(patch) :]
    pattern = rb"[^\n]*\n" if kind < 6 else rb"[\w.+-]+" if kind < 9 else rb"-?\d[\d.]*"
    if not (parts := list(re.finditer(pattern, data))):
        return data
    part, other = chance.choice(parts), chance.choice(parts)[0]
    new = chance.choice([b"", part[0] * 2, other] if kind < 7 else TOKENS)
    return data[: part.start()] + new + data[part.end() :]


def with_mutated_member(data, chance):
    """Damage to an archive's own bytes seldom gets past its checksums."""
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result := io.BytesIO(), "w") as new:
        chosen = chance.choice(old.namelist())
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), mutated(old.read(name), chance) if name == chosen else old.read(name))
    return result.getvalue()


def variant(data, seed):
    chance = random.Random(seed)
    if seed < 2:
        return chance.randbytes(300 * seed)
    for _ in range(chance.choice([1, 1, 2, 3])):
        data = mutated(data, chance)
    return data


def faults(read, data, seeds):
    found = {}
    for seed in range(seeds):
        try:
            read(variant(data, seed))
        except InputError as error:
            assert error.notice.cause.zh and error.notice.remedy.zh
        except Exception as error:
            found[seed] = repr(error)[:200]
    return found


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SAMPLES)
def test_any_file_gives_a_result_or_an_input_error(name, tmp_path):
    path, read = made(name, tmp_path / "测区 甲#1 (50%)")
    read(path)

    def read_as_file(data):
        path.write_bytes(data)
        read(path)

    assert faults(read_as_file, path.read_bytes(), SEEDS) == {}


def test_the_samples_are_the_same_in_every_run(tmp_path):
    """A date or a random name in a sample would make each seed damage it in another place."""
    script = "import sys, pathlib, tests.samples as s\nfor n in s.SAMPLES: s.made(n, pathlib.Path(sys.argv[1], n))"
    for run in "12":
        subprocess.run([sys.executable, "-c", script, tmp_path / run], check=True, cwd=Path(__file__).parents[1])
    assert [name for name in SAMPLES if not filecmp.cmp(*(tmp_path / run / name / name for run in "12"), False)] == []


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (parse_angle, "-31°12′05.2″"),
        (lambda text: parse_angle(text, packed=True), "31.12052"),
        (parse_chainage, "K1+234.5"),
        (parse_moment, "2024-05-01 08:30:15.5"),
        (resolve_crs, "EPSG:4548"),
        (resolve_crs, "xian80:zone=39"),
        (resolve_crs, "WGS84 UTM 50N"),
        (resolve_crs, "+proj=tmerc +lon_0=117 +x_0=500000 +ellps=GRS80"),
        (resolve_crs, "systems/site.prj"),
    ],
)
def test_any_text_gives_a_result_or_an_input_error(parse, text):
    assert faults(lambda data: parse(data.decode("utf-8", "surrogateescape")), text.encode(), SEEDS) == {}
