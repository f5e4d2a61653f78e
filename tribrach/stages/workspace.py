"""A job's output folder: its lock, its cached stages and its products."""

import json
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from filelock import FileLock, Timeout
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from control.messages import InputError, Notice, Text
from control.threads import threads
from tribrach.language import choose_language
from tribrach.lines.options import JobOptions
from tribrach.stages.budget import Budget, Cost, cores
from tribrach.stages.cluster import Cluster
from tribrach.stages.executor import Executor, local_executor, use_one_thread
from tribrach.stages.files import code_digest, content_digest, digest, load, save, written_whole
from tribrach.stages.records import read_ledger

_Value = TypeVar("_Value")
_CACHE = "tribrach-work"


@dataclass(frozen=True)
class Pieces(Generic[_Value]):
    """The results of a stage, on disk until they are asked for. Workers can be handed this."""

    key: str
    folder: Path
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> _Value:
        value: _Value = load(self.folder / self.names[index])
        return value

    def __iter__(self) -> Iterator[_Value]:
        return (self[index] for index in range(len(self)))

    def subset(self, indices: Iterable[int]) -> "Pieces[_Value]":
        names = tuple(self.names[index] for index in indices)
        return Pieces(digest(self.key, names), self.folder, names)


class Workspace:
    def __init__(
        self, out: Path, executor: Executor, budget: Budget, options: JobOptions, inputs: Iterable[Path] = ()
    ) -> None:
        self.out, self.cache, self._inputs = out, out / _CACHE, {path.resolve() for path in inputs}
        self.notices: list[Notice] = []
        self.budget, self._cap = budget, options.memory
        self._executor, self._language = executor, choose_language(options.lang)
        self._console = Console(file=sys.stderr)
        self._ledger_file = self.cache / "products.json"
        self._ledger = read_ledger(self._ledger_file)
        self.products: list[str] = []

    def announce(self, cost: Cost) -> None:
        print(cost.told(self.budget, self._cap, self.out).say(self._language), file=sys.stderr)

    def within(self, name: str) -> "Workspace":
        """For the same stages on other data, which would otherwise replace these results."""
        inner = copy(self)
        inner.cache = self.cache / name
        inner.cache.mkdir(exist_ok=True)
        return inner

    def pieces(
        self,
        stage: str,
        title: Text,
        inputs: object,
        function: Callable[..., _Value],
        count: int,
        arguments: Callable[[int], tuple[Any, ...]],
        names: Sequence[str] | None = None,
    ) -> Pieces[_Value]:
        """Run `function(*arguments(index))` for each piece that is not yet on disk.

        `inputs` must cover all that the results depend on, apart from what `names` says of each piece.
        """
        folder = self.folder(stage, inputs)
        names = tuple(map(str, range(count)) if names is None else names)
        missing = [index for index, name in enumerate(names) if not (folder / name).is_file()]
        if missing:
            tasks = (partial(_run_piece, function, arguments(index), folder / names[index]) for index in missing)
            with self._progress(title, count, count - len(missing)) as advance:
                for _ in self._executor.run(tasks):
                    advance()
        return Pieces(digest(folder.name, names), folder, names)

    def single(self, stage: str, title: Text, inputs: object, compute: Callable[[], _Value]) -> tuple[_Value, str]:
        """A stage that cannot be cut up, run here while the workers are idle. Returns its result and its key."""
        path = self.folder(stage, inputs) / "result"
        if not path.is_file():
            with self._progress(title, 1, 0) as advance, threads(min(self.budget.workers, cores())):
                save(path, compute())
                advance()
        return load(path), path.parent.name

    def publish(
        self, title: Text, writers: Mapping[str, tuple[object, Callable[[Path], object]]], *, here: bool = False
    ) -> None:
        """Write each named product from its inputs, unless it is current. One that a user has edited is set aside.

        `here` is for products that take less time to write than a worker takes to load their writers.
        """
        stale = {}
        for name, (inputs, write) in writers.items():
            if (self.out / name).resolve() in self._inputs:
                # An earlier product that is this run's input is now the user's.
                self._ledger.pop(name, None)
                name = ".new.".join(name.rsplit(".", 1))
            path, key = self.out / name, digest(code_digest(), inputs)
            recorded = self._ledger.get(name, {})
            self.products.append(name)
            if path.is_file() and content_digest(path) != recorded.get("sha256"):
                self._set_aside(path)
            if not path.is_file() or recorded.get("key") != key:
                stale[name] = (key, write)
        if not stale:
            return
        made = self.folder("products", ())
        tasks = (partial(_write_product, write, made / name) for name, (_, write) in stale.items())
        with self._progress(title, len(stale), 0) as advance:
            for _ in (local_executor(1) if here else self._executor).run(tasks):
                advance()
        for name, (key, _) in stale.items():
            # In this order, a kill at any point leaves either no product or one that the ledger knows.
            (self.out / name).unlink(missing_ok=True)
            self._ledger[name] = {"key": key, "sha256": content_digest(made / name)}
            with written_whole(self._ledger_file) as ledger:
                ledger.write_text(json.dumps(self._ledger), "utf-8")
            (self.out / name).parent.mkdir(parents=True, exist_ok=True)
            (made / name).replace(self.out / name)

    def withdraw(self, folder: str) -> None:
        """Remove what earlier runs put in a folder of products and this one has not, unless a user has edited it."""
        for name in self.leftovers():
            if name.startswith(f"{folder}/") and content_digest(self.out / name) == self._ledger[name]["sha256"]:
                (self.out / name).unlink()

    def leftovers(self) -> list[str]:
        """Products of earlier runs that this one has neither made nor been given."""
        paths = {name: (self.out / name).resolve() for name in self._ledger if name not in self.products}
        return [
            name
            for name, path in paths.items()
            if path.is_file() and self._inputs.isdisjoint([path, *path.parents[: name.count("/")]])
        ]

    def writing(self, name: str) -> AbstractContextManager[Path]:
        return written_whole(self.out / name, self.cache)

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as path:
            path.write_text(text, "utf-8")

    def _set_aside(self, path: Path) -> None:
        kept = path.with_stem(f"{path.stem}.edited-{content_digest(path)[:8]}")
        path.replace(kept)
        cause = Text(
            f"This file was changed outside Tribrach, and was kept as {kept.name}.",
            f"该文件在本程序之外被修改过，已另存为 {kept.name}。",
        )
        remedy = Text("The verdict covers only the new file.", "结论只针对新生成的文件。")
        self.notices.append(Notice(cause, remedy, path))

    def folder(self, stage: str, inputs: object) -> Path:
        """The folder of a stage with these inputs. Its results for other inputs are removed."""
        folder = self.cache / f"{stage}.{digest(code_digest(), inputs)}"
        for outdated in self.cache.glob(f"{stage}.*"):
            if outdated != folder and outdated.is_dir():
                shutil.rmtree(outdated)
        folder.mkdir(exist_ok=True)
        for abandoned in folder.rglob("partial-*"):
            abandoned.unlink()
        return folder

    @contextmanager
    def _progress(self, title: Text, total: int, done: int) -> Iterator[Callable[[], None]]:
        columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        with Progress(*columns, console=self._console, redirect_stdout=False) as progress:
            task = progress.add_task(title.say(self._language), total=total, completed=done)
            yield partial(progress.advance, task)


