"""How the solvers' hot loops are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result in the user's cache, or else beside the source."""
    config: Any = numba.config
    configured = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder(configured)  # Numba reads it here, and only here
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # neither place can be written, so each run compiles afresh
        return numba.njit(error_model="numpy")(function)
    finally:
        config.CACHE_DIR = configured


@cache
def _cache_folder(configured: str) -> str:
    """Numba would miss an edit to a kernel that is called from another file, so the folder is
    named for all of them. It is outside the package because pip would leave it behind there."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    root = configured or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(root, "fdmc-gym", hashlib.sha256(sources).hexdigest()[:16])
