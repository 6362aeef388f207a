"""The PettingZoo view of a network. It is imported only when it is asked for."""

import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.spaces.utils import flatten_space
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from . import checks
from .batch import ViewOfBatch, info_of_row
from .env import FdmcEnv, OneCell, make_env, unwrap
from .render import RENDER_METADATA
from .scenario import Scenario
from .simulator.core import Info

Infos = dict[str, dict[str, Any]]


class FdmcParallelEnv(ViewOfBatch, ParallelEnv):
    """The agents cell_0, cell_1 and so on play the rows of the Gymnasium environment."""

    def __init__(self, env_id: str | FdmcEnv, **keywords: Any) -> None:
        self._wrapped: gym.Env
        if isinstance(env_id, FdmcEnv):
            self._wrapped, env_id = env_id, "FDMC-Network-v0"
        else:
            self._wrapped = gym.make(env_id, **({"disable_env_checker": True} | keywords))
        self._env = env = unwrap(self._wrapped)
        self._batch = env._batch
        if not env.scenario.cell_axis:
            raise ValueError(
                f"{env_id} is a single cell, with one agent. Use gym.make for it, "
                'or parallel_env("FDMC-Network-v0").'
            )
        self.render_mode = env.render_mode
        self.metadata = RENDER_METADATA | {"name": env_id, "is_parallelizable": True}
        self.possible_agents = [f"cell_{cell}" for cell in range(*env.scenario.cell_axis)]
        self.agents: list[str] = []
        self.observation_spaces = self._rows_of(env.observation_space)
        self.action_spaces = self._rows_of(env.action_space)
        self.state_space = flatten_space(env.observation_space)
        self.decode_observation = env.decode_observation
        self.encode_action, self.decode_action = env.encode_action, env.decode_action
        self._state: np.ndarray | None = None
        self._no_slot = _info_of_no_slot(env.scenario)
        self._final_info: Info | None = None
        self._is_new_copy = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """SuperSuit makes its copies by pickling, so a pickled copy draws its own next episodes."""
        self.__dict__.update(state, _is_new_copy=True, _final_info=None)
        self._env.np_random = np.random.default_rng()

    def __deepcopy__(self, memo: dict[int, Any]) -> "FdmcParallelEnv":
        """A deep copy goes on exactly as the original does."""
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(deepcopy(vars(self), memo))
        return twin

    @property
    def slot(self) -> Any:
        """The true NetworkSlot that the next step is scored on."""
        return self._env.slot

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def state(self) -> np.ndarray:
        """All the agents' observations, end to end."""
        if self._state is None:
            raise ResetNeeded("There is no state yet. Call reset() first.")
        return self._state.copy()

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], Infos]:
        """The infos hold zeros under the keys of a step, since TorchRL keeps no other keys.

        A bare `reset()` after an episode's end repeats that episode's last infos, because SuperSuit
        overwrites those with the reset's.
        """
        if isinstance(options, Mapping):  # PettingZoo's own test passes {"options": 1}
            options = {name: value for name, value in options.items() if name != "options"}
        if self._is_new_copy:
            self._warn_of_same_slots(options)
        observations, _ = self._wrapped.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        info = self._final_info if seed is None and not options else None
        self._final_info, self._is_new_copy = None, False
        return self._observe(observations), self._infos(deepcopy(info or self._no_slot), bool(info))

    def step(
        self, actions: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, np.ndarray], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        observations, _, _, truncated, info = self._wrapped.step(self._stack(actions))
        if truncated:
            self.agents, self._final_info = [], info
        return (
            self._observe(observations),
            dict(zip(agents, info["cell_reward"].tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            self._infos(info, truncated),
        )

    def render(self) -> Any:
        return self._wrapped.render()

    def close(self) -> None:
        self._wrapped.close()

    def _infos(self, info: Info, truncated: bool) -> Infos:
        return {
            agent: info_of_row(info, cell) | {"TimeLimit.truncated": truncated}
            for cell, agent in enumerate(self.possible_agents)
        }

    def _warn_of_same_slots(self, options: Any) -> None:
        if self._env.next_episode(options=options).split != "train" and not (
            options and "episode" in options
        ):
            warnings.warn(
                "Copies of this environment all play the same slots, since a seed does not move "
                'an evaluation episode. Reset each with its own options={"episode": number}, '
                "or use FdmcVecEnv, which spreads them.",
                stacklevel=3,
            )

    def _rows_of(self, space: Any) -> dict[str, Box]:
        return {agent: Box(space.low[0], space.high[0]) for agent in self.possible_agents}

    def _observe(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        self._state = observations.flatten()
        return dict(zip(self.possible_agents, observations, strict=True))

    def _stack(self, actions: Any) -> np.ndarray:
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions must be a dict by agent, not {type(actions).__name__}.")
        for agent in actions:
            checks.choice("agent", agent, self.agents)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise ValueError(
                f"actions lacks {', '.join(missing)}. To be silent, play -1 throughout."
            )
        return np.array(
            [
                checks.real_array(f"The action of {agent}", actions[agent], space.shape)
                for agent, space in self.action_spaces.items()
            ]
        )


class EachAgent(BaseParallelWrapper):
    """One of our wrappers of a single cell's observations or actions, for every agent."""

    def __init__(self, env: ParallelEnv, kind: Callable[[gym.Env], gym.Wrapper]) -> None:
        super().__init__(env)
        if not isinstance(env.unwrapped, FdmcParallelEnv):
            raise TypeError(f"env must come from parallel_env, not be a {type(env).__name__}.")
        cell: gym.Wrapper = gym.Wrapper(OneCell(env.unwrapped.scenario))
        cell.observation_space = env.observation_space(env.possible_agents[0])
        cell.action_space = env.action_space(env.possible_agents[0])
        self._cell = kind(cell)
        self.observation_spaces, self.action_spaces = (
            {agent: deepcopy(space) for agent in env.possible_agents}
            for space in (self._cell.observation_space, self._cell.action_space)
        )

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._each("observation", observations), infos

    def step(self, actions: Any) -> Any:
        observations, *rest = self.env.step(self._each("action", actions))
        return self._each("observation", observations), *rest

    def _each(self, what: str, by_agent: Any) -> Any:
        change = getattr(self._cell, what, None)
        if change is None or not isinstance(by_agent, Mapping):
            return by_agent
        return {agent: change(own) for agent, own in by_agent.items()}


def _info_of_no_slot(scenario: Scenario) -> Info:
    """Zeros, in the keys and shapes that a step gives."""
    env = make_env(replace(scenario, objective=scenario.objective.for_any_cell()))
    env.reset(seed=0)
    info = env.step(np.zeros(env.action_space.shape or ()))[4]
    return {key: np.zeros_like(value) for key, value in info.items()}
