"""A bound on a whole episode's return, which even foresight cannot pass. See docs/bounds.md."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_gym.env import unwrap
from fdmc_gym.episodes import Episode
from fdmc_gym.objectives.base import priorities
from fdmc_gym.parameters import Scenario
from fdmc_gym.problem import Slot

from ..solvers.bounds.bundle import check_size, find_prices
from ..solvers.bounds.rate_region import RateRegion
from ..solvers.bounds.reward import reward_bound
from .table import specifics_of

ROUNDING = 1e-9  # where all traffic can be served, a return meets the bound exactly
SUMMING = float(np.finfo(float).eps)  # what each addition to a return may round up


def episode_bound(
    env: gym.Env, *, seed: int | None = None, options: Mapping[str, Any] | None = None
) -> float:
    """No policy's return on `env.reset(seed=seed, options=options)` is higher.

    The return is the sum of the episode's rewards, before any wrapper changes them.
    `env` is not touched.
    """
    inner = unwrap(env)
    return bound_of_episode(inner.scenario, inner.next_episode(seed, options))


def bound_of_episode(scenario: Scenario, episode: Episode) -> float:
    """What the slots can earn at some prices for the users' rates, plus what the users can gain
    by buying at those prices. Any prices make that a bound, and the search makes it tight."""
    if scenario.cell_axis:
        raise ValueError(
            "episode_bound is for a single cell. In a network the cells interfere with each other, "
            "so a slot does not split into the small problems that the proof solves exactly."
        )
    if scenario.objective.is_opaque:
        raise ValueError("An objective that is a plain function has no bound. A Utility has one.")
    check_boundable(scenario)
    region = RateRegion(scenario, episode)
    if scenario.objective.is_weighted_sum:
        return region.ceiling(priorities(scenario, [episode]))
    if (subproblem := specifics_of(scenario.objective).subproblem) is None:
        if not scenario.objective.features:
            return _sum_over_slots(scenario, region, priorities(scenario, [episode])[0])
        raise ValueError(f"No bound is known for the objective {scenario.objective.name!r}.")
    users = subproblem(scenario, episode)
    price = find_prices(region, users).price
    return region.ceiling(price) + users.surplus(price) * (1 + ROUNDING)


def _sum_over_slots(scenario: Scenario, region: RateRegion, weight: np.ndarray) -> float:
    """Users without features have no memory, so each slot has a bound of its own."""
    bounds = [bound_of_slot(scenario, slot, weight) for slot in region.slots(weight)]
    return float(np.sum(bounds) + SUMMING * len(bounds) * np.abs(bounds).sum())


def bound_of_slot(scenario: Scenario, slot: Slot, weight: np.ndarray) -> float:
    """On the reward of an objective without features, for users with these weights: (U,)."""
    objective = scenario.objective
    utility = objective.slot_utility(scenario, weight[None])
    return reward_bound(slot, utility, partial(objective.surplus, weight), objective.power_cost)


def check_boundable(scenario: Scenario) -> None:
    """Refuse an episode too long for the search, before anything is drawn or played."""
    if specifics_of(scenario.objective).subproblem and not scenario.cell_axis:
        check_size(scenario.episode_slots, scenario.sizes.n_users)
