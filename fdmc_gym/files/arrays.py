"""Opening and saving files of named arrays: .npz, and what MATLAB and Octave write."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .. import checks
from .atomic import atomic_write, cannot_write, prepare_folder
from .matlab import list_hdf5, list_matlab_5
from .stored_array import StoredArray, reading, stored_as

ENDINGS = (".npz", ".mat")


@contextmanager
def open_arrays(path: Path) -> Iterator[list[StoredArray]]:
    """The file's variables, readable inside the block. Its first bytes show its format."""
    try:
        with path.open("rb") as stream:
            start = stream.read(128)
    except OSError as error:
        raise ValueError(f"it cannot be opened ({error.strerror}).") from None
    if start.startswith(b"PK"):
        lister = _list_npz
    elif start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        lister = list_hdf5
    elif start.startswith(b"MATLAB") or start[126:] in (b"IM", b"MI"):
        lister = list_matlab_5
    elif start.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise ValueError("it is in a format of Octave's own. Write it with save -v7.")
    elif start.startswith(b"\x1f\x8b"):
        raise ValueError("it is gzipped. Unpack it, or in Octave use save -v7 without -zip.")
    elif start.startswith(npy.MAGIC_PREFIX):
        raise ValueError("it is one array from numpy.save. Write named arrays with numpy.savez.")
    else:
        raise ValueError(
            "it is empty, or is not a .npz or MATLAB (v5 to v7.3) file. "
            "Write it with numpy.savez, or with save -v7 in MATLAB or Octave."
        )
    with ExitStack() as open_files:
        with reading("the file"):
            arrays = list(lister(path, open_files))
        yield arrays


def prepare_to_save(given: Any, trace: Any = None) -> Path:
    """Check a user's path for `save_arrays` before the work, and not after it."""
    path = checks.path("path", given)
    checks.choice("file ending", path.suffix.lower(), ENDINGS)
    if path.is_dir():
        raise OSError(f"{path} is a folder. Name a file to write.")
    if (
        isinstance(trace, str | os.PathLike)
        and checks.path("trace", trace).resolve() == path.resolve()
    ):
        raise ValueError(f"{path} is the trace that is being read. Name another file to write.")
    try:
        prepare_folder(path.parent)
    except OSError as error:
        raise cannot_write(path, error) from None
    return path


def save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with atomic_write(path) as stream:
        if path.suffix.lower() == ".npz":
            np.savez(stream, **arrays)
        else:
            from scipy.io import savemat

            savemat(stream, arrays)


def _list_npz(path: Path, open_files: ExitStack) -> Iterator[StoredArray]:
    archive = open_files.enter_context(zipfile.ZipFile(path))

    def load(member: str) -> np.ndarray:
        with archive.open(member) as stream:
            return npy.read_array(stream, allow_pickle=False)

    for member in archive.namelist():
        if not member.endswith(".npy") or Path(member).name.startswith("._"):  # macOS metadata
            continue
        with archive.open(member) as stream:
            old = npy.read_magic(stream) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                stream
            )
        held = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        numeric = dtype.kind in "fiuc"
        yield stored_as(
            "", Path(member).stem, shape, partial(load, member), None if numeric else held
        )
