"""Listing the arrays of .npz and MATLAB files, so that sizes are known before data is read."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


class StoredArray(NamedTuple):
    name: str
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    not_numbers: str | None  # what it holds instead

    def check_numeric(self) -> None:
        if self.not_numbers:
            raise ValueError(f"{self.name} holds {self.not_numbers}. Save it as a numeric array.")

    def read(self) -> np.ndarray:
        self.check_numeric()
        with _reading(self.name):
            return self.load()


@contextmanager
def open_arrays(path: Path) -> Iterator[list[StoredArray]]:
    """The file's arrays, readable inside the block. Its kind is told from its first bytes."""
    try:
        with path.open("rb") as stream:
            start = stream.read(128)
    except OSError as error:
        raise ValueError(f"it cannot be opened ({error.strerror}).") from None
    if start.startswith(b"PK"):
        lister = _list_npz
    elif start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        lister = _list_hdf5
    elif start.startswith(b"MATLAB") or start[126:] in (b"IM", b"MI"):
        lister = _list_matlab_5
    else:
        raise ValueError(
            "it is empty, or is not a .npz or MATLAB (v5 to v7.3) file. "
            "Write it with numpy.savez or MATLAB's save."
        )
    with ExitStack() as open_files:
        with _reading("the file"):
            arrays = list(lister(path, open_files))
        yield arrays


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each library has many errors of its own for a broken file
        raise ValueError(
            f"{what} is truncated or damaged ({error}). Copy or save the file again."
        ) from error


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
        yield StoredArray(
            Path(member).stem, shape, partial(load, member), None if dtype.kind in "fiuc" else held
        )


def _list_matlab_5(path: Path, open_files: ExitStack) -> Iterator[StoredArray]:
    from scipy.io import loadmat, whosmat

    stream = open_files.enter_context(path.open("rb"))

    def load(name: str) -> np.ndarray:
        return loadmat(stream, variable_names=[name])[name]

    listing = whosmat(stream)
    if listing:
        _check_matlab_5_length(path)
    for name, shape, kind in listing:
        held = None if kind in MATLAB_NUMBERS else f"a MATLAB {kind}"
        yield StoredArray(name, shape, partial(load, name), held)


def _check_matlab_5_length(path: Path) -> None:
    """SciPy lists a truncated file as if it had fewer variables, so add up their lengths."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        little_endian = stream.read(128).endswith(b"IM")
        while tag := stream.read(8):
            end = stream.tell() + int.from_bytes(tag[4:], "little" if little_endian else "big")
            if end > size:
                raise EOFError("it ends inside a variable")
            stream.seek(end)


def _list_hdf5(path: Path, open_files: ExitStack) -> Iterator[StoredArray]:
    import h5py

    file = open_files.enter_context(h5py.File(path, "r"))

    def load(dataset: Any) -> np.ndarray:
        values = np.asarray(dataset[()])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T  # MATLAB stores its axes in reverse

    for name in file:
        if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
            continue
        item = file[name]
        if not isinstance(item, h5py.Dataset):
            yield StoredArray(name, (1, 1), partial(load, item), "a MATLAB struct")
            continue
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        numeric = item.dtype.kind in "fiuc" or item.dtype.names == ("real", "imag")
        held = None if numeric and kind in MATLAB_NUMBERS else f"{item.dtype} values ({kind})"
        shape = (0,) if item.attrs.get("MATLAB_empty") or item.shape is None else item.shape[::-1]
        yield StoredArray(name, shape, partial(load, item), held)
