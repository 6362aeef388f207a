"""Proportional fairness, for the episode's bound and for a network's prices."""

from typing import Any

import numpy as np

from fdmc_gym.episodes import Episode
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.objectives.fair import RATE_FLOOR
from fdmc_gym.parameters import Scenario

NETWORK_CELL_RATE = 4.0  # bit/s/Hz of a cell among neighbours; the unit of a network's fixed prices
PRECISION = 5e-5  # of the geometric mean rate
LEAST_PRICE = 1e-6  # of the first; at zero a user would buy without end


def typical_weights(utility: ConcaveUtility, memory: Any) -> tuple[float, float]:
    """A slope is its priority over its rates so far, so it falls fast in the first slots.
    The price counted it before the last slot, and the reward counts it after this one."""
    n_users = len(utility.curvature)
    unit = np.mean(utility.first_slope / utility.curvature) * n_users / NETWORK_CELL_RATE
    return unit / (max(memory.played - 1, 0) + 0.1), unit / (memory.played + 0.8)


class FairSubproblem:
    """Each user buys its rate, summed over the episode, at one price. A time limit changes
    nothing here, since the utility is of the sum over however many slots are played."""

    def __init__(self, scenario: Scenario, episode: Episode, n_slots: int | None = None) -> None:
        users = scenario.objective.start(scenario, [episode])
        self._utility = users.utility  # of a sum, from a cold start
        self._weight = users.priority / scenario.sizes.n_users
        self._floor = RATE_FLOOR * scenario.episode_slots
        self.asked = np.zeros_like(self._weight)
        self.first_price = self._weight / scenario.episode_slots

    def surplus(self, price: np.ndarray) -> float:
        wanted = np.divide(self._weight, price, out=np.zeros_like(price), where=price > 0)
        wanted = np.maximum(wanted - self._floor, 0)
        return float((self._utility(wanted) - price * wanted).sum())

    def reached(self, rates: np.ndarray) -> float:
        return float(self._utility(rates.sum(axis=0)).sum())

    def precision(self, value: float) -> float:
        return PRECISION * self._weight.sum()

    def step(self, price: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return price * np.divide(price, self._weight, out=np.zeros_like(price), where=price > 0)

    def bid(self, level: np.ndarray, step: np.ndarray) -> None:
        # The price that equals the utility's slope is the positive root of a quadratic.
        unbought = level - step * self.asked
        middle = (unbought - step * self._floor) / 2
        root = middle + np.hypot(middle, np.sqrt(step) * np.sqrt(self._weight))
        level[:] = np.maximum(root, unbought)
        np.divide(level - unbought, step, out=self.asked, where=step > 0)

    def price_at(self, level: np.ndarray) -> np.ndarray:
        return np.maximum(level, LEAST_PRICE * self.first_price)
