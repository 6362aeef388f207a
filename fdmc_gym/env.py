"""The single Gymnasium environment."""

import inspect
from copy import deepcopy
from types import FrameType
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from . import checks
from .batch import Batch, GymnasiumView, info_of_row
from .episodes import Episode
from .objectives.base import Users
from .objectives.windows import check_time_limit
from .render import RENDER_METADATA
from .scenario import Scenario, make_scenario


class FdmcEnv(GymnasiumView, gym.Env[np.ndarray, np.ndarray]):
    """Allocate power and subcarriers in a full-duplex cell, one slot per step.

    Action
        For each subcarrier, a score for each user and two power levels, all in [-1, 1].
        Every action is feasible. See `encode_action` and `decode_action`.
    Observation
        The reported gains, log-scaled, then the users' weights. See `decode_observation`.
    Reward
        The weighted sum throughput in bit/s/Hz, unless the `objective` keyword sets another.
    Start
        Users are dropped at random. `options={"split": "test", "episode": 7}` picks a fixed
        evaluation episode.
    End
        Truncated after `episode_slots` steps. Never terminated.
    Arguments
        `preset` is the id whose values apply, and `split` is where a plain `reset` takes its
        episodes. `render_mode` is "rgb_array" or "human". The `keywords`, with their units, are in
        docs/environments.md.

    In a network, observations, actions and infos have a row for each cell, `slot` is a
    NetworkSlot, and the reward is the mean of the cells'. See docs/network-environment.md.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        *,
        preset: str | Scenario = "FDMC-v0",
        render_mode: str | None = None,
        split: str = "train",
        **keywords: Any,
    ) -> None:
        self.render_mode = render_mode
        self._batch = Batch(make_scenario(preset, keywords), 1, render_mode, split)
        self._simulator = self._batch.simulator
        if self.scenario.window_slots > 1:
            check_time_limit(self.scenario, _limit_of_make(inspect.currentframe()))
        self.observation_space, self.action_space = self._simulator.spaces()

    @property
    def _pickled_scenario(self) -> bytes:
        """For `get_attr` from another process, whose plain pickle dies on a user's lambda."""
        import cloudpickle

        return cloudpickle.dumps(self.scenario)

    @property
    def user_positions_m(self) -> np.ndarray | None:
        """This episode's x and y, (K + J, 2), with the downlink users first. A trace has none."""
        return self._simulator.user_positions_m(0)

    @property
    def slot(self) -> Any:
        """The true Slot, or NetworkSlot, that the next step is scored on."""
        return self._batch.slot(0)

    @property
    def demand(self) -> Users:
        """The live state of the objective's users, with a row for each cell."""
        self._simulator.check_started()
        return self._simulator.users

    def decode_observation(self, observation: np.ndarray) -> Any:
        """The Slot as reported, which differs from the true one if reports are stale or noisy.

        Here and in the next two methods, a network has a list with one entry for each cell.
        """
        return self._simulator.decode_observation(observation)

    def encode_action(self, allocation: Any) -> np.ndarray:
        """The action that plays this feasible Allocation."""
        return self._simulator.encode_action(allocation)

    def decode_action(self, action: np.ndarray) -> Any:
        """The feasible Allocation that this action plays."""
        return self._simulator.decode_action(action)

    def next_episode(self, seed: int | None = None, options: Any = None) -> Episode:
        """What `reset` would play with these arguments. The environment is not changed."""
        sequence, rng = deepcopy((self._batch.sequences[0], self.np_random))
        return sequence.next(seed, options, rng)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observation = self._batch.reset([seed], [options], self.np_random)[0]
        super().reset(seed=None if seed is None else int(seed))
        self._batch.show()
        return observation, {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        action = checks.real_array("action", action, self.action_space.shape)
        observations, rewards, infos = self._simulator.step(action)
        self._batch.show()
        truncated = self._simulator.truncated
        return observations[0], rewards.item(), False, truncated, info_of_row(infos, 0)

    def render(self) -> Any:
        return self._batch.render()

    def close(self) -> None:
        self._batch.viewer.close()


class OneCell(FdmcEnv):
    """What a policy is built from: the scenario, the coders and one cell's spaces. It cannot be
    played, so a policy cannot read the true channel from it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(preset=scenario)
        self.observation_space = self._simulator.observations.space()
        self.action_space = self._simulator.actions.space()

    def reset(self, **arguments: Any) -> NoReturn:
        raise RuntimeError(
            "This env only describes one cell to its policy, and cannot be played. "
            "To play or train, make your own with gym.make."
        )

    def step(self, action: np.ndarray) -> NoReturn:
        self.reset()


def _limit_of_make(frame: FrameType | None) -> int | None:
    """The `max_episode_steps` of the `gym.make` that runs this constructor, if one does.

    Gymnasium tells an environment nothing of it, and only wraps it in a TimeLimit afterwards.
    """
    while frame and frame.f_code.co_name == "__init__":
        frame = frame.f_back
    if frame is None or frame.f_code is not gym.make.__code__:
        return None
    registered = getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None)
    return frame.f_locals.get("max_episode_steps") or registered


def make_env(scenario: Scenario) -> FdmcEnv:
    return FdmcEnv(preset=scenario)


def unwrap(env: Any) -> FdmcEnv:
    """The FdmcEnv under a stack of wrappers."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, FdmcEnv):
        raise TypeError(f'env must come from gym.make("FDMC-..."), not be a {type(env).__name__}.')
    return inner
