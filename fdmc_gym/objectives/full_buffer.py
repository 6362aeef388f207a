"""The paper's objective: every user always has data, and the reward is the weighted sum rate."""

import numpy as np

from .base import Cell, Objective
from .concave import ConcaveUtility


class FullBuffer(Objective):
    name = "full-buffer"
    is_weighted_sum = True

    def utility(self, rate: np.ndarray) -> np.ndarray:
        return rate

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> ConcaveUtility:
        return ConcaveUtility.logarithmic(observed[0])
