import re
import runpy
import tomllib
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[3] / "docs"
GENERATOR = runpy.run_path(str(DOCS / "clauses.py"))


def test_every_limit_has_a_row_and_those_that_no_command_reads_are_listed():
    page = GENERATOR["page"]()
    assert "`sounding_waves` (5.4.9)" in page
    assert not re.search("`(settlement_rate|gyro_spread|level_closure_mountain|river_angle_sight)`", page)


@pytest.mark.parametrize(("key", "file"), [("gbt50537", "003"), ("gbt18341", "004"), ("gb12898", "002")])
def test_every_section_of_a_text_has_a_row(data, key, file):
    text = next(data("../standards").glob(f"{file}_*.txt")).read_text("utf-8")
    sections = set(re.findall(r"^[#*\- ]*((?:[3-9]|1[01])\.\d\d?)\.\d", text, re.MULTILINE))
    rows = tomllib.loads((DOCS / "clauses.toml").read_text("utf-8"))[key]
    parts = [part for row in rows for part in row[0].split(", ")]
    assert len(sections) > 20
    assert not {section for section in sections if not any(GENERATOR["covers"](part, section) for part in parts)}
    assert all(commands or why for _, _, commands, why in rows)
