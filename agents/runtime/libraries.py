"""Which optional libraries are installed, their versions, their threads and their seeds."""

import platform
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, lru_cache
from importlib import metadata, util

import numpy as np
from threadpoolctl import ThreadpoolController

import fdmc_gym

LIBRARIES = ("gymnasium", "numpy", "scipy", "numba", "cvxpy", "scs", "torch", "stable-baselines3")
EXTRAS = {
    "rl": ("torch", "stable_baselines3", "safetensors", "tensorboard"),
    "cluster": ("distributed",),
}


class MissingExtra(ImportError):
    pass


def has_extra(extra: str) -> bool:
    try:
        return all(util.find_spec(module) for module in EXTRAS[extra])
    except ImportError:
        return False


def extra_hint(extra: str, needed_by: str) -> str:
    return (
        f"{needed_by} needs the {extra} extra. In the fdmc-gym folder, run: "
        f'pip install -c constraints.txt ".[{extra}]"'
    )


def require_extra(extra: str, needed_by: str) -> None:
    if not has_extra(extra):
        raise MissingExtra(extra_hint(extra, needed_by))


@cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "fdmc-gym": fdmc_gym.__version__}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit NumPy and PyTorch to one thread. A sum that is split over threads rounds differently,
    so results would otherwise depend on the number of cores."""
    with ExitStack() as restore:
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        restore.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))
        yield


@contextmanager
def global_seeds(seed: int) -> Iterator[None]:
    """Seed the global generators that a user's policy may draw from, and put them back after."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.enter_context(torch.random.fork_rng(devices=[]))
            torch.default_generator.manual_seed(seed)
        yield


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the thread pools takes longer than a small episode. Only an import can add one, so
    they are cached for as long as the number of imported modules stays the same."""
    return ThreadpoolController()
