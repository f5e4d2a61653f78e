"""The observation equations, for all observations at once.

The parameters are three coordinates for each point, one orientation for each circle, then the vectors' two tilts,
their scale and their turn.
"""

import numpy as np
from scipy import sparse

from control.adjustment.network import Kind, Network

_AXIS_OF = np.array([-1, -1, -1, -1, -1, -1, 2, 0, 1, 2, 0, 1, 2])


def wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi


class Equations:
    def __init__(self, network: Network) -> None:
        self.names = list(network.points)
        index = {name: at for at, name in enumerate(self.names)} | {"": 0}
        kind, station, target, value, deviation, back, circle, lift, *_ = zip(*network.observations, strict=True)
        self.kind, self.circle = np.array(kind, int), np.array(circle)
        self.station, self.target, self.back = (
            np.array([index[n] for n in names]) for names in (station, target, back)
        )
        self.value, self.deviation, self.lift = np.array(value), np.array(deviation), np.array(lift)
        self.first_circle = 3 * len(self.names)
        self.size = self.first_circle + network.circles + 4
        self._frees_vectors, self._tilts_vectors = network.frees_vectors, network.tilts_vectors
        self.is_angular = self.kind <= Kind.ZENITH
        self.weights = self._weights(network)

    def linearised(self, parameters: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The computed value of each observation, and the design matrix."""
        points, kind = parameters[: self.first_circle].reshape(-1, 3), self.kind
        computed = np.zeros(len(kind))
        entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

        def sight(rows: np.ndarray, far: np.ndarray, slopes: dict[int, np.ndarray]) -> None:
            for axis, slope in slopes.items():
                entries.extend([(rows, 3 * far[rows] + axis, slope), (rows, 3 * self.station[rows] + axis, -slope)])

        def offsets(rows: np.ndarray, far: np.ndarray) -> np.ndarray:
            return (points[far[rows]] - points[self.station[rows]]).T

        for far, rows, sign in (
            (self.target, np.flatnonzero(kind <= Kind.AZIMUTH), 1),
            (self.back, np.flatnonzero(kind == Kind.ANGLE), -1),
        ):
            east, north, _ = offsets(rows, far)
            computed[rows] += sign * np.arctan2(east, north)
            sight(rows, far, {0: sign * north / (east**2 + north**2), 1: -sign * east / (east**2 + north**2)})
        rows = np.flatnonzero(kind == Kind.DIRECTION)
        computed[rows] -= parameters[self.first_circle + self.circle[rows]]
        entries.append((rows, self.first_circle + self.circle[rows], -np.ones(len(rows))))

        for wanted in (Kind.DISTANCE, Kind.SLOPE, Kind.ZENITH):
            rows = np.flatnonzero(kind == wanted)
            east, north, up = offsets(rows, self.target)
            up = up + self.lift[rows]
            level, slope = np.hypot(east, north), np.sqrt(east**2 + north**2 + up**2)
            if wanted == Kind.DISTANCE:
                computed[rows], slopes = level, {0: east / level, 1: north / level}
            elif wanted == Kind.SLOPE:
                computed[rows], slopes = slope, {0: east / slope, 1: north / slope, 2: up / slope}
            else:
                tilt = up / (level * slope**2)
                computed[rows], slopes = np.arctan2(level, up), {0: east * tilt, 1: north * tilt, 2: -level / slope**2}
            sight(rows, self.target, slopes)

        for axis in range(3):
            rows = np.flatnonzero((_AXIS_OF[kind] == axis) & (kind < Kind.EAST))
            along = offsets(rows, self.target)
            computed[rows], slopes = along[axis], {axis: np.ones(len(rows))}
            if self._frees_vectors and axis < 2:
                scale, turn, sign = parameters[-2], parameters[-1], 1 - 2 * axis
                computed[rows] += scale * along[axis] + sign * turn * along[1 - axis]
                slopes = {axis: np.full(len(rows), 1 + scale), 1 - axis: np.full(len(rows), sign * turn)}
                entries.append((rows, np.full(len(rows), self.size - 2), along[axis]))
                entries.append((rows, np.full(len(rows), self.size - 1), sign * along[1 - axis]))
            sight(rows, self.target, slopes)
        rows = np.flatnonzero((kind == Kind.VECTOR_UP) & self._tilts_vectors)
        for tilt_at, along in zip((self.size - 4, self.size - 3), offsets(rows, self.target), strict=False):
            computed[rows] += parameters[tilt_at] * along
            entries.append((rows, np.full(len(rows), tilt_at), along))
        rows = np.flatnonzero(kind >= Kind.EAST)
        columns = 3 * self.station[rows] + _AXIS_OF[kind[rows]]
        computed[rows] = parameters[columns]
        entries.append((rows, columns, np.ones(len(rows))))

        row, column, value = (np.concatenate(part) for part in zip(*entries, strict=True))
        return computed, sparse.csr_array((value, (row, column)), shape=(len(kind), self.size))

    def residuals(self, computed: np.ndarray) -> np.ndarray:
        difference = computed - self.value
        return np.where(self.is_angular, wrapped(difference), difference)

    def starting_parameters(self, coordinates: np.ndarray) -> np.ndarray:
        """The coordinates, with each circle's mean orientation."""
        parameters = np.r_[coordinates.ravel(), np.zeros(self.size - self.first_circle)]
        rows = np.flatnonzero(self.kind == Kind.DIRECTION)
        turns = np.zeros(self.size, complex)
        np.add.at(
            turns,
            self.first_circle + self.circle[rows],
            np.exp(1j * np.nan_to_num(self.linearised(parameters)[0] - self.value)[rows]),
        )
        return parameters + np.angle(turns)

    def involved(self) -> np.ndarray:
        """A mask of the parameters that some observation depends on."""
        mask = np.zeros(self.size, bool)
        mask[self.linearised(np.random.default_rng(0).random(self.size))[1].indices] = True
        return mask

    def owners(self) -> np.ndarray:
        """The point that each parameter belongs to; -1 for those of the vectors."""
        owner = np.r_[np.arange(self.first_circle) // 3, np.full(self.size - self.first_circle, -1)]
        rows = np.flatnonzero(self.kind == Kind.DIRECTION)
        owner[self.first_circle + self.circle[rows]] = self.station[rows]
        return owner

    def _weights(self, network: Network) -> sparse.csr_array:
        alone = np.ones(len(self.kind), bool)
        entries = []
        for first, covariance in network.correlated:
            alone[first : first + len(covariance)] = False
            row, column = first + np.indices(covariance.shape).reshape(2, -1)
            entries.append((row, column, np.linalg.inv(covariance).ravel()))
        rows = np.flatnonzero(alone)
        row, column, value = (
            np.concatenate(part) for part in zip((rows, rows, self.deviation[rows] ** -2.0), *entries, strict=True)
        )
        return sparse.csr_array((value, (row, column)), shape=(len(alone),) * 2)
