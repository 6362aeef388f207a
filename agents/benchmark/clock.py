"""The clock that decisions are timed on."""

import time
from functools import cache
from typing import Any


def now_s() -> float:
    """It stands still while Numba compiles or loads code, which any slot may be first to need."""
    compiling = _compiling()
    return time.perf_counter() - (compiling.duration if compiling.done else 0.0)


@cache
def _compiling() -> Any:
    from numba.core import event

    listener = event.TimingListener()
    event.register("numba:compiler_lock", listener)
    return listener
