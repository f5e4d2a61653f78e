"""Files that appear whole or not at all, and the cache's own format."""

import hashlib
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_PACKAGES = ("control", "photogram", "pointcloud", "mapping", "tribrach")
_ROOM = 1 << 16
_PLAIN_DATA = {"_reconstruct", "_frombuffer", "ndarray", "dtype", "scalar", "Path", "PosixPath", "WindowsPath"}


@contextmanager
def written_whole(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary name, and rename it to `path` once the writing has succeeded."""
    partial = (scratch or path.parent) / f"partial-{os.getpid()}-{path.name}"
    try:
        partial.unlink(missing_ok=True)
        try:
            yield partial
        finally:
            _require_room(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _require_room(path: Path) -> None:
    """Libraries report a full disk in their own ways, and some not at all. Writing a little more shows it."""
    if path.is_file():
        size = path.stat().st_size
        with path.open("ab") as file:
            file.write(bytes(_ROOM))
        os.truncate(path, size)


def save(path: Path, value: object) -> None:
    with written_whole(path) as partial, partial.open("wb") as file:
        pickle.dump(value, file, protocol=5)
        file.flush()
        os.fsync(file.fileno())


def load(path: Path) -> Any:
    with path.open("rb") as file:
        return _RecordsOnly(file).load()


class _RecordsOnly(pickle.Unpickler):
    """Job folders are passed between offices, so a cache may hold arrays, shapes and our records but never code."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package in ("numpy", "pathlib") and name in _PLAIN_DATA:
            return super().find_class(module, name)
        if package in _PACKAGES and "." not in name and is_dataclass(found := super().find_class(module, name)):
            return found
        if (module, name) == ("shapely.io", "from_wkb"):
            return super().find_class(module, name)
        raise pickle.UnpicklingError(f"{module}.{name} has no place in a cache")


def digest(*values: object) -> str:
    """A short hash of arrays, records and plain values, the same in every process."""
    hasher = hashlib.sha256()

    def add(value: Any) -> None:
        if type(value) in (str, int, float):
            hasher.update(repr(value).encode() + b"\0")
        elif is_dataclass(value):
            add([getattr(value, name) for name in value.__dataclass_fields__])
        elif isinstance(value, dict):
            add(sorted(value.items()))
        elif isinstance(value, list | tuple):
            hasher.update(b"[%d" % len(value))
            for item in value:
                add(item)
        elif hasattr(type(value), "wkb"):
            hasher.update(value.wkb)
        elif hasattr(value, "tobytes"):
            hasher.update(repr(value.shape).encode() + value.tobytes())
        else:
            hasher.update(repr(sorted(value) if isinstance(value, frozenset | set) else value).encode() + b"\0")

    add(values)
    return hasher.hexdigest()[:16]


def stamp(path: Path, *more: object) -> str:
    """It changes when the file does, and costs no reading."""
    return digest(path.name, path.stat().st_size, path.stat().st_mtime_ns, *more)


def content_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_digest() -> str:
    """Results of other code are never current, whatever its version number says."""
    roots = [Path(spec.origin).parent for spec in map(find_spec, _PACKAGES) if spec and spec.origin]
    return digest([content_digest(path) for root in roots for path in sorted(root.rglob("*.py"))])
