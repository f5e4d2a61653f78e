"""Check a flight from its positions alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.geodesy.frame import SiteFrame
from control.messages import InputError, Notice, Text
from control.standards import Check
from mapping.shapes import read_shapes
from mapping.specification import scale_for
from photogram.angles import camera_from_attitude
from photogram.block import View
from photogram.formats.photos import Photo
from photogram.formats.positions import Exposures, read_exposures
from photogram.planning.quality import Flight
from photogram.strips import find_strips, velocities
from tribrach.lines.aerial.exposures import log_of, looking_down, recorded_exposures, with_heads
from tribrach.lines.aerial.flight import check_photography, review_flight
from tribrach.lines.aerial.inputs import Album, job_system, read_album
from tribrach.lines.job import Job
from tribrach.lines.options.aerial import FlightCheckOptions
from tribrach.lines.plan.flight import camera_of
from tribrach.lines.plan.site import ground_of, specify


def run_check(options: FlightCheckOptions, out: Path | str) -> dict[str, Any]:
    job = Job("plan check", options, out)
    album, exposures = _read(job, options)
    job.system = system = job_system(job.system, None, exposures.points, options.flight, job.notices)
    log = log_of(
        album.photos,
        replace(exposures, points=exposures.points.converted(system, rough=True)),
        options.rig,
        job.notices,
    )
    sequence, located = log.sequence(album.camera_of), np.isfinite(log.positions[:, 0])
    photos = np.flatnonzero(located & looking_down(log.attitudes, album.camera_of, log))
    centres = np.full_like(log.positions, np.nan)
    centres[photos] = log.positions[photos]

    take_off = np.array([photo.above_take_off for photo in album.photos])[photos]
    if options.dem is None and options.ground_height is None:
        if np.isnan(take_off).any():
            cause = Text("The height of the ground is not known.", "不知道地面高程。")
            raise InputError(
                cause,
                Text(
                    "Give --ground-height or --dem, in the positions' datum.",
                    "请按位置文件的高程基准给出 --ground-height 或 --dem。",
                ),
            )
        cause = Text("The ground was taken as level with the take-off point.", "地面高程按起飞点高程计。")
        job.notices.append(
            Notice(
                cause, Text("Where it rises, overlaps are less: give --dem.", "地面较高处重叠度会更小，请给出 --dem。")
            )
        )
    ground_at = ground_of(options, system, float(np.median(centres[photos, 2] - take_off)))
    ground = np.full(len(centres), np.nan)
    ground[photos] = ground_at(centres[photos, :2])
    # Exposures on the ground and in the climb are no part of the flight.
    heights = centres[:, 2] - ground
    if not (usual := np.nanmedian(heights)) > 0:
        cause = Text("The positions lie below the ground.", "摄站位置低于地面。")
        raise InputError(
            cause, Text("Give the ground in their height datum.", "请按其高程基准给出地面高程。"), options.flight
        )
    photos = photos[heights[photos] > usual / 4]
    centres[np.setdiff1d(np.arange(len(centres)), photos)] = np.nan

    has_attitudes = bool(np.isfinite(log.attitudes[photos]).all())
    if has_attitudes:
        frame = SiteFrame(system, tuple(centres[photos[0], :2].tolist()))
        turns = [frame.site_from_level(centres[photos], true_north=north) for north in (log.from_true_north, False)]
        rotations = log.attitudes[photos] @ turns[0].mT @ turns[1]
    else:
        east, north, _ = velocities(centres, sequence, log.times)[photos].T
        rotations = camera_from_attitude(np.outer(np.arctan2(east, north), (1, 0, 0)))
        job.notices.append(
            Notice(
                Text(
                    "With no attitudes, photos were taken as level, with their tops ahead.",
                    "没有姿态角，像片按水平且上边朝前处理。",
                )
            )
        )
    views = {
        photo: View(album.cameras[album.camera_of[photo]].camera, rotation, centres[photo])
        for photo, rotation in zip(photos.tolist(), rotations, strict=True)
    }
    pixel = max(heights[photo] / view.camera.focal for photo, view in views.items())
    for photo, view in views.items() if options.dem else ():
        ground[photo] = ground_at(view.on_level(view.camera.outline(2), ground[photo])[:, :2]).max(
            initial=ground[photo]
        )
    shutter = np.array([photo.shutter for photo in album.photos])
    flight = Flight(views, find_strips(centres, sequence, log.times), ground, has_attitudes, log.times, shutter)

    flown = shapely.MultiPoint(centres[photos, :2]).convex_hull.buffer(1)
    specification = specify(job, options, options.scale or scale_for(job.standard, pixel), flown, ground_at)
    title = Text("Ground resolution of the photos", "影像地面分辨率")
    job.checks.append(Check.at_most("photos.gsd", title, pixel, specification.limit("photo_gsd")).if_regulated())
    boundary = (
        read_shapes(options.boundary, system, options.axes).converted(system).area() if options.boundary else None
    )
    photography, is_drone = check_photography(specification, flight, album, options, log, system)
    job.add(
        review_flight(specification, flight, [photo.name for photo in album.photos], boundary, is_drone), photography
    )
    lacking = Text("Some photos are unreadable or have no position.", "部分像片无法读取或没有位置。")
    is_whole = located.all() and not album.unreadable
    job.checks.append(
        Check.precondition(
            "flight.whole", Text("Every photo is placed", "各像片均有位置"), None if is_whole else lacking
        )
    )
    return job.finish(Text("Flight quality report", "航摄飞行质量检查报告"))


def _read(job: Job, options: FlightCheckOptions) -> tuple[Album, Exposures]:
    if not options.flight.is_dir():
        exposures, camera = read_exposures(options.flight, job.system, options.angles), camera_of(options.camera)
        photos = tuple(Photo.absent(name, camera.camera.width, camera.camera.height) for name in exposures.points.names)
        heads = np.unique([photo.unit[-1] for photo in with_heads(photos, options.rig)], return_inverse=True)[1]
        return Album(options.flight, photos, (camera,) * (heads.max() + 1), heads, has_files=False), exposures
    album = read_album(options.flight, options.camera, options.rig, job.out)
    job.notices += album.notices
    if options.pos:
        return album, read_exposures(options.pos, job.system, options.angles)
    if (recorded := recorded_exposures(album.photos, options.flight)) is None:
        raise InputError(
            Text("The photos have no positions.", "像片没有位置信息。"),
            Text("Give --pos.", "请给出 --pos。"),
            options.flight,
        )
    return album, recorded
