"""The environments of `ppo`: groups that face one slot, with the group's mean as the baseline."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper

from fdmc_gym.batch import make_simulator
from fdmc_gym.encoding import OBSERVATION_HIGH
from fdmc_gym.episodes import EpisodeSequence
from fdmc_gym.scenario import Scenario

from ...rl.domain_randomization import randomize
from ...rl.memory import make_memory
from ..rounds import Step, TrainingEnvs, first_options
from ..sampled_actions import score_samples


class GroupedEnvs(VecEnvWrapper):
    """Each member of a group gets the reward that `step` would give for its action on one slot.

    Rewards differ far more between drops than between good and bad actions. The group's mean
    removes that noise better than a learned critic can. The episode goes on from the first member's
    action, so one simulator and one forward pass serve a group. In a network each cell has a group,
    whose members meet the other cells' first members and get the team's reward.
    On a coded link the reward is the mean over the blocks' luck.
    """

    def __init__(self, scenario: Scenario, settings: Any, value: Any = None) -> None:
        envs = TrainingEnvs(scenario, settings.groups)
        self._scenario, self._settings, self._value = scenario, settings, value
        if scenario.is_memoryless:
            slots = min(scenario.episode_slots, settings.drop_slots)
            self._scenario = replace(scenario, episode_slots=slots)
        self.memory = make_memory(scenario, settings.network, scenario.objective_features)
        space: Any = envs.observation_space
        recalled = np.full(self.memory.size, OBSERVATION_HIGH, np.float32)
        high = np.concatenate([space.high, recalled])
        super().__init__(envs, Box(np.zeros_like(high), high))
        self._rows, self.num_envs = envs.num_envs, envs.num_envs * settings.twins
        self.seed(0)

    def seed(self, seed: int | None = None) -> list[int | None]:
        seeds: list[Any] = [(seed or 0) + group for group in range(self._settings.groups)]
        self._rng = np.random.default_rng(seed)
        self._sequences = [EpisodeSequence("train") for _ in seeds]
        self._starts: list[Any] = [(s, first_options(self._scenario, s)) for s in seeds]
        return seeds

    def reset(self) -> np.ndarray:
        settings = self._settings
        scenario = randomize(self._scenario, self._rng, vars(settings))
        episodes = [s.next(*start) for s, start in zip(self._sequences, self._starts, strict=True)]
        self._starts = [(None, None)] * settings.groups
        self._simulator = make_simulator(scenario, settings.groups)
        self._last_step = None
        self._kept = self.memory.blank(self._rows)
        return self._show(self._simulator.reset(episodes))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions.reshape(self._rows, self._settings.twins, -1).swapaxes(0, 1)

    def step_wait(self) -> Step:
        rewards = self.rewards(self._actions).T.astype(np.float32, order="C")
        lead = rewards - rewards.mean(axis=1, keepdims=True)
        lead /= rewards.std(axis=1, keepdims=True) + 1e-9

        observations = self._simulator.step(self._actions[0])[0]
        done = self._simulator.truncated
        if done:
            observations = self.reset()
        else:
            self._kept = self.memory.after(self._observations, self._kept, self._actions[0])
            observations = self._show(observations)
        return observations, lead.ravel(), np.full(self.num_envs, done), [{}] * self.num_envs

    def rewards(self, actions: np.ndarray) -> np.ndarray:
        """Of actions (members, rows, A) on the present slot, and the value of what they leave."""
        simulator = self._simulator
        decision = simulator.actions.decode_batch(actions.reshape(-1, actions.shape[2]))
        samples = score_samples(simulator, decision)
        utility = simulator.users.utility
        if self._value:
            outlook = self._value.look(simulator, self._shown)
            self._last_step = self._value.learn(self._last_step, outlook, samples.user_rate)
            utility = outlook.utility
        if decision.mcs is not None:
            mcs = decision.mcs.reshape(*actions.shape[:2], -1)
            return samples.reward(samples.mean_utility(utility, mcs))
        n_cells = self._rows // self._settings.groups
        return (samples.reward(utility(samples.user_rate)) + samples.others_reward()) / n_cells

    def _show(self, observations: np.ndarray) -> np.ndarray:
        self._observations = observations.reshape(self._rows, -1)
        self._shown = self.memory.recall(self._observations, self._kept)
        return self._shown.repeat(self._settings.twins, axis=0)
