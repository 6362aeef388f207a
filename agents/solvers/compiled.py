"""How the solvers' hot loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # neither place can be written, so each run compiles afresh
        return numba.njit(error_model="numpy")(function)
