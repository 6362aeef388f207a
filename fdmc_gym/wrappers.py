"""Other views of the observation and the action, for single, vector and PettingZoo environments."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from . import checks
from .encoding import ObservationCoder, assemble_action
from .env import unwrap
from .link.coded import N_MCS, check_mcs
from .network.encoding import NEIGHBOUR_NAMES, NetworkObservationCoder, observation_coder
from .parameters import Scenario
from .sizes import GAIN_NAMES, Sizes, pack
from .vector import scenario_under


class _ForEveryKindOfEnv:
    """Given a vector or a PettingZoo environment, our wrappers give one of that kind."""

    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        if cls in VECTOR_FORMS and isinstance(env, VectorEnv):
            return VECTOR_FORMS[cls](env)
        if cls in VECTOR_FORMS and hasattr(env, "possible_agents"):
            from .parallel import EachAgent

            return EachAgent(env, cls)
        if isinstance(env, VectorEnv):
            raise TypeError(f"{cls.__name__} wraps a single environment, not a vector one.")
        return super().__new__(cls)


class DictObservation(_ForEveryKindOfEnv, gym.ObservationWrapper, RecordConstructorArgs):
    """The observation of `env` as a Dict of arrays, with the names and shapes of Slot's fields."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self._coder = observation_coder(unwrap(env).scenario)
        flat = _own_box(env.observation_space, unwrap(env).observation_space)
        self.observation_space = dict_space(self._coder, flat)

    def observation(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        return as_dict(self._coder, observation)


class MultiDiscreteAction(_ForEveryKindOfEnv, gym.ActionWrapper, RecordConstructorArgs):
    """For each subcarrier in turn, a downlink user or K for none, then an uplink user or J.

    So `env` takes 2 N whole numbers. Each budget is split evenly over the subcarriers on which its
    owner transmits. With a coded link, an MCS for each user follows.
    """

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._sizes = unwrap(env).scenario.sizes
        self.action_space = pairing_space(
            unwrap(env).scenario, (unwrap(env).action_space.shape or ())[:-1]
        )

    def action(self, action: Any) -> np.ndarray:
        return pairing_to_action(
            self._sizes, checks.real_array("action", action, self.action_space.shape)
        )


class VectorDictObservation(VectorWrapper):
    """What `DictObservation` makes of our vector environment."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._coder = observation_coder(scenario_under(env, "DictObservation"))
        flat = _own_box(env.single_observation_space, env.unwrapped.single_observation_space)
        self.single_observation_space = dict_space(self._coder, flat)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return as_dict(self._coder, observations), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if "final_obs" in infos:  # Gymnasium's own base class refuses this mode, SameStep
            final = (as_dict(self._coder, observation) for observation in infos["final_obs"])
            infos = infos | {"final_obs": np.fromiter(final, dtype=object)}
        return as_dict(self._coder, observations), rewards, terminated, truncated, infos


class VectorMultiDiscreteAction(VectorActionWrapper):
    """What `MultiDiscreteAction` makes of our vector environment."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        scenario = scenario_under(env, "MultiDiscreteAction")
        own = env.unwrapped.single_action_space
        if env.single_action_space != own:
            raise ValueError("MultiDiscreteAction must come before wrappers that change actions.")
        self._sizes = scenario.sizes
        single = self.single_action_space = pairing_space(scenario, (own.shape or ())[:-1])
        self.action_space = batch_space(single, self.num_envs)

    def actions(self, actions: Any) -> np.ndarray:
        pairing = checks.real_array("actions", actions, self.action_space.shape)
        return pairing_to_action(self._sizes, pairing)


VECTOR_FORMS: dict[type, Any] = {
    DictObservation: VectorDictObservation,
    MultiDiscreteAction: VectorMultiDiscreteAction,
}


def _own_box(space: spaces.Space, own: spaces.Space) -> spaces.Box:
    """`space`, if the wrappers so far have kept the layout of the environment's `own`."""
    if not isinstance(space, spaces.Box) or space.shape != own.shape:
        raise ValueError("DictObservation must come before wrappers that reshape observations.")
    return space


def as_dict(coder: ObservationCoder, observation: np.ndarray) -> dict[str, np.ndarray]:
    return {name: part.copy() for name, part in coder.named_parts(observation).items()}


def from_dict(coder: ObservationCoder, parts: Mapping[str, np.ndarray]) -> np.ndarray:
    """The inverse of `as_dict`."""
    names = [
        f"{way}_{name}" for name in ("weight", *coder.features) for way in ("downlink", "uplink")
    ]
    if isinstance(coder, NetworkObservationCoder):
        names += NEIGHBOUR_NAMES
    if missing := [name for name in (*GAIN_NAMES, *names) if name not in parts]:
        raise ValueError(f"observation lacks {', '.join(missing)}.")
    gains = pack(*(np.asarray(parts[name]) for name in GAIN_NAMES))
    flat = (*gains.shape[:-2], -1)
    return np.concatenate([gains.reshape(flat), *(np.reshape(parts[n], flat) for n in names)], -1)


def dict_space(coder: ObservationCoder, flat: spaces.Box) -> spaces.Dict:
    low, high = as_dict(coder, flat.low), as_dict(coder, flat.high)
    return spaces.Dict({name: spaces.Box(low[name], high[name]) for name in low})


def pairing_space(scenario: Scenario, cell_axis: tuple[int, ...] = ()) -> spaces.MultiDiscrete:
    n, k, j = scenario.sizes
    counts = [k + 1, j + 1] * n + [N_MCS] * (k + j) * scenario.is_coded
    return spaces.MultiDiscrete(np.tile(counts, (*cell_axis, 1)))


def pairing_to_action(sizes: Sizes, pairing: np.ndarray) -> np.ndarray:
    """MultiDiscrete actions (..., 2 N), and any MCSs, as flat actions at equal powers."""
    n, k, j = sizes
    pair, mcs = pairing[..., : 2 * n].reshape(*pairing.shape[:-1], n, 2), pairing[..., 2 * n :]
    check_mcs(mcs)
    if not ((pair >= 0) & (pair <= [k, j])).all() or (pair % 1).any():
        raise ValueError(
            f"action must alternate whole numbers from 0 to {k} (downlink) and 0 to {j} (uplink)."
        )
    on = np.moveaxis(pair < [k, j], -1, 0)
    user = np.moveaxis(pair, -1, 0).astype(np.intp) * on
    return assemble_action(sizes, user, on - 1.0, mcs if mcs.size else None)
