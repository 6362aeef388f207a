"""A proven bound on a slot's reward: a concave utility of the rates, and what power costs.

docs/bounds.md has the proof. The solvers only suggest prices, and any prices give a bound.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdmc_gym.objectives.concave import ConcaveUtility, LeastRate, PowerCost, SlotUtility
from fdmc_gym.problem import Slot

from ..concave.max_min import as_sum
from ..concave.reward import maximise_reward, reward_of, uniform_penalty
from ..concave.solve import allocation_and_weights, precise_weights
from .slot import net_bound

Surplus = Callable[[np.ndarray], float]


def reward_bound(slot: Slot, utility: SlotUtility, surplus: Surplus, cost: PowerCost) -> float:
    """No allocation's reward is higher. The slot's own weights are ignored."""
    if isinstance(utility, LeastRate):
        price = (allocation_and_weights(slot, as_sum(slot, utility))[1] + 1e-9) * (
            utility.weight > 0
        )
        downlink, uplink = np.split(price / price.max(), [slot.n_downlink])
        priced = replace(slot, downlink_weight=downlink, uplink_weight=uplink)
        earned = price.max() * net_bound(priced, 0.0) + price @ utility.head_start
        return float(earned / (price @ utility.weight))
    if cost.static is None:
        return _net_utility_bound(slot, utility, surplus, cost.per_w)
    ratio = reward_of(slot, maximise_reward(slot, utility, cost), utility, cost)
    return max(ratio, _net_utility_bound(slot, utility, surplus, ratio * cost.per_w) / cost.static)


def _net_utility_bound(
    slot: Slot, utility: ConcaveUtility, surplus: Surplus, price_per_w: float
) -> float:
    price = precise_weights(slot, utility, uniform_penalty(slot, price_per_w))
    if not (largest := float(price.max())):
        return surplus(price)
    downlink, uplink = np.split(price / largest, [slot.n_downlink])
    priced = replace(slot, downlink_weight=downlink, uplink_weight=uplink)
    bound = largest * net_bound(priced, price_per_w / largest) + surplus(price)
    return min(bound, surplus(0 * price))  # the latter, where every user can have all it wants
