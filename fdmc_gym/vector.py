"""The native Gymnasium vector environment, which `gym.make_vec` returns by default."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from . import checks
from .episodes import MAX_SEED, EpisodeSequence, read_options
from .render import RENDER_METADATA, Viewer
from .scenario import make_scenario
from .simulator import Simulator

MAX_ENVS = 65_536


class FdmcVectorEnv(VectorEnv):
    """Sub-environment i plays the episodes of a single environment seeded with `seed + i`.

    All episodes have the same length, so they end together and are reset by the next step.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        *,
        preset: str = "FDMC-v0",
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self._viewer = Viewer(None)  # older Gymnasium closes even an environment that failed here
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_ENVS)
        self.scenario = make_scenario(preset, keywords)
        self.render_mode = render_mode
        self._viewer = Viewer(render_mode)
        self._simulator = Simulator(self.scenario, self.num_envs)
        self._episodes = [EpisodeSequence() for _ in range(self.num_envs)]
        self.single_observation_space = self._simulator.observations.space()
        self.single_action_space = self._simulator.actions.space()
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
        starts = zip(self._episodes, seeds, self._options(options), strict=True)
        episodes = [sequence.next(*arguments) for sequence, *arguments in starts]
        if seeds[0] is not None:
            super().reset(seed=int(seeds[0]))
        observations = self._simulator.reset(episodes)
        if self.render_mode == "human":
            self.render()
        return observations, {}

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        never = np.zeros(self.num_envs, dtype=bool)
        if self._simulator.truncated:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        actions = checks.real_array("actions", actions, self.action_space.shape)
        observations, rewards, infos = self._simulator.step(actions)
        infos |= {f"_{key}": ~never for key in infos}
        if self.render_mode == "human":
            self.render()
        return observations, rewards, never, never | self._simulator.truncated, infos

    def render(self) -> Any:
        """A frame for each sub-environment. The "human" window shows the first."""
        if self.render_mode != "rgb_array":
            return self._viewer.render(self._simulator, row=0)
        return tuple(self._viewer.render(self._simulator, row) for row in range(self.num_envs))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each sub-environment's attribute, or what its method returns, as in `SyncVectorEnv`."""
        found = (
            member_of_row(self._simulator, self._viewer, name, i) for i in range(self.num_envs)
        )
        return tuple(member(*args, **kwargs) if callable(member) else member for member in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def close_extras(self, **kwargs: Any) -> None:
        self._viewer.close()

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


def member_of_row(simulator: Simulator, viewer: Viewer, name: str, row: int) -> Any:
    """What a single environment in this row of the batch would have under that name."""
    if name == "slot":
        return simulator.slot(row)
    members = {
        "scenario": simulator.scenario,
        "render_mode": viewer.mode,
        "render": partial(viewer.render, simulator, row),
        "decode_observation": simulator.observations.decode,
        "encode_action": simulator.actions.encode,
        "decode_action": simulator.actions.decode,
    }
    if name not in members:
        raise AttributeError(checks.unknown_name("attribute", name, ["slot", *members]))
    return members[name]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0
