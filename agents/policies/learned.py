"""The policy that a checkpoint from `fdmc train` makes. Needs the `rl` extra."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from fdmc_gym.link.shannon import LINK_RANGES
from fdmc_gym.scenario import Scenario

from ..rl.acting import ModelRule
from ..rl.checkpoint import Checkpoint
from ..rl.mlp import MlpRule
from ..rl.trained_range import outside_range, unlike_training
from .forecasts.for_agents import agents_forecaster
from .forecasts.linear import MODEL_KEYWORDS
from .link_adaptation import with_outer_loop
from .rules import Policy, Rule, RulePolicy
from .simple import Forecasting, on_own_cell


def _shared_model(
    checkpoint: Checkpoint, scenario: Scenario, seed: int | None, forecasts: bool
) -> Rule:
    model = ModelRule(checkpoint, scenario, seed)
    learned = None if checkpoint.differences(scenario, MODEL_KEYWORDS) else model.forecast
    forecaster = forecasts and agents_forecaster(scenario, learned, checkpoint.about["settings"])
    return Forecasting(forecaster, model) if forecaster else model


RULES: dict[str, Callable[..., Rule]] = {
    "credit-pg": partial(_shared_model, forecasts=True),
    "ppo": partial(_shared_model, forecasts=False),
    "ppo-mlp": partial(MlpRule, discrete=True),
    "sac-mlp": partial(MlpRule, discrete=False),
}


def checkpoint_policy(
    name: str, checkpoint: Checkpoint, scenario: Scenario, seed: int | None
) -> Policy:
    policy: Any = RulePolicy(scenario, checkpoint_rule(name, checkpoint, scenario, seed))
    policy.notes = training_notes(name, checkpoint, scenario)
    return policy


def training_notes(
    name: str, checkpoint: Checkpoint, scenario: Scenario, unlike_link: list[str] | None = None
) -> list[str]:
    """What its row must say, where it plays an objective or a link that it was not trained for,
    or a cell or a channel outside the range that it was trained on.

    If it stands in for a model of this link, `unlike_link` has the keywords that ruled that out.
    """
    own = scenario.objective.describe(scenario.sizes.n_users)
    others = ["objective"] * bool(checkpoint.differences(scenario, ["demand"]))
    others = others or unlike_training(checkpoint, scenario, [*own, "averaging_slots"])
    others += unlike_link or checkpoint.differences(scenario, ["link", *LINK_RANGES])
    others += checkpoint.differences(scenario, ["si_leakage_db"])
    notes = []
    if others:
        note = f"{name} was not trained for this {', '.join(dict.fromkeys(others))}."
        has_outer_loop = scenario.is_coded and not checkpoint.is_coded
        notes.append(note + " An outer loop picks its MCS." * has_outer_loop)
    outside = outside_range(checkpoint, scenario)
    if parts := [f"{key} (trained on {was})" for key, was in outside.items() if key not in others]:
        notes.append(f"{name} plays outside the range of its training: {', '.join(parts)}.")
    return notes


def checkpoint_rule(
    name: str, checkpoint: Checkpoint, scenario: Scenario, seed: int | None
) -> Rule:
    agent = str(checkpoint.about["agent"])
    if agent not in RULES:
        raise ValueError(f"{name} is from a newer release, which has {agent!r}. Upgrade fdmc-gym.")
    try:
        with torch.random.fork_rng(devices=[]):  # building a model draws its first weights
            if checkpoint.is_coded and not scenario.is_coded:
                raise ValueError('it is a model for other spaces: for link="coded".')
            if not checkpoint.is_for_networks:
                make = partial(RULES[agent], checkpoint, seed=seed)
                cell = scenario.cell
                rule = make(cell) if checkpoint.is_coded else with_outer_loop(cell, make)
                return on_own_cell(scenario, rule)
            if not scenario.cell_axis:
                raise ValueError("it is a model for other spaces: for a network, not one cell.")
            return RULES[agent](checkpoint, scenario, seed)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} is damaged: its weights do not fit its settings.") from error
