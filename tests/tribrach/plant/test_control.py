"""Other target lists, against the stations that the shared run placed."""

import shutil

import numpy as np
import pytest

from control.messages import InputError
from control.standards import verdict
from tests.tribrach.plant.truth import moved, pose_error
from tribrach.lines.control import NetworkOptions, run_adjust
from tribrach.lines.job import Job, staged
from tribrach.lines.plant.control import read_targets, tie_to_control
from tribrach.lines.plant.registration import register
from tribrach.lines.plant.scans import prepare_scans

pytestmark = pytest.mark.xdist_group("plant")


@pytest.fixture(scope="module")
def registration(plant_run, tmp_path_factory):
    options, out, _ = plant_run
    copy = shutil.copytree(out, tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
    with staged("cloud register", options, copy) as (job, space):
        return register(job, space, prepare_scans(job, space, options), options)


@pytest.fixture
def tie(survey, plant_run, registration, tmp_path):
    def run(shifts=(), check=("T2", "T5", "T8"), only=range(1, 10), order=(0, 1, 2), **changes):
        places = moved(survey.plant.targets, survey.world_from_yard)
        rows = [f"T{n}," + ",".join(map(str, (places[n - 1] + dict(shifts).get(n, 0))[list(order)])) for n in only]
        (tmp_path / "targets.csv").write_text("\n".join(["name,east,north,height", *rows]))
        options = plant_run[0].model_copy(update={"targets": tmp_path / "targets.csv", "check": check} | changes)
        job = Job("plant", options, tmp_path)
        tied = tie_to_control(job, registration, read_targets(job, options))
        return job, {check.id.removeprefix("plant."): check for check in job.checks}, tied.world_from_station(0)

    return run


def test_a_wrong_check_target_fails_and_moves_nothing(tie):
    (right, _, before), (job, checks, after) = tie(), tie({5: (0.1, 0, 0)})
    assert (verdict(right.checks), checks["feature_position"].status) == ("pass", "fail")
    assert np.array_equal(before, after)
    assert job.data["targets"][4]["d_east"] == pytest.approx(-0.1, abs=0.005)


@pytest.mark.parametrize(
    "changes",
    [{"check": ()}, {"check": ("T2",)}, {"shifts": {5: (3, 0, 0)}}, {"check": (), "targets": None}],
    ids=["no checks", "one check", "a check not found", "no targets"],
)
def test_without_enough_checks_nothing_passes(tie, changes):
    assert verdict(tie(**changes)[0].checks) == "incomplete"


def test_a_wrong_control_target_is_left_out_and_named(tie, survey):
    job, _, pose = tie({3: (0.3, 0, 0)})
    assert any("T3" in notice.cause.en and notice.remedy for notice in job.notices)
    assert pose_error(pose, survey.world_from_yard @ survey.poses[0])[1] < 0.003


def test_two_control_targets_fail_and_leave_the_cloud_local(tie):
    job, checks, pose = tie(only=(1, 2, 3, 5, 8))
    assert (checks["targets"].status, job.system.is_local) == ("fail", True)
    assert np.allclose(pose, np.eye(4))


def test_exchanged_axes_never_pass(tie):
    assert verdict(tie(order=(1, 0, 2), crs="local")[0].checks) != "pass"


def test_an_unknown_check_name_is_refused(tie):
    with pytest.raises(InputError, match="T77"):
        tie(check=("T77",))


@pytest.mark.parametrize(("millimetres", "status"), [(0.3, "pass"), (100, "fail")])
def test_the_points_of_a_control_adjustment_go_in_unchanged(tie, survey, tmp_path, millimetres, status):
    places = dict(enumerate(moved(survey.plant.targets, survey.world_from_yard), 1))
    known = {"A": places[1] + (-40, -30, 0), "B": places[1] + (60, -25, 1), "C": places[1] + (5, 55, 2)}
    random = np.random.default_rng(0)
    points = [f'<point id="{name}" x="{n}" y="{e}" z="{h}" fix="xyz"/>' for name, (e, n, h) in known.items()]
    points += [f'<point id="T{at}" x="{n}" y="{e}" z="{h}" adj="xyz"/>' for at, (e, n, h) in places.items()]
    lengths, rises = [], []
    for name, start in known.items():
        for at, end in places.items():
            length, rise = random.normal((np.hypot(*(end - start)[:2]), (end - start)[2]), millimetres / 1000)
            lengths.append(f'<obs from="{name}"><distance to="T{at}" val="{length}" stdev="{millimetres}"/></obs>')
            rises.append(f'<dh from="{name}" to="T{at}" val="{rise}" stdev="{millimetres}"/>')
    body = "\n".join([*points, *lengths, "<height-differences>", *rises, "</height-differences>"])
    (tmp_path / "net.xml").write_text(
        f'<gama-local><network axes-xy="ne"><points-observations>{body}</points-observations></network></gama-local>'
    )
    run_adjust(NetworkOptions(files=(tmp_path / "net.xml",), crs="local"), tmp_path / "net")
    table = tmp_path / "net" / "points.csv"
    if status == "fail":
        # Its deviations, on coordinates that still match the scans.
        head, *rows = (line.split(",") for line in table.read_text().splitlines())
        rows = [[row[0], *map(str, places[int(row[0][1:])]), *row[4:]] if row[0][0] == "T" else row for row in rows]
        table.write_text("\n".join(map(",".join, [head, *rows])))
    job, checks, pose = tie(targets=table, crs=None)
    assert (checks["control_plan"].status, checks["control_height"].status, verdict(job.checks)) == (status,) * 3
    assert pose_error(pose, survey.world_from_yard @ survey.poses[0])[1] < 0.003
