"""Max-min fairness: the reward is the least R / c, over the users whose weight c is above 0."""

import numpy as np

from .base import Cell, Column, RewardScoring
from .concave import ConcaveUtility, SlotUtility
from .windows import WindowedObjective


class MaxMinScoring(RewardScoring):
    label = "least rate, bit/s/Hz"
    headline = Column("score", "least rate", ".4f")
    details = (headline,)
    lowest = 0.0


class MaxMin(WindowedObjective):
    name = "max-min"
    is_separable = False
    scoring = MaxMinScoring

    def utility(self, rate: np.ndarray) -> np.ndarray:
        return rate

    def weighted_utility(self, weight: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The whole value is counted to the user who has the least."""
        ratio = np.divide(rate, weight, out=np.full(rate.shape, np.inf), where=weight > 0)
        is_least = np.arange(rate.shape[-1]) == ratio.argmin(axis=-1, keepdims=True)
        return np.where(is_least, ratio, 0.0)

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> SlotUtility:
        if cell.window_slots == 1:
            return ConcaveUtility.least(observed[0])
        return super().slot_utility(cell, observed)

    def window_utility(self, weight: np.ndarray, window: int, received: np.ndarray) -> SlotUtility:
        return ConcaveUtility.least(weight, received)

    def surplus(self, weight: np.ndarray, price: np.ndarray) -> float:
        """A least R / c of x costs at least x times the sum of c v, so it gains nothing if that sum
        is 1 or more. Otherwise it gains without end."""
        return 0.0 if weight @ price >= 1 else np.inf
