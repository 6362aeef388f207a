"""One run to an output folder."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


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
