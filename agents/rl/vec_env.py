"""A Stable-Baselines3 VecEnv on the batched core."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from fdmc_gym import checks
from fdmc_gym.batch import MAX_ENVS, Batch, ViewOfBatch, info_of_row
from fdmc_gym.render import RENDER_METADATA
from fdmc_gym.scenario import make_scenario


class FdmcVecEnv(ViewOfBatch, VecEnv):
    """`n_envs` environments of the id `env_id`.

    `render_mode`, `split`, `spread`, `max_episode_steps` and the other `keywords` are those of
    `gym.make_vec`, in docs/environments.md. Observations and actions have a row for each.

    After `seed(s)`, environment i plays the episodes of a single environment seeded with s + i.
    A network takes a row for each of its C cells, so that one policy learns to act in them all:
    row i C + c is cell c of environment i. Wrap it in `VecMonitor` for episode statistics.
    """

    def __init__(
        self,
        env_id: str,
        n_envs: int = 1,
        *,
        render_mode: str | None = None,
        split: str = "train",
        spread: bool | None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        scenario = make_scenario(env_id, keywords)
        self._n_envs = checks.integer("n_envs", n_envs, 1, MAX_ENVS)
        self._n_cells = math.prod(scenario.cell_axis)
        self._batch = Batch(scenario, self._n_envs, render_mode, split, spread, max_episode_steps)
        self._simulator = simulator = self._batch.simulator
        rows = self._n_envs * self._n_cells
        super().__init__(rows, simulator.observations.space(), simulator.actions.space())
        self.metadata = dict(RENDER_METADATA)

    def reset(self) -> np.ndarray:
        observations = self._batch.reset(self._seeds[: self._n_envs], self._options_of_each_env())
        self._reset_seeds()
        self._reset_options()
        return self._as_rows(observations)

    def step_async(self, actions: np.ndarray) -> None:
        shape = (self.num_envs, self._simulator.actions.size)
        self._actions = checks.real_array("actions", actions, shape)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, batched = self._simulator.step(self._actions)
        batched = {key: self._as_rows(value) for key, value in batched.items()}
        observations, rewards = self._as_rows(observations), batched.get("cell_reward", rewards)
        done = self._batch.truncated
        infos = [
            info_of_row(batched, i) | {"TimeLimit.truncated": done} for i in range(self.num_envs)
        ]
        if done:
            for info, last in zip(infos, observations, strict=True):
                info["terminal_observation"] = last
            nothing = [None] * self._n_envs
            observations = self._as_rows(self._batch.reset(nothing, nothing))
        return observations, rewards.astype(np.float32), np.full(self.num_envs, done), infos

    def close(self) -> None:
        self._batch.viewer.close()

    def render(self, mode: str | None = None) -> np.ndarray | None:
        if self.render_mode == "human":  # the base class would need OpenCV
            return self._batch.render()
        return super().render(mode)

    def get_images(self) -> Sequence[np.ndarray | None]:
        return [self._batch.render(env) for env in range(self._n_envs)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows = self._get_indices(indices)
        return [self._batch.member(attr_name, row // self._n_cells) for row in rows]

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

    def _as_rows(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(self.num_envs, *array.shape[1 + len(self.scenario.cell_axis) :])

    def _options_of_each_env(self) -> list[Any]:
        """`set_options` may have given a dict for each environment, or for each row."""
        if len(self._options) == self._n_envs:
            return self._options
        options = self._options[:: self._n_cells]
        repeated = [own for own in options for _ in range(self._n_cells)]
        if len(options) != self._n_envs or repeated != self._options:
            raise ValueError(
                f"set_options takes one dict, or one for each of {self._n_envs} environments."
            )
        return options
