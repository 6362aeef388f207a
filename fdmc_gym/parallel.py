"""The PettingZoo view of a network. Only `parallel_env` imports it."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.spaces.utils import flatten_space
from pettingzoo import ParallelEnv

from . import checks
from .batch import info_of_row
from .env import FdmcEnv, unwrap
from .render import RENDER_METADATA

Infos = dict[str, dict[str, Any]]


class FdmcParallelEnv(ParallelEnv):
    """The agents cell_0, cell_1 and so on play the rows of the Gymnasium environment."""

    def __init__(self, env_id: str | FdmcEnv, **keywords: Any) -> None:
        self._wrapped: gym.Env
        if isinstance(env_id, FdmcEnv):
            self._wrapped, env_id = env_id, "FDMC-Network-v0"
        else:
            self._wrapped = gym.make(env_id, **({"disable_env_checker": True} | keywords))
        self._env = env = unwrap(self._wrapped)
        if not env.scenario.cell_axis:
            raise ValueError(
                f"{env_id} is a single cell, with one agent. Use gym.make for it, "
                'or parallel_env("FDMC-Network-v0").'
            )
        self.scenario, self.render_mode = env.scenario, env.render_mode
        self.metadata = RENDER_METADATA | {"name": env_id, "is_parallelizable": True}
        self.possible_agents = [f"cell_{cell}" for cell in range(*env.scenario.cell_axis)]
        self.agents: list[str] = []
        self.observation_spaces = self._rows_of(env.observation_space)
        self.action_spaces = self._rows_of(env.action_space)
        self.state_space = flatten_space(env.observation_space)
        self.decode_observation = env.decode_observation
        self.encode_action, self.decode_action = env.encode_action, env.decode_action
        self._state: np.ndarray | None = None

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
        if isinstance(options, Mapping):  # PettingZoo's own test passes {"options": 1}
            options = {name: value for name, value in options.items() if name != "options"}
        observations, _ = self._wrapped.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observe(observations), {agent: {} for agent in self.agents}

    def step(
        self, actions: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, np.ndarray], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        observations, _, _, truncated, info = self._wrapped.step(self._stack(actions))
        if truncated:
            self.agents = []
        return (
            self._observe(observations),
            dict(zip(agents, info["cell_reward"].tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            {agent: info_of_row(info, cell) for cell, agent in enumerate(agents)},
        )

    def render(self) -> Any:
        return self._wrapped.render()

    def close(self) -> None:
        self._wrapped.close()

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
