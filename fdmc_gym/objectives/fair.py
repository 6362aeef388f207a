"""Proportional fairness: the return is the users' mean of log(1 + average rate / floor).

Each reward is that utility's increase, so the weights, which are its gradient, only advise.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..episodes import Episode
from .base import Cell, Column, Info, Objective, RewardScoring, Users, scaled_to_one
from .concave import ConcaveUtility
from .windows import AVERAGE_FEATURES, AveragingUsers

RATE_FLOOR = 1e-3  # bit/s/Hz; keeps the utility of a user who is never served finite


class FairScoring(RewardScoring):
    label = "proportional-fair utility"
    headline = Column("geometric_mean_rate", "geom. mean", ".4f")
    details = (Column("score", "utility", ".3f"), headline)
    lowest = 0.0

    def score(self, episode_return: float) -> float:
        return episode_return

    def comparable(self, score: np.ndarray, priority: np.ndarray) -> np.ndarray:
        mean_weight = priority.mean(axis=(1, 2))
        return score / np.where(mean_weight > 0, mean_weight, 1.0)

    def as_rate(self, score: Any) -> Any:
        """A ratio of utilities says little. This rate, given to every user, has that utility."""
        return RATE_FLOOR * np.expm1(score)

    def summary(self, column: Callable[[str], np.ndarray]) -> dict[str, Any]:
        return {"geometric_mean_rate": float(self.as_rate(column("comparable").mean()))}


class ProportionalFair(Objective):
    name = "fair"
    features = AVERAGE_FEATURES
    weights_are_slopes = True
    scoring = FairScoring

    def utility(self, rate: np.ndarray, so_far: np.ndarray | float = 0.0) -> np.ndarray:
        """What `rate` adds to the utility of `so_far`. Both are means over the whole episode."""
        return np.log1p(rate / (RATE_FLOOR + so_far))

    def slot_utility(self, cell: Cell, observed: np.ndarray) -> ConcaveUtility:
        weight, average_rate, progress = observed[:3].astype(np.float64)
        so_far = np.expm1(average_rate) / len(weight) * progress
        return ConcaveUtility.logarithmic(weight, 1 / cell.episode_slots / (RATE_FLOOR + so_far))

    def start(self, cell: Cell, episodes: Sequence[Episode]) -> Users:
        return FairUsers(cell, episodes)


class FairUsers(AveragingUsers):
    """Their window is the whole episode."""

    def __init__(self, cell: Cell, episodes: Sequence[Episode]) -> None:
        super().__init__(cell, episodes, cell.episode_slots)
        self.weight, scale = scaled_to_one(self.priority)
        self.weight_scale = scale / RATE_FLOOR

    def utility(self, rate: np.ndarray) -> np.ndarray:
        growth = self._objective.utility(rate / self._slots, self._so_far)
        return self.priority * growth / self.weight.shape[1]

    def serve(self, rate: np.ndarray) -> Info:
        self._add_slot(rate)
        self.weight, self.weight_scale = scaled_to_one(self.priority / (RATE_FLOOR + self._so_far))
        return {}
