"""Finding the arrays of a file of allocations, however their axes were laid out."""

import math
import reprlib

import numpy as np

from fdmc_gym.files.stored_array import StoredArray, find_array
from fdmc_gym.files.trace_shapes import long_axes
from fdmc_gym.problem import ALLOCATION_NAMES
from fdmc_gym.scenario import Scenario

NAMES = ALLOCATION_NAMES


def read_arrays(stored: list[StoredArray], n_episodes: int, scenario: Scenario) -> np.ndarray:
    """In the order of NAMES: (4, slots of all episodes, N)."""
    advice = f"A file of allocations holds {', '.join(NAMES)}."
    found = [find_array(stored, (name,), advice) for name in NAMES]
    lengths = n_episodes, scenario.episode_slots, scenario.n_subcarriers
    orders = [_order_of_axes(array, *lengths) for array in found]
    return np.array(
        [
            _real(array).squeeze().transpose(order).reshape(-1, scenario.n_subcarriers)
            for array, order in zip(found, orders, strict=True)
        ]
    )


def read_first_user(stored: list[StoredArray]) -> int | None:
    """Copies in structs must agree."""
    found = {a.name: _real(a).ravel().tolist() for a in stored if a.key == "first_user"}
    for name, values in found.items():
        if values not in ([0], [1]):
            raise ValueError(f"{name} must be 0 or 1, as one number, not {reprlib.repr(values)}.")
    if len(counts := {int(value) for (value,) in found.values()}) > 1:
        raise ValueError(f"{' and '.join(found)} differ. Keep one.")
    return counts.pop() if counts else None


def _real(array: StoredArray) -> np.ndarray:
    values = array.read()
    if values.imag.any():
        raise ValueError(f"{array.name} is complex. Save real numbers.")
    return values.real.astype(np.float64)


def _order_of_axes(array: StoredArray, n_episodes: int, n_slots: int, n: int) -> list[int]:
    """Where the lengths tell the axes apart, they may come in any order."""
    has, total = long_axes(array.shape), n_episodes * n_slots
    for wanted in (long_axes((total, n)), long_axes((n_episodes, n_slots, n))):
        if sorted(has) != sorted(wanted):
            continue
        if len(set(has)) == len(has):
            return [has.index(length) for length in wanted]
        if has == [total, n] and not array.either_order:
            return [0, 1]
        raise ValueError(
            f"{array.name} has shape {array.shape}, which does not show the order of its axes. "
            f"Save it as (slots, subcarriers) = {total, n}, with numpy.savez or save -v7."
        )

    wanted_text = (
        f"{n_episodes:,} episodes of {n_slots:,} slots call for (slots, subcarriers) = {total, n}"
    )
    if len(has) > 2 or (n > 1 and n not in has) or 0 in has:
        raise ValueError(f"{array.name} has shape {array.shape}, but {wanted_text}.")
    held = math.prod(has) // n
    advice = "Give it the slots of whole episodes, in order."
    if held % n_slots == 0:
        advice = f"To score those, pass --episodes {held // n_slots}."
    raise ValueError(
        f"{array.name} has the wrong number of slots: {held:,}, where {wanted_text}. {advice}"
    )
