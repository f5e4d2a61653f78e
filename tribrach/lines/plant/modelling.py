"""Model the merged cloud, and write the model's files."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from control.geodesy.crs import LOCAL
from control.messages import InputError, Notice, Text
from mapping.plant.cad import write_dxf
from mapping.plant.ifc import write_ifc
from mapping.plant.meshes import MATERIALS, TEXTURE, write_glb, write_materials, write_obj, write_texture
from pointcloud.formats.chunks import moved
from pointcloud.model.parts import Part, parts_of
from pointcloud.model.plant import Model, model_plant
from pointcloud.register.rays import in_free_space
from tribrach.lines.job import Job
from tribrach.lines.plant.merging import Merged
from tribrach.lines.plant.registration import Registration
from tribrach.stages.workspace import Pieces, Workspace

_Writer = Callable[[Sequence[Part], np.ndarray, Path], None]
_Viewpoints = Mapping[int, tuple[np.ndarray, np.ndarray | None]]
# The cosine of the slope beyond which a floor shows that the frame is not level.
_LEVEL = 0.995


def make_model(job: Job, space: Workspace, registration: Registration, merged: Pieces[Merged]) -> Model:
    stations, system = registration.stations, job.system or LOCAL
    views = {at: (registration.world_from_station(at), stations[at].free) for at in registration.network.poses}
    modelled = space.pieces("model", Text("Modelling", "建模"), merged.key, _model, 1, lambda _: (merged, views))
    model = modelled[0][0]
    if not parts_of(model):
        cause = Text("The cloud shows no surface to model.", "点云中没有可建模的表面。")
        raise InputError(cause, Text("Give a denser scan, in metres.", "请提供更密的点云，单位为米。"))

    writers: dict[str, _Writer] = {"model.glb": write_glb, "model.dxf": write_dxf}
    writers |= {"model.obj": write_obj, MATERIALS: write_materials}
    if model.rest.texture is not None and len(model.rest.faces):
        writers[TEXTURE] = write_texture
    if find_spec("ifcopenshell"):
        writers["model.ifc"] = partial(write_ifc, system=system)
    else:
        cause = Text("model.ifc was not written, for want of ifcopenshell.", "缺少 ifcopenshell，未写出 model.ifc。")
        job.notices.append(Notice(cause, Text("Install tribrach[ifc].", "请安装 tribrach[ifc]。")))
    products = {name: ((modelled.key, system.wkt), partial(_write, one, modelled)) for name, one in writers.items()}
    space.publish(Text("Writing the model", "写出模型"), products)

    is_tied = any(check.id == "plant.targets" and check.status == "pass" for check in job.checks)
    if not is_tied and model.faces and not any(abs(face.plane.normal[2]) > _LEVEL for face in model.faces):
        cause = Text("The cloud has no level surface, so it may be tilted.", "点云中没有水平面，坐标系可能倾斜。")
        remedy = Text(
            "Tie it to targets before trusting tilts, floors and walls.", "请先联测标靶，再采用倾斜、地面和墙面成果。"
        )
        job.notices.append(Notice(cause, remedy))
    return model


def _model(merged: Pieces[Merged], views: _Viewpoints) -> tuple[Model, np.ndarray]:
    cloud = merged[0]

    def seen_empty(points: np.ndarray) -> np.ndarray:
        empty = np.zeros(len(points), bool)
        for pose, free in views.values():
            if free is not None:
                empty |= in_free_space(moved(points + cloud.origin, np.linalg.inv(pose)), free)
        return empty

    places = np.zeros((max(views) + 1, 3), np.float32)
    places[list(views)] = [pose[:3, 3] - cloud.origin for pose, _ in views.values()]
    eyes = places[cloud.sources] if all(free is not None for _, free in views.values()) else None
    colours = cloud.colours
    if colours is None and cloud.intensities.any():
        colours = (cloud.intensities * (255 / cloud.intensities.max())).astype(np.uint8)[:, None].repeat(3, axis=1)
    return model_plant(cloud.points.astype(float), colours, eyes, seen_empty), cloud.origin


def _write(writer: _Writer, modelled: Pieces[tuple[Model, np.ndarray]], path: Path) -> None:
    model, origin = modelled[0]
    writer(parts_of(model), origin, path)
