"""The native Gymnasium vector environment, which `gym.make_vec` returns by default."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from . import checks
from .batch import MAX_ENVS, Batch, GymnasiumView, ViewOfBatch
from .episodes import MAX_SEED, read_options
from .render import RENDER_METADATA
from .scenario import Scenario, make_scenario


class FdmcVectorEnv(GymnasiumView, VectorEnv):
    """Sub-environment i plays the episodes of a single environment seeded with `seed + i`.

    All episodes have the same length, so they end together. `autoreset_mode` is as in
    `SyncVectorEnv`: by default the next step resets them, and TorchRL wants "Disabled".
    `spread=True` gives sub-environment i the episode numbers i, i + num_envs and so on. It is the
    default if `split` is an evaluation split.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        *,
        preset: str = "FDMC-v0",
        render_mode: str | None = None,
        split: str = "train",
        spread: bool | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        self.closed = True  # older Gymnasium closes even an environment that failed here
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_ENVS)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = RENDER_METADATA | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self._batch = Batch(
            make_scenario(preset, keywords),
            self.num_envs,
            render_mode,
            split,
            spread,
            max_episode_steps,
        )
        self.closed = False
        self.single_observation_space, self.single_action_space = self._batch.simulator.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new episodes. `options` goes to each sub-environment, as in `SyncVectorEnv`,
        but its "episode" may also be a list with one number for each."""
        seeds = self._seeds(seed)
        observations = self._batch.reset(seeds, self._options(options), self.np_random)
        if seeds[0] is not None:
            super().reset(seed=int(seeds[0]))
        self._batch.show()
        return observations, {}

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        never = np.zeros(self.num_envs, dtype=bool)
        if self._batch.truncated and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        actions = checks.real_array("actions", actions, self.action_space.shape)
        observations, rewards, infos = self._batch.step(actions)
        infos, truncated = with_masks(infos, self.num_envs), never | self._batch.truncated
        self._batch.show()
        if self._batch.truncated and self.autoreset_mode is AutoresetMode.SAME_STEP:
            infos = final_infos(observations, infos)
            observations, _ = self.reset()
        return observations, rewards, never, truncated, infos

    def render(self) -> Any:
        """A frame for each sub-environment. The "human" window shows the first."""
        if self.render_mode != "rgb_array":
            return self._batch.render()
        return tuple(self._batch.render(row) for row in range(self.num_envs))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each sub-environment's attribute, or what its method returns, as in `SyncVectorEnv`."""
        found = (self._batch.member(name, i) for i in range(self.num_envs))
        return tuple(member(*args, **kwargs) if callable(member) else member for member in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def close_extras(self, **kwargs: Any) -> None:
        self._batch.viewer.close()

    def _seeds(self, seed: Any) -> list[Any]:
        if seed is None:
            return [None] * self.num_envs
        if _is_list(seed):
            return self._one_each("seed", seed)
        first = checks.integer("seed", seed, 0, MAX_SEED - self.num_envs)
        return list(range(first, first + self.num_envs))

    def _options(self, options: Any) -> list[Any]:
        if not isinstance(options, dict):
            read_options(options)
            return [options] * self.num_envs
        options = dict(options)
        if not np.all(options.pop("reset_mask", True)):
            raise ValueError(
                "reset_mask must be all true, because these sub-environments advance together. "
                'Use vectorization_mode="sync" to reset only some.'
            )
        if _is_list(options.get("episode")):
            return [options | {"episode": n} for n in self._one_each("episode", options["episode"])]
        return [options] * self.num_envs

    def _one_each(self, name: str, values: Sequence[Any]) -> list[Any]:
        if len(values) != self.num_envs:
            raise ValueError(f"{name} must have {self.num_envs} entries, not {len(values)}.")
        return list(values)


def with_masks(infos: dict[str, Any], num_envs: int) -> dict[str, Any]:
    """Adds Gymnasium's "_key" for each key, which says that every sub-environment has it."""
    return infos | {f"_{key}": np.ones(num_envs, dtype=bool) for key in infos}


def final_infos(observations: Any, infos: dict[str, Any]) -> dict[str, Any]:
    """The infos of a step that ends the episodes and starts the next ones, in the mode SameStep."""
    final = np.fromiter(observations, dtype=object)
    return with_masks({"final_obs": final, "final_info": infos}, len(final))


def scenario_under(env: VectorEnv, wrapper: str) -> Scenario:
    """The scenario of our vector environment under any wrappers. Any other is refused."""
    if not isinstance(env.unwrapped, ViewOfBatch):
        raise TypeError(
            f'A vector env must come from gym.make_vec("FDMC-...", num_envs), not be a '
            f"{type(env.unwrapped).__name__}. With a vectorization_mode, wrap each environment "
            f"instead: gym.make_vec(..., wrappers=[{wrapper}])."
        )
    return env.unwrapped.scenario


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0
