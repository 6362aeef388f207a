"""A proven bound on a slot's reward: a concave utility of the rates, and what power costs.

It is weak duality, with a price on each user's rate. The solver only suggests those prices, and
any prices give a bound. docs/bounds.md has the proofs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdmc_gym.objectives.concave import LeastRate, PowerCost, SlotUtility
from fdmc_gym.problem import Slot, user_rates

from ..concave.reward import maximise_reward, reward_of, uniform_penalty
from ..concave.solve import precise_weights
from ..leakage import without_leakage
from .leakage import FIRST_SPLIT
from .slot import net_bound

Surplus = Callable[[np.ndarray], float]  # as `Objective.surplus`, of the prices alone

# With leakage: the share of the rates' priced worth by which a bound may pass the one at the
# solver's own total power, and the most splits of the totals that are made to get there.
TOLERANCE, MAX_SPLITS = 3e-3, 30


def reward_bound(slot: Slot, utility: SlotUtility, surplus: Surplus, cost: PowerCost) -> float:
    """No allocation's reward is higher. The slot's own weights are ignored."""
    if cost.static is None:
        return _net_utility_bound(slot, utility, surplus, cost.per_w)
    ratio = reward_of(slot, maximise_reward(slot, utility, cost), utility, cost)
    return max(ratio, _net_utility_bound(slot, utility, surplus, ratio * cost.per_w) / cost.static)


def _net_utility_bound(
    slot: Slot, utility: SlotUtility, surplus: Surplus, price_per_w: float
) -> float:
    def prices_of(own: Slot) -> np.ndarray:
        return precise_weights(own, utility, uniform_penalty(own, price_per_w))

    def at_prices(own: Slot, price: np.ndarray) -> float:
        if isinstance(utility, LeastRate):
            return _least_rate_bound(own, utility, price)
        # At prices of zero every user has all that it wants, which may be the lower bound.
        return min(_most_earned(own, price, price_per_w) + surplus(price), surplus(0 * price))

    if not slot.leakage:
        return at_prices(slot, prices_of(slot))

    found = maximise_reward(slot, utility, PowerCost(price_per_w))
    total_w = found.downlink_power_w.sum()
    fixed = without_leakage(slot, total_w, total_w or slot.bs_power_w)
    price = prices_of(fixed)
    worth = price @ user_rates(slot, found)
    if isinstance(utility, LeastRate):
        worth = utility.of(user_rates(slot, found))
    enough = at_prices(fixed, price) + TOLERANCE * worth
    if (bound := at_prices(slot, price)) <= enough:
        return bound

    def of_interval(low_w: float, high_w: float) -> float:
        relaxed = without_leakage(slot, low_w, high_w)
        return at_prices(relaxed, prices_of(relaxed))

    return min(bound, _highest_interval(of_interval, slot.bs_power_w, enough))


def _highest_interval(
    of_interval: Callable[[float, float], float], budget_w: float, enough: float
) -> float:
    """Prices that suit one total power can be far off at another. So each interval of totals gets
    its own, on a slot that hears the leakage of its lower end and may spend its upper end."""
    intervals = [(of_interval(0.0, budget_w), 0.0, budget_w)]
    for _ in range(MAX_SPLITS):
        intervals.sort()
        if intervals[-1][0] <= enough:
            break
        bound, low_w, high_w = intervals.pop()
        middle_w = np.sqrt(low_w * high_w) or FIRST_SPLIT * high_w
        for start_w, end_w in ((low_w, middle_w), (middle_w, high_w)):
            intervals.append((min(bound, of_interval(start_w, end_w)), start_w, end_w))
    return max(intervals)[0]


def _least_rate_bound(slot: Slot, utility: LeastRate, found: np.ndarray) -> float:
    """The least of the users' levels is at most any weighted mean of them. The solver leaves out
    a user who is out of reach, so that user's level is also tried alone."""
    left_out = np.eye(len(found))[(found == 0) & (utility.weight > 0)]
    return min(
        float(_most_earned(slot, price, 0.0) + price @ utility.head_start)
        / (price @ utility.weight)
        for price in (found, *left_out)
        if price.any()
    )


def _most_earned(slot: Slot, price: np.ndarray, price_per_w: float) -> float:
    """No allocation's rates at these prices, less its power at that price, are worth more."""
    if not (largest := float(price.max())):
        return 0.0
    downlink, uplink = np.split(price / largest, [slot.n_downlink])
    priced = replace(slot, downlink_weight=downlink, uplink_weight=uplink)
    return largest * net_bound(priced, price_per_w / largest)
