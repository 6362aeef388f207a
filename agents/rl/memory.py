"""What an agent keeps from slot to slot. It comes from its own observations and actions alone.

A memory's state is one array, (rows, size), which is all zeros when an episode starts.
"""

import numpy as np

from fdmc_gym.link import coded
from fdmc_gym.objectives.windows import read_window
from fdmc_gym.scenario import Scenario

from .models.node_inputs import Reading


class Memory:
    """Of nothing."""

    def __init__(self, scenario: Scenario, features: tuple[str, ...]) -> None:
        self._sizes = scenario.sizes
        self.reading = Reading(len(features))  # of what `recall` gives
        self.size = 0

    def blank(self, rows: int) -> np.ndarray:
        return np.zeros((rows, self.size), dtype=np.float32)

    def recall(self, observations: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The observations with `size` more values behind each."""
        return np.hstack([observations, state]) if self.size else observations

    def after(self, observations: np.ndarray, state: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The next state."""
        return state

    def _levels(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each user's power level, from 0 (off) to 2: (rows, N, K) and (rows, N, J)."""
        n, k, j = self._sizes
        rows = actions[:, : n * (k + j + 2)].reshape(len(actions), n, -1).clip(-1, 1)
        downlink, uplink = rows[..., :k] > 0, rows[..., k:-2] > 0
        return downlink * (1 + rows[..., -2:-1]), uplink * (1 + rows[..., -1:])


class NeighbourMemory(Memory):
    """Two more maps: the running mean of the interference and prices that the cell saw, and what it
    did itself. Its neighbours have answered that, so it is the key to their next move."""

    def __init__(self, scenario: Scenario, features: tuple[str, ...]) -> None:
        super().__init__(scenario, features)
        self._map_size = self._sizes.n_subcarriers * (self._sizes.n_users + 2)
        self.reading, self.size = self.reading._replace(n_maps=3), 2 * self._map_size

    def after(self, observations: np.ndarray, state: np.ndarray, actions: np.ndarray) -> np.ndarray:
        downlink, uplink = self._levels(actions)
        listened = np.concatenate([uplink.any(axis=2, keepdims=True), downlink > 0], axis=2)
        sent = np.concatenate([downlink.sum(axis=2, keepdims=True), uplink], axis=2)
        seen = observations[:, -self._map_size :]
        averaged = np.hstack([seen, listened.reshape(len(state), -1)])
        averaged += state[:, : averaged.shape[1]]
        return np.hstack([averaged, sent.reshape(len(state), -1)], dtype=np.float32) / 2


class QueueMemory(Memory):
    """Three more features of each user: how its backlog has changed and what it was last given,
    which tell a burst, and how near the episode's end is, after which nothing can be sent."""

    def __init__(self, scenario: Scenario, features: tuple[str, ...]) -> None:
        super().__init__(scenario, features)
        self._episode_slots, n_users = scenario.episode_slots, self._sizes.n_users
        self._backlog = slice(self._sizes.n_gains + n_users, self._sizes.n_gains + 2 * n_users)
        self.reading, self.size = Reading(self.reading.n_features + 3), 3 * n_users

    def recall(self, observations: np.ndarray, state: np.ndarray) -> np.ndarray:
        backlog, given, played = np.split(state, 3, axis=1)
        ending = 3 * 0.8 ** (self._episode_slots - 1 - played)
        return np.hstack([observations, observations[:, self._backlog] - backlog, given, ending])

    def after(self, observations: np.ndarray, state: np.ndarray, actions: np.ndarray) -> np.ndarray:
        n_users = self._sizes.n_users
        given = np.log1p(np.concatenate(self._levels(actions), axis=2).mean(axis=1) * n_users)
        played = (state[:, -n_users:] + 1) % self._episode_slots
        return np.hstack([observations[:, self._backlog], given, played], dtype=np.float32)


class AckMemory(Memory):
    """Two maps of where each user's blocks got through (+1) or were lost (-1): a fading sum, and
    the last slot. An acknowledgement can be newer than the channel's reports."""

    def __init__(self, scenario: Scenario, features: tuple[str, ...]) -> None:
        super().__init__(scenario, features + coded.FEATURES)
        self.reading = self.reading._replace(n_link_maps=2, coded=scenario.curve)
        self.size = 2 * self._sizes.n_users * self._sizes.n_subcarriers

    def recall(self, observations: np.ndarray, state: np.ndarray) -> np.ndarray:
        return np.hstack([observations, *self._outcomes(observations, state)])

    def after(self, observations: np.ndarray, state: np.ndarray, actions: np.ndarray) -> np.ndarray:
        earlier, last = self._outcomes(observations, state)
        held = np.concatenate(self._levels(actions), axis=2).swapaxes(1, 2) > 0
        return np.hstack([0.6 * earlier + last, held.reshape(len(state), -1)], dtype=np.float32)

    def _outcomes(self, observations: np.ndarray, state: np.ndarray) -> list[np.ndarray]:
        earlier, held = np.split(state, 2, axis=1)
        ack = observations[:, -self._sizes.n_users :].repeat(self._sizes.n_subcarriers, axis=1)
        return [earlier, held * (2 * ack - 1)]


class WindowMemory(Memory):
    """Whether a user should wait for a better slot: its mean gain so far, what it still needs in
    this window, and how its gain on each subcarrier has changed since the last slot. The state
    holds the mean, the last gains and the number of slots seen."""

    def __init__(self, scenario: Scenario, features: tuple[str, ...]) -> None:
        super().__init__(scenario, features)
        self.reading = Reading(len(features) + 6, n_link_maps=1)
        self.size = self._sizes.n_users * (6 + self._sizes.n_subcarriers)
        self._window_slots, self._needed = scenario.window_slots, scenario.objective.needed_rate

    def blank(self, rows: int) -> np.ndarray:
        return super().blank(rows)[:, 4 * self._sizes.n_users :]

    def recall(self, observations: np.ndarray, state: np.ndarray) -> np.ndarray:
        mean, gain, seen = self._parts(self.after(observations, state, state))
        change = (gain - self._parts(state)[1]) * (seen[:, :1] > 1)
        parts = 4 * mean - 3, 2 / seen, *self._shortfall(observations), 6 * change
        return np.hstack([observations, *parts], dtype=np.float32)

    def _shortfall(self, observations: np.ndarray) -> list[np.ndarray]:
        """The rate that is still needed: in all, for each slot that is left, and whether any is.
        And how near the window's end is."""
        n_users, window = self._sizes.n_users, self._window_slots
        observed = observations[:, self._sizes.n_gains :].reshape(len(observations), -1, n_users)
        received, slots_served = zip(*(read_window(own, window) for own in observed), strict=True)
        owed = np.maximum(window * np.asarray(self._needed) - received, 0)
        left = np.repeat(window - np.array(slots_served)[:, None], n_users, axis=1)
        return [np.log1p(2 * owed), np.log1p(owed / left * n_users), np.tanh(20 * owed), 3 / left]

    def after(self, observations: np.ndarray, state: np.ndarray, actions: np.ndarray) -> np.ndarray:
        (mean, _, seen), sizes = self._parts(state), self._sizes
        gains = observations[:, : sizes.n_gains].reshape(len(state), sizes.n_subcarriers, -1)
        gain = gains[..., : sizes.n_users].swapaxes(1, 2)
        mean = mean + (gain.mean(axis=2) - mean) / (seen + 1)
        return np.hstack([mean, gain.reshape(len(state), -1), seen + 1], dtype=np.float32)

    def _parts(self, state: np.ndarray) -> list[np.ndarray]:
        return np.split(state, [self._sizes.n_users, -self._sizes.n_users], axis=1)


def memory_class(
    model: str, features: tuple[str, ...], is_network: bool, is_coded: bool, has_windows: bool
) -> type[Memory]:
    """For a shared model of that name, which was trained on those features of the objective."""
    if is_network or is_coded:
        return NeighbourMemory if is_network else AckMemory
    if model == "lean" and has_windows and features:
        return WindowMemory
    return QueueMemory if model == "lean" and "backlog" in features else Memory


def make_memory(scenario: Scenario, model: str, features: tuple[str, ...]) -> Memory:
    traits = bool(scenario.cell_axis), scenario.is_coded, scenario.window_slots > 1
    return memory_class(model, features, *traits)(scenario, features)
