"""A variable of a file, whose shape is known before its data is read."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np


class StoredArray(NamedTuple):
    name: str  # with its structs, as in "data.uplink_gain"
    key: str  # without them, in lower case
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    not_numbers: str | None  # what it holds instead
    fields: Callable[[], Iterable["StoredArray"]] = tuple  # of a struct
    either_order: bool = False  # plain HDF5 does not say which axis comes first

    @property
    def parent(self) -> str:
        return self.name.rpartition(".")[0]

    def check_numeric(self) -> None:
        if self.not_numbers:
            raise ValueError(f"{self.name} holds {self.not_numbers}. Save it as a numeric array.")

    def read(self) -> np.ndarray:
        self.check_numeric()
        with reading(self.name):
            return self.load()

    def transposed(self) -> "StoredArray":
        return self._replace(shape=self.shape[::-1], load=lambda: self.load().T)


def with_fields(stored: Iterable[StoredArray], depth: int = 8) -> list[StoredArray]:
    """These variables, each struct followed by its fields. MATLAB's v5 structs are read whole."""
    found = []
    for array in stored:
        with reading(array.name):
            fields = list(array.fields()) if depth else []
        found += [array, *with_fields(fields, depth - 1)]
    return found


def find_array(stored: list[StoredArray], keys: tuple[str, ...], advice: str) -> StoredArray:
    """The one numeric array that goes by any of these names."""
    found = [array for array in stored if array.key in keys]
    if not found:
        held = [a.name + (f" ({a.not_numbers})" if a.not_numbers else "") for a in stored[:20]]
        raise ValueError(
            f"{keys[0]} is missing. {advice} The file holds: {', '.join(held) or 'nothing'}."
        )
    if len(found) > 1:
        raise ValueError(f"{found[0].name} and {found[1].name} are both {keys[0]}. Keep one.")
    found[0].check_numeric()
    return found[0]


@contextmanager
def reading(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each library has many errors of its own for a broken file
        raise ValueError(
            f"{what} is truncated or damaged ({error}). Copy or save the file again."
        ) from error


def stored_as(parent: str, name: str, *rest: Any, **more: Any) -> StoredArray:
    return StoredArray(f"{parent}.{name}" if parent else name, name.strip().lower(), *rest, **more)
