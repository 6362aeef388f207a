"""The policy that a checkpoint from `fdmc train` makes. Needs the `rl` extra."""

from collections.abc import Callable
from functools import partial

import torch

from fdmc_gym.scenario import Scenario

from ..rl.acting import NetworkRule
from ..rl.checkpoint import Checkpoint
from ..rl.mlp import mlp_rule
from .rules import Forecasting, Policy, Rule, RulePolicy


def _forecasting_network(checkpoint: Checkpoint, scenario: Scenario, seed: int | None) -> Rule:
    rule = NetworkRule(checkpoint, scenario, seed)
    return rule if scenario.has_exact_reports else Forecasting(scenario, rule)


RULES: dict[str, Callable[[Checkpoint, Scenario, int | None], Rule]] = {
    "credit-pg": _forecasting_network,
    "ppo": NetworkRule,
    "ppo-mlp": partial(mlp_rule, discrete=True),
    "sac-mlp": partial(mlp_rule, discrete=False),
}


def checkpoint_policy(
    name: str, checkpoint: Checkpoint, scenario: Scenario, seed: int | None
) -> Policy:
    agent = str(checkpoint.about["agent"])
    if agent not in RULES:
        raise ValueError(f"{name} is from a newer release, which has {agent!r}. Upgrade fdmc-gym.")
    try:
        with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
            return RulePolicy(scenario, RULES[agent](checkpoint, scenario, seed))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} is damaged: its weights do not fit its settings.") from error
