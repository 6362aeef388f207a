"""Argument checks whose errors name the argument and say what it should be."""

import difflib
import numbers
import os
import reprlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not known."""
    return f"Unknown {kind} {name!r}. {suggestions(name, known)}"


def suggestions(name: object, known: Iterable[str]) -> str:
    """The nearest name that is known, and then all of them."""
    by_lower_case = {option.lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f"Did you mean {by_lower_case[near[0]]!r}? " if near else ""
    return f"{hint}Choose from: {', '.join(by_lower_case.values())}."


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    options = list(known)
    if not isinstance(value, str) or value not in options:
        raise ValueError(unknown_name(name, value, options))
    return value


def boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {reprlib.repr(value)}.")
    return bool(value)


def integer(name: str, value: Any, low: float, high: float) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {reprlib.repr(value)}.")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low:,} to {high:,}, not {value}.")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {reprlib.repr(value)}.")
    real: Any = value  # compared before float(), which overflows on a huge int
    if not low <= real <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {reprlib.repr(value)}.")
    return float(real)


def path(name: str, value: Any) -> Path:
    """With a leading ~ expanded. One that names no user stays, as in a shell."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {reprlib.repr(value)}.")
    return Path(os.path.expanduser(value))


def real_array(name: str, value: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """`value` as an array of real numbers, not copied if it already is one."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array, but its rows differ in length.") from None
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, not {reprlib.repr(value)}.")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
    return array


def bounded_array(
    name: str, value: Any, shape: tuple[int, ...] | None, low: float, high: float
) -> np.ndarray:
    """A read-only float64 copy of `value`, with every entry in [low, high]."""
    array = np.array(real_array(name, value, shape), dtype=np.float64, order="C")
    within(name, array, low, high)
    array.flags.writeable = False
    return array


def within(name: str, array: np.ndarray, low: float, high: float) -> None:
    least, most = extremes(array) if array.size else (low, high)
    if not (least >= low and most <= high):
        index = np.argwhere(~((array >= low) & (array <= high)))[0]
        where = f"{name}{index.tolist()}" if array.ndim else "it"
        raise ValueError(
            f"{name} must be from {low:g} to {high:g}, but {where} is {array[tuple(index)]:g}."
        )


def extremes(array: np.ndarray) -> tuple[Any, Any]:
    """The least and the largest entry, or NaN."""
    if array.size > 10_000:  # argmin may copy an array, but on a short one it is far quicker
        return array.min(), array.max()
    return array.item(array.argmin()), array.item(array.argmax())
