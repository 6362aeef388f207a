"""Listing the variables that MATLAB and Octave save: in formats v5 to v7, and in HDF5."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .stored_array import StoredArray, stored_as

MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
# The codes of MATLAB's v5 format. Classes 6 to 15 are numbers.
COMPRESSED, LOGICAL_FLAG, OPAQUE = 15, 0x200, 17
OTHER_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse matrix"}


def list_matlab_5(path: Path, open_files: ExitStack) -> Iterator[StoredArray]:
    from scipy.io import loadmat

    stream = open_files.enter_context(path.open("rb"))

    def load(name: str) -> np.ndarray:
        return loadmat(stream, variable_names=[name])[name]

    def fields(name: str) -> Iterator[StoredArray]:
        return _fields_of_loaded(name, load(name))

    for name, shape, kind in list(_matlab_5_headers(stream, path.stat().st_size)):
        array = stored_as("", name, shape, partial(load, name), kind and f"a MATLAB {kind}")
        yield array._replace(fields=partial(fields, name)) if kind == "struct" else array


def _matlab_5_headers(stream: BinaryIO, size: int) -> Iterator[tuple[str, tuple[int, ...], Any]]:
    """Each variable's name, shape, and class unless it is numbers. SciPy's own listing fails on
    strings, dates and tables, and takes a truncated file for one with fewer variables."""
    order = "<" if stream.read(128).endswith(b"IM") else ">"

    def split(data: bytes) -> tuple[bytes, bytes]:
        """The content of the first element, and the elements after it."""
        code, length = struct.unpack_from(f"{order}II", data)
        if code >> 16:  # up to four bytes share a word with their tag
            return data[4 : 4 + (code >> 16)], data[8:]
        return data[8 : 8 + length], data[8 + length + -length % 8 :]

    if size < 128:
        raise EOFError("it ends inside its header")
    while tag := stream.read(8):
        code, length = struct.unpack(f"{order}II", tag)
        end = stream.tell() + length
        if end > size:
            raise EOFError("it ends inside a variable")
        start = stream.read(min(length, 4096))
        stream.seek(end)
        if code == COMPRESSED:
            start = zlib.decompressobj().decompress(start, 4096)[8:]
        flag_bytes, rest = split(start)
        (flags,) = struct.unpack_from(f"{order}I", flag_bytes)
        number = flags & 0xFF
        lengths, rest = (b"", rest) if number == OPAQUE else split(rest)
        kind = None if 6 <= number <= 15 else OTHER_CLASSES.get(number, "object")
        if name := split(rest)[0].decode("latin-1"):  # objects keep their data under no name
            shape = tuple(np.frombuffer(lengths, f"{order}i4").tolist())
            yield name, shape, "logical" if flags & LOGICAL_FLAG else kind


def _fields_of_loaded(parent: str, record: np.ndarray) -> Iterator[StoredArray]:
    for name in record.dtype.names or ():
        if record.size != 1:
            yield stored_as(
                parent, name, (), np.empty, "a value for each element of a struct array"
            )
            continue
        value = record[name].item()
        plain = type(value) is np.ndarray
        held = None if plain and value.dtype.kind in "fiuc" else "a cell, text or an object"
        array = stored_as(parent, name, np.shape(value), partial(np.asarray, value), held)
        if plain and value.dtype.names:
            fields = partial(_fields_of_loaded, array.name, value)
            array = array._replace(not_numbers="a MATLAB struct", fields=fields)
        yield array


def list_hdf5(path: Path, open_files: ExitStack) -> Iterator[StoredArray]:
    import h5py

    def load(dataset: Any) -> np.ndarray:
        values = np.asarray(dataset[()])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T  # MATLAB and Octave store their axes in reverse

    def members(parent: str, group: Any) -> Iterator[StoredArray]:
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            empty = item.attrs.get("MATLAB_empty") or item.attrs.get("OCTAVE_EMPTY_MATRIX")
            by_octave = "OCTAVE_NEW_FORMAT" in item.attrs
            kind = item["type"][()] if by_octave else item.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            item = item["value"] if by_octave else item
            array = stored_as(parent, name, (), partial(load, item), None)
            if not isinstance(item, h5py.Dataset):
                held = "a sparse matrix" if "MATLAB_sparse" in item.attrs else f"a {kind}"
                held = "a group" if held == "a double" else held
                yield array._replace(not_numbers=held, fields=partial(members, array.name, item))
                continue
            numeric = item.dtype.kind in "fiuc" or item.dtype.names == ("real", "imag")
            numeric &= (
                not {"bool", "string", "sq_string"} & set(kind.split())
                if by_octave
                else kind in MATLAB_NUMBERS
            )
            yield array._replace(
                shape=(0,) if empty or item.shape is None else item.shape[::-1],
                not_numbers=None if numeric else f"{item.dtype} values ({kind})",
                either_order=not (by_octave or file.userblock_size or "MATLAB_class" in item.attrs),
            )

    file = open_files.enter_context(h5py.File(path, "r"))
    return members("", file)
