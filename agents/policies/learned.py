"""The policy that a checkpoint from `fdmc train` makes. Needs the `rl` extra."""

from collections.abc import Callable
from functools import partial

import torch

from fdmc_gym.scenario import Scenario

from ..rl.acting import NetworkRule
from ..rl.checkpoint import Checkpoint
from ..rl.mlp import mlp_rule
from .rules import Policy, Rule, RulePolicy, on_estimates, on_own_cell


def _forecasting_network(checkpoint: Checkpoint, scenario: Scenario, seed: int | None) -> Rule:
    return on_estimates(scenario, NetworkRule(checkpoint, scenario, seed))


RULES: dict[str, Callable[[Checkpoint, Scenario, int | None], Rule]] = {
    "credit-pg": _forecasting_network,
    "ppo": NetworkRule,
    "ppo-mlp": partial(mlp_rule, discrete=True),
    "sac-mlp": partial(mlp_rule, discrete=False),
}


def checkpoint_policy(
    name: str, checkpoint: Checkpoint, scenario: Scenario, seed: int | None
) -> Policy:
    return RulePolicy(scenario, checkpoint_rule(name, checkpoint, scenario, seed))


def checkpoint_rule(
    name: str, checkpoint: Checkpoint, scenario: Scenario, seed: int | None
) -> Rule:
    agent = str(checkpoint.about["agent"])
    if agent not in RULES:
        raise ValueError(f"{name} is from a newer release, which has {agent!r}. Upgrade fdmc-gym.")
    try:
        with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
            return on_own_cell(scenario, RULES[agent](checkpoint, scenario.cell, seed))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} is damaged: its weights do not fit its settings.") from error
