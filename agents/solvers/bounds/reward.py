"""A proven bound on a slot's reward: a concave utility of the rates, and what power costs.

It is weak duality, with a price on each user's rate. The solver only suggests those prices, and
any prices give a bound. docs/bounds.md has the proofs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdmc_gym.objectives.concave import LeastRate, PowerCost, SlotUtility
from fdmc_gym.problem import Slot

from ..concave.reward import maximise_reward, reward_of, uniform_penalty
from ..concave.solve import precise_weights
from ..leakage import without_leakage
from .slot import net_bound

Surplus = Callable[[np.ndarray], float]  # as `Objective.surplus`, of the prices alone


def reward_bound(slot: Slot, utility: SlotUtility, surplus: Surplus, cost: PowerCost) -> float:
    """No allocation's reward is higher. The slot's own weights are ignored."""
    if isinstance(utility, LeastRate):
        return _least_rate_bound(slot, utility)
    if cost.static is None:
        return _net_utility_bound(slot, utility, surplus, cost.per_w)
    ratio = reward_of(slot, maximise_reward(slot, utility, cost), utility, cost)
    return max(ratio, _net_utility_bound(slot, utility, surplus, ratio * cost.per_w) / cost.static)


def _net_utility_bound(
    slot: Slot, utility: SlotUtility, surplus: Surplus, price_per_w: float
) -> float:
    price = _suggested_prices(slot, utility, price_per_w)
    bound = _most_earned(slot, price, price_per_w) + surplus(price)
    return min(bound, surplus(0 * price))  # the latter, where every user can have all it wants


def _least_rate_bound(slot: Slot, utility: LeastRate) -> float:
    """The least of the users' levels is at most any weighted mean of them. The solver leaves out
    a user who is out of reach, so that user's level is also tried alone."""
    found = _suggested_prices(slot, utility, 0.0)
    left_out = np.eye(len(found))[(found == 0) & (utility.weight > 0)]
    return min(
        float(_most_earned(slot, price, 0.0) + price @ utility.head_start)
        / (price @ utility.weight)
        for price in (found, *left_out)
        if price.any()
    )


def _suggested_prices(slot: Slot, utility: SlotUtility, price_per_w: float) -> np.ndarray:
    """With leakage, they are those at the total power that the solver finds best."""
    if slot.leakage:
        total_w = maximise_reward(slot, utility, PowerCost(price_per_w)).downlink_power_w.sum()
        slot = without_leakage(slot, total_w, total_w or slot.bs_power_w)
    return precise_weights(slot, utility, uniform_penalty(slot, price_per_w))


def _most_earned(slot: Slot, price: np.ndarray, price_per_w: float) -> float:
    """No allocation's rates at these prices, less its power at that price, are worth more."""
    if not (largest := float(price.max())):
        return 0.0
    downlink, uplink = np.split(price / largest, [slot.n_downlink])
    priced = replace(slot, downlink_weight=downlink, uplink_weight=uplink)
    return largest * net_bound(priced, price_per_w / largest)
