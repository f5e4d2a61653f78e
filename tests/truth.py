"""Measure a job's files against the scene that was rendered. Every figure is in ground pixels."""

import json

import cv2
import numpy as np
import rasterio

from tribrach.demo.flight import ORIGIN

# "Away from edges" means this many ground pixels from any wall or the rim of any crown.
EDGE = 10


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def cells(path):
    """A raster's first band, the east and north of its cells in the scene's frame, and the cell size."""
    with rasterio.open(path) as raster:
        values, (size, _) = raster.read(1, masked=True).filled(np.nan), raster.res
        east = raster.bounds.left + (np.arange(raster.width) + 0.5) * size - ORIGIN[0]
        north = raster.bounds.top - (np.arange(raster.height) + 0.5) * size - ORIGIN[1]
    return values, *np.meshgrid(east, north), size


def check_point_errors(out, flight):
    points = [
        p for p in json.loads((out / "report.json").read_text("utf-8"))["block"]["points"] if p["role"] == "check"
    ]
    errors = np.array([[p["d_east"], p["d_north"], p["d_height"]] for p in points]) / flight.ground_pixel
    return {"check plan": rms(np.hypot(*errors.T[:2])), "check height": rms(errors[:, 2])}


def surface_errors(out, flight, flown):
    scene, pixel = flown.scene, flight.ground_pixel
    dsm, east, north, size = cells(out / "dsm.tif")
    surface = scene.surface(east, north)
    reach = 2 * round(EDGE * pixel / size) + 1
    edges = cv2.dilate((np.hypot(*np.gradient(surface, size)) > 3).astype(np.uint8), np.ones((reach, reach), np.uint8))
    dem, east, north, _ = cells(out / "dem.tif")
    roofed = np.max([scene.roof(building, east, north) for building in scene.buildings], axis=0) > 0
    dem_errors = (dem - scene.terrain(east, north)) / pixel
    return {
        "dsm": rms((dsm - surface)[np.isfinite(dsm) & (edges == 0)]) / pixel,
        "dem": rms(dem_errors[np.isfinite(dem)]),
        "dem under buildings": rms(dem_errors[np.isfinite(dem) & roofed]),
    }


def dom_target_errors(out, flight, flown):
    """By OpenCV's corner finder, started a pixel and a half off."""
    with rasterio.open(out / "dom.tif") as raster:
        grey = cv2.cvtColor(raster.read([1, 2, 3]).transpose(1, 2, 0), cv2.COLOR_RGB2GRAY)
        left, top, size = raster.bounds.left, raster.bounds.top, raster.res[0]
    true = (np.array(list(flown.targets.values())) + ORIGIN - (left, top, 0))[:, :2] * (1, -1) / size - 0.5
    stop = (cv2.TERM_CRITERIA_COUNT, 40, 0)
    found = cv2.cornerSubPix(grey, (true + 1.06).astype(np.float32).reshape(-1, 1, 2), (4, 4), (-1, -1), stop)
    return {"dom targets": rms(np.linalg.norm(found.reshape(-1, 2) - true, axis=1)) * size / flight.ground_pixel}


def all_errors(out, flight, flown):
    return check_point_errors(out, flight) | surface_errors(out, flight, flown) | dom_target_errors(out, flight, flown)
