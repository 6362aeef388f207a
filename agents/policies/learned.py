"""The policy that a checkpoint from `fdmc train` makes. Needs the `rl` extra."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from fdmc_gym.scenario import Scenario

from ..rl.acting import ModelRule
from ..rl.checkpoint import Checkpoint
from ..rl.mlp import mlp_rule
from .rules import Policy, Rule, RulePolicy, StateReminder, on_estimates, on_own_cell


def _shared_model(checkpoint: Checkpoint, scenario: Scenario, seed: int | None) -> Rule:
    rule = ModelRule(checkpoint, scenario, seed)
    if not rule.memory.size:
        return rule
    reminder = StateReminder("This policy", "forgets the last slot")

    def reminding(
        observations: np.ndarray, state: Any, episode_start: np.ndarray, deterministic: bool
    ) -> tuple[np.ndarray, Any]:
        reminder.notice(state, episode_start)
        return rule(observations, state, episode_start, deterministic)

    return reminding


def _forecasting_model(checkpoint: Checkpoint, scenario: Scenario, seed: int | None) -> Rule:
    return on_estimates(scenario, _shared_model(checkpoint, scenario, seed))


RULES: dict[str, Callable[[Checkpoint, Scenario, int | None], Rule]] = {
    "credit-pg": _forecasting_model,
    "ppo": _shared_model,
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
        with torch.random.fork_rng(devices=[]):  # building a model draws its first weights
            if not checkpoint.is_for_networks:
                return on_own_cell(scenario, RULES[agent](checkpoint, scenario.cell, seed))
            if not scenario.cell_axis:
                raise ValueError("it is a model for other spaces: for a network, not one cell.")
            return RULES[agent](checkpoint, scenario, seed)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} is damaged: its weights do not fit its settings.") from error
