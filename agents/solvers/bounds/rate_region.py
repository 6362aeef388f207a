"""An episode's true channel as a seller of rates, at a price for each user in each slot.

Prices are (T, U), or (1, U) where they hold for the whole episode.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from fdmc_gym.encoding import ObservationCoder
from fdmc_gym.episodes import Episode
from fdmc_gym.parameters import Scenario
from fdmc_gym.problem import Slot, user_rates
from fdmc_gym.recording import true_gains
from fdmc_gym.simulator.core import MAX_STORED_VALUES

from ..slot.sca import sca
from .slot import upper_bound

MAX_KEPT_GAINS = MAX_STORED_VALUES // 8  # a longer episode is drawn again for each pass


class RateRegion:
    def __init__(self, scenario: Scenario, episode: Episode) -> None:
        self._scenario, self._episode = scenario, episode
        self._coder = ObservationCoder(scenario)
        self.shape = (scenario.episode_slots, scenario.sizes.n_users)
        self._kept: list[np.ndarray] = []
        if scenario.episode_slots * scenario.sizes.n_gains <= MAX_KEPT_GAINS:
            self._kept = list(true_gains(scenario, episode))

    def ceiling(self, price: np.ndarray) -> float:
        """No allocations of the slots earn more, in sum."""
        return float(sum(scale * upper_bound(slot) for _, slot, scale in self._slots(price)))

    def rates(self, price: np.ndarray) -> np.ndarray:
        """What `sca` gives each user in each slot, with the prices as weights: (T, U)."""
        rates = np.zeros(self.shape)
        for t, slot, _ in self._slots(price):
            rates[t] = user_rates(slot, sca(slot))
        return rates

    def slots(self, weight: np.ndarray) -> Iterator[Slot]:
        return (self._coder.slot(gains, weight) for gains in self._gains())

    def _gains(self) -> Iterable[np.ndarray]:
        return self._kept or true_gains(self._scenario, self._episode)

    def _slots(self, price: np.ndarray) -> Iterator[tuple[int, Slot, float]]:
        """Each slot in which anything has a price, and what its weights were divided by."""
        price = np.broadcast_to(price, self.shape)
        for t, gains in enumerate(self._gains()):
            if scale := price[t].max():
                yield t, self._coder.slot(gains, price[t] / scale), scale
