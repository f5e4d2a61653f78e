"""The one way hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk. It starts no threads, and lets others run."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
