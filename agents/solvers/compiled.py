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

import fdmc_gym

SOURCES = Path(__file__).parent
ALSO_COMPILED = ("link/shannon.py", "objectives/concave.py")
SETTINGS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result in the user's cache, or else beside the source."""
    compiled: Any = numba.njit(**SETTINGS)(function)
    config: Any = numba.config
    configured, package = config.CACHE_DIR, Path(function.__code__.co_filename).parent
    config.CACHE_DIR = _cache_folder(configured, package)  # Numba reads it only here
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


def template(function: Callable[..., Any]) -> Callable[..., Any]:
    """Loops that are copied into their caller before they are optimised, so that a constant
    argument removes the branches on it. A formula's loops would already compute both."""
    return numba.njit(inline="always")(function)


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


@cache
def _cache_folder(configured: str, package: Path) -> str:
    """Numba would miss an edit to a kernel that is called from another file, so the folder is
    named for all that a kernel of this package may call. It is outside the installed files
    because pip would leave it behind there."""
    folders = SOURCES, SOURCES / "slot", package
    paths = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    shared = [Path(fdmc_gym.__file__).parent / name for name in ALSO_COMPILED]
    sources = b"".join(path.read_bytes() for path in [*paths, *shared])
    root = configured or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(root, "fdmc-gym", hashlib.sha256(sources).hexdigest()[:16])
