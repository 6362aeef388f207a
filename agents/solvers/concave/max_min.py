"""Max-min fairness, as a sum of utilities that each end at one common level."""

import numpy as np

from fdmc_gym.objectives.concave import ConcaveUtility, LeastRate, SlotUtility
from fdmc_gym.problem import Slot, user_rates

from ..slot.sca import sca
from .solve import sca_myopic


def as_sum(slot: Slot, utility: SlotUtility) -> ConcaveUtility:
    """A sum over the users that has about the same best allocation in this slot, by bisection."""
    if not isinstance(utility, LeastRate):
        return utility
    low = float(utility.of(np.zeros_like(utility.weight)))
    high = low + user_rates(slot, sca(slot)).sum() / utility.weight.sum()
    for _ in range(8):
        level = (low + high) / 2
        reached = utility.of(user_rates(slot, sca_myopic(slot, _up_to(level, utility))))
        low, high = (level, high) if reached > 0.99 * level else (low, level)
    return _up_to(low or high, utility)


def _up_to(level: float, utility: LeastRate) -> ConcaveUtility:
    needed = np.maximum(level * utility.weight - utility.head_start, 0)
    return ConcaveUtility.stepped((utility.weight > 0)[:, None], needed[:, None])
