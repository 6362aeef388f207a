"""`ppo`: Stable-Baselines3's PPO on the shared network. It learns from `step` alone."""

from dataclasses import dataclass
from typing import Any

import torch
from stable_baselines3 import PPO

from fdmc_gym.scenario import Scenario

from ..rl.shared_policy import SharedPolicy
from .rounds import Step, TrainingEnvs, learn_round


@dataclass(frozen=True)
class SharedPpoSettings:
    steps: int = 307_200
    round_steps: int = 25_600
    groups: int = 2
    twins: int = 32  # environments in a group, which share a seed
    n_steps: int = 4
    n_epochs: int = 2
    learning_rate: float = 2e-3
    clip_range: float = 0.4
    ent_coef: float = 0.0
    width: int = 32
    pair_width: int = 16
    rounds: int = 3


class Twins(TrainingEnvs):
    """Groups of environments that meet the same channels, each rewarded for beating its group.

    Rewards differ far more between drops than between good and bad actions. The group's mean
    removes that noise better than a learned critic can.
    """

    def step_wait(self) -> Step:
        observations, rewards, dones, infos = super().step_wait()
        rewards = rewards.reshape(-1, self._twins)
        lead = (rewards - rewards.mean(axis=1, keepdims=True)) / (
            rewards.std(axis=1, keepdims=True) + 1e-9
        )
        return observations, lead.ravel(), dones, infos


class SharedPpo:
    Settings = SharedPpoSettings

    def __init__(self, scenario: Scenario, settings: SharedPpoSettings, device: str) -> None:
        self._settings = settings
        self._model = PPO(
            SharedPolicy,
            Twins(scenario, settings.groups, settings.twins),
            n_steps=settings.n_steps,
            batch_size=settings.n_steps * settings.groups * settings.twins,
            n_epochs=settings.n_epochs,
            gamma=0.0,
            clip_range=settings.clip_range,
            ent_coef=settings.ent_coef,
            policy_kwargs={
                "n_downlink": scenario.n_downlink,
                "width": settings.width,
                "pair_width": settings.pair_width,
                "rounds": settings.rounds,
                "optimizer_kwargs": {"betas": (0.9, 0.99), "foreach": True},
            },
            device=device,
        )

    def weights(self) -> dict[str, torch.Tensor]:
        return self._model.policy.get_submodule("network").state_dict()

    def state(self) -> dict[str, Any]:
        return self._model.get_parameters()

    def restore(self, state: dict[str, Any]) -> None:
        self._model.set_parameters(state)

    def train(self, steps: range, seed: int) -> None:
        learn_round(self._model, steps, seed, self._settings)
