"""Holding a file's allocations to C1 to C6, with some mercy for a numerical solver's errors."""

import numpy as np

from fdmc_gym.encoding import budget_owners
from fdmc_gym.problem import Allocation, check_feasible
from fdmc_gym.scenario import Scenario

from .arrays import NAMES

TOLERANCE = 1e-3  # of a budget for its sum, and of budget / N for one power
INDEX_TOLERANCE = 1e-6


def feasible_arrays(arrays: np.ndarray, first_user: int | None, scenario: Scenario) -> np.ndarray:
    """The same (4, T, N), with users counted from 0 and no budget overspent."""
    n, k, j = scenario.sizes
    budgets_w, counts = scenario.budgets_w, np.array([k, j])[:, None, None]
    stated, power_w = arrays[:2], arrays[2:]
    if (broken := ~np.isfinite(power_w)).any():
        link, place = _first(broken)
        raise ValueError(
            f"{NAMES[2 + link]} is NaN or infinite {place}. A link that is off has a power of 0."
        )

    # Solvers leave specks of power, of either sign, on links that they mean to be off.
    speck_w = TOLERANCE / n * np.array([budgets_w[0], budgets_w[1:].max()])[:, None, None]
    is_on = power_w > speck_w
    whole = np.round(np.nan_to_num(stated, nan=-1, posinf=-1, neginf=-1).clip(-1, 1e9))
    whole[~(np.abs(stated - whole) <= INDEX_TOLERANCE)] = -1
    if first_user is None:
        first_user = _proven_first_user(whole, is_on, counts) if (power_w > 0).any() else 0
    exists = (whole >= first_user) & (whole < first_user + counts)
    if (broken := is_on & ~exists).any():
        link, place = _first(broken)
        raise ValueError(
            f"C5 and C6 are broken {place}: a link has power, but its {NAMES[link]} is "
            f"{stated[broken][0]:g}, not a whole number from {first_user} to "
            f"{first_user + counts.item(link) - 1}."
        )
    user = np.where(exists, whole - first_user, 0).astype(np.int64)
    power_w = np.where((np.abs(power_w) <= speck_w) & ~(exists & (power_w > 0)), 0.0, power_w)

    owner = budget_owners(user, 1 + j)
    all_budgets_w = np.tile(budgets_w, user.shape[1])
    spent_w = np.bincount(owner.ravel(), power_w.ravel(), len(all_budgets_w))
    by_a_hair = (spent_w > all_budgets_w) & (spent_w <= all_budgets_w * (1 + TOLERANCE))
    power_w *= np.divide(all_budgets_w, spent_w, out=np.ones_like(spent_w), where=by_a_hair)[owner]

    arrays = np.concatenate([np.where(power_w == 0, 0, user), power_w])
    for slot in range(arrays.shape[1]):
        try:
            check_feasible(Allocation(*arrays[:, slot]), n, k, budgets_w[0], budgets_w[1:])
        except ValueError as error:
            raise ValueError(
                f"in slot {slot}, {error} Slots, subcarriers and users are counted from 0 here. "
                f"Powers are in watts, and a budget may be overspent by {TOLERANCE:.1%}."
            ) from None
    return arrays


def _proven_first_user(user: np.ndarray, is_on: np.ndarray, counts: np.ndarray) -> int:
    """Only links with power count, since people write 0 for nobody."""
    from_0, from_1 = is_on & (user == 0), is_on & (user == counts)
    if from_0.any() != from_1.any():
        return int(from_1.any())
    if from_0.any():
        (low, low_place), (high, high_place) = _first(from_0), _first(from_1)
        raise ValueError(
            f"C5 and C6 are broken whether users count from 0 or from 1: links with power have "
            f"{NAMES[low]} 0 {low_place}, and {NAMES[high]} {counts.item(high)} {high_place}. "
            "Where 0 means nobody, give that link a power of 0."
        )
    raise ValueError(
        "the links that have power do not show whether users count from 0 or from 1. "
        "Add the variable first_user, with the value 0 or 1."
    )


def _first(found: np.ndarray) -> tuple[int, str]:
    link, slot, subcarrier = np.argwhere(found)[0].tolist()
    return link, f"in slot {slot}, subcarrier {subcarrier} (counted from 0)"
