"""Writing files so that a crash never leaves half of one."""

import os
import platform
import re
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

ABANDONED_AFTER_S = 3600
MACHINE = f"{zlib.crc32(os.fsencode(platform.node())):08x}"
SCRATCH_NAME = re.compile(r"\.[0-9a-f]{32}(?:-(?P<machine>\w{8})-(?P<pid>\d{1,9}))?\.partial")


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a scratch file that takes the place of `path` once it is complete."""
    scratch = _scratch_in(path.parent)
    try:
        with scratch.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def cannot_write(path: Path, error: OSError) -> OSError:
    return OSError(f"Cannot write {path}: {error.strerror or error}.")


def prepare_folder(folder: Path) -> None:
    """Make the folder, and raise OSError if it cannot be written."""
    folder.mkdir(parents=True, exist_ok=True)
    remove_leftovers(folder)
    probe = _scratch_in(folder)  # on Windows, tempfile retries for ever where it is denied
    probe.touch()
    probe.unlink()


def remove_leftovers(folder: Path) -> None:
    """Delete the scratch files of writers that were killed."""
    for path in folder.glob(".*.partial"):
        if name := SCRATCH_NAME.fullmatch(path.name):
            with suppress(OSError):
                is_old = time.time() - path.stat().st_mtime > ABANDONED_AFTER_S
                if is_old or (name["machine"] == MACHINE and _has_ended(int(name["pid"]))):
                    path.unlink()


def _scratch_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}-{MACHINE}-{os.getpid()}.partial"


def _has_ended(pid: int) -> bool:
    try:
        if os.name == "posix":  # on Windows, signal 0 is Ctrl-C
            os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False
