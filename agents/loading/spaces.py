"""Looking through wrappers, and explaining why a model's spaces do not fit a scenario."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from fdmc_gym.encoding import ActionCoder
from fdmc_gym.network.encoding import observation_coder
from fdmc_gym.objectives import OBJECTIVES
from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import dict_space, pairing_space

# Where Stable-Baselines3, Gymnasium, PettingZoo and SuperSuit keep what they wrap.
INNER_NAMES = ("venv", "env", "envs", "par_env", "aec_env", "vec_envs", "_wrapped")


def give_an_entry(policy: str = "model") -> str:
    return f"Give it with its wrappers: Entry({policy}, wrap=lambda env: YourWrapper(env))."


def inner_envs(layer: Any) -> list[Any]:
    own = getattr(layer, "__dict__", {})
    inner: Any = next((own[name] for name in INNER_NAMES if own.get(name) is not None), [])
    return list(inner) if isinstance(inner, list | tuple) else [inner]


def layers(env: Any) -> Iterator[Any]:
    """Each wrapper from the outside in, and then what it wraps, through vector environments."""
    yield env
    for inner in inner_envs(env):
        yield from layers(inner)


def scenario_of(env: Any) -> Scenario | None:
    """The scenario of a single, a Gymnasium vector, a PettingZoo or a Stable-Baselines3 env."""
    *_, inner = layers(env)
    scenario = getattr(getattr(inner, "unwrapped", inner), "scenario", None)
    if scenario is None and hasattr(inner, "get_attr") and not getattr(inner, "closed", False):
        with suppress(AttributeError, EOFError, OSError):  # its processes may be gone
            if not hasattr(inner, "has_attr") or inner.has_attr("_pickled_scenario"):
                scenario = pickle.loads(inner.get_attr("_pickled_scenario")[0])
    return scenario if isinstance(scenario, Scenario) else None


def misfit(observed: Any, acted: Any, scenario: Scenario) -> str | None:
    """None if these are one cell's observation and action spaces, bare or under our own wrappers.
    Otherwise the most likely cause of the difference, as the end of a sentence."""
    own_observed, own_acted = _own_spaces(observed, acted, scenario)
    if _fits(observed, acted, scenario):
        if not has_bounds_of(acted, own_acted):
            return "a wrapper rescales actions, such as RescaleAction."
        if not has_bounds_of(observed, own_observed):
            return (
                "a wrapper reorders or rescales observations, such as FlattenObservation or "
                "NormalizeObservation."
            )
        return None
    frames, rest = divmod(spaces.flatdim(observed), spaces.flatdim(own_observed))
    if frames > 1 and not rest and _shape(acted) == _shape(own_acted):
        return f"a wrapper stacks {frames} observations, such as VecFrameStack."
    if scenario.cell_axis and _shape(acted)[:1] == scenario.cell_axis:
        return "it acts for the whole network, and each cell gets its own. Train on FdmcVecEnv."
    if _fits(observed, acted, scenario.cell):
        return "they are a single cell's, and a cell of a network observes more."
    for name, kind in OBJECTIVES.items():
        if _fits(observed, acted, replace(scenario, objective=kind())):
            return (
                f'they are those of objective="{name}", and this has "{scenario.objective.name}".'
            )
    return (
        f"observations {_shape(observed)} and actions {_shape(acted)}, where this cell "
        f"({' x '.join(map(str, scenario.sizes))}) has {_shape(own_observed)} and "
        f"{_shape(own_acted)}. They are another cell's, or a wrapper's."
    )


def spaces_of(env: Any) -> tuple[Any, Any]:
    """One cell's observation and action spaces, from any kind of environment."""
    observed, acted = _space(env, "observation"), _space(env, "action")
    if len(acted.shape) > 1:  # Gymnasium's spaces for a network have a row for each cell
        observed, acted = _of_one_cell(observed), _of_one_cell(acted)
    if isinstance(acted, spaces.Box) and not acted.bounded_below.any():  # ClipAction
        acted = spaces.Box(-1.0, 1.0, acted.shape)
    return observed, acted


def has_bounds_of(space: Any, own: Any) -> bool:
    one, other = cast(Any, (spaces.flatten_space(space), spaces.flatten_space(own)))
    return np.array_equal(one.low, other.low) and np.array_equal(one.high, other.high)


def _own_spaces(observed: Any, acted: Any, scenario: Scenario) -> tuple[Any, Any]:
    """The scenario's spaces for one cell. They are under `DictObservation` if `observed` is a Dict,
    and under `MultiDiscreteAction` if `acted` is MultiDiscrete."""
    coder, is_pairing = observation_coder(scenario), isinstance(acted, spaces.MultiDiscrete)
    return (
        dict_space(coder, coder.space()) if isinstance(observed, spaces.Dict) else coder.space(),
        pairing_space(scenario) if is_pairing else ActionCoder(scenario).space(),
    )


def _fits(observed: Any, acted: Any, scenario: Scenario) -> bool:
    own_observed, own_acted = _own_spaces(observed, acted, scenario)
    is_same_choice = not isinstance(acted, spaces.MultiDiscrete) or acted == own_acted
    shapes = _shape(observed), _shape(acted)
    return is_same_choice and shapes == (_shape(own_observed), _shape(own_acted))


def _space(env: Any, kind: str) -> Any:
    name = f"single_{kind}_space" if isinstance(env, gym.vector.VectorEnv) else f"{kind}_space"
    space = getattr(env, name)
    return space(env.possible_agents[0]) if callable(space) else space


def _of_one_cell(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: _of_one_cell(part) for key, part in space.items()})
    return spaces.Box(space.low[0], space.high[0]) if isinstance(space, spaces.Box) else space[0]


def _shape(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return tuple((key, part.shape) for key, part in sorted(space.items()))
    return space.shape
