"""Applying an entry's `wrap`, and refusing what cannot be scored in it."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym

from fdmc_gym import FdmcEnv
from fdmc_gym.env import OneCell, make_env
from fdmc_gym.scenario import Scenario

from ..policies.rules import Policy
from .spaces import layers

Wrap = Callable[[Any], Any]


class BadWrap(ValueError):
    """Our own refusal of a wrap, as opposed to an error that the user's code raises."""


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
    """A wrapped network's agents. If they still are the cells, they come in the cells' order."""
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
        if action_masks := action_masks_of(outer, agent):
            vars(env)["action_masks"] = action_masks
    return env


def action_masks_of(outer: Any, agent: Any = None) -> Callable[[], Any] | None:
    """The `action_masks` method of the outermost layer that has one, as sb3-contrib finds it.

    In a network that method gives a mask for each agent, and the result picks out this agent's.
    """
    methods = (getattr(layer, "action_masks", None) for layer in layers(outer))
    method = next(filter(callable, methods), None)
    if method is None or agent is None:
        return method

    def own_masks() -> Any:
        masks: Any = method()
        return masks[agent if isinstance(masks, Mapping) else outer.possible_agents.index(agent)]

    return own_masks


def takes_action_masks(policy: Any) -> bool:
    try:
        return "action_masks" in inspect.signature(policy.predict).parameters
    except ValueError:  # a compiled method may have no signature
        return False


def with_action_masks(policy: Policy, outer: Any, agent: Any = None) -> Policy:
    """A policy that is given the masks of `outer`, if that has masks and `policy` takes them."""
    action_masks = action_masks_of(outer, agent)
    return _Masked(policy, action_masks) if action_masks and takes_action_masks(policy) else policy


class _Masked:
    def __init__(self, policy: Any, action_masks: Callable[[], Any]) -> None:
        self._policy, self._action_masks = policy, action_masks

    def predict(self, *arguments: Any, **keywords: Any) -> Any:
        return self._policy.predict(*arguments, **keywords, action_masks=self._action_masks())
