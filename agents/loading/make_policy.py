"""`make_policy`: a policy for an environment that the user holds, wrappers and all."""

import os
import warnings
from typing import Any

import gymnasium as gym

from fdmc_gym import DictObservation, FdmcEnv, MultiDiscreteAction, checks
from fdmc_gym.episodes import MAX_SEED
from fdmc_gym.scenario import Scenario

from ..policies.rules import Policy
from ..policies.table import POLICIES, builtin_for, check_options
from .factories import call_factory, import_factory
from .names import find_file
from .spaces import layers, misfit, scenario_of, spaces_of
from .specs import open_file

CHANGING_WRAPPERS = (
    *(gym.ObservationWrapper, gym.vector.VectorObservationWrapper),
    *(gym.ActionWrapper, gym.vector.VectorActionWrapper, gym.wrappers.MaxAndSkipObservation),
)
KNOWN_WRAPPERS = (  # those that show in the spaces, or have no effect
    *(DictObservation, MultiDiscreteAction, gym.wrappers.DtypeObservation),
    *(gym.wrappers.ClipAction, gym.wrappers.vector.ClipAction),
    *(gym.wrappers.RescaleAction, gym.wrappers.FlattenObservation),
)


def make_policy(
    name: str | os.PathLike[str], env: Any, seed: int | None = None, **options: Any
) -> Policy:
    """A policy for `env`, with the `predict` of Stable-Baselines3.

    `name` is a name from `fdmc list`, a checkpoint or folder from `fdmc train`, a
    Stable-Baselines3 zip, or "package.module:factory". Loading a zip runs code from it.
    `env` may be wrapped or vectorised. `options` go to the solver, as in `solve`, and `seed` to a
    policy that draws at random.
    """
    if seed is not None:
        checks.integer("seed", seed, 0, MAX_SEED)
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"A policy is given by a name or a path, not by {type(name).__name__}.")
    name = os.fspath(name)
    file = None if name in POLICIES else find_file(name)
    if (scenario := scenario_of(env)) is None:
        raise TypeError(f'env must come from gym.make("FDMC-..."), not be a {type(env).__name__}.')
    check_options(name, options)
    if file is None and name not in POLICIES:
        return call_factory(name, import_factory(name), env)

    _check_wrappers(name, env, scenario)
    policy: Any
    if file is not None:
        policy = open_file(file, scenario, seed, env)
    elif central := (builtin := builtin_for(name, scenario)).central:
        if not isinstance(getattr(env, "unwrapped", None), FdmcEnv):
            raise TypeError(f"{name} reads one live environment, so env must come from gym.make.")
        policy = central(env.unwrapped)
        policy.is_tied_to_env = True
    else:
        policy = builtin.build(scenario, seed, **options)
    if isinstance(spaces_of(env)[1], gym.spaces.MultiDiscrete):
        if not getattr(policy, "converts_actions", False):
            raise ValueError(f"{name} gives flat actions. Use the env without MultiDiscreteAction.")
        policy.converts_actions = False
    return policy


def _check_wrappers(name: str, env: Any, scenario: Scenario) -> None:
    if cause := misfit(*spaces_of(env), scenario):
        raise ValueError(
            f"{name} would act wrongly in the spaces of env: {cause} Give the env without it."
        )
    for layer in layers(env):
        if isinstance(layer, CHANGING_WRAPPERS) and type(layer) not in KNOWN_WRAPPERS:
            warnings.warn(
                f"{name} knows the environment's own observations and actions, "
                f"and {type(layer).__name__} may change them.",
                stacklevel=3,
            )
