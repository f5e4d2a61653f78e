"""A random forest that learns a user's own classes. It is stored as plain arrays, so its file can hold no code."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from control.compiled import compiled
from control.formats.archives import read_arrays
from control.messages import InputError, Text
from pointcloud.cells import cell_keys
from pointcloud.shapes import Neighbourhoods

# It changes with the features as well as with the layout.
FORMAT = 1
_CUBES, _FEATURES = (0.3, 1.0), 20
_TREES, _LEAF = 30, 5


@dataclass(frozen=True)
class Forest:
    roots: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray
    """Left and right; -1 at a leaf."""
    votes: np.ndarray
    classes: np.ndarray

    @classmethod
    def trained(cls, described: np.ndarray, labels: np.ndarray) -> "Forest":
        from sklearn.ensemble import RandomForestClassifier

        model = RandomForestClassifier(_TREES, min_samples_leaf=_LEAF, max_samples=0.5, random_state=0)
        trees = [one.tree_ for one in model.fit(described, labels).estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = [np.column_stack([tree.children_left, tree.children_right]) for tree in trees]
        return cls(
            roots,
            np.concatenate([tree.feature for tree in trees]).clip(0),
            np.concatenate([tree.threshold for tree in trees]),
            np.vstack([np.where(pairs < 0, -1, pairs + root) for pairs, root in zip(children, roots, strict=True)]),
            np.vstack([tree.value[:, 0] for tree in trees]).astype(np.float32),
            model.classes_.astype(np.uint8),
        )

    def __call__(self, described: np.ndarray) -> np.ndarray:
        votes = _votes(described, self.roots, self.feature, self.threshold, self.children, self.votes)
        return self.classes[votes.argmax(axis=1)]

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            np.savez_compressed(file, format=FORMAT, **vars(self))

    @classmethod
    def load(cls, path: Path) -> "Forest":
        stored = read_arrays(path)
        with suppress(ValueError, KeyError, TypeError):
            forest = cls(*(stored[name] for name in cls.__dataclass_fields__))
            if stored["format"] == FORMAT and forest._is_sound():
                return forest
        cause = Text("This is not a classifier that this version can read.", "该文件不是本版本可读的分类模型。")
        raise InputError(cause, Text("Make it with tribrach cloud train.", "请用 tribrach cloud train 生成。"), path)

    def _is_sound(self) -> bool:
        """The compiled walk checks no bounds."""
        count = len(self.feature)
        shapes = (self.threshold.shape, self.children.shape, self.votes.shape)
        if shapes != ((count,), (count, 2), (count, len(self.classes))):
            return False
        onward = (self.children > np.arange(count)[:, None]) & (self.children < count)
        return bool(
            (onward.all(axis=1) | (self.children[:, 0] < 0)).all()
            and np.isin(self.feature, range(_FEATURES)).all()
            and np.isin(self.roots, range(count)).all()
        )


def describe(
    points: np.ndarray,
    above: np.ndarray,
    by_rules: np.ndarray,
    is_pierced: np.ndarray,
    intensity: np.ndarray,
    spacing: float,
) -> np.ndarray:
    """The class that the rules gave comes first."""
    brightness = intensity / max(float(np.median(intensity)), 1)
    columns = [by_rules, above, is_pierced, brightness]
    for size in _CUBES:
        _, first, cube = np.unique(
            cell_keys(points, size * max(1, spacing / _CUBES[0])), return_index=True, return_inverse=True
        )
        shape = Neighbourhoods.of(points[first] - points[0], 12)
        means = [
            (np.bincount(cube, own) / np.bincount(cube))[shape.near].mean(axis=1) for own in (is_pierced, brightness)
        ]
        heights = above[first][shape.near]
        of_cubes = (*shape.spreads.T, np.abs(shape.normals[:, 2]), *means, heights.min(axis=1), heights.max(axis=1))
        columns += [values[cube] for values in of_cubes]
    return np.column_stack(columns).astype(np.float32)


@compiled
def _votes(
    described: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    children: np.ndarray,
    votes: np.ndarray,
) -> np.ndarray:
    total = np.zeros((len(described), votes.shape[1]), np.float32)
    for root in roots:
        for at in range(len(described)):
            node = root
            while children[node, 0] >= 0:
                node = children[node, int(described[at, feature[node]] > threshold[node])]
            for kind in range(votes.shape[1]):
                total[at, kind] += votes[node, kind]
    return total
