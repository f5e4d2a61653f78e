"""The cloud in three dimensions: samples of it for a view or a profile, with the edits not yet run."""

import shutil
import threading
from typing import Annotated, Any

import numpy as np
import shapely.affinity
from pydantic import Field
from starlette.responses import Response

from control.messages import InputError, Text
from pointcloud.classes import NAMES
from pointcloud.formats.detail import DetailedCloud
from tribrach.lines.lidar.classes import Relabelling, relabelled
from tribrach.stages.files import digest
from tribrach.workbench.api import Bench, Metres, endpoint
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.shapes import Geometry

Budget = Annotated[int, Field(ge=1000, le=5_000_000)]
_CLOUDS = ("classified/*.laz", "adjusted/*.laz", "cloud.laz", "dense.laz")
_CACHE = "tribrach-work/workbench-cloud"


class _Index:
    """Builds a cloud's index in the background, and gives up if a run replaces the cloud."""

    def __init__(self, folder: JobFolder, names: list[str], key: str) -> None:
        for outdated in folder.out.glob(f"{_CACHE}.*"):
            if outdated.suffix != f".{key}":
                shutil.rmtree(outdated, ignore_errors=True)
        self.cloud = DetailedCloud([folder.file(name) for name in names], folder.file(f"{_CACHE}.{key}"))
        self.error: Exception | None = None
        threading.Thread(target=self._build, args=(folder, names, key), daemon=True).start()

    def _build(self, folder: JobFolder, names: list[str], key: str) -> None:
        try:
            for _ in self.cloud.build():
                if digest(folder.stamps(names)) != key:
                    return
        except (InputError, OSError) as error:
            self.error = error


@endpoint("GET", "/api/cloud")
def facts(bench: Bench) -> dict[str, Any]:
    cloud, report = _index(bench.folder).cloud, bench.folder.report
    return {
        "count": cloud.count,
        "origin": cloud.origin,
        "low": cloud.low,
        "high": cloud.high,
        "has_colour": cloud.has_colour,
        "classes": NAMES,
        "stations": report.get("stations", []),
        "links": report.get("links", []),
    }


@endpoint("POST", "/api/cloud/view")
def view(
    bench: Bench,
    eye: tuple[Metres, Metres, Metres],
    planes: Annotated[list[tuple[float, float, float, float]], Field(min_length=1, max_length=6)],
    budget: Budget,
) -> Response:
    """Until the index is whole, what it holds is shown with a glance at the rest."""
    cloud = _index(bench.folder).cloud
    share = cloud.built / max(cloud.count, 1)
    points = cloud.seen_from(np.array(eye), np.array(planes), round(budget * share))
    return _sent(bench.folder, cloud, points if share == 1 else np.concatenate([points, cloud.glance]), share)


@endpoint("POST", "/api/cloud/section")
def section(bench: Bench, geometry: Geometry, budget: Budget) -> Response:
    cloud = _index(bench.folder).cloud
    share = cloud.built / max(cloud.count, 1)
    area = shapely.affinity.translate(geometry.shape(2), *-cloud.origin[:2])
    return _sent(bench.folder, cloud, cloud.within(area, budget), share)


def _index(folder: JobFolder) -> _Index:
    for pattern in _CLOUDS:
        found = (path.relative_to(folder.out).as_posix() for path in sorted(folder.out.glob(pattern)))
        if names := [name for name in found if folder.has(name)]:
            break
    else:
        raise InputError(
            Text("This job has no cloud.", "本任务没有点云。"), Text("Run it to the end.", "请先完整运行任务。")
        )
    key = digest(folder.stamps(names))
    index = folder.remembered("cloud", key, lambda: _Index(folder, names, key))
    if index.error:
        raise index.error
    return index


def _sent(folder: JobFolder, cloud: DetailedCloud, points: np.ndarray, share: float) -> Response:
    """Sixteen bytes a point, as `pointcloud.formats.detail.POINT` has them."""
    asked = [
        Relabelling(area, own["class"], tuple(own["from"]), tuple(own.get("heights") or (-np.inf, np.inf)))
        for area, own in folder.edits.shapes("class")
    ]
    if asked:
        points["class"] = relabelled(points["place"] + cloud.origin, points["class"].copy(), asked)
    return Response(points.tobytes(), media_type="application/octet-stream", headers={"x-indexed": str(share)})
