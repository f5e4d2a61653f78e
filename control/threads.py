"""Threads for compiled loops, in the stages that cannot be cut up for workers."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Result = TypeVar("_Result")
_threads = ContextVar("threads", default=1)


@contextmanager
def threads(count: int) -> Iterator[None]:
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def in_shares(function: Callable[[int, int], _Result], count: int, size: int) -> Iterator[_Result]:
    """`function(start, stop)` for each share of `count` items, in order, so no sum depends on the threads."""
    shares = [(start, min(start + size, count)) for start in range(0, count, size)]
    if (width := min(_threads.get(), len(shares))) <= 1:
        yield from (function(*share) for share in shares)
        return
    with ThreadPoolExecutor(width) as pool:
        ahead = deque[Future[_Result]]()
        for share in shares:
            ahead.append(pool.submit(function, *share))
            if len(ahead) > 2 * width:
                yield ahead.popleft().result()
        yield from (future.result() for future in ahead)
