"""`PerSubcarrier` on our vector environments. One view serves all the sub-environments at once."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .. import checks
from ..vector import final_infos, scenario_under, with_masks
from .view import View, check_spaces


class VectorPerSubcarrier(VectorWrapper):
    """It gives what a `SyncVectorEnv` of single `PerSubcarrier`s would, in each autoreset mode."""

    def __init__(self, env: VectorEnv, action: str = "discrete", **keywords: Any) -> None:
        super().__init__(env)
        scenario = scenario_under(env, "PerSubcarrier")
        if len(env.unwrapped.single_action_space.shape or ()) > 1:
            raise ValueError(
                "In a network each cell is an agent. For a row for each cell, use "
                "FdmcVecEnv(..., wrap=PerSubcarrier), or PerSubcarrier(fdmc_gym.parallel_env(...))."
            )
        check_spaces(scenario, env.single_observation_space, env.single_action_space)
        self._view = view = View(scenario, env.num_envs, action, **keywords)
        self._resets_next_step = False
        self.single_observation_space = view.observation_space()
        self.single_action_space = view.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._start_episode(observations), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        view, n = self._view, self.num_envs
        if self._resets_next_step:
            # The wrappers underneath expect this step too. It plays none of these actions.
            space: Any = self.env.action_space
            observations, rewards, terminated, truncated, infos = self.env.step(0 * space.low)
            return self._start_episode(observations), rewards, terminated, truncated, infos
        view.check_running()
        rewards, added = view.decide(checks.real_array("actions", actions, self.action_space.shape))
        infos = {key: np.full(n, value) for key, value in view.info_within_slot.items()}
        infos = with_masks({"added_reward": added} | infos, n)
        if not view.is_slot_decided:
            return view.observe(), rewards, np.zeros(n, bool), np.zeros(n, bool), infos

        played = self.env.step(view.slot_actions())
        observations, slot_rewards, terminated, truncated, slot_infos = played
        infos |= with_masks({"slot_reward": slot_rewards}, n)
        if "final_obs" in slot_infos:  # the mode SameStep: the next episodes have begun
            view.start_slot(np.stack(slot_infos["final_obs"]), is_final=True)
            infos = slot_infos | final_infos(view.observe(), infos | slot_infos["final_info"])
            return self._start_episode(observations), rewards, terminated, truncated, infos
        is_final = bool(np.any(terminated | truncated))
        view.start_slot(observations, is_final)
        mode = self.metadata["autoreset_mode"]
        self._resets_next_step = is_final and mode is AutoresetMode.NEXT_STEP
        return view.observe(), rewards, terminated, truncated, infos | slot_infos

    def _start_episode(self, observations: np.ndarray) -> np.ndarray:
        self._resets_next_step = False
        self._view.start_episode(observations)
        return self._view.observe()
