"""Applying an entry's `wrap`, and refusing what cannot be scored in it."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym

from fdmc_gym import FdmcEnv
from fdmc_gym.env import OneCell, make_env
from fdmc_gym.scenario import Scenario

from .spaces import layers

Wrap = Callable[[Any], Any]


class BadWrap(ValueError):
    """As opposed to whatever the user's own code raises."""


def wrapped(name: str, wrap: Wrap, env: FdmcEnv) -> Any:
    """`env` in the wrappers. A network goes in, and comes out, as a PettingZoo environment."""
    kind: type = gym.Env
    given: Any = env
    if env.scenario.cell_axis:
        from pettingzoo import ParallelEnv

        from fdmc_gym.parallel import FdmcParallelEnv

        kind, given = ParallelEnv, FdmcParallelEnv(env)
    outer = wrap(given)
    if not isinstance(outer, kind):
        wanted = "PettingZoo ParallelEnv" if env.scenario.cell_axis else "Gymnasium Env"
        raise BadWrap(
            f"The wrap of {name} must return one {wanted}, never a vector environment, "
            f"and it returned {type(outer).__name__}. A model's own VecNormalize is added for you."
        )
    for layer in layers(outer):
        if isinstance(layer, gym.wrappers.NormalizeObservation) and layer.update_running_mean:
            raise BadWrap(
                f"The wrap of {name} has a {type(layer).__name__} that is still learning its "
                "statistics, so it would score wrongly. Give it frozen ones, inside wrap: "
                "env = NormalizeObservation(env); env.obs_rms = trained_env.obs_rms; "
                "env.update_running_mean = False"
            )
    return outer


def agents_of(outer: Any) -> list[Any]:
    """In the order of the cells, if they still are the cells."""
    own = list(outer.possible_agents)
    cells = [f"cell_{cell}" for cell in range(len(own))]
    return cells if set(own) == set(cells) else own


def policys_env(name: str, wrap: Wrap | None, scenario: Scenario, seed: int = 0) -> Any:
    """A new environment with the spaces that one policy acts in. It is never the scored one."""
    if not scenario.cell_axis:
        return wrapped(name, wrap, make_env(scenario)) if wrap else make_env(scenario)
    env = OneCell(scenario)
    if wrap:
        outer = wrapped(name, wrap, make_env(scenario))
        agent = agents_of(outer)[seed % len(outer.possible_agents)]
        env.observation_space = outer.observation_space(agent)
        env.action_space = outer.action_space(agent)
    return env
