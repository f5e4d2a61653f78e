import json
import os
import pickle
import shutil
import subprocess
import sys
import time

import psutil
import pytest
from filelock import FileLock
from typer.testing import CliRunner

from tribrach.cli.commands import app
from tribrach.lines.jobs import read_job
from tribrach.stages.files import load

STAGES = (
    "features",
    "matches",
    "refinement",
    "triangulation",
    "dense",
    "dom",
    "products",
)


def test_killed_at_stage_after_stage_it_resumes_to_the_same_result(site, finished, tmp_path):
    """The reference ran whole with two workers; this run has one, and then two."""
    cache, kept = tmp_path / "tribrach-work", {}
    for stage in STAGES:
        arguments = site.arguments(tmp_path, until="all", workers=2 if stage == "dense" else 1)
        process = subprocess.Popen([sys.executable, "-m", "tribrach", *arguments], stderr=subprocess.DEVNULL)
        while process.poll() is None and not any(
            cache.glob(f"{stage}.*/*.tif" if stage == "products" else f"{stage}.*/*")
        ):
            time.sleep(0.05)
        workers = psutil.Process(process.pid).children()
        process.kill()
        process.wait()
        psutil.wait_procs(workers, timeout=30, callback=None)
        assert not [worker for worker in workers if worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE]
        assert not (tmp_path / "report.json").exists()
        kept = {path: path.stat().st_mtime_ns for path in cache.glob("[fmd]*/[!p]*")} | kept

    outcome = site.run(tmp_path, until="all")
    assert outcome.report == finished.report
    for name in ("dsm.tif", "dem.tif", "dom.tif", "orientation.csv"):
        assert (tmp_path / name).read_bytes() == (finished.out / name).read_bytes()
    assert len(kept) > 40
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert not list(tmp_path.rglob("partial-*"))


def test_a_changed_control_point_repeats_no_matching(rerun):
    outcome = rerun(check="JC1,JC2,JC3")
    assert "Adjusting on the ground" in outcome.stderr
    assert not any(stage in outcome.stderr for stage in ("Finding features", "Matching pairs", "Refining"))
    outcome.warning("earlier run", "dem.tif")


def test_a_saved_job_runs_from_a_moved_folder_and_does_nothing_twice(finished, tmp_path):
    out = shutil.copytree(finished.out, tmp_path / "moved")
    result = CliRunner().invoke(app, ["run", str(out / "job.toml"), "--json"])
    assert json.loads(result.stdout) == finished.report
    assert "━" not in result.stderr


def test_a_lost_product_is_made_again_and_an_edited_one_is_kept(finished, rerun):
    out = rerun(until="all").out
    (out / "dem.tif").unlink()
    (out / "dlg.dxf").write_text("a day's editing")
    rerun(until="all").warning("dlg.dxf", "changed outside")
    assert (out / "dem.tif").read_bytes() == (finished.out / "dem.tif").read_bytes()
    assert [path.read_text() for path in out.glob("dlg.edited-*.dxf")] == ["a day's editing"]


def test_a_second_run_on_one_folder_is_refused(rerun):
    out = rerun().out
    with FileLock(out / "tribrach-work" / "lock"):
        assert "Another run" in rerun().stderr
    assert (out / "report.json").is_file()


def test_a_cache_cannot_hold_code(tmp_path):
    (tmp_path / "piece").write_bytes(pickle.dumps(os.getcwd))
    with pytest.raises(pickle.UnpicklingError):
        load(tmp_path / "piece")


def test_a_job_file_of_format_1(write):
    text = 'format = 1\ncommand = "aerial"\n[options]\n'
    text += 'photos = "in"\ncheck = ["A", 7]\nscale = 500\nstandard = "own.toml"\n'
    path = write(text, "job.toml", "utf-8-sig")
    _, options, out = read_job(path)
    assert (options.photos, options.check, options.scale, out) == (path.parent / "in", ("A", "7"), 500, path.parent)
    assert options.standard == str(path.parent / "own.toml")
    result = CliRunner().invoke(app, ["run", str(write(text + "skale = 1\n", "job.toml"))])
    assert result.exit_code == 2
    assert "job.toml" in result.stderr
    assert "skale" in result.stderr


def test_help_loads_nothing_heavy():
    code = "import sys, tribrach.cli; print(sorted({'numpy', 'cv2', 'pyproj', 'numba'} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip() == "[]"
    )
