"""The same episodes, one subcarrier to a step. Saved specs name this module."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from ..env import unwrap
from .vector import VectorPerSubcarrier
from .view import View, check_spaces


class _ForEveryKindOfEnv:
    """Given a vector or a PettingZoo environment, it makes a wrapper of that kind instead."""

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if not isinstance(env, VectorEnv) and not hasattr(env, "possible_agents"):
            return super().__new__(cls)
        if cls is not PerSubcarrier:
            raise TypeError(
                f"{cls.__name__} is a Gymnasium wrapper of a single environment. Put a vector or a "
                "PettingZoo wrapper around PerSubcarrier(env) instead."
            )
        if isinstance(env, VectorEnv):
            return VectorPerSubcarrier(env, *arguments, **keywords)
        from .parallel import ParallelPerSubcarrier

        return ParallelPerSubcarrier(env, *arguments, **keywords)


class PerSubcarrier(_ForEveryKindOfEnv, gym.Wrapper, RecordConstructorArgs):
    """Each step picks one subcarrier's users and powers. After the last one, the slot is played.

    `env` is a single cell from `gym.make`, many from `gym.make_vec`, or the network from
    `parallel_env`. The result is an environment of the same kind. docs/per-subcarrier.md has the
    layouts and the rewards.

    `candidates` is the most users that are offered in each direction, best first.
    `action="discrete"` picks one of them or nobody, and a power level, in each direction. Action 0
    is the first pair at the first levels. `action="continuous"` is a score for each candidate,
    then the power and its balance between the directions, all in [-1, 1].
    `downlink_levels` are in equal shares of the base station's budget, and `uplink_levels` in whole
    budgets of a user. The continuous action takes one of each: the highest that it can ask for.
    """

    def __init__(
        self,
        env: gym.Env,
        action: str = "discrete",
        *,
        candidates: int = 3,
        downlink_levels: Sequence[float] | None = None,
        uplink_levels: Sequence[float] | None = None,
    ) -> None:
        keywords: dict[str, Any] = {
            "action": action,
            "candidates": candidates,
            "downlink_levels": downlink_levels,
            "uplink_levels": uplink_levels,
        }
        scenario = unwrap(env).scenario
        if scenario.cell_axis:
            raise ValueError(
                "In a network each cell is an agent, so PerSubcarrier takes the PettingZoo "
                "environment: PerSubcarrier(fdmc_gym.parallel_env(...))."
            )
        check_spaces(scenario, env.observation_space, env.action_space)
        self._view = View(scenario, 1, **keywords)
        RecordConstructorArgs.__init__(self, **keywords)
        gym.Wrapper.__init__(self, env)
        self.observation_space = self._view.observation_space()
        self.action_space = self._view.actions.space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._view.start_episode(observation[None])
        return self._view.observe()[0], info

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        view = self._view
        view.check_running()
        reward, added = view.decide([action])
        info = {"added_reward": added.item(), **view.info_within_slot}
        terminated = truncated = False
        if view.is_slot_decided:
            played = self.env.step(view.slot_actions()[0])
            observation, slot_reward, terminated, truncated, slot_info = played
            info |= slot_info | {"slot_reward": slot_reward}
            view.start_slot(observation[None], is_final=terminated or truncated)
        return view.observe()[0], reward.item(), terminated, truncated, info
