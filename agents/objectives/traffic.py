"""Traffic, for the episode's bound and for a network's prices."""

from typing import Any

import numpy as np

from fdmc_gym.episodes import Episode
from fdmc_gym.objectives.base import priorities
from fdmc_gym.objectives.concave import ConcaveUtility
from fdmc_gym.objectives.traffic import Queues
from fdmc_gym.parameters import Scenario

from ..solvers.compiled import kernel

PRECISION = 5e-4  # of the return
LEAST_STEP = 0.1  # of a user's step at its priority, so that a price of zero can rise


def typical_weights(utility: ConcaveUtility, memory: Any) -> tuple[float, float]:
    """The price weighs users by their backlogs over this cell's largest, unlike the reward."""
    backlog = utility.width.sum(axis=1).max()
    memory.largest_backlog[()] = max(memory.largest_backlog, backlog)
    return memory.largest_backlog / (backlog or np.inf), 1.0


class TrafficSubproblem:
    """What a user is offered in one slot is a batch, which buys its cheapest slots. It lives for
    `deadline_slots` slots, or until the episode ends."""

    def __init__(self, scenario: Scenario, episode: Episode, n_slots: int | None = None) -> None:
        traffic: Any = scenario.objective
        self._priority = priorities(scenario, [episode])[0]
        self._offered = offered_rates(scenario, episode, n_slots)
        self._slot, self._user = np.nonzero(self._offered * self._priority)
        self._size = self._offered[self._slot, self._user]
        self._life = min(traffic.deadline_slots, len(self._offered))
        self._bought = np.zeros((len(self._size), self._life))
        self.asked = np.zeros_like(self._offered)
        self.first_price = self.price_at(np.broadcast_to(self._priority, self.asked.shape))

    def surplus(self, price: np.ndarray) -> float:
        return float((self._offered * (self._priority - self._cheapest(price)).clip(0)).sum())

    def reached(self, rates: np.ndarray) -> float:
        return float(self._priority @ _sent(self._offered, rates, self._life))

    def precision(self, value: float) -> float:
        return PRECISION * value

    def step(self, price: np.ndarray, rates: np.ndarray) -> np.ndarray:
        typical = rates.mean() or 1.0
        return np.maximum(price, LEAST_STEP * self._priority) / typical

    def bid(self, level: np.ndarray, step: np.ndarray) -> None:
        batches = (self._slot, self._user, self._size, self._bought)
        _fill_cheapest_slots(*batches, self._priority, self.asked, level, step)

    def price_at(self, level: np.ndarray) -> np.ndarray:
        """Each price is lowered to the most that a batch which can use it pays anywhere."""
        from scipy.ndimage import maximum_filter1d  # slow to import

        paid = self._cheapest(level.clip(0, self._priority)) * (self._offered > 0)
        return maximum_filter1d(paid, self._life, 0, mode="constant", origin=(self._life - 1) // 2)

    def _cheapest(self, price: np.ndarray) -> np.ndarray:
        from scipy.ndimage import minimum_filter1d

        return minimum_filter1d(price, self._life, 0, mode="nearest", origin=-(self._life // 2))


def offered_rates(scenario: Scenario, episode: Episode, n_slots: int | None = None) -> np.ndarray:
    """The rate that would carry each slot's arrivals at once, dropped ones included: (T, U)."""
    traffic = Queues(scenario, [episode])
    offered_bits = np.empty((n_slots or scenario.episode_slots, scenario.sizes.n_users))
    for row in offered_bits:
        row[:] = traffic.offered_bits[0]
        traffic.serve(np.zeros_like(traffic.weight))
    return offered_bits / (scenario.bandwidth_hz * scenario.slot_duration_s)


@kernel
def _sent(offered: np.ndarray, rates: np.ndarray, life: int) -> np.ndarray:
    """What each user sends in all, oldest first, from a buffer without a limit."""
    n_slots, n_users = offered.shape
    sent = np.zeros(n_users)
    for u in range(n_users):
        queued = recent = 0.0  # the latter was offered within the deadline
        for t in range(n_slots):
            recent += offered[t, u] - (offered[t - life, u] if t >= life else 0.0)
            queued = min(queued + offered[t, u], recent)
            sent[u] += min(queued, rates[t, u])
            queued = max(queued - rates[t, u], 0.0)
    return sent


@kernel
def _fill_cheapest_slots(
    slot: np.ndarray,
    user: np.ndarray,
    size: np.ndarray,
    bought: np.ndarray,
    priority: np.ndarray,
    asked: np.ndarray,
    level: np.ndarray,
    step: np.ndarray,
) -> None:
    """Water-filling: each batch in turn raises its lowest prices, at most to its priority."""
    for batch in range(len(size)):
        first, u = slot[batch], user[batch]
        slots = range(first, min(first + bought.shape[1], len(level)))
        for t in slots:
            asked[t, u] -= bought[batch, t - first]
            level[t, u] -= bought[batch, t - first] * step[t, u]
        water = priority[u]
        for _ in slots:  # Newton's method, which leaves a slot dry with each step but its last
            excess, width = -size[batch], 0.0
            for t in slots:
                if level[t, u] < water:
                    excess += (water - level[t, u]) / step[t, u]
                    width += 1 / step[t, u]
            if excess <= 1e-9 * size[batch]:
                break
            water -= excess / width
        for t in slots:
            bought[batch, t - first] = max(water - level[t, u], 0.0) / step[t, u]
            asked[t, u] += bought[batch, t - first]
            level[t, u] = max(level[t, u], water)
