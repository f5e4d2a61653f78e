"""Run pieces of work on Dask workers that share the job's folders."""

import os
import pickle
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from control.messages import InputError, Text
from tribrach.stages.executor import Task, use_one_thread
from tribrach.stages.files import code_digest

_PATIENCE_SECONDS = 30


class Cluster:
    """Dask gives a lost worker's pieces to another. Certificates for tls:// come from Dask's own settings."""

    def __init__(self, address: str, shared: Path) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            cause = Text("--scheduler needs Dask, which is not installed.", "--scheduler 需要 Dask，但尚未安装。")
            raise InputError(
                cause, Text('Install Tribrach with ".[cluster]".', '请按 ".[cluster]" 安装本软件。')
            ) from error
        try:
            self._client = Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            cause = Text(f"No scheduler answers at {address} ({error}).", f"无法连接调度器 {address}（{error}）。")
            raise InputError(
                cause, Text("Check that it runs, and the certificates.", "请检查其是否在运行，以及证书设置。")
            ) from error
        self._setting = (Path.cwd(), shared.resolve(), code_digest())
        try:
            self._client.wait_for_workers(1, _PATIENCE_SECONDS)
        except TimeoutError as error:
            self.close()
            raise InputError(
                Text(f"{address} has no workers.", f"{address} 没有工作进程。"),
                Text("Start some.", "请先启动工作进程。"),
            ) from error

    @property
    def count(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def run(self, tasks: Iterable[Task]) -> Iterator[None]:
        from distributed import KilledWorker, as_completed

        # Pickled here, or Dask would search their arguments for futures.
        futures = (self._client.submit(_run, pickle.dumps(task), *self._setting, pure=False) for task in tasks)
        running = as_completed(list(islice(futures, 3 * self.count)), loop=self._client.loop, with_results=True)
        try:
            for future, _ in running:
                future.release()
                running.update(list(islice(futures, 1)))
                yield
        except KilledWorker as error:
            cause = Text(
                "One piece ended several workers, most likely for want of memory.",
                "同一分块使多个工作进程终止，多半是内存不足。",
            )
            raise InputError(
                cause, Text("Give them more, or a smaller --memory.", "请增加其内存，或减小 --memory。")
            ) from error

    def close(self) -> None:
        self._client.close()


def _run(task: bytes, start: Path, shared: Path, code: str) -> None:
    if code != code_digest():
        cause = Text("A worker has another version of Tribrach.", "有工作进程的软件版本不同。")
        raise InputError(cause, Text("Install the same on every computer.", "请在各计算机上安装同一版本。"))
    for folder in (folder for folder in (start, shared) if not folder.is_dir()):
        cause = Text("A worker cannot see this folder.", "有工作进程无法访问该文件夹。")
        raise InputError(
            cause, Text("Share it under the same path everywhere.", "请在各计算机上以相同路径共享。"), folder
        )
    os.chdir(start)
    use_one_thread()
    pickle.loads(task)()
