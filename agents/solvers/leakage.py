"""A solver for a slot with leakage, from any solver for slots without it.

Leakage couples the subcarriers through one number, the base station's total power T. With T fixed
it is only more noise at the base station, and T is the budget. So the method is a search over T:
a coarse grid in decibels, then bisection around the best point. The reward often has one peak at
the whole budget and another near zero, so a local search alone would not do.
"""

from collections.abc import Callable

import numpy as np

from fdmc_gym.problem import Allocation, Slot, pair_interference, unchecked

RESOLUTION_DB = 1.0
# These two are the leakage's mean power over the noise power:
WEAK_LEAKAGE = 0.3  # the grid ends here
NEGLIGIBLE_LEAKAGE = 1e-3  # no lower total is tried


def without_leakage(slot: Slot, heard_w: float, budget_w: float) -> Slot:
    """The slot in which the leakage of a total of `heard_w` is part of the uplink's noise, and the
    base station may spend `budget_w`."""
    noise = 1 + _leaked(slot, heard_w)
    changes = {
        "uplink_gain": slot.uplink_gain / noise[:, None],
        "self_interference_gain": slot.self_interference_gain / noise,
        "bs_power_w": budget_w,
        "si_leakage_db": None,
    }
    fields = {name: getattr(slot, name) for name in Slot.__dataclass_fields__} | changes
    return unchecked(Slot, *fields.values())


def best_over_totals(
    slot: Slot,
    solve: Callable[[Slot], Allocation],
    reward: Callable[[Allocation], float],
    grid_step_db: float = 6.0,
) -> Allocation:
    """The allocation of the highest true `reward` that `solve` finds at any total that is tried."""
    if not slot.leakage:
        return solve(slot)
    if not (slot.downlink_gain.any() and slot.uplink_gain.any()):  # only one direction can send
        return solve(without_leakage(slot, 0.0, slot.bs_power_w))

    at_budget = float(_leaked(slot, slot.bs_power_w).mean())
    allocations: dict[float, Allocation] = {}  # by the total's back-off from the budget, in dB
    rewards: dict[float, float] = {}
    back_off_db: float | None = 0.0
    while back_off_db is not None:
        total_w = slot.bs_power_w * 10 ** (-back_off_db / 10)
        allocations[back_off_db] = solve(without_leakage(slot, total_w, total_w))
        rewards[back_off_db] = reward(allocations[back_off_db])
        back_off_db = _next_back_off_db(rewards, at_budget, grid_step_db)
    return allocations[max(rewards, key=rewards.__getitem__)]


def _next_back_off_db(
    rewards: dict[float, float], at_budget: float, step_db: float
) -> float | None:
    """The next total to try, or None. `at_budget` is the leakage over the noise at no back-off."""
    tried_db = sorted(rewards)
    best = int(np.argmax([rewards[back_off_db] for back_off_db in tried_db]))
    is_last = best == len(tried_db) - 1
    least_leakage = at_budget * 10 ** (-tried_db[-1] / 10)
    if least_leakage > (NEGLIGIBLE_LEAKAGE if is_last else WEAK_LEAKAGE):
        # The second point is next to the first, so a peak at the budget needs no bisection.
        return RESOLUTION_DB if len(tried_db) == 1 else (tried_db[-1] // step_db + 1) * step_db

    neighbours_db = tried_db[max(best - 1, 0) : best + 2]
    farthest_db = max(neighbours_db, key=lambda other_db: abs(other_db - tried_db[best]))
    if abs(farthest_db - tried_db[best]) > RESOLUTION_DB:
        return (tried_db[best] + farthest_db) / 2
    return None


def _leaked(slot: Slot, total_w: float) -> np.ndarray:
    """The leakage over the noise power on each subcarrier, (N,)."""
    s, p_mean = slot.self_interference_gain, total_w / slot.n_subcarriers
    return pair_interference(0.0, s, 0.0, 0.0, slot.leakage, p_mean)[1]
