"""The agents that `fdmc train` knows."""

from typing import Any, Protocol

import torch

from fdmc_gym.scenario import Scenario

from .credit_pg.learner import CreditPg
from .sb3.mlp import PpoMlp, SacMlp
from .sb3.ppo import SharedPpo


class Learner(Protocol):
    Settings: Any  # a subclass of settings.Settings

    def __init__(self, scenario: Scenario, settings: Any, device: str) -> None: ...

    def train(self, steps: range, seed: int) -> None:
        """One round. The result depends on `state()` and the arguments alone."""

    def state(self) -> dict[str, Any]:
        """Tensors and plain data, from which `restore` resumes."""

    def restore(self, state: dict[str, Any]) -> None: ...

    def weights(self) -> dict[str, torch.Tensor]:
        """What a checkpoint holds."""


LEARNERS: dict[str, type[Learner]] = {
    "credit-pg": CreditPg,
    "ppo": SharedPpo,
    "ppo-mlp": PpoMlp,
    "sac-mlp": SacMlp,
}
