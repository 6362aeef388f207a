"""What training and the leaderboard both need from the process that they run in."""

import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from threadpoolctl import threadpool_limits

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
    """Sums split over threads round differently, so results would depend on the machine's cores."""
    with ExitStack() as restore:
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        restore.enter_context(threadpool_limits(1))
        yield


@contextmanager
def claimed_folder(folder: Path) -> Iterator[None]:
    """Make the output folder, check that it can be written, and keep other runs out of it."""
    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        lock.acquire(blocking=False)
    except Timeout:
        raise OSError(
            f"Another run is using {folder}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise OSError(
            f"Cannot write in the folder {folder} ({reason}). Choose another --out."
        ) from None
    try:
        for leftover in folder.rglob(".*.partial"):  # from a run that was killed as it wrote
            leftover.unlink()
        yield
    finally:
        lock.release()


def plain_console(**options: Any) -> Console:
    """A console that prints users' text as it is."""
    return Console(markup=False, emoji=False, highlight=False, **options)


def progress_bar(show: bool = True) -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=plain_console(stderr=True, soft_wrap=True, quiet=not show),
        refresh_per_second=1,
        disable=not show,
    )
