"""What a cell of a network observes: a single cell's part, the interference and its price."""

from typing import Any

import numpy as np

from ..encoding import ObservationCoder, from_log_scale, to_log_scale
from ..parameters import Scenario
from ..problem import MAX_GAIN
from ..sizes import pack

NEIGHBOUR_NAMES = ("interference", "tax")


class NetworkObservationCoder(ObservationCoder):
    """Its inherited methods read the single-cell part. Observations are (..., D)."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        n, k, j = self.sizes
        self._cell_end = self.size
        self._interference_end = self._cell_end + n * (1 + k)
        self.size = self._interference_end + n * (1 + j)
        user = 1 + np.arange(k)  # as receivers; the base station is 0
        self._receiver_of_link = pack(user, np.zeros(j), np.tile(user, (j, 1)), np.zeros(()))
        self._receiver_of_link = self._receiver_of_link.astype(np.intp)

    def cell_part(self, observation: Any) -> Any:
        """A view that any policy for a single cell can act on."""
        return observation[..., : self._cell_end]

    def split(self, observation: Any) -> tuple[Any, Any]:
        return super().split(self.cell_part(observation))

    def neighbour_parts(self, observation: Any) -> tuple[Any, Any]:
        """Views of the coded interference (..., N, 1 + K) and price (..., N, 1 + J)."""
        batch, (n, k, j) = observation.shape[:-1], self.sizes
        interference = observation[..., self._cell_end : self._interference_end]
        price = observation[..., self._interference_end :]
        return interference.reshape(*batch, n, 1 + k), price.reshape(*batch, n, 1 + j)

    def named_parts(self, observation: Any) -> dict[str, Any]:
        neighbours = zip(NEIGHBOUR_NAMES, self.neighbour_parts(observation), strict=True)
        return super().named_parts(observation) | dict(neighbours)

    def interference(self, observation: np.ndarray) -> np.ndarray:
        """What each receiver heard from other cells in the last slot, over the noise power."""
        return from_log_scale(self.neighbour_parts(observation)[0])

    def price_per_w(self, observation: np.ndarray) -> np.ndarray:
        """The nats that one more watt from each transmitter would have cost the other cells in
        the last slot, on the scale of this observation's weights."""
        return from_log_scale(self.neighbour_parts(observation)[1]) / self.equal_shares_w

    def encode(
        self,
        gains: np.ndarray,
        users: np.ndarray,
        interference: np.ndarray,
        price_per_w: np.ndarray,
    ) -> np.ndarray:
        """Observations (rows, D), from each row's packed gains and what its users show.

        A gain is shown over the noise plus the interference that its receiver last heard.
        """
        gains = gains / (1 + interference).take(self._receiver_of_link, axis=-1)
        price = np.minimum(price_per_w, MAX_GAIN) * self.equal_shares_w
        parts = (
            self.encode_gains(gains),
            users,
            to_log_scale(interference.copy(), quick=True),
            to_log_scale(price.astype(np.float32), quick=True),
        )
        return np.concatenate([p.reshape(len(users), -1) for p in parts], axis=1, dtype=np.float32)


def observation_coder(scenario: Scenario) -> ObservationCoder:
    """The coder of one cell's observation, alone or in a network."""
    return (NetworkObservationCoder if scenario.cell_axis else ObservationCoder)(scenario)
