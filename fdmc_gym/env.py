"""The single Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from . import checks
from .episodes import EpisodeSequence
from .problem import Allocation, Slot
from .render import RENDER_METADATA, Viewer
from .scenario import make_scenario
from .simulator import Simulator


class FdmcEnv(gym.Env[np.ndarray, np.ndarray]):
    """Allocate power and subcarriers in a full-duplex cell, one slot per step.

    Action
        For each subcarrier, a score for each user and two power levels, all in [-1, 1].
        Every action is feasible. See `encode_action` and `decode_action`.
    Observation
        The reported gains, log-scaled, then the users' weights. See `decode_observation`.
    Reward
        The weighted sum throughput in bit/s/Hz, unless the `demand` keyword sets another.
    Start
        Users are dropped at random. `options={"split": "test", "episode": 7}` picks a fixed
        evaluation episode.
    End
        Truncated after `episode_slots` steps. Never terminated.
    Arguments
        `preset` is the id whose values apply. The keywords are in docs/environments.md.
    """

    metadata = RENDER_METADATA

    def __init__(
        self, *, preset: str = "FDMC-v0", render_mode: str | None = None, **keywords: Any
    ) -> None:
        self.scenario = make_scenario(preset, keywords)
        self.render_mode = render_mode
        self._viewer = Viewer(render_mode)
        self._simulator = Simulator(self.scenario, batch_size=1)
        self._episodes = EpisodeSequence()
        self.observation_space = self._simulator.observations.space()
        self.action_space = self._simulator.actions.space()

    @property
    def slot(self) -> Slot:
        """The true Slot that the next step is scored on."""
        return self._simulator.slot(0)

    def decode_observation(self, observation: np.ndarray) -> Slot:
        """The Slot as reported, which differs from the true one if reports are stale or noisy."""
        return self._simulator.observations.decode(observation)

    def encode_action(self, allocation: Allocation) -> np.ndarray:
        """The action that plays this feasible allocation."""
        return self._simulator.actions.encode(allocation)

    def decode_action(self, action: np.ndarray) -> Allocation:
        """The feasible allocation that this action plays."""
        return self._simulator.actions.decode(action)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        episode = self._episodes.next(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        observation = self._simulator.reset([episode])[0]
        if self.render_mode == "human":
            self.render()
        return observation, {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        action = checks.real_array("action", action, self.action_space.shape)
        observations, rewards, infos = self._simulator.step(action[None])
        if self.render_mode == "human":
            self.render()
        truncated = self._simulator.truncated
        return observations[0], rewards.item(), False, truncated, info_of_row(infos, 0)

    def render(self) -> Any:
        return self._viewer.render(self._simulator, row=0)

    def close(self) -> None:
        self._viewer.close()


def info_of_row(infos: dict[str, np.ndarray], row: int) -> dict[str, Any]:
    return {key: value[row] if value.ndim > 1 else value.item(row) for key, value in infos.items()}


def unwrap(env: Any) -> FdmcEnv:
    """The FdmcEnv under a stack of wrappers."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, FdmcEnv):
        raise TypeError(f'env must come from gym.make("FDMC-..."), not be a {type(env).__name__}.')
    return inner
