"""`ppo`: Stable-Baselines3's PPO on the shared model. It learns from `step` alone."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from stable_baselines3 import PPO

from fdmc_gym.scenario import Scenario

from ...rl.models import shape_of
from ...rl.shared_policy import SharedPolicy
from ..optimizers import OPTIMIZERS, without_subnormals
from ..rounds import learn_round
from ..settings import SharedModelSettings, plans
from ..values import UserValue
from .group_baseline import GroupedEnvs


@dataclass(frozen=True)
class SharedPpoSettings(SharedModelSettings):
    steps: int = 614_400
    round_steps: int = 102_400
    groups: int = 4
    twins: int = 32  # environments in a group, which face the same slot
    n_steps: int = 2
    n_epochs: int = 2
    learning_rate: float = 4e-3
    clip_range: float = 0.4
    ent_coef: float = 0.0
    drop_slots: int = 1  # for how long a drop is kept, where the past is of no use

    ONCE_UNNAMED = SharedModelSettings.ONCE_UNNAMED | {"drop_slots": 4}

    @classmethod
    def default(cls, scenario: Scenario) -> "SharedPpoSettings":
        settings = super().default(scenario)
        if scenario.cell_axis:  # where a step is one member's, in one cell
            return replace(settings, groups=2, twins=16, learning_rate=3e-3)
        return replace(settings, discount=0.8 * plans(scenario))


class SharedPpo:
    Settings = SharedPpoSettings

    def __init__(self, scenario: Scenario, settings: SharedPpoSettings, device: str) -> None:
        self._settings = settings
        self._value = UserValue(settings.discount) if settings.discount else None
        envs = GroupedEnvs(scenario, settings, self._value)
        optimizer, keywords = OPTIMIZERS[settings.optimizer]
        self._model = PPO(
            SharedPolicy,
            envs,
            n_steps=settings.n_steps,
            batch_size=settings.n_steps * envs.num_envs,
            n_epochs=settings.n_epochs,
            gamma=0.0,
            clip_range=settings.clip_range,
            ent_coef=settings.ent_coef,
            policy_kwargs={
                "n_downlink": scenario.n_downlink,
                **shape_of(vars(settings)),
                "_reading": envs.memory.reading,
                "optimizer_class": optimizer,
                "optimizer_kwargs": dict(keywords),
            },
            device=device,
        )
        self.network = self._model.policy.get_submodule("network")

    def weights(self) -> dict[str, torch.Tensor]:
        return self.network.state_dict()

    def state(self) -> dict[str, Any]:
        return self._model.get_parameters() | (
            {"value": self._value.state()} if self._value else {}
        )

    def restore(self, state: dict[str, Any]) -> None:
        self._model.set_parameters({name: part for name, part in state.items() if name != "value"})
        if self._value:
            self._value.restore(state["value"])

    @without_subnormals()
    def train(self, steps: range, seed: int) -> None:
        learn_round(self._model, steps, seed, self._settings)
