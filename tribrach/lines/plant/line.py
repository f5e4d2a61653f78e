"""The recipe."""

from pathlib import Path
from typing import Any

from control.messages import Notice, Text, listed
from tribrach.lines.job import Job, staged
from tribrach.lines.options.plant import PlantOptions, RegisterOptions
from tribrach.lines.plant.control import read_targets, tie_to_control
from tribrach.lines.plant.merging import Merged, merge_scans
from tribrach.lines.plant.model_report import report_model
from tribrach.lines.plant.modelling import make_model
from tribrach.lines.plant.registration import Registration, register
from tribrach.lines.plant.scans import prepare_scans
from tribrach.lines.plant.station_report import report_cloud, report_stations
from tribrach.stages.workspace import Pieces, Workspace


def run_plant(options: PlantOptions, out: Path | str) -> dict[str, Any]:
    """Run the line into the folder `out`, and return the contents of its `report.json`.

    Workers start as new processes, so a script must call this under `if __name__ == "__main__"`.
    """
    with staged("plant", options, out) as (job, space):
        registration, merged = _make_cloud(job, space, options)
        report_model(job, options, make_model(job, space, registration, merged), merged[0])
        return _finish(job, space, Text("Laser scanning and modelling report", "地面三维激光扫描与建模报告"))


def run_register(options: RegisterOptions, out: Path | str) -> dict[str, Any]:
    with staged("cloud register", options, out) as (job, space):
        _make_cloud(job, space, options)
        return _finish(job, space, Text("Scan registration report", "点云拼接报告"))


def _finish(job: Job, space: Workspace, title: Text) -> dict[str, Any]:
    if names := listed(space.leftovers()):
        cause = Text(f"{names} are from an earlier run.", f"{names} 是以前运行的成果。")
        job.notices.append(Notice(cause, Text("This verdict does not cover them.", "本结论不涉及这些文件。")))
    return job.finish(title)


def _make_cloud(job: Job, space: Workspace, options: RegisterOptions) -> tuple[Registration, Pieces[Merged]]:
    targets = read_targets(job, options)
    scans = prepare_scans(job, space, options)
    registration = tie_to_control(job, register(job, space, scans, options), targets)
    merged = merge_scans(job, space, registration, options.spacing)
    cloud = merged[0]
    report_stations(job, registration, cloud)
    report_cloud(job, scans, cloud)
    return registration, merged
