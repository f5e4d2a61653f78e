"""Find the straight runs of a flight from its exposures."""

from collections.abc import Iterator

import numpy as np

from photogram.block import groups

_TURN, _PARALLEL = np.cos(np.radians(25)), np.cos(np.radians(15))
# A step this many times the usual one is a transit. A few lost exposures are not.
_TRANSIT = 6.0
_MAIN_SHARE = 0.4
# In metres a second, where no times are recorded. A readout time is then only as right as this.
_USUAL_SPEED = 10.0


def find_strips(centres: np.ndarray, sequence: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """The photos of each strip, in order of exposure. Photos on turns are in none.

    `sequence` tells apart flights and cameras. Where `times` are NaN, the photos are taken to be in order.
    """
    strips = [photos[run] for photos in _in_order(centres, sequence, times) for run in _runs(centres[photos, :2])]
    if not strips:
        return []
    chords = np.array([centres[strip[-1], :2] - centres[strip[0], :2] for strip in strips])
    lengths = np.linalg.norm(chords, axis=1)
    ways = chords / lengths[:, None]
    is_kept = (np.abs(ways @ ways[lengths >= _MAIN_SHARE * lengths.max()].T) > _PARALLEL).any(axis=1)
    return [strip for strip, kept in zip(strips, is_kept, strict=True) if kept]


def speeds(centres: np.ndarray, strips: list[np.ndarray], times: np.ndarray) -> np.ndarray:
    """For each photo, the mean speed on its strip, since cameras record only whole seconds. NaN if unknown."""
    result = np.full(len(centres), np.nan)
    for strip in strips:
        if (duration := times[strip[-1]] - times[strip[0]]) > 0:
            result[strip] = np.linalg.norm(centres[strip[-1]] - centres[strip[0]]) / duration
    return result


def velocities(centres: np.ndarray, sequence: np.ndarray, times: np.ndarray) -> np.ndarray:
    strips, steps = find_strips(centres, sequence, times), np.zeros_like(centres)
    for photos in (*_in_order(centres, sequence, times), *strips):
        steps[photos] = np.gradient(centres[photos], axis=0) if len(photos) > 1 else 0
    speed = speeds(centres, strips, times)
    speed[np.isnan(speed)] = np.nanmedian(speed) if np.isfinite(speed).any() else _USUAL_SPEED
    return steps * (speed / np.maximum(np.linalg.norm(steps, axis=1), 1e-9))[:, None]


def _in_order(centres: np.ndarray, sequence: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
    located = np.flatnonzero(np.isfinite(centres[:, 0]))
    for _, rows in groups(sequence[located]):
        photos = located[rows]
        yield photos[np.argsort(times[photos], kind="stable")] if np.isfinite(times[photos]).all() else photos


def _runs(plan: np.ndarray) -> list[np.ndarray]:
    steps = np.diff(plan, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    if not (lengths > 0).any():
        return []
    usual, runs, first = np.median(lengths[lengths > 0]), [], 0
    for at, (step, length) in enumerate(zip(steps, lengths, strict=True)):
        chord = plan[at] - plan[max(first, at - 4)]
        is_transit = length > _TRANSIT * usual
        is_turn = length > usual / 4 and step @ chord < _TURN * length * np.linalg.norm(chord)
        if is_transit or is_turn:
            runs.append(np.arange(first, at + 1))
            first = at + int(is_transit)
    runs.append(np.arange(first, len(plan)))
    # The photo at a corner goes to the longer run.
    free, strips = np.ones(len(plan), bool), []
    for run in sorted(runs, key=len, reverse=True):
        run = run[free[run]]
        if len(run) > 1 and np.linalg.norm(plan[run[-1]] - plan[run[0]]) > usual / 2:
            free[run] = False
            strips.append(run)
    return sorted(strips, key=lambda run: run[0])
