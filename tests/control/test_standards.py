import re
from itertools import product

import pytest

from control import InputError, Text
from control.standards import Check, Limit, load_standard, verdict

TERRAINS = ("flat", "hilly", "mountain", "alpine")
TITLE = Text("title", "标题")


def check(value, limit=0.3, force="shall", lacking=None):
    return Check.at_most("id", TITLE, value, Limit("key", "1", limit, "m", force), lacking=lacking)


def test_every_cell_of_table_9_5_3_is_as_the_text_prints_it(data):
    text = next(data("../standards").glob("003_*.txt")).read_text("utf-8")
    table = text[text.index("表 9.5.3 基本定向点") : text.index("注:表中加括号处")]
    rows = re.findall(r"\t(基本定向点|检查点)\t(.*)", table)
    standard = load_standard("gbt50537")
    assert len(rows) == 8
    for index, (kind, cells) in enumerate(rows):
        role, scale = "control" if kind == "基本定向点" else "check", (500, 1000, 2000, 5000)[index // 2]
        for column, cell in enumerate(cells.strip().split("\t")):
            figures = [float(figure) for figure in re.findall(r"[\d.]+", cell)]
            name = f"{role}_{'plan' if column < 4 else 'height'}"
            limits = [
                standard.limit(name, scale=scale, terrain=TERRAINS[column % 4], interval=h).value for h in (1, 0.5)
            ]
            assert limits == [figures[0], figures[-1]]


@pytest.mark.parametrize(
    ("key", "name", "case", "metres"),
    [
        ("gbt50537", "height_rmse", {"area": "open", "terrain": "mountain", "interval": 2}, 4 / 3),
        ("gbt50537", "feature_plan_rmse", {"area": "built-up", "scale": 500}, 0.3),
        ("gbt50537", "dom_resolution", {"scale": 5000}, 0.5),
        ("gbt50537", "photo_gsd", {"scale": 5000}, 0.4),
        ("gbt18341", "height_rmse", {"terrain": "flat", "interval": 0.5}, 0.25),
        ("gbt18341", "check_plan", {"terrain": "alpine", "scale": 2000}, 1.6),
        ("gbt18341", "check_height", {"terrain": "flat", "scale": 2000}, None),
    ],
)
def test_limits(key, name, case, metres):
    assert load_standard(key).limit(name, **case).value == pytest.approx(metres)


@pytest.mark.parametrize(
    ("made", "status", "outcome"),
    [
        (check(0.1 * 3), "pass", "pass"),
        (check(0.3001), "fail", "fail"),
        (check(0.4, force="should"), "warn", "pass"),
        (check(None), "not_checked", "incomplete"),
        (check(float("nan")), "not_checked", "incomplete"),
        (check(0.1, limit=None), "not_checked", "incomplete"),
        (check(0.1, lacking=TITLE), "not_checked", "incomplete"),
        (check(0.4, lacking=TITLE), "fail", "fail"),
    ],
)
def test_status_and_verdict(made, status, outcome):
    assert made.status == status
    assert verdict([check(0.1), made]) == outcome


def test_the_worst_of_some_checks_gives_the_verdict_of_all():
    kinds = [check(value, force=force) for value in (0.1, 0.4, None) for force in ("shall", "should")]
    for pair in product(kinds, repeat=2):
        assert verdict([check(0.1), *Check.worst_of(pair)]) == verdict([check(0.1), *pair])


def test_no_checks_are_no_pass():
    assert verdict([]) == "incomplete"


def test_a_users_own_standard(write):
    text = 'format = 1\nkey = "own"\ntitle = "Own"\n'
    text += '[limits.dom_seam]\nclause = "7"\nunit = "px"\nforce = "should"\nvalues = 1\n'
    assert load_standard(write(text, "own.toml")).limit("dom_seam") == Limit("own", "7", 1, "px", "should")
    for broken in (text.replace("values = 1", "values = inf"), text.replace("force", "forse"), text + "["):
        with pytest.raises(InputError, match=r"own\.toml"):
            load_standard(write(broken, "own.toml"))
