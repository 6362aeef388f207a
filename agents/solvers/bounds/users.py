"""What the search needs of a demand, seen as users who buy rates.

The search holds each price at `level` = centre + step * (asked - supplied), or at zero where that
is negative. Prices are (T, U), or (1, U) where users buy their sums over the episode.
"""

from typing import Protocol

import numpy as np

from fdmc_gym.demand import FullBuffer
from fdmc_gym.episodes import Episode
from fdmc_gym.parameters import Scenario


class Users(Protocol):
    asked: np.ndarray  # rates, in the shape of the prices
    first_price: np.ndarray

    def surplus(self, price: np.ndarray) -> float:
        """No rates make the return, less their cost at these prices, any higher."""

    def reached(self, rates: np.ndarray) -> float:
        """The return that these rates, (T, U), would earn."""

    def precision(self, value: float) -> float:
        """The gap under this value at which the search may stop."""

    def step(self, price: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """How far each price should rise for a unit of rate that is asked for and not supplied."""

    def bid(self, level: np.ndarray, step: np.ndarray) -> None:
        """Change `asked` to the users' best answer, and move the levels with it."""

    def price_at(self, level: np.ndarray) -> np.ndarray:
        """The prices to try for these levels."""


def priorities(scenario: Scenario, episode: Episode) -> np.ndarray:
    return FullBuffer(scenario, [episode]).weight[0]
