"""The one interface through which pieces of work run."""

import atexit
import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from importlib import import_module
from typing import Protocol

from control.messages import InputError, Text

Task = Callable[[], None]


class Executor(Protocol):
    def run(self, tasks: Iterable[Task]) -> Iterator[None]:
        """Run picklable tasks in any order, yielding as each ends. Their results go to files."""

    def close(self) -> None: ...


def local_executor(count: int, preload: str | None = None) -> Executor:
    """Workers start with their first task; or at once, if they are given a module to load."""
    return _InProcess() if count == 1 else _Workers(count, preload)


def use_one_thread() -> None:
    """Threaded sums depend on the number of threads; with one, results do not depend on the workers."""
    import cv2
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded before it can be limited.
    from threadpoolctl import threadpool_limits

    cv2.setNumThreads(1)
    threadpool_limits(1)


def spare_the_collector() -> None:
    """For a process of our own. Python would spend half a second seeking garbage as it loads, and again as it ends."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


class _InProcess:
    def run(self, tasks: Iterable[Task]) -> Iterator[None]:
        for task in tasks:
            yield task()

    def close(self) -> None:
        pass


class _Workers:
    def __init__(self, count: int, preload: str | None) -> None:
        self._count = count
        self._pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
        if preload:
            for _ in range(count):
                self._pool.submit(_load, preload)

    def run(self, tasks: Iterable[Task]) -> Iterator[None]:
        running: set[Future[None]] = set()
        try:
            for task in tasks:
                running.add(self._pool.submit(task))
                if len(running) >= 2 * self._count:
                    finished, running = wait(running, return_when=FIRST_COMPLETED)
                    yield from (future.result() for future in finished)
            yield from (future.result() for future in running)
        except BrokenProcessPool as error:
            raise InputError(
                Text(
                    "A worker was ended by the system, most likely for want of memory.",
                    "工作进程被系统终止，多半是内存不足。",
                ),
                Text(
                    "Run again with fewer --workers. Finished work is kept.",
                    "请减小 --workers 后重新运行，已完成的部分会保留。",
                ),
            ) from error

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    spare_the_collector()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    use_one_thread()


def _load(module: str) -> None:
    import_module(module)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
