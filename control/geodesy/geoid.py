"""Read a geoid grid at points."""

from pathlib import Path

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from control.geodesy.crs import CoordinateSystem, convert
from control.messages import InputError, Text


def geoid_heights(path: Path, plan: np.ndarray, system: CoordinateSystem) -> np.ndarray:
    """The geoid's height above the ellipsoid, from a GTX or GeoTIFF grid in latitude and longitude."""
    remedy = Text(
        "Give --crs, and a GTX or GeoTIFF grid that covers the site.",
        "请给出 --crs，以及覆盖测区的 GTX 或 GeoTIFF 格网。",
    )
    cause = Text("The geoid grid cannot be read at the points.", "无法在各点处读取大地水准面格网。")
    if system.is_local:
        raise InputError(cause, remedy, path)
    longitude, latitude = convert(plan, system, system.geographic, None)[0].T.tolist()
    quoted = path.resolve().as_posix().replace('"', '""')
    try:
        shift = Transformer.from_pipeline(f'+proj=vgridshift +grids="{quoted}" +multiplier=1')
        return np.array(shift.transform(longitude, latitude, [0.0] * len(plan), errcheck=True)[2])
    except ProjError as error:
        raise InputError(cause, remedy, path) from error
