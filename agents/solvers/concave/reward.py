"""A slot's whole reward: a concave utility of the rates, and what power costs."""

import numpy as np

from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.objectives.concave import ConcaveUtility, PowerCost, SlotUtility
from fdmc_gym.problem import Allocation, Slot, user_rates

from ..leakage import best_over_totals
from ..slot.options import MAX_PENALTY
from .solve import sca_myopic

MAX_ROUNDS, SETTLED = 20, 1e-4  # of Dinkelbach's method, and the share that a next round may gain
SHARES = np.geomspace(1e-12, 1, 41)[:, None]  # of a budget, for its first guess


def maximise_reward(
    slot: Slot,
    utility: SlotUtility,
    cost: PowerCost,
    penalty_per_w: np.ndarray | None = None,
    effort: float = 1.0,
) -> Allocation:
    """`sca_myopic` with a price on power. A ratio takes a few rounds, each priced at the last
    one's ratio (Dinkelbach's method). The rest is `sca_myopic`'s, whose penalty comes on top."""

    def priced(price_per_w: float) -> Allocation:
        extra = 0.0 if penalty_per_w is None else penalty_per_w
        penalty = uniform_penalty(slot, price_per_w) + extra
        return best_over_totals(
            slot,
            lambda fixed: sca_myopic(fixed, utility, penalty, effort),
            lambda allocation: reward_of(slot, allocation, utility, PowerCost(price_per_w)),
        )

    if cost.static is None:
        return priced(cost.per_w)
    assert isinstance(utility, ConcaveUtility)
    ratio = _guess_ratio(slot, utility.first_slope, cost)
    for _ in range(MAX_ROUNDS):
        allocation = priced(ratio * cost.per_w)
        before, ratio = ratio, reward_of(slot, allocation, utility, cost)
        drawn = 1 + cost.per_w * _power_w(allocation) / cost.static
        if (ratio - before) ** 2 * drawn <= SETTLED * ratio**2:  # it is Newton's method
            break
    return allocation


def reward_of(slot: Slot, allocation: Allocation, utility: SlotUtility, cost: PowerCost) -> float:
    return cost.net(utility.of(user_rates(slot, allocation)), _power_w(allocation))


def uniform_penalty(slot: Slot, price_per_w: float) -> np.ndarray:
    """A price in bit/s/Hz of the band as the solvers' penalty, in nats on a subcarrier."""
    nats_per_w = min(price_per_w * slot.n_subcarriers / BITS_PER_NAT, MAX_PENALTY / 2)
    return np.full((slot.n_subcarriers, 1 + slot.n_uplink), nats_per_w)


def _power_w(allocation: Allocation) -> float:
    return allocation.downlink_power_w.sum() + allocation.uplink_power_w.sum()


def _guess_ratio(slot: Slot, weight: np.ndarray, cost: PowerCost) -> float:
    """The best ratio of half duplex with the same share of a budget on each subcarrier."""
    gain = np.hstack([slot.downlink_gain, slot.uplink_gain])
    user = (weight * gain).argmax(axis=1)
    budget_w = np.append(np.full(slot.n_downlink, slot.bs_power_w), slot.uplink_power_w)
    power_w = np.minimum(SHARES * budget_w.max(), budget_w[user]) / slot.n_subcarriers
    rate = weight[user] * slot.curve.rate(gain[np.arange(len(user)), user] * power_w)
    return float(cost.net(rate.mean(axis=1), power_w.sum(axis=1)).max())
