"""Windows: how much rate the users buy at given prices, for the bound and for the look-ahead.

A user buys its rate summed over a window, at one price. Arrays are (windows, U).
"""

from typing import cast

import numpy as np

from fdmc_gym.episodes import Episode
from fdmc_gym.objectives.base import priorities
from fdmc_gym.objectives.concave import ConcaveUtility, LeastRate, SlotUtility
from fdmc_gym.objectives.windows import WindowedObjective
from fdmc_gym.parameters import Scenario

PRECISION = 2e-4  # of the gain over sending nothing
LEAST_STEP = 0.1  # of the step at a user's typical price, so that a price of zero can rise
FIRST_RATE = 0.5  # bit/s/Hz; the search starts at the utility's mean slope up to this rate


class SeparableDemand:
    """The users of a piecewise-linear utility. Each buys the pieces steeper than its price."""

    def __init__(self, utility: ConcaveUtility, n_windows: int) -> None:
        self._utility, self._ends = utility, utility.width.cumsum(axis=1)
        self._last_slope = np.where(utility.width > 0, utility.slope, np.inf).min(axis=1)
        self.asked = np.zeros((n_windows, len(utility.slope)))

    def bid(self, level: np.ndarray, step: np.ndarray) -> None:
        unbought = level - step * self.asked
        # The amount at which the rising price reaches each piece's slope, unless the piece ends.
        margin = self._utility.slope - unbought[..., None]
        amount = margin / np.where(step > 0, step, np.inf)[..., None]
        self.asked = np.maximum(np.minimum(amount, self._ends).max(axis=-1), 0)
        level[:] = unbought + step * self.asked

    def price_at(self, level: np.ndarray) -> np.ndarray:
        """No price outside a user's range of slopes gives a lower bound."""
        return level.clip(self._last_slope, self._utility.first_slope)

    def mean_slope(self, amount: float) -> np.ndarray:
        """Each user's, from zero up to this amount: (U,)."""
        covered = np.diff(np.minimum(self._ends, amount), prepend=0)
        return (self._utility.slope * covered).sum(axis=1) / amount


class MaxMinDemand:
    """The users of max-min. They buy up to one common level, in proportion to their weights c. The
    level rises until the prices v have a sum of c v of 1, which is what it is worth."""

    def __init__(self, utility: LeastRate, n_windows: int) -> None:
        self._weight, self._head_start = utility
        self._counts = self._weight > 0
        self.asked = np.zeros((n_windows, len(self._weight)))

    def bid(self, level: np.ndarray, step: np.ndarray) -> None:
        """This is a projection on a simplex, done by sorting."""
        weight, head_start = self._weight[self._counts], self._head_start[self._counts]
        own_step = step[:, self._counts]
        # At a common level x, a user's price is max(0, offset + rise x).
        offset = (level - step * self.asked)[:, self._counts] - own_step * head_start
        rise = own_step * weight
        order = np.argsort(-offset / rise, axis=1)  # in which the prices leave zero
        offsets, rises = (np.take_along_axis(weight * part, order, 1) for part in (offset, rise))
        with np.errstate(divide="ignore", over="ignore"):  # where a weight is tiny
            common = ((1 - offsets.cumsum(axis=1)) / rises.cumsum(axis=1)).min(axis=1)[:, None]
        price = np.maximum(offset + rise * common, 0)
        self.asked[:, self._counts] += (price - level[:, self._counts]) / own_step
        level[:, self._counts] = price

    def price_at(self, level: np.ndarray) -> np.ndarray:
        price = np.maximum(level, 0) * self._counts
        return price * ((1 + 1e-12) / (price @ self._weight)[:, None])  # 1 or more, once rounded

    def mean_slope(self, amount: float) -> np.ndarray:
        return self._counts / self._weight.sum()


def demand_of(utility: SlotUtility, n_windows: int = 1) -> SeparableDemand | MaxMinDemand:
    if isinstance(utility, LeastRate):
        return MaxMinDemand(utility, n_windows)
    return SeparableDemand(utility, n_windows)


class WindowSubproblem:
    """Fair's subproblem, with a price for each user in each window and the objective's surplus."""

    def __init__(self, scenario: Scenario, episode: Episode, n_slots: int | None = None) -> None:
        self._objective = cast(WindowedObjective, scenario.objective)
        self._weight, self._window = priorities(scenario, [episode])[0], scenario.window_slots
        n_slots, nothing = n_slots or scenario.episode_slots, np.zeros_like(self._weight)
        utility = self._objective.window_utility(self._weight, self._window, nothing)
        self._demand = demand_of(utility, n_slots // self._window)
        self._typical_price = self._demand.mean_slope(FIRST_RATE * self._window)
        self._silence = self.reached(np.zeros((n_slots, len(nothing))))
        self.asked = self._demand.asked
        self.first_price = self.price_at(np.broadcast_to(self._typical_price, self.asked.shape))

    def bid(self, level: np.ndarray, step: np.ndarray) -> None:
        self._demand.bid(level, step)
        self.asked = self._demand.asked

    def price_at(self, level: np.ndarray) -> np.ndarray:
        return self._demand.price_at(level)

    def surplus(self, price: np.ndarray) -> float:
        return self._window * sum(self._objective.surplus(self._weight, own) for own in price)

    def reached(self, rates: np.ndarray) -> float:
        mean_rate = rates.reshape(-1, self._window, len(self._weight)).mean(axis=1)
        return self._window * float(self._objective.weighted_utility(self._weight, mean_rate).sum())

    def precision(self, value: float) -> float:
        return PRECISION * min(abs(value), value - self._silence)

    def step(self, price: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return price_step(price, self._typical_price, self._window * (rates.mean() or 1.0))


def price_step(price: np.ndarray, typical_price: np.ndarray, typical_amount: float) -> np.ndarray:
    """A step that doubles a price if a typical amount is asked for and not supplied."""
    floor = LEAST_STEP * np.minimum(typical_price, price.max(axis=-1, keepdims=True))
    return (
        np.maximum(price, np.where(floor > 0, floor, LEAST_STEP * typical_price)) / typical_amount
    )
