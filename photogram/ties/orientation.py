"""Orient photos from their tracks alone, growing a free block outwards from a seed pair."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy import sparse

from photogram.adjustment.bundle import Priors, adjust
from photogram.block import Block, Observations, groups, rank_within, renumbered
from photogram.calibration import NominalCamera, lens_prior
from photogram.intersection import intersect_robustly
from photogram.ties.pairs import Pair

# Tolerances are in deviations of a feature.
_TOLERANCE, _RESECTION_TOLERANCE = 6.0, 12.0
LEAST_POINTS = 12
_LEAST_SEED_POINTS = 30
_LEAST_SEED_MOTION = 100
_LEAST_SEED_ANGLE = np.radians(3)
_SEEDS, _TRIAL_PHOTOS = 12, 4
# The whole block is adjusted whenever it has grown by this factor; in between, only its new edge.
_GROWTH = 1.3
_SLIVER = 0.12
# Joints are closed on a sample of the points, this many in each photo.
_JOINING_POINTS = 200


def orient_photos(nominal: Sequence[NominalCamera], camera_of: np.ndarray, tracks: Observations) -> list[Block]:
    """One free block for each group of photos that hang together, the largest first."""
    parts = []
    while len(tracks) and (growing := _best_seed(nominal, camera_of, tracks)):
        while growing.grow():
            pass
        growing.settle(whole=True)
        part = growing.finished()
        parts.append(part)
        tracks = tracks[~growing.block.oriented[tracks.photo]]
    return sorted((part for part in parts if len(part.points)), key=lambda part: -part.oriented.sum())


def settle_joined(nominal: Sequence[NominalCamera], block: Block, tracks: Observations) -> Block:
    """Parts were calibrated apart and meet only roughly. Close their joints, and take in the photos that they lack."""
    seen = block.observations
    lot = np.random.default_rng(0).random(len(block.points))[seen.point]
    block = block.keeping(np.isin(seen.point, seen.point[rank_within(seen.photo, lot) < _JOINING_POINTS]))
    for robust in (100.0, 10.0, 3.0):
        block = block.keeping(np.isfinite(block.errors()))
        block = adjust(
            block,
            Priors(lenses=lens_prior(nominal, ("focal", "k1", "k2"))),
            robust=robust,
            iterations=10,
            tolerance=1e-2,
        ).block
    poses = {
        photo: (block.camera_from_world[photo], block.centres[photo])
        for photo in np.flatnonzero(block.oriented).tolist()
    }
    growing = _Growing(nominal, block.camera_of, tracks, {})
    growing.block = replace(growing.block, cameras=block.cameras)
    growing.place(poses)
    growing.size_when_whole = len(poses)
    while growing.grow():
        pass
    return growing.finished()


class _Growing:
    """A block under construction. It has a point for every track: NaN until that is intersected."""

    def __init__(
        self,
        nominal: Sequence[NominalCamera],
        camera_of: np.ndarray,
        tracks: Observations,
        poses: dict[int, tuple[np.ndarray, np.ndarray]],
    ) -> None:
        self.nominal, self.tracks = nominal, tracks
        self.block = Block(
            tuple(one.camera for one in nominal),
            camera_of,
            np.tile(np.eye(3), (len(camera_of), 1, 1)),
            np.full((len(camera_of), 3), np.nan),
            np.full((tracks.point.max() + 1, 3), np.nan),
            Observations.none(),
        )
        self.rows_of = dict(groups(tracks.photo))
        self.supports = np.zeros(len(tracks), bool)
        self.failed_with = np.zeros(len(camera_of))
        self.size_when_whole = 0
        if poses:
            self.place(poses)

    def place(self, poses: dict[int, tuple[np.ndarray, np.ndarray]]) -> None:
        for photo, (rotation, centre) in poses.items():
            self.block.camera_from_world[photo], self.block.centres[photo] = rotation, centre
        self.newest = np.isin(np.arange(len(self.block.centres)), list(poses))
        self.intersect(self.newest, 2 * _TOLERANCE)

    def grow(self, most: int | None = None) -> bool:
        """Add the photos that see most of the block. False when none can be added."""
        known = np.isfinite(self.block.points[self.tracks.point, 0])
        counts = np.bincount(self.tracks.photo[known], minlength=len(self.block.centres))
        counts[self.block.oriented | (counts < LEAST_POINTS) | (counts <= 1.2 * self.failed_with)] = 0
        room = most or max(1, int(self.block.oriented.sum()) // 3)
        poses: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for photo in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
            if len(poses) == room or (poses and counts[photo] < 0.4 * counts[next(iter(poses))]):
                break
            rows = self.rows_of[photo]
            if pose := self.resect(photo, self.tracks[rows[known[rows]]]):
                poses[photo] = pose
            else:
                self.failed_with[photo] = counts[photo]
        if poses:
            self.place(poses)
            self.settle(whole=self.block.oriented.sum() >= _GROWTH * self.size_when_whole)
        return bool(poses)

    def resect(self, photo: int, seen: Observations) -> tuple[np.ndarray, np.ndarray] | None:
        camera = self.block.view(photo).camera
        rays, points = camera.rays_from_pixels(seen.pixel)[:, :2].copy(), self.block.points[seen.point]
        tolerance = _RESECTION_TOLERANCE * float(seen.deviation[0]) / camera.focal
        try:
            found, turn, shift, inliers = cv2.solvePnPRansac(
                points, rays, np.eye(3), None, None, None, False, 1000, tolerance, 0.9999, None, cv2.SOLVEPNP_AP3P
            )
            if not found or len(inliers) < max(LEAST_POINTS, 0.25 * len(seen)):
                return None
            # OpenCV ends with EPnP, which goes astray on flat ground; SQPnP does not.
            points, rays = points[inliers.ravel()], rays[inliers.ravel()]
            _, turn, shift = cv2.solvePnP(points, rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP)
            turn, shift = cv2.solvePnPRefineLM(points, rays, np.eye(3), None, turn, shift)
        except cv2.error:
            return None
        rotation = cv2.Rodrigues(turn)[0]
        in_camera = points @ rotation.T + shift.ravel()
        misses = np.linalg.norm(in_camera[:, :2] / in_camera[:, 2:] - rays, axis=1)
        if np.count_nonzero((misses < tolerance) & (in_camera[:, 2] > 0)) < LEAST_POINTS:
            return None
        return rotation, -rotation.T @ shift.ravel()

    def intersect(self, photos: np.ndarray, tolerance: float) -> None:
        """Intersect afresh every track that passes through the photos in a mask."""
        rows = np.flatnonzero(self.through(photos) & self.block.oriented[self.tracks.photo])
        seen = self.tracks[rows]
        points, self.supports[rows] = intersect_robustly(self.block, seen, len(self.block.points), tolerance)
        self.block.points[seen.point] = points[seen.point]

    def through(self, photos: np.ndarray) -> np.ndarray:
        touched = np.zeros(len(self.block.points), bool)
        touched[self.tracks.point[photos[self.tracks.photo]]] = True
        return touched[self.tracks.point]

    def settle(self, *, whole: bool) -> None:
        size = int(self.block.oriented.sum())
        moving = self.block.oriented if whole else self.newest
        seen = self.tracks[self.supports & self.through(moving)]
        if len(seen) == 0:
            return
        free = () if not whole else ("k1",) if size < 3 else ("focal", "k1", "k2")
        ids, point = renumbered(seen.point)
        piece = replace(self.block, points=self.block.points[ids], observations=replace(seen, point=point))
        priors = Priors(lenses=lens_prior(self.nominal, free))
        piece = adjust(piece, priors, held=~moving, iterations=20 if whole else 5, tolerance=1e-3).block
        self.block = replace(piece, points=self.block.points, observations=Observations.none())
        self.intersect(moving, _TOLERANCE)
        if whole:
            self.size_when_whole = size

    def merit(self) -> float:
        """How many measurements the block explains, each counted less the worse it fits."""
        seen = self.tracks[self.supports]
        errors = replace(self.block, observations=seen).errors() / seen.deviation
        return float((1 / (1 + errors**2)).sum())

    def finished(self) -> Block:
        return without_weak_photos(replace(self.block, observations=self.tracks).keeping(self.supports))


def without_weak_photos(block: Block, least: int = LEAST_POINTS) -> Block:
    """Give up the photos that are left with too few tie points to be trusted."""
    while True:
        weak = np.bincount(block.observations.photo, minlength=len(block.centres)) < least
        if not (weak & block.oriented).any():
            return block
        centres = np.where(weak[:, None], np.nan, block.centres)
        block = replace(block, centres=centres).keeping(~weak[block.observations.photo])


def thinly_tied(block: Block) -> np.ndarray:
    """The photos whose tie points lie in a mere sliver of the frame, from which the rest is extrapolated."""
    thin = []
    for photo, rows in groups(block.observations.photo):
        camera, hull = block.view(photo).camera, cv2.convexHull(block.observations.pixel[rows].astype(np.float32))
        if cv2.contourArea(hull) < _SLIVER * camera.width * camera.height:
            thin.append(photo)
    return np.array(thin, int)


def _best_seed(nominal: Sequence[NominalCamera], camera_of: np.ndarray, tracks: Observations) -> _Growing | None:
    """Flat ground gives two relative orientations that fit alike. Grow each a little, and keep the better."""
    fallback = None
    for first, second in _seed_pairs(tracks, len(camera_of)):
        a, b = tracks[tracks.photo == first], tracks[tracks.photo == second]
        _, in_a, in_b = np.intersect1d(a.point, b.point, return_indices=True)
        cameras = [nominal[camera_of[photo]].camera for photo in (first, second)]
        rays = cameras[0].rays_from_pixels(a.pixel[in_a]), cameras[1].rays_from_pixels(b.pixel[in_b])
        trials = []
        for pose in _relative_poses(*rays, _TOLERANCE * float(a.deviation[0]) / cameras[0].focal):
            trial = _Growing(nominal, camera_of, tracks, {first: (np.eye(3), np.zeros(3)), second: pose})
            if trial.supports.sum() < max(2 * _LEAST_SEED_POINTS, len(in_a)):
                continue
            trial.settle(whole=True)
            if trial.supports.sum() < 2 * _LEAST_SEED_POINTS or _median_angle(trial, first, second) < _LEAST_SEED_ANGLE:
                continue
            while trial.block.oriented.sum() < _TRIAL_PHOTOS and trial.grow(1):
                pass
            trials.append(trial)
        if trials:
            best = max(trials, key=_Growing.merit)
            if best.block.oriented.sum() > 2:
                return best
            # With no third photo to decide, a base along the line of sight is the false one in aerial work.
            fallback = fallback or max(trials, key=lambda t: t.merit() * (2 - abs(_climb(t, first, second))))
    return fallback


def _seed_pairs(tracks: Observations, photos: int) -> list[Pair]:
    """Pairs that share many tracks and have moved enough between them, no photo in more than two."""
    shape = (photos, tracks.point.max() + 1)
    sees = sparse.csr_array((np.ones(len(tracks)), (tracks.photo, tracks.point)), shape=shape)
    shared = sparse.triu(sees @ sees.T, 1).tocoo()
    rows_of = dict(groups(tracks.photo))
    pairs, still, uses = list[Pair](), list[Pair](), np.zeros(photos, int)
    for at in np.argsort(-shared.data, kind="stable"):
        pair = int(shared.row[at]), int(shared.col[at])
        if shared.data[at] < _LEAST_SEED_POINTS or len(pairs) == _SEEDS:
            break
        if uses[list(pair)].max() < 2:
            a, b = (tracks[rows_of[photo]] for photo in pair)
            _, in_a, in_b = np.intersect1d(a.point, b.point, return_indices=True)
            if np.median(np.linalg.norm(a.pixel[in_a] - b.pixel[in_b], axis=1)) > _LEAST_SEED_MOTION * a.deviation[0]:
                pairs.append(pair)
                uses[list(pair)] += 1
            else:
                still.append(pair)
    # A hovering camera shows no motion, but nor does one that turns to follow its subject.
    return pairs + still[::-1][:_SEEDS]


def _relative_poses(a: np.ndarray, b: np.ndarray, tolerance: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Distinct poses of the second camera, from the essential matrix and from the dominant plane."""
    a, b = a[:, :2].copy(), b[:, :2].copy()
    motions = []
    essential, _ = cv2.findEssentialMat(a, b, np.eye(3), cv2.RANSAC, 0.999, tolerance / 2)
    if essential is not None:
        motions.append(cv2.recoverPose(essential[:3], a, b, np.eye(3))[1:3])
    homography, _ = cv2.findHomography(a, b, cv2.RANSAC, 2 * tolerance)
    if homography is not None:
        motions += zip(*cv2.decomposeHomographyMat(homography, np.eye(3))[1:3], strict=True)
    bases: list[np.ndarray] = []
    for rotation, shift in motions:
        base = -rotation.T @ shift.ravel() / max(float(np.linalg.norm(shift)), 1e-12)
        if np.isfinite(base).all() and all(base @ earlier < 0.99 for earlier in bases):
            bases.append(base)
            yield rotation, base


def _median_angle(trial: _Growing, first: int, second: int) -> float:
    points = trial.block.points[np.isfinite(trial.block.points[:, 0])]
    a, b = points - trial.block.centres[first], points - trial.block.centres[second]
    return float(np.median(np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))))


def _climb(trial: _Growing, first: int, second: int) -> float:
    base = trial.block.centres[second] - trial.block.centres[first]
    return float(base @ trial.block.up() / np.linalg.norm(base))
