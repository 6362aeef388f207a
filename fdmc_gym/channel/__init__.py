"""Where a batch of episodes gets its true gains: a random cell, or a recorded trace."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..episodes import Episode, random_streams
from ..parameters import Scenario
from ..parameters.placement import own_positions_m
from .fading import FADING_MODELS, Streams
from .geometry import drop_users, mean_gains


class Channel(Protocol):
    mean_gain: np.ndarray  # (B, 1, L)
    positions_m: np.ndarray | None  # complex, (B, U)

    def gains(self, slots: range, streams: Streams, out: np.ndarray | None = None) -> np.ndarray:
        """Packed float32 gains, (B, T, N, L). Negative slots come before the episode."""


class RandomChannel:
    """Path loss and shadowing of one drop of users, times fading."""

    def __init__(self, scenario: Scenario, episodes: Sequence[Episode], streams: Streams) -> None:
        n_users, own = scenario.sizes.n_users, scenario.user_positions_m
        positions_m = drop_users(scenario, streams, n_users)  # even if unused, to keep the fading
        if own is not None:
            rngs = random_streams(episodes, "positions")
            positions_m = np.array([own_positions_m(own, n_users, rng) for rng in rngs])
        self.positions_m: np.ndarray | None = positions_m
        self.mean_gain = mean_gains(scenario, positions_m, streams)[:, None]
        self._fading = FADING_MODELS[scenario.fading](scenario, streams)
        # Spelled out over the subcarriers, because NumPy broadcasts short rows slowly.
        self._scale = np.repeat(self.mean_gain, scenario.n_subcarriers, axis=1)[:, None]

    def gains(self, slots: range, streams: Streams, out: np.ndarray | None = None) -> np.ndarray:
        power = self._fading.power(slots, streams)
        return np.multiply(power, self._scale, out=power if out is None else out)


class ReplayedChannel:
    """Episode e starts at slot e * episode_slots of the trace, which repeats when it runs out."""

    def __init__(self, gains: np.ndarray, episode_slots: int, episodes: Sequence[Episode]) -> None:
        self._gains = gains  # (T, N, L)
        self._first = np.array([[e.number * episode_slots % len(gains)] for e in episodes])
        played = range(min(episode_slots, len(gains)))
        self.positions_m: np.ndarray | None = None
        mean_gain = self.gains(played, []).mean(axis=(1, 2), dtype=np.float64)
        self.mean_gain = mean_gain[:, None].astype(np.float32)

    def gains(self, slots: range, streams: Streams, out: np.ndarray | None = None) -> np.ndarray:
        # What precedes an episode in the file may be another drop, so its first slot stands in.
        played = (self._first + np.maximum(slots, 0)) % len(self._gains)
        return self._gains.take(played, axis=0, out=out)


def make_channel(scenario: Scenario, episodes: Sequence[Episode], streams: Streams) -> Channel:
    if scenario.trace is None:
        return RandomChannel(scenario, episodes, streams)
    return ReplayedChannel(scenario.trace.gains, scenario.episode_slots, episodes)
