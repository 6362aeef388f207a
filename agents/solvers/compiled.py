"""How the solvers' hot loops are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

SOURCES = Path(__file__).parent
SETTINGS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result in the user's cache, or else beside the source."""
    compiled: Any = numba.njit(**SETTINGS)(function)
    config: Any = numba.config
    configured = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder(configured, _package_of(function))  # Numba reads it only here
    try:
        with suppress(RuntimeError):  # neither place can be written, so each run compiles afresh
            compiled._cache = _ForgivingCache(function)
    finally:
        config.CACHE_DIR = configured
    return compiled


def formula(function: Callable[..., Any]) -> Callable[..., Any]:
    """A small kernel that is always inlined, so that a loop over it can use vector instructions.
    It is cached as part of its callers, and cannot allocate arrays."""
    settings: dict[str, Any] = SETTINGS | {"forceinline": True, "_nrt": False}
    return numba.njit(**settings)(function)


class _ForgivingCache(FunctionCache):
    """A cache that is damaged or cannot be written costs a compilation, and no more."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # saving reads the index too
            super().save_overload(sig, data)


def _package_of(function: Callable[..., Any]) -> str:
    return Path(function.__code__.co_filename).parent.name


@cache
def _cache_folder(configured: str, package: str) -> str:
    """Numba would miss an edit to a kernel that is called from another file, so the folder is
    named for all that a kernel of this package may call. It is outside the installed files
    because pip would leave it behind there."""
    paths = [path for own in (".", "slot", package) for path in sorted(SOURCES.glob(f"{own}/*.py"))]
    sources = b"".join(path.read_bytes() for path in paths)
    root = configured or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(root, "fdmc-gym", hashlib.sha256(sources).hexdigest()[:16])
