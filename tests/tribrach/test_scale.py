"""Clusters, memory caps, and runs that end badly."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from distributed import LocalCluster

from control.geodesy.grid import Grid
from tests.tribrach.plant.truth import simulate
from tribrach.demo import strips
from tribrach.lines.aerial import ties
from tribrach.lines.aerial.surfaces import point_step
from tribrach.lines.lidar import LidarOptions, run_lidar
from tribrach.lines.plant import PlantOptions, run_plant
from tribrach.stages.budget import Budget

PRODUCTS = ("dem.tif", "dsm.tif", "classified/strip1.laz")
MODELS = ("cloud.laz", "model.glb", "model.obj")


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("航带 one")
    strips.fly(strips.Survey(size=(130, 90), density=4, swath=50), folder)
    run_lidar(LidarOptions(clouds=[folder], workers=1, lang="en"), folder / "local")
    return folder


def same_products(first, second, names=PRODUCTS):
    return all((first / name).read_bytes() == (second / name).read_bytes() for name in names)


def report_of(folder):
    return json.loads((folder / "report.json").read_text("utf-8"))


def started(*words, **how):
    return subprocess.Popen(
        [sys.executable, "-m", "tribrach", *map(str, words), "--lang=en"], stderr=subprocess.PIPE, text=True, **how
    )


@pytest.fixture
def cluster():
    with LocalCluster(
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        n_workers=2,
        threads_per_worker=1,
        memory_limit=0,
    ) as running:
        yield running


def kill_a_worker_at(cluster, out, stage):
    """Returns a list that comes to hold the process that was killed."""
    killed = []

    def watch():
        while not (out / "report.json").exists() and not killed:
            busy = [state.name for state in list(cluster.scheduler.workers.values()) if state.processing]
            if busy and any(out.glob(f"tribrach-work/{stage}.*")):
                killed.append(cluster.workers[busy[0]].pid)
                os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))
            time.sleep(0.01)

    threading.Thread(target=watch, daemon=True).start()
    return killed


def test_a_cluster_that_loses_a_worker_gives_the_local_cloud(flown, cluster, tmp_path):
    killed = kill_a_worker_at(cluster, tmp_path, "classes")
    run_lidar(LidarOptions(clouds=[flown], scheduler=cluster.scheduler_address, lang="en"), tmp_path)
    assert killed
    assert same_products(tmp_path, flown / "local")
    assert report_of(tmp_path) == report_of(flown / "local")
    assert "scheduler" not in (tmp_path / "job.toml").read_text("utf-8")


def test_a_cluster_that_loses_a_worker_gives_the_local_block(site, finished, cluster, tmp_path):
    killed = kill_a_worker_at(cluster, tmp_path, "dense")
    assert site.run(tmp_path, until="all", scheduler=cluster.scheduler_address).report == finished.report
    assert killed
    assert same_products(tmp_path, finished.out, ("dsm.tif", "dem.tif", "dom.tif", "orientation.csv"))


def test_a_block_that_is_oriented_in_parts_is_the_same_block(site, finished, rerun, monkeypatch):
    monkeypatch.setattr(ties, "_MOST_IN_A_PART", 5)
    outcome = rerun()
    assert len(list(outcome.out.glob("tribrach-work/parts.*/*"))) == 4
    assert outcome.report["block"]["oriented"] == 18
    apart, whole = (
        [[p[f"d_{axis}"] for axis in ("east", "north", "height")] for p in one.report["block"]["points"]]
        for one in (outcome, finished)
    )
    assert np.abs(np.subtract(apart, whole)).max() < 0.2 * site.flight.ground_pixel


def test_a_memory_cap_gives_up_workers_and_then_the_size_of_tiles(flown, command):
    budgets = [Budget.of(8, cap) for cap in (64, 4, 1.5, 0.7)]
    assert [(one.workers, one.share == 1) for one in budgets] == [(8, True), (3, True), (1, True), (1, False)]
    assert all(one.gigabytes <= cap + 1e-9 for one, cap in zip(budgets, (64, 4, 1.5, 0.7), strict=True))
    assert "memory" in command("lidar --memory 100MB", flown)["error"]


@pytest.mark.parametrize(
    ("side", "most", "step"),
    [(100, 4e6, 3), (1000, 4e6, 5), (1000, 1e6, 10), (1000, 1e4, 10)],
    ids=["three to a side", "thinned to fit", "one to a cell", "never fewer"],
)
def test_the_ground_filter_is_given_no_more_points_than_fit(side, most, step):
    assert point_step([Grid(0.5, 0, 0, 10, 10), Grid(0.5, 0, 0, side, side)], 0.05, most) == step


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    folder = simulate(tmp_path_factory.mktemp("扫描 one"), 2, 2, 0.008).folder
    run_plant(PlantOptions(scans=[folder], workers=1, lang="en"), folder / "local")
    return folder


@pytest.mark.parametrize(
    ("line", "data", "stages", "products"),
    [
        ("lidar", "flown", ("points", "dem", "products"), PRODUCTS),
        ("plant", "scanned", ("scans", "merged", "model"), MODELS),
    ],
)
def test_killed_at_random_moments_a_line_loses_nothing(line, data, stages, products, request, command, tmp_path):
    folder, chance, out = request.getfixturevalue(data), random.Random(0), tmp_path / "out"
    words = line, folder, "-o", out, "--workers=1"
    for stage in stages:
        with started(*words) as process:
            while process.poll() is None and not any(out.glob(f"tribrach-work/{stage}.*")):
                time.sleep(0.01)
            time.sleep(chance.uniform(0, 0.3))
            process.kill()
        assert not (out / "report.json").exists()
        assert same_products(out, folder / "local", [name for name in products if (out / name).exists()])
    with started(*words) as first:
        assert "GB of disk" in first.stderr.readline()
        assert "Another run" in command(line, folder)["error"]
        first.communicate()
    assert same_products(out, folder / "local", products)
    assert report_of(out) == report_of(folder / "local")


@pytest.mark.parametrize(
    ("line", "data", "products", "others"),
    [
        ("lidar", "flown", PRODUCTS[::2], ("dlg.gpkg", "dlg.dxf", "report.pdf")),
        ("plant", "scanned", MODELS, ("model.dxf", "model.ifc", "pipes.xlsx")),
    ],
)
@pytest.mark.usefixtures("capsys")  # Output that is captured in a file would meet the cap too.
def test_a_full_disk_is_said_and_leaves_nothing_that_looks_whole(
    line, data, products, others, request, command, tmp_path
):
    """A cap on the size of files stands in for the disk. Each product in turn is made again under it."""
    resource, folder = pytest.importorskip("resource"), request.getfixturevalue(data)
    out, usual = shutil.copytree(folder / "local", tmp_path / "out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    for name in (*products, *others):
        size = (out / name).stat().st_size
        (out / name).unlink()
        resource.setrlimit(resource.RLIMIT_FSIZE, (size // 2, usual[1]))
        try:
            report = command(f"{line} --workers 1", folder)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert (name, "disk space" in report.get("error", "")) == (name, True)
        assert not (out / name).exists()
        assert not (out / "report.json").exists()
        command(f"{line} --workers 1", folder)
    assert same_products(out, folder / "local", products)
