"""What the simulators of a cell and of a network share: B episodes that advance in step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from ..encoding import ActionCoder, Decision, ObservationCoder
from ..episodes import Episode
from ..objectives.base import Info
from ..parameters import Scenario

MAX_STORED_VALUES = 2**29


@cache
def keep_freed_blocks() -> None:
    """Raise glibc's mmap threshold, by allocating and freeing one large array.

    After that it keeps freed memory for reuse. Until then it hands each block of gains back to the
    system, and fetching those pages again takes a third of a step.
    """
    np.empty(2**23, dtype=np.uint8)


class Core(ABC):
    """Decodes actions, scores them and keeps the users' state. A subclass supplies the channel.

    Environment b depends on its own episode and actions alone, whatever the size of the batch.

    The coders are one cell's. The users and the decision have a row for each cell of each
    environment.
    """

    channel: Any

    def __init__(self, scenario: Scenario, batch_size: int, observations: ObservationCoder) -> None:
        self.scenario = scenario
        self.batch_size = batch_size
        self.sizes = sizes = scenario.sizes
        self.curve = scenario.curve
        self.observations = observations
        self.actions = ActionCoder(scenario)
        self.slot_index: int | None = None
        self.last_decision: Decision | None = None
        self._n_cells = math.prod(scenario.cell_axis)
        self._ones = np.ones(sizes.n_subcarriers)
        rows = np.arange(batch_size * self._n_cells)[:, None]
        # Added to a link's user, this gives its index in a flattened array (rows, U).
        self._user_offset = np.array([0, sizes.n_downlink])[:, None, None] + rows * sizes.n_users

    @property
    def truncated(self) -> bool:
        return self.slot_index == self.scenario.episode_slots

    def spaces(self) -> tuple[Box, Box]:
        """One environment's observations and actions."""
        cells = (*self.scenario.cell_axis, 1)
        observation, action = (
            Box(np.tile(space.low, cells), np.tile(space.high, cells))
            for space in (self.observations.space(), self.actions.space())
        )
        return observation, action

    def reset(self, episodes: Sequence[Episode]) -> np.ndarray:
        """Start these episodes and return their first observations."""
        keep_freed_blocks()
        self.scenario.objective.check_unchanged()
        cells = [e._replace(cell=cell) for e in episodes for cell in range(self._n_cells)]
        self.users = self.scenario.objective.start(self.scenario, cells)
        self.last_decision = None
        self.slot_index = 0
        return self._start(episodes)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, Info]:
        """Play one slot. Returns the next observations, the rewards and the infos."""
        if self.slot_index is None or self.truncated:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        self.last_decision = self.actions.decode_batch(actions.reshape(-1, self.actions.size))
        self.slot_index += 1
        if self.truncated:
            self.scenario.objective.check_unchanged()
        return self._play(self.last_decision, self.slot_index)

    def check_started(self) -> None:
        if self.slot_index is None:
            raise ResetNeeded("There is no slot yet. Call reset() first.")

    def decode_observation(self, observation: Any) -> Any:
        return self.observations.decode(observation)

    def encode_action(self, allocation: Any) -> np.ndarray:
        return self.actions.encode(allocation)

    def decode_action(self, action: Any) -> Any:
        return self.actions.decode(action)

    def link_rates(self, user: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        return self.curve.rate(self.link_sinr(user, power_w))

    def user_positions_m(self, row: int) -> np.ndarray | None:
        """x and y, (*cell_axis, U, 2). A trace has none."""
        self.check_started()
        places = self.channel.positions_m
        return None if places is None else np.stack([places[row].real, places[row].imag], axis=-1)

    @abstractmethod
    def slot(self, row: int) -> Any:
        """The true problem that the next step of that environment is scored on."""

    @abstractmethod
    def true_gains(self) -> np.ndarray:
        """The gains of the current slot, with the batch first."""

    @abstractmethod
    def link_sinr(self, user: np.ndarray, power_w: np.ndarray) -> np.ndarray:
        """The SINRs of links (2, ..., B, *cell_axis, N) on the true channel of the current slot."""

    @abstractmethod
    def _start(self, episodes: Sequence[Episode]) -> np.ndarray:
        """Draw the channels, and return the first observations."""

    @abstractmethod
    def _play(self, decision: Decision, next_slot: int) -> tuple[np.ndarray, np.ndarray, Info]:
        """Score the current slot, and enter the next."""

    def _user_rates(self, decision: Decision, rate: np.ndarray) -> np.ndarray:
        """From the links' rates to each user's, in bit/s/Hz of the whole band: (rows, U)."""
        owner = (decision.user + self._user_offset).ravel()
        user_rate: np.ndarray = np.bincount(owner, rate.ravel(), self.users.weight.size)
        return user_rate.reshape(self.users.weight.shape) * (1 / self.sizes.n_subcarriers)

    def _info(
        self, decision: Decision, sinr: np.ndarray, rate: np.ndarray, user_rate: np.ndarray
    ) -> Info:
        n, k, _ = self.sizes
        self.last_rate = user_rate.copy()  # for the picture
        both_on = np.logical_and(decision.power_w[0], decision.power_w[1])
        return {
            "downlink_rate": user_rate[:, :k],
            "uplink_rate": user_rate[:, k:],
            "subcarrier_rate": rate[0] + rate[1],
            "bs_power_w": decision.spent_w[:, 0],
            "uplink_power_w": decision.spent_w[:, 1:],
            "full_duplex_share": both_on @ self._ones / n,
            "downlink_sinr": sinr[0],
            "uplink_sinr": sinr[1],
        }


def check_memory(scenario: Scenario, batch_size: int, channel_values: int, advice: str) -> None:
    """Refuse a batch that is too large, given what one environment stores of its channel."""
    n_users = math.prod(scenario.cell_axis) * scenario.sizes.n_users
    values = channel_values + n_users * scenario.objective.stored_values()
    if values * batch_size > MAX_STORED_VALUES:
        raise ValueError(
            f"The channel's state would be {values * batch_size:,} values, over the limit "
            f"of {MAX_STORED_VALUES:,}. {advice}"
        )
