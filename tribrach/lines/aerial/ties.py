"""From photos to free blocks. Nothing here depends on control, so changing it repeats none of this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from control.messages import InputError, Notice, Text, listed
from photogram.adjustment.final import cleaned
from photogram.block import Block, Observations, groups
from photogram.formats.photos import Photo, decode_photo
from photogram.ties.features import Features, detect_features, reduction_for
from photogram.ties.matching import match_features
from photogram.ties.orientation import orient_photos, settle_joined
from photogram.ties.pairs import Pair, first_pairs, further_pairs, learn_vocabulary, likeness, signature
from photogram.ties.refinement import cut_templates, match_templates, plan_searches, refined_block
from photogram.ties.splitting import join_parts, split_photos
from photogram.ties.tracks import build_tracks
from tribrach.stages.workspace import Pieces, Workspace

# Workers load this module, and need none of the readers.
if TYPE_CHECKING:
    from tribrach.lines.aerial.inputs import Survey

_VOCABULARY_PHOTOS, _MOST_IN_A_PART = 40, 150
OVERLAP_REMEDY = Text(
    "Fly again with at least 60% overlap along the strips and 30% between them, or remove photos of other sites.",
    "请补飞，使航向重叠不小于 60%、旁向重叠不小于 30%；或移除不属于本测区的像片。",
)


@dataclass(frozen=True)
class Ties:
    parts: tuple[Block, ...]
    corrupt: tuple[int, ...]
    notices: tuple[Notice, ...]
    key: str
    names: Mapping[tuple, str] = field(default_factory=dict)
    """Where tie points came with names: that at each photo, column and row."""


@dataclass(frozen=True)
class _Detection:
    features: Features
    fault: Notice | None = None


def find_ties(space: Workspace, survey: "Survey") -> Ties:
    photos = survey.photos
    found = space.pieces(
        "features",
        Text("Finding features", "提取特征"),
        (),
        _detect,
        len(photos),
        lambda at: (photos[at],),
        survey.stamps,
    )
    scores, faults = _compare(space, found)
    tried = first_pairs(scores, survey.positions)
    matches = _match(space, Text("Matching pairs", "匹配像对"), found, tried)
    further = further_pairs(scores, tried, [pair for pair, rows in matches.items() if len(rows)])
    matches |= _match(space, Text("Closing loops", "补充匹配"), found, further)

    def chain() -> Observations:
        pixels, reductions = zip(*((one.features.pixel, one.features.reduction) for one in found), strict=True)
        return build_tracks(pixels, np.array(reductions), matches)

    parts, key = orient(
        space,
        survey,
        *space.single("tracks", Text("Chaining matches", "构建连接点"), (found.key, tried, further), chain),
    )
    parts, key = _refine(space, survey, parts, key)
    if not parts:
        corrupt = listed(photos[index].name for index in faults)
        also = Text(f" Corrupt: {corrupt}.", f"已损坏：{corrupt}。") if faults else Text("", "")
        cause = Text(
            f"No two photos could be oriented: there is too little overlap.{also.en}",
            f"重叠不足，没有任何像对能够定向。{also.zh}",
        )
        raise InputError(cause, OVERLAP_REMEDY, survey.folder)
    return Ties(tuple(parts), tuple(faults), tuple(faults.values()), key)


def orient(space: Workspace, survey: "Survey", tracks: Observations, key: str) -> tuple[list[Block], str]:
    """A large block is oriented in parts, side by side."""
    cameras, title = survey.cameras, Text("Orienting photos", "像片定向")
    shares = split_photos(tracks, _MOST_IN_A_PART) if len(tracks) else []
    pieces = space.pieces(
        "parts",
        title,
        (key, cameras, survey.camera_of, _MOST_IN_A_PART),
        orient_photos,
        len(shares),
        lambda at: (cameras, survey.camera_of, tracks[np.isin(tracks.photo, shares[at])]),
    )

    def join() -> list[Block]:
        parts = [part for piece in pieces for part in piece]
        if len(shares) > 1:
            joined, parts, left = join_parts(parts, tracks), [], tracks
            for part in joined:
                if not any((part.oriented & earlier.oriented).any() for earlier in parts):
                    parts.append(settle_joined(cameras, part, left))
                    left = left[~parts[-1].oriented[left.photo]]
        return _sound([cleaned(part, cameras) for part in parts])

    return space.single("orientation", Text("Joining and cleaning", "合并与剔除粗差"), pieces.key, join)


def _sound(parts: list[Block]) -> list[Block]:
    return sorted((part for part in parts if part.oriented.sum() >= 2), key=lambda part: -part.oriented.sum())


def _detect(photo: Photo) -> _Detection:
    level = int(np.log2(reduction_for(photo.width, photo.height)))
    try:
        return _Detection(detect_features(decode_photo(photo, level), 2**level))
    except InputError as error:
        return _Detection(Features.none(), error.notice)


def _compare(space: Workspace, found: Pieces[_Detection]) -> tuple[np.ndarray, dict[int, Notice]]:
    sample = (found[at].features for at in range(0, len(found), 1 + len(found) // _VOCABULARY_PHOTOS))
    words, key = space.single(
        "words", Text("Learning the scenery", "构建视觉词典"), found.key, partial(learn_vocabulary, sample)
    )
    title = Text("Comparing photos", "比较像片")
    signed = space.pieces("signatures", title, key, _sign, len(found), lambda at: (found.subset([at]), words))
    signatures, faults = zip(*signed, strict=True)
    return likeness(np.array(signatures)), {index: fault for index, fault in enumerate(faults) if fault}


def _sign(found: Pieces[_Detection], words: np.ndarray) -> tuple[np.ndarray, Notice | None]:
    (one,) = found
    return signature(one.features, words), one.fault


def _match(space: Workspace, title: Text, found: Pieces[_Detection], pairs: list[Pair]) -> dict[Pair, np.ndarray]:
    names = [f"{found.names[first]}-{found.names[second]}" for first, second in pairs]
    results = space.pieces("matches", title, (), _match_pair, len(pairs), lambda at: (found.subset(pairs[at]),), names)
    return dict(zip(pairs, results, strict=True))


def _match_pair(pair: Pieces[_Detection]) -> np.ndarray:
    return match_features(pair[0].features, pair[1].features)


def _refine(space: Workspace, survey: "Survey", parts: list[Block], key: str) -> tuple[list[Block], str]:
    photos = survey.photos
    reduction = max(reduction_for(photo.width, photo.height) for photo in photos)
    plans, key = space.single(
        "searches",
        Text("Predicting tie points", "预测连接点"),
        key,
        lambda: [plan_searches(part, reduction) for part in parts],
    )
    cuts = [(plan, photo, rows) for plan in plans for photo, rows in groups(plan.reference.photo)]
    looks = [(plan, photo, rows) for plan in plans for photo, rows in groups(plan.start.photo)]
    piece_of = {photo: index for index, (_, photo, _) in enumerate(cuts)}

    def to_cut(index: int) -> tuple[Photo, Observations, int]:
        plan, photo, rows = cuts[index]
        return photos[photo], plan.reference[rows], plan.levels

    templates = space.pieces("templates", Text("Cutting templates", "截取模板"), key, _cut, len(cuts), to_cut)

    def to_look(index: int) -> tuple[Photo, Pieces[tuple[np.ndarray, ...]], Observations, np.ndarray]:
        plan, photo, rows = looks[index]
        sources = np.unique(plan.reference.photo[plan.start.point[rows]])
        return (
            photos[photo],
            templates.subset(piece_of[source] for source in sources),
            plan.start[rows],
            plan.affine[rows],
        )

    matched = space.pieces("refinement", Text("Refining tie points", "精化连接点"), key, _look, len(looks), to_look)

    def adjust() -> list[Block]:
        refined = []
        for part, plan in zip(parts, plans, strict=True):
            pixel, deviation = plan.start.pixel.copy(), plan.start.deviation.copy()
            for index, (owner, _, rows) in enumerate(looks):
                if owner is plan:
                    pixel[rows], deviation[rows] = matched[index]
            refined.append(cleaned(refined_block(part, plan, pixel, deviation), survey.cameras))
        return _sound(refined)

    return space.single("free-blocks", Text("Adjusting the free block", "自由网平差"), key, adjust)


def _cut(photo: Photo, reference: Observations, levels: int) -> tuple[np.ndarray, ...]:
    return reference.point, *cut_templates(decode_photo(photo), reference.pixel, levels)


def _look(
    photo: Photo, sources: Pieces[tuple[np.ndarray, ...]], start: Observations, affine: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    points, templates, offsets = (np.concatenate(part) for part in zip(*sources, strict=True))
    order = np.argsort(points)
    rows = order[np.searchsorted(points[order], start.point)]
    return match_templates(decode_photo(photo), templates[rows], offsets[rows], start.pixel, affine)
