"""Adjust a block that another program has matched, or that was measured by hand."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from control.messages import InputError, Notice, Text, listed
from control.standards import load_standard
from photogram.adjustment import Priors, adjust
from photogram.adjustment.final import cleaned
from photogram.block import Block, Observations
from photogram.calibration import NominalCamera, lens_prior
from photogram.formats.cameras import group_cameras, read_camera, sized_photos
from photogram.formats.colmap import find_model, read_model
from photogram.formats.ground import Mark, MarkedPoints, read_marks
from photogram.formats.photos import Photo, PhotoIndex
from photogram.intersection import intersect
from photogram.ties.chaining import chain_photos
from photogram.ties.orientation import orient_photos, without_weak_photos
from tribrach.language import choose_language
from tribrach.lines.aerial.exposures import with_heads
from tribrach.lines.aerial.inputs import Album, Survey, read_album, read_points_of, survey_of
from tribrach.lines.aerial.report import aerial_report
from tribrach.lines.aerial.review import review_block
from tribrach.lines.aerial.sizes import specify
from tribrach.lines.aerial.storing import publish_block
from tribrach.lines.aerial.ties import Ties
from tribrach.lines.aerial.triangulation import triangulate
from tribrach.lines.at.film import in_frames, read_interiors
from tribrach.lines.jobs import input_paths, job_text
from tribrach.lines.options.aerial import TriangulationOptions
from tribrach.reports.render import write_report
from tribrach.stages.edits import Edits
from tribrach.stages.files import digest
from tribrach.stages.workspace import open_workspace

# A photo of a classical block has six ties or so, and cannot be oriented on fewer than this.
_LEAST_TIES = 4
# A model may give every photo a camera of its own. Beyond this many, those of one size and lens are made one.
_MOST_CAMERAS, _SAME_LENS = 16, 1.06


def run_adjust(options: TriangulationOptions, out: Path | str) -> dict[str, Any]:
    out, language = Path(out), choose_language(options.lang)
    with open_workspace(out, options, input_paths(options)) as space:
        standard, marked = load_standard(options.standard), read_points_of(options)
        if images_file := find_model(options.model):
            album, block = _read_colmap(options, images_file, out)
            tracks, tie_names = block.observations, dict[tuple, str]()
        else:
            (album, tracks, tie_names, marked), block = _read_table(options, marked, out), None
        is_free = not (options.crs or marked or options.pos or any(photo.position for photo in album.photos))
        placed = options.model_copy(update={"crs": "local"}) if is_free else options
        survey = survey_of(placed, album, marked, Edits(out))
        space.write_text("job.toml", job_text("at adjust", options, out))

        inputs = (tracks, block, survey.cameras, survey.camera_of, survey.log, options.classical)
        work = partial(_free_blocks, survey, tracks, block, options.classical)
        parts, key = space.single("free-blocks", Text("Adjusting the free block", "自由网平差"), inputs, work)
        if not parts:
            cause = Text(
                "No two photos share enough points to be oriented.", "没有任何两张像片有足够的同名点可供定向。"
            )
            raise InputError(
                cause, Text("Check the names of points and photos.", "请核对点名和像片名。"), options.model
            )
        dropped = len(tracks) - sum(len(part.observations) for part in parts)
        cause = Text(
            f"{dropped} of {len(tracks)} tie measurements were left out, as false or alone.",
            f"{len(tracks)} 个连接点像点中，有 {dropped} 个因粗差或无同名点而未采用。",
        )
        ties = Ties(tuple(parts), (), (Notice(cause, None, options.model),), digest(key), tie_names)
        triangulation = triangulate(space, survey, ties, is_classical=options.classical)
        publish_block(space, triangulation)
        specification, notices = specify(options, standard, triangulation, None)
        found = review_block(space, specification, triangulation, notices)
        if tie_names and dropped:
            kept = set(triangulation.tie_keys)
            found.data["rejected_ties"] = [
                {"point": name, "photo": survey.photos[key[0]].name}
                for key, name in tie_names.items()
                if key not in kept
            ]
        report = aerial_report(space, specification, triangulation, None, found)
        return write_report(
            replace(report, title=Text("Aerial triangulation report", "空中三角测量报告")), language, space.writing
        )


def marked_points(options: TriangulationOptions, out: Path) -> MarkedPoints | None:
    """The points with all their marks, those among the measurements too."""
    marked = read_points_of(options)
    return marked if marked is None or find_model(options.model) else _read_table(options, marked, out)[3]


def _read_colmap(options: TriangulationOptions, images_file: Path, out: Path) -> tuple[Album, Block]:
    names, block = read_model(images_file)
    photos = [
        Photo.absent(name, (c := block.cameras[at]).width, c.height)
        for name, at in zip(names, block.camera_of, strict=True)
    ]
    album = _with_files(options, photos, out)
    keys: list[Any] = block.camera_of.tolist()
    if len(block.cameras) > _MOST_CAMERAS:
        focals = np.array([camera.focal for camera in block.cameras])
        ordered = np.sort(focals)
        lens = np.searchsorted(ordered[1:][ordered[1:] > _SAME_LENS * ordered[:-1]], focals, "right")
        keys = lens[block.camera_of].tolist()
        cause = Text(
            f"Its {len(block.cameras)} cameras were merged by size and lens.",
            f"其 {len(block.cameras)} 台相机已按像幅和焦距合并。",
        )
        album = replace(album, notices=(*album.notices, Notice(cause, None, images_file)))
    photos = [replace(photo, unit=(str(key),)) for photo, key in zip(album.photos, keys, strict=True)]
    cameras, camera_of, _ = group_cameras(with_heads(photos, options.rig), options.camera)
    if options.camera is None:
        values = np.array([camera.values for camera in block.cameras])[block.camera_of]
        cameras = [
            replace(
                nominal,
                camera=nominal.camera.with_values(np.median(values[camera_of == at], axis=0)),
                source="metadata",
            )
            for at, nominal in enumerate(cameras)
        ]
    seen = replace(block.observations, deviation=np.full(len(block.observations), options.tie_sd))
    block = replace(block, cameras=tuple(one.camera for one in cameras), camera_of=camera_of, observations=seen)
    return replace(album, cameras=tuple(cameras), camera_of=camera_of), block


def _read_table(
    options: TriangulationOptions, marked: MarkedPoints | None, out: Path
) -> tuple[Album, Observations, dict[tuple, str], MarkedPoints | None]:
    """Rows that name a point of --gcp are its marks. The others are ties, each named by its photo and pixel."""
    ground = set(marked.points.names) if marked else set()
    rows, notices = read_marks(options.model, ground)
    if options.camera is None:
        cause = Text("A table of measurements does not say what the camera is.", "像点表中没有相机参数。")
        raise InputError(cause, Text("Give --camera.", "请给出 --camera。"), options.model)
    if options.fiducials:
        camera, interiors, said = read_interiors(options.fiducials, *read_camera(options.camera))
        rows, notices = in_frames(rows, interiors, camera, options.model), (*notices, *said)
        marked = marked and replace(marked, marks=tuple(in_frames(marked.marks, interiors, camera, marked.marks_file)))
    cameras = {row.photo: row.camera for row in rows}
    names = sorted(cameras, key=lambda name: (len(name), name))
    album = _with_files(options, sized_photos(names, [cameras[name] for name in names], options.camera), out)
    nominal, camera_of, _ = group_cameras(with_heads(album.photos, options.rig), options.camera)
    album = replace(album, cameras=tuple(nominal), camera_of=camera_of, notices=(*album.notices, *notices))

    photo_of, ties = {name: at for at, name in enumerate(names)}, dict[tuple[str, str], Mark]()
    for row in rows:
        lens = nominal[camera_of[photo_of[row.photo]]].camera
        is_outside = not (-1 <= row.pixel[0] <= lens.width and -1 <= row.pixel[1] <= lens.height)
        if row.point not in ground and (is_outside or ties.setdefault((row.point, row.photo), row).pixel != row.pixel):
            cause = Text(
                f"{row.point} is outside the frame of {row.photo}, or is measured twice in it.",
                f"{row.point} 超出 {row.photo} 的像幅，或在该像片上重复量测。",
            )
            raise InputError(
                cause,
                Text(
                    "Give one column and row, in pixels from the top left.",
                    "请以左上角为原点、像素为单位，每点每片一行。",
                ),
                options.model,
                row.line,
            )
    if marked and (own := [row for row in rows if row.point in ground]):
        marked = replace(
            marked, marks=(*marked.marks, *own), marks_file=marked.marks_file if marked.marks else options.model
        )
    tracks = Observations(
        np.array([photo_of[row.photo] for row in ties.values()], int),
        np.unique([row.point for row in ties.values()], return_inverse=True)[1],
        np.reshape([row.pixel for row in ties.values()], (-1, 2)),
        np.array([row.deviation or options.tie_sd for row in ties.values()]),
    )
    return album, tracks, {(photo_of[row.photo], *row.pixel): row.point for row in ties.values()}, marked


def _with_files(options: TriangulationOptions, photos: list[Photo], out: Path) -> Album:
    if options.photos is None:
        return Album(options.model, tuple(photos), (), np.zeros(0, int), has_files=False)
    files = read_album(options.photos, None, False, out).photos
    index = PhotoIndex([file.name for file in files])
    found = [
        [
            files[at]
            for at in index.find(photo.name)
            if (files[at].width, files[at].height) == (photo.width, photo.height)
        ]
        for photo in photos
    ]
    if absent := listed(photo.name for photo, matches in zip(photos, found, strict=True) if len(matches) != 1):
        cause = Text(
            f"The folder has no single photo of the right size for {absent}.",
            f"文件夹中没有与 {absent} 名称、像幅相符的唯一像片。",
        )
        raise InputError(
            cause,
            Text("Give the measured photos, or leave --photos out.", "请给出量测所用的像片，或去掉 --photos。"),
            options.photos,
        )
    named = (
        replace(file, name=photo.name, model=photo.model or file.model)
        for photo, (file,) in zip(photos, found, strict=True)
    )
    return Album(options.model, tuple(named), (), np.zeros(0, int))


def _free_blocks(survey: Survey, tracks: Observations, start: Block | None, is_classical: bool) -> list[Block]:
    if len(tracks) == 0:
        return []
    parts = [start] if start else _first_orientation(survey, tracks)
    if is_classical:
        parts = [without_weak_photos(part, _LEAST_TIES) for part in parts]
        parts = [
            adjust(part, Priors(lenses=lens_prior(survey.cameras)), robust=None).block
            for part in parts
            if len(part.points)
        ]
    else:
        parts = [cleaned(part, survey.cameras, _LEAST_TIES) for part in parts if len(part.points)]
    return [part for part in parts if part.oriented.sum() >= 2]


def _first_orientation(survey: Survey, tracks: Observations) -> list[Block]:
    """From the ties if they are dense; else from the recorded orientations, or as near-vertical photos."""
    cameras: tuple[NominalCamera, ...] = survey.cameras
    parts, log = orient_photos(cameras, survey.camera_of, tracks), survey.log
    if sum(part.oriented.sum() for part in parts) < len(survey.photos):
        chained = [chain_photos(cameras, survey.camera_of, tracks)]
        if np.isfinite(log.attitudes).all():
            centres = log.positions - log.positions.mean(axis=0)
            chained.append(replace(chained[0], camera_from_world=log.attitudes, centres=centres))
        parts = max(
            parts, *([_with_all(block, tracks)] for block in chained), key=lambda found: sum(map(_support, found))
        )
    return [_with_all(part, tracks) for part in parts]


def _with_all(block: Block, tracks: Observations) -> Block:
    """The block with every measurement that its photos hold, whatever a first orientation made of them."""
    seen = tracks[block.oriented[tracks.photo]]
    block = replace(block, points=intersect(block, seen, tracks.point.max() + 1), observations=seen)
    return block.keeping(np.isfinite(block.errors()))


def _support(block: Block) -> int:
    fitted = adjust(block, Priors(), iterations=20).block if len(block.points) else block
    return int((fitted.errors() < 10 * fitted.observations.deviation).sum())
