"""The paper's objective: every user always has data, and the reward is the weighted sum rate."""

from typing import ClassVar

import numpy as np

from .base import Cell, Objective, Scoring
from .concave import ConcaveUtility


class FullBuffer(Objective):
    name = "full-buffer"
    is_weighted_sum = weights_are_slopes = True
    scoring: ClassVar[type[Scoring]] = Scoring

    def utility(self, rate: np.ndarray) -> np.ndarray:
        return rate

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> ConcaveUtility:
        return ConcaveUtility.logarithmic(observed[0])
