"""Locking an output folder, so that only one run writes in it at a time."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from fdmc_gym.files.atomic import prepare_folder, remove_leftovers


@contextmanager
def claimed_folder(folder: Path) -> Iterator[None]:
    """Make the output folder, check that it can be written, and keep other runs out of it."""
    try:
        prepare_folder(folder)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise OSError(
            f"Cannot write in the folder {folder} ({reason}). Choose another --out."
        ) from None
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        # On a disk without flock, the file itself is the lock, and it outlives a killed job.
        raise OSError(
            f"Another run is using {folder}. Wait for it, or choose another --out. If that run was "
            f"killed, and no other is going on any machine, it is safe to delete {lock.lock_file}"
        ) from None
    except (OSError, NotImplementedError) as error:  # as on some clusters' shared disks
        warnings.warn(f"{folder} cannot be locked ({error}). Keep other runs out.", stacklevel=2)
    try:
        for series in folder.glob("episodes/*"):
            remove_leftovers(series)
        yield
    finally:
        lock.release()
