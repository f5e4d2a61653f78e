"""Run a line as a child process, and follow its progress."""

import codecs
import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import tribrach
from control.messages import InputError, Text

_ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_BAR = re.compile(r"([^\r\n]*?)[ ━╸╺-]+(\d+)/(\d+) +(\d+:\d\d:\d\d)")
_MOST_LINES = 200
# The line draws its bars as it goes only for a terminal.
_AS_TERMINAL = {
    "FORCE_COLOR": "1",
    "TTY_COMPATIBLE": "1",
    "TERM": "xterm",
    "COLUMNS": "200",
    "PYTHONIOENCODING": "utf-8",
}


class Run:
    def __init__(self, task: str, arguments: Sequence[str | Path], afterwards: Callable[[], object]) -> None:
        self.task, self.state = task, "running"
        self._stages: dict[str, dict[str, Any]] = {}
        self._lines: list[str] = []
        self._is_cancelled = False
        # With -P and our own folder first, the child is this very program, whatever lies in the working directory.
        roots = [str(Path(tribrach.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "tribrach", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            env=os.environ | _AS_TERMINAL | {"PYTHONPATH": os.pathsep.join(roots)},
        )
        self._follower = threading.Thread(target=self._follow, args=(afterwards,), daemon=True)
        self._follower.start()

    def cancel(self) -> None:
        """Finished stages are kept, and the workers end with their parent."""
        self._is_cancelled = True
        self._child.terminate()
        self._follower.join(10)

    def as_json(self) -> dict[str, Any]:
        return {"task": self.task, "state": self.state, "stages": list(self._stages.values()), "lines": self._lines}

    def _follow(self, afterwards: Callable[[], object]) -> None:
        decoder, rest = codecs.getincrementaldecoder("utf-8")("replace"), ""
        assert self._child.stdout is not None
        with self._child.stdout as stream:
            while data := stream.read(1 << 16):
                *whole, rest = re.split("[\r\n]", _BAR.sub(self._note, _ESCAPES.sub("", rest + decoder.decode(data))))
                self._lines = [*self._lines, *filter(str.strip, whole)][-_MOST_LINES:]
        status = self._child.wait()
        try:
            afterwards()
        finally:
            # Status 3 is a finished run in which a check failed.
            self.state = "done" if status in (0, 3) else "cancelled" if self._is_cancelled else "failed"

    def _note(self, bar: re.Match[str]) -> str:
        title, done, total, elapsed = bar.groups()
        self._stages[title] = {"title": title, "done": int(done), "total": int(total), "elapsed": elapsed}
        return ""


class Runner:
    """One run at a time."""

    def __init__(self) -> None:
        self.last: Run | None = None
        self._lock = threading.Lock()

    @property
    def is_busy(self) -> bool:
        return self.last is not None and self.last.state == "running"

    def start(
        self, task: str, prepare: Callable[[], Sequence[str | Path]], afterwards: Callable[[], object] = lambda: None
    ) -> None:
        """`prepare` may write files, and returns the words of the command."""
        with self._lock:
            if self.is_busy:
                cause = Text("A run is under way.", "已有任务正在运行。")
                raise InputError(cause, Text("Wait for it, or cancel it.", "请等待其结束，或将其取消。"))
            self.last = Run(task, prepare(), afterwards)

    def cancel(self) -> None:
        if self.last and self.is_busy:
            self.last.cancel()
