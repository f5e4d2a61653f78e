"""Other programs' camera files, as the entries of ours."""

import re
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from control.formats.capacity import PIXELS
from control.formats.settings import read_document, validated
from control.formats.text import decode, plain, read_bytes
from control.formats.xml import read_xml

_DISTORTION = ("k1", "k2", "k3", "p1", "p2")


def read_camera_document(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path), path)
    if text.lstrip().startswith("Pix4D"):
        return {"camera": [_from_pix4d(part, path) for part in plain(text).split("Pix4D camera")[1:]]}
    if text.lstrip().startswith("<"):
        return {"camera": [_from_metashape(path)]}
    if re.search(r"(?m)^\s*PPAx\s*=", text):
        names = {"name": "name", "ppax": "cx", "ppay": "cy", "focal": "focal_px"}
        pairs = re.findall(r"(?m)^\s*(\w+)\s*=\s*(.*?)\s*$", text)
        return {"camera": [{names.get(key.lower(), key): value for key, value in pairs}]}
    document = read_document(path)
    if document and all(isinstance(entry, dict) and "projection_type" in entry for entry in document.values()):
        return {"camera": [_from_opendronemap(entry, path) for entry in document.values()]}
    if "camera" not in document:
        return {"format": document.pop("format", 1), "camera": [document]}
    return document | ({"camera": [document["camera"]]} if isinstance(document["camera"], dict) else {})


class _OpenDroneMapEntry(BaseModel):
    """An entry of `cameras.json`: lengths are shares of the long side, from the centre of the frame."""

    projection_type: Literal["brown", "perspective"]
    width: int = Field(gt=0, le=PIXELS.most)
    height: int = Field(gt=0, le=PIXELS.most)
    focal: float | None = None
    focal_x: float | None = None
    focal_y: float | None = None
    c_x: float = 0
    c_y: float = 0


def _from_opendronemap(values: dict[str, Any], path: Path) -> dict[str, Any]:
    entry = validated(_OpenDroneMapEntry, values, path)
    long, focal = max(entry.width, entry.height), entry.focal_y or entry.focal_x or entry.focal or 0
    return {key: values[key] for key in ("width", "height", *_DISTORTION) if key in values} | {
        "focal_px": focal * long,
        "b1": entry.focal_x / focal - 1 if entry.focal_x else 0,
        "cx": (entry.width - 1) / 2 + entry.c_x * long,
        "cy": (entry.height - 1) / 2 + entry.c_y * long,
    }


class _Pix4DEntry(BaseModel):
    """Lengths are millimetres, from the corner of the sensor."""

    sensor: float = Field(gt=0)
    F: float
    Px: float
    Py: float
    K1: float
    K2: float
    K3: float
    T1: float
    T2: float


def _from_pix4d(text: str, path: Path) -> dict[str, Any]:
    values = dict(re.findall(r"(?m)^(\w+) +(\S+)\s*$", text) + re.findall(r"(sensor) width of ([\d.]+)", text))
    entry = validated(_Pix4DEntry, values, path)
    terms = dict(zip(_DISTORTION, (entry.K1, entry.K2, entry.K3, entry.T1, entry.T2), strict=True))
    return {"sensor_mm": entry.sensor, "focal_mm": entry.F, "principal_mm": (entry.Px, entry.Py)} | terms


def _from_metashape(path: Path) -> dict[str, Any]:
    """Its principal point is from the centre of the frame, and its tangential terms are in the other order."""
    root = read_xml(path)
    width, height, focal = (root.number(name) for name in ("width", "height", "f"))
    if focal <= 0 or root.number("k4", 0) or root.get("projection", "frame") != "frame":
        return {"projection": root.get("projection", "frame"), "k4": root.number("k4", 0)}
    terms = dict(zip(_DISTORTION, (root.number(name, 0) for name in ("k1", "k2", "k3", "p2", "p1")), strict=True))
    terms |= {name: root.number(name, 0) / focal for name in ("b1", "b2")}
    middle = {"cx": (width - 1) / 2 + root.number("cx", 0), "cy": (height - 1) / 2 + root.number("cy", 0)}
    return {"width": width, "height": height, "focal_px": focal} | middle | terms
