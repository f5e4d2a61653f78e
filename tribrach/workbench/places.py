"""Where on the map a report's points, photos and checks lie."""

import math
import re
from typing import Any

import rasterio
import rasterio.features
import rasterio.transform
import shapely

from photogram.formats.stored import FILE_NAME, StoredBlock, read_block
from tribrach.workbench.folder import JobFolder

_IN_WORDS = re.compile(r"(?:north |X=)(-?[\d.]*\d)(?:, east |、Y=)(-?[\d.]*\d)")
_PRODUCTS = {"dlg": "contours"}
# The checks of a product as a whole, and the raster that shows it.
_SITE_WIDE = {"cloud": "dem.tif", "strips": "dem.tif", "dem": "dem.tif", "dom": "dom.tif"}
_MASK_SIDE = 2048


def stored_block(folder: JobFolder) -> StoredBlock:
    return folder.remembered("block", folder.stamps([FILE_NAME]), lambda: read_block(folder.product(FILE_NAME)))


def ground_points(folder: JobFolder) -> list[dict[str, Any]]:
    """Control and check points, each with its place, its role and its errors."""
    report, placed = folder.report, {}
    if "block" in report and folder.has(FILE_NAME):
        stored = stored_block(folder)
        for name, surveyed, computed in zip(stored.point_names.tolist(), stored.surveyed, stored.computed, strict=True):
            east, north = (computed if math.isnan(surveyed[0]) else surveyed)[:2].tolist()
            placed[name] = {"name": name, "east": east, "north": north}
    for row in (*report.get("block", {}).get("points", ()), *report.get("product_errors", ())):
        row = {key: value for key, value in row.items() if value is not None}
        placed[row["name"]] = {"role": "check", "d_height": row.get("dem_d_height")} | placed.get(row["name"], {}) | row
    return [point for point in placed.values() if "role" in point and math.isfinite(point.get("east", math.nan))]


def place_of(check: dict[str, Any], report: dict[str, Any], points: list[dict[str, Any]]) -> list[float] | None:
    """East and north of the place that the check names, or of the point where what it measures is worst."""
    if said := _IN_WORDS.search(check["reason"] or ""):
        return [float(said[2]), float(said[1])]
    subject, _, measure = check["id"].partition(".")
    named = [(one["photo"], one) for one in report.get("orientations", ())] + [(one["name"], one) for one in points]
    for name, one in named:
        if f"({name})" in check["title"] or f"（{name}）" in check["title"]:
            return [one["east"], one["north"]]
    if check["value"] is None:
        return None
    if subject == "strips" and measure != "overlap" and (lines := report.get("strips", {}).get("lines")):
        return list(max(lines, key=lambda line: abs(line["d_height"] or 0))["centre"])
    axes: tuple[str, ...] = ("d_height",) if "height" in measure else ("d_east", "d_north") if "plan" in measure else ()
    if subject in ("control", "check", "block"):
        points = [point for point in points if point["role"] == ("control" if subject == "control" else "check")]
    else:
        axes = tuple(f"{_PRODUCTS.get(subject, subject)}_{axis}" for axis in axes)
    errors = [(math.hypot(*(one.get(axis) or 0 for axis in axes)), one["east"], one["north"]) for one in points]
    return list(max(errors)[1:]) if errors and max(errors)[0] else None


def site_place(folder: JobFolder, check: dict[str, Any]) -> list[float] | None:
    """West, south, east and north of a product's largest hole, or else of the whole product that fails a check."""
    name = _SITE_WIDE.get(check["id"].partition(".")[0])
    if check["status"] not in ("fail", "warn") or not name or not folder.has(name):
        return None
    with rasterio.open(folder.file(name)) as raster:
        if not check["id"].endswith(".holes"):
            return list(raster.bounds)
        rows, columns = (min(side, _MASK_SIDE) for side in raster.shape)
        mask = raster.dataset_mask(out_shape=(rows, columns)) > 0
        place = rasterio.transform.from_bounds(*raster.bounds, columns, rows)
        areas = rasterio.features.shapes(mask.astype("uint8"), mask, transform=place)
        holes = [shapely.Polygon(ring) for area, _ in areas for ring in area["coordinates"][1:]]
        return list(max(holes, key=shapely.area).bounds if holes else raster.bounds)
