"""Finding out whether the wrappers that a live model trained in change observations or actions.

A copy of the wrapped environment takes random steps. What goes in and out of the wrappers is then
compared with what reaches and leaves the simulator. The user's own environment is not touched.
"""

import warnings
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor, VecVideoRecorder

from fdmc_gym.batch import Batch
from fdmc_gym.render import Viewer
from fdmc_gym.simulator.core import Core
from fdmc_gym.wrappers import from_dict, pairing_to_action

from ...runtime.libraries import global_seeds
from ..spaces import inner_envs, layers

# These are left out of the copy. They change nothing, and a copy would write to their files.
RECORDERS = (
    *(Monitor, VecMonitor, VecVideoRecorder),
    *(gym.wrappers.RecordVideo, gym.wrappers.HumanRendering),
)
FEWEST_STEPS, MOST_STEPS, ACTIONS_TRIED = 4, 64, 512
ROUNDING = 1e-3  # so that a wrapper may cast to float16


class Untried(Exception):
    """Says why the wrappers cannot be tried."""


def what_wrappers_change(env: Any, normaliser: Any) -> str | None:
    """Returns "observations", "actions", or None if a few random steps show no change. The model's
    VecNormalize, `normaliser`, is left out of the copy."""
    if env is None:
        raise Untried("it has no env")
    batches = [vars(layer).get("_batch") for layer in layers(env) if not inner_envs(layer)]
    if not all(isinstance(batch, Batch) for batch in batches):
        raise Untried("its environments are in other processes, or out of reach")
    try:
        with global_seeds(0), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _first_change(*_copy(env, batches, normaliser))
    except Untried:
        raise
    except Exception as error:  # the wrappers are the user's, and may raise anything
        raise Untried(f"a copy fails with {type(error).__name__}: {error}") from error


class _Spy:
    """Records the actions that a simulator is given, and the last observations that it returned."""

    def __init__(self, simulator: Core) -> None:
        self.simulator, self._step, self._reset = simulator, simulator.step, simulator.reset
        self.actions: list[np.ndarray] = []
        vars(simulator).update(step=self.step, reset=self.reset)

    def reset(self, episodes: Any) -> np.ndarray:
        self.shown = self._reset(episodes)
        return self.shown.copy()

    def step(self, actions: np.ndarray) -> Any:
        self.actions.append(np.array(actions))
        self.shown, *rest = self._step(actions)
        return self.shown.copy(), *rest


def _first_change(env: Any, spies: list[_Spy]) -> str | None:
    core, rng = spies[0].simulator, np.random.default_rng(0)
    shape = (env.num_envs, *env.action_space.shape)
    env.reset()
    for _ in range(np.clip(ACTIONS_TRIED // env.num_envs, FEWEST_STEPS, MOST_STEPS)):
        if isinstance(env.action_space, gym.spaces.MultiDiscrete):
            action = rng.integers(env.action_space.nvec, size=shape)
            meant = pairing_to_action(core.sizes, action)
        else:
            action = meant = rng.uniform(-1, 1, shape).astype(np.float32)
        for spy in spies:
            spy.actions.clear()
        seen = env.step(action.copy())[0]
        seen = from_dict(core.observations, seen) if isinstance(seen, dict) else seen
        if not all(spy.actions for spy in spies):
            raise Untried("a step does not reach the environment inside them")
        if not _is_same([spy.shown for spy in spies], seen):
            return "observations"
        if any(len(spy.actions) > 1 for spy in spies):
            return "actions"
        if not _is_same([spy.actions[0] for spy in spies], meant):
            return "actions"
    return None


def _is_same(inside: list[np.ndarray], outside: np.ndarray) -> bool:
    joined = np.concatenate(inside, axis=None)
    if joined.size != outside.size:
        raise Untried("it acts for only some of the cells")
    return np.allclose(joined, outside.ravel(), rtol=ROUNDING, atol=ROUNDING)


def _copy(env: Any, batches: list[Any], normaliser: Any) -> tuple[Any, list[_Spy]]:
    """Copies one layer at a time. `deepcopy` of the whole fails on wrappers that forward
    attributes, and loses the state of those that rebuild themselves when they are pickled."""
    memo: dict[int, Any] = {}
    for batch in batches:
        memo[id(batch.viewer)] = Viewer(None)
        memo[id(batch.simulator.scenario)] = batch.simulator.scenario
    for layer in reversed(list(layers(env))):
        if type(layer) in RECORDERS or layer is normaliser:
            memo[id(layer)] = memo[id(inner_envs(layer)[0])]
            continue
        twin = memo[id(layer)] = object.__new__(type(layer))
        for name, value in vars(layer).items():
            vars(twin)[name] = value if name == "class_attributes" else deepcopy(value, memo)
    return memo[id(env)], [_Spy(memo[id(batch.simulator)]) for batch in batches]
