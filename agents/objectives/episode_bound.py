"""A bound on a whole episode's return, which even foresight cannot pass. See docs/bounds.md."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from fdmc_gym.env import unwrap
from fdmc_gym.episodes import Episode
from fdmc_gym.objectives.base import priorities
from fdmc_gym.objectives.windows import check_time_limit
from fdmc_gym.parameters import Scenario
from fdmc_gym.problem import Slot

from ..solvers.bounds.bundle import check_size, find_prices
from ..solvers.bounds.rate_region import RateRegion
from ..solvers.bounds.reward import reward_bound
from .assumptions import slots_played, why_no_bound
from .table import subproblem_of

ROUNDING = 1e-9  # where all traffic can be served, a return meets the bound exactly
SUMMING = float(np.finfo(float).eps)  # what each addition to a return may round up


def episode_bound(
    env: gym.Env, *, seed: int | None = None, options: Mapping[str, Any] | None = None
) -> float:
    """No policy's return on `env.reset(seed=seed, options=options)` is higher.

    The return is the sum of the episode's rewards, before any wrapper changes them. Under a time
    limit, it is that of the slots that are played. `env` is not touched.
    """
    inner = unwrap(env)
    n_slots = slots_played(env)
    check_time_limit(inner.scenario, n_slots)
    return bound_of_episode(inner.scenario, inner.next_episode(seed, options), n_slots)


def bound_of_episode(scenario: Scenario, episode: Episode, n_slots: int | None = None) -> float:
    """On the return of the episode's first `n_slots`, by default all.

    It is a Lagrangian dual: what the slots can earn at some prices for the users' rates, plus what
    the users can gain by buying at those prices. Any prices make that a bound, and the search
    makes it tight.
    """
    if reason := why_no_bound(scenario):
        raise ValueError(reason)
    check_boundable(scenario, n_slots)
    region = RateRegion(scenario, episode, n_slots)
    if scenario.objective.is_weighted_sum:
        return region.most_earned(priorities(scenario, [episode]))
    if (subproblem := subproblem_of(scenario)) is None:
        return _sum_over_slots(scenario, region, priorities(scenario, [episode])[0])
    users = subproblem(scenario, episode, n_slots)
    price = find_prices(region, users).price
    surplus = users.surplus(price)
    return region.most_earned(price) + surplus + ROUNDING * abs(surplus)


def _sum_over_slots(scenario: Scenario, region: RateRegion, weight: np.ndarray) -> float:
    """The users have no memory, so each slot has a bound of its own."""
    bounds = [bound_of_slot(scenario, slot, weight) for slot in region.slots(weight)]
    return float(np.sum(bounds) + SUMMING * len(bounds) * np.abs(bounds).sum())


def bound_of_slot(scenario: Scenario, slot: Slot, weight: np.ndarray) -> float:
    """On the reward of an objective without memory, for users with these weights: (U,)."""
    objective = scenario.objective
    utility = objective.slot_utility(scenario, weight[None])
    return reward_bound(slot, utility, partial(objective.surplus, weight), objective.power_cost)


def check_boundable(scenario: Scenario, n_slots: int | None = None) -> None:
    """Refuse an episode too long for the search, before anything is drawn or played."""
    if subproblem_of(scenario) and not scenario.cell_axis:
        check_size(n_slots or scenario.episode_slots, scenario.sizes.n_users)
