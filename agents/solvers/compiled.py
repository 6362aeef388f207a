"""How the solvers' hot loops are compiled and cached.

Numba has no public way to choose a cache's key, so this module uses two private parts: the
`_cache` of a compiled function, and the option `_nrt`. Without them, the kernels still run.
"""

import inspect
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from .kernel_digest import kernel_digest

SETTINGS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result in the user's cache, or else beside the source."""
    compiled: Any = numba.njit(**SETTINGS)(function)
    with suppress(AttributeError):  # then each run compiles afresh
        compiled._cache = _CacheByDigest(compiled, no_cache=compiled._cache)
    return compiled


def formula(function: Callable[..., Any]) -> Callable[..., Any]:
    """A small kernel that is always inlined, so that a loop over it can use vector instructions.
    It is cached as part of its callers, and cannot allocate arrays."""
    settings: dict[str, Any] = SETTINGS | {"forceinline": True} | _without_reference_counts()
    return numba.njit(**settings)(function)


def template(function: Callable[..., Any]) -> Callable[..., Any]:
    """Loops that are copied into their caller before they are optimised, so that a constant
    argument removes the branches on it. A formula's loops would already compute both."""
    return numba.njit(inline="always")(function)


@cache
def _without_reference_counts() -> dict[str, bool]:
    """Counting the references to a formula's arrays would take longer than the formula."""
    with suppress(AttributeError):
        probe: Any = numba.njit(lambda: None)
        if hasattr(probe.targetdescr.options, "_nrt"):
            return {"_nrt": False}
    return {}


class _CacheByDigest:
    """Numba's own cache, in a folder that is named for all that the kernel reads.

    The folder is chosen at the first call, when the kernel's module has been run to its end.
    A cache that is damaged or cannot be written costs a compilation, and no more.
    """

    def __init__(self, compiled: Any, no_cache: Any) -> None:
        self._compiled, self._no_cache = compiled, no_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, signature: Any, *rest: Any, **options: Any) -> Any:
        try:
            return self._on_disk(signature).load_overload(signature, *rest, **options)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(Exception):
                self._on_disk(signature).flush()
            return None

    def save_overload(self, signature: Any, *rest: Any, **options: Any) -> None:
        with suppress(Exception):  # saving reads the index too
            self._on_disk(signature).save_overload(signature, *rest, **options)

    def _on_disk(self, signature: Any) -> Any:
        function = self._compiled.py_func
        digest = kernel_digest(self._compiled, signature)
        # The user's cache comes first, because pip would leave files behind in the package.
        for root in _users_cache(), Path(inspect.getfile(function)).with_name("__pycache__"):
            with suppress(RuntimeError):
                return _numbas_cache(function, root / "fdmc-gym" / digest)
        return self._no_cache


def _users_cache() -> Path:
    config: Any = numba.config
    folder = config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(folder)


def _numbas_cache(function: Callable[..., Any], folder: Path) -> Any:
    config: Any = numba.config
    configured, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        cached: Any = numba.njit(cache=True)(function)
    finally:
        config.CACHE_DIR = configured
    if not Path(cached.stats.cache_path).is_relative_to(folder):
        # Numba has turned to a folder of its own, where it would load kernels that are out of date.
        raise RuntimeError(f"{folder} cannot be written")
    return cached._cache
