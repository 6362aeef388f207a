"""What the learners that are built on Stable-Baselines3 share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fdmc_gym.episodes import Episode
from fdmc_gym.scenario import Scenario

from ..rl.vec_env import FdmcVecEnv

EPISODE_SLOTS = 4  # where the past is of no use, short episodes show more drops

Step = tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]


class TrainingEnvs(FdmcVecEnv):
    def __init__(self, scenario: Scenario, n_envs: int, wrap: type | None = None) -> None:
        keywords = scenario.keywords()
        if scenario.is_memoryless:
            keywords["episode_slots"] = min(scenario.episode_slots, EPISODE_SLOTS)
        env_id = "FDMC-Network-v0" if scenario.cell_axis else "FDMC-v0"
        super().__init__(env_id, n_envs, spread=False, wrap=wrap, **keywords)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        seeds = super().seed(seed or 0)
        self.set_options([first_options(self.scenario, s) for s in seeds])
        return seeds

    def step_wait(self) -> Step:
        observations, rewards, dones, _ = super().step_wait()
        # No infos: with a discount of zero, the value of a last observation is not needed.
        return observations, rewards, dones, [{} for _ in dones]


def training_episodes(scenario: Scenario, count: int, rng: np.random.Generator) -> list[Episode]:
    """A trace follows the episode's number, not its seed."""
    seed = int(rng.integers(2**63))
    numbers = rng.integers(2**32, size=count).tolist() if scenario.trace else range(count)
    return [Episode("train", seed, number) for number in numbers]


def first_options(scenario: Scenario, seed: int | None) -> dict[str, Any]:
    """A trace follows the episode's number, not its seed."""
    return {"episode": np.random.default_rng(seed).integers(2**32)} if scenario.trace else {}


def learn_round(model: Any, steps: range, seed: int, settings: Any) -> None:
    """Train from fresh episodes, on this round's part of a rate that falls linearly to zero."""

    def learning_rate(share_of_round_left: float) -> float:
        done = steps.stop - share_of_round_left * len(steps)
        return settings.learning_rate * max(0.0, 1 - done / settings.steps)

    model.lr_schedule = learning_rate
    model.set_random_seed(seed)
    model.learn(len(steps), log_interval=None)
