"""How the wrappers and the cell that a model knows differ from those that it is to act in."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from fdmc_gym import DictObservation, MultiDiscreteAction
from fdmc_gym.encoding import ActionCoder
from fdmc_gym.network.encoding import observation_coder
from fdmc_gym.objectives import OBJECTIVES
from fdmc_gym.scenario import Scenario
from fdmc_gym.wrappers import dict_space, pairing_space

USE_A_FACTORY = "Give a factory that applies that wrapper itself: see docs/own-models.md."
CHANGING_WRAPPERS = (
    *(gym.ObservationWrapper, gym.vector.VectorObservationWrapper),
    *(gym.ActionWrapper, gym.vector.VectorActionWrapper),
    *(gym.wrappers.MaxAndSkipObservation, gym.wrappers.FrameStackObservation),
)
KNOWN_WRAPPERS = (  # put back, or without effect
    *(DictObservation, MultiDiscreteAction, gym.wrappers.DtypeObservation),
    *(gym.wrappers.ClipAction, gym.wrappers.vector.ClipAction),
    *(gym.wrappers.RescaleAction, gym.wrappers.FlattenObservation),  # these show in the spaces
)


def layers(env: Any) -> Iterator[Any]:
    """Each wrapper from the outside in, and then what they wrap, through vector environments."""
    while env is not None:
        yield env
        own = getattr(env, "__dict__", {})
        env = own.get("venv", own.get("env", next(iter(own.get("envs", ())), None)))


def unknown_wrappers(env: Any) -> list[str]:
    """Those that change observations or actions in a way that we cannot put back."""
    return [
        type(layer).__name__
        for layer in layers(env)
        if isinstance(layer, CHANGING_WRAPPERS) and not isinstance(layer, KNOWN_WRAPPERS)
    ]


def scenario_of(env: Any) -> Scenario | None:
    """The scenario of a single, a Gymnasium vector, a PettingZoo or a Stable-Baselines3 env."""
    inner: Any = [None, *layers(env)][-1]
    inner = getattr(inner, "unwrapped", inner)
    scenario = getattr(inner, "scenario", None)
    if scenario is None and hasattr(inner, "get_attr"):  # its environments are in other processes
        scenario = inner.get_attr("scenario")[0]
    return scenario if isinstance(scenario, Scenario) else None


def wrapper_in(observed: Any, acted: Any, scenario: Scenario) -> str | None:
    """What kind of wrapper makes these spaces of the cell's own, if they show one that is not ours.

    None also where they belong to another cell: see `other_cell`.
    """
    own_observed, own_acted = own_spaces(observed, acted, scenario)
    if _shape(acted) != _shape(own_acted):
        return None
    if isinstance(acted, spaces.Box) and not _has_bounds_of(acted, own_acted):
        return "rescales actions, such as RescaleAction"
    if _shape(observed) == _shape(own_observed):
        if _has_bounds_of(observed, own_observed):
            return None
        flat: Any = spaces.flatten_space(observed)
        highs = np.sort(observation_coder(scenario).space().high)
        if np.array_equal(np.sort(flat.high), highs) and not flat.low.any():
            return "reorders observations, such as FlattenObservation"
        return "rescales observations, such as NormalizeObservation"
    frames, rest = divmod(spaces.flatdim(observed), spaces.flatdim(own_observed))
    if frames > 1 and not rest:
        return f"stacks {frames} observations, such as VecFrameStack"
    if frames == 1 and rest <= 1:
        return "adds to observations, such as TimeAwareObservation" if rest else "reshapes them"
    return None


def other_cell(observed: Any, acted: Any, scenario: Scenario) -> str | None:
    """Why these spaces belong to another cell, if they do."""
    if _fits(observed, acted, scenario):
        return None
    if scenario.cell_axis and _shape(acted)[:1] == scenario.cell_axis:
        return "it acts for the whole network, and each cell gets its own. Train on FdmcVecEnv."
    if _fits(observed, acted, scenario.cell):
        return "it was trained on a single cell, and a cell of a network observes more."
    for name, kind in OBJECTIVES.items():
        if _fits(observed, acted, replace(scenario, objective=kind())):
            own = scenario.objective.name
            return f'it was trained with objective="{name}", and this has "{own}".'
    own_observed, own_acted = own_spaces(observed, acted, scenario)
    return (
        f"observations {_shape(observed)} and actions {_shape(acted)}, where this cell "
        f"({' x '.join(map(str, scenario.sizes))}) has {_shape(own_observed)} and "
        f"{_shape(own_acted)}. Use the cell that it trained on. If a wrapper changed them: "
        f"{USE_A_FACTORY}"
    )


def wrapper_on(env: Any, scenario: Scenario) -> str | None:
    """Like `wrapper_in`, for an env that a policy is made for."""
    observed, acted = _space(env, "observation"), _space(env, "action")
    if len(acted.shape) > 1:  # Gymnasium's spaces for a network have a row for each cell
        observed, acted = _of_one_cell(observed), _of_one_cell(acted)
    if isinstance(acted, spaces.Box) and not acted.bounded_below.any():  # ClipAction
        acted = spaces.Box(-1.0, 1.0, acted.shape)
    cause = wrapper_in(observed, acted, scenario)
    return cause or (None if _fits(observed, acted, scenario) else "changes the spaces")


def is_discrete(env: Any) -> bool:
    return isinstance(_space(env, "action"), spaces.MultiDiscrete)


def own_spaces(observed: Any, acted: Any, scenario: Scenario) -> tuple[Any, Any]:
    """One cell's spaces, under those of our wrappers that these two show."""
    coder, is_pairing = observation_coder(scenario), isinstance(acted, spaces.MultiDiscrete)
    return (
        dict_space(coder, coder.space()) if isinstance(observed, spaces.Dict) else coder.space(),
        pairing_space(scenario) if is_pairing else ActionCoder(scenario).space(),
    )


def _fits(observed: Any, acted: Any, scenario: Scenario) -> bool:
    own_observed, own_acted = own_spaces(observed, acted, scenario)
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


def _has_bounds_of(space: Any, own: Any) -> bool:
    if isinstance(space, spaces.Dict):
        return all(_has_bounds_of(space[key], own[key]) for key in space)
    return np.array_equal(space.low, own.low) and np.array_equal(space.high, own.high)


def _shape(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return tuple((key, part.shape) for key, part in sorted(space.items()))
    return space.shape
