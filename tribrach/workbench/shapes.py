"""Shapes as the page sends them."""

from typing import Any, Literal

import numpy as np
import shapely
import shapely.geometry
from pydantic import BaseModel, ConfigDict

from control.messages import InputError, Text

_WRONG = Text(
    "The shape has too few vertices, crosses itself, or lacks a coordinate.", "图形的顶点不足、自相交，或缺少坐标。"
)


class Sent(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Geometry(Sent):
    """GeoJSON, in the job's grid."""

    type: Literal["Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"]
    coordinates: list[Any]

    def shape(self, dimension: int | None = None) -> shapely.Geometry:
        remedy = Text("Draw it again.", "请重新绘制。")
        try:
            shape = shapely.geometry.shape(self.model_dump())
        except (ValueError, TypeError, IndexError, shapely.errors.ShapelyError) as error:
            raise InputError(_WRONG, remedy) from error
        is_placed = (np.abs(shapely.get_coordinates(shape, include_z=shape.has_z)) < 1e9).all()
        is_fit = dimension in (None, shapely.get_dimensions(shape))
        if shape.is_empty or not (is_placed and is_fit and shape.is_valid):
            raise InputError(_WRONG, remedy)
        return shape
