"""The agents that `fdmc train` knows, and the policy that a checkpoint of theirs makes."""

from typing import Any, Protocol

import torch

from fdmc_gym.scenario import Scenario

from ..policy import Policy, Rule, RulePolicy
from .checkpoint import Checkpoint
from .credit_pg import CreditPg
from .mlp import PpoMlp, SacMlp
from .ppo import SharedPpo


class Learner(Protocol):
    Settings: Any  # a frozen dataclass with at least `steps` and `round_steps`

    def __init__(self, scenario: Scenario, settings: Any, device: str) -> None: ...

    def train(self, steps: range, seed: int) -> None:
        """One round. The result depends on `state()` and the arguments alone."""

    def state(self) -> dict[str, Any]:
        """Tensors and plain data, from which `restore` resumes."""

    def restore(self, state: dict[str, Any]) -> None: ...

    def weights(self) -> dict[str, torch.Tensor]:
        """What `rule` needs."""

    @classmethod
    def rule(cls, checkpoint: Checkpoint, scenario: Scenario, seed: int | None) -> Rule: ...


LEARNERS: dict[str, type[Learner]] = {
    "credit-pg": CreditPg,
    "ppo": SharedPpo,
    "ppo-mlp": PpoMlp,
    "sac-mlp": SacMlp,
}


def checkpoint_policy(
    name: str, checkpoint: Checkpoint, scenario: Scenario, seed: int | None
) -> Policy:
    agent = str(checkpoint.about["agent"])
    if agent not in LEARNERS:
        raise ValueError(f"{name} is from a newer release, which has {agent!r}. Upgrade fdmc-gym.")
    try:
        with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
            return RulePolicy(scenario, LEARNERS[agent].rule(checkpoint, scenario, seed))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} is damaged: its weights do not fit its settings.") from error
