"""Proportional fairness: each user buys its rate, summed over the episode, at one price."""

import numpy as np

from fdmc_gym.demand import FAIR_RATE_FLOOR, ProportionalFair
from fdmc_gym.episodes import Episode
from fdmc_gym.parameters import Scenario

from .users import priorities

PRECISION = 5e-5  # of the geometric mean rate
LEAST_PRICE = 1e-6  # of the first; at zero a user would buy without end


class FairUsers:
    """A user's utility is weight * log(1 + that sum / floor)."""

    def __init__(self, scenario: Scenario, episode: Episode) -> None:
        self._utility = ProportionalFair(scenario, [episode]).utility  # of a sum, from a cold start
        self._weight = priorities(scenario, episode)[None] / scenario.sizes.n_users
        self._floor = FAIR_RATE_FLOOR * scenario.episode_slots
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
        without = level - step * self.asked
        middle = (without - step * self._floor) / 2
        root = middle + np.hypot(middle, np.sqrt(step) * np.sqrt(self._weight))
        level[:] = np.maximum(root, without)
        np.divide(level - without, step, out=self.asked, where=step > 0)

    def price_at(self, level: np.ndarray) -> np.ndarray:
        return np.maximum(level, LEAST_PRICE * self.first_price)
