"""A Stable-Baselines3 VecEnv on the batched core."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate
from gymnasium.wrappers.vector import DictInfoToList
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from fdmc_gym import checks
from fdmc_gym.batch import MAX_ENVS, Batch, ViewOfBatch
from fdmc_gym.render import RENDER_METADATA
from fdmc_gym.scenario import make_scenario


class CellRows(ViewOfBatch, VectorEnv):
    """What `wrap` is given: a Gymnasium vector environment with a row for each cell.

    It takes a list of seeds and a list of options, with one of each for each environment.
    """

    # FdmcVecEnv resets as soon as the episodes end, so the next step never has to.
    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, batch: Batch) -> None:
        self._batch, simulator = batch, batch.simulator
        self.num_envs = simulator.batch_size * math.prod(self.scenario.cell_axis)
        self.single_observation_space = simulator.observations.space()
        self.single_action_space = simulator.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        nothing = [None] * self._batch.simulator.batch_size
        return self._as_rows(self._batch.reset(seed or nothing, options or nothing)), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        actions = checks.real_array("actions", actions, self.action_space.shape)
        observations, rewards, infos = self._batch.step(actions)
        infos = {key: self._as_rows(value) for key, value in infos.items()}
        rewards, never = infos.get("cell_reward", rewards), np.zeros(self.num_envs, dtype=bool)
        return self._as_rows(observations), rewards, never, never | self._batch.truncated, infos

    def _as_rows(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(self.num_envs, *array.shape[1 + len(self.scenario.cell_axis) :])


class FdmcVecEnv(ViewOfBatch, VecEnv):
    """`n_envs` environments of the id `env_id`.

    `render_mode`, `split`, `spread`, `max_episode_steps` and the other `keywords` are those of
    `gym.make_vec`, in docs/environments.md. Observations and actions have a row for each.

    After `seed(s)`, environment i plays the episodes of a single environment seeded with s + i.
    A network takes a row for each of its C cells, so that one policy learns to act in them all:
    row i C + c is cell c of environment i. Wrap it in `VecMonitor` for episode statistics.

    `wrap` is applied once, to a Gymnasium vector environment of all the rows. It can be
    `PerSubcarrier`, `DictObservation`, `MultiDiscreteAction`, or a function that applies those or
    any of Gymnasium's vector wrappers.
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
        wrap: Callable[[Any], Any] | None = None,
        **keywords: Any,
    ) -> None:
        scenario = make_scenario(env_id, keywords)
        self._n_envs = checks.integer("n_envs", n_envs, 1, MAX_ENVS)
        self._n_cells = math.prod(scenario.cell_axis)
        self._batch = Batch(scenario, self._n_envs, render_mode, split, spread, max_episode_steps)
        self._rows: Any = DictInfoToList(_wrapped(CellRows(self._batch), wrap))
        spaces = self._rows.single_observation_space, self._rows.single_action_space
        super().__init__(self._rows.num_envs, *spaces)
        self.metadata = dict(RENDER_METADATA)

    def reset(self) -> Any:
        seeds, options = self._seeds[: self._n_envs], self._options_of_each_env()
        observations, _ = self._rows.reset(seed=seeds, options=options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, infos = self._rows.step(self._actions)
        dones = terminated | truncated
        for info, is_cut_off in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            info["TimeLimit.truncated"] = is_cut_off
        if dones.any():
            if not dones.all():
                raise ValueError("wrap ended only some episodes, but all must end together.")
            final = iterate(self._rows.observation_space, observations)
            for info, observation in zip(infos, final, strict=True):
                info["terminal_observation"] = observation
            observations, _ = self._rows.reset()
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self._rows.close()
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


def _wrapped(rows: CellRows, wrap: Callable[[Any], Any] | None) -> VectorEnv:
    if wrap is None:
        return rows
    outer = wrap(rows) if callable(wrap) else None
    if not isinstance(outer, VectorEnv):
        raise TypeError(
            "wrap must take a Gymnasium vector environment and return one, as PerSubcarrier does. "
            "For a wrapper of single environments, use make_vec_env(..., wrapper_class=...)."
        )
    return outer