@contextmanager
def open_workspace(
    out: Path, options: JobOptions, inputs: Iterable[Path] = (), *, preload: str | None = None
) -> Iterator[Workspace]:
    """`preload` is the module of the first stage. A rerun may need no workers, and starts none for it."""
    (out / _CACHE).mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / _CACHE / "lock").acquire(timeout=0)
    except Timeout as error:
        raise InputError(
            Text("Another run is working in this folder.", "另一个任务正在使用该文件夹。"),
            Text("Wait for it to end, or choose another -o.", "请等待其结束，或用 -o 另选文件夹。"),
            out,
        ) from error
    budget = Budget.of(options.workers, options.memory)
    preload = None if any((out / _CACHE).glob("*.*")) else preload
    with (
        lock,
        closing(
            Cluster(options.scheduler, out) if options.scheduler else local_executor(budget.workers, preload)
        ) as executor,
    ):
        use_one_thread()
        # An earlier verdict must not stand beside products that this run may change.
        for name in ("report.json", "report.html", "report.pdf", "report.xlsx"):
            (out / name).unlink(missing_ok=True)
        yield Workspace(
            out,
            executor,
            replace(budget, workers=executor.count) if isinstance(executor, Cluster) else budget,
            options,
            inputs,
        )


def _run_piece(function: Callable[..., object], arguments: tuple[Any, ...], path: Path) -> None:
    save(path, function(*arguments))


def _write_product(write: Callable[[Path], object], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with written_whole(path) as partial_path:
        write(partial_path)
