"""Finding the arrays of a file of allocations, however their axes were laid out."""

import math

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
    values = read_optional(stored, "first_user", 1)
    if values is not None and values[0] not in (0, 1):
        raise ValueError(f"first_user must be 0 or 1, not {values[0]:g}.")
    return None if values is None else int(values[0])


def read_optional(stored: list[StoredArray], name: str, size: int) -> np.ndarray | None:
    """A vector of that size, if the file has that name. Copies in structs must agree."""
    found = [array for array in stored if array.key == name]
    for array in found:
        array.check_numeric()
        if long_axes(array.shape) != long_axes((size,)):
            raise ValueError(
                f"{array.name} has shape {array.shape}, but must be "
                f"{'one number' if size == 1 else f'a vector of {size:,} numbers'}."
            )
    copies = [_real(array).ravel() for array in found]
    for array, values in zip(found[1:], copies[1:], strict=True):
        if not np.array_equal(values, copies[0]):
            raise ValueError(f"{found[0].name} and {array.name} differ. Keep one.")
    return copies[0] if copies else None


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
