"""`PerSubcarrier` on the PettingZoo network. Only that class imports it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space
from pettingzoo.utils import BaseParallelWrapper

from .. import checks
from ..parallel import FdmcParallelEnv, Infos
from .view import View, check_spaces


class ParallelPerSubcarrier(BaseParallelWrapper):
    """All the cells decide the same subcarrier in a step, each from its own observation."""

    def __init__(self, env: Any, action: str = "discrete", **keywords: Any) -> None:
        if not isinstance(getattr(env, "unwrapped", None), FdmcParallelEnv):
            raise TypeError(f"env must come from parallel_env, not be a {type(env).__name__}.")
        super().__init__(env)
        scenario, agents = env.unwrapped.scenario, env.possible_agents
        for agent in agents:
            check_spaces(scenario, env.observation_space(agent), env.action_space(agent))
        self._view = view = View(scenario, len(agents), action, **keywords)
        self._last_infos: Infos = {}
        self.observation_spaces = {agent: view.observation_space() for agent in agents}
        self.action_spaces = {agent: view.actions.space() for agent in agents}

    def observation_space(self, agent: str) -> Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], Infos]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._view.start_episode(np.array(self._in_order(observations)))
        # As in the network itself: a step's keys, and after an episode's end, its last values.
        for agent, info in infos.items():
            repeats = info.get("TimeLimit.truncated")
            infos[agent] = info | {
                key: self._last_infos.get(agent, {}).get(key, 0.0) if repeats else 0.0
                for key in ("added_reward", "slot_reward")
            }
        return self._by_agent(self._view.observe()), infos

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, ...]:
        view, agents = self._view, self.env.possible_agents
        if not isinstance(actions, Mapping):
            raise TypeError(f"actions must be a dict by agent, not {type(actions).__name__}.")
        view.check_running()
        if actions.keys() != set(agents):
            for agent in actions:
                checks.choice("agent", agent, agents)
            raise ValueError(f"actions lacks {', '.join(a for a in agents if a not in actions)}.")

        rewards, added = view.decide(self._in_order(actions))
        infos = self._by_agent(
            [{"added_reward": own, **view.info_within_slot} for own in added.tolist()]
        )
        terminated, truncated = dict.fromkeys(agents, False), dict.fromkeys(agents, False)
        if view.is_slot_decided:
            played = self.env.step(self._by_agent(view.slot_actions()))
            observations, slot_rewards, terminated, truncated, slot_infos = played
            for agent, info in infos.items():
                info |= slot_infos[agent] | {"slot_reward": slot_rewards[agent]}
            self._last_infos = infos
            view.start_slot(np.array(self._in_order(observations)), is_final=not self.env.agents)
        observations, rewards = self._by_agent(view.observe()), self._by_agent(rewards.tolist())
        return observations, rewards, terminated, truncated, infos

    def _in_order(self, by_agent: Mapping[str, Any]) -> list[Any]:
        return [by_agent[agent] for agent in self.env.possible_agents]

    def _by_agent(self, rows: Any) -> Any:
        return dict(zip(self.env.possible_agents, rows, strict=True))
