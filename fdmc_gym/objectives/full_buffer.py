"""The paper's objective: every user always has data, and the reward is the weighted sum rate."""

from typing import ClassVar

import numpy as np

from .base import Cell, Objective, Scoring
from .concave import ConcaveUtility, SlotUtility


class FullBuffer(Objective):
    name = "full-buffer"
    is_weighted_sum = weights_are_slopes = True
    scoring: ClassVar[type[Scoring]] = Scoring

    def __init_subclass__(cls) -> None:
        """A subclass that changes the reward is no longer a weighted sum."""
        methods = ("utility", "weighted_utility", "power_cost", "start")
        if any(getattr(cls, name) is not getattr(FullBuffer, name) for name in methods):
            cls.is_weighted_sum = False

    def utility(self, rate: np.ndarray) -> np.ndarray:
        return rate

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> SlotUtility:
        if type(self).utility is not FullBuffer.utility:
            return super().slot_utility(cell, observed)
        return ConcaveUtility.logarithmic(observed[0])
