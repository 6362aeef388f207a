"""A Stable-Baselines3 VecEnv on the batched core."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from fdmc_gym import checks
from fdmc_gym.env import info_of_row
from fdmc_gym.episodes import EpisodeSequence
from fdmc_gym.render import RENDER_METADATA, Viewer
from fdmc_gym.scenario import make_scenario
from fdmc_gym.simulator import Simulator
from fdmc_gym.vector import MAX_ENVS, member_of_row


class FdmcVecEnv(VecEnv):
    """`n_envs` environments of one id. Keywords are those of `gym.make`.

    After `seed(s)`, sub-environment i plays the episodes of a single environment seeded with
    s + i. Wrap it in `VecMonitor` for episode statistics.
    """

    def __init__(
        self, env_id: str, n_envs: int = 1, *, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self.scenario = make_scenario(env_id, keywords)
        self._viewer = Viewer(render_mode)
        self._simulator = Simulator(self.scenario, checks.integer("n_envs", n_envs, 1, MAX_ENVS))
        self._episodes = [EpisodeSequence() for _ in range(n_envs)]
        simulator = self._simulator
        super().__init__(n_envs, simulator.observations.space(), simulator.actions.space())
        self.metadata = dict(RENDER_METADATA)

    def reset(self) -> np.ndarray:
        starts = zip(self._episodes, self._seeds, self._options, strict=True)
        episodes = [sequence.next(seed, options) for sequence, seed, options in starts]
        self._reset_seeds()
        self._reset_options()
        return self._simulator.reset(episodes)

    def step_async(self, actions: np.ndarray) -> None:
        shape = (self.num_envs, self._simulator.actions.size)
        self._actions = checks.real_array("actions", actions, shape)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, batched = self._simulator.step(self._actions)
        done = self._simulator.truncated
        infos = [
            info_of_row(batched, i) | {"TimeLimit.truncated": done} for i in range(self.num_envs)
        ]
        if done:
            for info, last in zip(infos, observations, strict=True):
                info["terminal_observation"] = last
            observations = self._simulator.reset([sequence.next() for sequence in self._episodes])
        return observations, rewards.astype(np.float32), np.full(self.num_envs, done), infos

    def close(self) -> None:
        self._viewer.close()

    def render(self, mode: str | None = None) -> np.ndarray | None:
        if self.render_mode == "human":  # the base class would need OpenCV
            return self._viewer.render(self._simulator, row=0)
        return super().render(mode)

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self._viewer.render(self._simulator, row) for row in range(self.num_envs)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._get_indices(indices)
        return [member_of_row(self._simulator, self._viewer, attr_name, row) for row in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"{attr_name} cannot be set: a scenario is fixed when it is made.")

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        methods = self.get_attr(method_name, indices)
        return [method(*method_args, **method_kwargs) for method in methods]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
