"""What the proof of the episode's bound assumes of the objective, and which slots it must cover."""

import gymnasium as gym
import numpy as np

from fdmc_gym import PerSubcarrier
from fdmc_gym.env import unwrap
from fdmc_gym.objectives import MaxMin, Objective
from fdmc_gym.objectives.base import SAMPLE_STRIDE
from fdmc_gym.objectives.concave import PowerCost
from fdmc_gym.objectives.tabulated import RATES
from fdmc_gym.objectives.windows import WindowedObjective
from fdmc_gym.parameters import Scenario

from .table import specifics_of

# Each of these takes one step of what it wraps for each of its own.
_ONE_FOR_ONE = (gym.Wrapper, gym.ObservationWrapper, gym.ActionWrapper, gym.RewardWrapper)
_ONE_FOR_ONE_MODULES = ("gymnasium.wrappers.common", "stable_baselines3.common.monitor")


def why_no_bound(scenario: Scenario) -> str | None:
    """The reason, in whole sentences, if the proof does not hold for this scenario."""
    objective = scenario.objective
    if scenario.cell_axis:
        return (
            "episode_bound is for a single cell. In a network the cells interfere with each other, "
            "so a slot does not split into the small problems that the proof solves exactly."
        )
    if objective.is_opaque:
        return "An objective that is a plain function has no bound. A Utility has one."
    objective.check_unchanged(everywhere=True)
    if fault := _broken_assumption(objective, scenario.sizes.n_users):
        return f"No bound is known for the objective {type(objective).__name__}. {fault}"
    return None


def _broken_assumption(objective: Objective, n_users: int) -> str | None:
    kind = type(objective)
    if specifics_of(kind).subproblem or kind is MaxMin:
        return None  # the proof is for this very class, and not for its subclasses
    if objective.features or _owner(kind, "start") not in (Objective, WindowedObjective):
        return "It starts users of its own, whose rewards may depend on earlier slots."
    if _owner(kind, "weighted_utility") is not Objective:
        return "Its reward may be no weighted sum of the users' utilities."
    cost = objective.power_cost
    if cost.per_w < 0 or (cost.static is not None and cost.static <= 0):
        return "Its power_cost must not be negative, and a static cost must be above 0."
    if cost.static is not None and objective.takes_windows:
        return "Its reward is a ratio, which cannot be averaged over windows."
    if objective.is_weighted_sum:
        rate = np.tile(RATES[::SAMPLE_STRIDE, None], n_users)
        is_true = cost == PowerCost() and np.array_equal(objective.utility(rate.copy()), rate)
        return None if is_true else "It sets is_weighted_sum, but its reward is another."
    if (proven_for := _owner(kind, "surplus")) is not Objective:
        is_inherited = _owner(kind, "utility") is not _owner(proven_for, "utility")
        return "It changes the utility that its surplus was written for." if is_inherited else None
    try:
        objective.table(n_users)
    except ValueError as error:
        return str(error)
    return None


def _owner(kind: type, method: str) -> type:
    """The class whose definition of the method is in force."""
    return next(base for base in kind.__mro__ if method in vars(base))


def slots_played(env: gym.Env) -> int:
    """The length of an episode in slots, under the shortest time limit among the wrappers."""
    scenario, wrappers = unwrap(env).scenario, []
    while isinstance(env, gym.Wrapper):
        wrappers.append(env)
        env = env.env
    n_slots, steps_per_slot, unknown = scenario.episode_slots, 1, None
    for wrapper in reversed(wrappers):
        if isinstance(wrapper, gym.wrappers.TimeLimit):
            limit = wrapper._max_episode_steps // steps_per_slot  # it has no public name for this
            if limit == 0 or (unknown and limit < n_slots):
                raise ValueError(
                    f"episode_bound cannot tell how many slots a time limit leaves around "
                    f"{unknown or 'PerSubcarrier'}. Put the limit inside it, or set episode_slots."
                )
            n_slots = min(n_slots, limit)
        elif isinstance(wrapper, PerSubcarrier):
            steps_per_slot = scenario.n_subcarriers
        else:
            stepper = _owner(type(wrapper), "step")
            if stepper not in _ONE_FOR_ONE and stepper.__module__ not in _ONE_FOR_ONE_MODULES:
                unknown = type(wrapper).__name__
    return n_slots
