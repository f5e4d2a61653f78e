"""Stereo pairs at a place, and the photos that show it."""

from typing import Annotated, Any

import numpy as np
import shapely
from pydantic import Field
from starlette.responses import Response

from control.messages import InputError, Text
from mapping.dem.measuring import draped
from mapping.dlg.features import CONTOURS
from mapping.dlg.plotting import rings
from photogram.block import View
from photogram.stereoscope import Stereoscope, pairs_over
from tribrach.workbench.api import Bench, Metres, Side, endpoint, picture
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.linemap import line_map
from tribrach.workbench.photos import DecodedPhoto, photo_of
from tribrach.workbench.places import stored_block
from tribrach.workbench.shapes import Sent

_NEAREST_TIES, _MOST_SHOWN = 9, 300


class Aim(Sent):
    left: str
    right: str
    place: tuple[Metres, Metres, Metres]
    zoom: Annotated[float, Field(ge=1 / 32, le=16)]
    size: tuple[Side, Side]


@endpoint("GET", "/api/photos")
def photos(bench: Bench, east: Metres, north: Metres, height: Metres | None = None) -> dict[str, Any]:
    """The photos that show a place, nearest first, and their pairs. Its height is that of the surface unless given."""
    folder, stored = bench.folder, stored_block(bench.folder)
    point = np.array([east, north, _surface(folder, east, north) if height is None else height])
    views, names = _views(folder, point), stored.photo_names
    seeing = [photo for photo, view in views.items() if view.camera.sees(view.pixels_from_world(point))]
    return {
        "place": point,
        "photos": names[sorted(seeing, key=lambda photo: np.hypot(*(views[photo].centre - point)[:2]))],
        "pairs": [names[list(pair)] for pair in pairs_over(views, point)],
    }


@endpoint("POST", "/api/stereo")
def geometry(bench: Bench, aim: Aim) -> dict[str, Any]:
    """The two ideal cameras, and the features and breaklines near by as lines in space."""
    folder, (scope, _) = bench.folder, _aimed(bench.folder, aim)
    reach = max(aim.size) * float(np.linalg.norm(scope.centres[0] - aim.place)) / scope.focal
    drawn = [line for line, _ in folder.edits.shapes("breakline") if line.dwithin(shapely.Point(aim.place), reach)]
    lines = [line for part in shapely.get_parts(drawn) for line in rings(part, with_height=True)]
    near = line_map(folder).near(shapely.Point(aim.place[:2]), reach).values()
    for feature in [one for one in near if one.kind not in (*CONTOURS, "spot_height", "depression_tick")][:_MOST_SHOWN]:
        shape = feature.geometry
        if not shape.has_z and folder.has("dem.tif"):
            rise = (0, 0, (feature.height or 0) * (folder.catalogue[feature.kind].group == "buildings"))
            lines += [
                line + rise
                for part in shapely.get_parts(draped(shape, folder.heights()))
                for line in rings(part, with_height=True)
            ]
        else:
            lines += [line for part in shapely.get_parts(shape) for line in rings(part, with_height=True)]
    return vars(scope) | {"lines": [line for line in lines if np.isfinite(line).all()]}


@endpoint("POST", "/api/stereo/{side}")
def crop(bench: Bench, side: Annotated[int, Field(ge=0, le=1)], aim: Aim) -> Response:
    scope, views = _aimed(bench.folder, aim)
    photo = DecodedPhoto(photo_of(bench.folder, (aim.left, aim.right)[side]))
    return picture(scope.crop(side, views[side], photo, aim.size))


def _aimed(folder: JobFolder, aim: Aim) -> tuple[Stereoscope, list[View]]:
    point, names = np.array(aim.place), stored_block(folder).photo_names
    views = {names[photo]: view for photo, view in _views(folder, point).items()}
    if aim.left == aim.right or not {aim.left, aim.right} <= views.keys():
        raise InputError(
            Text("These are not two oriented photos.", "这不是两张已定向的像片。"),
            Text("Choose another pair.", "请另选像对。"),
        )
    left, right = views[aim.left], views[aim.right]
    return Stereoscope.aimed(left, right, point, aim.zoom, aim.size), [left, right]


def _views(folder: JobFolder, point: np.ndarray) -> dict[int, View]:
    """For points in the grid near this one."""
    stored = stored_block(folder)
    site_from_grid = stored.frame.site_from_grid_near(point)
    return {
        photo: stored.block.view(photo).in_frame(site_from_grid)
        for photo in np.flatnonzero(stored.block.oriented).tolist()
    }


def _surface(folder: JobFolder, east: float, north: float) -> float:
    if folder.has("dsm.tif") and np.isfinite(height := folder.heights("dsm")(np.array([[east, north]]))[0]):
        return float(height)
    stored = stored_block(folder)
    ties, here = stored.block.points, stored.frame.site_from_grid(np.array([[east, north, 0]]))
    nearest = ties[np.argsort(np.hypot(*(ties - here).T[:2]))[:_NEAREST_TIES]]
    return float(np.median(stored.frame.grid_from_site(nearest)[:, 2]))
