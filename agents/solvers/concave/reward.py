"""A slot's whole reward: a concave utility of the rates, and what power costs."""

import numpy as np

from fdmc_gym.link.shannon import BITS_PER_NAT
from fdmc_gym.objectives.concave import ConcaveUtility, PowerCost
from fdmc_gym.problem import Allocation, Slot, user_rates

from ..slot.options import MAX_PENALTY
from .solve import sca_myopic
from .utility import sum_of_utilities

MAX_ROUNDS, SETTLED = 8, 1e-3  # of Dinkelbach's method, and the share that a round must gain


def maximise_reward(
    slot: Slot, utility: ConcaveUtility, cost: PowerCost, penalty_per_w: np.ndarray | None = None
) -> Allocation:
    """`sca_myopic` with a price on power. A ratio takes a few rounds, each priced at the last
    one's ratio (Dinkelbach's method). The penalty is `sca_myopic`'s, and comes on top."""
    if not cost.per_w:
        return sca_myopic(slot, utility, penalty_per_w)
    shape = (slot.n_subcarriers, 1 + slot.n_uplink)
    penalty = np.zeros(shape) if penalty_per_w is None else penalty_per_w
    nats_per_w = cost.per_w * slot.n_subcarriers / BITS_PER_NAT
    if cost.static is None:
        return sca_myopic(slot, utility, penalty + nats_per_w)
    ratio = 0.0
    for _ in range(MAX_ROUNDS):
        allocation = sca_myopic(slot, utility, penalty + ratio * nats_per_w)
        power_w = allocation.downlink_power_w.sum() + allocation.uplink_power_w.sum()
        before, ratio = (
            ratio,
            cost.net(sum_of_utilities(utility, user_rates(slot, allocation)), power_w),
        )
        if ratio <= before * (1 + SETTLED):
            break
    return allocation


def uniform_penalty(slot: Slot, price_per_w: float) -> np.ndarray:
    """A price in bit/s/Hz of the band as the solvers' penalty, in nats on a subcarrier."""
    nats_per_w = min(price_per_w * slot.n_subcarriers / BITS_PER_NAT, MAX_PENALTY)
    return np.full((slot.n_subcarriers, 1 + slot.n_uplink), nats_per_w)
