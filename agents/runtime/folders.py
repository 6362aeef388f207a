"""One run to an output folder."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

ABANDONED_AFTER_S = 3600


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
        _remove_leftovers(folder)
        yield
    finally:
        lock.release()


def _remove_leftovers(folder: Path) -> None:
    """Those of a run that was killed as it wrote. Other folders inside may have live runs, and a
    trace or a data set may be on its way into this one."""
    for leftover in folder.glob("episodes/*/.*.partial"):
        leftover.unlink()
    for leftover in folder.glob(".*.partial"):
        with suppress(FileNotFoundError):
            if time.time() - leftover.stat().st_mtime > ABANDONED_AFTER_S:
                leftover.unlink()
