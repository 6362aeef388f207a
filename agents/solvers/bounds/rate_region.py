"""The slots' side of the episode's dual problem: what their rates can earn at given prices.

The slots are those of the true channel. Prices are (windows, U), with a row for each of the equal
windows that the slots are cut into.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.episodes import Episode
from fdmc_gym.objectives.concave import MAX_RATE, ConcaveUtility, PowerCost
from fdmc_gym.parameters import Scenario
from fdmc_gym.problem import MAX_GAIN, Allocation, Slot, user_rates
from fdmc_gym.recording import true_gains
from fdmc_gym.simulator.core import MAX_STORED_VALUES

from ..concave.reward import maximise_reward
from ..slot.sca import sca
from .reward import reward_bound
from .slot import upper_bound

MAX_KEPT_GAINS = MAX_STORED_VALUES // 8  # a longer episode is drawn again for each pass
LEAST_SPREAD = 0.35  # of a user's gain across the band, over its mean


class RateRegion:
    """Of the episode's first `n_slots`, by default all. They pay the objective's price on power."""

    def __init__(self, scenario: Scenario, episode: Episode, n_slots: int | None = None) -> None:
        self._scenario, self._episode = scenario, episode
        self._coder = ObservationCoder(scenario)
        self._price_per_w = scenario.objective.power_cost.per_w
        self.shape = (n_slots or scenario.episode_slots, scenario.sizes.n_users)
        self._rng = np.random.default_rng(0)
        self._kept: list[np.ndarray] = []
        if self.shape[0] * scenario.sizes.n_gains <= MAX_KEPT_GAINS:
            self._kept = list(self._gains())

    def most_earned(self, price: np.ndarray) -> float:
        """No allocations of the slots earn more, in sum."""
        slots = self._priced_slots(price)
        return float(
            sum(scale * _bound(slot, self._price_per_w / scale) for _, slot, scale in slots)
        )

    def supply(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates that earn about the most, (T, U), and the cost of their power, (T,)."""
        rates, power_costs = np.zeros(self.shape), np.zeros(self.shape[0])
        for t, slot, scale in self._priced_slots(price):
            allocation = best_net_throughput(self._roughened(slot), self._price_per_w / scale)
            power_w = allocation.downlink_power_w.sum() + allocation.uplink_power_w.sum()
            rates[t], power_costs[t] = user_rates(slot, allocation), self._price_per_w * power_w
        return rates, power_costs

    def of_each_slot(self, price: np.ndarray) -> np.ndarray:
        """(T, U), from the windows' prices."""
        return price.repeat(self.shape[0] // len(price), axis=0)

    def slots(self, weight: np.ndarray) -> Iterator[Slot]:
        return (self._coder.slot(gains, weight) for gains in self._gains())

    def _roughened(self, slot: Slot) -> Slot:
        """On a flat band every subcarrier would go to the same users, and the search would never
        see the rates of a shared one. So the solver is shown gains with some noise."""
        own = np.hstack([slot.downlink_gain, slot.uplink_gain])
        mean = own.mean(axis=0)
        spread = np.mean(own.std(axis=0)[mean > 0] / mean[mean > 0]) if mean.any() else np.inf
        if spread >= LEAST_SPREAD or slot.n_subcarriers == 1:
            return slot
        own = (own * self._rng.lognormal(0, LEAST_SPREAD - spread, own.shape)).clip(0, MAX_GAIN)
        downlink, uplink = np.split(own, [slot.n_downlink], axis=1)
        return replace(slot, downlink_gain=downlink, uplink_gain=uplink)

    def _gains(self) -> Iterable[np.ndarray]:
        return self._kept or islice(true_gains(self._scenario, self._episode), self.shape[0])

    def _priced_slots(self, price: np.ndarray) -> Iterator[tuple[int, Slot, float]]:
        """Each slot in which anything has a price: its index, the slot with the prices as weights,
        and what they were divided by to make the largest 1."""
        for t, gains in enumerate(self._gains()):
            own = price[t * len(price) // self.shape[0]]
            if scale := own.max():
                yield t, self._coder.slot(gains, own / scale), scale


def best_net_throughput(slot: Slot, price_per_w: float) -> Allocation:
    """`sca` on the slot's weighted sum rate, less a price on its whole power."""
    if not price_per_w:
        return sca(slot)
    return maximise_reward(slot, _weighted_sum(slot), PowerCost(price_per_w))


def _bound(slot: Slot, price_per_w: float) -> float:
    if not price_per_w:
        return upper_bound(slot)
    utility = _weighted_sum(slot)

    def surplus(price: np.ndarray) -> float:
        return MAX_RATE * float(np.maximum(utility.first_slope - price, 0).sum())

    return reward_bound(slot, utility, surplus, PowerCost(price_per_w))


def _weighted_sum(slot: Slot) -> ConcaveUtility:
    return ConcaveUtility.logarithmic(np.concatenate([slot.downlink_weight, slot.uplink_weight]))
