"""What the learners that are built on Stable-Baselines3 share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fdmc_gym.demand import DEMANDS, Demand
from fdmc_gym.episodes import Episode
from fdmc_gym.scenario import Scenario
from fdmc_gym.simulator import Simulator

from ..rl.vec_env import FdmcVecEnv

EPISODE_SLOTS = 4  # where the past is of no use, short episodes show more drops

Step = tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]


class TrainingEnvs(FdmcVecEnv):
    """Groups of twins, which share a seed and so meet the same channels.

    Each earns its own reward, but their backlogs and average rates all go on from the first twin's
    action. So they always face the same choice, and one forward pass serves the group.
    """

    def __init__(self, scenario: Scenario, groups: int, twins: int = 1) -> None:
        keywords = scenario.keywords()
        if scenario.is_memoryless:
            keywords["episode_slots"] = min(scenario.episode_slots, EPISODE_SLOTS)
        super().__init__("FDMC-v0", groups * twins, **keywords)
        self._twins = twins
        self._simulator = Simulator(self.scenario, self.num_envs, self._tied_demand)

    def _tied_demand(self, scenario: Scenario, episodes: Sequence[Episode]) -> Demand:
        demand: Any = DEMANDS[scenario.demand](scenario, episodes)
        serve, first_twin = demand.serve, np.arange(self.num_envs) // self._twins * self._twins
        demand.serve = lambda rate: serve(rate[first_twin])
        return demand

    def seed(self, seed: int | None = None) -> list[int | None]:
        seeds = [(seed or 0) + row // self._twins for row in range(self.num_envs)]
        if self.scenario.trace:  # which follows the episode's number, not its seed
            self.set_options([{"episode": np.random.default_rng(s).integers(2**32)} for s in seeds])
        self._seeds = list(seeds)
        return self._seeds

    def step_wait(self) -> Step:
        observations, rewards, dones, _ = super().step_wait()
        # No infos: with a discount of zero, the value of a last observation is not needed.
        return observations, rewards, dones, [{} for _ in dones]


def learn_round(model: Any, steps: range, seed: int, settings: Any) -> None:
    """Train from fresh episodes, on this round's part of a rate that falls linearly to zero."""

    def learning_rate(share_of_round_left: float) -> float:
        done = steps.stop - share_of_round_left * len(steps)
        return settings.learning_rate * max(0.0, 1 - done / settings.steps)

    model.lr_schedule = learning_rate
    model.set_random_seed(seed)
    model.learn(len(steps), log_interval=None)
